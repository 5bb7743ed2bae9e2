#pragma once

#include <algorithm>

#include "aamd/data/data.hpp"

namespace aamd::detail {

/// How to estimate a Hessian, and what that costs in rough nanoseconds.
struct Sampling {
    double fraction = 1;
    double cost = 0;
};

/// For `blocks` blocks of `count` coordinates in `classes` classes each: as many rows as `budget`
/// buys, but a few for each coordinate at least. A sample may also need a pass for the exact
/// diagonal.
inline Sampling plan_sampling(const Data::Shape& shape, Index count, Index classes, Index blocks,
                              double budget) {
    const auto rows = double(shape.rows);
    const double per_row = double(blocks) * shape.hessian_row_cost(count, classes);
    const double fixed = 4 * rows * double(shape.width);
    const double drawn = std::max(budget / std::max(per_row, 1.0), 5 * double(count) + 100);
    const double sampled = drawn * per_row + shape.pass_cost / 2;
    // The exact Hessian of a quadratic ends the run in one step.
    const double saved = shape.quadratic ? 10 * shape.pass_cost : 0;
    if (rows * per_row <= 1.3 * sampled + saved) return {1, fixed + rows * per_row};
    return {drawn / rows, fixed + sampled};
}

/// The form of a smooth problem's map.
struct MapPlan {
    Index features = 0;    ///< In each dense block; the others get the diagonal.
    bool coupled = false;  ///< One block for all classes, rather than one for each.
    Sampling sampling;
    double step_cost = 0;  ///< Of applying the map.

    [[nodiscard]] bool improves_on(const MapPlan& other) const {
        return features > other.features || (coupled && !other.coupled) ||
               sampling.fraction > 1.5 * other.sampling.fraction ||
               (sampling.fraction == 1 && other.sampling.fraction < 1);
    }
};

/// The best map whose fit costs no more than a few passes, or than the work spent so far. So an
/// easy problem never pays for a large Hessian, and a hard one pays at most twice what it must.
inline MapPlan plan_map(const Data::Shape& shape, double spent) {
    const double diagonal_cost = 1.2 * shape.pass_cost + 10 * double(shape.size());
    const auto plan_for = [&](Index features, bool coupled) {
        const Index classes = coupled ? shape.width : 1;
        const Index blocks = shape.width / classes;
        const Index count = (features + Index(shape.intercept)) * classes;
        const double entries = double(blocks) * square(double(count));
        MapPlan plan{features, coupled,
                     plan_sampling(shape, count, classes, blocks, shape.pass_cost + spent / 16),
                     0.6 * entries};
        plan.sampling.cost += double(blocks) * cholesky_cost(count);
        if (features < shape.features) plan.sampling.cost += diagonal_cost;
        if (entries > square(double(shape.largest_hessian()))) plan.sampling.cost = infinity;
        return plan;
    };
    const double allowance = std::max({2e5, (shape.quadratic ? 40 : 20) * shape.pass_cost, spent});
    for (const bool coupled : {shape.width > 1, false}) {
        const MapPlan plan = plan_for(shape.features, coupled);
        if (plan.sampling.cost <= allowance) return plan;
    }
    // Part of the Hessian helps less than all of it, so it gets less.
    for (Index features = 2048; features >= 16; features /= 2) {
        const MapPlan plan = plan_for(features, false);
        if (features < shape.features && plan.sampling.cost <= diagonal_cost + allowance / 4 &&
            plan.step_cost <= shape.pass_cost + allowance / 200)
            return plan;
    }
    return {.sampling = {.fraction = 1, .cost = diagonal_cost}};
}

}  // namespace aamd::detail
