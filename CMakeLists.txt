cmake_minimum_required(VERSION 3.24)
project(aamd VERSION 0.2.0 LANGUAGES CXX)

option(AAMD_PYTHON "Build the Python extension modules" OFF)
option(AAMD_TESTS "Build the C++ tests" OFF)
option(AAMD_BENCH "Build the benchmark binary" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(GNUInstallDirs)
include(cmake/Eigen.cmake)
find_package(Threads REQUIRED)

add_library(aamd INTERFACE)
add_library(aamd::aamd ALIAS aamd)
target_compile_features(aamd INTERFACE cxx_std_20)
target_include_directories(aamd INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                                          $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(aamd INTERFACE Threads::Threads)
aamd_use_eigen(aamd)

# For the project's own binaries. GCC takes Eigen's stack arrays for uninitialized. The last two let
# loops with a branch or a root vectorize.
set(AAMD_FLAGS -Wall -Wextra -Wno-missing-field-initializers $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>
               -fno-trapping-math -fno-math-errno)
set(AAMD_AVX2_FLAGS -mavx2 -mfma -ffp-contract=fast)

if(AAMD_PYTHON)
  add_subdirectory(cpp/bindings)
else()
  include(cmake/Install.cmake)
endif()
if(AAMD_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
if(AAMD_BENCH)
  add_subdirectory(bench)
endif()
