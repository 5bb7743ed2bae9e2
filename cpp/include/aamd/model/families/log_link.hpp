#pragma once

#include "aamd/model/families/loss.hpp"

// Losses for a positive mean e^t.
namespace aamd::detail {

class LogLinkLoss : public ScalarLoss {
public:
    void invert_link(Out t) const override {
        for (double& entry : t) entry = std::exp(entry);
    }
    double link(double mean) const override { return std::log(mean); }
    void recession(In y, Out directions) const override {
        for (Index i = 0; i < y.size(); ++i) directions[i] = y[i] == 0 ? -1 : 0;
    }

protected:
    static double lowest(In y) {
        return -max_over(y.size(), [&](Index i) { return -y[i]; });
    }
    static Scratch safe_log(In y) {
        return log(each(y, [&](Index i) { return std::max(y[i], tiny); }));
    }
};

/// e^t - y t.
class PoissonLoss : public LogLinkLoss {
public:
    const char* broken_rule(In y) const override {
        return lowest(y) >= 0 ? nullptr : "must be non-negative for the Poisson family";
    }
    Scratch least(In y) const override {
        const Scratch logs = safe_log(y);
        return each(y, [&](Index i) { return y[i] * (1 - logs[i]); });
    }
    double typical_curvature(double mean) const override { return mean > 0 ? mean : 1; }
    double likelihood_constant(double y, const RowWeight& row) const override {
        return -row.total * log_factorial(std::max(y, 0.0));
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch means = exp_each(t, [&](Index i) { return t[i]; });
        for (Index i = 0; i < y.size(); ++i) {
            slopes[i] = means[i] - y[i];
            values[i] = means[i] - y[i] * t[i];
        }
    }

    void curvature(In y, In t, double damping, Out curvatures) const override {
        std::copy_n(t.data(), t.size(), curvatures.data());
        exponentiate(curvatures.data(), t.size());
        // Far below y the loss is straight. A chord to its minimum has the curvature y / distance.
        for (Index i = 0; i < y.size() && damping > 0; ++i)
            if (y[i] > straight_ratio * curvatures[i])
                curvatures[i] += damping * y[i] / (std::log(y[i]) - t[i]);
    }

    void variances(In y, In slopes, Out values) const override {
        for (Index i = 0; i < y.size(); ++i) values[i] = least_mean(slopes[i], y[i]);
    }

private:
    Interval change_range(const Row& row) const override { return {-row.y - row.slope, infinity}; }
};

/// Given the baseline hazard, the events of a Cox model are Poisson counts. CoxLikelihood finds
/// that hazard; this says what its rows are like.
class EventLoss final : public PoissonLoss {
public:
    const char* broken_rule(In y) const override {
        return all_over(y.size(), [&](Index i) { return y[i] * (y[i] - 1) == 0; })
                   ? nullptr
                   : "must be 1 for an event and 0 for censoring";
    }
};

/// y e^-t + t.
class GammaLoss : public LogLinkLoss {
public:
    const char* broken_rule(In y) const override {
        return lowest(y) > 0 ? nullptr : "must be positive for the gamma family";
    }
    Scratch least(In y) const override {
        const Scratch logs = safe_log(y);
        return each(y, [&](Index i) { return 1 + logs[i]; });
    }
    void information(In /*y*/, In /*t*/, Out values) const override { fill(values, 1); }

    /// As in R, at the shape that the mean deviance gives.
    double log_likelihood(const LikelihoodTerms& terms) const override {
        const double shape = terms.weight / (2 * (terms.loss - terms.least_loss));
        return terms.weight * (shape * std::log(shape) - log_gamma(shape)) +
               (shape - 1) * (terms.least_loss - terms.weight) - shape * terms.loss;
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Scratch rates = exp_each(t, [&](Index i) { return -t[i]; });
        for (Index i = 0; i < y.size(); ++i) {
            slopes[i] = 1 - y[i] * rates[i];
            values[i] = y[i] * rates[i] + t[i];
        }
    }

    /// Damping gives a row on the straight side this share of the expected curvature, which is 1.
    void curvature(In y, In t, double damping, Out curvatures) const override {
        constexpr double share = 0.1;
        const Scratch rates = exp_each(t, [&](Index i) { return -t[i]; });
        for (Index i = 0; i < y.size(); ++i)
            curvatures[i] = std::max(y[i] * rates[i], share * damping);
    }

private:
    Interval change_range(const Row& row) const override { return {-infinity, 1 - row.slope}; }
};

}  // namespace aamd::detail
