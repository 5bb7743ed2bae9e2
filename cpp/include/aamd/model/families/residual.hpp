#pragma once

#include "aamd/model/families/loss.hpp"

// Losses of the residual t - y. A huge common part of y is taken out first, as `origin`.
namespace aamd::detail {

/// (t - y)^2 / 2.
class GaussianLoss final : public ScalarLoss {
public:
    explicit GaussianLoss(double origin) : origin_(origin) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double r = slopes[i] = t[i] - (y[i] - origin_);
            values[i] = 0.5 * r * r;
        }
    }
    void curvature(In /*y*/, In /*t*/, double /*damping*/, Out curvatures) const override {
        fill(curvatures, 1);
    }
    /// An observation of weight w has the variance sigma^2 / w.
    double likelihood_constant(double /*y*/, const RowWeight& row) const override {
        return row.total == row.repeats ? 0 : row.repeats / 2 * std::log(row.total / row.repeats);
    }
    double log_likelihood(const LikelihoodTerms& terms) const override {
        const double n = terms.observations;
        return terms.constant - n / 2 * (std::log(4 * std::numbers::pi * terms.loss / n) + 1);
    }

private:
    Interval change_range(const Row& /*row*/) const override { return {-infinity, infinity}; }

    double origin_;
};

/// The same, summed over several responses. Its predictors have their targets taken off already.
class ResponsesLoss final : public Loss {
public:
    explicit ResponsesLoss(Index width) : width_(width) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        std::copy_n(t.data(), t.size(), slopes.data());
        for (Index i = 0; i < y.size(); ++i) values[i] = row_square(t, i) / 2;
    }
    void curvature(In /*y*/, In /*t*/, double /*damping*/, Out curvatures) const override {
        fill(curvatures, 1);
    }
    void predict_slopes(In y, In t, In moves, Scratch& gaps, Out slopes) const override {
        for (Index k = 0; k < t.size(); ++k) slopes[k] = t[k] + moves[k];
        for (Index i = 0; i < y.size(); ++i) gaps[i] = row_square(moves, i);
    }

private:
    double row_square(In entries, Index row) const {
        double sum = 0;
        for (Index k = row * width_; k < (row + 1) * width_; ++k) sum += square(entries[k]);
        return sum;
    }

    Index width_;
};

/// max(low r, high r) for r = t - y, with its corner rounded: the slope is r / width between those
/// two. Huber's loss has the slopes -delta and delta at width 1. A quantile q has -q and 1 - q at
/// width 0.
struct Corner {
    double low = 0;
    double high = 0;
    double width = 0;
    double target_limit = infinity;  ///< Targets are clipped to this size.

    double clip(double y) const { return std::min(std::max(y, -target_limit), target_limit); }
};

/// Its conjugate is width * slope^2 / 2 on [low, high].
class CornerLoss final : public ScalarLoss {
public:
    CornerLoss(const Corner& corner, double origin)
        : corner_(corner), origin_(origin), steepness_(1 / std::max(corner.width, tiny)) {}

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const CornerLoss own = *this;  // Which the outputs cannot alias.
        for (Index i = 0; i < y.size(); ++i) {
            const double r = own.residual(y[i], t[i]);
            const double slope = slopes[i] =
                std::min(std::max(own.steepness_ * r, own.corner_.low), own.corner_.high);
            values[i] = slope * (r - 0.5 * own.corner_.width * slope);
        }
    }

    void curvature(In y, In t, double damping, Out curvatures) const override {
        const CornerLoss own = *this;
        for (Index i = 0; i < y.size(); ++i) {
            const double r = own.residual(y[i], t[i]);
            const double chord = (r > 0 ? own.corner_.high : -own.corner_.low) / std::abs(r);
            curvatures[i] = chord >= own.steepness_ ? own.steepness_ : damping * chord;
        }
    }

    /// Up to the share of rows within the corner, which the dispersion accounts for.
    void information(In /*y*/, In /*t*/, Out values) const override { fill(values, 1); }

    void clear_curvature(In y, In t, double floor, Out values) const override {
        const double edge = (1 - 1e-6) * corner_.high * corner_.width;
        for (Index i = 0; i < y.size(); ++i)
            values[i] = std::abs(residual(y[i], t[i])) < edge ? steepness_ : floor;
    }

    /// For the rows whose target y is clipped to c: the loss that this leaves out, and the plain
    /// sum of (y - c) / (c - t'), where the loss stops being straight at t'. That sum is infinite
    /// if some t' comes near its c.
    Pair own_sums(In y, In t, const double* weights) const override {
        const double limit = corner_.target_limit;
        Pair sums{};
        for (Index i = 0; i < y.size(); ++i) {
            const double weight = weights ? weights[i] : 1;
            if (std::abs(y[i]) <= limit || weight == 0) continue;
            const double slope = y[i] > 0 ? -corner_.low : corner_.high;
            const double room =
                limit - std::copysign(1.0, y[i]) * (t[i] + origin_) - slope * corner_.width;
            sums[0] += weight * slope * (std::abs(y[i]) - limit);
            sums[1] += room > limit / 2 ? (std::abs(y[i]) - limit) / room : infinity;
        }
        return sums;
    }

private:
    double residual(double y, double t) const { return t - (corner_.clip(y) - origin_); }

    Interval change_range(const Row& row) const override {
        return {corner_.low - row.slope, corner_.high - row.slope};
    }

    Corner corner_;
    double origin_, steepness_;
};

}  // namespace aamd::detail
