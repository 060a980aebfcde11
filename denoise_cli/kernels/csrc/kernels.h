/* Every kernel, compiled for the instruction set TARGET and listed in TABLE.
   Each is defined, and documented, by its twin in ../twins. */

/* A pragma needs no compiler flag for each file, which setuptools could not give. */
#define PRAGMA(words) _Pragma(#words)
#ifdef __clang__
#define COMPILE_FOR(set) PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#else
#define COMPILE_FOR(set) PRAGMA(GCC target(set))
#endif

#ifdef TARGET
COMPILE_FOR(TARGET)
#endif

#include "boundary.h"

#include "vectors.h"

#include "edge.h"

#include "amf.h"
#include "classic.h"
#include "contexts.h"
#include "filters.h"
#include "histograms.h"
#include "matching.h"
#include "multiply.h"

#include "moments.h"
#include "network.h"
#include "samples.h"
#include "steering.h"
#include "texture.h"

#include "gradients.h"
#include "groups.h"
#include "impulses.h"
#include "motion.h"

#define KERNEL(name) {#name, name, METH_VARARGS, NULL}

HIDDEN PyMethodDef TABLE[] = {
    KERNEL(advance),
    KERNEL(amf),
    KERNEL(block_power),
    KERNEL(blur),
    KERNEL(classic),
    KERNEL(combine),
    KERNEL(compensate),
    KERNEL(contexts),
    KERNEL(convolve),
    KERNEL(correlate),
    KERNEL(dot),
    KERNEL(edge),
    KERNEL(fit_groups),
    KERNEL(gather),
    KERNEL(histograms),
    KERNEL(impulse_estimates),
    KERNEL(impulse_features),
    KERNEL(match),
    KERNEL(moments),
    KERNEL(products),
    KERNEL(project),
    KERNEL(pull),
    KERNEL(rank),
    KERNEL(scatter),
    KERNEL(score_groups),
    KERNEL(smooth),
    KERNEL(steer),
    KERNEL(tally),
    KERNEL(texture),
    KERNEL(track),
    KERNEL(turn),
    {NULL, NULL, 0, NULL},
};

#if defined(TARGET) && defined(__clang__)
#pragma clang attribute pop
#endif
