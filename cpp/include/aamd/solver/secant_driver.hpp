#pragma once

#include <optional>
#include <utility>

#include "aamd/method/driver.hpp"
#include "aamd/mirrors/secant.hpp"

namespace aamd::detail {

/// Stages of one step, with the map refitted to the newest secant pair after each.
template <class Map>
class RefittingDriver : public Driver {
public:
    bool advance(Step& step) final {
        if (fresh_) {
            reset(step);
            next_L_ = 1;
            straight_ = 0;
            fresh_ = false;
        }
        if (!step.advance_alone(map_, next_L_)) {
            fresh_ = map_.pairs() > 0;
            return fresh_ && advance(step);
        }
        const std::optional<double> L = learn(step);
        straight_ = L ? 0 : straight_ + 1;
        next_L_ = L ? *L : lengthened(step.used().L, straight_);
        // Pairs from a far steeper region can shrink the step to nothing.
        fresh_ = straight_ > 0 && map_.pairs() > 0 && step.fun() >= step.previous_fun();
        return true;
    }

    [[nodiscard]] Index patience() const final { return 16; }

protected:
    template <class... Arguments>
    explicit RefittingDriver(Arguments&&... arguments)
        : map_(std::forward<Arguments>(arguments)...) {}

    /// Empties the map.
    virtual void reset(const Step& step) = 0;
    /// Refits the map and gives the next L, unless the step showed no curvature.
    virtual std::optional<double> learn(const Step& step) = 0;

    Map map_;
    bool fresh_ = true;

private:
    double next_L_ = 1;
    int straight_ = 0;
};

/// Secant pairs over a base map.
class SecantDriver final : public RefittingDriver<SecantMap> {
public:
    SecantDriver(Index size, Index memory) : RefittingDriver(size, memory) {}

    /// Starts over from `base`; null means the Euclidean map.
    void rebase(const DualMap* base) {
        base_ = base;
        fresh_ = true;
    }

    /// Keeps the pairs, after the base map has been refitted in place.
    void rescale() { map_.rescale(); }

private:
    void reset(const Step& step) override {
        map_.reset(base_, base_ ? 1 : 1 / guess_curvature(step.point()));
    }

    std::optional<double> learn(const Step& step) override {
        if (!map_.learn(step.previous(), step.point())) return std::nullopt;
        return 1;
    }

    const DualMap* base_ = nullptr;
};

}  // namespace aamd::detail
