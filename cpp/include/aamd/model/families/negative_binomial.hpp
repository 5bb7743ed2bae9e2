#pragma once

#include "aamd/model/families/log_link.hpp"

namespace aamd::detail {

/// (y + theta) log(theta + e^t) - y t. Less theta log(theta), that is the logistic loss of y
/// successes and theta failures at the log-odds t - log(theta).
class NegativeBinomialLoss final : public LogLinkLoss {
public:
    explicit NegativeBinomialLoss(double theta) : theta_(theta), log_theta_(std::log(theta)) {}

    const char* broken_rule(In y) const override {
        return lowest(y) >= 0 ? nullptr : "must be non-negative for the negative binomial family";
    }
    Scratch least(In y) const override {
        const Scratch small =
            each(y, [&](Index i) { return std::min(y[i], theta_) / std::max(y[i], theta_); });
        const Scratch near = log1p(small);
        const Scratch far = safe_log({small.data(), y.size()});
        return each(y, [&](Index i) {
            return (y[i] + theta_) * near[i] - std::min(y[i], theta_) * far[i];
        });
    }
    double constant() const override { return theta_ * log_theta_; }
    double typical_curvature(double mean) const override {
        return mean > 0 ? mean * theta_ / (mean + theta_) : 1;
    }
    double likelihood_constant(double y, const RowWeight& row) const override {
        return row.total * (log_gamma(y + theta_) - log_gamma(theta_) - log_gamma(y + 1));
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch small = lesser_odds(t);
        const Scratch logs = log1p(small);
        for (Index i = 0; i < y.size(); ++i) {
            const double u = t[i] - log_theta_;
            values[i] = (y[i] + theta_) * logs[i] + (u > 0 ? theta_ * u : -y[i] * u);
            slopes[i] =
                (u > 0 ? theta_ - y[i] * small[i] : theta_ * small[i] - y[i]) / (1 + small[i]);
        }
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        const Scratch small = lesser_odds(t);
        for (Index i = 0; i < y.size(); ++i)
            curvatures[i] = (y[i] + theta_) * small[i] / square(1 + small[i]);
        damp_straight_parts(y, t, damping, curvatures);
    }
    void information(In /*y*/, In t, Out values) const override {
        for (Index i = 0; i < t.size(); ++i) values[i] = theta_ / (1 + std::exp(log_theta_ - t[i]));
    }

    /// The first derivative of the log-likelihood in theta, and minus the second.
    Pair own_sums(In y, In t, const double* weights) const override {
        // Most counts are small, and share their digammas.
        std::array<Pair, 64> known{};
        for (std::size_t count = 0; count < known.size(); ++count)
            known[count] = digamma_excess(double(count) + theta_);
        Pair sums{};
        for (Index first = 0; first < y.size(); first += block) {
            const In counts(y.data() + first, std::min(block, y.size() - first));
            const Scratch means = exp_each(counts, [&](Index i) { return t[first + i]; });
            const Scratch ratios =
                each(counts, [&](Index i) { return (theta_ + counts[i]) / (theta_ + means[i]); });
            const Scratch logs = log(ratios);
            for (Index i = 0; i < counts.size(); ++i) {
                // log(1 + r) - r, with the rounding of the ratio restored.
                const double r = (counts[i] - means[i]) / (theta_ + means[i]);
                const double rest =
                    logs[i] + (std::abs(r) < 0.5 ? (r - (ratios[i] - 1)) / ratios[i] : 0) - r;
                const bool is_known =
                    counts[i] < double(known.size()) && counts[i] == double(Index(counts[i]));
                const Pair excess =
                    is_known ? known[Index(counts[i])] : digamma_excess(counts[i] + theta_);
                const double weight = weights ? weights[first + i] : 1;
                sums[0] += weight * ((excess[0] - known[0][0]) + rest);
                sums[1] -= weight * ((excess[1] - known[0][1]) + square(r) / (counts[i] + theta_));
            }
        }
        return sums;
    }

private:
    Scratch lesser_odds(In t) const {
        return exp_each(t, [&](Index i) { return -std::abs(t[i] - log_theta_); });
    }

    Interval change_range(const Row& row) const override {
        return {-row.y - row.slope, theta_ - row.slope};
    }

    double theta_, log_theta_;
};

}  // namespace aamd::detail
