#pragma once

#include "aamd/core/special_functions.hpp"
#include "aamd/optimize/step/mirror_map.hpp"

// The maps on x > 0. Their gradients are infinite at 0, so their steps never reach it.
namespace aamd::mirrors {

/// phi(x) = sum_j x_j log x_j - x_j.
class Entropy final : public MirrorMap {
public:
    std::string name() const override { return "Entropy"; }
    double value(const Vector& x) const override {
        return detail::sum_over(x.size(), [&](Index j) {
            return x[j] > 0 ? x[j] * (std::log(x[j]) - 1) : x[j] == 0 ? 0 : detail::infinity;
        });
    }
    void gradient(const Vector& x, Vector& dual) const override {
        dual = detail::tabulate(x.size(), [&](Index j) { return std::log(x[j]); });
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = detail::tabulate(dual.size(), [&](Index j) { return std::exp(dual[j]); });
        return detail::all_finite(x);
    }

    /// sum_j x_j (e^t - 1 - t) for t = log(y_j / x_j).
    double divergence(const Vector& x, const Vector& y) const override {
        return detail::sum_over(x.size(), [&](Index j) {
            if (!(x[j] >= 0 && y[j] >= 0)) return detail::infinity;
            return x[j] == 0 ? y[j] : x[j] * detail::exp_remainder(detail::log_ratio(y[j], x[j]));
        });
    }
};

/// phi(x) = -sum_j log x_j. Its dual domain is the negative orthant.
class Burg final : public MirrorMap {
public:
    std::string name() const override { return "Burg"; }
    double value(const Vector& x) const override {
        return detail::sum_over(
            x.size(), [&](Index j) { return x[j] > 0 ? -std::log(x[j]) : detail::infinity; });
    }
    void gradient(const Vector& x, Vector& dual) const override {
        dual = detail::tabulate(
            x.size(), [&](Index j) { return x[j] >= 0 ? -1 / x[j] : detail::not_a_number; });
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = detail::tabulate(dual.size(), [&](Index j) { return -1 / dual[j]; });
        return detail::all_over(x.size(),
                                [&](Index j) { return x[j] > 0 && x[j] < detail::infinity; });
    }

    /// sum_j e^t - 1 - t for t = log(x_j / y_j).
    double divergence(const Vector& x, const Vector& y) const override {
        return detail::sum_over(x.size(), [&](Index j) {
            return x[j] > 0 && y[j] > 0 ? detail::exp_remainder(detail::log_ratio(x[j], y[j]))
                                        : detail::infinity;
        });
    }
};

}  // namespace aamd::mirrors
