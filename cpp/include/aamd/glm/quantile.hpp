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
          workers_(&workers),
          monitor_(&monitor) {}

    Outcome run(const Vector& start) {
        Outcome outcome{.x = start, .stage = evaluate(start, 0)};
        outcome.fun = outcome.stage.fun;
        if (!std::isfinite(outcome.fun)) outcome.status = Status::non_finite;
        if (outcome.fun <= rounding(outcome)) outcome.status = Status::converged;
        if (outcome.status != Status::stalled) return outcome;
        // A mean loss is about the inverse of the residuals' density, which is the mean curvature.
        columns_.leverages *= outcome.fun;
        follow(outcome, start, outcome.fun, outcome.fun);
        return outcome;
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
    static constexpr int most_narrowings = 3;

    [[nodiscard]] Problem smoothed(double smoothing) const {
        LossSpec spec = dataset_->spec;
        spec.smoothing = smoothing;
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
        while (smoothing > rounding(outcome)) {
            const bool rough = error > rough_error * outcome.fun;
            const Vector earlier = outcome.stage.x;
            const double earlier_smoothing = std::exchange(outcome.smoothing, smoothing);
            const Status status = solve_stage(
                outcome, x, rough ? rough_share * error : fine_share * outcome.fun, !rough);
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
            if (is_exact(outcome)) return;
            const double dual = outcome.stage.fun + smoothing / 2 * outcome.stage.sums.slope_square;
            error = std::min(std::abs(outcome.fun - dual), smoothing);
            const double next = std::min(smoothing, outcome.fun) / shrinkage;
            x = at_smoothing(next);
            if (follow_near(outcome, limit, x, next, error)) return;
            smoothing = next;
        }
    }

    bool is_exact(Outcome& outcome) const {
        if (outcome.fun - outcome.lower > rounding(outcome)) return false;
        outcome.status = Status::converged;
        return true;
    }

    /// Follows the rest of the homotopy on the rows near the fit. That problem is a lower bound, so
    /// its proof holds here. True if it had this one's value where it ended.
    bool follow_near(Outcome& outcome, const Vector& limit, const Vector& x, double smoothing,
                     double error) {
        const Data::Shape& shape = source_->shape();
        if (shape.rows < 10 * shape.size() + 500 || outcome.smoothing > outcome.fun) return false;
        std::vector<std::int8_t> sides;
        Vector centre = limit;
        for (int narrowing = 0; narrowing < most_narrowings; ++narrowing) {
            const double band = narrowing == 0 ? 1.5 * outcome.smoothing : smoothing;
            const std::unique_ptr<Source> near = source_->near_rows(centre, band, sides);
            if (!near) break;
            QuantileHomotopy inner = *this;
            inner.source_ = near.get();
            Outcome found = outcome;
            found.lower = 0;
            inner.follow(found, x, smoothing, error);
            consider(outcome, found.x);
            outcome.lower = std::max(outcome.lower, found.lower);
            outcome.proven = outcome.proven && found.proven;
            const bool ended = found.status != Status::converged && found.status != Status::stalled;
            if (ended || outcome.fun - found.fun <= rounding(outcome)) {
                outcome.stage = std::move(found.stage);
                outcome.status = found.status;
                return true;
            }
            centre = found.x;
        }
        return false;
    }

    /// Solves at the outcome's smoothing from x, to within `target`.
    Status solve_stage(Outcome& outcome, Vector x, double target, bool exactly) {
        Problem problem = smoothed(outcome.smoothing);
        const double room = outcome.fun;
        StoppingRule rule(problem,
                          {std::max(target, rounding(outcome)) / room, problem.at(x).fun + room});
        WorkingSetMemory memory;
        Status status = run_fitted(*dataset_, problem, memory, *monitor_, rule, x);
        if (exactly && (status == Status::converged || status == Status::stalled))
            status = prove_and_polish(outcome, problem, status, x);
        else if (rule.gap())
            outcome.lower = std::max(outcome.lower, problem.at(x).fun - *rule.gap());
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
                        .refined = true};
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
    Workers* workers_;
    Monitor* monitor_;
};

}  // namespace aamd::detail
