#pragma once

#include "aamd/model/subset_likelihood.hpp"
#include "aamd/model/table.hpp"
#include "aamd/optimize/minimize/monitor.hpp"
#include "aamd/proof/allowances.hpp"
#include "aamd/solve/maps/smooth_driver.hpp"

namespace aamd::detail {

/// The best intercepts when all weights are zero; with offsets or straight parts, only a start.
inline Vector guess_intercepts(const TargetSums& summary, const LossSpec& spec) {
    const double mean = summary.target / summary.weight;
    const double offset = summary.offset / summary.weight;
    if (traits(spec).ties_classes()) {
        Vector logs =
            tabulate(spec.width, [&](Index k) { return std::log(summary.class_weights[k]); });
        remove_class_mean(logs, spec.width);
        return logs;
    }
    if (traits(spec).is_ordinal()) {
        double below = 0;
        const Vector cuts = tabulate(spec.gaps + 1, [&, loss = make_loss(spec)](Index k) {
            return loss->link((below += summary.class_weights[k]) / summary.weight);
        });
        return tabulate(spec.gaps + 1, [&](Index k) {
            return k < spec.gaps ? cuts[k + 1] - cuts[k] - 1 : -cuts[0] - offset;
        });
    }
    if (spec.width > 1) return Vector::Zero(spec.width);  // Of responses, which are centred.
    double link = make_loss(spec)->link(mean - spec.origin);
    if (traits(spec).is_binary())
        link =
            make_loss(spec)->link(std::min(summary.class_weights[1] / summary.weight, 1 - epsilon));
    if (traits(spec).is_binary() &&
        (traits(spec).link == Link::logit || spec.link == Link::probit)) {
        // From the rarer class, whose share is not rounded away.
        const double rarer = make_loss(spec)->link(
            std::min(summary.class_weights[0], summary.class_weights[1]) / summary.weight);
        link = summary.class_weights[1] < summary.class_weights[0] ? rarer : -rarer;
    }
    return Vector::Constant(1, link - offset);
}

/// Whether that guess is exact, unless bounds keep the weights from zero.
inline bool has_closed_form(const Dataset& dataset) {
    return dataset.summary.offset_square == 0 && dataset.response_squares.size() == 0 &&
           !traits(dataset.spec).has_corner();
}

/// The point of the null model if it has a closed form, and else none. It is not evaluated yet.
inline Point guess_null_model(const Dataset& dataset) {
    const Shape& shape = dataset.source->shape();
    if (!has_closed_form(dataset) || shape.remote || shape.absorbs) return {};
    Point null{{Vector::Zero(shape.size())}};
    if (shape.intercept)
        scatter(guess_intercepts(dataset.summary, dataset.spec), coordinates_of({}, shape), null.x);
    return null;
}

/// Sets the intercepts of x to their best values for its weights, to rounding.
inline void fit_intercepts(Likelihood& data, const Columns& columns, double least_loss,
                           Workers& workers, Vector& x) {
    const Shape& shape = data.shape();
    const Indices coordinates = coordinates_of({}, shape);
    const std::unique_ptr<Likelihood> part =
        all_zero(copy_of(x.data(), shape.coefficients()))
            ? restrict_to(data, {})
            : std::make_unique<SubsetLikelihood>(data, Indices(), &x);
    const Regularizer none(Vector::Zero(std::ssize(coordinates)));
    const Columns ones = columns.select(coordinates);
    Problem problem(*part, none, ones, least_loss, workers);
    const Options options;
    Monitor monitor(options, workers);
    Step step(problem, nullptr, gather(x, coordinates), monitor.effort());
    if (!step.finite()) return;
    SmoothDriver driver(problem);
    monitor.run(step, driver, [&]() -> std::optional<Status> {
        const double rounding =
            allowances::infeasibility(shape, problem.at(step.point().x).sums) * ones.norms[0];
        return step.residual() <= rounding ? std::optional(Status::converged) : std::nullopt;
    });
    scatter(monitor.best(), coordinates, x);
}

/// All weights zero, or as near as the bounds allow, with the best intercepts. Where the loss has a
/// corner they are only a guess.
inline Point fit_null_model(const Problem& problem, const Dataset& dataset, Point guess) {
    const Shape& shape = problem.shape();
    Vector x = problem.regularizer().feasible(Vector::Zero(shape.size()));
    if (shape.intercept) {
        const bool closed_form = all_zero(x) && has_closed_form(dataset);
        scatter(guess_intercepts(dataset.summary, dataset.spec), coordinates_of({}, shape), x);
        for (Index j = 0; j < shape.coefficients() && !closed_form; ++j)
            x[shape.first_intercept() + j % shape.width] -= problem.columns().means[j] * x[j];
        if (!closed_form && traits(dataset.spec).smooth)
            fit_intercepts(problem.likelihood(), problem.columns(), problem.least_loss(),
                           problem.workers(), x);
    }
    return x.size() > 0 && is_same(x, guess.x) ? guess : problem.likelihood().at(x);
}

}  // namespace aamd::detail
