/* What the files that face Python share. */

#ifndef BYZOPT_MODULE_H
#define BYZOPT_MODULE_H

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "rules/rules.h"

/* A compiled rule, checked against one shape. */
typedef struct {
    PyObject_HEAD
    const RuleKernel *rule;
    Shape shape;
    ptrdiff_t scratch_size;
} Mixer;

extern PyType_Spec mixer_spec;

/* Free an instance of one of this module's types. */
void free_instance(PyObject *self);

#endif
