#pragma once

#include "aamd/model/rows.hpp"
#include "aamd/model/target_sums.hpp"

namespace aamd::detail {

/// The dispersion s of greatest likelihood, for a penalized loss P above its least. It minimizes
///
///   P / s - (the log-likelihood of a saturated fit) - integrated / 2 * log(2 pi s),
///
/// where `integrated` counts the free coefficients that are integrated over.
class Dispersion {
public:
    struct Estimate {
        double value = 1;
        double criterion = 0;
        double freedom = infinity;  ///< Twice the criterion's curvature in log s.
    };

    Dispersion(const Rows& rows, const Traits& family, const TargetSums& sums, Index integrated)
        : family_(&family), integrated_(double(integrated)) {
        if (!family.dispersion) return;
        // The observations by their weights, of which there are often few.
        std::vector<std::pair<double, double>> all;
        for (Index i = 0; i < rows.count() && sums.precise_rows > 0; ++i)
            if (rows.weight(i) > 0) all.emplace_back(rows.observation_weight(i), rows.repeats(i));
        if (all.empty()) all = {{1, sums.observations}};
        if (family.quadratic) {
            for (const auto& [weight, count] : all) constant_ -= count / 2 * std::log(weight);
            all = {{1, sums.observations}};
        }
        std::sort(all.begin(), all.end());
        for (const auto& own : all)
            !counts_.empty() && counts_.back().first == own.first
                ? void(counts_.back().second += own.second)
                : counts_.push_back(own);
        for (Index i = 0; i < rows.count() && !family.quadratic; ++i)
            if (rows.weight(i) > 0) constant_ += rows.repeats(i) * std::log(rows.targets[i]);
        freedom_ = sums.observations - integrated_;
    }

    Estimate at(double P) const {
        constexpr int most_rounds = 100;
        constexpr double two_pi = 2 * std::numbers::pi;
        if (!family_->dispersion) return {1, P - integrated_ / 2 * std::log(two_pi)};
        double s = 2 * P / freedom_;
        if (family_->quadratic)
            return {s, constant_ + freedom_ / 2 * (1 + std::log(two_pi * s)), freedom_};
        // The gamma family, whose shape is a = weight / s. With psi(a) - log(a) as e(a), the slope
        // of its saturated likelihood in log s is a e(a), which lies between -1 and -1/2.
        const auto total = [&](const auto& term) {
            return sum_over(std::ssize(counts_), [&](Index k) {
                return counts_[k].second * term(counts_[k].first / s);
            });
        };
        for (int round = 0; round < most_rounds; ++round) {
            const double before = std::exchange(
                s,
                P / (total([](double a) { return -a * digamma_excess(a)[0]; }) - integrated_ / 2));
            if (!(std::abs(s - before) > 1e-13 * s)) break;
        }
        const double saturated =
            total([](double a) { return a * std::log(a) - a - log_gamma(a); }) - constant_;
        return {s, P / s - saturated - integrated_ / 2 * std::log(two_pi * s), 2 * P / s};
    }

private:
    const Traits* family_;
    double integrated_;
    double freedom_ = 0;
    double constant_ = 0;
    std::vector<std::pair<double, double>> counts_;
};

}  // namespace aamd::detail
