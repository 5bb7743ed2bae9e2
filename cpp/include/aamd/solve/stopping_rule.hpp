#pragma once

#include "aamd/proof/verdict.hpp"
#include "aamd/solve/dual_search.hpp"
#include "aamd/solve/rule.hpp"

namespace aamd::detail {

/// Decides when a proof is worth its passes, and whether it meets the tolerance.
class StoppingRule : public Rule {
public:
    /// A covariance to come `shares_hessian` with the proof where it can.
    StoppingRule(const Problem& problem, Tolerance tolerance, bool shares_hessian = false)
        : Rule(std::move(tolerance)),
          search_(problem),
          problem_(&problem),
          may_separate_(tolerance_.family->separable && problem.has_free_features()),
          shares_hessian_(shares_hessian) {}

    /// Hands over that of the last proof, for the point at which the steps have ended.
    Evidence take_evidence(const Evaluation& end) {
        const bool lacks_step = needs_step_ && is_same(end.x, evidence_.at.x) &&
                                proof_.decrement > 2 * tolerance_.fine(end);
        evidence_.is_finished = has_accepted_ && !lacks_step;
        return std::move(evidence_);
    }

    const Proof& proof() const { return proof_; }
    bool may_separate() const { return may_separate_; }

    /// Even the tight proof has then turned a point down.
    bool wants_newton() const override { return has_rejected_ && !refined_; }
    void refine() override {
        refined_ = true;
        caution_ = 1;
    }
    const ExactFactor* last_step() const override {
        const std::optional<ExactFactor>& hessian = search_.hessian();
        return needs_step_ && hessian ? &*hessian : nullptr;
    }

    /// Where the proof formed its Hessian, if a covariance can take that for the Hessian at the
    /// end; else null.
    const std::shared_ptr<Expansion>& shared_point() const { return shared_point_; }

    /// The last that a proof has factored, if any.
    const std::optional<ExactFactor>& hessian() const { return search_.hessian(); }

    bool accepts(const Point& point, const Progress& progress) override {
        return has_accepted_ =
                   is_balanced(point) && (progress.hessian ? accepts_in_map(point, progress)
                                                           : accepts_by_forecast(point, progress));
    }

    /// For a point that is expected to be done: the cheapest proof, with no forecast.
    bool proves(const Point& point) {
        const Indices free = search_.unpenalized(point);
        return has_accepted_ = fits(free) && is_balanced(point) &&
                               meets(point, attempt(free, tolerance_.largest_gap(point)));
    }

    /// It finds the best gap in any case.
    bool concludes(const Point& point, bool thorough) override {
        refined_ = thorough;
        const double enough = tolerance_.largest_gap(point);
        const Indices free = search_.unpenalized(point);
        if (!fits(free)) return has_accepted_ = is_flat(point, enough) && thorough;
        const Indices movable = problem_->movable(point);
        const bool checks = tolerance_.finishes && thorough && fits(movable);
        if (checks && is_balanced(point) && finishes(point, movable, enough))
            return has_accepted_ = true;

        const double affordable =
            thorough ? infinity : parting_cost + parting_passes * problem_->shape().cost.pass;
        const auto tries = [&](const Indices& coordinates, bool relaxed) {
            if (!fits(coordinates) || cost(coordinates) > affordable) return false;
            Attempt wider = attempt(coordinates, enough);
            wider.tight = true;
            wider.relaxed = relaxed;
            return meets(point, wider);
        };
        const Regularizer& h = problem_->regularizer();
        Indices inside = all_indices(point.x.size());
        std::erase_if(inside, [&](Index j) {
            return point.x[j] <= h.term(j).lower || point.x[j] >= h.term(j).upper;
        });
        // An L1 term too weak to matter may also be too weak to settle which collinear column to
        // use.
        const bool is_near =
            meets(point, attempt(cost(free) <= affordable ? free : Indices(), enough)) ||
            ((movable != free || h.has_l1()) && tries(movable, false)) ||
            (h.has_l1() && h.penalty()->value(point.x) < enough && tries(inside, true));
        // A gap this small shows the coefficients to be finished, beside the noise or the penalty.
        const double fine = tolerance_.fine(point) + tolerance_.of_least() +
                            square(Tolerance::standard_errors) * h.value(point.x) / tolerance_.rows;
        const bool goes_by_gap =
            !tolerance_.finishes || (thorough && !checks) || evidence_.gap.value() <= fine;
        return has_accepted_ = is_near && goes_by_gap && is_balanced(point);
    }

protected:
    DualSearch search_;

private:
    /// A forecast that ignores how unpenalized features correlate must be this far below.
    static constexpr double untrusted_margin = 1e-6;
    /// The same for the scaled gradient, where there is no proof.
    static constexpr double unproven_margin = 1e-8;
    /// Each proof that fails makes the next one wait for a point this much better.
    static constexpr double caution_step = 10;
    /// What a run that was cut short may still spend on its gap, in nanoseconds and in passes.
    static constexpr double parting_cost = 1e6;
    static constexpr double parting_passes = 10;
    /// A map's Hessian may be stale, so its estimate counts only if the gap is within this factor.
    static constexpr double estimate_trust = 1e4;
    /// A Newton step that moves no row by more than this leaves about that share of its length.
    static constexpr double short_reach = 3e-3;
    /// It is not worth taking below this reach, and this share of the finishing gap.
    static constexpr double needless_reach = 1e-5;
    static constexpr double needless_share = 1e-2;
    /// Errors change with the curvature, so they gain by a shorter step than the coefficients do.
    static constexpr double needless_reach_for_errors = 1e-8;
    /// Least squares has no reach, and its step is exact. It is taken down to a hundred roundings
    /// of each residual.
    static constexpr double exact_step_noise = 1e4;
    /// A costly Hessian also serves the covariance, if the last step changes no row's curvature by
    /// more than about this share. The errors then change by under half of it.
    static constexpr double shared_reach = 3e-5;
    static constexpr double costly_hessian = 1e7;  // Nanoseconds.
    /// Steps go on to this share of the finishing gap, which is usually that near.
    static constexpr double sharing_share = 0.05;
    /// With all the rows' losses adding up to less, every row is on its label's side.
    static constexpr double classified_loss = 0.1;

