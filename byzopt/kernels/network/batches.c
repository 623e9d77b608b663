/* What Python calls to update agents in batches: it loads their states and what they heard, and stores the
 * states and messages that result. _native.pyi describes the methods, and algorithms/running/states.py a packed state. */

#include "network.h"

int misfit(void) {
    PyErr_SetString(PyExc_ValueError, "a batch does not fit the network");
    return -1;
}

Py_ssize_t count_nodes(const Network *network, const Py_buffer *numbers) {
    const Py_ssize_t count = numbers->len / (Py_ssize_t)sizeof(int32_t);
    for (Py_ssize_t i = 0; i < count; i++)
        if ((uint32_t)((const int32_t *)numbers->buf)[i] >= network->n) return misfit();
    return count ? count : misfit();
}

INLINE void copy_bytes(void *to, const void *from, size_t size) {
    if (size == 2 * sizeof(double)) memcpy(to, from, 2 * sizeof(double));
    else if (size) memcpy(to, from, size);
}

/* Within a tick, the states that were sent must stay for the batches still to come. */
INLINE double *stored_fronts(const Network *network) { return network->python ? network->next : network->states; }

int put_state(Network *network, double *fronts, int32_t number, const char *state, Py_ssize_t size) {
    const Py_ssize_t front = network->front * (Py_ssize_t)sizeof(double), row = network->d * (Py_ssize_t)sizeof(double);
    if (size != row && size <= front) return misfit();
    Tail *tail = &network->tails[number];
    const Py_ssize_t length = size == row ? 0 : size - front;
    if (length != tail->length) {
        char *bytes = PyMem_Realloc(tail->bytes, length + 1);
        if (!bytes) return PyErr_NoMemory(), -1;
        network->tail_count += (length > 0) - (tail->length > 0);
        *tail = (Tail){bytes, length};
    }
    if (!length && front > row) memset(fronts + number * network->front, 0, front);
    copy_bytes(fronts + number * network->front, state, size - length);
    if (length == 1) tail->bytes[0] = state[front];
    else copy_bytes(tail->bytes, state + size - length, length);
    return 0;
}

PyObject *packed_state(PyObject *object, PyObject *given) {
    const Network *network = (Network *)object;
    const Py_ssize_t number = PyLong_AsSsize_t(given);
    if (number < 0 || number >= network->n) return misfit(), NULL;
    const Tail *tail = &network->tails[number];
    const Py_ssize_t head = (tail->length ? network->front : network->d) * (Py_ssize_t)sizeof(double);
    PyObject *state = PyBytes_FromStringAndSize(NULL, head + tail->length);
    if (!state) return NULL;
    memcpy(PyBytes_AsString(state), network->states + number * network->front, head);
    copy_bytes(PyBytes_AsString(state) + head, tail->bytes, tail->length);
    return state;
}

PyObject *put_packed_state(PyObject *object, PyObject *arguments) {
    Network *network = (Network *)object;
    const char *state, *mixed;
    Py_ssize_t number, size, mixed_size;
    if (!PyArg_ParseTuple(arguments, "ny#y#", &number, &state, &size, &mixed, &mixed_size)) return NULL;
    if (number < 0 || number >= network->n || (mixed_size && mixed_size != network->d * (Py_ssize_t)sizeof(double))) return misfit(), NULL;
    copy_bytes(network->mixed + number * network->d, mixed, mixed_size);
    return put_state(network, stored_fronts(network), (int32_t)number, state, size) ? NULL : Py_NewRef(Py_None);
}

int copy_entry(Network *network, double *fronts, const int32_t *numbers, Py_ssize_t count, Py_ssize_t offset, char *row,
               Py_ssize_t size, int storing) {
    const Py_ssize_t front = network->front * (Py_ssize_t)sizeof(double);
    if (offset < 0 || (offset < front && offset + size > front)) return misfit();
    for (Py_ssize_t i = 0; i < count; i++, row += size) {
        const Tail *tail = &network->tails[numbers[i]];
        if (offset >= front && offset + size > front + tail->length) return misfit();
        char *place = offset < front ? (char *)fronts + numbers[i] * front + offset : tail->bytes + (offset - front);
        if (storing) copy_bytes(place, row, size);
        else copy_bytes(row, place, size);
    }
    return 0;
}

