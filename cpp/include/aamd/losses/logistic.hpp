#pragma once

#include "aamd/losses/loss.hpp"

namespace aamd::detail {

/// log(1 + e^m), where the error m is -t for y = 1 and t for y = 0 or -1.
class LogisticLoss final : public ScalarLoss {
public:
    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        Scratch small = -t.abs();
        exponentiate(small);
        values = (1 + small).log();
        for (Index i = 0; i < y.size(); ++i) {
            const double sign = y[i] > 0 ? -1 : 1;
            const double error = sign * t[i];
            const double e = small[i];
            const double sum = 1 + e;
            const double inverse = 1 / sum;
            // The middle term restores what 1 + e rounded away, which makes this log1p.
            values[i] += (e - (sum - 1)) * inverse + (error > 0 ? error : 0);
            slopes[i] = sign * (error > 0 ? 1 : e) * inverse;
        }
    }

    void curvature(In y, In t, double damping, Out curvatures) const override {
        Scratch small = -t.abs();
        exponentiate(small);
        curvatures = small / (1 + small).square();
        if (damping == 0) return;
        // Far on the wrong side the loss is straight; far on the right side it is flat and
        // harmless.
        for (Index i = 0; i < y.size(); ++i) {
            const double error = y[i] > 0 ? -t[i] : t[i];
            curvatures[i] += error > 4 ? damping * 0.5 / error : 0;
        }
    }

private:
    [[nodiscard]] std::pair<double, double> slope_range(double y) const override {
        return y > 0 ? std::pair(-1.0, 0.0) : std::pair(0.0, 1.0);
    }
};

}  // namespace aamd::detail
