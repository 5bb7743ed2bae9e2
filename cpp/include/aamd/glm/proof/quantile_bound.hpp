#pragma once

#include "aamd/glm/proof/certificate.hpp"
#include "aamd/glm/proof/gap.hpp"

namespace aamd::detail {

/// A lower bound on the minimum of the exact quantile objective, from its smoothed stages.
///
/// Smoothing over a width w adds w theta^2 / 2 to each row's conjugate loss, on the same domain. So
/// a stage's dual point is feasible in the exact dual, with a value higher by w sum_i v_i theta_i^2
/// / 2.
class QuantileBound {
public:
    /// The loss is never negative, so the least of the regularizer is a first bound.
    explicit QuantileBound(double least_regularizer = 0) : lower_(least_regularizer) {}

    double lower() const { return lower_; }

    void raise(const Evaluation& stage, const Proof& proof, double width) {
        lower_ = std::max(lower_, stage.fun - proof.gap + width / 2 * proof.dual_square);
    }
    void raise(const Evaluation& stage, const Gap& gap) { raise(stage, {.gap = gap.bound()}, 0); }
    /// By that of a problem that is nowhere above this one.
    void raise(const QuantileBound& other) {
        lower_ = std::max(lower_, other.lower_);
        proven_ = proven_ && other.proven_;
    }

    /// Where no proof fits in memory, takes a stage for solved. There is then no gap.
    void assume(const Evaluation& stage, double width) {
        raise(stage, {.gap = 0, .dual_square = stage.sums.slope_square}, width);
        proven_ = false;
    }

    Gap gap(const Evaluation& exact, const Vector& norms) const {
        return proven_ ? Gap(std::max(exact.fun - lower_, 0.0) +
                             allowances::of_quantile(exact.fun, norms, exact.x))
                       : Gap();
    }

private:
    double lower_;
    bool proven_ = true;
};

}  // namespace aamd::detail
