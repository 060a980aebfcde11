/* The solver's vector arithmetic, in float32 and float64. See twins/vectors.py. */

/* Lane sums move into a double after this many elements, which bounds their rounding error. */
enum { RUN = 32 * LANES };

#define VECTOR_KERNELS(T)                                                                              \
    INLINE double inner_##T(const T *x, const T *y, Size n) {                                          \
        double total = 0;                                                                              \
        Size i = 0;                                                                                    \
        while (i + LANES <= n) {                                                                       \
            typedef T Part __attribute__((vector_size(32), aligned(sizeof(T)), may_alias));            \
            enum { PARTS = LANES * sizeof(T) / 32 };                                                   \
            Part parts[PARTS] = {{0}};                                                                 \
            for (Size end = MIN(n, i + RUN); i + LANES <= end; i += LANES)                             \
                UNROLLED for (int p = 0; p < PARTS; p++)                                               \
                    parts[p] += ((const Part *)(x + i))[p] * ((const Part *)(y + i))[p];               \
            T sum[LANES];                                                                              \
            memcpy(sum, parts, sizeof sum);                                                            \
            double pairs[4];                                                                           \
            for (int l = 0; l < 4; l++) pairs[l] = (sum[l] + sum[l + 8]) + (sum[l + 4] + sum[l + 12]); \
            total += (pairs[0] + pairs[2]) + (pairs[1] + pairs[3]);                                    \
        }                                                                                              \
        for (; i < n; i++) total += (double)x[i] * y[i];                                               \
        return total;                                                                                  \
    }                                                                                                  \
    SHARED double dot_##T(const T *x, const T *y, Size n) { return inner_##T(x, y, n); }               \
    SHARED void products_##T(const T *g, const T *g0, const T *d, Size n, double *sums) {              \
        T y[RUN];                                                                                      \
        for (Size at = 0; at < n; at += RUN) {                                                         \
            Size m = MIN(RUN, n - at);                                                                 \
            for (Size i = 0; i < m; i++) y[i] = g[at + i] - g0[at + i];                                \
            sums[0] += inner_##T(g + at, g + at, m);                                                   \
            sums[1] += inner_##T(g + at, y, m);                                                        \
            sums[2] += inner_##T(g + at, d + at, m);                                                   \
            sums[3] += inner_##T(d + at, y, m);                                                        \
            sums[4] += inner_##T(y, y, m);                                                             \
        }                                                                                              \
    }                                                                                                  \
    SHARED void combine_##T(T *out, T a, const T *x, T b, const T *y, Size n) {                        \
        INDEPENDENT for (Size i = 0; i < n; i++) out[i] = a * x[i] + b * y[i];                         \
    }                                                                                                  \
    SHARED void turn_##T(const T *g, T beta, const T *d, T *out, Size n, double *sums) {               \
        for (Size at = 0, m; (m = MIN(RUN, n - at)) > 0; at += RUN) {                                  \
            combine_##T(out + at, -1, g + at, beta, d + at, m);                                        \
            sums[0] += inner_##T(g + at, out + at, m), sums[1] += inner_##T(out + at, out + at, m);    \
        }                                                                                              \
    }

VECTOR_KERNELS(float)
VECTOR_KERNELS(double)

static int alike(Call *call, Array a, Array b) {
    return require(call, a.type == b.type && a.size == b.size, "vectors differ in type or length");
}

static PyObject *dot(PyObject *self, PyObject *args) {
    PyObject *o[2];
    if (!PyArg_ParseTuple(args, "OO", o, o + 1)) return NULL;
    Call call = {0};
    Array x = INPUT(o[0], "fd", 1), y = INPUT(o[1], "fd", 1);
    double total = 0;
    if (alike(&call, x, y))
        WITHOUT_GIL(total = x.type == 'f' ? dot_float(x.data, y.data, x.size) : dot_double(x.data, y.data, x.size));
    return return_float(&call, total);
}

static PyObject *products(PyObject *self, PyObject *args) {
    PyObject *o[3];
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Call call = {0};
    Array g = INPUT(o[0], "fd", 1), g0 = INPUT(o[1], "fd", 1), d = INPUT(o[2], "fd", 1);
    double s[5] = {0};
    if (alike(&call, g, g0) && alike(&call, g, d))
        WITHOUT_GIL(g.type == 'f' ? products_float(g.data, g0.data, d.data, g.size, s)
                                  : products_double(g.data, g0.data, d.data, g.size, s));
    return release(&call) ? Py_BuildValue("ddddd", s[0], s[1], s[2], s[3], s[4]) : NULL;
}

static PyObject *combine(PyObject *self, PyObject *args) {
    PyObject *o[3];
    double a, b;
    if (!PyArg_ParseTuple(args, "dOdOO", &a, o, &b, o + 1, o + 2)) return NULL;
    Call call = {0};
    Array x = INPUT(o[0], "fd", 1), y = INPUT(o[1], "fd", 1), out = OUTPUT(o[2], "fd", 1);
    if (alike(&call, x, y) && alike(&call, x, out))
        WITHOUT_GIL(x.type == 'f' ? combine_float(out.data, (float)a, x.data, (float)b, y.data, x.size)
                                  : combine_double(out.data, a, x.data, b, y.data, x.size));
    return return_none(&call);
}

static PyObject *turn(PyObject *self, PyObject *args) {
    PyObject *o[3];
    double beta, s[2] = {0};
    if (!PyArg_ParseTuple(args, "OdOO", o, &beta, o + 1, o + 2)) return NULL;
    Call call = {0};
    Array g = INPUT(o[0], "fd", 1), d = INPUT(o[1], "fd", 1), out = OUTPUT(o[2], "fd", 1);
    if (alike(&call, g, d) && alike(&call, g, out))
        WITHOUT_GIL(g.type == 'f' ? turn_float(g.data, (float)beta, d.data, out.data, g.size, s)
                                  : turn_double(g.data, beta, d.data, out.data, g.size, s));
    return release(&call) ? Py_BuildValue("dd", s[0], s[1]) : NULL;
}

SHARED void advance_runs(const float *x0, const float *g0, float step, const float *d, const float *change, float *x,
                         float *g, Size n, double *sums) {
    for (Size at = 0, m; (m = MIN(RUN, n - at)) > 0; at += RUN) {
        combine_float(x + at, 1, x0 + at, step, d + at, m), combine_float(g + at, 1, g0 + at, step, change + at, m);
        products_float(g + at, g0 + at, d + at, m, sums);
    }
}

static PyObject *advance(PyObject *self, PyObject *args) {
    PyObject *o[6];
    float step;
    double s[5] = {0};
    if (!PyArg_ParseTuple(args, "OOfOOOO", o, o + 1, &step, o + 2, o + 3, o + 4, o + 5)) return NULL;
    Call call = {0};
    Array x0 = INPUT(o[0], "f", 1), g0 = INPUT(o[1], "f", 1), d = INPUT(o[2], "f", 1), change = INPUT(o[3], "f", 1);
    Array x = OUTPUT(o[4], "f", 1), g = OUTPUT(o[5], "f", 1);
    if (alike(&call, x, x0) && alike(&call, x, g0) && alike(&call, x, d) && alike(&call, x, change) && alike(&call, x, g))
        WITHOUT_GIL(advance_runs(x0.data, g0.data, step, d.data, change.data, x.data, g.data, x.size, s));
    return release(&call) ? Py_BuildValue("ddddd", s[0], s[1], s[2], s[3], s[4]) : NULL;
}
