#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "aamd/core/memory.hpp"
#include "aamd/glm/model_solver.hpp"

namespace aamd::detail {

/// Refuses, before the fit, a covariance that would mislead or could not be held.
inline void check_inference(const Glm& model, const Regularizer& regularizer, Index size,
                            Index clusters) {
    require(clusters == 0 || model.covariance == Covariance::robust,
            "clusters are for the robust covariance; ask for that too");
    if (model.covariance == Covariance::none) return;
    require(model.family != Family::quantile,
            "the quantile family has no covariance, which would need the density of the residuals");
    require(!regularizer.has_l1(),
            "a covariance would mislead under an L1 term, which selects and shrinks the "
            "coefficients; use l1_ratio = 0 or alpha = 0");
    constexpr double copies = 5;
    require_memory(copies * square(double(size)), [&] {
        return "a covariance of " + std::to_string(size) + " x " + std::to_string(size) +
               " entries (" + std::to_string(Index(8e-6 * square(double(size)))) +
               " MB), with its factors,";
    });
}

/// Standard errors and likelihoods at the end of a fit.
class Inferrer {
public:
    /// `clusters` is how many the rows are numbered into.
    Inferrer(const ModelSolver& solver, Dataset& dataset, const Glm& model,
             const Regularizer& regularizer, Index clusters)
        : centring_(&solver.centring()),
          dataset_(&dataset),
          model_(&model),
          problem_(solver.problem(regularizer)),
          point_(solver.last()),
          clusters_(clusters) {}

