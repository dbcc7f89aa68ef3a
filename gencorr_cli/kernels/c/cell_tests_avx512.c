#include "isa.h"
#ifdef HAVE_AVX512VNNI

#ifdef GENCORR_EMULATE
#define TARGET FAST /* the compiler splits the vectors */
#else
#define TARGET __attribute__((target("avx512f,avx512bw,avx2,fma,popcnt,bmi")))
#endif
#define WIDTH 8
#define TEST_TILE test_tile_avx512
#include "cell_tests.h"
#endif
