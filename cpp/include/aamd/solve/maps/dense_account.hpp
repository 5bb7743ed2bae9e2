#pragma once

#include "aamd/solve/maps/cost_model.hpp"

namespace aamd::detail {

/// The cost of solving in a dense map on `count` coordinates: a share of a factorization.
inline double dense_use_cost(Index count) {
    constexpr double solves_in_prox = 5;
    return costs::cholesky(count) / 2 + solves_in_prox * costs::triangular(count);
}

/// The same with the map's fit.
inline double dense_map_cost(const Shape& shape, Index count) {
    if (count > shape.largest_hessian()) return infinity;
    return plan_sampling(shape, count, shape.width, 1, shape.cost.pass).cost +
           dense_use_cost(count);
}

/// Decides whether a working set gets a dense map. One is bought at once if it costs no more than a
/// usual solve without it, and otherwise when going without has cost as much. The account runs over
/// all working sets and all points of a path.
class DenseAccount {
public:
    /// Against accelerated steps in the diagonal.
    bool beats_steps(double price, double pass_cost) const {
        return price <= std::max({3 * costs::negligible, usual_steps * pass_cost, spent_without_});
    }

    /// Against sweeps, for a map that costs `once` to buy and `each` for every solve.
    bool beats_sweeps(double once, double each, double sweep_cost) const {
        const double usual = std::max(3 * costs::negligible, usual_sweeps * sweep_cost);
        return once + each <= 2 * exhausted_ ||
               (each <= usual && once <= std::max(usual, spent_without_));
    }

    void add_work_without(double work) { spent_without_ += work; }
    /// Sweeps did not solve a prox for this much, as happens on nearly dependent columns.
    void note_exhausted(double work) { exhausted_ = std::max(exhausted_, work); }
    bool trusts_sweeps() const { return exhausted_ == 0; }

private:
    static constexpr double usual_steps = 12;
    static constexpr double usual_sweeps = 15;

    double spent_without_ = 0;
    double exhausted_ = 0;
};

}  // namespace aamd::detail
