/* The layers of the networks, channels last. See twins/network.py.

   A 3x3 convolution runs as Winograd's F(4x4, 3x3) (Lavin and Gray 2016): 36 products for 16 outputs, not 144.
   Each patch is rounded on a scale of its own, so a far sample costs no precision elsewhere. */

enum { PATCHES = 2 * ROWS, POINTS = 36 };

/* The most by which each row of spread_samples multiplies the size of a sample. */
static const float GAINS[6] = {10, 10, 10, 6, 6, 10};

/* The three one-dimensional transforms. Each is applied down, then across. */
INLINE void spread_taps(const Register g[3], Register *out, Size step) {
    const Register ends = g[0] + g[2], weighted = g[0] * (1.f / 24) + g[2] * (1.f / 6);
    out[0] = g[0] * 0.25f, out[5 * step] = g[2];
    out[step] = (ends + g[1]) * (-1.f / 6), out[2 * step] = (ends - g[1]) * (-1.f / 6);
    out[3 * step] = weighted + g[1] * (1.f / 12), out[4 * step] = weighted - g[1] * (1.f / 12);
}

INLINE void spread_samples(const Register d[6], Register *out, Size step) {
    const Register a = d[4] - 4 * d[2], b = d[3] - 4 * d[1], c = d[4] - d[2], e = 2 * (d[3] - d[1]);
    out[0] = 4 * (d[0] - d[2]) + c, out[5 * step] = (d[5] - d[3]) - 2 * e;
    out[step] = a + b, out[2 * step] = a - b, out[3 * step] = c + e, out[4 * step] = c - e;
}

INLINE void collect(const Register *m, Size step, Register *out, Size out_step) {
    const Register a = m[step] + m[2 * step], b = m[step] - m[2 * step];
    const Register c = m[3 * step] + m[4 * step], d = m[3 * step] - m[4 * step];
    out[0] = m[0] + a + c, out[out_step] = b + 2 * d;
    out[2 * out_step] = a + 4 * c, out[3 * out_step] = b + 8 * d + m[5 * step];
}

/* The top left corner of a 4x4 patch of outputs. */
typedef struct {
    Size image, y, x;
} Place;

INLINE Place after(Place at, Array x) {
    if ((at.x += 4) >= x.shape[2] && (at.x = 0, at.y += 4) >= x.shape[1]) at.y = 0, at.image++;
    return at;
}

INLINE float *pixel_at(Array x, Size image, Size y, Size column) {
    return (float *)x.data + ((image * x.shape[1] + y) * x.shape[2] + column) * x.shape[3];
}

/* The 6x6 samples that a patch reads. At the border they are copied into `padded`, with zeros outside. */
INLINE const float *samples_around(Array x, Place at, float *padded, Size *stride) {
    const Size H = x.shape[1], W = x.shape[2], C = x.shape[3], left = MAX(at.x - 1, 0);
    const int is_inside = at.y && at.x && at.y + 5 <= H && at.x + 5 < W;
    *stride = is_inside ? W * C : 6 * C;
    if (is_inside) return pixel_at(x, at.image, at.y - 1, left);
    memset(padded, 0, POINTS * C * sizeof(float));
    for (Size y = MAX(at.y - 1, 0); y < MIN(at.y + 5, H); y++)
        memcpy(padded + (6 * (y + 1 - at.y) + left + 1 - at.x) * C, pixel_at(x, at.image, y, left),
               (MIN(at.x + 5, W) - left) * C * sizeof(float));
    return padded;
}

/* Returns what a unit of `out` is worth. A register may run into the next pixel; those lanes are never used. */
INLINE float spread_patch(Array x, Place at, float *padded, int16_t *out, Size step) {
    const Size C = x.shape[3];
    Size stride;
    const float *from = samples_around(x, at, padded, &stride);
    const float unit = largest_size(from, 6, stride, 6 * C) / LARGEST_INPUT, scale = 1 / unit;
    for (Size c = 0; c < C; c += WIDTH) {
        Register half[6][6], d[6];
        UNROLLED for (int j = 0; j < 6; j++) {
            UNROLLED for (int i = 0; i < 6; i++) d[i] = *(const Register *)(from + i * stride + j * C + c);
            spread_samples(d, &half[0][j], 6);
        }
        UNROLLED for (int i = 0; i < 6; i++) {
            spread_samples(half[i], d, 1);
            UNROLLED for (int j = 0; j < 6; j++)
                *(Rounded *)(out + (6 * i + j) * step + c) = rounded(d[j] * (scale * (1 / (GAINS[i] * GAINS[j]))));
        }
    }
    return unit;
}

INLINE void store(Register value, int adding, float *to) {
    if (adding) *(Register *)to += value;
    else *(Register *)to = (Register)((Sums)value & (value > 0));
}

