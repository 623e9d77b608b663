/* rules/krum.py, compiled. Wide states are left to its bounds, which need far less arithmetic. */

#include "arithmetic.h"

static int is_lexicographically_less(const double *a, const double *b, ptrdiff_t d) {
    for (ptrdiff_t j = 0; j < d; j++)
        if (a[j] != b[j]) return a[j] < b[j];
    return 0;
}

static int comes_first(double score, const double *value, double other_score, const double *other, ptrdiff_t d) {
    return score < other_score || (score == other_score && is_lexicographically_less(value, other, d));
}

/* _ranked. */
static void rank(Stack *all, int beta, double *scratch, const double **ranked) {
    const int n = all->n, count = n - beta - 1;
    const ptrdiff_t d = all->d;
    shrink(all, TAKE(scratch, double, n * d));
    double *distances = TAKE(scratch, double, n * n), *gaps = scratch, scores[MOST_VALUES];
    distance_matrix(all, distances);
    for (int i = 0; i < n; i++) {
        int nearest[MOST_VALUES], place = i;
        order_by(distances + i * n, n, nearest);
        for (int k = 0; k < count; k++)
            for (ptrdiff_t j = 0; j < d; j++) gaps[k * d + j] = all->points[nearest[k]][j] - all->points[i][j];
        const double score = length(gaps, count * d);
        for (; place > 0 && comes_first(score, all->values[i], scores[place - 1], ranked[place - 1], d); place--) {
            scores[place] = scores[place - 1];
            ranked[place] = ranked[place - 1];
        }
        scores[place] = score;
        ranked[place] = all->values[i];
    }
}

static int krum(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    Stack all;
    const double *ranked[MOST_VALUES];
    stack(&all, shape, own, received);
    rank(&all, shape->beta, scratch, ranked);
    memcpy(mixed, ranked[0], shape->d * sizeof(double));
    return MIXED;
}

/* The plan is how many values to average. */
static int multi_krum(const Shape *shape, const double *own, const double *const *received, double *scratch,
                      double *mixed) {
    const int keep = *(const int32_t *)shape->plan;
    Stack all;
    const double *ranked[MOST_VALUES];
    stack(&all, shape, own, received);
    rank(&all, shape->beta, scratch, ranked);
    average_rows(ranked, keep, shape->d, mixed);
    return unless_zero_in_doubt(mixed, ranked, keep, shape->d);
}

/* The place in `left` of Krum's choice among those rows. */
static int choose(const Stack *all, const double *distances, const int *left, int count, int beta) {
    const int terms = count - beta - 1 > 2 ? count - beta - 1 : count < 2 ? count : 2;
    int best = 0;
    double least = 0;
    for (int place = 0; place < count; place++) {
        double row[MOST_VALUES], nearest[MOST_VALUES];
        int order[MOST_VALUES];
        for (int k = 0; k < count; k++) row[k] = distances[left[place] * all->n + left[k]];
        order_by(row, count, order);
        for (int k = 0; k < terms; k++) nearest[k] = row[order[k]];
        const double score = length(nearest, terms);
        if (!place || comes_first(score, all->values[left[place]], least, all->values[left[best]], all->d)) {
            best = place;
            least = score;
        }
    }
    return best;
}

static int bulyan(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    Stack all;
    stack(&all, shape, own, received);
    const int n = all.n, beta = shape->beta;
    shrink(&all, TAKE(scratch, double, n * shape->d));
    double *distances = TAKE(scratch, double, n * n);
    distance_matrix(&all, distances);
    int left[MOST_VALUES];
    const double *chosen[MOST_VALUES];
    for (int i = 0; i < n; i++) left[i] = i;
    for (int count = n; count > 2 * beta; count--) {
        const int place = choose(&all, distances, left, count, beta);
        chosen[n - count] = all.values[left[place]];
        memmove(left + place, left + place + 1, (count - place - 1) * sizeof *left);
    }
    /* The mean of the n - 4 beta around the median of these n - 2 beta. */
    const Shape rest = {n - 2 * beta - 1, shape->d, 2 * beta, NULL, 0};
    return meamed_kernel.mix(&rest, chosen[0], chosen + 1, scratch, mixed);
}

static ptrdiff_t krum_scratch(const Shape *shape) {
    const ptrdiff_t room = stack_room(shape, 2 * shape->beta + 2), n = shape->m + 1;
    return room < 0 ? -1 : 2 * room + n * n;
}

static ptrdiff_t multi_krum_scratch(const Shape *shape) {
    const int32_t *keep = shape->plan;
    return shape->plan_size == sizeof *keep && *keep >= 1 && *keep <= shape->m + 1 ? krum_scratch(shape) : -1;
}

/* The ranks here take n^4 comparisons in all, so that NumPy's sorting wins with more values than this. */
enum { MOST_FOR_BULYAN = 40 };

static ptrdiff_t bulyan_scratch(const Shape *shape) {
    const ptrdiff_t room = stack_room(shape, 4 * shape->beta + 2), n = shape->m + 1;
    return room < 0 || n > MOST_FOR_BULYAN ? -1 : room + n * n + column_room(shape);
}

const RuleKernel krum_kernel = {"krum", krum_scratch, krum};
const RuleKernel multi_krum_kernel = {"multi-krum", multi_krum_scratch, multi_krum};
const RuleKernel bulyan_kernel = {"bulyan", bulyan_scratch, bulyan};
