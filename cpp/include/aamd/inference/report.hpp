#pragma once

#include "aamd/solve/aliasing.hpp"

namespace aamd::detail {

/// A result with the run's counts and its verdict.
inline GlmResult announce(const Monitor& monitor, const Verdict& verdict) {
    GlmResult result{monitor.finish(verdict.status)};
    result.message.clear();
    verdict.report(result);
    for (const Remark& remark : verdict.remarks) say(result, remark);
    return result;
}

/// Of a Cox model, for the user's columns.
inline Baseline baseline_at(const Workspace& workspace, const Point& point) {
    Baseline baseline =
        point.as<CoxExpansion>().baseline(workspace.model.covariance != Covariance::none);
    const Vector& shift = workspace.centring.shift();
    const double moved = shift.dot(point.x);
    for (double& entry : baseline.log_cumulative_hazard) entry -= moved;
    baseline.mean_predictor += moved;
    for (Index k = 0; k < baseline.centres.cols(); ++k)
        add_scaled(1, shift.data(), &baseline.centres(0, k), shift.size());
    return baseline;
}

/// A solution in the user's terms.
inline GlmResult describe(Workspace& workspace, const Regularizer& regularizer,
                          const Solution& solution, const Monitor& monitor,
                          bool names_aliases = true) {
    const LossSpec& spec = workspace.dataset.spec;
    const Traits& family = workspace.family();
    const Point& point = solution.point;
    GlmResult result = announce(monitor, solution.verdict);
    for (const Remark& remark : solution.remarks) say(result, remark);
    if (Indices aliased = aliased_features(solution, spec.width); names_aliases && !aliased.empty())
        say(result, remarks::aliased.about(std::move(aliased)));
    if (solution.aliasing == Aliasing::arbitrary) say(result, remarks::arbitrary);
    result.separating = solution.separating;
    if (!result.separating.empty()) {
        if (result.status != Status::unbounded) say(result, remarks::rows_separate);
        say(result, remarks::separating.about(result.separating));
    }

    const auto deviance = [&](double loss) {
        return 2 * ((loss - workspace.least_loss()) / spec.scale + solution.clipped_loss);
    };
    result.fun = point.fun + make_loss(spec)->constant() + spec.scale * solution.clipped_loss;
    result.deviance = deviance(point.sums.value);
    const Effects* effects = workspace.effects();
    if (family.smooth)
        result.null_deviance = deviance(
            (effects ? workspace.intercept_alone() : workspace.null_model(regularizer)).sums.value);
    if (effects)
        result.effects = effects->at(
            point, workspace.centring.origin() - workspace.centring.shift().dot(point.x));

    const TargetSums& sums = workspace.dataset.summary;
    const RowCounts singletons = effects ? effects->singletons() : RowCounts();
    result.dropped = Index(workspace.dataset.dropped.rows);
    result.singletons = Index(singletons.rows);
    result.observations = sums.observations - singletons.observations;
    result.all_observations = sums.observations + workspace.dataset.dropped.observations;
    if (family.is_binary() || family.couples_rows()) result.events = sums.events;
    if (spec.family == Family::huber) result.huber_delta = spec.corner.high;
    if (spec.family == Family::negative_binomial) result.theta = spec.parameter;

    Vector gradient = solution.subgradient.size() > 0 ? solution.subgradient : point.gradient;
    workspace.centring.gradient_to_user(gradient);
    regularizer.complete(point.x, gradient);
    result.residual = max_abs(gradient);
    set_coefficients(result, workspace.centring.to_user(point.x), spec.width, spec.intercept);
    return result;
}

}  // namespace aamd::detail
