#pragma once

#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd {

namespace detail {

/// phi(x) = sum_j d_j x_j^2 / 2.
class DiagonalMap : public MirrorMap {
public:
    explicit DiagonalMap(const Vector& d) { assign(d); }

    void assign(const Vector& d) {
        d_ = d;
        inverse_.resize(d.size());
        for (Index j = 0; j < d.size(); ++j) inverse_[j] = 1 / d[j];
    }

    const Vector& entries() const { return d_; }

    std::string name() const override { return "Diagonal"; }
    double value(const Vector& x) const override { return 0.5 * weighted_square(x, d_); }
    void gradient(const Vector& x, Vector& dual) const override { dual = d_.cwiseProduct(x); }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = inverse_.cwiseProduct(dual);
        return true;
    }
    double divergence(const Vector& x, const Vector& y) const override {
        return 0.5 * sum_over(d_.size(), [&](Index j) { return d_[j] * square(x[j] - y[j]); });
    }
    void check_size(Index size) const override {
        require(size == d_.size(), "mirror: d must have one entry for each entry of x");
    }

    bool has_prox(const Penalty& penalty) const override {
        return penalty.separable() || all_over(d_.size(), [&](Index j) { return d_[j] == d_[0]; });
    }
    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        steps = inverse_ * (1 / s);
        v = z - steps.cwiseProduct(gradient);
        penalty.prox(v, steps, x, q);
    }

private:
    Vector d_, inverse_;
};

}  // namespace detail

namespace mirrors {

/// phi(x) = sum_j d_j x_j^2 / 2, for positive d.
class Diagonal final : public detail::DiagonalMap {
public:
    explicit Diagonal(const Vector& d) : DiagonalMap(d) {
        detail::require(detail::all_over(
                            d.size(), [&](Index j) { return d[j] > 0 && d[j] < detail::infinity; }),
                        "d must have finite, positive entries");
    }

private:
    using DiagonalMap::assign;
};

}  // namespace mirrors
}  // namespace aamd
