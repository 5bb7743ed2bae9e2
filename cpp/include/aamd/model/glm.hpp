#pragma once

#include "aamd/design/matrices/view.hpp"
#include "aamd/model/regularizer.hpp"
#include "aamd/model/rows.hpp"

namespace aamd {

enum class Covariance : std::uint8_t {
    none,
    model,   ///< The inverse expected information, times the dispersion.
    robust,  ///< The sandwich, by clusters if there are any. For a quantile, as summary.rq's "nid".
    /// As sandwich::vcovHC in R: times n / (n - k), or each squared residual over 1 - leverage or
    /// its square.
    hc1,
    hc2,
    hc3,
    jackknife,  ///< Leaves out each cluster, or each row.
    bootstrap   ///< Draws them with replacement.
};

/// weighted mean loss(y, X w + c + offset)
///   + alpha sum_j penalty_factor_j (l1_ratio |w_j| + (1 - l1_ratio) w_j^2 / 2), lower <= w <=
///   upper.
///
/// An empty vector means the default. The per-feature ones may also hold one entry for all.
struct Glm {
    Family family = Family::gaussian;
    double alpha = 0;
    double l1_ratio = 0;
    bool fit_intercept = true;
    Vector sample_weight{};  ///< How many times each row is repeated.
    Vector offset{};  ///< For the multinomial family, one for each row and class, row by row.
    Vector penalty_factor{};  ///< Infinity leaves a feature out.
    Vector lower{};
    Vector upper{};
    /// Unless it is given, 1.345 robust scales of the residuals.
    std::optional<double> huber_delta{};
    /// A label for each feature. The L1 term becomes the sum over groups of sqrt(size) |w_group|_2.
    std::vector<Index> groups{};
    /// Penalizes each weight as if its column had a weighted standard deviation of 1.
    bool standardize = false;
    std::optional<double> power = 1.5;  ///< Of the Tweedie family; estimated if it is empty.
    std::optional<double> theta{};  ///< Of the negative binomial family; estimated unless given.
    double quantile = 0.5;
    /// For the Cox family, whose y is 1 for an event at `stop` and 0 for censoring. A row is at
    /// risk in (start, stop], among the rows with its label in `strata`. There is no intercept.
    Vector start{};
    Vector stop{};
    std::vector<Index> strata{};
    Ties ties = Ties::efron;
    Covariance covariance = Covariance::none;
    std::vector<Index> clusters{};  ///< Each row's, numbered from 0. They imply a covariance.
    /// Each observation's precision, exposure or sampling weight, as in R's glm. It multiplies the
    /// loss as `sample_weight` does, but the row still counts once in errors and likelihoods.
    Vector weights{};
    /// Further ways to cluster the rows, beside `clusters`.
    std::vector<std::vector<Index>> more_clusters{};
    /// Views of factors whose levels each get a free effect, in the intercept's place. Every row
    /// must have a level, and no values.
    std::vector<Factor> absorb{};
    /// A Gaussian y may have several entries for each row, row by row, and so then has any offset.
    /// Their losses are added up, and a group spans them all.
    Index responses = 1;
    /// Each feature's relative rounding, by which it is judged to be aliased. By default that of
    /// the type of X.
    Vector precision{};
    /// Of features that depend on each other the last is aliased, unless one is among these.
    std::vector<Index> references{};
    /// Give such features their shortest coefficients instead, as underdetermined least squares
    /// does.
    bool shortest = false;
    /// Unless it is empty, the ridge term is w^T penalty_matrix w / 2, with the root of its
    /// `penalty_factor` on each weight. It must be positive semidefinite.
    Eigen::SparseMatrix<double> penalty_matrix{};
    Link link = Link::usual;
    /// For two-stage least squares: the features that need instruments, and those that are no more
    /// than instruments. The latter get a coefficient of 0.
    std::vector<Index> endogenous{};
    std::vector<Index> instruments{};
    Index resamples = 1000;  ///< Of the bootstrap,
    std::uint64_t seed = 0;  ///< and what its draws follow from.
    /// Features whose coefficients are compared between fits. If the others explain one of these,
    /// each coefficient that takes a part of its effect gets Doubt::confounded.
    std::vector<Index> comparable{};
};

/// The values of alpha for a path: `alphas`, or else `count` values on a log scale from alpha_max,
/// where the first penalized weight is about to enter, down to `ratio` times that. By default that
/// is 0.001, but a ridge's grid runs from nearly the null model to nearly no penalty.
struct Grid {
    Vector alphas{};
    Index count = 100;
    std::optional<double> ratio{};
};

namespace detail {

inline const Traits& traits(const Glm& model) { return traits(model.family, model.link); }

inline double per_feature(const Vector& values, Index j, double fallback) {
    return values.size() == 0 ? fallback : values[values.size() == 1 ? 0 : j];
}

inline bool is_left_out(const Glm& model, const Shape& shape, Index coordinate) {
    return coordinate < shape.coefficients() &&
           per_feature(model.penalty_factor, coordinate / shape.width, 1) == infinity;
}

/// The features of each group.
inline Groups group_features(const Glm& model) {
    Indices order = all_indices(std::ssize(model.groups));
    std::stable_sort(order.begin(), order.end(),
                     [&](Index a, Index b) { return model.groups[a] < model.groups[b]; });
    Groups groups;
    for (const Index j : order) {
        if (!groups.members.empty() && model.groups[j] != model.groups[groups.members.back()])
            groups.close();
        groups.members.push_back(j);
    }
    groups.close();
    return groups;
}

inline void validate_groups(const Glm& model, Index features) {
    if (!model.groups.empty() && std::ssize(model.groups) != features)
        throw std::invalid_argument("groups must have a label for each of the " +
                                    std::to_string(features) + " features, but it has " +
                                    std::to_string(model.groups.size()));
    const Groups groups = group_features(model);
    for (Index g = 0; g < groups.count(); ++g)
        for (const Index j : groups[g])
            if (per_feature(model.penalty_factor, j, 1) !=
                per_feature(model.penalty_factor, groups[g].front(), 1))
                throw std::invalid_argument(
                    "penalty_factor must be equal within a group, but it differs between "
                    "features " +
                    std::to_string(groups[g].front()) + " and " + std::to_string(j));
}

inline bool is_resampled(const Glm& model) { return model.covariance >= Covariance::jackknife; }

inline bool estimates_theta(const Glm& model) {
    return model.family == Family::negative_binomial && !model.theta;
}
inline bool estimates_power(const Glm& model) {
    return model.family == Family::tweedie && !model.power;
}
inline bool estimates_delta(const Glm& model) {
    return model.family == Family::huber && !model.huber_delta;
}

inline LossSpec loss_of(const Glm& model) {
    require(model.family != Family::mixture, "a mixture is fitted by solve_mixture");
    require(model.huber_delta.value_or(1) > 0 && std::isfinite(model.huber_delta.value_or(1)),
            "huber_delta must be finite and positive");
    require(model.power.value_or(1) >= 1 && model.power.value_or(1) <= 2,
            "power must be between 1 and 2: beyond them the Tweedie loss is not convex");
    require(model.theta.value_or(1) > 0 && std::isfinite(model.theta.value_or(1)),
            "theta must be finite and positive");
    require(model.quantile > 0 && model.quantile < 1,
            "the quantile q must lie strictly between 0 and 1");
    LossSpec spec{.family = traits(model).loss,
                  .intercept = model.fit_intercept && !traits(model).couples_rows(),
                  .ties = model.ties,
                  .proportions = true,
                  .link = traits(model).link};
    require(spec.intercept || !traits(model).is_ordinal(),
            "an ordinal model's thresholds are its intercepts, so it cannot do without");
    if (traits(model).edged) spec.parameter = 0;
    if (model.family == Family::tweedie) spec.parameter = model.power.value_or(1.5);
    if (model.family == Family::negative_binomial) spec.parameter = model.theta.value_or(1);
    if (model.family == Family::huber)
        spec.corner = {-model.huber_delta.value_or(0), model.huber_delta.value_or(0), 1};
    if (model.family == Family::quantile) spec.corner = {-model.quantile, 1 - model.quantile, 0};
    return spec;
}

inline void validate(const Glm& model, Index features) {
    require(model.alpha >= 0 && std::isfinite(model.alpha),
            "alpha must be finite and non-negative");
    require(model.l1_ratio >= 0 && model.l1_ratio <= 1, "l1_ratio must be between 0 and 1");
    const auto fits = [&](const Vector& values) {
        return values.size() <= 1 || values.size() == features;
    };
    require(fits(model.penalty_factor), "penalty_factor must have one entry for each feature");
    require(fits(model.precision), "precision must have one entry for each feature");
    require(fits(model.lower) && fits(model.upper), "bounds must have one entry for each feature");
    for (Index j = 0; j < model.penalty_factor.size(); ++j)
        if (!(model.penalty_factor[j] >= 0))
            reject_feature(
                "penalty_factor must be non-negative, but penalty_factor[{column}] is not", j);
    validate_groups(model, features);
    for (Index j = 0; j < std::max(model.lower.size(), model.upper.size()); ++j) {
        const double lower = per_feature(model.lower, j, -infinity);
        const double upper = per_feature(model.upper, j, infinity);
        if (!(lower <= upper && lower < infinity && upper > -infinity))
            reject_feature(
                "bounds must satisfy lower <= upper, with no NaN, but those of feature {column} do "
                "not",
                j);
    }
}

/// A feature's bounds. One that is left out is held at zero, whatever bounds it was given.
inline ScalarPenalty box_of(const Glm& model, Index feature) {
    if (per_feature(model.penalty_factor, feature, 1) == infinity) return {.lower = 0, .upper = 0};
    return {.lower = per_feature(model.lower, feature, -infinity),
            .upper = per_feature(model.upper, feature, infinity)};
}

/// Weighs each group's L1 strengths by the root of its size, and lists its coordinates. A group of
/// one coordinate is plain L1.
inline Groups group_coordinates(const Glm& model, Index width, Vector& l1) {
    const Groups features = group_features(model);
    Groups groups;
    for (Index g = 0; g < features.count(); ++g) {
        const Index size = std::ssize(features[g]);
        if (size * width == 1) continue;
        for (const Index feature : features[g]) {
            for (Index j = feature * width; j < (feature + 1) * width; ++j) {
                l1[j] *= std::sqrt(double(size));
                if (l1[j] > 0) groups.members.push_back(j);
            }
        }
        groups.close();
    }
    return groups;
}

/// `spreads` are the columns' standard deviations, or empty.
inline Regularizer make_regularizer(const Glm& model, double alpha, const Shape& shape,
                                    const Vector& spreads = {}) {
    const bool bounded =
        model.lower.size() + model.upper.size() > 0 || !all_finite(model.penalty_factor);
    const bool smooth = alpha * model.l1_ratio == 0 && !bounded;
    Vector ridge = Vector::Zero(shape.size());
    Vector l1 = Vector::Zero(smooth ? 0 : shape.size());
    Vector lower = Vector::Constant(bounded ? shape.size() : 0, -infinity);
    Vector upper = Vector::Constant(lower.size(), infinity);
    for (Index feature = 0; feature < shape.features; ++feature) {
        const double factor = per_feature(model.penalty_factor, feature, 1);
        const double spread = per_feature(spreads, feature, 1);
        const double strength = factor < infinity ? alpha * factor * spread : 0;
        require(strength * spread < infinity, "alpha * penalty_factor overflows");
        const ScalarPenalty box = bounded ? box_of(model, feature) : ScalarPenalty();
        for (Index j = feature * shape.width; j < (feature + 1) * shape.width; ++j) {
            if (model.penalty_matrix.size() == 0)
                ridge[j] = strength * spread * (1 - model.l1_ratio);
            if (!smooth) l1[j] = strength * model.l1_ratio;
            if (bounded) lower[j] = box.lower;
            if (bounded) upper[j] = box.upper;
        }
    }
    if (smooth) return Regularizer(std::move(ridge));
    Groups groups = group_coordinates(model, shape.width, l1);
    return Regularizer(std::move(ridge), ModelPenalty(std::move(l1), std::move(lower),
                                                      std::move(upper), std::move(groups)));
}

}  // namespace detail
}  // namespace aamd
