/* The Network type's methods. _native.pyi describes them. */

#include "clocks.h"

/* The first d doubles of every `stride`, for each node, or with `updated` for those that updated. */
static PyObject *joined_rows(const Network *self, const double *rows, ptrdiff_t stride, int updated) {
    const Py_ssize_t row_size = self->d * (Py_ssize_t)sizeof(double);
    Py_ssize_t count = self->n;
    for (Py_ssize_t i = 0; updated && i < self->n; i++) count -= self->logged_roles[i] < UPDATED;
    if (stride == self->d && count == self->n) return PyBytes_FromStringAndSize((const char *)rows, count * row_size);
    PyObject *joined = PyBytes_FromStringAndSize(NULL, count * row_size);
    double *to = joined ? (double *)PyBytes_AsString(joined) : NULL;
    for (Py_ssize_t i = 0; to && i < self->n; i++)
        if (!updated || self->logged_roles[i] >= UPDATED) {
            copy_doubles(to, rows + i * stride, self->d);
            to += self->d;
        }
    return joined;
}

static PyObject *points_of(PyObject *object, PyObject *unused) {
    const Network *self = (Network *)object;
    return joined_rows(self, self->states, self->front, 0);
}

/* `Record.rest` as msgpack, or None if every state is x alone. */
static PyObject *packed_rests(Network *self) {
    if (!self->tail_count) return Py_BuildValue("");
    packer_clear(&self->rests);
    for (Py_ssize_t i = 0; i < self->n; i++) {
        const Tail *tail = &self->tails[i];
        const size_t others = tail->length ? (self->front - self->d) * sizeof(double) : 0;
        if (pack_joined(&self->rests, self->next + i * self->front + self->d, others, tail->bytes, tail->length)) return NULL;
    }
    return packed(&self->rests);
}

/* What the last tick left of `Record.times`, as msgpack, and how many messages have been sent. */
static PyObject *totals_of(PyObject *object, PyObject *unused) {
    Network *self = (Network *)object;
    return Py_BuildValue("NL", self->clocks ? packed_times(self) : Py_NewRef(Py_None), (long long)self->sent);
}

static int append_record(Network *self, PyObject *records) {
    if (log_lies(self)) return -1;
    PyObject *record = Py_BuildValue("Ly#NNNNNN", (long long)self->tick, (const char *)self->logged_roles, self->n,
                                     joined_rows(self, self->next, self->front, 0), joined_rows(self, self->mixed, self->d, 1),
                                     packed(&self->notes), packed(&self->told), packed_rests(self),
                                     totals_of((PyObject *)self, NULL));
    const int status = record ? PyList_Append(records, record) : -1;
    Py_XDECREF(record);
    return status;
}

static int run_ticks(Network *self, int64_t end, double seconds, PyObject *records) {
    const double began = self->attention.attended = seconds_now();
    const size_t size = self->n * self->front * sizeof(double);
    memcpy(self->next, self->states, size);
    while (self->tick < end) {
        if (run_tick(self) || (self->logging && append_record(self, records))) return -1;
        /* The two are not swapped, since `values` points into the states. */
        memcpy(self->states, self->next, size);
        self->tick++;
        if (fabs(seconds_now() - began) >= seconds) break;
    }
    return 0;
}

static PyObject *run(PyObject *object, PyObject *arguments) {
    Network *self = (Network *)object;
    PyObject *python, *step_size, *hypot, *records;
    long long tick, end;
    double seconds;
    if (!PyArg_ParseTuple(arguments, "LLdOOOO", &tick, &end, &seconds, &python, &step_size, &hypot, &records)) return NULL;
    if (self->python || tick < 0) return PyErr_Format(PyExc_ValueError, "the network cannot run now");
    self->python = python;
    self->hypot = hypot;
    self->step_size = step_size;
    self->tick = tick;
    self->logging = records != Py_None;
    const int status = run_ticks(self, end, seconds, records);
    self->python = NULL;
    return status ? NULL : PyLong_FromLongLong(self->tick);
}

static PyMethodDef methods[] = {
    {"run", run, METH_VARARGS, NULL},           {"points", points_of, METH_NOARGS, NULL},
    {"state", packed_state, METH_O, NULL},      {"load", load_states, METH_VARARGS, NULL},
    {"store", store_states, METH_VARARGS, NULL}, {"heard", load_heard, METH_VARARGS, NULL},
    {"post", post_messages, METH_VARARGS, NULL}, {"moments", load_moments, METH_VARARGS, NULL},
    {"totals", totals_of, METH_NOARGS, NULL},   {"put", put_packed_state, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static PyType_Slot slots[] = {{Py_tp_new, network_new}, {Py_tp_dealloc, network_free}, {Py_tp_methods, methods}, {0, NULL}};
PyType_Spec network_spec = {"byzopt.kernels._native.Network", sizeof(Network), 0, Py_TPFLAGS_DEFAULT, slots};
