#pragma once

#include <cmath>
#include <memory>
#include <optional>

#include "aamd/data/row_space.hpp"
#include "aamd/glm/frame.hpp"
#include "aamd/glm/judge.hpp"
#include "aamd/glm/smooth_driver.hpp"
#include "aamd/glm/working_set.hpp"
#include "aamd/solver/minimize.hpp"

// The ways to run a linear model. Each improves x in place until the judge accepts it.
namespace aamd::detail {

/// One run on all the coordinates. It gives up, as stalled, at iteration `pause`.
inline Status run_judged(Problem& problem, Step& step, Driver& driver, Monitor& monitor,
                         Judge& judge, Vector& x, Index pause = -1) {
    const Index first = monitor.iterations();
    const Status status = monitor.run(step, driver, [&]() -> std::optional<Status> {
        const double gain = monitor.iterations() > first ? std::abs(step.divergence()) : infinity;
        if (judge.accepts(problem.at(step.point().x, step.fun()), gain, problem.shape().pass_cost))
            return Status::converged;
        return monitor.iterations() == pause ? std::optional(Status::stalled) : std::nullopt;
    });
    x = status == Status::converged ? step.point().x : monitor.best();
    return status;
}

inline Status run_in_map(Problem& problem, const MirrorMap& map, Method method, double mu,
                         Monitor& monitor, Judge& judge, Vector& x) {
    const Penalty* penalty = problem.regularizer().penalty();
    check_pair(map, penalty, x.size());
    Step step(problem, penalty, x, monitor.effort());
    return run_judged(problem, step, *fixed_map_driver(step, map, method, mu, 1), monitor, judge,
                      x);
}

inline Status run_smooth(Problem& problem, Monitor& monitor, Judge& judge, Vector& x,
                         Index pause = -1) {
    Step step(problem, nullptr, x, monitor.effort());
    SmoothDriver driver(problem);
    return run_judged(problem, step, driver, monitor, judge, x, pause);
}

/// Moves to the dual-space form: at once if that is cheap, else once the steps have cost as much.
/// The answer is always judged, and if need be finished, in the original form.
inline Status run_ridge(const Dataset& dataset, Problem& problem, const Vector& ridge,
                        Monitor& monitor, Judge& judge, Vector& x) {
    const auto* local = dynamic_cast<const LocalData*>(&problem.data());
    const double passes = local ? RowSpace::cost(*local) / problem.shape().pass_cost : infinity;
    if (passes == infinity || ridge.isZero(0)) return run_smooth(problem, monitor, judge, x);
    if (passes > 40) {
        const Status status = run_smooth(problem, monitor, judge, x, Index(passes / 2));
        if (status != Status::stalled) return status;
    }
    RowSpace space(*local, ridge, problem.columns().norms, problem.workers());
    if (space.data()) {
        const Frame frame(*space.data(), dataset, false);
        const ElasticRegularizer regularizer(space.ridge(), {ScalarPenalty()});
        Problem folded(*space.data(), regularizer, frame.columns(), problem.least_loss(),
                       problem.workers());
        Tolerance stricter = judge.tolerance();
        stricter.tol /= 2;
        Judge inner(folded, stricter);
        const Monitor::Detour detour(monitor, [&](const Vector& u) { return space.unfold(u); });
        Vector u = space.fold(x);
        const Index first = monitor.iterations();
        const Status status = run_smooth(folded, monitor, inner, u);
        if (monitor.iterations() > first) x = space.unfold(u);
        if (status != Status::converged && status != Status::stalled) return status;
    }
    return run_smooth(problem, monitor, judge, x);
}

/// The default method.
inline Status run_fitted(const Dataset& dataset, Problem& problem, WorkingSetMemory& memory,
                         Monitor& monitor, Judge& judge, Vector& x) {
    const auto* elastic = dynamic_cast<const ElasticRegularizer*>(&problem.regularizer());
    if (!elastic) return run_smooth(problem, monitor, judge, x);
    if (!elastic->penalty())
        return run_ridge(dataset, problem, elastic->ridge(), monitor, judge, x);
    return WorkingSetSolver(problem, *elastic, judge.tolerance(), memory, monitor).run(x, judge);
}

}  // namespace aamd::detail
