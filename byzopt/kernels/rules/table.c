/* Every compiled rule, and the way for one to call another. */

#include "rules.h"

extern const RuleKernel mean_kernel, trimmed_mean_kernel, trimmed_mean_all_kernel, w_msr_kernel,
    krum_kernel, multi_krum_kernel, bulyan_kernel, ios_kernel, monna_kernel, mda_kernel, clipped_gossip_kernel,
    nnm_kernel, arc_kernel, geometric_median_kernel, centerpoint_kernel, hull_small_kernel, hull_line_kernel,
    hull_kernel, hull_split_kernel, average_kernel, shortest_kernel, signs_kernel, rule_aware_kernel;

static const RuleKernel *const table[] = {
    &mean_kernel,       &trimmed_mean_kernel, &trimmed_mean_all_kernel, &w_msr_kernel,     &median_kernel,
    &meamed_kernel,     &krum_kernel,         &multi_krum_kernel,       &bulyan_kernel,    &ios_kernel,
    &monna_kernel,      &mda_kernel,          &clipped_gossip_kernel,   &nnm_kernel,       &arc_kernel,
    &hull_small_kernel, &hull_line_kernel,    &hull_kernel,             &hull_split_kernel, &centerpoint_kernel,
    &geometric_median_kernel, &average_kernel, &rule_aware_kernel, &shortest_kernel, &signs_kernel,
};
enum { RULES = sizeof table / sizeof *table };

const RuleKernel *find_rule(const char *name) {
    for (int i = 0; i < RULES; i++)
        if (!strcmp(table[i]->name, name)) return table[i];
    return NULL;
}

Nested nest(const RuleKernel *rule, size_t plan_size) {
    Nested nested = {0, plan_size};
    while (table[nested.rule] != rule) nested.rule++;
    return nested;
}

static Shape inner_shape(const Nested *nested, const Shape *outer, ptrdiff_t d) {
    return (Shape){outer->m, d, outer->beta, nested + 1, (size_t)nested->plan_size, NULL};
}

ptrdiff_t nested_scratch(const Nested *nested, size_t size, const Shape *outer, ptrdiff_t d) {
    if (size < sizeof *nested || nested->rule >= RULES || nested->plan_size > size - sizeof *nested) return -1;
    const Shape shape = inner_shape(nested, outer, d);
    return table[nested->rule]->scratch(&shape);
}

int nested_mix(const Nested *nested, const Shape *outer, ptrdiff_t d, const double *own, const double *const *received,
               double *scratch, double *mixed) {
    const Shape shape = inner_shape(nested, outer, d);
    return table[nested->rule]->mix(&shape, own, received, scratch, mixed);
}
