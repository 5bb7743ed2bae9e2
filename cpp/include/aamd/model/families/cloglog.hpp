#pragma once

#include "aamd/model/families/binary.hpp"

namespace aamd::detail {

/// -y log(1 - e^-h) + (1 - y) h, for the hazard h = e^t.
class CloglogLoss final : public BinaryLoss {
public:
    using BinaryLoss::BinaryLoss;

    void invert_link(Out t) const override {
        for (double& entry : t) entry = -std::expm1(-std::exp(entry));
    }
    double link(double mean) const override { return std::log(-std::log1p(-mean)); }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch hazards = exp_each(t, [&](Index i) { return t[i]; });
        for (Index i = 0; i < y.size(); ++i) {
            const double h = hazards[i];
            values[i] = slopes[i] = failures(y[i], h);
            if (y[i] <= 0 || h > -least_exponent) continue;
            const double odds = std::expm1(h);
            values[i] +=
                y[i] * (h < series_below ? h / 2 - h * h / 24 - t[i] : std::log1p(1 / odds));
            slopes[i] -= y[i] * (h > 0 ? h / odds : 1);
        }
    }

    void curvature(In y, In t, double damping, Out curvatures) const override {
        const Scratch hazards = exp_each(t, [&](Index i) { return t[i]; });
        for (Index i = 0; i < y.size(); ++i) {
            const double h = hazards[i];
            curvatures[i] = failures(y[i], h) + (y[i] > 0 ? y[i] * pull(h) * rate(h) : 0);
        }
        damp_straight_parts(y, t, damping, curvatures);
    }

    void information(In /*y*/, In t, Out values) const override {
        const Scratch hazards = exp_each(t, [&](Index i) { return t[i]; });
        for (Index i = 0; i < t.size(); ++i)
            values[i] = hazards[i] > -least_exponent ? 0 : hazards[i] * pull(hazards[i]);
    }

    Tail tail() const override { return {.is_double_upward = true}; }
    void rescale_moves(In y, In t, Out moves) const override {
        for (Index i = 0; i < t.size(); ++i)
            if (y[i] == 1) moves[i] *= std::clamp(std::exp(t[i]), 1.0, -least_exponent);
    }

private:
    static constexpr double series_below = 1e-4;

    static double failures(double y, double h) { return y < 1 ? (1 - std::max(y, 0.0)) * h : 0; }
    /// Minus the slope of a success,
    static double pull(double h) { return h > -least_exponent ? 0 : h > 0 ? h / std::expm1(h) : 1; }
    /// and its curvature over that.
    static double rate(double h) {
        return h < series_below ? h / 2 + h * h / 12 : std::min(h, -least_exponent) + pull(h) - 1;
    }

    /// Each outcome's curvature is concave in its slope, which lies in (-1, 0) for a success. A
    /// proportion may move as far as both of its parts may.
    Interval change_range(const Row& row) const override {
        if (row.y <= 0) return {-row.slope, infinity};
        if (row.y == 1) return {-1 - row.slope, -row.slope};
        return {-row.curvature, row.curvature / std::max(rate(std::exp(row.t)), 1.0)};
    }
};

}  // namespace aamd::detail
