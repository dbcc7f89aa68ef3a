/* The extension module. */
#include "py_arguments.h"

#include "links.h"

const Isa *isas[MOST_ISAS];
int isa_count;

/* Offers the work on calls and values to Python. */

static PyObject *py_select_samples(PyObject *self, PyObject *args) {
    PyObject *calls, *samples, *out;
    Py_ssize_t count, stride, kept;
    ARGUMENTS("OnnOnO", &calls, &count, &stride, &samples, &kept, &out);
    const uint8_t *from = READ(calls, count * stride);
    const int64_t *picked = READ(samples, kept * 8);
    uint8_t *to = WRITE(out, count * ((kept + 3) / 4));
    for (int64_t at = 0; picked && at < kept; at++)
        require(picked[at] >= 0 && picked[at] < stride * 4, "a sample is out of range");
    WITHOUT_GIL(select_samples(from, count, stride, picked, kept, to));
    return finish(held, 0);
}

static PyObject *py_orient_calls(PyObject *self, PyObject *args) {
    PyObject *calls, *mask, *counts, *flipped;
    Py_ssize_t count, stride;
    ARGUMENTS("OnnOOO", &calls, &count, &stride, &mask, &counts, &flipped);
    uint8_t *rows = WRITE(calls, count * stride), *flips = WRITE(flipped, count);
    const uint8_t *analysed = READ(mask, stride);
    int64_t *tallies = WRITE(counts, count * 3 * 8);
    WITHOUT_GIL(orient_calls(rows, count, stride, analysed, tallies, flips));
    return finish(held, 0);
}

static PyObject *py_sum_calls(PyObject *self, PyObject *args) {
    PyObject *calls, *columns, *fill, *sums;
    Py_ssize_t count, stride, groups;
    double one, two;
    int status = 0;
    ARGUMENTS("OnnOnddOO", &calls, &count, &stride, &columns, &groups, &one, &two, &fill, &sums);
    uint8_t *rows = WRITE(calls, count * stride);
    const double *against = READ(columns, stride * 4 * groups * SUM_LANES * 8);
    const double *fills = READ(fill, count * 8);
    double *out = WRITE(sums, count * groups * SUM_LANES * 8);
    WITHOUT_GIL(status = sum_calls(rows, count, stride, against, groups, one, two, fills, out));
    return finish(held, status);
}

static PyObject *py_expand_calls(PyObject *self, PyObject *args) {
    PyObject *calls, *levels, *out;
    Py_ssize_t count, samples;
    ARGUMENTS("OOnnO", &calls, &levels, &count, &samples, &out);
    Features features = {.count = count, .samples = samples};
    features.calls = READ(calls, count * ((samples + 3) / 4));
    features.values = READ(levels, count * 4 * 8);
    double *to = WRITE(out, (count * samples + 3) * 8);
    WITHOUT_GIL(expand_calls(&features, to));
    return finish(held, 0);
}

static PyObject *py_sample_sums(PyObject *self, PyObject *args) {
    PyObject *calls, *levels, *weights, *sums;
    Py_ssize_t count, samples, groups;
    int status = 0;
    ARGUMENTS("OOnnOnO", &calls, &levels, &count, &samples, &weights, &groups, &sums);
    Features features = {.count = count, .samples = samples};
    features.calls = READ(calls, count * ((samples + 3) / 4));
    features.values = READ(levels, count * 4 * 8);
    const double *against = READ(weights, count * groups * SUM_LANES * 8);
    double *out = WRITE(sums, groups * samples * SUM_LANES * 8);
    WITHOUT_GIL(status = sample_sums(&features, against, groups, out));
    return finish(held, status);
}

