#include <cstdio>
#include <exception>
#include <string>

#include "experiment.hpp"
#include "fused_pass.hpp"

namespace {

constexpr const char* usage = R"(usage: aamd_bench COMMAND [name=value ...]

  pass      The fused logistic pass beside a plain read of the matrix.
            rows=200000 cols=200 repeats=21
  logistic  size=30000 (rows)  mu=0.1  dual_L=(the largest squared norm of a row)
  lasso     size=200 (rows)    ratio=0.1 (of the least lam that gives x = 0)
  quartic   size=2048

The last three run every method on one thread, on random data unless a file is given:
  target=1e-8 evaluations=1000  End a run at this relative error or this count.
  repeats=1                     Report the run of median time.
  seed=5489                     Of the random data.
  json=FILE                     Write every step of every run.
  data=FILE save=FILE           Read or write the data: two int64 sizes, then rows of float64.
                                The rows are those of [A b], or of the quartic's A, B, C and x0.
)";

}  // namespace

int main(int count, char** words) try {
    const std::string command = count > 1 ? words[1] : "";
    if (command != "pass" && command != "logistic" && command != "lasso" && command != "quartic") {
        std::fputs(usage, stderr);
        return 2;
    }
    bench::Arguments arguments({words + 2, words + count});
    if (command == "pass")
        bench::time_fused_pass(arguments);
    else
        bench::run_experiment(command, arguments);
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "aamd_bench: %s\n", error.what());
    return 1;
}
