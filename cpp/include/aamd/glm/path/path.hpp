#pragma once

#include "aamd/glm/fit/report.hpp"
#include "aamd/glm/path/grid.hpp"
#include "aamd/glm/path/history.hpp"

namespace aamd::detail {

/// On tall data one Gram matrix can stand in for the two or so passes of each point of a
/// least-squares path.
inline void consider_gram(Workspace& workspace, const Regularizer& regularizer, Index points) {
    const Data::Shape shape = workspace.shape();
    const double cost = double(shape.rows) * shape.hessian_row_cost(shape.size());
    if (!shape.quadratic || shape.absorbs || shape.size() > shape.largest_hessian() ||
        square(double(shape.size())) >= shape.stored ||
        cost >= 2 * double(points) * shape.pass_cost)
        return;
    const Evaluation& null = workspace.null_model(regularizer);
    auto gram = workspace.data().shared_hessian(null.x, {.coordinates = all_indices(shape.size())});
    workspace.stand_in(std::make_unique<GramData>(shape, std::move(gram), null));
}

/// Solves from the largest alpha down, each from the one before, and reports each point with its
/// place in the grid. A callback that stops a point ends the path.
inline void follow_path(Dataset& dataset, const Glm& model, const Grid& grid,
                        const Options& options, Workers& workers,
                        const std::function<void(Index, const PathPoint&)>& report) {
    // One regularizer is scaled to each alpha, down to this share of the first. Its strengths might
    // then underflow.
    constexpr double least_scale = 1e-100;
    Workspace workspace(dataset, options, workers, model);
    Evaluation previous;
    const Vector alphas = make_alphas(workspace, model, grid, options, previous);
    const Indices order =
        ordered_by(all_indices(alphas.size()), [&](Index i) { return -alphas[i]; });
    const double top = alphas[order.front()];
    Regularizer regularizer = workspace.regularizer(model, top);
    if (alphas[order.back()] > 0) consider_gram(workspace, regularizer, alphas.size());

    PathHistory history(is_residual(model.family));
    for (const Index i : order) {
        if (alphas[i] > least_scale * top) {
            regularizer.set_strength(alphas[i] / top);
        } else {
            regularizer = workspace.regularizer(model, alphas[i]);
            history.clear();
        }
        Monitor monitor(options, workers, workspace.clock);
        const Start start{.previous = previous.x.size() > 0 ? &previous : nullptr,
                          .forecast = history.empty()
                                          ? nullptr
                                          : &history.forecast(alphas[i], regularizer.penalty())};
        Solution solution = fit(workspace, regularizer, start, options, monitor);
        // The Gram form cancels, which can take the tolerance out of its reach.
        if (solution.status == Status::stalled && workspace.has_stand_in()) {
            workspace.stand_in(nullptr);
            const Vector near = workspace.centring.to_user(solution.point.x);
            solution = fit(workspace, regularizer, {.x0 = &near}, options, monitor);
        }
        if (solution.status == Status::converged && fits_its_map(options) &&
            is_smooth(model.family))
            history.record(alphas[i], solution.point);
        else
            history.clear();
        report(i, {describe(workspace, regularizer, solution, monitor), alphas[i]});
        if (solution.status == Status::stopped) break;
        previous = std::move(solution.point);
    }
}

}  // namespace aamd::detail