static int copy_entries(Network *network, double *fronts, const Py_buffer *numbers, PyObject *offsets, PyObject *arrays,
                        int storing) {
    const Py_ssize_t count = numbers->len / (Py_ssize_t)sizeof(int32_t);
    int status = PyList_Size(offsets) == PyList_Size(arrays) ? 0 : misfit();
    for (Py_ssize_t i = 0; !status && i < PyList_Size(arrays); i++) {
        Py_buffer array;
        if (PyObject_GetBuffer(PyList_GetItem(arrays, i), &array, storing ? PyBUF_SIMPLE : PyBUF_WRITABLE)) return -1;
        const Py_ssize_t offset = PyLong_AsSsize_t(PyList_GetItem(offsets, i));
        status = copy_entry(network, fronts, numbers->buf, count, offset, array.buf, array.len / count, storing);
        PyBuffer_Release(&array);
    }
    return status;
}

PyObject *load_states(PyObject *object, PyObject *arguments) {
    Network *network = (Network *)object;
    Py_buffer numbers;
    PyObject *offsets, *arrays;
    if (!PyArg_ParseTuple(arguments, "y*O!O!", &numbers, &PyList_Type, &offsets, &PyList_Type, &arrays)) return NULL;
    const int failed = count_nodes(network, &numbers) < 0 || copy_entries(network, network->states, &numbers, offsets, arrays, 0);
    PyBuffer_Release(&numbers);
    return failed ? NULL : Py_BuildValue("");
}

PyObject *store_states(PyObject *object, PyObject *arguments) {
    Network *network = (Network *)object;
    Py_buffer numbers, mixed;
    PyObject *offsets, *arrays;
    const char *template;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(arguments, "y*y#O!O!y*", &numbers, &template, &size, &PyList_Type, &offsets, &PyList_Type, &arrays,
                          &mixed))
        return NULL;
    double *fronts = stored_fronts(network);
    const Py_ssize_t count = count_nodes(network, &numbers), row = network->d * (Py_ssize_t)sizeof(double);
    int status = count < 0 ? -1 : mixed.len && mixed.len != count * row ? misfit() : 0;
    for (Py_ssize_t i = 0; !status && i < count; i++) {
        const int32_t number = ((const int32_t *)numbers.buf)[i];
        if (size) status = put_state(network, fronts, number, template, size);
        if (mixed.len) copy_bytes(network->mixed + number * network->d, (const char *)mixed.buf + i * row, row);
    }
    status = status || copy_entries(network, fronts, &numbers, offsets, arrays, 1);
    PyBuffer_Release(&numbers);
    PyBuffer_Release(&mixed);
    return status ? NULL : Py_BuildValue("");
}

/* One vector of what a node heard, which begins `start` doubles into each message. Returns the end of its rows. */
INLINE double *gather_rows(const Network *network, int32_t number, ptrdiff_t start, ptrdiff_t d, double *to) {
    const double *const *value = network->values + network->first[number], *const *end = network->values + network->first[number + 1];
    if (network->whole[number]) {
        for (; value < end; value++, to += d) memcpy(to, *value + start, d * sizeof *to);
        return to;
    }
    for (; value < end; value++) {
        if (!*value && network->drops_missing) continue;
        memcpy(to, (*value ? *value : message_of(network, number)) + start, d * sizeof *to);
        to += d;
    }
    return to;
}

/* The buffers of a list with an array for each part of a message. */
typedef struct {
    Py_buffer arrays[MOST_PARTS];
    int count;
} Parts;

static int hold_parts(const Network *network, PyObject *list, int flags, Parts *parts) {
    parts->count = 0;
    if (PyList_Size(list) != network->part_count) return misfit();
    for (; parts->count < network->part_count; parts->count++)
        if (PyObject_GetBuffer(PyList_GetItem(list, parts->count), &parts->arrays[parts->count], flags)) return -1;
    return 0;
}

static void release_parts(Parts *parts) {
    while (parts->count) PyBuffer_Release(&parts->arrays[--parts->count]);
}

/* Returns whether every message came, or -1. */
static int gather(const Network *network, const Py_buffer *given, const Parts *heard, const Py_buffer *came) {
    const int32_t *numbers = given->buf, *first = network->first;
    const Py_ssize_t count = count_nodes(network, given);
    Py_ssize_t arcs = 0, dropped = 0;
    int whole = 1;
    if (count < 0 || !network->python) return misfit();
    for (Py_ssize_t i = 0; i < count; i++) {
        if (network->logged_roles[numbers[i]] < UPDATED) return misfit();
        arcs += first[numbers[i] + 1] - first[numbers[i]];
        whole &= network->whole[numbers[i]];
    }
    if (came->len != arcs) return misfit();
    uint8_t *flag = came->buf;
    for (Py_ssize_t i = 0; !whole && i < count; i++)
        for (int32_t arc = first[numbers[i]]; arc < first[numbers[i] + 1]; arc++)
            dropped += !(*flag++ = network->values[arc] != NULL) && network->drops_missing;
    for (ptrdiff_t part = 0, start = 0; part < heard->count; start += network->parts[part++]) {
        const ptrdiff_t d = network->parts[part];
        double *to = heard->arrays[part].buf;
        if (!holds_doubles(&heard->arrays[part], (arcs - dropped) * d)) return -1;
        for (Py_ssize_t i = 0; i < count; i++)
            to = d == 2   ? gather_rows(network, numbers[i], start, 2, to)
                 : d == 1 ? gather_rows(network, numbers[i], start, 1, to)
                          : gather_rows(network, numbers[i], start, d, to);
    }
    return whole;
}

