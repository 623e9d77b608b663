/* objectives/sets.py, quadratic.py and constraints.py, compiled. Each class there lays out its plan. */

#include "objectives.h"

#include "../rules/arithmetic.h"

/* geometry.length uses math.hypot up to this dimension. geometry.direction divides by a length between these. */
enum { MOST_FOR_HYPOT = 64 };
#define SHORTEST 1e-290
#define LONGEST 1e290

VECTORISED static void divide(double *vector, ptrdiff_t d, double divisor) {
    for (ptrdiff_t j = 0; j < d; j++) vector[j] /= divisor;
}

VECTORISED static void scaled_squares(const double *vector, ptrdiff_t d, double unit, double *squares) {
    for (ptrdiff_t j = 0; j < d; j++) squares[j] = (vector[j] / unit) * (vector[j] / unit);
}

/* geometry.length, of a vector that is not zero. Negative if Python failed. */
static double objective_length(const ObjectiveCall *call, const double *vector) {
    const ptrdiff_t d = call->d;
    if (d > MOST_FOR_HYPOT) {
        const double unit = largest_magnitude(vector, d);
        if (unit == 0 || isinf(unit)) return unit;
        scaled_squares(vector, d, unit, call->scratch);
        return unit * sqrt(pairwise_sum(call->scratch, d, 1));
    }
    double largest = 0;
    ptrdiff_t nonzero = 0;
    for (ptrdiff_t j = 0; j < d; j++) {
        largest = greater(largest, fabs(vector[j]));
        nonzero += vector[j] != 0;
    }
    if (nonzero <= 1) return largest;
    PyObject *arguments = PyTuple_New(d);
    for (ptrdiff_t j = 0; arguments && j < d; j++) {
        PyObject *number = PyFloat_FromDouble(vector[j]);
        if (!number || PyTuple_SetItem(arguments, j, number)) Py_CLEAR(arguments);
    }
    PyObject *result = arguments ? PyObject_CallObject(call->hypot, arguments) : NULL;
    const double size = result ? PyFloat_AsDouble(result) : -1;
    Py_XDECREF(arguments);
    Py_XDECREF(result);
    return size;
}

/* geometry.direction, in place, where the vector is longer than `radius`. */
static int direction_beyond(const ObjectiveCall *call, double radius, double *vector) {
    if (call->d > LONGEST_PAIRWISE_SUM) return DECLINED;
    const double size = objective_length(call, vector);
    if (size < 0) return FAILED;
    if (size <= radius) return FLAT;
    if (!(size > SHORTEST && size < LONGEST)) return DECLINED;
    divide(vector, call->d, size);
    return SLOPED;
}

static int zero_fits(Plan plan, ptrdiff_t d) { return 1; }
static int zero(const ObjectiveCall *call, const double *x, double *slope) { return FLAT; }

/* The plan is: whether the penalty is the hinge, lower, upper. */
static int box_fits(Plan plan, ptrdiff_t d) { return plan.count == 1 + 2 * d; }

VECTORISED static int box(const ObjectiveCall *call, const double *x, double *slope) {
    const ptrdiff_t d = call->d;
    const double *plan = call->plan.numbers, *lower = plan + 1, *upper = lower + d;
    for (ptrdiff_t j = 0; j < d; j++) slope[j] = x[j] - lesser(greater(x[j], lower[j]), upper[j]);
    ptrdiff_t inside = 0;
    while (inside < d && slope[inside] == 0) inside++;
    if (inside == d) return FLAT;
    if (!plan[0]) return direction_beyond(call, 0, slope);
    for (ptrdiff_t j = 0; j < d; j++) slope[j] = slope[j] > 0 ? 1 : slope[j] < 0 ? -1 : 0;
    return SLOPED;
}

/* The plan is: radius, center. */
static int ball_fits(Plan plan, ptrdiff_t d) { return plan.count == 1 + d; }

static int ball(const ObjectiveCall *call, const double *x, double *slope) {
    const double radius = call->plan.numbers[0], *center = call->plan.numbers + 1;
    double square = 0;
    for (ptrdiff_t j = 0; j < call->d; j++) {
        slope[j] = x[j] - center[j];
        square += slope[j] * slope[j];
    }
    /* Well inside, the length's last bit does not matter. The margins cover rounding and underflow. */
    if (square + 1e-300 < radius * radius * (1 - 1e-6)) return FLAT;
    return direction_beyond(call, radius, slope);
}

/* A polytope's Python uses BLAS, whose rounding differs between processors. But inside the polytope, and beyond
 * just one facet, its result is zero or that facet's normal however it rounds. So this works out the same
 * comparisons with a bound on their error, and declines where one is in doubt or the result needs arithmetic.
 *
 * The plan is: whether the penalty is the hinge, then each half-space's unit normal and offset. */
static int polytope_fits(Plan plan, ptrdiff_t d) { return plan.count >= 1 && (plan.count - 1) % (d + 1) == 0; }

/* Well below geometry.HUGE, beyond which the Python scales x down. */
#define LARGEST_COORDINATE 1e100

