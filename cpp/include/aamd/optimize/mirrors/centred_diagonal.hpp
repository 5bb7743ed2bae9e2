#pragma once

#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd::detail {

/// A column's sum of squares about its mean. The difference is not trusted below this share.
inline constexpr double least_variance = 1e-12;
inline double centred_square(double raw, double of_mean) {
    return std::max(raw - of_mean, least_variance * raw);
}

/// The diagonal of a linear model's Hessian in the coordinates (w, c + means . w), where the
/// intercept c decouples from the weights. The prox stays in closed form, since c has no penalty.
class CentredDiagonalMap final : public MirrorMap {
    static auto entries(const Vector& x) {
        return [&x](Index j) { return x[j]; };
    }

public:
    /// From the curvature-weighted moments of the columns, and the regularizer's curvature. The
    /// last `intercepts` coordinates are the intercepts, one for each class.
    void fit(const Vector& sums, const Vector& squares, const Vector& ridge, Index intercepts) {
        intercepts_ = intercepts;
        weights_ = sums.size() - intercepts;
        means_.setZero(weights_);
        for (Index k = 0; k < intercepts; ++k) {
            const double total = sums[weights_ + k];
            for (Index j = k; j < weights_ && total > 0; j += intercepts)
                means_[j] = sums[j] / total;
        }
        diagonal_ = tabulate(sums.size(), [&](Index j) {
            const double entry =
                centred_square(squares[j], j < weights_ ? means_[j] * sums[j] : 0) + ridge[j];
            return entry > tiny ? entry : 1;
        });
        inverse_ = tabulate(sums.size(), [&](Index j) { return 1 / diagonal_[j]; });
    }

    /// Leaves a weight uncentred, for a map that couples it to the intercept itself.
    void uncouple(Index j) {
        if (j < weights_) means_[j] = 0;
    }

    /// A gradient in the centred coordinates, and a move back from them.
    void centre(Vector& dual) const { add_means(dual, -1); }
    void uncentre(Vector& move) const {
        for (Index k = 0; k < intercepts_; ++k)
            move[weights_ + k] -= mean_predictor(entries(move), k);
    }
    const Vector& inverse() const { return inverse_; }

    double value(const Vector& x) const override { return half_square(entries(x)); }
    double divergence(const Vector& x, const Vector& y) const override {
        return half_square([&](Index j) { return x[j] - y[j]; });
    }

    void gradient(const Vector& x, Vector& dual) const override {
        dual = diagonal_.cwiseProduct(x);
        for (Index k = 0; k < intercepts_; ++k)
            dual[weights_ + k] += diagonal_[weights_ + k] * mean_predictor(entries(x), k);
        add_means(dual, 1);
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = dual;
        centre(x);
        x = x.cwiseProduct(inverse_);
        uncentre(x);
        return true;
    }

    bool has_prox(const Penalty& penalty) const override { return penalty.separable(); }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        steps = inverse_ * (1 / s);
        v = gradient;
        centre(v);
        v = z - steps.cwiseProduct(v);
        penalty.prox(v, steps, x, q);
        for (Index k = 0; k < intercepts_; ++k)
            x[weights_ + k] -= mean_predictor([&](Index j) { return x[j] - z[j]; }, k);
    }

private:
    /// For the entries x(j).
    template <class Entries>
    double mean_predictor(const Entries& x, Index k) const {
        if (intercepts_ == 1) return sum_over(weights_, [&](Index j) { return means_[j] * x(j); });
        double sum = 0;
        for (Index j = k; j < weights_; j += intercepts_) sum += means_[j] * x(j);
        return sum;
    }

    void add_means(Vector& dual, double sign) const {
        if (intercepts_ == 1)
            return add_scaled(sign * dual[weights_], means_.data(), dual.data(), weights_);
        for (Index k = 0; k < intercepts_; ++k)
            for (Index j = k; j < weights_; j += intercepts_)
                dual[j] += sign * dual[weights_ + k] * means_[j];
    }

    template <class Entries>
    double half_square(const Entries& x) const {
        double sum = sum_over(weights_, [&](Index j) { return diagonal_[j] * square(x(j)); });
        for (Index k = 0; k < intercepts_; ++k)
            sum += diagonal_[weights_ + k] * square(x(weights_ + k) + mean_predictor(x, k));
        return 0.5 * sum;
    }

    Index weights_ = 0;
    Index intercepts_ = 0;
    Vector means_, diagonal_, inverse_;
};

}  // namespace aamd::detail