    /// Whether curvature changes as the predictors move by about 1.
    bool is_curved() const { return !tolerance_.family->is_residual(); }

    bool fits(const Indices& coordinates) const {
        return std::ssize(coordinates) <= problem_->shape().largest_hessian();
    }
    double cost(const Indices& coordinates) const {
        return exact_cost(problem_->shape(), std::ssize(coordinates));
    }
    Attempt attempt(Indices coordinates, double wanted) const {
        // Only a refined factor shows which of the unpenalized columns are weak.
        const bool is_free =
            problem_->has_free_features() && !coordinates.empty() && !tolerance_.of_stage;
        return {.coordinates = std::move(coordinates),
                .wanted = wanted,
                .must_move = is_free,
                .refined = refined_ || is_free,
                .measured = may_separate_,
                .rows = may_separate_ ? tolerance_.rows : 0};
    }

    /// Whether no coefficient alone could gain more than its response's noise allows. The gap shows
    /// that, unless one response or one coefficient's penalty dominates it.
    bool is_balanced(const Evaluation& point) const {
        const Vector& shares = tolerance_.response_shares;
        const double most = tolerance_.largest_gain(point.sums, point.terms);
        if (tolerance_.of_stage ||
            (shares.size() == 0 && tolerance_.largest_gap(point) <= 2 * most))
            return true;
        Vector slopes = point.gradient;
        problem_->regularizer().complete(point.x, slopes);
        return all_over(slopes.size(), [&](Index j) {
            return square(slopes[j]) * problem_->columns().inverse_curvatures[j] <=
                   2 * most * (shares.size() > 0 ? shares[j % shares.size()] : 1);
        });
    }

    bool accepts_by_forecast(const Point& point, const Progress& progress) {
        const double enough = tolerance_.largest_gap(point);
        if (enough <= 0) return false;
        const double forecast = search_.forecast(point);
        const bool settled = progress.gain <= caution_ * enough;
        if (forecast <= caution_ * enough) {
            const Indices free = search_.unpenalized(point);
            // The forecast sees only the diagonal among the unpenalized features.
            const bool trusted = free.empty() || free.front() >= problem_->shape().coefficients();
            const bool may_be_done =
                settled || progress.gain == infinity;  // A start may be optimal.
            if (!trusted && !may_be_done && forecast > untrusted_margin * caution_ * enough)
                return false;
            if (!fits(free)) return settled && is_flat(point, enough);
            if (!trusted && free == problem_->movable(point))
                return !waits_to_share(point, progress, free) && finishes(point, free, enough);
            const double wanted = std::min(enough, finishing_gap(point, progress));
            if (forecast <= caution_ * wanted) {
                if (meets(point, attempt(free, wanted))) return true;
                caution_ /= caution_step;
            }
        }
        if (!settled) return false;

        // x seems done but the cheap bound lags. Iterate on until that has cost as much as the
        // tight bound would.
        waited_ += progress.work;
        if (waited_ < price_) return false;
        const Indices movable = problem_->movable(point);
        price_ = cost(movable);
        if (waited_ < price_) return false;
        waited_ = 0;
        return finishes(point, movable, enough);
    }

