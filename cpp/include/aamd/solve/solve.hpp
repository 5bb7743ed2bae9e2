#pragma once

#include "aamd/optimize/mirrors/quadratic.hpp"
#include "aamd/solve/aliasing.hpp"
#include "aamd/solve/quantile/homotopy.hpp"
#include "aamd/solve/separated_rows.hpp"

// One solve at a fixed loss: a start, the routes, and then all that still moves x.
namespace aamd::detail {

/// Steps on absorbed effects and the coefficients together would gain nothing from a fit of the
/// effects alone. There F_null is that of one intercept.
inline Tolerance tolerance_of(Workspace& workspace, const Problem& problem,
                              const Options& options) {
    const Regularizer& h = problem.regularizer();
    const bool skips_null = fits_its_map(options) && takes_joint_steps(problem);
    const Evaluation& null = skips_null ? workspace.intercept_alone() : workspace.null_model(h);
    const Vector intercepts = workspace.absorbed()
                                  ? workspace.intercept_alone().x
                                  : gather(null.x, coordinates_of({}, problem.shape()));
    Tolerance tolerance = Tolerance::of_fit(options.tol.value_or(Tolerance::default_tol),
                                            null.sums.value + (skips_null ? 0 : h.value(null.x)),
                                            workspace.dataset, intercepts.dot(intercepts));
    tolerance.may_vanish =
        workspace.family().outcome != Outcome::number && (h.has_l1() || h.has_ridge());
    tolerance.finishes = fits_its_map(options) && !h.has_l1() && workspace.family().smooth &&
                         tolerance.tol <= Tolerance::default_tol;
    return tolerance;
}

/// The paper's methods start at x0 or 0. The default takes the null model unless it is given a
/// better point.
inline Vector choose_start(Workspace& workspace, Problem& problem, Start& start,
                           const Options& options, Monitor& monitor, Rule& rule) {
    const Regularizer& h = problem.regularizer();
    const bool has_previous = start.previous.about != nullptr;
    const Shape& shape = problem.shape();
    const Index zeros = shape.family->is_ordinal() ? shape.coefficients() : shape.size();
    Vector x = has_previous
                   ? start.previous.x
                   : workspace.admit(h, start.x0 ? *start.x0 : Vector(Vector::Zero(zeros)));
    const auto is_good = [&] {
        const double fun = problem.at(x).fun;
        return fun < rule.tolerance().null_fun || (options.max_iter == 0 && std::isfinite(fun));
    };
    if (fits_its_map(options) && takes_joint_steps(problem)) {
        if (start.forecast) return start.forecast->x;
        return has_previous || (start.x0 && is_good()) ? x : Vector::Zero(x.size());
    }
    if (!fits_its_map(options) && rule.accepts(problem.adopt(workspace.null_point(h)), {}))
        return workspace.null_model(h).x;
    if (has_previous) problem.adopt(std::move(start.previous));
    if (start.forecast && !h.penalty() && !monitor.limit()) {
        Evaluation known = problem.at(x);
        ++monitor.effort().evaluations;
        if (problem.at(start.forecast->x).fun < known.fun) return start.forecast->x;
        problem.release();
        problem.adopt(problem.likelihood().resume(std::move(known)));
    }
    if (start.forecast || start.seems_solved || !fits_its_map(options) ||
        ((has_previous || start.x0) && is_good()))
        return x;
    problem.release();
    return problem.adopt(workspace.null_point(h)).x;
}

/// The user's intercept may be too large to hold ours exactly. The solution moves to what it does
/// hold.
inline void round_to_user(const Centring& centring, Problem& problem, Solution& solution) {
    const Point& point = solution.point;
    const Regularizer& h = problem.regularizer();
    const Vector rounded = centring.from_user(centring.to_user(point.x));
    double harm = 0;
    for (const Index j : coordinates_of({}, problem.shape())) {
        const double move = rounded[j] - point.x[j];
        harm += problem.shape().family->smooth
                    ? std::abs(point.gradient[j] * move) +
                          square(move) / problem.columns().inverse_curvatures[j]
                    : std::abs(move);
    }
    const double enough = solution.tolerance.largest_gap(point);
    const double before = solution.evidence.gap_at(point, h);
    if (harm <= allowances::unmeasured_share * std::min(before, enough)) return;
    if (solution.evidence.gap_at(problem.at(rounded), h) > enough && before <= enough) {
        const Index width = problem.shape().width;
        const Vector sizes = tabulate(problem.shape().coefficients(), [&](Index j) {
            return std::abs(centring.shift()[j / width] * point.x[j]);
        });
        Indices far = all_indices(sizes.size());
        std::erase_if(far,
                      [&, least = max_abs(sizes) / 100](Index j) { return sizes[j] <= least; });
        solution.evidence.far = features_at(far, width);
    }
    solution.point = problem.release();
}

inline Solution solve_smooth(Workspace& workspace, Problem& problem, Start& start,
                             const Options& options, Monitor& monitor) {
    Solution solution{.tolerance = tolerance_of(workspace, problem, options)};
    StoppingRule rule(
        problem, solution.tolerance,
        workspace.model.covariance != Covariance::none && workspace.family().canonical);
    const mirrors::Quadratic euclidean;
    const MirrorMap* map = options.mirror ? options.mirror : start.map;
    Routes routes(
        problem, monitor, rule,
        {&workspace.memory.sets, start.forecast, map ? map : &euclidean, options.method, start.mu});

    Vector x = choose_start(workspace, problem, start, options, monitor, rule);
    const Plan plan = fits_its_map(options) ? plan_routes(problem) : Plan{{Route::fixed_map}};
    if (plan.front().route != Route::joint && !std::isfinite(problem.at(x).fun))
        solution.ending = Status::non_finite;
    else
        solution.ending = start.seems_solved && rule.proves(problem.at(x))
                              ? Status::converged
                              : routes.follow(plan, x, true);
    solution.evidence = rule.take_evidence(problem.at(x));
    if (solution.ending == Status::converged && !solution.evidence.is_finished)
        solution.ending = monitor.limit().value_or(Status::stalled);
    solution.point = problem.release();
    solution.shared_point = rule.shared_point();

    const bool all_rows_curve =
        !workspace.family().straight && !(rule.may_separate() && rule.proof().may_have_separated());
    resolve_aliasing(
        workspace, problem, solution,
        {rule.hessian() ? &*rule.hessian() : nullptr, all_rows_curve, routes.border_share()});
    if (solution.aliasing == Aliasing::pending || solution.ending == Status::non_finite)
        return solution;
    if (workspace.centring.is_shifted()) round_to_user(workspace.centring, problem, solution);
    find_separation(workspace, problem, rule.proof(), solution);
    return solution;
}

inline Solution solve_quantile(Workspace& workspace, Problem& problem, Start& start,
                               const Options& options, Monitor& monitor) {
    const Regularizer& h = problem.regularizer();
    Solution solution{.tolerance = tolerance_of(workspace, problem, options)};
    // The null model's intercept is only a guess, so F_null is not known until it is needed.
    const double guessed_null = std::exchange(solution.tolerance.null_fun, -infinity);
    const Vector null = workspace.null_point(h).x;
    Vector x = start.previous.about ? std::exchange(start.previous, {}).x
               : start.x0           ? workspace.admit(h, *start.x0)
                                    : null;
    if (!is_same(x, null) && options.max_iter > 0 &&
        !(problem.likelihood().at(x).sums.value + h.value(x) < guessed_null))
        x = null;

    QuantileHomotopy homotopy(workspace, h, monitor);
    QuantileHomotopy::Outcome outcome = homotopy.run(x);
    const auto find_null = [&] {
        solution.tolerance.null_fun = homotopy.bound_null_model(outcome, null);
        workspace.dataset.source->retune(workspace.dataset.spec);
    };
    if (outcome.status == Status::stalled) {
        find_null();
        if (outcome.gap() > solution.tolerance.largest_gap(workspace.problem(h).at(outcome.x)))
            homotopy.widen(outcome);
    }
    workspace.dataset.source->retune(workspace.dataset.spec);

    const Point& end = problem.at(outcome.x);
    const double enough = solution.tolerance.largest_gap(end);
    solution.evidence = {.gap = outcome.bound.gap(end),
                         .at = {.x = end.x, .fun = end.fun},
                         .is_flat = outcome.gap() <= enough};
    solution.ending = outcome.status == Status::stalled && solution.evidence.is_flat
                          ? Status::converged
                          : outcome.status;
    solution.point = problem.release();
    resolve_aliasing(workspace, problem, solution,
                     {.factor = outcome.hessian ? &*outcome.hessian : nullptr});
    if (solution.aliasing == Aliasing::pending || solution.ending == Status::non_finite)
        return solution;
    if (workspace.centring.is_shifted()) round_to_user(workspace.centring, problem, solution);
    const double gap = solution.evidence.gap_at(solution.point, h);
    if (gap > solution.tolerance.largest_gap(solution.point) && outcome.status == Status::converged)
        find_null();
    else if (gap <= enough && gap > solution.tolerance.tol * (guessed_null - solution.point.fun))
        solution.remarks.push_back(remarks::at_rounding);
    solution.subgradient = std::move(outcome.stage.gradient);
    return solution;
}

inline Solution solve(Workspace& workspace, const Regularizer& regularizer, Start start,
                      const Options& options, Monitor& monitor) {
    const auto solve_once = workspace.family().smooth ? solve_smooth : solve_quantile;
    Problem problem = workspace.problem(regularizer);
    Solution solution = solve_once(workspace, problem, start, options, monitor);
    if (solution.aliasing == Aliasing::pending) {
        const std::shared_ptr<const Dependence> dependence = solution.dependence;
        const Index width = problem.shape().width;
        const Regularizer held = regularizer.holding_at_zero(
            in_classes(features_at(dependence->space.pivots(), width), width));
        const Vector near =
            workspace.centring.to_user(dependence->space.without_pivots(solution.point.x));
        Problem without = workspace.problem(held);
        start = {.x0 = &near, .map = start.map, .mu = start.mu};
        workspace.memory.sets.set.reset();
        solution = solve_once(workspace, without, start, options, monitor);
        workspace.memory.sets.set.reset();
        solution.dependence = dependence;
        solution.aliasing = Aliasing::dropped;
    }
    if (solution.dependence && solution.aliasing == Aliasing::dropped && solution.has_settled() &&
        workspace.family().smooth)
        try_aliases(workspace, problem, solution);
    return solution;
}

}  // namespace aamd::detail
