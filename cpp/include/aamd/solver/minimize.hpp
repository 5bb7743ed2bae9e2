#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "aamd/method/paper_driver.hpp"
#include "aamd/method/restart_driver.hpp"
#include "aamd/mirrors/quadratic.hpp"
#include "aamd/solver/audit.hpp"
#include "aamd/solver/learnt_driver.hpp"
#include "aamd/solver/monitor.hpp"
#include "aamd/solver/precision.hpp"
#include "aamd/solver/stationarity.hpp"

namespace aamd {

/// What is known about a problem besides its smooth part f.
struct Structure {
    const Penalty* penalty = nullptr;
    /// f - mu phi is convex, where phi is Options::mirror or else Euclidean. 0 means unknown.
    double mu = 0;
};

namespace detail {

inline void check_pair(const MirrorMap& map, const Penalty* penalty, Index size) {
    map.check_size(size);
    Vector at_origin(size);
    map.gradient(Vector::Zero(size), at_origin);
    if (!at_origin.isZero(1e-12))
        throw std::invalid_argument("mirror: the gradient of " + map.name() + " must vanish at 0");
    if (!penalty) return;
    penalty->check_size(size);
    if (!map.has_prox(*penalty))
        throw std::invalid_argument("there is no prox for the penalty " + penalty->name() +
                                    " in the mirror map " + map.name() +
                                    "; leave the mirror map out");
}

/// The driver for a map that the caller chose.
inline std::unique_ptr<Driver> fixed_map_driver(Step& step, const MirrorMap& map, Method method,
                                                double mu, double first_L) {
    if (method == Method::automatic) return std::make_unique<RestartDriver>(step, map, first_L, mu);
    return std::make_unique<PaperDriver>(step, map, method == Method::aamd ? mu : 0);
}

/// Whether the map is left to minimize(). Only then are its steps independent of the scale of f.
inline bool learns_map(const Options& options) {
    return options.method == Method::automatic && !options.mirror;
}

inline std::string paper_remark(Method method) {
    if (method == Method::automatic) return "";
    return " The paper's methods can also wander when the mirror map suits the objective badly; "
           "try the default method.";
}

inline std::string explain(const Result& result, const Audit& audit, const Options& options) {
    switch (result.status) {
        case Status::converged:
            if (learns_map(options) && !options.tol)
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
    if (learns_map(options))
        return std::make_unique<LearntDriver>(step.point().x, structure.penalty, clock);
    return fixed_map_driver(step, map, options.method, structure.mu, 1);
}

inline Result minimize(Objective& objective, Vector x0, const Options& options,
                       const Structure& structure, Workers& workers) {
    validate(options);
    require(x0.size() > 0, "x0 is empty");
    require(x0.allFinite(), "x0 must be finite");
    require(structure.mu >= 0 && std::isfinite(structure.mu), "mu must be finite and non-negative");
    const mirrors::Quadratic euclidean;
    const MirrorMap& map = options.mirror ? *options.mirror : euclidean;
    check_pair(map, structure.penalty, x0.size());
    if (structure.penalty) structure.penalty->make_feasible(x0);

    Monitor monitor(options, workers);
    PrecisionWatch watched(objective);
    Objective& f = learns_map(options) ? watched : objective;
    Step step(f, structure.penalty, x0, monitor.effort());
    if (!step.finite()) {
        Result result = monitor.finish(Status::non_finite);
        result.message = "The value or gradient is not finite at x0. Start inside the domain.";
        result.x = x0;
        result.fun = step.fun();
        result.residual = infinity;
        return result;
    }

    const auto driver = choose_driver(step, map, structure, options, monitor.effort().clock);
    std::optional<Stationarity> relative;
    if (learns_map(options) && !options.tol)
        relative.emplace(f, structure.penalty, step, monitor.effort());
    const double tol = options.tol.value_or(usual_tol);
    const double abyss = -1e30 * (1 + std::abs(step.fun()) + square(step.point().gradient.norm()));
    Audit audit(map, structure.mu);
    Status status = monitor.run(step, *driver, [&]() -> std::optional<Status> {
        if (monitor.iterations() > 0) audit.inspect(step);
        if (learns_map(options)) watched.inspect(step, structure.penalty, monitor.effort());
        if (relative ? relative->reached(step) : step.residual() <= tol) return Status::converged;
        if (step.fun() < abyss) return Status::unbounded;
        return std::nullopt;
    });

    if (status == Status::stalled && relative && relative->reached_at_stall())
        status = Status::converged;
    const Standing end =
        relative && status == Status::converged ? relative->flattest() : Standing(step);
    if (status == Status::converged && !audit.confirms_gradient(f, end.point, x0, monitor.effort()))
        status = Status::stalled;

    Result result = monitor.finish(status);
    const bool last = result.success() || monitor.best() == end.point.x;
    result.x = last ? end.point.x : monitor.best();
    result.fun = last ? end.fun : monitor.best_fun();
    result.residual = last ? end.residual : monitor.best_residual();
    // The best point is no worse than the last, so the last one's bound covers it.
    if (std::isfinite(end.residual)) result.gap = audit.gap(end.point.x, end.total_gradient);
    result.message = explain(result, audit, options);
    return result;
}

}  // namespace detail

/// Minimizes f + structure.penalty from x0, until the residual is at most options.tol, or
/// without one negligible at the scale of f.
template <ObjectiveFunction F>
Result minimize(F&& f, const Vector& x0, const Options& options = {},
                const Structure& structure = {}) {
    detail::ObjectiveRef<std::remove_reference_t<F>> objective(f);
    detail::Workers workers(1, options.interrupt);
    return detail::minimize(objective, x0, options, structure, workers);
}

}  // namespace aamd
