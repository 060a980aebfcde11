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

/* `sums` has room for a row. With `before`, the weights apply to the input, and otherwise to the output. */
INLINE void smooth_rows(const int before, Grid g, const float *weights, float own, float around, float *out, float *sums) {
    const Size S = g.stride;
    for (Size c = 0; c < g.channels; c++)
        for (Size at = c * g.plane + MARGIN * S, end = at + g.height * S; at < end; at += S) {
            const float *u = g.data + at, *w = weights + at;
#define SAMPLE(x) (before ? w[x] * u[x] : u[x])
            INDEPENDENT for (Size x = 0; x < S; x++) sums[x] = (SAMPLE(x - S) + SAMPLE(x + S)) + 2 * SAMPLE(x);
            INDEPENDENT for (Size x = MARGIN; x < S - MARGIN; x++) {
                const float value = own * SAMPLE(x) + around * ((sums[x - 1] + sums[x + 1]) + 2 * sums[x]);
                out[at + x] = before ? value : w[x] * value;
            }
#undef SAMPLE
        }
}

SHARED void smooth_any(int before, Grid g, const float *weights, float share, float *out, float *sums) {
    const float own = 4 / (4 + share), around = own * share / 16;
    if (before) smooth_rows(1, g, weights, own, around, out, sums);
    else smooth_rows(0, g, weights, own, around, out, sums);
}

static PyObject *smooth(PyObject *self, PyObject *args) {
    PyObject *o[3];
    float share;
    int adjoint;
    if (!PyArg_ParseTuple(args, "OOfpO", o, o + 1, &share, &adjoint, o + 2)) return NULL;
    Call call = {0};
    Array image = INPUT(o[0], "f", 3), weights = INPUT(o[1], "f", 3), out = OUTPUT(o[2], "f", 3);
    Grid g = as_grid(&call, image);
    require(&call, has_shape(weights, g.channels, image.shape[1], g.stride) &&
                   has_shape(out, g.channels, image.shape[1], g.stride), "sizes differ");
    float *sums = scratch(&call, g.stride, sizeof(float));
    if (sums) WITHOUT_GIL(smooth_any(adjoint, g, weights.data, share, out.data, sums));
    free(sums);
    return return_none(&call);
}