INLINE void collect_patch(const float *products, float unit, const float *bias, int adding, Array out, Place at) {
    const Size H = out.shape[1], W = out.shape[2], C = out.shape[3], step = (PATCHES * C + LANES) / WIDTH;
    for (Size c = 0; c < C; c += WIDTH) {
        Register half[4][6], row[4];
        UNROLLED for (int j = 0; j < 6; j++) collect((const Register *)(products + c) + j * step, 6 * step, &half[0][j], 6);
        UNROLLED for (int i = 0; i < 4; i++) {
            if (at.y + i >= H) break;
            collect(half[i], 1, row, 1);
            float *to = pixel_at(out, at.image, at.y + i, at.x) + c;
            UNROLLED for (int j = 0; j < 4; j++)
                if (at.x + j < W) store(unit * row[j] + *(const Register *)(bias + c), adding, to + j * C);
        }
    }
}

/* One part in POINTS of the four rows under a run of patches. Memory is slow, so it is read while sums are made. */
INLINE void fetch_part(Array x, Place at, int part) {
    const Size length = (4 * PATCHES * x.shape[3] / LANES + POINTS - 1) / POINTS * LANES, row = x.shape[2] * x.shape[3];
    for (Size i = 0; i < 4; i++)
        fetch(x.data, (at.image * x.shape[1] + at.y + i) * row + at.x * x.shape[3] + part * length, length);
}

/* `spread` has room for the weights of every point as floats. */
SHARED void spread_weights(const float *taps, Size C, Size K, float *spread, float *matrices) {
    for (Size at = 0; at < C * K; at += WIDTH) {
        Register half[6][3], g[3];
        for (int j = 0; j < 3; j++) {
            for (int i = 0; i < 3; i++) g[i] = *(const Register *)(taps + (3 * i + j) * C * K + at);
            spread_taps(g, &half[0][j], 3);
        }
        for (int i = 0; i < 6; i++) spread_taps(half[i], (Register *)(spread + 6 * i * C * K + at), C * K / WIDTH);
    }
    for (int point = 0; point < POINTS; point++) {
        const Matrix w = matrix_at(matrices + point * matrix_size(C, K), C, K);
        round_weights(spread + point * C * K, w);
        for (Size k = 0; k < K; k++) w.units[k] *= GAINS[point / 6] * GAINS[point % 6];
    }
}

/* Each point's block is LANES longer than it need be, so that the 36 do not share a cache set. */
static Size convolution_size(Size C, Size K) {
    return POINTS * (matrix_size(C, K) + C * K + (PATCHES + 1) * (C + LANES) + PATCHES * K + LANES) + LANES;
}

SHARED void convolve_patches(Array x, const float *taps, const float *bias, int adding, Array out, float *work) {
    const Size C = x.shape[3], K = out.shape[3], stride = (C + LANES - 1) / LANES * LANES;
    const Size in_step = PATCHES * stride + 2 * LANES, out_step = PATCHES * K + LANES;
    float *unrounded = work + POINTS * matrix_size(C, K), *products = unrounded + POINTS * C * K;
    float *padded = products + POINTS * out_step, units[PATCHES];
    int16_t *spread = (int16_t *)(padded + POINTS * (C + LANES));
    spread_weights(taps, C, K, unrounded, work);
    for (Place next = {0}; next.image < x.shape[0];) {
        Place places[PATCHES];
        int held = 0;
        for (; held < PATCHES && next.image < x.shape[0]; held++, next = after(next, x))
            units[held] = spread_patch(x, places[held] = next, padded, spread + held * stride, in_step);
        for (int point = 0; point < POINTS; point++) {
            fetch_part(x, (Place){next.image, next.y + 1, next.x}, point);
            fetch_part(out, places[0], point);
            multiply(spread + point * in_step, held, stride, matrix_at(work + point * matrix_size(C, K), C, K),
                     products + point * out_step);
        }
        for (int p = 0; p < held; p++) collect_patch(products + p * K, units[p], bias, adding, out, places[p]);
    }
}

static void require_convolution(Call *call, Array x, Array taps, Array out) {
    const Size C = x.shape[3], K = out.shape[3];
    require(call, C > 0 && C <= MOST_DEPTH && C % 8 == 0 && K > 0 && K <= MOST_DEPTH && K % LANES == 0,
            "channels come in eights, outputs in sixteens");
    require(call, has_shape(taps, 3, 3, C) && taps.shape[3] == K && has_shape(out, x.shape[0], x.shape[1], x.shape[2]),
            "sizes differ");
}

