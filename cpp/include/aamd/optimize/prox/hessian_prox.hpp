#pragma once

#include "aamd/optimize/prox/active_set.hpp"

namespace aamd::detail {

/// A working set's Hessian as a mirror map, used through its prox. That has no closed form, so
/// coordinate sweeps solve it. Where the Hessian's entries are at hand, a solve on the face follows
/// whenever the sweeps have cost as much as one.
class HessianProxMap final : public DualMap {
public:
    /// Only `coordinates` may move; the last `intercepts` of them have no penalty.
    HessianProxMap(Indices coordinates, Index intercepts, Workers& workers, const Clock& clock)
        : coordinates_(std::move(coordinates)),
          weights_(coordinates_.begin(), coordinates_.end() - intercepts),
          workers_(&workers),
          clock_(clock) {}

    const Indices& coordinates() const { return coordinates_; }

    /// Both have an entry for every coordinate of x.
    void regularize(const ModelPenalty& penalty, const Vector& ridge) {
        penalty_ = penalty.select(weights_);
        if (!is_same(std::exchange(ridge_, gather(ridge, weights_)), gather(ridge, weights_)))
            face_.forget();
    }

    /// The loss's Hessian on coordinates().
    void fit(std::unique_ptr<QuadraticForm> form) {
        form_ = std::move(form);
        face_.forget();
        lipschitz_.setOnes(penalty_.groups().count());
    }

    /// The prox reduces its own violation of optimality to this share, unless its sweeps alone
    /// would cost more than `budget`.
    void aim(double share, double budget) {
        share_ = share;
        budget_ = budget;
    }

    /// Of the last prox.
    double work() const { return work_; }
    bool exhausted() const { return !form_->has_entries() && work_ > budget_; }

    bool has_prox(const Penalty& /*penalty*/) const override { return true; }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& /*steps*/, Vector& /*v*/) const override {
        const Dense& means = form_->means();
        const Index intercepts = means.rows();
        const Index first = z.size() - intercepts;
        Vector intercept_slopes = copy_of(gradient.data() + first, intercepts);
        Vector slopes = gather(gradient, weights_);
        for (Index k = 0; k < intercepts; ++k)
            for (Index j = 0; j < slopes.size(); ++j)
                slopes[j] -= intercept_slopes[k] * means(k, j);
        const Vector ridge = ridge_ + form_->jitter();
        const Vector start = gather(z, weights_);
        CoordinateDescent sweeps(*form_, ridge, penalty_, s, start, std::move(slopes), lipschitz_);
        solve(sweeps, ridge, s);

        form_->corner().solve(intercept_slopes);
        x = z;
        scatter(sweeps.x(), weights_, x);
        for (Index k = 0; k < intercepts; ++k)
            x[first + k] -= intercept_slopes[k] / s + sum_over(start.size(), [&](Index j) {
                                return means(k, j) * (sweeps.x()[j] - start[j]);
                            });
        penalty.nearest_subgradient(x, gradient, q);
    }

private:
    static constexpr int most_face_solves = 200;
    /// Solves in a row that gain less than this share of the objective end the prox.
    static constexpr int most_fruitless_solves = 2;
    static constexpr double least_gain = 1e-13;
    /// A solve on the face that costs fewer sweeps than this is taken at once.
    static constexpr double sweeps_in_solve = 4;

    void solve(CoordinateDescent& sweeps, const Vector& ridge, double s) const {
        const double first = sweeps.sweep(true);
        const double goal = std::max(share_ * first, sweeps.rounding());
        work_ = form_->sweep_cost();
        // Also for a share of 0 / 0, at an exact minimizer: empty sweeps would spend no budget.
        if (!(first > goal)) return;
        if (!form_->has_entries()) {
            descend(sweeps, first, goal, budget_, 0);
            return;
        }
        double lowest = 0;
        double violation = first;
        double least_price = 0;  // Sweeps get half the work of the last face solve.
        for (int round = 0, fruitless = 0;
             round < most_face_solves && fruitless < most_fruitless_solves; ++round) {
            const double price = std::max(face_.price(penalty_, sweeps.x()), least_price);
            if (descend(sweeps, violation, goal,
                        work_ + price - sweeps_in_solve * form_->sweep_cost(), lowest))
                return;
            const double spent = face_.solve(*form_, ridge, penalty_, s, sweeps, *workers_);
            least_price = spent / 2;
            violation = sweeps.sweep(true);
            work_ += spent + form_->sweep_cost();
            if (violation <= goal || clock_.expired()) return;
            const double reached = sweeps.objective();
            fruitless = reached < lowest - least_gain * std::abs(reached) ? 0 : fruitless + 1;
            lowest = std::min(lowest, reached);
        }
    }

    /// Sweeps on until the violation meets the goal, or the work reaches `limit`. Extrapolation may
    /// climb, so a stretch that ends above `ceiling` is given up.
    bool descend(CoordinateDescent& sweeps, double violation, double goal, double limit,
                 double ceiling) const {
        if (work_ > limit) return false;
        const Vector start = sweeps.x();
        bool met = false;
        for (bool whole = false; !met && work_ <= limit && !clock_.expired();) {
            workers_->poll();
            sweeps.extrapolate(violation);
            const double last = std::exchange(violation, sweeps.sweep(whole));
            work_ += form_->sweep_cost();
            met = whole && violation <= goal;
            // The sweep that is likely to be the last must see every coordinate.
            whole = violation * std::min(violation / last, 1.0) <= goal;
        }
        if (sweeps.objective() <= ceiling) return met;
        sweeps.restart_at(start);
        return false;
    }

    Indices coordinates_, weights_;
    Workers* workers_;
    Clock clock_;
    ModelPenalty penalty_;
    Vector ridge_;
    std::unique_ptr<QuadraticForm> form_;
    double share_ = 0;
    double budget_ = infinity;
    mutable ActiveSet face_;
    mutable Vector lipschitz_;
    mutable double work_ = 0;
};

}  // namespace aamd::detail
