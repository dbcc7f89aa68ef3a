/* Packs the right-hand features of a scan, so that a value is
   base + sum of weight x level over the planes, up to the noise of one rounding step. */
#include "kernels.h"

/* In steps. Float64 leaves a hard call some 1e-13 from its level, and it should count as not rounded.
   What this lets through is far below the allowance for float32. */
static const double ON_LEVEL = 1e-9;

int64_t tile_bytes(const Isa *isa, int64_t planes, int64_t slots) {
    return isa->layout == BYTES ? TILE * slots : planes * TILE * slots / 4;
}

/* Hard calls as bit planes: one copy, two copies, missing. Nothing is rounded. */
FAST static void level_calls(const Target *target, const Features *features, int64_t index,
                             int squared, int64_t planes, uint8_t *levels, float *coefs) {
    static const int plane_code[3] = {CALL_ONE, CALL_TWO, CALL_MISSING};
    static const uint8_t code_level[4] = {2, 4, 1, 0};
    const uint8_t *row = features->calls + index * ((features->samples + 3) / 4);
    int64_t seen[4] = {0};
    for (int64_t slot = 0; slot < target->slots; slot++) {
        uint32_t sample = (uint32_t)target->slot_sample[slot];
        levels[slot] = code_level[row[sample / 4] >> sample % 4 * 2 & 3];
    }
    for (int code = 0; code < 4; code++) {
        int32_t matches = 0;
        for (int64_t slot = 0; slot < target->slots; slot++)
            matches += levels[slot] == code_level[code];
        seen[code] = matches;
    }
    double value[4], squares = 0;
    for (int code = 0; code < 4; code++) {
        value[code] = features->values[index * 4 + code];
        if (squared)
            value[code] *= value[code];
        squares += (double)seen[code] * value[code] * value[code];
    }
    double span = fabs(value[CALL_ZERO]);
    for (int plane = 0; plane < planes; plane++) {
        double weight = value[plane_code[plane]] - value[CALL_ZERO];
        coefs[(COEF_WEIGHTS + plane) * TILE] = (float)weight;
        span += fabs(weight);
    }
    coefs[COEF_BASE * TILE] = (float)value[CALL_ZERO];
    coefs[COEF_NORM * TILE] = (float)sqrt(squares);
    coefs[COEF_SPAN * TILE] = (float)span;
}

/* Any values, rounded up or down at random onto evenly spaced levels. */
FAST static void level_values(const Isa *isa, const Target *target, double *values, int squared,
                              int64_t planes, uint8_t *levels, float *coefs) {
    const float *dither = target->dither + (target->traits + target->covariates + 2) * target->slots;
    const int top = isa->layout == BITS ? (1 << planes) - 2 : BYTE_LEVELS;
    double low = INFINITY, high = -INFINITY;
    for (int64_t sample = 0; sample < target->samples; sample++) {
        double value = squared ? values[sample] * values[sample] : values[sample];
        values[sample] = value;
        low = value < low ? value : low;
        high = value > high ? value : high;
    }
    const double step = (high - low) / top, per_step = step > 0 ? 1 / step : 0;
    int64_t sum = 0, squares = 0;
    int rounded = 0;
    for (int64_t slot = 0; slot < target->slots; slot++) {
        double exact = (values[target->slot_sample[slot]] - low) * per_step;
        int nearest = (int)(exact + 0.5), on_level = fabs(exact - nearest) < ON_LEVEL;
        int level = on_level ? nearest : (int)(exact + dither[slot]);
        rounded |= !on_level;
        levels[slot] = (uint8_t)level;
        sum += level, squares += level * level;
    }
    for (int plane = 0; plane < planes; plane++)
        coefs[(COEF_WEIGHTS + plane) * TILE] = (float)(step * (1 << plane));
    coefs[COEF_BASE * TILE] = (float)low;
    coefs[COEF_NORM * TILE] = (float)sqrt(fabs(
        low * low * (double)target->slots + step * (2 * low * (double)sum + step * (double)squares)));
    coefs[COEF_NOISE * TILE] = rounded ? (float)step : 0;
    coefs[COEF_SPAN * TILE] = (float)(fabs(low) + step * (top + 1));
}

