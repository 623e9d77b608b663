/* The one signature of every compiled subgradient. */

#ifndef BYZOPT_OBJECTIVES_H
#define BYZOPT_OBJECTIVES_H

#include "../module.h"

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
    /* `Objective.subgradient` at a finite x, up to the signs of its zeros. */
    int (*subgradient)(const ObjectiveCall *call, const double *x, double *slope);
} ObjectiveKernel;

/* NULL if there is none. */
const ObjectiveKernel *find_objective(const char *name);

#endif
