#pragma once

#include "aamd/core/loops.hpp"
#include "aamd/core/special_functions.hpp"

namespace aamd::detail {

/// Tweedie's density where its mean is y > 0 (Dunn and Smyth, 2005). It is that of a Poisson number
/// j of gamma amounts of shape a = (2 - p) / (p - 1). With the mean number m,
///
///   y f(y) = sum_j m^j e^-m / j! * (m a)^(j a) e^(-m a) / Gamma(j a).
class TweedieSeries {
public:
    explicit TweedieSeries(double power)
        : up_(2 - power), a_(up_ / (power - 1)), log_a_(std::log(a_)) {
        // The standardized cumulant of order r is this over m^(r / 2 - 1).
        const auto cumulant = [&](int order) {
            double product = 1;
            for (int k = 0; k < order; ++k) product *= (a_ + k) / std::sqrt(a_ * (a_ + 1));
            return product;
        };
        const double k3 = cumulant(3);
        const double k4 = cumulant(4);
        first_ = k4 / 8 - 5 * square(k3) / 24;
        second_ = -cumulant(6) / 48 + 35 * square(k4) / 384 + 7 * k3 * cumulant(5) / 48 -
                  35 * square(k3) * k4 / 64 + 385 * square(square(k3)) / 1152 - square(first_) / 2;
        // Edgeworth's next term is then about 1e-8, and so is the ripple of the whole numbers j.
        many_ = std::min(std::max(500 * std::abs(first_), 2 * (1 + a_)), most_terms);
    }

    /// log f(y), its first two derivatives in log m, and 1.
    std::array<double, 4> at(double y, double dispersion) {
        const double log_y = std::log(y);
        const double log_m = up_ * log_y - std::log(up_ * dispersion);
        const double m = std::exp(log_m);
        if (!(m < many_))
            return {(log_m + std::log(a_ / (1 + a_) / (2 * std::numbers::pi))) / 2 +
                        (first_ + second_ / m) / m - log_y,
                    0.5 - (first_ + 2 * second_ / m) / m, (first_ + 4 * second_ / m) / m, 1};

        const double reach = 8 * std::sqrt(m / (1 + a_)) + 2 + 8 / (1 + a_);
        const Index first = Index(std::max(m - reach, 1.0));
        const Index count = Index(m + reach) - first + 1;
        for (auto j = double(divisors_.size()); j < double(first + count); j += 1)
            divisors_.push_back(log_gamma(j + 1) + log_gamma(j * a_));
        const double log_z = (1 + a_) * log_m + a_ * log_a_;
        terms_.resize(count);
        for (Index k = 0; k < count; ++k)
            terms_[k] = double(first + k) * log_z - divisors_[first + k];
        const double top = *std::ranges::max_element(terms_);
        for (double& term : terms_) term -= top;
        exponentiate(terms_.data(), count);
        std::array<double, 3> moments{};  // Of j - m.
        for (Index k = 0; k < count; ++k) {
            const double excess = double(first + k) - m;
            moments = {moments[0] + terms_[k], moments[1] + terms_[k] * excess,
                       moments[2] + terms_[k] * square(excess)};
        }
        const double mean = moments[1] / moments[0];
        return {top + std::log(moments[0]) - m * (1 + a_) - log_y, (1 + a_) * mean,
                (1 + a_) * ((1 + a_) * (moments[2] / moments[0] - square(mean)) - m), 1};
    }

private:
    static constexpr double most_terms = 1e6;

    double up_, a_, log_a_;
    double first_, second_;  // Edgeworth's terms of the logarithm, times m and m^2.
    double many_;            // From this m on, they serve.
    std::vector<double> divisors_, terms_;
};

}  // namespace aamd::detail
