#pragma once

#include "aamd/glm/fit/aliasing.hpp"
#include "aamd/glm/fit/routes.hpp"
#include "aamd/glm/fit/separated_rows.hpp"
#include "aamd/glm/proof/separation.hpp"
#include "aamd/mirrors/quadratic.hpp"

// One fit of a model whose loss has a gradient.
namespace aamd::detail {

/// The paper's methods start at x0 or 0. The default takes the null model unless x0 is better.
inline Vector choose_start(Workspace& workspace, Problem& problem, const Start& start,
                           const Options& options, Rule& rule) {
    const Regularizer& regularizer = problem.regularizer();
    if (start.forecast || start.seems_solved) {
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

/// The default beside absorbed effects, where there is no L1 term or bound. Other routes finish
/// what it leaves.
inline Status run_joint(Workspace& workspace, Problem& problem, const Start& start,
                        Monitor& monitor, Rule& rule, Vector& x) {
    const Evaluation* earlier = start.forecast ? start.forecast : start.previous;
    x = earlier    ? earlier->x
        : start.x0 ? workspace.admit(problem.regularizer(), *start.x0)
                   : Vector::Zero(problem.shape().size());
    // As in choose_start(), a start that is worse than none is not taken.
    if (start.x0 && monitor.limit() != Status::max_iter &&
        !(problem.at(x).fun < rule.tolerance().null_fun))
        x.setZero();
    const Status status = workspace.absorbed->descend(x, problem.regularizer().ridge(), monitor);
    problem.release();  // Even at the same x, the effects may now be better.
    if (!std::isfinite(problem.at(x).fun)) return Status::non_finite;
    if (status == Status::stopped) return status;
    if (rule.accepts(problem.at(x), {}))
        return finish(Status::converged, problem, monitor, rule, x);
    return run_fitted(workspace.dataset, problem, workspace.memory, monitor, rule, x);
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

/// Absorbed effects are found anew at each point, to rounding unless their steps have stalled. The
/// solution takes those that will be reported.
inline void hold_effects(Problem& problem, const Tolerance& tolerance, Solution& solution) {
    problem.release();
    const Evaluation& end = problem.at(solution.point.x);
    const double rise = end.fun - solution.point.fun;
    if (std::abs(rise) <= value_rounding * std::abs(end.fun) + value_noise(end, problem.columns()))
        return;
    solution.point = end;
    solution.gap = solution.gap.raised(rise);
    // The proof has then mixed a stalled evaluation with the dual point of a better one.
    if (-rise > tolerance.target(end.fun) && solution.gap.is_known()) {
        StoppingRule again(problem, tolerance);
        again.conclude(solution.point, true);
        solution.gap = again.gap();
    }
    if (solution.status == Status::converged &&
        !(solution.gap.bound() <= tolerance.target(end.fun)))
        solution.status = Status::stalled;
}

/// A column may act on the loss but have no measurable norm.
inline void check_underflow(const Workspace& workspace, const Evaluation& point) {
    for (Index j = 0; j < point.x.size(); ++j)
        if (square(workspace.columns().norms[j]) < tiny && point.gradient[j] != 0)
            throw std::invalid_argument(workspace.dataset.names.matrix +
                                        " has a column too small to square; rescale it");
}

/// Takes a route from the start, and leaves its end as the problem's last evaluation.
inline Status descend(Workspace& workspace, Problem& problem, const Start& start,
                      const Options& options, Monitor& monitor, StoppingRule& rule, bool is_joint) {
    Vector x = is_joint ? Vector() : choose_start(workspace, problem, start, options, rule);
    if (!is_joint && !std::isfinite(problem.at(x).fun)) return Status::non_finite;

    const mirrors::Quadratic euclidean;
    const MirrorMap* map = options.mirror ? options.mirror : start.map;
    Status status = is_joint ? run_joint(workspace, problem, start, monitor, rule, x)
                    : fits_its_map(options)
                        ? run_fitted(workspace.dataset, problem, workspace.memory, monitor, rule, x,
                                     start.forecast)
                        : run_in_map(problem, map ? *map : euclidean, options.method, start.mu,
                                     monitor, rule, x);
    if (status == Status::non_finite) return status;
    if (status != Status::converged && rule.conclude(problem.at(x), status == Status::stalled) &&
        status != Status::stopped)
        status = Status::converged;
    const Evaluation& end = problem.at(x);
    if (status == Status::stalled) check_underflow(workspace, end);
    return status;
}

inline Solution fit_smooth(Workspace& workspace, const Regularizer& regularizer, const Start& start,
                           const Options& options, Monitor& monitor) {
    const Dataset& dataset = workspace.dataset;
    Problem problem = workspace.problem(regularizer);
    // Steps on the effects and the coefficients together would gain nothing from a fit of the
    // effects alone.
    const bool is_joint = workspace.absorbed && workspace.absorbed->is_narrow() &&
                          fits_its_map(options) && !regularizer.penalty();
    const Evaluation& null =
        is_joint ? workspace.intercept_alone() : workspace.null_model(regularizer);
    const Vector intercepts = workspace.absorbed
                                  ? workspace.intercept_alone().x
                                  : gather(null.x, coordinates_of({}, problem.shape()));
    Tolerance tolerance = Tolerance::of_fit(
        options.tol.value_or(Tolerance::default_tol),
        null.sums.value + (is_joint ? 0 : regularizer.value(null.x)), dataset,
        intercepts.dot(intercepts), fits_its_map(options) && !regularizer.has_l1());
    tolerance.shares_hessian =
        workspace.wants_covariance && has_canonical_link(dataset.spec.family);
    monitor.set_constant(make_loss(dataset.spec)->constant());
    StoppingRule rule(problem, tolerance);

    Solution solution;
    if (start.seems_solved && std::isfinite(start.previous->fun) && rule.proves(*start.previous)) {
        solution = {Status::converged, *start.previous};
    } else {
        const Status status = descend(workspace, problem, start, options, monitor, rule, is_joint);
        solution = {status, problem.release()};
        if (status == Status::non_finite) return solution;
    }
    solution.gap = rule.gap();
    solution.shared_point = rule.shared_point();
    if (solution.status == Status::stalled &&
        value_noise(solution.point, problem.columns()) >
            std::max(tolerance.target(solution.point.fun),
                     Tolerance::default_tol * std::abs(solution.point.fun)))
        solution.remarks =
            " The objective itself is not known to tol, since its terms cancel: some columns are "
            "nearly dependent.";
    if (rule.waived())
        solution.remarks =
            " Rounding kept the coefficients from being checked, so they are only as accurate as "
            "the gap implies.";
    const bool all_rows_curve = !has_straight_parts(dataset.spec.family) &&
                                (!tolerance.separable || !rule.proof().may_have_separated());
    resolve_aliasing(
        workspace, problem, solution,
        tolerance.fine(solution.point.sums.value - problem.least_loss()),
        tolerance.target(solution.point.fun),
        {rule.hessian() ? &*rule.hessian() : nullptr, all_rows_curve, rule.border_share});
    if (solution.aliasing == Aliasing::pending) return solution;
    if (workspace.centring.is_shifted())
        round_to_user(workspace.centring, problem, tolerance, solution);
    if (workspace.absorbed) hold_effects(problem, tolerance, solution);
    find_separation(workspace, problem, rule, solution);
    return solution;
}

}  // namespace aamd::detail
