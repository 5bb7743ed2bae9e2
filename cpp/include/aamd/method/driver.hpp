#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/method/step.hpp"

namespace aamd::detail {

/// Chooses the map and the parameters of each step.
class Driver {
public:
    virtual ~Driver() = default;
    /// Takes one step; false if none was admissible.
    virtual bool advance(Step& step) = 0;
    /// How many steps without progress are normal, before allowing for the run's length.
    [[nodiscard]] virtual Index patience() const = 0;
};

/// With no curvature measured yet: the L at which a step moves about as far as x is from 0.
inline double guess_curvature(const Vector& x, const Vector& gradient) {
    const double ratio = gradient.stableNorm() / std::max(1.0, x.stableNorm());
    return ratio > 1e-290 ? ratio : 1;
}
inline double guess_curvature(const Point& point) {
    return guess_curvature(point.x, point.gradient);
}

/// Where f is straight or concave a step shows only that it was short. The L after `count` such
/// steps in a row falls ever faster.
inline double lengthened(double L, int count) {
    return std::max(std::ldexp(L, -1 - std::min(count, 30)), 1e-290);
}

/// Notices that neither the value nor the residual improves any more.
class StallDetector {
public:
    bool stalled(const Step& step, Index patience) {
        ++steps_;
        const bool lower = step.fun() < fun_ - 8 * epsilon * std::abs(step.fun());
        const bool flatter = step.residual() < 0.9 * residual_;
        if (lower) fun_ = step.fun();
        if (flatter) residual_ = step.residual();
        // A step that had to shrink by a factor of 2^30 only crawls.
        if ((lower || flatter) && step.rejections() < 30) last_progress_ = steps_;
        return steps_ - last_progress_ > patience + last_progress_ / 3;
    }

private:
    double fun_ = infinity;
    double residual_ = infinity;
    Index steps_ = 0;
    Index last_progress_ = 0;
};

}  // namespace aamd::detail
