/* The float64 score that decides. It depends on the members' values alone, not on their
   places, so copies and mirror images tie exactly. */
#include "kernels.h"

/* These match stats/tolerances.py. A residual is a difference of float64 sums, and below this share
   of them fewer than seven of its digits are right. */
static const double SPAN_TOLERANCE = 1e-9;
/* Some thousands of float64 roundings, so that an r2 which equals its limit passes. */
static const double GUARD_TOLERANCE = 1e-12;

FAST INLINE void dot_rows(const int height, const double *a, const double *rows, int64_t length,
                          double *out) {
    doubles4 sums[4][2] = {{{0}}};
    int64_t at = 0;
    for (; at + 8 <= length; at += 8)
        for (int row = 0; row < height; row++)
            for (int half = 0; half < 2; half++)
                sums[row][half] += *(const doubles4 *)(a + at + 4 * half) *
                                   *(const doubles4 *)(rows + row * length + at + 4 * half);
    for (int row = 0; row < height; row++) {
        doubles4 sum = sums[row][0] + sums[row][1];
        if (at < length)
            sum += *(const doubles4 *)(a + at) * *(const doubles4 *)(rows + row * length + at);
        out[row] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
}

FAST void dots(const double *a, const double *rows, int64_t count, int64_t length, double *out) {
    int64_t row = 0;
    for (; row + 4 <= count; row += 4)
        dot_rows(4, a, rows + row * length, length, out + row);
    if (count - row == 3)
        dot_rows(3, a, rows + row * length, length, out + row);
    else if (count - row == 2)
        dot_rows(2, a, rows + row * length, length, out + row);
    else if (count - row == 1)
        dot_rows(1, a, rows + row * length, length, out + row);
}

FAST static double covariance(const Target *target, const double *a, const double *b) {
    double sum;
    dots(a, b, 1, padded_samples(target), &sum);
    return sum / (double)(target->samples - 1);
}

static int too_linked(const Target *target, double r) {
    return target->max_r2 < 1 && r * r > target->max_r2 + GUARD_TOLERANCE;
}

/* Whether a decoded member fails the r2 guard against those before it. */
FAST static int linked(const Target *target, const double *members, int64_t member) {
    const int64_t length = padded_samples(target);
    for (int64_t other = 0; target->max_r2 < 1 && other < member; other++)
        if (too_linked(target, covariance(target, members + other * length, members + member * length)))
            return 1;
    return 0;
}

/* Leaves the prefix's product at the start of work; returns 0 if the guard removes it. */
FAST int multiply_prefix(const Scan *scan, int64_t prefix, double *work) {
    const int64_t length = padded_samples(scan->target), size = scan->prefix_size;
    for (int64_t member = 0; member < size; member++) {
        decode_feature(scan->left, scan->prefixes[prefix * size + member], work + member * length);
        if (linked(scan->target, work, member))
            return 0;
    }
    for (int64_t member = 1; member < size; member++)
        for (int64_t at = 0; at < length; at++)
            work[at] *= work[member * length + at];
    return 1;
}

FAST static double vector_norm(const double *values, int64_t count, double norm) {
    double total = 0, largest = 0;
    for (int64_t at = 0; at < count; at++) {
        total += norm == 1 ? fabs(values[at]) : values[at] * values[at];
        largest = fabs(values[at]) > largest ? fabs(values[at]) : largest;
    }
    if (norm == 1 || norm == 2 || largest == 0)
        return norm == 2 ? sqrt(total) : total;
    total = 0;
    for (int64_t at = 0; at < count; at++)
        total += pow(fabs(values[at]) / largest, norm);
    return largest * pow(total, 1 / norm);
}

/* Covariances among the members j and k and their product w. */
typedef struct {
    double jj, jk, kk, jw, kw, ww;
} Gram;

FAST static void take_out(Gram *gram, const double *j, const double *k, const double *w,
                          int64_t start, int64_t stop) {
    for (int64_t at = start; at < stop; at++) {
        gram->jj -= j[at] * j[at], gram->jk -= j[at] * k[at], gram->kk -= k[at] * k[at];
        gram->jw -= j[at] * w[at], gram->kw -= k[at] * w[at], gram->ww -= w[at] * w[at];
    }
}

FAST static double residual(Gram gram) {
    if (gram.jj > SPAN_TOLERANCE) {
        gram.ww -= gram.jw * gram.jw / gram.jj;
        gram.kw -= gram.jk * gram.jw / gram.jj;
        gram.kk -= gram.jk * gram.jk / gram.jj;
    }
    return gram.kk > SPAN_TOLERANCE ? gram.ww - gram.kw * gram.kw / gram.kk : gram.ww;
}

#define TOTAL(sums) (((sums)[0] + (sums)[1]) + ((sums)[2] + (sums)[3]))

/* Writes a pair's product, and returns the covariances with ww not yet centred. */
FAST static Gram multiply_pair(const Target *target, const double *first, const double *second,
                               double *product) {
    doubles4 jk = {0}, jw = {0}, kw = {0}, ww = {0};
    for (int64_t at = 0; at < padded_samples(target); at += 4) {
        const doubles4 j = *(const doubles4 *)(first + at), k = *(const doubles4 *)(second + at);
        const doubles4 w = *(doubles4 *)(product + at) = j * k;
        jk += w, jw += j * w, kw += k * w, ww += w * w;
    }
    const double count = (double)(target->samples - 1);
    return (Gram){1, TOTAL(jk) / count, 1, TOTAL(jw) / count, TOTAL(kw) / count, TOTAL(ww) / count};
}

/* The largest R2 of one direction of the traits. The covariates are out of the Gram matrix. */
FAST static double best_direction(const Target *target, Gram gram, const double *const *loadings,
                                  const double *sums) {
    const double before = residual(gram);
    double least = before;
    for (int64_t at = 0; at < target->direction_count; at++) {
        const double *direction = target->directions + at * target->traits;
        double j = 0, k = 0, w = 0;
        for (int64_t trait = 0; trait < target->traits; trait++) {
            j += direction[trait] * loadings[0][trait];
            k += direction[trait] * loadings[1][trait];
            w += direction[trait] * sums[trait];
        }
        Gram left = gram;
        take_out(&left, &j, &k, &w, 0, 1);
        least = fmin(least, residual(left));
    }
    return fmin(1 - least / before, 1);
}

FAST static double joint_r2(const Target *target, Gram gram, const double *const *loadings,
                            double *sums) {
    const int64_t columns = target->traits + target->covariates;
    const double samples = (double)target->samples, length = gram.ww;
    gram.ww -= gram.jk * gram.jk * (samples - 1) / samples;
    for (int64_t column = 0; column < columns; column++)
        sums[column] /= samples - 1;
    take_out(&gram, loadings[0], loadings[1], sums, target->traits, columns);
    const double before = residual(gram);
    if (before <= SPAN_TOLERANCE * fmax(length, SPAN_TOLERANCE))
        return NAN;
    const double single = target->direction_count ? best_direction(target, gram, loadings, sums) : 0;
    take_out(&gram, loadings[0], loadings[1], sums, 0, target->traits);
    const double joint = fmin(fmax(1 - residual(gram) / before, 0), 1);
    return target->direction_count ? fmax(single, target->joint_weight * joint) : joint;
}

/* NaN for a tuple that is guarded or has no joint test.
   work has room for the members, their product, and a sum per column of the basis. */
FAST double exact_score(const Scan *scan, int64_t prefix, int64_t last, double *work) {
    const Target *target = scan->target;
    const int64_t length = padded_samples(target), size = scan->prefix_size;
    const int64_t columns = target->traits + target->covariates;
    const double *members[MAX_ORDER] = {0}, *loadings[MAX_ORDER] = {0};
    int64_t keys[MAX_ORDER];
    for (int64_t member = 0; member <= size; member++) {
        const Features *side = member < size ? scan->left : scan->right;
        const int64_t index = member < size ? scan->prefixes[prefix * size + member] : last;
        decode_feature(side, index, work + member * length);
        int64_t place = member;
        for (; place && keys[place - 1] > side->keys[index]; place--) {
            keys[place] = keys[place - 1];
            members[place] = members[place - 1], loadings[place] = loadings[place - 1];
        }
        keys[place] = side->keys[index];
        members[place] = work + member * length;
        loadings[place] = target->joint ? side->loadings + index * columns : NULL;
    }
    double *product = work + (size + 1) * length, *sums = product + length;
    const Gram gram = multiply_pair(target, members[0], members[1], product);
    if (size == 1 ? too_linked(target, gram.jk) : linked(target, work, size))
        return NAN;
    for (int64_t member = 2; member <= size; member++)
        for (int64_t at = 0; at < length; at += 4)
            *(doubles4 *)(product + at) *= *(const doubles4 *)(members[member] + at);
    dots(product, target->basis, columns, length, sums);
    if (target->joint)
        return joint_r2(target, gram, loadings, sums);
    return vector_norm(sums, target->traits, target->norm) / (double)target->samples;
}
