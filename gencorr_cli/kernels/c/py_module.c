/* The extension module. _native.pyi has each function's keywords. */
#include "py_arguments.h"

#include "cells.h"
#include "isa.h"
#include "links.h"

static const Isa *isas[MOST_ISAS];
static int isa_count;
static const char LINKED_PANEL[] = "linked panel", CELL_PANEL[] = "cell panel";

static PyObject *run(PyObject *(*body)(Scope), PyObject *const *values, Py_ssize_t positional, PyObject *names) {
    if (!isa_count)
        return PyErr_Format(PyExc_ValueError, "this processor runs no native kernel");
    Call call;
    PyObject *result = body(begin(&call, values, positional, names));
    while (call.view_count)
        PyBuffer_Release(&call.views[--call.view_count]);
    return result;
}

/* Defines a function whose body sees `scope`. Its views are released however it returns. */
#define FUNCTION(name)                                                                                  \
    static PyObject *body_of_##name(Scope scope);                                                       \
    static PyObject *py_##name(PyObject *self, PyObject *const *values, Py_ssize_t count, PyObject *names) { \
        return (void)self, run(body_of_##name, values, count, names);                                   \
    }                                                                                                   \
    static PyObject *body_of_##name(Scope scope)

/* A kernel's status is negative if memory ran out. */
static PyObject *none(int status) {
    return PyErr_Occurred() ? NULL : status < 0 ? PyErr_NoMemory() : Py_NewRef(Py_None);
}

static PyObject *number(int64_t value) { return PyErr_Occurred() ? NULL : PyLong_FromLongLong(value); }

static int64_t packed_bytes(int64_t samples) { return (samples + 3) / 4; }

/* Calls and values */

FUNCTION(select_samples) {
    const int64_t count = SIZE("count"), stride = SIZE("stride"), kept = SIZE("kept");
    const uint8_t *calls = READ(uint8_t, "calls", count, stride);
    const int64_t *samples = READ(int64_t, "samples", kept);
    uint8_t *out = WRITE(uint8_t, "out", count, packed_bytes(kept));
    for (int64_t at = 0; samples && at < kept; at++)
        require(scope, "samples", samples[at] >= 0 && samples[at] < stride * 4, "has an index out of range");
    WITHOUT_GIL(select_samples(calls, count, stride, samples, kept, out));
    return none(0);
}

FUNCTION(orient_calls) {
    const int64_t count = SIZE("count"), stride = SIZE("stride");
    uint8_t *calls = WRITE(uint8_t, "calls", count, stride), *flipped = WRITE(uint8_t, "flipped", count);
    const uint8_t *mask = READ(uint8_t, "mask", stride);
    int64_t *counts = WRITE(int64_t, "counts", count, 3);
    WITHOUT_GIL(orient_calls(calls, count, stride, mask, counts, flipped));
    return none(0);
}

FUNCTION(sum_calls) {
    const int64_t count = SIZE("count"), stride = SIZE("stride"), groups = SIZE("groups");
    const double two = REAL("two"), *fill = READ(double, "fill", count);
    uint8_t *calls = WRITE(uint8_t, "calls", count, stride);
    const double *columns = READ(double, "columns", stride * 4, groups, SUM_LANES);
    double *sums = WRITE(double, "sums", count, groups, SUM_LANES);
    int status = 0;
    WITHOUT_GIL(status = sum_calls(calls, count, stride, columns, groups, 1, two, fill, sums));
    return none(status);
}

static Features take_calls(Scope scope) {
    Features features = {.count = SIZE("count")};
    features.samples = SIZE("samples");
    features.calls = READ(uint8_t, "calls", features.count, packed_bytes(features.samples));
    return features;
}

static Features take_calls_and_levels(Scope scope) {
    Features features = take_calls(scope);
    features.values = READ(double, "levels", features.count, 4);
    return features;
}

FUNCTION(expand_calls) {
    const Features features = take_calls_and_levels(scope);
    const int64_t cells = features.calls ? features.count * features.samples : 0; /* which then fits */
    double *out = WRITE(double, "out", cells + 3);
    WITHOUT_GIL(expand_calls(&features, out));
    return none(0);
}

