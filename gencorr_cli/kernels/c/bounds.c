/* Turns one prefix's integer sums against a tile into upper bounds on the TILE scores. */
#include "sums.h"

/* A float32 sum over the columns, at 6e-8 for each: 1e-4 covers 1,600 that all err one way. */
static const float SUM_ERROR = 1e-4f, SUM_UP = 1.0001f, SUM_DOWN = 0.9999f;
/* Far below any score, and yet a normal float, so that sums of zero can be divided by it. */
static const float LEAST_SIZE = 1e-30f;
/* A higher norm is never larger, and this one is within 1e-5 of the maximum for 20,000 traits. */
static const float LARGEST_NORM = 1e6f;

FAST static float other_norm(const Prefix *prefix, int64_t rows, const Sum *sums,
                             const float *coefs, int64_t planes, float norm, int k) {
    float largest = LEAST_SIZE, total = 0;
    for (int pass = 0; pass < 2; pass++)
        for (int64_t row = 0; row < rows; row++) {
            float size =
                fabsf(combine(sums + row * row_size(planes), prefix->row_sums[row], coefs, planes, k));
            if (pass)
                total += size < largest ? powf(size / largest, norm) : 1;
            else
                largest = size > largest ? size : largest;
        }
    return largest * powf(total, 1 / norm);
}

