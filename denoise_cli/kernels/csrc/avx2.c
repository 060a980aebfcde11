/* The kernels for processors with AVX2. */
#include "system.h"

#ifdef WITH_AVX
#define TARGET "avx2"
#define TABLE avx2_kernels
#define VECTOR_BYTES 32
#include "kernels.h"
#endif
