#pragma once

#include "aamd/core/cholesky.hpp"
#include "aamd/optimize/minimize/secant_driver.hpp"

// For a penalty whose prox, or value, may cost as much as f.
namespace aamd::detail {

/// Stands for such a penalty. Whatever its prox returns is feasible.
class DearPenalty final : public Penalty {
public:
    /// Unless `is_exact`, value() is the estimate that it was last told, up to a constant.
    DearPenalty(const Penalty& penalty, bool is_exact) : penalty_(&penalty), is_exact_(is_exact) {}

    std::string name() const override { return penalty_->name(); }
    double value(const Vector& x) const override {
        return is_exact_ ? exact_value(x) + offset_ : estimate_;
    }
    void estimate(double value) { estimate_ = value; }
    /// The estimate of an inexact prox may fall for ever. From x on, the changes are true ones.
    void stop_estimating(const Vector& x) {
        if (!std::exchange(is_exact_, true)) offset_ = estimate_ - exact_value(x);
    }

    /// Rounding may put x just outside a set. The value is then that of a point slightly nearer to
    /// the start; or 0, as for a set without interior.
    double exact_value(const Vector& x) const {
        for (const double share : {0.0, 1e-12, 1e-6}) {
            const double own = penalty_->value(x + (start_ - x) * share);
            if (own != infinity) return own;
        }
        return 0;
    }

    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        penalty_->prox(v, steps, x, q);
        if (steps[0] > std::exchange(last_step_, steps[0])) step_ = steps[0];
    }
    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        return penalty_->nearest_subgradient(x, gradient, q);
    }
    void make_feasible(Vector& x) const override {
        penalty_->make_feasible(x);
        if (start_.size() == 0) start_ = x;
    }

    /// If q is a subgradient at x, then x is the prox of x + t q for every t. Returns by how much
    /// that fails at a new t, and how far the residual would move x.
    std::pair<double, double> error(const Vector& x, const Vector& q, double residual) const {
        const double t = 2 * step_;
        Vector again(x.size());
        Vector unused(x.size());
        penalty_->prox(x + q * t, Vector::Constant(x.size(), t), again, unused);
        return {max_abs(again - x), t * residual};
    }

private:
    const Penalty* penalty_;
    bool is_exact_;
    double estimate_ = 0;
    double offset_ = 0;
    mutable Vector start_;
    mutable double last_step_ = 0;
    mutable double step_ = 1;  // The last that no backtracking has shortened.
};

/// Proximal gradient steps with Anderson's extrapolation of the point that the prox is given (Mai
/// and Johansson, 2020). So each evaluation takes one prox, and is feasible. The change of the
/// penalty is the trapezoid rule's, from its subgradients.
class AndersonDriver final : public Driver, DualMap {
public:
    AndersonDriver(const Step& step, DearPenalty& penalty)
        : penalty_(&penalty),
          moves_(step.point().x.size(), memory),
          changes_(moves_),
          residuals_(moves_),
          gram_(memory, memory),
          L_(first_caution * guess_curvature(step.point().x, step.point().gradient)) {}

    bool advance(Step& step) override {
        is_retry_ = false;
        if (!step.advance_alone(*this, L_)) return false;
        const Vector move = step.point().x - step.previous().x;
        const Vector change = step.point().gradient - step.previous().gradient;
        if (q_.size() > 0) add_pair(move, change, change + next_q_ - q_);
        q_ = next_q_;
        value_ += change_;
        length_ = std::max(safe_norm(move), length_ / 2);
        idle_ = step.residual() < least_residual_ ? 0 : idle_ + 1;
        if (idle_ > most_idle) penalty_->stop_estimating(step.point().x);
        least_residual_ = std::min(least_residual_, step.residual());
        // Twice Barzilai and Borwein's shorter step, which is the longest that is stable.
        const double L = change.dot(change) / change.dot(move) / 2;
        straight_ = L > 0 && L < infinity ? 0 : straight_ + 1;
        L_ = straight_ == 0 ? L : lengthened(step.used().L, straight_);
        return true;
    }

    Index patience() const override { return 50; }

private:
    static constexpr Index memory = 15;
    static constexpr double jitter = 1e-8;
    /// The trapezoid rule can err. The bound from convexity takes its place for a step this much
    /// longer than the last, and after so many without a new least residual.
    static constexpr double most_growth = 3;
    static constexpr Index most_idle = 100;

    Index pairs() const { return std::min(added_, memory); }
    ConstPanel used(const Dense& lines) const {
        return ConstPanel(lines).block(0, 0, lines.rows(), pairs());
    }

    void add_pair(const Vector& move, const Vector& change, const Vector& residual) {
        const Index slot = added_++ % memory;
        std::copy_n(move.data(), move.size(), &moves_(0, slot));
        std::copy_n(change.data(), move.size(), &changes_(0, slot));
        std::copy_n(residual.data(), move.size(), &residuals_(0, slot));
        for (Index k = 0; k < pairs(); ++k)
            gram_(k, slot) = gram_(slot, k) = dot(&residuals_(0, k), residual.data(), move.size());
    }

    /// The step is taken from the combination of the last points whose residual is least.
    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        if (std::exchange(is_retry_, true)) added_ = 0;
        steps.setConstant(1 / s);
        v = z - gradient * (1 / s);
        if (pairs() > 0) {
            Vector weights = Vector::Zero(pairs());
            add_transposed_image(used(residuals_), Vector(gradient + q_).data(), weights.data());
            Workers alone;
            Cholesky factor;
            factor.factor(ConstPanel(gram_).block(0, 0, pairs(), pairs()), jitter, alone);
            factor.solve(weights);
            add_image(used(moves_), weights.data(), v.data(), -1);
            add_image(used(changes_), weights.data(), v.data(), 1 / s);
        }
        penalty.prox(v, steps, x, q);
        next_q_ = q;
        const bool is_bound =
            q_.size() == 0 || idle_ > most_idle || distance(x, z) > most_growth * length_;
        change_ = is_bound ? q.dot(x - z) : (q + q_).dot(x - z) / 2;
        penalty_->estimate(value_ + change_);
    }

    double penalty_change(const Penalty& /*penalty*/, const Vector& /*from*/, const Vector& /*to*/,
                          const Vector& /*q*/) const override {
        return change_;
    }

    DearPenalty* penalty_;
    Dense moves_, changes_, residuals_;  // Of x, of the gradient, and of that plus q.
    Dense gram_;
    double L_;
    double length_ = 0;  // Of the recent steps.
    int straight_ = 0;
    Index idle_ = 0;
    double least_residual_ = infinity;
    Vector q_;
    double value_ = 0;  // Of the penalty, since the start.
    // Of the last trial.
    mutable Vector next_q_;
    mutable double change_ = 0;
    mutable Index added_ = 0;
    mutable bool is_retry_ = false;
};

}  // namespace aamd::detail
