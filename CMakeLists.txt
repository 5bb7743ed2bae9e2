cmake_minimum_required(VERSION 3.24)
project(aamd VERSION 0.4.0 LANGUAGES CXX)

option(AAMD_COMPILED "Build aamd::compiled, a static library of the solvers" OFF)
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

# What includes the headers need not compile the solvers again. Eigen's alignment is fixed, so that
# it may use another instruction set.
set(AAMD_COMPILED_DEFINITIONS AAMD_COMPILED EIGEN_MAX_ALIGN_BYTES=32)

function(aamd_add_compiled name kind)
  add_library(${name} ${kind} ${PROJECT_SOURCE_DIR}/cpp/src/matrices.cpp ${PROJECT_SOURCE_DIR}/cpp/src/data.cpp
                              ${PROJECT_SOURCE_DIR}/cpp/src/solvers.cpp ${PROJECT_SOURCE_DIR}/cpp/src/paths.cpp
                              ${PROJECT_SOURCE_DIR}/cpp/src/minimize.cpp ${PROJECT_SOURCE_DIR}/cpp/src/blocks.cpp)
  target_link_libraries(${name} PUBLIC aamd)
  target_compile_definitions(${name} PUBLIC ${AAMD_COMPILED_DEFINITIONS})
  target_compile_options(${name} PRIVATE ${AAMD_FLAGS} ${ARGN})
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON)
endfunction()

if(AAMD_COMPILED)
  aamd_add_compiled(aamd_compiled STATIC)
  add_library(aamd::compiled ALIAS aamd_compiled)
  set_target_properties(aamd_compiled PROPERTIES EXPORT_NAME compiled)
endif()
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
