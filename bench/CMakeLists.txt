include(CheckCXXSourceRuns)

add_executable(aamd_bench native/main.cpp native/library.cpp native/fused_pass.cpp
                          native/experiment.cpp)
target_link_libraries(aamd_bench PRIVATE aamd::aamd)
target_compile_options(aamd_bench PRIVATE ${AAMD_FLAGS})

# The binary runs where it is built, so it takes the instruction set that `import aamd` would.
check_cxx_source_runs(
  "int main() { return !(__builtin_cpu_supports(\"avx2\") && __builtin_cpu_supports(\"fma\")); }"
  AAMD_HOST_HAS_AVX2)
if(AAMD_HOST_HAS_AVX2)
  target_compile_options(aamd_bench PRIVATE ${AAMD_AVX2_FLAGS})
endif()
