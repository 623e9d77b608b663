/* The agents' own clocks, compiled. They go on from one network to the next.
 *
 * timetable.c is coordinator/clocks/timetable.py: it settles when each node updates and which messages it then has,
 * whatever they say. turns.c is node/turns.py: it makes those updates. It puts them off for as long as it can, since
 * all that do not depend on one another then make one batch. clocks.c keeps the tables, and writes the log's times. */

#ifndef BYZOPT_CLOCKS_H
#define BYZOPT_CLOCKS_H

#include "network.h"

/* In place of an index into the parcels or the flights. */
enum { NONE = -1 };
enum { NEWEST, ROUND, QUORUM };
/* Of the lie for a receiver's next update. */
enum { UNSETTLED, ARRIVES, FAILS };

/* scenario.clocks.Timing, and whether the node's attack is `silent`. Python passes in a row for each node. */
typedef struct {
    double period, offset, drift, compute, accept, expiry, is_silent;
} Timing;

typedef struct {
    Timing timing;
    /* The number of its next update, how many it has made, and the level of the last. */
    int64_t update, updates, level;
    /* How many messages it has sent on each arc in this tick, and how many in all will count in the next. */
    int64_t sends, owed;
    /* The ages of the values that it used in this tick. */
    double age_sum;
    /* NULL unless it is a liar that is up. */
    const Liar *liar;
    int is_active, is_waiting, hears_liars;
} Clock;

/* A state as it was sent, or a lie. Its value is there once all turns up to its `level` have been taken. */
typedef struct {
    int64_t round, level, serial;
    double made, sent;
    /* Addressed messages have a parcel for each arc. These follow the sender's own in a list, and share its serial. */
    int32_t arc, next;
    /* A corrupted parcel names the sound one. Until it is read, its value is the bits that were flipped. */
    int32_t source;
    uint8_t is_valid, is_used;
} Parcel;

/* A parcel on one arc, in a list from the newest to the oldest. It `arrives` at NaN until it has been sent. */
typedef struct {
    double arrives;
    int32_t parcel, next;
} Flight;

typedef struct {
    /* The round of the newest parcel that has been offered. */
    int64_t newest;
    int32_t flights, held, receiver;
    /* The corrupted parcel that the lie for the receiver's next update is to become. */
    int32_t flipped;
    /* In this tick: how many messages were sent, and whether the arc has `Mishaps`. */
    int32_t sent;
    uint8_t has_mishaps, is_new, told;
} Inbox;

/* The rest of ticklog.Traffic. It lies apart, since the inboxes should fit the processor's cache. */
typedef struct {
    int32_t dropped, late, rejected, corrupted;
} Mishaps;

/* A parcel is to be sent, or with NONE, an update may be due. */
typedef struct {
    double time;
    int32_t node, parcel;
} Event;

/* An update that is still to be made. It has an offer for each in-arc, and is one level above all that it reads. */
typedef struct {
    int64_t update, level;
    double time;
    size_t first_offer;
    int32_t node, parcel;
} Turn;

/* An array that grows. */
#define LIST(type) struct { type *items; size_t count, room; }
#define MAKE_ROOM(list, more) \
    ((list).count + (more) <= (list).room ? 0 : grow((void **)&(list).items, &(list).room, (list).count + (more), sizeof *(list).items))
int grow(void **items, size_t *room, size_t needed, size_t size);

typedef LIST(Event) Heap;

typedef struct Clocks {
    LIST(Clock) nodes;
    /* How many of them have begun, and whether the network has changed since the last tick. */
    Py_ssize_t begun;
    int has_changed, has_quorum;
    /* One for each arc of this network, and of the one before. */
    Inbox *inboxes, *old_inboxes;
    Mishaps *mishaps;
    /* Sendings, those that are put off to the next tick, and updates. */
    Heap sendings, deferred, updates;
    LIST(Parcel) parcels;
    /* `width` doubles for each parcel. */
    LIST(double) values;
    LIST(int32_t) free_parcels;
    LIST(Flight) flights;
    int32_t free_flights;
    /* Counts the parcels, and says when to look for those that are of no more use. */
    int64_t serial, next_sweep;
    /* When each shared queue is next free. */
    double *queues;
    size_t queue_count;

    LIST(Turn) turns;
    LIST(int32_t) offers;
    LIST(Turn *) by_level;
    LIST(size_t) level_ends;
    /* All turns up to the first level have been taken, and none is above the second. */
    int64_t taken, highest;
    /* The nodes that are due at one instant, each node's turn while it is taken, and the age of each arc's value. */
    int32_t *ready;
    const Turn **turn_of;
    double *ages;

    /* ticklog.Times. */
    double age_sum, oldest;
    int64_t age_count;
    Packer times;
} Clocks;

INLINE double due_at(const Timing *timing, int64_t update) {
    return timing->offset + (double)(update + 1) * timing->period * (1 + timing->drift / 1e6);
}

/* An arc's counts for this tick, which are zero until they are first asked for. */
INLINE Mishaps *mishaps_of(Clocks *clocks, int32_t arc) {
    if (!clocks->inboxes[arc].has_mishaps) clocks->mishaps[arc] = (Mishaps){0, 0, 0, 0};
    clocks->inboxes[arc].has_mishaps = 1;
    return &clocks->mishaps[arc];
}

INLINE double *value_of(const Network *network, int32_t parcel) { return network->clocks->values.items + parcel * network->width; }

/* Each of these returns -1, with a Python exception set, if it fails. */
int follow_network(Network *network, const Timing *timings, size_t queues);
/* Run one tick, in which the first `active` of the nodes that are `due` may update. */
int run_timetable(Network *network, Py_ssize_t active);
int take_turns(Network *network);
/* Returns the new parcel's index. */
int32_t new_parcel(Network *network, int64_t round, double made, double sent);
/* Give a node's parcel, and those that follow it, what it now has to say. */
int fill_parcels(Network *network, int32_t number, int32_t parcel);
int end_tick(Network *network);

/* As `listen_to_links` in tick.c, for a node whose turn it is. */
int take_offers(Network *network, int32_t number, const double **values);
void fill_parcel(Network *network, int32_t parcel, const double *value);
void carry_inbox(Network *network, int32_t arc, int32_t before, int same_sender);
void free_clocks(Clocks *clocks);
PyObject *packed_times(Network *network);
PyObject *load_moments(PyObject *object, PyObject *arguments);

#endif
