/* The end of _improve: the trial that lowers the summed distance most.
 *
 * Working out one trial's change as the Python does takes three passes over all the values. On wide states, one
 * pass of dot products first bounds the changes, and only those that might be the least are worked out. */

#include "median.h"

enum { COLUMNS = 256, WIDE_STATE = 64 };
/* The trials after these take at most a sixteenth of Newton's step, and seldom win. */
enum { LONG_TRIALS = 4 };

static double damping_of(int trial) { return trial < 2 ? 1 : 1.0 / (1 << 2 * (trial - 2)); }

/* Coordinates `start` to `start + count` of a trial. */
INLINE void place_trial(const Step *step, int trial, ptrdiff_t start, ptrdiff_t count, double *place) {
    if (!trial) {
        for (ptrdiff_t j = 0; j < count; j++) place[j] = step->nearest[start + j];
        return;
    }
    const double *move = (trial == 1 ? step->weiszfeld : step->newton) + start, *point = step->point + start;
    const double damping = damping_of(trial);
    for (ptrdiff_t j = 0; j < count; j++) place[j] = point[j] + damping * move[j];
}

typedef struct {
    const Step *step;
    const double *move;
    double spans[MOST_VALUES];
} Terms;

VECTORISED static void fill_terms(const void *context, ptrdiff_t start, ptrdiff_t count, double *terms) {
    const Terms *of = context;
    const ptrdiff_t d = of->step->all->d;
    for (ptrdiff_t i = start / d, first = start % d; count; i++, first = 0) {
        const ptrdiff_t run = d - first < count ? d - first : count;
        const double *row = of->step->all->points[i] + first, *point = of->step->point + first;
        const double *move = of->move + first, span = of->spans[i];
        for (ptrdiff_t j = 0; j < run; j++) terms[j] = move[j] * ((move[j] - 2 * (row[j] - point[j])) / span);
        terms += run;
        count -= run;
    }
}

INLINE double change_of(const Step *step, int trial, ptrdiff_t d, double *scratch) {
    const int n = step->all->n;
    double *move = scratch, *rest = scratch + d;
    Terms terms;
    terms.step = step;
    terms.move = move;
    place_trial(step, trial, 0, d, move);
    for (ptrdiff_t j = 0; j < d; j++) move[j] -= step->point[j];
    /* Near the end, most trials round to the point itself. */
    if (largest_magnitude(move, d) == 0) return 0;
    for (int i = 0; i < n; i++) {
        const double *row = step->all->points[i];
        for (ptrdiff_t j = 0; j < d; j++) rest[j] = row[j] - step->point[j] - move[j];
        terms.spans[i] = length(rest, d) + step->distances[i];
    }
    if (d != 2) return sum_of_terms(fill_terms, &terms, 0, n * d);
    double plane[2 * MOST_VALUES];
    for (int i = 0; i < n; i++)
        for (int j = 0; j < 2; j++)
            plane[2 * i + j] = move[j] * ((move[j] - 2 * (step->all->points[i][j] - step->point[j])) / terms.spans[i]);
    return pairwise_sum(plane, 2 * n, 1);
}

