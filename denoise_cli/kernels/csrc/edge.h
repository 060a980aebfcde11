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

/* Working rows have room for LANES zeros on either side. */
static Size row_pitch(Size width) { return (width + 3 * LANES - 1) / LANES * LANES; }

/* The four samples of a cell share their weights and most of their neighbours, so they are done together: a row
   of cells is held as four rows, one for each corner. The grid is taken in upright strips of CELLS cells, so that
   the working rows lie at fixed distances. A strip's first and last cell belong to the strips beside it. */
enum { CELLS = 320, OWN_CELLS = CELLS - 2, PITCH = CELLS + LANES, CORNERS = 4 * PITCH };

/* A row of cells reaches the one above it and the one below. */
enum { SPAN = 3 };

/* The sample that lies `y` down and `x` across from the first corner of cell i, in whichever row of cells. */
#define CORNER(cells, y, x, i) (cells)[(((y) & 1) * 2 + ((x) & 1)) * PITCH + (i) + ((x) >> 1)]

typedef struct {
    /* The first row is read from one place before its start. */
    float before[LANES], weights[MOST_DIRECTIONS * PITCH], metric[MOST_CHANNELS * MOST_CHANNELS * PITCH];
    float samples[MOST_CHANNELS][SPAN][CORNERS], residuals[MOST_CHANNELS][CORNERS], mixed[CORNERS];
    float gradient[MOST_CHANNELS][SPAN * CORNERS], energy[PITCH];
} Strip;

/* From a row of the grid, whose cell `left` is the strip's first. */
INLINE void split_row(const float *row, Size length, Size left, int y, float *cells) {
    const Size stop = MIN(CELLS + 1, length / 2 - left);
    INDEPENDENT for (Size i = MAX(-1, -left); i < stop; i++)
        CORNER(cells, y, 0, i) = row[2 * (left + i)], CORNER(cells, y, 1, i) = row[2 * (left + i) + 1];
    if (length % 2 && stop <= CELLS) CORNER(cells, y, 0, stop) = row[length - 1];
}

INLINE void join_row(const float *cells, int y, Size left, Size length, float *row) {
    const Size stop = MIN(CELLS - 1, length / 2 - left);
    INDEPENDENT for (Size i = 1; i < stop; i++)
        row[2 * (left + i)] = CORNER(cells, y, 0, i), row[2 * (left + i) + 1] = CORNER(cells, y, 1, i);
    if (length % 2 && stop < CELLS - 1) row[length - 1] = CORNER(cells, y, 0, stop);
}

/* One row of each cell plane. The margin has no cells in these, so the strip keeps zeros there. */
INLINE void load_cells(const float *row, Size planes, Grid g, Size left, float factor, float *to) {
    const Size stop = MIN(CELLS, g.cell_columns + 1 - left);
    for (; planes--; row += g.cell_rows * g.cell_columns, to += PITCH) {
        INDEPENDENT for (Size i = MAX(0, 1 - left); i < stop; i++) to[i] = factor * row[left - 1 + i];
        fetch(row, g.cell_columns + left, stop);
    }
}

INLINE void residual_cells(const int K, const float *u[SPAN], const float *w, Size count, float *r) {
    INDEPENDENT for (Size i = 0; i < count; i++) {
        UNROLLED for (int corner = 0; corner < 4; corner++) {
            const int y = MARGIN + corner / 2, x = corner % 2;
            float residual = CORNER(u[1], y, x, i);
            UNROLLED for (int k = 0; k < K; k++) {
                const int below = y + down(K, k), above = y - down(K, k);
                residual -= w[k * PITCH + i] * (CORNER(u[below / 2], below, x + across(K, k), i) +
                                                CORNER(u[above / 2], above, x - across(K, k), i));
            }
            CORNER(r, y, x, i) = residual;
        }
    }
}

/* Its adjoint. The rows of `sums` move up by one cell, and the first is then finished. */
INLINE void spread_cells(const int K, const float *z, const float *w, Size count, float *sums) {
    INDEPENDENT for (Size i = 0; i < count; i++) {
        UNROLLED for (int x = 0; x < 2; x++) {
            float sum[2 * SPAN];
            UNROLLED for (int y = 0; y < 2 * SPAN; y++) sum[y] = y < 4 ? CORNER(sums + (y / 2 + 1) * CORNERS, y, x, i) : 0;
            UNROLLED for (int y = 0; y < 2; y++) sum[MARGIN + y] += CORNER(z, y, x, i);
            UNROLLED for (int k = 0; k < K; k++) {
                UNROLLED for (int way = -1; way <= 1; way += 2) {
                    const int from = x - way * across(K, k);
                    UNROLLED for (int y = 0; y < 2; y++)
                        sum[MARGIN + y + way * down(K, k)] -= w[k * PITCH + i + (from >> 1)] * CORNER(z, y, from, i);
                }
            }
            UNROLLED for (int y = 0; y < 2 * SPAN; y++) CORNER(sums + y / 2 * CORNERS, y, x, i) = sum[y];
        }
    }
}

