/* The body of the classic kernel, included once for each type T. */

INLINE void TYPED(potential)(int kind, T alpha, T t, T *value, T *slope) {
    if (kind == SQRT) {
        *value = sqrt(t * t + alpha);
        *slope = t / *value;
    } else if (kind == HUBER) {
        T scaled = t * (1 / alpha), capped = MIN(scaled, 1);
        *slope = MAX(capped, -1);
        *value = *slope * (t - alpha / 2 * *slope);
    } else {
        T lower = pow(fabs(t), alpha - 1);
        *value = lower * fabs(t);
        *slope = alpha * copysign(lower, t);
    }
}

/* Returns NaN for a neighbour outside `values`. */
INLINE double TYPED(classic_sum)(int kind, T alpha, const T *values, uint32_t count, const uint32_t *neighbours,
                                 Size n, T *gradient) {
    T other[4][STRETCH], term[STRETCH], ones[STRETCH];
    double total = 0;
    for (int i = 0; i < STRETCH; i++) ones[i] = 1;
    for (Size at = 0; at < n; at += STRETCH) {
        const Size m = MIN(STRETCH, n - at);
        const uint32_t *index = neighbours + at, first = (uint32_t)at, unknowns = (uint32_t)n;
        for (Size i = 0; i < m; i++) {
            UNROLLED for (int side = 0; side < 4; side++) {
                uint32_t neighbour = index[side * n + i];
                if (neighbour >= count) return NAN;
                other[side][i] = values[neighbour];
            }
        }
        INDEPENDENT for (uint32_t i = 0; i < (uint32_t)m; i++) {
            T value_sum = 0, slope_sum = 0;
            UNROLLED for (int side = 0; side < 4; side++) {
                uint32_t neighbour = index[side * n + i];
                T value, slope;
                TYPED(potential)(kind, alpha, values[at + i] - other[side][i], &value, &slope);
                value_sum += value * (2 - (neighbour < unknowns) - (neighbour == first + i));
                slope_sum += slope;
            }
            term[i] = value_sum, gradient[at + i] = slope_sum;
        }
        total += TYPED(inner)(term, ones, m);
    }
    return total / 2;
}

SHARED double TYPED(classic)(int kind, T alpha, Array values, const uint32_t *neighbours, Array gradient) {
#define WITH(kind) TYPED(classic_sum)(kind, alpha, values.data, (uint32_t)values.size, neighbours, gradient.size, gradient.data)
    return kind == SQRT ? WITH(SQRT) : kind == HUBER ? WITH(HUBER) : WITH(POWER);
}

#undef WITH
#undef TYPED
#undef T
