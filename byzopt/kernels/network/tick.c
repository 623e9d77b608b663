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
static int listen_to_links(Network *network, int32_t number, const double **values) {
    if (network->clocks) return take_offers(network, number, values);
    const int32_t first = network->first[number], end = network->first[number + 1], *senders = network->senders;
    const int faultless = !network->max_age && (!network->fault_count ||
                                                network->links[first].first_fault == network->links[end].first_fault);
    const double *messages = message_of(network, 0);
    const uint8_t *plain = network->plain;
    const ptrdiff_t front = network->front;
    int missing = 0;
    network->steady[number] = 1;
    for (int32_t arc = first; arc < end; arc++) {
        const int32_t sender = senders[arc];
        if (faultless && plain[sender]) {
            *values++ = plain[sender] == IN_STATE ? messages + sender * front : network->messages + arc * network->width;
            continue;
        }
        Settled settled;
        network->steady[number] = 0;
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

int update_due(Network *network, Py_ssize_t due) {
    const ptrdiff_t d = network->d;
    Py_ssize_t count = 0;
    for (Py_ssize_t place = 0; place < due; place++) {
        const int32_t number = network->due[place], first = network->first[number], degree = network->first[number + 1] - first;
        const int missing = network->steady[number] ? 0 : listen_to_links(network, number, network->values + first);
        const double *x = network->states + number * network->front;
        if (missing < 0) return -1;
        network->whole[number] = !missing;
        network->logged_roles[number] |= UPDATED;
        if (is_finite_row(x, d)) {
            network->deferred[count] = number;
            network->counts[count++] = network->drops_missing ? degree - missing : degree;
        } else {
            /* A state that has overflowed stays as it is, for the results to show. */
            copy_doubles(network->mixed + number * d, x, d);
        }
    }
    if (network->operation_count) return update_fused(network, network->deferred, count);
    const Py_ssize_t size = count * (Py_ssize_t)sizeof(int32_t);
    PyObject *done = PyObject_CallMethod(network->python, "update", "Ly#y#", (long long)network->tick,
                                         (const char *)network->deferred, size, (const char *)network->counts, size);
    Py_XDECREF(done);
    return done ? 0 : -1;
}

int step_for(Network *network, int64_t update, double *step) {
    const size_t place = update % KEPT_STEPS;
    if (network->steps[place].update != update + 1) {
        PyObject *size = PyObject_CallFunction(network->step_size, "L", (long long)update);
        network->steps[place].size = size ? PyFloat_AsDouble(size) : 0;
        Py_XDECREF(size);
        if (PyErr_Occurred()) return -1;
        network->steps[place].update = update + 1;
    }
    *step = network->steps[place].size;
    return 0;
}

int ask_for_messages(Network *network, const int32_t *numbers, Py_ssize_t count, int64_t update) {
    PyObject *done = PyObject_CallMethod(network->python, "send", "LLy#", (long long)network->tick, (long long)update,
                                         (const char *)numbers, count * (Py_ssize_t)sizeof *numbers);
    Py_XDECREF(done);
    return done ? 0 : -1;
}

/* Most addressed messages are posted with the update before. Have Python make the others, and count them all. */
static int fill_outboxes(Network *network) {
    Py_ssize_t count = 0;
    for (int32_t number = 0; number < network->n; number++)
        if (network->roles[number] <= BYZANTINE && !network->lying[number] && network->outboxes[number].tick != network->tick)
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
static Py_ssize_t begin_tick(Network *network) {
    const Py_ssize_t n = network->n;
    uint8_t *lying = network->lying;
    const int all_are_finite = all_finite(network->states, n * network->front);
    memcpy(network->logged_roles, network->roles, n);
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
    const Py_ssize_t due = begin_tick(network);
    if (network->clocks) return run_timetable(network, due);
    if (network->addressed && fill_outboxes(network)) return -1;
    if (memcmp(network->plain, network->plain_before, network->n)) {
        memcpy(network->plain_before, network->plain, network->n);
        memset(network->steady, 0, network->n);
    }
    for (const Liar *liar = network->liars; liar < network->liars + network->liar_count; liar++)
        if (speak(network, liar, network->tick)) return -1;
    draw_for_faults(network);
    return update_due(network, due);
}