PyObject *load_heard(PyObject *object, PyObject *arguments) {
    Py_buffer numbers, came;
    PyObject *list;
    Parts heard;
    if (!PyArg_ParseTuple(arguments, "y*O!w*", &numbers, &PyList_Type, &list, &came)) return NULL;
    const Network *network = (Network *)object;
    const int whole = hold_parts(network, list, PyBUF_WRITABLE, &heard) ? -1 : gather(network, &numbers, &heard, &came);
    release_parts(&heard);
    PyBuffer_Release(&numbers);
    PyBuffer_Release(&came);
    return whole < 0 ? NULL : PyBool_FromLong(whole);
}

/* Join the parts of one message. An array has a row for each node, or if `by_receiver` for each of their receivers. */
INLINE void join_parts(const Network *network, const Parts *parts, const int *by_receiver, Py_ssize_t node, Py_ssize_t receiver,
                       double *to) {
    for (int part = 0; part < parts->count; to += network->parts[part++]) {
        const ptrdiff_t d = network->parts[part];
        copy_doubles(to, (const double *)parts->arrays[part].buf + (by_receiver[part] ? receiver : node) * d, d);
    }
}

/* The nodes have one number of receivers. A message that they all get stays in the state, if it is `kept` there. */
static int post(Network *network, const Py_buffer *given, int64_t tick, const Parts *parts, const Py_buffer *sizes, int kept) {
    const int32_t *numbers = given->buf, *extras = sizes->len ? sizes->buf : NULL;
    const Py_ssize_t count = count_nodes(network, given), width = network->width;
    if (count < 0 || !network->addressed) return misfit();
    const Py_ssize_t each = network->nodes[numbers[0]].receivers;
    int by_receiver[MOST_PARTS], is_common = kept && each && !extras;
    if (extras && sizes->len != count * each * (Py_ssize_t)sizeof *extras) return misfit();
    for (int part = 0; part < parts->count; part++) {
        by_receiver[part] = parts->arrays[part].len != count * network->parts[part] * (Py_ssize_t)sizeof(double);
        if (!holds_doubles(&parts->arrays[part], count * network->parts[part] * (by_receiver[part] ? each : 1))) return -1;
        is_common &= !by_receiver[part];
    }
    int finite = 1;
    for (int part = 0; !is_common && part < parts->count; part++)
        finite &= all_finite(parts->arrays[part].buf, parts->arrays[part].len / (Py_ssize_t)sizeof(double));
    double *fronts = stored_fronts(network);
    for (Py_ssize_t i = 0; i < count; i++) {
        const int32_t number = numbers[i], *arcs = network->out_arcs + network->first_out[number];
        if (network->nodes[number].receivers != each) return misfit();
        Py_ssize_t sent = is_common ? each : 0, first = 0;
        for (Py_ssize_t j = 0; !is_common && j < each; j++) {
            const int32_t extra = extras ? extras[i * each + j] : 0;
            if (extra != NOT_SENT && !sent++) first = j;
            if (arcs[j] < 0) continue;
            network->extras[arcs[j]] = extra;
            join_parts(network, parts, by_receiver, i, i * each + j, network->messages + arcs[j] * width);
        }
        double *own = fronts + (number + 1) * network->front - width;
        if (kept && sent) join_parts(network, parts, by_receiver, i, i * each + first, own);
        else if (kept) memset(own, 0, width * sizeof *own);
        network->outboxes[number] = (Outbox){tick, (int32_t)sent, is_common ? IN_STATE : sent == each && finite ? ON_ARCS : 0};
    }
    return 0;
}

PyObject *post_messages(PyObject *object, PyObject *arguments) {
    Py_buffer numbers, extras;
    PyObject *list;
    Parts parts;
    long long tick;
    int kept;
    if (!PyArg_ParseTuple(arguments, "y*LO!y*p", &numbers, &tick, &PyList_Type, &list, &extras, &kept)) return NULL;
    Network *network = (Network *)object;
    const int failed = hold_parts(network, list, PyBUF_SIMPLE, &parts) || post(network, &numbers, tick, &parts, &extras, kept);
    release_parts(&parts);
    PyBuffer_Release(&numbers);
    PyBuffer_Release(&extras);
    return failed ? NULL : Py_BuildValue("");
}
