/* Turns one prefix's integer sums against a tile into upper bounds on the TILE scores. */
#include "kernels.h"

#define EACH(k) for (int k = 0; k < TILE; k++)

/* A row's product with feature k, in the row's steps. */
FAST INLINE float combine(const int32_t *sums, float row_sum, const float *coefs,
                          const int64_t planes, int k) {
    float total = coefs[COEF_BASE * TILE + k] * row_sum;
    for (int64_t plane = 0; plane < planes; plane++)
        total += coefs[(COEF_WEIGHTS + plane) * TILE + k] * (float)sums[plane * TILE + k];
    return total;
}

FAST INLINE float slack(Rounding rounding, const float *coefs, int k) {
    return rounding.per_norm * coefs[COEF_NORM * TILE + k] +
           rounding.per_noise * coefs[COEF_NOISE * TILE + k] +
           rounding.per_span * coefs[COEF_SPAN * TILE + k];
}

typedef float floats8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t ints8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef enum { SQUARES, SIZES, SIGNED } Reduction;

FAST INLINE void reduce_planes(const Reduction how, const int64_t planes, const int32_t *sums,
                               const float *row_sums, int64_t rows, const float *coefs,
                               float *restrict out) {
    enum { VECTORS = 4 }; /* as many as keep their sums and weights in registers */
    for (int first = 0; first < TILE; first += 8 * VECTORS) {
        floats8 totals[VECTORS];
        for (int part = 0; part < VECTORS; part++)
            totals[part] = (floats8){0};
        for (int64_t row = 0; row < rows; row++)
            for (int part = 0, k = first; part < VECTORS; part++, k += 8) {
                floats8 value = *(const floats8 *)(coefs + COEF_BASE * TILE + k) * row_sums[row];
                for (int64_t plane = 0; plane < planes; plane++)
                    value += *(const floats8 *)(coefs + (COEF_WEIGHTS + plane) * TILE + k) *
                             __builtin_convertvector(
                                 *(const ints8 *)(sums + (row * planes + plane) * TILE + k), floats8);
                if (how == SIZES)
                    value = (floats8)((ints8)value & INT32_MAX);
                if (how == SQUARES)
                    totals[part] += value * value;
                else
                    totals[part] += value;
            }
        for (int part = 0; part < VECTORS; part++)
            *(floats8 *)(out + first + 8 * part) = totals[part];
    }
}

/* A constant number of planes lets the compiler vectorize over the tile. */
FAST INLINE void reduce(const Reduction how, int64_t planes, const int32_t *sums,
                        const float *row_sums, int64_t rows, const float *coefs, float *out) {
    if (planes == 1)
        reduce_planes(how, 1, sums, row_sums, rows, coefs, out);
    else if (planes == 2)
        reduce_planes(how, 2, sums, row_sums, rows, coefs, out);
    else if (planes == 3)
        reduce_planes(how, 3, sums, row_sums, rows, coefs, out);
    else
        reduce_planes(how, MAX_PLANES, sums, row_sums, rows, coefs, out);
}

FAST static float other_norm(const Prefix *prefix, int64_t rows, const int32_t *sums,
                             const float *coefs, int64_t planes, float norm, int k) {
    float largest = 1e-30f, total = 0;
    for (int pass = 0; pass < 2; pass++)
        for (int64_t row = 0; row < rows; row++) {
            float size =
                fabsf(combine(sums + row * planes * TILE, prefix->row_sums[row], coefs, planes, k));
            if (pass)
                total += size < largest ? powf(size / largest, norm) : 1;
            else
                largest = size > largest ? size : largest;
        }
    return largest * powf(total, 1 / norm);
}

