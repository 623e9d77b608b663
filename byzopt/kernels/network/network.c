/* The Network type's methods. _native.pyi describes them. */

#include "network.h"

static PyObject *states_of(PyObject *object, PyObject *unused) {
    const Network *self = (Network *)object;
    return PyBytes_FromStringAndSize((const char *)self->states, self->n * self->d * (Py_ssize_t)sizeof(double));
}

static int append_record(Network *self, int updated, PyObject *records) {
    const Py_ssize_t row_size = self->d * (Py_ssize_t)sizeof(double);
    PyObject *record = Py_BuildValue("Ly#y#y#NN", (long long)self->tick, (const char *)self->logged_roles, self->n,
                                     (const char *)self->next, self->n * row_size, (const char *)self->mixed,
                                     updated * row_size, packed(&self->notes), packed(&self->told));
    const int status = record ? PyList_Append(records, record) : -1;
    Py_XDECREF(record);
    return status;
}

static int run_ticks(Network *self, int64_t end, double seconds, PyObject *step_size, PyObject *records) {
    const double began = self->attended = seconds_now();
    while (self->tick < end) {
        PyObject *size = PyObject_CallFunction(step_size, "L", (long long)self->tick);
        if (!size) return -1;
        const double step = PyFloat_AsDouble(size);
        Py_DECREF(size);
        const int updated = PyErr_Occurred() ? -1 : run_tick(self, step);
        if (updated < 0 || (self->logging && append_record(self, updated, records))) return -1;
        double *spare = self->states;
        self->states = self->next;
        self->next = spare;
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
    self->tick = tick;
    self->logging = records != Py_None;
    const int status = run_ticks(self, end, seconds, step_size, records);
    self->python = NULL;
    return status ? NULL : PyLong_FromLongLong(self->tick);
}

static PyMethodDef methods[] = {{"run", run, METH_VARARGS, NULL}, {"states", states_of, METH_NOARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyType_Slot slots[] = {{Py_tp_new, network_new}, {Py_tp_dealloc, network_free}, {Py_tp_methods, methods}, {0, NULL}};
PyType_Spec network_spec = {"byzopt.kernels._native.Network", sizeof(Network), 0, Py_TPFLAGS_DEFAULT, slots};
