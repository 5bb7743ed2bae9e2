#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "aamd/core/types.hpp"
#include "aamd/solver/clock.hpp"
#include "aamd/solver/mirror_map.hpp"
#include "aamd/solver/objective.hpp"
#include "aamd/solver/penalty.hpp"

namespace aamd::detail {

/// A point with the value and gradient of the smooth part.
struct Point {
    explicit Point(Index size) : x(size), gradient(size) {}
    Vector x;
    Vector gradient;
    double value = 0;
};

/// What a run has spent, over all its stages and working sets, and what it may spend.
struct Effort {
    Clock clock;
    Index evaluations = 0;
    Index backtracks = 0;
};

/// The one step of AAMD and AAproxMD. With G = grad f(x) + q+ and G+ = grad f(x+) + q+:
///
///   x+ = (x + alpha y - grad phi*(G) / L) / (1 + alpha)
///   grad phi(y+) = (grad phi(y) + alpha grad phi(x+) - alpha G+ / mu) / (1 + alpha)
///   budget+ = (budget + b1 + b2 + b3) / (1 + alpha), which must not be positive.
///
/// A smooth problem has no penalty and q = 0. Nothing is allocated after the first restart.
class Step {
public:
    struct Parameters {
        double L = 1;
        double alpha = 1;
        double mu = 1;
    };

    /// Evaluates the objective at `x`, which must be feasible.
    Step(Objective& objective, const Penalty* penalty, const Vector& x, Effort& effort)
        : objective_(&objective),
          penalty_(penalty),
          effort_(&effort),
          current_(x.size()),
          trial_(x.size()),
          u_(x.size()),
          total_(x.size()) {
        current_.x = x;
        evaluate(current_);
        trial_ = current_;
        largest_value_ = std::abs(current_.value);
        if (penalty_) {
            for (Vector* vector : {&q_, &z_, &steps_, &v_}) vector->setZero(x.size());
        }
        summarize(false);
    }

    [[nodiscard]] const Point& point() const { return current_; }
    /// The point before the last step, until the next one begins.
    [[nodiscard]] const Point& previous() const { return trial_; }
    [[nodiscard]] const Vector& y() const { return y_; }
    /// grad f + q at the current point.
    [[nodiscard]] const Vector& total_gradient() const {
        return penalty_ ? total_ : current_.gradient;
    }
    [[nodiscard]] double fun() const { return fun_; }
    [[nodiscard]] double residual() const { return residual_; }
    [[nodiscard]] double budget() const { return budget_; }
    /// The parameters of the last accepted step, and how many trials it rejected.
    [[nodiscard]] const Parameters& used() const { return used_; }
    [[nodiscard]] Index rejections() const { return rejections_; }
    /// Whether f was not finite at one of them.
    [[nodiscard]] bool left_domain() const { return left_domain_; }
    /// D_f(previous, current), and the rounding error that it may carry.
    [[nodiscard]] double divergence() const { return divergence_; }
    [[nodiscard]] double value_noise() const { return value_noise_; }
    /// The ratio D_phi*(G+, G) / D_f(x, x+) of the last step with momentum, else its L.
    [[nodiscard]] double spectral_estimate() const { return spectral_; }
    [[nodiscard]] bool finite() const { return is_finite(current_); }

    /// Begins a stage with momentum: y = x and an empty budget.
    void restart(const MirrorMap& map) {
        const Index size = current_.x.size();
        for (Vector* vector : {&eta_, &next_y_, &next_eta_, &next_u_}) vector->resize(size);
        origin_.setZero(size);
        mirror_ = &map;
        y_ = current_.x;
        map.gradient(y_, eta_);
        budget_ = 0;
        if (!penalty_ && !map.conjugate_gradient(current_.gradient, u_))
            throw std::invalid_argument(
                "the gradient at the start is outside the dual domain of " + map.name() +
                "; rescale the problem, start elsewhere, or choose another mirror map");
    }

    /// Gives up the budget's credit beyond `most`, which only makes the test stricter.
    void limit_credit(double most) { budget_ = std::max(budget_, -most); }

    /// One step in the map given to restart(). False if no trial was admissible.
    bool advance(const Parameters& parameters) { return search(*mirror_, parameters); }

    /// A stage of one step, for a map that is refitted at once. Momentum would be discarded, so
    /// alpha = 0: y plays no part and the budget is the change in f + g.
    bool advance_alone(const DualMap& map, double L) {
        mirror_ = nullptr;
        budget_ = 0;
        if (!penalty_ && !map.conjugate_gradient(current_.gradient, u_)) return false;
        return search(map, {.L = L, .alpha = 0, .mu = 0});
    }

private:
    static constexpr double c1 = 2;
    static constexpr double c2 = 1.5;
    static constexpr Index max_rejections = 100;

