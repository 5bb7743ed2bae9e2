#pragma once

#include "aamd/model/families/loss.hpp"

namespace aamd::detail {

/// -log t, for a likelihood t. Below y it goes on as the parabola that fits it there. So a step may
/// take a row of negligible weight to 0, and the next brings it back at once, where on the
/// logarithm Newton's method could only double t.
class MixtureLoss final : public ScalarLoss {
public:
    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch logs = log(each(t, [&](Index i) { return std::max(t[i], y[i]); }));
        for (Index i = 0; i < t.size(); ++i) {
            const double inverse = 1 / std::max(t[i], y[i]);
            const double below = std::max(y[i] - t[i], 0.0) * inverse;
            values[i] = below * (1 + below / 2) - logs[i];
            slopes[i] = -(1 + below) * inverse;
        }
    }

    void curvature(In y, In t, double /*damping*/, Out curvatures) const override {
        for (Index i = 0; i < t.size(); ++i) curvatures[i] = square(1 / std::max(t[i], y[i]));
    }

private:
    Interval change_range(const Row& row) const override { return {-infinity, -row.slope}; }
};

}  // namespace aamd::detail
