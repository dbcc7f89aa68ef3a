/* Keeps variants as changes, and brings a pair's sums up to date from them. */
#include "cells.h"

enum { PARENTS_TRIED = 32, NO_PARENT = -1 };
static const double LEAST_LENGTH = 1e-9; /* tolerances.SPAN */
static const double BOUND_MARGIN = 0.999; /* for sums in single precision */
static const uint64_t LOW_BITS = 0x5555555555555555;
static const int CLASS_OF[4] = {[CALL_ZERO] = 0, [CALL_ONE] = 1, [CALL_TWO] = 2, [CALL_MISSING] = 3};

static int64_t words_of(int64_t samples) { return (samples + 31) / 32; }

/* The calls of 32 samples. Those beyond the last have no copies, as have all those of NULL. */
INLINE uint64_t word_of(const uint8_t *calls, int64_t samples, int64_t word) {
    uint64_t bits = ~(uint64_t)0;
    const int64_t left = samples - 32 * word;
    if (calls && left >= 32) {
        memcpy(&bits, calls + 8 * word, 8);
    } else if (calls) {
        memcpy(&bits, calls + 8 * word, (size_t)(left + 3) / 4);
        bits |= ~(uint64_t)0 << 2 * left;
    }
    return bits;
}

INLINE uint64_t differing(uint64_t one, uint64_t other) { return ((one ^ other) | (one ^ other) >> 1) & LOW_BITS; }

FAST static int64_t count_differing(const uint8_t *calls, const uint8_t *before, int64_t samples) {
    int64_t count = 0;
    for (int64_t word = 0; word < words_of(samples); word++)
        count += __builtin_popcountll(differing(word_of(calls, samples, word), word_of(before, samples, word)));
    return count;
}

/* A sample that enters or leaves one of the kept classes. */
typedef struct {
    uint32_t sample;
    uint8_t kept, leaves;
} Change;

/* `out` needs room for two changes of each sample. */
FAST static int64_t list_changes(const uint8_t *calls, const uint8_t *before, int64_t samples, Change *out) {
    int64_t count = 0;
    for (int64_t word = 0; word < words_of(samples); word++) {
        const uint64_t both[2] = {word_of(calls, samples, word), word_of(before, samples, word)};
        for (uint64_t bits = differing(both[0], both[1]); bits; bits &= bits - 1) {
            const int place = __builtin_ctzll(bits);
            for (int leaves = 0; leaves < 2; leaves++) {
                const int class = CLASS_OF[both[leaves] >> place & 3];
                out[count] = (Change){(uint32_t)(32 * word + place / 2), (uint8_t)(class - 1), (uint8_t)leaves};
                count += class > 0;
            }
        }
    }
    return count;
}

/* Each variant's own margins and main effects */

static int allocate_variants(CellVariants *variants, const CellTarget *target, int64_t count) {
    const size_t stride = (size_t)count, columns = (size_t)(target->traits + target->covariates);
    variants->stride = count;
    variants->margins = calloc(stride * (size_t)target->groups * CLASSES, sizeof(CellSums));
    variants->means = calloc(stride * (size_t)target->groups * CLASSES, sizeof(CellMeans));
    variants->codes = calloc(stride * (6 + 2 + 2 * columns), sizeof(double));
    if (!variants->margins || !variants->means || !variants->codes)
        return -1;
    variants->lengths = variants->codes + 6 * stride;
    variants->loadings = variants->lengths + 2 * stride;
    return 0;
}

static void free_variants(CellVariants *variants) {
    free(variants->margins);
    free(variants->means);
    free(variants->codes);
}

static double inner(const double *counts, const double *one, const double *other) {
    return counts[0] * one[0] * other[0] + counts[1] * one[1] * other[1] + counts[2] * one[2] * other[2];
}

/* The intercept, the count and the heterozygotes, each after those before it. */
static void make_orthonormal(const double *counts, double codes[3][3]) {
    for (int code = 0; code < 3; code++) {
        const double length = inner(counts, codes[code], codes[code]);
        for (int class = 0; class < 3; class++)
            codes[code][class] *= length > LEAST_LENGTH ? 1 / sqrt(length) : 0;
        for (int later = code + 1; later < 3; later++) {
            const double slope = inner(counts, codes[code], codes[later]);
            for (int class = 0; class < 3; class++)
                codes[later][class] -= slope * codes[code][class];
        }
    }
}

