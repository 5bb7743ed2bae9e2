#pragma once

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// Below this e^t becomes zero, since subnormal products are very slow. Above the next it
/// overflows.
inline constexpr double least_exponent = -300;
inline constexpr double largest_exponent = 709;

/// e^t in place, to about one ulp. With few columns this is most of a pass, and the loop below
/// vectorizes into something faster than Eigen's exp.
inline void exponentiate(double* __restrict entries, Index count) {
    // Adding 1.5 * 2^52 rounds to an integer, which then sits in the low bits.
    constexpr double rounder = 0x1.8p52;
    constexpr double ln2_high = 0x1.62e42fp-1;
    constexpr double ln2_low = 0x1.df473de6af279p-26;
    for (Index i = 0; i < count; ++i) {
        const double x = entries[i];
        const double shifted = x * std::numbers::log2e + rounder;
        const double k = shifted - rounder;
        const double r = (x - k * ln2_high) - k * ln2_low;
        // The Taylor series of e^r for |r| <= ln(2) / 2, grouped to keep dependencies short.
        const double r2 = r * r;
        const double r4 = r2 * r2;
        const double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
        const double middle =
            (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
        const double high = (1.0 / 3628800 + r * (1.0 / 39916800)) +
                            r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
        const double series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
        const double power =
            std::bit_cast<double>((std::bit_cast<std::uint64_t>(shifted) + 1023) << 52U);
        const double finite = x < least_exponent ? 0 : series * power;
        entries[i] = x > largest_exponent ? infinity : finite;
    }
}

/// log Gamma(x) for x > 0, by Stirling's series. std::lgamma writes a global, so threads may not
/// share it.
inline double log_gamma(double x) {
    constexpr double series_from = 15;  // From here the first term left out is below 3e-16.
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

/// e^t - 1 - t. Such remainders make divergences that do not cancel.
inline double exp_remainder(double t) {
    if (std::abs(t) > 0.1) return std::expm1(t) - t;
    double sum = 1;
    for (int k = 12; k > 2; --k) sum = 1 + sum * t / k;
    return sum * t * t / 2;
}

/// (1 + t)^power - 1 - power t, for t >= -1 and power >= 1.
inline double power_remainder(double t, double power) {
    if (t <= -1) return power - 1;
    const double log = std::log1p(t);
    if (std::abs(log) > 0.5) return std::pow(1 + t, power) - 1 - power * t;
    return exp_remainder(power * log) - power * exp_remainder(log);
}

/// log(a / b), accurate also where a is close to b.
inline double log_ratio(double a, double b) {
    return std::abs(a - b) < b / 2 ? std::log1p((a - b) / b) : std::log(a) - std::log(b);
}

/// psi(z) - log(z) and its derivative. For a large z, psi itself would cancel.
inline std::array<double, 2> digamma_excess(double z) {
    constexpr double asymptotic = 12;  // From here Stirling's series is exact to rounding.
    std::array<double, 2> sums{};
    double w = z;
    for (; w < asymptotic; w += 1) sums = {sums[0] - 1 / w, sums[1] + 1 / (w * w)};
    if (w > z) sums = {sums[0] + std::log(w / z), sums[1] + (1 / w - 1 / z)};
    const double s = 1 / (w * w);
    sums[0] -=
        0.5 / w + s * (1.0 / 12 - s * (1.0 / 120 - s * (1.0 / 252 - s * (1.0 / 240 - s / 132))));
    sums[1] += s * (0.5 + (1.0 / 6 - s * (1.0 / 30 - s * (1.0 / 42 - s / 30))) / w);
    return sums;
}

}  // namespace aamd::detail
