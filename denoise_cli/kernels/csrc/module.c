/* The extension. Its functions are the kernels of the widest instruction set that this processor has.
   `instruction_sets` maps the name of each set that it has to a module of that set's kernels, narrowest first. */
#include "system.h"

extern HIDDEN PyMethodDef baseline_kernels[], avx2_kernels[], avx512_kernels[], jpeg_functions[];
HIDDEN int add_block_cache(PyObject *module);

#ifdef WITH_AVX
#include <cpuid.h>

/* The registers that the system saves when it switches threads. */
enum { SAVES_YMM = 0x06, SAVES_ZMM = 0xE6 };

/* The compilers' own tests need a run-time library, or the loader of glibc. This one works on every system. */
static int can_run(unsigned instructions, unsigned registers) {
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return 0;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
#ifdef __APPLE__
    /* macOS starts to save the AVX-512 registers when a thread first uses them. */
    if ((saved & SAVES_YMM) == SAVES_YMM) saved |= SAVES_ZMM;
#endif
    return (saved & registers) == registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) &&
           (b & instructions) == instructions;
}
#endif

/* A wider set replaces the module's functions. Returns -1 on failure, as Python's own functions do. */
static int offer(PyObject *module, PyObject *sets, const char *name, PyMethodDef *kernels) {
    PyObject *set = PyModule_New(name);
    const int failed = !set || PyModule_AddFunctions(set, kernels) || PyDict_SetItemString(sets, name, set) ||
                       PyModule_AddFunctions(module, kernels);
    Py_XDECREF(set);
    return -failed;
}

static int choose_kernels(PyObject *module) {
    PyObject *sets = PyDict_New();
    int failed = PyModule_AddObjectRef(module, "instruction_sets", sets) ||
                 offer(module, sets, "baseline", baseline_kernels);
#ifdef WITH_AVX
    if (!failed && can_run(bit_AVX2, SAVES_YMM)) failed = offer(module, sets, "AVX2", avx2_kernels);
    if (!failed && can_run(bit_AVX2 | bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL, SAVES_ZMM))
        failed = offer(module, sets, "AVX-512", avx512_kernels);
#endif
    Py_XDECREF(sets);
    return failed ? -1 : 0;
}

static int add_jpeg(PyObject *module) { return PyModule_AddFunctions(module, jpeg_functions); }

static PyModuleDef_Slot slots[] = {
    {Py_mod_exec, choose_kernels}, {Py_mod_exec, add_block_cache}, {Py_mod_exec, add_jpeg}, {0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_slots = slots};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&definition); }