static PyObject *convolve(PyObject *self, PyObject *args) {
    PyObject *o[4];
    int adding;
    if (!PyArg_ParseTuple(args, "OOOpO", o, o + 1, o + 2, &adding, o + 3)) return NULL;
    Call call = {0};
    Array x = INPUT(o[0], "f", 4), taps = INPUT(o[1], "f", 4), bias = INPUT(o[2], "f", 1), out = OUTPUT(o[3], "f", 4);
    require_convolution(&call, x, taps, out);
    require(&call, bias.size == out.shape[3], "sizes differ");
    float *work = scratch(&call, convolution_size(x.shape[3], bias.size), sizeof(float));
    if (work && x.size) WITHOUT_GIL(convolve_patches(x, taps.data, bias.data, adding, out, aligned(work)));
    free(work);
    return return_none(&call);
}

/* Rows of a matrix are pixels, or blocks of 2x2 pixels if that side is twice as large as the other. */
typedef struct {
    float *data;
    Size side, run, stride;
} Pixels;

static Pixels pixels_of(Array array, Size side) {
    return (Pixels){array.data, side, side * array.shape[3], array.shape[2] * array.shape[3]};
}

INLINE void fetch_pixels(Pixels x, Size line, Size first) {
    for (Size i = 0; i < x.side; i++) fetch(x.data, (line * x.side + i) * x.stride + first * x.run, PATCHES * x.run);
}

/* Returns what a unit of `out` is worth. */
INLINE float round_pixel(const int side, const float *from, Pixels x, int16_t *out) {
    const float unit = largest_size(from, side, x.stride, x.run) / LARGEST_INPUT, scale = 1 / unit;
    for (int i = 0; i < side; i++, from += x.stride, out += x.run) {
        Size c = 0;
        for (; c + WIDTH <= x.run; c += WIDTH) *(Rounded *)(out + c) = rounded(*(const Register *)(from + c) * scale);
        for (; c < x.run; c++) out[c] = rounded((Register){from[c] * scale})[0];
    }
    return unit;
}

SHARED void project_rows(Pixels x, Size lines, Size width, const float *weights, const float *bias, int adding,
                         Pixels out, float *work) {
    const Size depth = x.side * x.run, columns = out.side * out.run;
    const Matrix w = matrix_at(work, depth, columns);
    float *products = work + matrix_size(depth, columns), units[PATCHES];
    int16_t *rows = (int16_t *)(products + PATCHES * columns);
    round_weights(weights, w);
    for (Size line = 0; line < lines; line++)
        for (Size first = 0; first < width; first += PATCHES) {
            const Size held = MIN(PATCHES, width - first);
            fetch_pixels(x, line, first + 2 * PATCHES), fetch_pixels(out, line, first + 2 * PATCHES);
            for (Size p = 0; p < held; p++) {
                const float *from = x.data + line * x.side * x.stride + (first + p) * x.run;
                units[p] = x.side == 1 ? round_pixel(1, from, x, rows + p * depth) : round_pixel(2, from, x, rows + p * depth);
            }
            multiply(rows, held, depth, w, products);
            for (Size i = 0; i < out.side; i++)
                for (Size p = 0; p < held; p++) {
                    float *to = out.data + (line * out.side + i) * out.stride + (first + p) * out.run;
                    const float *sums = products + p * columns + i * out.run, *own = bias + i * out.run;
                    for (Size c = 0; c < out.run; c += WIDTH) {
                        Register value = units[p] * *(const Register *)(sums + c) + *(const Register *)(own + c);
                        if (adding) value += *(Register *)(to + c);
                        *(Register *)(to + c) = value;
                    }
                }
        }
}

static PyObject *project(PyObject *self, PyObject *args) {
    PyObject *o[4];
    int adding;
    if (!PyArg_ParseTuple(args, "OOOpO", o, o + 1, o + 2, &adding, o + 3)) return NULL;
    Call call = {0};
    Array x = INPUT(o[0], "f", 4), weights = INPUT(o[1], "f", 2), bias = INPUT(o[2], "f", 1), out = OUTPUT(o[3], "f", 4);
    const Size height = MIN(x.shape[1], out.shape[1]), width = MIN(x.shape[2], out.shape[2]);
    const Pixels from = pixels_of(x, 1 + (x.shape[1] > height)), to = pixels_of(out, 1 + (out.shape[1] > height));
    const Size depth = from.side * from.run, columns = to.side * to.run;
    require(&call, depth > 0 && depth <= MOST_DEPTH && to.run > 0 && to.run % LANES == 0, "outputs come in sixteens");
    require(&call, has_shape(x, out.shape[0], from.side * height, from.side * width) &&
                   has_shape(out, x.shape[0], to.side * height, to.side * width) &&
                   has_shape(weights, depth, columns, 0) && bias.size == columns, "sizes differ");
    float *work = scratch(&call, matrix_size(depth, columns) + PATCHES * (depth + columns) + LANES, sizeof(float));
    if (work)
        WITHOUT_GIL(project_rows(from, x.shape[0] * height, width, weights.data, bias.data, adding, to, aligned(work)));
    free(work);
    return return_none(&call);
}
