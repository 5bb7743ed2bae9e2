#pragma once

#include "aamd/optimize/minimize/audit.hpp"
#include "aamd/optimize/minimize/fixed_map.hpp"
#include "aamd/optimize/minimize/learnt_driver.hpp"
#include "aamd/optimize/minimize/minimize.hpp"
#include "aamd/optimize/minimize/monitor.hpp"
#include "aamd/optimize/minimize/stationarity.hpp"
#include "aamd/optimize/mirrors/quadratic.hpp"

namespace aamd::detail {

inline std::string paper_remark(Method method) {
    if (method == Method::automatic) return "";
    return " The paper's methods can also wander when the mirror map suits the objective badly; "
           "try the default method.";
}

inline std::string explain(const Result& result, const Audit& audit, const Options& options) {
    switch (result.status) {
        case Status::converged:
            if (fits_its_map(options) && !options.tol)
                return "Converged: the residual is negligible at the scale of the function." +
                       audit.mu_remark();
            return "Converged: the residual is within tol." + audit.mu_remark();
        case Status::stalled:
            return "No step makes progress. Check that the gradient matches the function; "
                   "otherwise tol is below what rounding allows, so loosen it." +
                   (result.nit > 0 ? audit.remarks() : "") + paper_remark(options.method);
        case Status::unbounded:
            return "The objective appears unbounded below. Add a penalty or a constraint." +
                   audit.remarks();
        case Status::stopped:
            return result.message;
        default:
            return result.message + (result.nit > 0 ? audit.remarks() : "");
    }
}

inline std::unique_ptr<Driver> choose_driver(Step& step, const MirrorMap& map,
                                             const Structure& structure, const Options& options,
                                             const Clock& clock) {
    if (fits_its_map(options))
        return std::make_unique<LearntDriver>(step.point().x, structure.penalty, clock);
    return fixed_map_driver(step, map, options.method, structure.mu);
}

AAMD_INLINE Result minimize_erased(Objective& objective, Vector x0, const Options& options,
                                   const Structure& structure) {
    // A value this many times the start's scale below zero is taken to fall for ever.
    constexpr double endless = 1e30;
    validate(options);
    require(x0.size() > 0, "x0 is empty");
    require(all_finite(x0), "x0 must be finite");
    require(structure.mu >= 0 && std::isfinite(structure.mu), "mu must be finite and non-negative");
    const mirrors::Quadratic euclidean;
    const MirrorMap& map = options.mirror ? *options.mirror : euclidean;
    check_pair(map, structure.penalty, x0.size());
    if (structure.penalty) structure.penalty->make_feasible(x0);

    const char* no_gap = " No gap is proved: that takes a finite point and a mu that holds.";
    Workers workers(1, options.interrupt);
    Monitor monitor(options, workers);
    PrecisionWatch watched(objective);
    Objective& f = fits_its_map(options) ? watched : objective;
    Step step(f, structure.penalty, x0, monitor.effort());
    if (!step.finite()) {
        Result result = monitor.finish(Status::non_finite);
        result.message = "The value or gradient is not finite at x0. Start inside the domain.";
        result.message += no_gap;
        result.x = x0;
        result.fun = step.fun();
        result.residual = infinity;
        return result;
    }

    const auto driver = choose_driver(step, map, structure, options, monitor.effort().clock);
    std::optional<Stationarity> relative;
    if (fits_its_map(options) && !options.tol)
        relative.emplace(f, structure.penalty, step, monitor.effort());
    const double tol = options.tol.value_or(usual_tol);
    const double floor =
        -endless * (1 + std::abs(step.fun()) + square(safe_norm(step.point().gradient)));
    Audit audit(map, structure.mu);
    Status status = monitor.run(step, *driver, [&]() -> std::optional<Status> {
        if (monitor.iterations() > 0) audit.inspect(step);
        if (fits_its_map(options)) watched.inspect(step, structure.penalty, monitor.effort());
        if (relative ? relative->reached(step) : step.residual() <= tol) return Status::converged;
        if (step.fun() < floor) return Status::unbounded;
        return std::nullopt;
    });

    if (status == Status::stalled && relative && relative->reached_at_stall())
        status = Status::converged;
    const Snapshot end =
        relative && status == Status::converged ? relative->flattest() : Snapshot(step);
    if (status == Status::converged && !audit.confirms_gradient(f, end.point, x0, monitor.effort()))
        status = Status::stalled;

    Result result = monitor.finish(status);
    const bool last = result.success() || is_same(monitor.best(), end.point.x);
    result.x = last ? end.point.x : monitor.best();
    result.fun = last ? end.fun : monitor.best_fun();
    result.residual = last ? end.residual : monitor.best_residual();
    // The best point is no worse than the last, so the last one's bound covers it.
    if (std::isfinite(end.residual)) result.gap = audit.gap(end.point.x, end.total_gradient);
    result.message = explain(result, audit, options);
    if (!result.gap) result.message += no_gap;
    return result;
}

}  // namespace aamd::detail
