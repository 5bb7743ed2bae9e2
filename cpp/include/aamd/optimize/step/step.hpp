#pragma once

#include "aamd/core/workers.hpp"
#include "aamd/optimize/step/backtracking.hpp"
#include "aamd/optimize/step/divergence.hpp"

namespace aamd::detail {

/// What a run has spent, over all its stages and working sets, and what it may spend.
struct Effort {
    Clock clock;
    Index evaluations = 0;
    Index backtracks = 0;
    Index most_evaluations = std::numeric_limits<Index>::max();
    bool is_interrupted = false;  ///< The steps are to end, and others to take over.

    bool may_evaluate() const { return evaluations < most_evaluations; }
    bool is_spent() const { return is_interrupted || !may_evaluate() || clock.expired(); }
};

/// The one step of AAMD and AAproxMD: trials of the Algorithm until the budget admits one.
/// Nothing is allocated after the first restart.
class Step {
public:
    /// Evaluates the objective at `x`, which must be feasible.
    Step(Objective& objective, const Penalty* penalty, const Vector& x, Effort& effort)
        : objective_(&objective),
          penalty_(penalty),
          effort_(&effort),
          current_(x.size()),
          trial_(x.size()),
          total_(x.size()) {
        paper_.u.resize(x.size());
        start_at(x);
    }

    /// Starts anew, as for an objective that has changed.
    void start_at(const Vector& x) {
        current_.x = x;
        evaluate(current_);
        trial_ = current_;
        if (penalty_) {
            for (Vector* vector : {&q_, &z_, &steps_, &v_}) vector->setZero(x.size());
        }
        divergence_ = {};
        summarize(false);
    }

    const Iterate& point() const { return current_; }
    /// The point before the last step, until the next one begins.
    const Iterate& previous() const { return trial_; }
    const Vector& y() const { return paper_.y; }
    /// grad f + q at the current point.
    const Vector& total_gradient() const { return penalty_ ? total_ : current_.gradient; }
    double squared_gradient() const { return total_gradient().dot(total_gradient()); }
    double fun() const { return fun_; }
    double previous_fun() const { return previous_fun_; }
    double residual() const { return residual_; }
    double budget() const { return budget_; }
    /// The parameters of the last accepted step, and how many trials it rejected.
    const Parameters& used() const { return used_; }
    Index rejections() const { return rejections_; }
    /// Whether f was not finite at one of them.
    bool left_domain() const { return left_domain_; }
    /// D_f(previous, current), and the rounding error that it may carry.
    double divergence() const { return divergence_.value(); }
    double value_noise() const { return divergence_.noise(); }
    /// The ratio D_phi*(G+, G) / D_f(x, x+) of the last step with momentum, else its L.
    double spectral_estimate() const { return spectral_; }
    bool finite() const { return current_.finite(); }

    /// The prox of the step just accepted, for a map whose own prox ends with it.
    void copy_prox(Vector& x, Vector& q, Vector& steps, Vector& v) const {
        x = current_.x;
        q = q_;
        steps = steps_;
        v = v_;
    }

    /// Begins a stage with momentum: y = x and an empty budget.
    void restart(const MirrorMap& map) {
        const Index size = current_.x.size();
        for (Vector* vector : {&paper_.eta, &paper_.next_y, &paper_.next_eta, &paper_.next_u})
            vector->resize(size);
        paper_.zero.setZero(size);
        paper_.map = &map;
        paper_.y = current_.x;
        map.gradient(paper_.y, paper_.eta);
        budget_ = 0;
        if (!penalty_ && !map.conjugate_gradient(current_.gradient, paper_.u))
            throw std::invalid_argument(
                "the gradient at the start is outside the dual domain of " + map.name() +
                "; rescale the problem, start elsewhere, or choose another mirror map");
    }

    /// Gives up the budget's credit beyond `most`, which only makes the test stricter.
    void limit_credit(double most) { budget_ = std::max(budget_, -most); }

    /// One step in the map given to restart(). False if no trial was admissible.
    bool advance(const Parameters& parameters) { return search(*paper_.map, parameters); }

    /// A stage of one step, for a map that is refitted at once. Momentum would be discarded, so
    /// alpha = 0: y plays no part, and b1 + b2 + b3 is the change in f + g.
    bool advance_alone(const DualMap& map, double L) {
        paper_.map = nullptr;
        budget_ = 0;
        if (!penalty_ && !map.conjugate_gradient(current_.gradient, paper_.u)) return false;
        return search(map, {.L = L, .alpha = 0, .mu = 0});
    }

private:
    /// A trial's b1 + b2 + b3, and the parameters to try if it is rejected.
    struct Verdict {
        double b;
        Parameters retry;
    };

    bool has_momentum() const { return paper_.map != nullptr; }

    bool search(const DualMap& map, Parameters parameters) {
        left_domain_ = false;
        for (rejections_ = 0; rejections_ < backtracking::most_trials; ++rejections_) {
            if (!std::isfinite(parameters.L) || effort_->is_spent()) break;
            propose(map, parameters);
            const Verdict verdict = judge(map, parameters);
            const double budget = Algorithm::next_budget(budget_, verdict.b, parameters);
            if (budget <= 0) {
                accept(parameters, budget);
                return true;
            }
            ++effort_->backtracks;
            parameters = verdict.retry;
        }
        return false;
    }

