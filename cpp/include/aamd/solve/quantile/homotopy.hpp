#pragma once

#include "aamd/solve/quantile/near_rows.hpp"
#include "aamd/solve/routes.hpp"
#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// For a rough stage on tall data: a forecast stands for the proof once the steps have settled.
class RoughRule final : public StoppingRule {
public:
    using StoppingRule::StoppingRule;

    bool accepts(const Point& point, const Progress& progress) override {
        // Before a step a proof would only fail, after many passes.
        if (progress.gain == infinity) return false;
        const double target = tolerance_.largest_gap(point);
        return (progress.gain <= target && search_.forecast(point) <= target) ||
               StoppingRule::accepts(point, progress);
    }
};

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
        QuantileBound bound{};
        Evaluation stage{};  ///< The last one, whose gradient is a subgradient at the minimizer.
        double smoothing = 0;
        std::optional<ExactFactor> hessian{};  ///< Of the last proof.

        double gap() const { return fun - bound.lower(); }
    };

    QuantileHomotopy(const Workspace& workspace, const Regularizer& regularizer, Monitor& monitor)
        : source_(workspace.dataset.source.get()),
          spec_(workspace.dataset.spec),
          regularizer_(&regularizer),
          columns_(workspace.columns()),
          inverse_curvatures_(&workspace.columns().inverse_curvatures),
          workers_(&workspace.workers),
          monitor_(&monitor) {}

    Outcome run(const Vector& start) {
        Outcome outcome{.x = start, .stage = evaluate(start, 0)};
        outcome.fun = outcome.stage.fun;
        if (!std::isfinite(outcome.fun)) outcome.status = Status::non_finite;
        least_penalty_ = regularizer_->value(regularizer_->feasible(Vector::Zero(start.size())));
        outcome.bound = QuantileBound(least_penalty_);
        start_excess_ = std::max(excess(outcome), 2 * rounding(outcome));
        if (outcome.status != Status::stalled || is_exact(outcome)) return outcome;
        follow(outcome, start, start_excess_, start_excess_);
        return outcome;
    }

    /// Goes through the stages again, from the best point. A slope is a residual over the
    /// smoothing, so the narrow stages that found that point may have too few digits to prove it.
    void widen(Outcome& outcome) {
        outcome.smoothing = 0;
        outcome.stage = evaluate(outcome.x, 0);
        follow(outcome, outcome.x, start_excess_, outcome.gap());
    }

    /// A lower bound on F at the best point with the coefficients of x. That point may itself be
    /// the minimizer.
    double bound_null_model(Outcome& outcome, const Vector& x) const {
        Vector lower = Vector::Constant(x.size(), -infinity);
        Vector upper = Vector::Constant(x.size(), infinity);
        for (Index j = 0; j < source_->shape().coefficients(); ++j) lower[j] = upper[j] = x[j];
        const Regularizer held(Vector::Zero(x.size()),
                               ModelPenalty(Vector::Zero(x.size()), lower, upper));
        const Options options;
        Monitor aside(options, *workers_, monitor_->effort().clock);
        QuantileHomotopy inner = *this;
        inner.regularizer_ = &held;
        inner.monitor_ = &aside;
        const Outcome null = inner.run(x);
        consider(outcome, null.x);
        return null.bound.lower() + regularizer_->value(x);
    }

