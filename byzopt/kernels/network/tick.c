/* One tick: the liars speak, the links deliver, and the agents update. */

#include "clocks.h"

int take_doubles(PyObject *result, double *to, Py_ssize_t count) {
    char *bytes;
    Py_ssize_t size;
    int status = result ? PyBytes_AsStringAndSize(result, &bytes, &size) : -1;
    if (!status && size != count * (Py_ssize_t)sizeof *to) {
        PyErr_SetString(PyExc_ValueError, "a value does not fit the dimension");
        status = -1;
    }
    if (!status) memcpy(to, bytes, size);
    Py_XDECREF(result);
    return status;
}

int reserve_scratch(Network *network, Py_ssize_t size) {
    if (size <= network->scratch_size) return 0;
    PyMem_Free(network->scratch);
    network->scratch = PyMem_Calloc(size, sizeof(double));
    network->scratch_size = network->scratch ? size : 0;
    return network->scratch ? 0 : (PyErr_NoMemory(), -1);
}

/* Write the value of each of a node's in-arcs to `values`, or NULL if it has none. Returns how many have none, or -1. */
INLINE int listen_to_links(Network *network, int32_t number, const double **values) {
    if (network->clocks) return take_offers(network, number, values);
    const int32_t first = network->first[number], end = network->first[number + 1], *senders = network->senders;
    const int faultless = !network->max_age && (!network->fault_count ||
                                                network->links[first].first_fault == network->links[end].first_fault);
    const double *messages = message_of(network, 0);
    const uint8_t *plain = network->plain;
    const ptrdiff_t front = network->front;
    int missing = 0;
    for (int32_t arc = first; arc < end; arc++) {
        const int32_t sender = senders[arc];
        if (faultless && plain[sender]) {
            *values++ = plain[sender] == IN_STATE ? messages + sender * front : network->messages + arc * network->width;
            continue;
        }
        Settled settled;
        if (settle(network, arc, &settled)) return -1;
        missing += !(*values++ = settled.value);
        if (network->logging && (settled.fate != DELIVERED || settled.surplus)) {
            const int64_t note[] = {number, sender, settled.fate, settled.age, settled.surplus};
            if (pack_item(&network->notes, 5, 0)) return -1;
            for (int i = 0; i < 5; i++) pack_integer(&network->notes, note[i]);
        }
    }
    return missing;
}

static int find_mixer(Network *network, int32_t number, int count) {
    PyObject *found = PyObject_CallMethod(network->python, "kernel", "iLi", number, (long long)network->tick, count);
    if (!found) return -1;
    const Mixer *mixer = (const Mixer *)found;
    if (!is_mixer(found) || mixer->shape.m != count || mixer->shape.d != network->d) {
        Py_DECREF(found);
        found = Py_NewRef(Py_None);
    } else if (reserve_scratch(network, mixer->scratch_size)) {
        Py_DECREF(found);
        return -1;
    }
    network->mixers[count] = found;
    return 0;
}

static int mix_in_python(Network *network, int32_t number, const double *own, int count, double *mixed) {
    const Py_ssize_t row_size = network->d * (Py_ssize_t)sizeof(double);
    PyObject *rows = PyBytes_FromStringAndSize(NULL, count * row_size);
    if (!rows) return -1;
    for (int i = 0; i < count; i++) memcpy(PyBytes_AsString(rows) + i * row_size, network->rows[i], row_size);
    PyObject *result = PyObject_CallMethod(network->python, "mix", "iLy#N", number, (long long)network->tick,
                                           (const char *)own, row_size, rows);
    return take_doubles(result, mixed, network->d);
}

INLINE int mix(Network *network, int32_t number, const double *own, int count, double *mixed) {
    if (count < network->needs || (network->drops_missing && !count)) {
        copy_doubles(mixed, own, network->d);
        return 0;
    }
    if (!network->mixers[count] && find_mixer(network, number, count)) return -1;
    if (network->mixers[count] != Py_None) {
        const Mixer *mixer = (const Mixer *)network->mixers[count];
        if (mixer->rule->mix(&mixer->shape, own, network->rows, network->scratch, mixed) == MIXED) return 0;
    }
    return mix_in_python(network, number, own, count, mixed);
}

