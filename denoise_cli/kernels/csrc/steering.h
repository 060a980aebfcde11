/* The stencil weights that are fitted to the moments. See twins/steering.py. */

typedef struct {
    float floor, ridge, ridge_share, ridge_floor;
} Fit;

#define TINY_TRUST 1e-20f

enum { STEERED_CELLS = 64 };

/* For some cells of a row. The fit goes in short stages, so that the processor can overlap the divisions of several. */
typedef struct {
    float means[PAIRS(MOST_DIRECTIONS)][STEERED_CELLS], ridge[STEERED_CELLS], pull[MOST_DIRECTIONS][STEERED_CELLS];
    float ones[MOST_DIRECTIONS][STEERED_CELLS], factors[PAIRS(MOST_DIRECTIONS)][STEERED_CELLS];
} Systems;

/* The means of `count` coarse cells, each twice. */
INLINE void widen(const int K, const float *bends, Size plane, Size count, Systems *s) {
    float shares[STEERED_CELLS / 2];
    INDEPENDENT for (Size x = 0; x < count; x++) shares[x] = 1 / (bends[PAIRS(K) * plane + x] + TINY_TRUST);
    for (int k = 0; k < PAIRS(K); k++, bends += plane) {
        fetch(bends, count, count);
        INDEPENDENT for (Size x = 0; x < count; x++) s->means[k][2 * x] = s->means[k][2 * x + 1] = bends[x] * shares[x];
    }
}

INLINE void set_priors(const int K, const float *slopes, Size plane, Size count, Fit fit, float *roughness, Systems *s) {
    const int N = steered(K);
    INDEPENDENT for (Size x = 0; x < count; x++) {
        const float mean = 1 / (slopes[N * plane + x] + TINY_TRUST);
        UNROLLED for (int k = 0; k < N; k++) s->pull[k][x] = 1 / (slopes[k * plane + x] * mean + fit.floor);
    }
    INDEPENDENT for (Size x = 0; x < count; x++) {
        float total = 0, rough = 0, bent = 0, trace = 0;
        UNROLLED for (int k = 0; k < N; k++) {
            const float ease = s->pull[k][x];
            total += ease * ease, rough += ease, bent += ease * ease * s->means[PAIR(k, k)][x];
        }
        UNROLLED for (int k = 0; k < K; k++) trace += s->means[PAIR(k, k)][x];
        total = 1 / total, roughness[x] = rough *= total;
        const float ridge = fit.ridge * (bent * total + fit.ridge_share * rough + fit.ridge_floor);
        total *= s->ridge[x] = MAX(ridge, 1e-4f * trace);
        UNROLLED for (int k = 0; k < K; k++) s->pull[k][x] = k < N ? total * (s->pull[k][x] * s->pull[k][x]) : 0;
    }
}

/* Row i of L D L' and of both right-hand sides. The diagonal of `factors` holds 1 / D. */
INLINE void eliminate(const int i, Size count, Systems *s) {
    INDEPENDENT for (Size x = 0; x < count; x++) {
        float row[MOST_DIRECTIONS], pivot = s->means[PAIR(i, i)][x] + s->ridge[x], ones = 1, pull = s->pull[i][x];
        UNROLLED for (int j = 0; j < i; j++) {
            row[j] = s->means[PAIR(i, j)][x];
            UNROLLED for (int l = 0; l < j; l++) row[j] -= row[l] * s->factors[PAIR(j, l)][x];
            const float factor = s->factors[PAIR(i, j)][x] = row[j] * s->factors[PAIR(j, j)][x];
            pivot -= factor * row[j], ones -= factor * s->ones[j][x], pull -= factor * s->pull[j][x];
        }
        s->factors[PAIR(i, i)][x] = 1 / pivot, s->ones[i][x] = ones, s->pull[i][x] = pull;
    }
}

/* The weights are pull + missing * ones, and must sum to one. `missing` is known before the back substitution. */
INLINE void substitute(const int K, Size count, Systems *s, float *weights, Size plane) {
    float missing[STEERED_CELLS];
    INDEPENDENT for (Size x = 0; x < count; x++) {
        float ones = 0, pull = 0;
        UNROLLED for (int i = 0; i < K; i++) {
            const float scaled = s->ones[i][x] * s->factors[PAIR(i, i)][x];
            ones += scaled * s->ones[i][x], pull += scaled * s->pull[i][x];
        }
        missing[x] = (1 - pull) / ones;
    }
    INDEPENDENT for (Size x = 0; x < count; x++) {
        float w[MOST_DIRECTIONS];
        UNROLLED for (int i = K - 1; i >= 0; i--) {
            w[i] = (s->pull[i][x] + missing[x] * s->ones[i][x]) * s->factors[PAIR(i, i)][x];
            UNROLLED for (int j = K - 1; j > i; j--) w[i] -= s->factors[PAIR(j, i)][x] * w[j];
            weights[i * plane + x] = w[i];
        }
    }
}

INLINE void steer_rows(const int K, Array slopes, Array bends, Fit fit, float *weights, float *roughness, Systems *s) {
    const Size rows = slopes.shape[1], W = slopes.shape[2], cells = rows * W;
    for (Size top = 0; top < rows; top += 2)
        for (Size left = 0; left < W; left += STEERED_CELLS) {
            const Size count = MIN(STEERED_CELLS, W - left);
            widen(K, (float *)bends.data + top / 2 * bends.shape[2] + left / 2, bends.shape[1] * bends.shape[2],
                  (count + 1) / 2, s);
            for (Size y = top; y < MIN(top + 2, rows); y++) {
                set_priors(K, (float *)slopes.data + y * W + left, cells, count, fit, roughness + y * W + left, s);
                UNROLLED for (int i = 0; i < K; i++) eliminate(i, (count + LANES - 1) / LANES * LANES, s);
                substitute(K, count, s, weights + y * W + left, cells);
            }
        }
}

SHARED void steer_any(Size K, Array slopes, Array bends, Fit fit, float *weights, float *roughness, Systems *work) {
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
    float *work = scratch(&call, sizeof(Systems) / sizeof(float) + LANES, sizeof(float));
    if (work) WITHOUT_GIL(steer_any(K, slopes, bends, fit, weights.data, roughness.data, (Systems *)aligned(work)));
    free(work);
    return return_none(&call);
}
