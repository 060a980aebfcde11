/* Gaussian models of groups of patches, and the energy that they give. See twins/groups.py. */

enum { WIDE = 8, MOST_RUNS = 8 * MOST_CHANNELS, MOST_SAMPLES = MOST_RUNS * WIDE };

typedef float Wide __attribute__((vector_size(WIDE * sizeof(float)), aligned(sizeof(float)), may_alias));
#define AT(pointer) (*(Wide *)(pointer))
#define ROWS UNROLLED for (int r = 0; r < WIDE; r++)

/* A patch is a few runs of samples along rows. Each is read as one vector, of which the rest is ignored. */
typedef struct {
    Wide used[MOST_RUNS];
    float in_channel[MOST_CHANNELS][MOST_SAMPLES];
    Size starts[MOST_RUNS], places[MOST_RUNS], runs, channels, samples, padded, last_corner;
} Patch;

SHARED void describe_patch(Call *call, Patch *p, Array grid, Array shape) {
    const Grid g = as_grid(call, grid);
    const Size rows = shape.shape[0], columns = shape.shape[1];
    memset(p, 0, sizeof *p);
    if (!require(call, rows >= 1 && rows <= MOST_RUNS / MOST_CHANNELS && columns <= WIDE, "a patch is at most 8 by 8")) return;
    for (Size c = 0; c < g.channels; c++)
        for (Size y = 0; y < rows; y++, p->runs++) {
            const uint8_t *row = (uint8_t *)shape.data + y * columns;
            Size first = 0, length = 0;
            while (first < columns && !row[first]) first++;
            p->starts[p->runs] = c * g.plane + (y + MARGIN) * g.stride + MARGIN + first;
            p->places[p->runs] = p->samples;
            for (; first + length < columns && row[first + length]; length++)
                p->used[p->runs][length] = p->in_channel[c][p->samples++] = 1;
            require(call, length > 0, "a row of the patch is empty");
            p->last_corner = MAX(p->last_corner, p->starts[p->runs] + WIDE);
        }
    p->channels = g.channels, p->padded = (p->samples + WIDE - 1) / WIDE * WIDE;
    p->last_corner = grid.size - p->last_corner;
}

/* A private copy of the corners, so that they cannot change after the check. */
INLINE int copy_corners(const Patch *p, const int32_t *members, Size count, int32_t *corners) {
    int inside = 1;
    for (Size k = 0; k < count; k++) corners[k] = members[k], inside &= corners[k] >= 0 && corners[k] <= p->last_corner;
    return inside;
}

/* The level of a channel does not count. Taking its first sample off keeps that from costing precision. */
INLINE void read_patch(const Patch *p, const float *corner, float *to) {
    const Size rows = p->runs / p->channels;
    for (Size first = 0; first < p->runs; first += rows) {
        const float level = corner[p->starts[first]];
        for (Size k = first; k < first + rows; k++) AT(to + p->places[k]) = (AT(corner + p->starts[k]) - level) * p->used[k];
    }
    AT(to + p->samples) = (Wide){0};
}

INLINE void add_patches(const Patch *p, const float *from, Size pitch, const int32_t *corners, float *grid) {
    for (Size r = 0, runs = p->runs; r < WIDE; r++, from += pitch) {
        float *corner = grid + corners[r];
        for (Size k = 0; k < runs; k++) AT(corner + p->starts[k]) += AT(from + p->places[k]) * p->used[k];
    }
}

#define LANE_SUM(v) ((((v)[0] + (v)[4]) + ((v)[2] + (v)[6])) + (((v)[1] + (v)[5]) + ((v)[3] + (v)[7])))

