#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "aamd/mirrors/symmetrized_logistic.hpp"
#include "aamd/penalties/model_penalty.hpp"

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
    [[nodiscard]] virtual const ModelPenalty* penalty() const { return nullptr; }
    [[nodiscard]] virtual bool has_l1() const { return false; }
    /// The coordinates on which h is zero, bounds aside, and which those do not fix.
    [[nodiscard]] virtual const Indices& unpenalized() const = 0;

    /// z is the loss's gradient at a dual point, so h* is taken at -z.
    [[nodiscard]] virtual Scales scales(const Vector& x, const Vector& z) const = 0;
    /// h(x) + h*(-scale z) + scale <z, x>, for a feasible scale.
    [[nodiscard]] virtual double conjugate_gap(const Vector& x, const Vector& z,
                                               double scale) const = 0;

    [[nodiscard]] ScalarPenalty term(Index j) const {
        return penalty() ? penalty()->term(j) : ScalarPenalty();
    }

    /// As ModelPenalty::terms_at.
    [[nodiscard]] std::vector<ScalarPenalty> terms_at(const Vector& x) const {
        return penalty() ? penalty()->terms_at(x) : std::vector<ScalarPenalty>(x.size());
    }

    /// Turns the loss's gradient into the smallest subgradient of loss + h. `added` gets h's part.
    void complete(const Vector& x, Vector& gradient, Vector* added = nullptr) const {
        add_smooth(x, gradient);
        if (added) add_smooth(x, added->setZero(x.size()));
        if (!penalty()) return;
        Vector q(x.size());
        penalty()->nearest_subgradient(x, gradient, q);
        gradient += q;
        if (added) *added += q;
    }

    [[nodiscard]] virtual double value(const Vector& x) const {
        Vector unused = Vector::Zero(x.size());
        return add_smooth(x, unused);
    }
};

/// A ridge term, with L1, groups and bounds as the penalty.
class ElasticRegularizer final : public Regularizer {
public:
    /// An empty penalty is none.
    explicit ElasticRegularizer(Vector ridge, ModelPenalty penalty = ModelPenalty())
        : ridge_(std::move(ridge)), penalty_(std::move(penalty)), has_ridge_(!ridge_.isZero(0)) {
        for (Index j = 0; j < ridge_.size(); ++j) {
            const ScalarPenalty g = penalty_.size() > 0 ? penalty_.term(j) : ScalarPenalty();
            smooth_ = smooth_ && g.l1 == 0 && g.lower == -infinity && g.upper == infinity;
            has_l1_ = has_l1_ || g.l1 > 0;
            if (g.l1 == 0 && ridge_[j] == 0 && g.lower < g.upper) unpenalized_.push_back(j);
        }
    }

    /// A composite regularizer on some coordinates, when the others are zero.
    ElasticRegularizer(const Regularizer& whole, const Indices& coordinates)
        : ElasticRegularizer(whole.ridge()(at(coordinates)), whole.penalty()->select(coordinates)) {
    }

    /// Multiplies the strengths that were given by a positive number.
    void set_strength(double strength) {
        penalty_.set_scale(strength);
        if (!has_ridge_) return;
        if (given_ridge_.size() == 0) given_ridge_ = ridge_;
        ridge_ = strength * given_ridge_;
    }

    [[nodiscard]] const Vector& ridge() const override { return ridge_; }
    /// The penalty, even if it is zero everywhere.
    [[nodiscard]] const ModelPenalty& terms() const { return penalty_; }

    double add_smooth(const Vector& x, Vector& gradient) const override {
        if (has_ridge_) gradient += ridge_.cwiseProduct(x);
        return ridge_value(x);
    }
    [[nodiscard]] double value(const Vector& x) const override {
        return ridge_value(x) + (smooth_ ? 0 : penalty_.value(x));
    }
    [[nodiscard]] Vector curvature(const Vector& /*x*/, double /*damping*/) const override {
        return ridge_;
    }
    [[nodiscard]] const ModelPenalty* penalty() const override {
        return smooth_ ? nullptr : &penalty_;
    }
    [[nodiscard]] bool has_l1() const override { return has_l1_; }
    [[nodiscard]] const Indices& unpenalized() const override { return unpenalized_; }

