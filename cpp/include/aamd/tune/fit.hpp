#pragma once

#include "aamd/solve/solve.hpp"
#include "aamd/tune/edge.hpp"
#include "aamd/tune/huber_scale.hpp"
#include "aamd/tune/theta.hpp"
#include "aamd/tune/tweedie_power.hpp"

namespace aamd::detail {

/// Notes what clipping the targets has left out. If the fit came near their limit, that is lifted
/// instead, and the result is false: fit again.
inline bool account_for_clipping(Workspace& workspace, Solution& solution) {
    LossSpec spec = workspace.dataset.spec;
    if (spec.corner.target_limit == infinity) return true;
    const Dense sums = measure(solution.point, {Statistic::clipping});
    if (!std::isfinite(sums(1))) {
        spec.corner.target_limit = infinity;
        workspace.dataset.summary = workspace.dataset.unclipped;
        workspace.retune(spec);
        return false;
    }
    solution.clipped_loss = sums(0);
    solution.evidence.clipping = sums(1);
    solution.remarks.push_back(remarks::clipped);
    return true;
}

/// Solves, and again whenever that changes the loss. Then comes the verdict.
inline Solution fit(Workspace& workspace, const Regularizer& regularizer, Start start,
                    const Options& options, Monitor& monitor) {
    // Theta or a scale is nearly orthogonal to the coefficients, so they usually settle in a few
    // turns.
    constexpr int most_turns = 200;
    const Monitor::ChangeOfVariables variables(
        monitor, [&](const Vector& x) { return workspace.centring.to_user(x); });
    monitor.set_constant(make_loss(workspace.dataset.spec)->constant());
    Vector near;
    const Start again{.x0 = &near, .map = start.map, .mu = start.mu};
    std::optional<EdgeRounds> edge;
    if (workspace.family().edged) edge.emplace(workspace, options);
    if (edge && start.previous.about && edge->soften(start.previous)) {
        near = workspace.centring.to_user(start.previous.x);
        start = again;
    }
    Solution solution = solve(workspace, regularizer, std::move(start), options, monitor);

    const bool has_theta = estimates_theta(workspace.model);
    const bool has_power = estimates_power(workspace.model);
    HuberScale scale(workspace);
    const auto changes_loss = [&] {
        if (!account_for_clipping(workspace, solution)) return true;
        if (edge) return edge->update(solution);
        if (solution.ending != Status::converged) return false;
        if (has_power) return update_power(workspace, solution.point);
        return has_theta ? update_theta(workspace, solution.point)
                         : estimates_delta(workspace.model) && scale.update(solution.point);
    };
    for (int turn = 0; changes_loss(); ++turn) {
        near = workspace.centring.to_user(std::exchange(solution, {}).point.x);
        monitor.set_constant(make_loss(workspace.dataset.spec)->constant());
        solution = solve(workspace, regularizer, again, edge ? edge->options() : options, monitor);
        if (turn < most_turns || solution.ending != Status::converged) continue;
        solution.ending = Status::stalled;
        solution.remarks.push_back(has_theta   ? remarks::theta_unsettled
                                   : has_power ? remarks::power_unsettled
                                               : remarks::delta_unsettled);
    }
    // Steps that ended otherwise have not been asked for a theta or a scale.
    if ((has_theta || has_power || estimates_delta(workspace.model)) &&
        solution.ending != Status::converged)
        solution.evidence.is_finished = false;
    if (has_theta && workspace.dataset.spec.parameter >= largest_theta(workspace.dataset.summary))
        solution.remarks.push_back(remarks::theta_at_limit);
    if (has_power &&
        std::abs(workspace.dataset.spec.parameter - 1.5) > 0.5 - 1.001 * TweedieLikelihood::margin)
        solution.remarks.push_back(remarks::power_at_limit);
    if (scale.has_collapsed()) solution.remarks.push_back(remarks::no_scale);
    solution.verdict =
        judge(solution.point, regularizer, solution.tolerance, solution.evidence, solution.ending);
    return solution;
}

}  // namespace aamd::detail
