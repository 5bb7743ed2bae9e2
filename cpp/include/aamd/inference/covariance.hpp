#pragma once

#include "aamd/inference/identification.hpp"
#include "aamd/inference/quantile_density.hpp"
#include "aamd/inference/resampling.hpp"

namespace aamd::detail {

/// Refuses, before the fit, a covariance that would mislead or could not be held.
inline void check_inference(const Glm& model, const Regularizer& regularizer, const Shape& shape,
                            const Indices& clusterings) {
    const Index size = shape.size();
    require(
        clusterings.empty() || model.covariance == Covariance::robust ||
            model.covariance == Covariance::hc1 || is_resampled(model),
        "clusters go with the robust covariance or HC1, which they imply, or with the jackknife "
        "or the bootstrap, and with no other");
    if (model.covariance == Covariance::none) return;
    if (is_resampled(model)) {
        require(clusterings.size() <= 1,
                "the jackknife and the bootstrap take one way of clustering");
        require(!shape.remote,
                "the jackknife and the bootstrap need the rows in memory, not in Dask");
        require(model.resamples >= 2, "n_resamples must be at least 2");
    } else if (!shape.family->smooth) {
        require(model.covariance == Covariance::robust && clusterings.empty(),
                "the quantile family has no covariance but the robust one without clusters, which "
                "needs each row's own density, and those by resampling. With clusters, ask for the "
                "bootstrap");
        require(model.alpha == 0,
                "a quantile's covariance would mislead under a penalty, which draws together the "
                "neighbouring fits that measure the density; use alpha = 0");
        require(!shape.remote, "a quantile's covariance needs the rows in memory, not in Dask");
    }
    require(model.covariance != Covariance::model || model.family != Family::squared_hinge,
            "the squared hinge is no likelihood, so it has no model errors; use the robust ones");
    require(!regularizer.has_l1(),
            "a covariance would mislead under an L1 term, which selects and shrinks the "
            "coefficients; use l1_ratio = 0 or alpha = 0");
    require(
        model.covariance < Covariance::hc1 || is_resampled(model) || !traits(model).couples_rows(),
        "HC1, HC2 and HC3 are not defined for the Cox family; use the robust covariance");
    require(model.covariance < Covariance::hc2 || is_resampled(model) || shape.family->leverages,
            "HC2 and HC3 need each row's leverage, which the multinomial, ordinal, Huber and "
            "squared hinge families do not have; use HC1");
    constexpr double copies = 5;
    require_memory(copies * square(double(size)), [&] {
        return "a covariance of " + std::to_string(size) + " x " + std::to_string(size) +
               " entries (" + std::to_string(Index(8e-6 * square(double(size)))) +
               " MB), with its factors,";
    });
}

/// Standard errors at the end of a fit.
class CovarianceEstimator {
public:
    /// `clusterings` are the table's.
    CovarianceEstimator(Workspace& workspace, const Regularizer& regularizer, Indices clusterings,
                        const Solution& solution, GlmResult& result)
        : workspace_(&workspace),
          model_(&workspace.model),
          problem_(workspace.problem(regularizer)),
          clusterings_(std::move(clusterings)),
          solution_(&solution),
          result_(&result),
          inference_(&result.inference) {}

    /// For an estimator that is not the loss's minimizer.
    void use(Information information) { information_ = std::move(information); }

    /// After estimate(): the meat of another regression on these rows, whose targets are its
    /// residuals; under the same clusters, or else as for HC1. `rank` counts its coefficients.
    Dense meat_of(const Problem& other, const Information& information, double rank) const {
        const Point residuals{{}, other.likelihood().about(Vector::Zero(other.shape().size()))};
        const Meat source(*workspace_, other, information, residuals);
        const double rows = result_->observations;
        Dense meat = clusterings_.empty()
                         ? source.of_rows(0)
                         : source.of_clusters(clusterings_, counted_effects_ < effects_rank()).meat;
        return meat *= (rows - double(!clusterings_.empty())) / (rows - rank - counted_effects_);
    }

