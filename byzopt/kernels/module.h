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

extern PyType_Spec mixer_spec, network_spec;

int is_mixer(PyObject *object);

/* Bytes that have the same CRC-32 as the message, and are few if the processor can fold it. */
PyObject *with_same_crc(PyObject *module, PyObject *message);

/* mixed - step * subgradient, at a finite value. Returns bytes, or None to leave it to the Python. */
PyObject *descend_once(PyObject *module, PyObject *arguments);

/* The settings of a compiled objective or attack, as its Python laid them out. */
typedef struct {
    double *numbers;
    ptrdiff_t count;
} Plan;

/* Some releases of NumPy add a longer run in pieces of this length, so `pairwise_sum` holds only up to it. */
enum { LONGEST_PAIRWISE_SUM = 8192 };

/* Free an instance of one of this module's types. */
void free_instance(PyObject *self);

#endif
