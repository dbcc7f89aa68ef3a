/* Scans variants against a linked panel. Each strip of the panel meets a group of variants in the
   order of their family tree, so that a child can take over its parent's sums where they stand. */
#include "links.h"

#include "candidates.h"
#include "sums.h"

enum {
    GROUP_SIZE = 1024,
    GROUP_DEPTH = 12, /* copies of the sums: a copied child has at most half of its parent's tree */
    GROUP_CHANGES = 1 << 18,
    GROUP_CHANGES_A_SAMPLE = 12
};

typedef struct {
    Prefix prefix;
    Scale scale;
    const Change *changes;
    int64_t change_count;
    int32_t *own_sums;
    int32_t tree_size, tree_first_last;    /* of it and its descendants */
    int32_t heir, first_child, next_child; /* the heir is the child with the largest tree */
} Member;

typedef struct {
    Scan *scan;
    const Rounded *rounded;
    const LinkedPanel *panel;
    const LinkedLoops *loops;
    Candidates candidates;
    Node *nodes;
    Member *members;
    Change *changes;
    int64_t change_room, first, end; /* the last two: of the strip in hand */
    uint32_t *own_sums, *stack, *ring;
    float *rows, *bounding_work, *loadings, all_sizes;
} State;

FAST static Rounding rounding_of(Reach reach, double step, double rounding, float all_sizes) {
    return (Rounding){.step = (float)step, .per_norm = ALLOWANCE_UP * (float)rounding * reach.norm,
                      .per_noise = ALLOWANCE_UP * reach.span,
                      .per_span = ALLOWANCE_UP * reach.gaps + FORMULA_ERROR * reach.span * all_sizes};
}

FAST static void describe_member(State *state, int64_t at, int64_t prefix_index) {
    const Scan *scan = state->scan;
    const Rounded *rounded = state->rounded;
    const int64_t feature = scan->prefixes[prefix_index];
    Member *member = state->members + at;
    Prefix *prefix = &member->prefix;
    const Scale scale = member->scale =
        scale_of(state->nodes + at, scan->left->values + 4 * feature, scan->target->samples, rounded);
    prefix->index = (int32_t)prefix_index, prefix->first_last = scan->first_last[prefix_index];
    prefix->row_sums = state->rows; /* which standardized sums do without */
    for (int group = GROUP_TRAITS; group <= GROUP_COVARIATES; group++)
        prefix->groups[group] = rounding_of(scale.plain, rounded->step, rounded->rounding[group], state->all_sizes);
    prefix->groups[GROUP_LINEAR] = rounding_of(scale.plain, 1, 0, (float)scan->target->samples);
    prefix->groups[GROUP_SQUARE] = rounding_of(scale.squared, 1, 0, (float)scan->target->samples);
    if (scan->target->joint)
        describe_prefix(scan->target, scan->left, feature, prefix);
}

/* Links as many prefixes from `first` on as there is room for, and returns their number. */
FAST static int64_t link_group(State *state, int64_t first) {
    const Scan *scan = state->scan;
    const int64_t samples = scan->target->samples, lanes = state->rounded->lanes;
    int64_t at = 0, used = 0;
    for (; at < GROUP_SIZE && first + at < scan->prefix_count && used + samples <= state->change_room; at++) {
        const int64_t feature = scan->prefixes[first + at];
        Node *node = state->nodes + at;
        choose_parent(state->nodes, at, scan->left, feature);
        set_levels(node, scan->left->values + 4 * feature, state->rounded->levels);
        const int64_t count = list_changes(state->nodes, at, samples, state->changes + used);
        uint32_t *sums = state->own_sums + at * lanes;
        for (int64_t lane = 0; lane < lanes; lane++)
            sums[lane] = node->parent == NO_PARENT ? 0 : state->own_sums[node->parent * lanes + lane];
        add_own_sums(scan->target, state->rounded, state->changes + used, count, sums);
        state->members[at] = (Member){.changes = state->changes + used, .change_count = count,
                                      .own_sums = (int32_t *)sums, .tree_size = 1,
                                      .tree_first_last = scan->first_last[first + at],
                                      .heir = -1, .first_child = -1};
        describe_member(state, at, first + at);
        used += count;
    }
    return at;
}

