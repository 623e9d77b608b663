/* The one signature of every compiled subgradient, which the constraints' projections share. */

#ifndef BYZOPT_OBJECTIVES_H
#define BYZOPT_OBJECTIVES_H

#include "../base/binding.h"

/* FLAT is a subgradient of zero, which is not written out. FAILED comes with a Python exception. */
enum { FAILED = -1, /* DECLINED, */ SLOPED = 1, FLAT = 2 };

typedef struct {
    Plan plan;
    ptrdiff_t d;
    /* math.hypot, whose last bit is Python's own affair. */
    PyObject *hypot;
    /* d doubles, and as many more as the plan has. */
    double *scratch;
} ObjectiveCall;

typedef struct {
    const char *name;
    int (*fits)(Plan plan, ptrdiff_t d);
    /* `Objective.subgradient` or `Constraint.project`, at a finite x. If x has a -0, the signs of its zeros may differ. */
    int (*subgradient)(const ObjectiveCall *call, const double *x, double *slope);
} ObjectiveKernel;

/* NULL if there is none. */
const ObjectiveKernel *find_objective(const char *name);

PyObject *descend_once(PyObject *module, PyObject *arguments);
PyObject *subgradients_of(PyObject *module, PyObject *arguments);

/* Write the kernel's result at any x to `to`, unless the outcome is DECLINED or FAILED. */
INLINE int call_kernel(const ObjectiveKernel *kernel, const ObjectiveCall *call, const double *x, double *to) {
    const ptrdiff_t d = call->d;
    const int outcome = has_negative_zero_row(x, d) || !is_finite_row(x, d) ? DECLINED : kernel->subgradient(call, x, to);
    if (outcome == FLAT && d == 2) to[0] = to[1] = 0;
    else if (outcome == FLAT) memset(to, 0, d * sizeof *to);
    return outcome;
}

/* Write mixed - step * subgradient to `next`, if the outcome is SLOPED. If it is FLAT, that is `mixed` itself. */
INLINE int step_down(const ObjectiveKernel *kernel, const ObjectiveCall *call, const double *mixed, double step,
                     double *next) {
    const ptrdiff_t d = call->d;
    /* Only from -0 does the sign of a zero in the subgradient show. */
    if (has_negative_zero_row(mixed, d) || !isfinite(step)) return DECLINED;
    const int outcome = kernel->subgradient(call, mixed, next);
    if (outcome == SLOPED)
        for (ptrdiff_t j = 0; j < d; j++) next[j] = mixed[j] - step * next[j];
    return outcome;
}

#endif
