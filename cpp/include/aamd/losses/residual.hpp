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
    [[nodiscard]] double log_likelihood(const LikelihoodTerms& terms) const override {
        return -terms.weight / 2 * (std::log(4 * std::numbers::pi * terms.loss / terms.weight) + 1);
    }

private:
    [[nodiscard]] Interval change_range(const Row& /*row*/) const override {
        return {-infinity, infinity};
    }

    double origin_;
};

/// r^2 / 2 for |r| <= delta and delta (|r| - delta / 2) beyond, where r = t - y.
class HuberLoss final : public ScalarLoss {
public:
    HuberLoss(double origin, double delta) : origin_(origin), delta_(delta) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = t - (y - origin_);
        slopes = values.max(-delta_).min(delta_);
        values = slopes * (values - 0.5 * slopes);
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double size = std::abs(t[i] - (y[i] - origin_));
            curvatures[i] = size <= delta_ ? 1 : damping * delta_ / size;
        }
    }
    /// Up to the share of rows within delta, which the dispersion accounts for.
    void information(In /*y*/, In /*t*/, Out values) const override { values.setOnes(); }

private:
    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-delta_ - row.slope, delta_ - row.slope};
    }

    double origin_;
    double delta_;
};

/// max(-q r, (1 - q) r) for r = t - y, with its corner rounded over a width of `smoothing`. Its
/// conjugate is the exact loss's plus smoothing * slope^2 / 2, on the same domain.
class QuantileLoss final : public ScalarLoss {
public:
    QuantileLoss(double origin, double q, double smoothing)
        : origin_(origin),
          q_(q),
          smoothing_(smoothing),
          steepness_(1 / std::max(smoothing, 1e-300)) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = t - (y - origin_);
        slopes = (steepness_ * values).max(-q_).min(1 - q_);
        values = slopes * (values - 0.5 * smoothing_ * slopes);
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double r = t[i] - (y[i] - origin_);
            const double chord = (r > 0 ? 1 - q_ : q_) / std::abs(r);
            curvatures[i] = chord >= steepness_ ? steepness_ : damping * chord;
        }
    }

private:
    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-q_ - row.slope, 1 - q_ - row.slope};
    }

    double origin_, q_, smoothing_, steepness_;
};

}  // namespace aamd::detail