/* Takes the mean of each channel out of WIDE rows. */
INLINE void centre_rows(const Patch *p, float *rows, Size pitch) {
    const Size pixels = p->samples / p->channels;
    for (Size c = 0; c < p->channels; c++) {
        const Size from = c * pixels / WIDE * WIDE, to = (c + 1) * pixels;
        Wide sums[WIDE] = {{0}};
        float means[WIDE];
        for (Size j = from; j < to; j += WIDE) ROWS sums[r] += AT(rows + r * pitch + j) * AT(p->in_channel[c] + j);
        ROWS means[r] = LANE_SUM(sums[r]) * (1.0f / (float)pixels);
        for (Size j = from; j < to; j += WIDE) ROWS AT(rows + r * pitch + j) -= means[r] * AT(p->in_channel[c] + j);
    }
}

INLINE void centre_columns(float *rows, Size count, Size N, float *means) {
    for (Size j = 0; j < N; j += WIDE) {
        Wide sum = AT(rows + j);
        for (Size k = 1; k + 1 < count; k += 2) sum += AT(rows + k * N + j) + AT(rows + (k + 1) * N + j);
        if (count % 2 == 0) sum += AT(rows + (count - 1) * N + j);
        const Wide mean = AT(means + j) = sum * (1.0f / (float)count);
        for (Size k = 0; k < count; k++) AT(rows + k * N + j) -= mean;
    }
}

/* One block of a matrix product: row r is the sum over k of a[r, k] times row k of b. */
INLINE void multiply_block(Wide *block, const float *a, Size by_row, Size by_k, const float *b, Size pitch, Size depth) {
    ROWS block[r] = (Wide){0};
    for (Size k = 0; k < depth; k++) {
        const Wide row = AT(b + k * pitch);
        ROWS block[r] += a[r * by_row + k * by_k] * row;
    }
}

/* Cholesky elimination on the upper triangle of S in [S | I]. It leaves a lower triangle W in place of I,
   with W'W the inverse of S. */
INLINE void whiten(float *t, Size N) {
    const Size pitch = 2 * N;
    Wide block[WIDE];
    for (Size i = 0; i < N; i += WIDE) {
        float *rows = t + i * pitch, factors[WIDE][WIDE], scales[WIDE];
        for (Size j = i; i && j < N + i; j += WIDE) {
            const Size k = MAX(j - N, 0);
            multiply_block(block, t + k * pitch + i, 1, pitch, t + k * pitch + j, pitch, i - k);
            ROWS AT(rows + r * pitch + j) -= block[r];
        }
        ROWS block[r] = AT(rows + r * pitch + i);
        ROWS {
            const float inverse = 1 / block[r][r];
            scales[r] = sqrt(inverse), AT(factors[r]) = block[r] * inverse;
            UNROLLED for (int q = 0; q < WIDE; q++)
                if (q > r) block[q] -= factors[r][q] * block[r];
        }
        for (Size j = i + WIDE; j < N + i + WIDE; j += WIDE) {
            ROWS block[r] = AT(rows + r * pitch + j);
            ROWS {
                UNROLLED for (int q = 0; q < WIDE; q++)
                    if (q > r) block[q] -= factors[r][q] * block[r];
                AT(rows + r * pitch + j) = block[r] * scales[r];
            }
        }
    }
}

typedef struct {
    const float *grid;
    const int32_t *members;
    float *means, *precisions, *out;
    Size groups, count, scored;
} Groups;

typedef struct {
    const float *covariance, *ridges, *strengths;
    float turned_share;
} Prior;

/* Below this share of the trace, float32 could not factor the covariance. */
#define LEAST_RIDGE 2e-6f

