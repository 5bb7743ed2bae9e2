#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "aamd/mirrors/symmetrized_logistic.hpp"
#include "aamd/penalties/separable.hpp"

namespace aamd::detail {

/// h(x), the part of a model's objective that acts on each coefficient alone: a smooth term, which
/// joins f, and perhaps a penalty.
class Regularizer {
public:
    /// Factors that bring a dual point into the domain of h*, and to where h* is flat.
    struct Scales {
        double feasible = 1;
        double flat = 1;
    };

    virtual ~Regularizer() = default;

    /// Adds the smooth term's gradient and returns its value.
    virtual double add_smooth(const Vector& x, Vector& gradient) const = 0;
    /// The smooth term's second derivatives; `damping` is as for a Loss.
    [[nodiscard]] virtual Vector curvature(const Vector& x, double damping) const = 0;
    /// The smooth term's weights if it is a ridge, as it is beside every penalty; else empty.
    [[nodiscard]] virtual const Vector& ridge() const = 0;
    [[nodiscard]] virtual const SeparablePenalty* penalty() const { return nullptr; }
    [[nodiscard]] virtual bool has_l1() const { return false; }
    /// The coordinates on which h is zero, bounds aside, and which those do not fix.
    [[nodiscard]] virtual const Indices& unpenalized() const = 0;

    /// z is the loss's gradient at a dual point, so h* is taken at -z.
    [[nodiscard]] virtual Scales scales(const Vector& z) const = 0;
    /// h(x) + h*(-scale z) + scale <z, x>, for a feasible scale.
    [[nodiscard]] virtual double conjugate_gap(const Vector& x, const Vector& z,
                                               double scale) const = 0;

    [[nodiscard]] ScalarPenalty term(Index j) const {
        return penalty() ? penalty()->term(j) : ScalarPenalty();
    }

    /// The subgradient of h at x that is nearest to -gradient.
    void nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const {
        q.setZero(x.size());
        add_smooth(x, q);
        if (const SeparablePenalty* g = penalty())
            for (Index j = 0; j < x.size(); ++j)
                q[j] += g->term(j).nearest_subgradient(x[j], -gradient[j] - q[j]);
    }

    /// Turns the loss's gradient into the smallest subgradient of loss + h.
    void complete(const Vector& x, Vector& gradient) const {
        add_smooth(x, gradient);
        if (const SeparablePenalty* g = penalty())
            for (Index j = 0; j < x.size(); ++j)
                gradient[j] += g->term(j).nearest_subgradient(x[j], -gradient[j]);
    }

    [[nodiscard]] double value(const Vector& x) const {
        Vector unused = Vector::Zero(x.size());
        return add_smooth(x, unused) + (penalty() ? penalty()->value(x) : 0);
    }
};

/// A ridge term, with L1 and bounds as the penalty.
class ElasticRegularizer final : public Regularizer {
public:
    /// `terms` has no l2 of its own.
    ElasticRegularizer(Vector ridge, std::vector<ScalarPenalty> terms)
        : ridge_(std::move(ridge)), penalty_(std::move(terms)) {
        for (Index j = 0; j < ridge_.size(); ++j) {
            const ScalarPenalty& g = penalty_.term(j);
            smooth_ = smooth_ && g.l1 == 0 && g.lower == -infinity && g.upper == infinity;
            has_l1_ = has_l1_ || g.l1 > 0;
            if (g.l1 == 0 && ridge_[j] == 0 && g.lower < g.upper) unpenalized_.push_back(j);
        }
    }

    [[nodiscard]] const Vector& ridge() const override { return ridge_; }
    [[nodiscard]] const SeparablePenalty& terms() const { return penalty_; }

    double add_smooth(const Vector& x, Vector& gradient) const override {
        gradient += ridge_.cwiseProduct(x);
        return 0.5 * x.dot(ridge_.cwiseProduct(x));
    }
    [[nodiscard]] Vector curvature(const Vector& /*x*/, double /*damping*/) const override {
        return ridge_;
    }
    [[nodiscard]] const SeparablePenalty* penalty() const override {
        return smooth_ ? nullptr : &penalty_;
    }
    [[nodiscard]] bool has_l1() const override { return has_l1_; }
    [[nodiscard]] const Indices& unpenalized() const override { return unpenalized_; }

