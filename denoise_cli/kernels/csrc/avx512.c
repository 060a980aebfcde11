/* The kernels for processors with AVX-512. */
#include "system.h"

#ifdef WITH_AVX
#define TARGET "avx512f,avx512bw,avx512dq,avx512vl"
#define TABLE avx512_kernels
#define VECTOR_BYTES 64
#include "kernels.h"
#endif
