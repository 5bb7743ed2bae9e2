#pragma once

#include "aamd/optimize/step/paper_driver.hpp"

namespace aamd::detail {

/// The default in a fixed map: the homotopy, scaled by the first measured curvature, with a new
/// stage whenever the momentum points uphill.
class RestartDriver final : public Driver {
public:
    /// `L` is a guess for the first step, `mu` a known lower limit for epsilon.
    RestartDriver(Step& step, const MirrorMap& map, double L, double mu = 0)
        : map_(&map), mu_(mu), next_{.L = L, .alpha = 1, .mu = L} {
        step.restart(map);
    }

    bool advance(Step& step) override {
        // Credit from a steep descent long ago would let f climb by as much again.
        step.limit_credit(credit_);
        const double before = step.fun();
        if (!step.advance(next_)) {
            // Rounding may have spoilt the momentum alone; a fresh stage tells.
            if (fresh_) return false;
            restart(step);
            return advance(step);
        }
        fresh_ = false;
        credit_ = credited_steps * (std::abs(before - step.fun()) + std::abs(step.divergence()));
        const double squared_gradient = step.squared_gradient();
        const bool curved = step.divergence() > 0;
        straight_ = curved ? 0 : straight_ + 1;
        next_.L = curved ? step.spectral_estimate() : lengthened(step.used().L, straight_);
        if (scaled_) {
            homotopy_.update(squared_gradient);
            if (step.total_gradient().dot(step.point().x - step.previous().x) > 0) restart(step);
        } else {
            homotopy_.start(first_mu * next_.L, squared_gradient);
            restart(step);
            scaled_ = curved;
        }
        next_.mu = std::min(std::max({homotopy_.value(), mu_, least_mu * next_.L}), next_.L);
        next_.alpha = std::sqrt(next_.mu / next_.L);
        return true;
    }

    Index patience() const override { return 100; }

private:
    /// The budget keeps the credit of this many steps like the last.
    static constexpr double credited_steps = 20;
    // Shares of L: for a first alpha of 1/2, and for the least that rounding can tell from 0.
    static constexpr double first_mu = 0.25;
    static constexpr double least_mu = 1e-14;

    void restart(Step& step) {
        step.restart(*map_);
        fresh_ = true;
    }

    const MirrorMap* map_;
    double mu_;
    Parameters next_;
    Homotopy homotopy_;
    int straight_ = 0;
    double credit_ = infinity;
    bool scaled_ = false;
    bool fresh_ = true;
};

}  // namespace aamd::detail
