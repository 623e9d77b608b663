/* rules/tverberg/plane.py, compiled. Candidates are made one at a time, when a subset first gets that far. */

#include "hull.h"

enum { MOST_LINES = MOST_PLANAR * (MOST_PLANAR - 1) / 2, MOST_WORDS = 2 * ((MOST_LINES + 63) / 64) };
/* How many crossings the Python lists in its first stage, and at most in any. Each stage is summed apart. */
enum { FIRST_STAGE = 96, LONGEST_STAGE = 256 };

typedef struct {
    /* The square of its distance from the origin. */
    double square, place[2];
    int32_t one, other;
} Crossing;

/* A set of half-planes is `words` words. For each 64 lines, one has the side above them and the next below. */
struct Arrangement {
    const Family *family;
    int lines, words;
    uint8_t ends[MOST_LINES][2];
    /* Of each value above each line. */
    double *heights;
    /* The half-planes that each value is surely beyond. */
    uint64_t beyond[MOST_PLANAR][MOST_WORDS];
    /* The crossings that are not yet candidates, as a heap with the nearest first. */
    Crossing *heap;
    int waiting;
    /* The candidates' places, and the half-planes that each may break. */
    int candidates;
    double *places;
    uint64_t *broken;
    /* For one piece: each subset's candidate, and the places of those that a stage matched. */
    int32_t *first;
    double *matched;
};

/* Four values make at most one crossing. */
static int most_crossings(int m) { return m * (m - 1) * (m - 2) * (m - 3) / 24; }
static int count_words(int lines) { return 2 * ((lines + 63) / 64); }

ptrdiff_t arrangement_room(const Family *family) {
    const int m = family->m, lines = m * (m - 1) / 2, crossings = most_crossings(m);
    return DOUBLES_FOR(Arrangement, 1) + m * lines + DOUBLES_FOR(Crossing, crossings) +
           (m + crossings) * (2 + count_words(lines)) + 3 * (ptrdiff_t)family->plan->piece;
}

/* The lines that the heights are over `over`, and those that they are under `under`. */
static void compare(const double *heights, int lines, double over, double under, uint64_t *set) {
    for (int start = 0; start < lines; start += 64, set += 2) {
        uint64_t above = 0, below = 0;
        for (int line = (lines < start + 64 ? lines : start + 64) - 1; line >= start; line--) {
            above = 2 * above + (heights[line] > over);
            below = 2 * below + (heights[line] < under);
        }
        set[0] = above;
        set[1] = below;
    }
}

/* A candidate breaks neither side of a line that it is on by construction. */
static void clear_line(uint64_t *set, int line) {
    set[line / 64 * 2] &= ~((uint64_t)1 << line % 64);
    set[line / 64 * 2 + 1] &= ~((uint64_t)1 << line % 64);
}

static int is_nearer(const Crossing *a, const Crossing *b) {
    if (a->square != b->square) return a->square < b->square;
    return a->one != b->one ? a->one < b->one : a->other < b->other;
}

static void sift_down(Crossing *heap, int count, int place) {
    const Crossing moved = heap[place];
    for (int child; (child = 2 * place + 1) < count; place = child) {
        if (child + 1 < count) child += is_nearer(&heap[child + 1], &heap[child]);
        if (!is_nearer(&heap[child], &moved)) break;
        heap[place] = heap[child];
    }
    heap[place] = moved;
}

/* The weight of end `end` of line `one` in its crossing with line `other`. */
static double weight(const Arrangement *self, int one, int end, int other) {
    return fabs(self->heights[self->ends[one][1 - end] * self->lines + other]);
}

static int lowest_bit(uint64_t word) {
#ifdef __GNUC__
    return __builtin_ctzll(word);
#else
    int bit = 0;
    while (!(word >> bit & 1)) bit++;
    return bit;
#endif
}

/* Of the 64 lines in this word, those that surely pass between the ends of line `line`. */
static uint64_t splitting(const Arrangement *self, int line, int word) {
    const uint64_t *a = self->beyond[self->ends[line][0]] + 2 * word, *b = self->beyond[self->ends[line][1]] + 2 * word;
    return (a[0] & b[1]) | (a[1] & b[0]);
}

static void list_crossings(Arrangement *self, const double *points) {
    const int room = most_crossings(self->family->m);
    self->waiting = 0;
    for (int one = 0; one < self->lines; one++)
        for (int word = one / 64; word < self->words / 2; word++) {
            uint64_t others = splitting(self, one, word) & (word == one / 64 ? ~(uint64_t)0 << one % 64 : ~(uint64_t)0);
            for (; others && self->waiting < room; others &= others - 1) {
                const int other = 64 * word + lowest_bit(others);
                if (!(splitting(self, other, one / 64) >> one % 64 & 1)) continue;
                const double *a = points + 3 * self->ends[one][0], *b = points + 3 * self->ends[one][1];
                const double of_a = weight(self, one, 0, other), of_b = weight(self, one, 1, other);
                const double mass = a[0] * of_a + b[0] * of_b;
                if (!(mass > self->family->plan->least_crossing_mass)) continue;
                const double x = (a[1] * of_a + b[1] * of_b) / mass, y = (a[2] * of_a + b[2] * of_b) / mass;
                self->heap[self->waiting++] = (Crossing){x * x + y * y, {x, y}, one, other};
            }
        }
    for (int place = self->waiting / 2 - 1; place >= 0; place--) sift_down(self->heap, self->waiting, place);
}

