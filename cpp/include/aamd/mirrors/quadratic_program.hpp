#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "aamd/core/cholesky.hpp"
#include "aamd/method/restart_driver.hpp"
#include "aamd/mirrors/diagonal.hpp"
#include "aamd/mirrors/face.hpp"
#include "aamd/penalties/separable.hpp"

namespace aamd::detail {

/// Minimizes <g, x - z> + s (x - z)^T H (x - z) / 2 + L1 and bounds, for H positive definite: the
/// prox in a dense map, which has no closed form.
///
/// AAproxMD in H's diagonal finds the signs. Whenever it has cost as much as a factorization, an
/// active-set solve on the current sign pattern removes the ill-conditioning.
class QuadraticProgram final : public Objective {
public:
    QuadraticProgram(const Eigen::Ref<const Dense>& hessian, double s, Vector z, Vector g,
                     const SeparablePenalty& penalty, Workers& workers)
        : hessian_(hessian),
          s_(s),
          z_(std::move(z)),
          g_(std::move(g)),
          penalty_(&penalty),
          workers_(&workers),
          inverse_((s * hessian.diagonal()).cwiseInverse()) {}

    double operator()(const Vector& x, Vector& gradient) override {
        move_ = s_ * (x - z_);
        gradient = g_;
        add_sparse_product(hessian_, move_, gradient);
        return 0.5 * (x - z_).dot(gradient + g_);
    }

    /// Returns once the violation of optimality is down to `share` of its first value.
    Vector solve(double share, const Clock& clock) {
        const mirrors::Diagonal map(s_ * hessian_.diagonal());
        Effort effort;
        Vector x = z_;
        double goal = 0;
        double lowest = infinity;
        double owed = 0;  // First-order work that would match the last pattern solve.
        double L = 2;
        for (int round = 0, idle = 0; round < 200 && idle < 2 && !clock.expired(); ++round) {
            Step step(*this, penalty_, x, effort);
            if (round == 0) goal = std::max(share * violation(step), rounding());
            if (violation(step) <= goal) break;
            idle = step.fun() < lowest - 1e-13 * std::abs(step.fun()) ? 0 : idle + 1;
            lowest = std::min(lowest, step.fun());

            RestartDriver driver(step, map, L);
            Index support = count_free(x);
            const Index least = wants_to_enter(step) ? 10 : 0;
            double work = 0;
            for (Index k = 0; k < least || work < std::max(owed, cholesky_cost(support) - 2e4);
                 ++k) {
                workers_->poll();
                if (clock.expired() || !driver.advance(step)) break;
                if (violation(step) <= goal && is_no_worse(step, lowest)) return step.point().x;
                L = std::max(step.used().L, 1.0);
                if (k % 4 == 0) support = count_free(step.point().x);
                work += double(step.rejections() + 1) * double(x.size()) *
                        (0.25 * double(support) + 30);
            }
            if (is_no_worse(step, lowest)) x = step.point().x;
            owed = 0.5 * solve_pattern(x);
        }
        return x;
    }

private:
    /// Momentum may climb for a while, but the prox must not.
    static bool is_no_worse(const Step& step, double fun) {
        return step.fun() <= fun + 64 * epsilon * std::abs(fun);
    }

    [[nodiscard]] double violation(const Step& step) const {
        return step.total_gradient().cwiseAbs2().dot(inverse_);
    }

    /// Well below the violation that rounding x and g alone would leave.
    [[nodiscard]] double rounding() const {
        return 0.01 * square(epsilon) *
               (g_.cwiseAbs2().dot(inverse_) + z_.cwiseAbs2().cwiseQuotient(inverse_).sum());
    }

    [[nodiscard]] Index count_free(const Vector& x) const {
        Index count = 0;
        for (Index j = 0; j < x.size(); ++j) count += Index(penalty_->term(j).smooth_at(x[j]));
        return count;
    }

    [[nodiscard]] bool wants_to_enter(const Step& step) const {
        for (Index j = 0; j < z_.size(); ++j)
            if (step.total_gradient()[j] != 0 && !penalty_->term(j).smooth_at(step.point().x[j]))
                return true;
        return false;
    }

    /// Walks toward the minimum over the free coordinates. Returns the work done.
    double solve_pattern(Vector& x) {
        Indices free;
        for (Index j = 0; j < x.size(); ++j)
            if (penalty_->term(j).smooth_at(x[j])) free.push_back(j);
        factor_.factor(hessian_(at(free), at(free)), 1e-14, *workers_);
        Vector gradient(x.size());
        (*this)(x, gradient);
        const double work = cholesky_cost(factor_.size());
        return work + walk_face(*penalty_, gradient, s_, free, factor_, x, *workers_);
    }

    Eigen::Ref<const Dense> hessian_;
    double s_;
    Vector z_, g_;
    const SeparablePenalty* penalty_;
    Workers* workers_;
    Vector inverse_, move_;
    Cholesky factor_;
};

}  // namespace aamd::detail
