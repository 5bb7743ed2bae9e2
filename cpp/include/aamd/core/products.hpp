#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// Whether they have the same bits. Faster than Eigen's ==, which does not vectorize.
inline bool is_same(const Vector& a, const Vector& b) {
    return a.size() == b.size() &&
           (a.size() == 0 || std::memcmp(a.data(), b.data(), sizeof(double) * a.size()) == 0);
}

/// Adds sign * rows * rows^T to the lower triangle of `target`.
inline void add_outer_products(Eigen::Ref<Dense> target, const Eigen::Ref<const Dense>& rows,
                               double sign = 1) {
    target.selfadjointView<Eigen::Lower>().rankUpdate(rows, sign);
}

/// Adds sign * left * right^T to `target`.
inline void add_product(Eigen::Ref<Dense> target, const Eigen::Ref<const Dense>& left,
                        const Eigen::Ref<const Dense>& right, double sign = 1) {
    target.noalias() += sign * left * right.transpose();
}

/// Copies the lower triangle to the upper, in patches that stay in cache.
inline void mirror_lower_triangle(Eigen::Ref<Dense> matrix) {
    constexpr Index patch = 16;
    for (Index first = 0; first < matrix.cols(); first += patch)
        for (Index i = first; i < matrix.rows(); ++i)
            for (Index j = first; j < std::min(first + patch, i); ++j) matrix(j, i) = matrix(i, j);
}

/// out += matrix * vector, reading only the columns that meet a nonzero.
inline void add_sparse_product(const Eigen::Ref<const Dense>& matrix, const Vector& vector,
                               Vector& out) {
    std::array<Index, 4> held{};
    std::size_t count = 0;
    const auto term = [&](std::size_t k) { return vector[held[k]] * matrix.col(held[k]); };
    for (Index j = 0; j < vector.size(); ++j) {
        held[count] = j;
        count += std::size_t(vector[j] != 0);
        if (count < held.size()) continue;
        out += (term(0) + term(1)) + (term(2) + term(3));
        count = 0;
    }
    while (count > 0) out += term(--count);
}

}  // namespace aamd::detail
