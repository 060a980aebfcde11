/* General window filters. See twins/filters.py. */

enum { TAPS_AT_ONCE = 4 };

/* sum = share * from + the next `count` taps, each times the samples that far before and after. */
INLINE void add_taps(const int count, float share, const float *from, const float *taps, const float *before[],
                     const float *after[], Size width, float *sum) {
    INDEPENDENT for (Size x = 0; x < width; x++) {
        float total = share * from[x];
        UNROLLED for (int k = 0; k < count; k++) total += taps[k] * (before[k][x] + after[k][x]);
        sum[x] = total;
    }
}

/* `rows` points at the middle one of 2 * reach + 1. */
SHARED void weigh_rows(const float **rows, const float *taps, Size reach, Size width, float *sum) {
    for (Size done = 0; !done || done < reach; done += TAPS_AT_ONCE) {
        const int count = MIN(TAPS_AT_ONCE, reach - done);
        const float *before[TAPS_AT_ONCE] = {0}, *after[TAPS_AT_ONCE] = {0};
        for (int k = 0; k < count; k++) before[k] = rows[-done - k - 1], after[k] = rows[done + k + 1];
        UNROLLED for (int n = 0; n <= TAPS_AT_ONCE; n++)
            if (n == count) add_taps(n, done ? 1 : taps[0], done ? sum : rows[0], taps + done + 1, before, after, width, sum);
    }
}

static Size blur_size(Size reach, Size width) { return (2 * reach + 4) * row_pitch(width) + 2 * reach; }

/* Rows are blurred across into a ring of 2 * reach + 1, then down into place. */
SHARED void blur_planes(float *data, Size planes, Size height, Size width, const float *taps, Size reach,
                        float *work, const float **pointers) {
    const Size pitch = row_pitch(width), held = 2 * reach + 1, whole = (width + LANES - 1) / LANES * LANES;
    float *ring = work, *zeros = ring + held * pitch, *line = zeros + pitch + (reach + LANES - 1) / LANES * LANES;
    const float **shifted = pointers + reach, **rows = shifted + held;
    for (Size k = -reach; k <= reach; k++) shifted[k] = line + k;
    for (float *plane = data; planes--; plane += height * width) {
        for (Size k = -reach; k <= reach; k++) rows[k] = zeros;
        for (Size y = -reach; y < height; y++) {
            float *newest = y + reach < height ? ring + (y + reach) % held * pitch : zeros;
            if (newest != zeros) {
                memcpy(line, plane + (y + reach) * width, width * sizeof(float));
                weigh_rows(shifted, taps, reach, whole, newest);
            }
            memmove(rows - reach, rows - reach + 1, 2 * reach * sizeof *rows);
            rows[reach] = newest;
            if (y >= 0) weigh_rows(rows, taps, reach, width, plane + y * width);
        }
    }
}

static PyObject *blur(PyObject *self, PyObject *args) {
    PyObject *o[2];
    if (!PyArg_ParseTuple(args, "OO", o, o + 1)) return NULL;
    Call call = {0};
    Array planes = OUTPUT(o[0], "f", 3), taps = INPUT(o[1], "f", 1);
    Size reach = taps.size - 1, width = planes.size ? planes.shape[2] : 0;
    require(&call, reach >= 0 && reach <= 1024, "a blur has 1 to 1025 taps");
    float *work = scratch(&call, blur_size(reach, width), sizeof(float));
    const float **pointers = scratch(&call, 4 * reach + 2, sizeof *pointers);
    if (pointers && planes.size)
        WITHOUT_GIL(blur_planes(planes.data, planes.shape[0], planes.shape[1], width, taps.data, reach, aligned(work),
                                pointers));
    free(work), free(pointers);
    return return_none(&call);
}

/* Batcher's merge-exchange network, on 128 samples at a time. */
enum { STRIP = 128, MOST_RANKED = 49 };

/* The lower values go to a spare strip, the last. In place, compilers use masked stores, which are slow in AVX2. */
INLINE void sort_strips(float **strips, int count) {
    for (int p = 1; p < count; p *= 2)
        for (int k = p; k >= 1; k /= 2)
            for (int j = k & (p - 1); j + k < count; j += 2 * k)
                for (int i = j; i < j + k && i + k < count; i++) {
                    if ((i ^ (i + k)) >= 2 * p) continue;
                    float *low = strips[count], *high = strips[i + k], *spent = strips[i];
                    INDEPENDENT for (int x = 0; x < STRIP; x++) {
                        float a = spent[x], b = high[x];
                        low[x] = MIN(a, b), high[x] = MAX(a, b);
                    }
                    strips[i] = low, strips[count] = spent;
                }
}

SHARED void rank_rows(Array image, const Size *offsets, int count, Size first, Array out) {
    _Alignas(64) float memory[MOST_RANKED + 1][STRIP] = {{0}};
    float *strips[MOST_RANKED + 1];
    for (int i = 0; i <= count; i++) strips[i] = memory[i];
    const Size height = out.shape[1], width = out.shape[2];
    for (Size y = 0; y < height; y++)
        for (Size x = 0; x < width; x += STRIP) {
            size_t bytes = MIN(STRIP, width - x) * sizeof(float);
            for (int i = 0; i < count; i++)
                memcpy(strips[i], (float *)image.data + y * image.shape[1] + x + offsets[i], bytes);
            sort_strips(strips, count);
            for (Size r = 0; r < out.shape[0]; r++)
                memcpy((float *)out.data + (r * height + y) * width + x, strips[first + r], bytes);
        }
}

static PyObject *rank(PyObject *self, PyObject *args) {
    PyObject *o[3];
    Size first, offsets[MOST_RANKED];
    if (!PyArg_ParseTuple(args, "OOnO", o, o + 1, &first, o + 2)) return NULL;
    Call call = {0};
    Array image = INPUT(o[0], "f", 2), footprint = INPUT(o[1], "?", 2), out = OUTPUT(o[2], "f", 3);
    int count = 0;
    for (Size i = 0; i < footprint.size; i++)
        if (((uint8_t *)footprint.data)[i] && require(&call, count < MOST_RANKED, "the footprint is too large"))
            offsets[count++] = i / footprint.shape[1] * image.shape[1] + i % footprint.shape[1];
    if (require(&call, out.size && first >= 0 && first <= count - out.shape[0] &&
                       out.shape[1] == image.shape[0] - footprint.shape[0] + 1 &&
                       out.shape[2] == image.shape[1] - footprint.shape[1] + 1, "sizes differ"))
        WITHOUT_GIL(rank_rows(image, offsets, count, first, out));
    return return_none(&call);
}
