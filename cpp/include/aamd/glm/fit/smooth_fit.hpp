#pragma once

#include "aamd/glm/fit/least_norm.hpp"
#include "aamd/glm/fit/routes.hpp"
#include "aamd/glm/proof/separation.hpp"
#include "aamd/mirrors/quadratic.hpp"

// One fit of a model whose loss has a gradient.
namespace aamd::detail {

/// The paper's methods start at x0 or 0. The default takes the null model unless x0 is better.
inline Vector choose_start(Workspace& workspace, Problem& problem, const Start& start,
                           const Options& options, Rule& rule) {
    const Regularizer& regularizer = problem.regularizer();
    if (start.forecast) {
        problem.adopt(*start.previous);
        return start.previous->x;
    }
    const Evaluation& null = workspace.null_model(regularizer);
    problem.adopt(null);
    if (!start.x0 && !start.previous && fits_its_map(options)) return null.x;
    Vector x = start.previous
                   ? start.previous->x
                   : workspace.admit(regularizer,
                                     start.x0 ? *start.x0 : Vector(Vector::Zero(null.x.size())));
    if (!fits_its_map(options)) return rule.accepts(problem.at(null.x), {}) ? null.x : x;
    if (start.previous) problem.adopt(*start.previous);
    const double fun = problem.at(x).fun;
    if (fun < rule.tolerance().null_fun || (options.max_iter == 0 && std::isfinite(fun))) return x;
    problem.adopt(null);
    return null.x;
}

/// The user's intercept may be too large to hold ours exactly. The solution moves to what it does
/// hold.
inline void round_to_user(const Centring& centring, Problem& problem, const Tolerance& tolerance,
                          Solution& solution) {
    const Evaluation& point = solution.point;
    const Vector rounded = centring.from_user(centring.to_user(point.x));
    double harm = 0;
    for (const Index j : coordinates_of({}, problem.shape())) {
        const double move = rounded[j] - point.x[j];
        harm += std::abs(point.gradient[j] * move) +
                square(move) / problem.columns().inverse_curvatures[j];
    }
    const double target = tolerance.target(point.fun);
    if (harm <= allowances::unmeasured_share * std::min(solution.gap.bound(), target)) return;
    const Evaluation& moved = problem.at(rounded);
    const bool is_visible =
        Gap::rise(point, moved, problem.regularizer()) > visible_gain * std::abs(point.fun);
    solution.gap = solution.gap.moved(point, moved, problem.regularizer());
    solution.point = moved;
    if (solution.status == Status::converged && is_visible && solution.gap.is_known() &&
        solution.gap.bound() > target)
        solution.status = Status::stalled;
}

/// Names the features that separate rows. If they separate all, the solution becomes unbounded.
inline void find_separation(Workspace& workspace, const Problem& problem, const StoppingRule& rule,
                            Solution& solution) {
    // Rows that are truly separated end far beyond this margin, and this far within the proof's.
    constexpr double suspect_margin = 11;
    constexpr double within_proof = 3;
    constexpr Index brief_steps = 200;
    const bool converged = solution.status == Status::converged;
    if (!rule.tolerance().separable || !(converged || solution.status == Status::stalled)) return;
    const Separation separation(
        problem, rule.tolerance(), [&](Problem& other, StoppingRule& its_rule, Vector& x) {
            const Options brief{.max_iter = brief_steps};
            Monitor aside(brief, workspace.workers, workspace.clock);
            WorkingSetMemory memory;
            run_fitted(workspace.dataset, other, memory, aside, its_rule, x);
        });
    solution.separating = separation.whole(solution.point, solution.gap,
                                           workspace.null_model(problem.regularizer()).sums.value);
    if (!solution.separating.empty()) {
        solution.status = Status::unbounded;
        solution.gap = {};
        return;
    }
    const Proof& proof = rule.proof();
    if (!solution.gap.is_known() ||
        (converged && proof.margin == infinity && proof.reach < Proof::separated_reach))
        return;
    const Tail tail = make_loss(workspace.dataset.spec)->tail();
    solution.separating = separation.partial(
        solution.point.x, tail.distance(std::min(proof.margin - within_proof, suspect_margin)));
}

/// A column may act on the loss but have no measurable norm.
inline void check_underflow(const Workspace& workspace, const Evaluation& point) {
    for (Index j = 0; j < point.x.size(); ++j)
        if (square(workspace.columns().norms[j]) < tiny && point.gradient[j] != 0)
            throw std::invalid_argument(workspace.dataset.names.matrix +
                                        " has a column too small to square; rescale it");
}

inline Solution fit_smooth(Workspace& workspace, const Regularizer& regularizer, const Start& start,
                           const Options& options, Monitor& monitor) {
    const Dataset& dataset = workspace.dataset;
    Problem problem = workspace.problem(regularizer);
    const Evaluation& null = workspace.null_model(regularizer);
    const Vector intercepts = gather(null.x, coordinates_of({}, problem.shape()));
    Tolerance tolerance = Tolerance::of_fit(
        options.tol.value_or(Tolerance::default_tol), null.sums.value + regularizer.value(null.x),
        dataset, intercepts.dot(intercepts), fits_its_map(options) && !regularizer.has_l1());
    tolerance.shares_hessian =
        workspace.wants_covariance && has_canonical_link(dataset.spec.family);
    monitor.set_constant(make_loss(dataset.spec)->constant());
    StoppingRule rule(problem, tolerance);

    Vector x = choose_start(workspace, problem, start, options, rule);
    if (!std::isfinite(problem.at(x).fun)) return {Status::non_finite, problem.release()};
    const mirrors::Quadratic euclidean;
    const MirrorMap* map = options.mirror ? options.mirror : start.map;
    Status status = fits_its_map(options) ? run_fitted(dataset, problem, workspace.memory, monitor,
                                                       rule, x, start.forecast)
                                          : run_in_map(problem, map ? *map : euclidean,
                                                       options.method, start.mu, monitor, rule, x);
    if (status != Status::converged && rule.conclude(problem.at(x), status == Status::stalled) &&
        status != Status::stopped)
        status = Status::converged;
    if (status == Status::stalled) check_underflow(workspace, problem.at(x));

    problem.at(x);
    Solution solution{status, problem.release(), rule.gap()};
    solution.shared_point = rule.shared_point();
    const double noise = value_noise(solution.point, problem.columns());
    if (status == Status::stalled &&
        noise > std::max(tolerance.target(solution.point.fun),
                         Tolerance::default_tol * std::abs(solution.point.fun)))
        solution.remarks =
            " The objective itself is not known to tol, since its terms cancel: some columns are "
            "nearly dependent.";
    if (rule.waived())
        solution.remarks =
            " Rounding kept the coefficients from being checked, so they are only as accurate as "
            "the gap implies.";
    if (status == Status::converged && monitor.iterations() > 0 && fits_its_map(options))
        shorten(problem, tolerance, dataset.summary, solution);
    if (workspace.centring.is_shifted())
        round_to_user(workspace.centring, problem, tolerance, solution);
    find_separation(workspace, problem, rule, solution);
    return solution;
}

}  // namespace aamd::detail
