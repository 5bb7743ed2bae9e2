#pragma once

#include <doctest/doctest.h>

#include <cmath>
#include <initializer_list>
#include <random>

#include "aamd/core/types.hpp"

namespace aamd::test {

using detail::Dense;
using detail::infinity;

/// Entries in [-1, 1), about `density` of them non-zero. The same on every platform.
inline Dense random_matrix(Index rows, Index cols, unsigned seed, double density = 1) {
    std::mt19937 engine(seed);
    const auto draw = [&] { return double(engine()) * 0x1p-32; };
    Dense matrix(rows, cols);
    for (double* entry = matrix.data(); entry < matrix.data() + rows * cols; ++entry)
        *entry = draw() < density ? 2 * draw() - 1 : 0;
    return matrix;
}

inline Vector random_vector(Index size, unsigned seed) { return random_matrix(size, 1, seed); }

inline Vector vector_of(std::initializer_list<double> values) {
    return Eigen::Map<const Vector>(values.begin(), std::ssize(values));
}

/// The largest difference, relative to the largest expected entry if that exceeds 1.
inline double distance(const Dense& actual, const Dense& expected) {
    if (actual.rows() != expected.rows() || actual.cols() != expected.cols()) return infinity;
    double difference = 0;
    double scale = 1;
    for (Index i = 0; i < actual.size(); ++i) {
        if (!std::isfinite(actual(i))) return infinity;
        difference = std::max(difference, std::abs(actual(i) - expected(i)));
        scale = std::max(scale, std::abs(expected(i)));
    }
    return difference / scale;
}

inline double sigmoid(double t) { return 1 / (1 + std::exp(-t)); }
inline double softplus(double t) { return std::max(t, 0.0) + std::log1p(std::exp(-std::abs(t))); }

/// The message of the std::invalid_argument that `call` throws.
template <class Call>
doctest::String rejection(const Call& call) {
    try {
        call();
    } catch (const std::invalid_argument& error) {
        return error.what();
    }
    return "nothing was rejected";
}

}  // namespace aamd::test