    void propose(const DualMap& map, const Parameters& p) {
        if (penalty_) {
            if (has_momentum()) z_ = paper_.centre(current_.x, p);
            map.prox(*penalty_, has_momentum() ? z_ : current_.x, current_.gradient,
                     p.L * (1 + p.alpha), trial_.x, q_, steps_, v_);
        } else if (has_momentum()) {
            trial_.x = paper_.smooth_move(current_.x, p);
        } else {
            map.move(current_.x, paper_.u, 1 / p.L, trial_.x);
        }
    }

    Verdict judge(const DualMap& map, const Parameters& p) {
        if (!all_finite(trial_.x)) return outside_domain(p);
        if (is_same(trial_.x, current_.x) && (!has_momentum() || is_same(paper_.y, current_.x)))
            return stay(p);
        evaluate(trial_);
        if (!trial_.finite()) {
            left_domain_ = true;
            return outside_domain(p);
        }
        const double slope = current_.gradient.dot(trial_.x - current_.x);
        const double end_slope = trial_.gradient.dot(trial_.x - current_.x);
        divergence_.measure(current_, trial_, slope, end_slope, *objective_);
        return has_momentum() ? judge_momentum(p) : judge_descent(map, p, slope);
    }

    Verdict judge_momentum(const Parameters& p) {
        const MirrorMap& map = *paper_.map;
        if (penalty_) {
            z_ = current_.gradient + q_;
            if (!map.conjugate_gradient(z_, paper_.u)) return outside_domain(p);
            z_ = trial_.gradient + q_;
        }
        const Vector& next_G = penalty_ ? z_ : trial_.gradient;
        if (!map.conjugate_gradient(next_G, paper_.next_u)) return outside_domain(p);
        if (!paper_.move_leader(trial_.x, next_G, p))
            return {infinity, {.L = p.L, .alpha = p.alpha / Algorithm::c2, .mu = p.mu}};
        const Algorithm::Terms terms = paper_.terms(trial_.x, next_G, divergence(), p);
        const double b = terms.b1 + terms.b2 + terms.b3;
        if (!std::isfinite(b)) return outside_domain(p);
        const double ratio = terms.dual_divergence / divergence();
        spectral_ = ratio > 0 && std::isfinite(ratio) ? ratio : p.L;
        return {b, backtracking::with_momentum(p, terms, spectral_, divergence())};
    }

    Verdict judge_descent(const DualMap& map, const Parameters& p, double slope) {
        if (!map.admits(current_, trial_, p.L)) return outside_domain(p);
        const double penalty_change =
            penalty_ ? map.penalty_change(*penalty_, current_.x, trial_.x, q_) : 0;
        const double change = divergence_.change() + penalty_change;
        if (!std::isfinite(change)) return outside_domain(p);
        spectral_ = p.L;
        return {change,
                backtracking::without_momentum(p, change, slope + penalty_change, rejections_)};
    }

    Verdict outside_domain(const Parameters& p) const {
        return {infinity, backtracking::from_outside(p, rejections_)};
    }

    /// x is a fixed point to rounding. The budget's terms would be pure noise, so it is left alone.
    Verdict stay(const Parameters& p) {
        trial_ = current_;
        if (has_momentum()) {
            paper_.next_y = paper_.y;
            paper_.next_eta = paper_.eta;
            paper_.next_u = paper_.u;
        }
        divergence_.clear();
        spectral_ = p.L;
        return {0, p};
    }

    void accept(const Parameters& parameters, double budget) {
        std::swap(current_, trial_);
        if (has_momentum()) {
            paper_.y.swap(paper_.next_y);
            paper_.eta.swap(paper_.next_eta);
            paper_.u.swap(paper_.next_u);
        }
        used_ = parameters;
        budget_ = budget;
        previous_fun_ = fun_;
        summarize(true);
    }

    void summarize(bool has_subgradient) {
        divergence_.visit(current_);
        fun_ = current_.value;
        double uncertainty = 0;
        if (penalty_) {
            fun_ += penalty_->value(current_.x);
            if (penalty_->nearest_subgradient(current_.x, current_.gradient, total_)) {
                total_ += current_.gradient;
            } else {
                total_ = current_.gradient + q_;
                // The quotient (v - x) / steps loses q to rounding when a step is tiny.
                uncertainty =
                    !has_subgradient ? infinity : epsilon * max_over(v_.size(), [&](Index j) {
                                                      return std::abs(v_[j]) / steps_[j];
                                                  });
            }
        }
        residual_ = max_abs(total_gradient()) + uncertainty;
    }

    void evaluate(Iterate& point) {
        ++effort_->evaluations;
        point.value = (*objective_)(point.x, point.gradient);
    }

    Objective* objective_;
    const Penalty* penalty_;
    Effort* effort_;
    Iterate current_, trial_;
    Algorithm paper_;  // Its map is null in a stage without momentum.
    Divergence divergence_;
    Vector q_, z_, steps_, v_, total_;
    Parameters used_;
    Index rejections_ = 0;
    bool left_domain_ = false;
    double fun_ = 0;
    double previous_fun_ = 0;
    double residual_ = 0;
    double budget_ = 0;
    double spectral_ = 1;
};

}  // namespace aamd::detail
