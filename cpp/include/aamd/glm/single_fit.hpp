#pragma once

#include "aamd/glm/fit/fit.hpp"
#include "aamd/glm/fit/report.hpp"
#include "aamd/glm/inference/covariance.hpp"
#include "aamd/glm/inference/likelihood.hpp"

namespace aamd::detail {

/// Empty unless it is a Cox model.
inline Baseline baseline_at(const Workspace& workspace, const Vector& x) {
    Baseline baseline = workspace.dataset.source->baseline(x, workspace.wants_covariance);
    if (baseline.strata.empty()) return baseline;
    const Vector& shift = workspace.centring.shift();
    const double moved = shift.dot(x);
    for (double& entry : baseline.log_cumulative_hazard) entry -= moved;
    baseline.mean_predictor += moved;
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

/// One fit, with all that is reported of it.
class SingleFit {
public:
    /// If the table's weights leave out separated rows, `all` has them.
    SingleFit(Table& table, const Glm& model, const Options& options, Workers& workers,
              const SingleFit* all = nullptr)
        : table_(&table),
          model_(&model),
          options_(&options),
          all_(all),
          workspace_(prepared(workers), options, workers, model),
          regularizer_(workspace_.regularizer(model, model.alpha)),
          monitor_(options, workers, all ? all->workspace_.clock : workspace_.clock) {
        check_inference(model, regularizer_, workspace_.shape(), table.clusterings());
    }

    GlmResult run(const Vector* x0) {
        const Vector& ridge = regularizer_.ridge();
        const double mu =
            options_->mirror ? 0 : *std::min_element(ridge.data(), ridge.data() + ridge.size());
        solution_ = fit(workspace_, regularizer_, {.x0 = x0, .mu = mu}, *options_, monitor_);
        if (workspace_.absorbed && solution_.ray.size() > 0 && model_->alpha == 0 &&
            solution_.status == Status::converged) {
            const Vector weights = workspace_.absorbed->weights_beside(solution_.ray);
            if (!all_zero(weights) && dataset_.rows->counts_outside(weights).rows > 0)
                return without_separated_rows(weights);
        }
        return report();
    }

private:
    Dataset& prepared(Workers& workers) {
        prepare(*table_, *model_, *options_, workers, dataset_);
        validate(*model_, dataset_.source->shape().features);
        return dataset_;
    }

    const LocalTable& local_table() const { return dynamic_cast<const LocalTable&>(*table_); }

    /// Beside absorbed effects those rows are dropped, as the levels of infinite effect are. What
    /// is aliased only without them is what separates them.
    GlmResult without_separated_rows(const Vector& weights) {
        GlmResult whole = describe(workspace_, regularizer_, solution_, monitor_);
        const Identification identification(workspace_, regularizer_, solution_, whole);
        const Indices aliased = aliased_features(solution_, 1);
        Glm model = *model_;
        if (!aliased.empty()) {
            model.penalty_factor = tabulate(
                whole.x.size(), [&](Index j) { return per_feature(model_->penalty_factor, j, 1); });
            for (const Index j : aliased) model.penalty_factor[j] = infinity;
        }
        LocalTable rest = local_table().reweighted(weights);
        GlmResult result = SingleFit(rest, model, *options_, workspace_.workers, this).run(nullptr);

        for (const Index j : aliased) result.doubts[j] = Doubt::aliased;
        add_blind_spot(whole.aliases, result.aliases);
        result.dropped += Index(local_table().rows().counts_outside(weights).rows);
        result.nit += whole.nit;
        result.nfev += whole.nfev;
        for (const Index j : result.separating)
            if (std::ranges::count(whole.separating, j) == 0) whole.separating.push_back(j);
        result.separating = whole.separating;
        result.message += remarks_on_aliasing(aliased);
        if (all_) return result;
        result.message += " The rows that are separable were dropped.";
        result.message += result.separating.empty()
                              ? " The absorbed effects together separate some rows."
                              : list_columns("Separating", result.separating);
        return result;
    }

    static void add_blind_spot(const BlindSpot& other, BlindSpot& spot) {
        if (other.x.size() == 0) return;
        if (spot.x.size() == 0) return void(spot = other);
        spot.x += other.x;
        for (std::size_t f = 0; f < other.effects.size(); ++f)
            f < spot.effects.size() ? void(spot.effects[f] += other.effects[f])
                                    : spot.effects.push_back(other.effects[f]);
        spot.low += other.low;
        spot.high += other.high;
    }

    GlmResult report() {
        GlmResult result = describe(workspace_, regularizer_, solution_, monitor_, all_ == nullptr);
        for (Index j = 0; j < result.x.size(); ++j)
            if (is_left_out(*model_, workspace_.shape(), j)) add_doubt(result, j, Doubt::left_out);
        Identification identification(workspace_, regularizer_, solution_, result);
        identification.discount_separated(solution_);
        if (all_) identification.blame_separation(solution_);
        if (is_free()) count_freedom(identification, result);
        if (model_->covariance != Covariance::none)
            CovarianceEstimator(workspace_, *model_, regularizer_, table_->clusterings(), solution_,
                                result)
                .estimate(identification,
                          [&](double q, const Vector& x0) { return at_quantile(q, x0); });
        const double used =
            regularizer_.has_ridge()
                ? result.observations + double(result.singletons) - result.inference.residual_dof
                : result.rank;
        if (!std::isnan(used))
            measure_likelihood(workspace_, model_->family, solution_.point, used, result);
        if (workspace_.absorbed && model_->family == Family::gaussian &&
            solution_.status == Status::converged)
            result.effects_deviance =
                deviance_of_effects(workspace_, regularizer_, solution_.point);
        result.baseline = baseline_at(workspace_, result.x);
        // The mean of a separating column would pass its meaningless size on to every risk.
        for (Index j = 0; j < std::ssize(result.doubts) && model_->family == Family::cox; ++j)
            if (result.doubts[j] == Doubt::separating && solution_.status != Status::unbounded)
                result.baseline.mean_predictor -=
                    result.x[j] * (workspace_.columns().means[j] + workspace_.centring.shift()[j]);
        result.concordance = dataset_.source->concordance(result.x);
        return result;
    }

    /// Whether it has converged with no penalty or active bound, and its rank is known.
    bool is_free() const {
        const Data::Shape& shape = workspace_.shape();
        const Index left_out = std::ranges::count_if(
            all_indices(model_->penalty_factor.size() > 0 ? shape.weights() : 0),
            [&](Index j) { return is_left_out(*model_, shape, j); });
        return solution_.status == Status::converged && solution_.dependence &&
               std::ssize(solution_.dependence->free) + left_out == shape.size();
    }

    void count_freedom(const Identification& identification, GlmResult& result) const {
        const SingleFit* whole = this;
        while (whole->all_) whole = whole->all_;
        const Dataset& given = whole->dataset_;
        const double effects = workspace_.effects ? double(workspace_.effects->span().rank) : 0;
        result.inference.residual_dof = result.observations + double(result.singletons) - effects -
                                        identification.rank() / double(table_->responses());
        result.all_observations = given.summary.observations + given.dropped.observations;
        result.rank =
            double((whole->solution_.dependence ? whole : this)->solution_.dependence->rank);
        result.rank += all_ || given.dropped.rows > 0
                           ? double(span_of_levels(given.absorbed, whole->local_table().rows(),
                                                   workspace_.workers)
                                        .rank)
                           : effects;
    }

    /// As CovarianceEstimator::Refit.
    Vector at_quantile(double quantile, const Vector& x0) const {
        Glm other = *model_;
        other.quantile = quantile;
        other.covariance = Covariance::none;
        Options quiet = *options_;
        quiet.callback = nullptr;
        quiet.history = false;
        GlmResult found = SingleFit(*table_, other, quiet, workspace_.workers).run(&x0);
        return found.status == Status::converged ? std::move(found.x) : Vector();
    }

    Table* table_;
    const Glm* model_;
    const Options* options_;
    const SingleFit* all_;
    Dataset dataset_;
    Workspace workspace_;
    Regularizer regularizer_;
    Monitor monitor_;
    Solution solution_;
};

}  // namespace aamd::detail
