
#include "aamd/fit/entry_points.hpp"
#include "common.hpp"

namespace aamd::bindings {

/// A model with only its family set, from a Loss object.
Glm to_family(const py::handle& loss) {
    const detail::Traits& traits = detail::families.at(loss.attr("code"_key).cast<std::size_t>());
    return {.family = traits.family,
            .huber_delta = loss.attr("huber_delta"_key).cast<std::optional<double>>(),
            .power = loss.attr("power"_key).cast<std::optional<double>>(),
            .theta = loss.attr("theta"_key).cast<std::optional<double>>(),
            .quantile = loss.attr("quantile"_key).cast<double>(),
            .ties = static_cast<Ties>(loss.attr("ties"_key).cast<int>()),
            .link = traits.link};
}

/// From a Model.
Glm to_model(const py::handle& description) {
    Glm model = to_family(description.attr("loss"_key));
    model.alpha = description.attr("alpha"_key).cast<double>();
    model.l1_ratio = description.attr("l1_ratio"_key).cast<double>();
    model.fit_intercept = description.attr("fit_intercept"_key).cast<bool>();
    model.penalty_factor = cast_unless_empty<Vector>(description.attr("penalty_factor"_key));
    model.lower = cast_unless_empty<Vector>(description.attr("lower"_key));
    model.upper = cast_unless_empty<Vector>(description.attr("upper"_key));
    model.groups = cast_unless_empty<std::vector<Index>>(description.attr("groups"_key));
    model.standardize = description.attr("standardize"_key).cast<bool>();
    model.covariance = static_cast<Covariance>(description.attr("covariance"_key).cast<int>());
    model.precision = cast_unless_empty<Vector>(description.attr("precision"_key));
    model.references = cast_unless_empty<std::vector<Index>>(description.attr("references"_key));
    model.endogenous = cast_unless_empty<std::vector<Index>>(description.attr("endogenous"_key));
    model.instruments = cast_unless_empty<std::vector<Index>>(description.attr("instruments"_key));
    model.shortest = description.attr("shortest"_key).cast<bool>();
    model.resamples = description.attr("resamples"_key).cast<Index>();
    model.seed = description.attr("seed"_key).cast<std::uint64_t>();
    model.comparable = cast_unless_empty<std::vector<Index>>(description.attr("comparable"_key));
    if (const py::object matrix = description.attr("penalty_matrix"_key); !matrix.is_none())
        model.penalty_matrix = matrix.cast<Eigen::SparseMatrix<double>>();
    return model;
}

namespace {

using detail::Table;
using Start = std::optional<Vector>;

void set_if_defined(const py::dict& fields, py::handle name, double value) {
    if (!std::isnan(value)) fields[name] = value;
}

py::tuple to_arrays(const std::vector<Vector>& vectors) {
    py::list arrays;
    for (const Vector& own : vectors) arrays.append(copy_out(own));
    return {arrays};
}

void set_blind_spot(const py::dict& fields, py::handle name, const BlindSpot& spot) {
    if (spot.x.size() > 0)
        fields[name] =
            py::make_tuple(copy_out(spot.x), to_arrays(spot.effects), spot.low, spot.high);
}

void set_doubts(const py::dict& fields, const GlmResult& result) {
    if (!result.doubts.empty())
        fields["_doubts"_key] = py::array_t<std::uint8_t>(
            std::ssize(result.doubts), reinterpret_cast<const std::uint8_t*>(result.doubts.data()));
    set_blind_spot(fields, "_aliases"_key, result.aliases);
    set_blind_spot(fields, "_separation"_key, result.separation);
    if (result.marks.empty()) return;
    py::list marks;
    for (const auto& own : result.marks)
        marks.append(py::array_t<std::int32_t>(std::ssize(own), own.data()));
    fields["_marks"_key] = py::tuple(marks);
}

py::dict to_glm_dict(const GlmResult& result, const py::handle& settings) {
    py::dict fields = to_dict(result, settings);
    if (result.remarks.size() > 1 || !result.success()) {
        py::list remarks;
        for (const detail::Remark& own : result.remarks)
            remarks.append(py::make_tuple(own.code, own.text, py::tuple(py::cast(own.columns))));
        fields["_remarks"_key] = py::tuple(remarks);
    }
    fields["separating"_key] = py::tuple(py::cast(result.separating));
    set_if_defined(fields, "deviance"_key, result.deviance);
    set_if_defined(fields, "null_deviance"_key, result.null_deviance);
    set_if_defined(fields, "theta"_key, result.theta);
    set_if_defined(fields, "power"_key, result.power);
    set_if_defined(fields, "n_observations"_key, result.observations);
    fields["_effects"_key] = to_arrays(result.effects);
    set_doubts(fields, result);
    set_if_defined(fields, "huber_delta"_key, result.huber_delta);
    set_if_defined(fields, "n_events"_key, result.events);
    if (result.singletons > 0) fields["n_singletons"_key] = result.singletons;
    if (result.all_observations != result.observations)
        fields["_all_observations"_key] = result.all_observations;
    set_if_defined(fields, "_effects_deviance"_key, result.effects_deviance);
    set_if_defined(fields, "residual_dof"_key, result.inference.residual_dof);
    set_if_defined(fields, "log_likelihood"_key, result.inference.log_likelihood);
    set_if_defined(fields, "aic"_key, result.inference.aic);
    set_if_defined(fields, "bic"_key, result.inference.bic);
    fields["n_dropped"_key] = result.dropped;
    set_if_defined(fields, "_rank"_key, result.rank);
    set_if_defined(fields, "concordance"_key, result.concordance);
    if (const Baseline& baseline = result.baseline; !baseline.strata.empty())
        fields["baseline"_key] =
            py::make_tuple(py::array_t<Index>(std::ssize(baseline.strata), baseline.strata.data()),
                           copy_out(baseline.times), copy_out(baseline.log_cumulative_hazard),
                           baseline.mean_predictor);
    return fields;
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
    return py::make_tuple(to_fit_dict(result, settings), result.coef.rows(), result.coef.cols());
}

/// Hands each point to `on_point(place in the grid, alpha, result, features, classes)`. If it
/// `measures`, it returns AlphaScales::weakest().
double run_path(Table& table, const py::object& description, const Vector& alphas, Index count,
                std::optional<double> ratio, bool baselines, bool measures,
                const py::object& settings, const py::object& on_point) {
    double weakest = detail::not_a_number;
    const Glm model = to_model(description);
    const auto report = [&](Index place, const PathPoint& point) {
        const WithGil gil;
        call(on_point, place, point.alpha, to_glm_dict(point, settings), point.coef.rows(),
             point.coef.cols());
    };
    solve(settings, [&](const Options& options, detail::Workers& workers) {
        detail::fit_path(table, model, {alphas, count, ratio}, options, workers, baselines,
                         measures ? &weakest : nullptr, report);
    });
    return weakest;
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

py::dict to_fit_dict(GlmResult& result, const py::handle& settings) {
    py::dict fields = to_glm_dict(result, settings);
    if (const InstrumentTests& tests = result.instruments; !tests.first_stage.empty()) {
        const auto listed = [](const std::vector<InstrumentTest>& all) {
            py::list rows;
            for (const auto& [statistic, df, dof] : all)
                rows.append(py::make_tuple(statistic, df, dof));
            return rows;
        };
        fields["_instrument_tests"_key] =
            py::make_tuple(listed(tests.first_stage), listed(tests.robust),
                           listed(tests.conditional), listed({tests.wu_hausman, tests.sargan}));
    }
    if (Inference& inference = result.inference; inference.std_errors.size() > 0) {
        if (inference.covariance.size() > 0)
            fields["covariance"_key] = py::cast(std::move(inference.covariance));
        fields["std_errors"_key] = copy_out(inference.std_errors);
        set_if_defined(fields, "dispersion"_key, inference.dispersion);
        fields["_test_dof"_key] = inference.test_dof;
        fields["n_clusters"_key] = py::tuple(py::cast(inference.clusters));
        fields["_is_repaired"_key] = inference.is_repaired;
        if (inference.unmasked.size() > 0)
            fields["_unmasked"_key] = py::cast(std::move(inference.unmasked));
        if (inference.whitening.size() > 0)
            fields["_whitened"_key] =
                py::make_tuple(std::move(inference.whitening), std::move(inference.whitened));
        if (Baseline& baseline = result.baseline; baseline.centres.size() > 0)
            fields["_hazard_variances"_key] =
                py::make_tuple(copy_out(baseline.variances), std::move(baseline.centres));
    }
    return fields;
}

void bind_models(py::module_& module) {
    module.def("solve_logistic", &solve_paper_model<detail::fit_logistic>);
    module.def("solve_lasso", &solve_paper_model<detail::fit_lasso>);
    module.def("solve_glm", &run_glm);
    module.def("inspect", &run_inspection);
    module.def("solve_mixture", &run_mixture);
    module.def("glm_path", &run_path);
}

}  // namespace aamd::bindings
