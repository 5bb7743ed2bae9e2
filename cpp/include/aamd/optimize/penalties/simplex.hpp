#pragma once

#include "aamd/optimize/step/penalty.hpp"

namespace aamd::penalties {

/// The constraint x >= 0, sum x = 1.
class Simplex final : public Penalty {
public:
    std::string name() const override { return "Simplex"; }

    double value(const Vector& x) const override {
        const double rounding = 8 * detail::epsilon * double(x.size());
        const bool is_inside = detail::all_over(x.size(), [&](Index j) { return x[j] >= 0; }) &&
                               std::abs(detail::sum_of(x.data(), x.size()) - 1) <= rounding;
        return is_inside ? 0 : detail::infinity;
    }

    /// A subgradient is one level on the support, and no higher elsewhere.
    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        const double level = -detail::sum_over(x.size(), [&](Index j) {
            return x[j] > 0 ? gradient[j] : 0;
        }) / detail::sum_over(x.size(), [&](Index j) { return x[j] > 0 ? 1.0 : 0.0; });
        for (Index j = 0; j < x.size(); ++j)
            q[j] = x[j] > 0 ? level : std::min(-gradient[j], level);
        return true;
    }

    bool is_cheap() const override { return true; }
    void level_metric(Vector& /*metric*/) const override {}

    /// x = r max(v / r - level, 0), for r the steps over the first. Michelot's iteration raises the
    /// level to the value that fits the entries still above it. Measuring from the largest entry
    /// keeps a huge v from swamping the 1.
    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        const Index size = v.size();
        Vector& r = q;
        Index largest = 0;
        for (Index j = 0; j < size; ++j) {
            r[j] = steps[j] / steps[0];
            x[j] = v[j] / r[j];
            if (x[j] > x[largest]) largest = j;
        }
        const double top = x[largest];
        for (Index j = 0; j < size; ++j) x[j] -= top;
        double level = -1 / r[largest];
        for (;;) {
            const auto above = [&](Index j) { return x[j] > level ? r[j] : 0; };
            const double next =
                (detail::sum_over(size, [&](Index j) { return x[j] > level ? r[j] * x[j] : 0; }) -
                 1) /
                detail::sum_over(size, above);
            if (!(next > level)) break;
            level = next;
        }
        for (Index j = 0; j < size; ++j) {
            const double height = std::exchange(x[j], std::max(x[j] - level, 0.0) * r[j]);
            q[j] = (std::min(height, level) + top) / steps[0];
        }
        x /= detail::sum_of(x.data(), size);
    }
};

}  // namespace aamd::penalties
