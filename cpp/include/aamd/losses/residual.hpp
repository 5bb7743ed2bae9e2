#pragma once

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

private:
    [[nodiscard]] std::pair<double, double> slope_range(double /*y*/) const override {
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

private:
    [[nodiscard]] std::pair<double, double> slope_range(double /*y*/) const override {
        return {-delta_, delta_};
    }

    double origin_;
    double delta_;
};

}  // namespace aamd::detail
