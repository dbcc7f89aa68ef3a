/* Takes a call's arguments by name, and checks each before a kernel sees it. After a failure, further
   requests return harmless values and keep the first error, so only WITHOUT_GIL needs to ask. */
#ifndef GENCORR_PY_ARGUMENTS_H
#define GENCORR_PY_ARGUMENTS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

enum { MOST_KEYWORDS = 64, MOST_VIEWS = 32 };
/* Beyond any memory, and yet sums and small multiples of sizes cannot overflow. */
static const int64_t LARGEST_SIZE = (int64_t)1 << 48;

typedef struct {
    const char *group, *name;
    PyObject *value;
    int taken;
} Keyword;

typedef struct {
    int keyword_count, view_count;
    Keyword keywords[MOST_KEYWORDS];
    Py_buffer views[MOST_VIEWS];
} Call;

/* A call's own keywords, whose group is "", or those of a dict among them. */
typedef struct {
    Call *call;
    const char *group;
    int first, end;
} Scope;

/* The struct module's letters for a C type. Which of them has its size depends on the platform. */
typedef struct {
    const char *name, *letters;
    Py_ssize_t size;
} Element;
static const Element ELEMENT_uint8_t = {"uint8", "B", 1}, ELEMENT_int8_t = {"int8", "b", 1},
                     ELEMENT_int16_t = {"int16", "h", 2}, ELEMENT_int32_t = {"int32", "il", 4},
                     ELEMENT_int64_t = {"int64", "lq", 8}, ELEMENT_float = {"float32", "f", 4},
                     ELEMENT_double = {"float64", "d", 8};

