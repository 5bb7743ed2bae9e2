#pragma once

#include "aamd/optimize/penalties/model_penalty.hpp"
#include "aamd/optimize/prox/quadratic_form.hpp"

namespace aamd::detail {

/// Anderson's extrapolation of a fixed-point iteration: of the last few results, the combination
/// whose steps come nearest to cancelling. On a linear iteration that is GMRES.
class Anderson {
public:
    /// The last few values of a vector, as the newest and the differences between them.
    struct History {
        Vector newest;
        Dense differences;
    };

    explicit Anderson(Index memory) : memory_(memory), products_(memory, memory) {}

    void forget() { count_ = -2; }

    /// Learns a step, in a norm that suits it. False if there is nothing to combine yet.
    bool learn(const Vector& step) {
        ++count_;
        extend(steps_, step);
        shares_.resize(std::min(count_ + 1, memory_));
        if (count_ < 0) return false;
        const Index newest = count_ % memory_;
        const Index count = shares_.size();
        const ConstPanel steps = ConstPanel(steps_.differences).block(0, 0, step.size(), count);
        for (Index k = 0; k < count; ++k) {
            products_(k, newest) = products_(newest, k) =
                dot(&steps(0, k), &steps(0, newest), step.size());
            shares_[k] = dot(&steps(0, k), step.data(), step.size());
        }
        factor_.factor(Panel(products_).block(0, 0, count, count), regularization, alone_);
        factor_.solve(shares_);
        if (!all_finite(shares_)) shares_.setZero();
        return true;
    }

    /// Records that step's result, or anything linear in it, and replaces it with the combination.
    void combine(History& history, Vector& result) const {
        extend(history, result);
        if (count_ >= 0)
            add_image(ConstPanel(history.differences).block(0, 0, result.size(), shares_.size()),
                      shares_.data(), result.data(), -1);
    }

private:
    /// Late steps are nearly parallel, and their normal equations nearly singular.
    static constexpr double regularization = 1e-10;

    void extend(History& history, const Vector& value) const {
        if (count_ >= 0) {
            history.differences.resize(value.size(), memory_);
            double* difference = &history.differences(0, count_ % memory_);
            for (Index j = 0; j < value.size(); ++j) difference[j] = value[j] - history.newest[j];
        }
        history.newest = value;
    }

    Index memory_;
    Index count_ = -2;  // The number of the newest difference.
    History steps_;
    Dense products_;
    Vector shares_;
    Cholesky factor_;
    Workers alone_;
};

/// Cyclic coordinate descent, with Anderson's extrapolation, on the prox in a quadratic form:
///
///   minimize <g, x - z> + s (x - z)^T (H + ridge) (x - z) / 2 + penalty(x).
///
/// A group moves as one, by a prox in its diagonal.
class CoordinateDescent {
public:
    /// `lipschitz` keeps, for each group, its largest curvature seen relative to that diagonal.
    CoordinateDescent(QuadraticForm& form, const Vector& ridge, const ModelPenalty& penalty,
                      double s, Vector z, Vector g, Vector& lipschitz)
        : form_(&form),
          ridge_(&ridge),
          penalty_(&penalty),
          lipschitz_(&lipschitz),
          s_(s),
          z_(std::move(z)),
          g_(std::move(g)),
          x_(z_),
          inverse_(tabulate(z_.size(),
                            [&](Index j) { return 1 / (s * (form.diagonal()[j] + ridge[j])); })),
          scales_(tabulate(z_.size(), [&](Index j) { return std::sqrt(1 / inverse_[j]); })),
          anderson_(affordable_memory(form)),
          skipped_(z_.size()) {
        form.state().setZero();
        if (penalty.has_groups())
            for (Vector* scratch : {&slopes_, &v_, &steps_, &next_}) scratch->resize(z_.size());
    }

