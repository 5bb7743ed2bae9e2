#pragma once

#include <cmath>
#include <memory>
#include <utility>

#include "aamd/data/table.hpp"
#include "aamd/glm/inference.hpp"
#include "aamd/mirrors/diagonal.hpp"
#include "aamd/mirrors/symmetrized_logistic.hpp"

// The three public problems as a loss and a regularizer, for rows that may live anywhere.
namespace aamd::detail {

/// The table of a model that holds its own weights, offsets, times and labels.
class ModelRows {
public:
    ModelRows(std::shared_ptr<const Matrix> X, const Vector& y, const Glm& model)
        : repeats_(repeats_of(model)),
          products_(model.weights.cwiseProduct(repeats_)),
          table_(std::move(X), y, products_.size() > 0 ? products_ : model.sample_weight,
                 model.offset, {}) {
        table_.describe(model.start, model.stop, model.strata, model.clusters, repeats_, Vector());
    }

    [[nodiscard]] Table& table() { return table_; }

private:
    static Vector repeats_of(const Glm& model) {
        const Index count = model.weights.size();
        for (Index i = 0; i < count; ++i)
            if (!(model.weights[i] >= 0 && model.weights[i] < infinity))
                reject_entry("weights", "must be finite and non-negative", i, model.weights[i]);
        if (count == 0 || model.sample_weight.size() == 0) return Vector::Ones(count);
        require(model.sample_weight.size() == count,
                "weights and sample_weight must have the same length");
        return model.sample_weight;
    }

    Vector repeats_, products_;
    LocalTable table_;
};

/// Only a path makes enough passes to repay a shifted copy, unless it works on a Gram matrix.
inline Dataset prepare_path(Table& table, const Glm& model, const Options& options,
                            Workers& workers) {
    const LossSpec spec = loss_of(model);
    const bool shifts = (spec.intercept || spec.family == Family::cox) && fits_its_map(options) &&
                        spec.family != Family::gaussian;
    return table.prepare(spec, 1, workers, shifts ? Use::any_origin : Use::many_passes);
}

inline GlmResult fit_glm(Table& table, const Glm& model, const Vector* x0, const Options& options,
                         Workers& workers) {
    validate(options);
    Dataset dataset = table.prepare(loss_of(model), 1, workers);
    validate(model, dataset.source->shape().features);
    ModelSolver solver(dataset, options, workers, model);
    const ElasticRegularizer regularizer = solver.regularizer(model, model.alpha);
    check_inference(model, regularizer, solver.shape().size(), table.clusters());
    GlmResult result =
        solver.fit(regularizer, x0, {.mu = options.mirror ? 0 : regularizer.ridge().minCoeff()});
    if (model.covariance != Covariance::none)
        Inferrer(solver, dataset, model, regularizer, table.clusters()).describe(result);
    if (model.family == Family::cox) {
        result.baseline = dataset.source->baseline(result.x);
        result.baseline.log_cumulative_hazard.array() -= solver.centring().shift().dot(result.x);
    }
    return result;
}

inline Result fit_logistic(Table& table, double mu, const Vector* x0, const Options& options,
                           Workers& workers) {
    validate(options);
    check_logistic_mu(mu);
    // A strong regularizer keeps x near 0, where the first Hessian stays good.
    const Use use =
        mu >= 0.05 && options.method == Method::automatic ? Use::few_passes : Use::many_passes;
    Dataset dataset = table.prepare({.family = Family::logistic}, 1 - mu, workers, use);
    ModelSolver solver(dataset, options, workers);
    const mirrors::SymmetrizedLogistic map;
    const bool own_map =
        !options.mirror || dynamic_cast<const mirrors::SymmetrizedLogistic*>(options.mirror);
    const ModelSolver::Geometry geometry{.map = &map, .mu = own_map ? mu : 0};
    if (mu == 0) return solver.fit(make_regularizer({}, 0, solver.shape()), x0, geometry);
    return solver.fit(LogisticRegularizer(mu), x0, geometry);
}

inline Result fit_lasso(Table& table, double lam, const Vector* x0, const Options& options,
                        Workers& workers) {
    validate(options);
    require(lam >= 0 && std::isfinite(lam), "lam must be finite and non-negative");
    Dataset dataset = table.prepare({.family = Family::gaussian}, 0, workers);
    ModelSolver solver(dataset, options, workers);
    const mirrors::Diagonal map(solver.columns().norms.unaryExpr(
        [](double norm) { return norm > 1e-150 ? norm * norm : 1; }));
    return solver.fit(make_regularizer({.l1_ratio = 1}, lam, solver.shape()), x0, {.map = &map});
}

}  // namespace aamd::detail
