#pragma once

#include "aamd/glm/entry_points.hpp"
#include "aamd/glm/inference/covariance.hpp"
#include "aamd/glm/mixture.hpp"
#include "aamd/glm/path/path.hpp"
#include "aamd/mirrors/diagonal.hpp"

namespace aamd::detail {

inline Result fit_and_describe(Workspace& workspace, const Regularizer& regularizer,
                               const Start& start, const Options& options) {
    Monitor monitor(options, workspace.workers, workspace.clock);
    return describe(workspace, regularizer, fit(workspace, regularizer, start, options, monitor),
                    monitor);
}

/// Empty unless it is a Cox model.
inline Baseline baseline_at(const Workspace& workspace, const Vector& x) {
    Baseline baseline = workspace.dataset.source->baseline(x, workspace.wants_covariance);
    if (baseline.strata.empty()) return baseline;
    const Vector& shift = workspace.centring.shift();
    const double moved = shift.dot(x);
    for (double& entry : baseline.log_cumulative_hazard) entry -= moved;
    for (Index k = 0; k < baseline.centres.cols(); ++k)
        add_scaled(1, shift.data(), &baseline.centres(0, k), shift.size());
    return baseline;
}

/// Fills a dataset in place, since absorbed data refer to it.
inline void prepare(Table& table, const Glm& model, const Options& options, Workers& workers,
                    Dataset& dataset, bool is_path = false) {
    LossSpec spec = loss_of(model);
    require(!table.absorbs() || (is_smooth(spec.family) && spec.family != Family::cox &&
                                 spec.family != Family::multinomial),
            "effects cannot be absorbed for the multinomial, quantile and Cox families. Give the "
            "factors as columns, or for Cox as strata");
    if (table.responses() > 1) {
        require(spec.family == Family::gaussian,
                "only the Gaussian family takes several responses");
        require(!table.absorbs(),
                "effects cannot be absorbed for several responses; fit one at a time");
        require(model.covariance == Covariance::none,
                "several responses have no covariance; without groups they are separate models, so "
                "fit one at a time");
    }
    // A single fit of least squares makes too few passes to repay a shifted copy.
    const bool shifts = (spec.intercept || spec.family == Family::cox) && !table.absorbs() &&
                        fits_its_map(options) &&
                        (is_path || spec.family != Family::gaussian || table.responses() > 1);
    spec.intercept = spec.intercept && !table.absorbs();
    dataset = table.prepare(spec, 1, workers, shifts ? Use::any_origin : Use::many_passes);
    if (table.absorbs()) dataset.source = std::make_unique<AbsorbedData>(dataset, workers);
}

AAMD_INLINE GlmResult fit_glm(Table& table, const Glm& model, const Vector* x0,
                              const Options& options, Workers& workers) {
    validate(options);
    Dataset dataset;
    prepare(table, model, options, workers, dataset);
    validate(model, dataset.source->shape().features);
    Workspace workspace(dataset, options, workers, model);
    const Regularizer regularizer = workspace.regularizer(model, model.alpha);
    const Vector& ridge = regularizer.ridge();
    check_inference(model, regularizer, workspace.shape(), table.clusterings());

    Monitor monitor(options, workers, workspace.clock);
    const double mu =
        options.mirror ? 0 : *std::min_element(ridge.data(), ridge.data() + ridge.size());
    Solution solution = fit(workspace, regularizer, {.x0 = x0, .mu = mu}, options, monitor);
    const auto refit = [&](double quantile, const Vector& start) {
        Glm other = model;
        other.quantile = quantile;
        other.covariance = Covariance::none;
        Options quiet = options;
        quiet.callback = nullptr;
        quiet.history = false;
        GlmResult found = fit_glm(table, other, &start, quiet, workers);
        return found.status == Status::converged ? std::move(found.x) : Vector();
    };
    Inference inference;
    if (model.covariance != Covariance::none)
        inference = CovarianceEstimator(workspace, model, regularizer, table.clusterings(), refit)
                        .estimate(solution);
    else if (workspace.effects && !std::isnan(solution.rank))
        solution.rank += double(workspace.effects->rank(false));
    GlmResult result = describe(workspace, regularizer, solution, monitor);
    result.inference = std::move(inference);
    result.baseline = baseline_at(workspace, result.x);
    result.concordance = dataset.source->concordance(result.x);
    return result;
}

AAMD_INLINE Inspection inspect(Table& table, const Glm& model, const Vector& x, Aspect aspect,
                               Workers& workers) {
    Dataset dataset;
    prepare(table, model, {}, workers, dataset);
    validate(model, dataset.source->shape().features);
    Workspace workspace(dataset, {}, workers, model);
    Source& source = *dataset.source;
    require(x.size() == source.shape().size() && source.shape().width == 1,
            "the coefficients do not match the columns");
    const Vector own = workspace.centring.from_user(x);
    if (aspect == Aspect::schoenfeld) return {.schoenfeld = source.schoenfeld_residuals(own)};

    const Regularizer none(Vector::Zero(x.size()));
    Indices coordinates = all_indices(x.size());
    std::erase_if(coordinates, [&](Index j) {
        return is_left_out(model, source.shape(), j) || workspace.columns().norms[j] == 0;
    });
    const Information information = Information::of(ExactFactor(
        workspace.problem(none), own,
        {.coordinates = coordinates, .weighting = Weighting::expected}, none.ridge(), true));
    Inspection found{.kept = information.kept};
    sort(found.kept);
    Indices places;
    if (aspect == Aspect::leverage)
        found.leverages = source.leverages(own, information.request(true, places, workers));
    else
        found.trend = source.hazard_trend(own, found.kept);
    return found;
}

AAMD_INLINE Result fit_logistic(Table& table, double mu, const Vector* x0, const Options& options,
                                Workers& workers) {
    // A regularizer this strong keeps x near 0, where the first Hessian stays good.
    constexpr double strong_mu = 0.05;
    validate(options);
    check_logistic_mu(mu);
    const Use use =
        mu >= strong_mu && options.method == Method::automatic ? Use::few_passes : Use::many_passes;
    Dataset dataset = table.prepare({.family = Family::logistic}, 1 - mu, workers, use);
    Workspace workspace(dataset, options, workers);
    const mirrors::SymmetrizedLogistic map;
    const bool own_map =
        !options.mirror || dynamic_cast<const mirrors::SymmetrizedLogistic*>(options.mirror);
    return fit_and_describe(workspace, Regularizer::logistic(workspace.shape().size(), mu),
                            {.x0 = x0, .map = &map, .mu = own_map ? mu : 0}, options);
}

AAMD_INLINE Result fit_lasso(Table& table, double lam, const Vector* x0, const Options& options,
                             Workers& workers) {
    validate(options);
    require(lam >= 0 && std::isfinite(lam), "lam must be finite and non-negative");
    Dataset dataset = table.prepare({.family = Family::gaussian}, 0, workers);
    Workspace workspace(dataset, options, workers);
    const Vector& norms = workspace.columns().norms;
    const mirrors::Diagonal map(tabulate(
        norms.size(), [&](Index j) { return square(norms[j]) > tiny ? square(norms[j]) : 1; }));
    return fit_and_describe(workspace, workspace.regularizer({.l1_ratio = 1}, lam),
                            {.x0 = x0, .map = &map}, options);
}

AAMD_INLINE void fit_path(Table& table, const Glm& model, const Grid& grid, const Options& options,
                          Workers& workers, bool baselines,
                          const std::function<void(Index, const PathPoint&)>& report) {
    validate(options);
    require(model.covariance == Covariance::none,
            "a path has no covariance; solve at one alpha for that");
    Dataset dataset;
    prepare(table, model, options, workers, dataset, true);
    validate(model, dataset.source->shape().features);
    Workspace workspace(dataset, options, workers, model);
    Evaluation start;
    const Vector alphas = make_alphas(workspace, model, grid, options, start);
    const Indices order =
        ordered_by(all_indices(alphas.size()), [&](Index i) { return -alphas[i]; });
    PathSolver solver(workspace, model, options, gather(alphas, order), std::move(start));
    for (Index place = 0; place < alphas.size(); ++place) {
        PathPoint point = solver.solve(place);
        if (baselines) point.baseline = baseline_at(workspace, point.x);
        report(order[place], point);
        if (point.status == Status::stopped) break;
    }
}

}  // namespace aamd::detail
