/* `average` and `average_blocks` in rules/tverberg/average.py, with frame.py, compiled.
 * Values that must be scaled down first are declined. */

#include "hull.h"

static Family read_plan(const Shape *shape) {
    const Plan *plan = shape->plan;
    const int axes = plan->width + 1, size = axes * shape->beta + 1;
    const double *first_table = (const double *)(plan + 1);
    const int32_t *members = (const int32_t *)(first_table + (shape->beta > 1 ? (size + axes) * (size + 1) : 0));
    return (Family){plan, shape->m, shape->beta, axes, size, first_table, members,
                    members + (plan->listed ? (ptrdiff_t)plan->count * size : 0)};
}

/* The value that has this place in sorted order. */
static double ranked(const double *values, int count, int place) {
    int order[MOST_VALUES];
    order_by(values, count, order);
    return values[order[place]];
}

/* Find the frame of the block that starts at `column`. The radius is 0 if the values agree, and otherwise
 * `points` is filled. It gives 0 if they must be scaled down. */
static int find_frame(const Family *family, const double *own, const double *const *received, ptrdiff_t column,
                      double *centre, double *radius, double *points) {
    const Plan *plan = family->plan;
    const int m = family->m, axes = family->axes, width = plan->width, outermost = m - 1 - family->beta;
    double reach[MOST_VALUES], values[MOST_VALUES];
    if (largest_magnitude(own + column, width) > plan->huge) return 0;
    if (plan->blocks_at_once) {
        int huge = 0;
        for (int i = 0; i < m; i++) huge += largest_magnitude(received[i] + column, width) > plan->huge;
        if (huge > family->beta) return 0;
    }
    for (int i = 0; i < m; i++) reach[i] = 0;
    for (int j = 0; j < width; j++) {
        for (int i = 0; i < m; i++) values[i] = received[i][column + j];
        centre[j] = ranked(values, m, m / 2) + 0.0;
        for (int i = 0; i < m; i++) {
            points[i * axes + 1 + j] = values[i] - centre[j];
            reach[i] = greater(reach[i], fabs(values[i] - centre[j]));
        }
    }
    const double magnitude = largest_magnitude(centre, width), unit = ranked(reach, m, outermost);
    if (magnitude > plan->huge || unit > plan->huge) return 0;
    *radius = unit > plan->agreed * magnitude ? unit : 0;
    for (int i = 0; *radius && i < m; i++) {
        const double divisor = greater(reach[i], unit);
        points[i * axes] = greater(unit / divisor, plan->least_mass);
        for (int j = 1; j < axes; j++) points[i * axes + j] /= divisor;
    }
    return 1;
}

/* Add `count` picks to `total`. NumPy adds them pairwise if there is only one block. */
static void add_picks(const double *picks, int count, int width, int blocks, double *total) {
    for (int j = 0; j < width; j++) {
        double sum = 0;
        if (blocks == 1)
            sum = pairwise_sum(picks + j, count, width);
        else
            for (int k = 0; k < count; k++) sum += picks[k * width + j];
        total[j] += sum;
    }
}

/* The picks of `count` subsets in each block, block by block. `waiting` has room for each one's number. */
static int solve(const Family *family, const double *points, int blocks, const int32_t *members, int count,
                 int32_t *waiting, double *picks) {
    const int width = family->axes - 1, frame = family->m * family->axes;
    int lanes = blocks * count;
    for (int lane = 0; lane < lanes; lane++) waiting[lane] = lane;
    for (int attempt = 0; lanes && attempt < ATTEMPTS; attempt++) {
        int failed = 0;
        for (int i = 0; i < lanes; i++) {
            const int lane = waiting[i];
            const double *block = points + lane / count * frame;
            const int32_t *subset = members + lane % count * family->size;
            if (family->beta == 1) {
                by_reflection(family, block, subset, lanes == 1, picks + lane * width);
                continue;
            }
            const Outcome outcome = attempt_subset(family, block, subset, attempt, lanes == 1, picks + lane * width);
            if (outcome == NOT_REPEATED) return DECLINED;
            if (outcome == FAILED) waiting[failed++] = lane;
        }
        lanes = failed;
    }
    return lanes ? DECLINED : MIXED;
}

