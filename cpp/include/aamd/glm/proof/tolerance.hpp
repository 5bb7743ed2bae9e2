#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/data/dataset.hpp"

namespace aamd::detail {

/// How accurate a fit must be: gap <= tol (F_null - F), and coefficients that are as good as exact
/// beside their standard errors.
struct Tolerance {
    static constexpr double default_tol = 1e-8;
    /// How far a smooth fit may end from the minimizer, in standard errors.
    static constexpr double standard_errors = 5e-4;

    /// For a solve that goes by the gap alone.
    Tolerance(double tol, double null_fun) : tol(tol), null_fun(null_fun) {}

    /// `intercepts` are the null model's.
    Tolerance(double tol, double null_fun, const Dataset& dataset, const Vector& intercepts,
              bool finishes)
        : tol(tol),
          null_fun(null_fun),
          noise(square(4 * epsilon) *
                (dataset.summary.target_square * dataset.spec.scale + intercepts.squaredNorm())),
          finishes(finishes && tol <= default_tol),
          curved(!is_residual(dataset.spec.family)),
          separable(can_separate(dataset.spec.family)) {
        const Summary& summary = dataset.summary;
        // Weights count as repeated rows; but where they are small, a light row counts as one.
        rows = std::max(summary.weight,
                        std::min(summary.weight * (summary.inverse_weight / summary.weighted_rows),
                                 1e10 * summary.weighted_rows));
        rows = std::max(rows, summary.observations);
        const Family family = dataset.spec.family;
        if (!has_dispersion(family)) dispersion = summary.weight * dataset.spec.scale;
        if (!is_classifier(family) && summary.target > 0)
            dispersion *= std::min(summary.target / summary.weight, 1.0);
    }

    /// The decrease is known to rounding only, which also makes a tol below rounding unreachable.
    [[nodiscard]] double target(double fun) const {
        if (std::abs(null_fun) <= noise) return noise;
        const double decrease = std::max(null_fun - fun, 0.0);
        const double wanted =
            tol * std::max(decrease, epsilon * std::abs(fun)) - epsilon * decrease;
        return share < infinity ? std::min(wanted, std::max(share * fun, noise)) : wanted;
    }

    /// The F - F* at `standard_errors` from the minimizer, when the loss is `excess` above its
    /// least.
    [[nodiscard]] double fine(double excess) const {
        const double spread = dispersion > 0 ? dispersion : 2 * excess;
        return std::max(square(standard_errors) / 2 * spread / rows, 100 * noise);
    }

    double tol;
    double null_fun;
    double noise = 0;  ///< What rounding leaves of the objective when the null model fits exactly.
    bool finishes = false;  ///< Whether fine() applies.
    bool curved = false;    ///< Whether curvature changes as the predictors move by about 1.
    bool separable = false;
    // For a stage on the way to another problem:
    double share = infinity;  ///< The target is at most this share of the objective,
    bool trusting = false;    ///< and a forecast stands for the proof once the steps have settled.
    double rows = 1;
    double dispersion = 0;  ///< 0 if it is estimated from the residuals.
};

}  // namespace aamd::detail
