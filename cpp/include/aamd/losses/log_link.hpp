#pragma once

#include "aamd/losses/loss.hpp"

// Losses for a positive mean e^t.
namespace aamd::detail {

class LogLinkLoss : public ScalarLoss {
public:
    void invert_link(Out t) const final {
        for (double& entry : t) entry = std::exp(entry);
    }
    [[nodiscard]] double link(double mean) const final { return std::log(mean); }
    void escapes(In y, Out directions) const final { directions = -(y == 0).cast<double>(); }
};

/// e^t - y t.
class PoissonLoss : public LogLinkLoss {
public:
    [[nodiscard]] const char* broken_rule(In y) const override {
        return y.minCoeff() >= 0 ? nullptr : "must be non-negative for the Poisson family";
    }
    [[nodiscard]] Scratch least(In y) const override { return y * (1 - y.max(1e-300).log()); }
    [[nodiscard]] double typical_curvature(double mean) const override {
        return mean > 0 ? mean : 1;
    }
    [[nodiscard]] double likelihood_constant(double y, const RowWeight& row) const override {
        return -row.total * std::lgamma(y + 1);
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = t;
        exponentiate(values);
        slopes = values - y;
        values -= y * t;
    }
    void curvature(In y, In t, double damping, Out curvatures) const override {
        curvatures = t;
        exponentiate(curvatures);
        if (damping == 0 || !(y > 55 * curvatures).any()) return;

        // Far below y the loss is straight. A chord to its minimum has the curvature y / distance.
        for (Index i = 0; i < y.size(); ++i)
            if (y[i] > 55 * curvatures[i])
                curvatures[i] += damping * y[i] / (std::log(y[i]) - t[i]);
    }

private:
    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-row.y - row.slope, infinity};
    }
};

/// Given the baseline hazard, the events of a Cox model are Poisson counts. CoxData finds that
/// hazard; this says what its rows are like.
class EventLoss final : public PoissonLoss {
public:
    [[nodiscard]] const char* broken_rule(In y) const override {
        return (y * (y - 1)).abs().maxCoeff() == 0 ? nullptr
                                                   : "must be 1 for an event and 0 for censoring";
    }
};

/// y e^-t + t.
class GammaLoss final : public LogLinkLoss {
public:
    [[nodiscard]] const char* broken_rule(In y) const override {
        return y.minCoeff() > 0 ? nullptr : "must be positive for the gamma family";
    }
    [[nodiscard]] Scratch least(In y) const override { return 1 + y.max(1e-300).log(); }
    void information(In /*y*/, In /*t*/, Out values) const override { values.setOnes(); }

    /// As in R, at the shape that the mean deviance gives.
    [[nodiscard]] double log_likelihood(const LikelihoodTerms& terms) const override {
        const double shape = terms.weight / (2 * (terms.loss - terms.least_loss));
        return terms.weight * (shape * std::log(shape) - std::lgamma(shape)) +
               (shape - 1) * (terms.least_loss - terms.weight) - shape * terms.loss;
    }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        values = -t;
        exponentiate(values);
        slopes = 1 - y * values;
        values = y * values + t;
    }
    /// Damping moves a row on the straight side toward the expected curvature, which is 1.
    void curvature(In y, In t, double damping, Out curvatures) const override {
        curvatures = -t;
        exponentiate(curvatures);
        curvatures = (y * curvatures).max(0.1 * damping);
    }

private:
    [[nodiscard]] Interval change_range(const Row& row) const override {
        return {-infinity, 1 - row.slope};
    }
};

}  // namespace aamd::detail
