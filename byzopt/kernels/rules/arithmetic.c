/* arithmetic.h says what each function promises. */

#include "arithmetic.h"

/* NumPy adds fewer than SHORT terms in order. CHUNK terms or columns at a time stay in the nearest cache. */
enum { SHORT = 8, CHUNK = 512 };

void stack(Stack *to, const Shape *shape, const double *own, const double *const *received) {
    to->n = shape->m + 1;
    to->d = shape->d;
    to->values[0] = own;
    for (int i = 0; i < shape->m; i++) to->values[1 + i] = received[i];
}

ptrdiff_t stack_room(const Shape *shape, int64_t fewest) {
    return shape->m < MOST_VALUES && shape->m >= fewest ? (shape->m + 1) * shape->d : -1;
}

INLINE double entry(const double *a, const double *b, ptrdiff_t j) { return b ? a[j] - b[j] : a[j]; }

/* Of a, or of a - b if there is a b. */
INLINE double largest_entry(const double *a, const double *b, ptrdiff_t d) {
    double largest = 0;
    ptrdiff_t j = 0;
    if (d >= SHORT) {
        Pair part[SHORT / 2] = {pair_of(0), pair_of(0), pair_of(0), pair_of(0)};
        for (; j + SHORT <= d; j += SHORT)
            for (int k = 0; k < SHORT / 2; k++) {
                Pair next = pair_load(a + j + 2 * k);
                part[k] = pair_greater(part[k], pair_magnitude(b ? pair_subtract(next, pair_load(b + j + 2 * k)) : next));
            }
        double both[2];
        pair_store(both, pair_greater(pair_greater(part[0], part[1]), pair_greater(part[2], part[3])));
        largest = greater(both[0], both[1]);
    }
    for (; j < d; j++) largest = greater(largest, fabs(entry(a, b, j)));
    return largest;
}

double largest_magnitude(const double *vector, ptrdiff_t d) { return largest_entry(vector, NULL, d); }

void shrink(Stack *stack, double *room) {
    const ptrdiff_t d = stack->d;
    double unit = 16, largest = 0;
    for (ptrdiff_t size = stack->n * d; size; size /= 2) unit *= 2;
    for (int i = 0; i < stack->n; i++) {
        largest = greater(largest, largest_entry(stack->values[i], NULL, d));
        stack->points[i] = stack->values[i];
    }
    stack->unit = largest > 1e308 / unit ? unit : 1;
    if (stack->unit == 1) return;
    for (int i = 0; i < stack->n; i++, room += d) {
        for (ptrdiff_t j = 0; j < d; j++) room[j] = stack->values[i][j] / unit;
        stack->points[i] = room;
    }
}

double sum_of_terms(Fill *fill, const void *context, ptrdiff_t start, ptrdiff_t count) {
    if (count > CHUNK) {
        /* As pairwise_sum halves it. */
        ptrdiff_t half = count / 2 - count / 2 % SHORT;
        return sum_of_terms(fill, context, start, half) + sum_of_terms(fill, context, start + half, count - half);
    }
    double terms[CHUNK];
    fill(context, start, count, terms);
    return pairwise_sum(terms, count, 1);
}

/* Entries times 2^-exponent. That is `scale`, or else no normal double and `scale` is 0. */
typedef struct {
    const double *a, *b;
    double scale;
    int exponent;
} Scaled;

VECTORISED static void fill_squares(const void *context, ptrdiff_t start, ptrdiff_t count, double *terms) {
    const Scaled of = *(const Scaled *)context;
    if (!of.scale)
        for (ptrdiff_t j = 0; j < count; j++) terms[j] = ldexp(entry(of.a, of.b, start + j), -of.exponent);
    else if (of.b)
        for (ptrdiff_t j = 0; j < count; j++) terms[j] = (of.a[start + j] - of.b[start + j]) * of.scale;
    else
        for (ptrdiff_t j = 0; j < count; j++) terms[j] = of.a[start + j] * of.scale;
    for (ptrdiff_t j = 0; j < count; j++) terms[j] *= terms[j];
}

INLINE double power_of_two(int exponent) {
    const uint64_t bits = (uint64_t)(exponent + 1023) << 52;
    double power;
    memcpy(&power, &bits, sizeof power);
    return power;
}

