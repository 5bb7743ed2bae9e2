#pragma once

#include "aamd/glm/problem/problem.hpp"
#include "aamd/glm/proof/allowances.hpp"
#include "aamd/solver/result.hpp"

namespace aamd::detail {

/// A proven bound on F(x) - F*, or none. Only this folder can make one, or change it.
class Gap {
public:
    Gap() = default;

    bool is_known() const { return bound_.has_value(); }
    double bound() const { return bound_.value_or(infinity); }
    void report(Result& result) const { result.gap = bound_; }

    /// F(to) - F(from), or the bound on it from the loss's convexity, which does not cancel.
    static double rise(const Evaluation& from, const Evaluation& to, const Regularizer& h) {
        return std::max(std::fmin(to.fun - from.fun, to.gradient.dot(to.x - from.x) +
                                                         (h.value(to.x) - h.value(from.x))),
                        0.0);
    }

    /// The gap at another point.
    Gap moved(const Evaluation& from, const Evaluation& to, const Regularizer& h) const {
        return raised(rise(from, to, h));
    }

    /// The gap where F is higher by this much.
    Gap raised(double rise) const { return bound_ ? Gap(*bound_ + std::max(rise, 0.0)) : Gap(); }

    /// The gap for the targets as given, from that for clipped ones. `ratios` is the sum of
    /// (y - c) / (c - t') over the rows whose target y is clipped to c, where the loss stops being
    /// straight at t'.
    ///
    /// While such a row stays on the straight part, the two objectives differ by a constant. A dual
    /// point whose slope for it falls short of that part's by s pays s (c - t') in the clipped gap,
    /// and s (y - c) more in the true one.
    Gap unclipped(double ratios) const { return bound_ ? Gap(*bound_ * (1 + ratios)) : Gap(); }

private:
    friend class StoppingRule;
    friend class MixtureRule;
    friend class QuantileBound;

    explicit Gap(double bound) : bound_(bound) {}

    std::optional<double> bound_;
};

}  // namespace aamd::detail