    void estimate(const Identification& identification, const Refits& refits) {
        const Index size = problem_.shape().size();
        const bool has_errors = solution_->succeeds() &&
                                std::ranges::none_of(solution_->remarks, [](const Remark& remark) {
                                    return std::string_view(remark.code) == "no_errors" ||
                                           std::string_view(remark.code) == "on_edge";
                                });
        if (!has_errors || !find_covariance(identification, refits))
            inference_->covariance.setConstant(size, size, not_a_number);
        mask_doubts();
        // Only rounding can have left a variance negative.
        inference_->std_errors = tabulate(
            size, [&](Index j) { return std::sqrt(std::abs(inference_->covariance(j, j))); });
    }

private:
    /// A sandwich's variance is suspect below the first share of the model's, and only rounding
    /// below the second. With clusters it has cancelled below the third share of that without them.
    static constexpr double suspect_share = 1e-4;
    static constexpr double rounding_share = 1e-14;
    static constexpr double cancelled_share = 1e-6;
    /// Rows of leverage 1 may hold this share of a model's variance.
    static constexpr double saturated_share = 1e-6;

    const Vector& x() const { return solution_->point.x; }
    const Traits& family() const { return traits(*model_); }
    double scale() const { return workspace_->dataset.spec.scale; }

    bool find_covariance(const Identification& identification, const Refits& refits) {
        const Indices coordinates = estimated(identification.held());
        Dense meat;  // Between L^-1 and L^-T.
        if (family().smooth) {
            if (information_.kept.empty()) factor(coordinates);
        } else if (!coordinates.empty() && !is_resampled(*model_)) {
            meat = quantile_meat(coordinates, refits);
            if (meat.size() == 0) return false;
        }
        Dense inverse = information_.inverse(problem_.workers());
        if (problem_.regularizer().has_ridge()) {
            // A ridge takes some of each coefficient's freedom.
            const double used =
                double(information_.kept.size()) -
                gather(problem_.regularizer().ridge(), information_.kept).dot(diagonal_of(inverse));
            inference_->residual_dof = result_->observations - used - effects_rank();
        }
        measure_dispersion(identification.separated());
        const double unit = inference_->dispersion * scale();
        if (family().dispersion && inference_->residual_dof > 0)
            inference_->test_dof = inference_->residual_dof;

        if (is_resampled(*model_) && !coordinates.empty() && !jackknife_is_sandwich()) {
            resample(refits);
            return true;
        }
        if (model_->covariance == Covariance::model || information_.kept.empty())
            inference_->covariance = to_user(inverse *= unit);
        else if (meat.size() > 0)
            inference_->covariance = between_factors(meat);
        else
            meat = sandwich(diagonal_of(to_user(inverse)), unit);
        if (problem_.shape().width == 1 &&
            (information_.has_weak || workspace_->centring.has_far_column())) {
            if (meat.size() == 0)
                meat.setIdentity(information_.factor.size(), information_.factor.size()) *= unit;
            keep_whitened(std::move(meat));
        }
        return true;
    }

    bool is_least_squares() const {
        return family().quadratic && model_->alpha == 0 && model_->instruments.empty() &&
               model_->lower.size() + model_->upper.size() == 0;
    }

    /// Without a row, least squares moves by its score over 1 - leverage, as in HC3.
    bool jackknife_is_sandwich() const {
        return model_->covariance == Covariance::jackknife && clusterings_.empty() &&
               is_least_squares();
    }