INLINE double scaled_length(const double *a, const double *b, ptrdiff_t d) {
    const double largest = largest_entry(a, b, d);
    if (largest == 0) return 0;
    uint64_t bits;
    memcpy(&bits, &largest, sizeof bits);
    Scaled scaled = {a, b, 0, (int)(bits >> 52) - 1022};
    if (scaled.exponent < -1021 || scaled.exponent > 1021) {
        frexp(largest, &scaled.exponent);
        return ldexp(sqrt(sum_of_terms(fill_squares, &scaled, 0, d)), scaled.exponent);
    }
    const double scale = power_of_two(-scaled.exponent), unscale = power_of_two(scaled.exponent);
    if (d >= SHORT) {
        scaled.scale = scale;
        return sqrt(sum_of_terms(fill_squares, &scaled, 0, d)) * unscale;
    }
    double sum = 0;
    for (ptrdiff_t j = 0; j < d; j++) sum += (entry(a, b, j) * scale) * (entry(a, b, j) * scale);
    return sqrt(sum) * unscale;
}

/* Scaling by a power of two changes no bit of a short sum this far from underflow and overflow. */
INLINE double length_of(const double *a, const double *b, ptrdiff_t d) {
    double sum = 0;
    for (ptrdiff_t j = 0; d < SHORT && j < d; j++) sum += entry(a, b, j) * entry(a, b, j);
    return sum > 1e-100 && sum < 1e100 ? sqrt(sum) : scaled_length(a, b, d);
}

double length(const double *vector, ptrdiff_t d) { return d == 2 ? length_of(vector, NULL, 2) : length_of(vector, NULL, d); }

double distance(const double *a, const double *b, ptrdiff_t d) { return d == 2 ? length_of(a, b, 2) : length_of(a, b, d); }

void distance_matrix(const Stack *stack, double *distances) {
    const int n = stack->n;
    for (int i = 0; i < n; i++) {
        distances[i * n + i] = 0;
        for (int k = 0; k < i; k++)
            distances[i * n + k] = distances[k * n + i] = distance(stack->points[i], stack->points[k], stack->d);
    }
}

VECTORISED static void average_chunk(const double *const *rows, int count, ptrdiff_t start, int width, double *mean) {
    double sum[CHUNK], low[CHUNK], high[CHUNK];
    for (int j = 0; j < width; j++) {
        sum[j] = 0;
        low[j] = high[j] = rows[0][start + j];
    }
    for (int i = 0; i < count; i++) {
        const double *row = rows[i] + start;
        for (int j = 0; j < width; j++) {
            sum[j] += row[j] / count;
            low[j] = lesser(low[j], row[j]);
            high[j] = greater(high[j], row[j]);
        }
    }
    for (int j = 0; j < width; j++) mean[start + j] = lesser(greater(sum[j], low[j]), high[j]);
}

void average_rows(const double *const *rows, int count, ptrdiff_t d, double *mean) {
    if (d >= SHORT) {
        for (ptrdiff_t start = 0; start < d; start += CHUNK)
            average_chunk(rows, count, start, d - start < CHUNK ? (int)(d - start) : CHUNK, mean);
        return;
    }
    if (d == 1) {
        double shares[MOST_VALUES];
        for (int i = 0; i < count; i++) shares[i] = rows[i][0] / count;
        mean[0] = pairwise_sum(shares, count, 1);
    } else {
        for (ptrdiff_t j = 0; j < d; j++) {
            double sum = 0;
            for (int i = 0; i < count; i++) sum += rows[i][j] / count;
            mean[j] = sum;
        }
    }
    within(mean, rows, count, d);
}

void within(double *point, const double *const *rows, int count, ptrdiff_t d) {
    ptrdiff_t j = 0;
    for (; j + 2 <= d; j += 2) {
        Pair low = pair_load(rows[0] + j), high = low;
        for (int i = 1; i < count; i++) {
            low = pair_lesser(low, pair_load(rows[i] + j));
            high = pair_greater(high, pair_load(rows[i] + j));
        }
        pair_store(point + j, pair_lesser(pair_greater(pair_load(point + j), low), high));
    }
    if (j < d) {
        double low = rows[0][j], high = low;
        for (int i = 1; i < count; i++) {
            low = lesser(low, rows[i][j]);
            high = greater(high, rows[i][j]);
        }
        point[j] = lesser(greater(point[j], low), high);
    }
}

typedef struct {
    const double *const *rows;
    const double *weights;
} Weighted;

static void fill_products(const void *context, ptrdiff_t start, ptrdiff_t count, double *terms) {
    const Weighted *of = context;
    for (ptrdiff_t i = 0; i < count; i++) terms[i] = of->rows[start + i][0] * of->weights[start + i];
}

