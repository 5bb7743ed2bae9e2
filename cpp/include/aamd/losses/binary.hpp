#pragma once

#include <cmath>

#include "aamd/losses/loss.hpp"

namespace aamd::detail {

/// A loss for a label or a proportion y in [0, 1]; -1 stands for 0.
class BinaryLoss : public ScalarLoss {
public:
    explicit BinaryLoss(bool proportions) : proportions_(proportions) {}

    [[nodiscard]] const char* broken_rule(In y) const final {
        if (!proportions_)
            return are_labels(y) ? nullptr : "must hold two labels, {0, 1} or {-1, 1}";
        return (y * (y - 1)).min((y + 1).abs()).maxCoeff() <= 0
                   ? nullptr
                   : "must hold two labels, or proportions in [0, 1]";
    }

    [[nodiscard]] Scratch least(In y) const final {
        if (are_labels(y)) return Scratch::Zero(y.size());
        return -y.max(0.0) * y.max(1e-300).log() -
               (1 - y) * (-y.max(0.0).min(1 - epsilon / 2)).log1p();
    }

    [[nodiscard]] double typical_curvature(double /*mean*/) const final { return 0.1; }

    /// The logarithm of the binomial coefficient, for each set of trials.
    [[nodiscard]] double likelihood_constant(double y, const RowWeight& row) const final {
        if (y <= 0 || y == 1) return 0;
        return row.total / row.trials *
               (std::lgamma(row.trials + 1) - std::lgamma(row.trials * y + 1) -
                std::lgamma(row.trials * (1 - y) + 1));
    }

    void escapes(In y, Out directions) const final {
        directions = (y == 1).cast<double>() - (y <= 0).cast<double>();
    }

private:
    static bool are_labels(In y) { return (y * (y * y - 1)).abs().maxCoeff() == 0; }

    bool proportions_;
};

}  // namespace aamd::detail