static PyObject *py_float_feature_sums(PyObject *self, PyObject *args) {
    PyObject *calls, *vectors, *sums, *gaps;
    Py_ssize_t count, stride, groups;
    int status = 0;
    ARGUMENTS("OnnOnOO", &calls, &count, &stride, &vectors, &groups, &sums, &gaps);
    const int64_t row_bytes = groups * FLOAT_LANES * 4;
    const uint8_t *rows = READ(calls, count * stride);
    const float *against = READ(vectors, (stride + 7) / 8 * 32 * row_bytes);
    float *out = WRITE(sums, count * row_bytes), *at_gaps = WRITE(gaps, count * row_bytes);
    WITHOUT_GIL(status = float_feature_sums(rows, count, stride, against, groups, out, at_gaps));
    return finish(held, status);
}

static PyObject *py_float_sample_sums(PyObject *self, PyObject *args) {
    PyObject *calls, *levels, *weights, *sums;
    Py_ssize_t count, samples, groups;
    int status = 0;
    ARGUMENTS("OOnnOnO", &calls, &levels, &count, &samples, &weights, &groups, &sums);
    Features features = {.count = count, .samples = samples};
    features.calls = READ(calls, count * ((samples + 3) / 4));
    features.values = READ(levels, count * 4 * 8);
    const float *against = READ(weights, count * groups * FLOAT_LANES * 4);
    float *out = WRITE(sums, groups * samples * FLOAT_LANES * 4);
    WITHOUT_GIL(status = float_sample_sums(&features, against, groups, out));
    return finish(held, status);
}

static PyObject *py_standardize(PyObject *self, PyObject *args) {
    PyObject *values, *moments;
    Py_ssize_t count, samples;
    ARGUMENTS("OnnO", &values, &count, &samples, &moments);
    double *rows = WRITE(values, count * samples * 8);
    ValueMoments *out = WRITE(moments, count * (int64_t)sizeof(ValueMoments));
    WITHOUT_GIL(standardize_rows(rows, count, samples, out));
    return finish(held, 0);
}

static PyObject *py_whole_sums(PyObject *self, PyObject *args) {
    PyObject *calls, *columns, *sums;
    Py_ssize_t count, stride, tiles;
    int status = 0;
    ARGUMENTS("OnnOnO", &calls, &count, &stride, &columns, &tiles, &sums);
    const uint8_t *rows = READ(calls, count * stride);
    const int16_t *against = READ(columns, tiles * stride * 4 * WHOLE_LANES * 2);
    int32_t *out = WRITE(sums, tiles * count * WHOLE_LANES * 4);
    WITHOUT_GIL(status = whole_sums(rows, count, stride, against, tiles, out));
    return finish(held, status);
}