FAST int bound_norms(const Target *target, const Prefix *prefix, const int32_t *sums,
                     const float *coefs, int64_t planes, float floor, float *restrict bounds) {
    const Rounding rounding = prefix->groups[GROUP_TRAITS];
    const int64_t rows = target->traits;
    const float norm = target->norm < 1e6 ? (float)target->norm : 1e6f;
    const float scale = 1.0001f / (float)target->samples;
    /* No k-norm exceeds the 2-norm by more than this. */
    const float widen = norm == 1  ? sqrtf((float)rows)
                        : norm < 2 ? powf((float)rows, 1 / norm - 0.5f)
                                   : 1;
    int any = 0;
    if (norm == 1) {
        reduce(SIZES, planes, sums, prefix->row_sums, rows, coefs, bounds);
        EACH(k) {
            bounds[k] = scale * (rounding.step * bounds[k] + widen * slack(rounding, coefs, k));
            any |= !(bounds[k] < floor);
        }
        return any;
    }
    reduce(SQUARES, planes, sums, prefix->row_sums, rows, coefs, bounds);
    /* Nearly every tile fails, and comparing squares shows that without roots. */
    const float needed = 0.9999f * floor / (scale * widen), squared_step = rounding.step * rounding.step;
    EACH(k) {
        const float gap = needed - slack(rounding, coefs, k);
        any |= !(squared_step * bounds[k] < gap * fabsf(gap));
    }
    if (!any)
        return 0;
    EACH(k)
    bounds[k] = scale * widen * (rounding.step * sqrtf(bounds[k]) + slack(rounding, coefs, k));
    if (norm != 2)
        EACH(k) if (bounds[k] >= floor) {
            float size = other_norm(prefix, rows, sums, coefs, planes, norm, k);
            bounds[k] = scale * (rounding.step * size + widen * slack(rounding, coefs, k));
        }
    return 1;
}

/* Sums over the samples for members j and k: the sizes of jk, jjk and jkk from above, and jjkk
   from below. */
typedef struct {
    float jk[TILE], jjk[TILE], jkk[TILE], jjkk[TILE];
} Moments;

FAST INLINE void rounded_moments(const Prefix *prefix, const int32_t *sums,
                                 const int32_t *square_sums, const float *row_sums,
                                 const float *coefs, const float *square_coefs, int64_t planes,
                                 Moments *restrict out) {
    const Rounding j = prefix->groups[GROUP_LINEAR], jj = prefix->groups[GROUP_SQUARE];
    reduce(SIZES, planes, sums, row_sums, 1, coefs, out->jk);
    reduce(SIZES, planes, sums + planes * TILE, row_sums + 1, 1, coefs, out->jjk);
    reduce(SIZES, planes, square_sums, row_sums, 1, square_coefs, out->jkk);
    reduce(SIGNED, planes, square_sums + planes * TILE, row_sums + 1, 1, square_coefs, out->jjkk);
    EACH(k) {
        out->jk[k] = j.step * out->jk[k] + slack(j, coefs, k);
        out->jjk[k] = jj.step * out->jjk[k] + slack(jj, coefs, k);
        out->jkk[k] = j.step * out->jkk[k] + slack(j, square_coefs, k);
        out->jjkk[k] = jj.step * out->jjkk[k] - slack(jj, square_coefs, k);
    }
}

/* From exact counts. With z = b + w g for g copies, z z = b b + (2 b + w) w g + 2 w w [g = 2]. */
FAST INLINE void counted_moments(const Target *target, const Prefix *prefix, const int32_t *sums,
                                 const float *row_sums, const float *coefs, Moments *restrict out) {
    const float b = prefix->base, w = prefix->weight, per_copy = (2 * b + w) * w, per_two = 2 * w * w;
    const float copies = row_sums[0], twos = row_sums[2], squares = (float)(target->samples - 1);
    /* No term exceeds the product of the squared spans, so this covers float32 arithmetic. */
    const float error_unit = 2e-6f * (float)target->samples * (fabsf(b) + 2 * w) * (fabsf(b) + 2 * w);
    EACH(k) {
        const float bk = coefs[COEF_BASE * TILE + k], wk = coefs[COEF_WEIGHTS * TILE + k];
        const float error = error_unit * coefs[COEF_SPAN * TILE + k] * coefs[COEF_SPAN * TILE + k];
        const float gg = (float)sums[k], gt = (float)sums[TILE + k];
        const float tg = (float)sums[2 * TILE + k], tt = (float)sums[3 * TILE + k];
        const float g_k = bk * copies + wk * gg, t_k = bk * twos + wk * tg;
        const float g_kk = bk * g_k + wk * ((bk + wk) * gg + 2 * wk * gt);
        const float t_kk = bk * t_k + wk * ((bk + wk) * tg + 2 * wk * tt);
        out->jk[k] = fabsf(w * g_k) + error;
        out->jjk[k] = fabsf(per_copy * g_k + per_two * t_k) + error;
        out->jkk[k] = fabsf(b * squares + w * g_kk) + error;
        out->jjkk[k] = b * b * squares + per_copy * g_kk + per_two * t_kk - error;
    }
}

