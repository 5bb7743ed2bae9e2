#pragma once

#include "aamd/core/memory.hpp"
#include "aamd/glm/fit/aliasing.hpp"
#include "aamd/glm/fit/workspace.hpp"
#include "aamd/glm/inference/information.hpp"
#include "aamd/glm/inference/quantile_density.hpp"

namespace aamd::detail {

/// Refuses, before the fit, a covariance that would mislead or could not be held.
inline void check_inference(const Glm& model, const Regularizer& regularizer,
                            const Data::Shape& shape, const Indices& clusterings) {
    const Index size = shape.size();
    require(clusterings.empty() || model.covariance == Covariance::robust ||
                model.covariance == Covariance::hc1,
            "clusters are for the robust covariance, or HC1; ask for that too");
    if (model.covariance == Covariance::none) return;
    if (model.family == Family::quantile) {
        require(model.covariance == Covariance::robust && clusterings.empty(),
                "the quantile family has no covariance but the robust one without clusters, since "
                "it needs each row's own density");
        require(model.alpha == 0,
                "a quantile's covariance would mislead under a penalty, which draws together the "
                "neighbouring fits that measure the density; use alpha = 0");
        require(!shape.remote, "a quantile's covariance needs the rows in memory, not in Dask");
    }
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
    /// The user's x of the same model at another quantile, or an empty one if that fit fails.
    using Refit = std::function<Vector(double quantile, const Vector& x0)>;

    /// `clusterings` are the table's.
    CovarianceEstimator(Workspace& workspace, const Glm& model, const Regularizer& regularizer,
                        Indices clusterings, Refit refit)
        : effects_(workspace.effects ? &*workspace.effects : nullptr),
          centring_(&workspace.centring),
          dataset_(&workspace.dataset),
          model_(&model),
          problem_(workspace.problem(regularizer)),
          clusterings_(std::move(clusterings)),
          refit_(std::move(refit)) {}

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
            measure_fit(solution.rank = absorbed, inference);
            return inference;
        }
        Dense meat;  // Between L^-1 and L^-T. Empty for the model's covariance.
        if (model_->family == Family::quantile) {
            meat = quantile_meat(coordinates, solution);
            measure_fit(solution.rank, inference);
            if (meat.size() == 0) return inference;
        }
        inference.covariance.resize(0, 0);
        if (meat.size() == 0) factor(problem_, coordinates, solution);
        const Indices& places = information_.kept;
        Dense kept = information_.factor.inverse(problem_.workers());
        // A ridge takes some of each coefficient's freedom.
        solution.rank = absorbed + double(places.size()) -
                        gather(problem_.regularizer().ridge(), places).dot(diagonal_of(kept));
        measure_fit(solution.rank, inference);
        const double unit = inference.dispersion * dataset_->spec.scale;
        if (model_->covariance == Covariance::model) {
            kept *= unit;
        } else if (!places.empty()) {
            if (meat.size() == 0) meat = sandwich_meat(inference.residual_dof);
            kept = meat;
            for (int side = 0; side < 2; ++side) {
                information_.factor.solve_upper(kept, problem_.workers());
                kept = transposed(kept);
            }
        }
        if (problem_.shape().width == 1 && (information_.has_weak || centring_->has_far_column())) {
            Dense moves = Dense::Zero(kept.rows(), size);
            scatter(transposed(information_.whitening(problem_.workers())),
                    all_indices(kept.rows()), places, moves);
            centring_->moves_to_user(moves);
            inference.whitening = transposed(moves);
            if (meat.size() == 0) (meat = Cholesky::identity(kept.rows())) *= unit;
            inference.whitened = std::move(meat);
        }

        Dense& covariance = inference.covariance;
        covariance.setZero(size, size);
        scatter(kept, places, places, covariance);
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
            if (is_left_out(*model_, shape, j)) continue;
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

