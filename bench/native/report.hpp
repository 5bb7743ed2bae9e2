#pragma once

#include <cmath>
#include <cstdio>
#include <fstream>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>

#include "trace.hpp"

namespace bench {

struct Run {
    std::string method;
    Trace trace;
};

inline void print_runs(std::span<const Run> runs) {
    std::puts("| Method        | Time, ms | Evaluations | Backtracks | Relative error |");
    std::puts("| ------------- | -------- | ----------- | ---------- | -------------- |");
    for (const auto& [method, trace] : runs) {
        const Sample& last = trace.last();
        std::printf("| %-13s | %8.2f | %11td | %10td | %14.1e |\n", method.c_str(),
                    1e3 * last.seconds, last.evaluations, last.backtracks, last.error);
    }
}

/// The problem's constants (0 for one it lacks) and every sample of every run.
inline void write_json(const Problem& problem, std::span<const Run> runs, const std::string& path) {
    std::ofstream file(path);
    file.precision(17);
    file << R"({"optimum": )" << problem.optimum << R"(, "euclidean_L": )" << problem.euclidean_L
         << R"(, "relative_L": )" << problem.relative_L.value_or(0) << R"(, "dual_L": )"
         << problem.dual_L.value_or(0) << R"(, "runs": {)";
    const char* run_separator = "\n";
    for (const auto& [method, trace] : runs) {
        file << std::exchange(run_separator, ",\n") << '"' << method << "\": [";
        const char* separator = "";
        for (const Sample& s : trace.samples()) {
            if (!std::isfinite(s.error)) break;
            file << std::exchange(separator, ", ") << '[' << s.evaluations << ", " << s.backtracks
                 << ", " << s.seconds << ", " << s.error << ", " << s.L << ", " << s.alpha << ']';
        }
        file << ']';
    }
    if (!(file << "}}\n").flush()) throw std::runtime_error("cannot write " + path);
}

}  // namespace bench
