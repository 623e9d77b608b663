/* node/links.py and faults/links.py, compiled: from what was sent on an arc to the one value that counts. */

#include "clocks.h"

/* faults.links.MessageInFlight. A fault that changes the value first copies it to `changed`. */
typedef struct {
    const double *value;
    double *changed;
    int64_t size, copies;
    int fate;
    double delay, sent;
} Message;

enum { GOOD = 1, BAD = 2 };
enum { NORMAL, UNIFORM, EXPONENTIAL, PARETO };
#define TAU 6.283185307179586

INLINE int is_moving(const Message *message) { return message->fate == DELIVERED || message->fate == CORRUPTED; }

INLINE void drop(Message *message) {
    if (is_moving(message)) message->fate = DROPPED;
}

/* Draws lie strictly between 0 and 1, so any number there does for a loss that is certain, as in a partition. */
int needs_draws(const Fault *fault) {
    if (fault->kind == LOSS) return fault->settings[0] > 0 && fault->settings[0] < 1;
    return fault->kind != TIMEOUT && fault->kind != BANDWIDTH;
}

static void burst(const double *settings, FaultState *state, Message *message) {
    const double enter = settings[0], leave = settings[1], bad_rate = settings[2], good_rate = settings[3];
    const double u = state->draws[0];
    const int bad = state->memory == BAD ? u >= leave : state->memory == GOOD ? u < enter : u < enter / (enter + leave);
    state->memory = bad ? BAD : GOOD;
    if (state->draws[1] < (bad ? bad_rate : good_rate)) drop(message);
}

/* Python's math module calls the same C library. */
static void delay(const double *settings, const double *draws, Message *message) {
    const double ms = settings[0], jitter = settings[1], distribution = settings[2], u = draws[0];
    double spread;
    if (distribution == NORMAL) spread = sqrt(-2 * log(u)) * cos(TAU * draws[1]);
    else if (distribution == UNIFORM) spread = 2 * u - 1;
    else spread = distribution == EXPONENTIAL ? -log(u) : 1 / sqrt(u) - 1;
    message->delay += greater(ms + jitter * spread, 0);
}

static void corrupt(const Network *network, int checksum, const double *draws, Message *message) {
    const size_t size = network->width * sizeof(double);
    message->value = memmove(message->changed, message->value, size);
    ((uint8_t *)message->changed)[(size_t)(draws[1] * size)] ^= 1 << (int)(draws[2] * 8);
    message->fate = checksum ? REJECTED : CORRUPTED;
}

static void bandwidth(const double *settings, double *free_at, Message *message) {
    const double kbps = settings[0], queue = settings[1];
    const double now = message->sent, each = 8 * message->size / kbps;
    for (int64_t copy = 0; copy < message->copies; copy++) {
        const double wait = greater(*free_at - now, 0);
        if (wait > queue * each) {
            if (copy == 0) drop(message);
            return;
        }
        *free_at = now + wait + each;
        if (copy == 0) message->delay += wait + each;
    }
}

static int affect_in_python(Network *network, int32_t index, Message *message) {
    const Py_ssize_t row_size = network->width * (Py_ssize_t)sizeof(double);
    const double *draws = network->fault_states[index].draws;
    PyObject *result = PyObject_CallMethod(
        network->python, "affect", "iL(Ly#idLd)[ddd]", index, (long long)network->tick, (long long)message->size,
        message->value ? (const char *)message->value : "", message->value ? row_size : 0, message->fate,
        message->delay, (long long)message->copies, message->sent, draws[0], draws[1], draws[2]);
    if (!result) return -1;
    const char *value;
    Py_ssize_t size;
    long long copies;
    int sound = PyArg_ParseTuple(result, "y#idL", &value, &size, &message->fate, &message->delay, &copies);
    if (sound) {
        message->copies = copies;
        message->value = size == row_size ? memcpy(message->changed, value, size) : NULL;
        if (!message->value && is_moving(message)) message->fate = REJECTED;
    }
    Py_DECREF(result);
    return sound ? 0 : -1;
}

INLINE int affect(Network *network, int32_t index, Message *message) {
    const Fault *fault = &network->faults[index];
    FaultState *state = &network->fault_states[index];
    const double *settings = fault->settings, *draws = state->draws;
    /* A fault is in force only from its tick `at` on, and the sum of two int64 fits a uint64. */
    if (fault->off && (uint64_t)(network->tick - fault->at) % ((uint64_t)fault->on + fault->off) >= (uint64_t)fault->on)
        return 0;
    switch (fault->kind) {
    case TIMEOUT:
        if (message->fate != SILENT) message->fate = TIMED_OUT;
        return 0;
    case LOSS:
        if (draws[0] < settings[0]) drop(message);
        return 0;
    case BURST:
        burst(settings, state, message);
        return 0;
    case DELAY:
        delay(settings, draws, message);
        return 0;
    case DUPLICATE:
        if (draws[0] < settings[0]) message->copies++;
        return 0;
    case REORDER:
        if (draws[0] < settings[0]) message->delay += (1.5 + floor(draws[1] * settings[1])) * network->deadline;
        return 0;
    case CORRUPT:
        if (draws[0] < settings[0] && is_moving(message)) corrupt(network, settings[1] != 0, draws, message);
        return 0;
    case BANDWIDTH:
        /* The third setting is the number of a shared queue, from 1. */
        if (is_moving(message))
            bandwidth(settings, settings[2] ? &network->clocks->queues[(size_t)settings[2] - 1] : &state->memory, message);
        return 0;
    default:
        return affect_in_python(network, index, message);
    }
}

