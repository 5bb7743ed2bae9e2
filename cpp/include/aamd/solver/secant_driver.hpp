#pragma once

#include "aamd/method/driver.hpp"
#include "aamd/mirrors/secant.hpp"

namespace aamd::detail {

/// Stages of one step, with the map refitted to the newest secant pair after each.
class SecantDriver final : public Driver {
public:
    SecantDriver(Index size, Index memory) : map_(size, memory) {}

    /// Starts over from `base`; null means the Euclidean map.
    void rebase(const DualMap* base) {
        base_ = base;
        fresh_ = true;
    }

    /// Keeps the pairs, after the base map has been refitted in place.
    void rescale() { map_.rescale(); }

    bool advance(Step& step) override {
        if (fresh_) {
            map_.reset(base_, base_ ? 1 : 1 / guess_curvature(step.point()));
            next_L_ = 1;
            straight_ = 0;
            fresh_ = false;
        }
        if (!step.advance_alone(map_, next_L_)) {
            fresh_ = map_.pairs() > 0;
            return fresh_ && advance(step);
        }
        straight_ = map_.learn(step.previous(), step.point()) ? 0 : straight_ + 1;
        next_L_ = straight_ == 0 ? 1 : lengthened(step.used().L, straight_);
        // Pairs from a far steeper region can shrink the step to nothing.
        fresh_ = straight_ > 0 && map_.pairs() > 0 && step.fun() >= step.previous().value;
        return true;
    }

    [[nodiscard]] Index patience() const override { return 16; }

private:
    SecantMap map_;
    const DualMap* base_ = nullptr;
    bool fresh_ = true;
    double next_L_ = 1;
    int straight_ = 0;
};

}  // namespace aamd::detail
