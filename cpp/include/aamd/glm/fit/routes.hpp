#pragma once

#include "aamd/data/row_space.hpp"
#include "aamd/glm/factors/elimination_driver.hpp"
#include "aamd/glm/geometry/newton_driver.hpp"
#include "aamd/glm/geometry/smooth_driver.hpp"
#include "aamd/glm/problem/centring.hpp"
#include "aamd/glm/proof/stopping_rule.hpp"
#include "aamd/glm/working_set/solver.hpp"
#include "aamd/solver/fixed_map.hpp"

// The ways to run a linear model. Each improves x in place until the stopping rule accepts it.
namespace aamd::detail {

/// One run on all the coordinates. It ends as stalled once `gives_up(steps taken)`.
inline Status run_to_rule(Problem& problem, Step& step, Driver& driver, Monitor& monitor,
                          Rule& rule, Vector& x, Progress progress,
                          const std::function<bool(Index)>& gives_up) {
    const Index first = monitor.iterations();
    const Status status = monitor.run(step, driver, [&]() -> std::optional<Status> {
        progress.gain = monitor.iterations() > first ? std::abs(step.divergence()) : infinity;
        if (rule.accepts(problem.at(step.point().x, step.fun()), progress))
            return Status::converged;
        if (gives_up(monitor.iterations() - first)) return Status::stalled;
        return std::nullopt;
    });
    x = status == Status::converged ? step.point().x : monitor.best();
    return status;
}

inline Status run_in_map(Problem& problem, const MirrorMap& map, Method method, double mu,
                         Monitor& monitor, Rule& rule, Vector& x) {
    const Penalty* penalty = problem.regularizer().penalty();
    check_pair(map, penalty, x.size());
    Step step(problem, penalty, x, monitor.effort());
    return run_to_rule(problem, step, *fixed_map_driver(step, map, method, mu), monitor, rule, x,
                       {.work = problem.shape().pass_cost}, [](Index) { return false; });
}

/// Gives up at step `pause`, or once the steps have cost as much as the Newton steps that would end
/// any run.
inline Status run_smooth(Problem& problem, Monitor& monitor, Rule& rule, Vector& x,
                         Index pause = -1) {
    constexpr Index fair_trial = 40;
    constexpr double newton_steps = 10;
    const double newton_cost = newton_steps * exact_cost(problem.shape(), x.size());
    Step step(problem, nullptr, x, monitor.effort());
    SmoothDriver driver(problem);
    return run_to_rule(
        problem, step, driver, monitor, rule, x,
        {.work = problem.shape().pass_cost, .remaining = [&] { return driver.remaining(step); }},
        [&](Index steps) {
            return steps == pause || rule.wants_newton() ||
                   (steps >= fair_trial && driver.spent() > newton_cost);
        });
}

/// For a smooth model with a large factor. It ends as stalled at once for any other.
inline Status run_eliminated(Problem& problem, Monitor& monitor, Rule& rule, Vector& x) {
    if (problem.regularizer().logistic_mu() > 0 ||
        plan_map(problem.shape(), 0).features == problem.shape().features)
        return Status::stalled;
    const std::unique_ptr<EliminationMap> map =
        EliminationMap::of(problem.data(), problem.workers(), monitor.effort().clock);
    if (!map) return Status::stalled;
    Step step(problem, nullptr, x, monitor.effort());
    EliminationDriver driver(problem, *map, true);
    const Status status =
        run_to_rule(problem, step, driver, monitor, rule, x,
                    {.hessian = [&]() -> const DualMap& { return driver.hessian(step); }},
                    [](Index) { return false; });
    if (status == Status::converged && !problem.regularizer().has_ridge() &&
        x.size() <= problem.shape().largest_hessian())
        rule.border_share = driver.least_border_share(step);
    return status;
}

/// Takes over from a route that ended with `status`. Where that stalled, exact Newton steps go on;
/// and where the proof's Hessian offers a last step for the coefficients, that is taken.
inline Status finish(Status status, Problem& problem, Monitor& monitor, Rule& rule, Vector& x) {
    constexpr Index most_newton_steps = 1000;
    const ModelPenalty* penalty = problem.regularizer().penalty();
    if (status == Status::stalled) {
        rule.refine();
        Step step(problem, penalty, x, monitor.effort());
        NewtonDriver driver(problem);
        status = run_to_rule(problem, step, driver, monitor, rule, x,
                             {.work = infinity, .remaining = [] { return infinity; }},
                             [](Index steps) { return steps == most_newton_steps; });
    }
    const ExactFactor* hessian = rule.last_step();
    if (status != Status::converged || !hessian) return status;
    Step step(problem, penalty, x, monitor.effort());
    status = take_step_in(*hessian, problem, step, monitor);
    x = step.point().x;
    return status;
}

/// Moves to the dual-space form: at once if that is cheap, else once the steps have cost as much.
/// The answer is always judged, and if need be finished, in the original form.
inline Status run_ridge(const Dataset& dataset, Problem& problem, Monitor& monitor, Rule& rule,
                        Vector& x) {
    constexpr double cheap_passes = 40;
    if (const Status status = run_eliminated(problem, monitor, rule, x); status != Status::stalled)
        return status;
    const Vector& ridge = problem.regularizer().ridge();
    const double passes = RowSpace::cost(problem.data()) / problem.shape().pass_cost;
    if (passes == infinity || !problem.regularizer().has_ridge())
        return run_smooth(problem, monitor, rule, x);
    if (passes > cheap_passes) {
        const Status status = run_smooth(problem, monitor, rule, x, Index(passes / 2));
        if (status != Status::stalled) return status;
    }
    RowSpace space(problem.data(), ridge, problem.columns().norms, problem.workers());
    if (space.data()) {
        const Centring centring(*space.data(), dataset, false);
        const Regularizer regularizer(space.ridge());
        Problem folded(*space.data(), regularizer, centring.columns(), problem.least_loss(),
                       problem.workers());
        Tolerance stricter = rule.tolerance();
        stricter.target = [&](double fun) { return rule.tolerance().target(fun) / 2; };
        StoppingRule inner(folded, stricter);
        const Monitor::ChangeOfVariables variables(
            monitor, [&](const Vector& u) { return space.unfold(u); });
        Vector u = space.fold(x);
        const Index first = monitor.iterations();
        const Status status =
            finish(run_smooth(folded, monitor, inner, u), folded, monitor, inner, u);
        if (monitor.iterations() > first) x = space.unfold(u);
        if (status != Status::converged && status != Status::stalled) return status;
    }
    return run_smooth(problem, monitor, rule, x);
}

/// The default method. On a path, `forecast` is the point and the gradient that are expected.
inline Status run_fitted(const Dataset& dataset, Problem& problem, WorkingSetMemory& memory,
                         Monitor& monitor, Rule& rule, Vector& x,
                         const Evaluation* forecast = nullptr) {
    if (forecast && !problem.regularizer().penalty() && !monitor.limit()) {
        const Evaluation known = problem.at(x);
        ++monitor.effort().evaluations;
        if (problem.at(forecast->x).fun < known.fun)
            x = forecast->x;
        else
            problem.adopt(known);
    }
    const ModelPenalty* penalty = problem.regularizer().penalty();
    const auto run_sets = [&](const Evaluation* expected) {
        return WorkingSetSolver(problem, rule, memory, monitor).run(x, expected);
    };
    Status status = penalty ? run_sets(forecast) : run_ridge(dataset, problem, monitor, rule, x);
    status = finish(status, problem, monitor, rule, x);
    // Newton steps mend weak directions, but see a group's norm only through a quadratic bound.
    // The exact prox finishes what they leave.
    if (status == Status::stalled && penalty && penalty->has_groups()) status = run_sets(nullptr);
    return status;
}

}  // namespace aamd::detail