PyMethodDef call_methods[] = {
    {"expand_calls", py_expand_calls, METH_VARARGS, NULL},
    {"sample_sums", py_sample_sums, METH_VARARGS, NULL},
    {"float_feature_sums", py_float_feature_sums, METH_VARARGS, NULL},
    {"float_sample_sums", py_float_sample_sums, METH_VARARGS, NULL},
    {"standardize", py_standardize, METH_VARARGS, NULL},
    {"whole_sums", py_whole_sums, METH_VARARGS, NULL},
    {"select_samples", py_select_samples, METH_VARARGS, NULL},
    {"orient_calls", py_orient_calls, METH_VARARGS, NULL},
    {"sum_calls", py_sum_calls, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

/* Offers the packing of other formats' calls to Python. */

static PyObject *py_pack_counts(PyObject *self, PyObject *args) {
    PyObject *counts, *out;
    Py_ssize_t count, samples;
    ARGUMENTS("OnnO", &counts, &count, &samples, &out);
    const int8_t *from = READ(counts, count * samples);
    uint8_t *to = WRITE(out, count * ((samples + 3) / 4));
    WITHOUT_GIL(pack_counts(from, count, samples, to));
    return finish(held, 0);
}

static PyObject *py_pack_probabilities(PyObject *self, PyObject *args) {
    PyObject *ploidies, *pairs, *out;
    Py_ssize_t samples, width;
    int certain = 0;
    ARGUMENTS("OOnnO", &ploidies, &pairs, &samples, &width, &out);
    require(width == 1 || width == 2, "the width");
    const uint8_t *own = READ(ploidies, samples), *from = READ(pairs, 2 * width * samples);
    uint8_t *to = WRITE(out, (samples + 3) / 4);
    WITHOUT_GIL(certain = pack_probabilities(own, from, samples, width, to));
    return finish_with(held, certain);
}

static PyObject *py_expect_copies(PyObject *self, PyObject *args) {
    PyObject *ploidies, *pairs, *out;
    Py_ssize_t samples, width;
    int sure = 0;
    ARGUMENTS("OOnnO", &ploidies, &pairs, &samples, &width, &out);
    require(width == 1 || width == 2, "the width");
    const uint8_t *own = READ(ploidies, samples), *from = READ(pairs, 2 * width * samples);
    double *to = WRITE(out, samples * 8);
    WITHOUT_GIL(sure = expect_copies(own, from, samples, width, to));
    return finish_with(held, sure);
}

static PyObject *py_pack_vcf_lines(PyObject *self, PyObject *args) {
    PyObject *text, *calls, *lines;
    Py_ssize_t length, samples, room;
    int64_t count = 0;
    ARGUMENTS("OnnnOO", &text, &length, &samples, &room, &calls, &lines);
    require(samples > 0, "the samples");
    const uint8_t *from = READ(text, length);
    uint8_t *to = WRITE(calls, room * ((samples + 3) / 4));
    VcfLine *found = WRITE(lines, room * (int64_t)sizeof(VcfLine));
    WITHOUT_GIL(count = pack_vcf_lines(from, length, samples, room, to, found));
    return finish_with(held, count);
}

PyMethodDef format_methods[] = {
    {"pack_counts", py_pack_counts, METH_VARARGS, NULL},
    {"pack_probabilities", py_pack_probabilities, METH_VARARGS, NULL},
    {"expect_copies", py_expect_copies, METH_VARARGS, NULL},
    {"pack_vcf_lines", py_pack_vcf_lines, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

/* Offers the scans of tuples to Python. */

static const char LINKED_PANEL[] = "linked panel";

static void require_below(const int32_t *indices, int64_t count, int64_t limit) {
    for (int64_t at = 0; indices && at < count; at++)
        require(indices[at] >= 0 && indices[at] < limit, "an index is out of range");
}

static const Isa *find_isa(const char *name) {
    for (int at = 0; at < isa_count; at++)
        if (!strcmp(isas[at]->name, name))
            return isas[at];
    require(0, "this processor lacks that instruction set");
    return NULL;
}

static Target parse_target(Borrowed *held, PyObject *tuple) {
    Py_ssize_t samples, traits, covariates, joint, slots, direction_count;
    PyObject *basis, *slot_sample, *slot_basis, *dither, *directions;
    Target target = {0};
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(tuple, "nnnnddOnOOOnOd", &samples, &traits, &covariates, &joint,
                          &target.norm, &target.max_r2, &basis, &slots, &slot_sample, &slot_basis,
                          &dither, &direction_count, &directions, &target.joint_weight))
        return target;
    target.samples = samples, target.traits = traits, target.covariates = covariates;
    target.joint = joint, target.slots = slots, target.direction_count = direction_count;
    require(samples > 1 && traits > 0 && covariates >= 0 && (joint || !covariates), "the shape");
    require(slots >= samples && slots % SAMPLE_PAD == 0 && slots < INT32_MAX / 160, "the slots");
    target.basis = READ(basis, (traits + covariates) * padded_samples(&target) * 8);
    target.slot_sample = READ(slot_sample, slots * 4);
    target.slot_basis = READ(slot_basis, (traits + covariates + 1) * slots * 4);
    target.dither = READ(dither, (traits + covariates + 3) * slots * 4);
    target.directions = READ(directions, direction_count * traits * 8);
    require_below(target.slot_sample, slots, samples);
    return target;
}

static Features parse_features(Borrowed *held, PyObject *tuple, const Target *target) {
    Py_ssize_t count;
    PyObject *calls, *values, *keys, *loadings;
    Features features = {.samples = target->samples};
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(tuple, "nOOOO", &count, &calls, &values, &keys, &loadings))
        return features;
    features.count = count;
    if (calls != Py_None)
        features.calls = READ(calls, count * padded_samples(target) / 4);
    features.values = READ(values, count * (calls != Py_None ? 4 : target->samples) * 8);
    features.keys = READ(keys, count * 8);
    if (target->joint)
        features.loadings = READ(loadings, count * (target->traits + target->covariates) * 8);
    return features;
}

static Panel parse_panel(Borrowed *held, PyObject *tuple, const Isa *isa, const Target *target,
                         const Features *features) {
    Py_ssize_t planes;
    PyObject *data, *coefs;
    Panel panel = {0};
    if (PyErr_Occurred() || !PyArg_ParseTuple(tuple, "nOO", &planes, &data, &coefs))
        return panel;
    const int64_t tiles = (features->count + isa->tiles * TILE - 1) / (isa->tiles * TILE) * isa->tiles;
    require(isa->layout != BITS ? planes == 1
            : features->calls   ? planes == 2 || planes == 3
                                : planes == MAX_PLANES,
            "the planes");
    require(isa->layout != QUADS || (features->calls && data != Py_None), "quads are of calls");
    panel.planes = planes;
    if (data != Py_None)
        panel.data = WRITE(data, tiles * tile_bytes(isa, planes, target->slots));
    panel.coefs = WRITE(coefs, tiles * (COEF_WEIGHTS + planes) * TILE * 4);
    return panel;
}

static Rounded parse_rounded(Borrowed *held, PyObject *tuple, const Target *target) {
    Py_ssize_t levels, lanes, strip;
    PyObject *columns, *sizes;
    Rounded rounded = {0};
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(tuple, "nnndddOO", &levels, &lanes, &strip, &rounded.step,
                          &rounded.rounding[0], &rounded.rounding[1], &columns, &sizes))
        return rounded;
    rounded.levels = levels, rounded.lanes = lanes, rounded.strip = strip;
    const int64_t needed = target->traits + target->covariates + (target->joint ? MOMENT_LANES : 0);
    require(levels > 0 && levels <= MOST_LEVELS, "the levels");
    require(lanes >= needed && lanes % LANES == 0, "the lanes");
    require(strip > 0 && strip % TILE == 0 && strip * lanes * 4 / OFFSET_UNIT <= UINT16_MAX, "the strip");
    rounded.columns = READ(columns, target->samples * lanes * 4);
    rounded.sizes = READ(sizes, target->samples * 8);
    return rounded;
}

/* Borrows a scan's prefixes, its limits and its stop flag. */
static void parse_request(Borrowed *held, PyObject *tuple, Scan *scan) {
    PyObject *prefixes, *first, *stop;
    Py_ssize_t count, size, top;
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(tuple, "OnnOndO", &prefixes, &count, &size, &first, &top, &scan->floor, &stop))
        return;
    scan->prefix_count = count, scan->prefix_size = size, scan->top = top;
    require(size > 0 && size < MAX_ORDER && (size == 1 || !scan->target->joint), "the order");
    scan->prefixes = READ(prefixes, count * size * 4);
    scan->first_last = READ(first, count * 4);
    scan->stop = READ(stop, 1);
    require_below(scan->prefixes, count * size, scan->left->count);
    require_below(scan->first_last, count, scan->right->count + 1);
}

