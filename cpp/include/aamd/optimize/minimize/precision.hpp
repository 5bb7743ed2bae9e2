#pragma once

#include "aamd/optimize/minimize/probe.hpp"

namespace aamd::detail {

/// Finds out whether an objective is computed in single precision: all its values fit in a float,
/// or they are measured to be about as rough.
class PrecisionWatch final : public Objective {
public:
    explicit PrecisionWatch(Objective& objective) : objective_(&objective) {}

    double operator()(const Vector& x, Vector& gradient) override {
        const double value = (*objective_)(x, gradient);
        if (std::isfinite(value))
            floats_ = floats_ && std::abs(value) <= std::numeric_limits<float>::max() &&
                      double(float(value)) == value;
        return value;
    }

    double value_noise() const override { return objective_->value_noise(); }
    bool single_precision() const override { return floats_ || rough_; }

    /// Measures after a step that backtracked for next to no gain. A second difference of values
    /// that no curvature explains is noise, whether or not the gradient is right.
    void inspect(const Step& step, const Penalty* penalty, Effort& effort) {
        const double size = std::abs(step.point().value);
        if (single_precision() || looks_ == most_looks || step.rejections() < 2 ||
            std::abs(step.fun() - step.previous_fun()) > small_gain * size)
            return;
        const Snapshot here(step);
        Probe probe(*this, penalty, here.point.x.size(), effort);
        if (probe.look(
                here,
                tabulate(here.point.x.size(), [&](Index j) { return std::abs(here.point.x[j]); }),
                reach, ++looks_) &&
            probe.look_halfway())
            rough_ =
                probe.value_noise() > least_noise * size + curvature_margin * probe.curvature();
    }

private:
    /// A relative gain that single precision barely resolves.
    static constexpr double small_gain = 1e-5;
    /// Far enough to draw every rounding error anew, but all three values may still round alike.
    static constexpr double reach = 1e-5;
    static constexpr int most_looks = 6;
    /// Far above the rounding of doubles, and below that of floats.
    static constexpr double least_noise = 1e-9;
    /// A second difference this far above what the gradients show is not curvature.
    static constexpr double curvature_margin = 10;

    Objective* objective_;
    int looks_ = 0;
    bool floats_ = true;
    bool rough_ = false;
};

}  // namespace aamd::detail
