/* rules/tverberg, compiled. Each file here repeats the Python file of its name, which explains the method.
 *
 * The Python works on many subsets at once, one to a lane, and the C on one at a time. The bits agree as long as
 * each sum has NumPy's order. A sum within a lane is in order, unless the lane is `alone` in its array. Its
 * terms are then one run of memory, and are added pairwise. */

#ifndef BYZOPT_HULL_H
#define BYZOPT_HULL_H

#include "../arithmetic.h"

/* Larger shapes are left to the Python. */
enum { MOST_AXES = 8, MOST_SIZE = 32, MOST_PLANAR = 24, ATTEMPTS = 3 };

/* plans.py lays this out. It is followed by the simplex method's first table, if beta > 1, then by the
 * subsets' members, if they are `listed`, then by the tables of radon.Expansion, if it has `levels`. */
typedef struct {
    double huge, agreed, least_mass, least_volume, doubt, least_crossing_mass, least_simplex_mass, tolerance, feasible;
    double shift[ATTEMPTS], thinnest[ATTEMPTS];
    /* The coordinates in a block, and how many blocks are mixed at once. That is 0 for `average`. */
    int32_t width, blocks_at_once;
    /* How many subsets there are, and how many are listed and solved at a time. */
    int32_t count, piece, lanes;
    int32_t listed, planar, levels;
    /* How many determinants each level has. */
    int32_t volumes[MOST_AXES];
} Plan;

/* The plan, with its sizes and tables found. Points in the frame are rows of `axes` doubles. */
typedef struct {
    const Plan *plan;
    int m, beta, axes, size;
    const double *first_table;
    const int32_t *members, *expansion;
} Family;

INLINE double lane_sum(const double *terms, int count, int alone) {
    if (alone && count >= 8) return pairwise_sum(terms, count, 1);
    double sum = 0;
    for (int i = 0; i < count; i++) sum += terms[i];
    return sum;
}

INLINE double lane_dot(const double *a, const double *b, int count, int alone) {
    double terms[MOST_SIZE], sum = 0;
    if (alone && count >= 8) {
        for (int i = 0; i < count; i++) terms[i] = a[i] * b[i];
        return pairwise_sum(terms, count, 1);
    }
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* radon.c: every subset's pick, as rows of d. `scratch` has room for the determinants of all levels. */
void by_determinants(const Family *family, const double *points, double *scratch, double *picks);
void by_reflection(const Family *family, const double *points, const int32_t *members, int alone, double *pick);

/* simplex.c: one attempt on one subset. */
typedef enum { FAILED, PASSED, NOT_REPEATED } Outcome;
Outcome attempt_subset(const Family *family, const double *points, const int32_t *members, int attempt, int alone,
                       double *pick);

/* plane.c. `arrange` gives NULL if the lines are not usable. `match` adds the points that it finds to `total`,
 * keeps in `members` the subsets left without one, and gives their number. */
typedef struct Arrangement Arrangement;
ptrdiff_t arrangement_room(const Family *family);
Arrangement *arrange(const Family *family, const double *points, double *scratch);
int match(Arrangement *lines, int32_t *members, int count, double total[2]);

#endif
