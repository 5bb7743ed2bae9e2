# From the repository's root:
#   cmake -S . -B build/library && cmake --install build/library --prefix build/prefix
#   cmake -S examples/cpp -B build/example -DCMAKE_PREFIX_PATH="$PWD/build/prefix" -DCMAKE_BUILD_TYPE=Release
#   cmake --build build/example && build/example/example
cmake_minimum_required(VERSION 3.24)
project(aamd_example LANGUAGES CXX)

find_package(aamd REQUIRED)

add_executable(example example.cpp)
target_link_libraries(example PRIVATE aamd::aamd)
