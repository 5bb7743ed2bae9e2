// Says whether the AVX2 build can run. It is a module of its own so that asking loads neither
// build.
#include <pybind11/pybind11.h>

PYBIND11_MODULE(_cpu, module) {
#ifdef AAMD_HAS_AVX2_BUILD
    // These also check that the operating system saves the AVX registers.
    __builtin_cpu_init();
    module.attr("runs_avx2") = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    module.attr("runs_avx2") = false;
#endif
}
