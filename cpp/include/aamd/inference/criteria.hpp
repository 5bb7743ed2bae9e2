#pragma once

#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// The log-likelihood and its criteria as R has them, for a fit of this rank. They are of all rows,
/// so that they compare between fits which drop different ones.
inline void measure_likelihood(const Workspace& workspace, const Point& point, double rank,
                               GlmResult& result) {
    const Traits& family = traits(workspace.model.family);
    if (!family.likelihood || result.coef.cols() != workspace.shape().tied_classes()) return;
    const Dataset& dataset = workspace.dataset;
    const TargetSums& summary = dataset.summary;
    const bool lacks_constant = family.quadratic
                                    ? summary.precise_rows == 0
                                    : family.is_classifier() && summary.least_loss == 0;
    Inference& inference = result.inference;
    inference.log_likelihood =
        make_loss(dataset.spec)
            ->log_likelihood(
                {.weight = summary.weight,
                 .observations = summary.observations,
                 .loss = point.sums.value / dataset.spec.scale,
                 .least_loss = summary.least_loss,
                 .constant = lacks_constant ? 0 : measure(point, {Statistic::likelihood})(0)});
    const double parameters = rank + double(family.dispersion || estimates_theta(workspace.model));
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
