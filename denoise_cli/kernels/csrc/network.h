/* The layers of the learned detector, channels last. See twins/network.py.

   A 3x3 convolution runs as Winograd's F(4x4, 3x3) (Lavin and Gray 2016): 36 products for 16 outputs, not 144.
   Each output sums its inputs in the same order whatever the vector width. */

typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));
typedef float Register __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));

enum { ROWS = 6, PATCHES = 2 * ROWS, POINTS = 36, MOST_FEATURES = 256 };

static const float NOTHING[MOST_FEATURES];

/* out = x w + first, ROWS rows at a time. `w` is in panels of LANES columns, each depth x LANES. */
SHARED void multiply(const float *x, Size rows, Size depth, const float *panels, const float *first, Size columns,
                     float *out) {
    enum { PARTS = LANES * sizeof(float) / sizeof(Register) };
    for (; rows > 0; rows -= ROWS, x += ROWS * depth, out += ROWS * columns) {
        const float *w = panels;
        for (Size column = 0; column < columns; column += LANES) {
            Register sums[ROWS][PARTS];
            UNROLLED for (int r = 0; r < ROWS; r++)
                UNROLLED for (int p = 0; p < PARTS; p++) sums[r][p] = ((const Register *)(first + column))[p];
            for (Size k = 0; k < depth; k++, w += LANES)
                UNROLLED for (int r = 0; r < ROWS; r++)
                    UNROLLED for (int p = 0; p < PARTS; p++) sums[r][p] += x[r * depth + k] * ((const Register *)w)[p];
            UNROLLED for (int r = 0; r < ROWS; r++)
                UNROLLED for (int p = 0; p < PARTS; p++) ((Register *)(out + r * columns + column))[p] = sums[r][p];
        }
    }
}

INLINE Size in_panels(Size k, Size column, Size depth) { return (column / LANES * depth + k) * LANES + column % LANES; }

/* The three one-dimensional transforms. Each is applied down, then across. */
INLINE void spread_taps(const Eight g[3], Eight *out, Size step) {
    const Eight ends = g[0] + g[2], weighted = g[0] * (1.f / 24) + g[2] * (1.f / 6);
    out[0] = g[0] * 0.25f, out[5 * step] = g[2];
    out[step] = (ends + g[1]) * (-1.f / 6), out[2 * step] = (ends - g[1]) * (-1.f / 6);
    out[3 * step] = weighted + g[1] * (1.f / 12), out[4 * step] = weighted - g[1] * (1.f / 12);
}

INLINE void spread_samples(const Eight d[6], Eight *out, Size step) {
    const Eight a = d[4] - 4 * d[2], b = d[3] - 4 * d[1], c = d[4] - d[2], e = 2 * (d[3] - d[1]);
    out[0] = 4 * (d[0] - d[2]) + c, out[5 * step] = (d[5] - d[3]) - 2 * e;
    out[step] = a + b, out[2 * step] = a - b, out[3 * step] = c + e, out[4 * step] = c - e;
}

INLINE void collect(const Eight *m, Size step, Eight *out, Size out_step) {
    const Eight a = m[step] + m[2 * step], b = m[step] - m[2 * step];
    const Eight c = m[3 * step] + m[4 * step], d = m[3 * step] - m[4 * step];
    out[0] = m[0] + a + c, out[out_step] = b + 2 * d;
    out[2 * out_step] = a + 4 * c, out[3 * out_step] = b + 8 * d + m[5 * step];
}

/* The top left corner of a 4x4 patch of outputs. */
typedef struct {
    Size image, y, x;
} Place;

INLINE Place place_of(Size patch, Size down, Size across) {
    return (Place){patch / across / down, patch / across % down * 4, patch % across * 4};
}

INLINE void spread_patch(Array x, Place at, float *out) {
    const Size H = x.shape[1], W = x.shape[2], C = x.shape[3];
    const float *from[6][6];
    for (Size i = 0, y = at.y - 1; i < 6; i++, y++)
        for (Size j = 0, column = at.x - 1; j < 6; j++, column++)
            from[j][i] = y < 0 || y >= H || column < 0 || column >= W
                             ? NOTHING
                             : (float *)x.data + ((at.image * H + y) * W + column) * C;
    for (Size c = 0; c < C; c += 8) {
        Eight half[6][6], d[6];
        for (int j = 0; j < 6; j++) {
            UNROLLED for (int i = 0; i < 6; i++) d[i] = *(const Eight *)(from[j][i] + c);
            spread_samples(d, &half[0][j], 6);
        }
        const Size step = (PATCHES * C + LANES) / 8;
        for (int i = 0; i < 6; i++) spread_samples(half[i], (Eight *)(out + c) + 6 * i * step, step);
    }
}

INLINE void collect_patch(const float *products, const float *bias, int adding, Array out, Place at) {
    typedef int32_t Bits __attribute__((vector_size(32)));
    const Size H = out.shape[1], W = out.shape[2], C = out.shape[3], step = (PATCHES * C + LANES) / 8;
    for (Size c = 0; c < C; c += 8) {
        Eight half[4][6], row[4];
        for (int j = 0; j < 6; j++) collect((const Eight *)(products + c) + j * step, 6 * step, &half[0][j], 6);
        for (Size i = 0; i < MIN(4, H - at.y); i++) {
            collect(half[i], 1, row, 1);
            float *to = (float *)out.data + ((at.image * H + at.y + i) * W + at.x) * C + c;
            UNROLLED for (int j = 0; j < 4; j++) {
                if (at.x + j >= W) break;
                const Eight value = row[j] + *(const Eight *)(bias + c);
                if (adding) *(Eight *)(to + j * C) += value;
                else *(Eight *)(to + j * C) = (Eight)((Bits)value & (value > 0));
            }
        }
    }
}

