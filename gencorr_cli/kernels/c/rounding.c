/* Rounds a prefix's rows (its product times each trait) to int8, up or down at random, and
   works out how far that can move a sum. docs/method.md derives the bound. */
#include "kernels.h"

/* sqrt(ln(1 / eta) / 2) for eta = 1e-32: a pair rests on fewer than a hundred such bounds. */
static const float TAIL = 6.07f;
/* Room for float32 arithmetic, per step, slot and unit of the other side's span: some 20 operations
   on a value of VALUE_STEPS. */
static const float SLOT_ERROR = 1.5e-4f;
/* On a size that may be a float32 sum over all slots. With SAMPLE_PAD running sums, 2% covers ten
   million slots that all err one way. */
static const float ESTIMATE_UP = 1.02f;
/* For a row of zeros. Its square is still a normal float. */
static const float LEAST_STEP = 1e-15f;

/* The most steps in a value: one short of int8's limit, since it may be rounded up. */
static const float VALUE_STEPS = 126;
/* In a run's sum, which must fit a byte: 255, less a half for arithmetic and one for each rounding. */
static const float BIT_RUN_STEPS = 254.5f - RUN;
/* The same for two copies of each value, with room for four quads' roundings and the lift's own. */
static const float QUAD_RUN_STEPS = 247.5f;

int64_t rows_per_prefix(const Isa *isa, const Target *target) {
    const int64_t moments = isa->layout == QUADS ? 4 : 2;
    return target->joint ? target->traits + target->covariates + moments : target->traits;
}

int64_t row_bytes(const Isa *isa, const Target *target) {
    static const int per_slot[] = {[BYTES] = 1, [BITS] = 4, [QUADS] = QUAD_ROW_BYTES};
    /* The odd cache line keeps rows from sharing cache sets. */
    return ((target->slots * per_slot[isa->layout] + 63) / 64 | 1) * 64;
}

FAST static float largest_run(const float *feature, const float *trait, int64_t slots) {
    typedef float floats4 __attribute__((vector_size(16), aligned(4), may_alias));
    typedef int32_t ints4 __attribute__((vector_size(16)));
    float largest = 0;
    for (int64_t slot = 0; slot < slots; slot += RUN) {
        const floats4 *a = (const floats4 *)(feature + slot), *b = (const floats4 *)(trait + slot);
#define SIZES(part) (floats4)((ints4)(a[part] * b[part]) & INT32_MAX)
        const floats4 sizes = (SIZES(0) + SIZES(1)) + (SIZES(2) + SIZES(3));
        const float size = (sizes[0] + sizes[2]) + (sizes[1] + sizes[3]);
        largest = size > largest ? size : largest;
    }
    return largest;
}

FAST static float largest_size(const float *feature, const float *trait, int64_t slots) {
    int32_t largest = 0; /* non-negative floats order as their bits do, and integers vectorize */
    for (int64_t slot = 0; slot < slots; slot++) {
        float size = fabsf(feature[slot] * trait[slot]);
        int32_t bits;
        memcpy(&bits, &size, 4);
        largest = bits > largest ? bits : largest;
    }
    float size;
    memcpy(&size, &largest, 4);
    return size;
}

FAST static float weighted_dot(const float *feature, const float *a, const float *b,
                               int64_t slots) {
    float lanes[SAMPLE_PAD] = {0}, sum = 0;
    for (int64_t slot = 0; slot < slots; slot += SAMPLE_PAD)
        for (int lane = 0; lane < SAMPLE_PAD; lane++) {
            float value = feature[slot + lane];
            lanes[lane] += value * a[slot + lane] * (value * b[slot + lane]);
        }
    for (int lane = 0; lane < SAMPLE_PAD; lane++)
        sum += lanes[lane];
    return sum;
}

/* The error per unit step of the other side's rounding, from the rows' Gram matrix. */
FAST static float noise_gain(const float *feature, const float *traits, int64_t count,
                             int64_t slots) {
    enum { MOST = 64 };
    float trace = 0, squares = 0, row_sums[MOST] = {0}, widest = 0;
    for (int64_t a = 0; a < count; a++)
        for (int64_t b = count <= MOST ? 0 : a; b <= a; b++) {
            float entry = weighted_dot(feature, traits + a * slots, traits + b * slots, slots);
            trace += a == b ? entry : 0;
            squares += (a == b ? 1 : 2) * entry * entry;
            if (count <= MOST) {
                row_sums[a] += fabsf(entry);
                row_sums[b] += a == b ? 0 : fabsf(entry);
            }
        }
    for (int row = 0; row < MOST; row++)
        widest = fmaxf(widest, row_sums[row]);
    const float eigenvalue = count <= MOST ? fminf(widest, sqrtf(squares)) : trace;
    return ESTIMATE_UP * TAIL * sqrtf(eigenvalue);
}

