/* rules/geometric_median.py, compiled. median.c takes the steps, newton.c finds Newton's, and trials.c chooses.
 *
 * No array of n d numbers is stored: gaps and unit vectors are worked out again wherever they are used. */

#ifndef BYZOPT_MEDIAN_H
#define BYZOPT_MEDIAN_H

#include "../arithmetic.h"

/* Four doubles side by side, for the inner loops that compilers do not keep in registers by themselves. */
#ifdef __GNUC__
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
#define ADD_PRODUCT(sum, a, b) ((sum) += (a) * (b))
#define PREFETCH(address) __builtin_prefetch(address)
#else
typedef struct {
    double at[4];
} Quad;
#define ADD_PRODUCT(sum, a, b) for (int lane = 0; lane < 4; lane++) (sum).at[lane] += (a).at[lane] * (b).at[lane]
#define PREFETCH(address) (void)0
#endif

/* Ask for the `count` columns after these to be fetched. Processors do not foresee a walk along many rows at once. */
INLINE void prefetch_next(const double *row, ptrdiff_t start, int count, ptrdiff_t d) {
    if (start + 2 * count > d) return;
    for (int j = 0; j < count; j += 8) PREFETCH(row + start + count + j);
}

typedef struct {
    /* The address of the very LAPACK dgesv that NumPy calls. */
    uint64_t dgesv;
    /* Whether NumPy's einsum fuses its multiplications and additions. */
    int64_t fused;
    int64_t most_steps;
    double balance, regularity;
} Plan;

/* The nearest value, Weiszfeld's step, and Newton's at 8 lengths. */
enum { TRIALS = 10 };

/* What one call of _improve knows. */
typedef struct {
    const Plan *plan;
    const Stack *all;
    const double *point;
    double distances[MOST_VALUES];
    /* The values that are not at the point, with their distances and weights. */
    int apart;
    const double *rows[MOST_VALUES];
    double lengths[MOST_VALUES], weights[MOST_VALUES];
    const double *nearest;
    double *pull, *weiszfeld, *newton;
    /* The lengths of `pull` and of `newton`. */
    double strength, stride;
} Step;

/* _newton, into step->newton. It gives 0 if the system is singular. */
ptrdiff_t newton_room(int n, ptrdiff_t d);
int find_newton(const Step *step, double weight_sum, double *scratch);

/* Write the best trial to `better`. `scratch` has 2 d doubles. */
typedef enum { NO_BETTER, BETTER, NOT_FINITE } Choice;
Choice choose_trial(const Step *step, double *scratch, double *better);

#endif
