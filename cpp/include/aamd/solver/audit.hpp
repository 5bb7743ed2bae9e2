#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>

#include "aamd/method/step.hpp"

namespace aamd::detail {

/// Checks each step against what the caller promised: a true gradient, convexity, and mu.
class Audit {
public:
    Audit(const MirrorMap& map, double mu) : map_(&map), mu_(mu) {}

    void inspect(const Step& step) {
        const Point& from = step.previous();
        const Point& to = step.point();
        unit_ = std::max(unit_, std::min(std::abs(from.value), 1.0));
        recent_noise_ = std::max(recent_noise_ / 2, step.value_noise());
        curved_ = curved_ || from.gradient != to.gradient;
        // A convex f has 0 <= D_f <= the symmetrized divergence.
        const double symmetrized = (to.gradient - from.gradient).dot(to.x - from.x);
        const double noise =
            step.value_noise() + 1e3 * epsilon * to.gradient.cwiseProduct(to.x).lpNorm<1>();
        if (step.divergence() < -noise || step.divergence() > symmetrized + noise) convex_ = false;
        // A long step that was not exactly quadratic says little about the gradient where it ends.
        // Nor do the steps after it, for as long as they are lost in the noise.
        leapt_ = (leapt_ && symmetrized <= noise) ||
                 (std::abs(step.divergence() - symmetrized / 2) > noise &&
                  (to.x - from.x).norm() > 0.1 * (1 + to.x.norm()));
        if (mu_ > 0 && mu_holds_)
            mu_holds_ =
                step.divergence() >= mu_ * map_->divergence(from.x, to.x) * (1 - 1e-3) - noise;
    }

    /// After a contradiction or a leap, a small residual may come from a wrong gradient rather than
    /// from a stationary point. One short step from `end` toward `start`, which stays feasible,
    /// tells: there the values must follow the gradient, convex or not. In single precision the
    /// last steps cannot contradict anything, so this is the only check, and is strict.
    [[nodiscard]] bool confirms_gradient(Objective& objective, const Point& end,
                                         const Vector& start, Effort& effort) const {
        const bool single = objective.single_precision();
        if ((convex_ && !leapt_ && !single) || start == end.x) return true;
        Point near(start.size());
        const double share = std::min(1e-3 * (1 + end.x.norm()) / (start - end.x).norm(), 0.5);
        near.x = end.x + share * (start - end.x);
        ++effort.evaluations;
        near.value = objective(near.x, near.gradient);
        const double first = end.gradient.dot(near.x - end.x);
        const double last = near.gradient.dot(near.x - end.x);
        const double mismatch = std::abs(near.value - end.value - (first + last) / 2);
        const double bend = std::abs(last - first);
        // The last terms spare a function in single precision that was not recognized.
        return !(mismatch > (single ? bend + recent_noise_ : 10 * bend) + 1e-3 * std::abs(first) +
                                1e-6 * std::abs(end.value) + 1e-12 * unit_);
    }

    /// F(x) - F* <= mu D_phi*(grad phi(x) - G / mu, grad phi(x)), for G a subgradient of F at x.
    [[nodiscard]] std::optional<double> gap(const Vector& x, const Vector& total_gradient) const {
        if (mu_ == 0 || !mu_holds_ || !convex_) return std::nullopt;
        Vector dual(x.size());
        Vector nearest(x.size());
        map_->gradient(x, dual);
        dual -= total_gradient / mu_;
        if (!map_->conjugate_gradient(dual, nearest)) return std::nullopt;
        return mu_ * map_->divergence(x, nearest);
    }

    [[nodiscard]] std::string remarks() const {
        std::string text;
        if (!curved_) text += " The gradient never changed: the objective may be linear.";
        if (!convex_) text += " The objective is not convex, or its gradient is wrong.";
        return text + mu_remark();
    }

    [[nodiscard]] std::string mu_remark() const {
        return mu_holds_ ? "" : " mu is larger than the measured curvature: lower it or omit it.";
    }

private:
    const MirrorMap* map_;
    double mu_;
    double unit_ = 0;  // The largest value so far, up to 1.
    double recent_noise_ = 0;
    bool curved_ = false;
    bool mu_holds_ = true;
    bool convex_ = true;
    bool leapt_ = false;
};

}  // namespace aamd::detail