private:
    static constexpr double shrinkage = 5;
    /// While the error is over this share of the objective, stages are only solved to `rough_share`
    /// of the error.
    static constexpr double rough_error = 1e-4;
    static constexpr double rough_share = 1e-3;
    static constexpr double fine_share = 1e-11;
    /// Once the gap is that fine, this many stages may still try for an exact end.
    static constexpr int most_extra_stages = 5;
    static constexpr int most_narrowings = 6;
    /// The objective counts as at least this share of its start, since it may fall to 0.
    static constexpr double least_size = 1e-2;
    /// Differences of objectives are trusted at this many times the gap's allowance for their
    /// rounding.
    static constexpr double rounding_margin = 8;
    /// Data is tall with so many rows for each coefficient, and so many more.
    static constexpr Index tall_ratio = 10;
    static constexpr Index tall_rows = 500;
    /// Rows are near within this many widths of the corner. If they do not suffice, ever smaller
    /// shares of the way to their solution are searched for more.
    static constexpr double band_widths = 1.5;
    static constexpr double way_factor = 8;
    static constexpr double least_way = 1e-4;
    /// An extrapolation that leaves this share of a coefficient has cancelled it.
    static constexpr double cancelled_share = 1e-9;

    /// The error of an objective, from its predictors' cancelling.
    double rounding(const Outcome& outcome) const {
        return rounding_margin *
               allowances::of_quantile(outcome.fun, abs_dot(columns_.norms, outcome.x));
    }

    Problem smoothed(double smoothing) const {
        LossSpec spec = spec_;
        spec.corner.width = smoothing;
        source_->retune(spec);
        return {*source_, *regularizer_, columns_, 0, *workers_};
    }

    Evaluation evaluate(const Vector& x, double smoothing) const {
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
        for (int extra = 0; smoothing > rounding(outcome);) {
            const double size = std::max(excess(outcome), least_size * start_excess_);
            const bool rough = error > rough_error * size;
            columns_.inverse_curvatures =
                *inverse_curvatures_ * (is_tall() ? spread(outcome) : smoothing);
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
            extra += int(outcome.gap() <= fine_share * (start_excess_ - excess(outcome)));
            if (extra == most_extra_stages) return;
            const double dual = outcome.stage.fun + smoothing / 2 * outcome.stage.sums.slope_square;
            error = std::min(std::abs(outcome.fun - dual), smoothing);
            // Where there are few rows they may all be fitted, and the loss says nothing of a
            // spread. A fit that is exact but for a few roundings gets a stage at that size.
            const double width =
                is_tall() ? std::max(spread(outcome), 2 * shrinkage * rounding(outcome)) : infinity;
            const double next = std::min(smoothing, width) / shrinkage;
            x = at_smoothing(next);
            if (follow_near(outcome, limit, x, next, error)) return;
            smoothing = next;
        }
    }

    double excess(const Outcome& outcome) const {
        return std::max(outcome.fun - least_penalty_, 0.0);
    }

    /// About the inverse of the residuals' density at the quantile, which is the mean curvature.
    double spread(const Outcome& outcome) const {
        const double q = -spec_.corner.low;
        return excess(outcome) / (4 * q * (1 - q));
    }

    bool is_tall() const {
        return source_->shape().rows >= tall_ratio * source_->shape().size() + tall_rows;
    }

    /// Where huge coefficients make the rounding large enough to matter, it gets no margin.
    bool is_exact(Outcome& outcome) const {
        const double most = rounding(outcome);
        if (outcome.gap() > std::clamp(fine_share * start_excess_, most / rounding_margin, most))
            return false;
        outcome.status = Status::converged;
        return true;
    }

    /// Follows the rest of the homotopy on the rows near the fit. That problem is a lower bound, so
    /// its proof holds here. True if it had this one's value where it ended.
    bool follow_near(Outcome& outcome, const Vector& limit, const Vector& x, double smoothing,
                     double error) {
        if (!is_tall() || !source_->matrix() || outcome.smoothing > spread(outcome)) return false;
        NearRows rows;
        const auto select = [&](const Vector& at, double band) {
            return rows.select(rows_at({{}, source_->about(at)}), spec_, band, *workers_);
        };
        std::unique_ptr<Source> near = select(limit, band_widths * outcome.smoothing);
        for (int narrowing = 0; near && narrowing < most_narrowings; ++narrowing) {
            QuantileHomotopy inner = *this;
            inner.source_ = near.get();
            inner.spec_ = NearRows::spec_of(spec_);
            // Less smoothing only raises the minimum.
            inner.floor_ = outcome.stage.fun - error;
            Outcome found = outcome;
            found.bound = QuantileBound();
            inner.follow(found, x, smoothing, error);
            consider(outcome, found.x);
            outcome.bound.raise(found.bound);
            const bool ended = found.status != Status::converged && found.status != Status::stalled;
            if (ended ||
                (outcome.fun - found.fun <= rounding(outcome) && found.stage.fun >= inner.floor_)) {
                outcome.stage = std::move(found.stage);
                outcome.hessian = std::move(found.hessian);
                outcome.status = found.status;
                return true;
            }
            // Takes in the rows that change sides first on the way there.
            const Index count = near->shape().rows;
            near.reset();
            for (double share = 1; !near && share > least_way; share /= way_factor)
                near = select(limit + (found.x - limit) * share, smoothing);
            if (near && near->shape().rows == count) break;
        }
        return false;
    }

    /// Solves at the outcome's smoothing from x, to within `target`.
    Status solve_stage(Outcome& outcome, Vector x, double target, bool exactly) {
        Problem problem = smoothed(outcome.smoothing);
        // A coefficient that the line has held at a kink may leave the rest far from their best.
        if (!is_tall() && problem.at(outcome.stage.x).fun < problem.at(x).fun) x = outcome.stage.x;
        const double noise = rounding(outcome);
        const double share = exactly ? fine_share : rough_error;
        const double most = std::max(target, noise / 4);
        const Tolerance tolerance{
            .null_fun = problem.at(x).fun + start_excess_,
            .family = source_->shape().family,
            .curvature = 1,
            .of_stage = [=](double fun) { return std::min(most, std::max(share * fun, noise)); }};
        RoughRule rough(problem, tolerance);
        StoppingRule strict(problem, tolerance);
        StoppingRule& rule = !exactly && is_tall() ? rough : strict;
        Status status = Routes(problem, *monitor_, rule).follow(plan_routes(problem), x);
        if (status != Status::converged && status != Status::stalled) {
            rule.concludes(problem.at(x), false);
            outcome.bound.raise(problem.at(x), rule.proof().gap, 0);
        } else if (exactly) {
            status = prove_and_polish(outcome, problem, status, x);
        }
        outcome.stage = problem.at(x);
        return status;
    }

    /// On the right piece of the loss, the proof's Newton step also ends at the stage's very
    /// solution.
    Status prove_and_polish(Outcome& outcome, Problem& problem, Status status, Vector& x) {
        const Point& point = problem.at(x);
        DualSearch search(problem);
        Attempt attempt{.coordinates = problem.movable(point),
                        .wanted = rounding(outcome) / rounding_margin,
                        .must_move = true,
                        .tight = true,
                        .refined = true};
        const auto fits = [&] {
            return std::ssize(attempt.coordinates) <= problem.shape().largest_hessian();
        };
        if (!fits()) attempt = {.coordinates = search.unpenalized(point)};
        if (fits())
            outcome.bound.raise(point, search.prove(point, attempt).gap, outcome.smoothing);
        else if (status == Status::converged)
            outcome.bound.assume(point, outcome.smoothing);
        const std::optional<ExactFactor>& hessian = outcome.hessian = search.hessian();
        if (!hessian || !attempt.tight) return status;
        Step step(problem, regularizer_->penalty(), x, monitor_->effort());
        status = take_step_in(*hessian, problem, step, *monitor_);
        x = step.point().x;
        return status;
    }

    /// x + t (x - earlier), where nothing crosses a kink or a bound. A coefficient that is only a
    /// multiple of the smoothing ends at zero, not at its rounding.
    Vector extrapolate(const Vector& x, const Vector& earlier, double t) const {
        Vector next = x + (x - earlier) * t;
        const ModelPenalty* penalty = regularizer_->penalty();
        for (Index j = 0; j < x.size(); ++j) {
            const bool has_kink = penalty && penalty->term(j).l1 > 0;
            const bool crosses =
                x[j] == 0 || (next[j] * x[j] < 0 && has_kink && penalty->group_of(j) < 0);
            if ((has_kink && crosses) || std::abs(next[j]) < cancelled_share * std::abs(x[j]))
                next[j] = 0;
        }
        return regularizer_->feasible(std::move(next));
    }

    Source* source_;

    LossSpec spec_;
    const Regularizer* regularizer_;
    Columns columns_;
    const Vector* inverse_curvatures_;  // At a curvature of 1.
    Workers* workers_;
    Monitor* monitor_;
    double least_penalty_ = 0;  // Not zero if the bounds exclude zero.
    double start_excess_ = 0;
    double floor_ = 0;  // A stage that ends below this has left the region where its rows suffice.
};

}  // namespace aamd::detail
