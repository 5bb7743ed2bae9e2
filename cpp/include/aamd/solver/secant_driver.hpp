#pragma once

#include <algorithm>

#include "aamd/mirrors/secant.hpp"
#include "aamd/solver/driver.hpp"

namespace aamd::detail {

/// Stages of one step, with the map refitted to the newest secant pair after each.
class SecantDriver final : public Driver {
public:
    SecantDriver(Index size, Index memory) : map_(size, memory) {}

    /// Starts over from `base` (null: Euclidean), whose inverse Hessian is multiplied by `scale`.
    void rebase(const DualMap* base, double scale = 1) {
        base_ = base;
        scale_ = scale;
        map_.reset(base, scale);
        next_L_ = 1;
    }

    bool advance(Step& step) override {
        if (!step.advance_alone(map_, next_L_)) {
            if (map_.pairs() == 0) return false;
            rebase(base_, scale_);
            return advance(step);
        }
        // Where f is straight or concave there is nothing to learn but that the step was short.
        next_L_ = map_.learn(step.previous(), step.point()) ? 1 : step.used().L / 4;
        return true;
    }

    [[nodiscard]] Index patience() const override { return 12; }

private:
    SecantMap map_;
    const DualMap* base_ = nullptr;
    double scale_ = 1;
    double next_L_ = 1;
};

}  // namespace aamd::detail