    void resample(const Refits& refits) {
        Resampling resampling(*workspace_, refits, *result_);
        std::optional<ClusterSquares> squares;
        if (is_least_squares() &&
            ClusterSquares::is_exact(*workspace_, information_, solution_->point))
            squares.emplace(*workspace_, information_, solution_->point, clusterings_[0],
                            model_->covariance == Covariance::bootstrap);
        const Dense deviations = resampling.deviations(squares ? &*squares : nullptr);
        const Dense columns = transposed(deviations);
        inference_->covariance = outer_product(columns, columns);
        if (information_.has_weak || workspace_->centring.has_far_column()) {
            inference_->whitening = triangular_root(deviations);
            inference_->whitened.setIdentity(columns.rows(), columns.rows());
        }
        if (clusterings_.empty()) return;
        inference_->clusters = {Index(resampling.units())};
        inference_->test_dof = resampling.units() - 1;
    }

    double effects_rank() const {
        return workspace_->effects() ? double(workspace_->effects()->span().rank) -
                                           workspace_->effects()->singletons().rows
                                     : 0;
    }

    /// The coordinates that the data or a ridge have a say in.
    Indices estimated(const Indices& held) const {
        const Shape& shape = problem_.shape();
        Indices coordinates;
        for (Index j = 0; j < shape.size(); ++j) {
            if (is_left_out(*model_, shape, j) || std::ranges::binary_search(held, j)) continue;
            if (problem_.columns().norms[j] == 0 && problem_.regularizer().ridge()[j] == 0) {
                add_doubt(*result_, j, Doubt::aliased);
                continue;
            }
            if (!problem_.regularizer().term(j).smooth_at(x()[j]))
                reject_feature(
                    "a covariance would mislead under an active bound, where an estimate is not "
                    "near normal, and the coefficient of feature {column} is at one",
                    j / shape.width);
            coordinates.push_back(j);
        }
        return coordinates;
    }

    void factor(const Indices& coordinates) {
        // Where a level's rows all lie on straight parts, its effect is anywhere on a flat stretch.
        // A trace of curvature gives the other coefficients the same errors at every such place.
        constexpr double trace = 1e-7;
        // Under a canonical link the two are the same, and the proof has formed the first.
        // Otherwise R's sandwich has the expected information, and statsmodels' the observed.
        const bool is_observed =
            model_->covariance == Covariance::robust && clusterings_.size() <= 1;
        HessianRequest request{.coordinates = coordinates,
                               .weighting = is_observed || family().canonical
                                                ? Weighting::observed
                                                : Weighting::expected};
        const bool is_clear =
            family().straight && !family().edged && model_->covariance != Covariance::model;
        if (is_clear) request.weighting = Weighting::clear;
        const auto factored = [&](double floor) {
            request.damping = floor;
            return ExactFactor(
                problem_,
                solution_->shared_point ? *solution_->shared_point : *solution_->point.about,
                request, problem_.regularizer().ridge(), true);
        };
        const ExactFactor hessian = factored(0);
        // The columns are independent, but the rows that tell these apart have no curvature.
        const NullSpace flat(hessian, problem_.shape(), problem_.columns().norms,
                             Vector::Zero(x().size()));
        for (const Index j :
             flat.moved(x().size(), [&](Vector& move) { workspace_->centring.move_to_user(move); }))
            add_doubt(*result_, j, Doubt::undetermined);
        information_ = Information::of(
            is_clear && (flat.size() > 0 || problem_.shape().absorbs) ? factored(trace) : hessian);
    }

    /// Pearson's.
    void measure_dispersion(const RowCounts& separated) {
        if (!family().smooth) return;
        inference_->dispersion = 1;
        if (!family().dispersion) return;
        const Dataset& dataset = workspace_->dataset;
        const Vector sums = family().quadratic
                                ? Vector::Constant(1, 2 * solution_->point.sums.value / scale())
                                : Vector(measure(solution_->point, {Statistic::dispersion}));
        const double dof = inference_->residual_dof;
        inference_->dispersion = dof > 0 ? sums[0] / dof : not_a_number;
        if (!family().has_corner()) return;
        // Huber's formula, with his correction for small samples.
        const double singletons =
            workspace_->effects() ? workspace_->effects()->singletons().weight : 0;
        const double inside = sums[1] / (dataset.summary.weight - separated.weight - singletons);
        const double used = 1 - dof / result_->observations;
        inference_->dispersion *= square((1 + used * (1 - inside) / inside) / inside);
    }

