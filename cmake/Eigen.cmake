# Uses an Eigen that can be found, else downloads one, which is then installed with the headers.
if(NOT Eigen3_DIR)
  find_package(Python COMPONENTS Interpreter QUIET)
  if(Python_FOUND)
    # The cmeel-eigen package unpacks into a cmeel.prefix folder on Python's path.
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c "import sys; print(';'.join(p + '/cmeel.prefix' for p in sys.path if p))"
      OUTPUT_VARIABLE cmeel_prefixes OUTPUT_STRIP_TRAILING_WHITESPACE)
  endif()
endif()
# Eigen's version file accepts no other major version than the one asked for, so none is.
find_package(Eigen3 QUIET NO_MODULE HINTS ${cmeel_prefixes})
if(Eigen3_FOUND AND Eigen3_VERSION VERSION_LESS 3.4)
  set(Eigen3_FOUND FALSE)
endif()

if(NOT Eigen3_FOUND)
  include(FetchContent)
  FetchContent_Declare(
    eigen
    URL https://gitlab.com/libeigen/eigen/-/archive/3.4.0/eigen-3.4.0.tar.gz
    URL_HASH SHA256=8586084f71f9bde545ee7fa6d00288b264a2b7ac3607b974e54d13e7162c1c72
    SOURCE_SUBDIR headers-only) # No such folder, so Eigen's own build is not run.
  FetchContent_MakeAvailable(eigen)
endif()

function(aamd_use_eigen target)
  if(Eigen3_FOUND)
    target_link_libraries(${target} INTERFACE Eigen3::Eigen)
  else()
    target_include_directories(
      ${target} SYSTEM INTERFACE $<BUILD_INTERFACE:${eigen_SOURCE_DIR}>
                                 $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/aamd/eigen3>)
  endif()
endfunction()
