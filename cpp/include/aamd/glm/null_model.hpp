#pragma once

#include <cmath>

#include "aamd/data/rows.hpp"
#include "aamd/data/subset_data.hpp"
#include "aamd/glm/geometry/smooth_driver.hpp"
#include "aamd/solver/monitor.hpp"

namespace aamd::detail {

/// The best intercepts when all weights are zero; with offsets or straight parts, only a start.
inline Vector guess_intercepts(const Summary& summary, const LossSpec& spec, double origin) {
    const double mean = summary.target / summary.weight;
    const double offset = summary.offset / summary.weight;
    if (spec.family == Family::multinomial) {
        const Vector logs = summary.class_weights.array().log();
        return logs.array() - logs.mean();
    }
    double link = make_loss(spec)->link(mean - origin);
    if (is_binary(spec.family)) {
        // From the rarer class, whose share is not rounded away.
        const double rarer =
            make_loss(spec)->link(summary.class_weights.minCoeff() / summary.weight);
        link = summary.class_weights[1] < summary.class_weights[0] ? rarer : -rarer;
    }
    return Vector::Constant(1, link - offset);
}

/// Sets the intercepts of x to their best values for its weights, to rounding.
inline void fit_intercepts(Data& data, const Columns& columns, double least_loss, Workers& workers,
                           Vector& x) {
    const Data::Shape& shape = data.shape();
    const Indices coordinates = coordinates_of({}, shape);
    const std::unique_ptr<Data> part = x.head(shape.weights()).isZero(0)
                                           ? restrict_to(data, {})
                                           : std::make_unique<SubsetData>(data, Indices(), &x);
    const ElasticRegularizer none(Vector::Zero(shape.width));
    const Columns ones = columns.select(coordinates);
    Problem problem(*part, none, ones, least_loss, workers);
    const Options options;
    Monitor monitor(options, workers);
    Step step(problem, nullptr, x.tail(shape.width), monitor.effort());
    if (!step.finite()) return;
    SmoothDriver driver(problem);
    monitor.run(step, driver, [&]() -> std::optional<Status> {
        const double rounding = problem.at(step.point().x).sums.rounding() * ones.norms[0];
        return step.residual() <= rounding ? std::optional(Status::converged) : std::nullopt;
    });
    x.tail(shape.width) = monitor.best();
}

}  // namespace aamd::detail
