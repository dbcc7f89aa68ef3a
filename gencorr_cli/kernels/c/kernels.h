/* Types and entry points shared by the kernels. Only py_*.c know about Python. */
#ifndef GENCORR_KERNELS_H
#define GENCORR_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Every x86 kernel needs AVX2, so the shared code may use it too. */
#if defined(__x86_64__)
#define FAST __attribute__((target("avx2,fma,popcnt,bmi")))
#else
#define FAST
#endif
#define INLINE static inline __attribute__((always_inline))

enum {
    TILE = 64,       /* features in one tile of a panel */
    RUN = 16,        /* samples whose sum must fit one byte, where sums are looked up */
    SAMPLE_PAD = 32, /* the filter's samples come in multiples of this */
    MOST_SLOTS = INT32_MAX / 160 - 1, /* so that sums of bytes over the slots stay well within int32 */
    MAX_PLANES = 6,
    BYTE_LEVELS = 126, /* even, so that a heterozygote is exact; below 128 for NEON */
    FINE = 256,        /* parts of a step in which the values of a quad are added up */
    QUAD_ROW_BYTES = 24, /* of a row's tables, for each slot */
    MAX_ORDER = 6,
    SUM_LANES = 8,   /* sum_calls takes its columns in groups of this many */
    WHOLE_LANES = 32 /* and whole_sums of this many */
};

/* The filters work in float32, where an operation errs by up to 6e-8 of its result. Each of their
   margins is a round number above the error that it covers. A wider one only has more tuples scored
   exactly; a narrower one could lose a tuple. */

/* On an allowance for rounding, itself a product of a few floats. A thousandth more costs nothing. */
static const float ALLOWANCE_UP = 1.001f;
/* Some 30 operations, as a share of the largest that a formula's terms can add up to. */
static const float FORMULA_ERROR = 2e-6f;

/* PLINK's 2-bit codes. */
enum { CALL_TWO = 0, CALL_MISSING = 1, CALL_ONE = 2, CALL_ZERO = 3 };

/* A panel's coefficients are rows of TILE floats: these, then a weight per plane. */
enum { COEF_BASE, COEF_NORM, COEF_NOISE, COEF_SPAN, COEF_WEIGHTS };

/* So are a tile's loadings in the joint test: two lengths, then one for each column. */
enum { LOADING_TRAITS, LOADING_COVARIATES, LOADING_EACH };

typedef int32_t ints8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef double doubles4 __attribute__((vector_size(32), aligned(8), may_alias));

/* Standardized features: 2-bit calls with a value per code, or plain values. */
typedef struct {
    int64_t count, samples;
    const uint8_t *calls;   /* count x ceil(samples / 4), or NULL */
    const double *values;   /* count x 4 with calls, else count x samples */
    const int64_t *keys;    /* equal for copies; fixes the order of multiplication */
    const double *loadings; /* joint test: count x (traits + covariates) */
} Features;

/* What the tuples are scored against. */
typedef struct {
    int64_t samples, traits, covariates, joint;
    double norm, max_r2;
    const double *basis; /* (traits + covariates) x samples rounded up to 4 */
    /* The filter sees the samples reordered, with outliers split into lighter copies. */
    int64_t slots;
    const int32_t *slot_sample;
    const float *slot_basis; /* (traits + covariates + 1) x slots; last row: 1 in one slot of each sample */
    const float *dither;     /* (traits + covariates + 3) x slots; last row: for panels */
    /* With directions, the score is the largest of their R2 and the weighted joint R2. */
    int64_t direction_count;
    const double *directions; /* direction_count x traits, each of length 1 */
    double joint_weight;
} Target;

/* The rounded right-hand side of a scan. */
typedef struct {
    int64_t planes;
    uint8_t *data; /* NULL in a panel of squares that shares the calls' bit planes */
    float *coefs;
} Panel;

/* Slots [start, stop) of some rows times consecutive tiles. */
typedef struct {
    const uint8_t *rows, *tile;
    int64_t row_stride, row_count, tile_stride, planes, start, stop;
    const int32_t *row_starts; /* what the sums begin from at slot 0; later slots add to out */
    int32_t *out;              /* tiles x rows x planes x TILE */
} Product;

/* What a byte of a panel holds: one sample's level, one bit of four samples, or four calls. */
typedef enum { BYTES, BITS, QUADS } Layout;

typedef struct LinkedLoops LinkedLoops; /* links.h */

/* One instruction set's exact integer product of rounded rows with tiles. */
typedef struct {
    const char *name;
    Layout layout;
    int64_t tiles; /* taken by one multiplication */
    int64_t chunk; /* slots of those tiles that stay in the first-level cache */
    void (*multiply)(const Product *product);
    /* The layout's way of turning a row into tables of unsigned sums; returns their total lift. */
    int32_t (*tabulate_bits)(const int8_t *row, int64_t slots, uint8_t *tables);
    int32_t (*tabulate_quads)(const int32_t *fine, const float *dither, int64_t slots,
                              int only_twos, uint8_t *tables);
    const LinkedLoops *linked[2]; /* for an odd and for an even number of 8 lanes; or none */
} Isa;

typedef struct {
    double score;
    int32_t prefix, last;
} Hit;

typedef struct {
    const Isa *isa;
    const Target *target;
    const Features *left, *right;
    Panel panel, squares;
    int64_t prefix_count, prefix_size;
    const int32_t *prefixes;   /* prefix_count x prefix_size rows of left */
    const int32_t *first_last; /* per prefix, the first row of right to join it */
    int64_t top;
    double floor;
    const volatile uint8_t *stop;
    /* Results. The caller frees hits. */
    Hit *hits;
    int64_t hit_count, rescored;
} Scan;

