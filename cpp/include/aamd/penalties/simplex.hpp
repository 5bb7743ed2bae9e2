#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/method/penalty.hpp"

namespace aamd::penalties {

/// The constraint x >= 0, sum x = 1.
class Simplex final : public Penalty {
public:
    [[nodiscard]] std::string name() const override { return "Simplex"; }

    [[nodiscard]] double value(const Vector& x) const override {
        const double rounding = 8 * detail::epsilon * double(x.size());
        return x.minCoeff() >= 0 && std::abs(x.sum() - 1) <= rounding ? 0 : detail::infinity;
    }

    /// A subgradient is one level on the support, and no higher elsewhere.
    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        const auto support = x.array() > 0;
        const double level = -support.select(gradient.array(), 0.0).sum() / double(support.count());
        q = support.select(level, (-gradient.array()).min(level));
        return true;
    }

    void level_metric(Vector& /*metric*/) const override {}

    /// x = r max(v / r - level, 0), for r the steps over the first. Michelot's iteration raises the
    /// level to the value that fits the entries still above it. Measuring from the largest entry
    /// keeps a huge v from swamping the 1.
    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        auto r = q.array();
        r = steps.array() / steps[0];
        x = v.array() / r;
        Index largest = 0;
        const double top = x.maxCoeff(&largest);
        x.array() -= top;
        double level = -1 / r[largest];
        for (;;) {
            const auto above = x.array() > level;
            const double next =
                (above.select(r * x.array(), 0.0).sum() - 1) / above.select(r, 0.0).sum();
            if (!(next > level)) break;
            level = next;
        }
        q = (x.array().min(level) + top) / steps[0];
        x = (x.array() - level).max(0.0) * (steps.array() / steps[0]);
        x /= x.sum();
    }
};

}  // namespace aamd::penalties
