#pragma once

#include "aamd/model/glm.hpp"
#include "common.hpp"

namespace aamd::bindings {

/// A model with only its family set, from a Loss object.
inline Glm to_family(const py::handle& loss) {
    return {.family = static_cast<Family>(loss.attr("code").cast<int>()),
            .huber_delta = loss.attr("huber_delta").cast<std::optional<double>>(),
            .power = loss.attr("power").cast<double>(),
            .theta = loss.attr("theta").cast<std::optional<double>>(),
            .quantile = loss.attr("quantile").cast<double>(),
            .ties = static_cast<Ties>(loss.attr("ties").cast<int>())};
}

/// From a Model.
inline Glm to_model(const py::handle& description) {
    Glm model = to_family(description.attr("loss"));
    model.alpha = description.attr("alpha").cast<double>();
    model.l1_ratio = description.attr("l1_ratio").cast<double>();
    model.fit_intercept = description.attr("fit_intercept").cast<bool>();
    model.penalty_factor = description.attr("penalty_factor").cast<Vector>();
    model.lower = description.attr("lower").cast<Vector>();
    model.upper = description.attr("upper").cast<Vector>();
    model.groups = description.attr("groups").cast<std::vector<Index>>();
    model.standardize = description.attr("standardize").cast<bool>();
    model.covariance = static_cast<Covariance>(description.attr("covariance").cast<int>());
    model.precision = description.attr("precision").cast<Vector>();
    model.references = description.attr("references").cast<std::vector<Index>>();
    model.shortest = description.attr("shortest").cast<bool>();
    return model;
}

}  // namespace aamd::bindings
