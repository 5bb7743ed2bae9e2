#pragma once

#include "aamd/core/types.hpp"

// Taylor remainders, the building blocks of divergences that do not cancel.
namespace aamd::detail {

/// e^t - 1 - t.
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

}  // namespace aamd::detail
