/* Local statistics of an image. See twins/steering.py. */

#define PAIRS(n) ((n) * ((n) + 1) / 2)
#define PAIR(i, j) (PAIRS(i) + (j))

/* The directions that reach two samples along an axis only refine the fit. */
INLINE int steered(Size count) { return count == 6 ? 4 : (int)count; }

/* Each lane works on a 4x4 cell of its own, so no sum runs across lanes. For that, a row is dealt into four
   phases. So few cells are taken at a time that all this stays in the first-level cache. */
enum { MOMENT_CELLS = 32, PHASE = MOMENT_CELLS + LANES };

typedef float Phases[4][PHASE];

/* Column x of the cells from i on. */
#define DEALT(phases, x, i) (*(Register *)((phases)[(x) & 3] + (i) + ((x) >> 2)))

/* Sums over 2x2 cells are held by the quarter of the 4x4 cell that they are. */
typedef float Quarters[2][2][MOMENT_CELLS];

typedef struct {
    Phases samples[MOST_CHANNELS][4 + 2 * MARGIN], trust[4];
    Quarters slopes[MOST_DIRECTIONS + 1], colours[PAIRS(MOST_CHANNELS)];
    float bends[PAIRS(MOST_DIRECTIONS) + 1][MOMENT_CELLS];
} Moments;

/* Takes `length` samples at most, and fills up the last cell with zeros. */
SHARED void deal(const float *row, Size length, Size cells, Phases to) {
    const Size whole = MIN(cells, length / 4);
    INDEPENDENT for (Size i = 0; i < whole; i++)
        UNROLLED for (int x = 0; x < 4; x++) to[x][i] = row[4 * i + x];
    for (int x = 0; x < 4 && whole < cells; x++) to[x][whole] = 4 * whole + x < length ? row[4 * whole + x] : 0;
}

INLINE void sum_directions(const int K, Size channels, Size i, float bend_share, Moments *m) {
    Register curves[MOST_DIRECTIONS][MOST_CHANNELS][4][4];
    UNROLLED for (int k = 0; k < K; k++) {
        Register products[MOST_DIRECTIONS] = {{0}};
        for (int top = 0; top < 4; top += 2)
            UNROLLED for (int left = 0; left < 4; left += 2) {
                Register steep = {0}, bent = {0};
                for (Size c = 0; c < channels; c++)
                    UNROLLED for (int corner = 0; corner < 4; corner++) {
                        const int y = top + corner / 2, x = left + corner % 2;
                        Phases *rows = m->samples[c] + MARGIN + y;
                        const Register ahead = DEALT(rows[down(K, k)], MARGIN + x + across(K, k), i);
                        const Register behind = DEALT(rows[-down(K, k)], MARGIN + x - across(K, k), i);
                        const Register curve = ahead + behind - 2 * DEALT(rows[0], MARGIN + x, i);
                        const Register weight = DEALT(m->trust[y], x, i), weighted = weight * curve;
                        curves[k][c][y][x] = curve, bent += weighted * curve;
                        steep += weight * (ahead - behind) * (ahead - behind);
                        UNROLLED for (int j = 0; j < k; j++) products[j] += weighted * curves[j][c][y][x];
                    }
                products[k] += bent;
                if (k < steered(K)) *(Register *)(m->slopes[k][top / 2][left / 2] + i) = 0.25f * steep + bend_share * bent;
            }
        UNROLLED for (int j = 0; j <= k; j++) *(Register *)(m->bends[PAIR(k, j)] + i) = products[j];
    }
}

INLINE void sum_weights_and_colours(Size K, Size channels, Size i, Moments *m) {
    Register total = {0};
    for (int top = 0; top < 4; top += 2)
        UNROLLED for (int left = 0; left < 4; left += 2) {
            Register weights = {0}, colours[PAIRS(MOST_CHANNELS)] = {{0}};
            UNROLLED for (int corner = 0; corner < 4; corner++) {
                const int y = MARGIN + top + corner / 2, x = MARGIN + left + corner % 2;
                Register weight = DEALT(m->trust[y - MARGIN], x - MARGIN, i), right[MOST_CHANNELS], below[MOST_CHANNELS];
                weights += weight;
                if (channels == 1) continue;
                UNROLLED for (int c = 0; c < MOST_CHANNELS; c++) {
                    right[c] = DEALT(m->samples[c][y], x + 1, i) - DEALT(m->samples[c][y], x, i);
                    below[c] = DEALT(m->samples[c][y + 1], x, i) - DEALT(m->samples[c][y], x, i);
                    UNROLLED for (int e = 0; e <= c; e++)
                        colours[PAIR(c, e)] += weight * (right[c] * right[e] + below[c] * below[e]);
                }
            }
            total += *(Register *)(m->slopes[steered(K)][top / 2][left / 2] + i) = weights * (float)channels;
            UNROLLED for (int k = 0; k < PAIRS(MOST_CHANNELS); k++) *(Register *)(m->colours[k][top / 2][left / 2] + i) = colours[k];
        }
    *(Register *)(m->bends[PAIRS(K)] + i) = total;
}