    const Vector& x() const { return x_; }
    double slope(Index j) const {
        return g_[j] + s_ * (form_->row(j) + (*ridge_)[j] * (x_[j] - z_[j]));
    }
    /// The objective, less its value at z.
    double objective() const {
        double sum = 0;
        for (Index j = 0; j < x_.size(); ++j)
            if (x_[j] != z_[j]) sum += (x_[j] - z_[j]) * (g_[j] + slope(j));
        return sum / 2 + penalty_->increase(z_, x_);
    }
    /// Below this, a sweep's violation is the rounding of x and g.
    double rounding() const {
        return square(epsilon) * sum_over(x_.size(), [&](Index j) {
                   return square(g_[j]) * inverse_[j] + square(x_[j]) / inverse_[j];
               });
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
        if (whole || count_ % whole_period == 0) skipped_.assign(skipped_.size(), 0);
        double violation = 0;
        for (Index j = 0; j < x_.size(); ++j) {
            if (skipped_[j] != 0) continue;
            const Index g = penalty_->group_of(j);
            if (g >= 0) {
                if (penalty_->groups()[g].front() == j) violation += move_group(g);
                continue;
            }
            const ScalarPenalty term = penalty_->term(j);
            const double next =
                term.clamp(soft_threshold(x_[j] - inverse_[j] * slope(j), inverse_[j] * term.l1));
            skipped_[j] = char(next == 0 && x_[j] == 0);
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
        better_.resize(x_.size());
        for (Index j = 0; j < x_.size(); ++j) better_[j] = (x_[j] - before_[j]) * scales_[j];
        const bool ready = anderson_.learn(better_);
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
    /// Every so many sweeps visit all coordinates, and check the groups' curvatures.
    static constexpr Index whole_period = 4;
    /// An extrapolation has failed if the violation then rises by this factor.
    static constexpr double setback = 4;
    /// Anderson's memory adds about a twentieth to a sweep, within these limits.
    static constexpr double memory_per_cost = 0.15;
    static constexpr double least_memory = 5;
    static constexpr double most_memory = 20;
    /// Nanoseconds to extrapolate one entry of a form's state.
    static constexpr double state_cost = 12;
    /// A squared relative move that is long enough to measure a curvature on.
    static constexpr double measurable = 1e-20;
    /// A curvature that exceeds a group's constant raises it this far beyond, so that it soon
    /// settles.
    static constexpr double headroom = 1.2;

    static Index affordable_memory(QuadraticForm& form) {
        const auto length =
            double(3 * form.size() + (combines_states(form) ? form.state().size() : 0));
        return Index(std::clamp(memory_per_cost * form.sweep_cost() / (length + 1), least_memory,
                                most_memory));
    }
    /// Whether that costs less than moving every coordinate.
    static bool combines_states(QuadraticForm& form) {
        return state_cost * double(form.state().size()) < form.sweep_cost();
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
        double& lipschitz = (*lipschitz_)[g];
        for (const Index j : members) slopes_[j] = slope(j);
        for (;;) {
            for (const Index j : members) {
                steps_[j] = inverse_[j] / lipschitz;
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
            skipped_[members.front()] = char(length + size == 0);

            if (count_ % whole_period != 0 || !(length > measurable * size))
                return length * square(lipschitz);
            double curvature = 0;
            for (const Index j : members)
                curvature += (slope(j) - slopes_[j]) * (x_[j] - before_[j]);
            const double most = double(members.size());
            if (!(curvature > lipschitz * length) || lipschitz >= most)
                return length * square(lipschitz);
            lipschitz = std::min(headroom * curvature / length, most);
        }
    }

    QuadraticForm* form_;
    const Vector* ridge_;
    const ModelPenalty* penalty_;
    Vector* lipschitz_;
    double s_;
    Vector z_, g_, x_, inverse_, scales_;
    Anderson anderson_;
    Anderson::History points_, states_;
    std::vector<char> skipped_;
    Vector before_, better_;
    Vector slopes_, v_, steps_, next_;  // For groups.
    double last_violation_ = infinity;
    Index count_ = 0;
};

}  // namespace aamd::detail
