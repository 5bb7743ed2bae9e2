#pragma once

#include "aamd/glm/fit/workspace.hpp"
#include "aamd/glm/geometry/exact_factor.hpp"
#include "aamd/glm/proof/tolerance.hpp"

namespace aamd::detail {

/// Of all the points with the predictors of x, the one with the shortest weights.
inline Vector least_norm_point(const Problem& problem, Vector x) {
    const ExactFactor hessian(
        problem, x, {.coordinates = all_indices(x.size()), .weighting = Weighting::observed},
        problem.regularizer().ridge(), true);
    const Indices& chosen = hessian.coordinates();
    const Dense basis = hessian.null_space();
    Dense counted = transposed(basis);  // Without the intercepts.
    for (Index j = 0; j < counted.cols(); ++j)
        if (chosen[j] >= problem.shape().weights())
            std::fill_n(counted.data() + j * counted.rows(), counted.rows(), 0);
    Dense normal = Dense::Zero(basis.cols(), basis.cols());
    add_outer_products(normal, counted);
    Cholesky solver;
    solver.factor(normal, 4 * epsilon, problem.workers());
    Vector ordered = gather(x, chosen);
    for (int refinement = 0; refinement < 2; ++refinement) {
        Vector shares = Vector::Zero(basis.cols());
        add_image(counted, ordered.data(), shares.data());
        solver.solve(shares);
        add_image(basis, shares.data(), ordered.data(), -1);
    }
    scatter(ordered, chosen, x);
    return x;
}

/// Plain least squares with no more rows than coefficients has many minimizers, which predict new
/// rows differently. The usual choice is the shortest, so the solution moves there if its gap
/// allows.
inline void shorten(Problem& problem, const Tolerance& tolerance, const Summary& summary,
                    Solution& solution) {
    const Regularizer& regularizer = problem.regularizer();
    const Index size = problem.shape().size();
    if (!problem.shape().quadratic || summary.weighted_rows > double(size) ||
        size > problem.shape().largest_hessian() || regularizer.penalty() ||
        regularizer.has_ridge())
        return;
    const Evaluation& shortest = problem.at(least_norm_point(problem, solution.point.x));
    const Gap gap = solution.gap.moved(solution.point, shortest, regularizer);
    if (!(gap.bound() <= tolerance.target(solution.point.fun))) return;
    solution.point = shortest;
    solution.gap = gap;
}

}  // namespace aamd::detail
