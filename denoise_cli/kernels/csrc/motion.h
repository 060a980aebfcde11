/* Finding where each patch of a frame lies in another, and moving that one onto it. See twins/motion.py. */

enum { MOVED_SIDE = WIDE, MOVED_HOP = MOVED_SIDE / 2, MOTION_MARGIN = 12, RESAMPLING_TAPS = 6 };

#define ROW_AT(pointer) (*(const Wide *)(pointer))
#define LANE_SUM(v) ((((v)[0] + (v)[4]) + ((v)[2] + (v)[6])) + (((v)[1] + (v)[5]) + ((v)[3] + (v)[7])))

/* Where a patch begins along one axis of a plane, after a move that may not leave it. NaN moves to the start. */
INLINE float moved_corner(Size patch, float move, Size length) {
    const float at = (MOTION_MARGIN + MOVED_HOP * (patch - 1)) + move, low = MAX(at, 2.f), last = length - MOVED_SIDE - 3;
    return MIN(low, last);
}

typedef struct {
    Wide samples[MOVED_SIDE], weights[MOVED_SIDE], down[MOVED_SIDE], across[MOVED_SIDE];
    float share, mean_down, mean_across;
} Template;

typedef struct {
    float y, x, cost, pull_down, pull_across;
} Match;

INLINE Match match_at(const Template *t, Array target, Size row, Size column, float y, float x, float flicker) {
    const Size W = target.shape[1];
    const float top = moved_corner(row, y, target.shape[0]), left = moved_corner(column, x, W);
    const float lower = top - (int)top, further = left - (int)left;
    const float *from = (float *)target.data + (int)top * W + (int)left;
    Wide above = ROW_AT(from) + further * (ROW_AT(from + 1) - ROW_AT(from)), sum = {0}, squares = {0}, down = {0}, across = {0};
    UNROLLED for (int i = 0; i < MOVED_SIDE; i++) {
        from += W;
        const Wide below = ROW_AT(from) + further * (ROW_AT(from + 1) - ROW_AT(from));
        const Wide error = above + lower * (below - above) - t->samples[i], weighted = t->weights[i] * error;
        sum += weighted, squares += weighted * error, down += weighted * t->down[i], across += weighted * t->across[i];
        above = below;
    }
    const float mean = LANE_SUM(sum) * t->share, offset = flicker * mean;
    return (Match){y, x, LANE_SUM(squares) * t->share - offset * mean, LANE_SUM(down) * t->share - offset * t->mean_down,
                 LANE_SUM(across) * t->share - offset * t->mean_across};
}

typedef struct {
    float flicker, floor, stiffness, damping;
} Tracking;

/* A move must gain more, the further it leads from the patch's own start. */
INLINE float with_penalty(Match tried, float y, float x, Tracking tracking) {
    return (tried.cost + tracking.floor) * (1 + tracking.stiffness * __builtin_sqrtf(fabs(tried.y - y) + fabs(tried.x - x)));
}

