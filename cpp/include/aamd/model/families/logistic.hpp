#pragma once

#include "aamd/model/families/binary.hpp"

namespace aamd::detail {

/// log(1 + e^t) - y t.
class LogisticLoss final : public BinaryLoss {
public:
    using BinaryLoss::BinaryLoss;

    void invert_link(Out t) const override {
        for (double& entry : t) entry = 1 / (1 + std::exp(-entry));
    }
    double link(double mean) const override { return std::log(mean) - std::log1p(-mean); }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch logs = log1p(split(y, t, values, slopes));
        add_scaled(1, logs.data(), values.data(), y.size());
    }

    /// One logarithm serves the block: q = prod(1 + e) - 1 builds up without cancellation.
    double evaluate_total(In y, In t, Out slopes) const override {
        Scratch linear(y.size());
        Scratch q = split(y, t, linear, slopes);
        for (Index size = y.size(); size > 1; size -= size / 2) {
            const double* __restrict far = q.data() + size - size / 2;
            double* __restrict near = q.data();
            for (Index i = 0; i < size / 2; ++i) near[i] += far[i] + far[i] * near[i];
        }
        return sum_of(linear.data(), y.size()) + std::log1p(q[0]);
    }

    void curvature(In y, In t, double damping, Out curvatures) const override {
        const Scratch small = lesser_odds(t);
        for (Index i = 0; i < y.size(); ++i) curvatures[i] = small[i] / square(1 + small[i]);
        if (damping == 0) return;

        // Far on the wrong side the loss is straight.
        for (Index i = 0; i < y.size(); ++i) {
            const double error = t[i] > 0 ? (y[i] < 1 ? t[i] : 0) : (y[i] > 0 ? -t[i] : 0);
            curvatures[i] += error > straight_from ? damping * 0.5 / error : 0;
        }
    }

    void variances(In y, In slopes, Out values) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double share = std::max(y[i], 0.0);
            values[i] = least_mean(slopes[i], share) * least_mean(-slopes[i], 1 - share);
        }
    }

private:
    static constexpr double straight_from = 4;  // About log(straight_ratio).

    static Scratch lesser_odds(In t) {
        return exp_each(t, [&](Index i) { return -std::abs(t[i]); });
    }

    /// The loss is |t| times the share of y on the other side of t, plus log(1 + e) for e = e^-|t|.
    /// Sets the first term and the slopes, and returns e.
    static Scratch split(In y, In t, Scratch& linear, Out slopes) {
        Scratch small = lesser_odds(t);
        for (Index i = 0; i < y.size(); ++i) {
            const double share = y[i] > 0 ? y[i] : 0;
            const double wrong = t[i] > 0 ? 1 - share : share;
            const double slope = wrong - small[i] / (1 + small[i]);
            linear[i] = wrong * std::abs(t[i]);
            slopes[i] = t[i] > 0 ? slope : -slope;
        }
        return small;
    }

    Interval change_range(const Row& row) const override {
        const double share = std::max(row.y, 0.0);
        return {-share - row.slope, 1 - share - row.slope};
    }
};

}  // namespace aamd::detail