FAST static void grow_trees(const Node *nodes, Member *members, int64_t count) {
    for (int32_t at = (int32_t)count - 1; at >= 0; at--) {
        if (nodes[at].parent == NO_PARENT)
            continue;
        Member *child = members + at, *parent = members + nodes[at].parent;
        child->next_child = parent->first_child, parent->first_child = at;
        parent->tree_size += child->tree_size;
        if (child->tree_first_last < parent->tree_first_last)
            parent->tree_first_last = child->tree_first_last;
        if (parent->heir < 0 || child->tree_size > members[parent->heir].tree_size)
            parent->heir = at;
    }
}

/* From sums of levels to sums of standardized variants, in place. */
FAST static void standardize_columns(const Member *member, int64_t columns, const float *restrict coefs,
                                     const float *restrict terms, float *restrict rows) {
    const float base = member->scale.base, weight = member->scale.weight;
    for (int64_t column = 0; column < columns; column++, rows += TILE) {
        const float own = (float)member->own_sums[column], *theirs = terms + (TERM_COLUMNS + column) * TILE;
        EACH(k)
        rows[k] = weight * (coefs[COEF_WEIGHTS * TILE + k] * rows[k] + coefs[COEF_BASE * TILE + k] * own) +
                  base * theirs[k];
    }
}

/* The same for the moments, which move up to follow the columns: j k, j j k, j k k and j j k k. */
FAST static void standardize_moments(const Member *member, int64_t columns, int64_t lanes,
                                     const float *coefs, const float *terms, float *rows) {
    const Scale j = member->scale;
    const int64_t first = lanes - MOMENT_LANES;
    const float levels = (float)member->own_sums[first], squares = (float)member->own_sums[first + 1];
    const float *sums = rows + first * TILE;
    float moments[MOMENT_LANES][TILE];
    EACH(k) {
        const float base = coefs[COEF_BASE * TILE + k], weight = coefs[COEF_WEIGHTS * TILE + k];
        const float linear = terms[TERM_LINEAR * TILE + k], quadratic = terms[TERM_QUADRATIC * TILE + k];
        const float of_k = terms[TERM_SUM * TILE + k], of_kk = terms[TERM_SQUARES * TILE + k];
        const float level_k = base * levels + weight * sums[k];
        const float square_k = base * squares + weight * sums[TILE + k];
        const float level_kk = base * base * levels + linear * sums[k] + quadratic * sums[2 * TILE + k];
        const float square_kk = base * base * squares + linear * sums[TILE + k] + quadratic * sums[3 * TILE + k];
        moments[0][k] = j.base * of_k + j.weight * level_k;
        moments[1][k] = j.base * j.base * of_k + j.linear * level_k + j.quadratic * square_k;
        moments[2][k] = j.base * of_kk + j.weight * level_kk;
        moments[3][k] = j.base * j.base * of_kk + j.linear * level_kk + j.quadratic * square_kk;
    }
    memcpy(rows + columns * TILE, moments, sizeof moments);
}

FAST static void filter_tile(State *state, const Member *member, int64_t tile) {
    const Target *target = state->scan->target;
    const LinkedPanel *panel = state->panel;
    const float *coefs = panel->coefs + tile * LINKED_COEFS * TILE;
    const float *terms = panel->terms + tile * (TERM_COLUMNS + panel->columns) * TILE;
    const float floor = filter_floor(state->scan);
    float bounds[TILE], *rows = state->rows;
    int any;
    standardize_columns(member, panel->columns, coefs, terms, rows);
    if (target->joint) {
        standardize_moments(member, panel->columns, panel->lanes, coefs, terms, rows);
        any = bound_joint(target, &member->prefix, (const Sum *)rows,
                          (const Sum *)rows + (panel->columns + 2) * TILE, coefs,
                          panel->square_coefs + tile * LINKED_COEFS * TILE, STANDARDIZED,
                          state->loadings + tile * tile_loadings(target), floor, state->bounding_work, bounds);
    } else {
        any = bound_norms(target, &member->prefix, (const Sum *)rows, coefs, STANDARDIZED, floor, bounds);
    }
    if (any)
        collect(&state->candidates, &member->prefix, tile, bounds);
}