    /// As in R, a column that is a combination of earlier ones hands its coefficient over to them.
    void describe(GlmResult& result) {
        const Index size = problem_.shape().size();
        Inference& inference = result.inference;
        inference.covariance.setConstant(size, size, not_a_number);
        inference.std_errors.setConstant(size, not_a_number);
        if (!result.success()) return;
        const Indices coordinates = estimated();
        if (coordinates.empty()) return;
        inference.covariance.resize(0, 0);
        factor(coordinates, result);
        Dense kept = factor_.inverse(problem_.workers());
        // A ridge takes some of each coefficient's freedom.
        const double dof =
            double(kept_.size()) - problem_.regularizer().ridge()(at(kept_)).dot(kept.diagonal());
        measure_fit(dof, inference);
        if (model_->covariance == Covariance::robust)
            kept = sandwich();
        else
            kept *= inference.dispersion * dataset_->spec.scale;

        Dense& covariance = inference.covariance;
        covariance.setZero(size, size);
        covariance(at(kept_), at(kept_)) = kept;
        centre_classes(covariance);
        centring_->covariance_to_user(covariance);
        mirror_lower_triangle(covariance);
        for (Index j = 0; j < size; ++j) {
            if (is_identified_[j / problem_.shape().width] != 0) continue;
            covariance.row(j).setConstant(not_a_number);
            covariance.col(j).setConstant(not_a_number);
        }
        inference.std_errors = covariance.diagonal().cwiseAbs().cwiseSqrt();
    }

private:
    /// The coordinates that the data or a ridge have a say in.
    [[nodiscard]] Indices estimated() const {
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
                    "near "
                    "normal, and the coefficient of feature " +
                    std::to_string(feature) + " is at one");
            coordinates.push_back(j);
        }
        return coordinates;
    }

    void factor(const Indices& coordinates, GlmResult& result) {
        using Weighting = Data::Weighting;
        const Weighting weighting =
            model_->covariance == Covariance::robust ? Weighting::observed : Weighting::expected;
        const ExactFactor hessian(problem_, point_.x,
                                  {.coordinates = coordinates, .weighting = weighting},
                                  problem_.regularizer().ridge(), true);
        has_weak_ = hessian.has_weak();
        kept_ = hessian.coordinates();
        kept_.resize(kept_.size() - hessian.aliased());
        is_identified_.assign(problem_.shape().features + 1, 0);
        for (const Index j : kept_) is_identified_[j / problem_.shape().width] = 1;
        factor_ = hessian.factor();
        factor_.truncate(std::ssize(kept_));
        if (hessian.aliased() > hessian.references()) drop_aliased(hessian, result);
    }

    /// Moves to the equally good point at which the aliased coefficients are zero. Where bounds
    /// forbid that, the columns that would have taken over are not identified either.
    void drop_aliased(const ExactFactor& hessian, GlmResult& result) {
        const Data::Shape& shape = problem_.shape();
        const auto aliased = at(hessian.coordinates()).tail(hessian.aliased());
        Vector handed =
            hessian.factor().lower().bottomRows(hessian.aliased()).transpose() * point_.x(aliased);
        factor_.solve_upper(handed);
        Vector x = point_.x;
        x(at(kept_)) += handed.head(std::ssize(kept_));
        x(aliased).setZero();
        if (shape.width > 1) remove_class_mean(x, shape.width);
        const Evaluation& moved = problem_.at(x);
        const double loss = moved.fun - point_.fun;
        if (!(loss <= 1e-11 * std::abs(point_.fun) + result.gap.value_or(0))) {
            const Vector sizes = (x - point_.x).cwiseProduct(problem_.columns().norms).cwiseAbs();
            for (Index j = 0; j < x.size(); ++j)
                if (sizes[j] > 1e-8 * sizes.maxCoeff()) is_identified_[j / shape.width] = 0;
            return;
        }
        result.fun += loss;
        if (result.gap) *result.gap += std::max(loss, 0.0);
        set_coefficients(result, centring_->to_user(x), shape);
    }

    void measure_fit(double dof, Inference& inference) const {
        const Family family = model_->family;
        const double rows = dataset_->summary.observations;
        Source& source = *dataset_->source;
        inference.residual_dof = rows - dof;
        inference.dispersion = 1;
        if (has_dispersion(family)) {
            const Eigen::Array2d sums = source.total(point_.x, Source::Statistic::dispersion);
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
    [[nodiscard]] Dense sandwich() const {
        Dense meat = clusters_ > 0 || model_->family == Family::cox ? clustered_meat() : own_meat();
        for (int side = 0; side < 2; ++side) {
            factor_.solve_upper(meat, problem_.workers());
            meat.transposeInPlace();
        }
        return meat;
    }

    [[nodiscard]] Dense own_meat() const {
        Data::HessianRequest request{.coordinates = kept_, .weighting = Data::Weighting::scores};
        Indices places = all_indices(factor_.size());
        if (has_weak_) {
            request.directions.setIdentity(factor_.size(), factor_.size());
            factor_.solve_upper(request.directions, problem_.workers());
        } else {
            std::ranges::sort(request.coordinates);
            for (Index& k : places)
                k = std::ranges::lower_bound(request.coordinates, kept_[k]) -
                    request.coordinates.begin();
        }
        Dense meat = dataset_->spec.scale *
                     problem_.data().hessian(point_.x, request)(at(places), at(places));
        factor_.solve_lower(meat, problem_.workers());
        if (has_weak_) return meat;
        meat.transposeInPlace();
        factor_.solve_lower(meat, problem_.workers());
        return meat;
    }

    /// With Stata's and statsmodels' factor for few clusters. coxph has none, and without
    /// clusters it takes each row for one, whatever its weight.
    [[nodiscard]] Dense clustered_meat() const {
        const Index size = problem_.shape().size();
        const Index batch = std::max<Index>(
            Index(4e6 + (problem_.shape().remote ? 0 : problem_.shape().stored / 2)) / size, 256);
        const Index clusters = clusters_ > 0 ? clusters_ : problem_.shape().rows;
        Dense meat = Dense::Zero(std::ssize(kept_), std::ssize(kept_));
        double count = 0;
        for (Index first = 0; first < clusters; first += batch) {
            problem_.workers().poll();
            const Dense scores = dataset_->source->cluster_scores(
                point_.x, {first, std::min(first + batch, clusters)});
            Dense whitened = scores(at(kept_), Eigen::all);
            factor_.solve_lower(whitened, problem_.workers());
            add_outer_products(meat, whitened);
            count += double((scores.row(size).array() > 0).count());
        }
        require(count >= 2,
                "clusters must have at least two different labels (among rows with weight)");
        mirror_lower_triangle(meat);
        const double rows = dataset_->summary.observations;
        const auto rank = double(kept_.size());
        if (model_->family != Family::cox)
            meat *= rows > rank ? count / (count - 1) * (rows - 1) / (rows - rank) : not_a_number;
        return meat;
    }

    /// Only differences between classes are identified, and the coefficients sum to zero over them.
    void centre_classes(Dense& covariance) const {
        const Index width = problem_.shape().width;
        for (int side = 0; side < 2 && width > 1; ++side) {
            for (Index first = 0; first < covariance.cols(); first += width) {
                const Vector mean = covariance.middleCols(first, width).rowwise().mean();
                covariance.middleCols(first, width).colwise() -= mean;
            }
            covariance.transposeInPlace();
        }
    }

    const Centring* centring_;
    Dataset* dataset_;
    const Glm* model_;
    Problem problem_;
    Evaluation point_;
    Index clusters_;
    Indices kept_;  // The coordinates that are not aliased, in the order of the factor.
    Cholesky factor_;
    bool has_weak_ = false;
    std::vector<char> is_identified_;  // For each feature, and the intercept.
};

}  // namespace aamd::detail
