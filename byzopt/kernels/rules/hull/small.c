/* rules/tverberg/small.py, compiled: the hull rule at d = 2 and beta = 1. That file explains the method. */

#include "../rules.h"

/* For 16 neighbours. */
enum { NEIGHBOURS = 16, TRIANGLES = 560, SUBSETS = 1820 };

typedef struct {
    double huge, agreed, least_mass, least_volume;
} Limits;

/* A subset's members, and the triangle opposite each. */
typedef struct {
    uint16_t member[4], face[4];
} Subset;

/* See small.compiled. */
typedef struct {
    Limits limits;
    Subset subsets[];
} Plan;

static int count_subsets(const Shape *shape) { return (int)((shape->plan_size - sizeof(Plan)) / sizeof(Subset)); }

/* A stable sort, as Python's is, since 0 and -0 are equal. */
static void sort(const double *values, int m, double *sorted) {
    for (int i = 0; i < m; i++) {
        int j = i;
        for (; j > 0 && values[i] < sorted[j - 1]; j--) sorted[j] = sorted[j - 1];
        sorted[j] = values[i];
    }
}

static double dot(const double *a, const double *b, int from) {
    double sum = a[from] * b[from];
    for (int j = from + 1; j < 4; j++) sum += a[j] * b[j];
    return sum;
}

/* radon.by_reflection, for one subset. It adds the point to `sum`. */
static void add_by_reflection(double points[3][4], double sum[2]) {
    double rest[3][4], scaled[3][4], null[4] = {0, 0, 0, 1};
    memcpy(rest, points, sizeof rest);
    for (int step = 0; step < 3; step++) {
        double *normal = rest[step];
        normal[step] += copysign(1e-80, normal[step]);
        double length = copysign(sqrt(dot(normal, normal, step)), normal[step]);
        normal[step] += length;
        for (int j = step; j < 4; j++) scaled[step][j] = normal[j] / (length * normal[step]);
        for (int row = step + 1; row < 3; row++) {
            double along = dot(rest[row], normal, step);
            for (int j = step; j < 4; j++) rest[row][j] -= along * scaled[step][j];
        }
    }
    for (int step = 2; step >= 0; step--) {
        double along = dot(null, rest[step], step);
        for (int j = step; j < 4; j++) null[j] -= along * scaled[step][j];
    }
    for (int j = 0; j < 4; j++) null[j] = fabs(null[j]);
    for (int axis = 0; axis < 2; axis++) sum[axis] += dot(points[1 + axis], null, 0) / dot(points[0], null, 0);
}

static void sum_of_picks(double entries[3][NEIGHBOURS], int m, const Subset *subsets, int count, double least,
                         double sum[2]) {
    const double *w = entries[0], *x = entries[1], *y = entries[2];
    double areas[TRIANGLES], masses[SUBSETS], weights[NEIGHBOURS] = {0}, *area = areas;
    for (int a = 0; a < m; a++)
        for (int b = a + 1; b < m; b++)
            for (int c = b + 1; c < m; c++)
                *area++ = fabs((w[a] * x[b] * y[c] - w[a] * x[c] * y[b]) + (w[b] * x[c] * y[a] - w[b] * x[a] * y[c]) +
                               (w[c] * x[a] * y[b] - w[c] * x[b] * y[a]));
    for (int k = 0; k < count; k++) {
        const Subset *s = &subsets[k];
        masses[k] = 0;
        for (int j = 0; j < 4; j++) masses[k] += w[s->member[j]] * areas[s->face[j]];
        if (masses[k] < least) {
            double points[3][4];
            for (int row = 0; row < 3; row++)
                for (int j = 0; j < 4; j++) points[row][j] = entries[row][s->member[j]];
            add_by_reflection(points, sum);
            masses[k] = INFINITY;
        }
    }
    for (int j = 0; j < 4; j++)
        for (int k = 0; k < count; k++) weights[subsets[k].member[j]] += areas[subsets[k].face[j]] / masses[k];
    for (int i = 0; i < m; i++) sum[0] += weights[i] * x[i], sum[1] += weights[i] * y[i];
}

/* It declines values that must be scaled down first. */
static int mix(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const Plan *plan = shape->plan;
    const Limits limits = plan->limits;
    const int m = shape->m, count = count_subsets(shape);
    double entries[3][NEIGHBOURS], reach[NEIGHBOURS], sorted[NEIGHBOURS] = {0}, centre[2], sum[2] = {0, 0};
    for (int axis = 0; axis < 2; axis++) {
        double *values = entries[1 + axis];
        for (int i = 0; i < m; i++) values[i] = received[i][axis];
        sort(values, m, sorted);
        centre[axis] = sorted[m / 2];
        for (int i = 0; i < m; i++) values[i] -= centre[axis];
    }
    int far = 0;
    for (int i = 0; i < m; i++) {
        reach[i] = greater(fabs(entries[1][i]), fabs(entries[2][i]));
        if (reach[i] > reach[far]) far = i;
    }
    sort(reach, m, sorted);
    double radius = sorted[m - 2], magnitude = greater(fabs(centre[0]), fabs(centre[1])), share = 1.0 / (1 + count);
    if (magnitude + radius + fabs(own[0]) + fabs(own[1]) > limits.huge) return DECLINED;
    int apart = radius > limits.agreed * magnitude;
    if (apart) {
        for (int i = 0; i < m; i++) {
            double unit = i == far ? reach[far] : radius;
            entries[0][i] = greater(radius / unit, limits.least_mass);
            entries[1][i] /= unit, entries[2][i] /= unit;
        }
        sum_of_picks(entries, m, plan->subsets, count, limits.least_volume, sum);
    }
    for (int axis = 0; axis < 2; axis++) {
        double shift = (own[axis] - centre[axis]) * share;
        if (apart) shift += sum[axis] * share * radius;
        mixed[axis] = centre[axis] + shift;
    }
    return MIXED;
}

static ptrdiff_t scratch_size(const Shape *shape) {
    const Plan *plan = shape->plan;
    const int m = shape->m;
    if (shape->d != 2 || shape->beta != 1 || m < 4 || m > NEIGHBOURS) return -1;
    if (shape->plan_size < sizeof(Plan) + sizeof(Subset) || shape->plan_size > sizeof(Plan) + SUBSETS * sizeof(Subset))
        return -1;
    for (int k = 0; k < count_subsets(shape); k++)
        for (int j = 0; j < 4; j++)
            if (plan->subsets[k].member[j] >= m || plan->subsets[k].face[j] >= m * (m - 1) * (m - 2) / 6) return -1;
    return 0;
}

const RuleKernel hull_small_kernel = {"hull-small", scratch_size, mix};
