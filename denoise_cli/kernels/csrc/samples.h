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
            for (Size e = 0; e < l.channels; e++) mixed += l.mixing[c * l.channels + e] * x[e * l.whole + i];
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
