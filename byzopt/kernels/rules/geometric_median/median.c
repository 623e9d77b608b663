/* GeometricMedian.mix and _improve. */

#include "median.h"

enum { COLUMNS = 128 };

VECTORISED static void find_pull(const Step *step) {
    const ptrdiff_t d = step->all->d;
    const double *point = step->point;
    double *pull = step->pull;
    for (ptrdiff_t start = 0; start < d; start += COLUMNS) {
        const ptrdiff_t end = d - start < COLUMNS ? d : start + COLUMNS;
        for (ptrdiff_t j = start; j < end; j++) pull[j] = 0;
        for (int k = 0; k < step->apart; k++) {
            const double *row = step->rows[k], size = step->lengths[k];
            prefetch_next(row, start, COLUMNS, d);
            for (ptrdiff_t j = start; j < end; j++) pull[j] += (row[j] - point[j]) / size;
        }
    }
}

static void fill_squares(const void *vector, ptrdiff_t start, ptrdiff_t count, double *terms) {
    const double *entries = (const double *)vector + start;
    for (ptrdiff_t j = 0; j < count; j++) terms[j] = entries[j] * entries[j];
}

static Choice improve(Step *step, double *scratch, double *better) {
    const int n = step->all->n;
    const ptrdiff_t d = step->all->d;
    double nearest = INFINITY;
    step->apart = 0;
    for (int i = 0; i < n; i++) {
        step->distances[i] = distance(step->all->points[i], step->point, d);
        if (!(step->distances[i] > 0)) continue;
        step->rows[step->apart] = step->all->points[i];
        step->lengths[step->apart++] = step->distances[i];
        nearest = lesser(nearest, step->distances[i]);
    }
    find_pull(step);
    const double strength = sqrt(sum_of_terms(fill_squares, step->pull, 0, d)), excess = strength - (n - step->apart);
    if (excess <= step->plan->balance * n) return NO_BETTER;
    if (!step->apart || !isfinite(excess)) return NOT_FINITE;

    int heaviest = 0, order[MOST_VALUES];
    for (int k = 0; k < step->apart; k++) {
        step->weights[k] = nearest / step->lengths[k];
        if (step->weights[k] > step->weights[heaviest]) heaviest = k;
    }
    step->nearest = step->rows[heaviest];
    const double weight_sum = pairwise_sum(step->weights, step->apart, 1), share = excess / strength / weight_sum;
    for (ptrdiff_t j = 0; j < d; j++) step->weiszfeld[j] = step->pull[j] * share * nearest;
    if (!find_newton(step, weight_sum, scratch) || !all_finite(step->newton, d)) return NOT_FINITE;
    order_by(step->distances, n, order);
    const double size = length(step->newton, d), stride = lesser(size * nearest, step->distances[order[n / 2]]);
    for (ptrdiff_t j = 0; j < d; j++) step->newton[j] = step->newton[j] / size * stride;
    step->strength = strength;
    step->stride = stride;
    return choose_trial(step, scratch, better);
}

static int mix(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const ptrdiff_t d = shape->d;
    Stack all;
    Step step;
    stack(&all, shape, own, received);
    shrink(&all, TAKE(scratch, double, all.n * d));
    double *point = TAKE(scratch, double, d), *better = TAKE(scratch, double, d);
    step.plan = shape->plan;
    step.all = &all;
    step.pull = TAKE(scratch, double, d);
    step.weiszfeld = TAKE(scratch, double, d);
    step.newton = TAKE(scratch, double, d);
    if (!median_kernel.mix(shape, all.points[0], all.points + 1, scratch, point)) return DECLINED;
    for (int64_t taken = 0; taken < step.plan->most_steps; taken++) {
        step.point = point;
        const Choice choice = improve(&step, scratch, better);
        if (choice == NOT_FINITE) return DECLINED;
        if (choice == NO_BETTER) break;
        double *const last = point;
        point = better;
        better = last;
    }
    for (ptrdiff_t j = 0; j < d; j++) mixed[j] = point[j] * all.unit;
    within(mixed, all.values, all.n, d);
    return unless_zero_in_doubt(mixed, all.points, all.n, d);
}

static ptrdiff_t scratch_size(const Shape *shape) {
    const ptrdiff_t room = stack_room(shape, 1);
    if (room < 0 || shape->plan_size != sizeof(Plan)) return -1;
    return room + 7 * shape->d + newton_room(shape->m + 1, shape->d) + median_kernel.scratch(shape);
}

const RuleKernel geometric_median_kernel = {"geometric-median", scratch_size, mix};
