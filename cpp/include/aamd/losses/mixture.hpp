#pragma once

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
        const Scratch logs = log(each(t, [&](Index i) { return t[i]; }));
        for (Index i = 0; i < t.size(); ++i) {
            values[i] = t[i] < least_ ? infinity : y[i] - logs[i];
            slopes[i] = -1 / t[i];
        }
    }
    void curvature(In /*y*/, In t, double /*damping*/, Out curvatures) const override {
        for (Index i = 0; i < t.size(); ++i) curvatures[i] = square(1 / t[i]);
    }

private:
    Interval change_range(const Row& row) const override { return {-infinity, -row.slope}; }

    double least_;
};

}  // namespace aamd::detail
