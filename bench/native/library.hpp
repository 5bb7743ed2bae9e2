#pragma once

#include <functional>

#include "aamd/optimize/minimize/options.hpp"

// The parts of the library that are slow to compile, behind plain functions. Each keeps views of
// its matrices.
namespace bench {

using aamd::Index;
using aamd::Vector;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using ColumnMatrix = Eigen::MatrixXd;

/// Returns the value and fills the gradient.
using Function = std::function<double(const Vector& x, Vector& gradient)>;

Function logistic(const RowMatrix& A, const Vector& b, double mu, int threads = 1);
Function logistic(const ColumnMatrix& A, const Vector& b, double mu, int threads = 1);
Function least_squares(const RowMatrix& A, const Vector& b);
Function quartic(const RowMatrix& A, const RowMatrix& B, const RowMatrix& C);

aamd::Result solve_logistic(const RowMatrix& A, const Vector& b, double mu,
                            const aamd::Options& options);
aamd::Result solve_lasso(const RowMatrix& A, const Vector& b, double lam,
                         const aamd::Options& options);

}  // namespace bench