/* `top` and `left` count samples. */
SHARED void store_quarters(Quarters *sums, Size top, Size left, Array out) {
    const Size count = MIN(2 * MOMENT_CELLS, out.shape[2] - left / 2);
    for (Size k = 0; k < out.shape[0]; k++)
        for (Size y = 0; y < MIN(2, out.shape[1] - top / 2); y++) {
            float *to = (float *)out.data + (k * out.shape[1] + top / 2 + y) * out.shape[2] + left / 2;
            fetch(to, count, count);
            INDEPENDENT for (Size i = 0; i < count / 2; i++) to[2 * i] = sums[k][y][0][i], to[2 * i + 1] = sums[k][y][1][i];
            if (count % 2) to[count - 1] = sums[k][y][0][count / 2];
        }
}

SHARED void moments_any(Size K, Grid g, const float *trust, float bend_share, Array slopes, Array bends,
                        Array colours, Moments *m) {
    fill_margins(g);
    for (Size top = 0; top < g.height; top += 4)
        for (Size left = 0; left < g.width; left += 4 * MOMENT_CELLS) {
            const Size cells = MIN(MOMENT_CELLS, bends.shape[2] - left / 4);
            for (Size c = 0; c < g.channels; c++)
                for (Size y = 0; y < MIN(4, g.height - top) + 2 * MARGIN; y++)
                    deal(g.data + c * g.plane + (top + y) * g.stride + left, g.stride - left, cells + 1, m->samples[c][y]);
            for (Size y = 0; y < 4; y++)
                if (top + y < g.height) deal(trust + (top + y) * g.width + left, g.width - left, cells, m->trust[y]);
                else memset(m->trust[y], 0, sizeof(Phases));
            for (Size i = 0; i < cells; i += WIDTH) {
                K == 6 ? sum_directions(6, g.channels, i, bend_share, m) : sum_directions(8, g.channels, i, bend_share, m);
                sum_weights_and_colours(K, g.channels, i, m);
            }
            store_quarters(m->slopes, top, left, slopes), store_quarters(m->colours, top, left, colours);
            for (Size k = 0; k < bends.shape[0]; k++) {
                float *to = (float *)bends.data + (k * bends.shape[1] + top / 4) * bends.shape[2] + left / 4;
                fetch(to, cells, cells);
                memcpy(to, m->bends[k], cells * sizeof(float));
            }
        }
}

/* The number of directions these moments describe. */
static Size check_moments(Call *call, Array slopes, Array bends, Size rows, Size columns) {
    Size K = bends.shape[0] == PAIRS(6) + 1 ? 6 : 8;
    require(call, slopes.size && has_shape(slopes, steered(K) + 1, rows, columns) &&
                  has_shape(bends, PAIRS(K) + 1, (rows + 1) / 2, (columns + 1) / 2), "sizes differ");
    return K;
}

static PyObject *moments(PyObject *self, PyObject *args) {
    PyObject *o[5];
    float bend_share;
    if (!PyArg_ParseTuple(args, "OOfOOO", o, o + 1, &bend_share, o + 2, o + 3, o + 4)) return NULL;
    Call call = {0};
    Grid g = as_grid(&call, OUTPUT(o[0], "f", 3));
    Array trust = INPUT(o[1], "f", 2), slopes = OUTPUT(o[2], "f", 3), bends = OUTPUT(o[3], "f", 3);
    Array colours = OUTPUT(o[4], "f", 3);
    Size K = check_moments(&call, slopes, bends, g.cell_rows, g.cell_columns);
    require(&call, has_shape(trust, g.height, g.width, 0) &&
                   has_shape(colours, g.channels > 1 ? PAIRS(g.channels) : 0, g.cell_rows, g.cell_columns),
            "sizes differ");
    float *work = scratch(&call, sizeof(Moments) / sizeof(float) + LANES, sizeof(float));
    if (work) WITHOUT_GIL(moments_any(K, g, trust.data, bend_share, slopes, bends, colours, (Moments *)aligned(work)));
    free(work);
    return return_none(&call);
}
