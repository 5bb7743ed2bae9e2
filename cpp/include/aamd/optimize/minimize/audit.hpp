#pragma once

#include "aamd/optimize/step/step.hpp"

namespace aamd::detail {

/// Checks each step against what the caller promised: a true gradient, convexity, and mu.
class Audit {
public:
    Audit(const Objective& objective, const MirrorMap& map, double mu)
        : objective_(&objective), map_(&map), mu_(mu) {}

    void inspect(const Step& step) {
        const Iterate& from = step.previous();
        const Iterate& to = step.point();
        unit_ = std::max(unit_, std::min(std::abs(from.value), 1.0));
        recent_noise_ = std::max(recent_noise_ / 2, step.value_noise());
        curved_ = curved_ || !is_same(from.gradient, to.gradient);
        // A convex f has 0 <= D_f <= the symmetrized divergence.
        const double symmetrized = symmetrized_divergence(from, to);
        const double noise = step.value_noise() + sum_rounding * abs_dot(to.gradient, to.x);
        concavity_ = std::max(
            {concavity_, -step.divergence() - noise, step.divergence() - symmetrized - noise});
        // A long step that was not exactly quadratic says little about the gradient where it ends.
        // Nor do the steps after it, for as long as they are lost in the noise.
        leapt_ = (leapt_ && symmetrized <= noise) ||
                 (std::abs(step.divergence() - symmetrized / 2) > noise &&
                  distance(to.x, from.x) > long_step * (1 + safe_norm(to.x)));
        if (mu_ > 0)
            mu_excess_ =
                std::max(mu_excess_, mu_ * map_->divergence(from.x, to.x) * (1 - leniency) - noise -
                                         step.divergence());
    }

    /// After a contradiction or a leap, a small residual may come from a wrong gradient rather than
    /// from a stationary point. One short step from `end` toward `start`, which stays feasible,
    /// tells: there the values must follow the gradient, convex or not. In single precision the
    /// last steps cannot contradict anything, so this is the only check, and is strict.
    bool confirms_gradient(Objective& objective, const Iterate& end, const Vector& start,
                           Effort& effort) const {
        const bool single = objective.single_precision();
        if ((is_convex() && !leapt_ && !single) || is_same(start, end.x)) return true;
        if (!effort.may_evaluate()) return false;
        Iterate near(start.size());
        const double share =
            std::min(short_step * (1 + safe_norm(end.x)) / distance(start, end.x), 0.5);
        near.x = tabulate(start.size(),
                          [&](Index j) { return end.x[j] + share * (start[j] - end.x[j]); });
        ++effort.evaluations;
        near.value = objective(near.x, near.gradient);
        const double first = end.gradient.dot(near.x - end.x);
        const double last = near.gradient.dot(near.x - end.x);
        const double mismatch = std::abs(near.value - end.value - (first + last) / 2);
        const double bend = std::abs(last - first);

        return !(mismatch > (single ? bend + recent_noise_ : most_bends * bend) +
                                leniency * std::abs(first) +
                                float_rounding * (std::abs(end.value) + float_rounding * unit_));
    }

    /// F(x) - F* <= mu D_phi*(grad phi(x) - G / mu, grad phi(x)), for G a subgradient of F at x.
    std::optional<double> gap(const Vector& x, const Vector& total_gradient) const {
        if (mu_ == 0 || !mu_holds() || !is_convex()) return std::nullopt;
        Vector dual(x.size());
        Vector nearest(x.size());
        map_->gradient(x, dual);
        add_scaled(-1 / mu_, total_gradient.data(), dual.data(), x.size());
        if (!map_->conjugate_gradient(dual, nearest)) return std::nullopt;
        return mu_ * map_->divergence(x, nearest);
    }

    std::string remarks() const {
        std::string text;
        if (!curved_) text += " The gradient never changed: the objective may be linear.";
        if (!is_convex()) text += " The objective is not convex, or its gradient is wrong.";
        return text + mu_remark();
    }

    std::string mu_remark() const {
        return mu_holds() ? "" : " mu is larger than the measured curvature: lower it or omit it.";
    }

private:
    static constexpr double sum_rounding = 1e3 * epsilon;
    // Lengths of steps, relative to 1 + |x|.
    static constexpr double long_step = 0.1;
    static constexpr double short_step = 1e-3;
    /// A promise that fails by less than this share is not held against the caller.
    static constexpr double leniency = 1e-3;
    /// A true gradient misses the trapezoid rule by less than its own change, unless that reverses.
    static constexpr double most_bends = 10;
    /// Spares a function in single precision that was not recognized.
    static constexpr double float_rounding = 1e-6;

    /// The values' noise may have been measured only after a breach.
    bool is_convex() const { return concavity_ <= objective_->value_noise(); }
    bool mu_holds() const { return mu_excess_ <= objective_->value_noise(); }

    const Objective* objective_;
    const MirrorMap* map_;
    double mu_;
    double unit_ = 0;  // The largest value so far, up to 1.
    double recent_noise_ = 0;
    double concavity_ = 0;  // The worst breaches of the two promises.
    double mu_excess_ = 0;
    bool curved_ = false;
    bool leapt_ = false;
};

}  // namespace aamd::detail
