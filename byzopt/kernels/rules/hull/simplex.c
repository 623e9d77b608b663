/* rules/tverberg/simplex.py, compiled: the attempts that do not refine. */

#include "hull.h"

/* The table has axes (beta + 1) + 1 = size + axes columns. */
enum { MOST_COLUMNS = MOST_SIZE + MOST_AXES, MOST_PARTS = MOST_SIZE / 3 + 1 };

/* While rates and pivot rows stay below this, the table is finite, so the Python's products with 0 add nothing. */
static const double LARGEST_FACTOR = 1e100;

typedef struct {
    double rows[MOST_AXES][MOST_SIZE];
} Subset;

/* Each basic variable's value, point and part. An artificial one has point n and part beta + 1. */
typedef struct {
    double values[MOST_SIZE];
    int point[MOST_SIZE], part[MOST_SIZE];
} Basis;

static void whiten(const Subset *from, int axes, int n, double thinnest, int alone, Subset *to) {
    *to = *from;
    for (int j = 0; j < axes; j++) {
        double *row = to->rows[j];
        for (int turn = 0; turn < 2 * j; turn++) {
            const double *earlier = to->rows[turn % j], along = lane_dot(row, earlier, n, alone);
            for (int i = 0; i < n; i++) row[i] -= along * earlier[i];
        }
        const double width = sqrt(lane_dot(row, row, n, alone)), factor = width > thinnest ? 1 / width : 0;
        for (int i = 0; i < n; i++) row[i] *= factor;
    }
    memcpy(to->rows[0], from->rows[0], sizeof to->rows[0]);
}

/* It gives 0 where it cannot be sure of the Python's bits. */
INLINE int pivot_until_feasible(const Family *family, const Subset *subset, int axes, int parts, double shift,
                                Basis *basis) {
    const int n = axes * (parts - 1) + 1, width = axes * parts, height = n + 1;
    double table[MOST_COLUMNS * (MOST_SIZE + 1)], barred[MOST_SIZE + 1] = {0}, *values = table + width * height;
    memcpy(table, family->first_table, (width + 1) * height * sizeof(double));
    for (int i = 0; i < n; i++) {
        basis->point[i] = n;
        basis->part[i] = parts;
    }
    for (int left = 2 * n + n * n / 8; left > 0; left--) {
        int entering = 0, leaving = 0;
        double gains[MOST_PARTS * MOST_SIZE], best = -INFINITY;
        for (int part = 0; part < parts; part++)
            for (int i = 0; i < n; i++) {
                double gain = 0;
                for (int a = 0; a < axes; a++) gain += table[(part * axes + a) * height + n] * subset->rows[a][i];
                gains[part * n + i] = gain + barred[i];
            }
        for (int k = 0; k < parts * n; k++) {
            entering = gains[k] > best ? k : entering;
            best = greater(gains[k], best);
        }
        const int part = entering / n, point = entering % n;

        double rates[MOST_SIZE + 1], ratios[MOST_SIZE], row[MOST_COLUMNS], sizes = 0;
        for (int i = 0; i < height; i++) {
            double rate = 0;
            for (int a = 0; a < axes; a++) rate += table[(part * axes + a) * height + i] * subset->rows[a][point];
            rates[i] = rate;
        }
        for (int i = 0; i < n; i++) {
            values[i] = greater(values[i], 0) + shift;
            ratios[i] = rates[i] / values[i];
        }
        best = -INFINITY;
        for (int i = 0; i < n; i++) {
            leaving = ratios[i] > best ? i : leaving;
            best = greater(ratios[i], best);
        }
        for (int column = 0; column <= width; column++) row[column] = table[column * height + leaving] / rates[leaving];
        for (int column = 0; column <= width; column++) sizes += fabs(row[column]);
        for (int i = 0; i < height; i++) sizes += fabs(rates[i]);
        if (!(sizes < LARGEST_FACTOR)) return 0;
        for (int column = 0; column <= width; column++)
            for (int i = 0; i < height; i++) table[column * height + i] -= row[column] * rates[i];
        for (int column = 0; column <= width; column++) table[column * height + leaving] = row[column];
        barred[basis->point[leaving]] = 0;
        barred[point] = -INFINITY;
        basis->point[leaving] = point;
        basis->part[leaving] = part;

        /* Whether this lane is by now alone depends on the others, so both orders must agree. */
        double artificial[MOST_SIZE];
        for (int i = 0; i < n; i++) artificial[i] = basis->part[i] == parts ? values[i] : 0;
        const double feasible = family->plan->feasible, sum = lane_sum(artificial, n, 0);
        if ((sum > feasible) != (lane_sum(artificial, n, 1) > feasible)) return 0;
        if (!(sum > feasible)) break;
    }
    memcpy(basis->values, values, n * sizeof(double));
    return 1;
}

