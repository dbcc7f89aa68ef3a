/* Finds each variant's parent, and the samples in which the two differ. */
#include "links.h"

#include "calls.h"

static const uint64_t HETEROZYGOTES = 0xaaaaaaaaaaaaaaaa;

FAST INLINE uint64_t mirrored(uint64_t word) { return word ^ homozygotes(word) * 3; }

FAST INLINE uint64_t differing(uint64_t a, uint64_t b) {
    return ((a ^ b) | (a ^ b) >> 1) & LOW_BITS;
}

/* The differences from `other`, and from its mirror image. */
FAST static void compare(const uint8_t *calls, const uint8_t *other, int64_t stride, int64_t *out) {
    int64_t as_is = 0, turned = 0;
    for (int64_t at = 0; at < stride; at += 8) {
        const uint64_t ours = load_word(calls, at, stride, HETEROZYGOTES);
        const uint64_t theirs = load_word(other, at, stride, HETEROZYGOTES);
        as_is += __builtin_popcountll(differing(ours, theirs));
        turned += __builtin_popcountll(differing(mirrored(ours), theirs));
    }
    out[0] = as_is, out[1] = turned;
}

/* Makes nodes[at] of a feature, and returns about how many changes it has. */
FAST int64_t choose_parent(Node *nodes, int64_t at, const Features *features, int64_t index) {
    const int64_t stride = (features->samples + 3) / 4;
    Node node = {.calls = features->calls + index * stride, .parent = NO_PARENT, .sign = 1};
    int64_t fewest = 0;
    for (int64_t byte = 0; byte < stride; byte += 8) {
        const uint64_t word = load_word(node.calls, byte, stride, HETEROZYGOTES);
        fewest += __builtin_popcountll(differing(word, HETEROZYGOTES));
    }
    for (int64_t other = at - 1; other >= 0 && other >= at - LOOK_BACK && fewest; other--) {
        int64_t changes[2];
        compare(node.calls, nodes[other].calls, stride, changes);
        const int turn = changes[1] < changes[0];
        if (changes[turn] < fewest) {
            fewest = changes[turn];
            node.parent = (int32_t)other;
            node.sign = turn ? -nodes[other].sign : nodes[other].sign;
        }
    }
    nodes[at] = node;
    return fewest;
}

FAST void set_levels(Node *node, const double *values, int64_t levels) {
    const double slope = node->sign * (values[CALL_TWO] - values[CALL_ONE]);
    const double mean = slope ? fmin(fmax(-values[CALL_ONE] / slope, -1), 1) : 0;
    node->level[CALL_TWO] = node->sign * (int32_t)levels;
    node->level[CALL_ZERO] = -node->level[CALL_TWO];
    node->level[CALL_MISSING] = (int32_t)rint((double)levels * mean);
    node->square[CALL_TWO] = node->square[CALL_ZERO] = (int32_t)levels;
    node->square[CALL_MISSING] = (int32_t)rint((double)levels * mean * mean);
}

/* out has room for every sample. */
FAST int64_t list_changes(const Node *nodes, int64_t at, int64_t samples, Change *out) {
    static const Node nobody = {.sign = 1};
    const Node *node = nodes + at, *parent = node->parent == NO_PARENT ? &nobody : nodes + node->parent;
    const int64_t stride = (samples + 3) / 4;
    uint32_t sizes[4][4];
    for (int ours = 0; ours < 4; ours++)
        for (int theirs = 0; theirs < 4; theirs++)
            sizes[ours][theirs] = (uint32_t)(node->level[ours] - parent->level[theirs]) << 24 |
                                  (uint32_t)(uint8_t)(node->square[ours] - parent->square[theirs]) << 16;
    int64_t count = 0;
    for (int64_t byte = 0; byte < stride; byte += 8) {
        const uint64_t ours = load_word(node->calls, byte, stride, HETEROZYGOTES);
        const uint64_t theirs =
            parent->calls ? load_word(parent->calls, byte, stride, HETEROZYGOTES) : HETEROZYGOTES;
        uint64_t left = differing(node->sign == parent->sign ? ours : mirrored(ours), theirs);
        for (left |= missing_calls(ours); left; left &= left - 1) {
            const int bit = __builtin_ctzll(left);
            const Change change = {(int32_t)(byte * 4 + bit / 2), sizes[ours >> bit & 3][theirs >> bit & 3]};
            if (change.sizes && change.sample < samples)
                out[count++] = change;
        }
    }
    return count;
}

/* Takes a parent's sums with the columns to its child's. Of the moments' lanes, the first has the
   levels and the second their squares. */
