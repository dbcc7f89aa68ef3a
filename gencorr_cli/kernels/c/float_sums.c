/* Products of 2-bit calls with many vectors, in both directions and in single precision.
   A byte of four calls picks their total for FLOAT_LANES vectors from a table. */
#include "calls.h"

typedef float floats8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef struct {
    floats8 low, high;
} Lanes;

/* A key is a word of STRIP bytes, each with a table of its own. Keys are gathered for a slab of
   rows at a time, so that they and their totals stay in the second-level cache. */
enum { STRIP = 8, TABLE_STRIDE = 256 + 5, SLAB_WORDS = 8, SLAB_SAMPLES = 2048 };

FAST static void add_keys(const uint8_t *keys, int64_t rows, const Lanes *tables, Lanes *totals) {
    for (int64_t row = 0; row < rows; row++, keys += STRIP) {
        Lanes part[2] = {totals[row], tables[keys[0]]};
        for (int at = 1; at < STRIP; at++) {
            const Lanes *entry = tables + at * TABLE_STRIDE + keys[at];
            part[~at & 1].low += entry->low;
            part[~at & 1].high += entry->high;
        }
        totals[row].low = part[0].low + part[1].low;
        totals[row].high = part[0].high + part[1].high;
    }
}

/* `terms` has, for each of a byte's four calls, what each of its codes adds. Only the codes from
   `codes` are filled in. */
FAST INLINE void build_table(Lanes terms[4][4], const int *codes, const int code_count, Lanes *table) {
    Lanes halves[2][16];
    int nibbles[16], entries = 0;
    for (int second = 0; second < code_count; second++)
        for (int first = 0; first < code_count; first++, entries++) {
            nibbles[entries] = codes[first] | codes[second] << 2;
            for (int half = 0; half < 2; half++) {
                const Lanes *a = &terms[2 * half][codes[first]], *b = &terms[2 * half + 1][codes[second]];
                halves[half][entries] = (Lanes){a->low + b->low, a->high + b->high};
            }
        }
    for (int upper = 0; upper < entries; upper++)
        for (int lower = 0; lower < entries; lower++) {
            Lanes *to = table + (nibbles[upper] << 4 | nibbles[lower]);
            to->low = halves[0][lower].low + halves[1][upper].low;
            to->high = halves[0][lower].high + halves[1][upper].high;
        }
}

FAST static void table_of_samples(const Lanes *samples, int64_t groups, Lanes *table) {
    static const int called[3] = {CALL_ZERO, CALL_ONE, CALL_TWO};
    Lanes terms[4][4];
    for (int place = 0; place < 4; place++) {
        const Lanes own = samples[place * groups];
        terms[place][CALL_ZERO] = (Lanes){{0}, {0}};
        terms[place][CALL_ONE] = own;
        terms[place][CALL_TWO] = (Lanes){own.low + own.low, own.high + own.high};
    }
    build_table(terms, called, 3, table);
}

/* The key of 32 samples, with no copies where a call is missing. Those samples go to `gaps`. */
FAST INLINE uint64_t key_of_samples(uint64_t word, const Lanes *samples, int64_t groups, Lanes *gaps) {
    const uint64_t missing = missing_calls(word);
    for (uint64_t left = missing; left; left &= left - 1) {
        const Lanes *sample = samples + __builtin_ctzll(left) / 2 * groups;
        for (int64_t group = 0; group < groups; group++) {
            gaps[group].low += sample[group].low;
            gaps[group].high += sample[group].high;
        }
    }
    return word | missing << 1;
}

/* sums (groups x count x lanes) += copies x vectors (32 samples for each word x groups x lanes);
   gaps (count x groups x lanes) += the vectors' values at each row's missing calls. */