    /// Sets the covariance, and returns its meat. `inverse` is the diagonal of H^-1, which `unit`
    /// turns into the model's variances.
    Dense sandwich(const Vector& inverse, double unit) {
        const Meat source(*workspace_, problem_, information_, solution_->point);
        const bool is_cox = family().couples_rows();
        const double rows = result_->observations;
        // The deviance is a dispersion for any family, and costs no pass.
        const Vector typical =
            inverse * (2 * (solution_->point.sums.value - problem_.least_loss()) / rows);
        Dense& covariance = inference_->covariance;
        const auto is_below = [&](Index j, double share, const Vector& variances) {
            return covariance(j, j) < share * variances[j];
        };
        const auto any_below = [&](double share) {
            return !all_over(typical.size(), [&](Index j) { return !is_below(j, share, typical); });
        };

        // With a factor nested in the clusters, the conventions are fixest's.
        const double effects = counted_effects_ =
            workspace_->effects() && !clusterings_.empty()
                ? double(workspace_->effects()->unnested_rank())
                : effects_rank();
        Meat::Clustered found;
        if (clusterings_.empty() && !is_cox)
            found.meat =
                source.of_rows(std::clamp(int(model_->covariance) - int(Covariance::hc1), 0, 2));
        else
            found = source.of_clusters(clusterings_, effects < effects_rank());
        Dense& meat = found.meat;
        const double factor =
            small_sample_factor(double(information_.estimated().size()) + effects);
        covariance = between_factors(meat *= factor);
        if (found.ways.size() > 0 && any_below(-cancelled_share)) {
            Meat::repair(meat, found.ways *= factor);
            covariance = between_factors(meat);
            inference_->is_repaired = true;
        }
        inference_->clusters = found.counts;
        if (!found.counts.empty())
            inference_->test_dof = double(std::ranges::min(found.counts) - 1);

        const Dense saturated =
            problem_.shape().width == 1 && !is_cox ? source.of_saturated_rows() : Dense();
        const Dense unseen = saturated.size() > 0 ? between_factors(saturated) : Dense();
        for (Index j = 0; j < unseen.cols(); ++j)
            if (unseen(j, j) > saturated_share * inverse[j])
                add_doubt(*result_, j, Doubt::saturated);
        if (any_below(suspect_share)) {
            const Vector unclustered = clusterings_.empty() || is_cox
                                           ? typical * (is_cox ? suspect_share : 0)
                                           : diagonal_of(between_factors(source.of_rows(0)));
            for (Index j = 0; j < typical.size(); ++j)
                if (is_below(j, rounding_share, typical) ||
                    is_below(j, cancelled_share, unclustered))
                    add_doubt(*result_, j, Doubt::cancelled);
        }
        // For the intervals of predictions, the model stands in for the residuals that those rows
        // lack.
        add_scaled(unit, saturated.data(), meat.data(), saturated.size());
        add_scaled(unit, unseen.data(), covariance.data(), unseen.size());
        return std::move(meat);
    }

    /// With clusters it is that of Stata and fixest, for a rank without nested effects. coxph has
    /// none.
    double small_sample_factor(double rank) const {
        const double rows = result_->observations;
        if (family().couples_rows()) return 1;
        if (!(inference_->residual_dof > 0)) return not_a_number;
        if (model_->covariance == Covariance::jackknife) return 1 - 1 / rows;
        if (clusterings_.empty())
            return model_->covariance == Covariance::hc1 ? rows / inference_->residual_dof : 1;
        return rows > rank ? (rows - 1) / (rows - rank) : not_a_number;
    }

    /// The user's x of the same model at another quantile, or an empty one if that fit fails.
    Vector at_quantile(double quantile, const Refits& refits) const {
        Glm other = *model_;
        other.quantile = quantile;
        other.covariance = Covariance::none;
        Options quiet = *refits.options;
        quiet.callback = nullptr;
        quiet.history = false;
        GlmResult found = refits.fit(*refits.table, other, quiet, result_->x);
        return found.success() ? std::move(found.x) : Vector();
    }

