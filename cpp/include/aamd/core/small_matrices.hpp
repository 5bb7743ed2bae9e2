#pragma once

#include "aamd/core/products.hpp"

// For the few rows of a covariance, where set-up would cost more than the work.
namespace aamd::detail {

/// left * right^T.
inline Dense outer_product(ConstPanel left, ConstPanel right) {
    Dense product = Dense::Zero(left.rows(), right.rows());
    if (product.size() > 0 && left.cols() > 0) add_product(product, left, right);
    return product;
}
inline Dense product(ConstPanel left, ConstPanel right) {
    return outer_product(left, transposed(right));
}
inline Vector image(ConstPanel matrix, const double* vector) {
    Vector result = Vector::Zero(matrix.rows());
    if (matrix.rows() > 0 && matrix.cols() > 0) add_image(matrix, vector, result.data());
    return result;
}
inline double inner_product(const Dense& a, const Dense& b) {
    return dot(a.data(), b.data(), a.size());
}
inline Dense part_of(ConstPanel matrix, Range rows, Range cols) {
    Dense part(rows.size(), cols.size());
    copy_panel(matrix.block(rows.begin, cols.begin, rows.size(), cols.size()), part);
    return part;
}

/// Replaces a symmetric matrix, of which the lower triangle is read, with the inverse of its
/// Cholesky factor. Returns the determinant of that, which is NaN unless the matrix is definite.
[[gnu::always_inline]] inline double invert_factor(Panel a) {
    double determinant = 1;
    for (Index j = 0; j < a.cols(); ++j) {
        for (Index i = j; i < a.cols(); ++i)
            for (Index l = 0; l < j; ++l) a(i, j) -= a(i, l) * a(j, l);
        determinant *= a(j, j) = a(j, j) > 0 ? 1 / std::sqrt(a(j, j)) : not_a_number;
        for (Index i = j + 1; i < a.cols(); ++i) a(i, j) *= a(j, j);
    }
    for (Index j = 0; j < a.cols(); ++j) {
        for (Index i = j + 1; i < a.cols(); ++i) {
            double sum = 0;
            for (Index l = j; l < i; ++l) sum += a(i, l) * a(l, j);
            a(i, j) = -sum * a(i, i);
            a(j, i) = 0;
        }
    }
    return determinant;
}

inline Dense inverse_factor(Dense matrix) {
    invert_factor(matrix);
    return matrix;
}

/// Of a lower triangle.
inline Dense inverse_triangle(const Dense& lower) {
    Dense inverse = Dense::Identity(lower.rows(), lower.rows());
    if (lower.size() > 0) solve_triangular(Solve::lower, lower, inverse);
    return inverse;
}

/// Cholesky's method, which leaves out each column of a Gram matrix that the earlier ones explain
/// but for its entry of `least`. Returns those.
inline Indices dependent_columns(Dense gram, const Vector& least) {
    Indices dependent;
    for (Index j = 0; j < gram.cols(); ++j) {
        if (!(gram(j, j) > least[j])) {
            dependent.push_back(j);
            continue;
        }
        for (Index i = j + 1; i < gram.cols(); ++i)
            add_scaled(-gram(i, j) / gram(j, j), &gram(i, j), &gram(i, i), gram.cols() - i);
    }
    return dependent;
}

}  // namespace aamd::detail
