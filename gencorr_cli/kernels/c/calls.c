/* Work on 2-bit genotype calls that never expands them to floats. */
#include "calls.h"
#if defined(__x86_64__)
#include <immintrin.h>
#endif

FAST INLINE void store_word(uint8_t *row, int64_t at, int64_t stride, uint64_t word) {
    if (at + 8 <= stride)
        memcpy(row + at, &word, 8);
    else
        memcpy(row + at, &word, (size_t)(stride - at));
}

FAST void select_samples(const uint8_t *calls, int64_t count, int64_t stride,
                         const int64_t *samples, int64_t kept, uint8_t *out) {
    for (int64_t index = 0; index < count; index++, calls += stride)
        for (int64_t first = 0; first < kept; first += 4) {
            unsigned byte = 0;
            for (int64_t place = 0; place < 4; place++) {
                unsigned code = CALL_ZERO;
                if (first + place < kept) {
                    uint64_t sample = (uint64_t)samples[first + place];
                    code = calls[sample / 4] >> sample % 4 * 2 & 3;
                }
                byte |= code << 2 * place;
            }
            *out++ = (uint8_t)byte;
        }
}

/* With the bits inverted, a call is 01 for one copy, 10 for missing and 11 for two copies. */
FAST INLINE void tally(uint64_t inverted, int64_t *lows, int64_t *bits, int64_t *full) {
    *lows += __builtin_popcountll(inverted & LOW_BITS);
    *bits += __builtin_popcountll(inverted);
    *full += __builtin_popcountll(inverted & LOW_BITS & inverted >> 1);
}

/* Makes each row count its minor allele, and sets samples outside the mask to zero copies.
   An even split goes by the first homozygote, so mirror images always become equal.
   counts gets the missing, one-copy and two-copy calls. */
FAST void orient_calls(uint8_t *restrict calls, int64_t count, int64_t stride,
                       const uint8_t *restrict mask, int64_t *counts, uint8_t *flipped) {
    int64_t samples = 0;
    for (int64_t at = 0; at < stride; at++)
        samples += __builtin_popcount(mask[at]) / 2;
    for (int64_t index = 0; index < count; index++, calls += stride, counts += 3) {
        int64_t lows = 0, bits = 0, full = 0, at = 0;
        for (; at + 8 <= stride; at += 8) {
            uint64_t word, inside;
            memcpy(&word, calls + at, 8), memcpy(&inside, mask + at, 8);
            tally(~word & inside, &lows, &bits, &full);
        }
        tally(~load_word(calls, at, stride, 0) & load_word(mask, at, stride, 0), &lows, &bits, &full);
        const int64_t twos = full, ones = lows - full, missing = bits - lows - full;
        int64_t zeros = samples - missing - ones - twos;
        int flip = twos > zeros;
        for (at = 0; twos == zeros && at < stride; at += 8) {
            uint64_t word = load_word(calls, at, stride, 0);
            uint64_t same = homozygotes(word) & load_word(mask, at, stride, 0);
            if (same) {
                flip = !(word >> __builtin_ctzll(same) & 1);
                break;
            }
        }
        const uint8_t flip_bits = flip ? 0x55 : 0;
        for (at = 0; at < stride; at++) {
            const uint8_t same = (uint8_t)~(calls[at] ^ calls[at] >> 1) & flip_bits;
            calls[at] = (uint8_t)((calls[at] ^ same ^ (uint8_t)(same + same)) | ~mask[at]);
        }
        counts[0] = missing, counts[1] = ones, counts[2] = flip ? zeros : twos;
        flipped[index] = (uint8_t)flip;
    }
}

/* Sums by lookup: a byte of four calls picks their total for SUM_LANES columns from a table. */

typedef struct {
    doubles4 low, high;
} Lanes;

/* A few spare entries between tables spread the 81 most in use over the cache's sets. */
enum { STRIP = 16, TABLE_STRIDE = 256 + 5 };

/* `width` bytes, `step` apart, each with a table of its own. */
FAST INLINE void add_strip(const uint8_t *bytes, const int64_t width, const int64_t step,
                           const Lanes *tables, Lanes *sum) {
    Lanes part[2] = {*sum, {{0}, {0}}};
    for (int64_t at = 0; at < width; at++) {
        const Lanes *entry = tables + at * TABLE_STRIDE + bytes[at * step];
        part[at & 1].low += entry->low;
        part[at & 1].high += entry->high;
    }
    sum->low = part[0].low + part[1].low;
    sum->high = part[0].high + part[1].high;
}

