/* A code for each sample's surroundings. See twins/contexts.py. */

enum { LINE_REACH = 3, CONTEXT_MARGIN = 15, CONTEXT_ROWS = 20, STEPS = 9 };

#define LIKE(value) ((uint8_t)((value) == 255))
#define GREY(value) ((uint8_t)((value) == 255 ? 0 : (value)))
#define IS_GREY(value) ((uint8_t)((uint8_t)((value) - 1) < 254))
#define QUARTER(value) ((uint8_t)(IS_GREY(value) ? (uint8_t)~(value) >> 2 : 0))

/* Moves the running column sums of like samples, grey samples and their distances by one row. */
INLINE void slide_columns(const uint8_t *row, Size stride, uint16_t sign, uint16_t *sums) {
    INDEPENDENT for (Size x = 0; x < stride; x++) {
        sums[x] += sign * LIKE(row[x]);
        sums[stride + x] += sign * IS_GREY(row[x]);
        sums[2 * stride + x] += sign * QUARTER(row[x]);
    }
}

/* `column` counts the like samples above and below each sample, itself included. */
INLINE void find_rules(const uint8_t *p, Size W, const uint8_t *column, uint8_t enough, uint8_t *rule) {
    INDEPENDENT for (Size x = 0; x < W; x++) {
        uint8_t across = 0, down = column[x] - LIKE(p[x]);
        UNROLLED for (int k = 1; k <= CONTEXT_MARGIN; k++) across += LIKE(p[x - k]) + LIKE(p[x + k]);
        rule[x] = MAX(across, down) >= enough;
    }
}

INLINE void count_likes(const uint8_t *row, Size W, uint8_t sign, uint8_t *column) {
    INDEPENDENT for (Size x = 0; x < W; x++) column[x] += sign * LIKE(row[x]);
}

/* The features of the 3x3 window and the lines through it, and the nearest grey neighbour. */
INLINE void near_features(const uint8_t *p, Size S, Size W, const uint8_t *rule, uint8_t *pattern, uint8_t *nearest) {
    INDEPENDENT for (Size x = 0; x < W; x++) {
        uint8_t sides = 0, corners = 0, longest = 2 * LINE_REACH - 2, closest = 0;
        UNROLLED for (int way = 0; way < 4; way++) {
            Size v = down(6, way) * S + across(6, way);
            uint8_t ahead = p[x + v], behind = p[x - v], count = LIKE(ahead) + LIKE(behind);
            if (way < 2) sides += count;
            else corners += count;
            /* Adding one turns 255 into zero, which is below every grey. */
            ahead++, behind++;
            closest = MAX(closest, ahead), closest = MAX(closest, behind);
            UNROLLED for (int k = 2; k <= LINE_REACH; k++) count += LIKE(p[x + k * v]) + LIKE(p[x - k * v]);
            longest = MAX(longest, count);
        }
        pattern[x] = (sides * 3 + (corners > 0) + (corners > 2)) * 4 + (rule[x] ? 3 : longest - (2 * LINE_REACH - 2));
        nearest[x] = closest - (closest > 0);
    }
}

INLINE void sibling_feature(const uint8_t *first, const uint8_t *second, Size W, uint8_t *kin) {
    INDEPENDENT for (Size x = 0; x < W; x++) {
        uint8_t a = first[x] - 1, b = second[x] - 1, furthest = MIN(a, b), alike = (a == 254) + (b == 254);
        uint8_t by_grey = furthest < 254 ? 1 + (furthest >= 175) + (furthest >= 231) : 0;
        kin[x] = ((alike > 0) & (furthest >= 231)) ? 3 + alike : by_grey;
    }
}

/* Rows are worked on in whole registers. Sample by sample, the end of a row would take as long as the rest. */
static Size whole_registers(Size bytes) { return (bytes + VECTOR_BYTES - 1) / VECTOR_BYTES * VECTOR_BYTES; }

static Size context_pitch(Size width) { return whole_registers(width) + whole_registers(2 * CONTEXT_MARGIN); }