/* _phase_one, with the loops unrolled for the commonest shapes. */
VECTORISED static int phase_one(const Family *family, const Subset *subset, double shift, Basis *basis) {
    const int axes = family->axes, parts = family->beta + 1;
    if (axes == 3 && parts == 3) return pivot_until_feasible(family, subset, 3, 3, shift, basis);
    if (axes == 4 && parts == 3) return pivot_until_feasible(family, subset, 4, 3, shift, basis);
    return pivot_until_feasible(family, subset, axes, parts, shift, basis);
}

static Outcome check(const Family *family, const Subset *subset, const Basis *basis, int alone, double *pick) {
    const int axes = family->axes, n = family->size, parts = family->beta + 1;
    double basic[MOST_AXES][MOST_SIZE], centres[MOST_PARTS][MOST_AXES], nearness[MOST_PARTS] = {0};
    uint64_t used = 0;
    for (int i = 0; i < n; i++) {
        const int real = basis->part[i] < parts, point = real ? basis->point[i] : 0;
        if (real && used >> point & 1) return FAILED;
        if (real) used |= (uint64_t)1 << point;
        for (int a = 0; a < axes; a++) basic[a][i] = subset->rows[a][point];
    }
    int nearest = 0;
    for (int part = 0; part < parts; part++) {
        double weights[MOST_SIZE];
        for (int i = 0; i < n; i++) weights[i] = basis->part[i] == part ? greater(basis->values[i], 0) : 0;
        const double mass = lane_dot(weights, basic[0], n, alone);
        if (!(mass > 0.5)) return FAILED;
        for (int a = 1; a < axes; a++) centres[part][a - 1] = lane_dot(weights, basic[a], n, alone) / mass;
        nearness[part] = mass / lane_sum(weights, n, alone);
        if (nearness[part] > nearness[nearest]) nearest = part;
    }
    for (int part = 0; part < parts; part++) {
        double gap[MOST_AXES];
        for (int j = 0; j < axes - 1; j++) gap[j] = centres[part][j] - centres[nearest][j];
        if (!(sqrt(lane_dot(gap, gap, axes - 1, 0)) * nearness[part] <= family->plan->tolerance)) return FAILED;
    }
    memcpy(pick, centres[nearest], (axes - 1) * sizeof(double));
    return PASSED;
}

Outcome attempt_subset(const Family *family, const double *points, const int32_t *members, int attempt, int alone,
                       double *pick) {
    const Plan *plan = family->plan;
    const int axes = family->axes, n = family->size;
    Subset subset, whitened;
    Basis basis;
    for (int i = 0; i < n; i++) {
        /* Each attempt reverses the order of the last. */
        const double *point = points + members[attempt % 2 ? n - 1 - i : i] * axes;
        subset.rows[0][i] = greater(point[0], plan->least_simplex_mass);
        for (int a = 1; a < axes; a++) subset.rows[a][i] = point[a];
    }
    if (plan->thinnest[attempt]) whiten(&subset, axes, n, plan->thinnest[attempt], alone, &whitened);
    if (!phase_one(family, plan->thinnest[attempt] ? &whitened : &subset, plan->shift[attempt], &basis))
        return NOT_REPEATED;
    return check(family, &subset, &basis, alone, pick);
}
