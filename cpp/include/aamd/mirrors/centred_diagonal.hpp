#pragma once

#include <algorithm>

#include "aamd/method/mirror_map.hpp"

namespace aamd::detail {

/// The diagonal of a linear model's Hessian in the coordinates (w, c + means . w), where the
/// intercept c decouples from the weights. The prox stays in closed form, since c has no penalty.
class CentredDiagonalMap final : public MirrorMap {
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
        diagonal_ = squares;
        diagonal_.head(weights_) -= means_.cwiseProduct(sums.head(weights_));
        diagonal_ = diagonal_.cwiseMax(1e-12 * squares) + ridge;
        for (double& entry : diagonal_) entry = entry > 1e-300 ? entry : 1;
        inverse_ = diagonal_.cwiseInverse();
    }

    [[nodiscard]] const Vector& diagonal() const { return diagonal_; }

    /// Leaves a weight uncentred, for a map that couples it to the intercept itself.
    void uncouple(Index j) {
        if (j < weights_) means_[j] = 0;
    }

    /// A gradient in the centred coordinates, and a move back from them.
    void centre(Vector& dual) const { add_means(dual, -1); }
    void uncentre(Vector& move) const {
        for (Index k = 0; k < intercepts_; ++k) move[weights_ + k] -= mean_score(move, k);
    }
    [[nodiscard]] const Vector& inverse() const { return inverse_; }

    [[nodiscard]] double value(const Vector& x) const override { return half_square(x); }
    [[nodiscard]] double divergence(const Vector& x, const Vector& y) const override {
        return half_square(x - y);
    }

    void gradient(const Vector& x, Vector& dual) const override {
        dual = diagonal_.cwiseProduct(x);
        for (Index k = 0; k < intercepts_; ++k)
            dual[weights_ + k] += diagonal_[weights_ + k] * mean_score(x, k);
        add_means(dual, 1);
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = dual;
        centre(x);
        x.array() *= inverse_.array();
        uncentre(x);
        return true;
    }

    [[nodiscard]] bool has_prox(const Penalty& penalty) const override {
        return penalty.separable();
    }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        steps = inverse_ * (1 / s);
        v = gradient;
        centre(v);
        v = z - steps.cwiseProduct(v);
        penalty.prox(v, steps, x, q);
        for (Index k = 0; k < intercepts_; ++k) x[weights_ + k] -= mean_score(x - z, k);
    }

private:
    template <class Expression>
    [[nodiscard]] double mean_score(const Expression& x, Index k) const {
        if (intercepts_ == 1) return means_.dot(x.head(weights_));
        double sum = 0;
        for (Index j = k; j < weights_; j += intercepts_) sum += means_[j] * x[j];
        return sum;
    }

    void add_means(Vector& dual, double sign) const {
        if (intercepts_ == 1) {
            dual.head(weights_) += sign * dual[weights_] * means_;
            return;
        }
        for (Index k = 0; k < intercepts_; ++k)
            for (Index j = k; j < weights_; j += intercepts_)
                dual[j] += sign * dual[weights_ + k] * means_[j];
    }

    template <class Expression>
    [[nodiscard]] double half_square(const Expression& x) const {
        double sum = x.head(weights_).cwiseAbs2().dot(diagonal_.head(weights_));
        for (Index k = 0; k < intercepts_; ++k)
            sum += diagonal_[weights_ + k] * square(x[weights_ + k] + mean_score(x, k));
        return 0.5 * sum;
    }

    Index weights_ = 0;
    Index intercepts_ = 0;
    Vector means_, diagonal_, inverse_;
};

}  // namespace aamd::detail
