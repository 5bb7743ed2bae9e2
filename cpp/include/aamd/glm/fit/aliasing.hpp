#pragma once

#include "aamd/data/fitted_rows.hpp"
#include "aamd/data/level_span.hpp"
#include "aamd/glm/fit/workspace.hpp"

// Columns that are combinations of others leave a fit many minimizers. This chooses among them.
namespace aamd::detail {

/// What a fit has learnt on its way, which may spare the search a Hessian.
struct KnownCurvature {
    const ExactFactor* factor = nullptr;  ///< Of a proof.
    bool all_rows_curve = false;          ///< In that factor, which then serves even if singular.
    double border_share = 0;              ///< Rule::border_share.
};

inline bool shows_independence(const KnownCurvature& known, const Workspace& workspace,
                               const Vector& x, const Indices& coordinates, double rounding) {
    const double least = ExactFactor::weak_share(rounding);
    if (known.border_share >= least)
        return are_independent(workspace.data().matrix()->blocks()->factors,
                               *workspace.dataset.source->rows_at(x)->rows, workspace.workers);
    if (!known.factor) return false;
    Indices factored = known.factor->coordinates();
    sort(factored);
    const Vector& shares = known.factor->shares();
    return std::ranges::includes(factored, coordinates) &&
           all_over(shares.size(), [&](Index k) { return shares[k] >= least; });
}

/// The null space of the columns at some coordinates.
inline NullSpace find_null_space(Workspace& workspace, const Problem& problem, const Vector& x,
                                 const Indices& coordinates, const KnownCurvature& known) {
    // The proof's factor takes no account of a column's rounding, which is right below this share.
    constexpr double fine_rounding = 1e-13;
    const Vector& norms = problem.columns().norms;
    const Vector roundings = workspace.roundings();
    const double rounding = max_over(std::ssize(coordinates), [&](Index k) {
        return roundings[coordinates[k]] / norms[coordinates[k]];
    });
    if (shows_independence(known, workspace, x, coordinates, rounding)) return {};
    const ExactFactor* proof = known.factor;
    if (proof && known.all_rows_curve && proof->knows_rank() && rounding < fine_rounding &&
        !workspace.absorbed && !problem.regularizer().has_ridge() &&
        std::ranges::is_permutation(proof->coordinates(), coordinates))
        return {*proof, problem.shape(), norms, roundings};
    // A column that only separated rows tell from the others is not aliased, so all rows curve
    // alike.
    HessianRequest request{.coordinates = coordinates, .weighting = Weighting::observed};
    if (problem.shape().separable)
        request.margin = 1 / tiny;
    else if (workspace.dataset.spec.family != Family::gaussian)
        request.weighting = Weighting::expected;
    return {ExactFactor(problem, x, request, Vector::Zero(x.size()), true, roundings),
            problem.shape(), norms, roundings};
}

/// Null if there are too many free columns.
inline std::shared_ptr<const Dependence> find_dependence(Workspace& workspace,
                                                         const Problem& problem, const Vector& x,
                                                         const KnownCurvature& known) {
    const Data::Shape& shape = problem.shape();
    Dependence found{problem.regularizer().unpenalized()};
    std::erase_if(found.free,
                  [&](Index j) { return !problem.regularizer().term(j).smooth_at(x[j]); });
    if (workspace.dependence && workspace.dependence->free == found.free)
        return workspace.dependence;
    Indices filled;
    for (const Index j : found.free)
        (problem.columns().norms[j] > 0 ? filled : found.empty).push_back(j);
    if (std::ssize(filled) > shape.largest_hessian() && !workspace.wants_covariance) return nullptr;
    if (!filled.empty() && filled.front() < shape.weights())
        found.space = find_null_space(workspace, problem, x, filled, known);
    if (shape.width == 1) found.space.prefer(workspace.references);
    if (workspace.absorbed && found.space.size() > 0)
        found.level_move = workspace.absorbed->joint_move(found.space.witness(x.size()));
    found.rank = std::ssize(filled) - found.space.size() -
                 (shape.shift_invariant ? std::ssize(filled) / shape.width : 0);
    return workspace.dependence = std::make_shared<const Dependence>(std::move(found));
}

/// As in R, a column that is a combination of earlier ones hands its coefficient over to them. But
/// least squares with no more rows than coefficients takes the shortest, which is the usual way to
/// predict from it. F may rise by `harmless`, or for the shortest until the gap is `enough`.
inline void resolve_aliasing(Workspace& workspace, Problem& problem, Solution& solution,
                             double harmless, double enough, const KnownCurvature& known) {
    if (solution.status != Status::converged && solution.status != Status::stalled) return;
    const Data::Shape& shape = problem.shape();
    const Regularizer& regularizer = problem.regularizer();
    const Evaluation& point = solution.point;
    solution.dependence = find_dependence(workspace, problem, point.x, known);
    if (!solution.dependence) return;
    const auto& [free, empty, space, rank, level_move] = *solution.dependence;
    const bool is_underdetermined = workspace.dataset.spec.family == Family::gaussian &&
                                    !workspace.absorbed && !regularizer.penalty() &&
                                    !regularizer.has_ridge() &&
                                    workspace.dataset.summary.weighted_rows * double(shape.width) <=
                                        double(free.size() - empty.size());
    const bool shortens = workspace.wants_shortest || is_underdetermined;
    if (shortens) solution.aliasing = Aliasing::shortest;
    if (space.size() == 0) return;

    const Evaluation& moved =
        problem.at(shortens ? space.shortest(point.x, shape.weights(), problem.workers())
                            : space.without_pivots(point.x));
    const bool is_feasible = is_same(moved.x, regularizer.feasible(moved.x));
    const Gap gap = solution.gap.moved(point, moved, regularizer);
    if (is_feasible && solution.status == Status::converged &&
        gap.bound() <= std::max(enough, solution.gap.bound()) &&
        (shortens || Gap::rise(point, moved, regularizer) <= harmless)) {
        solution.gap = gap;
        solution.point = moved;
    } else if (!shortens) {
        const bool is_bounded =
            !std::ranges::all_of(space.moved(point.x.size(), [](Vector&) {}),
                                 [&](Index j) { return regularizer.is_free(j); });
        solution.aliasing = is_bounded ? Aliasing::arbitrary : Aliasing::pending;
    }
}

inline Indices features_at(Indices coordinates, Index width) {
    for (Index& j : coordinates) j /= width;
    sort(coordinates);
    coordinates.erase(std::unique(coordinates.begin(), coordinates.end()), coordinates.end());
    return coordinates;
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