FUNCTION(sample_sums) {
    const Features features = take_calls_and_levels(scope);
    const int64_t groups = SIZE("groups");
    const double *weights = READ(double, "weights", features.count, groups, SUM_LANES);
    double *sums = WRITE(double, "sums", groups, features.samples, SUM_LANES);
    int status = 0;
    WITHOUT_GIL(status = sample_sums(&features, weights, groups, sums));
    return none(status);
}

FUNCTION(float_feature_sums) {
    const int64_t count = SIZE("count"), stride = SIZE("stride"), groups = SIZE("groups");
    const uint8_t *calls = READ(uint8_t, "calls", count, stride);
    const float *vectors = READ(float, "vectors", (stride + 7) / 8 * 32, groups, FLOAT_LANES);
    float *sums = WRITE(float, "sums", groups, count, FLOAT_LANES);
    float *gaps = WRITE(float, "gaps", count, groups, FLOAT_LANES);
    int status = 0;
    WITHOUT_GIL(status = float_feature_sums(calls, count, stride, vectors, groups, sums, gaps));
    return none(status);
}

FUNCTION(float_sample_sums) {
    const Features features = take_calls_and_levels(scope);
    const int64_t groups = SIZE("groups");
    const float *weights = READ(float, "weights", features.count, groups, FLOAT_LANES);
    float *sums = WRITE(float, "sums", groups, features.samples, FLOAT_LANES);
    int status = 0;
    WITHOUT_GIL(status = float_sample_sums(&features, weights, groups, sums));
    return none(status);
}

FUNCTION(standardize) {
    const int64_t count = SIZE("count"), samples = SIZE("samples");
    double *values = WRITE(double, "values", count, samples);
    double *moments = WRITE(double, "moments", count, sizeof(ValueMoments) / sizeof(double));
    WITHOUT_GIL(standardize_rows(values, count, samples, (ValueMoments *)moments));
    return none(0);
}

FUNCTION(whole_sums) {
    const int64_t count = SIZE("count"), stride = SIZE("stride"), tiles = SIZE("tiles");
    const uint8_t *calls = READ(uint8_t, "calls", count, stride);
    const int16_t *columns = READ(int16_t, "columns", tiles, stride * 4, WHOLE_LANES);
    int32_t *sums = WRITE(int32_t, "sums", tiles, count, WHOLE_LANES);
    int status = 0;
    WITHOUT_GIL(status = whole_sums(calls, count, stride, columns, tiles, sums));
    return none(status);
}

/* Other formats' calls */

FUNCTION(pack_counts) {
    const int64_t count = SIZE("count"), samples = SIZE("samples");
    const int8_t *counts = READ(int8_t, "counts", count, samples);
    uint8_t *out = WRITE(uint8_t, "out", count, packed_bytes(samples));
    WITHOUT_GIL(pack_counts(counts, count, samples, out));
    return none(0);
}

FUNCTION(pack_probabilities) {
    const int64_t samples = SIZE("samples"), width = WHOLE("width", 1, 2);
    const uint8_t *ploidies = READ(uint8_t, "ploidies", samples), *pairs = READ(uint8_t, "pairs", samples, 2, width);
    uint8_t *out = WRITE(uint8_t, "out", packed_bytes(samples));
    int certain = 0;
    WITHOUT_GIL(certain = pack_probabilities(ploidies, pairs, samples, width, out));
    return number(certain);
}

FUNCTION(expect_copies) {
    const int64_t samples = SIZE("samples"), width = WHOLE("width", 1, 2);
    const uint8_t *ploidies = READ(uint8_t, "ploidies", samples), *pairs = READ(uint8_t, "pairs", samples, 2, width);
    double *out = WRITE(double, "out", samples);
    int sure = 0;
    WITHOUT_GIL(sure = expect_copies(ploidies, pairs, samples, width, out));
    return number(sure);
}

