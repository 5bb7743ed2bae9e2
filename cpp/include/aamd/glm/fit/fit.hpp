#pragma once

#include "aamd/glm/fit/huber_scale.hpp"
#include "aamd/glm/fit/quantile_fit.hpp"
#include "aamd/glm/fit/smooth_fit.hpp"
#include "aamd/glm/fit/theta.hpp"

namespace aamd::detail {

/// Turns a fit to clipped targets into one to the targets that were given. If it came near their
/// limit, that is lifted instead, and the result is false: fit again.
inline bool account_for_clipping(Dataset& dataset, Solution& solution) {
    if (dataset.spec.corner.target_limit == infinity) return true;
    const auto [loss, ratios] =
        dataset.source->total(solution.point.x, Source::Statistic::clipping);
    if (!std::isfinite(ratios)) {
        dataset.spec.corner.target_limit = infinity;
        dataset.summary = dataset.unclipped;
        dataset.source->retune(dataset.spec);
        return false;
    }
    solution.clipped_loss = loss;
    solution.gap = solution.gap.unclipped(ratios);
    solution.remarks +=
        " Some targets are so far out that their rounding would drown the objective, so tol was "
        "applied with those moved in. That changes no coefficient.";
    return true;
}

/// Fits the coefficients, and again whenever the fit changes its own loss or finds aliased columns.
inline Solution fit(Workspace& workspace, const Regularizer& regularizer, const Start& start,
                    const Options& options, Monitor& monitor) {
    // Theta or a scale is nearly orthogonal to the coefficients, so they usually settle in a few
    // turns.
    constexpr int most_turns = 200;
    Dataset& dataset = workspace.dataset;
    const Monitor::ChangeOfVariables variables(
        monitor, [&](const Vector& x) { return workspace.centring.to_user(x); });

    const auto fit_once = is_smooth(dataset.spec.family) ? fit_smooth : fit_quantile;
    Solution solution = fit_once(workspace, regularizer, start, options, monitor);
    std::optional<Regularizer> held;
    std::shared_ptr<const Dependence> dependence;
    const auto fit_again = [&] {
        const Vector near = workspace.centring.to_user(solution.point.x);
        workspace.forget();
        solution = fit_once(workspace, held ? *held : regularizer,
                            {.x0 = &near, .map = start.map, .mu = start.mu}, options, monitor);
    };
    if (solution.aliasing == Aliasing::pending) {
        dependence = solution.dependence;
        held = regularizer.holding_at_zero(
            coordinates_of(features_at(dependence->space.pivots(), workspace.shape().width),
                           {.width = workspace.shape().width}));
        solution.point.x = dependence->space.without_pivots(solution.point.x);
        fit_again();
    }

    HuberScale scale(workspace);
    const auto has_changed_loss = [&] {
        if (!account_for_clipping(dataset, solution)) return true;
        if (solution.status != Status::converged) return false;
        if (workspace.estimates_theta) return update_theta(dataset, solution.point.x);
        return workspace.estimates_delta && scale.update(solution.point.x);
    };
    for (int turn = 0; has_changed_loss(); ++turn) {
        fit_again();
        if (turn < most_turns || solution.status != Status::converged) continue;
        solution.status = Status::stalled;
        solution.remarks += std::string(" The estimate of ") +
                            (workspace.estimates_theta ? "theta" : "huber_delta") +
                            " does not settle. Give it a value.";
    }

    if (held) {
        solution.dependence = dependence;
        solution.aliasing = Aliasing::dropped;
        workspace.memory.set.reset();
    }
    if (workspace.estimates_theta && dataset.spec.parameter >= largest_theta(dataset.summary))
        solution.remarks +=
            " The counts are not overdispersed, so theta is at its limit and this is the Poisson "
            "fit.";
    if (scale.has_collapsed()) {
        solution.has_errors = false;
        solution.remarks +=
            " Most rows are fitted exactly, so the residuals have no scale. huber_delta is at its "
            "limit, and there are no errors.";
    }
    return solution;
}

}  // namespace aamd::detail
