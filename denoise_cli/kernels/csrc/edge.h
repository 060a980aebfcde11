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
        fetch(from, columns, columns);
        INDEPENDENT for (Size x = 0; x < columns; x++) to[2 * x] = to[2 * x + 1] = factor * from[x];
    }
}

/* Working rows have room for LANES zeros on either side. */
static Size row_pitch(Size width) { return (width + 3 * LANES - 1) / LANES * LANES; }

/* The two rows of a cell share their weights and most of their neighbours, so they are done together.
   They reach SPAN rows of the grid, of which the last CARRIED are also reached by the next two. */
enum { SPAN = 2 + 2 * MARGIN, CARRIED = SPAN - 2 };
enum { EDGE_ROWS = MOST_DIRECTIONS + MOST_CHANNELS * (MOST_CHANNELS + 2 + CARRIED) + 5 };

INLINE void residual_rows(const int K, const float *u[SPAN], Size from, Size to, const float *w, Size pitch, float *r) {
    INDEPENDENT for (Size x = from; x < to; x++) {
        float residual[2] = {u[MARGIN][x], u[MARGIN + 1][x]};
        UNROLLED for (int k = 0; k < K; k++) {
            UNROLLED for (int j = 0; j < 2; j++)
                residual[j] -= w[k * pitch + x] * (u[MARGIN + j + down(K, k)][x + across(K, k)] +
                                                   u[MARGIN + j - down(K, k)][x - across(K, k)]);
        }
        r[x] = residual[0], r[pitch + x] = residual[1];
    }
}

/* The adjoint of residual_rows, margins included. Two rows are finished; the rest are carried on. */
INLINE void spread_rows(const int K, const float *z, const float *w, Size pitch, float *carried, float *finished) {
    const Size length = (pitch / LANES - 2) * LANES;
    INDEPENDENT for (Size i = 0; i < length; i++) {
        const Size x = i - MARGIN;
        float sum[SPAN];
        UNROLLED for (int j = 0; j < SPAN; j++) sum[j] = j < CARRIED ? carried[j * pitch + i] : 0;
        UNROLLED for (int j = 0; j < 2; j++) sum[MARGIN + j] += z[j * pitch + x];
        UNROLLED for (int k = 0; k < K; k++) {
            UNROLLED for (int way = -1; way <= 1; way += 2) {
                const Size from = x - way * across(K, k);
                UNROLLED for (int j = 0; j < 2; j++)
                    sum[MARGIN + j + way * down(K, k)] -= w[k * pitch + from] * z[j * pitch + from];
            }
        }
        UNROLLED for (int j = 0; j < SPAN; j++) (j < 2 ? finished + j * pitch : carried + (j - 2) * pitch)[i] = sum[j];
    }
}

#define FOR_STENCIL(function, ...) \
    (K == 2 ? function(2, __VA_ARGS__) : K == 6 ? function(6, __VA_ARGS__) : function(8, __VA_ARGS__))

SHARED double edge_rows(Size K, Grid g, const float *weights, const float *metric, float *out, float *work) {
    const Size C = g.channels, H = g.height, W = g.width, S = g.stride, pitch = row_pitch(S);
    const Size cells = g.cell_rows * g.cell_columns, whole = W / LANES * LANES, padded = (W + LANES - 1) / LANES * LANES;
    float *w = work + LANES, *m = w + K * pitch, *r = m + C * C * pitch, *z = r + 2 * C * pitch;
    float *finished = z + 2 * pitch, *carried = finished + 2 * pitch;
    double energy = 0;
    fill_margins(g);
    for (Size y = 0; y < H; y += 2) {
        widen(weights + y / 2 * g.cell_columns, K, cells, g.cell_columns, 0.5f, w, pitch);
        widen(metric + y / 2 * g.cell_columns, C * C, cells, g.cell_columns, 1.0f, m, pitch);
        for (Size c = 0; c < C; c++) {
            const float *u[SPAN];
            for (int j = 0; j < SPAN; j++) u[j] = g.data + c * g.plane + MIN(y + j, H + 2 * MARGIN - 1) * S + MARGIN;
            /* Doing the last LANES samples over again is quicker than doing a few one by one. */
            for (int last = 0; last <= (whole < W); last++)
                FOR_STENCIL(residual_rows, u, last ? MAX(W - LANES, 0) : 0, last ? W : whole, w, pitch, r + 2 * c * pitch);
            if (y + 1 == H) memset(r + (2 * c + 1) * pitch, 0, W * sizeof(float));
        }
        for (Size c = 0; c < C; c++) {
            for (int j = 0; j < 2; j++) {
                const float *by = m + c * C * pitch, *from = r + j * pitch;
                float *mixed = z + j * pitch;
                INDEPENDENT for (Size x = 0; x < padded; x++) mixed[x] = by[x] * from[x];
                for (Size e = 1; e < C; e++)
                    INDEPENDENT for (Size x = 0; x < padded; x++) mixed[x] += by[e * pitch + x] * from[2 * e * pitch + x];
                energy += inner_float(mixed, from + 2 * c * pitch, padded);
            }
            float *own = carried + c * CARRIED * pitch, *row = out + c * g.plane + y * S;
            FOR_STENCIL(spread_rows, z, w, pitch, own, finished);
            for (int j = 0; j < 2; j++) memcpy(row + j * S, finished + j * pitch, S * sizeof(float));
            for (Size j = 0; y + 2 >= H && y + 2 + j < H + 2 * MARGIN; j++)
                memcpy(row + (2 + j) * S, own + j * pitch, S * sizeof(float));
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
    float *work = scratch(&call, EDGE_ROWS * row_pitch(g.stride), sizeof(float));
    double energy = 0;
    if (work) WITHOUT_GIL(energy = edge_rows(K, g, weights.data, metric.data, out.data, aligned(work)));
    free(work);
    return return_float(&call, energy);
}
