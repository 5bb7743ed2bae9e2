#pragma once

#include "aamd/glm/proof/allowances.hpp"

namespace aamd::detail {

/// How accurate a fit must be: a gap within its target, and coefficients that are as good as exact
/// beside their standard errors.
struct Tolerance {
    static constexpr double default_tol = 1e-8;
    /// How far a smooth fit may end from the minimizer, in standard errors.
    static constexpr double standard_errors = 5e-4;

    /// gap <= tol (F_null - F), for a solve that goes by the gap alone.
    static Tolerance of_gap(double tol, double null_fun, double noise = 0) {
        const auto target = [=](double fun) {
            if (std::abs(null_fun) <= noise) return noise;
            const double decrease = std::max(null_fun - fun, 0.0);
            return tol * std::max(decrease, epsilon * std::abs(fun)) -
                   allowances::of_decrease(decrease);
        };
        return {target, null_fun, noise};
    }

    /// `intercept_square` is the null model's.
    static Tolerance of_fit(double tol, double null_fun, const Dataset& dataset,
                            double intercept_square, bool finishes) {
        // Weights count as repeated rows; but where they are small, a light row counts as one, up
        // to this many.
        constexpr double most_repeats = 1e10;
        const Summary& summary = dataset.summary;
        const Family family = dataset.spec.family;
        Tolerance tolerance =
            of_gap(tol, null_fun, allowances::exact_fit(dataset, intercept_square));
        // Across a loss's straight parts, the effects are found only as well as F shows.
        const double noise = has_straight_parts(family) ? infinity : tolerance.noise;
        if (!dataset.absorbed.empty() && tol > 0)
            tolerance.target = [plain = tolerance.target, noise](double fun) {
                return std::max(plain(fun), allowances::of_effects(noise, fun));
            };
        tolerance.finishes = finishes && tol <= default_tol;
        tolerance.curved = !is_residual(family);
        tolerance.separable = can_separate(family);
        tolerance.rows =
            std::max({summary.weight, summary.observations,
                      std::min(summary.weight * (summary.inverse_weight / summary.weighted_rows),
                               most_repeats * summary.weighted_rows)});
        if (!has_dispersion(family)) tolerance.dispersion = summary.weight * dataset.spec.scale;
        if (!is_classifier(family) && summary.target > 0)
            tolerance.dispersion *= std::min(summary.target / summary.weight, 1.0);
        return tolerance;
    }

    /// The F - F* at `standard_errors` from the minimizer, when the loss is `excess` above its
    /// least. It stays ten roundings of each residual above 0.
    double fine(double excess) const {
        const double spread = dispersion > 0 ? dispersion : 2 * excess;
        return std::max(square(standard_errors) / 2 * spread / rows, square(10) * noise);
    }

    std::function<double(double fun)> target;  ///< The gap that is enough.
    double null_fun = 0;
    double noise = 0;             ///< allowances::exact_fit().
    bool finishes = false;        ///< Whether fine() applies.
    bool curved = false;          ///< Whether curvature changes as the predictors move by about 1.
    bool separable = false;       ///< Whether to look for separated rows.
    bool shares_hessian = false;  ///< Whether a covariance will want the proof's Hessian.
    double rows = 1;
    double dispersion = 0;  ///< 0 if it is estimated from the residuals.
};

}  // namespace aamd::detail
