#pragma once

#include "aamd/proof/conjugate.hpp"

namespace aamd::detail {

/// A proven bound on F(x) - F*, or none. Only this file can make one.
class Gap {
public:
    Gap() = default;

    double value() const { return value_; }  ///< Infinite for none.
    bool is_known() const { return value_ < infinity; }
    bool operator<(const Gap& other) const { return value_ < other.value_; }

    /// For any slopes theta with z = X^T V theta, any m, and any point u,
    ///
    ///   F(x) - F(u) <= sum_i v_i [loss(t_i) + loss*(theta_i) - theta_i t_i]
    ///                  + h(x) + h*(m - z) + <z - m, x>  +  <m, x - u>.
    ///
    /// The gap is all but the last term, for an m that is `forgiven`. `dual` has the first sum as
    /// its value. What is still infeasible is mended by shrinking theta.
    static Gap of_dual(const Problem& problem, const Evaluation& point, const Vector& z,
                       const Sums& dual, const allowances::Forgiven& forgiven) {
        if (!std::isfinite(point.fun) || !all_finite(z)) return {};
        // A zero that its L1 term holds adds nothing, and those may be nearly all.
        const Regularizer& whole = problem.regularizer();
        const bool few = whole.has_l1();
        const Indices live = few ? whole.penalty()->near_entry(point.x, z, 1) : Indices();
        const std::optional<Regularizer> part =
            few ? std::optional(Regularizer(whole, live)) : std::nullopt;
        const Regularizer& h = few ? *part : whole;
        const Vector live_x = gather(point.x, live);
        const Vector& x = few ? live_x : point.x;

        // z is its infeasibility less a subgradient of h at x. What is forgiven leaves the first.
        Vector left = few ? gather(z, live) : z;
        Vector subgradient;
        h.complete(x, left, &subgradient);
        for (Index k = 0; k < left.size(); ++k)
            left[k] = soft_threshold(left[k], forgiven(few ? live[k] : k)) - subgradient[k];

        // The rows' part is convex in theta, and is the loss above its least at theta = 0.
        const double excess = allowances::excess_loss(point.sums.value, problem.least_loss());
        const ConjugateGap conjugate(h, x, left);
        Gap best;
        const auto shrink_by = [&](double s) {
            const double rows = std::fmin(s * dual.value + (1 - s) * excess,
                                          dual.value + square(1 - s) * dual.pearson);
            best = std::min(best, Gap(rows + conjugate.at(s), square(s) * dual.slope_square));
        };
        // An absorbed effect is unpenalized, so its z must be within what is forgiven too.
        if (dual.absorbed_slope <= forgiven.per_norm()) {
            shrink_by(conjugate.feasible());
            if (conjugate.flat() < conjugate.feasible()) shrink_by(conjugate.flat());
        }
        if (!(best.value_ <= excess)) shrink_by(0);
        return {best.value_ + allowances::of_value(problem, point), best.dual_square_};
    }

    /// At x / sum(x), a mixture has F - F* <= log max_j mean_i(L_ij / (L x)_i), by Jensen's
    /// inequality.
    static Gap of_mixture(const Evaluation& point) {
        if (!all_finite(point.gradient)) return {};
        const double steepest =
            max_over(point.x.size(), [&](Index j) { return -point.gradient[j]; });
        return {std::max(std::log(steepest * sum_of(point.x.data(), point.x.size())), 0.0), 0};
    }

private:
    friend class QuantileBound;

    /// What is not finite proves nothing.
    Gap(double value, double dual_square)
        : value_(std::isfinite(value) ? value : infinity), dual_square_(dual_square) {}

    double value_ = infinity;
    double dual_square_ = 0;  // sum_i v_i theta_i^2.
};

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

    void raise(const Evaluation& stage, const Gap& gap, double width) {
        lower_ = std::max(lower_, stage.fun - gap.value_ + width / 2 * gap.dual_square_);
    }

    /// By that of a problem that is nowhere above this one.
    void raise(const QuantileBound& other) {
        lower_ = std::max(lower_, other.lower_);
        proven_ = proven_ && other.proven_;
    }

    /// Where no proof fits in memory, takes a stage for solved. There is then no gap.
    void assume(const Evaluation& stage, double width) {
        raise(stage, {0, stage.sums.slope_square}, width);
        proven_ = false;
    }

    Gap gap(const Evaluation& exact) const {
        if (!proven_) return {};
        return {std::max(exact.fun - lower_, 0.0) + allowances::of_quantile(exact.fun, exact.terms),
                0};
    }

private:
    double lower_;
    bool proven_ = true;
};

}  // namespace aamd::detail