static PyObject *finish_scan(Borrowed *held, int status, const Scan *scan) {
    PyObject *result = finish(held, status);
    if (result) {
        Py_DECREF(result);
        result = Py_BuildValue("y#n", scan->hits ? (const char *)scan->hits : "",
                               (Py_ssize_t)scan->hit_count * (Py_ssize_t)sizeof(Hit),
                               (Py_ssize_t)scan->rescored);
    }
    free(scan->hits);
    return result;
}

static PyObject *py_find_loadings(PyObject *self, PyObject *args) {
    PyObject *target_tuple, *features_tuple, *work, *out;
    ARGUMENTS("OOOO", &target_tuple, &features_tuple, &work, &out);
    Target target = parse_target(held, target_tuple);
    Features features = parse_features(held, features_tuple, &target);
    double *values = WRITE(work, padded_samples(&target) * 8);
    double *loadings = WRITE(out, features.count * (target.traits + target.covariates) * 8);
    WITHOUT_GIL(find_loadings(&target, &features, values, loadings));
    return finish(held, 0);
}

static PyObject *py_pack_panel(PyObject *self, PyObject *args) {
    const char *name;
    PyObject *target_tuple, *features_tuple, *panel_tuple;
    int squared, status = 0;
    ARGUMENTS("sOOpO", &name, &target_tuple, &features_tuple, &squared, &panel_tuple);
    const Isa *isa = find_isa(name);
    Target target = parse_target(held, target_tuple);
    Features features = parse_features(held, features_tuple, &target);
    Panel panel = parse_panel(held, panel_tuple, isa, &target, &features);
    WITHOUT_GIL(status = pack_panel(isa, &target, &features, squared, &panel));
    return finish(held, status);
}