/* How one prefix's group of rows was rounded, and what that can cost. */
typedef struct {
    float step, per_norm, per_noise, per_span;
} Rounding;

enum { GROUP_TRAITS, GROUP_COVARIATES, GROUP_LINEAR, GROUP_SQUARE, GROUPS };

typedef struct {
    Rounding groups[GROUPS];
    float *row_sums;
    int32_t *row_starts; /* what each row's sums start from */
    uint8_t *rows;
    const double *loadings;          /* joint test: the feature's on each column of the basis */
    float on_traits, on_covariates; /* and their lengths */
    float base, weight; /* joint test on quads: the feature is base + weight x copies */
    int32_t index, first_last;
} Prefix;

/* isa.c and multiply_*.c */
enum { MOST_ISAS = 5 };
int supported_isas(const Isa **found);
extern const Isa isa_avx2, isa_avxvnni, isa_avx512vnni, isa_avx512vbmi, isa_neon;
extern const LinkedLoops linked_avx2, linked_avx512;

/* calls.c */
void select_samples(const uint8_t *calls, int64_t count, int64_t stride, const int64_t *samples,
                    int64_t kept, uint8_t *out);
void orient_calls(uint8_t *calls, int64_t count, int64_t stride, const uint8_t *mask,
                  int64_t *counts, uint8_t *flipped);
int sum_calls(uint8_t *calls, int64_t count, int64_t stride, const double *columns,
              int64_t groups, double one, double two, const double *fill, double *sums);
void decode_feature(const Features *features, int64_t index, double *out);
void expand_calls(const Features *features, double *out);
int sample_sums(const Features *features, const double *weights, int64_t groups, double *sums);

/* float_sums.c */
enum { FLOAT_LANES = 16 };
int float_feature_sums(const uint8_t *calls, int64_t count, int64_t stride, const float *vectors,
                       int64_t groups, float *sums, float *gaps);
int float_sample_sums(const Features *features, const float *weights, int64_t groups, float *sums);

/* standardize.c */
typedef struct {
    double present, mean, spread, sign;
} ValueMoments;
void standardize_rows(double *values, int64_t count, int64_t samples, ValueMoments *moments);

/* whole_sums.c */
int whole_sums(const uint8_t *calls, int64_t count, int64_t stride, const int16_t *columns,
               int64_t tiles, int32_t *out);

/* packing.c */
void pack_counts(const int8_t *counts, int64_t count, int64_t samples, uint8_t *out);
int pack_probabilities(const uint8_t *ploidies, const uint8_t *pairs, int64_t samples,
                       int64_t width, uint8_t *out);
int expect_copies(const uint8_t *ploidies, const uint8_t *pairs, int64_t samples, int64_t width,
                  double *out);
typedef struct {
    int64_t length, site_length; /* with its newline; and up to the end of ALT */
    int64_t packed;
    int64_t half_calls, without_reads, failed_calls, failed_record; /* if it is packed */
} VcfLine;
int64_t pack_vcf_lines(const uint8_t *text, int64_t length, int64_t samples, int64_t room,
                       uint8_t *calls, VcfLine *lines);

/* panel.c */
int64_t tile_bytes(const Isa *isa, int64_t planes, int64_t slots);
int pack_panel(const Isa *isa, const Target *target, const Features *features, int squared,
               Panel *panel);

/* rounding.c */
int64_t rows_per_prefix(const Isa *isa, const Target *target);
int64_t row_bytes(const Isa *isa, const Target *target);
void round_prefix(const Isa *isa, const Target *target, const double *product, int noisy_panel,
                  float *work, Prefix *prefix);

/* bounds.c */
INLINE int64_t tile_loadings(const Target *target) {
    return (LOADING_EACH + target->traits + target->covariates) * TILE;
}
void find_loadings(const Target *target, const Features *features, double *work, double *out);
void arrange_loadings(const Target *target, const Features *features, int64_t tiles, float *out);
void describe_prefix(const Target *target, const Features *features, int64_t index, Prefix *prefix);

/* A sum is an integer for each plane; or, where the planes are STANDARDIZED, a finished float. */
typedef int32_t Sum __attribute__((may_alias));
enum { STANDARDIZED = 0 };
/* These return 0 if no bound reaches the floor, and may then leave the bounds unset. */
int bound_norms(const Target *target, const Prefix *prefix, const Sum *sums,
                const float *coefs, int64_t planes, float floor, float *bounds);
int bound_joint(const Target *target, const Prefix *prefix, const Sum *sums,
                const Sum *square_sums, const float *coefs, const float *square_coefs,
                int64_t planes, const float *loadings, float floor, float *work, float *bounds);

/* exact.c */
INLINE int64_t padded_samples(const Target *target) { return (target->samples + 3) / 4 * 4; }
void dots(const double *a, const double *rows, int64_t count, int64_t length, double *out);
int multiply_prefix(const Scan *scan, int64_t prefix, double *work);
double exact_score(const Scan *scan, int64_t prefix, int64_t last, double *work);

/* scan.c */
int scan_tuples(Scan *scan);

/* tails.c */
void log_beta_tails(double a, double b, double log_beta, const double *x, int64_t count, double *out);

/* descent.c */
int64_t descend(const double *gram, int64_t features, int64_t traits, double *gradient,
                double *beta, double lasso, double ridge, double tolerance, int64_t max_sweeps);

#endif
