/* A whole network as arrays, for as long as no fault begins or ends.
 *
 * coordinator/engines/compiled/ builds it, and does in Python whatever is not compiled. tick.c runs it. The liars
 * and links are the same for every algorithm: they settle which value each arc delivers. An update that has been traced
 * is then fused into the same loop (fused.c), and any other is made by Python, in batches (batches.c). On the agents' own
 * clocks, clocks.h says who updates when, and on which values. The updates themselves are the same. */

#ifndef BYZOPT_NETWORK_H
#define BYZOPT_NETWORK_H

#include "../objectives/objectives.h"
#include "../rules/mixer.h"
#include "attacks.h"
#include "packing.h"

/* core/codes.py, and ticklog.UPDATED. */
enum { HONEST, BYZANTINE, CRASHED, ABSENT, UPDATED };
enum { DELIVERED, SILENT, DROPPED, LATE, REJECTED, CORRUPTED, TIMED_OUT };

/* states.MAX_SENT, and how much of a liar's raw bytes the log keeps. */
enum { MOST_PARTS = 8, HEAD_BYTES = 64 };
/* So many step sizes are remembered. */
enum { KEPT_STEPS = 1024 };
/* Where a node's messages are, if arcs with no fault simply deliver them: in its state, or each on its arc. */
enum { IN_STATE = 1, ON_ARCS = 2 };
/* In place of the extra bytes of an addressed message. */
#define NOT_SENT INT32_MIN

/* The rows of the tables that Python passes in. It has the same fields, in the same order. */
typedef struct {
    int64_t role, every, mute;
    /* An index into the objectives, or -1 if its subgradient is left to Python. */
    int64_t objective;
    /* The length of its message at tick 0. */
    int64_t message_size;
    /* How many out-neighbours it has, whether or not they listen. */
    int64_t receivers;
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

/* What was put on one arc. */
typedef struct {
    int64_t count, size;
    /* The first valid value, or NULL. */
    const double *value;
} Post;

/* The last that a liar put on one of its arcs, and node.protocol.SentLie. */
typedef struct {
    Post post;
    /* The update of its receiver that it is about to speak for, or -1. */
    int64_t due;
    int is_told, has_value, head_size;
    long long messages, longest;
    char head[HEAD_BYTES];
} Lie;

/* A node's addressed messages: the tick that they are for, how many there are, and IN_STATE, ON_ARCS or 0. */
typedef struct {
    int64_t tick;
    int32_t count, place;
} Outbox;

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
    /* Its message's place in `changed`, if it has a fault that may change the value. */
    int32_t changed;
    int32_t closed, heard_count, heard_room;
    Heard *heard;
} Link;

typedef struct {
    long long number, at, until, on, off;
    /* NULL for an attack in Python. */
    const AttackKernel *attack;
    Plan plans[MOST_PARTS];
    /* Its arcs have the posts from `first_post` on, in the order of their receivers. */
    int32_t first_post, post_count;
} Liar;

typedef struct {
    const ObjectiveKernel *kernel;
    Plan plan;
    int holds_memory;
} Objective;

enum {
    /* The vector `second` bytes into the packed state is read, or is set to the register `first`. */
    LOAD, STORE,
    /* The update's call number `first` of its rule, on the part that begins `second` doubles into each message. */
    MIX,
    /* The same with the algorithm's own filter, which takes any values. The network then has no weights. */
    FILTER,
    /* Of the register `first`. */
    GRADIENT, PROJECT,
    /* Of the registers `first` and `second`. */
    ADD, SUBTRACT,
    /* The register `first`, times `factor`, or times the step size of `second` updates later. */
    SCALE, STEP,
};

/* One of the above, in a traced update. Its result goes into the register that has its own index. */
typedef struct {
    int64_t code, first, second;
    double factor;
} Operation;

/* What follows the vectors in a packed state. A state with no tail is x alone. */
typedef struct {
    char *bytes;
    Py_ssize_t length;
} Tail;

