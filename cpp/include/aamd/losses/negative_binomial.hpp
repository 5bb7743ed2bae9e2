#pragma once

#include <cmath>

#include "aamd/losses/log_link.hpp"

namespace aamd::detail {

/// (y + theta) log(theta + e^t) - y t. Less theta log(theta), that is the logistic loss of y
/// successes and theta failures at the log-odds t - log(theta).
class NegativeBinomialLoss final : public LogLinkLoss {
public:
    explicit NegativeBinomialLoss(double theta) : theta_(theta), log_theta_(std::log(theta)) {}

    [[nodiscard]] const char* broken_rule(In y) const override {
        return y.minCoeff() >= 0 ? nullptr
                                 : "must be non-negative for the negative binomial family";
    }
    [[nodiscard]] Scratch least(In y) const override {
        const Scratch small = y.min(theta_) / y.max(theta_);
        return (y + theta_) * log1p(small) - y.min(theta_) * small.max(1e-300).log();
    }
    [[nodiscard]] double constant() const override { return theta_ * log_theta_; }
    [[nodiscard]] double typical_curvature(double mean) const override {
        return mean > 0 ? mean * theta_ / (mean + theta_) : 1;
    }
    [[nodiscard]] double likelihood_constant(double y, const RowWeight& row) const override {
        return row.total * (std::lgamma(y + theta_) - std::lgamma(theta_) - std::lgamma(y + 1));
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch small = lesser_odds(t);
        values = (y + theta_) * log1p(small);
        for (Index i = 0; i < y.size(); ++i) {
            const double u = t[i] - log_theta_;
            values[i] += u > 0 ? theta_ * u : -y[i] * u;
            slopes[i] =
                (u > 0 ? theta_ - y[i] * small[i] : theta_ * small[i] - y[i]) / (1 + small[i]);
        }
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        const Scratch small = lesser_odds(t);
        curvatures = (y + theta_) * small / (1 + small).square();
        damp_straight_parts(y, t, damping, curvatures);
    }
    void information(In /*y*/, In t, Out values) const override {
        values = theta_ / (1 + (log_theta_ - t).exp());
    }

    /// Weighted sums of the first derivative of each row's log-likelihood in theta, and of minus
    /// the second. Null weights mean 1.
    static Eigen::Array2d theta_derivatives(In y, In t, const double* weights, double theta) {
        // Most counts are small, and share their digammas.
        Eigen::Array2Xd known(2, 64);
        for (Index count = 0; count < known.cols(); ++count)
            known.col(count) = digamma_excess(double(count) + theta);
        Eigen::Array2d sums(0, 0);
        for (Index first = 0; first < y.size(); first += block) {
            const Scratch counts = y.segment(first, std::min(block, y.size() - first));
            Scratch means = t.segment(first, counts.size());
            exponentiate(means);
            const Scratch r = (counts - means) / (theta + means);
            // log(1 + r) - r, with the rounding of the ratio restored.
            const Scratch ratio = (theta + counts) / (theta + means);
            const Scratch rest =
                ratio.log() + (r.abs() < 0.5).select((r - (ratio - 1)) / ratio, 0.0) - r;
            for (Index i = 0; i < counts.size(); ++i) {
                const bool is_known =
                    counts[i] < double(known.cols()) && counts[i] == double(Index(counts[i]));
                const Eigen::Array2d change =
                    (is_known ? Eigen::Array2d(known.col(Index(counts[i])))
                              : digamma_excess(counts[i] + theta)) -
                    known.col(0);
                sums += (weights ? weights[first + i] : 1) *
                        Eigen::Array2d(change[0] + rest[i],
                                       -change[1] - square(r[i]) / (counts[i] + theta));
            }
        }
        return sums;
    }

private:
    [[nodiscard]] Scratch lesser_odds(In t) const {
        Scratch odds = -(t - log_theta_).abs();
        exponentiate(odds);
        return odds;
    }

    /// The last term restores what the sum rounded away. Unlike Eigen's, it is vectorized in
    /// double.
    static Scratch log1p(const Scratch& small) {
        const Scratch sum = 1 + small;
        return sum.log() + (small - (sum - 1)) / sum;
    }

    /// psi(z) - log(z) and its derivative. For a large theta, psi itself would cancel.
    static Eigen::Array2d digamma_excess(double z) {
        Eigen::Array2d sums(0, 0);
        double w = z;
        for (; w < 12; w += 1) sums += Eigen::Array2d(-1 / w, 1 / (w * w));
        if (w > z) sums += Eigen::Array2d(std::log(w / z), 1 / w - 1 / z);
        const double s = 1 / (w * w);
        sums[0] -= 0.5 / w +
                   s * (1.0 / 12 - s * (1.0 / 120 - s * (1.0 / 252 - s * (1.0 / 240 - s / 132))));
        sums[1] += s * (0.5 + (1.0 / 6 - s * (1.0 / 30 - s * (1.0 / 42 - s / 30))) / w);
        return sums;
    }

    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-row.y - row.slope, theta_ - row.slope};
    }

    double theta_, log_theta_;
};

}  // namespace aamd::detail
