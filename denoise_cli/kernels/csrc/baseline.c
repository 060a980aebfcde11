/* The kernels for any processor. */
#include "system.h"

#define TABLE baseline_kernels
#define VECTOR_BYTES 16
#include "kernels.h"