FAST static float choose_step(const Isa *isa, const float *feature, const float *traits,
                              int64_t count, int64_t slots) {
    float step = LEAST_STEP;
    for (const float *trait = traits; trait < traits + count * slots; trait += slots) {
        if (isa->layout == QUADS) {
            step = fmaxf(step, 2 * largest_run(feature, trait, slots) / QUAD_RUN_STEPS);
            continue;
        }
        step = fmaxf(step, largest_size(feature, trait, slots) / VALUE_STEPS);
        if (isa->layout == BITS) {
            step = fmaxf(step, largest_run(feature, trait, slots) / BIT_RUN_STEPS);
        } else if (slots > INT32_MAX / (INT8_MAX * BYTE_LEVELS)) {
            /* Coarser steps keep the longest sums within int32. */
            float size = sqrtf(weighted_dot(feature, trait, trait, slots) * (float)slots);
            step = fmaxf(step, ESTIMATE_UP * size / (float)(INT32_MAX / BYTE_LEVELS - slots));
        }
    }
    return step;
}

FAST static int32_t round_row(const float *restrict feature, const float *restrict trait,
                              const float *restrict dither, float per_step, int64_t slots,
                              int8_t *restrict out) {
    int32_t sum = 0;
    for (int64_t slot = 0; slot < slots; slot++) {
        int32_t level = (int32_t)floorf(feature[slot] * trait[slot] * per_step + dither[slot]);
        out[slot] = (int8_t)level;
        sum += level;
    }
    return sum;
}

FAST static int64_t round_finely(const float *restrict feature, const float *restrict trait,
                                 float per_step, int64_t slots, int32_t *restrict out) {
    int64_t sum = 0;
    for (int64_t slot = 0; slot < slots; slot++)
        sum += out[slot] = (int32_t)rintf(feature[slot] * trait[slot] * (per_step * FINE));
    return sum;
}

/* Makes row number `row` of the prefix. work has room for a float a slot. */
FAST static void make_row(const Isa *isa, const Target *target, const float *feature,
                          const float *trait, float step, int64_t row, void *work, Prefix *prefix) {
    const int64_t slots = target->slots;
    const float *dither = target->dither + row * slots;
    uint8_t *to = prefix->rows + row * row_bytes(isa, target);
    if (isa->layout == QUADS) {
        prefix->row_sums[row] = (float)round_finely(feature, trait, 1 / step, slots, work) / FINE;
        prefix->row_starts[row] = -isa->tabulate_quads(work, dither, slots, 0, to);
    } else if (isa->layout == BITS) {
        prefix->row_sums[row] = (float)round_row(feature, trait, dither, 1 / step, slots, work);
        prefix->row_starts[row] = -isa->tabulate_bits(work, slots, to);
    } else {
        prefix->row_sums[row] = (float)round_row(feature, trait, dither, 1 / step, slots, (int8_t *)to);
        prefix->row_starts[row] = 0;
    }
}

/* The last four rows count exactly: the prefix's copies, then its twos, each against the other
   side's copies and then its twos. */
FAST static void make_count_rows(const Isa *isa, const Target *target, float *feature, void *work,
                                 Prefix *prefix) {
    const int64_t slots = target->slots, first = target->traits + target->covariates;
    for (int64_t row = first; row < first + 4; row++) {
        const int only_twos = (int)(row - first) % 2;
        if (!only_twos) {
            for (int64_t slot = 0; slot < slots; slot++)
                feature[slot] = row == first ? rintf((feature[slot] - prefix->base) / prefix->weight)
                                             : (float)(feature[slot] == 2);
            const float *counted = target->slot_basis + first * slots;
            prefix->row_sums[row] = (float)round_finely(feature, counted, 1, slots, work) / FINE;
        }
        prefix->row_starts[row] = -isa->tabulate_quads(work, target->dither, slots, only_twos,
                                                       prefix->rows + row * row_bytes(isa, target));
    }
}

/* work has room for two floats a slot. */
FAST void round_prefix(const Isa *isa, const Target *target, const double *product,
                       int noisy_panel, float *work, Prefix *prefix) {
    const int64_t slots = target->slots;
    const int64_t sizes[GROUPS] = {target->traits, target->covariates, 1, 1};
    const int quads = isa->layout == QUADS;
    float *feature = work;
    for (int64_t slot = 0; slot < slots; slot++)
        feature[slot] = (float)product[target->slot_sample[slot]];
    int64_t row = 0;
    for (int group = 0; group < (!target->joint ? 1 : quads ? GROUP_LINEAR : GROUPS); group++) {
        const int64_t count = sizes[group];
        const float *traits = target->slot_basis + (row - (group == GROUP_SQUARE)) * slots;
        if (group == GROUP_SQUARE)
            for (int64_t slot = 0; slot < slots; slot++)
                feature[slot] *= feature[slot];
        const float step = choose_step(isa, feature, traits, count, slots);
        const float root = sqrtf((float)count);
        prefix->groups[group] = (Rounding){
            .step = step,
            .per_norm = count ? ALLOWANCE_UP * step * TAIL : 0,
            .per_noise = quads         ? ESTIMATE_UP * step * root / (2 * FINE)
                         : noisy_panel ? noise_gain(feature, traits, count, slots)
                                       : 0,
            .per_span = SLOT_ERROR * step * root * (float)slots,
        };
        for (int64_t member = 0; member < count; member++)
            make_row(isa, target, feature, traits + member * slots, step, row++, work + slots, prefix);
    }
    if (target->joint && quads)
        make_count_rows(isa, target, feature, work + slots, prefix);
}