FAST INLINE int bound_r2(const int adjusted, const Target *target, const Prefix *prefix,
                         const Moments *moments, const float *on_traits, const float *on_covariates,
                         const float *coefs, const float *loadings, float floor,
                         float *restrict bounds) {
    const Rounding y = prefix->groups[GROUP_TRAITS], c = prefix->groups[GROUP_COVARIATES];
    const float up = 1.0001f / (float)(target->samples - 1), down = up * 0.9997f;
    const float trait_loading = prefix->trait_loading, covariate_loading = prefix->covariate_loading;
    int any = 0;
    EACH(k) {
        const float on_y = trait_loading + loadings[k], r = up * moments->jk[k];
        const float with_j = moments->jjk[k], with_k = moments->jkk[k];
        float mains = up * sqrtf(with_j * with_j + with_k * with_k);
        float residual = down * moments->jjkk[k] - r * r;
        /* A floor under the smallest eigenvalue of the members' Gram matrix. */
        float least = 0.9999f - r;
        if (adjusted) {
            const float u = up * (c.step * sqrtf(on_covariates[k]) + slack(c, coefs, k));
            const float on_c = covariate_loading + loadings[TILE + k];
            mains += sqrtf(on_c) * u, residual -= u * u, least -= on_c;
        }
        /* Both are multiplied by `least`, which leaves one division. */
        residual = residual * least - mains * mains;
        const float v = up * (y.step * sqrtf(on_traits[k]) + slack(y, coefs, k));
        const float explained = v * least + sqrtf(on_y) * mains;
        const float bound = 1.001f * explained * explained / ((least - on_y) * residual);
        bounds[k] = (least > on_y + 1e-3f) & (residual > 0) ? bound : INFINITY;
        any |= !(bounds[k] < floor);
    }
    return any;
}

/* loadings holds the tile's squared loadings on the traits, then those on the covariates.
   Without square_coefs, the last rows are counts. */
FAST int bound_joint(const Target *target, const Prefix *prefix, const int32_t *sums,
                     const int32_t *square_sums, const float *coefs, const float *square_coefs,
                     int64_t planes, const float *loadings, float floor, float *restrict bounds) {
    const int64_t traits = target->traits, linear = traits + target->covariates;
    const int64_t row = planes * TILE;
    const float *row_sums = prefix->row_sums;
    float on_traits[TILE], on_covariates[TILE];
    Moments moments;
    if (square_coefs)
        rounded_moments(prefix, sums + linear * row, square_sums, row_sums + linear, coefs,
                        square_coefs, planes, &moments);
    else
        counted_moments(target, prefix, sums + linear * row, row_sums + linear, coefs, &moments);
    reduce(SQUARES, planes, sums, row_sums, traits, coefs, on_traits);
    if (!target->covariates)
        return bound_r2(0, target, prefix, &moments, on_traits, NULL, coefs, loadings, floor, bounds);
    reduce(SQUARES, planes, sums + traits * row, row_sums + traits, target->covariates, coefs,
           on_covariates);
    return bound_r2(1, target, prefix, &moments, on_traits, on_covariates, coefs, loadings, floor,
                    bounds);
}
