/* Histograms of local contrast in each block of a plane. See twins/histograms.py. */

enum { BLOCK_SIDE = 16, RING_MARGIN = 5, SPARSELY = 4, BINNED = 256 };

/* Where each histogram starts. Samples that one does not count go to spare bins, from UNCOUNTED on. */
enum {
    EXTREMES = 0, PEAKS = EXTREMES + 60, LONE_PEAKS = PEAKS + 64, BLOBS = LONE_PEAKS + 64, SPOTS = BLOBS + 64,
    RIDGES = SPOTS + 32, PEAK_LEVELS = RIDGES + 64, PEAKS_IN_COLOUR = PEAK_LEVELS + 10,
    EXTREME_PATTERNS = PEAKS_IN_COLOUR + 12, LEVELS = EXTREME_PATTERNS + 50, EXTREME_NEIGHBOURS = LEVELS + 10,
    TEXTURE = EXTREME_NEIGHBOURS + 6, HISTOGRAM_BINS = TEXTURE + 25, UNCOUNTED = HISTOGRAM_BINS
};
enum { RARE_KINDS = 9, COMMON_KINDS = 3 };

#define ORDER(i, j) do { float a = s[i], b = s[j]; s[i] = MIN(a, b), s[j] = MAX(b, a); } while (0)

INLINE void sort_eight(float s[8]) {
    ORDER(0, 2); ORDER(1, 3); ORDER(4, 6); ORDER(5, 7); ORDER(0, 4); ORDER(1, 5); ORDER(2, 6); ORDER(3, 7);
    ORDER(0, 1); ORDER(2, 3); ORDER(4, 5); ORDER(6, 7); ORDER(2, 4); ORDER(3, 5); ORDER(1, 4); ORDER(3, 6);
    ORDER(1, 2); ORDER(3, 4); ORDER(5, 6);
}

INLINE int count_bin(int n) { return (n >= 1) + (n >= 2) + (n >= 3) + (n >= 5) + (n >= 8); }

INLINE int level_bin(float v) {
    return (v >= 1) + (v >= 12) + (v >= 40) + (v >= 84) + (v >= 128) + (v >= 172) + (v >= 216) + (v >= 244) +
           (v >= 254.5f);
}

/* Side, contrast and ratio as 16 * side + 4 * contrast + ratio. It counts if the low four bits are not zero. */
INLINE int standing(float value, float low, float high, float spread) {
    float gap = MAX(value - high, low - value);
    return 16 * (value > high) + 4 * ((gap >= 10) + (gap >= 35) + (gap >= 90)) + (gap >= 0.75f * spread) +
           (gap >= 2 * spread) + (gap >= 6 * spread);
}

typedef struct {
    int32_t rare[RARE_KINDS][BINNED], common[COMMON_KINDS][BINNED], any[BINNED];
} Binned;

INLINE void bin_samples(const float *row, const float *other_row, Size w, Size count, float black, float white,
                     float step, Binned *to) {
    INDEPENDENT for (Size x = 0; x < count; x++) {
        const float *p = row + x, *q = other_row + x, value = *p;
        float near[8] = {p[-w - 1], p[-w], p[-w + 1], p[-1], p[1], p[w - 1], p[w], p[w + 1]};
        float far[8] = {p[-5 * w], p[5 * w], p[-5], p[5], p[-4 * w - 4], p[-4 * w + 4], p[4 * w - 4], p[4 * w + 4]};
        int blacks[2] = {0}, whites[2] = {0}; /* At the corners, and at the sides. */
        int is_white = value >= white, is_extreme = is_white | (value <= black);
        float tone = 256, low = p[-2], high = low;
        UNROLLED for (int i = 0; i < 8; i++) {
            int dark = near[i] <= black, bright = near[i] >= white;
            float distance = dark | bright ? 256 : fabs(near[i] - value);
            int is_side = i == 1 || i == 3 || i == 4 || i == 6;
            blacks[is_side] += dark, whites[is_side] += bright, tone = MIN(tone, distance);
        }
        UNROLLED for (int i = -2; i < 2; i++) {
            float a = p[-2 * w + i], b = p[i * w + 2], c = p[2 * w - i], d = p[-i * w - 2];
            low = MIN(low, MIN(MIN(a, b), MIN(c, d))), high = MAX(high, MAX(MAX(a, b), MAX(c, d)));
        }
        sort_eight(near), sort_eight(far);
        float median = (near[3] + near[4]) * 0.5f, middle = (value + median) * 0.5f;
        float residual = fabs(value - median), spread = near[6] - near[1];

        int peak = standing(value, near[1], near[6], spread + step);
        int is_peak = (peak & 3) != 0, is_strong = (peak & 8) != 0, is_above = value > median;
        int blob = standing(value, low, high, high - low + step);
        low = MIN(low, MIN(near[0], far[0])), high = MAX(high, MAX(near[7], far[7]));
        int lone = standing(value, low, high, high - low + step);
        int spot = standing(median, far[1], far[6], far[6] - far[1] + step);
        int ridge = standing(value, near[2], near[5], (is_above ? near[5] - near[0] : near[7] - near[2]) + step);
        int is_on_axis = (((p[-w] > middle) == is_above) & ((p[w] > middle) == is_above)) |
                         (((p[-1] > middle) == is_above) & ((p[1] > middle) == is_above));
        float other = *q - (q[-w] + q[w] + (q[-1] + q[1])) * 0.25f, along = is_above ? other : -other;
        int agreement = (along >= -0.25f * residual) + (along >= 0.25f * residual), level = level_bin(value);
        int tone_bin = (tone >= 8) + (tone >= 40) + (tone >= 100) + (tone >= 256);
        blob = is_peak ? 0 : blob, ridge = is_peak ? 0 : ridge;

        int corners = is_white ? whites[0] : blacks[0], sides = is_white ? whites[1] : blacks[1];
        int extremes_around = blacks[0] + blacks[1] + whites[0] + whites[1];
        int extreme = EXTREMES + 30 * is_white + 5 * count_bin(corners + sides) + tone_bin;
        to->rare[0][x] = is_extreme ? extreme : UNCOUNTED;
        /* Each kind has a spare bin of its own, or every addition would wait for the last. */
        to->rare[1][x] = peak & 15 ? PEAKS + 2 * peak + is_extreme : UNCOUNTED + 1;
        to->rare[2][x] = lone & 15 ? LONE_PEAKS + 2 * lone + is_extreme : UNCOUNTED + 2;
        to->rare[3][x] = blob & 15 ? BLOBS + 2 * blob + is_extreme : UNCOUNTED + 3;
        to->rare[4][x] = spot & 15 ? SPOTS + spot : UNCOUNTED + 4;
        to->rare[5][x] = ridge & 15 ? RIDGES + 2 * ridge + is_on_axis : UNCOUNTED + 5;
        to->rare[6][x] = is_strong ? PEAK_LEVELS + level : UNCOUNTED + 6;
        to->rare[7][x] = is_strong ? PEAKS_IN_COLOUR + 4 * agreement + 2 * is_peak + is_extreme : UNCOUNTED + 7;
        to->rare[8][x] = is_extreme ? EXTREME_PATTERNS + 25 * is_white + 5 * sides + corners : UNCOUNTED + 8;
        to->any[x] = is_extreme | ((peak | lone | blob | spot | ridge) & 15);
        to->common[0][x] = LEVELS + level;
        to->common[1][x] = is_extreme ? UNCOUNTED : EXTREME_NEIGHBOURS + count_bin(extremes_around);
        to->common[2][x] = TEXTURE + 5 * ((residual >= 1e-6f) + (residual >= 2) + (residual >= 6) + (residual >= 18)) +
                           (spread >= 1e-6f) + (spread >= 4) + (spread >= 14) + (spread >= 48);
    }
}

