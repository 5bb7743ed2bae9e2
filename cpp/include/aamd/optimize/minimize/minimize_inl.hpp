#pragma once

#include "aamd/optimize/minimize/audit.hpp"
#include "aamd/optimize/minimize/geometry.hpp"
#include "aamd/optimize/minimize/monitor.hpp"
#include "aamd/optimize/minimize/stationarity.hpp"
#include "aamd/optimize/minimize/wall_watch.hpp"

namespace aamd::detail {

/// One call of minimize().
class Minimization {
public:
    Minimization(Objective& objective, const Options& options, const Structure& structure,
                 Index size)
        : options_(&options),
          structure_(&structure),
          workers_(1, options.interrupt),
          monitor_(options, workers_),
          geometry_(structure, options, size, workers_),
          open_bounds_(geometry_.open_bounds()),
          precision_(objective),
          f_(options.method == Method::automatic ? &precision_ : &objective),
          wall_watch_(*f_, open_bounds_, monitor_.effort()),
          audit_(*f_, geometry_.map(), structure.mu) {
        if (options.max_nfev) effort().most_evaluations = *options.max_nfev;
    }

    /// The steps begin anew whenever walls are found, or a lower point than their end.
    Result run(Vector x) {
        for (;;) {
            const RowNewton::Outcome entry = geometry_.enter(x);
            if (entry == RowNewton::Outcome::infeasible)
                return without_steps(Status::infeasible, x, infinity,
                                     "No point satisfies the constraints and the bounds.");
            if (entry == RowNewton::Outcome::undecided)
                return without_steps(Status::stalled, x, infinity,
                                     "No feasible point was found. The constraints contradict each "
                                     "other, or nearly so.");
            wall_watch_.follow(nullptr);
            Step step(wall_watch_, geometry_.penalty(), x, effort());
            if (!step.finite() && !leave_boundary(step))
                return without_steps(
                    Status::non_finite, x, step.fun(),
                    "The value or gradient is not finite at x0. Start inside the domain.");
            wall_watch_.follow(&step);
            std::optional<Result> result = descend(step, x);
            if (result) return std::move(*result);
        }
    }

private:
    static constexpr const char* no_gap =
        " No gap is proved: that takes a finite point and a mu that holds.";
    /// A value this many times the start's scale below zero is taken to fall for ever.
    static constexpr double endless = 1e30;
    /// A prox may miss by this share of x, and the residual may move x this many times as far.
    static constexpr double rough_prox = 1e-5;
    static constexpr double exact_prox = 1e-13;
    static constexpr double roughness_margin = 100;

    Effort& effort() { return monitor_.effort(); }

    Result without_steps(Status status, const Vector& x, double fun, const char* message) const {
        Result result = monitor_.finish(status);
        result.message = std::string(message) + no_gap;
        result.x = x;
        result.fun = fun;
        result.residual = infinity;
        if (structure_->constraints)
            result.multipliers.setConstant(structure_->constraints->A.rows(), not_a_number);
        return result;
    }

    /// A start on a wall has no gradient, but the interior may.
    bool leave_boundary(Step& step) {
        if (open_bounds_.empty() || !effort().may_evaluate()) return false;
        const Vector edge = step.point().x;
        const Vector inside = geometry_.interior(edge);
        if (is_same(inside, edge)) return false;
        step.start_at(inside);
        if (step.finite()) wall_watch_.inspect(step.point(), edge);
        return step.finite();
    }

    /// Nothing if it is to begin anew from `next`.
    std::optional<Result> descend(Step& step, Vector& next) {
        if (origin_.point.x.size() == 0) origin_.record(step);
        const Penalty* penalty = geometry_.penalty();
        const auto driver = geometry_.driver(step, effort().clock);
        const Surroundings walls_at = [&](const Vector& x) { return geometry_.walls_at(x); };
        std::optional<Stationarity> relative;
        if (!options_->tol) relative.emplace(*f_, penalty, walls_at, step, origin_, effort());
        const double floor =
            -endless * (1 + std::abs(origin_.fun) + square(safe_norm(origin_.point.gradient)));
        const Index first = monitor_.iterations();
        Status status = monitor_.run(step, *driver, [&]() -> std::optional<Status> {
            if (is_same(monitor_.best(), step.point().x)) best_.record(step);
            if (monitor_.iterations() > first) audit_.inspect(step);
            if (f_ == &precision_) precision_.inspect(step, penalty, walls_at, effort());
            if (relative ? relative->reached(step) : step.residual() <= *options_->tol)
                return Status::converged;
            if (step.fun() < floor) return Status::unbounded;
            return std::nullopt;
        });
        if (is_same(monitor_.best(), step.point().x)) best_.record(step);
        if (std::exchange(effort().is_interrupted, false) && status == Status::stalled) {
            geometry_.raise_walls(wall_watch_.walls());
            next = best_.point.x;
            return std::nullopt;
        }

        if (status == Status::stalled && relative && relative->reached_at_stall())
            status = Status::converged;
        const bool has_ended = status == Status::converged || status == Status::stalled;
        const bool is_default = options_->method == Method::automatic;
        if ((is_default ? has_ended : status == Status::converged) && relative &&
            !geometry_.dear_penalty() && walls_at(step.point().x).empty()) {
            const std::optional<Vector> lower = relative->lower_point();
            if (lower) status = Status::stalled;
            has_valley_ = has_valley_ || lower;
            if (lower && is_default) {
                next = *lower;
                return std::nullopt;
            }
        }
        const Snapshot end =
            relative && (status == Status::converged || (has_ended && geometry_.dear_penalty()))
                ? relative->flattest()
                : Snapshot(step);
        if (has_ended && geometry_.dear_penalty()) status = judge_prox(status, end);
        if (status == Status::converged &&
            !audit_.confirms_gradient(*f_, end.point, origin_.point.x, effort()))
            status = Status::stalled;
        if (status == Status::stalled && !effort().may_evaluate()) status = Status::max_nfev;
        return report(status, end);
    }

