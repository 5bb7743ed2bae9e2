#pragma once

#include "aamd/optimize/minimize/secant_driver.hpp"
#include "aamd/optimize/prox/secant_prox.hpp"

namespace aamd::detail {

/// The default of minimize(): secant pairs over a learnt diagonal.
class LearntDriver final : public SecantDriver {
public:
    LearntDriver(const Vector& start, const Penalty* penalty, const Clock& clock)
        : SecantDriver(start.size(), memory(start.size(), penalty), diagonal_),
          diagonal_(start.size()) {
        if (penalty)
            prox_.emplace(secant_, diagonal_.entries(), memory(start.size(), penalty), *penalty,
                          start, clock);
    }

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

    /// A step costs the size times the pairs, and with a penalty times their square. So the pairs
    /// hold about this many entries, within limits.
    static Index memory(Index size, const Penalty* penalty) {
        return penalty ? std::clamp<Index>(1'000'000 / size, 10, 40)
                       : std::clamp<Index>(2'000'000 / size, 10, 100);
    }

    const DualMap& map() const override {
        if (prox_) return *prox_;
        return secant_;
    }

    void begin(const Step& step) override {
        diagonal_.reset(caution * guess_curvature(step.point().x, step.total_gradient()));
    }

    /// On the way down a steep wall, all that the map has learnt is too stiff. It fades as far as
    /// two signs agree: the step was short, and the curvature fell along it.
    double refit(const Step& step) override {
        const Iterate& from = step.previous();
        const Iterate& to = step.point();
        const double curvature = secant_.curvature(secant_.newest());
        // Of the cubic through both values and slopes: the curvature at the end over its mean.
        const double trend = std::max(6 * step.divergence() / curvature - 2, least_trend);
        const double penalty_change = (step.fun() - to.value) - (step.previous_fun() - from.value);
        // The share of the way to the minimum along the step that it went.
        const double way = -curvature / (from.gradient.dot(to.x - from.x) + penalty_change);
        const bool fades = trend < falling && way > 0;
        const double fading = fades ? std::clamp(way * step.used().L, square(trend), 1.0) : 1;
        if (fading < 1) secant_.fade(fading);
        const Index slot = secant_.newest();
        diagonal_.learn(&secant_.moves()(0, slot), &secant_.changes()(0, slot),
                        secant_.curvature(slot));
        secant_.conjugate();
        if (prox_) prox_->follow(fading);
        return fades && trend < falling_fast && way < 1 ? std::max(trend, least_L) : 1;
    }

    LearntDiagonal diagonal_;
    std::optional<SecantProxMap> prox_;
};

}  // namespace aamd::detail
