#pragma once

#include <cmath>
#include <numbers>

#include "aamd/core/remainders.hpp"
#include "aamd/method/mirror_map.hpp"

namespace aamd {

namespace detail {

/// 2 log(1 + e^t) - t.
inline double symmetrized_logistic(double t) {
    return std::abs(t) + 2 * std::log1p(std::exp(-std::abs(t)));
}

/// Its divergence is 2 log(p e^{q d} + q e^{-p d}) with d = x - y, p = sigmoid(y), q = 1 - p.
/// The linear terms of the two exponentials cancel exactly, which leaves their remainders.
inline double symmetrized_logistic_divergence(double x, double y) {
    if (y > 0) return symmetrized_logistic_divergence(-x, -y);
    const double p = std::exp(y) / (1 + std::exp(y));
    const double d = x - y;
    if (std::abs(d) < 30)
        return 2 * std::log1p(p * exp_remainder((1 - p) * d) + (1 - p) * exp_remainder(-p * d));
    const double softplus = std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x)));
    return 2 * (softplus - std::log1p(std::exp(y)) - p * d);
}

}  // namespace detail

namespace mirrors {

/// phi(x) = sum_j 2 log(1 + e^{x_j}) - x_j. Its gradient is tanh(x / 2), so the dual domain is
/// the open cube (-1, 1)^d.
class SymmetrizedLogistic final : public MirrorMap {
public:
    [[nodiscard]] std::string name() const override { return "SymmetrizedLogistic"; }
    [[nodiscard]] double value(const Vector& x) const override {
        return x.unaryExpr(&detail::symmetrized_logistic).sum();
    }
    void gradient(const Vector& x, Vector& dual) const override {
        dual = x.unaryExpr([](double t) { return std::tanh(t / 2); });
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        if (!(dual.array().abs() < 1).all()) return false;
        x = dual.unaryExpr([](double t) { return 2 * std::atanh(t); });
        return true;
    }
    [[nodiscard]] double divergence(const Vector& x, const Vector& y) const override {
        return x.binaryExpr(y, &detail::symmetrized_logistic_divergence).sum();
    }
};

}  // namespace mirrors
}  // namespace aamd
