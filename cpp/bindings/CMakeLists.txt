find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# One module for each instruction set. Eigen code built for different sets must not meet in one
# binary, so each module exports its entry point and nothing else.
function(add_core name)
  pybind11_add_module(${name} NO_EXTRAS module.cpp matrices.cpp mirrors.cpp penalties.cpp
                      tables.cpp minimize.cpp models.cpp predictions.cpp)
  target_link_libraries(${name} PRIVATE aamd::aamd)
  target_compile_definitions(${name} PRIVATE AAMD_MODULE=${name})
  target_compile_options(${name} PRIVATE ${AAMD_FLAGS} ${ARGN})
  set_target_properties(${name} PROPERTIES VISIBILITY_INLINES_HIDDEN ON)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_link_options(${name} PRIVATE -Wl,--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
  endif()
  install(TARGETS ${name} DESTINATION aamd)
endfunction()

add_core(_core_baseline)
pybind11_add_module(_cpu NO_EXTRAS cpu.cpp)
install(TARGETS _cpu DESTINATION aamd)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_core(_core_avx2 ${AAMD_AVX2_FLAGS})
  target_compile_definitions(_cpu PRIVATE AAMD_HAS_AVX2_BUILD)
endif()
