#pragma once

#include "aamd/optimize/step/driver.hpp"

namespace aamd::detail {

/// The schedule of AAMD-0: epsilon stands in for mu, and halves when |G|^2 has halved or the
/// stage has used its m steps.
class Homotopy {
public:
    void start(double value, double squared_gradient) {
        value_ = value;
        reference_ = squared_gradient;
        length_ = first_length;
        steps_ = 0;
    }

    double value() const { return value_; }

    void update(double squared_gradient) {
        if (++steps_ < length_ && !(squared_gradient <= reference_ / 2)) return;
        value_ = std::max(value_ / 2, least_curvature);
        length_ = std::floor(std::numbers::sqrt2 * length_) + 1;
        reference_ = squared_gradient;
        steps_ = 0;
    }

private:
    /// The paper leaves m_0 open.
    static constexpr double first_length = 10;

    double value_ = 1;
    double reference_ = 0;
    double length_ = 0;
    double steps_ = 0;
};

/// The paper's parameters: Algorithm 1 if mu > 0, else the homotopy; L0 = alpha0 = epsilon0 = 1.
class PaperDriver final : public Driver {
public:
    PaperDriver(Step& step, const MirrorMap& map, double mu) : map_(&map), mu_known_(mu > 0) {
        step.restart(map);
        homotopy_.start(1, step.squared_gradient());
        next_.mu = mu_known_ ? mu : homotopy_.value();
    }

    bool advance(Step& step) override {
        if (!step.advance(next_)) return false;
        // The paper's f is finite everywhere. A y outside its domain would drag x into the wall.
        if (step.left_domain()) step.restart(*map_);
        if (!mu_known_) {
            homotopy_.update(step.squared_gradient());
            next_.mu = homotopy_.value();
        }
        next_.L = step.spectral_estimate();
        next_.alpha = std::sqrt(next_.mu / next_.L);
        return true;
    }

    Index patience() const override { return 500; }

private:
    const MirrorMap* map_;
    bool mu_known_;
    Homotopy homotopy_;
    Parameters next_;
};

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
