#pragma once

#include <cmath>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// Vectorized, unlike Eigen's allFinite(): 0 * inf and 0 * NaN are NaN.
inline bool all_finite(const Vector& vector) { return (vector.array() * 0.0).sum() == 0; }

/// A point with the value and gradient of the smooth part.
struct Point {
    explicit Point(Index size) : x(size), gradient(size) {}

    [[nodiscard]] bool finite() const { return std::isfinite(value) && all_finite(gradient); }

    Vector x;
    Vector gradient;
    double value = 0;
};

}  // namespace aamd::detail
