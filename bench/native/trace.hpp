#pragma once

#include <cmath>
#include <vector>

#include "aamd/core/workers.hpp"
#include "problem.hpp"

namespace bench {

/// When a run ends: at this relative error, or after this many evaluations.
struct Goal {
    double target = 0;
    Index evaluations = 0;
};

/// The state of a run after a step. The counts and the time are totals since the start.
struct Sample {
    Index evaluations = 0;
    Index backtracks = 0;
    double seconds = 0;
    double error = 1;  ///< (F - F*) / (F(x0) - F*)
    double L = 0;
    double alpha = 0;  ///< 0 for methods that have none.
};

/// Counts, times and ends one run, in the same way for every method.
class Trace {
public:
    Trace(const Problem& problem, double start_value, const Goal& goal)
        : problem_(&problem), goal_(goal), scale_(start_value - problem.optimum) {}

    [[nodiscard]] const Goal& goal() const { return goal_; }
    [[nodiscard]] const std::vector<Sample>& samples() const { return samples_; }
    [[nodiscard]] const Sample& last() const { return samples_.back(); }
    [[nodiscard]] bool reached() const { return last().error <= goal_.target; }
    [[nodiscard]] bool exhausted() const { return now_.evaluations >= goal_.evaluations; }

    double evaluate(const Vector& x, Vector& gradient) {
        ++now_.evaluations;
        return problem_->f(x, gradient);
    }
    void backtrack() { ++now_.backtracks; }

    /// Notes a step that reached F = `value`. Like the next two, false once the run should end.
    bool record(double value, double L, double alpha = 0) {
        now_.seconds = clock_.seconds() - uncounted_;
        now_.error = (value - problem_->optimum) / scale_;
        now_.L = L;
        now_.alpha = alpha;
        samples_.push_back(now_);
        return std::isfinite(value) && !reached() && !exhausted();
    }

    /// For a method that never needs F at its iterate, and so must not pay for it.
    bool record_at(const Vector& x, double L) {
        const aamd::detail::Clock pause;
        const double value = problem_->value(x);
        uncounted_ += pause.seconds();
        return record(value, L);
    }

    /// For the library's methods, which keep their own counts.
    bool record(const aamd::Iteration& step) {
        now_.evaluations = step.nfev;
        now_.backtracks += step.backtracks;
        return record(step.fun, step.L, step.alpha);
    }

private:
    const Problem* problem_;
    Goal goal_;
    double scale_;
    Sample now_;
    std::vector<Sample> samples_{now_};
    double uncounted_ = 0;
    aamd::detail::Clock clock_;
};

}  // namespace bench
