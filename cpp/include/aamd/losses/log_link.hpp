#pragma once

#include "aamd/losses/loss.hpp"

// Losses for a positive mean e^t.
namespace aamd::detail {

/// e^t - y t.
class PoissonLoss final : public ScalarLoss {
public:
    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = t;
        exponentiate(values);
        slopes = values - y;
        values -= y * t;
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        curvatures = t;
        exponentiate(curvatures);
        if (damping == 0 || !(y > 55 * curvatures).any()) return;

        // Far below y the loss is straight. A chord to its minimum has the curvature y / distance.
        for (Index i = 0; i < y.size(); ++i)
            if (y[i] > 55 * curvatures[i])
                curvatures[i] += damping * y[i] / (std::log(y[i]) - t[i]);
    }
    void escapes(In y, Out directions) const override { directions = -(y == 0).cast<double>(); }

private:
    [[nodiscard]] std::pair<double, double> slope_range(double y) const override {
        return {-y, infinity};
    }
};

/// y e^-t + t.
class GammaLoss final : public ScalarLoss {
public:
    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = -t;
        exponentiate(values);
        slopes = 1 - y * values;
        values = y * values + t;
    }
    /// Damping moves a row on the straight side toward the expected curvature, which is 1.
    void curvature(In y, In t, double damping, Out curvatures) const override {
        curvatures = -t;
        exponentiate(curvatures);
        curvatures = (y * curvatures).max(0.1 * damping);
    }

private:
    [[nodiscard]] std::pair<double, double> slope_range(double /*y*/) const override {
        return {-infinity, 1};
    }
};

}  // namespace aamd::detail
