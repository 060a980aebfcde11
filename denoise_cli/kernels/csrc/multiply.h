/* The matrix product under the networks' layers.

   Its factors are rounded to 16 bits, since processors multiply those twice as fast as floats. The sums are
   exact, so every instruction set gives the same bits. */

typedef float Register __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef int32_t Sums __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef int16_t Rounded __attribute__((vector_size(VECTOR_BYTES / 2), aligned(2), may_alias));
typedef int32_t Pair __attribute__((aligned(2), may_alias));

enum { WIDTH = VECTOR_BYTES / sizeof(float), ROWS = 6, MOST_DEPTH = 1024 };

/* No input is beyond the first, and no column of weights adds up to more than the second. Up to MOST_DEPTH,
   no sum then overflows, however the weights are rounded. */
static const float LARGEST_INPUT = 32000, LARGEST_COLUMN = 65536;
/* It keeps the scale of an empty row or column finite. */
static const float LEAST_SIZE = 1e-20f;

/* sums + x[0] w[0] + x[1] w[1], for WIDTH pairs of weights. */
INLINE Sums add_pairs(Sums sums, const int16_t *x, const int16_t *w) {
#if VECTOR_BYTES == 64
    return sums + (Sums)_mm512_madd_epi16(_mm512_set1_epi32(*(const Pair *)x), *(const __m512i *)w);
#elif VECTOR_BYTES == 32
    return sums + (Sums)_mm256_madd_epi16(_mm256_set1_epi32(*(const Pair *)x), *(const __m256i *)w);
#elif defined(__x86_64__)
    return sums + (Sums)_mm_madd_epi16(_mm_set1_epi32(*(const Pair *)x), *(const __m128i *)w);
#elif defined(__ARM_NEON)
    const int16x4x2_t apart = vld2_s16(w);
    return (Sums)vmlal_n_s16(vmlal_n_s16((int32x4_t)sums, apart.val[0], x[0]), apart.val[1], x[1]);
#else
    for (int l = 0; l < WIDTH; l++) sums[l] += x[0] * w[2 * l] + x[1] * w[2 * l + 1];
    return sums;
#endif
}

INLINE Rounded rounded(Register values) {
#if VECTOR_BYTES == 32
    const __m256i whole = _mm256_cvtps_epi32(values);
    return (Rounded)_mm_packs_epi32(_mm256_castsi256_si128(whole), _mm256_extracti128_si256(whole, 1));
#else
    /* Adding 1.5 * 2^23 leaves the nearest integer in the low bits. */
    return __builtin_convertvector((Sums)(values + 12582912.f), Rounded);
#endif
}

/* Of `count` rows of `length` floats. Without their signs, floats sort as integers do. */
INLINE float largest_size(const float *rows, const int count, Size stride, Size length) {
    const Pair *bits = (const Pair *)rows;
    int32_t most = 0;
    for (Size i = 0; i < length; i++)
        UNROLLED for (int row = 0; row < count; row++) most = MAX(most, bits[row * stride + i] & INT32_MAX);
    float size;
    memcpy(&size, &most, sizeof size);
    return size + LEAST_SIZE;
}

/* Weights in panels of WIDTH columns, two rows at a time, and what a unit of each column's sum is worth. */
typedef struct {
    int16_t *panels;
    float *units;
    Size depth, columns;
} Matrix;

/* Working memory, counted in floats. */
static Size matrix_size(Size depth, Size columns) { return ((depth + 1) / 2 + 1) * columns; }

INLINE Matrix matrix_at(float *memory, Size depth, Size columns) {
    return (Matrix){(int16_t *)(memory + columns), memory, depth, columns};
}

SHARED void round_weights(const float *weights, Matrix w) {
    Sums *to = (Sums *)w.panels;
    for (Size column = 0; column < w.columns; column += WIDTH) {
        /* The largest weight counts twice, so that it fits 16 bits by itself. */
        Register total = {0}, largest = {0};
        for (Size k = 0; k < w.depth; k++) {
            const Register size = (Register)(*(const Sums *)(weights + k * w.columns + column) & INT32_MAX);
            const Sums is_larger = size > largest;
            total += size, largest = (Register)(((Sums)size & is_larger) | ((Sums)largest & ~is_larger));
        }
        const Register unit = (total + 1.01f * largest + LEAST_SIZE) / LARGEST_COLUMN, scale = 1 / unit;
        *(Register *)(w.units + column) = unit;
        for (Size k = 0; k < w.depth; k += 2) {
            const Register *from = (const Register *)(weights + k * w.columns + column);
            Rounded even = rounded(*from * scale), odd = {0};
            if (k + 1 < w.depth) odd = rounded(from[w.columns / WIDTH] * scale);
            int16_t *pairs = (int16_t *)to++;
            UNROLLED for (int l = 0; l < WIDTH; l++) pairs[2 * l] = even[l], pairs[2 * l + 1] = odd[l];
        }
    }
}

INLINE void multiply_panels(const int count, const int16_t *x, Size stride, Matrix w, Size column, float *out) {
    const Size depth = w.depth + w.depth % 2;
    const int16_t *panel = w.panels + column * depth;
    Sums sums[ROWS][2] = {{{0}}};
    for (Size k = 0; k < depth; k += 2, panel += 2 * WIDTH)
        UNROLLED for (int r = 0; r < ROWS; r++)
            UNROLLED for (int p = 0; p < count; p++)
                sums[r][p] = add_pairs(sums[r][p], x + r * stride + k, panel + p * WIDTH * depth);
    UNROLLED for (int p = 0; p < count; p++) {
        const Register unit = ((const Register *)(w.units + column))[p];
        UNROLLED for (int r = 0; r < ROWS; r++)
            ((Register *)(out + r * w.columns + column))[p] = __builtin_convertvector(sums[r][p], Register) * unit;
    }
}

/* out = x w, ROWS rows at a time. Both have room for that many. */
SHARED void multiply(const int16_t *x, Size rows, Size stride, Matrix w, float *out) {
    for (; rows > 0; rows -= ROWS, x += ROWS * stride, out += ROWS * w.columns) {
        Size column = 0;
        for (; column + 2 * WIDTH <= w.columns; column += 2 * WIDTH) multiply_panels(2, x, stride, w, column, out);
        if (VECTOR_BYTES == 64 && column < w.columns) multiply_panels(1, x, stride, w, column, out);
    }
}
