/* The papers' functional and its gradient. See twins/classic.py. */

enum { SQRT, HUBER, POWER };
enum { STRETCH = 256 };

#define T float
#define TYPED(name) name##_float
#include "classic_sum.h"

#define T double
#define TYPED(name) name##_double
#include "classic_sum.h"

static PyObject *classic(PyObject *self, PyObject *args) {
    PyObject *o[3];
    const char *name;
    double alpha, total = 0;
    if (!PyArg_ParseTuple(args, "OOsdO", o, o + 1, &name, &alpha, o + 2)) return NULL;
    Call call = {0};
    Array values = INPUT(o[0], "fd", 1), neighbours = INPUT(o[1], "i", 2), gradient = OUTPUT(o[2], "fd", 1);
    int kind = !strcmp(name, "sqrt") ? SQRT : !strcmp(name, "huber") ? HUBER : !strcmp(name, "power") ? POWER : -1;
    require(&call, kind >= 0, "unknown potential");
    require(&call, values.type == gradient.type, "types differ");
    if (require(&call, has_shape(neighbours, 4, gradient.size, 0) && gradient.size <= values.size, "sizes differ"))
        WITHOUT_GIL(total = values.type == 'f' ? classic_float(kind, (float)alpha, values, neighbours.data, gradient)
                                               : classic_double(kind, alpha, values, neighbours.data, gradient));
    require(&call, !isnan(total), "a neighbour is out of range or a value is not finite");
    return return_float(&call, total);
}