    /// A trial's share of the budget, and the parameters to try if it is rejected.
    struct Verdict {
        double perturbation;
        Parameters retry;
    };

    bool search(const DualMap& map, Parameters parameters) {
        left_domain_ = false;
        for (rejections_ = 0; rejections_ < max_rejections; ++rejections_) {
            if (!std::isfinite(parameters.L) || effort_->clock.expired()) break;
            propose(map, parameters);
            const Verdict verdict = judge(parameters);
            const double budget = (budget_ + verdict.perturbation) / (1 + parameters.alpha);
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
        const double s = p.L * (1 + p.alpha);
        const double pull = p.alpha / (1 + p.alpha);
        if (!penalty_) {
            if (mirror_)
                trial_.x = current_.x + (pull * (y_ - current_.x) - u_ * (1 / s));
            else
                trial_.x = current_.x - u_ * (1 / s);
            return;
        }
        z_ = current_.x;
        if (mirror_) z_ += pull * (y_ - current_.x);
        map.prox(*penalty_, z_, current_.gradient, s, trial_.x, q_, steps_, v_);
    }

    Verdict judge(const Parameters& p) {
        if (!all_finite(trial_.x)) return outside_domain(p);
        if (trial_.x == current_.x && (!mirror_ || y_ == current_.x)) return stay(p);
        evaluate(trial_);
        left_domain_ = left_domain_ || !is_finite(trial_);
        if (!is_finite(trial_)) return outside_domain(p);
        const double slope = current_.gradient.dot(trial_.x - current_.x);
        const double end_slope = trial_.gradient.dot(trial_.x - current_.x);
        measure_divergence(end_slope, end_slope - slope);
        return mirror_ ? judge_momentum(p) : judge_descent(p, slope, end_slope);
    }

    /// Nothing can be measured there, so back away faster each time.
    [[nodiscard]] Verdict outside_domain(const Parameters& p) const {
        const double factor = std::ldexp(c1, int(rejections_));
        return {infinity, {.L = p.L * factor, .alpha = p.alpha / factor, .mu = p.mu}};
    }

    /// D_f(x, x+). From function values it cancels near the optimum. Half the symmetrized
    /// divergence agrees to third order and does not, so it stands in when the two differ by
    /// rounding alone. An f near 0 may itself be a difference of terms of size curvature |x|^2.
    void measure_divergence(double end_slope, double symmetrized) {
        const double direct = end_slope - (trial_.value - current_.value);
        const double disagreement = std::abs(direct - symmetrized / 2);
        double scale = std::abs(current_.value);
        if (disagreement > 1e3 * epsilon * scale &&
            disagreement <= 1e3 * epsilon * largest_value_) {
            const double terms = std::abs(symmetrized) * current_.x.squaredNorm() /
                                 (trial_.x - current_.x).squaredNorm();
            scale = std::fmax(scale, std::min(terms, largest_value_));
        }
        value_noise_ = 1e3 * epsilon * scale;
        if (disagreement > value_noise_ &&
            trial_.value < current_.value + 1e-6 * std::abs(current_.value))
            value_noise_ += objective_->value_noise();
        divergence_ = disagreement <= value_noise_ ? symmetrized / 2 : direct;
    }

    /// x is a fixed point to rounding. The budget's terms would be pure noise, so it is left alone.
    Verdict stay(const Parameters& p) {
        trial_ = current_;
        if (mirror_) {
            next_y_ = y_;
            next_eta_ = eta_;
            next_u_ = u_;
        }
        divergence_ = 0;
        spectral_ = p.L;
        return {0, p};
    }

    /// The paper's b1, b2, b3, with D_phi*(a, b) = D_phi(grad phi*(b), grad phi*(a)).
    Verdict judge_momentum(const Parameters& p) {
        const MirrorMap& map = *mirror_;
        Vector& total = next_y_;  // Free until y+ is computed.
        if (penalty_) {
            total = current_.gradient + q_;
            if (!map.conjugate_gradient(total, u_)) return outside_domain(p);
        }
        total = trial_.gradient;
        if (penalty_) total += q_;
        if (!map.conjugate_gradient(total, next_u_)) return outside_domain(p);
        map.gradient(trial_.x, next_eta_);
        next_eta_ = eta_ + p.alpha / (1 + p.alpha) * (next_eta_ - eta_ - total * (1 / p.mu));
        if (!map.conjugate_gradient(next_eta_, next_y_))
            return {infinity, {.L = p.L, .alpha = p.alpha / c2, .mu = p.mu}};

        double cross = trial_.gradient.dot(y_ - next_y_);
        if (penalty_) cross += q_.dot(y_ - next_y_);
        const double dual_divergence = map.divergence(u_, next_u_);
        const double allowance =
            map.divergence(origin_, next_u_) / p.L + p.mu * map.divergence(next_y_, y_);
        const double b1 = dual_divergence / p.L - divergence_;
        const double b2 = p.alpha * cross - allowance;
        const double b3 =
            -map.divergence(u_, origin_) / p.L - p.alpha * p.mu * map.divergence(next_y_, trial_.x);
        if (!std::isfinite(b1 + b2 + b3)) return outside_domain(p);

        const double ratio = dual_divergence / divergence_;
        spectral_ = ratio > 0 && std::isfinite(ratio) ? ratio : p.L;
        Parameters retry = p;
        // The caps keep one wild trial of an exponential from freezing x.
        // After a retry at the ratio, b1 is zero on a quadratic; its rounding must not decide.
        if (b1 > (b2 > 0 ? 1e-9 * std::abs(divergence_) : 0))
            retry.L = std::clamp(spectral_, c1 * p.L, 1e8 * p.L);
        if (b2 > 0) retry.alpha = std::clamp(allowance / cross, 1e-8 * p.alpha, p.alpha / c2);
        return {b1 + b2 + b3, retry};
    }

    /// At alpha = 0 the three terms sum to the change in f + g. The retry is the minimum of the
    /// parabola through both values and the first slope.
    Verdict judge_descent(const Parameters& p, double slope, double end_slope) {
        const double penalty_change = penalty_ ? penalty_->increase(current_.x, trial_.x) : 0;
        const double change = end_slope - divergence_ + penalty_change;
        if (!std::isfinite(change)) return outside_domain(p);
        const double promised = slope + penalty_change;
        const double factor = promised < 0 ? 2 * (1 - change / promised) : c1;
        spectral_ = p.L;
        const double cap = std::ldexp(10, int(rejections_));
        return {change, {.L = p.L * std::clamp(factor, c1, cap), .alpha = 0, .mu = 0}};
    }

    void accept(const Parameters& parameters, double budget) {
        std::swap(current_, trial_);
        if (mirror_) {
            y_.swap(next_y_);
            eta_.swap(next_eta_);
            u_.swap(next_u_);
        }
        used_ = parameters;
        budget_ = budget;
        largest_value_ = std::max(largest_value_, std::abs(current_.value));
        summarize(true);
    }

    void summarize(bool has_subgradient) {
        fun_ = current_.value;
        double uncertainty = 0;
        if (penalty_) {
            fun_ += penalty_->value(current_.x);
            if (penalty_->nearest_subgradient(current_.x, current_.gradient, total_)) {
                total_ += current_.gradient;
            } else {
                total_ = current_.gradient + q_;
                if (!has_subgradient)
                    uncertainty = infinity;
                else if (!penalty_->exact_subgradient())
                    uncertainty = epsilon * (v_.array().abs() / steps_.array()).maxCoeff();
            }
        }
        residual_ = total_gradient().lpNorm<Eigen::Infinity>() + uncertainty;
    }

    void evaluate(Point& point) {
        ++effort_->evaluations;
        point.value = (*objective_)(point.x, point.gradient);
    }

    /// Vectorized, unlike Eigen's allFinite(): 0 * inf and 0 * NaN are NaN.
    static bool all_finite(const Vector& vector) { return (vector.array() * 0.0).sum() == 0; }
    static bool is_finite(const Point& point) {
        return std::isfinite(point.value) && all_finite(point.gradient);
    }

    Objective* objective_;
    const Penalty* penalty_;
    Effort* effort_;
    const MirrorMap* mirror_ = nullptr;  // Null in a stage without momentum.
    Point current_, trial_;
    Vector u_, next_u_;                   // grad phi*(G) and grad phi*(G+)
    Vector y_, next_y_, eta_, next_eta_;  // eta = grad phi(y)
    Vector q_, z_, steps_, v_, total_, origin_;
    Parameters used_;
    Index rejections_ = 0;
    bool left_domain_ = false;
    double fun_ = 0;
    double residual_ = 0;
    double budget_ = 0;
    double divergence_ = 0;
    double spectral_ = 1;
    double largest_value_ = 0;
    double value_noise_ = 0;
};

}  // namespace aamd::detail
