#pragma once

#include "aamd/solve/lanes/batch.hpp"
#include "aamd/tune/grid.hpp"

namespace aamd::detail {

/// On tall data one Gram matrix can stand in for the two or so passes of each point of a
/// least-squares path.
inline void consider_gram(Workspace& workspace, const Regularizer& regularizer, Index points) {
    const Shape shape = workspace.shape();
    const double cost = double(shape.rows) * shape.hessian_row_cost(shape.size());
    if (!shape.quadratic || shape.absorbs || shape.size() > shape.largest_hessian() ||
        square(double(shape.size())) >= shape.stored ||
        cost >= 2 * double(points) * shape.cost.pass)
        return;
    const Point null = workspace.null_point(regularizer);
    auto gram = null.about->shared_hessian({.coordinates = all_indices(shape.size())});
    // It cannot tell unpenalized columns apart that agree to four digits.
    const Problem problem = workspace.problem(regularizer);
    if (problem.has_free_features() &&
        !ExactFactor(problem, *null.about, {.coordinates = regularizer.unpenalized()},
                     regularizer.ridge(), true)
             .is_definite())
        return;
    workspace.stand_in(std::make_unique<GramLikelihood>(shape, std::move(gram), null));
}

/// Solves for one alpha after another, from the largest down, each from those before.
class PathSolver {
public:
    /// `alphas` are in decreasing order. `start` may be empty.
    PathSolver(Workspace& workspace, const Options& options, Vector alphas, Point start)
        : workspace_(&workspace),

          options_(&options),
          alphas_(std::move(alphas)),
          regularizer_(workspace.regularizer(workspace.model, alphas_[0])),
          history_(workspace.family().is_residual()),
          previous_(std::move(start)) {
        if (alphas_[alphas_.size() - 1] > 0) consider_gram(workspace, regularizer_, alphas_.size());
        if (workspace.has_stand_in() && previous_.about)
            previous_ = workspace.likelihood().resume(previous_);
        if (regularizer_.has_l1())
            batch_ = make_batch(workspace, regularizer_, alphas_[0],
                                tolerance_of(workspace, workspace.problem(regularizer_), options),
                                options);
    }

    /// For each place in turn. It calls use(the regularizer, the solution, its monitor).
    void solve(Index place, Callback<const Regularizer&, const Solution&, const Monitor&> use) {
        const double alpha = alphas_[place];
        if (alpha > least_scale * alphas_[0]) {
            regularizer_.set_strength(alpha / alphas_[0]);
        } else {
            regularizer_ = workspace_->regularizer(workspace_->model, alpha);
            history_.clear();
        }
        Monitor monitor(*options_, workspace_->workers, workspace_->clock);
        Solution solution =
            fit(*workspace_, regularizer_, choose_start(place, monitor), *options_, monitor);
        // A Gram form cancels, which can take the tolerance out of its reach.
        if (solution.ending == Status::stalled &&
            (workspace_->has_stand_in() || place < batched_.end)) {
            const Vector near = workspace_->centring.to_user(std::exchange(solution, {}).point.x);
            batch_.reset();
            batched_ = {};
            workspace_->stand_in(nullptr);

            solution = fit(*workspace_, regularizer_, {.x0 = &near}, *options_, monitor);
        }
        if (solution.ending != Status::converged || !fits_its_map(*options_) ||
            !workspace_->family().smooth)
            history_.clear();
        else if (place + 2 >= batched_.end)  // It keeps two points.
            history_.record(alpha, solution.point);
        use(regularizer_, solution, monitor);
        previous_ = std::move(solution.point);
    }

    /// While a Cox model's solution is in use: its baseline for the solver's columns.
    Baseline baseline(Index place, const Point& point) const {
        return place < batched_.end && is_same(point.x, from_batch_)
                   ? batch_->baseline(place - batched_.begin)
                   : point.as<CoxExpansion>().baseline(false);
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
            previous_.about.reset();
            previous_ = workspace_->likelihood().resume(batch_->take_point(place - batched_.begin));
            if (workspace_->family().couples_rows()) from_batch_ = previous_.x;
            monitor.inherit(*batch_monitor_);
        } else if (!history_.empty()) {
            start.forecast = &history_.forecast(alphas_[place], regularizer_.penalty());
        }
        start.previous = std::move(previous_);
        return start;
    }

    Workspace* workspace_;

    const Options* options_;
    Vector alphas_;
    Regularizer regularizer_;
    PathHistory history_;
    Point previous_;
    std::unique_ptr<PathBatch> batch_;
    std::unique_ptr<Monitor> batch_monitor_;
    Vector from_batch_;  // For Cox, the last x that it gave.
    Range batched_;      // The places that the batch has solved.
};

}  // namespace aamd::detail