/* Each point's block is LANES longer than it need be, so that the 36 do not share a cache set. */
SHARED void convolve_patches(Array x, const float *taps, const float *bias, int adding, Array out, float *work) {
    const Size C = x.shape[3], K = out.shape[3], down = (x.shape[1] + 3) / 4, across = (x.shape[2] + 3) / 4;
    const Size in_step = PATCHES * C + LANES, out_step = PATCHES * K + LANES, count = x.shape[0] * down * across;
    float *w = work, *spread = w + POINTS * C * K, *products = spread + POINTS * in_step;
    for (Size c = 0; c < C; c++)
        for (Size k = 0; k < K; k += 8) {
            Eight half[6][3], g[3];
            for (int j = 0; j < 3; j++) {
                for (int i = 0; i < 3; i++) g[i] = *(const Eight *)(taps + ((3 * i + j) * C + c) * K + k);
                spread_taps(g, &half[0][j], 3);
            }
            for (int i = 0; i < 6; i++) spread_taps(half[i], (Eight *)(w + 6 * i * C * K + in_panels(c, k, C)), C * K / 8);
        }
    for (Size first = 0; first < count; first += PATCHES) {
        const Size held = MIN(PATCHES, count - first);
        for (Size p = 0; p < held; p++) spread_patch(x, place_of(first + p, down, across), spread + p * C);
        for (int point = 0; point < POINTS; point++)
            multiply(spread + point * in_step, held, C, w + point * C * K, NOTHING, K, products + point * out_step);
        for (Size p = 0; p < held; p++) collect_patch(products + p * K, bias, adding, out, place_of(first + p, down, across));
    }
}

static int fits_the_lanes(Call *call, Size depth, Size columns) {
    return require(call, depth > 0 && depth <= MOST_FEATURES && depth % 8 == 0 && columns > 0 &&
                         columns <= MOST_FEATURES && columns % LANES == 0, "channels come in eights, outputs in sixteens");
}

static PyObject *convolve(PyObject *self, PyObject *args) {
    PyObject *o[4];
    int adding;
    if (!PyArg_ParseTuple(args, "OOOpO", o, o + 1, o + 2, &adding, o + 3)) return NULL;
    Call call = {0};
    Array x = INPUT(o[0], "f", 4), taps = INPUT(o[1], "f", 4), bias = INPUT(o[2], "f", 1), out = OUTPUT(o[3], "f", 4);
    const Size C = x.shape[3], K = bias.size;
    fits_the_lanes(&call, C, K);
    require(&call, has_shape(taps, 3, 3, C) && taps.shape[3] == K && out.shape[3] == K &&
                   has_shape(out, x.shape[0], x.shape[1], x.shape[2]), "sizes differ");
    float *work = scratch(&call, POINTS * (C * K + PATCHES * (C + K) + 2 * LANES) + LANES, sizeof(float));
    if (work) WITHOUT_GIL(convolve_patches(x, taps.data, bias.data, adding, out, aligned(work)));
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

SHARED void project_rows(Pixels x, Size lines, Size width, const float *weights, const float *bias, Pixels out,
                         float *work) {
    const Size depth = x.side * x.run, columns = out.side * out.run;
    float *w = work, *from = w + depth * columns, *to = from + PATCHES * depth;
    for (Size k = 0; k < depth; k++)
        for (Size column = 0; column < columns; column++) w[in_panels(k, column, depth)] = weights[k * columns + column];
    for (Size line = 0; line < lines; line++)
        for (Size first = 0; first < width; first += PATCHES) {
            const Size held = MIN(PATCHES, width - first);
            for (Size p = 0; p < held; p++)
                for (Size i = 0; i < x.side; i++)
                    memcpy(from + p * depth + i * x.run, x.data + (line * x.side + i) * x.stride + (first + p) * x.run,
                           x.run * sizeof(float));
            multiply(from, held, depth, w, bias, columns, to);
            for (Size p = 0; p < held; p++)
                for (Size i = 0; i < out.side; i++) {
                    float *target = out.data + (line * out.side + i) * out.stride + (first + p) * out.run;
                    INDEPENDENT for (Size c = 0; c < out.run; c++) target[c] += to[p * columns + i * out.run + c];
                }
        }
}

static PyObject *project(PyObject *self, PyObject *args) {
    PyObject *o[4];
    if (!PyArg_ParseTuple(args, "OOOO", o, o + 1, o + 2, o + 3)) return NULL;
    Call call = {0};
    Array x = INPUT(o[0], "f", 4), weights = INPUT(o[1], "f", 2), bias = INPUT(o[2], "f", 1), out = OUTPUT(o[3], "f", 4);
    const Size height = MIN(x.shape[1], out.shape[1]), width = MIN(x.shape[2], out.shape[2]);
    const Pixels from = pixels_of(x, 1 + (x.shape[1] > height)), to = pixels_of(out, 1 + (out.shape[1] > height));
    const Size depth = from.side * from.run, columns = to.side * to.run;
    require(&call, depth > 0 && columns > 0 && columns % LANES == 0, "outputs come in sixteens");
    require(&call, has_shape(x, out.shape[0], from.side * height, from.side * width) &&
                   has_shape(out, x.shape[0], to.side * height, to.side * width) &&
                   has_shape(weights, depth, columns, 0) && bias.size == columns, "sizes differ");
    float *work = scratch(&call, depth * columns + PATCHES * (depth + columns) + LANES, sizeof(float));
    if (work) WITHOUT_GIL(project_rows(from, x.shape[0] * height, width, weights.data, bias.data, to, aligned(work)));
    free(work);
    return return_none(&call);
}
