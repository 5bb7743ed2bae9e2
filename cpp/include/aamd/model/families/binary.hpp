#pragma once

#include "aamd/model/families/loss.hpp"

namespace aamd::detail {

/// A loss for a label or a proportion y in [0, 1]; -1 stands for 0.
class BinaryLoss : public ScalarLoss {
public:
    /// An ordinal model's loss is made of its link's binary one, which then checks its ranks.
    enum class Targets : std::uint8_t { labels, proportions, ranks };

    explicit BinaryLoss(Targets targets) : targets_(targets) {}

    const char* broken_rule(In y) const final {
        if (targets_ == Targets::ranks) return class_rule(y);
        if (targets_ == Targets::labels)
            return are_labels(y) ? nullptr : "must hold two labels, {0, 1} or {-1, 1}";
        return max_over(y.size(),
                        [&](Index i) { return std::min(y[i] * (y[i] - 1), std::abs(y[i] + 1)); }) <=
                       0
                   ? nullptr
                   : "must hold two labels, or proportions in [0, 1]";
    }
    Scratch least(In y) const final {
        if (are_labels(y)) return Loss::least(y);
        return each(y, [&](Index i) {
            return y[i] > 0 && y[i] < 1 ? -y[i] * std::log(y[i]) - (1 - y[i]) * std::log1p(-y[i])
                                        : 0;
        });
    }
    double typical_curvature(double /*mean*/) const override { return classifier_curvature; }

    /// The logarithm of the binomial coefficient, for each set of trials.
    double likelihood_constant(double y, const RowWeight& row) const final {
        if (y <= 0 || y >= 1) return 0;
        return row.total / row.trials *
               (log_gamma(row.trials + 1) - log_gamma(row.trials * y + 1) -
                log_gamma(row.trials * (1 - y) + 1));
    }

    void recession(In y, Out directions) const override {
        for (Index i = 0; i < y.size(); ++i) directions[i] = y[i] == 1 ? 1 : y[i] <= 0 ? -1 : 0;
    }

private:
    static bool are_labels(In y) {
        return max_over(y.size(), [&](Index i) { return std::abs(y[i] * (y[i] * y[i] - 1)); }) == 0;
    }

    Targets targets_;
};

}  // namespace aamd::detail
