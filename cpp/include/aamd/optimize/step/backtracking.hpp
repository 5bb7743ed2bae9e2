#pragma once

#include "aamd/optimize/step/algorithm.hpp"

// The parameters to try after a trial is rejected.
namespace aamd::detail::backtracking {

/// Under rounding the search need not end.
inline constexpr Index most_trials = 100;
/// Keeps one wild trial of an exponential from freezing x.
inline constexpr double largest_change = 1e8;
/// A first retry without momentum raises L by at most this factor, and each later one by twice
/// more.
inline constexpr double first_rise = 10;
/// After a retry at the measured curvature, b1 is zero on a quadratic but for this share of D_f.
inline constexpr double b1_rounding = 1e-9;

/// The paper's rule: L rises to the `curvature` just seen, and alpha falls to where b2 vanishes.
inline Parameters with_momentum(Parameters p, const Algorithm::Terms& terms, double curvature,
                                double D_f) {
    if (terms.b1 > (terms.b2 > 0 ? b1_rounding * std::abs(D_f) : 0))
        p.L = std::clamp(curvature, Algorithm::c1 * p.L, largest_change * p.L);
    if (terms.b2 > 0)
        p.alpha = std::clamp(terms.allowance / terms.cross, 1 / largest_change * p.alpha,
                             p.alpha / Algorithm::c2);
    return p;
}

/// At alpha = 0: the minimum of the parabola through both values and the first slope, which
/// `promised` a change in f + g.
inline Parameters without_momentum(Parameters p, double change, double promised, Index rejections) {
    const double factor = promised < 0 ? 2 * (1 - change / promised) : Algorithm::c1;
    p.L *= std::clamp(factor, Algorithm::c1, std::ldexp(first_rise, int(rejections)));
    return p;
}

/// Nothing can be measured outside a domain, so back away faster each time.
inline Parameters from_outside(const Parameters& p, Index rejections) {
    const double factor = std::ldexp(Algorithm::c1, int(rejections));
    return {.L = p.L * factor, .alpha = p.alpha / factor, .mu = p.mu};
}

}  // namespace aamd::detail::backtracking
