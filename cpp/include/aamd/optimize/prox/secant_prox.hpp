#pragma once

#include "aamd/optimize/mirrors/diagonal.hpp"
#include "aamd/optimize/prox/secant_active_set.hpp"
#include "aamd/optimize/prox/secant_newton.hpp"
#include "aamd/optimize/step/homotopy.hpp"

namespace aamd::detail {

/// g(to) - g(from), or where that is rounding its bound q^T (to - from), for q a subgradient at
/// `to`. The bound also cancels what f gains from a rounding error across a constraint.
inline double penalty_rise(const Penalty& penalty, const Vector& from, const Vector& to,
                           const Vector& q) {
    const double rounding = value_rounding * (std::abs(penalty.value(to)) + abs_dot(q, to));
    return std::min(q.dot(to - from), penalty.increase(from, to) + rounding);
}

/// The prox of any cheap penalty in a secant map, by accelerated stages on the quadratic model.
/// Their map is the model's diagonal, as far as the penalty's own prox admits one.
class ProxStage final : Objective {
public:
    ProxStage(CompactSecant& B, const Penalty& penalty, const Vector& start, const Clock& clock)
        : B_(&B),
          penalty_(&penalty),
          work_(start.size()),
          map_(Vector::Ones(start.size())),
          effort_{.clock = clock},
          step_(*this, &penalty, start, effort_) {
        step_.restart(map_);
    }

    /// As DualMap::prox, but inexact. x is NaN if no step was admissible.
    void solve(const Vector& z, const Vector& gradient, double s, Vector& x, Vector& q,
               Vector& steps, Vector& v) {
        centre_ = &z;
        slope_ = &gradient;
        s_ = s;
        work_ = B_->diagonal();
        penalty_->level_metric(work_);
        map_.assign(work_);
        step_.start_at(z);
        x.setConstant(not_a_number);
        RestartDriver driver(step_, map_, s);
        double first = 0;
        for (int count = 0; count < most_steps && driver.advance(step_); ++count) {
            step_.copy_prox(x, q, steps, v);
            // Squared residuals, in the norm of the map's dual.
            map_.conjugate_gradient(step_.total_gradient(), work_);
            const double residual = work_.dot(step_.total_gradient());
            if (count == 0) first = residual + 2 * square(s) * map_.divergence(x, z);
            if (residual <= 2 * square(rounding * s) * map_.value(x)) return;
            if (residual <= square(share) * first &&
                step_.point().value + penalty_rise(*penalty_, z, x, q) <= 0)
                return;
        }
    }

private:
    /// The model is no more exact than this share of the residual.
    static constexpr double share = 0.05;
    /// The residual that a change of x in its last bits makes.
    static constexpr double rounding = 4 * epsilon;
    /// Enough for a condition number near 1e5. Stopping sooner would throw momentum away.
    static constexpr int most_steps = 1000;

    /// The model, which is zero before the first solve.
    double operator()(const Vector& x, Vector& gradient) override {
        if (!centre_) {
            gradient.setZero();
            return 0;
        }
        work_ = x - *centre_;
        B_->multiply(work_, gradient);
        const double curvature = s_ * work_.dot(gradient);
        for (Index j = 0; j < x.size(); ++j) gradient[j] = (*slope_)[j] + s_ * gradient[j];
        return work_.dot(*slope_) + curvature / 2;
    }

    CompactSecant* B_;
    const Penalty* penalty_;
    const Vector* centre_ = nullptr;
    const Vector* slope_ = nullptr;
    double s_ = 1;
    Vector work_;
    DiagonalMap map_;
    Effort effort_;
    Step step_;
};

/// A secant map over a diagonal, used through its prox.
class SecantProxMap final : public DualMap {
public:
    SecantProxMap(const SecantMap& secant, const Vector& diagonal, Index memory,
                  const Penalty& penalty, const Vector& start, const Clock& clock)
        : B_(secant, diagonal, memory), polyhedron_(dynamic_cast<const Polyhedron*>(&penalty)) {
        if (!polyhedron_) stage_.emplace(B_, penalty, start, clock);
        if (const auto* separable = dynamic_cast<const SeparablePenalty*>(&penalty))
            active_set_.emplace(*separable, start.size());
        if (const auto* simplex = dynamic_cast<const penalties::Simplex*>(&penalty))
            active_set_.emplace(*simplex, start.size());
    }

    CompactSecant& matrix() { return B_; }

    bool has_prox(const Penalty& /*penalty*/) const override { return true; }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        B_.fit();
        if (polyhedron_)
            SecantNewton(B_, *polyhedron_, z, gradient, s).solve(x, q);
        else if (active_set_ && active_set_->solve(B_, z, gradient, s, x))
            penalty.nearest_subgradient(x, gradient, q);
        else
            stage_->solve(z, gradient, s, x, q, steps, v);
    }

    /// Where f is a power of the distance to a wall, a leap toward it may lower f, but the way back
    /// takes a step for each factor of e. The gradient then far outgrows the map's.
    bool admits(const Iterate& from, const Iterate& to, double L) const override {
        constexpr double leap = 20;
        constexpr double most_growth = 100;
        return !polyhedron_ || !polyhedron_->is_curved() || all_over(to.x.size(), [&](Index j) {
            const Wall& wall = polyhedron_->walls()[j];
            return !(leap * wall.room(to.x[j]) < wall.room(from.x[j])) ||
                   (to.gradient[j] - from.gradient[j]) / wall.dual_move(from.x[j], to.x[j]) <=
                       most_growth * L * B_.diagonal()[j] * wall.slope(from.x[j]);
        });
    }

    double penalty_change(const Penalty& penalty, const Vector& from, const Vector& to,
                          const Vector& q) const override {
        // Only the built-in terms are known to sum their change without cancellation.
        return active_set_ && penalty.separable() ? penalty.increase(from, to)
                                                  : penalty_rise(penalty, from, to, q);
    }

private:
    mutable CompactSecant B_;
    const Polyhedron* polyhedron_;
    mutable std::optional<ProxStage> stage_;
    mutable std::optional<SecantActiveSet> active_set_;
};

}  // namespace aamd::detail
