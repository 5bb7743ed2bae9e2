#pragma once

#include "aamd/solve/workspace.hpp"

// Columns that are combinations of others leave a fit many minimizers. This chooses among them.
namespace aamd::detail {

/// What a fit has learnt on its way, which may spare the search a Hessian.
struct KnownCurvature {
    const ExactFactor* factor = nullptr;  ///< Of a proof.
    bool all_rows_curve = false;          ///< In that factor, which then serves even if singular.
    double border_share = 0;              ///< Routes::border_share().
};

inline bool shows_independence(const KnownCurvature& known, const Workspace& workspace,
                               const Point& point, const Indices& coordinates, double rounding) {
    const double least = ExactFactor::weak_share(rounding);
    if (known.border_share >= least)
        return are_independent(workspace.likelihood().matrix()->blocks()->factors,
                               *rows_at(point).rows, workspace.workers);
    if (!known.factor) return false;
    Indices factored = known.factor->coordinates();
    sort(factored);
    const Vector& shares = known.factor->shares();
    return std::ranges::includes(factored, coordinates) &&
           all_over(shares.size(), [&](Index k) { return shares[k] >= least; });
}

/// The null space of the columns at some coordinates.
inline NullSpace find_null_space(Workspace& workspace, const Problem& problem, const Point& point,
                                 const Indices& coordinates, const KnownCurvature& known) {
    // The proof's factor takes no account of a column's rounding, which is right below this share.
    constexpr double fine_rounding = 1e-13;
    const Vector& norms = problem.columns().norms;
    const Vector roundings = workspace.roundings();
    const double rounding = max_over(std::ssize(coordinates), [&](Index k) {
        return roundings[coordinates[k]] / norms[coordinates[k]];
    });
    if (shows_independence(known, workspace, point, coordinates, rounding)) return {};
    const ExactFactor* proof = known.factor;
    if (proof && known.all_rows_curve && proof->knows_rank() && rounding < fine_rounding &&
        !workspace.absorbed() && !problem.regularizer().has_ridge() &&
        std::ranges::is_permutation(proof->coordinates(), coordinates))
        return {*proof, problem.shape(), norms, roundings};
    // A column that only separated rows tell from the others is not aliased, so all rows curve
    // alike.
    HessianRequest request{.coordinates = coordinates, .weighting = Weighting::observed};
    if (problem.shape().family->separable)
        request.margin = 1 / tiny;
    else if (!traits(workspace.dataset.spec).quadratic)
        request.weighting = Weighting::expected;
    return {
        ExactFactor(problem, *point.about, request, Vector::Zero(point.x.size()), true, roundings),
        problem.shape(), norms, roundings};
}

/// Null if there are too many free columns.
inline std::shared_ptr<const Dependence> find_dependence(Workspace& workspace,
                                                         const Problem& problem, const Point& point,
                                                         const KnownCurvature& known) {
    const Shape& shape = problem.shape();
    Dependence found{problem.regularizer().unpenalized()};
    std::erase_if(found.free,
                  [&](Index j) { return !problem.regularizer().term(j).smooth_at(point.x[j]); });
    if (workspace.memory.dependence && workspace.memory.dependence->free == found.free)
        return workspace.memory.dependence;
    Indices filled;
    for (const Index j : found.free)
        (problem.columns().norms[j] > 0 ? filled : found.empty).push_back(j);
    if (std::ssize(filled) > shape.largest_hessian() &&
        workspace.model.covariance == Covariance::none)
        return nullptr;
    if (!filled.empty() && filled.front() < shape.coefficients())
        found.space = find_null_space(workspace, problem, point, filled, known);
    if (shape.width == 1) found.space.prefer(workspace.model.references);
    if (workspace.absorbed() && found.space.size() > 0)
        found.level_move = workspace.absorbed()->joint_move(found.space.witness(point.x.size()));
    found.rank = std::ssize(filled) - found.space.size() -
                 (shape.family->ties_classes() ? std::ssize(filled) / shape.width : 0);
    return workspace.memory.dependence = std::make_shared<const Dependence>(std::move(found));
}

/// As in R, a column that is a combination of earlier ones hands its coefficient over to them. But
/// least squares with no more rows than coefficients takes the shortest, which is the usual way to
/// predict from it.
inline void resolve_aliasing(Workspace& workspace, Problem& problem, Solution& solution,
                             const KnownCurvature& known) {
    if (!solution.has_settled()) return;
    const Shape& shape = problem.shape();
    const Regularizer& regularizer = problem.regularizer();
    const Point& point = solution.point;
    solution.dependence = find_dependence(workspace, problem, point, known);
    if (!solution.dependence) return;
    const auto& [free, empty, space, rank, level_move] = *solution.dependence;
    const bool is_underdetermined = traits(workspace.dataset.spec).quadratic &&
                                    !workspace.absorbed() && !regularizer.penalty() &&
                                    !regularizer.has_ridge() &&
                                    workspace.dataset.summary.weighted_rows * double(shape.width) <=
                                        double(free.size() - empty.size());
    const bool shortens = workspace.model.shortest || is_underdetermined;
    if (shortens) solution.aliasing = Aliasing::shortest;
    if (space.size() == 0) return;

    const Point& moved =
        problem.at(shortens ? space.shortest(point.x, shape.coefficients(), problem.workers())
                            : space.without_pivots(point.x));
    const double before = solution.evidence.gap_at(point, regularizer);
    const double enough = before <= solution.tolerance.largest_gap(point)
                              ? solution.tolerance.largest_gap(moved)
                              : before;
    const bool is_harmless = shortens || !shape.family->smooth ||
                             rise(point, moved, regularizer) <= solution.tolerance.fine(point);
    if (is_harmless && solution.ending == Status::converged &&
        is_same(moved.x, regularizer.feasible(moved.x)) &&
        solution.evidence.gap_at(moved, regularizer) <= enough) {
        solution.point = problem.release();
    } else if (!shortens) {
        const bool is_bounded =
            !std::ranges::all_of(space.moved(point.x.size(), [](Vector&) {}),
                                 [&](Index j) { return regularizer.is_free(j); });
        solution.aliasing = is_bounded ? Aliasing::arbitrary : Aliasing::pending;
    }
}

/// Rounding may hide all that sets a column apart, and that may still explain y. So where F has a
/// slope along what an aliased column has of its own, this takes the step and sees what it gains.
inline void try_aliases(const Workspace& workspace, Problem& problem, Solution& solution) {
    constexpr Index most_tried = 3;
    constexpr double chance = 25;  // A chi-square of five standard errors.
    const Point& point = solution.point;
    const NullSpace& space = solution.dependence->space;
    const Vector slopes =
        tabulate(space.size(), [&](Index k) { return std::abs(space.slope(k, point.gradient)); });
    for (const Index k : largest(all_indices(space.size()), most_tried, slopes)) {
        if (!(slopes[k] > epsilon / 4 * std::sqrt(point.sums.slope_square))) continue;
        const auto [move, pivot] = space.move(k, point.x.size());
        DualRequest along;
        along.add(move);
        const double curvature = point.about->dual_point(along).sums.value;
        const double own_part = std::sqrt(curvature / solution.tolerance.curvature);
        if (!(own_part > epsilon * abs_dot(move, problem.columns().norms))) continue;
        const Point& tried = problem.at(problem.regularizer().feasible(
            point.x - move * (move.dot(point.gradient) / curvature)));
        const double gain = point.fun - tried.fun;
        const double noise = value_rounding * std::abs(point.fun) + 2 * value_noise(point);
        if (!(gain > solution.tolerance.largest_gap(point) + noise)) continue;
        Evidence& evidence = solution.evidence;
        const double dispersion =
            std::max(2 * problem.excess(tried), solution.tolerance.dispersion);
        if (2 * gain * solution.tolerance.rows > chance * dispersion &&
            solution.tolerance.rows > double(2 * point.x.size())) {
            evidence.hidden = infinity;
            evidence.weak.push_back(pivot / problem.shape().width);
        } else if (own_part > abs_dot(move, workspace.roundings())) {
            evidence.barely_aliased.push_back(pivot / problem.shape().width);
        }
    }
}

/// The features whose coefficients are 0 because they are aliased.
inline Indices aliased_features(const Solution& solution, Index width) {
    if (!solution.dependence || solution.aliasing == Aliasing::shortest) return {};
    Indices coordinates =
        solution.aliasing == Aliasing::dropped ? solution.dependence->space.pivots() : Indices();
    std::ranges::copy(solution.dependence->empty, std::back_inserter(coordinates));
    return features_at(coordinates, width);
}

}  // namespace aamd::detail