typedef struct {
    PyObject_HEAD
    /* The doubles in x, in a message, and at the front of a state, which begins with x and ends with the message.
     * Then those in each part of a message. */
    Py_ssize_t d, width, front, part_count, parts[MOST_PARTS];
    Py_ssize_t n, beta, needs, max_age;
    double deadline;
    int drops_missing, addressed;

    Node *nodes;
    /* Node i listens on the arcs first[i] to first[i + 1], whose senders ascend. */
    int32_t *first, *senders;
    /* One for each arc, or NULL if they are equal. */
    double *weights;
    /* With clocks or addresses: its arcs to its receivers are out_arcs[first_out[i]] on, or -1 where nobody listens. */
    int32_t *first_out, *out_arcs;
    Link *links;
    Py_ssize_t fault_count, drawing_count, liar_count, objective_count, most_senders, changed_count;
    Fault *faults;
    FaultState *fault_states;
    /* The faults that need their draws. */
    int32_t *drawing;
    Liar *liars;
    Lie *posts;
    int32_t *post_arcs, *post_receivers, *victims;
    Objective *objectives;
    /* The projection's index among the objectives, or -1 if it is left to Python. */
    Py_ssize_t constraint;
    /* The traced update, if it has any operations, and whether its states are x alone. */
    Operation *operations;
    Py_ssize_t operation_count;
    int is_plain;
    /* For updating up to `group_size` agents at once: their registers, and the places of those left to Python. */
    Py_ssize_t group_size;
    double *registers;
    int32_t *left;
    /* By the number of values: a Mixer, None to mix in Python, or NULL if Python has not been asked yet. */
    PyObject **mixers;
    /* If `addressed`: for each node, and then for each arc its message and the bytes that it has beyond a plain one. */
    Outbox *outboxes;
    double *messages;
    int32_t *extras;
    /* NULL in lockstep. */
    struct Clocks *clocks;
    /* With clocks or addresses: how many messages honest agents have sent in the run. */
    int64_t sent;

    /* The front of each node's state before the tick and after it, and the d doubles that its rule gave. */
    double *states, *next, *mixed;
    Tail *tails;
    Py_ssize_t tail_count;
    /* A byte for each node: its role, that and whether it updated, IN_STATE, ON_ARCS or 0,
     * whether the message in its state is finite, whether all of its own in-arcs delivered a value,
     * whether they will deliver from the same places while `plain` stays as it was, and whether it is lying. */
    uint8_t *roles, *logged_roles, *plain, *finite, *whole, *steady, *plain_before, *lying;
    /* A message for each post, one vector of each of a liar's lies, and the messages that faults have changed. */
    double *lies, *vector_lies, *changed;
    /* Each arc's value, or NULL if it is missing. Then the rows that one node is about to mix, and their weights. */
    const double **values, **rows;
    double *kept_weights;
    /* The nodes that update now, those of them whose x is finite, and how many rows each of those hears. */
    int32_t *due, *deferred, *counts;
    double *scratch;
    Py_ssize_t scratch_size;
    Packer notes, told, rests;
    /* Step sizes that Python has given, each with one more than its update. */
    struct {
        int64_t update;
        double size;
    } steps[KEPT_STEPS];

    /* These hold during `run`. */
    PyObject *python, *hypot, *step_size;
    int64_t tick;
    int logging, honest_finite;
    Attention attention;
} Network;

extern PyType_Spec network_spec;

INLINE const double *message_of(const Network *network, int64_t number) {
    return network->states + (number + 1) * network->front - network->width;
}

INLINE void copy_doubles(double *to, const double *from, ptrdiff_t count) {
    if (count == 2) memcpy(to, from, 2 * sizeof *to);
    else memcpy(to, from, count * sizeof *to);
}

INLINE int is_due(const Node *node, int64_t tick) { return node->every == 1 || (node->every && tick % node->every == 0); }

/* The length of a node's plain message for an update. */
INLINE int64_t message_size(const Network *network, int64_t number, int64_t update) {
    return network->nodes[number].message_size + packed_size(update) - 1;
}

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
int settle(Network *network, int32_t arc, Settled *settled);
/* On the agents' own clocks: how long a message for an update takes, or infinity if it is lost. Returns its fate. The
 * bits that are flipped in a corrupted one are then the link's `changed`. */
int travel(Network *network, int32_t arc, int64_t update, double sent, double *delay);
/* Fill those of a liar's posts that are due for an update. */
int speak(Network *network, const Liar *liar, int64_t update);
/* Have Python post the addressed messages of some nodes, for an update. */
int ask_for_messages(Network *network, const int32_t *numbers, Py_ssize_t count, int64_t update);
int log_lies(Network *network);
int step_for(Network *network, int64_t update, double *step);
/* Update the first `count` of the nodes that are `due`, into `next`. */
int update_due(Network *network, Py_ssize_t count);
int update_fused(Network *network, const int32_t *numbers, Py_ssize_t count);
/* Check the operations against states with a tail of this length, and make room to run them. */
int read_operations(Network *network, Py_ssize_t tail);
int run_tick(Network *network);
/* Copy between rows of `size` bytes, one for each node, and the bytes from `offset` on in each node's packed state. */
int copy_entry(Network *network, double *fronts, const int32_t *numbers, Py_ssize_t count, Py_ssize_t offset, char *rows,
               Py_ssize_t size, int storing);
int put_state(Network *network, double *fronts, int32_t number, const char *state, Py_ssize_t size);

/* Zeroed memory for `count` items and one more. After one failure, all the later calls fail. */
void *allocate(size_t count, size_t size);
/* Sets an exception, and returns -1. */
int misfit(void);
/* How many nodes a buffer of int32 lists, or -1 if one is not there. */
Py_ssize_t count_nodes(const Network *network, const Py_buffer *numbers);
/* What a node that is not lying puts on an arc for an update. */
Post honest_post(const Network *network, int32_t arc, int64_t update);
int is_lying(const Liar *liar, int64_t tick);
int needs_draws(const Fault *fault);
void draw_for_fault(Network *network, int32_t index, int64_t update);
void draw_for_faults(Network *network);
void forget_heard(Link *link);

/* Copy what a call into Python returned, which must be the bytes of `count` doubles, and release it. */
int take_doubles(PyObject *result, double *to, Py_ssize_t count);

PyObject *packed_state(PyObject *object, PyObject *number);
PyObject *put_packed_state(PyObject *object, PyObject *arguments);
PyObject *load_states(PyObject *object, PyObject *arguments);
PyObject *store_states(PyObject *object, PyObject *arguments);
PyObject *load_heard(PyObject *object, PyObject *arguments);
PyObject *post_messages(PyObject *object, PyObject *arguments);

#endif