/* Write `count` subsets from `next` on, in colexicographic order, and move `next` past them. */
static void list_subsets(int32_t *next, int size, int count, int32_t *members) {
    for (int k = 0; k < count; k++) {
        memcpy(members + k * size, next, size * sizeof *next);
        int j = 0;
        for (; j + 1 < size && next[j] + 1 == next[j + 1]; j++) next[j] = j;
        next[j]++;
    }
}

static int most_blocks(const Plan *plan) { return plan->blocks_at_once ? plan->blocks_at_once : 1; }

/* _sum_of_picks. It adds to `totals`, which has a row for each block. */
static int sum_of_picks(const Family *family, const double *points, int blocks, double *scratch, double *totals) {
    const Plan *plan = family->plan;
    const int width = plan->width, size = family->size;
    if (plan->levels) {
        double *picks = TAKE(scratch, double, plan->count * width);
        for (int block = 0; block < blocks; block++) {
            by_determinants(family, points + block * family->m * family->axes, scratch, picks);
            add_picks(picks, plan->count, width, blocks, totals + block * width);
        }
        return MIXED;
    }
    int32_t *members = TAKE(scratch, int32_t, plan->piece * size), next[MOST_SIZE];
    int32_t *waiting = TAKE(scratch, int32_t, plan->lanes * blocks);
    double *picks = TAKE(scratch, double, plan->lanes * blocks * width);
    Arrangement *lines = plan->planar ? arrange(family, points, scratch) : NULL;
    for (int j = 0; j < size; j++) next[j] = j;
    for (int first = 0; first < plan->count; first += plan->piece) {
        int left = plan->count - first < plan->piece ? plan->count - first : plan->piece;
        if (plan->listed)
            memcpy(members, family->members + (ptrdiff_t)first * size, left * size * sizeof *members);
        else
            list_subsets(next, size, left, members);
        if (lines) left = match(lines, members, left, totals);
        for (int start = 0; start < left; start += plan->lanes) {
            const int count = left - start < plan->lanes ? left - start : plan->lanes;
            if (!solve(family, points, blocks, members + start * size, count, waiting, picks)) return DECLINED;
            for (int block = 0; block < blocks; block++)
                add_picks(picks + block * count * width, count, width, blocks, totals + block * width);
        }
    }
    return MIXED;
}

static int mix(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const Family family = read_plan(shape);
    const Plan *plan = family.plan;
    const int width = plan->width, frame = family.m * family.axes, most = most_blocks(plan);
    const double terms = 1.0 + plan->count, share = 1 / terms;
    double *points = TAKE(scratch, double, most * frame), *radii = TAKE(scratch, double, most);
    double *totals = TAKE(scratch, double, most * width);
    for (ptrdiff_t start = 0; start < shape->d; start += most * width) {
        const int blocks = (shape->d - start) / width < most ? (int)((shape->d - start) / width) : most;
        int apart = 0;
        /* `mixed` holds the centres meanwhile. */
        for (int block = 0; block < blocks; block++) {
            const ptrdiff_t column = start + block * width;
            if (!find_frame(&family, own, received, column, mixed + column, radii + block, points + apart * frame))
                return DECLINED;
            apart += radii[block] > 0;
        }
        for (int j = 0; j < apart * width; j++) totals[j] = 0;
        if (apart && !sum_of_picks(&family, points, apart, scratch, totals)) return DECLINED;
        const double *total = totals;
        for (int j = 0; j < blocks * width; j++) {
            const double offset = own[start + j] - mixed[start + j], radius = radii[j / width];
            double shift = plan->blocks_at_once ? offset / terms : offset * share;
            if (radius > 0) shift += (plan->blocks_at_once ? *total++ / terms : *total++ * share) * radius;
            mixed[start + j] += shift;
        }
    }
    return MIXED;
}

