/* Standardizes features that are not hard calls, as features_from_values does in features.py. */
#include "kernels.h"

enum { PARTIAL_SUMS = 16 };
enum { LARGEST_EXPONENT = 1000 }; /* short of 1022, so that a unit and its inverse are both normal */

/* Several running sums, so that the loop needs no reordering to be vectorized. NaN counts as 0. */
FAST INLINE double sum_of(const double *values, int64_t samples, const int squared) {
    double partial[PARTIAL_SUMS] = {0}, total = 0;
    int64_t at = 0;
    for (; at + PARTIAL_SUMS <= samples; at += PARTIAL_SUMS)
#pragma GCC unroll 1
        for (int lane = 0; lane < PARTIAL_SUMS; lane++) {
            const double value = isnan(values[at + lane]) ? 0 : values[at + lane];
            partial[lane] += squared ? value * value : value;
        }
    for (; at < samples; at++)
        total += isnan(values[at]) ? 0 : squared ? values[at] * values[at] : values[at];
    for (int lane = 0; lane < PARTIAL_SUMS; lane++)
        total += partial[lane];
    return total;
}

/* A power of two near the largest size, which rescales exactly. Also counts the values. */
FAST static double unit_of(const double *values, int64_t samples, int64_t *present) {
    int64_t largest = 0, count = 0;
    for (int64_t at = 0; at < samples; at++) {
        const double size = isnan(values[at]) ? 0 : fabs(values[at]);
        int64_t bits; /* which are ordered as the sizes are */
        memcpy(&bits, &size, sizeof bits);
        largest = bits > largest ? bits : largest;
        count += !isnan(values[at]);
    }
    double size;
    int exponent = 0;
    memcpy(&size, &largest, sizeof size);
    frexp(size, &exponent);
    *present = count;
    return ldexp(1, (int)fmax(-LARGEST_EXPONENT, fmin(exponent, LARGEST_EXPONENT)));
}

FAST static ValueMoments standardize_row(double *values, int64_t samples) {
    int64_t present, first = 0;
    const double unit = unit_of(values, samples, &present), scale = 1 / unit;
    while (first < samples && isnan(values[first]))
        first++;
    const double origin = first < samples ? values[first] : NAN;
    while (first < samples && (isnan(values[first]) || values[first] == origin))
        first++;
    const double sign = first < samples && values[first] < origin ? -1 : 1;
    for (int64_t at = 0; at < samples; at++)
        values[at] = (values[at] * scale - origin * scale) * sign;
    const double shift = present ? sum_of(values, samples, 0) / (double)present : 0;
    for (int64_t at = 0; at < samples; at++)
        values[at] = isnan(values[at]) ? 0 : values[at] - shift;
    const double spread = sqrt(sum_of(values, samples, 1) / (double)(samples - 1));
    const double divisor = spread > 0 ? spread : 1;
    for (int64_t at = 0; at < samples; at++)
        values[at] = values[at] / divisor + 0.0; /* no -0, so that equal values have equal bytes */
    return (ValueMoments){(double)present, origin + sign * shift * unit, spread * unit, sign};
}

FAST void standardize_rows(double *values, int64_t count, int64_t samples, ValueMoments *moments) {
    for (int64_t row = 0; row < count; row++)
        moments[row] = standardize_row(values + row * samples, samples);
}