FAST static void describe(const CellTarget *target, const uint8_t *calls, CellVariants *variants, int64_t place) {
    CellSums *margins = variants->margins + place * target->groups * CLASSES;
    for (int64_t group = 0; group < target->groups; group++)
        for (int64_t sample = 0; sample < target->samples; sample++)
            margins[group * CLASSES + CLASS_OF[calls[sample / 4] >> sample % 4 * 2 & 3]] +=
                target->columns[group * target->samples + sample];
    CellMeans *means = variants->means + place * target->groups * CLASSES;
    for (int64_t at = 0; at < target->groups * CLASSES; at++)
        for (int lane = 0; lane < CELL_LANES && margins[at % CLASSES][0]; lane++)
            means[at][lane] = (float)(int32_t)margins[at][lane] / (float)margins[at % CLASSES][0];
    const double counts[3] = {margins[0][0], margins[1][0], margins[2][0]};
    double codes[3][3] = {{1, 1, 1}, {0, 1, 2}, {0, 1, 0}};
    make_orthonormal(counts, codes);
    const int64_t stride = variants->stride;
    for (int effect = 0; effect < 2; effect++) {
        const double *code = codes[1 + effect];
        variants->lengths[effect * stride + place] = inner(counts, code, code) > 0;
        for (int class = 0; class < 3; class++) {
            variants->codes[(3 * effect + class) * stride + place] = code[class];
            for (int64_t lane = 1; lane <= target->traits + target->covariates; lane++)
                variants->loadings[(2 * (lane - 1) + effect) * stride + place] +=
                    code[class] * target->unit * (int32_t)margins[lane / CELL_LANES * CLASSES + class][lane % CELL_LANES];
        }
    }
}

/* The right side */

static int64_t closest_earlier(const uint8_t *calls, int64_t place, int64_t samples) {
    const int64_t stride = (samples + 3) / 4;
    int64_t best = NO_PARENT, fewest = count_differing(calls + place * stride, NULL, samples);
    for (int64_t other = place - 1; other >= 0 && other >= place - PARENTS_TRIED; other--) {
        const int64_t count = count_differing(calls + place * stride, calls + other * stride, samples);
        if (count < fewest)
            best = other, fewest = count;
    }
    return best;
}

static int64_t changes_from(const uint8_t *calls, int64_t place, int64_t parent, int64_t samples, Change *out) {
    const int64_t stride = (samples + 3) / 4;
    return list_changes(calls + place * stride, parent == NO_PARENT ? NULL : calls + parent * stride, samples, out);
}

static int make_tile(CellTile *tile, const CellTarget *target, const uint8_t *calls, int64_t count, Change *work) {
    const int64_t samples = target->samples;
    /* Each sample's count goes two places on, so that filling leaves the starts where they belong. */
    uint32_t *starts = tile->starts = calloc((size_t)samples + 2, sizeof(uint32_t));
    if (!starts || allocate_variants(&tile->variants, target, CELL_TILE))
        return -1;
    for (int64_t place = 0; place < CELL_TILE; place++)
        tile->parents[place] = (int16_t)(place < count ? closest_earlier(calls, place, samples) : NO_PARENT);
    for (int64_t place = 0; place < count; place++) {
        describe(target, calls + place * ((samples + 3) / 4), &tile->variants, place);
        for (int64_t at = changes_from(calls, place, tile->parents[place], samples, work); at--;)
            starts[work[at].sample + 2]++;
    }
    for (int64_t sample = 0; sample < samples; sample++)
        starts[sample + 2] += starts[sample + 1];
    if (!(tile->changes = malloc(((size_t)starts[samples + 1] + 1) * sizeof(uint16_t))))
        return -1;
    for (int64_t place = 0; place < count; place++)
        for (int64_t at = changes_from(calls, place, tile->parents[place], samples, work); at--;)
            tile->changes[starts[work[at].sample + 1]++] = (uint16_t)((place * KEPT + work[at].kept) * 2 + work[at].leaves);
    return 0;
}

static void *copy_of(const void *source, int64_t bytes) {
    void *copy = malloc((size_t)bytes + 1);
    return copy && bytes ? memcpy(copy, source, (size_t)bytes) : copy;
}

void free_cell_panel(CellPanel *panel) {
    for (int64_t at = 0; at < panel->tile_count; at++) {
        free_variants(&panel->tiles[at].variants);
        free(panel->tiles[at].starts);
        free(panel->tiles[at].changes);
    }
    free(panel->sizes);
    free(panel->scales);
    free((void *)panel->target.columns);
    free((void *)panel->target.directions);
    free(panel);
}