FAST static void add_missing(uint8_t *row, int64_t stride, const Lanes *columns, int64_t groups,
                             double fill, Lanes *sums) {
    for (int64_t at = 0; at < stride; at += 8) {
        uint64_t word = load_word(row, at, stride, ~0ull);
        uint64_t missing = missing_calls(word);
        if (!missing)
            continue;
        store_word(row, at, stride, word | missing << 1);
        for (; missing; missing &= missing - 1) {
            const Lanes *sample = columns + (at * 4 + __builtin_ctzll(missing) / 2) * groups;
            for (int64_t group = 0; group < groups; group++) {
                sums[group].low += fill * sample[group].low;
                sums[group].high += fill * sample[group].high;
            }
        }
    }
}

/* The sum of four samples' columns for each byte that has no missing call. */
FAST static void table_of_samples(const Lanes *samples, int64_t groups, const double *levels,
                                  Lanes *table) {
    static const int codes[3] = {CALL_ZERO, CALL_ONE, CALL_TWO};
    Lanes halves[2][9];
    int nibbles[9];
    for (int entry = 0; entry < 9; entry++) {
        const double first = levels[entry % 3], second = levels[entry / 3];
        nibbles[entry] = codes[entry % 3] | codes[entry / 3] << 2;
        for (int half = 0; half < 2; half++) {
            const Lanes *a = samples + 2 * half * groups, *b = a + groups;
            halves[half][entry].low = first * a->low + second * b->low;
            halves[half][entry].high = first * a->high + second * b->high;
        }
    }
    for (int upper = 0; upper < 9; upper++)
        for (int lower = 0; lower < 9; lower++) {
            Lanes *to = table + (nibbles[upper] << 4 | nibbles[lower]);
            to->low = halves[0][lower].low + halves[1][upper].low;
            to->high = halves[0][lower].high + halves[1][upper].high;
        }
}

/* sums += calls x columns in float64. One copy counts as `one`, two as `two`, and a missing call
   as its row's fill (0: the row has none). Overwrites missing calls. A row's result does not
   depend on the rows around it. */
FAST int sum_calls(uint8_t *calls, int64_t count, int64_t stride, const double *columns,
                   int64_t groups, double one, double two, const double *fill, double *sums) {
    const double levels[3] = {0, one, two};
    const Lanes *samples = (const Lanes *)columns;
    Lanes *totals = (Lanes *)sums;
    const size_t size = STRIP * TABLE_STRIDE * sizeof(Lanes);
    Lanes *tables = aligned_alloc(64, size);
    if (!tables)
        return -1;
    memset(tables, 0, size);
    for (int64_t index = 0; index < count; index++)
        if (fill[index] != 0)
            add_missing(calls + index * stride, stride, samples, groups, fill[index],
                        totals + index * groups);
    for (int64_t first = 0; first < stride; first += STRIP) {
        const int64_t width = stride - first < STRIP ? stride - first : STRIP;
        for (int64_t group = 0; group < groups; group++) {
            for (int64_t at = 0; at < width; at++)
                table_of_samples(samples + (first + at) * 4 * groups + group, groups, levels,
                                 tables + at * TABLE_STRIDE);
            for (int64_t index = 0; index < count; index++) {
                const uint8_t *bytes = calls + index * stride + first;
                if (index + 12 < count)
                    __builtin_prefetch(bytes + 12 * stride + width - 1);
                if (width == STRIP)
                    add_strip(bytes, STRIP, 1, tables, totals + index * groups + group);
                else
                    add_strip(bytes, width, 1, tables, totals + index * groups + group);
            }
        }
    }
    free(tables);
    return 0;
}

/* out has room for the samples rounded up to four; the spare ones become 0. */
FAST void decode_feature(const Features *features, int64_t index, double *out) {
    const int64_t samples = features->samples, stride = (samples + 3) / 4;
    if (features->calls) {
        const uint8_t *row = features->calls + index * stride;
#if defined(__x86_64__)
        /* Each sample picks the two halves of its value. */
        const __m256 values = _mm256_loadu_ps((const float *)(features->values + index * 4));
        const __m256i places = _mm256_setr_epi32(0, 0, 2, 2, 4, 4, 6, 6);
        const __m256i halves = _mm256_setr_epi32(0, 1, 0, 1, 0, 1, 0, 1), two_bits = _mm256_set1_epi32(6);
        for (int64_t at = 0; at < stride; at++) {
            const __m256i codes = _mm256_srlv_epi32(_mm256_set1_epi32(row[at] << 1), places);
            _mm256_storeu_ps((float *)(out + at * 4), _mm256_permutevar8x32_ps(values, (codes & two_bits) | halves));
        }
#else
        for (int64_t sample = 0; sample < stride * 4; sample++)
            out[sample] = features->values[index * 4 + (row[sample / 4] >> sample % 4 * 2 & 3)];
#endif
    } else {
        memcpy(out, features->values + index * samples, (size_t)samples * sizeof(double));
    }
    for (int64_t sample = samples; sample < stride * 4; sample++)
        out[sample] = 0;
}

