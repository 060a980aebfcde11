/* Local statistics of an image, and the stencil weights fitted to them. See twins/steering.py. */

#define PAIRS(n) ((n) * ((n) + 1) / 2)
#define PAIR(i, j) (PAIRS(i) + (j))

/* The directions that reach two samples along an axis only refine the fit. */
INLINE int steered(Size count) { return count == 6 ? 4 : (int)count; }

/* So few columns at a time that all their sums stay in the first-level cache. */
enum { MOMENT_COLUMNS = 64 };

enum { MOMENT_ROWS = MOST_DIRECTIONS + PAIRS(MOST_DIRECTIONS) + PAIRS(MOST_CHANNELS) + 3 };

INLINE void sum_pairs(const float *from, Size count, float *to) {
    INDEPENDENT for (Size x = 0; x < count; x++) to[x] = from[2 * x] + from[2 * x + 1];
}

/* Sums runs of `cell` values from each row into one row of each cell plane, and clears the rows.
   Runs of four are summed as pairs of pairs, for which compilers find far fewer shuffles. */
INLINE void narrow(const int cell, float *rows, Size planes, float *cells, Size plane, Size columns) {
    float halves[MOMENT_ROWS * MOMENT_COLUMNS / 2];
    if (cell == 4) sum_pairs(rows, planes * MOMENT_COLUMNS / 2, halves);
    for (Size k = 0; k < planes; k++) {
        const float *from = cell == 4 ? halves + k * MOMENT_COLUMNS / 2 : rows + k * MOMENT_COLUMNS;
        fetch(cells + k * plane, columns, columns);
        if (columns == MOMENT_COLUMNS / cell) sum_pairs(from, MOMENT_COLUMNS / cell, cells + k * plane);
        else sum_pairs(from, columns, cells + k * plane);
    }
    memset(rows, 0, planes * MOMENT_COLUMNS * sizeof(float));
}

/* For the rows of one 4x4 cell, and W columns from `left`. */
INLINE void moment_rows(const int K, Grid g, Size top, Size left, Size W, const float *trust, float bend_share,
                        Array slopes, Array bends, Array colours, float *work) {
    const Size S = g.stride, pitch = MOMENT_COLUMNS, cells = g.cell_rows * g.cell_columns, bottom = MIN(top + 4, g.height);
    float *fine = work, *coarse = fine + slopes.shape[0] * pitch;
    float *colour = coarse + bends.shape[0] * pitch;
    for (Size y = top; y < bottom; y++) {
        const float *t = trust + y * g.width + left, *row = g.data + (y + MARGIN) * S + MARGIN + left;
        for (Size c = 0; c < g.channels; c++) {
            const float *u = row + c * g.plane;
            fetch(u, (4 + MARGIN) * S, W), fetch(t, 4 * g.width, W);
            INDEPENDENT for (Size x = 0; x < W; x++) {
                float curve[MOST_DIRECTIONS], weight = t[x];
                UNROLLED for (int k = 0; k < K; k++) {
                    Size v = down(K, k) * S + across(K, k);
                    float slope = 0.5f * (u[x + v] - u[x - v]);
                    curve[k] = u[x + v] + u[x - v] - 2 * u[x];
                    if (k < steered(K)) fine[k * pitch + x] += weight * (slope * slope + bend_share * curve[k] * curve[k]);
                    UNROLLED for (int j = 0; j < K; j++)
                        if (j <= k) coarse[PAIR(k, j) * pitch + x] += weight * curve[k] * curve[j];
                }
                fine[steered(K) * pitch + x] += weight;
                coarse[PAIRS(K) * pitch + x] += weight;
            }
            for (Size e = 0; e <= c && colours.shape[0]; e++) {
                const float *v = row + e * g.plane;
                float *sum = colour + PAIR(c, e) * pitch;
                INDEPENDENT for (Size x = 0; x < W; x++)
                    sum[x] += t[x] * ((u[x + 1] - u[x]) * (v[x + 1] - v[x]) + (u[x + S] - u[x]) * (v[x + S] - v[x]));
            }
        }
        if (y % 2 == 1 || y == bottom - 1) {
            Size at = y / 2 * g.cell_columns + left / 2;
            narrow(2, fine, slopes.shape[0], (float *)slopes.data + at, cells, (W + 1) / 2);
            if (colours.shape[0]) narrow(2, colour, colours.shape[0], (float *)colours.data + at, cells, (W + 1) / 2);
        }
    }
    narrow(4, coarse, bends.shape[0], (float *)bends.data + top / 4 * bends.shape[2] + left / 4,
           bends.shape[1] * bends.shape[2], (W + 3) / 4);
}

