#pragma once

#include "aamd/proof/allowances.hpp"

namespace aamd::detail {

/// The regularizer's part of a duality gap, h(x) + h*(-s z) + s <z, x>, where the dual point behind
/// z is shrunk by s.
class ConjugateGap {
public:
    ConjugateGap(const Regularizer& h, const Vector& x, const Vector& z) : h_(&h), x_(x), z_(z) {
        if (h.logistic_mu() > 0)
            flat_ = feasible_ = std::min(1.0, h.logistic_mu() / max_abs(z));
        else if (h.penalty())
            h.penalty()->each_part([&](Index j) { limit(j); },
                                   [&](const Norm& norm) { limit(norm); });
        else if (!all_zero(gather(z, h.unpenalized())))
            feasible_ = 0;
        flat_ = std::min(flat_, feasible_);
    }

    /// The largest s up to 1 at which h* is finite, and at which it is flat.
    double feasible() const { return feasible_; }
    double flat() const { return flat_; }

    /// For a feasible s.
    double at(double s) const {
        const Vector& ridge = h_->ridge();
        if (const double mu = h_->logistic_mu();
            mu > 0)  // mu D_phi(x, u), for tanh(u / 2) = -s z / mu.
            return mu * sum_over(x_.size(), [&](Index j) {
                       return symmetrized_logistic_divergence(
                           x_[j],
                           2 * std::atanh(std::clamp(-s * z_[j] / mu, epsilon - 1, 1 - epsilon)));
                   });
        if (!h_->penalty())
            return sum_over(x_.size(), [&](Index j) {
                return square(ridge[j] * x_[j] + s * z_[j]) / std::max(2 * ridge[j], tiny);
            });
        double sum = 0;
        h_->penalty()->each_part(
            [&](Index j) { sum += scalar_gap(h_->term(j), ridge[j], x_[j], -s * z_[j]); },
            [&](const Norm& norm) {
                sum += std::min(group_gap(norm, s, false),
                                ridge[norm.first()] > 0 ? group_gap(norm, s, true) : infinity);
            });
        return sum;
    }

private:
    using Norm = GroupNorm<ModelPenalty>;

    /// Without a ridge or a bound, |s z_j| may not exceed the L1 strength.
    void limit(Index j) {
        const ScalarPenalty g = h_->term(j);
        if (std::abs(z_[j]) <= g.l1) return;
        const double room = z_[j] < 0 ? g.upper : -g.lower;
        const double s = (1 - 2 * epsilon) * (g.l1 / std::abs(z_[j]));  // Rounded down.
        if (h_->ridge()[j] == 0 && room == infinity) feasible_ = std::min(feasible_, s);
        if (g.l1 > 0 && room > 0) flat_ = std::min(flat_, s);
    }

    /// Nor may a group's dual norm exceed 1. The members at a bound keep their share as z shrinks.
    void limit(const Norm& norm) {
        const double size = norm.value(x_);
        double held = 0;
        double rest = 0;
        for (const Index j : norm.members()) {
            const double share = Norm::own_share(h_->term(j), x_[j], -z_[j], size);
            (share == -z_[j] ? rest : held) += square(share / h_->term(j).l1);
        }
        if (held + rest <= 1 + allowances::group_excess(std::ssize(norm.members()))) return;
        double& s = h_->ridge()[norm.first()] == 0 ? feasible_ : flat_;
        s = std::min(s, std::sqrt(std::max(1 - held, 0.0) / rest));
    }

    /// With u the maximizer in h*(v), the gap is h(x) - h(u) - v (x - u).
    static double scalar_gap(const ScalarPenalty& g, double ridge, double x, double v) {
        const double excess = soft_threshold(v, g.l1);
        if (excess == 0 && x == 0) return 0;
        const double u = g.clamp(excess == 0 ? 0 : excess / ridge);
        if (!std::isfinite(u)) return infinity;
        const double slope = 0.5 * ridge * (x + u) - v;
        const double gap = x * u >= 0 ? (x - u) * (std::copysign(g.l1, x + u) + slope)
                                      : g.l1 * (std::abs(x) - std::abs(u)) + (x - u) * slope;
        return std::max(gap, 0.0);
    }

    /// The conjugate of a sum is at most the sum of the conjugates at any split of its argument. So
    /// the norm N takes a part q of -s z, of dual norm r <= 1 (or 1 if it `stretches`), and leaves
    /// the rest to the ridge and the bounds. Its own gap is N(x) - <q, x> = N (1 - r^2 + |q / l1 -
    /// l1 x / N|^2) / 2.
    double group_gap(const Norm& norm, double s, bool stretches) const {
        const Vector& ridge = h_->ridge();
        const double size = norm.value(x_);
        const double excess = allowances::group_excess(std::ssize(norm.members()));
        const auto beyond_ridge = [&](Index j) { return -s * z_[j] - ridge[j] * x_[j]; };
        const auto share = [&](Index j, const ScalarPenalty& g) {
            return Norm::own_share(g, x_[j], beyond_ridge(j), size);
        };
        const double r =
            norm.length([&](Index j, const ScalarPenalty& g) { return share(j, g) / g.l1; });
        const double factor = r > 1 + 2 * excess || (stretches && size > 0 && r > 0) ? 1 / r : 1;
        double own = factor == 1 && r < 1 - excess ? (1 - r) * (1 + r) : 0;
        double rest = 0;
        for (const Index j : norm.members()) {
            const ScalarPenalty g = h_->term(j);
            const double q = factor * share(j, g);
            if (size > 0) own += square(q / g.l1 - g.l1 * x_[j] / size);
            // Without a ridge or a bound this must be exactly 0. Written as -s z - q it could be
            // fused, and leave the product's rounding.
            const double left = (beyond_ridge(j) - q) + ridge[j] * x_[j];
            rest += scalar_gap({.lower = g.lower, .upper = g.upper}, ridge[j], x_[j], left);
        }
        return size * own / 2 + rest;
    }

    const Regularizer* h_;
    const Vector& x_;
    const Vector& z_;
    double feasible_ = 1;
    double flat_ = 1;
};

}  // namespace aamd::detail
