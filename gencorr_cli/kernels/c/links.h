/* The scan of pairs for linked variants. A variant is its parent, a near copy shortly before it,
   plus a few changes. So a pair's sums are those of its parents, plus terms from the samples in
   which both members changed. docs/method.md has the formulas. */
#ifndef GENCORR_LINKS_H
#define GENCORR_LINKS_H

#include "kernels.h"

enum {
    LOOK_BACK = 32,   /* variants among which a parent is sought */
    NO_PARENT = -1,   /* then the changes are from a variant of heterozygotes */
    LANES = 8,        /* a pair's sums come in multiples of this */
    MOMENT_LANES = 4, /* the last of them, in the joint test */
    MOST_LEVELS = 63, /* so that a change fits a byte */
    RING = 2 * TILE,  /* right-hand variants whose sums are at hand; then come zeros */
    OFFSET_UNIT = 8   /* bytes */
};

/* The target in integers, scaled so that no sum over the samples overflows. */
typedef struct {
    int64_t levels; /* from a heterozygote to a homozygote; a missing call takes the nearest */
    int64_t lanes, strip; /* strip: right-hand variants whose sums stay in the first-level cache */
    double step;
    double rounding[2];     /* the longest error of a sample's traits, and of its covariates */
    const int32_t *columns; /* samples x lanes; 1 in the moments' lanes */
    const double *sizes;    /* at least 1, and the length of a sample's traits or covariates */
} Rounded;

/* A variant, mirrored if that brings it closer to its parent. Both arrays go by the 2-bit code. */
typedef struct {
    const uint8_t *calls;
    int32_t parent, sign;
    int32_t level[4], square[4];
} Node;

/* The top byte of `sizes` is the change of level, and the next that of its square. */
typedef struct {
    int32_t sample;
    uint32_t sizes;
} Change;

/* What bounds the errors that a variant, or its square, brings into a sum. */
typedef struct {
    float norm, gaps, span;
} Reach;

/* z = base + weight x level, and z z = base x base + linear x level + quadratic x square. */
typedef struct {
    float base, weight, linear, quadratic;
    Reach plain, squared;
} Scale;

/* A tile's further rows of TILE floats: these, then each column's sum with the variant. */
enum { TERM_LINEAR, TERM_QUADRATIC, TERM_SUM, TERM_SQUARES, TERM_COLUMNS };
enum { LINKED_COEFS = COEF_WEIGHTS + 1 };

typedef struct {
    int64_t *starts;   /* samples + 1 */
    uint32_t *changes; /* by sample: the sizes, and in the low half the offset of the sums */
} Strip;

typedef struct {
    int64_t count, samples, lanes, strip, columns;
    Strip *strips;
    uint8_t *parents; /* places in the ring */
    float *coefs, *square_coefs, *terms;
} LinkedPanel;

struct LinkedLoops {
    /* Adds the left variant's changes, times those of each right variant, to that one's sums. */
    void (*add_changes)(const Target *target, const Rounded *rounded, const Change *changes,
                        int64_t count, const Strip *strip, uint32_t *sums);
    /* Adds each parent's sums to its child's, and writes a tile of them, lane by lane. */
    void (*inherit)(int64_t lanes, const uint32_t *sums, const uint8_t *parents, int64_t first,
                    uint32_t *ring, float *out);
};

/* links.c */
int64_t choose_parent(Node *nodes, int64_t at, const Features *features, int64_t index);
void set_levels(Node *node, const double *values, int64_t levels);
int64_t list_changes(const Node *nodes, int64_t at, int64_t samples, Change *out);
void add_own_sums(const Target *target, const Rounded *rounded, const Change *changes,
                  int64_t count, uint32_t *sums);
Scale scale_of(const Node *node, const double *values, int64_t samples, const Rounded *rounded);
int64_t count_changes(const Features *features, int64_t strip);
LinkedPanel *link_panel(const Target *target, const Rounded *rounded, const Features *features);
void free_linked_panel(LinkedPanel *panel);

/* linked_scan.c */
int scan_linked(Scan *scan, const Rounded *rounded, const LinkedPanel *panel);

#endif