static int polytope(const ObjectiveCall *call, const double *x, double *slope) {
    const ptrdiff_t d = call->d, count = (call->plan.count - 1) / (d + 1);
    const double *rows = call->plan.numbers + 1;
    /* A sum of d + 1 products is within (d + 1) epsilon / 2 of its terms' total size, in any order. This allows
     * for the Python's error and ours, several times over. */
    const double rounding = 8 * (d + 2) * DBL_EPSILON;
    double *violations = call->scratch, *doubts = violations + count;
    for (ptrdiff_t j = 0; j < d; j++)
        if (fabs(x[j]) > LARGEST_COORDINATE) return DECLINED;
    ptrdiff_t worst = 0, violated = 0, doubtful = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        const double *row = rows + i * (d + 1);
        double sum = -row[d], size = fabs(row[d]);
        for (ptrdiff_t j = 0; j < d; j++) {
            sum += row[j] * x[j];
            size += fabs(row[j] * x[j]);
        }
        violations[i] = sum;
        doubts[i] = rounding * size + 1e-300;
        violated += sum > doubts[i];
        doubtful += fabs(sum) <= doubts[i];
        if (sum > violations[worst]) worst = i;
    }
    if (!violated) return doubtful ? DECLINED : FLAT;
    if (call->plan.numbers[0]) {
        /* A sum of two normals is the same in either order. */
        if (doubtful || violated > 2) return DECLINED;
        memset(slope, 0, d * sizeof *slope);
        for (ptrdiff_t i = 0; i < count; i++)
            if (violations[i] > 0)
                for (ptrdiff_t j = 0; j < d; j++) slope[j] += rows[i * (d + 1) + j];
        return SLOPED;
    }
    const double *normal = rows + worst * (d + 1);
    if (violations[worst] <= doubts[worst]) return DECLINED;
    for (ptrdiff_t i = 0; i < count; i++) {
        double cosine = 0;
        for (ptrdiff_t j = 0; j < d; j++) cosine += rows[i * (d + 1) + j] * normal[j];
        const double left = violations[i] - cosine * violations[worst];
        if (i != worst && left > -(doubts[i] + doubts[worst] + rounding * violations[worst])) return DECLINED;
    }
    memcpy(slope, normal, d * sizeof *slope);
    return SLOPED;
}

/* The plan is: how a row of Q is multiplied by x, then b, then Q or its diagonal.
 *
 * The Python uses BLAS for a full Q, and `probes.product_order` finds which of these orders, if any, has its bits. */
enum { DIAGONAL, IN_ORDER, FUSED, FUSED_FROM_SECOND };

static int quadratic_fits(Plan plan, ptrdiff_t d) {
    if (plan.count <= d || !(plan.numbers[0] >= DIAGONAL && plan.numbers[0] <= FUSED_FROM_SECOND)) return 0;
    return plan.count - 1 - d == (plan.numbers[0] == DIAGONAL ? d : d <= LONGEST_PAIRWISE_SUM ? d * d : 0);
}

INLINE int quadratic_of(const double *plan, ptrdiff_t d, const double *x, double *slope) {
    const int order = (int)plan[0], first = order == FUSED_FROM_SECOND && d > 1;
    const double *b = plan + 1, *q = b + d;
    for (ptrdiff_t i = 0; order == DIAGONAL && i < d; i++) slope[i] = q[i] * x[i] + b[i];
    for (ptrdiff_t i = 0; order != DIAGONAL && i < d; i++, q += d) {
        double sum = q[first] * x[first];
        for (ptrdiff_t k = 1; k < d; k++) {
            const ptrdiff_t j = k == 1 ? !first : k;
            sum = order == IN_ORDER ? sum + q[j] * x[j] : fma(q[j], x[j], sum);
        }
        /* BLAS may give a zero either sign. */
        if (sum == 0 && is_negative_zero(b[i])) return DECLINED;
        slope[i] = sum + b[i];
    }
    return SLOPED;
}

FUSING static int quadratic(const ObjectiveCall *call, const double *x, double *slope) {
    return call->d == 2 ? quadratic_of(call->plan.numbers, 2, x, slope) : quadratic_of(call->plan.numbers, call->d, x, slope);
}

/* A constraint has the plan of its shape. */
static int project_on_box(const ObjectiveCall *call, const double *x, double *nearest) {
    const double *lower = call->plan.numbers + 1, *upper = lower + call->d;
    for (ptrdiff_t j = 0; j < call->d; j++) {
        nearest[j] = lesser(greater(x[j], lower[j]), upper[j]);
        if (nearest[j] == 0 && (is_negative_zero(lower[j]) || is_negative_zero(upper[j]))) return DECLINED;
    }
    return SLOPED;
}

static int project_on_ball(const ObjectiveCall *call, const double *x, double *nearest) {
    const double radius = call->plan.numbers[0], *center = call->plan.numbers + 1;
    const int outcome = ball(call, x, nearest);
    if (outcome == FAILED || outcome == DECLINED) return outcome;
    for (ptrdiff_t j = 0; j < call->d; j++) nearest[j] = outcome == FLAT ? x[j] : center[j] + radius * nearest[j];
    return SLOPED;
}

/* Only a point that is surely inside is settled here. */
static int project_on_polytope(const ObjectiveCall *call, const double *x, double *nearest) {
    if (polytope(call, x, nearest) != FLAT) return DECLINED;
    memcpy(nearest, x, call->d * sizeof *x);
    return SLOPED;
}

const ObjectiveKernel *find_objective(const char *name) {
    static const ObjectiveKernel table[] = {
        {"zero", zero_fits, zero},
        {"box", box_fits, box},
        {"ball", ball_fits, ball},
        {"polytope", polytope_fits, polytope},
        {"quadratic", quadratic_fits, quadratic},
        {"project on box", box_fits, project_on_box},
        {"project on ball", ball_fits, project_on_ball},
        {"project on polytope", polytope_fits, project_on_polytope},
    };
    for (size_t i = 0; i < sizeof table / sizeof *table; i++)
        if (!strcmp(table[i].name, name)) return &table[i];
    return NULL;
}