FUNCTION(pack_vcf_lines) {
    const int64_t length = SIZE("length"), samples = WHOLE("samples", 1, LARGEST_SIZE), room = SIZE("room");
    const uint8_t *text = READ(uint8_t, "text", length);
    uint8_t *calls = WRITE(uint8_t, "calls", room, packed_bytes(samples));
    int64_t *lines = WRITE(int64_t, "lines", room, sizeof(VcfLine) / sizeof(int64_t)), count = 0;
    WITHOUT_GIL(count = pack_vcf_lines(text, length, samples, room, calls, (VcfLine *)lines));
    return number(count);
}

/* Scans of tuples */

static const int32_t *take_indices(Scope scope, const char *name, int64_t count, int64_t limit) {
    const int32_t *indices = READ(int32_t, name, count);
    for (int64_t at = 0; indices && at < count; at++)
        require(scope, name, indices[at] >= 0 && indices[at] < limit, "has an index out of range");
    return indices;
}

static const Isa *take_isa(Scope scope) {
    PyObject *name = take(scope, "isa");
    for (int at = 0; name && PyUnicode_Check(name) && at < isa_count; at++)
        if (!PyUnicode_CompareWithASCIIString(name, isas[at]->name))
            return isas[at];
    require(scope, "isa", 0, "must name an instruction set of this processor");
    return isas[0];
}

static Target take_target(Scope outer) {
    const Scope scope = take_group(outer, "target");
    Target target = {.samples = WHOLE("samples", 2, LARGEST_SIZE)};
    target.traits = WHOLE("traits", 1, LARGEST_SIZE), target.joint = WHOLE("joint", 0, 1);
    target.covariates = WHOLE("covariates", 0, target.joint ? LARGEST_SIZE : 0);
    target.norm = REAL("norm"), target.max_r2 = REAL("max_r2"), target.joint_weight = REAL("joint_weight");
    const int64_t columns = target.traits + target.covariates;
    const int64_t slots = target.slots = WHOLE("slots", target.samples, MOST_SLOTS);
    require(scope, "slots", slots % SAMPLE_PAD == 0, "must be a multiple of SAMPLE_PAD");
    target.basis = READ(double, "basis", columns, padded_samples(&target));
    target.slot_sample = take_indices(scope, "slot_sample", slots, target.samples);
    target.slot_basis = READ(float, "slot_basis", columns + 1, slots);
    target.dither = READ(float, "dither", columns + 3, slots);
    target.direction_count = SIZE("direction_count");
    target.directions = READ(double, "directions", target.direction_count, target.traits);
    return target;
}

static Features take_features(Scope outer, const char *name, const Target *target, int has_loadings) {
    const Scope scope = take_group(outer, name);
    Features features = {.count = WHOLE("count", 0, INT32_MAX), .samples = target->samples};
    const int has_calls = !take_none(scope, "calls");
    if (has_calls)
        features.calls = READ(uint8_t, "calls", features.count, packed_bytes(target->samples));
    features.values = READ(double, "values", features.count, has_calls ? 4 : target->samples);
    features.keys = READ(int64_t, "keys", features.count);
    if (has_loadings)
        features.loadings = READ(double, "loadings", features.count, target->traits + target->covariates);
    return features;
}

static Panel take_panel(Scope outer, const char *name, int writable, const Isa *isa, const Target *target,
                        const Features *features) {
    const Scope scope = take_group(outer, name);
    const int64_t tiles = (features->count + isa->tiles * TILE - 1) / (isa->tiles * TILE) * isa->tiles;
    Panel panel = {.planes = isa->layout != BITS ? WHOLE("planes", 1, 1)
                             : features->calls   ? WHOLE("planes", 2, 3)
                                                 : WHOLE("planes", MAX_PLANES, MAX_PLANES)};
    if (!take_none(scope, "data"))
        panel.data = BORROW(uint8_t, "data", writable, tiles, tile_bytes(isa, panel.planes, target->slots));
    require(scope, "data", isa->layout != QUADS || (features->calls && panel.data), "must be quads of calls");
    panel.coefs = BORROW(float, "coefs", writable, tiles, COEF_WEIGHTS + panel.planes, TILE);
    return panel;
}

