/* HullBlocks.mix with a shorter last block: one nested rule mixes the whole blocks, and another the rest. */

#include "../arithmetic.h"

/* The two rules follow. */
typedef struct {
    int64_t whole;
    uint64_t first_size;
} Plan;

static const Nested *first_rule(const Plan *plan) { return (const Nested *)(plan + 1); }
static const Nested *second_rule(const Plan *plan) { return (const Nested *)((const char *)(plan + 1) + plan->first_size); }

static int mix(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const Plan *plan = shape->plan;
    const ptrdiff_t whole = (ptrdiff_t)plan->whole;
    const double *rest[MOST_VALUES];
    for (int i = 0; i < shape->m; i++) rest[i] = received[i] + whole;
    return nested_mix(first_rule(plan), shape, whole, own, received, scratch, mixed) &&
           nested_mix(second_rule(plan), shape, shape->d - whole, own + whole, rest, scratch, mixed + whole);
}

static ptrdiff_t scratch_size(const Shape *shape) {
    const Plan *plan = shape->plan;
    if (shape->m > MOST_VALUES || shape->plan_size < sizeof *plan || plan->whole < 1 || plan->whole >= shape->d) return -1;
    const size_t size = shape->plan_size - sizeof *plan;
    if (plan->first_size > size || plan->first_size % sizeof(double)) return -1;
    const ptrdiff_t whole = (ptrdiff_t)plan->whole;
    const ptrdiff_t first = nested_scratch(first_rule(plan), (size_t)plan->first_size, shape, whole);
    const ptrdiff_t second = nested_scratch(second_rule(plan), size - (size_t)plan->first_size, shape, shape->d - whole);
    return first < 0 || second < 0 ? -1 : first > second ? first : second;
}

const RuleKernel hull_split_kernel = {"hull-split", scratch_size, mix};
