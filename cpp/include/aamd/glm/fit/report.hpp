#pragma once

#include "aamd/glm/fit/aliasing.hpp"

namespace aamd::detail {

/// A result with the run's counts, and a message that says what has been proved.
inline Result conclude(const Monitor& monitor, Status status, const Gap& gap,
                       bool has_events = false) {
    Result result = monitor.finish(status);
    gap.report(result);
    if (status == Status::converged)
        result.message = gap.is_known() ? "Converged: the duality gap is within tol."
                                        : "Converged: the scaled gradient is within tol.";
    if (status == Status::stalled)
        result.message =
            "No step makes progress and the gap is still above tol: rounding limits the accuracy "
            "here. Loosen tol, or strengthen the penalty.";
    if (status == Status::unbounded)
        result.message =
            std::string(has_events
                            ? "The events are separable: each has the highest risk of its time,"
                            : "The classes are separable,") +
            " so the coefficients grow without limit. No minimizer exists, and no gap is proved. "
            "Add a penalty.";
    else if (status == Status::non_finite)
        result.message =
            "The objective overflows at the start, so no gap is proved. Check x0, offset and "
            "bounds.";
    else if (!gap.is_known())
        result.message += " There are too many unpenalized features to prove a gap.";
    return result;
}

/// The first few. Python puts their names in the place of the numbers.
inline std::string list_columns(const std::string& kind, const Indices& columns) {
    constexpr std::size_t most_named = 20;
    std::string text = " " + kind + " columns: ";
    for (std::size_t k = 0; k < std::min(columns.size(), most_named); ++k)
        text += (k > 0 ? ", " : "") + std::to_string(columns[k]);
    if (columns.size() > most_named)
        text += " and " + std::to_string(columns.size() - most_named) + " more";
    return text + '.';
}

inline std::string remarks_on_aliasing(const Indices& features) {
    if (features.empty()) return {};
    return " What the other columns or any absorbed effects explain has a coefficient of 0." +
           list_columns("Aliased", features);
}

inline std::string remarks_on_columns(const Solution& solution) {
    std::string text;
    if (solution.aliasing == Aliasing::arbitrary)
        text +=
            " Some columns depend on each other, so other coefficients within the bounds fit as "
            "well.";
    if (solution.effects_separate)
        text +=
            " The absorbed effects together separate some rows, so some of them grow without "
            "limit, and their size means nothing.";
    if (solution.separating.empty()) return text;
    if (solution.status != Status::unbounded)
        text +=
            " But some rows are separable: the objective only nears its infimum as some "
            "coefficients grow without limit, so their size means nothing. Add a penalty.";
    return text + list_columns("Separating", solution.separating);
}

/// A solution in the user's terms.
inline GlmResult describe(Workspace& workspace, const Regularizer& regularizer,
                          const Solution& solution, const Monitor& monitor,
                          bool names_aliases = true) {
    const LossSpec& spec = workspace.dataset.spec;
    const Evaluation& point = solution.point;
    GlmResult result{conclude(monitor, solution.status, solution.gap, spec.family == Family::cox),
                     {},
                     {},
                     solution.separating};
    result.message += solution.remarks;
    if (names_aliases)
        result.message += remarks_on_aliasing(aliased_features(solution, spec.width));
    result.message += remarks_on_columns(solution);

    const auto deviance = [&](double loss) {
        return 2 * ((loss - workspace.least_loss()) / spec.scale + solution.clipped_loss);
    };
    result.fun = point.fun + make_loss(spec)->constant() + spec.scale * solution.clipped_loss;
    result.deviance = deviance(point.sums.value);
    if (is_smooth(spec.family))
        result.null_deviance = deviance(
            (workspace.absorbed ? workspace.intercept_alone() : workspace.null_model(regularizer))
                .sums.value);
    if (workspace.effects)
        result.effects = workspace.effects->at(
            point.x, workspace.centring.origin() - workspace.centring.shift().dot(point.x));
    const Summary& summary = workspace.dataset.summary;
    const RowCounts singletons = workspace.effects ? workspace.effects->singletons() : RowCounts();
    result.dropped = Index(workspace.dataset.dropped.rows);
    result.singletons = Index(singletons.rows);
    result.observations = summary.observations - singletons.observations;
    result.all_observations = summary.observations + workspace.dataset.dropped.observations;
    if (is_binary(spec.family) || spec.family == Family::cox) result.events = summary.events;
    if (spec.family == Family::huber) result.huber_delta = spec.corner.high;
    if (spec.family == Family::negative_binomial) result.theta = spec.parameter;

    Vector gradient = point.gradient;
    workspace.centring.gradient_to_user(gradient);
    regularizer.complete(point.x, gradient);
    result.residual = max_abs(gradient);
    set_coefficients(result, workspace.centring.to_user(point.x), workspace.shape());
    return result;
}

}  // namespace aamd::detail
