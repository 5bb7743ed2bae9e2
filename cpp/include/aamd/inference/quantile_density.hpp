#pragma once

#include "aamd/solve/workspace.hpp"

// The covariance of a quantile q is q (1 - q) H^-1 J H^-1, with J = sum w^2 x x^T and H = sum w f x
// x^T over the observations. Each one's density f is 2 h over the distance between the fits at
// q - h and q + h (Hendricks and Koenker, 1992).
namespace aamd::detail {

/// The h of Hall and Sheather (1988), halved until both quantiles exist.
inline double quantile_bandwidth(double q, double observations) {
    constexpr double normal_975 = 1.959963984540054;
    double z = 0;  // The normal quantile of q, by bisection.
    for (int halving = 0; halving < 60; ++halving)
        z += std::ldexp(std::erfc(-z / std::numbers::sqrt2) / 2 < q ? 20 : -20, -halving);
    const double density = std::exp(-z * z / 2) / std::sqrt(2 * std::numbers::pi);
    double h =
        std::cbrt(square(normal_975) * 1.5 * square(density) / (2 * z * z + 1) / observations);
    while (q - h <= 0 || q + h >= 1) h /= 2;
    return h;
}

/// Least squares on a fit's rows under other weights, for its Hessian.
class ReweightedRows {
public:
    ReweightedRows(const FittedRows& fitted, Vector weights, const Problem& like)
        : weights_(std::move(weights)),
          source_(make_likelihood({.matrix = {std::shared_ptr<const Matrix>(), fitted.matrix},
                                   .targets = fitted.rows->targets,
                                   .weights = weights_.data()},
                                  {.intercept = fitted.spec.intercept, .scale = fitted.spec.scale},
                                  like.workers())),
          problem_(*source_, like.regularizer(), like.columns(), 0, like.workers()) {}

    const Problem& problem() const { return problem_; }
    /// The same at any x.
    std::shared_ptr<Expansion> about() const { return source_->about({}); }

private:
    Vector weights_;
    std::unique_ptr<Source> source_;
    Problem problem_;
};

/// The weights of J.
inline Vector quantile_score_weights(const Rows& rows) {
    return tabulate(rows.count(),
                    [&](Index i) { return rows.weight(i) * rows.observation_weight(i); });
}

/// The weights of H, for the `spread` of the two fits in the solver's coordinates. A row at which
/// they cross, or agree to half the digits of the mean loss, has none.
inline Vector quantile_densities(const FittedRows& fitted, const Vector& spread, double h,
                                 double mean_loss) {
    Vector weights(fitted.rows->count());
    Pass(*fitted.matrix, 1, fitted.spec.intercept, *fitted.workers)
        .multiply(spread, weights.data());
    const double least = std::sqrt(epsilon) * mean_loss;
    for (Index i = 0; i < weights.size(); ++i)
        weights[i] = weights[i] > least ? fitted.rows->weight(i) * 2 * h / weights[i] : 0;
    return weights;
}

}  // namespace aamd::detail
