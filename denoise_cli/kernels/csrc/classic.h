/* The papers' functional and its gradient. See twins/classic.py. */

enum { SQRT, HUBER, POWER };

INLINE void potential(int kind, double alpha, double t, double *value, double *slope) {
    if (kind == SQRT) {
        *value = sqrt(t * t + alpha);
        *slope = t / *value;
    } else if (kind == HUBER) {
        double scaled = t * (1 / alpha), capped = MIN(scaled, 1.0);
        *slope = MAX(capped, -1.0);
        *value = *slope * (t - 0.5 * alpha * *slope);
    } else {
        double lower = pow(fabs(t), alpha - 1);
        *value = lower * fabs(t);
        *slope = alpha * copysign(lower, t);
    }
}

/* Returns NaN for a neighbour outside `values`. */
INLINE double classic_sum(int kind, double alpha, const double *values, uint32_t count,
                          const uint32_t *neighbours, Size n, double *gradient) {
    double total = 0, other[RUN], share[RUN], term[RUN];
    uint32_t index[RUN];
    for (Size at = 0; at < n; at += RUN) {
        Size m = MIN(RUN, n - at);
        memset(gradient + at, 0, m * sizeof(double));
        for (int side = 0; side < 4; side++) {
            uint32_t highest = 0;
            for (Size i = 0; i < m; i++) {
                index[i] = neighbours[side * n + at + i];
                highest = MAX(highest, index[i]);
            }
            if (highest >= count) return NAN;
            for (Size i = 0; i < m; i++) other[i] = values[index[i]];
            INDEPENDENT for (Size i = 0; i < m; i++) {
                double slope;
                potential(kind, alpha, values[at + i] - other[i], term + i, &slope);
                gradient[at + i] += slope;
                share[i] = 1.0 - 0.5 * (index[i] < (uint32_t)n) - 0.5 * (index[i] == (uint32_t)(at + i));
            }
            total += inner_double(term, share, m);
        }
    }
    return total;
}

CLONED static double classic_any(int kind, double alpha, const double *values, uint32_t count,
                                 const uint32_t *neighbours, Size n, double *gradient) {
    if (kind == SQRT) return classic_sum(SQRT, alpha, values, count, neighbours, n, gradient);
    if (kind == HUBER) return classic_sum(HUBER, alpha, values, count, neighbours, n, gradient);
    return classic_sum(POWER, alpha, values, count, neighbours, n, gradient);
}

static PyObject *classic(PyObject *self, PyObject *args) {
    PyObject *o[3];
    const char *name;
    double alpha, total = 0;
    if (!PyArg_ParseTuple(args, "OOsdO", o, o + 1, &name, &alpha, o + 2)) return NULL;
    Call call = {0};
    Array values = INPUT(o[0], "d", 1), neighbours = INPUT(o[1], "i", 2), gradient = OUTPUT(o[2], "d", 1);
    int kind = !strcmp(name, "sqrt") ? SQRT : !strcmp(name, "huber") ? HUBER : !strcmp(name, "power") ? POWER : -1;
    require(&call, kind >= 0, "unknown potential");
    if (require(&call, has_shape(neighbours, 4, gradient.size, 0) && gradient.size <= values.size, "sizes differ"))
        WITHOUT_GIL(total = classic_any(kind, alpha, values.data, (uint32_t)values.size, neighbours.data,
                                        gradient.size, gradient.data));
    require(&call, !isnan(total), "a neighbour is out of range or a value is not finite");
    return return_float(&call, total);
}
