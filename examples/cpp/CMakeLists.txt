# From the repository's root:
#   cmake -S . -B build/library -DAAMD_COMPILED=ON && cmake --build build/library
#   cmake --install build/library --prefix build/prefix
#   cmake -S examples/cpp -B build/example -DCMAKE_PREFIX_PATH="$PWD/build/prefix" -DCMAKE_BUILD_TYPE=Release
#   cmake --build build/example && build/example/example
cmake_minimum_required(VERSION 3.24)
project(aamd_example LANGUAGES CXX)

find_package(aamd REQUIRED)

add_executable(example example.cpp)
# The header-only aamd::aamd always exists. The compiled library only saves the wait.
target_link_libraries(example PRIVATE $<IF:$<TARGET_EXISTS:aamd::compiled>,aamd::compiled,aamd::aamd>)
