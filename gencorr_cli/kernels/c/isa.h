/* Which instruction sets this compiler can build. GENCORR_EMULATE builds them all on SIMDe's
   portable intrinsics, so that one processor can test every kernel's arithmetic.
   setup.py defines WITHOUT_X where the files of HAVE_X fail, as under an old assembler. */
#ifndef GENCORR_ISA_H
#define GENCORR_ISA_H

#include "kernels.h"

#if defined(__x86_64__)
#define HAVE_AVX2 1
#if (__GNUC__ >= 9 || __clang_major__ >= 8) && !defined(WITHOUT_AVX512VNNI)
#define HAVE_AVX512VNNI 1
#endif
#if (__GNUC__ >= 11 || __clang_major__ >= 14) && !defined(WITHOUT_AVXVNNI)
#define HAVE_AVXVNNI 1
#endif
#endif

#if defined(GENCORR_EMULATE) || \
    (defined(__aarch64__) && !defined(WITHOUT_NEON) && \
     (__GNUC__ >= 9 || __clang_major__ >= 16 || defined(__APPLE__)))
#define HAVE_NEON 1
#endif

#endif
