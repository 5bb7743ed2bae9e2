#pragma once

#include <utility>

#include "aamd/method/mirror_map.hpp"

namespace aamd {

namespace detail {

/// phi(x) = sum_j d_j x_j^2 / 2.
class DiagonalMap : public MirrorMap {
public:
    explicit DiagonalMap(Vector d) : d_(std::move(d)), inverse_(d_.cwiseInverse()) {}

    void assign(const Vector& d) {
        d_ = d;
        inverse_ = d.cwiseInverse();
    }

    [[nodiscard]] std::string name() const override { return "Diagonal"; }
    [[nodiscard]] double value(const Vector& x) const override {
        return 0.5 * x.dot(d_.cwiseProduct(x));
    }
    void gradient(const Vector& x, Vector& dual) const override { dual = d_.cwiseProduct(x); }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = inverse_.cwiseProduct(dual);
        return true;
    }
    [[nodiscard]] double divergence(const Vector& x, const Vector& y) const override {
        return 0.5 * (d_.array() * (x - y).array().square()).sum();
    }
    void check_size(Index size) const override {
        require(size == d_.size(), "mirror: d must have one entry for each entry of x");
    }

    [[nodiscard]] bool has_prox(const Penalty& penalty) const override {
        return penalty.separable() || (d_.array() == d_[0]).all();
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
        detail::require(d.allFinite() && (d.array() > 0).all(),
                        "d must have finite, positive entries");
    }

private:
    using DiagonalMap::assign;
};

}  // namespace mirrors
}  // namespace aamd
