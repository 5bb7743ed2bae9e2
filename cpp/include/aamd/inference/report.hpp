#pragma once

#include "aamd/inference/announce.hpp"
#include "aamd/solve/aliasing.hpp"
#include "aamd/tune/tweedie_power.hpp"

namespace aamd::detail {

/// Of a Cox model, for the user's columns.
inline Baseline baseline_to_user(const Workspace& workspace, const Point& point,
                                 Baseline baseline) {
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
    result.fun = point.fun + make_loss(spec)->constant() + spec.scale * solution.clipped_loss +
                 solution.evidence.slack;
    result.deviance =
        deviance(point.sums.value + solution.evidence.slack - workspace.coupled_ridge(point.x));
    const Effects* effects = workspace.effects();
    if (family.smooth)
        result.null_deviance = deviance(
            (effects ? workspace.intercept_alone() : workspace.null_model(regularizer)).sums.value);
    // The multipliers are not the null model's, so it must be clear of the edge.
    if (family.edged) {
        const Dense sums = measure(workspace.null_point(regularizer), {Statistic::edge});
        result.null_deviance =
            sums(1) == 0 && sums(0) < infinity ? result.null_deviance + 2 * sums(0) : not_a_number;
    }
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
    if (spec.family == Family::tweedie) result.power = spec.parameter;

    Vector gradient = solution.subgradient.size() > 0 ? solution.subgradient : point.gradient;
    workspace.centring.gradient_to_user(gradient);
    regularizer.complete(point.x, gradient);
    result.residual = max_abs(gradient);
    set_coefficients(result, workspace.centring.to_user(point.x), spec.width,
                     spec.intercept && !family.is_ordinal());
    if (family.is_ordinal()) {
        result.thresholds = copy_of(&result.x[workspace.shape().features], spec.gaps + 1);
        result.coef = part_of(result.coef, {0, workspace.shape().features}, {0, 1});
    }
    return result;
}

/// The log-likelihood and its criteria as R has them, for a fit of this rank. They are of all rows,
/// so that they compare between fits which drop different ones.
inline void measure_likelihood(const Workspace& workspace, const Point& point, double rank,
                               GlmResult& result) {
    const Traits& family = traits(workspace.model);
    if (!family.likelihood || result.coef.cols() != workspace.shape().tied_classes()) return;
    const Dataset& dataset = workspace.dataset;
    const TargetSums& summary = dataset.summary;
    const bool lacks_constant = family.quadratic
                                    ? summary.precise_rows == 0
                                    : family.is_classifier() && summary.least_loss == 0;
    Inference& inference = result.inference;
    const double power = dataset.spec.family == Family::tweedie ? dataset.spec.parameter : 2;
    if (power == 1) return;  // Its amounts would be whole multiples of the dispersion.
    inference.log_likelihood =
        power < 2 ? TweedieLikelihood(point).at(power)
                  : make_loss(dataset.spec)
                        ->log_likelihood(
                            {.weight = summary.weight,
                             .observations = summary.observations,
                             .loss = point.sums.value / dataset.spec.scale,
                             .least_loss = summary.least_loss,
                             .constant =
                                 lacks_constant ? 0 : measure(point, {Statistic::likelihood})(0)});
    const double parameters = rank + double(family.dispersion || estimates_theta(workspace.model)) +
                              double(estimates_power(workspace.model));
    inference.aic = 2 * (parameters - inference.log_likelihood);
    inference.bic =
        parameters * std::log(family.couples_rows() ? summary.events : result.all_observations) -
        2 * inference.log_likelihood;
}

/// The deviance of least squares on the absorbed effects alone.
inline double deviance_of_effects(Workspace& workspace, const Regularizer& regularizer,
                                  const Point& point) {
    const double unit = 2 / workspace.dataset.spec.scale;
    if (workspace.has_null_model())
        return all_zero(workspace.null_model(regularizer).x)
                   ? unit * workspace.null_model(regularizer).sums.value
                   : not_a_number;
    // The loss is quadratic, and the fit has usually formed its Hessian.
    Indices used = all_indices(point.x.size());
    std::erase_if(used, [&](Index j) { return point.x[j] == 0; });
    const Vector x = gather(point.x, used);
    Vector image = Vector::Zero(x.size());
    if (!used.empty())
        add_image(*point.about->shared_hessian({.coordinates = used}), x.data(), image.data());
    return unit * (point.sums.value - point.gradient.dot(point.x) + x.dot(image) / 2);
}

}  // namespace aamd::detail