SHARED void track_patches(const float *source, const float *weights, Array target, Array starts, Array others, Tracking tracking,
                          Size steps, float *out) {
    const Size W = target.shape[1], rows = starts.shape[1], columns = starts.shape[2], count = rows * columns;
    const float *start = starts.data;
    const int32_t *offsets = others.data;
    for (Size row = 0, at = 0; row < rows; row++)
        for (Size column = 0; column < columns; column++, at++) {
            const Size corner = (MOTION_MARGIN + MOVED_HOP * (row - 1)) * W + MOTION_MARGIN + MOVED_HOP * (column - 1);
            Template t;
            Wide sums[6] = {{0}};
            UNROLLED for (int i = 0; i < MOVED_SIDE; i++) {
                const float *p = source + corner + i * W;
                const Wide w = t.weights[i] = ROW_AT(weights + corner + i * W);
                const Wide down = t.down[i] = 0.5f * (ROW_AT(p + W) - ROW_AT(p - W));
                const Wide across = t.across[i] = 0.5f * (ROW_AT(p + 1) - ROW_AT(p - 1));
                t.samples[i] = ROW_AT(p);
                sums[0] += w, sums[1] += w * down, sums[2] += w * across;
                sums[3] += w * down * down, sums[4] += w * down * across, sums[5] += w * across * across;
            }
            t.share = 1 / (LANE_SUM(sums[0]) + 0.01f);
            t.mean_down = LANE_SUM(sums[1]) * t.share, t.mean_across = LANE_SUM(sums[2]) * t.share;
            const float dd = LANE_SUM(sums[3]) * t.share - tracking.flicker * t.mean_down * t.mean_down + tracking.damping;
            const float da = LANE_SUM(sums[4]) * t.share - tracking.flicker * t.mean_down * t.mean_across;
            const float aa = LANE_SUM(sums[5]) * t.share - tracking.flicker * t.mean_across * t.mean_across + tracking.damping;
            const float inverse = 1 / (dd * aa - da * da), y = start[at], x = start[count + at];
            Match best = match_at(&t, target, row, column, y, x, tracking.flicker);
            float least = with_penalty(best, y, x, tracking);
            for (Size k = 0; k <= others.shape[0] + steps; k++) {
                float next_y = 0, next_x = 0;
                if (k < others.shape[0]) {
                    const Size r = MAX(row + offsets[2 * k], 0), c = MAX(column + offsets[2 * k + 1], 0);
                    const Size other = MIN(r, rows - 1) * columns + MIN(c, columns - 1);
                    next_y = start[other], next_x = start[count + other];
                } else if (k > others.shape[0]) {
                    next_y = best.y - (aa * best.pull_down - da * best.pull_across) * inverse;
                    next_x = best.x - (dd * best.pull_across - da * best.pull_down) * inverse;
                }
                const float distance = fabs(next_y - best.y) + fabs(next_x - best.x);
                if (!(distance > (k > others.shape[0] ? 1.f / 64 : 0.5f))) continue;
                const Match tried = match_at(&t, target, row, column, next_y, next_x, tracking.flicker);
                const float cost = with_penalty(tried, y, x, tracking);
                if (cost < least) best = tried, least = cost;
                else if (k > others.shape[0]) break;
            }
            out[at] = best.y, out[count + at] = best.x, out[2 * count + at] = best.cost;
        }
}

static int covers(Array patches, Size height, Size width) {
    const Size H = height - 2 * MOTION_MARGIN, W = width - 2 * MOTION_MARGIN;
    return H > 0 && W > 0 && has_shape(patches, 3, (H - 1) / MOVED_HOP + 2, (W - 1) / MOVED_HOP + 2);
}

static PyObject *track(PyObject *self, PyObject *args) {
    PyObject *o[6];
    Tracking tracking;
    Size steps;
    if (!PyArg_ParseTuple(args, "OOOOOffffnO", o, o + 1, o + 2, o + 3, o + 4, &tracking.flicker, &tracking.floor,
                          &tracking.stiffness, &tracking.damping, &steps, o + 5))
        return NULL;
    Call call = {0};
    Array source = INPUT(o[0], "f", 2), weights = INPUT(o[1], "f", 2), target = INPUT(o[2], "f", 2);
    Array starts = INPUT(o[3], "f", 3), others = INPUT(o[4], "i", 2), out = OUTPUT(o[5], "f", 3);
    const Size H = target.shape[0], W = target.shape[1];
    if (require(&call, has_shape(source, H, W, 0) && has_shape(weights, H, W, 0) && covers(starts, H, W) &&
                       covers(out, H, W) && others.shape[1] == 2 && steps >= 0 && steps < 100, "sizes differ"))
        WITHOUT_GIL(track_patches(source.data, weights.data, target, starts, others, tracking, steps, out.data));
    return return_none(&call);
}