#define REFUSE(error, group, name, problem, ...)                                                      \
    (PyErr_Occurred() ? NULL                                                                          \
                      : PyErr_Format(error, "kernel argument '%s%s%s' " problem, group, *group ? "." : "", \
                                     name, ##__VA_ARGS__))

static void require(Scope scope, const char *name, int condition, const char *problem) {
    if (!condition)
        REFUSE(PyExc_ValueError, scope.group, name, "%s", problem);
}

static void add_keyword(Scope *scope, PyObject *key, PyObject *value) {
    const char *name = PyErr_Occurred() ? NULL : PyUnicode_AsUTF8AndSize(key, NULL);
    if (name && scope->end == MOST_KEYWORDS) {
        REFUSE(PyExc_TypeError, scope->group, name, "is one too many");
    } else if (name) {
        scope->call->keywords[scope->end] = (Keyword){scope->group, name, value, 0};
        scope->call->keyword_count = ++scope->end;
    }
}

static Scope begin(Call *call, PyObject *const *values, Py_ssize_t positional, PyObject *names) {
    Scope scope = {call, "", 0, 0};
    call->keyword_count = call->view_count = 0;
    if (positional)
        PyErr_SetString(PyExc_TypeError, "a kernel takes only keyword arguments");
    for (Py_ssize_t at = 0, count = names ? PyTuple_Size(names) : 0; at < count; at++)
        add_keyword(&scope, PyTuple_GetItem(names, at), values[at]);
    return scope;
}

/* NULL after any failure. */
static PyObject *take(Scope scope, const char *name) {
    for (Keyword *at = scope.call->keywords + scope.first; at < scope.call->keywords + scope.end; at++)
        if (!at->taken && *at->name == *name && !strcmp(at->name, name)) {
            at->taken = 1;
            return PyErr_Occurred() ? NULL : at->value;
        }
    return REFUSE(PyExc_TypeError, scope.group, name, "is missing");
}

/* Takes the argument only if it is None. */
static int take_none(Scope scope, const char *name) {
    for (Keyword *at = scope.call->keywords + scope.first; at < scope.call->keywords + scope.end; at++)
        if (at->value == Py_None && !strcmp(at->name, name))
            return at->taken = 1;
    return 0;
}

static Scope take_group(Scope outer, const char *name) {
    Scope scope = {outer.call, name, outer.call->keyword_count, outer.call->keyword_count};
    PyObject *group = take(outer, name), *key, *value;
    if (!group || !PyDict_Check(group))
        REFUSE(PyExc_TypeError, outer.group, name, "must be a dict");
    else
        for (Py_ssize_t at = 0; PyDict_Next(group, &at, &key, &value);)
            add_keyword(&scope, key, value);
    return scope;
}

/* Python's own errors of conversion do not name the argument. */
static void name_failure(Scope scope, const char *name, const char *wanted) {
    if (PyErr_ExceptionMatches(PyExc_MemoryError))
        return;
    PyErr_Clear();
    REFUSE(PyExc_TypeError, scope.group, name, "must be %s", wanted);
}

static int64_t take_whole(Scope scope, const char *name, int64_t least, int64_t most) {
    PyObject *object = take(scope, name);
    const int64_t value = object ? PyLong_AsLongLong(object) : least;
    if (value == -1 && PyErr_Occurred())
        name_failure(scope, name, "an integer of 64 bits");
    if (value >= least && value <= most)
        return value;
    REFUSE(PyExc_ValueError, scope.group, name, "must be from %lld to %lld", (long long)least, (long long)most);
    return least;
}

static double take_real(Scope scope, const char *name) {
    PyObject *object = take(scope, name);
    const double value = object ? PyFloat_AsDouble(object) : 0;
    if (value == -1 && PyErr_Occurred())
        name_failure(scope, name, "a number");
    return value;
}

static int holds(const Py_buffer *view, const Element *element) {
    const char *format = view->format ? view->format : "B";
    format += *format == '@' || *format == '=' || *format == (PY_LITTLE_ENDIAN ? '<' : '>');
    return view->itemsize == element->size && format[0] && !format[1] && strchr(element->letters, *format);
}

/* The buffer must hold as many elements as the product of `sizes`, which end with -1. */
static void *borrow(Scope scope, const char *name, const Element *element, int writable, const int64_t *sizes) {
    Call *call = scope.call;
    PyObject *object = take(scope, name);
    if (!object)
        return NULL;
    if (call->view_count == MOST_VIEWS)
        return REFUSE(PyExc_SystemError, scope.group, name, "is a buffer beyond MOST_VIEWS");
    Py_buffer *view = call->views + call->view_count;
    if (PyObject_GetBuffer(object, view, PyBUF_RECORDS_RO) < 0)
        return name_failure(scope, name, "a buffer of numbers"), NULL;
    call->view_count++;
    if (!holds(view, element))
        return REFUSE(PyExc_TypeError, scope.group, name, "must hold %s, not format '%s'", element->name,
                      view->format ? view->format : "B");
    int64_t bytes = element->size;
    for (; *sizes >= 0; sizes++)
        if (__builtin_mul_overflow(bytes, *sizes, &bytes))
            bytes = INT64_MAX;
    if (view->len != bytes)
        return REFUSE(PyExc_ValueError, scope.group, name, "has the wrong size: it needs %lld elements, not %zd",
                      (long long)(bytes / element->size), view->len / element->size);
    require(scope, name, PyBuffer_IsContiguous(view, 'C'), "must be contiguous, row after row");
    require(scope, name, !bytes || !((uintptr_t)view->buf & (uintptr_t)(element->size - 1)), "must be aligned");
    require(scope, name, !(writable && view->readonly), "must be writable");
    return PyErr_Occurred() ? NULL : view->buf;
}

static int ready(const Call *call) {
    for (const Keyword *at = call->keywords; at < call->keywords + call->keyword_count; at++)
        if (!at->taken)
            REFUSE(PyExc_TypeError, at->group, at->name, "is not expected");
    return !PyErr_Occurred();
}

/* These take from the `scope` that is in sight. */
#define WHOLE(name, least, most) take_whole(scope, name, least, most)
#define SIZE(name) WHOLE(name, 0, LARGEST_SIZE)
#define REAL(name) take_real(scope, name)
#define BORROW(type, name, writable, ...) \
    ((type *)borrow(scope, name, &ELEMENT_##type, writable, (const int64_t[]){__VA_ARGS__, -1}))
#define READ(type, name, ...) ((const type *)BORROW(type, name, 0, __VA_ARGS__))
#define WRITE(type, name, ...) BORROW(type, name, 1, __VA_ARGS__)
#define WITHOUT_GIL(statement)  \
    if (ready(scope.call)) {    \
        Py_BEGIN_ALLOW_THREADS; \
        statement;              \
        Py_END_ALLOW_THREADS;   \
    }

#endif
