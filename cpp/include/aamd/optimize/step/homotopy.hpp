#pragma once

#include "aamd/optimize/step/algorithm.hpp"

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

}  // namespace aamd::detail
