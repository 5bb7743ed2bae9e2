#include <cstdio>
#include <exception>
#include <string>

#include "fused_pass.hpp"

namespace {

constexpr const char* usage = R"(usage: aamd_bench COMMAND [name=value ...]

  pass  The fused logistic pass beside a plain read of the matrix.
        rows=200000 cols=200 repeats=21
)";

}  // namespace

int main(int count, char** words) try {
    const std::string command = count > 1 ? words[1] : "";
    if (command != "pass") {
        std::fputs(usage, stderr);
        return 2;
    }
    bench::Arguments arguments({words + 2, words + count});
    bench::time_fused_pass(arguments);
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "aamd_bench: %s\n", error.what());
    return 1;
}
