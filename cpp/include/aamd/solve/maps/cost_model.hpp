#pragma once

#include "aamd/model/likelihood.hpp"

namespace aamd::detail {

namespace planning {

/// A sampled Hessian gets at least this many rows for each coordinate, and a few more.
inline constexpr double rows_per_coordinate = 5;
inline constexpr double spare_rows = 100;
/// An exact Hessian is preferred to a sampled one until it costs this much more.
inline constexpr double exact_premium = 1.3;
/// The exact Hessian of a quadratic ends the run in one step, which saves about this many passes.
inline constexpr double passes_saved = 10;
/// A map is bought at once for this many passes; for a quadratic, which needs only one, for twice.
inline constexpr double passes_at_once = 20;
/// The share of the work so far that goes into a larger sample.
inline constexpr double sample_share = 1.0 / 16;
/// A partial map has a block of between these many features. It helps less than a whole one, so its
/// fit and each of its uses get only these shares of the allowance.
inline constexpr Index smallest_block = 16;
inline constexpr Index largest_block = 2048;
inline constexpr double partial_fit_share = 1.0 / 4;
inline constexpr double partial_use_share = 1.0 / 200;
/// A sample must be this much larger to be worth a refit.
inline constexpr double better_sample = 1.5;

/// Passes for the moments of a diagonal.
inline constexpr double moments_passes = 1.2;

}  // namespace planning

/// How to estimate a Hessian, and what that costs in rough nanoseconds.
struct Sampling {
    double fraction = 1;
    double cost = 0;
};

/// For `blocks` blocks of `count` coordinates in `classes` classes each: as many rows as `budget`
/// buys, but a few for each coordinate at least. A sample may also need a pass for the exact
/// diagonal.
inline Sampling plan_sampling(const Shape& shape, Index count, Index classes, Index blocks,
                              double budget) {
    using namespace planning;
    const auto rows = double(shape.rows);
    const double per_row = double(blocks) * shape.hessian_row_cost(count, classes);
    const double fixed =
        costs::draw * rows * double(shape.width) +
        double(blocks) *
            (shape.share(count) * shape.cost.gather +
             (shape.precomputed
                  ? 0
                  : std::max(costs::hessian_entry * square(double(count)) - costs::negligible,
                             0.0)));
    const double drawn =
        std::max(budget / std::max(per_row, 1.0), rows_per_coordinate * double(count) + spare_rows);
    const double sampled = drawn * per_row + shape.cost.pass / 2;
    const double saved = shape.quadratic ? passes_saved * shape.cost.pass : 0;
    if (shape.absorbs || rows * per_row <= exact_premium * sampled + saved)
        return {1, fixed + rows * per_row};
    return {drawn / rows, fixed + sampled};
}

/// The cost of a factored Hessian on `count` coordinates from all the rows, and of a pass.
inline double exact_cost(const Shape& shape, Index count) {
    if (count > shape.largest_hessian()) return infinity;
    return double(shape.rows) * shape.hessian_row_cost(count, shape.width) +
           costs::cholesky(count) + shape.cost.pass;
}

/// The form of a smooth problem's map.
struct MapPlan {
    Index features = 0;    ///< In each dense block; the others get the diagonal.
    bool coupled = false;  ///< One block for all classes, rather than one for each.
    Sampling sampling;
    double step_cost = 0;  ///< Of applying the map.

    bool improves_on(const MapPlan& other) const {
        return features > other.features || (coupled && !other.coupled) ||
               sampling.fraction > planning::better_sample * other.sampling.fraction ||
               (sampling.fraction == 1 && other.sampling.fraction < 1);
    }
};

/// The best map whose fit costs no more than a few passes, or than the work spent so far. So an
/// easy problem never pays for a large Hessian, and a hard one pays at most twice what it must.
inline MapPlan plan_map(const Shape& shape, double spent) {
    using namespace planning;
    const double diagonal_cost =
        moments_passes * shape.cost.pass + costs::diagonal_fit * double(shape.size());
    const auto plan_for = [&](Index features, bool coupled) {
        const Index classes = coupled ? shape.width : 1;
        const Index blocks = shape.width / classes;
        const Index count = (features + Index(shape.intercept)) * classes;
        const double entries = double(blocks) * square(double(count));
        MapPlan plan{
            features, coupled,
            plan_sampling(shape, count, classes, blocks, shape.cost.pass + sample_share * spent),
            double(blocks) * costs::triangular(count)};
        plan.sampling.cost += double(blocks) * costs::cholesky(count);
        if (features < shape.features) plan.sampling.cost += diagonal_cost;
        if (entries > square(double(shape.largest_hessian()))) plan.sampling.cost = infinity;
        return plan;
    };
    const double allowance =
        std::max({2 * costs::negligible,
                  (shape.quadratic ? 2 : 1) * passes_at_once * shape.cost.pass, spent});
    for (const bool coupled : {shape.family->ties_classes(), false}) {
        const MapPlan plan = plan_for(shape.features, coupled);
        if (plan.sampling.cost <= allowance) return plan;
    }
    for (Index features = largest_block; features >= smallest_block; features /= 2) {
        const MapPlan plan = plan_for(features, false);
        if (features < shape.features &&
            plan.sampling.cost <= diagonal_cost + partial_fit_share * allowance &&
            plan.step_cost <= shape.cost.pass + partial_use_share * allowance)
            return plan;
    }
    return {.sampling = {.fraction = 1, .cost = diagonal_cost}};
}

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
