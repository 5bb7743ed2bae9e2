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
    [[nodiscard]] double likelihood_constant(double y, double weight) const override {
        return weight * (std::lgamma(y + theta_) - std::lgamma(theta_) - std::lgamma(y + 1));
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

    /// The first derivative of a row's log-likelihood in theta, and minus the second.
    static Eigen::Array2d theta_derivatives(double y, double t, double theta) {
        const double mean = std::exp(t);
        const double r = (y - mean) / (theta + mean);
        const double log_ratio = r > -0.5 ? std::log1p(r) : std::log((theta + y) / (theta + mean));
        return {digamma_excess(y + theta)[0] - digamma_excess(theta)[0] + log_ratio - r,
                digamma_excess(theta)[1] - digamma_excess(y + theta)[1] - r * r / (y + theta)};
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
