/* The compiled objectives as Python functions. _native.pyi describes them. */

#include "objectives.h"

static const ObjectiveKernel *kernel_for(const char *name, Plan plan, ptrdiff_t d) {
    const ObjectiveKernel *kernel = find_objective(name);
    if (!kernel) PyErr_Format(PyExc_KeyError, "no objective named %s is compiled", name);
    else if (d < 1 || !kernel->fits(plan, d)) PyErr_SetString(PyExc_ValueError, "the value does not fit the plan");
    return PyErr_Occurred() ? NULL : kernel;
}

PyObject *descend_once(PyObject *module, PyObject *arguments) {
    const char *name, *plan, *mixed;
    Py_ssize_t plan_size, row_size;
    PyObject *hypot;
    double step;
    if (!PyArg_ParseTuple(arguments, "sy#Oy#d", &name, &plan, &plan_size, &hypot, &mixed, &row_size, &step)) return NULL;
    const ptrdiff_t d = (plan_size | row_size) % sizeof(double) ? 0 : row_size / (Py_ssize_t)sizeof(double);
    const Plan numbers = {(double *)plan, plan_size / (Py_ssize_t)sizeof(double)};
    if (((uintptr_t)plan | (uintptr_t)mixed) % sizeof(double)) return Py_BuildValue("");
    const ObjectiveKernel *kernel = kernel_for(name, numbers, d);
    if (!kernel) return NULL;
    /* One allocation holds the result and the scratch. */
    double *next = PyMem_Malloc(2 * row_size + plan_size);
    if (!next) return PyErr_NoMemory();
    const ObjectiveCall call = {numbers, d, hypot, next + d};
    const int outcome = step_down(kernel, &call, (const double *)mixed, step, next);
    PyObject *result = outcome == FAILED     ? NULL
                       : outcome == DECLINED ? Py_BuildValue("")
                                             : PyBytes_FromStringAndSize(outcome == FLAT ? mixed : (char *)next, row_size);
    PyMem_Free(next);
    return result;
}

/* Fill `slopes`, and list in `declined` the rows that are left. Returns -1 if it fails. */
static int fill_slopes(const ObjectiveKernel *kernel, ObjectiveCall call, const Py_buffer *plans, Py_ssize_t rows,
                       const double *points, double *slopes, PyObject *declined) {
    const ptrdiff_t d = call.d, size = call.plan.count;
    const int is_shared = plans->len == size * (Py_ssize_t)sizeof(double);
    if (!holds_doubles(plans, is_shared ? size : rows * size)) return -1;
    for (Py_ssize_t row = 0; row < rows; row++) {
        call.plan.numbers = (double *)plans->buf + (is_shared ? 0 : row * size);
        if (!kernel->fits(call.plan, d)) return PyErr_SetString(PyExc_ValueError, "the value does not fit the plan"), -1;
        const int outcome = call_kernel(kernel, &call, points + row * d, slopes + row * d);
        if (outcome == FAILED || (outcome == DECLINED && list_row(declined, row))) return -1;
    }
    return 0;
}

PyObject *subgradients_of(PyObject *module, PyObject *arguments) {
    const char *name;
    Py_buffer plans, points, slopes;
    ObjectiveCall call = {{NULL, 0}, 0, NULL, NULL};
    Py_ssize_t size, d;
    if (!PyArg_ParseTuple(arguments, "sy*nOny*w*", &name, &plans, &size, &call.hypot, &d, &points, &slopes))
        return NULL;
    call.plan.count = size;
    call.d = d;
    const Py_ssize_t rows = d > 0 ? points.len / (Py_ssize_t)sizeof(double) / d : 0, count = rows * d;
    call.plan.numbers = plans.buf;
    const ObjectiveKernel *kernel = kernel_for(name, call.plan, size < 0 || size * (Py_ssize_t)sizeof(double) > plans.len ? 0 : d);
    PyObject *declined = kernel && holds_doubles(&points, count) && holds_doubles(&slopes, count) ? PyList_New(0) : NULL;
    if (declined && !(call.scratch = PyMem_Calloc(d + size, sizeof(double)))) PyErr_NoMemory();
    if (!call.scratch || fill_slopes(kernel, call, &plans, rows, points.buf, slopes.buf, declined)) Py_CLEAR(declined);
    PyMem_Free(call.scratch);
    Py_buffer *held[] = {&plans, &points, &slopes};
    for (int i = 0; i < 3; i++) PyBuffer_Release(held[i]);
    return declined;
}
