/* Windowed Fourier transforms of overlapping blocks, ABREAST blocks at a time. See twins/texture.py. */

enum { BLOCK = 16, HOP = 4, HALF = BLOCK / 2, BINS = (HALF + 1) * BLOCK, ABREAST = 8 };

typedef float Blocks __attribute__((vector_size(ABREAST * sizeof(float)), aligned(sizeof(float)), may_alias));

/* An unnormalised transform of length 16, in place. Swapping re and im inverts it. */
INLINE void fft(Blocks *re, Blocks *im) {
    static const float cosine[] = {1, 0.92387953f, 0.70710678f, 0.38268343f, 0, -0.38268343f, -0.70710678f, -0.92387953f};
    static const float sine[] = {0, 0.38268343f, 0.70710678f, 0.92387953f, 1, 0.92387953f, 0.70710678f, 0.38268343f};
    static const int reversed[] = {0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15};
    Blocks a[BLOCK], b[BLOCK];
    UNROLLED for (int i = 0; i < BLOCK; i++) a[i] = re[reversed[i]], b[i] = im[reversed[i]];
    UNROLLED for (int stage = 0; stage < 4; stage++) {
        UNROLLED for (int n = 0; n < HALF; n++) {
            int span = 1 << stage, i = n / span * 2 * span + n % span, j = i + span, turn = n % span * (HALF / span);
            Blocks x = a[j], y = b[j];
            if (turn == 4) x = b[j], y = -a[j];
            else if (turn) x = a[j] * cosine[turn] + b[j] * sine[turn], y = b[j] * cosine[turn] - a[j] * sine[turn];
            a[j] = a[i] - x, b[j] = b[i] - y, a[i] += x, b[i] += y;
        }
    }
    UNROLLED for (int i = 0; i < BLOCK; i++) re[i] = a[i], im[i] = b[i];
}

/* A plane is held with its columns dealt into HOP phases, so that blocks side by side are adjacent. */
#define PHASED(plane, y, x) (*(Blocks *)((plane) + ((y) * HOP + (x) % HOP) * pitch + (x) / HOP))

INLINE void analyse(const float *plane, Size pitch, const float *window, const float *mean_weight,
                    Blocks re[][BLOCK], Blocks im[][BLOCK]) {
    Blocks mean = {0};
    for (int y = 0; y < BLOCK; y++) {
        Blocks row = {0};
        UNROLLED for (int x = 0; x < BLOCK; x++) row += PHASED(plane, y, x) * mean_weight[y * BLOCK + x];
        mean += row;
    }
    /* Two real columns share one complex transform. */
    for (int x = 0; x < HALF; x++) {
        Blocks a[BLOCK], b[BLOCK];
        UNROLLED for (int y = 0; y < BLOCK; y++) {
            a[y] = (PHASED(plane, y, x) - mean) * (0.5f * window[y * BLOCK + x]);
            b[y] = (PHASED(plane, y, x + HALF) - mean) * (0.5f * window[y * BLOCK + x + HALF]);
        }
        fft(a, b);
        UNROLLED for (int k = 0; k <= HALF; k++) {
            int mirror = (BLOCK - k) % BLOCK;
            re[k][x] = a[k] + a[mirror], im[k][x] = b[k] - b[mirror];
            re[k][x + HALF] = b[k] + b[mirror], im[k][x + HALF] = a[mirror] - a[k];
        }
    }
    for (int k = 0; k <= HALF; k++) fft(re[k], im[k]);
}

/* The adjoint of analyse, added into the plane. */
INLINE void synthesise(float *plane, Size pitch, const float *window, const float *mean_weight,
                       Blocks re[][BLOCK], Blocks im[][BLOCK]) {
    Blocks block[BLOCK][BLOCK], total = {0}, zero = {0};
    for (int k = 0; k <= HALF; k++) fft(im[k], re[k]);
    for (int x = 0; x < HALF; x++) {
        Blocks a[BLOCK], b[BLOCK], column = {0};
        UNROLLED for (int k = 0; k <= HALF; k++) {
            Blocks left = k % HALF ? im[k][x] : zero, right = k % HALF ? im[k][x + HALF] : zero;
            a[k] = re[k][x] - right, b[k] = re[k][x + HALF] + left;
            if (k % HALF) a[BLOCK - k] = re[k][x] + right, b[BLOCK - k] = re[k][x + HALF] - left;
        }
        fft(b, a);
        UNROLLED for (int y = 0; y < BLOCK; y++) {
            block[y][x] = a[y] * window[y * BLOCK + x], block[y][x + HALF] = b[y] * window[y * BLOCK + x + HALF];
            column += block[y][x] + block[y][x + HALF];
        }
        total += column;
    }
    for (int x = 0; x < BLOCK; x++) {
        UNROLLED for (int y = 0; y < BLOCK; y++) PHASED(plane, y, x) += block[y][x] - total * mean_weight[y * BLOCK + x];
    }
}

