/* rules/centerpoint.py, compiled. The plan is the weight.
 *
 * Both find the exact answer and round it once, so the steps need not be the same. Here each corner is made
 * from the two lines that meet in it, which keeps its numbers short with no common divisor to find. */

#include "../arithmetic.h"
#include "integers.h"

/* A polygon with more corners is left to the Python. */
enum { MOST_CORNERS = 64 };

/* The point (x / w, y / w) with w > 0, or the half-plane of the points whose product with it is at least 0. */
typedef struct {
    Integer x, y, w;
} Triple;

typedef struct {
    Triple point;
    /* The line from the corner before. */
    Triple edge;
} Corner;

typedef struct {
    int count;
    Corner corners[MOST_CORNERS + 1];
} Polygon;

static Integer determinant(Arena *arena, Integer a, Integer b, Integer c, Integer d) {
    return integer_difference(arena, integer_product(arena, a, b), integer_product(arena, c, d));
}

/* The line through two points, or the point on two lines. */
static Triple cross(Arena *arena, const Triple *p, const Triple *q) {
    const Integer x = determinant(arena, p->y, q->w, p->w, q->y), y = determinant(arena, p->w, q->x, p->x, q->w);
    return (Triple){x, y, determinant(arena, p->x, q->y, p->y, q->x)};
}

static Triple negated(Triple a) { return (Triple){integer_negated(a.x), integer_negated(a.y), integer_negated(a.w)}; }

static int side_of(Arena *arena, const Triple *line, const Triple *point) {
    return sign_of_dot(arena, (Integer[]){line->x, line->y, line->w}, (Integer[]){point->x, point->y, point->w});
}

static Triple meeting(Arena *arena, const Triple *edge, const Triple *line) {
    const Triple point = cross(arena, edge, line);
    return point.w.sign < 0 ? negated(point) : point;
}

/* _cut. */
static void cut(Arena *arena, Polygon *polygon, const Triple *line) {
    const int count = polygon->count;
    int sides[MOST_CORNERS + 1], outside = 0, kept = 0;
    for (int i = 0; i < count; i++) {
        sides[i] = side_of(arena, line, &polygon->corners[i].point);
        outside += sides[i] < 0;
    }
    if (count >= MOST_CORNERS) arena->full = 1;
    if (!outside || arena->full) return;
    Corner corners[MOST_CORNERS + 1];
    for (int i = 0; i < count; i++) {
        const Corner *corner = &polygon->corners[i];
        const int last = sides[(i + count - 1) % count];
        if (last > 0 && sides[i] < 0) corners[kept++] = (Corner){meeting(arena, &corner->edge, line), corner->edge};
        /* A segment is crossed twice, at one point. */
        if (last < 0 && sides[i] > 0 && count > 2) corners[kept++] = (Corner){meeting(arena, &corner->edge, line), *line};
        if (sides[i] >= 0) corners[kept++] = (Corner){corner->point, last < 0 && !sides[i] ? *line : corner->edge};
    }
    memcpy(polygon->corners, corners, kept * sizeof(Corner));
    polygon->count = kept;
}

/* The box that is left when depth - 1 values are trimmed from each side. It may be a segment or one point. */
static void start_from_box(const Stack *all, const Triple *points, int depth, Polygon *box) {
    int low[2], high[2], flat[2];
    for (int axis = 0; axis < 2; axis++) {
        double keys[MOST_VALUES];
        int order[MOST_VALUES];
        for (int i = 0; i < all->n; i++) keys[i] = all->values[i][axis];
        order_by(keys, all->n, order);
        low[axis] = order[depth - 1];
        high[axis] = order[all->n - depth];
        flat[axis] = keys[low[axis]] == keys[high[axis]];
    }
    const Integer left = points[low[0]].x, right = points[high[0]].x, bottom = points[low[1]].y, top = points[high[1]].y;
    const Integer one = points[0].w, zero = {NULL, 0, 0};
    Corner *corners = box->corners;
    corners[0] = (Corner){{left, bottom, one}, {one, zero, integer_negated(left)}};
    corners[1] = (Corner){{right, bottom, one}, {zero, one, integer_negated(bottom)}};
    corners[2] = (Corner){{right, top, one}, {one, zero, integer_negated(right)}};
    corners[3] = (Corner){{left, top, one}, {zero, one, integer_negated(top)}};
    box->count = flat[0] && flat[1] ? 1 : flat[0] || flat[1] ? 2 : 4;
    if (flat[0])
        corners[1] = corners[2];
    else if (flat[1])
        corners[0] = corners[3];
}

/* Twice what rounding can add to a determinant of differences, as a share of its terms, and above any underflow. */
static const double ROUNDING = 0x1p-50, TINY = 1e-300;

