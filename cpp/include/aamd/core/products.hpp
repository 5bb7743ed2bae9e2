#pragma once

#include "aamd/core/loops.hpp"

namespace aamd::detail {

/// A view of a block of a column-major matrix.
template <class Entry>
class BlockView {
public:
    BlockView(Entry* data, Index rows, Index cols, Index stride)
        : data_(data), rows_(rows), cols_(cols), stride_(stride) {}
    template <class Whole>
        requires requires(Whole whole) { whole.outerStride(); }
    BlockView(Whole&& whole)  // NOLINT(bugprone-forwarding-reference-overload)
        : BlockView(whole.data(), whole.rows(), whole.cols(), whole.outerStride()) {}

    Entry* data() const { return data_; }
    Index rows() const { return rows_; }
    Index cols() const { return cols_; }
    Index outerStride() const { return stride_; }
    Entry& operator()(Index i, Index j) const { return data_[j * stride_ + i]; }
    BlockView block(Index i, Index j, Index rows, Index cols) const {
        return {data_ + j * stride_ + i, rows, cols, stride_};
    }

private:
    Entry* data_;
    Index rows_, cols_, stride_;
};
using Panel = BlockView<double>;
using ConstPanel = BlockView<const double>;

/// Adds sign * rows * rows^T to the lower triangle of `target`.
AAMD_INLINE void add_outer_products(Panel target, ConstPanel rows, double sign = 1);
/// Adds sign * left * right^T to `target`.
AAMD_INLINE void add_product(Panel target, ConstPanel left, ConstPanel right, double sign = 1);
/// out += sign * matrix * in, and the same with the transpose.
AAMD_INLINE void add_image(ConstPanel matrix, const double* in, double* out, double sign = 1);
AAMD_INLINE void add_transposed_image(ConstPanel matrix, const double* in, double* out,
                                      double sign = 1);

/// Replaces B with L^-1 B, L^-T B or B L^-T, for the lower triangle L.
enum class Solve : std::uint8_t { lower, transposed, transposed_on_right };
AAMD_INLINE void solve_triangular(Solve kind, ConstPanel lower, Panel B);

inline void copy_panel(ConstPanel from, Panel to) {
    for (Index j = 0; j < from.cols() && from.rows() > 0; ++j)
        std::copy_n(&from(0, j), from.rows(), &to(0, j));
}

/// visit(i, j) for the entries of a matrix, in patches that stay in cache also when transposed.
template <class Visit>
void by_patches(Index rows, Index cols, const Visit& visit) {
    constexpr Index patch = 16;
    for (Index first = 0; first < cols; first += patch)
        for (Index i = 0; i < rows; ++i)
            for (Index j = first; j < std::min(first + patch, cols); ++j) visit(i, j);
}

inline Dense transposed(ConstPanel matrix) {
    Dense result(matrix.cols(), matrix.rows());
    if (matrix.rows() == 1 && matrix.outerStride() == 1) {
        std::copy_n(matrix.data(), matrix.cols(), result.data());
        return result;
    }
    by_patches(matrix.rows(), matrix.cols(),
               [&](Index i, Index j) { result(j, i) = matrix(i, j); });
    return result;
}

inline void mirror_lower_triangle(Panel matrix) {
    by_patches(matrix.rows(), matrix.cols(), [&](Index i, Index j) {
        if (j < i) matrix(j, i) = matrix(i, j);
    });
}

inline Vector diagonal_of(ConstPanel matrix) {
    return tabulate(matrix.cols(), [&](Index j) { return matrix(j, j); });
}

/// out += matrix * vector, reading only the columns that meet a nonzero.
template <class Entry>
void add_sparse_product(BlockView<const Entry> matrix, const double* vector,
                        double* __restrict out) {
    std::array<const Entry*, 4> held{};
    std::array<double, 4> f{};
    std::size_t count = 0;
    for (Index j = 0; j < matrix.cols(); ++j) {
        held[count] = &matrix(0, j);
        f[count] = vector[j];
        count += std::size_t(vector[j] != 0);
        if (count < held.size()) continue;
        for (Index i = 0; i < matrix.rows(); ++i)
            out[i] +=
                (f[0] * held[0][i] + f[1] * held[1][i]) + (f[2] * held[2][i] + f[3] * held[3][i]);
        count = 0;
    }
    for (std::size_t k = 0; k < count; ++k)
        for (Index i = 0; i < matrix.rows(); ++i) out[i] += f[k] * held[k][i];
}

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/core/products_inl.hpp"
#endif
