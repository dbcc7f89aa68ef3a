/* The scan of pairs with dominance. kernels/cells.py says what it computes.

   Neighbouring variants have nearly the same calls. So each is kept as its changes from an earlier
   one, and a pair's sums follow from its neighbours' and from the few samples in which both of its
   members change. The sums are of whole numbers, so no error builds up along the way. */
#ifndef GENCORR_CELLS_H
#define GENCORR_CELLS_H

#include "kernels.h"

enum {
    CELL_TILE = 256, /* right variants whose sums for one left class fit the first-level cache */
    CELL_LANES = 8,  /* columns in a group; the first of all counts the samples */
    CLASSES = 4,     /* 0, 1 and 2 copies, and a missing call */
    KEPT = 3,        /* the classes after the first, which the margins give */
    CELL_RANKS = 4,
    HIT_SINGLES = 5 /* a hit's left, right, rank, adjusted and lambda come first */
};

/* Unsigned, since a difference of sums may wrap around on its way. */
typedef uint32_t CellSums __attribute__((vector_size(4 * CELL_LANES), aligned(4), may_alias));

typedef float CellMeans __attribute__((vector_size(4 * CELL_LANES), aligned(4), may_alias));

/* What a cell of so many samples counts as, in the bound that spares most pairs their test. */
typedef struct {
    float inverse, if_filled;
    int32_t is_filled, unused;
} CellSize;

typedef struct {
    int64_t samples, traits, covariates, counted, groups, direction_count;
    double max_r2, min_cell, unit, tolerance;
    const CellSums *columns;  /* groups x samples, in whole units */
    const double *directions; /* direction_count x traits */
} CellTarget;

static inline int64_t hit_width(const CellTarget *target) {
    return HIT_SINGLES + target->direction_count + 9 * target->counted;
}

/* Some variants. Each array of doubles has the variant as its last axis, with `stride` places. */
typedef struct {
    int64_t stride;
    CellSums *margins; /* variants x groups x CLASSES */
    CellMeans *means;  /* the same over their counts */
    double *codes;     /* 2 x 3: each class's value of the two main effects, which are orthonormal */
    double *lengths;   /* 2: 1, or 0 for a main effect that the variant lacks */
    double *loadings;  /* columns x 2 */
} CellVariants;

typedef struct {
    CellVariants variants;
    int16_t parents[CELL_TILE]; /* the earlier variant that each differs from, or -1 */
    uint32_t *starts;           /* of each sample's changes, and the end of the last */
    uint16_t *changes;          /* (variant x KEPT + class) x 2, plus 1 if the sample leaves it */
} CellTile;

typedef struct {
    CellTarget target;
    int64_t count, tile_count;
    CellSize *sizes; /* for 0 samples and up */
    CellMeans *scales; /* for each group: the square of the unit in a trait's lane, and otherwise 0 */
    CellTile tiles[];
} CellPanel;

typedef struct {
    const CellPanel *panel;
    const double *limits; /* 2 x CELL_RANKS */
    float least_shares[10]; /* by the number of filled cells: what a hit's interaction must explain */
    CellVariants left;
    int64_t row;         /* the left variant at hand */
    CellSums *differences; /* groups x KEPT x CELL_TILE x KEPT: each pair's sums less its parent's */
    CellSums *sums;        /* CELL_TILE x groups x KEPT x KEPT */
    int32_t *cells;        /* 9 x lanes x CELL_LANES pairs */
    double *scores;        /* traits x 8 x CELL_LANES pairs, for the directions */
    double *singles;       /* directions x CELL_LANES pairs */
    double *hits;
    int64_t hit_count, hit_room;
    int failed;
} CellScan;

/* Tests the left variant against the variants of a tile from `first` on, given `differences`. */
typedef void TestTile(CellScan *scan, int64_t tile, int64_t first);
TestTile test_tile_plain, test_tile_avx512;

double *next_hit(CellScan *scan); /* NULL: no memory */

CellPanel *make_cell_panel(const CellTarget *target, const uint8_t *calls, int64_t count);
void free_cell_panel(CellPanel *panel);
/* Leaves `hits` to the caller to free. Negative: no memory. */
int scan_cells(CellScan *scan, TestTile *test, const uint8_t *calls, int64_t count, const int64_t *first_right);

#endif