/* The metric times the residuals, for channel c. */
INLINE void mix_cells(const int C, Size c, Size count, Strip *s) {
    INDEPENDENT for (Size i = 0; i < count; i++) {
        float energy = 0;
        UNROLLED for (int at = 0; at < CORNERS; at += PITCH) {
            float mixed = s->metric[c * C * PITCH + i] * s->residuals[0][at + i];
            UNROLLED for (int e = 1; e < C; e++) mixed += s->metric[(c * C + e) * PITCH + i] * s->residuals[e][at + i];
            s->mixed[at + i] = mixed, energy += mixed * s->residuals[c][at + i];
        }
        s->energy[i] += energy;
    }
}

#define FOR_STENCIL(function, ...) \
    (K == 2 ? function(2, __VA_ARGS__) : K == 6 ? function(6, __VA_ARGS__) : function(8, __VA_ARGS__))

/* Returns twice the energy of the strip's own cells. */
SHARED double edge_strip(Size K, Grid g, const float *weights, const float *metric, Size left, float *out, Strip *s) {
    const Size C = g.channels, S = g.stride, rows = g.height + 2 * MARGIN, last = g.cell_columns - left;
    const Size count = MIN(CELLS, (last + 2 + LANES) / LANES * LANES);
    memset(s, 0, sizeof *s);
    for (Size row = 1 - SPAN; row < g.cell_rows; row++) {
        for (Size c = 0; c < C; c++)
            for (int y = 0; y < 2; y++)
                split_row(g.data + c * g.plane + MIN(2 * (row + 2) + y, rows - 1) * S, S, left, y,
                          s->samples[c][(row + 2) % SPAN]);
        if (row < 0) continue;
        load_cells(weights + row * g.cell_columns, K, g, left, 0.5f, s->weights);
        load_cells(metric + row * g.cell_columns, C * C, g, left, 1, s->metric);
        for (Size c = 0; c < C; c++) {
            const float *u[SPAN] = {s->samples[c][row % SPAN], s->samples[c][(row + 1) % SPAN], s->samples[c][(row + 2) % SPAN]};
            float *r = s->residuals[c];
            FOR_STENCIL(residual_cells, u, s->weights, count, r);
            /* Where a side is odd, half of the last cell lies in the margin. */
            if (g.width % 2 && last >= 0 && last < CELLS) CORNER(r, 0, 1, last) = CORNER(r, 1, 1, last) = 0;
            if (2 * row + 1 == g.height) memset(&CORNER(r, 1, 0, 0), 0, 2 * PITCH * sizeof(float));
        }
        for (Size c = 0; c < C; c++) {
            C == 1 ? mix_cells(1, c, count, s) : C == 2 ? mix_cells(2, c, count, s) : mix_cells(3, c, count, s);
            FOR_STENCIL(spread_cells, s->mixed, s->weights, count, s->gradient[c]);
            for (int y = 0; y < (row + 1 < g.cell_rows ? 2 : rows - 2 * row); y++)
                join_row(s->gradient[c] + y / 2 * CORNERS, y, left, S, out + c * g.plane + (2 * row + y) * S);
        }
    }
    double energy = 0;
    for (int i = 1; i <= OWN_CELLS; i++) energy += s->energy[i];
    return energy;
}

static double edge_strips(Size K, Grid g, const float *weights, const float *metric, float *out, Strip *strip) {
    double energy = 0;
    fill_margins(g);
    for (Size left = -1; left <= g.cell_columns; left += OWN_CELLS) energy += edge_strip(K, g, weights, metric, left, out, strip);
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
    float *work = scratch(&call, sizeof(Strip) / sizeof(float) + LANES, sizeof(float));
    double energy = 0;
    if (work) WITHOUT_GIL(energy = edge_strips(K, g, weights.data, metric.data, out.data, (Strip *)aligned(work)));
    free(work);
    return return_float(&call, energy);
}