FAST int float_feature_sums(const uint8_t *calls, int64_t count, int64_t stride, const float *vectors,
                            int64_t groups, float *sums, float *gaps) {
    const int64_t words = (stride + 7) / 8;
    Lanes *tables = aligned_alloc(64, STRIP * TABLE_STRIDE * sizeof(Lanes));
    uint64_t *keys = malloc((size_t)(count + 1) * SLAB_WORDS * sizeof *keys);
    const int failed = !(tables && keys);
    for (int64_t first = 0; first < words && !failed; first += SLAB_WORDS) {
        const int64_t width = words - first < SLAB_WORDS ? words - first : SLAB_WORDS;
        const Lanes *samples = (const Lanes *)vectors + 32 * first * groups;
        for (int64_t row = 0; row < count; row++) {
            if (row + 8 < count)
                __builtin_prefetch(calls + (row + 8) * stride + 8 * (first + width - 1));
            for (int64_t at = 0; at < width; at++)
                keys[at * count + row] =
                    key_of_samples(load_word(calls + row * stride, 8 * (first + at), stride, ~0ull),
                                   samples + 32 * at * groups, groups, (Lanes *)gaps + row * groups);
        }
        for (int64_t group = 0; group < groups; group++)
            for (int64_t at = 0; at < width; at++) {
                for (int byte = 0; byte < STRIP; byte++)
                    table_of_samples(samples + (32 * at + 4 * byte) * groups + group, groups,
                                     tables + byte * TABLE_STRIDE);
                add_keys((const uint8_t *)(keys + at * count), count, tables, (Lanes *)sums + group * count);
            }
    }
    free(tables), free(keys);
    return -failed;
}

/* Turns 32 words of 32 calls about their diagonal, by swapping ever smaller squares. */
FAST INLINE void transpose_calls(uint64_t words[32]) {
    uint64_t mask = 0x00000000ffffffff;
    for (int size = 16; size; size /= 2, mask ^= mask << 2 * size)
        for (int first = 0; first < 32; first += 2 * size)
            for (int row = first; row < first + size; row++) {
                const uint64_t moved = (words[row] >> 2 * size ^ words[row + size]) & mask;
                words[row] ^= moved << 2 * size;
                words[row + size] ^= moved;
            }
}

/* Each sample's key for up to 32 features, from byte `start` of their rows on. */
FAST static void keys_of_features(const uint8_t *calls, int64_t count, int64_t stride, int64_t start,
                                  int64_t samples, uint64_t *keys) {
    for (int64_t first = 0; first < samples; first += 32) {
        for (int64_t row = 0; row < 32; row++)
            keys[first + row] = row < count ? load_word(calls + row * stride, start + first / 4, stride, 0) : 0;
        transpose_calls(keys + first);
    }
}

/* For four features, of which those beyond `count` add nothing. */
FAST static void table_of_features(const double *levels, const Lanes *weights, int64_t groups,
                                   int64_t count, Lanes *table) {
    static const int every[4] = {0, 1, 2, 3};
    Lanes terms[4][4];
    memset(terms, 0, sizeof terms);
    for (int64_t place = 0; place < 4 && place < count; place++)
        for (int code = 0; code < 4; code++) {
            const float level = (float)levels[4 * place + code];
            terms[place][code] = (Lanes){level * weights[place * groups].low, level * weights[place * groups].high};
        }
    build_table(terms, every, 4, table);
}

/* sums (groups x samples x lanes) += features' values x weights (count x groups x lanes) */
FAST int float_sample_sums(const Features *features, const float *weights, int64_t groups, float *sums) {
    const int64_t samples = features->samples, stride = (samples + 3) / 4, count = features->count;
    Lanes *tables = aligned_alloc(64, (size_t)groups * STRIP * TABLE_STRIDE * sizeof(Lanes));
    uint64_t *keys = malloc(SLAB_SAMPLES * sizeof *keys);
    const int failed = !(tables && keys);
    for (int64_t first = 0; first < count && !failed; first += 4 * STRIP) {
        for (int64_t group = 0; group < groups; group++)
            for (int64_t byte = 0; byte < STRIP; byte++) {
                const int64_t left = count - first - 4 * byte, row = left > 0 ? first + 4 * byte : first;
                table_of_features(features->values + 4 * row, (const Lanes *)weights + row * groups + group,
                                  groups, left, tables + (group * STRIP + byte) * TABLE_STRIDE);
            }
        for (int64_t start = 0; start < samples; start += SLAB_SAMPLES) {
            const int64_t slab = samples - start < SLAB_SAMPLES ? samples - start : SLAB_SAMPLES;
            keys_of_features(features->calls + first * stride, count - first, stride, start / 4, slab, keys);
            for (int64_t group = 0; group < groups; group++)
                add_keys((const uint8_t *)keys, slab, tables + group * STRIP * TABLE_STRIDE,
                         (Lanes *)sums + group * samples + start);
        }
    }
    free(tables), free(keys);
    return -failed;
}