    /// Also factors H. Empty if the densities cannot be measured.
    Dense quantile_meat(const Indices& coordinates, const Refits& refits) {
        const Centring& centring = workspace_->centring;
        const FittedRows fitted = rows_at(solution_->point);
        const double q = model_->quantile;
        const double h = quantile_bandwidth(q, result_->observations);
        const Vector low = at_quantile(q - h, refits);
        const Vector high = at_quantile(q + h, refits);
        if (low.size() > 0 && high.size() > 0) {
            const Vector spread = centring.from_user(high) - centring.from_user(low);
            const ReweightedRows densities(
                fitted, quantile_densities(fitted, spread, h, solution_->point.sums.value),
                problem_);
            const ExactFactor hessian(
                densities.problem(), *densities.about(),
                {.coordinates = coordinates, .weighting = Weighting::observed},
                problem_.regularizer().ridge(), true);
            if (hessian.aliased() == 0) {
                information_ = Information::of(hessian);
                const ReweightedRows scores(fitted, quantile_score_weights(*fitted.rows), problem_);
                Dense meat = information_.whiten(*scores.about(), Weighting::observed, 0,
                                                 problem_.workers());
                return meat *= q * (1 - q) * scale();
            }
        }
        say(*result_, remarks::no_density);
        return {};
    }

    /// The user's covariance for a meat.
    Dense between_factors(Dense meat) const {
        for (int side = 0; side < 2; ++side) {
            information_.unwhiten(meat, problem_.workers());
            meat = transposed(meat);
        }
        return to_user(meat);
    }

    /// From a covariance of the information's coordinates.
    Dense to_user(const Dense& kept) const {
        const Shape& shape = problem_.shape();
        Dense covariance = Dense::Zero(shape.size(), shape.size());
        scatter(kept, information_.estimated(), information_.estimated(), covariance);
        // Only differences between classes are identified, and the coefficients sum to zero over
        // them.
        for (int side = 0; side < 2 && shape.width > 1; ++side) {
            remove_class_mean(covariance, shape.width);
            covariance = transposed(covariance);
        }
        workspace_->centring.covariance_to_user(covariance);
        mirror_lower_triangle(covariance);
        return covariance;
    }

    void keep_whitened(Dense meat) {
        Dense moves = Dense::Zero(meat.rows(), problem_.shape().size());
        Dense root = Dense::Identity(meat.rows(), meat.rows());
        information_.unwhiten(root, problem_.workers());
        scatter(transposed(root), all_indices(meat.rows()), information_.estimated(), moves);
        workspace_->centring.moves_to_user(moves);
        inference_->whitening = transposed(moves);
        inference_->whitened = std::move(meat);
    }

    /// A doubt on one class spreads to the feature's others, since they sum to zero.
    void mask_doubts() {
        Dense& covariance = inference_->covariance;
        const std::vector<Doubt>& doubts = result_->doubts;
        const Index width = problem_.shape().width;
        if (std::ranges::any_of(doubts, [](Doubt doubt) { return doubt > Doubt::aliased; }))
            inference_->unmasked = covariance;
        for (Index j = 0; j < std::ssize(doubts); ++j) {
            for (Index own = j / width * width;
                 doubts[j] != Doubt::none && own < (j / width + 1) * width; ++own)
                for (Index k = 0; k < covariance.rows(); ++k)
                    covariance(own, k) = covariance(k, own) = not_a_number;
        }
    }

    Workspace* workspace_;
    const Glm* model_;
    Problem problem_;
    Indices clusterings_;
    const Solution* solution_;
    GlmResult* result_;
    Inference* inference_;
    Information information_;
    double counted_effects_ = 0;  // By a sandwich.
};

}  // namespace aamd::detail
