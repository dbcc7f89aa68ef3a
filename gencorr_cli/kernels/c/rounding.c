/* Rounds a prefix's rows (its product times each trait) to int8, up or down at random, and
   works out how far that can move a sum. docs/method.md derives the bound. */
#include "kernels.h"

/* sqrt(ln(1 / eta) / 2) for eta = 1e-31: a pair rests on at most ten such bounds. */
static const float TAIL = 5.98f;
/* Room for float32 arithmetic, per step, slot and unit of the other side's span. */
static const float ARITHMETIC = 1.5e-4f;

int64_t rows_per_prefix(const Target *target) {
    return target->joint ? target->traits + target->covariates + 2 : target->traits;
}

int64_t row_bytes(const Isa *isa, const Target *target) {
    /* The odd cache line keeps rows from sharing cache sets. */
    return ((target->slots * (isa->bit_planes ? 4 : 1) + 63) / 64 | 1) * 64;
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
    return 1.02f * (sqrtf(trace) / 2 + TAIL * sqrtf(eigenvalue));
}

FAST static float choose_step(const Isa *isa, const float *feature, const float *traits,
                              int64_t count, int64_t slots) {
    float step = 1e-15f;
    for (const float *trait = traits; trait < traits + count * slots; trait += slots) {
        step = fmaxf(step, largest_size(feature, trait, slots) / 126);
        if (isa->bit_planes) {
            /* Rounding can add one to each of a run's values, and their sum must fit a byte. */
            step = fmaxf(step, isa->largest_run(feature, trait, slots) / (254.5f - RUN));
        } else if (slots > INT32_MAX / (127 * BYTE_LEVELS)) {
            /* Coarser steps keep the longest sums within int32. */
            float size = sqrtf(weighted_dot(feature, trait, trait, slots) * (float)slots);
            step = fmaxf(step, 1.02f * size / (float)(INT32_MAX / BYTE_LEVELS - slots));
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

/* work has room for two floats a slot. */
FAST void round_prefix(const Isa *isa, const Target *target, const double *product,
                       int noisy_panel, float *work, Prefix *prefix) {
    const int64_t slots = target->slots, stride = row_bytes(isa, target);
    const int64_t sizes[GROUPS] = {target->traits, target->covariates, 1, 1};
    float *feature = work;
    int8_t *rounded = (int8_t *)(work + slots);
    for (int64_t slot = 0; slot < slots; slot++)
        feature[slot] = (float)product[target->slot_sample[slot]];
    int64_t row = 0;
    for (int group = 0; group < (target->joint ? GROUPS : 1); group++) {
        const int64_t count = sizes[group];
        const float *traits = target->slot_basis + (row - (group == GROUP_SQUARE)) * slots;
        if (group == GROUP_SQUARE)
            for (int64_t slot = 0; slot < slots; slot++)
                feature[slot] *= feature[slot];
        const float step = choose_step(isa, feature, traits, count, slots);
        const float root = sqrtf((float)count);
        prefix->groups[group] = (Rounding){
            .step = step,
            .per_norm = count ? 1.001f * step * (root / 2 + TAIL) : 0,
            .per_noise = noisy_panel ? noise_gain(feature, traits, count, slots) : 0,
            .per_span = ARITHMETIC * step * root * (float)slots,
        };
        for (int64_t member = 0; member < count; member++, row++) {
            uint8_t *to = prefix->rows + row * stride;
            prefix->row_sums[row] = (float)round_row(
                feature, traits + member * slots, target->dither + row * slots, 1 / step, slots,
                isa->bit_planes ? rounded : (int8_t *)to);
            prefix->row_starts[row] = isa->bit_planes ? -isa->tabulate(rounded, slots, to) : 0;
        }
    }
}
