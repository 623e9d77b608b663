/* randomness.draws, for every fault at once: BLAKE2b (RFC 7693) of a stream's 16 bytes and the tick's 8. */

#include "network.h"

static const uint64_t IV[8] = {0x6a09e667f3bcc908, 0xbb67ae8584caa73b, 0x3c6ef372fe94f82b, 0xa54ff53a5f1d36f1,
                               0x510e527fade682d1, 0x9b05688c2b3e6c1f, 0x1f83d9abfb41bd6b, 0x5be0cd19137e2179};

static const uint8_t SIGMA[10][16] = {
    {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, {14, 10, 4, 8, 9, 15, 13, 6, 1, 12, 0, 2, 11, 7, 5, 3},
    {11, 8, 12, 0, 5, 2, 15, 13, 10, 14, 3, 6, 7, 1, 9, 4}, {7, 9, 3, 1, 13, 12, 11, 14, 2, 6, 5, 10, 4, 0, 15, 8},
    {9, 0, 5, 7, 2, 4, 10, 15, 14, 1, 11, 12, 6, 8, 3, 13}, {2, 12, 6, 10, 0, 11, 8, 3, 4, 13, 7, 5, 15, 14, 1, 9},
    {12, 5, 1, 15, 14, 13, 4, 10, 0, 7, 6, 3, 9, 2, 8, 11}, {13, 11, 7, 14, 12, 1, 3, 9, 5, 0, 15, 4, 8, 6, 2, 10},
    {6, 15, 14, 9, 11, 3, 0, 8, 12, 2, 13, 7, 1, 4, 10, 5}, {10, 2, 8, 4, 7, 6, 1, 5, 15, 11, 9, 14, 3, 12, 13, 0}};

/* The parameter block of an unkeyed 64-byte digest, and the length of the one block that is hashed. */
enum { PARAMETERS = 0x01010040, MESSAGE_BYTES = 24 };

/* The macros work on a word or on a vector of words. Unrolled, the 13 words of m that are zero cost nothing. */
#define MIX(round, i, a, b, c, d, ROTATE)            \
    v[a] += v[b] + m[SIGMA[round][2 * i]];           \
    v[d] = ROTATE(v[d] ^ v[a], 32);                  \
    v[c] += v[d];                                    \
    v[b] = ROTATE(v[b] ^ v[c], 24);                  \
    v[a] += v[b] + m[SIGMA[round][2 * i + 1]];       \
    v[d] = ROTATE(v[d] ^ v[a], 16);                  \
    v[c] += v[d];                                    \
    v[b] = ROTATE(v[b] ^ v[c], 63);

#define ROUND(r, R)                                                                                           \
    MIX(r, 0, 0, 4, 8, 12, R) MIX(r, 1, 1, 5, 9, 13, R) MIX(r, 2, 2, 6, 10, 14, R) MIX(r, 3, 3, 7, 11, 15, R) \
    MIX(r, 4, 0, 5, 10, 15, R) MIX(r, 5, 1, 6, 11, 12, R) MIX(r, 6, 2, 7, 8, 13, R) MIX(r, 7, 3, 4, 9, 14, R)

/* Leaves the digest's first three words in v. m[15] is a zero of the right type. */
#define HASH(R)                                                                         \
    for (int i = 0; i < 16; i++) v[i] = m[15] + IV[i % 8];                              \
    v[0] ^= (uint64_t)PARAMETERS;                                                       \
    v[12] ^= (uint64_t)MESSAGE_BYTES;                                                   \
    v[14] = ~v[14];                                                                     \
    ROUND(0, R) ROUND(1, R) ROUND(2, R) ROUND(3, R) ROUND(4, R) ROUND(5, R)             \
    ROUND(6, R) ROUND(7, R) ROUND(8, R) ROUND(9, R) ROUND(0, R) ROUND(1, R)             \
    for (int i = 0; i < 3; i++) v[i] ^= v[i + 8] ^ IV[i];                               \
    v[0] ^= (uint64_t)PARAMETERS;

#define ROTATE_WORD(x, bits) ((x) >> (bits) | (x) << (64 - (bits)))

INLINE uint64_t stream_word(const Fault *fault, int index) {
    uint64_t word = 0;
    for (int i = 0; i < 8; i++) word |= (uint64_t)fault->stream[8 * index + i] << 8 * i;
    return word;
}

INLINE double uniform(uint64_t word) { return ((double)(int64_t)(word >> 12) + 0.5) * DBL_EPSILON; }

void draw_for_fault(Network *network, int32_t index, int64_t update) {
    const Fault *fault = &network->faults[index];
    uint64_t v[16];
    const uint64_t m[16] = {stream_word(fault, 0), stream_word(fault, 1), (uint64_t)update};
    HASH(ROTATE_WORD)
    for (int i = 0; i < 3; i++) network->fault_states[index].draws[i] = uniform(v[i]);
}

#if defined(__x86_64__) && defined(__GNUC__) && defined(__linux__)
#include <immintrin.h>
#define FOUR_AT_ONCE
typedef uint64_t Words __attribute__((vector_size(32)));

/* A rotation by whole bytes is one shuffle. These are the bytes' places within the first word. */
#define PLACES(bits) ROTATE_WORD((uint64_t)0x0706050403020100, bits)
#define NEXT_WORD 0x0808080808080808
#define SHUFFLE(bits) ((__m256i)(Words){PLACES(bits), PLACES(bits) + NEXT_WORD, PLACES(bits), PLACES(bits) + NEXT_WORD})
#define ROTATE_WORDS(x, bits) \
    ((bits) % 8 ? ROTATE_WORD(x, bits) : (Words)_mm256_shuffle_epi8((__m256i)(x), SHUFFLE(bits)))

__attribute__((target("avx2"))) static void draw_four(Network *network, const int32_t *indices) {
    const Fault *a = &network->faults[indices[0]], *b = &network->faults[indices[1]];
    const Fault *c = &network->faults[indices[2]], *d = &network->faults[indices[3]];
    const uint64_t tick = network->tick;
    Words v[16];
    const Words m[16] = {{stream_word(a, 0), stream_word(b, 0), stream_word(c, 0), stream_word(d, 0)},
                         {stream_word(a, 1), stream_word(b, 1), stream_word(c, 1), stream_word(d, 1)},
                         {tick, tick, tick, tick}};
    HASH(ROTATE_WORDS)
    for (int lane = 0; lane < 4; lane++)
        for (int i = 0; i < 3; i++) network->fault_states[indices[lane]].draws[i] = uniform(v[i][lane]);
}
#endif

void draw_for_faults(Network *network) {
    Py_ssize_t done = 0;
#ifdef FOUR_AT_ONCE
    if (__builtin_cpu_supports("avx2"))
        for (; done + 4 <= network->drawing_count; done += 4) draw_four(network, network->drawing + done);
#endif
    for (; done < network->drawing_count; done++) draw_for_fault(network, network->drawing[done], network->tick);
}
