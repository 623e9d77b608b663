/* nnm and arc in rules/preprocessing.py, compiled. The plan is the rule `then`, nested. */

#include "arithmetic.h"

static int hand_on(const Shape *shape, const double *const *rows, double *scratch, double *mixed) {
    const Nested *then = shape->plan;
    return nested_mix(then, shape, shape->d, rows[0], rows + 1, scratch, mixed);
}

static int nnm(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    Stack all;
    stack(&all, shape, own, received);
    const int n = all.n, count = n - shape->beta;
    shrink(&all, TAKE(scratch, double, n * all.d));
    double *distances = TAKE(scratch, double, n * n), *means = TAKE(scratch, double, n * all.d);
    distance_matrix(&all, distances);
    const double *smoothed[MOST_VALUES], *sets[2][MOST_VALUES];
    for (int i = 0; i < n; i++) {
        const double **nearest = sets[i % 2];
        rows_with_least(distances + i * n, all.values, n, count, nearest);
        /* Most values leave out the same few. */
        if (i && !memcmp(sets[0], sets[1], count * sizeof *nearest)) {
            smoothed[i] = smoothed[i - 1];
            continue;
        }
        smoothed[i] = means + i * all.d;
        average_rows(nearest, count, all.d, means + i * all.d);
        if (!unless_zero_in_doubt(smoothed[i], nearest, count, all.d)) return DECLINED;
    }
    return hand_on(shape, smoothed, scratch, mixed);
}

static int arc(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    Stack all;
    stack(&all, shape, own, received);
    const int n = all.n, beta = shape->beta;
    shrink(&all, TAKE(scratch, double, n * all.d));
    double sizes[MOST_VALUES], *clipped = TAKE(scratch, double, n * all.d);
    int order[MOST_VALUES];
    for (int i = 0; i < n; i++) sizes[i] = length(all.points[i], all.d);
    order_by(sizes, n, order);
    const double limit = sizes[order[n - 1 - 2 * beta * (n - beta) / n]];
    for (int i = 0; i < n; i++, clipped += all.d) {
        if (!(sizes[i] > limit)) continue;
        for (ptrdiff_t j = 0; j < all.d; j++) {
            const double room = fabs(all.points[i][j]);
            clipped[j] = lesser(greater(all.points[i][j] / sizes[i] * limit, -room), room) * all.unit + 0.0;
        }
        all.values[i] = clipped;
    }
    return hand_on(shape, all.values, scratch, mixed);
}

static ptrdiff_t scratch_size(const Shape *shape) {
    const ptrdiff_t room = stack_room(shape, 2 * shape->beta), n = shape->m + 1;
    const ptrdiff_t then = nested_scratch(shape->plan, shape->plan_size, shape, shape->d);
    return room < 0 || then < 0 ? -1 : 2 * room + n * n + then;
}

const RuleKernel nnm_kernel = {"nnm", scratch_size, nnm};
const RuleKernel arc_kernel = {"arc", scratch_size, arc};
