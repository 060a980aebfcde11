/* The stencil weights that are fitted to the moments. See twins/steering.py. */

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
    float *work = scratch(&call, (PAIRS(K) + 1) * row_pitch(columns), sizeof(float));
    if (work) WITHOUT_GIL(steer_any(K, slopes, bends, fit, weights.data, roughness.data, aligned(work)));
    free(work);
    return return_none(&call);
}