static PyObject *py_scan_tuples(PyObject *self, PyObject *args) {
    const char *name;
    PyObject *target_tuple, *left_tuple, *right_tuple, *panel, *squares, *request;
    int status = 0;
    ARGUMENTS("sOOOOOO", &name, &target_tuple, &left_tuple, &right_tuple, &panel, &squares, &request);
    const Isa *isa = find_isa(name);
    Target target = parse_target(held, target_tuple);
    Features left = parse_features(held, left_tuple, &target);
    Features right = parse_features(held, right_tuple, &target);
    Scan scan = {.isa = isa, .target = &target, .left = &left, .right = &right};
    scan.panel = parse_panel(held, panel, isa, &target, &right);
    const int squared = target.joint && isa && isa->layout != QUADS;
    if (squared)
        scan.squares = parse_panel(held, squares, isa, &target, &right);
    require(scan.panel.data && (!squared || scan.squares.planes == scan.panel.planes), "the panels");
    require(squared || !target.joint || left.calls, "quads are of calls");
    parse_request(held, request, &scan);
    WITHOUT_GIL(status = scan_tuples(&scan));
    return finish_scan(held, status, &scan);
}

static PyObject *py_count_changes(PyObject *self, PyObject *args) {
    PyObject *calls;
    Py_ssize_t count, samples, strip;
    int64_t changes = 0;
    ARGUMENTS("Onnn", &calls, &count, &samples, &strip);
    const Features features = {count, samples, .calls = READ(calls, count * ((samples + 3) / 4))};
    require(strip > 0, "the strip");
    WITHOUT_GIL(changes = count_changes(&features, strip));
    return changes < 0 ? finish(held, -1) : finish_with(held, changes);
}

static void release_linked_panel(PyObject *capsule) {
    free_linked_panel(PyCapsule_GetPointer(capsule, LINKED_PANEL));
}

static PyObject *py_link_panel(PyObject *self, PyObject *args) {
    PyObject *target_tuple, *rounded_tuple, *features_tuple;
    LinkedPanel *panel = NULL;
    ARGUMENTS("OOO", &target_tuple, &rounded_tuple, &features_tuple);
    Target target = parse_target(held, target_tuple);
    Rounded rounded = parse_rounded(held, rounded_tuple, &target);
    Features features = parse_features(held, features_tuple, &target);
    require(features.calls != NULL, "links are between calls");
    WITHOUT_GIL(panel = link_panel(&target, &rounded, &features));
    PyObject *result = finish(held, panel || PyErr_Occurred() ? 0 : -1);
    Py_XDECREF(result);
    result = result ? PyCapsule_New(panel, LINKED_PANEL, release_linked_panel) : NULL;
    if (panel && !result)
        free_linked_panel(panel);
    return result;
}