/* Whether the `width` entries at the start of each of `count` rows are all in [0, limit). */
static int all_below(const int32_t *rows, int count, int stride, int width, int limit) {
    for (ptrdiff_t k = 0; k < count; k++)
        for (int j = 0; j < width; j++)
            if (rows[k * stride + j] < 0 || rows[k * stride + j] >= limit) return 0;
    return 1;
}

/* These bounds keep every product of the plan's sizes within an int. */
enum { MOST_SUBSETS = 1 << 22, MOST_AT_ONCE = 1 << 13 };

static int has_sound_sizes(const Shape *shape) {
    const Plan *plan = shape->plan;
    if (shape->plan_size < sizeof *plan || plan->width < 2 || plan->width >= MOST_AXES || shape->beta < 1) return 0;
    const int size = (plan->width + 1) * shape->beta + 1;
    if (size > MOST_SIZE || shape->m < size || shape->m > MOST_VALUES) return 0;
    if (plan->blocks_at_once ? shape->d % plan->width : shape->d != plan->width) return 0;
    if (plan->planar && (plan->width != 2 || shape->m > MOST_PLANAR || plan->blocks_at_once)) return 0;
    if (plan->levels && (plan->levels != plan->width || plan->width > 4 || shape->beta != 1 || !plan->listed)) return 0;
    for (int level = 0; level < plan->levels; level++)
        if (plan->volumes[level] < 1 || plan->volumes[level] > MOST_SUBSETS) return 0;
    double every = 1;
    for (int j = 0; j < size; j++) every = every * (shape->m - j) / (j + 1);
    return plan->count >= 1 && plan->count <= MOST_SUBSETS && plan->count <= every + 0.5 && plan->blocks_at_once >= 0 &&
           plan->blocks_at_once <= MOST_AT_ONCE && plan->piece >= 1 && plan->piece <= MOST_AT_ONCE && plan->lanes >= 1 &&
           plan->lanes <= MOST_AT_ONCE;
}

static ptrdiff_t scratch_size(const Shape *shape) {
    if (!has_sound_sizes(shape)) return -1;
    const Plan *plan = shape->plan;
    const int m = shape->m, width = plan->width, size = (width + 1) * shape->beta + 1;
    size_t entries = (size_t)plan->count * size * ((plan->listed != 0) + (plan->levels != 0));
    for (int level = 0; level < plan->levels; level++) entries += (size_t)plan->volumes[level] * 2 * (level + 2);
    const size_t first_table = shape->beta > 1 ? (size + width + 1) * (size + 1) : 0;
    if (shape->plan_size != sizeof *plan + first_table * sizeof(double) + entries * sizeof(int32_t)) return -1;

    const Family family = read_plan(shape);
    if (plan->listed && !all_below(family.members, plan->count, size, size, m)) return -1;
    const ptrdiff_t most = most_blocks(plan), frames = most * (m * family.axes + 1 + width);
    if (!plan->levels)
        return frames + plan->piece * size + plan->lanes * most * (1 + width) + (plan->planar ? arrangement_room(&family) : 0);
    const int32_t *table = family.expansion;
    int minors = m, volumes = m;
    for (int level = 0; level < plan->levels; level++) {
        const int order = level + 2, count = plan->volumes[level];
        if (!all_below(table, count, 2 * order, order, m) || !all_below(table + order, count, 2 * order, order, minors))
            return -1;
        table += count * 2 * order;
        minors = count;
        volumes += count;
    }
    return all_below(table, plan->count, size, size, minors) ? frames + plan->count * width + volumes : -1;
}

const RuleKernel hull_kernel = {"hull", scratch_size, mix};