/* The panel has a copy of the target's arrays. */
CellPanel *make_cell_panel(const CellTarget *target, const uint8_t *calls, int64_t count) {
    const int64_t tiles = (count + CELL_TILE - 1) / CELL_TILE, samples = target->samples;
    CellPanel *panel = calloc(1, sizeof(CellPanel) + (size_t)tiles * sizeof(CellTile));
    if (!panel)
        return NULL;
    panel->target = *target, panel->count = count, panel->tile_count = tiles;
    panel->target.columns = copy_of(target->columns, target->groups * samples * (int64_t)sizeof(CellSums));
    panel->target.directions = copy_of(target->directions, target->direction_count * target->traits * 8);
    Change *work = malloc((2 * (size_t)samples + 1) * sizeof(Change));
    panel->sizes = malloc(((size_t)samples + 1) * sizeof(CellSize));
    panel->scales = calloc((size_t)target->groups, sizeof(CellMeans));
    for (int64_t lane = 1; lane <= target->traits && panel->scales; lane++)
        panel->scales[lane / CELL_LANES][lane % CELL_LANES] = (float)(target->unit * target->unit);
    int failed = !work || !panel->sizes || !panel->scales || !panel->target.columns || !panel->target.directions;
    for (int64_t size = 0; size <= samples && !failed; size++) {
        const int is_filled = (double)size >= target->min_cell;
        panel->sizes[size] = (CellSize){size ? 1 / (float)size : 0, is_filled ? (float)size : 0, is_filled, 0};
    }
    for (int64_t start = 0; start < count && !failed; start += CELL_TILE)
        failed = make_tile(panel->tiles + start / CELL_TILE, target, calls + start * ((samples + 3) / 4),
                           count - start < CELL_TILE ? count - start : CELL_TILE, work);
    free(work);
    if (failed)
        free_cell_panel(panel);
    return failed ? NULL : panel;
}

/* The left side */

/* The left variants in turn, each as its changes from the one before it, or from no copies. */
typedef struct {
    int64_t *rows;
    uint8_t *is_fresh;
    int64_t *starts;   /* turns x KEPT, and the end */
    uint32_t *changes; /* the sample x 2, plus 1 if it leaves the class */
} LeftChanges;

/* Brings the closest of the next few rows to this turn, and gives the row that it differs from. */
static int64_t take_closest(int64_t *rows, int64_t turn, int64_t count, const uint8_t *calls, int64_t samples) {
    const int64_t stride = (samples + 3) / 4;
    int64_t best = turn, parent = NO_PARENT, fewest = count_differing(calls + rows[turn] * stride, NULL, samples);
    for (int64_t other = turn; turn && other < count && other < turn + PARENTS_TRIED; other++) {
        const int64_t differ = count_differing(calls + rows[other] * stride, calls + rows[turn - 1] * stride, samples);
        if (differ < fewest)
            best = other, parent = rows[turn - 1], fewest = differ;
    }
    const int64_t row = rows[best];
    memmove(rows + turn + 1, rows + turn, (size_t)(best - turn) * sizeof *rows);
    rows[turn] = row;
    return parent;
}

static int list_left(LeftChanges *left, const uint8_t *calls, int64_t count, int64_t samples) {
    Change *work = malloc((2 * (size_t)samples + 1) * sizeof(Change));
    left->rows = malloc((size_t)count * sizeof(int64_t));
    left->is_fresh = malloc((size_t)count);
    left->starts = malloc(((size_t)count * KEPT + 1) * sizeof(int64_t));
    left->changes = malloc(2 * (size_t)count * (size_t)samples * sizeof(uint32_t));
    const int failed = !work || !left->rows || !left->is_fresh || !left->starts || !left->changes;
    for (int64_t row = 0; row < count && !failed; row++)
        left->rows[row] = row;
    int64_t filled = 0;
    for (int64_t turn = 0; turn < count && !failed; turn++) {
        const int64_t parent = take_closest(left->rows, turn, count, calls, samples);
        const int64_t changes = changes_from(calls, left->rows[turn], parent, samples, work);
        left->is_fresh[turn] = parent == NO_PARENT;
        for (int kept = 0; kept < KEPT; kept++) {
            left->starts[turn * KEPT + kept] = filled;
            for (int64_t at = 0; at < changes; at++)
                if (work[at].kept == kept)
                    left->changes[filled++] = 2 * work[at].sample + work[at].leaves;
        }
        left->starts[(turn + 1) * KEPT] = filled;
    }
    free(work);
    return -failed;
}

