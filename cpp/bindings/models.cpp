#include <optional>

#include "aamd/glm/entry_points.hpp"
#include "description.hpp"

namespace aamd::bindings {

namespace {

using detail::Table;
using Start = std::optional<Vector>;

void set_if_defined(const py::dict& fields, const char* name, double value) {
    if (!std::isnan(value)) set_field(fields, name, value);
}

py::dict to_glm_dict(const GlmResult& result, const py::handle& settings) {
    py::dict fields = to_dict(result, settings);
    set_field(fields, "separating", py::tuple(py::cast(result.separating)));
    set_if_defined(fields, "deviance", result.deviance);
    set_if_defined(fields, "null_deviance", result.null_deviance);
    set_if_defined(fields, "theta", result.theta);
    set_if_defined(fields, "n_observations", result.observations);
    py::list effects;
    for (const Vector& own : result.effects) effects.append(copy_out(own));
    set_field(fields, "_effects", py::tuple(effects));
    set_field(fields, "n_dropped", result.dropped);
    set_if_defined(fields, "_rank", result.rank);
    set_if_defined(fields, "concordance", result.concordance);
    if (const Baseline& baseline = result.baseline; !baseline.strata.empty())
        set_field(
            fields, "baseline",
            py::make_tuple(py::array_t<Index>(std::ssize(baseline.strata), baseline.strata.data()),
                           copy_out(baseline.times), copy_out(baseline.log_cumulative_hazard)));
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
    const Result result = solve(settings, [&](const Options& options, detail::Workers& workers) {
        return fit(table, strength, x0 ? &*x0 : nullptr, options, workers);
    });
    return to_dict(result, settings);
}

py::tuple run_glm(Table& table, const py::object& description, const Start& x0,
                  const py::object& settings) {
    const Glm model = to_model(description);
    GlmResult result = solve(settings, [&](const Options& options, detail::Workers& workers) {
        return detail::fit_glm(table, model, x0 ? &*x0 : nullptr, options, workers);
    });
    const py::dict fields = to_glm_dict(result, settings);
    if (Inference& inference = result.inference; model.covariance != Covariance::none) {
        set_field(fields, "covariance", py::cast(std::move(inference.covariance)));
        set_field(fields, "std_errors", copy_out(inference.std_errors));
        set_if_defined(fields, "dispersion", inference.dispersion);
        set_if_defined(fields, "residual_dof", inference.residual_dof);
        set_if_defined(fields, "log_likelihood", inference.log_likelihood);
        set_if_defined(fields, "aic", inference.aic);
        if (inference.whitening.size() > 0)
            set_field(
                fields, "_whitened",
                py::make_tuple(std::move(inference.whitening), std::move(inference.whitened)));
        if (Baseline& baseline = result.baseline; baseline.centres.size() > 0)
            set_field(fields, "_hazard_variances",
                      py::make_tuple(copy_out(baseline.variances), std::move(baseline.centres)));
    }
    return py::make_tuple(fields, result.coef.rows(), result.coef.cols());
}

/// Hands each point to `on_point(place in the grid, alpha, result, features, classes)`.
void run_path(Table& table, const py::object& description, const Vector& alphas, Index count,
              double ratio, bool baselines, const py::object& settings,
              const py::object& on_point) {
    const Glm model = to_model(description);
    const auto report = [&](Index place, const PathPoint& point) {
        const WithGil gil;
        call(on_point, place, point.alpha, to_glm_dict(point, settings), point.coef.rows(),
             point.coef.cols());
    };
    solve(settings, [&](const Options& options, detail::Workers& workers) {
        detail::fit_path(table, model, {alphas, count, ratio}, options, workers, baselines, report);
    });
}

/// The kept coordinates, the leverages, the Schoenfeld residuals, the trend's scores and its
/// informations. What the aspect does not ask for is empty.
py::tuple run_inspection(Table& table, const py::object& loss, bool intercept,
                         const Vector& penalty_factor, const Vector& x, int aspect, int threads) {
    Glm model = to_family(loss);
    model.fit_intercept = intercept;
    model.penalty_factor = penalty_factor;
    detail::Inspection found = without_gil([&] {
        detail::Workers workers(threads);
        return detail::inspect(table, model, x, detail::Aspect(aspect), workers);
    });
    return py::make_tuple(found.kept, std::move(found.leverages), std::move(found.schoenfeld),
                          found.trend.scores, found.trend.informations);
}

py::dict run_mixture(const HeldMatrix& L, const Vector& weights, const Start& x0,
                     const py::object& settings) {
    const Result result = solve(settings, [&](const Options& options, detail::Workers& workers) {
        return detail::fit_mixture(*L.matrix, weights, x0 ? &*x0 : nullptr, options, workers);
    });
    return to_dict(result, settings);
}

}  // namespace

void bind_models(py::module_& module) {
    module.def("solve_logistic", &solve_paper_model<detail::fit_logistic>);
    module.def("solve_lasso", &solve_paper_model<detail::fit_lasso>);
    module.def("solve_glm", &run_glm);
    module.def("inspect", &run_inspection);
    module.def("solve_mixture", &run_mixture);
    module.def("glm_path", &run_path);
}

}  // namespace aamd::bindings
