#pragma once

#include "aamd/optimize/prox/coordinate_descent.hpp"
#include "aamd/optimize/prox/face.hpp"

namespace aamd::detail {

/// Solves a prox on the face that the sweeps have reached, which removes the ill-conditioning. Its
/// factor lasts from one solve to the next, and follows the face by updates.
class ActiveSet {
public:
    /// After the Hessian has changed.
    void forget() {
        free_.clear();
        factor_.assign({});
    }

    /// Rough nanoseconds of solve().
    double price(const ModelPenalty& penalty, const Vector& x) const {
        Index count = 0;
        Index kept = 0;
        for (Index j = 0; j < x.size(); ++j) count += Index(penalty.term(j).smooth_at(x[j]));
        for (const Index j : free_) kept += Index(penalty.term(j).smooth_at(x[j]));
        return std::min(costs::cholesky(count), update_cost(count, kept));
    }

    /// Returns the work done.
    double solve(const QuadraticForm& form, const Vector& ridge, const ModelPenalty& penalty,
                 double s, CoordinateDescent& sweeps, Workers& workers) {
        const Vector start = sweeps.x();
        const std::vector<ScalarPenalty> terms = penalty.terms_at(start);
        const double work = price(penalty, start);
        Indices face;
        for (Index j = 0; j < start.size(); ++j)
            if (terms[j].smooth_at(start[j])) face.push_back(j);
        if (!update(form, ridge, terms, start, face)) {
            free_ = std::move(face);
            Dense hessian(free_.size(), free_.size());
            for (Index k = 0; k < hessian.cols(); ++k) {
                form.column(free_[k], free_, &hessian(0, k));
                hessian(k, k) = form.diagonal()[free_[k]] + ridge[free_[k]];
            }
            add_group_curvature(penalty, terms, start, s, hessian);
            factor_.factor(hessian, jitter, workers);
        }
        Vector gradient(start.size());
        for (const Index j : free_) gradient[j] = sweeps.slope(j);
        Vector x = start;
        const double walked = walk_face(terms, gradient, s, free_, factor_, x, workers);
        const double before = sweeps.objective();
        sweeps.restart_at(x);
        if (!penalty.has_groups()) return work + walked;
        // A group's norm is not quadratic, so this was a Newton step that may need shortening.
        forget();
        duals_.resize(x.size());
        for (Index j = 0; j < x.size(); ++j) duals_[j] = -sweeps.slope(j);
        for (int halvings = 1; sweeps.objective() > before && !is_same(x, start); ++halvings) {
            for (Index j = 0; j < x.size(); ++j)
                x[j] = halvings < most_halvings ? (x[j] + start[j]) / 2 : start[j];
            sweeps.restart_at(x);
        }
        return work + walked;
    }

private:
    static constexpr double jitter = Cholesky::usual_jitter;
    static constexpr int most_halvings = 20;
    static constexpr double update_overhead = 200;  // Nanoseconds.

    double update_cost(Index count, Index kept) const {
        const Index changes = count + std::ssize(free_) - 2 * kept;
        return kept == 0 ? infinity
                         : double(changes + 2) * (costs::triangular(count) / 2 + update_overhead);
    }

    bool update(const QuadraticForm& form, const Vector& ridge,
                const std::vector<ScalarPenalty>& terms, const Vector& x, const Indices& face) {
        const auto stays = [&](Index j) { return terms[j].smooth_at(x[j]); };
        const Index count = std::ssize(face);
        if (update_cost(count, std::ranges::count_if(free_, stays)) > costs::cholesky(count))
            return false;
        std::vector<char> factored(x.size());
        for (Index k = std::ssize(free_) - 1; k >= 0; --k) {
            factored[free_[k]] = 1;
            if (stays(free_[k])) continue;
            factor_.remove(k);
            free_.erase(free_.begin() + k);
        }
        for (const Index j : face) {
            if (factored[j] != 0) continue;
            Vector column(free_.size());
            form.column(j, free_, column.data());
            const double diagonal = (form.diagonal()[j] + ridge[j]) * (1 + jitter);
            if (!factor_.append(std::move(column), diagonal, jitter / 10 * diagonal)) return false;
            free_.push_back(j);
        }
        return true;
    }

    /// The Hessian of a norm N is diag(l2) - q q^T / N, for its slope q = l2 x. As in a primal-dual
    /// method, the last term counts only as far as the dual estimate from the last step agreed with
    /// q, which lets a group that should vanish approach zero rather than leap across it. `free_`
    /// is sorted.
    void add_group_curvature(const ModelPenalty& penalty, const std::vector<ScalarPenalty>& terms,
                             const Vector& x, double s, Dense& hessian) const {
        for (Index g = 0; g < penalty.groups().count(); ++g) {
            Indices slots;
            for (const Index j : penalty.groups()[g])
                if (terms[j].smooth_at(x[j]))
                    slots.push_back(std::ranges::lower_bound(free_, j) - free_.begin());
            const double norm = penalty.group(g).value(x);
            double agreement = duals_.size() > 0 ? 0 : 1;
            for (Index k = 0; k < std::ssize(slots) && duals_.size() > 0; ++k)
                agreement += duals_[free_[slots[k]]] * x[free_[slots[k]]] / norm;
            if (duals_.size() > 0 && std::ssize(slots) < std::ssize(penalty.groups()[g]))
                agreement = 1;
            agreement = std::clamp(agreement, 0.0, 1.0);
            const auto slope = [&](Index k) { return terms[free_[k]].l2 * x[free_[k]]; };
            for (const Index k : slots) {
                for (const Index i : slots)
                    hessian(i, k) -= agreement * slope(i) * (slope(k) / norm) / s;
                hessian(k, k) += terms[free_[k]].l2 * (1 + jitter) / s;
            }
        }
    }

    Indices free_;  // In the order of the factor.
    Cholesky factor_;
    Vector duals_;  // For groups: minus the slopes after the last Newton step.
};

}  // namespace aamd::detail
