#pragma once

#include "aamd/glm/proof/certificate.hpp"
#include "aamd/glm/proof/rule.hpp"

namespace aamd::detail {

/// Decides when a proof is worth its passes, and whether it meets the tolerance.
class StoppingRule : public Rule {
public:
    StoppingRule(const Problem& problem, Tolerance tolerance)
        : Rule(std::move(tolerance)), certificate_(problem), problem_(&problem) {
        if (!problem.has_free_features()) tolerance_.separable = false;
    }

    /// At the point accepted or concluded last; none if no proof would fit in memory.
    Gap gap() const { return gap_ ? Gap(*gap_) : Gap(); }
    const Proof& proof() const { return proof_; }
    /// Whether the point was accepted on its gap alone, though its coefficients were to be checked.
    bool waived() const { return waived_; }

    /// Even the tight proof has then turned a point down.
    bool wants_newton() const override { return disappointed_ && !refined_; }
    void refine() override {
        refined_ = true;
        caution_ = 1;
    }
    const ExactFactor* last_step() const override {
        const std::optional<ExactFactor>& hessian = certificate_.hessian();
        return needs_step_ && hessian ? &*hessian : nullptr;
    }

    /// Where the proof formed its Hessian, if a covariance can take that for the Hessian at the
    /// end; else empty.
    const Vector& shared_point() const { return shared_point_; }

    /// The last that a proof has factored, if any.
    const std::optional<ExactFactor>& hessian() const { return certificate_.hessian(); }

