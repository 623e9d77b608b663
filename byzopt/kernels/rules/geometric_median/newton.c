/* _newton. Its sums are einsum's, whose order is NumPy's own affair and differs between builds. So the Python
 * compares this kernel with itself before it is used. */

#include "median.h"

/* The integers are 32 or 64 bits wide. With the low half first, 64 bits serve for both. */
typedef void Dgesv(const int64_t *n, const int64_t *columns, double *matrix, const int64_t *matrix_stride,
                   int64_t *pivots, double *side, const int64_t *side_stride, int64_t *status);

/* Solve in place, for a matrix stored by columns. */
static int solve(const Plan *plan, int64_t size, double *matrix, double *side) {
    int64_t one = 1, pivots[MOST_VALUES], status = 0;
    ((Dgesv *)(uintptr_t)plan->dgesv)(&size, &one, matrix, &size, pivots, side, &size, &status);
    return !status;
}

INLINE double add_product(double sum, double a, double b, int fused) { return fused ? fma(a, b, sum) : sum + a * b; }

/* In as many unknowns as there are coordinates. */
static int solve_for_coordinates(const Step *step, double total, double *hessian) {
    const int d = (int)step->all->d, fused = (int)step->plan->fused;
    double unit[MOST_VALUES];
    for (int i = 0; i < d * d; i++) hessian[i] = 0;
    for (int k = 0; k < step->apart; k++) {
        for (int j = 0; j < d; j++) unit[j] = (step->rows[k][j] - step->point[j]) / step->lengths[k];
        for (int j = 0; j < d; j++)
            for (int i = 0; i < d; i++)
                hessian[j * d + i] = add_product(hessian[j * d + i], unit[i] * step->weights[k], unit[j], fused);
    }
    for (int j = 0; j < d; j++)
        for (int i = 0; i < d; i++) hessian[j * d + i] = (i == j ? total : 0) - hessian[j * d + i];
    memcpy(step->newton, step->pull, d * sizeof(double));
    return solve(step->plan, d, hessian, step->newton);
}

/* einsum's dot product has one sum for the even columns and one for the odd. It takes the pairs of each whole
 * GROUP of columns from the last to the first, and any that are left over in order. Here COLUMNS columns at a time
 * are laid out in that order, a pair of each value after another, and TILE by TILE products are advanced together. */
enum { GROUP = 8, TILE = 4, COLUMNS = 64 };

static int padded(int count) { return (count + TILE - 1) / TILE * TILE; }

/* `stride` is the length of a row of `units` and of `sums`: two doubles for each value. */
INLINE void advance_tile(const double *units, int pairs, int stride, int first, int second, double *sums) {
    Quad left[TILE], right[TILE];
    for (int i = 0; i < TILE; i++) {
        left[i] = *(Quad *)(sums + (first + i) * stride + 2 * second);
        right[i] = *(Quad *)(sums + (first + i) * stride + 2 * second + 4);
    }
    for (int pair = 0; pair < pairs; pair++, units += stride)
        for (int i = 0; i < TILE; i++) {
            const double *unit = units + 2 * (first + i);
            const Quad twice = {unit[0], unit[1], unit[0], unit[1]};
            ADD_PRODUCT(left[i], twice, *(const Quad *)(units + 2 * second));
            ADD_PRODUCT(right[i], twice, *(const Quad *)(units + 2 * second + 4));
        }
    for (int i = 0; i < TILE; i++) {
        *(Quad *)(sums + (first + i) * stride + 2 * second) = left[i];
        *(Quad *)(sums + (first + i) * stride + 2 * second + 4) = right[i];
    }
}

static void advance_tile_fused(const double *units, int pairs, int stride, int first, int second, double *sums) {
    for (int pair = 0; pair < pairs; pair++, units += stride)
        for (int i = first; i < first + TILE; i++)
            for (int j = 2 * second; j < 2 * (second + TILE); j++)
                sums[i * stride + j] = fma(units[2 * i + j % 2], units[j], sums[i * stride + j]);
}