static PyObject *py_scan_linked(PyObject *self, PyObject *args) {
    const char *name;
    PyObject *target_tuple, *rounded_tuple, *left_tuple, *right_tuple, *capsule, *request;
    int status = 0;
    ARGUMENTS("sOOOOOO", &name, &target_tuple, &rounded_tuple, &left_tuple, &right_tuple, &capsule, &request);
    const Isa *isa = find_isa(name);
    Target target = parse_target(held, target_tuple);
    Rounded rounded = parse_rounded(held, rounded_tuple, &target);
    Features left = parse_features(held, left_tuple, &target);
    Features right = parse_features(held, right_tuple, &target);
    Scan scan = {.isa = isa, .target = &target, .left = &left, .right = &right};
    parse_request(held, request, &scan);
    const LinkedPanel *panel = PyErr_Occurred() ? NULL : PyCapsule_GetPointer(capsule, LINKED_PANEL);
    require(panel && panel->count == right.count && panel->samples == target.samples &&
                panel->lanes == rounded.lanes && panel->columns == target.traits + target.covariates,
            "the panel");
    require(isa && isa->linked[0] && left.calls && scan.prefix_size == 1, "links are for pairs of calls");
    WITHOUT_GIL(status = scan_linked(&scan, &rounded, panel));
    return finish_scan(held, status, &scan);
}

PyMethodDef scan_methods[] = {
    {"find_loadings", py_find_loadings, METH_VARARGS, NULL},
    {"pack_panel", py_pack_panel, METH_VARARGS, NULL},
    {"scan_tuples", py_scan_tuples, METH_VARARGS, NULL},
    {"count_changes", py_count_changes, METH_VARARGS, NULL},
    {"link_panel", py_link_panel, METH_VARARGS, NULL},
    {"scan_linked", py_scan_linked, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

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

static PyObject *py_descend(PyObject *self, PyObject *args) {
    PyObject *gram, *gradient, *beta;
    Py_ssize_t features, traits, max_sweeps;
    double lasso, ridge, tolerance;
    int64_t sweeps = 0;
    ARGUMENTS("OnnOOdddn", &gram, &features, &traits, &gradient, &beta, &lasso, &ridge, &tolerance,
              &max_sweeps);
    const double *products = READ(gram, features * features * 8);
    double *slopes = WRITE(gradient, features * traits * 8);
    double *values = WRITE(beta, features * traits * 8);
    WITHOUT_GIL(sweeps = descend(products, features, traits, slopes, values, lasso, ridge,
                                 tolerance, max_sweeps));
    return finish_with(held, sweeps);
}

static PyObject *py_log_beta_tails(PyObject *self, PyObject *args) {
    PyObject *x, *out;
    Py_ssize_t count;
    double a, b, log_beta;
    ARGUMENTS("dddOnO", &a, &b, &log_beta, &x, &count, &out);
    const double *from = READ(x, count * 8);
    double *to = WRITE(out, count * 8);
    WITHOUT_GIL(log_beta_tails(a, b, log_beta, from, count, to));
    return finish(held, 0);
}

static PyMethodDef methods[] = {
    {"instruction_sets", py_instruction_sets, METH_NOARGS, NULL},
    {"log_beta_tails", py_log_beta_tails, METH_VARARGS, NULL},
    {"descend", py_descend, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) {
    isa_count = supported_isas(isas);
    PyMethodDef *groups[] = {call_methods, format_methods, scan_methods};
    PyObject *made = PyModule_Create(&module);
    for (size_t at = 0; made && at < sizeof groups / sizeof *groups; at++)
        if (PyModule_AddFunctions(made, groups[at]) < 0)
            Py_CLEAR(made);
    return made;
}
