#pragma once

#include <numbers>

#include "aamd/losses/loss.hpp"

// Losses of the residual t - y. A huge common part of y is taken out first, as `origin`.
namespace aamd::detail {

/// (t - y)^2 / 2.
class GaussianLoss final : public ScalarLoss {
public:
    explicit GaussianLoss(double origin) : origin_(origin) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        slopes = t - (y - origin_);
        values = 0.5 * slopes.square();
    }
    void curvature(In /*y*/, In /*t*/, double /*damping*/, Out curvatures) const override {
        curvatures.setOnes();
    }
    /// An observation of weight w has the variance sigma^2 / w.
    [[nodiscard]] double likelihood_constant(double /*y*/, const RowWeight& row) const override {
        return row.repeats / 2 * std::log(row.total / row.repeats);
    }
    [[nodiscard]] double log_likelihood(const LikelihoodTerms& terms) const override {
        const double n = terms.observations;
        return terms.constant - n / 2 * (std::log(4 * std::numbers::pi * terms.loss / n) + 1);
    }

private:
    [[nodiscard]] Interval change_range(const Row& /*row*/) const override {
        return {-infinity, infinity};
    }

    double origin_;
};

/// A target as a loss with straight parts sees it: no further from 0 than `limit`, less `origin`.
struct Clipped {
    double origin = 0;
    double limit = infinity;

    double operator()(double y) const { return std::min(std::max(y, -limit), limit) - origin; }
};

/// r^2 / 2 for |r| <= delta and delta (|r| - delta / 2) beyond, where r = t - y.
class HuberLoss final : public ScalarLoss {
public:
    HuberLoss(Clipped target, double delta) : target_(target), delta_(delta) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = t - y.unaryExpr(target_);
        slopes = values.max(-delta_).min(delta_);
        values = slopes * (values - 0.5 * slopes);
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double size = std::abs(t[i] - target_(y[i]));
            curvatures[i] = size <= delta_ ? 1 : damping * delta_ / size;
        }
    }
    /// Up to the share of rows within delta, which the dispersion accounts for.
    void information(In /*y*/, In /*t*/, Out values) const override { values.setOnes(); }

private:
    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-delta_ - row.slope, delta_ - row.slope};
    }

    Clipped target_;
    double delta_;
};

/// max(-q r, (1 - q) r) for r = t - y, with its corner rounded over a width of `smoothing`. Its
/// conjugate is the exact loss's plus smoothing * slope^2 / 2, on the same domain.
class QuantileLoss final : public ScalarLoss {
public:
    QuantileLoss(Clipped target, double q, double smoothing)
        : target_(target),
          q_(q),
          smoothing_(smoothing),
          steepness_(1 / std::max(smoothing, 1e-300)) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = t - y.unaryExpr(target_);
        slopes = (steepness_ * values).max(-q_).min(1 - q_);
        values = slopes * (values - 0.5 * smoothing_ * slopes);
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double r = t[i] - target_(y[i]);
            const double chord = (r > 0 ? 1 - q_ : q_) / std::abs(r);
            curvatures[i] = chord >= steepness_ ? steepness_ : damping * chord;
        }
    }

private:
    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-q_ - row.slope, 1 - q_ - row.slope};
    }

    Clipped target_;
    double q_, smoothing_, steepness_;
};

}  // namespace aamd::detail
