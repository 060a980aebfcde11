/* The part of CPython's stable ABI that the kernels use. It serves where Python's own headers are not installed, and
   for builds for other systems. The ABI fixes these layouts and numbers; tests/test_install.py checks them. */
#ifndef STABLE_ABI_H
#define STABLE_ABI_H

#include <limits.h>
#include <stddef.h>

#ifdef _WIN32
#define FROM_PYTHON __declspec(dllimport) extern
#define PyMODINIT_FUNC __declspec(dllexport) PyObject *
#else
#define FROM_PYTHON extern
#define PyMODINIT_FUNC __attribute__((visibility("default"))) PyObject *
#endif

typedef ptrdiff_t Py_ssize_t;
typedef struct PyThreadState PyThreadState;

typedef struct {
    Py_ssize_t ob_refcnt;
    void *ob_type;
} PyObject;

typedef struct {
    void *buf;
    PyObject *obj;
    Py_ssize_t len, itemsize;
    int readonly, ndim;
    char *format;
    Py_ssize_t *shape, *strides, *suboffsets;
    void *internal;
} Py_buffer;

typedef struct {
    const char *ml_name;
    PyObject *(*ml_meth)(PyObject *, PyObject *);
    int ml_flags;
    const char *ml_doc;
} PyMethodDef;

typedef struct {
    int slot;
    void *value;
} PyModuleDef_Slot;

typedef struct {
    struct {
        PyObject ob_base;
        PyObject *(*m_init)(void);
        Py_ssize_t m_index;
        PyObject *m_copy;
    } m_base;
    const char *m_name, *m_doc;
    Py_ssize_t m_size;
    PyMethodDef *m_methods;
    PyModuleDef_Slot *m_slots;
    void *m_traverse, *m_clear, *m_free;
} PyModuleDef;

#define PyModuleDef_HEAD_INIT {{1, NULL}, NULL, 0, NULL}
#define METH_VARARGS 0x1
#define Py_mod_exec 2
#define PyBUF_WRITABLE 0x1
#define PyBUF_FORMAT 0x4
#define PyBUF_C_CONTIGUOUS 0x38

FROM_PYTHON PyObject _Py_NoneStruct, *PyExc_ValueError;
FROM_PYTHON int PyArg_ParseTuple(PyObject *, const char *, ...);
FROM_PYTHON void PyBuffer_Release(Py_buffer *);
FROM_PYTHON void *PyCapsule_GetPointer(PyObject *, const char *);
FROM_PYTHON PyObject *PyCapsule_New(void *, const char *, void (*)(PyObject *));
FROM_PYTHON PyObject *PyDict_New(void);
FROM_PYTHON int PyDict_SetItemString(PyObject *, const char *, PyObject *);
FROM_PYTHON PyObject *PyErr_NoMemory(void);
FROM_PYTHON void PyErr_SetString(PyObject *, const char *);
FROM_PYTHON void PyEval_RestoreThread(PyThreadState *);
FROM_PYTHON PyThreadState *PyEval_SaveThread(void);
FROM_PYTHON PyObject *PyFloat_FromDouble(double);
FROM_PYTHON PyObject *PyModuleDef_Init(PyModuleDef *);
FROM_PYTHON int PyModule_AddFunctions(PyObject *, PyMethodDef *);
FROM_PYTHON int PyModule_AddObjectRef(PyObject *, const char *, PyObject *);
FROM_PYTHON PyObject *PyModule_New(const char *);
FROM_PYTHON int PyObject_GetBuffer(PyObject *, Py_buffer *, int);
FROM_PYTHON PyObject *Py_BuildValue(const char *, ...);
FROM_PYTHON void Py_DecRef(PyObject *);
FROM_PYTHON PyObject *Py_NewRef(PyObject *);

#define Py_None (&_Py_NoneStruct)
#define Py_XDECREF Py_DecRef
#define Py_BEGIN_ALLOW_THREADS { PyThreadState *saved_thread = PyEval_SaveThread();
#define Py_END_ALLOW_THREADS PyEval_RestoreThread(saved_thread); }

#endif
