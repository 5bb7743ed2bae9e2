#pragma once

#include <numbers>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// log Gamma(x) for x > 0, by Stirling's series. std::lgamma writes a global, so threads may not
/// share it.
inline double log_gamma(double x) {
    constexpr double series_from =
        15;  // From here on the first term that is left out is below 3e-16.
    if (x == 1 || x == 2) return 0;
    if (!(x > 0)) return not_a_number;
    double product = 1;
    for (; x < series_from; x += 1) product *= x;
    const double s = 1 / (x * x);
    const double series =
        (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s / 1188)))) / x;
    return (x - 0.5) * std::log(x) - x + std::log(std::sqrt(2 * std::numbers::pi) / product) +
           series;
}

/// log(y!), from a table for the small counts that most rows have.
inline double log_factorial(double y) {
    static const std::array<double, 64> table = [] {
        std::array<double, 64> values{};
        for (std::size_t k = 0; k < values.size(); ++k) values[k] = log_gamma(double(k + 1));
        return values;
    }();
    return y < double(table.size()) && y == double(int(y)) ? table[int(y)] : log_gamma(y + 1);
}

}  // namespace aamd::detail
