/* What goes into the impulse networks, and what comes out. See twins/impulses.py. */

enum { IMPULSE_FEATURES = 8, GUESS_SCALE = 16, END_WIDTH = 12 };

INLINE float from_an_end(float sample) { return 127.5f - fabs(sample - 127.5f); }

INLINE float near_an_end(float sample) {
    const float distance = from_an_end(sample) * (1.f / END_WIDTH);
    return 1 / (1 + distance * distance);
}

/* `rows` are the three around the samples, with a margin. `first` and `second` come in as the blurred sums. */
INLINE void feature_row(const float *rows, Size pitch, Size width, float *first, float *second, float *out) {
    INDEPENDENT for (Size x = 0; x < width; x++) {
        const float *p = rows + pitch + 1 + x, sample = *p;
        float near[8] = {p[-pitch - 1], p[-pitch], p[-pitch + 1], p[-1], p[1], p[pitch - 1], p[pitch], p[pitch + 1]};
        sort_eight(near);
        const float low = MAX(sample, near[3]), median = MIN(low, near[4]), mid_tones = first[x] / second[x];
        const float residual = sample - median, size = fabs(residual);
        float *to = out + x * IMPULSE_FEATURES;
        first[x] = median, second[x] = mid_tones;
        to[0] = (sample - 127.5f) / 64, to[1] = residual / 32, to[2] = size / 32, to[3] = 2 * residual / (size + 8);
        to[4] = (mid_tones - median) / 16, to[5] = 2 * near_an_end(sample);
        to[6] = from_an_end(sample) < 0.5f ? 1.f : 0.f, to[7] = 2 * size / (size + 3) - 1;
    }
}

SHARED void feature_rows(Array guesses, Array taps, float *out, float *work, const float **pointers) {
    const Size sources = guesses.shape[1], H = guesses.shape[2], W = guesses.shape[3], pitch = row_pitch(W);
    float *planes = guesses.data, *first = planes + sources * H * W, *second = first + sources * H * W;
    INDEPENDENT for (Size i = 0; i < sources * H * W; i++) {
        const float root = 1.02f - near_an_end(planes[i]);
        first[i] = planes[i] * (second[i] = root * root);
    }
    blur_planes(first, 2 * sources, H, W, taps.data, taps.size - 1, work, pointers);
    float *features = work + 3 * pitch;
    for (Size y = 0; y < H; y++)
        for (Size source = 0; source < sources; source++) {
            const Size around[3] = {y ? y - 1 : 1, y, y + 1 < H ? y + 1 : H - 2}, at = (source * H + y) * W;
            for (int i = 0; i < 3; i++) {
                float *row = memcpy(work + i * pitch + 1, planes + (source * H + around[i]) * W, W * sizeof(float));
                row[-1] = row[1], row[W] = row[W - 2];
            }
            feature_row(work, pitch, W, first + at, second + at, features);
            for (Size x = 0; x < W; x++)
                memcpy(out + ((y * W + x) * sources + source) * IMPULSE_FEATURES, features + x * IMPULSE_FEATURES,
                       IMPULSE_FEATURES * sizeof(float));
        }
}

static PyObject *impulse_features(PyObject *self, PyObject *args) {
    PyObject *o[3];
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Call call = {0};
    Array guesses = OUTPUT(o[0], "f", 4), taps = INPUT(o[1], "f", 1), out = OUTPUT(o[2], "f", 3);
    const Size H = guesses.shape[2], W = guesses.shape[3], reach = taps.size - 1;
    require(&call, guesses.size && guesses.shape[0] == 3 && H > 1 && W > 1 && reach >= 0 && reach <= 1024 &&
                   has_shape(out, H, W, IMPULSE_FEATURES * guesses.shape[1]), "sizes differ");
    float *work = scratch(&call, blur_size(reach, W) + IMPULSE_FEATURES * W, sizeof(float));
    const float **pointers = scratch(&call, 4 * reach + 2, sizeof *pointers);
    if (pointers) WITHOUT_GIL(feature_rows(guesses, taps, out.data, aligned(work), pointers));
    free(work), free(pointers);
    return return_none(&call);
}

/* To a few millionths. The exponential is a short series, squared six times: libraries differ in their last bits. */
INLINE float sigmoid(float logit) {
    const float bounded = MAX(logit, -20.f), t = MIN(bounded, 20.f) * (-1.f / 64);
    float power = 1 + t * (1 + t * (0.5f + t * (1.f / 6 + t * (1.f / 24))));
    UNROLLED for (int i = 0; i < 6; i++) power *= power;
    return 1 / (1 + power);
}

SHARED void estimate_rows(Array head, Array guesses, Size top, Size left, Array out) {
    const Size C = out.shape[0] / 2, H = out.shape[1], W = out.shape[2], plane = head.shape[0] * head.shape[1];
    const Size kind = guesses.shape[1] * plane;
    _Alignas(64) float read[LANES][STRIP];
    for (Size y = 0; y < H; y++)
        for (Size first = 0; first < W; first += STRIP) {
            const Size count = MIN(STRIP, W - first), at = (top + y) * head.shape[1] + left + first;
            INDEPENDENT for (Size x = 0; x < count; x++)
                UNROLLED for (int k = 0; k < LANES; k++) read[k][x] = ((float *)head.data)[(at + x) * LANES + k];
            float *to = (float *)out.data + y * W + first;
            for (Size c = 0; c < C; c++) {
                const float *sample = (float *)guesses.data + c * plane + at, *median = sample + kind;
                INDEPENDENT for (Size x = 0; x < count; x++) {
                    const float damage = read[c][x], blended = sigmoid(read[2 * C + c][x]) * (median[kind + x] - median[x]);
                    const float guess = median[x] + blended + GUESS_SCALE * read[3 * C + c][x];
                    const float estimate = sample[x] + sigmoid(read[C + c][x] + damage) * (guess - sample[x]);
                    const float low = MAX(estimate, 0.f);
                    to[c * H * W + x] = damage, to[(C + c) * H * W + x] = MIN(low, 255.f);
                }
            }
            INDEPENDENT for (Size x = 0; x < count; x++) to[2 * C * H * W + x] = sigmoid(read[4 * C][x]);
        }
}

static PyObject *impulse_estimates(PyObject *self, PyObject *args) {
    PyObject *o[3];
    Size top, left;
    if (!PyArg_ParseTuple(args, "OOnnO", o, o + 1, &top, &left, o + 2)) return NULL;
    Call call = {0};
    Array head = INPUT(o[0], "f", 3), guesses = INPUT(o[1], "f", 4), out = OUTPUT(o[2], "f", 3);
    const Size H = guesses.shape[2], W = guesses.shape[3];
    if (require(&call, has_shape(head, H, W, LANES) && guesses.shape[0] == 3 && out.shape[0] % 2 &&
                       out.shape[0] / 2 <= MIN(guesses.shape[1], MOST_CHANNELS) && top >= 0 && left >= 0 &&
                       top <= H - out.shape[1] && left <= W - out.shape[2], "sizes differ"))
        WITHOUT_GIL(estimate_rows(head, guesses, top, left, out));
    return return_none(&call);
}
