#pragma once

#include "aamd/model/families/binary.hpp"

namespace aamd::detail {

/// -y log Phi(t) - (1 - y) log Phi(-t).
class ProbitLoss final : public BinaryLoss {
public:
    using BinaryLoss::BinaryLoss;

    void invert_link(Out t) const override {
        for (double& entry : t) entry = 0.5 * std::erfc(-entry / std::numbers::sqrt2);
    }

    /// Newton's method on log Phi, which is concave.
    double link(double mean) const override {
        const double rarer = std::min(mean, 1 - mean);
        constexpr int newton_steps = 60;
        double t = 0;
        for (int round = 0; round < newton_steps; ++round) {
            const Terms terms = success(t);
            t -= (terms.value + std::log(rarer)) / terms.slope;
        }
        return mean > 0.5 ? -t : t;
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const Terms terms = mixed(y[i], t[i]);
            values[i] = terms.value;
            slopes[i] = terms.slope;
        }
    }

    void curvature(In y, In t, double /*damping*/, Out curvatures) const override {
        for (Index i = 0; i < y.size(); ++i) curvatures[i] = mixed(y[i], t[i]).curvature;
    }

    void information(In /*y*/, In t, Out values) const override {
        for (Index i = 0; i < t.size(); ++i) values[i] = success(t[i]).slope * success(-t[i]).slope;
    }

    Tail tail() const override { return {.linear = 0, .quadratic = 0.5}; }
    void rescale_moves(In /*y*/, In t, Out moves) const override {
        for (Index i = 0; i < t.size(); ++i) moves[i] *= std::max(std::abs(t[i]), 1.0);
    }

private:
    struct Terms {
        double value = 0;
        double slope = 0;
        double curvature = 0;
    };

    /// -log Phi(t) and its derivatives, from the ratio phi / Phi.
    static Terms success(double t) {
        constexpr double root_two_pi = 2.5066282746310002;
        // The loss vanishes near e^least_exponent. Far on the other side, erfc loses digits.
        constexpr double vanishing = 24;
        constexpr double far = -10;
        if (t > vanishing) return {};
        if (t < far) {
            // Laplace's continued fraction gives ratio + t without cancelling.
            double excess = 0;
            for (int k = 20; k > 0; --k) excess = k / (excess - t);
            const double ratio = excess - t;
            return {t * t / 2 + std::log(root_two_pi * ratio), -ratio, ratio * excess};
        }
        const double tail = 0.5 * std::erfc(std::abs(t) / std::numbers::sqrt2);
        const double ratio = std::exp(-t * t / 2) / (root_two_pi * (t > 0 ? 1 - tail : tail));
        return {t > 0 ? -std::log1p(-tail) : -std::log(tail), -ratio, ratio * (ratio + t)};
    }

    static Terms mixed(double y, double t) {
        if (y == 1 || y <= 0) {
            const double sign = y > 0 ? 1 : -1;
            const Terms terms = success(sign * t);
            return {terms.value, sign * terms.slope, terms.curvature};
        }
        const Terms up = success(t);
        const Terms down = success(-t);
        return {y * up.value + (1 - y) * down.value, y * up.slope - (1 - y) * down.slope,
                y * up.curvature + (1 - y) * down.curvature};
    }

    /// For a label, curvature / |slope| = ratio + t grows with t, and is at most |t| + 1.
    Interval change_range(const Row& row) const override {
        if (row.y == 1) return {-infinity, -row.slope};
        if (row.y <= 0) return {-row.slope, infinity};
        const double most = row.curvature / (std::abs(row.t) + 1);
        return {-most, most};
    }
};

}  // namespace aamd::detail
