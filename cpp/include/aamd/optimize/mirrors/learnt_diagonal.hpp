#pragma once

#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd::detail {

/// A diagonal Hessian that is learnt from secant pairs: it is scaled to each pair, and then
/// replaced by the diagonal of its BFGS update (Gilbert and Lemarechal, 1989).
class LearntDiagonal final : public DualMap {
public:
    explicit LearntDiagonal(Index size) : learnt_(size), entries_(size) {}

    const Vector& entries() const { return entries_; }

    void reset(double curvature) {
        learnt_.setConstant(curvature);
        entries_ = learnt_;
    }

    /// From a move s, the change y of the gradient, and s^T y.
    void learn(const double* s, const double* y, double curvature) {
        const Index size = learnt_.size();
        // Where a constraint holds x, the gradient's change must not shorten the step.
        const auto fitted_scale = [&](const Vector& diagonal) {
            return sum_over(size,
                            [&](Index j) { return s[j] != 0 ? y[j] * (y[j] / diagonal[j]) : 0; }) /
                   curvature;
        };
        Vector& D = learnt_;
        D *= fitted_scale(D);
        const double along = 1 / sum_over(size, [&](Index j) { return D[j] * s[j] * s[j]; });
        for (Index j = 0; j < size; ++j)
            D[j] = D[j] * std::max(1 - D[j] * s[j] * s[j] * along, least_share) +
                   y[j] * (1 / curvature) * y[j];
        const double spread = sum_of(D.data(), size) / double(size) *
                              (sum_over(size, [&](Index j) { return 1 / D[j]; }) / double(size));
        if (!std::isfinite(spread)) return reset(sum_of(entries_.data(), size) / double(size));
        if (spread > chance_spread)
            entries_ = D;
        else
            entries_.setOnes();
        entries_ *= softening * fitted_scale(entries_);
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        for (Index j = 0; j < dual.size(); ++j) x[j] = dual[j] / entries_[j];
        return true;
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

    Vector learnt_, entries_;
};

}  // namespace aamd::detail