    bool accepts(const Evaluation& point, const Progress& progress) override {
        const double target = tolerance_.target(point.fun);
        if (target < 0) return false;
        if (progress.hessian) return accepts_in_map(point, progress, target);
        const double forecast = certificate_.forecast(point);
        const bool settled = progress.gain <= caution_ * target;
        if (forecast <= caution_ * target) {
            const Indices free = certificate_.unpenalized(point);
            // The forecast sees only the diagonal among the unpenalized features.
            const bool trusted = free.empty() || free.front() >= problem_->shape().weights();
            const bool may_be_done =
                settled || progress.gain == infinity;  // A start may be optimal.
            if (!trusted && !may_be_done && forecast > untrusted_margin * caution_ * target)
                return false;
            if (!fits(free)) return settled && is_flat(point, target);
            if (!trusted && free == problem_->movable(point))
                return !waits_to_share(point, progress, free) && finishes(point, free, target);
            const double wanted = std::min(target, finishing_gap(point, progress));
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
        return finishes(point, movable, target);
    }

    /// For a point that is expected to be done: the cheapest proof, with no forecast.
    bool proves(const Evaluation& point) {
        const Indices free = certificate_.unpenalized(point);
        return fits(free) && meets(point, attempt(free, tolerance_.target(point.fun)));
    }

    /// The best bound at the end of a run; `thorough` spares no cost.
    bool conclude(const Evaluation& point, bool thorough) {
        refined_ = thorough;
        const double target = tolerance_.target(point.fun);
        // A point whose coefficients were turned down still bounds the minimum from below.
        if (const double gap = unfinished_gap_ + std::max(point.fun - unfinished_fun_, 0.0);
            thorough && gap <= target) {
            gap_ = gap;
            return waived_ = true;
        }
        const Indices free = certificate_.unpenalized(point);
        if (!fits(free)) return is_flat(point, target);
        const double affordable =
            thorough ? infinity : parting_cost + parting_passes * problem_->shape().pass_cost;
        if (meets(point, attempt(cost(free) <= affordable ? free : Indices(), target))) return true;
        const auto improves = [&](const Indices& coordinates, bool relaxed) {
            if (!fits(coordinates) || cost(coordinates) > affordable) return false;
            const double known = gap_.value_or(infinity);
            Attempt wider = attempt(coordinates, target);
            wider.tight = true;
            wider.relaxed = relaxed;
            const bool met = meets(point, wider);
            gap_ = std::min(known, gap_.value_or(infinity));
            return met;
        };
        const Indices movable = problem_->movable(point);
        if ((movable != free || problem_->regularizer().has_l1()) && improves(movable, false))
            return true;
        // An L1 term too weak to matter may also be too weak to settle which collinear column to
        // use.
        const ModelPenalty* penalty = problem_->regularizer().penalty();
        if (!problem_->regularizer().has_l1() || !(penalty->value(point.x) < target)) return false;
        Indices inside;
        for (Index j = 0; j < point.x.size(); ++j)
            if (point.x[j] > penalty->term(j).lower && point.x[j] < penalty->term(j).upper)
                inside.push_back(j);
        return improves(inside, true);
    }

protected:
    Certificate certificate_;

private:
    /// A forecast that ignores how unpenalized features correlate must be this far below the
    /// target.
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
    /// Where rounding keeps the step from getting that short, this many proofs of the gap will do.
    static constexpr int most_unfinished = 20;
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

    bool fits(const Indices& coordinates) const {
        return std::ssize(coordinates) <= problem_->shape().largest_hessian();
    }
    double cost(const Indices& coordinates) const {
        return exact_cost(problem_->shape(), std::ssize(coordinates));
    }
    double excess(const Evaluation& point) const {
        return point.sums.value - problem_->least_loss();
    }

    Attempt attempt(Indices coordinates, double wanted) const {
        return {.coordinates = std::move(coordinates),
                .wanted = wanted,

                .refined = refined_,
                .measured = tolerance_.separable,
                .rows = tolerance_.separable ? tolerance_.rows : 0};
    }

    /// The gap that shows the coefficients to be finished.
    double finishing_gap(const Evaluation& point, const Progress& progress) const {
        const std::optional<double> estimate =
            tolerance_.finishes ? progress.remaining() : std::nullopt;
        if (!estimate) return infinity;
        const double fine = tolerance_.fine(excess(point));
        return *estimate <= fine ? estimate_trust * fine : fine;
    }

    bool may_share(const Indices& coordinates) const {
        return tolerance_.shares_hessian && tolerance_.curved && cost(coordinates) > costly_hessian;
    }

    /// Whether a few more steps are likely to save the covariance a Hessian of its own.
    bool waits_to_share(const Evaluation& point, const Progress& progress,
                        const Indices& coordinates) {
        if (!may_share(coordinates) || (waited_to_share_ += progress.work) > cost(coordinates) / 2)
            return false;
        return progress.remaining().value_or(0) > sharing_share * tolerance_.fine(excess(point));
    }

    /// The tight proof. Its Newton move also tells whether one step would finish the coefficients.
    bool finishes(const Evaluation& point, const Indices& movable, double target) {
        Attempt tight = attempt(movable, target);
        tight.tight = true;
        const double fine = tolerance_.fine(excess(point));
        const bool classified = tolerance_.separable && problem_->least_loss() == 0 &&
                                excess(point) * tolerance_.rows < classified_loss;
        if (tolerance_.finishes && !classified) {
            tight.refined = true;
            tight.measured = tolerance_.curved;
            tight.must_move = true;
        }
        bool done = meets(point, tight);
        if (done && tolerance_.finishes && proof_.decrement < infinity) {
            done = proof_.reach <= short_reach && proof_.decrement * square(short_reach) <= fine &&
                   proof_.leftover <= needless_share * fine;
            if (!done) {
                unfinished_gap_ = gap_.value_or(infinity);
                unfinished_fun_ = point.fun;
                done = waived_ = ++unfinished_ == most_unfinished;
            }

            const double needless =
                tolerance_.curved ? needless_share * fine : exact_step_noise * tolerance_.noise;
            if (done && may_share(movable) && proof_.reach <= shared_reach) shared_point_ = point.x;
            const double least_reach =
                tolerance_.shares_hessian ? needless_reach_for_errors : needless_reach;
            needs_step_ = done && (proof_.reach > least_reach || proof_.decrement > needless);
        }
        // A Newton step costs as much as a proof, so there is little to save by waiting.
        if (!done) caution_ = std::max(caution_ / caution_step, refined_ ? 1 / caution_step : 0);
        disappointed_ = !done;
        return done;
    }

    /// Newton steps square their gain, so one that is within the target leaves little. The proof's
    /// own move shows whether the coefficients are finished.
    bool accepts_in_map(const Evaluation& point, const Progress& progress, double target) {
        const double fine = tolerance_.finishes ? tolerance_.fine(excess(point)) : infinity;
        if (progress.gain == infinity ||
            certificate_.forecast(point) > std::min(target, fine) * caution_)
            return false;
        if (adopt(certificate_.prove_in(progress.hessian(), point, target), point, target) &&
            proof_.decrement <= 2 * fine)
            return true;
        caution_ /= caution_step;
        return false;
    }

    bool meets(const Evaluation& point, const Attempt& attempt) {
        return adopt(certificate_.prove(point, attempt), point, attempt.wanted);
    }
    bool adopt(const Proof& proof, const Evaluation& point, double wanted) {
        proof_ = proof;
        gap_ = proof_.gap + allowances::of_decrease(std::max(tolerance_.null_fun - point.fun, 0.0));
        return proof_.gap <= wanted;
    }

    /// With too many unpenalized features for a proof: the scaled gradient, with a wide margin.
    bool is_flat(const Evaluation& point, double target) {
        if (meets(point, attempt({}, target))) return true;
        gap_.reset();
        Vector gradient = point.gradient;
        problem_->regularizer().complete(point.x, gradient);
        return problem_->violation(gradient) <= unproven_margin * target;
    }

    const Problem* problem_;
    Proof proof_;
    std::optional<double> gap_;
    double caution_ = 1;
    double waited_ = 0;
    double price_ = 0;
    double waited_to_share_ = 0;
    Vector shared_point_;
    // How many points met the gap but not the check of their coefficients, and the last of them.
    int unfinished_ = 0;
    double unfinished_gap_ = infinity;
    double unfinished_fun_ = 0;
    bool waived_ = false;
    bool disappointed_ = false;
    bool refined_ = false;
    bool needs_step_ = false;
};

}  // namespace aamd::detail
