#include "isa.h"
#ifdef HAVE_NEON

#ifdef GENCORR_EMULATE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/arm/neon.h>
#define TARGET
#else
#include <arm_neon.h>
#if defined(__ARM_FEATURE_DOTPROD)
#define TARGET
#elif defined(__clang__)
#define TARGET __attribute__((target("dotprod")))
#else
#define TARGET __attribute__((target("arch=armv8.2-a+dotprod")))
#endif
#endif

typedef int32x4_t Vector;
enum { LANES = 4, ROWS = 6, COLUMNS = 4 };
#define LOAD(at) vreinterpretq_s32_s8(vld1q_s8((const int8_t *)(at)))
#define STORE vst1q_s32
#define BROADCAST vdupq_n_s32
#define DOT(sums, levels, values) \
    vdotq_s32(sums, vreinterpretq_s8_s32(levels), vreinterpretq_s8_s32(values))
#include "multiply_dot.h"

const Isa isa_neon = {
    .name = "neon", .layout = BYTES, .tiles = 1, .chunk = 384, .multiply = multiply};
#endif