/* A row of BINNED / BLOCK_SIDE blocks at a time, so that their counts stay in the cache. */
SHARED void count_blocks(Array padded, const float *sibling, float black, float white, float step, Array out) {
    const Size pitch = padded.shape[1], height = padded.shape[0] - 2 * RING_MARGIN, width = pitch - 2 * RING_MARGIN;
    _Alignas(64) Binned binned;
    uint16_t counts[BINNED / BLOCK_SIDE][HISTOGRAM_BINS + RARE_KINDS], listed[BINNED];
    for (Size top = 0; top < height; top += BLOCK_SIDE)
        for (Size left = 0; left < width; left += BINNED) {
            const Size count = MIN(BINNED, width - left);
            memset(counts, 0, sizeof counts);
            for (Size y = top; y < MIN(top + BLOCK_SIDE, height); y++) {
                Size at = (y + RING_MARGIN) * pitch + RING_MARGIN + left, found = 0;
                bin_samples((float *)padded.data + at, sibling + at, pitch, count, black, white, step, &binned);
                for (Size x = 0; x < count; x++) listed[found] = x, found += binned.any[x] != 0;
                for (Size i = 0; i < found; i++) {
                    const int x = listed[i];
                    UNROLLED for (int kind = 0; kind < RARE_KINDS; kind++) counts[x / BLOCK_SIDE][binned.rare[kind][x]]++;
                }
                for (Size x = 0; x < count; x += SPARSELY)
                    UNROLLED for (int kind = 0; kind < COMMON_KINDS; kind++)
                        counts[x / BLOCK_SIDE][binned.common[kind][x]]++;
            }
            float *to = (float *)out.data + (top / BLOCK_SIDE * out.shape[1] + left / BLOCK_SIDE) * HISTOGRAM_BINS;
            for (Size block = 0; block * BLOCK_SIDE < count; block++, to += HISTOGRAM_BINS)
                INDEPENDENT for (int bin = 0; bin < HISTOGRAM_BINS; bin++) to[bin] += counts[block][bin];
        }
}

static PyObject *histograms(PyObject *self, PyObject *args) {
    PyObject *o[3];
    float black, white, step;
    if (!PyArg_ParseTuple(args, "OOfffO", o, o + 1, &black, &white, &step, o + 2)) return NULL;
    Call call = {0};
    Array padded = INPUT(o[0], "f", 2), sibling = INPUT(o[1], "f", 2), out = OUTPUT(o[2], "f", 3);
    Size height = padded.shape[0] - 2 * RING_MARGIN, width = padded.shape[1] - 2 * RING_MARGIN;
    if (require(&call, height > 0 && width > 0 && has_shape(sibling, padded.shape[0], padded.shape[1], 0) &&
                       has_shape(out, (height + BLOCK_SIDE - 1) / BLOCK_SIDE, (width + BLOCK_SIDE - 1) / BLOCK_SIDE,
                                 HISTOGRAM_BINS), "sizes differ"))
        WITHOUT_GIL(count_blocks(padded, sibling.data, black, white, step, out));
    return return_none(&call);
}
