#pragma once

#include "aamd/glm/geometry/exact_factor.hpp"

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

}  // namespace aamd::detail
