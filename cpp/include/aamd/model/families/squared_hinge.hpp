#pragma once

#include "aamd/model/families/binary.hpp"

namespace aamd::detail {

/// max(0, 1 - s t)^2, for the label's sign s. Its mean is least at t = 2 P(s = 1) - 1.
class SquaredHingeLoss final : public BinaryLoss {
public:
    SquaredHingeLoss() : BinaryLoss(Targets::labels) {}

    void invert_link(Out t) const override {
        for (double& entry : t) entry = std::clamp((entry + 1) / 2, 0.0, 1.0);
    }
    double link(double mean) const override { return 2 * mean - 1; }
    double typical_curvature(double /*mean*/) const override { return 1; }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double sign = y[i] > 0 ? 1 : -1;
            const double shortfall = std::max(1 - sign * t[i], 0.0);
            values[i] = shortfall * shortfall;
            slopes[i] = -2 * sign * shortfall;
        }
    }

    /// Damping keeps a row just beyond its margin from leaping back across it.
    void curvature(In y, In t, double damping, Out curvatures) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double margin = y[i] > 0 ? t[i] : -t[i];
            curvatures[i] = margin < 1 ? 2 : damping / square(square(margin));
        }
    }
    /// A level with one outcome ends on its margin, where its coefficient is one of many.
    void clear_curvature(In y, In t, double floor, Out values) const override {
        constexpr double edge = 1 - 1e-4;
        for (Index i = 0; i < y.size(); ++i)
            values[i] = (y[i] > 0 ? t[i] : -t[i]) < edge ? 2 : floor;
    }
    void information(In /*y*/, In /*t*/, Out values) const override { fill(values, 2); }

private:
    /// The conjugate is a parabola, on the slopes whose sign is not the label's.
    Interval change_range(const Row& row) const override {
        return row.y > 0 ? Interval(-infinity, -row.slope) : Interval(-row.slope, infinity);
    }
};

}  // namespace aamd::detail
