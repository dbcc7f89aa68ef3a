/* From a tile's sums to Wilks' lambda, for WIDTH pairs at once. A file defines TARGET, WIDTH and
   TEST_TILE, and includes this. The constants are those of kernels/cells.py. */
#include "cells.h"

typedef double Pairs __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef int64_t Which __attribute__((vector_size(8 * WIDTH)));

/* The four main effects, and then the four contrasts of the cells' means. */
enum { MAIN = 4, TERMS = 8 };
static const double UNKNOWN_VARIANCE = 65536, MOST_VARIANCE = 256, LEAST_LEFT = 1e-15, GUARD = 1e-12;

#define UNROLLED _Pragma("GCC unroll 9")
#define EITHER(which, yes, no) ((Pairs)(((which) & (Which)(yes)) | (~(which) & (Which)(no))))
#define ALL(value) ((Pairs){0} + (value))
#if defined(__clang__) || __GNUC__ >= 9
#define CONVERTS_VECTORS
#endif
#ifdef __clang__
#define MIXED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define MIXED(a, b, ...) __builtin_shuffle(a, b, (CellSums){__VA_ARGS__})
#endif

/* Eight pairs x eight lanes become lanes x pairs. */
TARGET INLINE void transpose(const CellSums *rows, CellSums *out) {
    CellSums twos[8], fours[8];
    UNROLLED for (int at = 0; at < 8; at += 2) {
        twos[at] = MIXED(rows[at], rows[at + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        twos[at + 1] = MIXED(rows[at], rows[at + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLLED for (int at = 0; at < 4; at++) {
        const int from = at / 2 * 4 + at % 2;
        fours[2 * at] = MIXED(twos[from], twos[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        fours[2 * at + 1] = MIXED(twos[from], twos[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    UNROLLED for (int at = 0; at < 4; at++) {
        out[at] = MIXED(fours[at], fours[at + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        out[at + 4] = MIXED(fours[at], fours[at + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* Adds a pair's difference to its parent's sums. */
TARGET INLINE void inherit_sums(CellScan *scan, const CellTile *tile, int64_t place, int64_t group, int64_t groups) {
    static const CellSums nothing[KEPT * KEPT];
    const int64_t parent = tile->parents[place];
    const CellSums *before = parent < 0 ? nothing : scan->sums + (parent * groups + group) * KEPT * KEPT;
    const CellSums *differences = scan->differences + (group * KEPT * CELL_TILE + place) * KEPT;
    CellSums *sums = scan->sums + (place * groups + group) * KEPT * KEPT;
    UNROLLED for (int row = 0; row < KEPT; row++)
        UNROLLED for (int kept = 0; kept < KEPT; kept++)
            sums[row * KEPT + kept] = before[row * KEPT + kept] + differences[row * CELL_TILE * KEPT + kept];
}

/* A pair's whole table, of which the margins give the first row and the first column. */
TARGET INLINE void complete(const CellScan *scan, const CellTile *tile, int64_t place, int64_t group, int64_t groups,
                            CellSums table[CLASSES][CLASSES]) {
    const CellSums *left = scan->left.margins + (scan->row * groups + group) * CLASSES;
    const CellSums *right = tile->variants.margins + (place * groups + group) * CLASSES;
    const CellSums *sums = scan->sums + (place * groups + group) * KEPT * KEPT;
    UNROLLED for (int row = 1; row < CLASSES; row++) {
        UNROLLED for (int column = 1; column < CLASSES; column++)
            table[row][column] = sums[(row - 1) * KEPT + column - 1];
        table[row][0] = left[row] - table[row][1] - table[row][2] - table[row][3];
    }
    UNROLLED for (int column = 0; column < CLASSES; column++)
        table[0][column] = right[column] - table[1][column] - table[2][column] - table[3][column];
}

TARGET INLINE CellMeans as_floats(CellSums sums) {
#ifdef CONVERTS_VECTORS
    typedef int32_t Signed __attribute__((vector_size(4 * CELL_LANES)));
    return __builtin_convertvector((Signed)sums, CellMeans);
#else
    CellMeans converted;
    for (int lane = 0; lane < CELL_LANES; lane++)
        converted[lane] = (float)(int32_t)sums[lane];
    return converted;
#endif
}

/* 1 - lambda is at most the interaction's share of what the main effects leave. The interaction
   explains no more than any sum of row and column effects leaves of the filled cells' means, here
   the margins' own. And the main effects explain no more than all sixteen cells do. */
TARGET INLINE int may_be_hit(const CellScan *scan, const CellTile *tile, int64_t place, int64_t groups, const CellMeans *scales) {
    const CellSize *sizes[CLASSES][CLASSES];
    CellMeans interaction = {0}, between = {0};
    int filled = 0;
    for (int64_t group = 0; group < groups; group++) {
        const CellMeans *left = scan->left.means + (scan->row * groups + group) * CLASSES;
        const CellMeans *right = tile->variants.means + (place * groups + group) * CLASSES;
        CellSums table[CLASSES][CLASSES];
        CellMeans own_interaction = {0}, own_between = {0};
        complete(scan, tile, place, group, groups, table);
        UNROLLED for (int row = 0; row < CLASSES; row++)
            UNROLLED for (int column = 0; column < CLASSES; column++) {
                if (!group)
                    sizes[row][column] = scan->panel->sizes + table[row][column][0];
                const CellSize *size = sizes[row][column];
                const CellMeans sums = as_floats(table[row][column]), means = sums * size->inverse;
                own_between += means * sums;
                if (row < 3 && column < 3) {
                    const CellMeans apart = means - left[row] - right[column];
                    own_interaction += apart * apart * size->if_filled;
                    filled += group ? 0 : size->is_filled;
                }
            }
        interaction += own_interaction * scales[group];
        between += own_between * scales[group];
    }
    const float least = scan->least_shares[filled];
    const CellMeans both = interaction + least * between;
    return least <= 0 || ((both[0] + both[4]) + (both[1] + both[5])) + ((both[2] + both[6]) + (both[3] + both[7])) >= least;
}

/* The nine cells of eight pairs, with the pairs as the last axis. */
TARGET INLINE void fill_cells(CellScan *scan, const CellTile *tile, int64_t start, int64_t group, int64_t groups) {
    CellSums cells[9][CELL_LANES], table[CLASSES][CLASSES];
    for (int64_t pair = 0; pair < CELL_LANES; pair++) {
        complete(scan, tile, start + pair, group, groups, table);
        UNROLLED for (int cell = 0; cell < 9; cell++)
            cells[cell][pair] = table[cell / 3][cell % 3];
    }
    for (int cell = 0; cell < 9; cell++)
        transpose(cells[cell], (CellSums *)scan->cells + (cell * groups + group) * CELL_LANES);
}

/* Some pairs that are tested together. */
typedef struct {
    CellScan *scan;
    const CellVariants *right;
    int64_t place;       /* of the first in its tile */
    const int32_t *cells;
    int64_t cell_stride;
} Batch;

TARGET INLINE Pairs cell_sums(const Batch *batch, int cell, int64_t lane) {
    const int32_t *sums = batch->cells + cell * batch->cell_stride + lane * CELL_LANES;
#ifdef CONVERTS_VECTORS
    typedef int32_t Wholes __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
    return __builtin_convertvector(*(const Wholes *)sums, Pairs);
#else
    Pairs converted;
    for (int pair = 0; pair < WIDTH; pair++)
        converted[pair] = sums[pair];
    return converted;
#endif
}

#define OF_LEFT(array, at) (batch->scan->left.array[(at) * batch->scan->left.stride + batch->scan->row])
#define OF_RIGHT(array, at) (*(const Pairs *)(batch->right->array + (at) * CELL_TILE + batch->place))

/* The lower triangle of the terms' products, and what turns each cell's sums into its means. */
TARGET INLINE void begin_products(const Batch *batch, Pairs products[TERMS][TERMS], Pairs to_means[9]) {
    const CellTarget *target = &batch->scan->panel->target;
    Pairs counts[9], variances[9];
    UNROLLED for (int cell = 0; cell < 9; cell++) {
        counts[cell] = cell_sums(batch, cell, 0);
        const Which is_filled = counts[cell] >= target->min_cell;
        variances[cell] = EITHER(is_filled, 1 / counts[cell], ALL(UNKNOWN_VARIANCE));
        to_means[cell] = EITHER(is_filled, variances[cell] * target->unit, ALL(0));
    }
    UNROLLED for (int row = 0; row < TERMS; row++)
        UNROLLED for (int column = 0; column <= row; column++)
            products[row][column] = ALL(0);
    UNROLLED for (int own = 0; own < 2; own++) {
        products[own][own] = ALL(OF_LEFT(lengths, own));
        products[2 + own][2 + own] = OF_RIGHT(lengths, own);
        UNROLLED for (int class = 0; class < 3; class++) {
            const Pairs total = OF_LEFT(codes, 3 * own) * counts[class] + OF_LEFT(codes, 3 * own + 1) * counts[3 + class] +
                                OF_LEFT(codes, 3 * own + 2) * counts[6 + class];
            products[2][own] += total * OF_RIGHT(codes, class);
            products[3][own] += total * OF_RIGHT(codes, 3 + class);
        }
    }
    UNROLLED for (int one = 0; one < 4; one++)
        UNROLLED for (int other = 0; other <= one; other++) {
            const int row = 3 * (1 + one / 2), column = 1 + one % 2;
            Pairs shared = variances[0];
            if (one / 2 == other / 2)
                shared += variances[row];
            if (one % 2 == other % 2)
                shared += variances[column];
            if (one == other)
                shared += variances[row + column];
            products[MAIN + one][MAIN + other] = shared;
        }
}

/* The terms' sums against one of the target's columns. */
TARGET INLINE void find_loadings_of(const Batch *batch, const Pairs to_means[9], int64_t column, Pairs out[TERMS]) {
    Pairs means[9];
    UNROLLED for (int cell = 0; cell < 9; cell++)
        means[cell] = cell_sums(batch, cell, 1 + column) * to_means[cell];
    UNROLLED for (int effect = 0; effect < 2; effect++) {
        out[effect] = ALL(OF_LEFT(loadings, 2 * column + effect));
        out[2 + effect] = OF_RIGHT(loadings, 2 * column + effect);
    }
    UNROLLED for (int contrast = 0; contrast < 4; contrast++) {
        const int row = 3 * (1 + contrast / 2), across = 1 + contrast % 2;
        out[MAIN + contrast] = means[row + across] - means[row] - (means[across] - means[0]);
    }
}

TARGET INLINE void take_out(Pairs products[TERMS][TERMS], const Pairs loadings[TERMS]) {
    UNROLLED for (int row = 0; row < TERMS; row++)
        UNROLLED for (int column = 0; column <= row; column++)
            products[row][column] -= loadings[row] * loadings[column];
}

/* Takes each term out of those after it. The diagonal becomes what is left of each, and below it
   stand the slopes. A term of which no more than `least` is left gets an inverse of 0. */
TARGET INLINE void eliminate(Pairs products[TERMS][TERMS], const Pairs least[TERMS], Pairs inverses[TERMS]) {
    UNROLLED for (int term = 0; term < TERMS; term++) {
        inverses[term] = EITHER(products[term][term] > least[term], 1 / products[term][term], ALL(0));
        UNROLLED for (int row = TERMS - 1; row > term; row--) {
            const Pairs slope = products[row][term] * inverses[term];
            UNROLLED for (int column = term + 1; column <= row; column++)
                products[row][column] -= slope * products[column][term];
            products[row][term] = slope;
        }
    }
}

/* Fills `singles` from the traits' `scores`, and returns the least of them. */
TARGET INLINE Pairs test_directions(CellScan *scan, Pairs slopes[TERMS][TERMS], const Pairs inverses[TERMS]) {
    const CellTarget *target = &scan->panel->target;
    Pairs(*scores)[TERMS] = (Pairs(*)[TERMS])scan->scores;
    for (int64_t trait = 0; trait < target->traits; trait++)
        UNROLLED for (int row = 1; row < TERMS; row++)
            UNROLLED for (int term = 0; term < row; term++)
                scores[trait][row] -= slopes[row][term] * scores[trait][term];
    Pairs least = ALL(2);
    for (int64_t direction = 0; direction < target->direction_count; direction++) {
        Pairs along[TERMS] = {0}, explained[2] = {0};
        for (int64_t trait = 0; trait < target->traits; trait++)
            UNROLLED for (int term = 0; term < TERMS; term++)
                along[term] += target->directions[direction * target->traits + trait] * scores[trait][term];
        UNROLLED for (int term = 0; term < TERMS; term++)
            explained[term >= MAIN] += along[term] * along[term] * inverses[term];
        const Pairs left = 1 - explained[0];
        const Pairs single = 1 - explained[1] / EITHER(left > LEAST_LEFT, left, ALL(LEAST_LEFT));
        ((Pairs *)scan->singles)[direction] = single;
        least = EITHER(single < least, single, least);
    }
    return least;
}

typedef struct {
    Pairs linkage, rank, adjusted, lambda, best_single;
} Tested;

TARGET INLINE Tested test_batch(const Batch *batch) {
    CellScan *scan = batch->scan;
    const CellTarget *target = &scan->panel->target;
    Pairs before[TERMS][TERMS], after[TERMS][TERMS], to_means[9], loadings[TERMS];
    begin_products(batch, before, to_means);
    Tested tested = {.linkage = before[2][0] * before[2][0], .lambda = ALL(1), .best_single = ALL(2)};
    for (int64_t column = target->traits; column < target->traits + target->covariates; column++) {
        find_loadings_of(batch, to_means, column, loadings);
        take_out(before, loadings);
    }
    UNROLLED for (int row = 0; row < TERMS; row++)
        UNROLLED for (int column = 0; column <= row; column++)
            after[row][column] = before[row][column];
    for (int64_t trait = 0; trait < target->traits; trait++) {
        find_loadings_of(batch, to_means, trait, loadings);
        take_out(after, loadings);
        if (target->direction_count)
            memcpy((Pairs *)scan->scores + trait * TERMS, loadings, sizeof loadings);
    }

    /* Lambda is the share of the tested terms' determinant that the traits leave. */
    Pairs least[TERMS], inverses[TERMS], unused[TERMS];
    UNROLLED for (int term = 0; term < TERMS; term++)
        least[term] = ALL(term < MAIN ? target->tolerance : target->tolerance / (double)target->samples);
    eliminate(before, least, inverses);
    UNROLLED for (int term = 0; term < TERMS; term++)
        least[term] = EITHER(inverses[term] > 0, LEAST_LEFT * before[term][term], ALL(INFINITY));
    eliminate(after, least, unused);
    UNROLLED for (int term = 0; term < MAIN; term++)
        tested.adjusted += EITHER(inverses[term] > 0, ALL(1), ALL(0));
    UNROLLED for (int term = MAIN; term < TERMS; term++) {
        const Pairs left = EITHER(after[term][term] > least[term], after[term][term], ALL(0));
        tested.lambda *= EITHER(inverses[term] > 0, left * inverses[term], ALL(1));
        tested.rank += EITHER(inverses[term] > 1 / MOST_VARIANCE, ALL(1), ALL(0));
    }
    if (target->direction_count)
        tested.best_single = test_directions(scan, before, inverses);
    return tested;
}

TARGET INLINE void keep_if_hit(const Batch *batch, const Tested *tested, int pair, int64_t right) {
    CellScan *scan = batch->scan;
    const CellTarget *target = &scan->panel->target;
    const int rank = (int)tested->rank[pair];
    if (!rank || !(tested->lambda[pair] <= scan->limits[rank - 1] ||
                   tested->best_single[pair] <= scan->limits[CELL_RANKS + rank - 1]))
        return;
    double *hit = tested->linkage[pair] > target->max_r2 + GUARD ? NULL : next_hit(scan);
    if (!hit)
        return;
    hit[0] = (double)scan->row, hit[1] = (double)right, hit[2] = rank;
    hit[3] = tested->adjusted[pair], hit[4] = tested->lambda[pair];
    for (int64_t direction = 0; direction < target->direction_count; direction++)
        hit[HIT_SINGLES + direction] = scan->singles[direction * WIDTH + pair];
    double *counts = hit + HIT_SINGLES + target->direction_count;
    const int32_t *marks = batch->cells + (1 + target->traits + target->covariates) * CELL_LANES + pair;
    for (int64_t mark = 0; mark < target->counted; mark++)
        for (int cell = 0; cell < 9; cell++)
            *counts++ = marks[cell * batch->cell_stride + mark * CELL_LANES];
}

TARGET static void test_eight(CellScan *scan, int64_t number, int64_t start, int64_t first, int64_t count) {
    const CellTile *tile = scan->panel->tiles + number;
    const int64_t groups = scan->panel->target.groups;
    for (int64_t group = 0; group < groups; group++)
        fill_cells(scan, tile, start, group, groups);
    for (int64_t place = start; place < start + CELL_LANES; place += WIDTH) {
        const Batch batch = {scan, &tile->variants, place, scan->cells + (place - start), groups * CELL_LANES * CELL_LANES};
        const Tested tested = test_batch(&batch);
        for (int pair = 0; pair < WIDTH; pair++)
            if (place + pair >= first && place + pair < count)
                keep_if_hit(&batch, &tested, pair, number * CELL_TILE + place + pair);
    }
}

TARGET INLINE void test_tile(CellScan *scan, int64_t number, int64_t first, int64_t groups) {
    const CellTile *tile = scan->panel->tiles + number;
    const int64_t beyond = scan->panel->count - number * CELL_TILE, count = beyond < CELL_TILE ? beyond : CELL_TILE;
    for (int64_t start = 0; start < count; start += CELL_LANES) {
        int is_wanted = 0;
        for (int64_t place = start; place < start + CELL_LANES; place++) {
            for (int64_t group = 0; group < groups; group++)
                inherit_sums(scan, tile, place, group, groups);
            if (!is_wanted && place >= first && place < count)
                is_wanted = may_be_hit(scan, tile, place, groups, scan->panel->scales);
        }
        if (is_wanted)
            test_eight(scan, number, start, first, count);
    }
}

/* Up to seven columns have code of their own, without the loops over groups. */
TARGET void TEST_TILE(CellScan *scan, int64_t number, int64_t first) {
    if (scan->panel->target.groups == 1)
        test_tile(scan, number, first, 1);
    else
        test_tile(scan, number, first, scan->panel->target.groups);
}
