#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "aamd/glm/routes.hpp"

namespace aamd::detail {

/// Minimizes the exact quantile loss, by a homotopy in its smoothing.
///
/// Once the same rows stay within the rounded corner, the solution is affine in the smoothing (up
/// to a second-order term under a ridge or groups). So the line through two stages ends, at no
/// smoothing, on the exact minimizer. The slopes of any stage are feasible in the exact problem's
/// dual, which proves that.
class QuantileHomotopy {
public:
    struct Outcome {
        Status status = Status::stalled;  ///< Converged only if the gap is rounding.
        Vector x;
        double fun = infinity;
        double lower = 0;    ///< On the minimum.
        bool proven = true;  ///< False if no proof of that would fit in memory.
        Evaluation stage{};  ///< The last one, whose gradient is a subgradient at the minimizer.
        double smoothing = 0;
    };

    QuantileHomotopy(Source& source, const Dataset& dataset, const Regularizer& regularizer,
                     const Columns& columns, Workers& workers, Monitor& monitor)
        : source_(&source),
          dataset_(&dataset),
          regularizer_(&regularizer),
          columns_(columns),
          leverages_(&columns.leverages),
          workers_(&workers),
          monitor_(&monitor) {}

    Outcome run(const Vector& start) {
        Outcome outcome{.x = start, .stage = evaluate(start, 0)};
        outcome.fun = outcome.stage.fun;
        if (!std::isfinite(outcome.fun)) outcome.status = Status::non_finite;
        Vector nearest = Vector::Zero(start.size());
        if (regularizer_->penalty()) regularizer_->penalty()->make_feasible(nearest);
        outcome.lower = least_penalty_ = regularizer_->value(nearest);
        start_excess_ = std::max(excess(outcome), 2 * rounding(outcome));
        if (outcome.status != Status::stalled || is_exact(outcome)) return outcome;
        follow(outcome, start, start_excess_, start_excess_);
        return outcome;
    }

    /// For a stalled outcome: whether its gap is within tol of the decrease from the best point
    /// with the weights of x. That point may itself be the minimizer.
    bool is_within(double tol, Outcome& outcome, const Vector& x) const {
        Vector lower = Vector::Constant(x.size(), -infinity);
        Vector upper = -lower;
        const Index weights = source_->shape().weights();
        lower.head(weights) = upper.head(weights) = x.head(weights);
        const ElasticRegularizer held(Vector::Zero(x.size()),
                                      ModelPenalty(Vector::Zero(x.size()), lower, upper));
        const Options options;
        Monitor aside(options, *workers_, monitor_->effort().clock);
        QuantileHomotopy inner = *this;
        inner.regularizer_ = &held;
        inner.monitor_ = &aside;
        const Outcome null = inner.run(x);
        consider(outcome, null.x);
        const double decrease = null.lower + regularizer_->value(x) - outcome.fun;
        return is_exact(outcome) || outcome.fun - outcome.lower <= tol * decrease;
    }

    /// The error of an objective, from its predictors' cancelling.
    [[nodiscard]] double rounding(const Outcome& outcome) const {
        return 32 * epsilon * (outcome.fun + columns_.norms.dot(outcome.x.cwiseAbs()));
    }

private:
    static constexpr double shrinkage = 5;
    /// While the error is over this share of the objective, stages are only solved to `rough_share`
    /// of the error.
    static constexpr double rough_error = 1e-4;
    static constexpr double rough_share = 1e-3;
    static constexpr double fine_share = 1e-11;
    /// Once the gap is that fine, this many stages may still try for an exact end.
    static constexpr int most_idle_stages = 5;
    static constexpr int most_narrowings = 6;

    [[nodiscard]] Problem smoothed(double smoothing) const {
        LossSpec spec = dataset_->spec;
        spec.smoothing = smoothing;
        // The targets of the rows near a fit have been clipped already, and then moved.
        if (source_ != dataset_->source.get()) spec.target_limit = infinity;
        source_->retune(spec);
        return {*source_, *regularizer_, columns_, 0, *workers_};
    }

    [[nodiscard]] Evaluation evaluate(const Vector& x, double smoothing) const {
        ++monitor_->effort().evaluations;
        return smoothed(smoothing).at(x);
    }

