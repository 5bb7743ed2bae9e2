#pragma once

#include "aamd/core/loops.hpp"

namespace aamd::detail {

/// A point with the value and gradient of the smooth part.
struct Iterate {
    explicit Iterate(Index size) : x(size), gradient(size) {}

    bool finite() const { return std::isfinite(value) && all_finite(gradient); }

    Vector x;
    Vector gradient;
    double value = 0;
};

/// <grad f(b) - grad f(a), b - a>, the sum of D_f both ways.
inline double symmetrized_divergence(const Iterate& a, const Iterate& b) {
    return sum_over(a.x.size(),
                    [&](Index j) { return (b.gradient[j] - a.gradient[j]) * (b.x[j] - a.x[j]); });
}

inline double distance(const Vector& a, const Vector& b) { return std::sqrt((a - b).dot(a - b)); }

}  // namespace aamd::detail