/* Add the products of `vector` with each move to `totals`. `count` is a multiple of 4. */
INLINE void multiply_all(const double (*moves)[COLUMNS], int trials, const double *vector, int count, double *totals) {
    Quad sums[TRIALS] = {0};
    for (int j = 0; j < count; j += 4)
        for (int trial = 0; trial < trials; trial++)
            ADD_PRODUCT(sums[trial], *(const Quad *)(moves[trial] + j), *(const Quad *)(vector + j));
    for (int trial = 0; trial < trials; trial++) {
        double lanes[4];
        *(Quad *)lanes = sums[trial];
        totals[trial] += (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
    }
}

/* Add each trial's move times itself to `squares`, and times each value's scaled gap to `products`. */
VECTORISED static void multiply_moves(const Step *step, int trials, const double *scales, double *squares,
                                      double (*products)[TRIALS]) {
    const ptrdiff_t d = step->all->d;
    _Alignas(32) double moves[TRIALS][COLUMNS], gap[COLUMNS];
    for (ptrdiff_t start = 0; start < d; start += COLUMNS) {
        const int count = d - start < COLUMNS ? (int)(d - start) : COLUMNS, whole = (count + 3) / 4 * 4;
        const double *point = step->point + start;
        for (int trial = 0; trial < trials; trial++) {
            place_trial(step, trial, start, count, moves[trial]);
            for (int j = 0; j < count; j++) moves[trial][j] -= point[j];
            for (int j = count; j < whole; j++) moves[trial][j] = gap[j] = 0;
            for (int j = 0; j < count; j++) gap[j] = moves[trial][j] * moves[trial][j];
            squares[trial] += pairwise_sum(gap, count, 1);
        }
        for (int i = 0; i < step->all->n; i++) {
            const double *row = step->all->points[i] + start, scale = scales[i];
            prefetch_next(step->all->points[i], start, COLUMNS, d);
            for (int j = 0; j < count; j++) gap[j] = (row[j] - point[j]) * scale;
            if (trials == LONG_TRIALS)
                multiply_all((const double (*)[COLUMNS])moves, LONG_TRIALS, gap, whole, products[i]);
            else
                multiply_all((const double (*)[COLUMNS])moves, TRIALS, gap, whole, products[i]);
        }
    }
}

/* Between these, nothing in the bounds overflows, and underflow is far below their slack. */
static const double SMALLEST = 1e-100, LARGEST = 1e100;

/* A sum is off by at most one rounding of its terms' sizes for each addition that a term passes through. Here those
 * are one for each block of columns and 70 within it. 1,000 more cover the Python's pairwise sums and lengths, a
 * sum over the values, and every other operation. */
static double rounding_of(const Step *step) { return 0x1p-53 * (step->all->d / COLUMNS + 1071); }

/* Lower bounds on what change_of gives for the first `trials`. The result is an upper bound on the least, or 0. */
static double bound_changes(const Step *step, int trials, double *low) {
    const int n = step->all->n;
    double squares[TRIALS] = {0}, products[MOST_VALUES][TRIALS], scales[MOST_VALUES];
    memset(products, 0, n * sizeof *products);
    /* A far value's term is worked out in a unit of about its distance. */
    for (int i = 0; i < n; i++) scales[i] = step->distances[i] < LARGEST ? 1 : ldexp(1, -ilogb(step->distances[i]));
    multiply_moves(step, trials, scales, squares, products);
    const double rounding = rounding_of(step);
    double ceiling = 0;
    for (int trial = 0; trial < trials; trial++) {
        const double size = sqrt(squares[trial]);
        const int moderate = size > SMALLEST && size < LARGEST;
        double high = 0;
        low[trial] = 0;
        for (int i = 0; i < n; i++) {
            /* The change is the sum of (s s - 2 s g) / (|g - s| + |g|), for the move s and each gap g. */
            const double gap = step->distances[i] * scales[i], move = size * scales[i];
            const double above = squares[trial] * scales[i] - 2 * products[i][trial];
            const double slack = rounding * size * (move + 2 * gap), rest = gap * gap + above * scales[i];
            const double rest_slack = rounding * (move + gap) * (move + gap);
            const double least = sqrt(greater(rest - rest_slack, 0)) + gap, most = sqrt(rest + rest_slack) + gap;
            low[trial] += (above - slack) / (above - slack < 0 ? least : most);
            high += (above + slack) / (above + slack < 0 ? most : least);
        }
        if (moderate && low[trial] <= high)
            ceiling = lesser(ceiling, high);
        else
            low[trial] = -INFINITY;
    }
    return ceiling;
}

/* The same for all trials. The summed distance is convex, so a move lowers it by at most its length times that of
 * the pull. Rounding to a trial at most doubles a move. That usually rules out the short ones, with no products. */
static double bound_all_changes(const Step *step, double *low) {
    const double ceiling = bound_changes(step, LONG_TRIALS, low);
    const double slope = step->strength + 8 * step->all->n * rounding_of(step);
    for (int trial = LONG_TRIALS; trial < TRIALS; trial++)
        low[trial] = -2.01 * damping_of(trial) * step->stride * slope;
    return step->stride > SMALLEST && low[LONG_TRIALS] > ceiling ? ceiling : bound_changes(step, TRIALS, low);
}

Choice choose_trial(const Step *step, double *scratch, double *better) {
    const ptrdiff_t d = step->all->d;
    /* Every damped move is finite if the first is. */
    for (int trial = 1; trial <= 2; trial++) {
        place_trial(step, trial, 0, d, scratch);
        if (!all_finite(scratch, d)) return NOT_FINITE;
    }
    int possible[TRIALS], count = 0, best = -1;
    double low[TRIALS] = {0}, least = 0;
    const double ceiling = d < WIDE_STATE ? 0 : bound_all_changes(step, low);
    for (int trial = 0; trial < TRIALS; trial++)
        if (low[trial] <= ceiling) possible[count++] = trial;
    if (count == 1 && ceiling < 0) best = possible[--count];
    for (int k = 0; k < count; k++) {
        const double change = d == 2 ? change_of(step, possible[k], 2, scratch) : change_of(step, possible[k], d, scratch);
        if (change < least) {
            least = change;
            best = possible[k];
        }
    }
    if (best < 0) return NO_BETTER;
    place_trial(step, best, 0, d, better);
    return BETTER;
}
