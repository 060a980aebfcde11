/* The extension's table of kernels. Each is defined, and documented, by its twin in ../twins. */
#include "boundary.h"

#include "vectors.h"

#include "edge.h"

#include "amf.h"
#include "classic.h"
#include "contexts.h"
#include "filters.h"
#include "histograms.h"
#include "matching.h"
#include "network.h"
#include "samples.h"
#include "steering.h"
#include "texture.h"

#include "groups.h"

#define KERNEL(name) {#name, name, METH_VARARGS, NULL}

static PyMethodDef methods[] = {
    KERNEL(amf),
    KERNEL(block_power),
    KERNEL(blur),
    KERNEL(classic),
    KERNEL(combine),
    KERNEL(contexts),
    KERNEL(convolve),
    KERNEL(dot),
    KERNEL(edge),
    KERNEL(fit_groups),
    KERNEL(gather),
    KERNEL(histograms),
    KERNEL(match),
    KERNEL(moments),
    KERNEL(products),
    KERNEL(project),
    KERNEL(rank),
    KERNEL(scatter),
    KERNEL(score_groups),
    KERNEL(smooth),
    KERNEL(steer),
    KERNEL(tally),
    KERNEL(texture),
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&module); }