    void consider(Outcome& outcome, const Vector& x) const {
        const double fun = evaluate(x, 0).fun;
        if (!(fun <= outcome.fun)) return;
        outcome.x = x;
        outcome.fun = fun;
    }

    /// Goes on from the outcome's last stage, if it has a smoothing. `error` estimates its F - F*.
    void follow(Outcome& outcome, Vector x, double smoothing, double error) {
        for (int idle = 0; smoothing > rounding(outcome);) {
            const double size = std::max(excess(outcome), 1e-2 * start_excess_);
            const bool rough = error > rough_error * size;
            columns_.leverages = *leverages_ * (is_tall() ? spread(outcome) : smoothing);
            const Vector earlier = outcome.stage.x;
            const double earlier_smoothing = std::exchange(outcome.smoothing, smoothing);
            const Status status =
                solve_stage(outcome, x, rough ? rough_share * error : fine_share * size, !rough);
            const auto at_smoothing = [&](double wanted) {
                if (earlier_smoothing == 0) return outcome.stage.x;
                return extrapolate(outcome.stage.x, earlier,
                                   (smoothing - wanted) / (earlier_smoothing - smoothing));
            };
            const Vector limit = at_smoothing(0);
            consider(outcome, limit);
            if (status != Status::converged && status != Status::stalled) {
                outcome.status = status;
                return;
            }
            if (is_exact(outcome) || outcome.stage.fun < floor_) return;
            idle +=
                int(outcome.fun - outcome.lower <= fine_share * (start_excess_ - excess(outcome)));
            if (idle == most_idle_stages) return;
            const double dual = outcome.stage.fun + smoothing / 2 * outcome.stage.sums.slope_square;
            error = std::min(std::abs(outcome.fun - dual), smoothing);
            // Where there are few rows they may all be fitted, and the loss says nothing of a
            // spread.
            const double next =
                std::min(smoothing, is_tall() ? spread(outcome) : infinity) / shrinkage;
            x = at_smoothing(next);
            if (follow_near(outcome, limit, x, next, error)) return;
            smoothing = next;
        }
    }

    [[nodiscard]] double excess(const Outcome& outcome) const {
        return std::max(outcome.fun - least_penalty_, 0.0);
    }

    /// About the inverse of the residuals' density at the quantile, which is the mean curvature.
    [[nodiscard]] double spread(const Outcome& outcome) const {
        const double q = dataset_->spec.parameter;
        return excess(outcome) / (4 * q * (1 - q));
    }

    [[nodiscard]] bool is_tall() const {
        return source_->shape().rows >= 10 * source_->shape().size() + 500;
    }

    /// Where huge coefficients make the rounding large enough to matter, it gets no margin.
    bool is_exact(Outcome& outcome) const {
        const double most = rounding(outcome);
        if (outcome.fun - outcome.lower > std::clamp(fine_share * start_excess_, most / 8, most))
            return false;
        outcome.status = Status::converged;
        return true;
    }

    /// Follows the rest of the homotopy on the rows near the fit. That problem is a lower bound, so
    /// its proof holds here. True if it had this one's value where it ended.
    bool follow_near(Outcome& outcome, const Vector& limit, const Vector& x, double smoothing,
                     double error) {
        if (!is_tall() || outcome.smoothing > spread(outcome)) return false;
        std::vector<std::int8_t> sides;
        std::unique_ptr<Source> near = source_->near_rows(limit, 1.5 * outcome.smoothing, sides);
        for (int narrowing = 0; near && narrowing < most_narrowings; ++narrowing) {
            QuantileHomotopy inner = *this;
            inner.source_ = near.get();
            // Less smoothing only raises the minimum.
            inner.floor_ = outcome.stage.fun - error;
            Outcome found = outcome;
            found.lower = 0;
            inner.follow(found, x, smoothing, error);
            consider(outcome, found.x);
            outcome.lower = std::max(outcome.lower, found.lower);
            outcome.proven = outcome.proven && found.proven;
            const bool ended = found.status != Status::converged && found.status != Status::stalled;
            if (ended ||
                (outcome.fun - found.fun <= rounding(outcome) && found.stage.fun >= inner.floor_)) {
                outcome.stage = std::move(found.stage);
                outcome.status = found.status;
                return true;
            }
            // Takes in the rows that change sides first on the way there.
            const Index rows = near->shape().rows;
            near.reset();
            for (double share = 1; !near && share > 1e-4; share /= 8)
                near = source_->near_rows(limit + share * (found.x - limit), smoothing, sides);
            if (near && near->shape().rows == rows) break;
        }
        return false;
    }

