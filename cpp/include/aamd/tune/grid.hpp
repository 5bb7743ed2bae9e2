#pragma once

#include "aamd/tune/fit.hpp"

namespace aamd::detail {

/// The smallest alpha at which every penalized weight is zero, or for a ridge would be under L1.
/// `start` becomes the solution there.
inline double largest_alpha(Workspace& workspace, const Options& options, Point& start) {
    // The fit without those weights is taken to rounding, whatever limits the user has set.
    constexpr double tol = 1e-15;
    constexpr Index least_steps = 1000;
    // A slope below this share of its largest possible size is rounding.
    constexpr double slope_rounding = 1e-12;
    const Shape& shape = workspace.shape();
    const Glm& model = workspace.model;
    const bool smooth = traits(model).smooth;
    // The result is rounded up by this share: a hair below it, F_null - F* is too small for any gap
    // to be a share of it. The quantile loss has a whole segment of minimizers there, and noisier
    // slopes. An estimated Huber threshold still moves in its seventh digit.
    const double margin = estimates_delta(model) ? 1e-4 : smooth ? 1e-13 : 1e-6;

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
    Solution top = fit(workspace, workspace.regularizer(held, 0), {}, exact, monitor);
    start = std::move(top.point);
    if (top.subgradient.size() > 0) start.gradient = top.subgradient;
    if (!std::isfinite(start.fun)) return 0;

    Vector slopes = start.gradient;
    for (Index j = 0; j < shape.coefficients(); ++j)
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
    const double left =
        start.sums.absorbed_slope + sum_over(shape.gaps + shape.intercepts(), [&](Index k) {
            return std::abs(start.gradient[shape.coefficients() + k]);
        });
    if (smooth) largest += left * std::sqrt(double(shape.rows)) * alpha_to_hold(norms);
    return (1 + margin) * largest / (model.l1_ratio > 0 ? model.l1_ratio : 1);
}

/// The alphas at which a penalty matters, by the quadratic that fits the loss at the top of a path.
/// They follow the units of y and of each column.
class AlphaScales {
public:
    AlphaScales(Workspace& workspace, const Point& top)
        : workspace_(&workspace),
          top_(&top),
          l1_ratio_(workspace.model.l1_ratio),
          unit_(workspace.regularizer(
              {.l1_ratio = 0.5, .penalty_factor = workspace.model.penalty_factor}, 2)),
          excess_(std::max(top.sums.value - workspace.least_loss(), tiny)),
          // Least squares has 1, and a loss with straight parts its mean over the residuals.
          curvature_(top.sums.slope_square > 0 ? top.sums.slope_square / (2 * excess_) : 1) {}

    /// A ridge this strong halves any one coefficient, and leaves about half of what there is to
    /// gain.
    double strongest_ridge() const {
        double alone = 0;
        double together = 0;
        for (const Index j : penalized()) {
            alone = std::max(alone, curvature_ * variance(j) / unit_.ridge()[j]);
            together += square(top_->gradient[j]) / unit_.ridge()[j] / excess_;
        }
        return std::max(alone, together);
    }

    /// Up to here the penalty can hold back a coefficient that would remove the whole loss. At a
    /// share of it, it costs about that share squared of the loss.
    double weakest() const {
        const Vector own = own_variances();
        double least = infinity;
        for (const Index j : penalized()) {
            const double curvature = curvature_ * own[j];
            if (curvature > 0)
                least = std::min(
                    least, 1 / (l1_ratio_ * unit_.term(j).l1 / std::sqrt(2 * excess_ * curvature) +
                                (1 - l1_ratio_) * unit_.ridge()[j] / curvature));
        }
        return least;
    }

private:
    /// Columns with less of their own repeat others, as the levels of a factor do.
    static constexpr double least_share = 1e-11;

    Indices penalized() const {
        Indices coordinates = all_indices(workspace_->shape().coefficients());
        std::erase_if(coordinates, [&](Index j) { return unit_.ridge()[j] == 0; });
        return coordinates;
    }

    double variance(Index j) const {
        const double mean_square = square(workspace_->columns().norms[j]);
        const double variance = mean_square - square(workspace_->columns().means[j]);
        return variance > least_share * mean_square ? variance : 0;
    }

    /// What is left of each column's variance beside the others before it, where that is
    /// affordable.
    Vector own_variances() const {
        const Shape& shape = workspace_->shape();
        Vector own = tabulate(shape.size(), [&](Index j) { return variance(j); });
        Indices coordinates = all_indices(shape.size());
        std::erase_if(coordinates, [&](Index j) {
            return j % shape.width > 0 || workspace_->columns().norms[j] == 0;
        });
        if (std::ssize(coordinates) > std::min(shape.rows, shape.largest_hessian()) ||
            !std::isfinite(top_->fun))
            return own;
        const bool is_straight = traits(workspace_->dataset.spec).straight;
        const ExactFactor hessian(
            workspace_->problem(unit_), *top_->about,
            {.coordinates = coordinates,
             .weighting = is_straight ? Weighting::expected : Weighting::curvature},
            Vector::Zero(shape.size()), false);
        for (Index k = 0; k < std::ssize(coordinates); ++k)
            if (const Index j = coordinates[k]; hessian.shares()[k] > least_share)
                own[j] =
                    std::min(own[j], hessian.shares()[k] * square(workspace_->columns().norms[j]));
        return own;
    }

    Workspace* workspace_;
    const Point* top_;
    double l1_ratio_;
    Regularizer unit_;  // With strengths of 1, before the factors and spreads.
    double excess_, curvature_;
};

inline Vector make_alphas(Workspace& workspace, const Grid& grid, const Options& options,
                          Point& start) {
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
    // A ridge's grid goes this far beyond the alphas at which it matters.
    constexpr double ridge_above = 1e3;
    constexpr double ridge_below = 1e-4;
    constexpr double usual_ratio = 1e-3;
    double ratio = grid.ratio.value_or(usual_ratio);
    require(ratio > 0 && ratio <= 1, "eps, the grid's last ratio, must be in (0, 1]");
    double top = largest_alpha(workspace, options, start);
    if (workspace.model.l1_ratio == 0 && std::isfinite(start.fun)) {
        const AlphaScales scales(workspace, start);
        top = ridge_above * scales.strongest_ridge();
        if (!grid.ratio && top > 0) ratio = std::min(ridge_below * scales.weakest() / top, ratio);
    }
    // Where nothing ever enters, any positive grid serves.
    top = std::max(top, tiny);
    return tabulate(count, [&](Index i) {
        return top * std::pow(ratio, double(i) / double(std::max<Index>(count - 1, 1)));
    });
}

}  // namespace aamd::detail
