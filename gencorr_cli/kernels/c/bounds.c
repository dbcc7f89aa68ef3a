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

typedef enum { SQUARES, SIZES, SIGNED } Reduction;

FAST INLINE void reduce_planes(const Reduction how, const int64_t planes, const int32_t *sums,
                               const float *row_sums, int64_t rows, const float *coefs,
                               float *restrict out) {
    EACH(k) out[k] = 0;
    for (int64_t row = 0; row < rows; row++)
        EACH(k) {
            float value = combine(sums + row * planes * TILE, row_sums[row], coefs, planes, k);
            out[k] += how == SQUARES ? value * value : how == SIZES ? fabsf(value) : value;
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

FAST void bound_norms(const Target *target, const Prefix *prefix, const int32_t *sums,
                      const float *coefs, int64_t planes, float floor, float *restrict bounds) {
    const Rounding rounding = prefix->groups[GROUP_TRAITS];
    const int64_t rows = target->traits;
    const float norm = (float)fmin(target->norm, 1e6), scale = 1.0001f / (float)target->samples;
    /* No k-norm exceeds the 2-norm by more than this. */
    const float widen = norm == 1  ? sqrtf((float)rows)
                        : norm < 2 ? powf((float)rows, 1 / norm - 0.5f)
                                   : 1;
    if (norm == 1) {
        reduce(SIZES, planes, sums, prefix->row_sums, rows, coefs, bounds);
        EACH(k) bounds[k] = scale * (rounding.step * bounds[k] + widen * slack(rounding, coefs, k));
        return;
    }
    reduce(SQUARES, planes, sums, prefix->row_sums, rows, coefs, bounds);
    EACH(k)
    bounds[k] = scale * widen * (rounding.step * sqrtf(bounds[k]) + slack(rounding, coefs, k));
    if (norm != 2)
        EACH(k) if (bounds[k] >= floor) {
            float size = other_norm(prefix, rows, sums, coefs, planes, norm, k);
            bounds[k] = scale * (rounding.step * size + widen * slack(rounding, coefs, k));
        }
}

/* loadings holds the tile's squared loadings on the traits, then those on the covariates. */
FAST void bound_joint(const Target *target, const Prefix *prefix, const int32_t *sums,
                      const int32_t *square_sums, const float *coefs, const float *square_coefs,
                      int64_t planes, const float *loadings, float *restrict bounds) {
    const int64_t traits = target->traits, linear = traits + target->covariates;
    const int64_t row = planes * TILE;
    const float *row_sums = prefix->row_sums;
    float on_traits[TILE], on_covariates[TILE], jk[TILE], jjk[TILE], jkk[TILE], jjkk[TILE];
    reduce(SQUARES, planes, sums, row_sums, traits, coefs, on_traits);
    reduce(SQUARES, planes, sums + traits * row, row_sums + traits, target->covariates, coefs,
           on_covariates);
    reduce(SIGNED, planes, sums + linear * row, row_sums + linear, 1, coefs, jk);
    reduce(SIGNED, planes, sums + (linear + 1) * row, row_sums + linear + 1, 1, coefs, jjk);
    reduce(SIGNED, planes, square_sums, row_sums + linear, 1, square_coefs, jkk);
    reduce(SIGNED, planes, square_sums + row, row_sums + linear + 1, 1, square_coefs, jjkk);

    const Rounding y = prefix->groups[GROUP_TRAITS], c = prefix->groups[GROUP_COVARIATES];
    const Rounding j = prefix->groups[GROUP_LINEAR], jj = prefix->groups[GROUP_SQUARE];
    const float up = 1.0001f / (float)(target->samples - 1), down = up * 0.9997f;
    const float trait_loading = prefix->trait_loading, covariate_loading = prefix->covariate_loading;
    EACH(k) {
        float v = up * (y.step * sqrtf(on_traits[k]) + slack(y, coefs, k));
        float u = up * (c.step * sqrtf(on_covariates[k]) + slack(c, coefs, k));
        float r = up * (j.step * fabsf(jk[k]) + slack(j, coefs, k));
        float with_j = up * (jj.step * fabsf(jjk[k]) + slack(jj, coefs, k));
        float with_k = up * (j.step * fabsf(jkk[k]) + slack(j, square_coefs, k));
        float length = down * (jj.step * jjkk[k] - slack(jj, square_coefs, k));
        float on_y = trait_loading + loadings[k], on_c = covariate_loading + loadings[TILE + k];
        /* A floor under the smallest eigenvalue of the members' Gram matrix. */
        float least = 0.9999f - r - on_c, per_least = 1 / least;
        float mains = sqrtf(with_j * with_j + with_k * with_k) + sqrtf(on_c) * u;
        float residual = length - r * r - u * u - mains * mains * per_least;
        float explained = v + sqrtf(on_y) * mains * per_least;
        float bound = 1.001f * explained * explained / ((1 - on_y * per_least) * residual);
        bounds[k] = (least > on_y + 1e-3f) & (residual > 0) ? bound : INFINITY;
    }
}
