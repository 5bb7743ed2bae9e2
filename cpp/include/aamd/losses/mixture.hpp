#pragma once

#include <utility>

#include "aamd/losses/loss.hpp"

namespace aamd::detail {

/// y - log t, for a likelihood t > 0. y is only a constant for each row.
class MixtureLoss final : public ScalarLoss {
public:
    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = y - t.log();
        slopes = -t.inverse();
    }
    void curvature(In /*y*/, In t, double /*damping*/, Out curvatures) const override {
        curvatures = t.inverse().square();
    }

private:
    [[nodiscard]] std::pair<double, double> slope_range(double /*y*/) const override {
        return {-infinity, 0};
    }
};

}  // namespace aamd::detail
