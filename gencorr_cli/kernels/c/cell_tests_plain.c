/* For AVX2, and for NEON, whose vectors are half as wide. */
#define TARGET FAST
#ifdef __x86_64__
#define WIDTH 4
#else
#define WIDTH 2
#endif
#define TEST_TILE test_tile_plain
#include "cell_tests.h"
