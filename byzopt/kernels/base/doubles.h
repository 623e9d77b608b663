/* Arithmetic that gives the same bits as NumPy's on every compiler and processor. */

#ifndef BYZOPT_DOUBLES_H
#define BYZOPT_DOUBLES_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Failing to build is safe: the Python is then used. */
#if defined(__FAST_MATH__) || (defined(FLT_EVAL_METHOD) && FLT_EVAL_METHOD > 0 && FLT_EVAL_METHOD < 16)
#error "each operation must be rounded to a double"
#endif

#ifdef _MSC_VER
#pragma fp_contract(off)
#define INLINE static __forceinline
#define UNROLLED
#define PREFETCH(address) (void)(address)
#else
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define PREFETCH(address) __builtin_prefetch(address)
#endif

/* Compile a function a second time for AVX2, or with an instruction in place of each call of `fma`. That version is
 * used where the processor can run it. No bit changes. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#define FUSING __attribute__((target_clones("fma", "default")))
#else
#define VECTORISED
#define FUSING
#endif

/* For numbers that are not NaN. Unlike fmin and fmax, each is one instruction. */
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE int is_negative_zero(double value) { return value == 0 && signbit(value); }

/* Two doubles side by side. Loads and stores need no alignment. */
#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
typedef __m128d Pair;
INLINE Pair pair_load(const double *from) { return _mm_loadu_pd(from); }
INLINE void pair_store(double *to, Pair a) { _mm_storeu_pd(to, a); }
INLINE Pair pair_of(double value) { return _mm_set1_pd(value); }
INLINE Pair pair_add(Pair a, Pair b) { return _mm_add_pd(a, b); }
INLINE Pair pair_subtract(Pair a, Pair b) { return _mm_sub_pd(a, b); }
INLINE Pair pair_multiply(Pair a, Pair b) { return _mm_mul_pd(a, b); }
INLINE Pair pair_magnitude(Pair a) { return _mm_andnot_pd(_mm_set1_pd(-0.0), a); }
INLINE Pair pair_divide(Pair a, Pair b) { return _mm_div_pd(a, b); }
INLINE Pair pair_lesser(Pair a, Pair b) { return _mm_min_pd(a, b); }
INLINE Pair pair_greater(Pair a, Pair b) { return _mm_max_pd(a, b); }
#else
typedef struct {
    double first, second;
} Pair;
INLINE Pair pair_load(const double *from) { return (Pair){from[0], from[1]}; }
INLINE void pair_store(double *to, Pair a) { to[0] = a.first, to[1] = a.second; }
INLINE Pair pair_of(double value) { return (Pair){value, value}; }
INLINE Pair pair_add(Pair a, Pair b) { return (Pair){a.first + b.first, a.second + b.second}; }
INLINE Pair pair_subtract(Pair a, Pair b) { return (Pair){a.first - b.first, a.second - b.second}; }
INLINE Pair pair_multiply(Pair a, Pair b) { return (Pair){a.first * b.first, a.second * b.second}; }
INLINE Pair pair_magnitude(Pair a) { return (Pair){fabs(a.first), fabs(a.second)}; }
INLINE Pair pair_divide(Pair a, Pair b) { return (Pair){a.first / b.first, a.second / b.second}; }
INLINE Pair pair_lesser(Pair a, Pair b) { return (Pair){lesser(a.first, b.first), lesser(a.second, b.second)}; }
INLINE Pair pair_greater(Pair a, Pair b) { return (Pair){greater(a.first, b.first), greater(a.second, b.second)}; }
#endif

/* NumPy's sum of `count` values that lie in one run of memory, here `stride` doubles apart.
 *
 * NumPy adds such a run pairwise. Down the rows of a matrix it adds in order instead, unless the matrix has
 * one column, which makes it one run. It starts from +0 either way, so its sum is never -0. */
double pairwise_sum(const double *values, ptrdiff_t count, ptrdiff_t stride);

/* Some releases of NumPy add a longer run in pieces of this length, so `pairwise_sum` holds only up to it. */
enum { LONGEST_PAIRWISE_SUM = 8192 };

int all_finite(const double *values, ptrdiff_t count);
int any_negative_zero(const double *values, ptrdiff_t count);

/* The same two, with no call in the plane. */
INLINE int is_finite_row(const double *row, ptrdiff_t d) {
    return d == 2 ? isfinite(row[0]) && isfinite(row[1]) : all_finite(row, d);
}

INLINE int has_negative_zero_row(const double *row, ptrdiff_t d) {
    return d == 2 ? is_negative_zero(row[0]) || is_negative_zero(row[1]) : any_negative_zero(row, d);
}

/* What a kernel returns to leave its values to the Python. */
enum { DECLINED = 0 };

/* How many columns of a wide state are worked on at a time. */
enum { WIDE = 16 };

#endif
