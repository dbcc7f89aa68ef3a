/* Offers the work on calls and values to Python. */
#include "py_arguments.h"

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
