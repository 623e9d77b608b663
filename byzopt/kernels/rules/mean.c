/* rules/mean.py, compiled. */

#include "arithmetic.h"

static ptrdiff_t scratch_size(const Shape *shape) { return shape->m; }

/* `mean` in one pass, for a few weighted points in the plane. The weights are added as `pairwise_sum` would. */
INLINE void weighted_in_plane(const double *own, const double *const *received, const double *weights, int m, double *mixed) {
    Pair sum = pair_of(0), parts[4] = {sum, sum, sum, sum};
    int i = 0;
    for (; i + 8 <= m; i += 8) {
        UNROLLED for (int j = 0; j < 4; j++) parts[j] = pair_add(parts[j], pair_load(weights + i + 2 * j));
        UNROLLED for (int j = i; j < i + 8; j++) sum = pair_add(sum, pair_multiply(pair_load(received[j]), pair_of(weights[j])));
    }
    double part[8];
    UNROLLED for (int j = 0; j < 4; j++) pair_store(part + 2 * j, parts[j]);
    double total = ((part[0] + part[1]) + (part[2] + part[3])) + ((part[4] + part[5]) + (part[6] + part[7]));
    for (; i < m; i++) {
        total += weights[i];
        sum = pair_add(sum, pair_multiply(pair_load(received[i]), pair_of(weights[i])));
    }
    pair_store(mixed, pair_add(pair_multiply(pair_load(own), pair_of(1 - total)), sum));
}

VECTORISED static int mean(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const int m = shape->m;
    if (shape->weights && shape->d == 2 && m <= 128) return weighted_in_plane(own, received, shape->weights, m, mixed), MIXED;
    const double share = shape->weights ? 1 - pairwise_sum(shape->weights, m, 1) : 1.0 / (m + 1);
    for (int i = 0; !shape->weights && i < m; i++) scratch[i] = share;
    weighted_sum(received, shape->weights ? shape->weights : scratch, m, shape->d, mixed);
    for (ptrdiff_t j = 0; j < shape->d; j++) mixed[j] = own[j] * share + mixed[j];
    return MIXED;
}

const RuleKernel mean_kernel = {"mean", scratch_size, mean};