/* The covariance of a group's patches, with the prior added, goes into the left half of t. */
INLINE void estimate(const Patch *p, float *x, Size K, Prior prior, float ridge, const int32_t *turned, float *mean,
                     float *s, float *t) {
    const Size N = p->padded, n = p->samples;
    Wide block[WIDE];
    for (Size k = 0; k < K; k += WIDE) centre_rows(p, x + k * N, N);
    centre_columns(x, K, N, mean);
    for (Size i = 0; i < N; i += WIDE) {
        for (Size j = i; j < N; j += WIDE) {
            multiply_block(block, x + i, 1, N, x + j, N, K);
            ROWS {
                const Wide row = AT(s + (i + r) * N + j) = block[r] * (1.0f / (float)K);
                AT(t + (i + r) * 2 * N + j) = row + ridge * AT(prior.covariance + (i + r) * N + j);
            }
        }
        for (Size j = 0; j < N; j += WIDE) ROWS AT(t + (i + r) * 2 * N + N + j) = (Wide){0};
    }
    float trace = 0;
    for (Size i = 0; i < n; i++) trace += s[i * N + i];
    for (Size i = 0; i < N; i++) t[i * 2 * N + i] += LEAST_RIDGE * trace, t[i * 2 * N + N + i] = 1;
    for (Size i = 0; i < n; turned += n - i++)
        INDEPENDENT for (Size j = 0; j < n - i; j++) t[i * 2 * N + i + j] += prior.turned_share * s[turned[j]];
}

/* Both return 0 on meeting a patch outside the grid. */
SHARED int fit_all(const Patch *p, Groups a, Prior prior, int32_t *turned, float *work) {
    const Size N = p->padded, n = p->samples, pixels = n / p->channels, K = a.count;
    float *s = work, *t = s + N * N, *w = t + N, *x = t + 2 * N * N;
    int32_t corners[MOST_MEMBERS], *next = turned;
    Wide block[WIDE];
    for (Size i = 0; i < n; i++)
        for (Size j = i; j < n; j++) {
            const Size row = i + pixels - 1 - i % pixels * 2, column = j + pixels - 1 - j % pixels * 2;
            *next++ = (int32_t)(MIN(row, column) * N + MAX(row, column));
        }
    for (Size g = 0; g < a.groups; g++) {
        if (!copy_corners(p, a.members + g * K, K, corners)) return 0;
        for (Size k = 0; k < K; k++) read_patch(p, a.grid + corners[k], x + k * N);
        estimate(p, x, K, prior, prior.ridges[g], turned, a.means + g * N, s, t);
        whiten(t, N);
        float *precision = a.precisions + g * N * N;
        for (Size i = 0; i < N; i += WIDE)
            for (Size j = 0; j < N; j += WIDE) {
                const Size k = MAX(i, j);
                multiply_block(block, w + k * 2 * N + i, 1, 2 * N, w + k * 2 * N + j, 2 * N, n - k);
                ROWS AT(precision + (i + r) * N + j) = block[r] * prior.strengths[g];
            }
        for (Size i = 0; i < N; i += WIDE) centre_rows(p, precision + i * N, N);
        for (Size first = 0; first < n; first += pixels) centre_columns(precision + first * N, pixels, N, x);
        for (Size i = 0; i < n; i++) x[i] = precision[i * N + i];
        for (Size k = 0; k < a.scored; k += WIDE) add_patches(p, x, 0, corners + k, a.out);
    }
    return 1;
}

SHARED int score_all(const Patch *p, Groups a, float *work, double *energy) {
    const Size N = p->padded;
    float *y = work, *x = y + WIDE * N;
    int32_t corners[MOST_MEMBERS];
    Wide block[WIDE];
    for (Size g = 0; g < a.groups; g++) {
        if (!copy_corners(p, a.members + g * a.count, a.scored, corners)) return 0;
        Wide sum = {0};
        for (Size k = 0; k < a.scored; k++) read_patch(p, a.grid + corners[k], x + k * N);
        for (Size k = 0; k < a.scored; k += WIDE) {
            float *rows = x + k * N;
            for (Size j = 0; a.means && j < N; j += WIDE) ROWS AT(rows + r * N + j) -= AT(a.means + g * N + j);
            for (Size j = 0; j < N; j += WIDE) {
                /* The matrices outgrow the cache, so the next is fetched while this one is used. */
                for (Size i = j * N; k == 0 && g + 1 < a.groups && i < (j + WIDE) * N; i += LANES)
                    __builtin_prefetch(a.precisions + (g + 1) * N * N + i);
                multiply_block(block, rows, N, 1, a.precisions + g * N * N + j, N, p->samples);
                ROWS AT(y + r * N + j) = block[r], block[r] *= AT(rows + r * N + j);
                sum += LANE_SUM(block);
            }
            add_patches(p, y, N, corners + k, a.out);
        }
        *energy += LANE_SUM(sum) / 2;
    }
    return 1;
}