FAST void add_own_sums(const Target *target, const Rounded *rounded, const Change *changes,
                       int64_t count, uint32_t *restrict sums) {
    const int64_t lanes = rounded->lanes;
    for (const Change *change = changes; change < changes + count; change++) {
        const int32_t *columns = rounded->columns + change->sample * lanes;
        const uint32_t level = (uint32_t)(int8_t)(change->sizes >> 24);
        for (int64_t lane = 0; lane < lanes; lane++)
            sums[lane] += level * (uint32_t)columns[lane];
        if (target->joint)
            sums[lanes - MOMENT_LANES + 1] += (uint32_t)(int8_t)(change->sizes >> 16) - level;
    }
}

FAST Scale scale_of(const Node *node, const double *values, int64_t samples, const Rounded *rounded) {
    const int64_t stride = (samples + 3) / 4;
    const double base = values[CALL_ONE], slope = values[CALL_TWO] - base;
    const double weight = node->sign * slope / (double)rounded->levels;
    const double linear = 2 * base * weight, quadratic = slope * slope / (double)rounded->levels;
    double missing = 0, missing_sizes = 0;
    for (int64_t byte = 0; byte < stride; byte += 8)
        for (uint64_t left = missing_calls(load_word(node->calls, byte, stride, 0)); left; left &= left - 1) {
            const int64_t sample = byte * 4 + __builtin_ctzll(left) / 2;
            missing++, missing_sizes += sample < samples ? rounded->sizes[sample] : 0;
        }
    /* What the levels make of a missing call, which should be 0. */
    const double level = node->level[CALL_MISSING], off = fabs(base + weight * level);
    const double square_off = fabs(base * base + linear * level + quadratic * node->square[CALL_MISSING]);
    const double span = fabs(base) + fabs(slope);
    const double norm = sqrt((double)(samples - 1) + missing * off * off);
    return (Scale){(float)base, (float)weight, (float)linear, (float)quadratic,
                   .plain = {(float)norm, (float)(off * missing_sizes), (float)span},
                   .squared = {0, (float)(square_off * missing_sizes), (float)(span * span)}};
}

/* In all of these features, if each strip of them is linked on its own. -1: no memory. */
FAST int64_t count_changes(const Features *features, int64_t strip) {
    Node *nodes = malloc((size_t)strip * sizeof(Node));
    if (!nodes)
        return -1;
    int64_t total = 0;
    for (int64_t index = 0; index < features->count; index++)
        total += choose_parent(nodes, index % strip, features, index);
    free(nodes);
    return total;
}

/* Packs the right-hand variants of a linked scan: for each strip of them, the changes by sample. */

typedef struct {
    const Target *target;
    const Rounded *rounded;
    const Features *features;
    Node *nodes;
    Change *changes;
    uint32_t *own_sums; /* strip x lanes */
    double *totals;     /* of each column */
} Work;

static void put_reach(Reach reach, float *coefs) {
    coefs[COEF_NORM * TILE] = reach.norm;
    coefs[COEF_NOISE * TILE] = reach.gaps;
    coefs[COEF_SPAN * TILE] = reach.span;
}

FAST static void describe(const Work *work, int64_t index, LinkedPanel *panel) {
    const int64_t at = index % panel->strip, tile = index / TILE, column = index % TILE;
    const Node *node = work->nodes + at;
    const Scale scale = scale_of(node, work->features->values + 4 * index, panel->samples, work->rounded);
    const int32_t *sums = (const int32_t *)work->own_sums + at * panel->lanes;
    panel->parents[index] = (uint8_t)(node->parent == NO_PARENT ? RING : node->parent % RING);

    float *coefs = panel->coefs + tile * LINKED_COEFS * TILE + column;
    coefs[COEF_BASE * TILE] = scale.base;
    coefs[COEF_WEIGHTS * TILE] = scale.weight;
    put_reach(scale.plain, coefs);
    put_reach(scale.squared, panel->square_coefs + tile * LINKED_COEFS * TILE + column);

    float *terms = panel->terms + tile * (TERM_COLUMNS + panel->columns) * TILE + column;
    for (int64_t lane = 0; lane < panel->columns; lane++)
        terms[(TERM_COLUMNS + lane) * TILE] =
            (float)((double)scale.weight * sums[lane] + scale.base * work->totals[lane]);
    if (!work->target->joint)
        return;
    const double levels = sums[panel->lanes - MOMENT_LANES], squares = sums[panel->lanes - MOMENT_LANES + 1];
    const double bases = scale.base * (double)panel->samples;
    terms[TERM_LINEAR * TILE] = scale.linear;
    terms[TERM_QUADRATIC * TILE] = scale.quadratic;
    terms[TERM_SUM * TILE] = (float)(bases + scale.weight * levels);
    terms[TERM_SQUARES * TILE] = (float)(bases * scale.base + scale.linear * levels + scale.quadratic * squares);
}

