/* A whole network as arrays, for as long as no fault begins or ends.
 *
 * coordinator/engines/compiled/ builds it, and does in Python whatever is not compiled. tick.c runs it. */

#ifndef BYZOPT_NETWORK_H
#define BYZOPT_NETWORK_H

#include "../module.h"
#include "attacks.h"
#include "objectives.h"
#include "packing.h"

/* core/codes.py, and ticklog.UPDATED. */
enum { HONEST, BYZANTINE, CRASHED, ABSENT, UPDATED };
enum { DELIVERED, SILENT, DROPPED, LATE, REJECTED, CORRUPTED, TIMED_OUT };

/* The rows of the tables that Python passes in. It has the same fields, in the same order. */
typedef struct {
    int64_t role, every, mute;
    /* An index into the objectives, or -1 to step in Python. */
    int64_t objective;
    /* The length of its message at tick 0. */
    int64_t message_size;
} Node;

typedef enum { PLUG_IN, TIMEOUT, LOSS, BURST, DELAY, DUPLICATE, REORDER, CORRUPT, BANDWIDTH } FaultKind;

typedef struct {
    int64_t arc;
    /* Its index in the previous network, whose state it keeps, or -1. */
    int64_t carried;
    int64_t kind, at, on, off;
    double settings[4];
    uint8_t stream[16];
} Fault;

/* What a fault remembers, and this tick's three uniform numbers. */
typedef struct {
    double draws[3];
    /* Of a burst: 0 before its first tick, then GOOD or BAD. Of a bandwidth: when the arc is next free. */
    double memory;
} FaultState;

/* What a liar put on one arc in this tick. */
typedef struct {
    int64_t count, size;
    /* The first valid value, or NULL. */
    const double *value;
} Post;

/* A value that may stand in later. */
typedef struct {
    int64_t arrival, sent;
    int corrupted;
    double *value;
} Heard;

typedef struct {
    /* Its faults end where the next link's begin. */
    int32_t first_fault;
    /* An index into the posts, or -1 if the sender is no liar. */
    int32_t post;
    int32_t closed, heard_count, heard_room;
    Heard *heard;
} Link;

typedef struct {
    long long number, at, until, on, off;
    /* NULL for an attack in Python. */
    const AttackKernel *attack;
    Plan plan;
    /* Its arcs have the posts from `first_post` on, in the order of their receivers. */
    int32_t first_post, post_count;
} Liar;

typedef struct {
    const ObjectiveKernel *kernel;
    Plan plan;
} Objective;

typedef struct {
    PyObject_HEAD
    Py_ssize_t n, d, needs, max_age;
    double deadline;
    int drops_missing;

    Node *nodes;
    /* Node i listens on the arcs first[i] to first[i + 1], whose senders ascend. */
    int32_t *first, *senders;
    Link *links;
    Py_ssize_t fault_count, drawing_count, liar_count, objective_count, most_senders;
    Fault *faults;
    FaultState *fault_states;
    /* The faults that need their draws. */
    int32_t *drawing;
    Liar *liars;
    Post *posts;
    int32_t *post_arcs, *post_receivers, *victims;
    Objective *objectives;
    /* By the number of values: a Mixer, None to mix in Python, or NULL if Python has not been asked yet. */
    PyObject **mixers;

    /* n rows each. `mixed` holds only those of the nodes that update. */
    double *states, *next, *mixed;
    /* A byte for each node: its role, that and whether it updated, and whether an arc with no fault
     * simply delivers its state. */
    uint8_t *roles, *logged_roles, *plain, *finite;
    /* A row for each post, and one for each in-neighbour whose value a fault changes. */
    double *lies, *changed;
    const double **rows;
    double *scratch;
    Py_ssize_t scratch_size;
    Packer notes, told;

    /* These hold during `run`. */
    PyObject *python, *hypot;
    int64_t tick;
    int logging;
    double attended;
} Network;

/* What became of an arc's message. `value` is NULL if it is missing. */
typedef struct {
    const double *value;
    int fate;
    int64_t age, surplus;
} Settled;

PyObject *network_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords);
void network_free(PyObject *object);

/* Each of these returns -1, with a Python exception set, if it fails. */
int reserve_scratch(Network *network, Py_ssize_t size);
int settle(Network *network, int32_t arc, double *changed, Settled *settled);
int speak(Network *network, const Liar *liar, int honest_finite);
int run_tick(Network *network, double step);

int is_lying(const Liar *liar, int64_t tick);
int needs_draws(const Fault *fault);
void draw_for_faults(Network *network);
void forget_heard(Link *link);
double seconds_now(void);

/* Copy what a call into Python returned, which must be the bytes of d doubles, and release it. */
int take_row(const Network *network, PyObject *result, double *row);

#endif
