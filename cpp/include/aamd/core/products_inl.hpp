#pragma once

#include "aamd/core/products.hpp"

namespace aamd::detail {

using DenseMap = Eigen::Map<Dense, 0, Eigen::OuterStride<>>;
using ConstDenseMap = Eigen::Map<const Dense, 0, Eigen::OuterStride<>>;

inline DenseMap mapped(Panel a) { return {a.data(), a.rows(), a.cols(), a.outerStride()}; }
inline ConstDenseMap mapped(ConstPanel a) {
    return {a.data(), a.rows(), a.cols(), a.outerStride()};
}

AAMD_INLINE void add_outer_products(Panel target, ConstPanel rows, double sign) {
    if (rows.rows() > 0 && rows.cols() > 0)
        mapped(target).selfadjointView<Eigen::Lower>().rankUpdate(mapped(rows), sign);
}

AAMD_INLINE void add_product(Panel target, ConstPanel left, ConstPanel right, double sign) {
    mapped(target).noalias() += sign * mapped(left) * mapped(right).transpose();
}

AAMD_INLINE void add_image(ConstPanel matrix, const double* in, double* out, double sign) {
    Vector::Map(out, matrix.rows()).noalias() +=
        sign * mapped(matrix) * Vector::Map(in, matrix.cols());
}

AAMD_INLINE void add_transposed_image(ConstPanel matrix, const double* in, double* out,
                                      double sign) {
    Vector::Map(out, matrix.cols()).noalias() +=
        sign * mapped(matrix).transpose() * Vector::Map(in, matrix.rows());
}

AAMD_INLINE void solve_triangular(Solve kind, ConstPanel lower, Panel B) {
    const ConstDenseMap L = mapped(lower);
    if (kind == Solve::lower)
        L.triangularView<Eigen::Lower>().solveInPlace(mapped(B));
    else if (kind == Solve::transposed)
        L.transpose().triangularView<Eigen::Upper>().solveInPlace(mapped(B));
    else
        L.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(mapped(B));
}

}  // namespace aamd::detail