static Rounded take_rounded(Scope outer, const Target *target) {
    const Scope scope = take_group(outer, "rounded");
    const int64_t needed = target->traits + target->covariates + (target->joint ? MOMENT_LANES : 0);
    Rounded rounded = {.levels = WHOLE("levels", 1, MOST_LEVELS)};
    rounded.lanes = WHOLE("lanes", needed, LARGEST_SIZE);
    require(scope, "lanes", rounded.lanes % LANES == 0, "must be a multiple of LANES");
    /* The offset of each variant's sums must fit 16 bits. */
    rounded.strip = WHOLE("strip", TILE, UINT16_MAX * OFFSET_UNIT / (4 * rounded.lanes));
    require(scope, "strip", rounded.strip % TILE == 0, "must be a multiple of TILE");
    rounded.step = REAL("step");
    rounded.rounding[0] = REAL("trait_error"), rounded.rounding[1] = REAL("covariate_error");
    rounded.columns = READ(int32_t, "columns", target->samples, rounded.lanes);
    rounded.sizes = READ(double, "sizes", target->samples);
    return rounded;
}

static void take_request(Scope outer, int64_t most_order, Scan *scan) {
    const Scope scope = take_group(outer, "request");
    scan->prefix_count = SIZE("count"), scan->prefix_size = WHOLE("size", 1, most_order - 1);
    scan->prefixes = take_indices(scope, "prefixes", scan->prefix_count * scan->prefix_size, scan->left->count);
    scan->first_last = take_indices(scope, "first_last", scan->prefix_count, scan->right->count + 1);
    scan->top = WHOLE("top", 0, INT64_MAX), scan->floor = REAL("floor");
    scan->stop = READ(uint8_t, "stop", 1);
}

static PyObject *hits_of(const Scan *scan, int status) {
    PyObject *result = PyErr_Occurred() || status < 0
                           ? none(status)
                           : Py_BuildValue("y#n", scan->hits ? (const char *)scan->hits : "",
                                           (Py_ssize_t)scan->hit_count * (Py_ssize_t)sizeof(Hit),
                                           (Py_ssize_t)scan->rescored);
    free(scan->hits);
    return result;
}

FUNCTION(find_loadings) {
    const Target target = take_target(scope);
    const Features features = take_features(scope, "features", &target, 0);
    double *work = WRITE(double, "work", padded_samples(&target));
    double *out = WRITE(double, "out", features.count, target.traits + target.covariates);
    WITHOUT_GIL(find_loadings(&target, &features, work, out));
    return none(0);
}

FUNCTION(pack_panel) {
    const Isa *isa = take_isa(scope);
    const Target target = take_target(scope);
    const Features features = take_features(scope, "features", &target, target.joint);
    const int squared = (int)WHOLE("squared", 0, 1);
    Panel panel = take_panel(scope, "panel", 1, isa, &target, &features);
    int status = 0;
    WITHOUT_GIL(status = pack_panel(isa, &target, &features, squared, &panel));
    return none(status);
}

FUNCTION(scan_tuples) {
    const Isa *isa = take_isa(scope);
    const Target target = take_target(scope);
    const Features left = take_features(scope, "left", &target, target.joint);
    const Features right = take_features(scope, "right", &target, target.joint);
    Scan scan = {.isa = isa, .target = &target, .left = &left, .right = &right};
    scan.panel = take_panel(scope, "panel", 0, isa, &target, &right);
    require(scope, "panel", scan.panel.data != NULL, "must have data");
    if (target.joint && isa->layout != QUADS) {
        scan.squares = take_panel(scope, "squares", 0, isa, &target, &right);
        require(scope, "squares", scan.squares.planes == scan.panel.planes, "must have the panel's planes");
    } else {
        if (!take_none(scope, "squares"))
            REFUSE(PyExc_TypeError, scope.group, "squares", "must be None for this scan");
        require(scope, "left", !target.joint || left.calls, "must be calls, for quads");
    }
    take_request(scope, target.joint ? 2 : MAX_ORDER, &scan);
    int status = 0;
    WITHOUT_GIL(status = scan_tuples(&scan));
    return hits_of(&scan, status);
}

