/* The edge-steered energy and its gradient. See twins/edge.py. */

enum { MARGIN = 2, MOST_CHANNELS = 3, MOST_DIRECTIONS = 8 };

/* Direction k of a stencil with `count` directions. Constant once the loops over k are unrolled. */
INLINE int down(int count, int k) {
    static const int steps[] = {0, 1, 1, 1, 0, 2}, knights[] = {1, 2, 1, 2};
    return count == 8 && k >= 4 ? knights[k - 4] : steps[k];
}

INLINE int across(int count, int k) {
    static const int steps[] = {1, 0, 1, -1, 2, 0}, knights[] = {2, 1, -2, -1};
    return count == 8 && k >= 4 ? knights[k - 4] : steps[k];
}

/* Planes of height x width samples inside a margin, and their size in 2x2 cells. */
typedef struct {
    float *data;
    Size channels, height, width, stride, plane, cell_rows, cell_columns;
} Grid;

static Grid as_grid(Call *call, Array array) {
    Size height = array.shape[1] - 2 * MARGIN, width = array.shape[2] - 2 * MARGIN;
    require(call, array.shape[0] >= 1 && array.shape[0] <= MOST_CHANNELS && height >= 1 && width >= 1,
            "a grid holds one to three planes, each inside a margin of two");
    return (Grid){array.data, array.shape[0], height, width, array.shape[2], array.shape[1] * array.shape[2],
                  (height + 1) / 2, (width + 1) / 2};
}

SHARED void fill_margins(Grid g) {
    for (Size c = 0; c < g.channels; c++) {
        float *first = g.data + c * g.plane + MARGIN * g.stride, *last = first + (g.height - 1) * g.stride;
        for (float *row = first; row <= last; row += g.stride) {
            row[0] = row[1] = row[MARGIN];
            row[g.stride - 1] = row[g.stride - 2] = row[g.stride - 1 - MARGIN];
        }
        for (int k = 1; k <= MARGIN; k++) {
            memcpy(first - k * g.stride, first, g.stride * sizeof(float));
            memcpy(last + k * g.stride, last, g.stride * sizeof(float));
        }
    }
}

/* The adjoint of fill_margins. */
SHARED void fold_margins(Grid g, float *data) {
    for (Size c = 0; c < g.channels; c++) {
        float *first = data + c * g.plane + MARGIN * g.stride, *last = first + (g.height - 1) * g.stride;
        for (int k = 1; k <= MARGIN; k++)
            for (Size x = 0; x < g.stride; x++) {
                first[x] += first[x - k * g.stride];
                last[x] += last[x + k * g.stride];
            }
        for (float *row = first; row <= last; row += g.stride) {
            row[MARGIN] += row[0] + row[1];
            row[g.stride - 1 - MARGIN] += row[g.stride - 1] + row[g.stride - 2];
        }
    }
}

/* One row of each cell plane, every value twice. */
INLINE void widen(const float *cells, Size planes, Size plane, Size columns, float factor, float *rows, Size pitch) {
    for (Size k = 0; k < planes; k++) {
        const float *from = cells + k * plane;
        float *to = rows + k * pitch;
        INDEPENDENT for (Size x = 0; x < columns; x++) to[2 * x] = to[2 * x + 1] = factor * from[x];
    }
}

/* Working rows have room for LANES zeros on either side. */
static Size row_pitch(Size width) { return (width + 3 * LANES) / LANES * LANES; }

enum { EDGE_ROWS = 2 * MOST_DIRECTIONS + MOST_CHANNELS * (MOST_CHANNELS + 1) + 2 };

INLINE void residual_row(const int K, const float *u, Size S, Size W, const float *w, Size pitch, float *r) {
    INDEPENDENT for (Size x = 0; x < W; x++) {
        float residual = u[x];
        UNROLLED for (int k = 0; k < K; k++) {
            Size v = down(K, k) * S + across(K, k);
            residual -= w[k * pitch + x] * (u[x + v] + u[x - v]);
        }
        r[x] = residual;
    }
}

