#pragma once

#include "aamd/model/families/log_link.hpp"

namespace aamd::detail {

/// e^((2 - p) t) / (2 - p) + y e^((1 - p) t) / (p - 1), for 1 < p < 2.
class TweedieLoss final : public LogLinkLoss {
public:
    explicit TweedieLoss(double power) : up_(2 - power), down_(power - 1) {}

    const char* broken_rule(In y) const override {
        return lowest(y) >= 0 ? nullptr : "must be non-negative for the Tweedie family";
    }
    Scratch least(In y) const override {
        const Scratch logs = safe_log(y);
        const Scratch powers = rising({logs.data(), y.size()});
        return each(y, [&](Index i) { return y[i] > 0 ? powers[i] / (up_ * down_) : 0; });
    }
    double typical_curvature(double mean) const override {
        return mean > 0 ? std::pow(mean, up_) : 1;
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch rise = rising(t);
        const Scratch fall = falling(y, t);
        for (Index i = 0; i < y.size(); ++i) {
            values[i] = rise[i] * (1 / up_) + fall[i] * (1 / down_);
            slopes[i] = rise[i] - fall[i];
        }
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        const Scratch rise = rising(t);
        const Scratch fall = falling(y, t);
        for (Index i = 0; i < y.size(); ++i) curvatures[i] = up_ * rise[i] + down_ * fall[i];
        if (straight_ratio * std::min(up_, down_) < 1)
            damp_straight_parts(y, t, damping, curvatures);
    }
    void information(In /*y*/, In t, Out values) const override {
        std::copy_n(rising(t).data(), t.size(), values.data());
    }

    Tail tail() const override { return {.constant = std::log(up_), .linear = up_}; }

private:
    Scratch rising(In t) const {
        return exp_each(t, [&](Index i) { return up_ * t[i]; });
    }
    /// A zero y makes it zero, even where the power overflows.
    Scratch falling(In y, In t) const {
        const Scratch terms = exp_each(t, [&](Index i) { return y[i] > 0 ? -down_ * t[i] : 0; });
        return each(y, [&](Index i) { return y[i] * terms[i]; });
    }

    Interval change_range(const Row& row) const override {
        return {-row.curvature / up_, row.y > 0 ? row.curvature / down_ : infinity};
    }

    double up_, down_;  // The rates at which the two terms grow and fall.
};

}  // namespace aamd::detail