    [[nodiscard]] Scales scales(const Vector& x, const Vector& z) const override {
        Scales scales;
        if (smooth_) {
            if (!z(at(unpenalized_)).isZero(0)) scales = {0, 0};
            return scales;
        }
        const auto single = [&](Index j) {
            const ScalarPenalty g = penalty_.term(j);
            if (std::abs(z[j]) <= g.l1 * slack) return;
            const double bound = z[j] < 0 ? g.upper : -g.lower;
            const double scale = g.l1 / std::abs(z[j]);
            if (ridge_[j] == 0 && bound == infinity)
                scales.feasible = std::min(scales.feasible, scale);
            if (g.l1 > 0 && bound > 0) scales.flat = std::min(scales.flat, scale);
        };
        penalty_.each_part(single, [&](const auto& norm) {
            double& limit = ridge_[norm.first()] == 0 ? scales.feasible : scales.flat;
            limit = std::min(limit, norm.feasible_scale(x, z));
        });
        scales.flat = std::min(scales.flat, scales.feasible);
        return scales;
    }

    /// The conjugate of a sum is at most the sum of the conjugates at any split of its argument, so
    /// a group's norm takes its part and leaves the rest to the ridge and the bounds.
    [[nodiscard]] double conjugate_gap(const Vector& x, const Vector& z,
                                       double scale) const override {
        if (smooth_)
            return 0.5 * ((ridge_.array() * x.array() + scale * z.array()).square() /
                          ridge_.array().max(1e-300))
                             .sum();
        double sum = 0;
        const auto group_gap = [&](const auto& norm, bool stretches) {
            double rest = 0;
            const double own = norm.split(x, z, scale, ridge_, stretches, [&](Index j, double v) {
                ScalarPenalty box = penalty_.term(j);
                box.l1 = 0;
                rest += scalar_gap(box, ridge_[j], x[j], v);
            });
            return own + rest;
        };
        penalty_.each_part(
            [&](Index j) { sum += scalar_gap(penalty_.term(j), ridge_[j], x[j], -scale * z[j]); },
            [&](const auto& norm) {
                const double gap = group_gap(norm, false);
                sum += ridge_[norm.first()] > 0 ? std::min(gap, group_gap(norm, true)) : gap;
            });
        return sum;
    }

private:
    /// A slope that was set to the L1 strength may exceed it by this factor.
    static constexpr double slack = 1 + 4 * epsilon;

    [[nodiscard]] double ridge_value(const Vector& x) const {
        return has_ridge_ ? 0.5 * x.dot(ridge_.cwiseProduct(x)) : 0;
    }

    /// With u the maximizer in h*(v), the gap is h(x) - h(u) - v (x - u).
    static double scalar_gap(const ScalarPenalty& g, double ridge, double x, double v) {
        const double excess = soft_threshold(v, g.l1 * slack);
        if (excess == 0 && x == 0) return 0;
        const double u = g.clamp(excess == 0 ? 0 : excess / ridge);
        if (!std::isfinite(u)) return infinity;
        const double slope = 0.5 * ridge * (x + u) - v;
        const double gap = x * u >= 0 ? (x - u) * (std::copysign(g.l1, x + u) + slope)
                                      : g.l1 * (std::abs(x) - std::abs(u)) + (x - u) * slope;
        return std::max(gap, 0.0);
    }

    Vector ridge_, given_ridge_;
    ModelPenalty penalty_;
    Indices unpenalized_;
    bool has_ridge_;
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

    [[nodiscard]] Scales scales(const Vector& /*x*/, const Vector& z) const override {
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