FAST static void place_bits(const uint8_t *levels, int64_t slots, int64_t planes, int column,
                            uint8_t *tile) {
    /* The byte from which the AVX2 kernel's widening delivers this column in order. */
    const int within = column % 32;
    const int byte = within / 16 + within % 4 * 2 + (within & 8) + (within & 4) * 4;
    tile += column / 32 * 128 + byte;
    for (int64_t run = 0; run < slots / RUN; run++, tile += planes * 256)
        for (int group = 0; group < 4; group++) {
            uint32_t four;
            memcpy(&four, levels + run * RUN + group * 4, 4);
            for (int plane = 0; plane < planes; plane++)
                tile[plane * 256 + group * 32] =
                    (uint8_t)((four >> plane & 0x01010101u) * 0x01020408u >> 24);
        }
}

/* Hard calls with none missing, numbered as multiply_avx512vbmi.c numbers its table entries.
   A quad without a copy adds exactly nothing, so only the others count towards the norm. */
FAST static void place_quads(const Target *target, const Features *features, int64_t index,
                             float *coefs, uint8_t *tile) {
    static const uint8_t code_copies[4] = {2, 0, 1, 0};
    const uint8_t *row = features->calls + index * ((features->samples + 3) / 4);
    const double base = features->values[index * 4 + CALL_ZERO];
    const double weight = features->values[index * 4 + CALL_ONE] - base;
    int64_t rounded = 0;
    tile += index % 16 * 4 + index % TILE / 16;
    for (int64_t slot = 0; slot < target->slots; slot += 4, tile += TILE) {
        int copies[4];
        for (int place = 0; place < 4; place++) {
            const uint32_t sample = (uint32_t)target->slot_sample[slot + place];
            copies[place] = code_copies[row[sample / 4] >> sample % 4 * 2 & 3];
        }
        *tile = (uint8_t)(copies[0] + 3 * copies[1] + 9 * copies[2] + 32 * copies[3]);
        rounded += *tile != 0;
    }
    const double span = fabs(base) + 2 * weight, extra = (double)(target->slots - target->samples);
    coefs[COEF_BASE * TILE] = (float)base;
    coefs[COEF_WEIGHTS * TILE] = (float)weight;
    coefs[COEF_NORM * TILE] = (float)(weight * sqrt((double)rounded));
    coefs[COEF_NOISE * TILE] = (float)((double)target->samples + extra * span); /* >= sum |value| */
    coefs[COEF_SPAN * TILE] = (float)span;
}

/* The panel's buffers arrive zeroed. */
FAST int pack_panel(const Isa *isa, const Target *target, const Features *features, int squared,
                    Panel *panel) {
    const int64_t slots = target->slots, planes = panel->planes;
    double *values = malloc((size_t)padded_samples(target) * sizeof(double) + (size_t)slots);
    if (!values)
        return -1;
    uint8_t *levels = (uint8_t *)(values + padded_samples(target));
    for (int64_t index = 0; index < features->count; index++) {
        const int column = (int)(index % TILE);
        float *coefs = panel->coefs + index / TILE * (COEF_WEIGHTS + planes) * TILE + column;
        if (isa->layout == QUADS) {
            place_quads(target, features, index, coefs,
                        panel->data + index / TILE * tile_bytes(isa, planes, slots));
            continue;
        }
        if (isa->layout == BITS && features->calls) {
            level_calls(target, features, index, squared, planes, levels, coefs);
        } else {
            decode_feature(features, index, values);
            level_values(isa, target, values, squared, planes, levels, coefs);
        }
        if (!panel->data)
            continue;
        uint8_t *tile = panel->data + index / TILE * tile_bytes(isa, planes, slots);
        if (isa->layout == BITS)
            place_bits(levels, slots, planes, column, tile);
        else
            for (int64_t slot = 0; slot < slots; slot += 4)
                memcpy(tile + slot * TILE + column * 4, levels + slot, 4);
    }
    free(values);
    return 0;
}
