#pragma once

#include "aamd/fit/entry_points.hpp"
#include "aamd/fit/groups.hpp"
#include "aamd/fit/mixture.hpp"
#include "aamd/fit/responses.hpp"
#include "aamd/fit/single_fit.hpp"
#include "aamd/fit/two_stage.hpp"
#include "aamd/optimize/mirrors/diagonal.hpp"
#include "aamd/tune/path.hpp"

namespace aamd::detail {

AAMD_INLINE GlmResult fit_glm(Table& table, const Glm& model, const Vector* x0,
                              const Options& options, Workers& workers) {
    validate(options);
    if (model.covariance == Covariance::none && !table.clusterings().empty()) {
        Glm clustered = model;
        clustered.covariance = traits(model).couples_rows() ? Covariance::robust : Covariance::hc1;
        return fit_glm(table, clustered, x0, options, workers);
    }
    if (!model.endogenous.empty() || !model.instruments.empty())
        return TwoStageFit(table, model, options, workers).run();
    if (!are_fitted_apart(table, model, options))
        return SingleFit(table, model, options, workers).run(x0);
    const Index count = table.responses();
    require(!x0 || x0->size() % count == 0,
            "x0 must have one entry for each coefficient, with or without the intercept");
    std::vector<GlmResult> parts(count);
    each_response(table, options, workers, false, [&](Index k, Table& own, const Options& left) {
        const Vector start =
            tabulate(x0 ? x0->size() / count : 0, [&](Index j) { return (*x0)[j * count + k]; });
        parts[k] = SingleFit(own, model, left, workers).run(x0 ? &start : nullptr);
    });
    GlmResult total;
    for (Index k = 0; k < count; ++k) add_response(std::move(parts[k]), k, count, total);
    return total;
}

AAMD_INLINE std::vector<GroupFit> fit_groups(const LocalTable& table, LocalTable::Labels groups,
                                             Index count, const Glm& model, const Options& options,
                                             Workers& workers) {
    return GroupFits(table, groups, count, model).run(options, workers);
}

inline void follow_path(Workspace& workspace, const Vector& alphas, Point start,
                        const Options& options, bool baselines,
                        const std::function<void(Index, PathPoint&)>& report) {
    const Indices order =
        ordered_by(all_indices(alphas.size()), [&](Index i) { return -alphas[i]; });
    PathSolver solver(workspace, options, gather(alphas, order), std::move(start));
    bool is_stopped = false;
    for (Index place = 0; place < alphas.size() && !is_stopped; ++place)
        solver.solve(place, [&](const Regularizer& regularizer, const Solution& solution,
                                const Monitor& monitor) {
            PathPoint point{describe(workspace, regularizer, solution, monitor),
                            alphas[order[place]]};
            // The blind spots are the same at every point.
            if (place == 0)
                const Identification identification(workspace, regularizer, solution, point);
            if (baselines && workspace.family().couples_rows())
                point.baseline = baseline_to_user(workspace, solution.point,
                                                  solver.baseline(place, solution.point));
            is_stopped = point.status == Status::stopped;
            report(order[place], point);
        });
}

AAMD_INLINE void fit_path(Table& table, const Glm& model, const Grid& grid, const Options& options,
                          Workers& workers, bool baselines, double* weakest,
                          const std::function<void(Index, const PathPoint&)>& report) {
    validate(options);
    require(model.covariance == Covariance::none,
            "a path has no covariance; solve at one alpha for that");
    require(table.responses() == 1 || !table.absorbs(),
            "a path cannot absorb effects for several responses; fit one at a time");
    const bool is_apart = are_fitted_apart(table, model, options);
    Vector alphas;
    {
        Workspace workspace = open_model(table, model, options, workers, true);
        Point start;
        alphas = make_alphas(workspace, grid, options, start);
        if (weakest) *weakest = AlphaScales(workspace, start).weakest();
        if (!is_apart)
            return follow_path(workspace, alphas, std::move(start), options, baselines, report);
    }
    std::vector<PathPoint> points(alphas.size());
    each_response(table, options, workers, true, [&](Index k, Table& own, const Options& left) {
        Workspace workspace = open_model(own, model, left, workers, true);
        follow_path(workspace, alphas, {}, left, false, [&](Index place, const PathPoint& part) {
            points[place].alpha = part.alpha;
            add_response(part, k, table.responses(), points[place]);
            if (k + 1 == table.responses()) report(place, std::exchange(points[place], {}));
        });
    });
}

AAMD_INLINE Inspection inspect(Table& table, const Glm& model, const Vector& x, Aspect aspect,
                               Workers& workers) {
    const Workspace workspace = open_model(table, model, {}, workers);
    const Shape& shape = workspace.shape();
    require(x.size() == shape.size() && shape.width == 1,
            "the coefficients do not match the columns");
    const Point point{{}, workspace.likelihood().about(workspace.centring.from_user(x))};
    if (aspect == Aspect::schoenfeld)
        return {.schoenfeld = point.as<CoxExpansion>().schoenfeld_residuals()};

    const Regularizer none(Vector::Zero(x.size()));
    Indices coordinates = all_indices(x.size());
    std::erase_if(coordinates, [&](Index j) {
        return is_left_out(model, shape, j) || workspace.columns().norms[j] == 0;
    });
    const Information information = Information::of(ExactFactor(
        workspace.problem(none), *point.about,
        {.coordinates = coordinates, .weighting = Weighting::expected}, none.ridge(), true));
    Inspection found{.kept = information.kept};
    sort(found.kept);
    require(aspect == Aspect::leverage || !found.kept.empty(),
            "no coefficient is left to test: each is aliased, separating or left out");
    Indices places;
    if (aspect == Aspect::leverage)
        found.leverages = point.as<RowExpansion>().rows(true).leverages(
            information.request(true, places, workers), all_indices(shape.rows));
    else
        found.trend = point.as<CoxExpansion>().hazard_trend(found.kept);
    return found;
}

inline Result fit_and_describe(Workspace& workspace, const Regularizer& regularizer, Start start,
                               const Options& options) {
    Monitor monitor(options, workspace.workers, workspace.clock);
    return describe(workspace, regularizer,
                    fit(workspace, regularizer, std::move(start), options, monitor), monitor);
}

AAMD_INLINE Result fit_logistic(Table& table, double mu, const Vector* x0, const Options& options,
                                Workers& workers) {
    // A regularizer this strong keeps x near 0, where the first Hessian stays good.
    constexpr double strong_mu = 0.05;
    validate(options);
    check_logistic_mu(mu);
    const Use use =
        mu >= strong_mu && options.method == Method::automatic ? Use::few_passes : Use::many_passes;
    const Glm model{.family = Family::logistic};
    Workspace workspace(table, model, {.family = model.family}, 1 - mu, use, options, workers);
    const mirrors::SymmetrizedLogistic map;
    const bool own_map =
        !options.mirror || dynamic_cast<const mirrors::SymmetrizedLogistic*>(options.mirror);
    return fit_and_describe(workspace,
                            mu > 0 ? Regularizer::logistic(workspace.shape().size(), mu)
                                   : workspace.regularizer(model, 0),
                            {.x0 = x0, .map = &map, .mu = own_map ? mu : 0}, options);
}

AAMD_INLINE Result fit_lasso(Table& table, double lam, const Vector* x0, const Options& options,
                             Workers& workers) {
    validate(options);
    require(lam >= 0 && std::isfinite(lam), "lam must be finite and non-negative");
    const Glm model{.l1_ratio = 1};
    Workspace workspace(table, model, {}, 0, Use::many_passes, options, workers);
    const Vector& norms = workspace.columns().norms;
    const mirrors::Diagonal map(tabulate(
        norms.size(), [&](Index j) { return square(norms[j]) > tiny ? square(norms[j]) : 1; }));
    return fit_and_describe(workspace, workspace.regularizer(model, lam), {.x0 = x0, .map = &map},
                            options);
}

}  // namespace aamd::detail
