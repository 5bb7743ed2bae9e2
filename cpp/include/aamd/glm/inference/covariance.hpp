#pragma once

#include "aamd/core/memory.hpp"
#include "aamd/glm/fit/aliasing.hpp"
#include "aamd/glm/fit/workspace.hpp"
#include "aamd/glm/geometry/exact_factor.hpp"

namespace aamd::detail {

/// Refuses, before the fit, a covariance that would mislead or could not be held.
inline void check_inference(const Glm& model, const Regularizer& regularizer, Index size,
                            const Indices& clusterings) {
    require(clusterings.empty() || model.covariance == Covariance::robust ||
                model.covariance == Covariance::hc1,
            "clusters are for the robust covariance, or HC1; ask for that too");
    if (model.covariance == Covariance::none) return;
    require(model.family != Family::quantile,
            "the quantile family has no covariance, which would need the density of the residuals");
    require(!regularizer.has_l1(),
            "a covariance would mislead under an L1 term, which selects and shrinks the "
            "coefficients; use l1_ratio = 0 or alpha = 0");
    require(model.covariance < Covariance::hc1 || model.family != Family::cox,
            "HC1, HC2 and HC3 are not defined for the Cox family; use the robust covariance");
    require(model.covariance < Covariance::hc2 ||
                (model.family != Family::multinomial && model.family != Family::huber),
            "HC2 and HC3 need each row's leverage, which the multinomial and Huber families do not "
            "have; use HC1");
    constexpr double copies = 5;
    require_memory(copies * square(double(size)), [&] {
        return "a covariance of " + std::to_string(size) + " x " + std::to_string(size) +
               " entries (" + std::to_string(Index(8e-6 * square(double(size)))) +
               " MB), with its factors,";
    });
}

/// Standard errors and likelihoods at the end of a fit.
class CovarianceEstimator {
public:
    /// `clusterings` are the table's.
    CovarianceEstimator(Workspace& workspace, const Glm& model, const Regularizer& regularizer,
                        Indices clusterings)
        : effects_(workspace.effects ? &*workspace.effects : nullptr),
          centring_(&workspace.centring),
          dataset_(&workspace.dataset),
          model_(&model),
          problem_(workspace.problem(regularizer)),
          clusterings_(std::move(clusterings)) {}

    Inference estimate(Solution& solution) {
        point_ = solution.point;
        const Index size = problem_.shape().size();
        Inference inference;
        inference.covariance.setConstant(size, size, not_a_number);
        inference.std_errors.setConstant(size, not_a_number);
        if (solution.status != Status::converged) return inference;
        const Indices coordinates = estimated();
        const auto absorbed = double(effects_ ? effects_->rank(false) : 0);
        if (coordinates.empty()) {
            measure_fit(absorbed, inference);
            return inference;
        }
        inference.covariance.resize(0, 0);
        factor(coordinates, solution);
        Dense kept = factor_.inverse(problem_.workers());
        // A ridge takes some of each coefficient's freedom.
        const double dof = absorbed + double(kept_.size()) -
                           gather(problem_.regularizer().ridge(), kept_).dot(diagonal_of(kept));
        measure_fit(dof, inference);
        if (model_->covariance != Covariance::model)
            kept = sandwich(inference.residual_dof);
        else
            kept *= inference.dispersion * dataset_->spec.scale;

        Dense& covariance = inference.covariance;
        covariance.setZero(size, size);
        scatter(kept, kept_, kept_, covariance);
        centre_classes(covariance);
        centring_->covariance_to_user(covariance);
        mirror_lower_triangle(covariance);
        for (Index j = 0; j < size; ++j) {
            if (is_identified_[j / problem_.shape().width] != 0) continue;
            for (Index k = 0; k < size; ++k) covariance(j, k) = covariance(k, j) = not_a_number;
        }
        // Clusters in several ways can give a negative variance. Any other is so only by rounding.
        inference.std_errors = tabulate(size, [&](Index j) {
            return std::sqrt(clusterings_.size() > 1 ? covariance(j, j)
                                                     : std::abs(covariance(j, j)));
        });
        return inference;
    }

private:
    /// The coordinates that the data or a ridge have a say in.
    Indices estimated() const {
        const Data::Shape& shape = problem_.shape();
        Indices coordinates;
        for (Index j = 0; j < shape.size(); ++j) {
            const Index feature = j / shape.width;
            if (j < shape.weights() && per_feature(model_->penalty_factor, feature, 1) == infinity)
                continue;
            if (problem_.columns().norms[j] == 0 && problem_.regularizer().ridge()[j] == 0)
                continue;
            if (!problem_.regularizer().term(j).smooth_at(point_.x[j]))
                throw std::invalid_argument(
                    "a covariance would mislead under an active bound, where an estimate is not "
                    "near normal, and the coefficient of feature " +
                    std::to_string(feature) + " is at one");
            coordinates.push_back(j);
        }
        return coordinates;
    }

