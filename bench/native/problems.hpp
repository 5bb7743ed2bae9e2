#pragma once

#include <cmath>
#include <memory>
#include <stdexcept>

#include "aamd/optimize/mirrors/diagonal.hpp"
#include "aamd/optimize/mirrors/norm_polynomial.hpp"
#include "aamd/optimize/mirrors/symmetrized_logistic.hpp"
#include "aamd/optimize/penalties/separable.hpp"
#include "problem.hpp"
#include "spectral_norm.hpp"

// The paper's three problems, each from its table. The closures own the matrices that they view.
namespace bench {

/// The optimal value, which a duality gap proves to a part in 1e12 of the starting error.
inline double certified_optimum(const Problem& problem) {
    const aamd::Result result = problem.solve({.tol = 1e-13});
    if (!result.gap || *result.gap > 1e-12 * (problem.value(problem.x0) - result.fun))
        throw std::runtime_error("the optimal value is not certain: " + result.message);
    return result.fun;
}

inline Problem logistic_problem(const RowMatrix& table, double mu) {
    using aamd::detail::square;
    const auto A = std::make_shared<const RowMatrix>(table.leftCols(table.cols() - 1));
    const Vector b = table.rightCols(1);
    Problem problem{
        .f = logistic(*A, b, mu),
        .map = std::make_unique<aamd::mirrors::SymmetrizedLogistic>(),
        .x0 = Vector::Zero(A->cols()),
        .mu = mu,
        // The Hessian's norm at 0, so no smaller constant is valid.
        .euclidean_L = (1 - mu) * square(spectral_norm(*A)) / (4 * double(A->rows())) + mu / 2,
        .dual_L = A->rowwise().squaredNorm().maxCoeff(),
        .solve = [=](const aamd::Options& options) { return solve_logistic(*A, b, mu, options); }};
    problem.optimum = certified_optimum(problem);
    return problem;
}

/// `ratio` is lam over the least lam for which 0 is the solution.
inline Problem lasso_problem(const RowMatrix& table, double ratio) {
    using aamd::detail::square;
    aamd::detail::require(ratio < 1, "ratio must be below 1");
    const auto A = std::make_shared<const RowMatrix>(table.leftCols(table.cols() - 1));
    const Vector b = table.rightCols(1);
    const double lam = ratio * (A->transpose() * b).lpNorm<Eigen::Infinity>();
    const Vector norms = A->colwise().norm();
    Problem problem{
        .f = least_squares(*A, b),
        .penalty = std::make_unique<aamd::penalties::L1>(lam),
        .map = std::make_unique<aamd::mirrors::Diagonal>(norms.cwiseAbs2()),
        .x0 = Vector::Zero(A->cols()),
        .euclidean_L = square(spectral_norm(*A)),
        .relative_L = square(spectral_norm(*A * norms.cwiseInverse().asDiagonal())),
        .solve = [=](const aamd::Options& options) { return solve_lasso(*A, b, lam, options); }};
    problem.optimum = certified_optimum(problem);
    return problem;
}

inline Problem quartic_problem(const RowMatrix& table) {
    const Index size = table.cols();
    aamd::detail::require(table.rows() == 3 * size + 1, "the quartic's table needs 3 n + 1 rows");
    const auto block = [&](Index k) {
        return std::make_shared<const RowMatrix>(table.middleRows(k * size, size));
    };
    const auto A = block(0);
    const auto B = block(1);
    const auto C = block(2);
    const Vector x0 = table.bottomRows(1).transpose();
    const double L = 3 * std::pow(spectral_norm(*A), 4) + 2 * std::pow(spectral_norm(*B), 3) +
                     std::pow(spectral_norm(*C), 2);
    return {.f = [A, B, C, f = quartic(*A, *B, *C)](const Vector& x,
                                                    Vector& gradient) { return f(x, gradient); },
            .map = std::make_unique<aamd::mirrors::NormPolynomial>(),
            .x0 = x0,
            .euclidean_L = L * x0.squaredNorm(),
            .relative_L = L};
}

}  // namespace bench
