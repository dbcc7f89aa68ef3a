/* Each sample's weighted sums over many features, from 2-bit calls that lie feature by feature. */
#include "tables.h"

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
