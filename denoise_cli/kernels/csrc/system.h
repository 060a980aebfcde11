/* What comes from outside. It is read before any instruction set is switched on. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <tgmath.h>

/* Other processors have one instruction set. On ARM it includes NEON. */
#if defined(__x86_64__) && !defined(BASELINE_ONLY)
#define WITH_AVX
#endif

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#endif

#ifdef _WIN32
#define HIDDEN
#else
#define HIDDEN __attribute__((visibility("hidden")))
#endif
