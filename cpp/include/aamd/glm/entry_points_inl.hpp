#pragma once

#include "aamd/glm/entry_points.hpp"
#include "aamd/glm/mixture.hpp"
#include "aamd/glm/path/path.hpp"
#include "aamd/glm/single_fit.hpp"
#include "aamd/mirrors/diagonal.hpp"

namespace aamd::detail {

inline Result fit_and_describe(Workspace& workspace, const Regularizer& regularizer,
                               const Start& start, const Options& options) {
    Monitor monitor(options, workspace.workers, workspace.clock);
    return describe(workspace, regularizer, fit(workspace, regularizer, start, options, monitor),
                    monitor);
}

AAMD_INLINE GlmResult fit_glm(Table& table, const Glm& model, const Vector* x0,
                              const Options& options, Workers& workers) {
    validate(options);
    if (model.covariance != Covariance::none || table.clusterings().empty())
        return SingleFit(table, model, options, workers).run(x0);
    Glm clustered = model;
    clustered.covariance = model.family == Family::cox ? Covariance::robust : Covariance::hc1;
    return SingleFit(table, clustered, options, workers).run(x0);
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
    require(aspect == Aspect::leverage || !found.kept.empty(),
            "no coefficient is left to test: each is aliased, separating or left out");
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
                          Workers& workers, bool baselines, double* weakest,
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
    if (weakest) *weakest = AlphaScales(workspace, model, start).weakest();
    PathSolver solver(workspace, model, options, gather(alphas, order), std::move(start));
    for (Index place = 0; place < alphas.size(); ++place) {
        PathPoint point = solver.solve(place);
        if (baselines) point.baseline = baseline_at(workspace, point.x);
        report(order[place], point);
        if (point.status == Status::stopped) break;
    }
}

}  // namespace aamd::detail