FAST static void filter_strip(State *state, const Member *member, const uint32_t *sums) {
    const int64_t lanes = state->panel->lanes;
    for (int64_t last = state->first; last < state->end; last += TILE, sums += TILE * lanes) {
        state->loops->inherit(lanes, sums, state->panel->parents + last, last - state->first,
                              state->ring, state->rows);
        if (last + TILE > member->prefix.first_last)
            filter_tile(state, member, last / TILE);
    }
}

/* `sums` come as those of the member's parent, and are spoiled. */
FAST static void visit(State *state, int32_t at, uint32_t *sums) {
    const LinkedPanel *panel = state->panel;
    const int64_t size = panel->strip * panel->lanes;
    for (; at >= 0 && !*state->scan->stop; at = state->members[at].heir) {
        const Member *member = state->members + at;
        if (member->tree_first_last >= state->end)
            return;
        state->loops->add_changes(state->scan->target, state->rounded, member->changes, member->change_count,
                                  panel->strips + state->first / panel->strip, sums);
        if (member->prefix.first_last < state->end)
            filter_strip(state, member, sums);
        for (int32_t child = member->first_child; child >= 0; child = state->members[child].next_child)
            if (child != member->heir) {
                memcpy(sums + size, sums, (size_t)size * sizeof *sums);
                visit(state, child, sums + size);
            }
    }
}

FAST static void scan_groups(State *state) {
    const Scan *scan = state->scan;
    const LinkedPanel *panel = state->panel;
    for (int64_t next = 0; next < scan->prefix_count && !*scan->stop && !state->candidates.failed;) {
        const int64_t count = link_group(state, next);
        grow_trees(state->nodes, state->members, count);
        for (state->first = 0; state->first < panel->count; state->first = state->end) {
            state->end = state->first + panel->strip < panel->count ? state->first + panel->strip : panel->count;
            for (int32_t at = 0; at < count; at++)
                if (state->nodes[at].parent == NO_PARENT) {
                    memset(state->stack, 0, (size_t)(panel->strip * panel->lanes) * sizeof(uint32_t));
                    visit(state, at, state->stack);
                }
        }
        next += count;
    }
}

/* As scan_tuples, for pairs of hard calls. */
FAST int scan_linked(Scan *scan, const Rounded *rounded, const LinkedPanel *panel) {
    const Target *target = scan->target;
    const int64_t lanes = rounded->lanes, tiles = (panel->count + TILE - 1) / TILE;
    State state = {.scan = scan, .rounded = rounded, .panel = panel,
                   .loops = scan->isa->linked[lanes % (2 * LANES) == 0],
                   .change_room = GROUP_CHANGES + GROUP_CHANGES_A_SAMPLE * target->samples};
    Arena arena = {0};
    do {
        carve_candidates(&arena, scan, &state.candidates);
        state.nodes = carve(&arena, GROUP_SIZE, sizeof(Node));
        state.members = carve(&arena, GROUP_SIZE, sizeof(Member));
        state.changes = carve(&arena, state.change_room, sizeof(Change));
        state.own_sums = carve(&arena, GROUP_SIZE * lanes, 4);
        state.stack = carve(&arena, GROUP_DEPTH * panel->strip * lanes, 4);
        state.ring = carve(&arena, (RING + 1) * lanes, 4);
        state.rows = carve(&arena, lanes * TILE, 4);
        state.bounding_work = carve(&arena, target->traits * TILE, 4);
        state.loadings = carve(&arena, tiles * tile_loadings(target), 4);
    } while (allocate_once_measured(&arena));
    if (!arena.start)
        return -1;
    memset(state.ring, 0, (size_t)((RING + 1) * lanes) * sizeof(uint32_t));
    double all_sizes = 0;
    for (int64_t sample = 0; sample < target->samples; sample++)
        all_sizes += rounded->sizes[sample] + rounded->rounding[0] + rounded->rounding[1];
    state.all_sizes = (float)all_sizes;
    if (target->joint)
        arrange_loadings(target, scan->right, tiles, state.loadings);
    scan_groups(&state);
    const int status = finish_candidates(&state.candidates);
    free(arena.start);
    return status;
}
