/* Between the solver's vector and the image grid. See twins/samples.py. */

typedef struct {
    const uint32_t *index;
    const float *scale, *mixing;
    Size count, channels, whole;
    uint32_t grid_size;
} Layout;

/* Both return 0 on meeting an index outside the grid. */
static int scatter_samples(Layout l, const float *x, float *grid) {
    for (Size c = 0; c < l.channels; c++)
        for (Size i = 0; i < l.whole; i++) {
            Size at = c * l.whole + i;
            uint32_t index = l.index[at];
            float mixed = 0;
            UNROLLED for (int e = 0; e < MOST_CHANNELS; e++)
                if (e < l.channels) mixed += l.mixing[c * l.channels + e] * x[e * l.whole + i];
            if (index >= l.grid_size) return 0;
            grid[index] = l.scale[at] * mixed;
        }
    for (Size i = l.channels * l.whole; i < l.count; i++) {
        uint32_t index = l.index[i];
        if (index >= l.grid_size) return 0;
        grid[index] = l.scale[i] * x[i];
    }
    return 1;
}

static int gather_samples(Layout l, const float *grid, float *x) {
    for (Size i = 0; i < l.count; i++) {
        uint32_t index = l.index[i];
        if (index >= l.grid_size) return 0;
        x[i] = l.scale[i] * grid[index];
    }
    for (Size at = 0; at < l.whole; at += RUN) {
        float taken[MOST_CHANNELS][RUN] = {{0}};
        Size m = MIN(RUN, l.whole - at);
        for (Size c = 0; c < l.channels; c++) memcpy(taken[c], x + c * l.whole + at, m * sizeof(float));
        for (Size e = 0; e < l.channels; e++) {
            float by[MOST_CHANNELS] = {0}, *to = x + e * l.whole + at;
            for (Size c = 0; c < l.channels; c++) by[c] = l.mixing[c * l.channels + e];
            for (Size i = 0; i < m; i++) to[i] = by[0] * taken[0][i] + by[1] * taken[1][i] + by[2] * taken[2][i];
        }
    }
    return 1;
}

static PyObject *move_samples(PyObject *args, int to_grid) {
    PyObject *o[5];
    Size whole;
    if (!PyArg_ParseTuple(args, "OOOnOO", o, o + 1, o + 2, &whole, o + 3, o + 4)) return NULL;
    Call call = {0};
    Array index = INPUT(o[0], "i", 1), scale = INPUT(o[1], "f", 1), mixing = INPUT(o[2], "f", 2);
    Array x = borrow(&call, o[3], "f", 1, !to_grid), grid = borrow(&call, o[4], "f", 3, to_grid);
    Size channels = mixing.shape[0];
    int inside = 1;
    if (require(&call, index.size == x.size && scale.size == x.size && channels >= 1 && channels <= MOST_CHANNELS &&
                       mixing.shape[1] == channels && whole >= 0 && whole <= x.size / channels, "sizes differ")) {
        Layout layout = {index.data, scale.data, mixing.data, x.size, channels, whole, (uint32_t)grid.size};
        WITHOUT_GIL(inside = to_grid ? scatter_samples(layout, x.data, grid.data)
                                     : gather_samples(layout, grid.data, x.data));
    }
    require(&call, inside, "an index is outside the grid");
    return return_none(&call);
}

static PyObject *scatter(PyObject *self, PyObject *args) { return move_samples(args, 1); }

static PyObject *gather(PyObject *self, PyObject *args) { return move_samples(args, 0); }

/* Returns 0 on meeting an index outside the grid. */
static int pull_samples(const uint32_t *index, const float *strength, const float *targets, Size count, Array grid,
                        float *gradient, double *energy) {
    for (Size at = 0, m; (m = MIN(RUN, count - at)) > 0; at += RUN) {
        float offsets[RUN], forces[RUN];
        for (Size i = 0; i < m; i++) {
            const uint32_t place = index[at + i];
            if (place >= grid.size) return 0;
            offsets[i] = ((float *)grid.data)[place] - (targets ? targets[at + i] : 0);
            gradient[place] += forces[i] = strength[at + i] * offsets[i];
        }
        *energy += inner_float(forces, offsets, m) / 2;
    }
    return 1;
}

