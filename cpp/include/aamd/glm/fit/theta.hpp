#pragma once

#include "aamd/data/dataset.hpp"

namespace aamd::detail {

/// Without overdispersion the likelihood rises for ever. From here on the model is Poisson's to six
/// digits.
inline double largest_theta(const Summary& summary) {
    return 1e6 * std::max(summary.target / summary.weight, 1.0);
}

/// Gives a negative binomial data set the theta of greatest likelihood at x. False if it had that
/// already.
inline bool update_theta(Dataset& dataset, const Vector& x) {
    constexpr int most_steps = 100;
    constexpr double least_theta = 1e-12;
    constexpr double longest_step = 2;  // In log(theta).
    constexpr double settled =
        1e-7;  // In log(theta), or in its standard errors if they are larger.
    LossSpec spec = dataset.spec;
    const double most = largest_theta(dataset.summary);
    // Newton's method in log(theta), within what is known to bracket the maximum.
    double lower = least_theta;
    double upper = infinity;
    for (int step = 0; step < most_steps; ++step) {
        const double theta = spec.parameter;
        const Loss::Pair sums = dataset.source->total(x, Source::Statistic::theta);
        const double slope = theta * sums[0];
        const double curvature = theta * theta * sums[1] - slope;
        (slope > 0 ? lower : upper) = theta;
        const double move =
            std::clamp(slope / std::max(curvature, tiny), -longest_step, longest_step);
        const bool is_settled =
            std::abs(move) < settled || std::abs(move * slope) < square(settled);
        if (is_settled || !std::isfinite(move) || lower >= most || upper < lower * (1 + settled))
            break;
        const double next = std::min(theta * std::exp(move), most);
        spec.parameter = next > lower && next < upper ? next : std::sqrt(lower * upper);
        dataset.source->retune(spec);
    }
    if (std::abs(std::log(spec.parameter / dataset.spec.parameter)) < 10 * settled) {
        dataset.source->retune(dataset.spec);
        return false;
    }
    dataset.spec = spec;
    dataset.summary.least_loss = dataset.source->total(x, Source::Statistic::least_loss)[0];
    return true;
}

}  // namespace aamd::detail
