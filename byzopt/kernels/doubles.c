/* Sums and sorting. doubles.h says what each promises. */

#include "doubles.h"

/* NumPy keeps 8 partial sums over a run of up to 128 values, and halves a longer run. */
enum { PARTIAL_SUMS = 8, LONGEST_RUN = 128 };

double pairwise_sum(const double *values, ptrdiff_t count, ptrdiff_t stride) {
    if (count > LONGEST_RUN) {
        ptrdiff_t half = count / 2 - count / 2 % PARTIAL_SUMS;
        return pairwise_sum(values, half, stride) + pairwise_sum(values + half * stride, count - half, stride);
    }
    double sum = 0;
    ptrdiff_t i = 0;
    if (count >= PARTIAL_SUMS) {
        double part[PARTIAL_SUMS] = {0};
        if (stride == 1) {
            Pair pairs[PARTIAL_SUMS / 2] = {pair_of(0), pair_of(0), pair_of(0), pair_of(0)};
            for (; i + PARTIAL_SUMS <= count; i += PARTIAL_SUMS)
                for (int j = 0; j < PARTIAL_SUMS / 2; j++) pairs[j] = pair_add(pairs[j], pair_load(values + i + 2 * j));
            for (int j = 0; j < PARTIAL_SUMS / 2; j++) pair_store(part + 2 * j, pairs[j]);
        }
        for (; i + PARTIAL_SUMS <= count; i += PARTIAL_SUMS)
            for (int j = 0; j < PARTIAL_SUMS; j++) part[j] += values[(i + j) * stride];
        sum = ((part[0] + part[1]) + (part[2] + part[3])) + ((part[4] + part[5]) + (part[6] + part[7]));
    }
    for (; i < count; i++) sum += values[i * stride];
    return sum;
}

VECTORISED int all_finite(const double *values, ptrdiff_t count) {
    /* Adding one to an exponent carries into the sign bit only if the exponent is all ones. */
    uint64_t carries = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, &values[i], sizeof bits);
        carries |= (bits & 0x7ff0000000000000u) + 0x0010000000000000u;
    }
    return !(carries >> 63);
}

VECTORISED int any_negative_zero(const double *values, ptrdiff_t count) {
    uint64_t found = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, &values[i], sizeof bits);
        found |= bits == 0x8000000000000000u;
    }
    return found != 0;
}

/* Sorting is Batcher's merge exchange (Knuth, TAOCP 5.2.2, algorithm M). Which rows it compares depends only
 * on their count, so it has no branch to mispredict and sorts several columns at once. This runs EXCHANGE for
 * each pair of rows `low` < `high`, in order. */
#define FOR_EACH_EXCHANGE(count, EXCHANGE)                                                     \
    do {                                                                                       \
        int top = 1;                                                                           \
        while (top < ((count) + 1) / 2) top *= 2;                                              \
        for (int p = top; p > 0; p /= 2)                                                       \
            for (int q = top, r = 0, gap = p; gap > 0; gap = q - p, q /= 2, r = p)             \
                for (int low = 0, high = gap; high < (count); low++, high++)                   \
                    if ((low & p) == r) EXCHANGE;                                              \
    } while (0)

/* Up to this many rows, the pairs are listed once. 64 rows take 543 exchanges. */
enum { MOST_LISTED = 64, MOST_EXCHANGES = 543 };

static struct {
    int length;
    uint8_t rows[MOST_EXCHANGES][2];
} listed[MOST_LISTED + 1];

static void list_exchange(int count, int low, int high) {
    uint8_t *rows = listed[count].rows[listed[count].length++];
    rows[0] = (uint8_t)low;
    rows[1] = (uint8_t)high;
}

void prepare_sorting(void) {
    if (listed[2].length) return;
    for (int count = 2; count <= MOST_LISTED; count++) FOR_EACH_EXCHANGE(count, list_exchange(count, low, high));
}

INLINE void exchange(double *rows, ptrdiff_t low, ptrdiff_t high, int width) {
    for (int j = 0; j < width; j += 2) {
        Pair a = pair_load(rows + low * width + j), b = pair_load(rows + high * width + j);
        pair_store(rows + low * width + j, pair_lesser(a, b));
        pair_store(rows + high * width + j, pair_greater(a, b));
    }
}

INLINE void sort_of_width(double *rows, int count, int width) {
    if (count > MOST_LISTED) {
        FOR_EACH_EXCHANGE(count, exchange(rows, low, high, width));
        return;
    }
    for (int k = 0, length = listed[count].length; k < length; k++)
        exchange(rows, listed[count].rows[k][0], listed[count].rows[k][1], width);
}

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

/* The same exchanges in registers of so many bits, which the processor has if it has `feature`. */
#define DEFINE_SORT(name, feature, bits)                                                       \
    __attribute__((target(feature))) static void name(double *rows, int count) {               \
        for (int k = 0, length = listed[count].length; k < length; k++) {                      \
            double *low = rows + listed[count].rows[k][0] * WIDE;                              \
            double *high = rows + listed[count].rows[k][1] * WIDE;                             \
            for (int j = 0; j < WIDE; j += bits / 64) {                                        \
                const __m##bits##d a = _mm##bits##_loadu_pd(low + j);                          \
                const __m##bits##d b = _mm##bits##_loadu_pd(high + j);                         \
                _mm##bits##_storeu_pd(low + j, _mm##bits##_min_pd(a, b));                      \
                _mm##bits##_storeu_pd(high + j, _mm##bits##_max_pd(a, b));                     \
            }                                                                                  \
        }                                                                                      \
    }

DEFINE_SORT(sort_in_fours, "avx", 256)
DEFINE_SORT(sort_in_eights, "avx512f", 512)

static void sort_wide(double *rows, int count) {
    if (count <= MOST_LISTED && __builtin_cpu_supports("avx512f"))
        sort_in_eights(rows, count);
    else if (count <= MOST_LISTED && __builtin_cpu_supports("avx"))
        sort_in_fours(rows, count);
    else
        sort_of_width(rows, count, WIDE);
}
#else
static void sort_wide(double *rows, int count) { sort_of_width(rows, count, WIDE); }
#endif

void sort_columns(double *rows, int count, int width) {
    if (width == 2)
        sort_of_width(rows, count, 2);
    else
        sort_wide(rows, count);
}