    void factor(const Indices& coordinates, Solution& solution) {
        // Under a canonical link the two are the same, and the proof has formed the first.
        // Otherwise R's sandwich has the expected information, and statsmodels' the observed.
        const bool is_observed =
            model_->family == Family::huber
                ? model_->covariance != Covariance::model
                : model_->covariance == Covariance::robust && clusterings_.size() <= 1;
        const Weighting weighting = is_observed || has_canonical_link(dataset_->spec.family)
                                        ? Weighting::observed
                                        : Weighting::expected;
        const ExactFactor hessian(
            problem_, solution.shared_point.size() > 0 ? solution.shared_point : point_.x,
            {.coordinates = coordinates, .weighting = weighting}, problem_.regularizer().ridge(),
            true);
        has_weak_ = hessian.first_weak() < hessian.rank();
        kept_ = hessian.coordinates();
        kept_.resize(kept_.size() - hessian.aliased());
        is_identified_.assign(problem_.shape().features + 1, 0);
        for (const Index j : kept_) is_identified_[j / problem_.shape().width] = 1;
        factor_ = hessian.factor();
        factor_.truncate(std::ssize(kept_));
        if (hessian.aliased() == hessian.references()) return;
        for (const Index j : drop_aliased(hessian, problem_, solution))
            is_identified_[j / problem_.shape().width] = 0;
    }

    void measure_fit(double dof, Inference& inference) const {
        const Family family = model_->family;
        const double rows = dataset_->summary.observations;
        Source& source = *dataset_->source;
        inference.residual_dof = rows - dof;
        inference.dispersion = 1;
        if (has_dispersion(family)) {
            const Loss::Pair sums =
                family == Family::gaussian
                    ? Loss::Pair{2 * point_.sums.value / dataset_->spec.scale, 0}
                    : source.total(point_.x, Source::Statistic::dispersion);
            inference.dispersion = rows > dof ? sums[0] / (rows - dof) : not_a_number;
            // Huber's formula, with his correction for small samples.
            const double inside = sums[1] / dataset_->summary.weight;
            if (family == Family::huber)
                inference.dispersion *= square((1 + dof / rows * (1 - inside) / inside) / inside);
        }
        if (family == Family::huber || family == Family::tweedie || family != loss_family(family))
            return;
        inference.log_likelihood =
            make_loss(dataset_->spec)
                ->log_likelihood(
                    {.weight = dataset_->summary.weight,
                     .observations = rows,
                     .loss = point_.sums.value / dataset_->spec.scale,
                     .least_loss = dataset_->summary.least_loss,
                     .constant = source.total(point_.x, Source::Statistic::likelihood)[0]});
        const bool has_scale =
            has_dispersion(family) || (family == Family::negative_binomial && !model_->theta);
        inference.aic = 2 * (dof + double(has_scale) - inference.log_likelihood);
    }

    /// The meat is formed between L^-1 and L^-T, for the factor L, where no direction is weak.
    Dense sandwich(double residual_dof) const {
        if (kept_.empty()) return {};
        Dense meat =
            !clusterings_.empty() || model_->family == Family::cox ? clustered_meat() : own_meat();
        if (clusterings_.empty() && model_->covariance == Covariance::hc1)
            meat *= residual_dof > 0 ? dataset_->summary.observations / residual_dof : not_a_number;
        for (int side = 0; side < 2; ++side) {
            factor_.solve_upper(meat, problem_.workers());
            meat = transposed(meat);
        }
        return meat;
    }

