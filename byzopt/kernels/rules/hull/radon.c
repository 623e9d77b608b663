/* rules/tverberg/radon.py, compiled. */

#include "hull.h"

INLINE void reflect(const double *points, const int32_t *members, int axes, int alone, double *pick) {
    const int size = axes + 1;
    double subset[MOST_AXES][MOST_AXES + 1], rest[MOST_AXES][MOST_AXES + 1], scaled[MOST_AXES][MOST_AXES + 1];
    double null[MOST_AXES + 1] = {0};
    for (int row = 0; row < axes; row++)
        for (int j = 0; j < size; j++) subset[row][j] = rest[row][j] = points[members[j] * axes + row];
    for (int step = 0; step < axes; step++) {
        double *normal = rest[step] + step;
        const int count = size - step;
        normal[0] += copysign(1e-80, normal[0]);
        const double length = copysign(sqrt(lane_dot(normal, normal, count, alone)), normal[0]);
        normal[0] += length;
        for (int j = 0; j < count; j++) scaled[step][j] = normal[j] / (length * normal[0]);
        for (int row = step + 1; row < axes; row++) {
            const double along = lane_dot(rest[row] + step, normal, count, alone);
            for (int j = 0; j < count; j++) rest[row][step + j] -= along * scaled[step][j];
        }
    }
    null[size - 1] = 1;
    for (int step = axes - 1; step >= 0; step--) {
        const double along = lane_dot(null + step, rest[step] + step, size - step, alone);
        for (int j = 0; j < size - step; j++) null[step + j] -= along * scaled[step][j];
    }
    for (int j = 0; j < size; j++) null[j] = fabs(null[j]);
    const double mass = lane_dot(subset[0], null, size, alone);
    for (int row = 1; row < axes; row++) pick[row - 1] = lane_dot(subset[row], null, size, alone) / mass;
}

void by_reflection(const Family *family, const double *points, const int32_t *members, int alone, double *pick) {
    if (family->axes == 3)
        reflect(points, members, 3, alone, pick);
    else if (family->axes == 4)
        reflect(points, members, 4, alone, pick);
    else
        reflect(points, members, family->axes, alone, pick);
}

/* Each level lists, for each determinant, its members and then their minors. The faces come last. */
INLINE void expand(const Family *family, int axes, const double *points, double *volumes, double *picks) {
    const Plan *plan = family->plan;
    const int32_t *table = family->expansion;
    double *minors = volumes;
    for (int i = 0; i < family->m; i++) *volumes++ = points[i * axes];
    for (int row = 1; row < axes; row++) {
        const int order = row + 1, count = plan->volumes[row - 1];
        for (int k = 0; k < count; k++, table += 2 * order) {
            double sum = 0;
            for (int j = 0; j < order; j++) {
                const double term = points[table[j] * axes + row] * minors[table[order + j]];
                sum += j % 2 ? -term : term;
            }
            volumes[k] = sum;
        }
        minors = volumes;
        volumes += count;
    }
    const int size = axes + 1;
    const int32_t *members = family->members;
    for (int k = 0; k < plan->count; k++, members += size, table += size, picks += axes - 1) {
        double total[MOST_AXES] = {0};
        for (int j = 0; j < size; j++)
            for (int row = 0; row < axes; row++) total[row] += points[members[j] * axes + row] * fabs(minors[table[j]]);
        /* With at most 6 members, being alone changes no sum. */
        if (total[0] < plan->least_volume)
            by_reflection(family, points, members, 0, picks);
        else
            for (int row = 1; row < axes; row++) picks[row - 1] = total[row] / total[0];
    }
}

void by_determinants(const Family *family, const double *points, double *scratch, double *picks) {
    if (family->axes == 3)
        expand(family, 3, points, scratch, picks);
    else if (family->axes == 4)
        expand(family, 4, points, scratch, picks);
    else
        expand(family, 5, points, scratch, picks);
}
