/* RuleAware._search in attacks/rule_aware.py, compiled, for the goals that need no objective.
 *
 * It has a rule's signature, and its result is the lie. The rows are the receiver's inbox, which need not be
 * finite, then a vector along the heading, then the random draws in the order of their use. */

#include "arithmetic.h"

/* What a row of the inbox is. One that is neither stands for a crashed agent. */
enum { HONEST = 1, LYING = 2 };
enum { OPENING = 8 };

/* The receiver's rule follows, nested. */
typedef struct {
    double reach;
    int32_t trials, neighbours;
    uint8_t roles[MOST_VALUES];
} Plan;

typedef struct {
    const Nested *rule;
    Shape shape;
    const double *own, *inbox[MOST_VALUES];
    double *heading, *candidate, *mixed, *scratch;
} Receiver;

static int first_refining(const Plan *plan) { return plan->trials / 2 > OPENING ? plan->trials / 2 : OPENING; }

/* _unit. It gives 0 if the vector has no direction. */
static int to_unit(const double *vector, ptrdiff_t d, double *unit) {
    const double largest = largest_magnitude(vector, d);
    if (!all_finite(vector, d) || largest == 0) return 0;
    for (ptrdiff_t j = 0; j < d; j++) unit[j] = vector[j] / largest;
    const double size = length(unit, d);
    for (ptrdiff_t j = 0; j < d; j++) unit[j] /= size;
    return 1;
}

/* ((point - origin) * heading).sum(). `room` may be `point`. */
static double along(const double *point, const double *origin, const double *heading, ptrdiff_t d, double *room) {
    for (ptrdiff_t j = 0; j < d; j++) room[j] = (point[j] - origin[j]) * heading[j];
    return pairwise_sum(room, d, 1);
}

/* The harm that the candidate does, or NaN to leave the search to the Python. */
static double harm(const Receiver *to) {
    const ptrdiff_t d = to->shape.d;
    if (!all_finite(to->candidate, d)) return NAN;
    if (!nested_mix(to->rule, &to->shape, d, to->own, to->inbox, to->scratch, to->mixed)) return NAN;
    return along(to->mixed, to->own, to->heading, d, to->mixed);
}

/* Move the candidate, which holds an offset, to at most `limit` from the centre. */
static void place_within(double *candidate, const double *centre, double limit, ptrdiff_t d) {
    const double scale = all_finite(candidate, d) ? lesser(1, limit / length(candidate, d)) : NAN;
    for (ptrdiff_t j = 0; j < d; j++) candidate[j] = centre[j] + candidate[j] * scale;
}

static int search(const Shape *shape, const double *own, const double *const *rows, double *scratch, double *best) {
    static const double FACTORS[OPENING] = {0, 0, 1, 0.5, 2, 0.75, 1.4, 4};
    const Plan *plan = shape->plan;
    const ptrdiff_t d = shape->d;
    const double *const *draws = rows + plan->neighbours + 1, *honest[MOST_VALUES] = {own}, *outermost = own;
    Receiver to;
    to.rule = (const Nested *)(plan + 1);
    to.shape = (Shape){plan->neighbours, d, shape->beta, NULL, 0};
    to.own = own;
    to.heading = TAKE(scratch, double, d);
    to.mixed = TAKE(scratch, double, d);
    double *candidate = to.candidate = TAKE(scratch, double, d), *centre = TAKE(scratch, double, d);
    to.scratch = scratch;
    int count = 1;
    for (int i = 0; i < plan->neighbours; i++) {
        const int finite = all_finite(rows[i], d);
        if (plan->roles[i] & HONEST && finite) honest[count++] = rows[i];
        to.inbox[i] = plan->roles[i] & LYING ? candidate : finite ? rows[i] : own;
    }
    const double *way = rows[plan->neighbours];
    if (!all_finite(own, d) || !to_unit(way, d, to.heading) || isinf(length(way, d))) return DECLINED;
    average_rows(honest, count, d, centre);
    if (!unless_zero_in_doubt(centre, honest, count, d)) return DECLINED;
    double spread = 0, farthest = -INFINITY;
    for (int i = 0; i < count; i++) {
        const double out = along(honest[i], centre, to.heading, d, to.mixed);
        if (!isfinite(out)) return DECLINED;
        outermost = out > farthest ? honest[i] : outermost;
        farthest = greater(out, farthest);
        spread = greater(spread, distance(honest[i], centre, d));
    }

    const double limit = spread + plan->reach;
    double worst = 0, stride = 0.5;
    for (int trial = 0; trial < plan->trials; trial++) {
        const int refining = trial >= first_refining(plan);
        if (trial == 1) {
            memcpy(candidate, outermost, d * sizeof(double));
        } else if (trial < OPENING) {
            const double out = trial ? lesser(FACTORS[trial] * spread, limit) : limit;
            for (ptrdiff_t j = 0; j < d; j++) candidate[j] = centre[j] + out * to.heading[j];
        } else {
            if (!to_unit(*draws++, d, candidate)) return DECLINED;
            if (refining) {
                const double out = stride * greater(distance(best, centre, d), spread);
                for (ptrdiff_t j = 0; j < d; j++) candidate[j] = best[j] - centre[j] + out * candidate[j];
            } else {
                const double factor = **draws++, out = trial % 4 ? spread * factor : limit;
                for (ptrdiff_t j = 0; j < d; j++) candidate[j] *= out;
            }
            place_within(candidate, centre, limit, d);
        }
        const double damage = harm(&to);
        if (isnan(damage)) return DECLINED;
        if (refining) stride *= damage > worst ? 1.5 : 0.8;
        if (!trial || damage > worst) {
            memcpy(best, candidate, d * sizeof(double));
            worst = damage;
        }
    }
    return MIXED;
}

static ptrdiff_t scratch_size(const Shape *shape) {
    const Plan *plan = shape->plan;
    if (shape->plan_size < sizeof *plan || plan->neighbours < 1 || plan->neighbours >= MOST_VALUES) return -1;
    if (plan->trials < 1 || plan->trials > shape->m + OPENING) return -1;
    /* A trial that explores draws a direction and a factor, and one that refines only a direction. */
    const int draws = plan->trials > OPENING ? plan->trials + first_refining(plan) - 2 * OPENING : 0;
    if (shape->m != plan->neighbours + 1 + draws) return -1;
    const Shape inbox = {plan->neighbours, shape->d, shape->beta, NULL, 0};
    const ptrdiff_t rule = nested_scratch((const Nested *)(plan + 1), shape->plan_size - sizeof *plan, &inbox, shape->d);
    return rule < 0 ? -1 : 4 * shape->d + rule;
}

const RuleKernel rule_aware_kernel = {"rule-aware", scratch_size, search};
