/* The extension's table of kernels. Each is defined, and documented, by its twin in ../twins. */
#include "boundary.h"

#include "vectors.h"

#include "amf.h"
#include "classic.h"

#define KERNEL(name) {#name, name, METH_VARARGS, NULL}

static PyMethodDef methods[] = {
    KERNEL(amf),
    KERNEL(classic),
    KERNEL(combine),
    KERNEL(dot),
    KERNEL(products),
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&module); }
