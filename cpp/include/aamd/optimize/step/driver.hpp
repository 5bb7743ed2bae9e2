#pragma once

#include "aamd/optimize/step/step.hpp"

namespace aamd::detail {

/// Chooses the map and the parameters of each step.
class Driver {
public:
    virtual ~Driver() = default;
    /// Takes one step; false if none was admissible.
    virtual bool advance(Step& step) = 0;
    /// How many steps without progress are normal, before allowing for the run's length.
    virtual Index patience() const = 0;
};

/// With no curvature measured yet: the L at which a step moves about as far as x is from 0, or
/// by `least`.
inline double guess_curvature(const Vector& x, const Vector& gradient, double least = 1) {
    const double ratio = safe_norm(gradient) / std::max(least, safe_norm(x));
    return ratio > least_curvature ? ratio : 1;
}

/// Where f is straight or concave a step shows only that it was short. The L after `count` such
/// steps in a row falls ever faster.
inline double lengthened(double L, int count) {
    constexpr int most_halvings = 30;
    return std::max(std::ldexp(L, -1 - std::min(count, most_halvings)), least_curvature);
}

/// The least relative fall of a value that is not its rounding.
inline constexpr double visible_gain = 8 * epsilon;
/// Two values tie if they differ by this share.
inline constexpr double value_rounding = 64 * epsilon;

/// Notices that neither the value nor the residual improves any more.
class StallDetector {
public:
    bool stalled(const Step& step, Index patience) {
        ++steps_;
        const bool lower = step.fun() < fun_ - visible_gain * std::abs(step.fun());
        const bool flatter = step.residual() < flatter_share * residual_;
        if (lower) fun_ = step.fun();
        if (flatter) residual_ = step.residual();

        if ((lower || flatter) && step.rejections() < most_rejections) last_progress_ = steps_;
        return steps_ - last_progress_ > patience + last_progress_ / 3;
    }

private:
    /// A step makes progress if it lowers the residual to this share,
    static constexpr double flatter_share = 0.9;
    /// unless it had to shrink by a factor of 2 to this power.
    static constexpr Index most_rejections = 30;

    double fun_ = infinity;
    double residual_ = infinity;
    Index steps_ = 0;
    Index last_progress_ = 0;
};

}  // namespace aamd::detail
