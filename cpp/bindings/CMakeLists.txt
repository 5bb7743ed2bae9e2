find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# No loop of a solve is in the bindings, but for those of the small maps and penalties.
# So they are compiled once, as one unit, for every module.
add_library(bindings OBJECT module.cpp matrices.cpp mirrors.cpp penalties.cpp tables.cpp minimize.cpp
                            models.cpp groups.cpp blocks.cpp predictions.cpp)
target_link_libraries(bindings PRIVATE aamd pybind11::module)
target_compile_definitions(bindings PRIVATE ${AAMD_COMPILED_DEFINITIONS})
target_compile_options(bindings PRIVATE ${AAMD_FLAGS} $<$<CONFIG:Release>:-O2>)
set(hidden CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
set_target_properties(bindings PROPERTIES ${hidden} POSITION_INDEPENDENT_CODE ON UNITY_BUILD ON)

# One module for each instruction set. Each exports its entry point and nothing else, so that no
# function of one stands in for the other's. Its own objects come first, and so win among equals.
function(add_core name)
  aamd_add_compiled(${name}_objects OBJECT ${ARGN})
  set_target_properties(${name}_objects PROPERTIES ${hidden})
  pybind11_add_module(${name} NO_EXTRAS $<TARGET_OBJECTS:${name}_objects> $<TARGET_OBJECTS:bindings>)
  target_link_libraries(${name} PRIVATE aamd)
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
  # Few processors need the baseline. Its solvers, which make no pass themselves, compile faster so.
  set_source_files_properties(
    ${PROJECT_SOURCE_DIR}/cpp/src/solvers.cpp ${PROJECT_SOURCE_DIR}/cpp/src/minimize.cpp
    ${PROJECT_SOURCE_DIR}/cpp/src/blocks.cpp
    PROPERTIES COMPILE_OPTIONS "$<$<AND:$<CONFIG:Release>,$<STREQUAL:$<TARGET_PROPERTY:NAME>,_core_baseline_objects>>:-O1>")
  target_compile_definitions(_cpu PRIVATE AAMD_HAS_AVX2_BUILD)
endif()