void weighted_sum(const double *const *rows, const double *weights, int count, ptrdiff_t d, double *sum) {
    if (d == 1) {
        sum[0] = sum_of_terms(fill_products, &(Weighted){rows, weights}, 0, count);
    } else if (d == 2) {
        Pair both = pair_of(0);
        for (int i = 0; i < count; i++) both = pair_add(both, pair_multiply(pair_load(rows[i]), pair_of(weights[i])));
        pair_store(sum, both);
    } else {
        memset(sum, 0, d * sizeof *sum);
        for (int i = 0; i < count; i++)
            for (ptrdiff_t j = 0; j < d; j++) sum[j] += rows[i][j] * weights[i];
    }
}

int unless_zero_in_doubt(const double *result, const double *const *rows, int count, ptrdiff_t d) {
    for (ptrdiff_t j = 0; j < d; j++)
        if (result[j] == 0)
            for (int i = 0; i < count; i++)
                if (is_negative_zero(rows[i][j])) return DECLINED;
    return MIXED;
}

/* Counting what comes before each key has no branch to mispredict. No key may be NaN. */
INLINE int rank_of(const double *keys, int count, int i) {
    int rank = 0;
    for (int k = 0; k < i; k++) rank += keys[k] <= keys[i];
    for (int k = i + 1; k < count; k++) rank += keys[k] < keys[i];
    return rank;
}

/* The same for keys that all differ, in one loop that the compiler can widen. Returns 0 if some are equal. */
VECTORISED static int order_distinct(const double *keys, int count, int *order) {
    enum { LANES = 4, MOST = 64 };
    double padded[MOST];
    int64_t ranks[MOST], total = 0;
    if (count > MOST) return 0;
    for (int start = 0; start < count; start += 2 * LANES) {
        int64_t below[2 * LANES] = {0};
        for (int j = 0; j < 2 * LANES; j++) padded[start + j] = keys[start + j < count ? start + j : 0];
        for (int k = 0; k < count; k++)
            for (int j = 0; j < 2 * LANES; j++) below[j] += keys[k] < padded[start + j];
        memcpy(ranks + start, below, sizeof below);
    }
    for (int i = 0; i < count; i++) total += ranks[i], order[ranks[i]] = i;
    return 2 * total == (int64_t)count * (count - 1);
}

void order_by(const double *keys, int count, int *order) {
    if (order_distinct(keys, count, order)) return;
    /* Values that break the promise to be finite must still leave every place in range. */
    memset(order, 0, count * sizeof *order);
    for (int i = 0; i < count; i++) order[rank_of(keys, count, i)] = i;
}

void rows_with_least(const double *keys, const double *const *rows, int n, int count, const double **chosen) {
    double left[MOST_VALUES];
    for (int i = 0; i < n; i++) left[i] = keys[i];
    for (int dropped = count; dropped < n; dropped++) {
        int last = 0;
        double most = -1;
        for (int i = 0; i < n; i++) {
            last = left[i] >= most ? i : last;
            most = greater(left[i], most);
        }
        left[last] = -2;
    }
    for (int i = 0, taken = 0; taken < count; i++)
        if (left[i] != -2) chosen[taken++] = rows[i];
}

/* average_wide, with a rule's signature. The plan lists the rows, where 0 is the agent's own. With weights,
 * as from `averages`, a row whose weight is 0 is left out. */
static int average(const Shape *shape, const double *own, const double *const *received, double *scratch, double *mixed) {
    const int32_t *places = shape->plan;
    const double *rows[MOST_VALUES];
    int count = 0;
    for (size_t i = 0; i < shape->plan_size / sizeof *places; i++) {
        rows[count] = places[i] ? received[places[i] - 1] : own;
        count += !places[i] || !shape->weights || shape->weights[places[i] - 1] != 0;
    }
    if (!count) return DECLINED;
    average_rows(rows, count, shape->d, mixed);
    return unless_zero_in_doubt(mixed, rows, count, shape->d);
}

static ptrdiff_t average_scratch(const Shape *shape) {
    const int32_t *places = shape->plan;
    const size_t count = shape->plan_size / sizeof *places;
    for (size_t i = 0; i < count; i++)
        if (places[i] < 0 || places[i] > shape->m) return -1;
    return count >= 1 && count <= MOST_VALUES ? 0 : -1;
}

const RuleKernel average_kernel = {"average", average_scratch, average};