/* Links a strip's variants, and leaves in starts[sample + 1] how many of them change there. */
FAST static void link_strip(const Work *work, int64_t first, int64_t count, LinkedPanel *panel,
                            int64_t *starts) {
    const size_t row_bytes = (size_t)panel->lanes * sizeof(uint32_t);
    for (int64_t at = 0; at < count; at++) {
        Node *node = work->nodes + at;
        choose_parent(work->nodes, at, work->features, first + at);
        set_levels(node, work->features->values + 4 * (first + at), work->rounded->levels);
        const int64_t changed = list_changes(work->nodes, at, panel->samples, work->changes);
        for (int64_t change = 0; change < changed; change++)
            starts[work->changes[change].sample + 1]++;
        uint32_t *sums = work->own_sums + at * panel->lanes;
        if (node->parent == NO_PARENT)
            memset(sums, 0, row_bytes);
        else
            memcpy(sums, work->own_sums + node->parent * panel->lanes, row_bytes);
        add_own_sums(work->target, work->rounded, work->changes, changed, sums);
        describe(work, first + at, panel);
    }
}

FAST static int pack_strip(const Work *work, int64_t first, LinkedPanel *panel) {
    Strip *strip = panel->strips + first / panel->strip;
    const int64_t count = panel->count - first < panel->strip ? panel->count - first : panel->strip;
    int64_t *starts = strip->starts = calloc((size_t)panel->samples + 1, sizeof(int64_t));
    if (!starts)
        return -1;
    link_strip(work, first, count, panel, starts);
    /* Each start is moved up by one sample, and comes into its place as the changes are filled in. */
    int64_t total = 0;
    for (int64_t sample = 1; sample <= panel->samples; sample++) {
        const int64_t changes = starts[sample];
        starts[sample] = total;
        total += changes;
    }
    if (!(strip->changes = malloc((size_t)(total + 1) * sizeof(uint32_t))))
        return -1;
    for (int64_t at = 0; at < count; at++) {
        const uint32_t offset = (uint32_t)(at * panel->lanes) * sizeof(uint32_t) / OFFSET_UNIT;
        const int64_t changed = list_changes(work->nodes, at, panel->samples, work->changes);
        for (const Change *change = work->changes; change < work->changes + changed; change++)
            strip->changes[starts[change->sample + 1]++] = change->sizes | offset;
    }
    return 0;
}

static int64_t strip_count(const LinkedPanel *panel) {
    return (panel->count + panel->strip - 1) / panel->strip;
}

static LinkedPanel *empty_panel(const Target *target, const Rounded *rounded, int64_t count) {
    LinkedPanel *panel = calloc(1, sizeof(LinkedPanel));
    if (!panel)
        return NULL;
    *panel = (LinkedPanel){.count = count, .samples = target->samples, .lanes = rounded->lanes,
                           .strip = rounded->strip, .columns = target->traits + target->covariates};
    const size_t width = (size_t)(count / TILE + 1) * TILE;
    panel->strips = calloc((size_t)strip_count(panel) + 1, sizeof(Strip));
    panel->parents = calloc(width, 1);
    panel->coefs = calloc(width * LINKED_COEFS, sizeof(float));
    panel->square_coefs = calloc(width * LINKED_COEFS, sizeof(float));
    panel->terms = calloc(width * (size_t)(TERM_COLUMNS + panel->columns), sizeof(float));
    if (panel->strips && panel->parents && panel->coefs && panel->square_coefs && panel->terms)
        return panel;
    free_linked_panel(panel);
    return NULL;
}

/* NULL if memory runs out. */
FAST LinkedPanel *link_panel(const Target *target, const Rounded *rounded, const Features *features) {
    LinkedPanel *panel = empty_panel(target, rounded, features->count);
    const Work work = {target, rounded, features,
                       .nodes = malloc((size_t)rounded->strip * sizeof(Node)),
                       .changes = malloc((size_t)target->samples * sizeof(Change)),
                       .own_sums = malloc((size_t)(rounded->strip * rounded->lanes) * sizeof(uint32_t)),
                       .totals = calloc((size_t)rounded->lanes, sizeof(double))};
    int failed = !(panel && work.nodes && work.changes && work.own_sums && work.totals);
    for (int64_t sample = 0; sample < target->samples && !failed; sample++)
        for (int64_t lane = 0; lane < rounded->lanes; lane++)
            work.totals[lane] += rounded->columns[sample * rounded->lanes + lane];
    for (int64_t first = 0; first < features->count && !failed; first += rounded->strip)
        failed = pack_strip(&work, first, panel);
    free(work.nodes), free(work.changes), free(work.own_sums), free(work.totals);
    if (failed && panel)
        free_linked_panel(panel);
    return failed ? NULL : panel;
}

void free_linked_panel(LinkedPanel *panel) {
    for (int64_t at = 0; panel->strips && at < strip_count(panel); at++)
        free(panel->strips[at].starts), free(panel->strips[at].changes);
    free(panel->strips), free(panel->parents);
    free(panel->coefs), free(panel->square_coefs), free(panel->terms);
    free(panel);
}
