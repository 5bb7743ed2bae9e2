#pragma once

#include "aamd/glm/fit/workspace.hpp"
#include "aamd/glm/geometry/exact_factor.hpp"

namespace aamd::detail {

/// As in R, a column that is a combination of earlier ones hands its coefficient over to them: the
/// solution moves to the equally good point at which the aliased coefficients are zero. Where
/// bounds forbid that, it stays, and the result is the coordinates that would have moved, which are
/// not identified either.
inline Indices drop_aliased(const ExactFactor& hessian, Problem& problem, Solution& solution) {
    // Shares of F and of the largest move that are rounding, as far as the null space is known.
    constexpr double equally_good = 1e-11;
    constexpr double unmoved = 1e-8;
    const Evaluation& point = solution.point;
    const Indices& order = hessian.coordinates();
    Vector handed = Vector::Zero(hessian.rank());
    Vector x = point.x;
    for (Index i = hessian.rank(); i < std::ssize(order); ++i) {
        const double own = std::exchange(x[order[i]], 0);
        for (Index k = 0; k < handed.size(); ++k) handed[k] += hessian.factor()(i, k) * own;
    }
    Cholesky kept = hessian.factor();
    kept.truncate(hessian.rank());
    kept.solve_upper(handed);
    for (Index k = 0; k < handed.size(); ++k) x[order[k]] += handed[k];
    if (problem.shape().shift_invariant) remove_class_mean(x, problem.shape().width);

    const Evaluation& moved = problem.at(x);
    if (moved.fun - point.fun <=
        equally_good * std::abs(point.fun) + (solution.gap.is_known() ? solution.gap.bound() : 0)) {
        solution.gap = solution.gap.moved(point, moved, problem.regularizer());
        solution.point = moved;
        return {};
    }
    const Vector sizes = tabulate(x.size(), [&](Index j) {
        return std::abs(x[j] - point.x[j]) * problem.columns().norms[j];
    });
    Indices unidentified = all_indices(x.size());
    std::erase_if(unidentified,
                  [&, least = unmoved * max_abs(sizes)](Index j) { return sizes[j] <= least; });
    return unidentified;
}

/// A coefficient that absorbed effects leave undetermined would look like any other, so it is
/// always set to 0 and named. Returns the rank of the free columns, or NaN if that is not found.
inline double drop_absorbed_columns(Problem& problem, Solution& solution) {
    if (solution.status != Status::converged) return not_a_number;
    Indices free;
    for (const Index j : problem.regularizer().unpenalized())
        if (problem.regularizer().is_free(j) && problem.columns().norms[j] > 0) free.push_back(j);
    if (free.empty()) return 0;
    if (std::ssize(free) > problem.shape().largest_hessian()) return not_a_number;
    // A column that only separated rows tell from the others is not aliased, so there all rows
    // curve alike.
    const Vector& ridge = problem.regularizer().ridge();
    const Vector& x = solution.shared_point.size() > 0 ? solution.shared_point : solution.point.x;
    if (!problem.shape().quadratic &&
        ExactFactor(problem, x, {.coordinates = free}, ridge, true).aliased() == 0)
        return double(free.size());
    const ExactFactor hessian(
        problem, x,
        {.coordinates = free, .margin = problem.shape().quadratic ? infinity : 1 / tiny}, ridge,
        true);
    if (hessian.aliased() > 0 && drop_aliased(hessian, problem, solution).empty()) {
        solution.aliased.assign(hessian.coordinates().begin() + hessian.rank(),
                                hessian.coordinates().end());
        sort(solution.aliased);
    }
    return double(hessian.rank());
}

}  // namespace aamd::detail