    /// The residual takes the prox for exact. One that is solved by iterations is not, and has a
    /// fixed point of its own.
    Status judge_prox(Status status, const Snapshot& end) {
        if (!std::isfinite(end.residual)) return status;
        const auto [error, move] = geometry_.dear_penalty()->error(
            end.point.x, end.total_gradient - end.point.gradient, end.residual);
        const double size = max_abs(end.point.x);
        if (error <= rough_prox * size)
            return !options_->tol && error > exact_prox * size &&
                           move <= roughness_margin * error && move <= rough_prox * size
                       ? Status::converged
                       : status;
        if (error <= roughness_margin * move && status == Status::converged) return status;
        is_prox_inexact_ = true;
        return Status::stalled;
    }

    Result report(Status status, const Snapshot& end) {
        Result result = monitor_.finish(status);
        const bool last = result.success() || is_same(best_.point.x, end.point.x);
        const Snapshot& chosen = last ? end : best_;
        const Iterate& point = chosen.point;
        result.x = point.x;
        result.fun = geometry_.dear_penalty()
                         ? point.value + geometry_.dear_penalty()->exact_value(point.x)
                         : chosen.fun;
        result.residual = chosen.residual;
        result.multipliers = geometry_.multipliers(point);
        // The last point's bound covers the best, unless that is best only by an estimate.
        if (std::isfinite(end.residual) && !is_prox_inexact_)
            result.gap = audit_.gap(end.point.x, end.total_gradient);
        if (result.gap && !last && geometry_.dear_penalty())
            *result.gap += std::max(
                result.fun - end.point.value - geometry_.dear_penalty()->exact_value(end.point.x),
                0.0);
        result.message = explain(result) + (result.gap ? "" : no_gap);
        return result;
    }

    std::string explain(const Result& result) const {
        const std::string remarks = result.nit > 0 ? audit_.remarks() : "";
        switch (result.status) {
            case Status::converged:
                return (options_->tol ? "Converged: the residual is within tol."
                                      : "Converged: the residual is negligible at the scale of the "
                                        "function.") +
                       audit_.mu_remark();
            case Status::stalled:
                if (is_prox_inexact_)
                    return "The penalty's prox is not exact, so this is not the minimizer. Give "
                           "the "
                           "prox more iterations or a tighter tolerance.";
                if (has_valley_)
                    return "f falls along a valley too flat to show its end. Centre any variables "
                           "that are "
                           "nearly dependent, and check the gradient, and that f has a minimum." +
                           remarks;
                return "No step makes progress. Check that the gradient matches the function; "
                       "otherwise tol is below what rounding allows, so loosen it." +
                       remarks +
                       (options_->method == Method::automatic
                            ? ""
                            : " The paper's methods can also wander when the mirror map suits the "
                              "objective badly; try the default method.");
            case Status::unbounded:
                return "The objective appears unbounded below. Add a penalty or a constraint." +
                       audit_.remarks();
            case Status::stopped:
                return result.message;
            default:
                return result.message + remarks;
        }
    }

    const Options* options_;
    const Structure* structure_;
    Workers workers_;
    Monitor monitor_;
    Geometry geometry_;
    std::vector<ScalarPenalty> open_bounds_;
    PrecisionWatch precision_;
    Objective* f_;
    WallWatch wall_watch_;
    Audit audit_;
    Snapshot origin_, best_;
    bool is_prox_inexact_ = false;
    bool has_valley_ = false;
};

AAMD_INLINE Result minimize_erased(Objective& objective, Vector x0, const Options& options,
                                   const Structure& structure) {
    validate(options, false);
    require(x0.size() > 0, "x0 is empty");
    require(all_finite(x0), "x0 must be finite");
    require(structure.mu >= 0 && std::isfinite(structure.mu), "mu must be finite and non-negative");
    return Minimization(objective, options, structure, x0.size()).run(std::move(x0));
}

}  // namespace aamd::detail