/* Make the nearest crossing that is left a candidate. */
static void add_crossing(Arrangement *self) {
    const Crossing next = self->heap[0];
    self->heap[0] = self->heap[--self->waiting];
    sift_down(self->heap, self->waiting, 0);
    const double *a = self->heights + self->ends[next.one][0] * self->lines;
    const double *b = self->heights + self->ends[next.one][1] * self->lines;
    const double of_a = weight(self, next.one, 0, next.other), of_b = weight(self, next.one, 1, next.other);
    double heights[MOST_LINES];
    for (int line = 0; line < self->lines; line++) heights[line] = a[line] * of_a + b[line] * of_b;
    uint64_t *broken = self->broken + self->candidates * self->words;
    compare(heights, self->lines, -self->family->plan->doubt, self->family->plan->doubt, broken);
    clear_line(broken, next.one);
    clear_line(broken, next.other);
    memcpy(self->places + 2 * self->candidates++, next.place, sizeof next.place);
}

static int is_same(const double *a, const double *b) { return a[0] == b[0] && a[1] == b[1] && a[2] == b[2]; }

Arrangement *arrange(const Family *family, const double *points, double *scratch) {
    const int m = family->m, crossings = most_crossings(m);
    const double doubt = family->plan->doubt;
    Arrangement *self = TAKE(scratch, Arrangement, 1);
    int original[MOST_PLANAR], lines = 0;
    for (int i = 0; i < m; i++)
        for (original[i] = 0; original[i] < i && !is_same(points + 3 * i, points + 3 * original[i]);) original[i]++;
    for (int a = 0; a < m; a++)
        for (int b = a + 1; b < m; b++)
            if (original[a] == a && original[b] == b) {
                self->ends[lines][0] = (uint8_t)a;
                self->ends[lines++][1] = (uint8_t)b;
            }
    if (lines < 6) return NULL;
    self->family = family;
    self->lines = lines;
    self->words = count_words(lines);
    self->heights = TAKE(scratch, double, m * lines);
    self->heap = TAKE(scratch, Crossing, crossings);
    self->places = TAKE(scratch, double, 2 * (m + crossings));
    self->broken = TAKE(scratch, uint64_t, (m + crossings) * self->words);
    self->first = TAKE(scratch, int32_t, family->plan->piece);
    self->matched = scratch;

    for (int line = 0; line < lines; line++) {
        const double *a = points + 3 * self->ends[line][0], *b = points + 3 * self->ends[line][1];
        const double normal[3] = {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
        double highest = 0;
        for (int i = 0; i < m; i++) {
            const double *point = points + 3 * i;
            self->heights[i * lines + line] = point[0] * normal[0] + point[1] * normal[1] + point[2] * normal[2];
            highest = greater(highest, fabs(self->heights[i * lines + line]));
        }
        if (!(highest > doubt)) return NULL;
    }
    for (int i = 0; i < m; i++) {
        uint64_t *broken = self->broken + i * self->words;
        compare(self->heights + i * lines, lines, doubt, -doubt, self->beyond[i]);
        compare(self->heights + i * lines, lines, -doubt, doubt, broken);
        for (int line = 0; line < lines; line++)
            if (original[i] == self->ends[line][0] || original[i] == self->ends[line][1]) clear_line(broken, line);
        self->places[2 * i] = points[3 * i + 1] / points[3 * i];
        self->places[2 * i + 1] = points[3 * i + 2] / points[3 * i];
    }
    self->candidates = m;
    list_crossings(self, points);
    return self;
}

/* The first candidate that breaks no half-plane with at most beta of these members beyond it, or -1. */
INLINE int first_match(Arrangement *self, const int32_t *members, int words, int beta) {
    uint64_t binding[MOST_WORDS];
    for (int word = 0; word < words; word++) {
        /* over[k] has the half-planes with more than k members beyond them. */
        uint64_t over[MOST_SIZE / 3 + 1] = {0};
        for (int j = 0; j < 3 * beta + 1; j++) {
            const uint64_t beyond = self->beyond[members[j]][word];
            for (int k = beta; k > 0; k--) over[k] |= over[k - 1] & beyond;
            over[0] |= beyond;
        }
        binding[word] = ~over[beta];
    }
    for (int candidate = 0;; candidate++) {
        if (candidate == self->candidates) {
            if (!self->waiting) return -1;
            add_crossing(self);
        }
        uint64_t clash = 0;
        for (int word = 0; word < words; word++) clash |= binding[word] & self->broken[candidate * words + word];
        if (!clash) return candidate;
    }
}

int match(Arrangement *self, int32_t *members, int count, double total[2]) {
    const int size = self->family->size, m = self->family->m, beta = self->family->beta;
    int left = 0;
    for (int k = 0; k < count; k++) {
        const int32_t *subset = members + k * size;
        self->first[k] = self->words == 2 && beta == 2 ? first_match(self, subset, 2, 2)
                                                       : first_match(self, subset, self->words, beta);
        if (self->first[k] < 0) memmove(members + size * left++, subset, size * sizeof *members);
    }
    double sum[2] = {0, 0};
    for (int start = 0, listed = FIRST_STAGE; start < self->candidates;) {
        int matched = 0;
        for (int k = 0; k < count; k++)
            if (self->first[k] >= start && self->first[k] < m + listed)
                memcpy(self->matched + 2 * matched++, self->places + 2 * self->first[k], 2 * sizeof(double));
        for (int axis = 0; axis < 2; axis++) sum[axis] += pairwise_sum(self->matched + axis, matched, 2);
        start = m + listed;
        listed += listed < LONGEST_STAGE ? listed : LONGEST_STAGE;
    }
    for (int axis = 0; axis < 2; axis++) total[axis] += sum[axis];
    return left;
}
