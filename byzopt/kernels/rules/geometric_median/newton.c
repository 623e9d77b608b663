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

/* einsum's dot product has one sum for the even columns and one for the odd. It takes each whole GROUP of
 * columns from the last to the first, and any that are left over in order. Here COLUMNS columns at a time are
 * laid out in that order, and TILE by GROUP products are advanced together in registers. */
enum { GROUP = 8, TILE = 4, COLUMNS = 128 };

static int padded(int count) { return (count + GROUP - 1) / GROUP * GROUP; }

INLINE void advance_tile(const double *units, int columns, int width, int first, int second, double *sums) {
    Quad left[TILE], right[TILE];
    for (int i = 0; i < TILE; i++) {
        left[i] = *(Quad *)(sums + (first + i) * width + second);
        right[i] = *(Quad *)(sums + (first + i) * width + second + 4);
    }
    for (int column = 0; column < columns; column++, units += 2 * width)
        for (int i = 0; i < TILE; i++) {
            ADD_SCALED(left[i], units[first + i], *(const Quad *)(units + second));
            ADD_SCALED(right[i], units[first + i], *(const Quad *)(units + second + 4));
        }
    for (int i = 0; i < TILE; i++) {
        *(Quad *)(sums + (first + i) * width + second) = left[i];
        *(Quad *)(sums + (first + i) * width + second + 4) = right[i];
    }
}

static void advance_tile_fused(const double *units, int columns, int width, int first, int second, double *sums) {
    for (int column = 0; column < columns; column++, units += 2 * width)
        for (int i = first; i < first + TILE; i++)
            for (int j = second; j < second + GROUP; j++) sums[i * width + j] = fma(units[i], units[j], sums[i * width + j]);
}

/* The lower triangles of the even and of the odd sums, each `width` square. */
VECTORISED static void multiply_units(const Step *step, int width, double *units, double *sums) {
    const ptrdiff_t d = step->all->d;
    memset(units, 0, COLUMNS * width * sizeof(double));
    memset(sums, 0, 2 * width * width * sizeof(double));
    for (ptrdiff_t start = 0; start < d; start += COLUMNS) {
        const int columns = d - start < COLUMNS ? (int)(d - start) : COLUMNS, grouped = columns / GROUP * GROUP;
        for (int k = 0; k < step->apart; k++) {
            double unit[COLUMNS];
            const double *row = step->rows[k] + start, *point = step->point + start, size = step->lengths[k];
            for (int j = 0; j < columns; j++) unit[j] = (row[j] - point[j]) / size;
            for (int group = 0; group < grouped; group += GROUP)
                for (int j = 0; j < GROUP; j++) units[(group + (j ^ (GROUP - 2))) * width + k] = unit[group + j];
            for (int j = grouped; j < columns; j++) units[j * width + k] = unit[j];
        }
        for (int odd = 0; odd < 2; odd++)
            for (int first = 0; first < step->apart; first += TILE)
                for (int second = 0; second <= first; second += GROUP) {
                    const int count = (columns + 1 - odd) / 2;
                    double *half = sums + odd * width * width;
                    if (step->plan->fused)
                        advance_tile_fused(units + odd * width, count, width, first, second, half);
                    else
                        advance_tile(units + odd * width, count, width, first, second, half);
                }
    }
}

VECTORISED static void combine_units(const Step *step, const double *factors) {
    const ptrdiff_t d = step->all->d;
    const double *point = step->point;
    double *sum = step->newton;
    for (ptrdiff_t start = 0; start < d; start += 4 * COLUMNS) {
        const ptrdiff_t end = d - start < 4 * COLUMNS ? d : start + 4 * COLUMNS;
        for (ptrdiff_t j = start; j < end; j++) sum[j] = 0;
        for (int k = 0; k < step->apart; k++) {
            const double *row = step->rows[k], size = step->lengths[k], factor = factors[k];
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
    multiply_units(step, width, scratch, sums);
    for (int i = 0; i < count; i++) {
        factors[i] = 1;
        for (int j = 0; j < count; j++) {
            const int place = i > j ? i * width + j : j * width + i;
            system[j * count + i] = (i == j ? total : 0) - step->weights[i] * (sums[place] + sums[width * width + place]);
        }
    }
    if (!solve(step->plan, count, system, factors)) return 0;
    combine_units(step, factors);
    return 1;
}

ptrdiff_t newton_room(int n, ptrdiff_t d) {
    const int width = padded(d < n ? (int)d : n);
    return 3 * width * width + COLUMNS * width;
}

int find_newton(const Step *step, double weight_sum, double *scratch) {
    const double total = weight_sum * step->plan->regularity;
    return step->all->d <= step->apart ? solve_for_coordinates(step, total, scratch) : solve_for_values(step, total, scratch);
}
