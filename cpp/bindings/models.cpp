#include <optional>

#include "aamd/glm/entry_points.hpp"
#include "aamd/glm/mixture.hpp"
#include "aamd/glm/path.hpp"
#include "common.hpp"

namespace aamd::bindings {

namespace {

using detail::Table;
using Start = std::optional<Vector>;

/// From a Model.
Glm to_model(const py::handle& model) {
    return {.family = static_cast<Family>(model.attr("family").cast<int>()),
            .alpha = model.attr("alpha").cast<double>(),
            .l1_ratio = model.attr("l1_ratio").cast<double>(),
            .fit_intercept = model.attr("fit_intercept").cast<bool>(),
            .penalty_factor = model.attr("penalty_factor").cast<Vector>(),
            .lower = model.attr("lower").cast<Vector>(),
            .upper = model.attr("upper").cast<Vector>(),
            .huber_delta = model.attr("huber_delta").cast<double>(),
            .groups = model.attr("groups").cast<std::vector<Index>>(),
            .standardize = model.attr("standardize").cast<bool>()};
}

py::dict to_glm_dict(const GlmResult& result) {
    py::dict fields = to_dict(result);
    fields["separating"] = py::tuple(py::cast(result.separating));
    return fields;
}

/// fit(options, workers) without the GIL.
template <class Fit>
auto solve(const py::handle& settings, const Fit& fit) {
    const Options options = to_options(settings);
    return without_gil([&] {
        detail::Workers workers(options.n_threads, options.interrupt);
        return fit(options, workers);
    });
}

template <auto fit>
py::dict solve_paper_model(Table& table, double strength, const Start& x0,
                           const py::object& settings) {
    return to_dict(solve(settings, [&](const Options& options, detail::Workers& workers) {
        return fit(table, strength, x0 ? &*x0 : nullptr, options, workers);
    }));
}

py::tuple run_glm(Table& table, const py::object& description, const Start& x0,
                  const py::object& settings) {
    const Glm model = to_model(description);
    const GlmResult result = solve(settings, [&](const Options& options, detail::Workers& workers) {
        return detail::fit_glm(table, model, x0 ? &*x0 : nullptr, options, workers);
    });
    return py::make_tuple(to_glm_dict(result), result.coef.rows(), result.coef.cols());
}

/// Hands each point to `on_point(place in the grid, alpha, result, features, classes)`.
void run_path(Table& table, const py::object& description, const Vector& alphas, Index count,
              double ratio, const py::object& settings, const py::object& on_point) {
    const Glm model = to_model(description);
    const auto report = [&](Index place, const PathPoint& point) {
        const py::gil_scoped_acquire gil;
        on_point(place, point.alpha, to_glm_dict(point), point.coef.rows(), point.coef.cols());
    };
    solve(settings, [&](const Options& options, detail::Workers& workers) {
        detail::Dataset dataset = detail::prepare_glm(table, model, workers);
        detail::fit_path(dataset, model, {alphas, count, ratio}, options, workers, report);
    });
}

py::dict run_mixture(const HeldMatrix& L, const Vector& weights, const Start& x0,
                     const py::object& settings) {
    return to_dict(solve(settings, [&](const Options& options, detail::Workers& workers) {
        return detail::fit_mixture(*L.matrix, weights, x0 ? &*x0 : nullptr, options, workers);
    }));
}

/// For each row of `predictors`, which holds those of every target, class by class.
Vector deviances(const py::object& description, const Vector& targets, const Vector& weights,
                 const Eigen::Ref<const detail::RowMajor>& predictors) {
    const Index rows = targets.size();
    detail::require(rows > 0 && weights.size() == rows && predictors.cols() % rows == 0,
                    "the predictors do not match the targets");
    const detail::LossSpec spec{.family = Family(description.attr("family").cast<int>()),
                                .width = predictors.cols() / rows,
                                .huber_delta = description.attr("huber_delta").cast<double>()};
    detail::require(spec.family != Family::multinomial ||
                        (targets.minCoeff() >= 0 && targets.maxCoeff() < double(spec.width)),
                    "a label has no predictor");
    return without_gil([&] {
        Vector sums(predictors.rows());
        for (Index k = 0; k < sums.size(); ++k)
            sums[k] = detail::deviance(spec, targets.data(), weights.data(),
                                       predictors.row(k).data(), rows);
        return sums;
    });
}

}  // namespace

void bind_models(py::module_& module) {
    module.def("solve_logistic", &solve_paper_model<detail::fit_logistic>);
    module.def("solve_lasso", &solve_paper_model<detail::fit_lasso>);
    module.def("solve_glm", &run_glm);
    module.def("solve_mixture", &run_mixture);
    module.def("deviances", &deviances);
    module.def("glm_path", &run_path);
}

}  // namespace aamd::bindings