/* `sums` holds the eight rows under one row of patches, for each plane and last for the weights. */
SHARED void overlap_patches(Array planes, Array moves, Array taps, float *sums, Array out) {
    const Size C = planes.shape[0], H = planes.shape[1], W = planes.shape[2], rows = moves.shape[1], columns = moves.shape[2];
    const Size count = rows * columns, half = MOVED_HOP * W, phases = taps.shape[0];
    const float *move = moves.data;
    const Wide window = {1, 3, 5, 7, 7, 5, 3, 1};
    for (Size row = 0, at = 0; row < rows; row++) {
        for (Size column = 0; column < columns; column++, at++) {
            const Size top = moved_corner(row, move[at], H) * phases + 0.5f;
            const Size left = moved_corner(column, move[count + at], W) * phases + 0.5f;
            const float *down = (float *)taps.data + top % phases * RESAMPLING_TAPS;
            const float *across = (float *)taps.data + left % phases * RESAMPLING_TAPS;
            const Wide weight = window * move[2 * count + at];
            float *to = sums + MOVED_HOP * column;
            for (Size c = 0; c < C; c++, to += 2 * half) {
                const float *from = (float *)planes.data + (c * H + top / phases - 2) * W + left / phases - 2;
                Wide lines[MOVED_SIDE + RESAMPLING_TAPS - 1];
                UNROLLED for (int i = 0; i < MOVED_SIDE + RESAMPLING_TAPS - 1; i++) {
                    lines[i] = across[0] * ROW_AT(from + i * W);
                    UNROLLED for (int k = 1; k < RESAMPLING_TAPS; k++) lines[i] += across[k] * ROW_AT(from + i * W + k);
                }
                UNROLLED for (int i = 0; i < MOVED_SIDE; i++) {
                    Wide line = down[0] * lines[i];
                    UNROLLED for (int k = 1; k < RESAMPLING_TAPS; k++) line += down[k] * lines[i + k];
                    *(Wide *)(to + i * W) += window[i] * weight * line;
                }
            }
            UNROLLED for (int i = 0; i < MOVED_SIDE; i++) *(Wide *)(to + i * W) += window[i] * weight;
        }
        for (Size c = 0; c <= C; c++) {
            float *own = sums + 2 * c * half;
            for (Size i = 0, y = MOVED_HOP * (row - 1); row && c < C && i < MOVED_HOP && y < out.shape[1]; i++, y++) {
                float *to = (float *)out.data + (c * out.shape[1] + y) * out.shape[2];
                const float *total = own + i * W + MOVED_HOP, *weight = total + 2 * (C - c) * half;
                INDEPENDENT for (Size x = 0; x < out.shape[2]; x++) to[x] = total[x] / weight[x];
            }
            memcpy(own, own + half, half * sizeof(float));
            memset(own + half, 0, half * sizeof(float));
        }
    }
}

static PyObject *compensate(PyObject *self, PyObject *args) {
    PyObject *o[4];
    if (!PyArg_ParseTuple(args, "OOOO", o, o + 1, o + 2, o + 3)) return NULL;
    Call call = {0};
    Array planes = INPUT(o[0], "f", 3), moves = INPUT(o[1], "f", 3), taps = INPUT(o[2], "f", 2), out = OUTPUT(o[3], "f", 3);
    const Size C = planes.shape[0], H = planes.shape[1], W = planes.shape[2];
    require(&call, C && covers(moves, H, W) && has_shape(out, C, H - 2 * MOTION_MARGIN, W - 2 * MOTION_MARGIN) &&
                   taps.shape[0] && taps.shape[1] == RESAMPLING_TAPS && MAX(H, W) * taps.shape[0] < 1 << 23, "sizes differ");
    float *sums = scratch(&call, (C + 1) * MOVED_SIDE * W, sizeof(float));
    if (sums) WITHOUT_GIL(overlap_patches(planes, moves, taps, sums, out));
    free(sums);
    return return_none(&call);
}
