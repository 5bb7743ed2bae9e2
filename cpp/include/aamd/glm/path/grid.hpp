#pragma once

#include "aamd/core/memory.hpp"
#include "aamd/glm/fit/fit.hpp"

namespace aamd::detail {

/// The smallest alpha at which every penalized weight is zero. `start` becomes the solution there.
inline double largest_alpha(Workspace& workspace, const Glm& model, const Options& options,
                            Evaluation& start) {
    // The fit without those weights is taken to rounding, whatever limits the user has set.
    constexpr double tol = 1e-15;
    constexpr Index least_steps = 1000;
    // A slope below this share of its largest possible size is rounding.
    constexpr double slope_rounding = 1e-12;
    // A ridge path has no such alpha, so its grid is that of this l1_ratio, as in glmnet.
    constexpr double ridge_ratio = 1e-3;
    const Data::Shape& shape = workspace.shape();
    const bool smooth = is_smooth(model.family);
    // The result is rounded up by this share: a hair below it, F_null - F* is too small for any gap
    // to be a share of it. The quantile loss has a whole segment of minimizers there, and noisier
    // slopes.
    const double margin = smooth ? 1e-13 : 1e-6;

    Glm held{.penalty_factor = model.penalty_factor,
             .lower = Vector(shape.features),
             .upper = Vector(shape.features)};
    for (Index j = 0; j < shape.features; ++j) {
        const ScalarPenalty box = box_of(model, j);
        const bool penalized = per_feature(model.penalty_factor, j, 1) > 0;
        held.lower[j] = penalized ? box.clamp(0) : box.lower;
        held.upper[j] = penalized ? box.clamp(0) : box.upper;
    }
    const Options exact{.method = options.method,
                        .mirror = options.mirror,
                        .tol = tol,
                        .max_iter = std::max(options.max_iter, least_steps)};
    Monitor monitor(exact, workspace.workers, workspace.clock);
    start = fit(workspace, workspace.regularizer(held, 0), {}, exact, monitor).point;
    if (!std::isfinite(start.fun)) return 0;

    Vector slopes = start.gradient;
    for (Index j = 0; j < shape.weights(); ++j)
        slopes[j] += box_of(model, j / shape.width).nearest_subgradient(start.x[j], -slopes[j]);
    const Regularizer unit = workspace.regularizer(
        {.l1_ratio = 1, .penalty_factor = model.penalty_factor, .groups = model.groups}, 1);
    const auto alpha_to_hold = [&](const Vector& of) {
        double alpha = 0;
        unit.terms().each_part(
            [&](Index j) {
                if (unit.term(j).l1 > 0) alpha = std::max(alpha, std::abs(of[j]) / unit.term(j).l1);
            },
            [&](const auto& norm) { alpha = std::max(alpha, norm.dual_norm(of)); });
        return alpha;
    };
    // Where every slope is only rounding, so would the grid be. It then starts from the slopes of
    // columns that match the residual exactly.
    const Vector& norms = workspace.columns().norms;
    const Vector steepest = norms * std::sqrt(start.sums.slope_square);
    const Vector real = tabulate(slopes.size(), [&](Index j) {
        return std::abs(slopes[j]) > slope_rounding * steepest[j] ? slopes[j] : 0;
    });
    double largest = alpha_to_hold(alpha_to_hold(real) > 0 ? slopes : steepest);
    // The slope that rounding leaves in an intercept or an effect may belong to a column's largest
    // row.
    const double left = start.sums.absorbed_slope + sum_over(shape.intercepts(), [&](Index k) {
                            return std::abs(start.gradient[shape.weights() + k]);
                        });
    if (smooth) largest += left * std::sqrt(double(shape.rows)) * alpha_to_hold(norms);
    return (1 + margin) * largest / (model.l1_ratio > 0 ? model.l1_ratio : ridge_ratio);
}

inline Vector make_alphas(Workspace& workspace, const Glm& model, const Grid& grid,
                          const Options& options, Evaluation& start) {
    const Index count = grid.alphas.size() > 0 ? grid.alphas.size() : grid.count;
    const Index size = workspace.shape().size();
    // A point has three copies of its coefficients on their way to the user, and a hundred other
    // numbers.
    require_memory(double(count) * (3 * double(size) + 100), [&] {
        return "a path of " + std::to_string(count) + " alphas with " + std::to_string(size) +
               " coefficients each";
    });
    if (grid.alphas.size() > 0) {
        require(all_over(count,
                         [&](Index i) { return grid.alphas[i] >= 0 && grid.alphas[i] < infinity; }),
                "alphas must be finite and non-negative");
        return grid.alphas;
    }
    require(grid.count >= 1, "n_alphas must be at least 1");
    require(grid.ratio > 0 && grid.ratio <= 1, "eps, the grid's last ratio, must be in (0, 1]");
    // Where nothing ever enters, any positive grid serves.
    const double top = std::max(largest_alpha(workspace, model, options, start), tiny);
    return tabulate(count, [&](Index i) {
        return top * std::pow(grid.ratio, double(i) / double(std::max<Index>(count - 1, 1)));
    });
}

}  // namespace aamd::detail
