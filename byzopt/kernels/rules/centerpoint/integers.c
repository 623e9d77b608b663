/* Schoolbook arithmetic. integers.h says what each function promises. */

#include "integers.h"

static const Integer ZERO = {NULL, 0, 0};

static uint32_t *reserve(Arena *arena, int size) {
    if (arena->end - arena->next < size) arena->full = 1;
    if (arena->full) return NULL;
    arena->next += size;
    return arena->next - size;
}

static Integer trimmed(const uint32_t *digits, int size, int sign) {
    while (size && !digits[size - 1]) size--;
    return (Integer){digits, size, size ? sign : 0};
}

Integer integer_of(Arena *arena, int64_t value) {
    const uint64_t magnitude = value < 0 ? 0 - (uint64_t)value : (uint64_t)value;
    uint32_t *digits = reserve(arena, 2);
    if (!digits) return ZERO;
    digits[0] = (uint32_t)magnitude;
    digits[1] = (uint32_t)(magnitude >> 32);
    return trimmed(digits, 2, value < 0 ? -1 : 1);
}

static int is_smaller_in_magnitude(Integer a, Integer b) {
    if (a.size != b.size) return a.size < b.size;
    int i = a.size - 1;
    while (i > 0 && a.digits[i] == b.digits[i]) i--;
    return a.digits[i] < b.digits[i];
}

Integer integer_sum(Arena *arena, Integer a, Integer b) {
    if (!a.sign || !b.sign) return a.sign ? a : b;
    const int swap = is_smaller_in_magnitude(a, b);
    const Integer large = swap ? b : a, small = swap ? a : b;
    uint32_t *digits = reserve(arena, large.size + 1);
    if (!digits) return ZERO;
    /* Adding the complement and 1 subtracts. */
    const uint32_t complement = a.sign == b.sign ? 0 : UINT32_MAX;
    uint64_t carry = complement & 1;
    for (int i = 0; i < large.size; i++, carry >>= 32) {
        carry += (uint64_t)large.digits[i] + ((i < small.size ? small.digits[i] : 0) ^ complement);
        digits[i] = (uint32_t)carry;
    }
    digits[large.size] = complement ? 0 : (uint32_t)carry;
    return trimmed(digits, large.size + 1, large.sign);
}

static int is_one(Integer a) { return a.size == 1 && a.sign == 1 && a.digits[0] == 1; }

Integer integer_product(Arena *arena, Integer a, Integer b) {
    if (is_one(a) || is_one(b)) return is_one(a) ? b : a;
    uint32_t *digits = a.sign && b.sign ? reserve(arena, a.size + b.size) : NULL;
    if (!digits) return ZERO;
    for (int i = 0; i < a.size; i++) {
        uint64_t carry = 0;
        for (int j = 0; j < b.size; j++, carry >>= 32) {
            carry += (uint64_t)a.digits[i] * b.digits[j] + (i ? digits[i + j] : 0);
            digits[i + j] = (uint32_t)carry;
        }
        digits[i + b.size] = (uint32_t)carry;
    }
    return trimmed(digits, a.size + b.size, a.sign * b.sign);
}

Integer integer_shifted(Arena *arena, Integer a, int bits) {
    const int whole = bits / 32;
    uint32_t *digits = a.sign ? reserve(arena, whole + a.size + 1) : NULL;
    if (!digits) return ZERO;
    for (int i = 0; i < whole; i++) digits[i] = 0;
    uint64_t carry = 0;
    for (int i = 0; i < a.size; i++, carry >>= 32) {
        carry |= (uint64_t)a.digits[i] << bits % 32;
        digits[whole + i] = (uint32_t)carry;
    }
    digits[whole + a.size] = (uint32_t)carry;
    return trimmed(digits, whole + a.size + 1, a.sign);
}

/* a / 2^(32 size), to a few roundings. */
static double leading(Integer a) {
    double value = 0;
    for (int i = a.size > 3 ? a.size - 3 : 0; i < a.size; i++) value = (value + a.digits[i]) * 0x1p-32;
    return a.sign * value;
}

/* Well above what rounding and the digits left out add to a sum of three products, as a share of its terms. */
static const double DOUBT = 0x1p-47;

int sign_of_dot(Arena *arena, const Integer a[3], const Integer b[3]) {
    /* The leading digits decide the clear cases. A product that is five digits shorter is below the doubt. */
    static const double SHORTER[] = {1, 0x1p-32, 0x1p-64, 0x1p-96, 0x1p-128, 0};
    int sizes[3], longest = 0;
    for (int i = 0; i < 3; i++) {
        sizes[i] = a[i].sign && b[i].sign ? a[i].size + b[i].size : 0;
        longest = sizes[i] > longest ? sizes[i] : longest;
    }
    double estimate = 0, magnitude = 0;
    for (int i = 0; i < 3; i++) {
        const double term = leading(a[i]) * leading(b[i]) * SHORTER[longest - sizes[i] < 5 ? longest - sizes[i] : 5];
        estimate += term;
        magnitude += fabs(term);
    }
    if (fabs(estimate) > DOUBT * magnitude) return estimate > 0 ? 1 : -1;
    uint32_t *const mark = arena->next;
    Integer sum = ZERO;
    for (int i = 0; i < 3; i++) sum = integer_sum(arena, sum, integer_product(arena, a[i], b[i]));
    arena->next = mark;
    return sum.sign;
}

double nearest_ratio(Arena *arena, Integer above, Integer below, int exponent) {
    if (!above.sign || !below.sign) return 0;
    const int sign = above.sign;
    above.sign = 1;
    /* Scale the quotient to about 58 bits: enough to round, and within an int64. */
    int bits;
    frexp(leading(above) / leading(below), &bits);
    const int shift = 58 - bits - 32 * (above.size - below.size);
    if (shift > 0)
        above = integer_shifted(arena, above, shift);
    else
        below = integer_shifted(arena, below, -shift);
    /* Long division, by estimates that each remove some 50 bits of the remainder. */
    int64_t quotient = 0;
    while (!arena->full && above.sign && (above.sign < 0 || !is_smaller_in_magnitude(above, below))) {
        int64_t step = (int64_t)floor(ldexp(leading(above) / leading(below), 32 * (above.size - below.size)));
        if (!step) step = above.sign;
        quotient += step;
        above = integer_difference(arena, above, integer_product(arena, integer_of(arena, step), below));
    }
    /* A remainder sets the last bit, so that it is not taken for a tie. */
    const double nearest = ldexp((double)(quotient | above.sign), exponent - shift);
    return nearest > DBL_MIN ? sign * nearest : NAN;
}