/* With `sums`, the energy under the weights in `bins`, and its gradient. Without, the power into `bins`. */
SHARED double sweep_blocks(const float *plane, Size pitch, const float *window, Array bins, float *sums) {
    const Size across = bins.shape[2];
    float mean_weight[BLOCK * BLOCK], window_sum = 0;
    double energy = 0;
    for (int i = 0; i < BLOCK * BLOCK; i++) window_sum += window[i];
    for (int i = 0; i < BLOCK * BLOCK; i++) mean_weight[i] = window[i] / window_sum;
    for (Size by = 0; by < bins.shape[0]; by++)
        for (Size bx = 0; bx < across; bx += ABREAST) {
            _Alignas(64) Blocks re[HALF + 1][BLOCK], im[HALF + 1][BLOCK], total = {0};
            Size corner = by * HOP * HOP * pitch + bx;
            analyse(plane + corner, pitch, window, mean_weight, re, im);
            for (int k = 0; k <= HALF; k++) {
                Blocks row = {0};
                for (int x = 0; x < BLOCK; x++) {
                    Blocks *bin = (Blocks *)((float *)bins.data + (by * BINS + k * BLOCK + x) * across + bx);
                    Blocks power = re[k][x] * re[k][x] + im[k][x] * im[k][x];
                    if (sums) row += power * *bin, re[k][x] *= *bin, im[k][x] *= *bin;
                    else *bin = power;
                }
                total += row * (k % HALF ? 2.0f : 1.0f);
            }
            if (!sums) continue;
            synthesise(sums + corner, pitch, window, mean_weight, re, im);
            for (int l = 0; l < ABREAST; l++) energy += total[l];
        }
    return energy / 2;
}

static double block_transform(Array image, const uint32_t *rows, const uint32_t *columns, const float *window,
                              Array bins, float *plane, float *out) {
    const Size height = HOP * bins.shape[0] + BLOCK - HOP, pitch = bins.shape[2] + BLOCK / HOP - 1;
    float *sums = out ? plane + height * HOP * pitch : NULL;
    for (Size y = 0; y < height; y++) {
        const float *row = (float *)image.data + rows[y] * image.shape[1];
        for (Size phase = 0; phase < HOP; phase++)
            for (Size i = 0; i < pitch; i++) plane[(y * HOP + phase) * pitch + i] = row[columns[i * HOP + phase]];
    }
    double energy = sweep_blocks(plane, pitch, window, bins, sums);
    for (Size y = 0; out && y < height; y++) {
        float *row = out + rows[y] * image.shape[1];
        for (Size phase = 0; phase < HOP; phase++)
            for (Size i = 0; i < pitch; i++) row[columns[i * HOP + phase]] += sums[(y * HOP + phase) * pitch + i];
    }
    return energy;
}

/* A private copy of the indices, so that they cannot change after the check. */
static uint32_t *checked_indices(Call *call, Array indices, Size blocks, Size limit) {
    require(call, indices.size == HOP * blocks + BLOCK - HOP, "sizes differ");
    uint32_t *copy = scratch(call, indices.size, sizeof(uint32_t));
    for (Size i = 0; copy && i < indices.size; i++) {
        copy[i] = ((uint32_t *)indices.data)[i];
        require(call, (Size)copy[i] < limit, "an index is outside the image");
    }
    return copy;
}

static PyObject *blocks(PyObject **o, int with_gradient) {
    Call call = {0};
    Array image = INPUT(o[0], "f", 2), window = INPUT(o[3], "f", 2), bins = borrow(&call, o[4], "f", 3, !with_gradient);
    Array out = with_gradient ? OUTPUT(o[5], "f", 2) : image;
    require(&call, image.size && has_shape(window, BLOCK, BLOCK, 0) && bins.size && bins.shape[1] == BINS &&
                   bins.shape[2] % ABREAST == 0 && has_shape(out, image.shape[0], image.shape[1], 0), "sizes differ");
    Array down = INPUT(o[1], "i", 1), along = INPUT(o[2], "i", 1);
    uint32_t *rows = checked_indices(&call, down, bins.shape[0], image.shape[0]);
    uint32_t *columns = checked_indices(&call, along, bins.shape[2], image.shape[1]);
    float *plane = scratch(&call, 2 * down.size * along.size, sizeof(float));
    double energy = 0;
    if (plane)
        WITHOUT_GIL(energy = block_transform(image, rows, columns, window.data, bins, plane,
                                             with_gradient ? out.data : NULL));
    free(rows), free(columns), free(plane);
    return with_gradient ? return_float(&call, energy) : return_none(&call);
}

static PyObject *block_power(PyObject *self, PyObject *args) {
    PyObject *o[6] = {0};
    return PyArg_ParseTuple(args, "OOOOO", o, o + 1, o + 2, o + 3, o + 4) ? blocks(o, 0) : NULL;
}

static PyObject *texture(PyObject *self, PyObject *args) {
    PyObject *o[6];
    return PyArg_ParseTuple(args, "OOOOOO", o, o + 1, o + 2, o + 3, o + 4, o + 5) ? blocks(o, 1) : NULL;
}