/* The side of the line from value p to value q that value r is on. Floating point decides the clear cases. */
static int orientation(Arena *arena, const Stack *all, const Triple *points, int p, int q, int r) {
    if (r == p || r == q) return 0;
    const double *a = all->values[p], *b = all->values[q], *c = all->values[r];
    const double first = (b[0] - a[0]) * (c[1] - a[1]), second = (b[1] - a[1]) * (c[0] - a[0]);
    if (fabs(first - second) > ROUNDING * (fabs(first) + fabs(second)) + TINY) return first > second ? 1 : -1;
    uint32_t *const mark = arena->next;
    const Triple line = cross(arena, &points[p], &points[q]);
    const int sign = side_of(arena, &line, &points[r]);
    arena->next = mark;
    return sign;
}

/* _deep_region. */
static void find_region(Arena *arena, const Stack *all, const Triple *points, Polygon *region) {
    const int n = all->n, depth = (n + 2) / 3;
    start_from_box(all, points, depth, region);
    int repeated[MOST_VALUES];
    for (int p = 0; p < n; p++) {
        repeated[p] = 0;
        for (int q = 0; q < p; q++)
            repeated[p] |= all->values[p][0] == all->values[q][0] && all->values[p][1] == all->values[q][1];
    }
    /* The region is never empty, so one point is the answer. */
    for (int p = 0; p < n; p++)
        for (int q = p + 1; q < n && region->count > 1; q++) {
            if (repeated[p] || repeated[q]) continue;
            int counts[3] = {0, 0, 0};
            for (int r = 0; r < n; r++) counts[1 + orientation(arena, all, points, p, q, r)]++;
            for (int side = 0; side < 3; side += 2)
                if (counts[side] < depth && depth <= counts[side] + counts[1]) {
                    const Triple line = cross(arena, &points[side ? q : p], &points[side ? p : q]);
                    cut(arena, region, &line);
                }
        }
}

/* value = whole 2^exponent, with a whole that is odd or 0. */
static int64_t split(double value, int *exponent) {
    int64_t whole = (int64_t)(frexp(value, exponent) * 0x1p53);
    for (*exponent -= 53; whole && whole % 2 == 0; ++*exponent) whole /= 2;
    return whole;
}

/* The values as whole multiples of 2^result. */
static int to_whole_numbers(Arena *arena, const Stack *all, Triple *points) {
    int64_t wholes[2 * MOST_VALUES];
    int exponents[2 * MOST_VALUES], least = DBL_MAX_EXP;
    for (int k = 0; k < 2 * all->n; k++) {
        wholes[k] = split(all->values[k / 2][k % 2], &exponents[k]);
        if (wholes[k] && exponents[k] < least) least = exponents[k];
    }
    const Integer one = integer_of(arena, 1);
    for (int k = 0; k < 2 * all->n; k++) {
        const Integer whole = integer_shifted(arena, integer_of(arena, wholes[k]), wholes[k] ? exponents[k] - least : 0);
        *(k % 2 ? &points[k / 2].y : &points[k / 2].x) = whole;
        points[k / 2].w = one;
    }
    return least;
}

/* Digits for the work on ordinary values many times over, and for lies of any size. */
static ptrdiff_t scratch_size(const Shape *shape) {
    if (shape->d != 2 || shape->plan_size != sizeof(double) || stack_room(shape, 1) < 0) return -1;
    const double weight = *(const double *)shape->plan;
    return weight > 0 && weight <= 1 ? 8192 + 512 * (ptrdiff_t)shape->m : -1;
}

static int mix(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    Arena room = {(uint32_t *)scratch, (uint32_t *)(scratch + scratch_size(shape)), 0}, *arena = &room;
    Stack all;
    Triple points[MOST_VALUES];
    Polygon region;
    stack(&all, shape, own, received);
    for (int i = 0; i < all.n; i++)
        if (!all_finite(all.values[i], 2)) return DECLINED;
    const int exponent = to_whole_numbers(arena, &all, points);
    find_region(arena, &all, points, &region);
    if (!region.count) return DECLINED;

    Triple mean = region.corners[0].point;
    for (int i = 1; i < region.count; i++) {
        const Triple *next = &region.corners[i].point;
        mean.x = determinant(arena, mean.x, next->w, integer_negated(next->x), mean.w);
        mean.y = determinant(arena, mean.y, next->w, integer_negated(next->y), mean.w);
        mean.w = integer_product(arena, mean.w, next->w);
    }
    mean.w = integer_product(arena, mean.w, integer_of(arena, region.count));
    int weight_exponent;
    const Integer weight = integer_of(arena, split(*(const double *)shape->plan, &weight_exponent));
    for (int axis = 0; axis < 2; axis++) {
        /* own + weight (mean - own), over the denominator mean.w 2^-weight_exponent. */
        const Integer start = integer_product(arena, axis ? points[0].y : points[0].x, mean.w);
        const Integer move = integer_product(arena, weight, integer_difference(arena, axis ? mean.y : mean.x, start));
        const Integer above = integer_sum(arena, integer_shifted(arena, start, -weight_exponent), move);
        mixed[axis] = nearest_ratio(arena, above, mean.w, exponent + weight_exponent);
    }
    return !arena->full && all_finite(mixed, 2) ? MIXED : DECLINED;
}

const RuleKernel centerpoint_kernel = {"centerpoint", scratch_size, mix};