    Dense own_meat() const {
        HessianRequest request{.coordinates = kept_, .weighting = Weighting::scores};
        request.leverage_power = std::max(int(model_->covariance) - int(Covariance::hc1), 0);
        Indices places = all_indices(factor_.size());
        Dense whitening;
        if (has_weak_ || request.leverage_power > 0)
            factor_.solve_upper(whitening = Cholesky::identity(factor_.size()), problem_.workers());
        if (has_weak_) {
            request.directions = whitening;
        } else {
            sort(request.coordinates);
            for (Index& k : places)
                k = std::ranges::lower_bound(request.coordinates, kept_[k]) -
                    request.coordinates.begin();
        }
        if (request.leverage_power > 0) {
            request.whitening.resize(whitening.rows(), whitening.cols());
            scatter(whitening, places, all_indices(whitening.cols()), request.whitening);
        }
        Dense meat = gather(problem_.data().hessian(point_.x, request), places, places);
        meat *= dataset_->spec.scale;
        factor_.solve_lower(meat, problem_.workers());
        if (has_weak_) return meat;
        meat = transposed(meat);
        factor_.solve_lower(meat, problem_.workers());
        return meat;
    }

    /// Several ways add up by inclusion and exclusion (Cameron, Gelbach and Miller, 2011). The
    /// factor for small samples is that of Stata and statsmodels; coxph has none.
    Dense clustered_meat() const {
        Dense meat = Dense::Zero(std::ssize(kept_), std::ssize(kept_));
        for (std::size_t k = 0; k < std::max<std::size_t>(clusterings_.size(), 1); ++k) {
            const Dense own = meat_of(Index(k));
            add_scaled(std::popcount(k + 1) % 2 == 1 ? 1 : -1, own.data(), meat.data(),
                       meat.size());
        }
        const double rows = dataset_->summary.observations;
        const auto rank = double(std::ssize(kept_) + (effects_ ? effects_->rank(true) : 0));
        if (model_->family != Family::cox)
            meat *= rows > rank ? (rows - 1) / (rows - rank) : not_a_number;
        return meat;
    }

    /// Without clusters, coxph takes each row for one, whatever its weight.
    Dense meat_of(Index clustering) const {
        const Index size = problem_.shape().size();
        // A batch of clusters takes this many numbers, and half as many as X.
        constexpr double batch_entries = 4e6;
        const Index batch = std::max<Index>(
            Index(batch_entries + (problem_.shape().remote ? 0 : problem_.shape().stored / 2)) /
                size,
            Loss::block);
        const Index clusters =
            clusterings_.empty() ? problem_.shape().rows : clusterings_[clustering];
        Dense meat = Dense::Zero(std::ssize(kept_), std::ssize(kept_));
        double count = 0;
        for (Index first = 0; first < clusters; first += batch) {
            problem_.workers().poll();
            const Dense scores = dataset_->source->cluster_scores(
                point_.x, clustering, {first, std::min(first + batch, clusters)});
            Dense whitened = gather(scores, kept_, all_indices(scores.cols()));
            if (has_weak_) factor_.solve_lower(whitened, problem_.workers());
            add_outer_products(meat, whitened);
            count +=
                sum_over(scores.cols(), [&](Index k) { return scores(size, k) > 0 ? 1.0 : 0.0; });
        }
        require(count >= 2,
                "clusters must have at least two different labels (among rows with weight)");
        mirror_lower_triangle(meat);
        for (int side = 0; side < 2 && !has_weak_; ++side) {
            factor_.solve_lower(meat, problem_.workers());
            meat = transposed(meat);
        }
        if (model_->family != Family::cox) meat *= count / (count - 1);
        return meat;
    }

    /// Only differences between classes are identified, and the coefficients sum to zero over them.
    void centre_classes(Dense& covariance) const {
        const Index width = problem_.shape().width;
        for (int side = 0; side < 2 && width > 1; ++side) {
            remove_class_mean(covariance, width);
            covariance = transposed(covariance);
        }
    }

    Effects* effects_;  // Null unless some are absorbed.
    const Centring* centring_;
    Dataset* dataset_;
    const Glm* model_;
    Problem problem_;
    Evaluation point_;
    Indices clusterings_;
    Indices kept_;  // The coordinates that are not aliased, in the order of the factor.
    Cholesky factor_;
    bool has_weak_ = false;
    std::vector<char> is_identified_;  // For each feature, and the intercept.
};

}  // namespace aamd::detail
