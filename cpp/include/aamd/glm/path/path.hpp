#pragma once

#include "aamd/glm/fit/identification.hpp"
#include "aamd/glm/fit/report.hpp"
#include "aamd/glm/path/batch.hpp"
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

/// Solves for one alpha after another, from the largest down, each from those before.
class PathSolver {
public:
    /// `alphas` are in decreasing order. `start` may be empty.
    PathSolver(Workspace& workspace, const Glm& model, const Options& options, Vector alphas,
               Evaluation start)
        : workspace_(&workspace),
          model_(&model),
          options_(&options),
          alphas_(std::move(alphas)),
          regularizer_(workspace.regularizer(model, alphas_[0])),
          history_(is_residual(model.family)),
          previous_(std::move(start)) {
        if (alphas_[alphas_.size() - 1] > 0) consider_gram(workspace, regularizer_, alphas_.size());
        batch_ = make_batch(workspace, regularizer_, alphas_[0], options);
    }

    /// For each place in turn.
    PathPoint solve(Index place) {
        const double alpha = alphas_[place];
        if (alpha > least_scale * alphas_[0]) {
            regularizer_.set_strength(alpha / alphas_[0]);
        } else {
            regularizer_ = workspace_->regularizer(*model_, alpha);
            history_.clear();
        }
        Monitor monitor(*options_, workspace_->workers, workspace_->clock);
        const Start start = choose_start(place, monitor);
        Solution solution = fit(*workspace_, regularizer_, start, *options_, monitor);
        // A Gram form cancels, which can take the tolerance out of its reach.
        if (solution.status == Status::stalled &&
            (workspace_->has_stand_in() || start.seems_solved)) {
            batch_.reset();
            batched_ = {};
            workspace_->stand_in(nullptr);
            const Vector near = workspace_->centring.to_user(solution.point.x);
            solution = fit(*workspace_, regularizer_, {.x0 = &near}, *options_, monitor);
        }
        if (solution.status != Status::converged || !fits_its_map(*options_) ||
            !is_smooth(model_->family))
            history_.clear();
        else if (place + 2 >= batched_.end)  // It keeps two points.
            history_.record(alpha, solution.point);
        PathPoint point{describe(*workspace_, regularizer_, solution, monitor), alpha};
        // The blind spots are the same at every point.
        if (place == 0)
            const Identification identification(*workspace_, regularizer_, solution, point);
        previous_ = std::move(solution.point);
        return point;
    }

private:
    /// One regularizer is scaled to each alpha, down to this share of the first. Its strengths
    /// might then underflow.
    static constexpr double least_scale = 1e-100;

    Start choose_start(Index place, Monitor& monitor) {
        if (batch_ && place >= batched_.end && !history_.empty()) {
            const std::span rest(&alphas_[place], std::size_t(alphas_.size() - place));
            batch_monitor_ =
                std::make_unique<Monitor>(*options_, workspace_->workers, workspace_->clock);
            batched_ = {place, place + batch_->solve(rest, history_, *batch_monitor_)};
        }
        Start start{.seems_solved = place < batched_.end};
        if (start.seems_solved) {
            previous_ = batch_->take_point(place - batched_.begin);
            previous_.fun = previous_.sums.value + regularizer_.value(previous_.x);
            monitor.inherit(*batch_monitor_);
        } else if (!history_.empty()) {
            start.forecast = &history_.forecast(alphas_[place], regularizer_.penalty());
        }
        if (previous_.x.size() > 0) start.previous = &previous_;
        return start;
    }

    Workspace* workspace_;
    const Glm* model_;
    const Options* options_;
    Vector alphas_;
    Regularizer regularizer_;
    PathHistory history_;
    Evaluation previous_;
    std::unique_ptr<PathBatch> batch_;
    std::unique_ptr<Monitor> batch_monitor_;
    Range batched_;  // The places that the batch has solved.
};

}  // namespace aamd::detail
