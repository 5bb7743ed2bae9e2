#pragma once

#include "aamd/glm/fit/quantile_fit.hpp"
#include "aamd/glm/fit/smooth_fit.hpp"
#include "aamd/glm/fit/theta.hpp"

namespace aamd::detail {

/// Turns a fit to clipped targets into one to the targets that were given. If it came near their
/// limit, that is lifted instead, and the result is false: fit again.
inline bool account_for_clipping(Dataset& dataset, Solution& solution) {
    if (dataset.spec.corner.target_limit == infinity) return true;
    const auto [loss, ratios] = dataset.source->total(solution.point.x, Source::Statistic::own);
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

/// Fits the coefficients, and again whenever the fit changes its own loss.
inline Solution fit(Workspace& workspace, const Regularizer& regularizer, const Start& start,
                    const Options& options, Monitor& monitor) {
    // Theta and the coefficients are nearly orthogonal, so they usually settle in a few turns.
    constexpr int most_theta_rounds = 200;
    Dataset& dataset = workspace.dataset;
    const Monitor::ChangeOfVariables variables(
        monitor, [&](const Vector& x) { return workspace.centring.to_user(x); });
    const auto fit_once = is_smooth(dataset.spec.family) ? fit_smooth : fit_quantile;
    Solution solution = fit_once(workspace, regularizer, start, options, monitor);
    const auto fit_again = [&] {
        const Vector near = workspace.centring.to_user(solution.point.x);
        workspace.forget();
        solution = fit_once(workspace, regularizer, {.x0 = &near, .map = start.map, .mu = start.mu},
                            options, monitor);
    };
    if (!account_for_clipping(dataset, solution)) fit_again();
    if (!workspace.estimates_theta) return solution;
    for (int round = 0;
         solution.status == Status::converged && update_theta(dataset, solution.point.x); ++round) {
        fit_again();
        if (round < most_theta_rounds || solution.status != Status::converged) continue;
        solution.status = Status::stalled;
        solution.remarks += " The estimate of theta does not settle. Give it a value.";
    }
    if (dataset.spec.parameter >= largest_theta(dataset.summary))
        solution.remarks +=
            " The counts are not overdispersed, so theta is at its limit and this is the Poisson "
            "fit.";
    return solution;
}

}  // namespace aamd::detail