FAST static void add_shared_changes(const uint32_t *left, const uint32_t *end, const CellTile *tile,
                                    const CellSums *columns, CellSums *restrict differences) {
    const uint32_t *restrict starts = tile->starts;
    const uint16_t *restrict changes = tile->changes;
    for (; left < end; left++) {
        const uint32_t sample = *left / 2, stop = starts[sample + 1];
        CellSums signed_values[2];
        signed_values[*left & 1] = columns[sample];
        signed_values[~*left & 1] = -columns[sample];
        for (const uint16_t *at = changes + starts[sample]; at < changes + stop; at++) {
            const size_t change = *at;
            differences[change / 2] += signed_values[change & 1];
        }
    }
}

double *next_hit(CellScan *scan) {
    const int64_t width = hit_width(&scan->panel->target);
    if (scan->hit_count == scan->hit_room) {
        const int64_t room = 2 * scan->hit_room + CELL_TILE;
        double *more = realloc(scan->hits, (size_t)(room * width) * sizeof(double));
        if (!more)
            return scan->failed = 1, NULL;
        scan->hits = more, scan->hit_room = room;
    }
    return scan->hits + scan->hit_count++ * width;
}

static void scan_tile(CellScan *scan, TestTile *test, int64_t tile, const LeftChanges *left, int64_t count,
                      const int64_t *first_right) {
    const CellTarget *target = &scan->panel->target;
    const int64_t start = tile * CELL_TILE, each = CELL_TILE * KEPT;
    while (count && first_right[left->rows[count - 1]] >= start + CELL_TILE)
        count--;
    for (int64_t turn = 0; turn < count; turn++) {
        if (left->is_fresh[turn])
            memset(scan->differences, 0, (size_t)(target->groups * KEPT * each) * sizeof(CellSums));
        const int64_t *starts = left->starts + turn * KEPT;
        for (int64_t group = 0; group < target->groups; group++)
            for (int kept = 0; kept < KEPT; kept++)
                add_shared_changes(left->changes + starts[kept], left->changes + starts[kept + 1], scan->panel->tiles + tile,
                                   target->columns + group * target->samples, scan->differences + (group * KEPT + kept) * each);
        scan->row = left->rows[turn];
        const int64_t first = first_right[scan->row] - start;
        test(scan, tile, first > 0 ? first : 0);
    }
}

static void *aligned(int64_t count, size_t size) { return aligned_alloc(64, ((size_t)count * size + 64) / 64 * 64); }

/* Filled cells have a rank of at least their number less five, and a lower rank has a laxer limit.
   With covariates the bound does not hold, and a share below 0 lets every pair through. */
static void find_least_shares(CellScan *scan) {
    for (int filled = 0; filled <= 9; filled++) {
        double limit = scan->panel->target.covariates ? 2 : 0;
        for (int rank = filled > 6 ? filled - 5 : 1; rank <= CELL_RANKS; rank++)
            limit = fmax(limit, fmax(scan->limits[rank - 1], scan->limits[CELL_RANKS + rank - 1]));
        scan->least_shares[filled] = (float)(BOUND_MARGIN * (1 - fmin(limit, 2)));
    }
}

int scan_cells(CellScan *scan, TestTile *test, const uint8_t *calls, int64_t count, const int64_t *first_right) {
    const CellTarget *target = &scan->panel->target;
    LeftChanges left = {0};
    find_least_shares(scan);
    scan->differences = aligned(target->groups * KEPT * KEPT * CELL_TILE, sizeof(CellSums));
    scan->sums = aligned(target->groups * KEPT * KEPT * CELL_TILE, sizeof(CellSums));
    scan->cells = aligned(9 * target->groups * CELL_LANES, sizeof(CellSums));
    scan->scores = aligned(target->traits * 8 * CELL_LANES, sizeof(double));
    scan->singles = aligned(target->direction_count * CELL_LANES, sizeof(double));
    scan->failed = !scan->differences || !scan->sums || !scan->cells || !scan->scores || !scan->singles ||
                   allocate_variants(&scan->left, target, count) || list_left(&left, calls, count, target->samples);
    for (int64_t row = 0; row < count && !scan->failed; row++)
        describe(target, calls + row * ((target->samples + 3) / 4), &scan->left, row);
    for (int64_t tile = 0; tile < scan->panel->tile_count && !scan->failed; tile++)
        scan_tile(scan, test, tile, &left, count, first_right);
    void *held[] = {scan->differences, scan->sums, scan->cells, scan->scores, scan->singles,
                    left.rows, left.is_fresh, left.starts, left.changes};
    for (size_t at = 0; at < sizeof held / sizeof *held; at++)
        free(held[at]);
    free_variants(&scan->left);
    return -scan->failed;
}