    /// The gap that shows the coefficients to be finished.
    double finishing_gap(const Evaluation& point, const Progress& progress) const {
        const std::optional<double> estimate =
            tolerance_.finishes ? progress.remaining() : std::nullopt;
        if (!estimate) return infinity;
        const double fine = tolerance_.fine(point);
        return *estimate <= fine ? estimate_trust * fine : fine;
    }

    bool may_share(const Indices& coordinates) const {
        return shares_hessian_ && is_curved() && cost(coordinates) > costly_hessian;
    }

    /// Whether a few more steps are likely to save the covariance a Hessian of its own.
    bool waits_to_share(const Evaluation& point, const Progress& progress,
                        const Indices& coordinates) {
        if (!may_share(coordinates) || (waited_to_share_ += progress.work) > cost(coordinates) / 2)
            return false;
        return progress.remaining().value_or(0) > sharing_share * tolerance_.fine(point);
    }

    /// The tight proof. Its Newton move also tells whether one step would finish the coefficients.
    bool finishes(const Point& point, const Indices& movable, double enough) {
        Attempt tight = attempt(movable, enough);
        tight.tight = true;
        const double fine = tolerance_.fine(point);
        const bool classified = may_separate_ && problem_->least_loss() == 0 &&
                                problem_->excess(point) * tolerance_.rows < classified_loss;
        if (tolerance_.finishes && !classified) {
            tight.refined = true;
            tight.measured = is_curved();
            tight.must_move = true;
        }
        bool done = meets(point, tight);
        if (done && tolerance_.finishes && proof_.decrement < infinity) {
            done = proof_.reach <= short_reach && proof_.decrement * square(short_reach) <= fine &&
                   proof_.leftover <= needless_share * fine;
            const double needless =
                is_curved() ? needless_share * fine : exact_step_noise * tolerance_.rounding(0);
            if (done && may_share(movable) && proof_.reach <= shared_reach)
                shared_point_ = point.about;
            const double least_reach = shares_hessian_ ? needless_reach_for_errors : needless_reach;
            needs_step_ = done && (proof_.reach > least_reach || proof_.decrement > needless);
        }
        // A Newton step costs as much as a proof, so there is little to save by waiting.
        if (!done) caution_ = std::max(caution_ / caution_step, refined_ ? 1 / caution_step : 0);
        has_rejected_ = !done;
        return done;
    }

    /// Newton steps square their gain, so one within the tolerance leaves little. The proof's
    /// own move shows whether the coefficients are finished.
    bool accepts_in_map(const Point& point, const Progress& progress) {
        const double enough = tolerance_.largest_gap(point);
        const double fine = tolerance_.finishes ? tolerance_.fine(point) : infinity;
        if (progress.gain == infinity ||
            search_.forecast(point) > std::min(enough, fine) * caution_)
            return false;
        if (adopt(search_.prove_in(progress.hessian(), point, enough), point, enough) &&
            proof_.decrement <= 2 * fine)
            return true;
        caution_ /= caution_step;
        return false;
    }

    bool meets(const Point& point, const Attempt& attempt) {
        return adopt(search_.prove(point, attempt), point, attempt.wanted);
    }
    bool adopt(const Proof& proof, const Evaluation& point, double wanted) {
        proof_ = proof;
        if (!(evidence_.gap < proof.gap && is_same(evidence_.at.x, point.x)))
            evidence_ = {.gap = proof.gap, .at = {.x = point.x, .fun = point.fun}};
        if (proof.decrement < infinity) {
            evidence_.weak = proof.weak;
            evidence_.hidden = proof.hidden;
        }
        return proof.gap.value() <= wanted;
    }

    /// With too many unpenalized features for a proof: the scaled gradient, with a wide margin.
    bool is_flat(const Point& point, double enough) {
        if (meets(point, attempt({}, enough))) return true;

        Vector gradient = point.gradient;
        problem_->regularizer().complete(point.x, gradient);
        evidence_ = {.is_flat = problem_->violation(gradient) <= unproven_margin * enough};
        return evidence_.is_flat;
    }

    const Problem* problem_;
    Proof proof_;
    Evidence evidence_;
    bool may_separate_, shares_hessian_;
    double caution_ = 1;
    double waited_ = 0;
    double price_ = 0;
    double waited_to_share_ = 0;
    std::shared_ptr<Expansion> shared_point_;
    bool has_accepted_ = false;
    bool has_rejected_ = false;
    bool refined_ = false;
    bool needs_step_ = false;
};

}  // namespace aamd::detail
