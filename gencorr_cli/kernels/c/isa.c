/* Finds the kernels that this processor runs. Built for the baseline instruction set. */
#include "isa.h"

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

#ifdef GENCORR_EMULATE
enum { EMULATED = 1 };
#else
enum { EMULATED = 0 };
#endif

/* Fills found, fastest first, and returns how many there are. */
int supported_isas(const Isa **found) {
    int count = 0;
#if defined(__x86_64__)
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
          __builtin_cpu_supports("bmi")))
        return 0;
#ifdef HAVE_AVX512VNNI
    if (EMULATED || (__builtin_cpu_supports("avx512vnni") && __builtin_cpu_supports("avx512bw"))) {
        const int permutes = EMULATED || __builtin_cpu_supports("avx512vbmi");
        /* Intel's two-table permutation takes three operations, which uses up the gain. */
        const int preferred = permutes && __builtin_cpu_is("amd");
        if (preferred)
            found[count++] = &isa_avx512vbmi;
        found[count++] = &isa_avx512vnni;
        if (permutes && !preferred)
            found[count++] = &isa_avx512vbmi;
    }
#endif
#ifdef HAVE_AVXVNNI
    unsigned a = 0, b, c, d;
    if (EMULATED || (__get_cpuid_count(7, 1, &a, &b, &c, &d) && (a & 1u << 4)))
        found[count++] = &isa_avxvnni;
#endif
    found[count++] = &isa_avx2;
#endif
#ifdef HAVE_NEON
#if defined(__aarch64__) && defined(__linux__)
    if (getauxval(AT_HWCAP) & 1ul << 20) /* HWCAP_ASIMDDP */
#endif
        found[count++] = &isa_neon;
#endif
    (void)found;
    return count;
}
