#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "aamd/glm/proof/certificate.hpp"

namespace aamd::detail {

/// The stopping rule: gap <= tol (F_null - F).
struct Tolerance {
    double tol = 0;
    double null_fun = 0;
    double noise = 0;  ///< What rounding leaves of the objective when the null model fits exactly.

    /// The decrease is known to rounding only, which also makes a tol below rounding unreachable.
    [[nodiscard]] double target(double fun) const {
        if (std::abs(null_fun) <= noise) return noise;
        const double decrease = std::max(null_fun - fun, 0.0);
        return tol * std::max(decrease, epsilon * std::abs(fun)) - epsilon * decrease;
    }
};

/// Decides when a proof is worth its passes, and whether it meets the tolerance.
class StoppingRule {
public:
    StoppingRule(const Problem& problem, const Tolerance& tolerance)
        : problem_(&problem), tolerance_(tolerance), certificate_(problem) {}

    /// The gap at the point accepted or concluded last; none if no proof would fit in memory.
    [[nodiscard]] std::optional<double> gap() const { return gap_; }
    [[nodiscard]] const Tolerance& tolerance() const { return tolerance_; }

    /// `move` is about what the last step gained, and `work` what it cost.
    bool accepts(const Evaluation& point, double move, double work) {
        const double target = tolerance_.target(point.fun);
        if (target < 0) return false;
        const double forecast = certificate_.forecast(point);
        const bool settled = move <= caution_ * target;
        if (forecast <= caution_ * target) {
            const Indices free = certificate_.unpenalized(point);
            // The forecast sees only the diagonal among the unpenalized features.
            const bool trusted = free.empty() || free.front() >= problem_->shape().weights();
            if (!trusted && !settled && forecast > untrusted_margin * caution_ * target)
                return false;
            if (!fits(free)) return settled && is_flat(point, target);
            if (meets(point, free, target)) return true;
            caution_ /= caution_step;
        }
        if (!settled) return false;
        // x seems done but the cheap bound lags. Iterate on until that has cost as much as the
        // tight bound would.
        waited_ += work;
        if (waited_ < price_) return false;
        const Indices movable = certificate_.movable(point);
        price_ = fits(movable) ? cost(movable) : infinity;
        if (waited_ < price_) return false;
        waited_ = 0;
        caution_ /= caution_step;
        return meets(point, movable, target);
    }

    /// The best bound at the end of a run; `thorough` spares no cost.
    bool conclude(const Evaluation& point, bool thorough) {
        const double target = tolerance_.target(point.fun);
        const Indices free = certificate_.unpenalized(point);
        if (!fits(free)) return is_flat(point, target);
        const double affordable =
            thorough ? infinity : parting_cost + parting_passes * problem_->shape().pass_cost;
        if (meets(point, cost(free) <= affordable ? free : Indices(), target)) return true;
        const auto improves = [&](const Indices& coordinates, bool relaxed) {
            if (!fits(coordinates) || cost(coordinates) > affordable) return false;
            const double known = gap_.value_or(infinity);
            const bool met = meets(point, coordinates, target, relaxed);
            gap_ = std::min(known, gap_.value_or(infinity));
            return met;
        };
        const Indices movable = certificate_.movable(point);
        if (movable != free && improves(movable, false)) return true;
        // An L1 term too weak to matter may also be too weak to settle which collinear column to
        // use.
        const SeparablePenalty* penalty = problem_->regularizer().penalty();
        if (!penalty || !(penalty->value(point.x) < target)) return false;
        Indices inside;
        for (Index j = 0; j < point.x.size(); ++j)
            if (point.x[j] > penalty->term(j).lower && point.x[j] < penalty->term(j).upper)
                inside.push_back(j);
        return improves(inside, true);
    }

private:
    /// A forecast that ignores how unpenalized features correlate must be this far below the
    /// target.
    static constexpr double untrusted_margin = 1e-6;
    /// The same for the scaled gradient, where there is no proof.
    static constexpr double unproven_margin = 1e-8;
    /// Each proof that fails makes the next one wait for a point this much better.
    static constexpr double caution_step = 10;
    /// What a run that was cut short may still spend on its gap, in nanoseconds and in passes.
    static constexpr double parting_cost = 1e6;
    static constexpr double parting_passes = 10;

    [[nodiscard]] bool fits(const Indices& coordinates) const {
        return std::ssize(coordinates) <= problem_->shape().largest_hessian();
    }

    [[nodiscard]] double cost(const Indices& coordinates) const {
        const Data::Shape& shape = problem_->shape();
        const Index count = std::ssize(coordinates);
        return double(shape.rows) * shape.hessian_row_cost(count, shape.width) +
               cholesky_cost(count) + shape.pass_cost;
    }

    bool meets(const Evaluation& point, const Indices& coordinates, double target,
               bool relaxed = false) {
        const double gap = certificate_.prove(point, coordinates, target, relaxed);
        gap_ = gap + epsilon * std::max(tolerance_.null_fun - point.fun, 0.0);
        return gap <= target;
    }

    /// With too many unpenalized features for a proof: the scaled gradient, with a wide margin.
    bool is_flat(const Evaluation& point, double target) {
        if (meets(point, {}, target)) return true;
        gap_.reset();
        Vector gradient = point.gradient;
        problem_->regularizer().complete(point.x, gradient);
        return problem_->violation(gradient) <= unproven_margin * target;
    }

    const Problem* problem_;
    Tolerance tolerance_;
    Certificate certificate_;
    std::optional<double> gap_;

    double caution_ = 1;
    double waited_ = 0;
    double price_ = 0;
};

}  // namespace aamd::detail
