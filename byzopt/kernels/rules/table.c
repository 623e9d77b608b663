/* Every compiled rule. */

#include "rules.h"

extern const RuleKernel mean_kernel, trimmed_mean_kernel, w_msr_kernel, median_kernel, hull_small_kernel;

const RuleKernel *find_rule(const char *name) {
    const RuleKernel *const table[] = {
        &mean_kernel, &trimmed_mean_kernel, &w_msr_kernel, &median_kernel, &hull_small_kernel,
    };
    for (size_t i = 0; i < sizeof table / sizeof *table; i++)
        if (!strcmp(table[i]->name, name)) return table[i];
    return NULL;
}
