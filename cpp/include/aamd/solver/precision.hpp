#pragma once

#include <cmath>
#include <limits>

#include "aamd/method/objective.hpp"

namespace aamd::detail {

/// Takes an objective to be in single precision for as long as all its values fit in a float.
class PrecisionWatch final : public Objective {
public:
    explicit PrecisionWatch(Objective& objective) : objective_(&objective) {}

    double operator()(const Vector& x, Vector& gradient) override {
        const double value = (*objective_)(x, gradient);
        if (std::isfinite(value))
            single_ = single_ && std::abs(value) <= std::numeric_limits<float>::max() &&
                      double(float(value)) == value;
        return value;
    }

    [[nodiscard]] double value_noise() const override { return objective_->value_noise(); }
    [[nodiscard]] bool single_precision() const override { return single_; }

private:
    Objective* objective_;
    bool single_ = true;
};

}  // namespace aamd::detail