static PyObject *pull(PyObject *self, PyObject *args) {
    PyObject *o[5];
    if (!PyArg_ParseTuple(args, "OOOOO", o, o + 1, o + 2, o + 3, o + 4)) return NULL;
    Call call = {0};
    Array index = INPUT(o[0], "i", 1), strength = INPUT(o[1], "f", 1), targets = INPUT(o[2], "f", 1);
    Array grid = INPUT(o[3], "f", 3), gradient = OUTPUT(o[4], "f", 3);
    int inside = 1;
    double energy = 0;
    if (require(&call, strength.size == index.size && (!targets.size || targets.size == index.size) &&
                       gradient.size == grid.size, "sizes differ"))
        WITHOUT_GIL(inside = pull_samples(index.data, strength.data, targets.size ? targets.data : NULL, index.size, grid,
                                          gradient.data, &energy));
    require(&call, inside, "an index is outside the grid");
    return return_float(&call, energy);
}

/* `values` where the WIDTH flags are set, and zero elsewhere. */
INLINE Register where_set(const uint8_t *flags, Register values) {
#if VECTOR_BYTES == 32
    const Sums wide = (Sums)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)flags));
#else
    Sums wide;
    UNROLLED for (int l = 0; l < WIDTH; l++) wide[l] = flags[l];
#endif
    return (Register)((Sums)values & (wide > 0));
}

#define FROM(row, x) (*(Register *)((row) + (x)))

/* It works in place, so `work` keeps three rows as they were, and their sums. Its margins are zeros.
   Compilers would take a whole register of flags at a time, and leave long ends of rows to do singly. */
SHARED void smooth_planes(Grid g, const uint8_t *unknown, float share, float *work) {
    const Size S = g.stride, W = g.width, pitch = row_pitch(W), whole = W / WIDTH * WIDTH;
    const float own = 4 / (4 + share), around = own * share / 16;
    float *sums = work + LANES, *above = sums + pitch, *here = above + pitch, *below = here + pitch;
    for (Size c = 0; c < g.channels; c++) {
        Size at = c * g.plane + MARGIN * S + MARGIN;
        for (Size x = 0; x < W; x++) above[x] = 0, here[x] = unknown[at + x] ? g.data[at + x] : 0;
        for (Size y = 0; y < g.height; y++, at += S) {
            float *row = g.data + at, *spare = above;
            const uint8_t *is_unknown = unknown + at;
            for (Size x = 0; x < whole; x += WIDTH) {
                FROM(below, x) = where_set(is_unknown + S + x, FROM(row, S + x));
                FROM(sums, x) = (FROM(above, x) + FROM(below, x)) + 2 * FROM(here, x);
            }
            for (Size x = whole; x < W; x++) {
                below[x] = is_unknown[S + x] ? row[S + x] : 0;
                sums[x] = (above[x] + below[x]) + 2 * here[x];
            }
            for (Size x = 0; x < whole; x += WIDTH) {
                const Register blurred = (FROM(sums, x - 1) + FROM(sums, x + 1)) + 2 * FROM(sums, x);
                FROM(row, x) = where_set(is_unknown + x, own * FROM(here, x) + around * blurred);
            }
            for (Size x = whole; x < W; x++)
                row[x] = is_unknown[x] ? own * here[x] + around * ((sums[x - 1] + sums[x + 1]) + 2 * sums[x]) : 0;
            above = here, here = below, below = spare;
        }
    }
}

static PyObject *smooth(PyObject *self, PyObject *args) {
    PyObject *o[2];
    float share;
    if (!PyArg_ParseTuple(args, "OOf", o, o + 1, &share)) return NULL;
    Call call = {0};
    Array image = OUTPUT(o[0], "f", 3), unknown = INPUT(o[1], "?", 3);
    Grid g = as_grid(&call, image);
    require(&call, has_shape(unknown, g.channels, image.shape[1], g.stride), "sizes differ");
    float *work = scratch(&call, 4 * row_pitch(g.width) + LANES, sizeof(float));
    if (work) WITHOUT_GIL(smooth_planes(g, unknown.data, share, aligned(work)));
    free(work);
    return return_none(&call);
}