SHARED void moments_any(Size K, Grid g, const float *trust, float bend_share, Array slopes, Array bends,
                        Array colours, float *work) {
    fill_margins(g);
    for (Size top = 0; top < g.height; top += 4)
        for (Size left = 0; left < g.width; left += MOMENT_COLUMNS) {
            Size W = MIN(MOMENT_COLUMNS, g.width - left);
            if (K == 6) moment_rows(6, g, top, left, W, trust, bend_share, slopes, bends, colours, work);
            else moment_rows(8, g, top, left, W, trust, bend_share, slopes, bends, colours, work);
        }
}

/* The number of directions these moments describe. */
static Size check_moments(Call *call, Array slopes, Array bends, Size rows, Size columns) {
    Size K = bends.shape[0] == PAIRS(6) + 1 ? 6 : 8;
    require(call, slopes.size && has_shape(slopes, steered(K) + 1, rows, columns) &&
                  has_shape(bends, PAIRS(K) + 1, (rows + 1) / 2, (columns + 1) / 2), "sizes differ");
    return K;
}

static PyObject *moments(PyObject *self, PyObject *args) {
    PyObject *o[5];
    float bend_share;
    if (!PyArg_ParseTuple(args, "OOfOOO", o, o + 1, &bend_share, o + 2, o + 3, o + 4)) return NULL;
    Call call = {0};
    Grid g = as_grid(&call, OUTPUT(o[0], "f", 3));
    Array trust = INPUT(o[1], "f", 2), slopes = OUTPUT(o[2], "f", 3), bends = OUTPUT(o[3], "f", 3);
    Array colours = OUTPUT(o[4], "f", 3);
    Size K = check_moments(&call, slopes, bends, g.cell_rows, g.cell_columns);
    require(&call, has_shape(trust, g.height, g.width, 0) &&
                   has_shape(colours, g.channels > 1 ? PAIRS(g.channels) : 0, g.cell_rows, g.cell_columns),
            "sizes differ");
    float *work = scratch(&call, MOMENT_ROWS * MOMENT_COLUMNS, sizeof(float));
    if (work) WITHOUT_GIL(moments_any(K, g, trust.data, bend_share, slopes, bends, colours, aligned(work)));
    free(work);
    return return_none(&call);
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

typedef struct {
    float floor, ridge, ridge_share, ridge_floor;
} Fit;

#define TINY_TRUST 1e-20f

INLINE void steer_rows(const int K, Array slopes, Array bends, Fit fit, float *weights, float *roughness, float *work) {
    const Size rows = slopes.shape[1], W = slopes.shape[2], cells = rows * W, pitch = row_pitch(W);
    const int N = steered(K);
    for (Size y = 0; y < rows; y++) {
        if (y % 2 == 0)
            widen((float *)bends.data + y / 2 * bends.shape[2], PAIRS(K) + 1, bends.shape[1] * bends.shape[2],
                  bends.shape[2], 1.0f, work, pitch);
        const float *fine = (float *)slopes.data + y * W;
        INDEPENDENT for (Size x = 0; x < W; x++) {
            float q[PAIRS(MOST_DIRECTIONS)], prior[MOST_DIRECTIONS], ones[MOST_DIRECTIONS], pull[MOST_DIRECTIONS];
            float fine_mean = 1 / (fine[N * cells + x] + TINY_TRUST), total = 0, rough = 0, bent = 0;
            float coarse_mean = 1 / (work[PAIRS(K) * pitch + x] + TINY_TRUST);
            UNROLLED for (int k = 0; k < K; k++) {
                float ease = k < N ? 1 / (fine[k * cells + x] * fine_mean + fit.floor) : 0;
                prior[k] = ease * ease;
                total += prior[k], rough += ease;
            }
            total = 1 / total, rough *= total;
            UNROLLED for (int i = 0; i < K; i++) {
                prior[i] *= total;
                UNROLLED for (int j = 0; j <= i; j++) q[PAIR(i, j)] = work[PAIR(i, j) * pitch + x] * coarse_mean;
                bent += prior[i] * q[PAIR(i, i)];
            }
            float ridge = fit.ridge * (bent + fit.ridge_share * rough + fit.ridge_floor), trace = 0;
            UNROLLED for (int i = 0; i < K; i++) trace += q[PAIR(i, i)];
            ridge = MAX(ridge, 1e-4f * trace);
            UNROLLED for (int i = 0; i < K; i++) q[PAIR(i, i)] += ridge, ones[i] = 1, pull[i] = ridge * prior[i];
            /* Elimination on the lower triangle, for both right-hand sides. */
            UNROLLED for (int i = 0; i < K; i++) {
                q[PAIR(i, i)] = 1 / q[PAIR(i, i)];
                UNROLLED for (int j = 0; j < K; j++) {
                    if (j <= i) continue;
                    float factor = q[PAIR(j, i)] * q[PAIR(i, i)];
                    UNROLLED for (int l = 0; l < K; l++)
                        if (l > i && l <= j) q[PAIR(j, l)] -= factor * q[PAIR(l, i)];
                    ones[j] -= factor * ones[i], pull[j] -= factor * pull[i];
                }
            }
            float ones_sum = 0, pull_sum = 0;
            UNROLLED for (int i = K - 1; i >= 0; i--) {
                UNROLLED for (int j = 0; j < K; j++)
                    if (j > i) ones[i] -= q[PAIR(j, i)] * ones[j], pull[i] -= q[PAIR(j, i)] * pull[j];
                ones_sum += ones[i] *= q[PAIR(i, i)];
                pull_sum += pull[i] *= q[PAIR(i, i)];
            }
            float missing = (1 - pull_sum) / ones_sum;
            UNROLLED for (int k = 0; k < K; k++) weights[k * cells + y * W + x] = pull[k] + missing * ones[k];
            roughness[y * W + x] = rough;
        }
    }
}

SHARED void steer_any(Size K, Array slopes, Array bends, Fit fit, float *weights, float *roughness, float *work) {
    if (K == 6) steer_rows(6, slopes, bends, fit, weights, roughness, work);
    else steer_rows(8, slopes, bends, fit, weights, roughness, work);
}

static PyObject *steer(PyObject *self, PyObject *args) {
    PyObject *o[4];
    Fit fit;
    if (!PyArg_ParseTuple(args, "OOffffOO", o, o + 1, &fit.floor, &fit.ridge, &fit.ridge_share, &fit.ridge_floor,
                          o + 2, o + 3))
        return NULL;
    Call call = {0};
    Array slopes = INPUT(o[0], "f", 3), bends = INPUT(o[1], "f", 3);
    Array weights = OUTPUT(o[2], "f", 3), roughness = OUTPUT(o[3], "f", 2);
    Size rows = slopes.shape[1], columns = slopes.shape[2], K = check_moments(&call, slopes, bends, rows, columns);
    require(&call, has_shape(weights, K, rows, columns) && has_shape(roughness, rows, columns, 0), "sizes differ");
    float *work = scratch(&call, MOMENT_ROWS * row_pitch(columns), sizeof(float));
    if (work) WITHOUT_GIL(steer_any(K, slopes, bends, fit, weights.data, roughness.data, aligned(work)));
    free(work);
    return return_none(&call);
}
