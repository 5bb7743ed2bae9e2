#pragma once

#include "aamd/losses/loss.hpp"

namespace aamd::detail {

/// log(1 + e^m), where the error m is -t for y = 1 and t for y = 0 or -1.
class LogisticLoss final : public ScalarLoss {
public:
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
            const double error = y[i] > 0 ? -t[i] : t[i];
            curvatures[i] += error > 4 ? damping * 0.5 / error : 0;
        }
    }

private:
    /// The loss is max(m, 0) + log(1 + e). Sets the first term and the slopes, and returns e.
    static Scratch split(In y, In t, Scratch& linear, Out slopes) {
        Scratch small = -t.abs();
        exponentiate(small);
        for (Index i = 0; i < y.size(); ++i) {
            const double sign = y[i] > 0 ? -1 : 1;
            const double error = sign * t[i];
            const double e = small[i];
            linear[i] = error > 0 ? error : 0;
            slopes[i] = sign * (error > 0 ? 1 : e) / (1 + e);
        }
        return small;
    }

    [[nodiscard]] std::pair<double, double> slope_range(double y) const override {
        return y > 0 ? std::pair(-1.0, 0.0) : std::pair(0.0, 1.0);
    }
};

}  // namespace aamd::detail