/* The arguments that both kernels open with: grid, shape, members, scored, means, precisions, out. */
static Groups open_groups(Call *call, Patch *p, PyObject **o, Size scored, int fitting) {
    Array grid = borrow(call, o[0], "f", 3, 0), members = borrow(call, o[2], "i", 2, 0);
    Array means = borrow(call, o[3], "f", 2, fitting), precisions = borrow(call, o[4], "f", 3, fitting);
    Array out = borrow(call, o[5], "f", 3, 1);
    describe_patch(call, p, grid, borrow(call, o[1], "?", 2, 0));
    const Size groups = members.shape[0], count = members.shape[1];
    require(call, has_shape(out, grid.shape[0], grid.shape[1], grid.shape[2]) &&
                  has_shape(precisions, groups, p->padded, p->padded) &&
                  (has_shape(means, groups, p->padded, 0) || (!fitting && !means.size)), "sizes differ");
    require(call, scored > 0 && scored <= count && count <= MOST_MEMBERS && scored % WIDE == 0 && count % WIDE == 0,
            "patches come in eights");
    return (Groups){grid.data, members.data, means.size ? means.data : NULL, precisions.data, out.data, groups, count, scored};
}

static PyObject *fit_groups(PyObject *self, PyObject *args) {
    PyObject *o[9];
    Size scored;
    float turned_share;
    if (!PyArg_ParseTuple(args, "OOOnOOOOOOf", o, o + 1, o + 2, &scored, o + 3, o + 4, o + 5, o + 6, o + 7, o + 8,
                          &turned_share))
        return NULL;
    Call call = {0};
    Patch p;
    Groups a = open_groups(&call, &p, o, scored, 1);
    Array covariance = INPUT(o[6], "f", 2), ridges = INPUT(o[7], "f", 1), strengths = INPUT(o[8], "f", 1);
    require(&call, has_shape(covariance, p.padded, p.padded, 0) && ridges.size == a.groups && strengths.size == a.groups,
            "sizes differ");
    Prior prior = {covariance.data, ridges.data, strengths.data, turned_share};
    int32_t *turned = scratch(&call, PAIRS(p.samples), sizeof(int32_t));
    float *work = scratch(&call, (3 * p.padded + MOST_MEMBERS) * p.padded + 2 * LANES, sizeof(float));
    int inside = 1;
    if (work) WITHOUT_GIL(inside = fit_all(&p, a, prior, turned, aligned(work)));
    free(turned), free(work);
    require(&call, inside, "a patch is outside the grid");
    return return_none(&call);
}

static PyObject *score_groups(PyObject *self, PyObject *args) {
    PyObject *o[6];
    Size scored;
    if (!PyArg_ParseTuple(args, "OOOnOOO", o, o + 1, o + 2, &scored, o + 3, o + 4, o + 5)) return NULL;
    Call call = {0};
    Patch p;
    Groups a = open_groups(&call, &p, o, scored, 0);
    float *work = scratch(&call, (WIDE + MOST_MEMBERS) * p.padded + 2 * LANES, sizeof(float));
    double energy = 0;
    int inside = 1;
    if (work) WITHOUT_GIL(inside = score_all(&p, a, aligned(work), &energy));
    free(work);
    require(&call, inside, "a patch is outside the grid");
    return return_float(&call, energy);
}
