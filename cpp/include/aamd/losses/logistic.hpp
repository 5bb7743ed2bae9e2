#pragma once

#include "aamd/losses/binary.hpp"

namespace aamd::detail {

/// log(1 + e^t) - y t.
class LogisticLoss final : public BinaryLoss {
public:
    using BinaryLoss::BinaryLoss;

    void invert_link(Out t) const override { t = 1 / (1 + (-t).exp()); }
    [[nodiscard]] double link(double mean) const override {
        return std::log(mean) - std::log1p(-mean);
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch small = split(y, t, values, slopes);
        const Scratch sum = 1 + small;
        // The last term restores what 1 + e rounded away, which makes this log1p.
        values += sum.log() + (small - (sum - 1)) / sum;
    }

    /// One logarithm serves the block: q = prod(1 + e) - 1 builds up without cancellation.
    [[nodiscard]] double evaluate_total(In y, In t, Out slopes) const override {
        Scratch linear(y.size());
        Scratch q = split(y, t, linear, slopes);
        for (Index size = y.size(); size > 1; size -= size / 2) {
            const auto far = q.segment(size - size / 2, size / 2);
            q.head(size / 2) += far + far * q.head(size / 2);
        }
        return linear.sum() + std::log1p(q[0]);
    }

    void curvature(In y, In t, double damping, Out curvatures) const override {
        Scratch small = -t.abs();
        exponentiate(small);
        curvatures = small / (1 + small).square();
        if (damping == 0) return;

        // Far on the wrong side the loss is straight.
        for (Index i = 0; i < y.size(); ++i) {
            const double error = t[i] > 0 ? (y[i] < 1 ? t[i] : 0) : (y[i] > 0 ? -t[i] : 0);
            curvatures[i] += error > 4 ? damping * 0.5 / error : 0;
        }
    }

private:
    /// The loss is |t| times the share of y on the other side of t, plus log(1 + e) for e = e^-|t|.
    /// Sets the first term and the slopes, and returns e.
    static Scratch split(In y, In t, Scratch& linear, Out slopes) {
        Scratch small = -t.abs();
        exponentiate(small);
        for (Index i = 0; i < y.size(); ++i) {
            const double share = y[i] > 0 ? y[i] : 0;
            const double wrong = t[i] > 0 ? 1 - share : share;
            const double slope = wrong - small[i] / (1 + small[i]);
            linear[i] = wrong * std::abs(t[i]);
            slopes[i] = t[i] > 0 ? slope : -slope;
        }
        return small;
    }

    [[nodiscard]] Interval change_range(const Row& row) const override {
        const double share = std::max(row.y, 0.0);
        return {-share - row.slope, 1 - share - row.slope};
    }
};

}  // namespace aamd::detail
