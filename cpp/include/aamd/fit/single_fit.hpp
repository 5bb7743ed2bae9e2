#pragma once

#include "aamd/inference/covariance.hpp"
#include "aamd/inference/report.hpp"
#include "aamd/tune/fit.hpp"

namespace aamd::detail {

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
          workspace_(open_model(table, model, options, workers)),
          regularizer_(workspace_.regularizer(model, model.alpha)),
          monitor_(options, workers, all ? all->workspace_.clock : workspace_.clock) {
        check_inference(model, regularizer_, workspace_.shape(), table.clusterings());
    }

    GlmResult run(const Vector* x0) {
        const Vector& ridge = regularizer_.ridge();
        const double mu =
            options_->mirror ? 0 : *std::min_element(ridge.data(), ridge.data() + ridge.size());
        solution_ = fit(workspace_, regularizer_, {.x0 = x0, .mu = mu}, *options_, monitor_);
        if (workspace_.absorbed() && solution_.ray.size() > 0 && model_->alpha == 0 &&
            solution_.succeeds()) {
            FittedRows fitted = rows_at(solution_.point.as<ProfileLikelihood::About>().joint());
            Rows all = *fitted.rows;
            all.informative.reset();
            fitted.rows = &all;
            const Vector weights = fitted.weights_beside(solution_.ray);
            if (!all_zero(weights) && all.counts_outside(weights).rows > 0)
                return without_separated_rows(weights);
        }
        return report();
    }

private:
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
        if (!aliased.empty()) say(result, remarks::aliased.about(aliased));
        if (all_) return result;
        say(result, remarks::rows_dropped);
        say(result, result.separating.empty() ? remarks::dropped_by_effects
                                              : remarks::separating.about(result.separating));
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
            CovarianceEstimator(workspace_, regularizer_, table_->clusterings(), solution_, result)
                .estimate(identification, refits());
        const double used =
            regularizer_.has_ridge()
                ? result.observations + double(result.singletons) - result.inference.residual_dof
                : result.rank;
        if (!std::isnan(used)) measure_likelihood(workspace_, solution_.point, used, result);
        if (workspace_.absorbed() && traits(*model_).quadratic && solution_.succeeds())
            result.effects_deviance =
                deviance_of_effects(workspace_, regularizer_, solution_.point);
        if (!workspace_.family().couples_rows()) return result;
        result.baseline = baseline_to_user(
            workspace_, solution_.point,
            solution_.point.as<CoxExpansion>().baseline(model_->covariance != Covariance::none));
        // The mean of a separating column would pass its meaningless size on to every risk.
        for (Index j = 0; j < std::ssize(result.doubts); ++j)
            if (result.doubts[j] == Doubt::separating && result.status != Status::unbounded)
                result.baseline.mean_predictor -=
                    result.x[j] * (workspace_.columns().means[j] + workspace_.centring.shift()[j]);
        result.concordance = solution_.point.as<CoxExpansion>().concordance();
        return result;
    }

    /// Whether it has converged with no penalty or active bound, and its rank is known.
    bool is_free() const {
        const Shape& shape = workspace_.shape();
        const Index left_out = std::ranges::count_if(
            all_indices(model_->penalty_factor.size() > 0 ? shape.coefficients() : 0),
            [&](Index j) { return is_left_out(*model_, shape, j); });
        return solution_.succeeds() && solution_.dependence && model_->penalty_matrix.size() == 0 &&
               std::ssize(solution_.dependence->free) + left_out == shape.size();
    }

    void count_freedom(const Identification& identification, GlmResult& result) const {
        const SingleFit* whole = this;
        while (whole->all_) whole = whole->all_;
        const Dataset& given = whole->workspace_.dataset;
        const double effects = workspace_.effects() ? double(workspace_.effects()->span().rank) : 0;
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

    Refits refits() const {
        return {table_, options_,
                [this](Table& table, const Glm& model, const Options& options, const Vector& x0) {
                    return SingleFit(table, model, options, workspace_.workers).run(&x0);
                }};
    }

    Table* table_;
    const Glm* model_;
    const Options* options_;
    const SingleFit* all_;

    Workspace workspace_;
    Regularizer regularizer_;
    Monitor monitor_;
    Solution solution_;
};

}  // namespace aamd::detail