/* Entries past `heard_count` keep their rows for the next values. */
static int remember(const Network *network, Link *link, int64_t arrival, const Message *message) {
    const size_t size = network->width * sizeof(double);
    if (link->heard_count == link->heard_room) {
        Heard *heard = PyMem_Realloc(link->heard, (link->heard_room + 1) * sizeof(Heard));
        if (heard) link->heard = heard;
        if (!heard || !(heard[link->heard_room].value = PyMem_Malloc(size))) return PyErr_NoMemory(), -1;
        link->heard_room++;
    }
    Heard *entry = &link->heard[link->heard_count++];
    *entry = (Heard){arrival, network->tick, message->fate == CORRUPTED, memcpy(entry->value, message->value, size)};
    return 0;
}

void forget_heard(Link *link) {
    for (int i = 0; i < link->heard_room; i++) PyMem_Free(link->heard[i].value);
    PyMem_Free(link->heard);
}

/* The newest value that has arrived and is young enough. A negative age marks a corrupted one. */
static void stand_in(const Network *network, Link *link, Settled *settled) {
    int kept = 0;
    for (int i = 0; i < link->heard_count; i++) {
        const Heard entry = link->heard[i];
        const int64_t age = network->tick - entry.sent;
        if (age > network->max_age) continue;
        link->heard[i] = link->heard[kept];
        link->heard[kept++] = entry;
        if (entry.arrival <= network->tick) {
            settled->value = entry.value;
            settled->age = entry.corrupted ? -age : age;
        }
    }
    link->heard_count = kept;
}

int travel(Network *network, int32_t arc, int64_t update, double sent, double *delay) {
    const Link *link = &network->links[arc];
    const int32_t sender = network->senders[arc];
    double *changed = network->changed + link->changed * network->width;
    if (network->changed_count) memset(changed, 0, network->width * sizeof *changed);
    Message message = {changed, changed, message_size(network, sender, update), 1, DELIVERED, 0, sent};
    for (int32_t index = link->first_fault; index < link[1].first_fault; index++) {
        if (needs_draws(&network->faults[index])) draw_for_fault(network, index, update);
        if (affect(network, index, &message)) return -1;
    }
    *delay = is_moving(&message) ? message.delay : INFINITY;
    return message.fate;
}

Post honest_post(const Network *network, int32_t arc, int64_t update) {
    const int32_t number = network->senders[arc];
    const int64_t size = message_size(network, number, update);
    if (!network->addressed || network->outboxes[number].place == IN_STATE) return (Post){1, size, message_of(network, number)};
    if (network->extras[arc] == NOT_SENT) return (Post){0, 0, NULL};
    return (Post){1, size + network->extras[arc], network->messages + arc * network->width};
}

/* The value stays where it is until the tick ends. */
int settle(Network *network, int32_t arc, Settled *settled) {
    Link *link = &network->links[arc];
    const int32_t number = network->senders[arc];
    const Node *sender = &network->nodes[number];
    Post post = {0, 0, NULL};
    if (link->post >= 0) {
        post = network->posts[link->post].post;
    } else if (sender->role == HONEST) {
        post = honest_post(network, arc, network->tick);
        if (post.value && !network->plain[number] && !all_finite(post.value, network->width)) post.value = NULL;
    }

    Message message = {post.value, network->changed + link->changed * network->width, post.size, 1, DELIVERED, 0,
                       network->tick * network->deadline};
    if (sender->mute || sender->role > BYZANTINE) message.fate = SILENT;
    else if (link->closed) message.fate = REJECTED;
    else if (!post.value) message.fate = post.count ? REJECTED : SILENT;
    for (int32_t index = link->first_fault; index < link[1].first_fault; index++)
        if (affect(network, index, &message)) return -1;
    if (message.fate == CORRUPTED && !all_finite(message.value, network->width)) message.fate = REJECTED;

    *settled = (Settled){NULL, message.fate, 0, post.count && !link->closed ? post.count - 1 : 0};
    if (is_moving(&message)) {
        settled->surplus += message.copies - 1;
        if (message.delay <= network->deadline) {
            settled->value = message.value;
            link->heard_count = 0;
            return network->max_age ? remember(network, link, network->tick, &message) : 0;
        }
        settled->fate = LATE;
        if (message.delay <= (network->max_age + 1) * network->deadline) {
            const int64_t arrival = network->tick + (int64_t)ceil(message.delay / network->deadline) - 1;
            if (remember(network, link, arrival, &message)) return -1;
        }
    }
    if (link->heard_count) stand_in(network, link, settled);
    return 0;
}
