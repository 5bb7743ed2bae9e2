#pragma once

#include <cmath>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// A diagonal Hessian that is learnt from secant pairs: it is scaled to each pair, and then
/// replaced by the diagonal of its BFGS update (Gilbert and Lemarechal, 1989).
class LearntDiagonal {
public:
    explicit LearntDiagonal(Index size) : learnt_(size), entries_(size), moved_(size) {}

    [[nodiscard]] const Vector& entries() const { return entries_; }

    void reset(double curvature) {
        learnt_.setConstant(curvature);
        entries_ = learnt_;
    }

    /// From a move s, the change y of the gradient, and s^T y.
    void learn(const Eigen::Ref<const Vector>& move, const Eigen::Ref<const Vector>& change,
               double curvature) {
        const auto s = move.array();
        const auto y = change.array();
        // Where a constraint holds x, the gradient's change must not shorten the step.
        moved_ = (s != 0).select(y, 0.0);
        const auto fitted_scale = [&](const Vector& diagonal) {
            return moved_.dot(moved_.cwiseQuotient(diagonal)) / curvature;
        };
        learnt_ *= fitted_scale(learnt_);
        auto D = learnt_.array();
        const double along = (D * s * s).sum();
        D = D * (1 - D * s * s * (1 / along)).max(least_share) + y * (1 / curvature) * y;
        const double spread = D.mean() * D.inverse().mean();
        if (!std::isfinite(spread)) {
            reset(entries_.mean());
            return;
        }
        if (spread > chance_spread)
            entries_ = learnt_;
        else
            entries_.setOnes();
        entries_ *= softening * fitted_scale(entries_);
    }

private:
    /// What an entry keeps of itself at least, so that it stays positive.
    static constexpr double least_share = 1e-8;
    /// Up to this ratio of their mean to their harmonic mean the entries differ by chance, and
    /// would only break up a cluster of eigenvalues.
    static constexpr double chance_spread = 1.05;
    /// The fitted scale leans to the stiff directions, which the pairs describe already. And BFGS
    /// corrects too little curvature sooner than too much.
    static constexpr double softening = 0.5;

    Vector learnt_, entries_, moved_;
};

}  // namespace aamd::detail