    /// Solves at the outcome's smoothing from x, to within `target`.
    Status solve_stage(Outcome& outcome, Vector x, double target, bool exactly) {
        Problem problem = smoothed(outcome.smoothing);
        // A coefficient that the line has held at a kink may leave the rest far from their best.
        if (!is_tall() && problem.at(outcome.stage.x).fun < problem.at(x).fun) x = outcome.stage.x;
        const double room = start_excess_;
        Tolerance tolerance(std::max(target, rounding(outcome) / 4) / room,
                            problem.at(x).fun + room);
        tolerance.noise = rounding(outcome);
        tolerance.share = exactly ? fine_share : rough_error;
        tolerance.trusting = !exactly && is_tall();
        StoppingRule rule(problem, tolerance);
        WorkingSetMemory memory;
        Status status = run_fitted(*dataset_, problem, memory, *monitor_, rule, x);
        if (status != Status::converged && status != Status::stalled) {
            rule.conclude(problem.at(x), false);
            outcome.lower =
                std::max(outcome.lower, problem.at(x).fun - rule.gap().value_or(infinity));
        } else if (exactly) {
            status = prove_and_polish(outcome, problem, status, x);
        }
        outcome.stage = problem.at(x);
        return status;
    }

    /// The smoothed dual is the exact one less smoothing * sum_i v_i theta_i^2 / 2. On the right
    /// piece of the loss, the proof's Newton step also ends at the stage's very solution.
    Status prove_and_polish(Outcome& outcome, Problem& problem, Status status, Vector& x) {
        const Evaluation point = problem.at(x);
        Certificate certificate(problem);
        Attempt attempt{.coordinates = problem.movable(point),
                        .wanted = rounding(outcome) / 8,
                        .plain_enough = -1,
                        .tight = true,
                        .refined = true,
                        .steep = true};
        const auto fits = [&] {
            return std::ssize(attempt.coordinates) <= problem.shape().largest_hessian();
        };
        if (!fits()) attempt = {.coordinates = certificate.unpenalized(point)};
        Proof proof{.gap = 0, .dual_square = point.sums.slope_square};
        if (fits())
            proof = certificate.prove(point, attempt);
        else if (status == Status::converged)
            outcome.proven = false;
        else
            return status;
        outcome.lower = std::max(outcome.lower,
                                 point.fun - proof.gap + outcome.smoothing / 2 * proof.dual_square);
        const std::optional<ExactFactor>& hessian = certificate.hessian();
        if (!hessian || !attempt.tight) return status;
        Step step(problem, regularizer_->penalty(), x, monitor_->effort());
        status = take_step_in(*hessian, problem, step, *monitor_);
        x = step.point().x;
        return status;
    }

    /// x + t (x - earlier), where nothing crosses a kink or a bound. A coefficient that is only a
    /// multiple of the smoothing ends at zero, not at its rounding.
    [[nodiscard]] Vector extrapolate(const Vector& x, const Vector& earlier, double t) const {
        Vector next = x + t * (x - earlier);
        const ModelPenalty* penalty = regularizer_->penalty();
        for (Index j = 0; j < x.size(); ++j) {
            const bool has_kink = penalty && penalty->term(j).l1 > 0;
            const bool crosses =
                x[j] == 0 || (next[j] * x[j] < 0 && has_kink && penalty->group_of(j) < 0);
            if ((has_kink && crosses) || std::abs(next[j]) < 1e-9 * std::abs(x[j])) next[j] = 0;
        }
        if (penalty) penalty->make_feasible(next);
        return next;
    }

    Source* source_;
    const Dataset* dataset_;
    const Regularizer* regularizer_;
    Columns columns_;
    const Vector* leverages_;  // At a curvature of 1.
    Workers* workers_;
    Monitor* monitor_;
    double least_penalty_ = 0;  // Not zero if the bounds exclude zero.
    double start_excess_ = 0;
    double floor_ = 0;  // A stage that ends below this has left the region where its rows suffice.
};

}  // namespace aamd::detail
