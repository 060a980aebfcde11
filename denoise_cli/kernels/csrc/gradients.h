/* The gradient of `convolve` by its taps, for training. It runs Winograd's transforms backwards. */

enum { SUMMED_PATCHES = 32, SUMMED_ROWS = 4 };

/* The transposes of `collect` and `spread_taps`. */
INLINE void spread_errors(const Register e[4], Register *out, Size step) {
    const Register a = e[0] + e[2], b = e[1] + e[3], c = e[0] + 4 * e[2], d = 2 * e[1] + 8 * e[3];
    out[0] = e[0], out[5 * step] = e[3];
    out[step] = a + b, out[2 * step] = a - b, out[3 * step] = c + d, out[4 * step] = c - d;
}

INLINE void collect_taps(const Register *m, Size step, Register *out, Size out_step) {
    const Register a = (m[step] + m[2 * step]) * (-1.f / 6), b = (m[3 * step] + m[4 * step]) * (1.f / 6);
    out[0] = (m[0] + b) * 0.25f + a, out[2 * out_step] = a + b + m[5 * step];
    out[out_step] = (m[2 * step] - m[step]) * (1.f / 6) + (m[3 * step] - m[4 * step]) * (1.f / 12);
}

/* A patch of 4x4 errors, or the 6x6 samples around it. A register may run into the next pixel. */
INLINE void spread_exactly(const int side, Array x, Place at, float *padded, float *out, Size step) {
    const Size C = x.shape[3];
    Size stride;
    const float *from = samples_around(x, at, padded, &stride) + (side == 4) * (stride + C);
    for (Size c = 0; c < C; c += WIDTH) {
        Register half[6][6], d[6];
        UNROLLED for (int j = 0; j < side; j++) {
            UNROLLED for (int i = 0; i < side; i++) d[i] = *(const Register *)(from + i * stride + j * C + c);
            if (side == 4) spread_errors(d, &half[0][j], 6);
            else spread_samples(d, &half[0][j], 6);
        }
        UNROLLED for (int i = 0; i < 6; i++) {
            if (side == 4) spread_errors(half[i], (Register *)(out + 6 * i * step + c), step / WIDTH);
            else spread_samples(half[i], (Register *)(out + 6 * i * step + c), step / WIDTH);
        }
    }
}

/* total += the sum over the patches of each one's samples times its errors. */
SHARED void add_outer_products(const float *samples, Size stride, const float *errors, int count, Size C, Size K,
                               float *total) {
    for (Size c = 0; c < C; c += SUMMED_ROWS)
        for (Size k = 0; k < K; k += LANES) {
            Register sums[SUMMED_ROWS][LANES / WIDTH] = {{{0}}};
            for (int p = 0; p < count; p++)
                UNROLLED for (int r = 0; r < SUMMED_ROWS; r++)
                    UNROLLED for (int l = 0; l < LANES / WIDTH; l++)
                        sums[r][l] += samples[p * stride + c + r] * ((const Register *)(errors + p * K + k))[l];
            UNROLLED for (int r = 0; r < SUMMED_ROWS; r++)
                UNROLLED for (int l = 0; l < LANES / WIDTH; l++) ((Register *)(total + (c + r) * K + k))[l] += sums[r][l];
        }
}

SHARED void correlate_patches(Array x, Array error, float *out, float *totals) {
    const Size C = x.shape[3], K = error.shape[3], stride = (C + LANES - 1) / LANES * LANES;
    const Size in_step = SUMMED_PATCHES * stride + LANES, out_step = SUMMED_PATCHES * K + LANES;
    float *samples = totals + POINTS * C * K, *errors = samples + POINTS * in_step, *padded = errors + POINTS * out_step;
    for (Place at = {0}; x.size && at.image < x.shape[0];) {
        int held = 0;
        for (; held < SUMMED_PATCHES && at.image < x.shape[0]; held++, at = after(at, x)) {
            spread_exactly(6, x, at, padded, samples + held * stride, in_step);
            spread_exactly(4, error, at, padded, errors + held * K, out_step);
        }
        for (int point = 0; point < POINTS; point++)
            add_outer_products(samples + point * in_step, stride, errors + point * out_step, held, C, K,
                               totals + point * C * K);
    }
    for (Size at = 0, step = C * K / WIDTH; at < step; at++) {
        Register half[3][6];
        for (int j = 0; j < 6; j++) collect_taps((Register *)totals + j * step + at, 6 * step, &half[0][j], 6);
        for (int i = 0; i < 3; i++) collect_taps(half[i], 1, (Register *)out + 3 * i * step + at, step);
    }
}

static PyObject *correlate(PyObject *self, PyObject *args) {
    PyObject *o[3];
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Call call = {0};
    Array x = INPUT(o[0], "f", 4), error = INPUT(o[1], "f", 4), out = OUTPUT(o[2], "f", 4);
    const Size C = x.shape[3], K = error.shape[3];
    require_convolution(&call, x, out, error);
    float *work = scratch(&call, POINTS * (C * K + (SUMMED_PATCHES + 2) * (C + K + LANES)), sizeof(float));
    if (work) WITHOUT_GIL(correlate_patches(x, error, out.data, aligned(work)));
    free(work);
    return return_none(&call);
}
