#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "aamd/core/memory.hpp"
#include "aamd/glm/model_solver.hpp"
#include "aamd/glm/path_history.hpp"

namespace aamd::detail {

/// The smallest alpha at which every penalized weight is zero. A ridge path has none, so its
/// grid is that of l1_ratio = 0.001. `start` becomes the solution there.
inline double largest_alpha(ModelSolver& solver, const Glm& model, const Options& options,
                            Vector& start) {
    const Data::Shape& shape = solver.shape();
    Glm held = model;
    held.lower.resize(shape.features);
    held.upper.resize(shape.features);
    std::vector<ScalarPenalty> boxes;
    for (Index j = 0; j < shape.features; ++j) {
        const ScalarPenalty box = box_of(model, j);
        const bool penalized = per_feature(model.penalty_factor, j, 1) > 0;
        held.lower[j] = penalized ? box.clamp(0) : box.lower;
        held.upper[j] = penalized ? box.clamp(0) : box.upper;
        boxes.push_back(box);
    }
    start = solver
                .fit(solver.regularizer(held, 0), nullptr, {},
                     {.tol = 1e-15, .max_iter = std::max<Index>(options.max_iter, 1000)})
                .x;
    const Evaluation& point = solver.last();
    if (point.x.size() == 0) return 0;
    Vector pulls = point.gradient;
    for (Index j = 0; j < shape.weights(); ++j)
        pulls[j] += boxes[j / shape.width].nearest_subgradient(point.x[j], -pulls[j]);
    const ElasticRegularizer unit = solver.regularizer(
        {.l1_ratio = 1, .penalty_factor = model.penalty_factor, .groups = model.groups}, 1);
    const auto alpha_to_hold = [&](const Vector& slopes) {
        double alpha = 0;
        unit.terms().each_part(
            [&](Index j) {
                if (unit.term(j).l1 > 0)
                    alpha = std::max(alpha, std::abs(slopes[j]) / unit.term(j).l1);
            },
            [&](const auto& norm) { alpha = std::max(alpha, norm.pull(slopes)); });
        return alpha;
    };
    // Where every pull is only rounding, so would the grid be. It then starts from the pulls of
    // columns that match the residual exactly.
    const Vector strongest = std::sqrt(point.sums.slope_square) * solver.columns().norms;
    const Vector real = (pulls.array().abs() > 1e-12 * strongest.array()).select(pulls, 0.0);
    double largest = alpha_to_hold(alpha_to_hold(real) > 0 ? pulls : strongest);
    // The slope that rounding leaves in an intercept may belong to a column's largest row.
    const double left = point.gradient.tail(shape.size() - shape.weights()).lpNorm<1>();
    if (solver.is_smooth())
        largest += left * std::sqrt(double(shape.rows)) * alpha_to_hold(solver.columns().norms);
    // Rounded up: a hair below it, F_null - F* is too small for any gap to be a share of it.
    // The quantile loss has a whole segment of minimizers there, and noisier slopes.
    return (1 + (solver.is_smooth() ? 1e-13 : 1e-6)) * largest /
           (model.l1_ratio > 0 ? model.l1_ratio : 1e-3);
}

inline Vector make_alphas(ModelSolver& solver, const Glm& model, const Grid& grid,
                          const Options& options, Vector& start) {
    const Index count = grid.alphas.size() > 0 ? grid.alphas.size() : grid.count;
    require_memory(double(count) * (3 * double(solver.shape().size()) + 100), [&] {
        return "a path of " + std::to_string(count) + " alphas with " +
               std::to_string(solver.shape().size()) + " coefficients each";
    });
    if (grid.alphas.size() > 0) {
        require(grid.alphas.allFinite() && grid.alphas.minCoeff() >= 0,
                "alphas must be finite and non-negative");
        return grid.alphas;
    }
    require(grid.count >= 1, "n_alphas must be at least 1");
    require(grid.ratio > 0 && grid.ratio <= 1, "eps, the grid's last ratio, must be in (0, 1]");
    // Where nothing ever enters, any positive grid serves.
    const double top = std::max(largest_alpha(solver, model, options, start), 1e-300);
    Vector alphas(grid.count);
    for (Index i = 0; i < grid.count; ++i)
        alphas[i] =
            top * std::pow(grid.ratio, double(i) / double(std::max<Index>(grid.count - 1, 1)));
    return alphas;
}

/// Solves from the largest alpha down, each from the one before, and reports each point with its
/// place in the grid. A callback that stops a point ends the path.
inline void fit_path(Dataset& dataset, const Glm& model, const Grid& grid, const Options& options,
                     Workers& workers, const std::function<void(Index, const PathPoint&)>& report) {
    validate(options);
    require(model.covariance == Covariance::none,
            "a path has no covariance; solve at one alpha for that");
    validate(model, dataset.source->shape().features);
    ModelSolver solver(dataset, options, workers, model);
    const Data::Shape shape = solver.shape();
    PathPoint point;
    const Vector alphas = make_alphas(solver, model, grid, options, point.x);
    Indices order = all_indices(alphas.size());
    std::ranges::stable_sort(order, [&](Index a, Index b) { return alphas[a] > alphas[b]; });

    // On tall data one Gram matrix can stand in for every pass of a least-squares path.
    const double gram_cost = double(shape.rows) * shape.hessian_row_cost(shape.size());
    if (shape.quadratic && shape.size() <= shape.largest_hessian() && alphas.minCoeff() > 0 &&
        square(double(shape.size())) < shape.stored &&
        gram_cost < 2 * double(alphas.size()) * shape.pass_cost)
        solver.precompute(solver.regularizer(model, alphas[0]));

    // One regularizer is scaled to each alpha, unless that would take its strengths to zero.
    const double top = alphas.maxCoeff();
    ElasticRegularizer regularizer = solver.regularizer(model, top);
    PathHistory history(is_residual(model.family));
    for (const Index i : order) {
        if (alphas[i] > 1e-100 * top) {
            regularizer.set_strength(alphas[i] / top);
        } else {
            regularizer = solver.regularizer(model, alphas[i]);
            history.clear();
        }
        GlmResult result =
            history.empty()
                ? solver.fit(regularizer, point.x.size() > 0 ? &point.x : nullptr, {})
                : solver.follow(regularizer, history.forecast(alphas[i], regularizer.penalty()));
        if (solver.uses_gram() && result.gap) {
            // The Gram form cancels. Its rounding joins the gap, or sends the path back to the
            // rows.
            const double decrease = solver.null_loss() - result.fun;
            *result.gap += result.nit > 0 ? 16 * epsilon * solver.last().sums.slope_square : 0;
            if (result.status == Status::stalled ||
                (result.success() && result.nit > 0 &&
                 *result.gap > options.tol.value_or(Tolerance::default_tol) * decrease)) {
                solver.use_rows();
                const Vector near = result.x;
                result = solver.fit(regularizer, &near, {});
            }
        }
        if (result.success() && solver.is_fitted() && solver.is_smooth())
            history.record(alphas[i], solver.last());
        else
            history.clear();
        point = {std::move(result), alphas[i]};
        report(i, point);
        if (point.status == Status::stopped) break;
    }
}

}  // namespace aamd::detail
