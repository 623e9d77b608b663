/* rules/mean.py, compiled. */

#include "rules.h"

static ptrdiff_t scratch_size(const Shape *shape) { return shape->m; }

static int mean(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const int m = shape->m;
    const ptrdiff_t d = shape->d;
    const double share = 1.0 / (m + 1);
    if (d == 1) {
        for (int i = 0; i < m; i++) scratch[i] = received[i][0] * share;
        mixed[0] = pairwise_sum(scratch, m, 1);
    } else if (d < WIDE) {
        for (ptrdiff_t j = 0; j < d; j++) {
            double sum = 0;
            for (int i = 0; i < m; i++) sum += received[i][j] * share;
            mixed[j] = sum;
        }
    } else {
        memset(mixed, 0, d * sizeof *mixed);
        for (int i = 0; i < m; i++)
            for (ptrdiff_t j = 0; j < d; j++) mixed[j] += received[i][j] * share;
    }
    for (ptrdiff_t j = 0; j < d; j++) mixed[j] = own[j] * share + mixed[j];
    return MIXED;
}

const RuleKernel mean_kernel = {"mean", scratch_size, mean};
