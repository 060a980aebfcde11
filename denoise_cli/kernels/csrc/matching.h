/* The patches most like each reference patch. See twins/matching.py. */

enum { REACH = 32, SEARCH = 2 * REACH, CANDIDATES = SEARCH * SEARCH, GRADES = 4, MOST_MEMBERS = 128, MOST_PIXELS = 64 };

/* Candidates are dealt into this many piles. It is no multiple of SEARCH, so an edge spreads over them. */
enum { PILES = 272, PILE_HEIGHT = (CANDIDATES + PILES - 1) / PILES };

/* Above the key of any candidate. */
enum { NO_KEY = INT32_MAX };

typedef int16_t Shorts __attribute__((vector_size(LANES * sizeof(int16_t)), aligned(sizeof(int16_t)), may_alias));

typedef struct {
    const int16_t *guide, *levels;
    const uint8_t *grades;
    const float *weights, *penalties;
    Size stride, rows, columns, pixels, members, grid_stride, offsets[MOST_PIXELS];
    float floor;
} Search;

/* GCC makes one instruction of the loop. Clang does not, but has a function for it. */
INLINE void add_absolute(Shorts *total, const Shorts *d) {
#ifdef __clang__
    *total += __builtin_elementwise_abs(*d);
#else
    Shorts size;
    INDEPENDENT for (int l = 0; l < LANES; l++) size[l] = (int16_t)abs((*d)[l]);
    *total += size;
#endif
}

/* For SEARCH patches side by side, the sums of absolute differences from the reference at some pixels. */
INLINE void differences(const int16_t *guide, const int16_t *level, const Size *offsets, const Shorts *own, Size count,
                        uint16_t *sums) {
    Shorts total[SEARCH / LANES] = {{0}};
    for (Size i = 0; i < count; i++) {
        UNROLLED for (int v = 0; v < SEARCH / LANES; v++) {
            const Shorts d = ((const Shorts *)(guide + offsets[i]))[v] - ((const Shorts *)level)[v] - own[i];
            add_absolute(total + v, &d);
        }
    }
    UNROLLED for (int v = 0; v < SEARCH / LANES; v++) ((Shorts *)sums)[v] = total[v];
}

/* A key is a distance whose last bits are replaced by the candidate's place, so that keys sort as integers. */
INLINE void measure(const Search *s, Size y, Size x, int32_t *keys) {
    const Size corner = (y + REACH) * s->stride + x + REACH;
    Size offsets[GRADES][MOST_PIXELS], counts[GRADES] = {0};
    Shorts own[GRADES][MOST_PIXELS];
    int32_t outside[SEARCH];
    float total = 0;
    for (Size i = 0; i < s->pixels; i++) {
        const Size at = corner + s->offsets[i], grade = s->grades[at] % GRADES, k = counts[grade]++;
        offsets[grade][k] = s->offsets[i], own[grade][k] = (Shorts){0} + (int16_t)(s->guide[at] - s->levels[corner]);
    }
    for (int grade = 0; grade < GRADES; grade++) total += s->weights[grade] * (float)counts[grade];
    for (Size l = 0; l < SEARCH; l++) outside[l] = (size_t)(x + l - REACH) < (size_t)s->columns ? (int32_t)l : NO_KEY;
    for (Size row = 0; row < SEARCH; row++) {
        int32_t *key = keys + row * SEARCH;
        if ((size_t)(y + row - REACH) >= (size_t)s->rows) {
            for (Size l = 0; l < SEARCH; l++) key[l] = NO_KEY;
            continue;
        }
        const Size first = (y + row) * s->stride + x;
        float distances[SEARCH];
        for (Size l = 0; l < SEARCH; l++) distances[l] = s->floor;
        for (int grade = 0; grade < GRADES; grade++) {
            if (!counts[grade]) continue;
            const float weight = s->weights[grade] / total;
            _Alignas(64) uint16_t sums[SEARCH];
            differences(s->guide + first, s->levels + first, offsets[grade], own[grade], counts[grade], sums);
            INDEPENDENT for (Size l = 0; l < SEARCH; l++) distances[l] += weight * sums[l];
        }
        INDEPENDENT for (Size l = 0; l < SEARCH; l++) {
            const union { float value; int32_t bits; } distance = {distances[l] * s->penalties[row * SEARCH + l]};
            key[l] = (distance.bits & (NO_KEY - CANDIDATES + 1)) | (int32_t)(row * SEARCH) | outside[l];
        }
    }
}

/* `count` is rounded up to a multiple of LANES. */
INLINE int count_below(const int32_t *keys, Size count, int32_t limit) {
    int below = 0;
    INDEPENDENT for (Size i = 0; i < (count + LANES - 1) / LANES * LANES; i++) below += keys[i] < limit;
    return below;
}