/* Returns 0 for a step that was taken, 1 for one that is left to Python, or -1. */
INLINE int descend(Network *network, int32_t number, const double *mixed, double step, double *next) {
    const int64_t index = network->nodes[number].objective;
    if (index < 0) return 1;
    const Objective *objective = &network->objectives[index];
    const ObjectiveCall call = {objective->plan, network->d, network->hypot, network->scratch};
    const int outcome = step_down(objective->kernel, &call, mixed, step, next);
    if (outcome == FLAT) copy_doubles(next, mixed, network->d);
    return outcome == FAILED ? -1 : outcome == DECLINED;
}

/* The paper's update, which is `Subgradient` with its defaults. The steps that have no C are taken in one batch. */
static int update_fused(Network *network, Py_ssize_t due) {
    const ptrdiff_t d = network->d;
    const double **rows = network->rows;
    Py_ssize_t deferred = 0;
    for (Py_ssize_t place = 0; place < due; place++) {
        const int32_t number = network->due[place];
        const double step = network->clocks ? network->clocks->turn_of[number]->step : network->step;
        const double *own = network->states + number * d;
        double *next = network->next + number * d, *mixed = network->mixed + number * d;
        const int degree = network->first[number + 1] - network->first[number], missing = listen_to_links(network, number, rows);
        int count = missing ? 0 : degree;
        if (missing < 0) return -1;
        for (int i = 0; missing && i < degree; i++)
            if (rows[i] || !network->drops_missing) rows[count] = rows[i] ? rows[i] : own, count++;
        /* A state that has overflowed stays as it is, for the results to show. */
        if (!network->finite[number]) copy_doubles(mixed, own, d);
        else if (mix(network, number, own, count, mixed)) return -1;
        int left = 0;
        if (!is_finite_row(mixed, d)) copy_doubles(next, mixed, d);
        else if ((left = descend(network, number, mixed, step, next)) < 0) return -1;
        if (left) network->deferred[deferred++] = number;
        if (count_work(&network->attention, count, d)) return -1;
    }
    if (!deferred) return 0;
    PyObject *points = PyByteArray_FromStringAndSize(NULL, deferred * d * (Py_ssize_t)sizeof(double));
    if (!points) return -1;
    double *point = (double *)PyByteArray_AsString(points);
    for (Py_ssize_t i = 0; i < deferred; i++) copy_doubles(point + i * d, network->mixed + network->deferred[i] * d, d);
    PyObject *done = PyObject_CallMethod(network->python, "descend", "Ly#N", (long long)network->tick,
                                         (const char *)network->deferred, deferred * (Py_ssize_t)sizeof(int32_t), points);
    Py_XDECREF(done);
    return done ? 0 : -1;
}

/* Any other update. Python is told which nodes have how many rows, and stores their states in `next`. */
static int update_in_batches(Network *network, Py_ssize_t due) {
    const ptrdiff_t d = network->d;
    Py_ssize_t count = 0;
    for (Py_ssize_t place = 0; place < due; place++) {
        const int32_t number = network->due[place], first = network->first[number], degree = network->first[number + 1] - first;
        const int missing = listen_to_links(network, number, network->values + first);
        const double *x = network->states + number * network->front;
        if (missing < 0) return -1;
        network->whole[number] = !missing;
        if (is_finite_row(x, d)) {
            network->deferred[count] = number;
            network->counts[count++] = network->drops_missing ? degree - missing : degree;
        } else {
            copy_doubles(network->mixed + number * d, x, d);
        }
    }
    const Py_ssize_t size = count * (Py_ssize_t)sizeof(int32_t);
    PyObject *done = PyObject_CallMethod(network->python, "update", "Ly#y#", (long long)network->tick,
                                         (const char *)network->deferred, size, (const char *)network->counts, size);
    Py_XDECREF(done);
    return done ? 0 : -1;
}