    [[nodiscard]] Scales scales(const Vector& z) const override {
        Scales scales;
        if (smooth_) {
            if (!z(at(unpenalized_)).isZero(0)) scales = {0, 0};
            return scales;
        }
        for (Index j = 0; j < z.size(); ++j) {
            const ScalarPenalty& g = penalty_.term(j);
            if (std::abs(z[j]) <= g.l1 * slack) continue;
            const double bound = z[j] < 0 ? g.upper : -g.lower;
            const double scale = g.l1 / std::abs(z[j]);
            if (ridge_[j] == 0 && bound == infinity)
                scales.feasible = std::min(scales.feasible, scale);
            if (g.l1 > 0 && bound > 0) scales.flat = std::min(scales.flat, scale);
        }
        scales.flat = std::min(scales.flat, scales.feasible);
        return scales;
    }

    /// With u the maximizer in h*(v), the gap is h(x) - h(u) - v (x - u).
    [[nodiscard]] double conjugate_gap(const Vector& x, const Vector& z,
                                       double scale) const override {
        if (smooth_)
            return 0.5 * ((ridge_.array() * x.array() + scale * z.array()).square() /
                          ridge_.array().max(1e-300))
                             .sum();
        double sum = 0;
        for (Index j = 0; j < x.size(); ++j) {
            const ScalarPenalty& g = penalty_.term(j);
            const double v = -scale * z[j];
            const double excess = soft_threshold(v, g.l1 * slack);
            if (excess == 0 && x[j] == 0) continue;
            const double u = g.clamp(excess == 0 ? 0 : excess / ridge_[j]);
            if (!std::isfinite(u)) return infinity;
            const double slope = 0.5 * ridge_[j] * (x[j] + u) - v;
            const double gap = x[j] * u >= 0
                                   ? (x[j] - u) * (std::copysign(g.l1, x[j] + u) + slope)
                                   : g.l1 * (std::abs(x[j]) - std::abs(u)) + (x[j] - u) * slope;
            sum += std::max(gap, 0.0);
        }
        return sum;
    }

private:
    /// A slope that was set to the L1 strength may exceed it by this factor.
    static constexpr double slack = 1 + 4 * epsilon;

    Vector ridge_;
    SeparablePenalty penalty_;
    Indices unpenalized_;
    bool smooth_ = true;
    bool has_l1_ = false;
};

inline void check_logistic_mu(double mu) {
    require(mu >= 0 && mu < 1, "mu must satisfy 0 <= mu < 1");
}

/// mu times the symmetrized logistic function, for mu > 0.
class LogisticRegularizer final : public Regularizer {
public:
    explicit LogisticRegularizer(double mu) : mu_(mu) {}

    double add_smooth(const Vector& x, Vector& gradient) const override {
        gradient += x.unaryExpr([this](double t) { return mu_ * std::tanh(t / 2); });
        return mu_ * x.unaryExpr(&symmetrized_logistic).sum();
    }
    [[nodiscard]] Vector curvature(const Vector& x, double damping) const override {
        return x.unaryExpr([&](double t) {
            return mu_ * std::max(0.5 / square(std::cosh(t / 2)), damping / (2 + std::abs(t)));
        });
    }
    [[nodiscard]] const Vector& ridge() const override { return no_ridge_; }
    [[nodiscard]] const Indices& unpenalized() const override { return none_; }

    [[nodiscard]] Scales scales(const Vector& z) const override {
        const double scale = std::min(1.0, mu_ / z.lpNorm<Eigen::Infinity>());
        return {scale, scale};
    }

    /// mu D_phi(x, u) with tanh(u / 2) = -scale z / mu, which is kept just inside (-1, 1).
    [[nodiscard]] double conjugate_gap(const Vector& x, const Vector& z,
                                       double scale) const override {
        double sum = 0;
        for (Index j = 0; j < x.size(); ++j) {
            const double slope = std::clamp(-scale * z[j] / mu_, epsilon - 1, 1 - epsilon);
            sum += symmetrized_logistic_divergence(x[j], 2 * std::atanh(slope));
        }
        return mu_ * sum;
    }

private:
    double mu_;
    Vector no_ridge_;
    Indices none_;
};

}  // namespace aamd::detail