FUNCTION(count_changes) {
    const Features features = take_calls(scope);
    const int64_t strip = WHOLE("strip", 1, LARGEST_SIZE);
    int64_t changes = 0;
    WITHOUT_GIL(changes = count_changes(&features, strip));
    return changes < 0 ? PyErr_NoMemory() : number(changes);
}

static void release_linked_panel(PyObject *capsule) {
    free_linked_panel(PyCapsule_GetPointer(capsule, LINKED_PANEL));
}

FUNCTION(link_panel) {
    const Target target = take_target(scope);
    const Rounded rounded = take_rounded(scope, &target);
    const Features features = take_features(scope, "features", &target, target.joint);
    require(scope, "features", features.calls != NULL, "must be calls");
    LinkedPanel *panel = NULL;
    WITHOUT_GIL(panel = link_panel(&target, &rounded, &features));
    PyObject *capsule = panel ? PyCapsule_New(panel, LINKED_PANEL, release_linked_panel) : none(-1);
    if (panel && !capsule)
        free_linked_panel(panel);
    return capsule;
}

FUNCTION(scan_linked) {
    const Isa *isa = take_isa(scope);
    const Target target = take_target(scope);
    const Rounded rounded = take_rounded(scope, &target);
    const Features left = take_features(scope, "left", &target, target.joint);
    const Features right = take_features(scope, "right", &target, target.joint);
    Scan scan = {.isa = isa, .target = &target, .left = &left, .right = &right};
    take_request(scope, 2, &scan);
    PyObject *capsule = take(scope, "panel");
    const LinkedPanel *panel =
        PyCapsule_IsValid(capsule, LINKED_PANEL) ? PyCapsule_GetPointer(capsule, LINKED_PANEL) : NULL;
    require(scope, "panel",
            panel && panel->count == right.count && panel->samples == target.samples &&
                panel->lanes == rounded.lanes && panel->columns == target.traits + target.covariates,
            "must be link_panel's, for this target and right side");
    require(scope, "isa", isa->linked[0] != NULL, "has no linked scan");
    require(scope, "left", left.calls != NULL, "must be calls");
    int status = 0;
    WITHOUT_GIL(status = scan_linked(&scan, &rounded, panel));
    return hits_of(&scan, status);
}

static void release_cell_panel(PyObject *capsule) { free_cell_panel(PyCapsule_GetPointer(capsule, CELL_PANEL)); }

FUNCTION(cell_panel) {
    CellTarget target = {.samples = WHOLE("samples", 2, UINT32_MAX / (2 * CELL_TILE))};
    target.traits = WHOLE("traits", 1, INT32_MAX), target.covariates = WHOLE("covariates", 0, INT32_MAX);
    target.counted = WHOLE("counted", 0, INT32_MAX);
    target.groups = (target.traits + target.covariates + target.counted + CELL_LANES) / CELL_LANES;
    target.max_r2 = REAL("max_r2"), target.min_cell = (double)WHOLE("min_cell", 1, INT32_MAX);
    target.unit = REAL("unit"), target.tolerance = REAL("tolerance");
    target.columns = (const CellSums *)READ(int32_t, "columns", target.groups, target.samples, CELL_LANES);
    target.direction_count = SIZE("direction_count");
    target.directions = READ(double, "directions", target.direction_count, target.traits);
    for (int64_t at = 0; target.columns && at < target.samples; at++)
        require(scope, "columns", target.columns[at][0] == 1, "must begin with ones, whose sums are counts");
    const int64_t count = SIZE("count");
    const uint8_t *calls = READ(uint8_t, "calls", count, packed_bytes(target.samples));
    CellPanel *panel = NULL;
    WITHOUT_GIL(panel = make_cell_panel(&target, calls, count));
    PyObject *capsule = panel ? PyCapsule_New(panel, CELL_PANEL, release_cell_panel) : none(-1);
    if (panel && !capsule)
        free_cell_panel(panel);
    return capsule;
}

