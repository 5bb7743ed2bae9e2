#include "fused_pass.hpp"

#include <algorithm>
#include <array>
#include <cstdio>
#include <thread>
#include <vector>

#include "aamd/core/workers.hpp"
#include "library.hpp"

namespace bench {
namespace {

/// Sums an array as `Streams` runs side by side, in enough accumulators to hide the additions.
template <int Streams>
double sum(const double* values, Index size) {
    constexpr int width = std::max(32 / Streams, 8);
    using Lanes = Eigen::Array<double, width, 1>;
    std::array<Lanes, Streams> sums;
    sums.fill(Lanes::Zero());
    const Index length = size / (Index(Streams) * width) * width;
    for (Index i = 0; i < length; i += width)
        for (int k = 0; k < Streams; ++k) sums[k] += Lanes::Map(values + k * length + i);
    double total = Vector::Map(values + Streams * length, size - Streams * length).sum();
    for (const Lanes& lanes : sums) total += lanes.sum();
    return total;
}

/// Starting a thread costs a fraction of a percent of a read at the default size.
template <int Streams>
void read(const double* values, Index size, int threads) {
    const auto read_piece = [=](int index) {
        const auto piece = aamd::detail::Range{0, size}.piece(index, threads);
        [[maybe_unused]] const volatile double kept =
            sum<Streams>(values + piece.begin, piece.size());
    };
    std::vector<std::thread> helpers;
    for (int index = 1; index < threads; ++index) helpers.emplace_back(read_piece, index);
    read_piece(0);
    for (std::thread& helper : helpers) helper.join();
}

/// Median milliseconds of each call. They take turns, so drift touches all alike.
std::vector<double> interleaved(const std::vector<std::function<void()>>& calls, Index repeats) {
    std::vector<std::vector<double>> times(calls.size());
    for (Index round = 0; round < repeats; ++round) {
        for (std::size_t k = 0; k < calls.size(); ++k) {
            const aamd::detail::Clock clock;
            calls[k]();
            times[k].push_back(1e3 * clock.seconds());
        }
    }
    std::vector<double> medians;
    for (std::vector<double>& sample : times) {
        std::ranges::sort(sample);
        medians.push_back(sample[sample.size() / 2]);
    }
    return medians;
}

template <class Matrix>
void time_order(const char* order, Index rows, Index cols, Index repeats) {
    const Matrix A = Matrix::Random(rows, cols);
    const Vector b =
        Vector::LinSpaced(rows, -1, 1).unaryExpr([](double t) { return t < 0 ? -1.0 : 1.0; });
    Vector x(cols);
    Vector gradient(cols);
    for (const int threads : {1, 2}) {
        const Function f = logistic(A, b, 0.1, threads);
        const auto pass = [&] {
            x = Vector::Random(cols) / std::sqrt(double(cols));
            f(x, gradient);
        };
        // How many streams the prefetcher likes best depends on the processor.
        const std::vector<double> times =
            interleaved({pass, [&] { read<1>(A.data(), A.size(), threads); },
                         [&] { read<4>(A.data(), A.size(), threads); }},
                        repeats);
        std::printf("| %-7s | %7d | %8.2f | %14.2f | %13.2f | %5.2f | %12.2f |\n", order, threads,
                    times[0], times[1], times[2], times[0] / times[1], times[0] / times[2]);
    }
}

}  // namespace

void time_fused_pass(Arguments& arguments) {
    const Index rows = arguments.count("rows", 200'000);
    const Index cols = arguments.count("cols", 200);
    const Index repeats = arguments.count("repeats", 21);
    arguments.finish();
    std::puts(
        "| Order   | Threads | Pass, ms | Read, 1 stream | 4 streams, ms | Ratio | To 4 streams |");
    std::puts(
        "| ------- | ------- | -------- | -------------- | ------------- | ----- | ------------ |");
    time_order<RowMatrix>("C", rows, cols, repeats);
    time_order<ColumnMatrix>("Fortran", rows, cols, repeats);
}

}  // namespace bench