SHARED void context_rows(Array levels, Array siblings, Size reach, const uint16_t *given, Array out,
                         uint16_t *work) {
    const Size H = out.shape[0], width = out.shape[1], W = whole_registers(width), S = context_pitch(width);
    const Size margin = CONTEXT_MARGIN;
    uint16_t *columns = work, *wide = columns + 3 * S, *codes = wide + 3 * S, steps[STEPS];
    uint8_t *pattern = (uint8_t *)(codes + S), *nearest = pattern + S, *kin = nearest + S, *absent = kin + S;
    uint8_t *column = absent + S, *rule = column + S, *top = rule + S + margin * S;
    for (Size y = 0; y < H; y++) memcpy(top + y * S + margin, (uint8_t *)levels.data + y * width, width);
    memcpy(steps, given, sizeof steps);
    for (Size y = -reach; y < reach; y++) slide_columns(top + y * S, S, 1, columns);
    for (Size y = -margin; y < margin; y++) count_likes(top + y * S + margin, W, 1, column);
    for (Size y = 0; y < H; y++) {
        const uint8_t *p = top + y * S + margin, *sibling = (uint8_t *)siblings.data + y * width;
        slide_columns(top + (y + reach) * S, S, 1, columns);
        const Size span = 2 * S + W;
        memcpy(wide, columns + margin, span * sizeof(uint16_t));
        for (Size k = 1; k <= reach; k++)
            INDEPENDENT for (Size x = 0; x < span; x++) wide[x] += columns[margin + x - k] + columns[margin + x + k];
        slide_columns(top + (y - reach) * S, S, (uint16_t)-1, columns);
        count_likes(p + margin * S, W, 1, column);
        find_rules(p, W, column, MIN(steps[8], 255), rule);
        count_likes(p - margin * S, W, (uint8_t)-1, column);
        near_features(p, S, W, rule, pattern, nearest);
        if (siblings.shape[0]) sibling_feature(sibling, siblings.shape[0] > 1 ? sibling + H * width : absent, width, kin);
        INDEPENDENT for (Size x = 0; x < W; x++) {
            int16_t likes = wide[x] - LIKE(p[x]), greys = wide[S + x] - IS_GREY(p[x]), distance = 255 - nearest[x];
            uint16_t quarters = wide[2 * S + x] - QUARTER(p[x]), tone = 0, wide_tone = greys == 0, crowd = 0;
            UNROLLED for (int k = 0; k < 5; k++) {
                const int16_t step = k == 0 ? 4 : k == 1 ? 12 : 8 << k;
                tone += distance >= step;
                wide_tone += quarters >= (uint16_t)(step / 4 * greys);
            }
            UNROLLED for (int k = 0; k < 6; k++) crowd += likes >= (int16_t)steps[k];
            uint16_t code = (uint16_t)(kin[x] * 60 + pattern[x]) * 7 + (distance < 255 ? tone : wide_tone);
            codes[x] = (uint16_t)(code * 7 + crowd) * 3 + (greys >= (int16_t)steps[6]) + (greys >= (int16_t)steps[7]);
        }
        memcpy((uint16_t *)out.data + y * width, codes, width * sizeof *codes);
    }
}

static PyObject *contexts(PyObject *self, PyObject *args) {
    PyObject *o[4];
    Size reach;
    if (!PyArg_ParseTuple(args, "OOnOO", o, o + 1, &reach, o + 2, o + 3)) return NULL;
    Call call = {0};
    Array levels = INPUT(o[0], "B", 2), siblings = INPUT(o[1], "B", 3), steps = INPUT(o[2], "H", 1);
    Array out = OUTPUT(o[3], "H", 2);
    Size height = out.shape[0], width = out.shape[1], margin = CONTEXT_MARGIN;
    require(&call, reach >= 1 && reach <= margin, "the reach does not fit");
    require(&call, out.size && steps.size == STEPS && has_shape(levels, height, width, 0) &&
                   siblings.shape[0] <= 2 && has_shape(siblings, siblings.shape[0], height, width), "sizes differ");
    uint16_t *work = scratch(&call, (CONTEXT_ROWS + height + 2 * margin) * context_pitch(width), 1);
    if (work) WITHOUT_GIL(context_rows(levels, siblings, reach, steps.data, out, work));
    free(work);
    return return_none(&call);
}

static int tally_codes(const uint16_t *codes, const uint8_t *levels, Size count, uint32_t *counts, Size classes) {
    for (Size i = 0; i < count; i++) {
        Size code = codes[i];
        if (code >= classes) return 0;
        counts[2 * code + LIKE(levels[i])]++;
    }
    return 1;
}

static PyObject *tally(PyObject *self, PyObject *args) {
    PyObject *o[3];
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Call call = {0};
    Array codes = INPUT(o[0], "H", 1), levels = INPUT(o[1], "B", 1), counts = OUTPUT(o[2], "i", 2);
    int inside = 1;
    if (require(&call, codes.size == levels.size && counts.shape[1] == 2, "sizes differ"))
        WITHOUT_GIL(inside = tally_codes(codes.data, levels.data, codes.size, counts.data, counts.shape[0]));
    require(&call, inside, "a code is out of range");
    return return_none(&call);
}
