#pragma once

#include <algorithm>
#include <memory>
#include <utility>

#include "aamd/core/clock.hpp"
#include "aamd/mirrors/face_solver.hpp"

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

    [[nodiscard]] const Indices& coordinates() const { return coordinates_; }

    /// Both have an entry for every coordinate of x.
    void regularize(const ModelPenalty& penalty, const Vector& ridge) {
        penalty_ = penalty.select(weights_);
        if (ridge_.size() == 0 || ridge_ != ridge(at(weights_))) face_.forget();
        ridge_ = ridge(at(weights_));
    }

    /// The loss's Hessian on coordinates().
    void fit(std::unique_ptr<QuadraticForm> form) {
        form_ = std::move(form);
        face_.forget();
        stiffness_.setOnes(penalty_.groups().count());
    }

    /// The prox reduces its own violation of optimality to this share, unless its sweeps alone
    /// would cost more than `budget`.
    void aim(double share, double budget) {
        share_ = share;
        budget_ = budget;
    }

    /// Of the last prox.
    [[nodiscard]] double work() const { return work_; }
    [[nodiscard]] bool exhausted() const { return !form_->has_entries() && work_ > budget_; }

    [[nodiscard]] bool has_prox(const Penalty& /*penalty*/) const override { return true; }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& /*steps*/, Vector& /*v*/) const override {
        const Dense& means = form_->means();
        const Index intercepts = means.rows();
        Vector pull = gradient.tail(intercepts);
        Vector slopes = gradient(at(weights_));
        for (Index k = 0; k < intercepts; ++k) slopes -= pull[k] * means.row(k).transpose();
        const Vector ridge = ridge_ + form_->jitter();
        Sweeps sweeps(*form_, ridge, penalty_, s, z(at(weights_)), std::move(slopes), stiffness_);
        solve(sweeps, ridge, s);
        form_->corner().solve(pull);
        const Vector move = sweeps.x() - z(at(weights_));
        x = z;
        x(at(weights_)) = sweeps.x();
        for (Index k = 0; k < intercepts; ++k)
            x[x.size() - intercepts + k] -= pull[k] / s + means.row(k).dot(move);
        penalty.nearest_subgradient(x, gradient, q);
    }

private:
    static constexpr int most_face_solves = 200;
    static constexpr int most_idle_solves = 2;

    void solve(Sweeps& sweeps, const Vector& ridge, double s) const {
        const double first = sweeps.sweep(true);
        const double goal = std::max(share_ * first, sweeps.rounding());
        work_ = form_->sweep_cost();
        if (first <= goal) return;
        if (!form_->has_entries()) {
            descend(sweeps, first, goal, budget_, 0);
            return;
        }
        double lowest = 0;
        double violation = first;
        double owed = 0;  // Sweeps get half the work of the last face solve.
        for (int round = 0, idle = 0; round < most_face_solves && idle < most_idle_solves;
             ++round) {
            const double price = std::max(face_.price(penalty_, sweeps.x()), owed);
            if (descend(sweeps, violation, goal, work_ + price - 4 * form_->sweep_cost(), lowest))
                return;
            const double spent = face_.solve(*form_, ridge, penalty_, s, sweeps, *workers_);
            owed = spent / 2;
            violation = sweeps.sweep(true);
            work_ += spent + form_->sweep_cost();
            if (violation <= goal || clock_.expired()) return;
            const double reached = sweeps.objective();
            idle = reached < lowest - 1e-13 * std::abs(reached) ? 0 : idle + 1;
            lowest = std::min(lowest, reached);
        }
    }

    /// Sweeps on until the violation meets the goal, or the work reaches `limit`. Extrapolation may
    /// climb, so a stretch that ends above `ceiling` is given up.
    bool descend(Sweeps& sweeps, double violation, double goal, double limit,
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
    double share_ = 1e-3;
    double budget_ = infinity;
    mutable FaceSolver face_;
    mutable Vector stiffness_;
    mutable double work_ = 0;
};

}  // namespace aamd::detail
