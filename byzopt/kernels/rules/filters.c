/* The filters of algorithms/gradient_filter.py and rsa.py, compiled with a rule's signature. */

#include "arithmetic.h"

/* gradient_filter._sum_of_shortest. Equal lengths are told apart by the rows' bytes. */
static int shortest(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const int n = shape->m + 1, kept = n - shape->beta;
    const ptrdiff_t d = shape->d;
    double *norms = TAKE(scratch, double, n), *ones = TAKE(scratch, double, n);
    const double **rows = TAKE(scratch, const double *, n);
    int *order = TAKE(scratch, int, n);
    for (int i = 0; i < n; i++)
        if (!((norms[i] = length(i ? received[i - 1] : own, d)) < 1e300)) return DECLINED;
    order_by(norms, n, order);
    for (int i = 0; i < n; i++) {
        const double *row = order[i] ? received[order[i] - 1] : own;
        int place = i;
        for (; place && norms[order[place - 1]] == norms[order[i]] && memcmp(rows[place - 1], row, d * sizeof *row) > 0; place--)
            rows[place] = rows[place - 1];
        rows[place] = row;
        ones[i] = 1;
    }
    weighted_sum(rows, ones, kept, d, mixed);
    return unless_zero_in_doubt(mixed, rows, kept, d);
}

static ptrdiff_t shortest_scratch(const Shape *shape) { return shape->beta <= shape->m ? 4 * ((ptrdiff_t)shape->m + 1) : -1; }

const RuleKernel shortest_kernel = {"shortest", shortest_scratch, shortest};

/* RSA._filter_one. Whole numbers add up exactly in any order. */
static int signs(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    for (ptrdiff_t j = 0; j < shape->d; j++) {
        int sum = 0;
        for (int i = 0; i < shape->m; i++) sum += (own[j] > received[i][j]) - (own[j] < received[i][j]);
        mixed[j] = sum;
    }
    return MIXED;
}

static ptrdiff_t no_scratch(const Shape *shape) { return 0; }

const RuleKernel signs_kernel = {"signs", no_scratch, signs};
