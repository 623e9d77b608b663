/* descend(name, plan, hypot, mixed, step): one agent's step down a compiled objective, as a Python function. */

#include "network/objectives.h"

PyObject *descend_once(PyObject *module, PyObject *arguments) {
    const char *name, *plan, *mixed;
    Py_ssize_t plan_size, row_size;
    PyObject *hypot;
    double step;
    if (!PyArg_ParseTuple(arguments, "sy#Oy#d", &name, &plan, &plan_size, &hypot, &mixed, &row_size, &step)) return NULL;
    const ObjectiveKernel *kernel = find_objective(name);
    if (!kernel) return PyErr_Format(PyExc_KeyError, "no objective named %s is compiled", name);
    const ptrdiff_t d = row_size / (Py_ssize_t)sizeof(double);
    const Plan numbers = {(double *)plan, plan_size / (Py_ssize_t)sizeof(double)};
    if (!d || (plan_size | row_size) % sizeof(double) || !kernel->fits(numbers, d))
        return PyErr_Format(PyExc_ValueError, "the value does not fit the plan");
    if (((uintptr_t)plan | (uintptr_t)mixed) % sizeof(double)) return Py_BuildValue("");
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