int update_due(Network *network, Py_ssize_t count) {
    for (Py_ssize_t place = 0; place < count; place++) network->logged_roles[network->due[place]] |= UPDATED;
    return network->fused ? update_fused(network, count) : update_in_batches(network, count);
}

int step_for(Network *network, int64_t update, double *step) {
    PyObject *size = PyObject_CallFunction(network->step_size, "L", (long long)update);
    *step = size ? PyFloat_AsDouble(size) : 0;
    Py_XDECREF(size);
    return PyErr_Occurred() ? -1 : 0;
}

int ask_for_messages(Network *network, const int32_t *numbers, Py_ssize_t count, int64_t update) {
    PyObject *done = PyObject_CallMethod(network->python, "send", "LLy#", (long long)network->tick, (long long)update,
                                         (const char *)numbers, count * (Py_ssize_t)sizeof *numbers);
    Py_XDECREF(done);
    return done ? 0 : -1;
}

/* Most addressed messages are posted with the update before. Have Python make the others, and count them all. */
static int fill_outboxes(Network *network, const uint8_t *lying) {
    Py_ssize_t count = 0;
    for (int32_t number = 0; number < network->n; number++)
        if (network->roles[number] <= BYZANTINE && !lying[number] && network->outboxes[number].tick != network->tick)
            network->deferred[count++] = number;
    if (count && ask_for_messages(network, network->deferred, count, network->tick)) return -1;
    for (int32_t number = 0; number < network->n; number++) {
        const Outbox *outbox = &network->outboxes[number];
        const int is_heard = network->roles[number] == HONEST && !network->nodes[number].mute;
        network->sent += is_heard ? outbox->count : 0;
        if (outbox->place != IN_STATE) network->plain[number] = is_heard ? (uint8_t)outbox->place : 0;
    }
    return 0;
}

/* Mark who is heard without more ado, and list who may update. Returns how many may. */
static Py_ssize_t begin_tick(Network *network, uint8_t *lying) {
    const Py_ssize_t n = network->n;
    const int all_are_finite = all_finite(network->states, n * network->front);
    memcpy(network->next, network->states, n * network->front * sizeof(double));
    memcpy(network->logged_roles, network->roles, n);
    memset(lying, 0, n);
    packer_clear(&network->notes);
    for (const Liar *liar = network->liars; liar < network->liars + network->liar_count; liar++) {
        lying[liar->number] = (uint8_t)is_lying(liar, network->tick);
        for (int32_t i = 0; i < liar->post_count; i++) {
            network->posts[liar->first_post + i].is_told = 0;
            network->posts[liar->first_post + i].due = network->clocks ? -1 : network->tick;
        }
    }
    Py_ssize_t due = 0;
    network->honest_finite = 1;
    for (int32_t i = 0; i < n; i++) {
        const Node *node = &network->nodes[i];
        const int finite = all_are_finite || all_finite(message_of(network, i), network->width);
        network->finite[i] = (uint8_t)finite;
        network->plain[i] = node->role == HONEST && !node->mute && finite ? IN_STATE : 0;
        if (is_due(node, network->tick) && node->role <= BYZANTINE && !lying[i]) network->due[due++] = i;
        if (node->role == HONEST && !finite) network->honest_finite = 0;
    }
    return due;
}

int run_tick(Network *network) {
    /* Nobody has listened yet, so that room is free. */
    uint8_t *lying = network->whole;
    const Py_ssize_t due = begin_tick(network, lying);
    if (network->clocks) return run_timetable(network, due);
    if (step_for(network, network->tick, &network->step) || (network->addressed && fill_outboxes(network, lying))) return -1;
    for (const Liar *liar = network->liars; liar < network->liars + network->liar_count; liar++)
        if (speak(network, liar, network->tick)) return -1;
    draw_for_faults(network);
    return update_due(network, due);
}