FAST int bound_norms(const Target *target, const Prefix *prefix, const Sum *sums,
                     const float *coefs, int64_t planes, float floor, float *restrict bounds) {
    const Rounding rounding = prefix->groups[GROUP_TRAITS];
    const int64_t rows = target->traits;
    const float norm = target->norm < LARGEST_NORM ? (float)target->norm : LARGEST_NORM;
    const float scale = SUM_UP / (float)target->samples;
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
    const float needed = SUM_DOWN * floor / (scale * widen), squared_step = rounding.step * rounding.step;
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

/* Upper bounds on the joint test's R2 for a tile of pairs. docs/method.md derives them. */

/* Takes SUM_UP back and leaves twice SUM_ERROR, for a sum that must not be overstated. */
static const float UP_TO_DOWN = 0.9997f;
/* Below this, cancellation has taken three of float32's seven digits, so the pair is scored exactly. */
static const double LEAST_DETERMINANT = 1e-3;
/* On a finished bound: ten times the 1e-4 that the four digits which remain may be off. */
static const double R2_UP = 1.001;
/* Terms may cancel along a direction, so its square errs by a share of the whole squared length:
   twice SUM_ERROR, with room to spare. */
static const float DIRECTION_ERROR = 1e-3f;
/* closer_bound works in float64, so only its float32 inputs err: a tenth of SUM_ERROR, or some 160
   operations. */
static const double INPUT_ERROR = 1e-5;

/* Sums over the samples for members j and k, each with how far it may be off. */
enum { JK, JJK, JKK, JJKK, MOMENTS };
typedef struct {
    float sum[MOMENTS][TILE], error[MOMENTS][TILE];
} Moments;

FAST INLINE void rounded_moments(const Prefix *prefix, const Sum *sums,
                                 const Sum *square_sums, const float *row_sums,
                                 const float *coefs, const float *square_coefs, int64_t planes,
                                 Moments *restrict out) {
    for (int moment = 0; moment < MOMENTS; moment++) {
        const int row = moment == JJK || moment == JJKK;
        const Rounding rounding = prefix->groups[GROUP_LINEAR + row];
        const float *side = moment < JKK ? coefs : square_coefs;
        reduce(SIGNED, planes, (moment < JKK ? sums : square_sums) + row * row_size(planes),
               row_sums + row, 1, side, out->sum[moment]);
        EACH(k) out->sum[moment][k] *= rounding.step, out->error[moment][k] = slack(rounding, side, k);
    }
}

/* From exact counts. With z = b + w g for g copies, z z = b b + (2 b + w) w g + 2 w w [g = 2]. */
FAST INLINE void counted_moments(const Target *target, const Prefix *prefix, const Sum *sums,
                                 const float *row_sums, const float *coefs, Moments *restrict out) {
    const float b = prefix->base, w = prefix->weight, per_copy = (2 * b + w) * w, per_two = 2 * w * w;
    const float copies = row_sums[0], twos = row_sums[2], squares = (float)(target->samples - 1);
    /* No term exceeds the product of the squared spans, so this covers float32 arithmetic. */
    const float error_unit = FORMULA_ERROR * (float)target->samples * (fabsf(b) + 2 * w) * (fabsf(b) + 2 * w);
    EACH(k) {
        const float bk = coefs[COEF_BASE * TILE + k], wk = coefs[COEF_WEIGHTS * TILE + k];
        const float error = error_unit * coefs[COEF_SPAN * TILE + k] * coefs[COEF_SPAN * TILE + k];
        const float gg = (float)sums[k], gt = (float)sums[TILE + k];
        const float tg = (float)sums[2 * TILE + k], tt = (float)sums[3 * TILE + k];
        const float g_k = bk * copies + wk * gg, t_k = bk * twos + wk * tg;
        const float g_kk = bk * g_k + wk * ((bk + wk) * gg + 2 * wk * gt);
        const float t_kk = bk * t_k + wk * ((bk + wk) * tg + 2 * wk * tt);
        out->sum[JK][k] = w * g_k;
        out->sum[JJK][k] = per_copy * g_k + per_two * t_k;
        out->sum[JKK][k] = b * squares + w * g_kk;
        out->sum[JJKK][k] = b * b * squares + per_copy * g_kk + per_two * t_kk;
        for (int moment = 0; moment < MOMENTS; moment++)
            out->error[moment][k] = error;
    }
}

/* Takes the covariates out of the moments. */
FAST static void adjust_moments(const Target *target, const Prefix *prefix, const Sum *sums,
                                const float *coefs, int64_t planes, const float *restrict loadings,
                                Moments *restrict moments) {
    const Rounding rounding = prefix->groups[GROUP_COVARIATES];
    const float count = (float)(target->samples - 1);
    float squares[TILE] = {0};
    for (int64_t column = 0; column < target->covariates; column++) {
        const int64_t row = target->traits + column;
        const float of_j = (float)prefix->loadings[row], *of_k = loadings + (LOADING_EACH + row) * TILE;
        float of_product[TILE];
        reduce(SIGNED, planes, sums + row * row_size(planes), prefix->row_sums + row, 1, coefs, of_product);
        EACH(k) {
            const float value = rounding.step * of_product[k];
            squares[k] += value * value;
            moments->sum[JK][k] -= count * of_j * of_k[k];
            moments->sum[JJK][k] -= of_j * value;
            moments->sum[JKK][k] -= of_k[k] * value;
        }
    }
    EACH(k) {
        const float length = sqrtf(squares[k]), off = slack(rounding, coefs, k) + SUM_ERROR * length;
        moments->error[JK][k] += SUM_ERROR * count;
        moments->error[JJK][k] += prefix->on_covariates * off;
        moments->error[JKK][k] += loadings[LOADING_COVARIATES * TILE + k] * off;
        moments->error[JJKK][k] += (length + off) * (length + off) / count;
    }
}

#define AT_MOST(moments, moment) (up * (fabsf((moments)->sum[moment][k]) + (moments)->error[moment][k]))

/* Bounds on the R2 of any traits whose sums, in steps, have these squared lengths. */
FAST INLINE int bound_r2(const Target *target, const Prefix *prefix, const Moments *m,
                         const float *linkage, const float *on_traits, const float *coefs,
                         const float *loadings, float floor, float *restrict bounds) {
    const float up = SUM_UP / (float)(target->samples - 1), down = up * UP_TO_DOWN;
    const Rounding rounding = prefix->groups[GROUP_TRAITS];
    const float yj = prefix->on_traits, a = SUM_DOWN - prefix->on_covariates * prefix->on_covariates;
    int any = 0;
    EACH(k) {
        /* The members' Gram matrix is [a, r; r, b]; j and kk are their covariances with the product. */
        const float yk = loadings[LOADING_TRAITS * TILE + k], ck = loadings[LOADING_COVARIATES * TILE + k];
        const float b = SUM_DOWN - ck * ck, r = AT_MOST(m, JK), j = AT_MOST(m, JJK), kk = AT_MOST(m, JKK);
        /* All that follows is multiplied by the determinant, which leaves one division. */
        const float det = a * b - r * r, slope_j = b * j + r * kk, slope_k = a * kk + r * j;
        const float spread = down * m->sum[JJKK][k] - up * m->error[JJKK][k] - linkage[k] * linkage[k];
        const float residual = det * spread - (j * slope_j + kk * slope_k);
        const float toward = up * (rounding.step * sqrtf(on_traits[k]) + slack(rounding, coefs, k));
        const float explained = det * toward + yj * slope_j + yk * slope_k;
        const float least = det - (b * yj * yj + a * yk * yk + 2 * r * yj * yk);
        const float bound = (float)R2_UP * explained * explained / (least * residual);
        bounds[k] = (a > 0) & (b > 0) & (least > (float)LEAST_DETERMINANT) & (residual > 0) ? bound : INFINITY;
        any |= !(bounds[k] < floor);
    }
    return any;
}

/* Turns the squared length of the traits' sums into the largest square along one direction.
   work has room for a tile of each trait. */
FAST static void along_directions(const Target *target, const Prefix *prefix, const Sum *sums,
                                  const float *coefs, int64_t planes, float *restrict work,
                                  float *restrict on_traits) {
    float largest[TILE] = {0};
    for (int64_t trait = 0; trait < target->traits; trait++)
        reduce(SIGNED, planes, sums + trait * row_size(planes), prefix->row_sums + trait, 1, coefs,
               work + trait * TILE);
    for (int64_t at = 0; at < target->direction_count; at++) {
        float along[TILE] = {0};
        for (int64_t trait = 0; trait < target->traits; trait++) {
            const float part = (float)target->directions[at * target->traits + trait];
            EACH(k) along[k] += part * work[trait * TILE + k];
        }
        EACH(k) largest[k] = along[k] * along[k] > largest[k] ? along[k] * along[k] : largest[k];
    }
    EACH(k) on_traits[k] = largest[k] + DIRECTION_ERROR * on_traits[k];
}

/* The members' Gram matrix [a, r; r, b], with a and b at their least and r at its largest. */
typedef struct {
    double a, b, r;
} Members;

FAST INLINE double adjugate_form(Members gram, double j, double k) {
    return gram.b * j * j + gram.a * k * k + 2 * gram.r * j * k;
}

/* The largest square of the traits' sums along one direction, if each is off by `off`. */
FAST static double largest_along(const Target *target, const float *toward, double off) {
    double largest = 0;
    for (int64_t at = 0; at < target->direction_count; at++) {
        double along = 0;
        for (int64_t trait = 0; trait < target->traits; trait++)
            along += target->directions[at * target->traits + trait] * toward[trait];
        largest = fabs(along) > largest ? fabs(along) : largest;
    }
    return (largest + off) * (largest + off);
}

/* The bound above adds the main effects to the traits' sums, whatever their signs. This one takes
   them out of the product first, which leaves its R2 as it is and only their errors to allow for.
   toward has room for the traits. */
FAST static float closer_bound(const Target *target, const Prefix *prefix, const Moments *m,
                               float linkage, const Sum *sums, const float *coefs, int64_t planes,
                               const float *loadings, int k, float *toward) {
    const Rounding rounding = prefix->groups[GROUP_TRAITS];
    const double unit = 1 / (double)(target->samples - 1);
    const double yj = prefix->on_traits, yk = loadings[LOADING_TRAITS * TILE + k];
    const double cj = prefix->on_covariates, ck = loadings[LOADING_COVARIATES * TILE + k];
    double sum[MOMENTS], error[MOMENTS];
    for (int moment = 0; moment < MOMENTS; moment++) {
        sum[moment] = unit * m->sum[moment][k];
        error[moment] = unit * m->error[moment][k] + INPUT_ERROR * fabs(sum[moment]);
    }
    const double a = 1 - cj * cj, b = 1 - ck * ck, r = sum[JK];
    const Members gram = {a - INPUT_ERROR, b - INPUT_ERROR, fabs(r) + error[JK]};
    const double det = gram.a * gram.b - gram.r * gram.r, least = det - adjugate_form(gram, yj, yk);
    if (!(gram.a > 0 && gram.b > 0 && least > LEAST_DETERMINANT))
        return INFINITY;
    const double slope_j = (b * sum[JJK] - r * sum[JKK]) / (a * b - r * r);
    const double slope_k = (a * sum[JKK] - r * sum[JJK]) / (a * b - r * r);

    /* What may be left of each member in the product, and of the product's variance at least. */
    const double size_j = fabs(slope_j), size_k = fabs(slope_k);
    const double left_j = error[JJK] + size_k * error[JK] + size_j * INPUT_ERROR;
    const double left_k = error[JKK] + size_j * error[JK] + size_k * INPUT_ERROR;
    const double spread = sum[JJKK] - error[JJKK] - linkage * linkage - slope_j * sum[JJK] - slope_k * sum[JKK];
    const double residual = spread - size_j * (left_j + error[JJK]) - size_k * (left_k + error[JKK]) -
                            adjugate_form(gram, left_j, left_k) / det;
    if (!(residual > 0))
        return INFINITY;

    double squares = 0, on_j = 0, on_k = 0;
    for (int64_t trait = 0; trait < target->traits; trait++) {
        const double of_j = prefix->loadings[trait], of_k = loadings[(LOADING_EACH + trait) * TILE + k];
        const float steps = combine(sums + trait * row_size(planes), prefix->row_sums[trait], coefs, planes, k);
        const double value = unit * rounding.step * steps - slope_j * of_j - slope_k * of_k;
        toward[trait] = (float)value;
        squares += value * value, on_j += value * of_j, on_k += value * of_k;
    }
    const double through_members = yj * (gram.b * left_j + gram.r * left_k) + yk * (gram.a * left_k + gram.r * left_j);
    const double off = unit * slack(rounding, coefs, k) + through_members / det +
                       INPUT_ERROR * (sqrt(squares) + yj * size_j + yk * size_k);
    const double length = sqrt(squares) + off;
    const double joint =
        length * length + adjugate_form(gram, fabs(on_j) + yj * off, fabs(on_k) + yk * off) / least;
    if (!target->direction_count)
        return (float)(R2_UP * joint / residual);
    const double single = largest_along(target, toward, off) * det / least;
    return (float)(R2_UP * fmax(fmin(single, joint), target->joint_weight * joint) / residual);
}

/* Without square_coefs, the last rows are counts. */
FAST int bound_joint(const Target *target, const Prefix *prefix, const Sum *sums,
                     const Sum *square_sums, const float *coefs, const float *square_coefs,
                     int64_t planes, const float *loadings, float floor, float *work,
                     float *restrict bounds) {
    const int64_t linear = target->traits + target->covariates;
    const Sum *moment_sums = sums + linear * row_size(planes);
    const float up = SUM_UP / (float)(target->samples - 1);
    float on_traits[TILE], linkage[TILE], single[TILE];
    Moments m;
    if (square_coefs)
        rounded_moments(prefix, moment_sums, square_sums, prefix->row_sums + linear, coefs,
                        square_coefs, planes, &m);
    else
        counted_moments(target, prefix, moment_sums, prefix->row_sums + linear, coefs, &m);
    EACH(k) linkage[k] = AT_MOST(&m, JK);
    if (target->covariates)
        adjust_moments(target, prefix, sums, coefs, planes, loadings, &m);
    reduce(SQUARES, planes, sums, prefix->row_sums, target->traits, coefs, on_traits);
    if (!bound_r2(target, prefix, &m, linkage, on_traits, coefs, loadings, floor, bounds))
        return 0;
    if (target->direction_count) {
        along_directions(target, prefix, sums, coefs, planes, work, on_traits);
        bound_r2(target, prefix, &m, linkage, on_traits, coefs, loadings, floor, single);
        EACH(k) {
            const float joint = (float)target->joint_weight * bounds[k];
            bounds[k] = single[k] < joint ? joint : single[k];
        }
    }
    int any = 0;
    EACH(k) if (!(bounds[k] < floor)) {
        const float closer = closer_bound(target, prefix, &m, linkage[k], sums, coefs, planes, loadings, k, work);
        bounds[k] = closer < bounds[k] ? closer : bounds[k];
        any |= !(bounds[k] < floor);
    }
    return any;
}

/* Each feature's sums with the basis, as the joint test's bound takes them. */

FAST static float length_of(const double *values, int64_t count) {
    double squares = 0;
    for (int64_t at = 0; at < count; at++)
        squares += values[at] * values[at];
    return (float)sqrt(squares);
}

/* work has room for the samples rounded up to four. */
FAST void find_loadings(const Target *target, const Features *features, double *work, double *out) {
    const int64_t columns = target->traits + target->covariates;
    for (int64_t index = 0; index < features->count; index++, out += columns) {
        decode_feature(features, index, work);
        dots(work, target->basis, columns, padded_samples(target), out);
        for (int64_t column = 0; column < columns; column++)
            out[column] /= (double)(target->samples - 1);
    }
}

FAST void arrange_loadings(const Target *target, const Features *features, int64_t tiles, float *out) {
    const int64_t traits = target->traits, covariates = target->covariates;
    memset(out, 0, (size_t)(tiles * tile_loadings(target)) * sizeof(float));
    for (int64_t index = 0; index < features->count; index++) {
        const double *from = features->loadings + index * (traits + covariates);
        float *to = out + index / TILE * tile_loadings(target) + index % TILE;
        to[LOADING_TRAITS * TILE] = length_of(from, traits);
        to[LOADING_COVARIATES * TILE] = length_of(from + traits, covariates);
        for (int64_t column = 0; column < traits + covariates; column++)
            to[(LOADING_EACH + column) * TILE] = (float)from[column];
    }
}

/* For a prefix that is a single feature. */
FAST void describe_prefix(const Target *target, const Features *features, int64_t index, Prefix *prefix) {
    const int64_t traits = target->traits, covariates = target->covariates;
    prefix->loadings = features->loadings + index * (traits + covariates);
    prefix->on_traits = length_of(prefix->loadings, traits);
    prefix->on_covariates = length_of(prefix->loadings + traits, covariates);
    if (features->calls) {
        const double *values = features->values + 4 * index;
        prefix->base = (float)values[CALL_ZERO];
        prefix->weight = (float)(values[CALL_ONE] - values[CALL_ZERO]);
    }
}
