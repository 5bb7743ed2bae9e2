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

}  // namespace aamd::detail
