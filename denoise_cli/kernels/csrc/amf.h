/* The adaptive median filter at the black and white samples. See twins/amf.py. */

/* The value of the given rank, found by reordering `values`. */
static float select_rank(float *values, Size count, Size rank) {
    while (count > 1) {
        float pivot = values[count / 2];
        Size below = 0, equal;
        for (Size i = 0; i < count; i++) {
            float value = values[i];
            values[i] = values[below];
            values[below] = value;
            below += value < pivot;
        }
        if (rank < below) {
            count = below;
            continue;
        }
        equal = below;
        for (Size i = below; i < count; i++) {
            float value = values[i];
            values[i] = values[equal];
            values[equal] = value;
            equal += !(value > pivot);
        }
        if (rank < equal) return pivot;
        values += equal, count -= equal, rank -= equal;
    }
    return values[0];
}

/* Running counts: black samples in the low half of each word, white ones in the high half. */
static void count_extremes(const float *image, Size height, Size width, uint64_t *counts) {
    for (Size y = 0; y < height; y++) {
        uint64_t row = 0;
        for (Size x = 0; x < width; x++) {
            float value = image[y * width + x];
            row += (uint64_t)(value <= 0) + ((uint64_t)(value >= 255) << 32);
            counts[(y + 1) * (width + 1) + x + 1] = counts[y * (width + 1) + x + 1] + row;
        }
    }
}

static float adaptive_median(const float *centre, const uint64_t *corner, Size width, Size reach, float *greys) {
    Size stride = width + 1, held = 0, gathered = 0, darkest = 0, lightest = 0, examined = 0;
    float low = 255, high = 0;
    for (Size r = 1;; r++) {
        uint64_t both = corner[(r + 1) * stride + r + 1] - corner[(r + 1) * stride - r] -
                        corner[-r * stride + r + 1] + corner[-r * stride - r];
        Size black = (Size)(both & 0xFFFFFFFF), white = (Size)(both >> 32), half = 2 * r * (r + 1);
        if (black > half || white > half) {
            if (r == reach) return black > half ? 0.0f : 255.0f;
            continue;
        }
        /* Only the grey samples are ranked, and only the rings not yet read. */
        while (gathered < r) {
            Size k = ++gathered;
            for (Size i = -k; i < k; i++) {
                float ring[4] = {centre[-k * width + i], centre[i * width + k], centre[k * width - i],
                                 centre[-i * width - k]};
                for (int side = 0; side < 4; side++) {
                    greys[held] = ring[side];
                    held += (ring[side] > 0) & (ring[side] < 255);
                }
            }
        }
        if (!black || !white) {
            for (; examined < held; examined++) {
                float value = greys[examined];
                darkest = value < low ? 1 : darkest + (value == low);
                lightest = value > high ? 1 : lightest + (value == high);
                low = MIN(low, value), high = MAX(high, value);
            }
            int at_bottom = !black && darkest > half, at_top = !white && lightest > half;
            if (at_bottom || at_top) {
                if (r == reach) return at_bottom ? low : high;
                continue;
            }
        }
        return half - black < held ? select_rank(greys, held, half - black) : *centre;
    }
}

static void amf_plane(const float *image, Size height, Size width, Size reach, uint64_t *counts, float *greys,
                      float *out) {
    count_extremes(image, height, width, counts);
    for (Size y = reach; y < height - reach; y++)
        for (Size x = reach; x < width - reach; x++) {
            const float *centre = image + y * width + x;
            int extreme = *centre <= 0 || *centre >= 255;
            *out++ = extreme ? adaptive_median(centre, counts + y * (width + 1) + x, width, reach, greys) : *centre;
        }
}

static PyObject *amf(PyObject *self, PyObject *args) {
    PyObject *o[2];
    if (!PyArg_ParseTuple(args, "OO", o, o + 1)) return NULL;
    Call call = {0};
    Array image = INPUT(o[0], "f", 2), out = OUTPUT(o[1], "f", 2);
    Size height = image.shape[0], width = image.shape[1], reach = (height - out.shape[0]) / 2;
    require(&call, out.size && reach >= 1 && has_shape(out, height - 2 * reach, width - 2 * reach, 0),
            "the image needs the same margin on every side");
    uint64_t *counts = scratch(&call, call.failed ? 0 : (height + 1) * (width + 1), sizeof(uint64_t));
    float *greys = scratch(&call, call.failed ? 0 : (2 * reach + 1) * (2 * reach + 1), sizeof(float));
    if (!call.failed) WITHOUT_GIL(amf_plane(image.data, height, width, reach, counts, greys, out.data));
    free(counts), free(greys);
    return return_none(&call);
}
