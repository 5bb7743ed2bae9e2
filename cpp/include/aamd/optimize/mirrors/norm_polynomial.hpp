#pragma once

#include "aamd/core/special_functions.hpp"
#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd::mirrors {

/// phi(x) = sum_i coefficients_i |x|^powers_i, with every power at least 2.
class NormPolynomial final : public MirrorMap {
public:
    explicit NormPolynomial(const std::vector<double>& coefficients = {0.5, 0.25},
                            const std::vector<double>& powers = {2, 4}) {
        detail::require(coefficients.size() == powers.size(),
                        "coefficients and powers must have the same length");
        for (std::size_t i = 0; i < powers.size(); ++i) {
            detail::require(coefficients[i] >= 0 && std::isfinite(coefficients[i]),
                            "coefficients must be finite and non-negative");
            detail::require(powers[i] >= 2 && std::isfinite(powers[i]),
                            "powers must be finite and at least 2");
            if (coefficients[i] > 0) terms_.push_back({coefficients[i], powers[i]});
        }
        detail::require(!terms_.empty(), "coefficients must include a positive one");
    }

    std::string name() const override { return "NormPolynomial"; }

    double value(const Vector& x) const override {
        const double radius = norm(x);
        double sum = 0;
        for (const auto& [coefficient, power] : terms_)
            sum += coefficient * std::pow(radius, power);
        return sum;
    }

    void gradient(const Vector& x, Vector& dual) const override { dual = gain(norm(x)) * x; }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        const double length = norm(dual);
        if (!std::isfinite(length)) return false;

        x = dual;
        if (length == 0) return true;
        x /= length;
        x *= radius_for(length);
        return true;
    }

    /// With psi(|x|^2) = phi(x): D_phi(x, y) = D_psi(|x|^2, |y|^2) + psi'(|y|^2) |x - y|^2, a sum
    /// of two terms that are never negative.
    double divergence(const Vector& x, const Vector& y) const override {
        const double radius = norm(y);
        if (radius <= detail::epsilon / 16 * norm(x)) return value(x);
        const double growth = detail::sum_over(
            x.size(), [&](Index j) { return (x[j] - y[j]) / radius * ((x[j] + y[j]) / radius); });
        double sum = 0.5 * gain(radius) * (x - y).dot(x - y);
        for (const auto& [coefficient, power] : terms_) {
            if (power == 2) continue;
            const double base = std::pow(radius, power);
            sum += coefficient * (growth > 3
                                      ? std::pow(norm(x), power) - base * (1 + power / 2 * growth)
                                      : base * detail::power_remainder(growth, power / 2));
        }
        return sum;
    }

private:
    struct Term {
        double coefficient;
        double power;
    };

    static constexpr int most_newton_steps = 100;
    /// Newton's method squares the relative error, so one correction this small leaves only
    /// rounding.
    static constexpr double last_correction = 1e-12;

    static double norm(const Vector& x) { return detail::safe_norm(x); }

    /// grad phi(x) = gain(|x|) x.
    double gain(double radius) const {
        double sum = 0;
        for (const auto& [coefficient, power] : terms_)
            sum += coefficient * power * std::pow(radius, power - 2);
        return sum;
    }

    /// Solves r gain(r) = length by Newton's method. No term alone may exceed `length`, which
    /// gives a start above the root; from there convexity makes the iterates fall monotonically.
    double radius_for(double length) const {
        double radius = detail::infinity;
        for (const auto& [coefficient, power] : terms_)
            radius = std::min(radius, std::pow(length / (coefficient * power), 1 / (power - 1)));
        for (int i = 0; i < most_newton_steps; ++i) {
            double ratio = 0;
            double slope = 0;
            for (const auto& [coefficient, power] : terms_) {
                const double share = coefficient * power * std::pow(radius, power - 1) / length;
                ratio += share;
                slope += (power - 1) * share;
            }
            const double correction = (ratio - 1) / slope;
            if (!std::isfinite(correction)) break;
            radius -= radius * correction;
            if (std::abs(correction) < last_correction) break;
        }
        return radius;
    }

    std::vector<Term> terms_;
};

}  // namespace aamd::mirrors