static TestTile *tile_test_of(const Isa *isa) {
#ifdef HAVE_AVX512VNNI
    if (isa == &isa_avx512vnni || isa == &isa_avx512vbmi)
        return test_tile_avx512;
#endif
    return (void)isa, test_tile_plain;
}

FUNCTION(scan_cells) {
    const Isa *isa = take_isa(scope);
    PyObject *capsule = take(scope, "panel");
    CellScan scan = {.panel = PyCapsule_IsValid(capsule, CELL_PANEL) ? PyCapsule_GetPointer(capsule, CELL_PANEL) : NULL};
    require(scope, "panel", scan.panel != NULL, "must be cell_panel's");
    const int64_t count = WHOLE("count", 1, INT32_MAX);
    const uint8_t *calls = READ(uint8_t, "calls", count, packed_bytes(scan.panel ? scan.panel->target.samples : 0));
    const int64_t *first_right = READ(int64_t, "first_right", count);
    scan.limits = READ(double, "limits", 2, CELL_RANKS);
    int status = -1;
    WITHOUT_GIL(status = scan_cells(&scan, tile_test_of(isa), calls, count, first_right));
    const int64_t bytes = status < 0 ? 0 : scan.hit_count * hit_width(&scan.panel->target) * (int64_t)sizeof(double);
    PyObject *hits = status < 0 ? none(status) : PyBytes_FromStringAndSize((const char *)scan.hits, bytes);
    free(scan.hits);
    return hits;
}

/* Statistics */

FUNCTION(descend) {
    const int64_t features = SIZE("features"), traits = SIZE("traits"), max_sweeps = SIZE("max_sweeps");
    const double lasso = REAL("lasso"), ridge = REAL("ridge"), tolerance = REAL("tolerance");
    const double *gram = READ(double, "gram", features, features);
    double *gradient = WRITE(double, "gradient", traits, features), *beta = WRITE(double, "beta", traits, features);
    int64_t sweeps = 0;
    WITHOUT_GIL(sweeps = descend(gram, features, traits, gradient, beta, lasso, ridge, tolerance, max_sweeps));
    return number(sweeps);
}

FUNCTION(log_beta_tails) {
    const int64_t count = SIZE("count");
    const double a = REAL("a"), b = REAL("b"), log_beta = REAL("log_beta"), *x = READ(double, "x", count);
    double *out = WRITE(double, "out", count);
    WITHOUT_GIL(log_beta_tails(a, b, log_beta, x, count, out));
    return none(0);
}

static PyObject *py_instruction_sets(PyObject *self, PyObject *unused) {
    (void)self, (void)unused;
    PyObject *found = PyDict_New();
    for (int at = 0; found && at < isa_count; at++) {
        PyObject *layout = PyLong_FromLong(isas[at]->layout);
        if (!layout || PyDict_SetItemString(found, isas[at]->name, layout))
            Py_CLEAR(found);
        Py_XDECREF(layout);
    }
    return found;
}

#define OFFER(name) {#name, (PyCFunction)(void (*)(void))py_##name, METH_FASTCALL | METH_KEYWORDS, NULL}
static PyMethodDef methods[] = {
    OFFER(select_samples), OFFER(orient_calls), OFFER(sum_calls), OFFER(expand_calls), OFFER(sample_sums),
    OFFER(float_feature_sums), OFFER(float_sample_sums), OFFER(standardize), OFFER(whole_sums),
    OFFER(pack_counts), OFFER(pack_probabilities), OFFER(expect_copies), OFFER(pack_vcf_lines),
    OFFER(find_loadings), OFFER(pack_panel), OFFER(scan_tuples),
    OFFER(count_changes), OFFER(link_panel), OFFER(scan_linked), OFFER(cell_panel), OFFER(scan_cells),
    OFFER(descend), OFFER(log_beta_tails),
    {"instruction_sets", py_instruction_sets, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) {
    isa_count = supported_isas(isas);
    return PyModule_Create(&module);
}