/* The adjoint of residual_row, added to the five rows around `out`. */
INLINE void spread_row(const int K, float *out, Size S, Size W, const float *w, Size pitch, const float *z, float *wz) {
    INDEPENDENT for (Size x = 0; x < W; x++) {
        float mixed = z[x];
        UNROLLED for (int k = 0; k < K; k++) wz[k * pitch + x] = w[k * pitch + x] * mixed;
    }
    INDEPENDENT for (Size x = -MARGIN; x < W + MARGIN; x++) {
        UNROLLED for (int dy = -MARGIN; dy <= MARGIN; dy++) {
            /* The lowest row is met here for the first time. */
            float sum = dy == MARGIN ? 0 : out[dy * S + x];
            if (dy == 0) sum += z[x];
            UNROLLED for (int k = 0; k < K; k++) {
                if (down(K, k) == dy) sum -= wz[k * pitch + x - across(K, k)];
                if (down(K, k) == -dy) sum -= wz[k * pitch + x + across(K, k)];
            }
            out[dy * S + x] = sum;
        }
    }
}

#define FOR_STENCIL(function, ...) \
    (K == 2 ? function(2, __VA_ARGS__) : K == 6 ? function(6, __VA_ARGS__) : function(8, __VA_ARGS__))

CLONED static double edge_rows(Size K, Grid g, const float *weights, const float *metric, float *out, float *work) {
    const Size C = g.channels, W = g.width, S = g.stride, pitch = row_pitch(W), cells = g.cell_rows * g.cell_columns;
    float *w = work + LANES, *m = w + K * pitch, *r = m + C * C * pitch, *z = r + C * pitch, *wz = z + pitch;
    double energy = 0;
    fill_margins(g);
    for (Size c = 0; c < C; c++) memset(out + c * g.plane, 0, 2 * MARGIN * S * sizeof(float));
    for (Size y = 0; y < g.height; y++) {
        const Size row = (y + MARGIN) * S + MARGIN;
        if (y % 2 == 0) {
            widen(weights + y / 2 * g.cell_columns, K, cells, g.cell_columns, 0.5f, w, pitch);
            widen(metric + y / 2 * g.cell_columns, C * C, cells, g.cell_columns, 1.0f, m, pitch);
        }
        for (Size c = 0; c < C; c++) FOR_STENCIL(residual_row, g.data + c * g.plane + row, S, W, w, pitch, r + c * pitch);
        for (Size c = 0; c < C; c++) {
            INDEPENDENT for (Size x = 0; x < W; x++) z[x] = m[c * C * pitch + x] * r[x];
            for (Size e = 1; e < C; e++)
                INDEPENDENT for (Size x = 0; x < W; x++) z[x] += m[(c * C + e) * pitch + x] * r[e * pitch + x];
            energy += inner_float(z, r + c * pitch, W);
            FOR_STENCIL(spread_row, out + c * g.plane + row, S, W, w, pitch, z, wz);
        }
    }
    fold_margins(g, out);
    return energy / 2;
}

static PyObject *edge(PyObject *self, PyObject *args) {
    PyObject *o[4];
    if (!PyArg_ParseTuple(args, "OOOO", o, o + 1, o + 2, o + 3)) return NULL;
    Call call = {0};
    Array image = OUTPUT(o[0], "f", 3), weights = INPUT(o[1], "f", 3), metric = INPUT(o[2], "f", 3);
    Array out = OUTPUT(o[3], "f", 3);
    Grid g = as_grid(&call, image);
    Size K = weights.shape[0];
    require(&call, K == 2 || K == 6 || K == 8, "a stencil has 2, 6 or 8 directions");
    require(&call, has_shape(weights, K, g.cell_rows, g.cell_columns) &&
                   has_shape(metric, g.channels * g.channels, g.cell_rows, g.cell_columns) &&
                   has_shape(out, g.channels, image.shape[1], g.stride), "sizes differ");
    float *work = scratch(&call, EDGE_ROWS * row_pitch(g.width), sizeof(float));
    double energy = 0;
    if (work) WITHOUT_GIL(energy = edge_rows(K, g, weights.data, metric.data, out.data, aligned(work)));
    free(work);
    return return_float(&call, energy);
}