/* Every feature's values, row after row. out has room for three more, which the last row spoils. */
FAST void expand_calls(const Features *features, double *out) {
    for (int64_t index = 0; index < features->count; index++)
        decode_feature(features, index, out + index * features->samples);
}

/* Each sample's weighted sums over many features, from 2-bit calls that lie feature by feature. */

enum { AT_ONCE = 4 * STRIP };

/* From a byte of four samples for each of four features, to a byte of features for each sample. */
FAST INLINE uint32_t transposed(uint32_t square) {
    uint32_t moved = (square ^ square >> 6) & 0x00cc00cc;
    square ^= moved | moved << 6;
    moved = (square ^ square >> 12) & 0x0000f0f0;
    return square ^ (moved | moved << 12);
}

/* `out` gets STRIP squares for each byte of a row. Features beyond `count` repeat the last. */
FAST static void transpose(const uint8_t *calls, int64_t count, int64_t stride, uint32_t *out) {
    for (int64_t table = 0; table < STRIP; table++) {
        const uint8_t *rows[4];
        for (int64_t place = 0, row = 4 * table; place < 4; place++, row++)
            rows[place] = calls + (row < count ? row : count - 1) * stride;
        for (int64_t at = 0; at < stride; at++)
            out[at * STRIP + table] = transposed(rows[0][at] | rows[1][at] << 8 | rows[2][at] << 16 |
                                                 (uint32_t)rows[3][at] << 24);
    }
}

/* For four features, of which those beyond `count` add nothing. */
FAST static void table_of_features(const double *levels, const Lanes *weights, int64_t groups,
                                   int64_t count, Lanes *table) {
    Lanes halves[2][16];
    memset(halves, 0, sizeof halves);
    for (int64_t feature = 0; feature < 4 && feature < count; feature++)
        for (int nibble = 0; nibble < 16; nibble++) {
            const double level = levels[4 * feature + (nibble >> feature % 2 * 2 & 3)];
            halves[feature / 2][nibble].low += level * weights[feature * groups].low;
            halves[feature / 2][nibble].high += level * weights[feature * groups].high;
        }
    for (int byte = 0; byte < 256; byte++) {
        table[byte].low = halves[0][byte % 16].low + halves[1][byte / 16].low;
        table[byte].high = halves[0][byte % 16].high + halves[1][byte / 16].high;
    }
}

/* sums (groups x samples x SUM_LANES) += features' values x weights (count x groups x SUM_LANES) */
FAST int sample_sums(const Features *features, const double *weights, int64_t groups, double *sums) {
    const int64_t samples = features->samples, stride = (samples + 3) / 4;
    Lanes *tables = aligned_alloc(64, STRIP * TABLE_STRIDE * sizeof(Lanes));
    uint32_t *squares = aligned_alloc(64, (size_t)(stride + 1) * STRIP * sizeof(uint32_t));
    const int failed = !(tables && squares);
    for (int64_t first = 0; first < features->count && !failed; first += AT_ONCE) {
        const int64_t left = features->count - first;
        transpose(features->calls + first * stride, left, stride, squares);
        for (int64_t group = 0; group < groups; group++) {
            for (int64_t table = 0; table < STRIP; table++) {
                const int64_t row = 4 * table < left ? first + 4 * table : first;
                table_of_features(features->values + 4 * row, (const Lanes *)weights + row * groups + group,
                                  groups, left - 4 * table, tables + table * TABLE_STRIDE);
            }
            Lanes *totals = (Lanes *)sums + group * samples;
            for (int64_t sample = 0; sample < samples; sample++)
                add_strip((const uint8_t *)(squares + sample / 4 * STRIP) + sample % 4, STRIP, 4, tables,
                          totals + sample);
        }
    }
    free(tables), free(squares);
    return -failed;
}
