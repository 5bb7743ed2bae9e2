#pragma once

#include "aamd/optimize/mirrors/secant.hpp"
#include "aamd/optimize/step/driver.hpp"

namespace aamd::detail {

/// A first step that is too short still yields a pair; one that is too long is wasted.
inline constexpr double first_caution = 3;

/// A step of minimize() costs the size times the pairs, and with a penalty times their square. So
/// the pairs hold about this many entries, within limits.
inline Index secant_memory(Index size, bool has_penalty) {
    return has_penalty ? std::clamp<Index>(1'000'000 / size, 10, 40)
                       : std::clamp<Index>(2'000'000 / size, 10, 100);
}

/// Stages of one step, with the map refitted to the newest secant pair after each.
class SecantDriver : public Driver {
public:
    SecantDriver(Index size, Index memory, const DualMap& base, Workers* workers = nullptr)
        : secant_(size, memory, base, workers) {}

    bool advance(Step& step) final {
        if (std::exchange(fresh_, false)) {
            secant_.clear();
            begin(step);
            next_L_ = 1;
            straight_ = 0;
        }
        if (!step.advance_alone(map(), next_L_)) {
            fresh_ = secant_.pairs() > 0;
            return fresh_ && advance(step);
        }
        straight_ = add_pair(step) ? 0 : straight_ + 1;
        next_L_ = straight_ == 0 ? refit(step) : lengthened(step.used().L, straight_);
        // Pairs from a far steeper region can shrink the step to nothing.
        fresh_ = straight_ > 0 && secant_.pairs() > 0 && step.fun() >= step.previous_fun();
        return true;
    }

    Index patience() const final { return 16; }

    /// After the base has been refitted: forgets the pairs, or keeps them.
    void restart() { fresh_ = true; }
    void rescale() { secant_.rescale(); }

protected:
    virtual const DualMap& map() const { return secant_; }
    /// Called when the map has no pairs.
    virtual void begin(const Step& /*step*/) {}
    virtual bool add_pair(const Step& step) { return secant_.add(step.previous(), step.point()); }
    /// Called when the step's pair has been added. Returns the next L.
    virtual double refit(const Step& /*step*/) {
        secant_.conjugate();
        secant_.rescale();
        return 1;
    }

    SecantMap secant_;

private:
    bool fresh_ = true;
    double next_L_ = 1;
    int straight_ = 0;
};

}  // namespace aamd::detail
