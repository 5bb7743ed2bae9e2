#pragma once

#include "aamd/optimize/minimize/options.hpp"
#include "aamd/optimize/step/driver.hpp"

namespace aamd::detail {

/// Keeps a run's limits, history and best point, and calls the user back.
class Monitor {
public:
    Monitor(const Options& options, Workers& workers, const Clock& clock)
        : options_(&options), workers_(&workers), effort_{.clock = clock} {}
    Monitor(const Options& options, Workers& workers)
        : Monitor(options, workers, Clock(options.max_time)) {}

    /// While this lives the steps are in other coordinates, which `back` translates for the
    /// callback.
    class ChangeOfVariables {
    public:
        ChangeOfVariables(Monitor& monitor, std::function<Vector(const Vector&)> back)
            : monitor_(&monitor) {
            monitor.translations_.push_back(std::move(back));
        }
        ChangeOfVariables(const ChangeOfVariables&) = delete;
        ChangeOfVariables& operator=(const ChangeOfVariables&) = delete;
        ~ChangeOfVariables() { monitor_->translations_.pop_back(); }

    private:
        Monitor* monitor_;
    };

    Effort& effort() { return effort_; }
    Index iterations() const { return iterations_; }
    /// Counts the steps that another run has taken for this one.
    void inherit(const Monitor& other) {
        iterations_ = other.iterations_;
        effort_ = other.effort_;
    }
    /// What the user's objective has beyond the one that the steps see.
    void set_constant(double constant) { constant_ = constant; }

    /// Steps until `verdict()` names an ending, a limit is reached, or progress stops.
    /// Unless the ending is the verdict's, best() is the point to report.
    template <class Verdict>
    Status run(Step& step, Driver& driver, Verdict verdict) {
        StallDetector detector;
        best_fun_ = infinity;
        for (;;) {
            remember(step);
            if (const std::optional<Status> status = verdict()) return *status;
            if (const std::optional<Status> status = limit()) return *status;
            if (detector.stalled(step, driver.patience())) return Status::stalled;
            workers_->poll();
            if (!driver.advance(step)) return limit().value_or(Status::stalled);
            if (!record(step)) {
                remember(step);
                return Status::stopped;
            }
        }
    }

    /// Counts a step that is no Step's, and names any ending.
    std::optional<Status> note(const Vector& x, double fun, double residual) {
        return record(x, {.fun = fun, .residual = residual}) ? limit() : Status::stopped;
    }

    std::optional<Status> limit() const {
        if (iterations_ >= options_->max_iter) return Status::max_iter;
        if (!effort_.may_evaluate()) return Status::max_nfev;
        if (effort_.clock.expired()) return Status::max_time;
        return std::nullopt;
    }

    const Vector& best() const { return best_; }
    double best_fun() const { return best_fun_; }
    double best_residual() const { return best_residual_; }

    /// A result with the counts and the history filled in.
    Result finish(Status status) const {
        Result result;
        result.status = status;
        result.nit = iterations_;
        result.nfev = effort_.evaluations;
        result.n_backtracks = effort_.backtracks;
        result.history = history_;
        result.message = limit_message(status);
        return result;
    }

private:
    /// Where values tie within rounding, the residual decides.
    void remember(const Step& step) {
        const double rounding = value_rounding * std::abs(step.fun());
        if (step.fun() > best_fun_ + rounding) return;
        if (step.fun() >= best_fun_ - rounding && step.residual() > best_residual_) return;
        best_ = step.point().x;
        best_fun_ = step.fun();
        best_residual_ = step.residual();
    }

    bool record(const Step& step) {
        return record(step.point().x, {.fun = step.fun() + constant_,
                                       .residual = step.residual(),
                                       .L = step.used().L,
                                       .alpha = step.used().alpha,
                                       .mu = step.used().mu,
                                       .budget = step.budget(),
                                       .backtracks = step.rejections()});
    }

    bool record(const Vector& point, Iteration iteration) {
        iteration.nit = ++iterations_;
        if (!options_->history && !options_->callback) return true;
        iteration.nfev = effort_.evaluations;
        iteration.time = effort_.clock.seconds();
        if (options_->history) history_.push_back(iteration);
        if (!options_->callback) return true;
        if (translations_.empty()) return options_->callback(point, iteration);
        Vector x = point;
        for (auto back = translations_.rbegin(); back != translations_.rend(); ++back)
            x = (*back)(x);
        return options_->callback(x, iteration);
    }

    const Options* options_;
    Workers* workers_;
    Effort effort_;
    Index iterations_ = 0;
    double constant_ = 0;
    std::vector<Iteration> history_;
    std::vector<std::function<Vector(const Vector&)>> translations_;
    Vector best_;
    double best_fun_ = infinity;
    double best_residual_ = infinity;
};

}  // namespace aamd::detail
