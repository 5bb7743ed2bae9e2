set(AAMD_SANITIZE "" CACHE STRING "Sanitizers for the C++ tests: address,undefined or thread")
find_package(doctest REQUIRED)

function(aamd_add_tests name)
  add_executable(${name} main.cpp ${ARGN})
  target_link_libraries(${name} PRIVATE aamd::aamd doctest::doctest)
  target_compile_definitions(${name} PRIVATE EIGEN_RUNTIME_NO_MALLOC DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
  # Whatever the build type: optimizing takes longer than it saves, and assertions are checks too.
  target_compile_options(${name} PRIVATE ${AAMD_FLAGS} -O0 -g1 -UNDEBUG -D_GLIBCXX_ASSERTIONS)
  # Without inlining, one unit has more sections and longer names than a Windows object can hold.
  target_compile_options(${name} PRIVATE $<$<PLATFORM_ID:Windows>:-O1 -Wa,-mbig-obj>)
  # One translation unit compiles the library's templates once.
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  if(AAMD_SANITIZE)
    target_compile_options(${name} PRIVATE -fsanitize=${AAMD_SANITIZE} -fno-sanitize-recover=all)
    target_link_options(${name} PRIVATE -fsanitize=${AAMD_SANITIZE})
  endif()
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 1200)
endfunction()

set_source_files_properties(main.cpp allocation_count.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
if(AAMD_SANITIZE MATCHES "thread")
  aamd_add_tests(aamd_thread_tests threads_test.cpp)
else()
  aamd_add_tests(
    aamd_tests absorbed_test.cpp allocation_count.cpp allocation_test.cpp blocks_test.cpp cholesky_test.cpp links_test.cpp
    defaults_test.cpp families_test.cpp matrices_test.cpp minimize_test.cpp model_errors_test.cpp models_test.cpp
    paths_test.cpp step_test.cpp threads_test.cpp)
endif()
