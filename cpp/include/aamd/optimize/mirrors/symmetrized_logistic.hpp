#pragma once

#include "aamd/core/special_functions.hpp"
#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd {

namespace detail {

/// 2 log(1 + e^t) - t.
inline double symmetrized_logistic(double t) {
    return std::abs(t) + 2 * std::log1p(std::exp(-std::abs(t)));
}

/// Adds the gradient of mu times its sum over x, and returns that value.
inline double add_symmetrized_logistic(double mu, const Vector& x, Vector& gradient) {
    for (Index j = 0; j < x.size(); ++j) gradient[j] += mu * std::tanh(x[j] / 2);
    return mu * sum_over(x.size(), [&](Index j) { return symmetrized_logistic(x[j]); });
}

inline void check_logistic_mu(double mu) {
    require(mu >= 0 && mu < 1, "mu must satisfy 0 <= mu < 1");
}

/// Its divergence is 2 log(p e^{q d} + q e^{-p d}) with d = x - y, p = sigmoid(y), q = 1 - p.
/// The linear terms of the two exponentials cancel exactly, which leaves their remainders.
inline double symmetrized_logistic_divergence(double x, double y) {
    if (y > 0) return symmetrized_logistic_divergence(-x, -y);
    const double p = std::exp(y) / (1 + std::exp(y));
    const double d = x - y;
    constexpr double near = 30;  // Further off, nothing cancels and the exponentials may overflow.
    if (std::abs(d) < near)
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
    std::string name() const override { return "SymmetrizedLogistic"; }
    double value(const Vector& x) const override {
        return detail::sum_over(x.size(),
                                [&](Index j) { return detail::symmetrized_logistic(x[j]); });
    }
    void gradient(const Vector& x, Vector& dual) const override {
        dual.resize(x.size());
        for (Index j = 0; j < x.size(); ++j) dual[j] = std::tanh(x[j] / 2);
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x.resize(dual.size());
        for (Index j = 0; j < x.size(); ++j) {
            if (!(std::abs(dual[j]) < 1)) return false;
            x[j] = 2 * std::atanh(dual[j]);
        }
        return true;
    }
    double divergence(const Vector& x, const Vector& y) const override {
        return detail::sum_over(
            x.size(), [&](Index j) { return detail::symmetrized_logistic_divergence(x[j], y[j]); });
    }
};

}  // namespace mirrors
}  // namespace aamd
