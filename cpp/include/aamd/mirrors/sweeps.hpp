#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "aamd/core/anderson.hpp"
#include "aamd/core/quadratic_form.hpp"
#include "aamd/penalties/model_penalty.hpp"

namespace aamd::detail {

/// Cyclic coordinate descent, with Anderson's extrapolation, on the prox in a quadratic form:
///
///   minimize <g, x - z> + s (x - z)^T (H + ridge) (x - z) / 2 + penalty(x).
///
/// A group moves as one, by a prox in its diagonal.
class Sweeps {
public:
    /// `stiffness` keeps, for each group, its largest curvature seen relative to that diagonal.
    Sweeps(QuadraticForm& form, const Vector& ridge, const ModelPenalty& penalty, double s,
           Vector z, Vector g, Vector& stiffness)
        : form_(&form),
          ridge_(&ridge),
          penalty_(&penalty),
          stiffness_(&stiffness),
          s_(s),
          z_(std::move(z)),
          g_(std::move(g)),
          x_(z_),
          inverse_((s * (form.diagonal() + ridge)).cwiseInverse()),
          scales_(inverse_.cwiseInverse().cwiseSqrt()),
          anderson_(affordable_memory(form)),
          resting_(z_.size()) {
        form.state().setZero();
        if (penalty.has_groups())
            for (Vector* scratch : {&slopes_, &v_, &steps_, &next_}) scratch->resize(z_.size());
    }

    [[nodiscard]] const Vector& x() const { return x_; }
    [[nodiscard]] double slope(Index j) const {
        return g_[j] + s_ * (form_->row(j) + (*ridge_)[j] * (x_[j] - z_[j]));
    }
    /// The objective, less its value at z.
    [[nodiscard]] double objective() const {
        double sum = 0;
        for (Index j = 0; j < x_.size(); ++j)
            if (x_[j] != z_[j]) sum += (x_[j] - z_[j]) * (g_[j] + slope(j));
        return sum / 2 + penalty_->increase(z_, x_);
    }
    /// Below this, a sweep's violation is the rounding of x and g.
    [[nodiscard]] double rounding() const {
        return square(epsilon) *
               (g_.cwiseAbs2().dot(inverse_) + x_.cwiseAbs2().cwiseQuotient(inverse_).sum());
    }

    /// Jumps to another feasible point.
    void restart_at(const Vector& x) {
        move_to(x);
        anderson_.forget();
        last_violation_ = infinity;
        count_ = 0;
    }

    /// One sweep. Returns the violation of optimality that it met, in the objective's units. Most
    /// sweeps skip what stayed at zero in the last; a `whole` one does not.
    double sweep(bool whole) {
        before_ = x_;
        if (whole || count_ % rest_period == 0) std::ranges::fill(resting_, 0);
        double violation = 0;
        for (Index j = 0; j < x_.size(); ++j) {
            if (resting_[j] != 0) continue;
            const Index g = penalty_->group_of(j);
            if (g >= 0) {
                if (penalty_->groups()[g].front() == j) violation += move_group(g);
                continue;
            }
            const ScalarPenalty term = penalty_->term(j);
            const double next =
                term.clamp(soft_threshold(x_[j] - inverse_[j] * slope(j), inverse_[j] * term.l1));
            resting_[j] = char(next == 0 && x_[j] == 0);
            violation += square(next - x_[j]) / inverse_[j];
            set(j, next);
        }
        ++count_;
        return violation;
    }

    /// After a sweep that met this violation. What it left at a kink or a bound stays there, and
    /// nothing crosses one. An extrapolation that made things worse is taken back.
    void extrapolate(double violation) {
        if (violation > setback * last_violation_) return restart_at(points_.newest);
        const bool ready = anderson_.learn((x_ - before_).cwiseProduct(scales_));
        better_ = x_;
        anderson_.combine(points_, better_);
        if (combines_states(*form_)) {
            anderson_.combine(states_, form_->state());
            x_ = better_;
        }
        if (!ready) return;
        last_violation_ = violation;
        const Vector& plain = points_.newest;
        for (Index j = 0; j < x_.size(); ++j) {
            const ScalarPenalty term = penalty_->term(j);
            const bool crosses =
                term.l1 > 0 && better_[j] * plain[j] < 0 && penalty_->group_of(j) < 0;
            set(j, term.smooth_at(plain[j]) ? term.clamp(crosses ? 0 : better_[j]) : plain[j]);
        }
    }

private:
    static constexpr Index rest_period = 4;
    static constexpr double setback = 4;

    /// As many steps as add about a twentieth to a sweep, within limits.
    static Index affordable_memory(QuadraticForm& form) {
        const auto length =
            double(3 * form.size() + (combines_states(form) ? form.state().size() : 0));
        return Index(std::clamp(0.15 * form.sweep_cost() / (length + 1), 5.0, 20.0));
    }
    /// Whether that costs less than moving every coordinate.
    static bool combines_states(QuadraticForm& form) {
        return 12 * double(form.state().size()) < form.sweep_cost();
    }

    void set(Index j, double value) {
        if (value != x_[j]) form_->add(j, value - x_[j]);
        x_[j] = value;
    }

    void move_to(const Vector& x) {
        for (Index j = 0; j < x.size(); ++j) set(j, x[j]);
    }

    double move_group(Index g) {
        const std::span<const Index> members = penalty_->groups()[g];
        double& stiffness = (*stiffness_)[g];
        for (const Index j : members) slopes_[j] = slope(j);
        for (;;) {
            for (const Index j : members) {
                steps_[j] = inverse_[j] / stiffness;
                v_[j] = before_[j] - steps_[j] * slopes_[j];
            }
            penalty_->group(g).prox(v_, steps_, next_);
            double length = 0;
            double size = 0;
            for (const Index j : members) {
                length += square(next_[j] - before_[j]) / inverse_[j];
                size += square(next_[j]) / inverse_[j];
                set(j, next_[j]);
            }
            resting_[members.front()] = char(length + size == 0);
            // The curvature is checked now and then, on moves long enough to measure it.
            if (count_ % rest_period != 0 || !(length > 1e-20 * size))
                return length * square(stiffness);
            double curvature = 0;
            for (const Index j : members)
                curvature += (slope(j) - slopes_[j]) * (x_[j] - before_[j]);
            const double most = double(members.size());
            if (!(curvature > stiffness * length) || stiffness >= most)
                return length * square(stiffness);
            stiffness = std::min(1.2 * curvature / length, most);
        }
    }

    QuadraticForm* form_;
    const Vector* ridge_;
    const ModelPenalty* penalty_;
    Vector* stiffness_;
    double s_;
    Vector z_, g_, x_, inverse_, scales_;
    Anderson anderson_;
    Anderson::Trail points_, states_;
    std::vector<char> resting_;
    Vector before_, better_;
    Vector slopes_, v_, steps_, next_;  // For groups.
    double last_violation_ = infinity;
    Index count_ = 0;
};

}  // namespace aamd::detail
