/* Checked access to Python buffers. Every array reaches a kernel through borrow(). */

#define INLINE static inline __attribute__((always_inline))
#define SHARED static __attribute__((noinline))
#ifdef __clang__
#define UNROLLED _Pragma("clang loop unroll(full)")
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define UNROLLED _Pragma("GCC unroll 32")
#define INDEPENDENT _Pragma("GCC ivdep")
#endif
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* Sums run in a fixed number of lanes, so their order does not depend on the processor. */
enum { LANES = 16, MOST_ARRAYS = 9 };

typedef Py_ssize_t Size;

typedef struct {
    void *data;
    Size shape[4], size;
    char type;
} Array;

typedef struct {
    Py_buffer views[MOST_ARRAYS];
    int held, failed;
} Call;

/* True while nothing has failed; otherwise the first failure is the exception. */
static int require(Call *call, int condition, const char *message) {
    if (!call->failed && !condition) {
        PyErr_SetString(PyExc_ValueError, message);
        call->failed = 1;
    }
    return !call->failed;
}

/* A C-contiguous, aligned array of ndim dimensions whose struct code is one of `types`. */
SHARED Array borrow(Call *call, PyObject *object, const char *types, int ndim, int writable) {
    Array array = {0};
    if (!require(call, call->held < MOST_ARRAYS, "too many arrays")) return array;
    Py_buffer *view = &call->views[call->held];
    if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0))) {
        call->failed = 1;
        return array;
    }
    call->held++;
    const char *format = view->format ? view->format : "B";
    /* On Windows a long has 32 bits, and NumPy calls its int32 a long. */
    if (sizeof(long) == sizeof(int32_t) && !strcmp(format, "l")) format = "i";
    int known = format[0] && !format[1] && strchr(types, format[0]);
    if (!require(call, known, "array has the wrong element type") ||
        !require(call, view->ndim == ndim, "array has the wrong number of dimensions") ||
        !require(call, (uintptr_t)view->buf % view->itemsize == 0, "array is not aligned") ||
        !require(call, view->len / view->itemsize <= INT32_MAX, "array is too large"))
        return array;
    array.data = view->buf;
    array.size = view->len / view->itemsize;
    array.type = format[0];
    for (int i = 0; i < ndim; i++) array.shape[i] = view->shape[i];
    return array;
}

#define INPUT(object, types, ndim) borrow(&call, object, types, ndim, 0)
#define OUTPUT(object, types, ndim) borrow(&call, object, types, ndim, 1)

static int has_shape(Array array, Size a, Size b, Size c) {
    return array.shape[0] == a && array.shape[1] == b && array.shape[2] == c;
}

/* Zeroed working memory, or NULL with MemoryError set. */
static void *scratch(Call *call, Size count, size_t item) {
    if (call->failed) return NULL;
    void *memory = calloc((size_t)count + 1, item);
    if (!memory) {
        PyErr_NoMemory();
        call->failed = 1;
    }
    return memory;
}

static int release(Call *call) {
    while (call->held) PyBuffer_Release(&call->views[--call->held]);
    return !call->failed;
}

static PyObject *return_none(Call *call) { return release(call) ? Py_NewRef(Py_None) : NULL; }

static PyObject *return_float(Call *call, double value) {
    return release(call) ? PyFloat_FromDouble(value) : NULL;
}

#define WITHOUT_GIL(statement) do { Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS } while (0)

/* The first cache-line boundary in a scratch block, at most LANES floats in. */
static float *aligned(float *memory) { return memory + (-(uintptr_t)memory % 64) / sizeof(float); }

/* Starts to load floats that are needed soon. Processors foresee only a few runs at once, and only long ones.
   They may lie beyond their array, since a prefetch never faults. */
INLINE void fetch(const float *array, Size first, Size count) {
    for (Size at = first; at < first + count; at += LANES)
        __builtin_prefetch((const void *)((uintptr_t)array + at * sizeof(float)), 0, 2);
}