/* The lower triangle of the products, each as its even and its odd sum. */
VECTORISED static void multiply_units(const Step *step, int stride, double *units, double *sums) {
    const ptrdiff_t d = step->all->d;
    memset(sums, 0, stride / 2 * stride * sizeof(double));
    for (ptrdiff_t start = 0; start < d; start += COLUMNS) {
        const int columns = d - start < COLUMNS ? (int)(d - start) : COLUMNS, grouped = columns / GROUP * GROUP;
        const int pairs = (columns + 1) / 2;
        if (!start || columns < COLUMNS) memset(units, 0, pairs * stride * sizeof(double));
        for (int k = 0; k < step->apart; k++) {
            double unit[COLUMNS];
            const double *row = step->rows[k] + start, *point = step->point + start, size = step->lengths[k];
            prefetch_next(step->rows[k], start, COLUMNS, d);
            for (int j = 0; j < columns; j++) unit[j] = (row[j] - point[j]) / size;
            for (int group = 0; group < grouped; group += GROUP)
                for (int j = 0; j < GROUP; j += 2)
                    pair_store(units + (group + GROUP - 2 - j) / 2 * stride + 2 * k, pair_load(unit + group + j));
            for (int j = grouped; j < columns; j++) units[j / 2 * stride + 2 * k + j % 2] = unit[j];
        }
        for (int first = 0; first < step->apart; first += TILE)
            for (int second = 0; second <= first; second += TILE)
                if (step->plan->fused)
                    advance_tile_fused(units, pairs, stride, first, second, sums);
                else
                    advance_tile(units, pairs, stride, first, second, sums);
    }
}

VECTORISED static void combine_units(const Step *step, const double *factors) {
    const ptrdiff_t d = step->all->d;
    const double *point = step->point;
    double *sum = step->newton;
    for (ptrdiff_t start = 0; start < d; start += 2 * COLUMNS) {
        const ptrdiff_t end = d - start < 2 * COLUMNS ? d : start + 2 * COLUMNS;
        for (ptrdiff_t j = start; j < end; j++) sum[j] = 0;
        for (int k = 0; k < step->apart; k++) {
            const double *row = step->rows[k], size = step->lengths[k], factor = factors[k];
            prefetch_next(row, start, 2 * COLUMNS, d);
            if (step->plan->fused)
                for (ptrdiff_t j = start; j < end; j++) sum[j] = fma(factor, (row[j] - point[j]) / size, sum[j]);
            else
                for (ptrdiff_t j = start; j < end; j++) sum[j] += factor * ((row[j] - point[j]) / size);
        }
    }
}

/* In as many unknowns as there are values apart from the point. */
static int solve_for_values(const Step *step, double total, double *scratch) {
    const int count = step->apart, width = padded(count);
    double *system = TAKE(scratch, double, count * count), *sums = TAKE(scratch, double, 2 * width * width);
    double factors[MOST_VALUES];
    /* Quads that do not straddle the cache's lines load faster. */
    multiply_units(step, 2 * width, scratch + (0 - (uintptr_t)scratch) % 64 / sizeof(double), sums);
    for (int i = 0; i < count; i++) {
        factors[i] = 1;
        for (int j = 0; j < count; j++) {
            const int place = 2 * (i > j ? i * width + j : j * width + i);
            system[j * count + i] = (i == j ? total : 0) - step->weights[i] * (sums[place] + sums[place + 1]);
        }
    }
    if (!solve(step->plan, count, system, factors)) return 0;
    combine_units(step, factors);
    return 1;
}

ptrdiff_t newton_room(int n, ptrdiff_t d) {
    const int width = padded(d < n ? (int)d : n);
    return 3 * width * width + COLUMNS * width + 8;
}

int find_newton(const Step *step, double weight_sum, double *scratch) {
    const double total = weight_sum * step->plan->regularity;
    return step->all->d <= step->apart ? solve_for_coordinates(step, total, scratch) : solve_for_values(step, total, scratch);
}