    /// Of the Hessian of `curved`, which has the same columns as the problem.
    void factor(const Problem& curved, const Indices& coordinates, Solution& solution) {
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
            curved, solution.shared_point.size() > 0 ? solution.shared_point : point_.x,
            {.coordinates = coordinates, .weighting = weighting}, problem_.regularizer().ridge(),
            true);
        information_ = Information::of(hessian);
        is_identified_.assign(problem_.shape().features + 1, 0);
        for (const Index j : information_.kept) is_identified_[j / problem_.shape().width] = 1;
        if (hessian.aliased() == hessian.references()) return;
        for (const Index j : drop_aliased(hessian, problem_, solution))
            is_identified_[j / problem_.shape().width] = 0;
    }

    void measure_fit(double dof, Inference& inference) const {
        const Family family = model_->family;
        const double rows = dataset_->summary.observations;
        Source& source = *dataset_->source;
        inference.residual_dof = rows - dof;
        if (family == Family::quantile) return;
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

    Dense sandwich_meat(double residual_dof) const {
        if (!clusterings_.empty() || model_->family == Family::cox) return clustered_meat();
        const int leverage_power = std::max(int(model_->covariance) - int(Covariance::hc1), 0);
        Dense meat = information_.whiten(problem_.data(), point_.x, Weighting::scores,
                                         leverage_power, problem_.workers());
        meat *= dataset_->spec.scale;
        if (model_->covariance == Covariance::hc1)
            meat *= residual_dof > 0 ? dataset_->summary.observations / residual_dof : not_a_number;
        return meat;
    }

    /// Also factors H. Empty if the densities cannot be measured.
    Dense quantile_meat(const Indices& coordinates, Solution& solution) {
        const FittedRows fitted = *dataset_->source->rows_at(point_.x);
        const ReweightedRows scores(fitted, quantile_score_weights(*fitted.rows), problem_);
        factor(scores.problem(), coordinates, solution);
        solution.rank = double(information_.kept.size());

        const double q = model_->quantile;
        const double h = quantile_bandwidth(q, dataset_->summary.observations);
        const Vector x = centring_->to_user(solution.point.x);
        const Vector low = refit_(q - h, x);
        const Vector high = refit_(q + h, x);
        if (low.size() > 0 && high.size() > 0) {
            const Vector spread = centring_->from_user(high) - centring_->from_user(low);
            const ReweightedRows densities(
                fitted, quantile_densities(fitted, spread, h, point_.sums.value), problem_);
            Indices kept = information_.kept;
            sort(kept);
            const ExactFactor hessian(densities.problem(), point_.x,
                                      {.coordinates = kept, .weighting = Weighting::observed},
                                      problem_.regularizer().ridge(), true);
            if (hessian.knows_rank() && hessian.aliased() == 0) {
                information_ = Information::of(hessian);
                Dense meat = information_.whiten(scores.problem().data(), point_.x,
                                                 Weighting::observed, 0, problem_.workers());
                return meat *= q * (1 - q) * dataset_->spec.scale;
            }
        }
        solution.remarks +=
            " There are no errors: the fits at the neighbouring quantiles fail, or coincide on too "
            "many rows to measure a density, as they do if y has few distinct values or a level "
            "has very few rows.";
        return {};
    }

    /// Several ways add up by inclusion and exclusion (Cameron, Gelbach and Miller, 2011). The
    /// factor for small samples is that of Stata and statsmodels; coxph has none.
    Dense clustered_meat() const {
        Dense meat = Dense::Zero(std::ssize(information_.kept), std::ssize(information_.kept));
        for (std::size_t k = 0; k < std::max<std::size_t>(clusterings_.size(), 1); ++k) {
            const Dense own = meat_of(Index(k));
            add_scaled(std::popcount(k + 1) % 2 == 1 ? 1 : -1, own.data(), meat.data(),
                       meat.size());
        }
        const double rows = dataset_->summary.observations;
        const auto rank =
            double(std::ssize(information_.kept) + (effects_ ? effects_->rank(true) : 0));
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
        Dense meat = Dense::Zero(std::ssize(information_.kept), std::ssize(information_.kept));
        double count = 0;
        for (Index first = 0; first < clusters; first += batch) {
            problem_.workers().poll();
            const Dense scores = dataset_->source->cluster_scores(
                point_.x, clustering, {first, std::min(first + batch, clusters)});
            Dense whitened = gather(scores, information_.kept, all_indices(scores.cols()));
            if (information_.has_weak)
                information_.factor.solve_lower(whitened, problem_.workers());
            add_outer_products(meat, whitened);
            count +=
                sum_over(scores.cols(), [&](Index k) { return scores(size, k) > 0 ? 1.0 : 0.0; });
        }
        require(count >= 2,
                "clusters must have at least two different labels (among rows with weight)");
        mirror_lower_triangle(meat);
        for (int side = 0; side < 2 && !information_.has_weak; ++side) {
            information_.factor.solve_lower(meat, problem_.workers());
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
    Refit refit_;
    Information information_;
    std::vector<char> is_identified_;  // For each feature, and the intercept.
};

}  // namespace aamd::detail
