#pragma once

#include <algorithm>

#include "aamd/glm/geometry/exact_factor.hpp"
#include "aamd/glm/proof/tolerance.hpp"

namespace aamd::detail {

/// Of all the points with the predictors of x, the one with the shortest weights.
inline Vector least_norm_point(const Problem& problem, Vector x) {
    const Data::Shape& shape = problem.shape();
    const ExactFactor hessian(
        problem, x, {.coordinates = all_indices(x.size()), .weighting = Data::Weighting::observed},
        problem.regularizer().ridge(), true);
    const auto chosen = at(hessian.coordinates());
    // Scaled to move the aliased weights by 1 each, the moves are far from dependent.
    Dense idle = hessian.idle_moves();
    idle.array().rowwise() /= idle.bottomRows(idle.cols()).diagonal().transpose().array();
    const Dense counted =
        idle.transpose() * (chosen < shape.weights()).cast<double>().matrix().asDiagonal();
    Dense normal = Dense::Zero(idle.cols(), idle.cols());
    add_outer_products(normal, counted);
    Cholesky solver;
    solver.factor(normal, 1e-15, problem.workers());
    for (int refinement = 0; refinement < 2; ++refinement) {
        Vector shares = counted * Vector(x(chosen));
        solver.solve(shares);
        x(chosen) -= Vector(idle * shares);
    }
    return x;
}

/// Plain least squares with no more rows than coefficients has many minimizers, which predict new
/// rows differently. The usual choice is the shortest, so x moves there if the gap allows.
inline void shorten(Problem& problem, const Tolerance& tolerance, const Summary& summary, Vector& x,
                    double& gap) {
    const Regularizer& regularizer = problem.regularizer();
    if (!problem.shape().quadratic || summary.weighted_rows > double(x.size()) ||
        x.size() > problem.shape().largest_hessian() || regularizer.penalty() ||
        !regularizer.ridge().isZero(0))
        return;
    const double before = problem.at(x).fun;
    const Vector shortest = least_norm_point(problem, x);
    const double widened = gap + std::max(problem.at(shortest).fun - before, 0.0);
    if (!(widened <= tolerance.target(before))) return;
    x = shortest;
    gap = widened;
}

}  // namespace aamd::detail
