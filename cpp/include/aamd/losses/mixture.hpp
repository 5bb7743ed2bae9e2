#pragma once

#include <utility>

#include "aamd/losses/loss.hpp"

namespace aamd::detail {

/// y - log t, for a likelihood t. y is only a constant for each row.
///
/// The domain ends at `least`, short of 0: a step that took t to 10^-60 would pass as a descent,
/// and Newton's method can then only double t.
class MixtureLoss final : public ScalarLoss {
public:
    explicit MixtureLoss(double least) : least_(least) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = y - t.log();
        values = (t < least_).select(infinity, values);
        slopes = -t.inverse();
    }
    void curvature(In /*y*/, In t, double /*damping*/, Out curvatures) const override {
        curvatures = t.inverse().square();
    }

private:
    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-infinity, -row.slope};
    }

    double least_;
};

}  // namespace aamd::detail
