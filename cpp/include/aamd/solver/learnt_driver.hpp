#pragma once

#include <algorithm>
#include <optional>

#include "aamd/mirrors/learnt_map.hpp"
#include "aamd/solver/secant_driver.hpp"

namespace aamd::detail {

/// The default of minimize(): one-step stages in the learnt map.
class LearntDriver final : public RefittingDriver<LearntMap> {
public:
    LearntDriver(const Vector& start, const Penalty* penalty, const Clock& clock)
        : RefittingDriver(start, memory(start.size(), penalty), penalty, clock) {}

private:
    /// A first step that is too short still yields a pair; one that is too long is wasted.
    static constexpr double caution = 3;
    /// Below this trend the curvature falls by more than rounding or chance explains.
    static constexpr double falling = 0.99;
    /// The cubic is trusted no further than this.
    static constexpr double least_trend = 0.1;
    /// Below this trend the fall is taken to go on, and the next step is longer, by up to a limit.
    static constexpr double falling_fast = 0.9;
    static constexpr double least_L = 0.3;

    /// A step costs the size times the pairs, and with a penalty times their square.
    static Index memory(Index size, const Penalty* penalty) {
        return penalty ? std::clamp<Index>(1'000'000 / size, 10, 40)
                       : std::clamp<Index>(2'000'000 / size, 10, 100);
    }

    void reset(const Step& step) override {
        map_.reset(caution * guess_curvature(step.point().x, step.total_gradient()));
    }

    /// On the way down a steep wall, all that the map has learnt is too stiff. It fades as far as
    /// two signs agree: the step was short, and the curvature fell along it.
    std::optional<double> learn(const Step& step) override {
        const Point& from = step.previous();
        const Point& to = step.point();
        const double curvature = (to.gradient - from.gradient).dot(to.x - from.x);
        // Of the cubic through both values and slopes: the curvature at the end over its mean.
        const double trend = std::max(6 * step.divergence() / curvature - 2, least_trend);
        const double penalty_change = (step.fun() - to.value) - (step.previous_fun() - from.value);
        // The share of the way to the minimum along the step that it went.
        const double way = -curvature / (from.gradient.dot(to.x - from.x) + penalty_change);
        const bool fades = trend < falling && way > 0;
        const double fading = fades ? std::clamp(way * step.used().L, square(trend), 1.0) : 1;
        if (!map_.learn(from, to, fading)) return std::nullopt;
        return fades && trend < falling_fast && way < 1 ? std::max(trend, least_L) : 1;
    }
};

}  // namespace aamd::detail
