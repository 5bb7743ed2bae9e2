#pragma once

#include <cmath>

#include "aamd/losses/log_link.hpp"

namespace aamd::detail {

/// e^((2 - p) t) / (2 - p) + y e^((1 - p) t) / (p - 1), for 1 < p < 2.
class TweedieLoss final : public LogLinkLoss {
public:
    explicit TweedieLoss(double power) : up_(2 - power), down_(power - 1) {}

    [[nodiscard]] const char* broken_rule(In y) const override {
        return y.minCoeff() >= 0 ? nullptr : "must be non-negative for the Tweedie family";
    }
    [[nodiscard]] Scratch least(In y) const override {
        Scratch powers = up_ * y.max(1e-300).log();
        exponentiate(powers);
        return (y > 0).select(powers / (up_ * down_), 0.0);
    }
    [[nodiscard]] double typical_curvature(double mean) const override {
        return mean > 0 ? std::pow(mean, up_) : 1;
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch rise = rising(t);
        const Scratch fall = falling(y, t);
        values = rise * (1 / up_) + fall * (1 / down_);
        slopes = rise - fall;
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        curvatures = up_ * rising(t) + down_ * falling(y, t);
        if (55 * std::min(up_, down_) < 1) damp_straight_parts(y, t, damping, curvatures);
    }
    void information(In /*y*/, In t, Out values) const override { values = rising(t); }

    [[nodiscard]] Tail tail() const override { return {.constant = std::log(up_), .linear = up_}; }

private:
    [[nodiscard]] Scratch rising(In t) const {
        Scratch terms = up_ * t;
        exponentiate(terms);
        return terms;
    }
    /// A zero y makes it zero, even where the power overflows.
    [[nodiscard]] Scratch falling(In y, In t) const {
        Scratch terms(t.size());
        for (Index i = 0; i < t.size(); ++i) terms[i] = y[i] > 0 ? -down_ * t[i] : 0;
        exponentiate(terms);
        return y * terms;
    }

    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-row.curvature / up_, row.y > 0 ? row.curvature / down_ : infinity};
    }

    double up_, down_;  // The rates at which the two terms grow and fall.
};

}  // namespace aamd::detail