/* By bisection, a limit with the wanted number of keys below it, or a few more. */
INLINE int32_t limit_for(const int32_t *keys, Size count, Size wanted) {
    int32_t low = 0, high = NO_KEY;
    while (high - low > 1) {
        const int32_t middle = low + (high - low) / 2, below = count_below(keys, count, middle);
        low = below < wanted ? middle : low, high = below < wanted ? high : middle;
        if ((size_t)(below - wanted) <= 4) break;
    }
    return high;
}

/* Moves the least keys to the front, in order. Returns 0 if there are too few. */
INLINE int sort_least(int32_t *keys, Size wanted, int32_t *kept) {
    _Alignas(64) int32_t least[PILES];
    memcpy(least, keys, sizeof least);
    for (Size k = 1; k < PILE_HEIGHT; k++)
        INDEPENDENT for (Size l = 0; l < PILES; l++) least[l] = MIN(least[l], keys[k * PILES + l]);
    /* Enough piles have a key below this limit, so no other pile needs a look. */
    const int32_t limit = limit_for(least, PILES, wanted);
    Size piles[PILES], open = 0, count = 0;
    for (Size l = 0; l < PILES; l++) piles[open] = l, open += least[l] < limit;
    for (Size k = 0; k < open; k++) {
        UNROLLED for (int j = 0; j < PILE_HEIGHT; j++) {
            const int32_t key = keys[piles[k] + j * PILES];
            kept[count] = key, count += key < limit;
        }
    }
    for (Size l = 0; l < LANES; l++) kept[count + l] = NO_KEY;
    for (Size k = 0; k < count; k++) keys[count_below(kept, count, kept[k])] = kept[k];
    return count >= wanted;
}

/* Returns 0 on meeting a corner that is outside the picture, or has too few patches within reach. */
SHARED int match_all(const Search *s, const int32_t *corners, Size groups, int32_t *members, int32_t *distances) {
    _Alignas(64) int32_t keys[PILES * PILE_HEIGHT], kept[CANDIDATES + LANES];
    for (Size place = CANDIDATES; place < PILES * PILE_HEIGHT; place++) keys[place] = NO_KEY;
    for (Size g = 0; g < groups; g++) {
        const Size y = corners[2 * g], x = corners[2 * g + 1];
        if (y < 0 || y >= s->rows || x < 0 || x >= s->columns) return 0;
        measure(s, y, x, keys);
        if (!sort_least(keys, s->members, kept)) return 0;
        for (Size k = 0; k < s->members; k++) {
            const int32_t place = keys[k] % CANDIDATES;
            *members++ = (int32_t)((y + place / SEARCH - REACH) * s->grid_stride + x + place % SEARCH - REACH);
            *distances++ = keys[k] - place;
        }
    }
    return 1;
}

static PyObject *match(PyObject *self, PyObject *args) {
    PyObject *o[9];
    Size grid_stride;
    float floor;
    if (!PyArg_ParseTuple(args, "OOOOOfOOnOO", o, o + 1, o + 2, o + 3, o + 4, &floor, o + 5, o + 6, &grid_stride, o + 7,
                          o + 8))
        return NULL;
    Call call = {0};
    Array guide = INPUT(o[0], "h", 2), levels = INPUT(o[1], "h", 2), grades = INPUT(o[2], "B", 2);
    Array shape = INPUT(o[3], "?", 2), weights = INPUT(o[4], "f", 1), penalties = INPUT(o[5], "f", 2);
    Array corners = INPUT(o[6], "i", 2), members = OUTPUT(o[7], "i", 2), distances = OUTPUT(o[8], "f", 2);
    const Size height = guide.shape[0], stride = guide.shape[1], groups = corners.shape[0], side = shape.shape[1];
    Search s = {guide.data, levels.data, grades.data, weights.data, penalties.data, stride,
                height - SEARCH - shape.shape[0] + 1, stride - SEARCH - side + 1, 0, members.shape[1], grid_stride, {0}, floor};
    if (require(&call, has_shape(levels, height, stride, 0) && has_shape(grades, height, stride, 0) && shape.size &&
                       shape.size <= MOST_PIXELS && weights.size == GRADES && has_shape(penalties, SEARCH, SEARCH, 0) &&
                       corners.shape[1] == 2 && members.shape[0] == groups && has_shape(distances, groups, s.members, 0) &&
                       s.members <= MOST_MEMBERS && grid_stride >= 0 && grid_stride <= INT32_MAX, "sizes differ")) {
        for (Size i = 0; i < shape.size; i++)
            if (((uint8_t *)shape.data)[i]) s.offsets[s.pixels++] = i / side * stride + i % side;
        int found;
        WITHOUT_GIL(found = match_all(&s, corners.data, groups, members.data, distances.data));
        require(&call, found, "a corner is outside the picture, or has too few patches within reach");
    }
    return return_none(&call);
}
