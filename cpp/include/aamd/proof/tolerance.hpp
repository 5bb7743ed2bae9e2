#pragma once

#include "aamd/model/table.hpp"
#include "aamd/proof/allowances.hpp"

namespace aamd::detail {

/// How accurate a fit must be: its gap, and its coefficients beside their standard errors.
struct Tolerance {
    static constexpr double default_tol = 1e-8;
    /// How far a smooth fit may end from the minimizer, in standard errors.
    static constexpr double standard_errors = 5e-4;
    /// tol is a share of F_null - F, but of no more than this many times what is left of F. So what
    /// a large column or a poor null model adds to the first loosens nothing.
    static constexpr double most_signal = 100;

    /// `intercept_square` is the null model's.
    static Tolerance of_fit(double tol, double null_fun, const Dataset& dataset,
                            double intercept_square) {
        // Weights count as repeated rows; but where they are small, a light row counts as one, up
        // to this many.
        constexpr double most_repeats = 1e10;
        const TargetSums& sums = dataset.summary;
        const Traits& family = traits(dataset.spec);
        const double scale = dataset.spec.scale;
        const Vector& responses = dataset.response_squares;
        const double all_responses = sum_of(responses.data(), responses.size());
        Tolerance own{tol, null_fun, &family, sums.least_loss * scale};
        own.curvature = make_loss(dataset.spec)->typical_curvature(sums.mean());
        // The rounding of an outlier on a straight part changes no slope.
        const double targets = !family.is_residual() ? sums.weight * square(dataset.spec.unit)
                               : family.straight     ? sums.weight * square(sums.typical_size())
                                                     : sums.target_square + all_responses;
        own.predictor_square = intercept_square + scale * (sums.offset_square + targets);
        own.rows = std::max({sums.weight, sums.observations,
                             std::min(sums.weight * (sums.inverse_weight / sums.weighted_rows),
                                      most_repeats * sums.weighted_rows)});
        own.dispersion = family.dispersion ? 0 : sums.weight * scale;
        if (!family.is_classifier() && sums.target > 0)
            own.dispersion *= std::min(sums.mean(), 1.0);
        own.unit = dataset.spec.unit;
        own.response_shares = responses / std::max(all_responses, tiny);
        return own;
    }

    /// The gap that is enough at a point. `terms` is as in an Evaluation.
    double largest_gap(double fun, const Sums& sums, double terms) const {
        if (of_stage) return of_stage(fun);
        const double penalty = std::abs(fun - sums.value);
        const double of_decrease = tol * std::max(null_fun - fun, epsilon * std::abs(fun));
        const double of_rest = largest_gain(sums, terms) + tol * most_signal * penalty;
        const bool is_reachable = tol >= epsilon || null_fun - least_loss <= rounding(0);
        const double least =
            !family->smooth ? 9 * allowances::of_quantile(fun, terms)
            : is_reachable
                ? 4 * epsilon * (allowances::misfit(*family, sums, least_loss) + penalty) +
                      rounding(0)
                : 0;
        return std::max(std::fmin(of_decrease, of_rest), least + floor);
    }
    double largest_gap(const Evaluation& point) const {
        return largest_gap(point.fun, point.sums, point.terms);
    }

    /// What moving one coefficient may still gain, however large the others' penalties are.
    double largest_gain(const Sums& sums, double terms) const {
        // A loss that vanishes as the fit improves has less noise than its family's.
        const double misfit = allowances::misfit(*family, sums, least_loss);
        const double noise = std::min(spread(sums) / 2, may_vanish ? misfit : infinity);
        return std::max(tol * most_signal * noise, square(10) * rounding(terms) + of_least());
    }

    /// The F - F* at `standard_errors` from the minimizer. It stays ten roundings of each predictor
    /// above 0.
    double fine(const Evaluation& point) const {
        return std::max(square(standard_errors) / 2 * spread(point.sums) / rows,
                        square(10) * rounding(point.terms));
    }

    /// What the loss's least value hides of an exact fit, whose dispersion is then unknown.
    double of_least() const {
        return (dispersion > 0 ? 0 : allowances::unit) * std::abs(least_loss);
    }

    /// The dispersion, in the units of F. A known one that the residuals belie is raised.
    double spread(const Sums& sums) const {
        constexpr double most_overdispersion = 1e6;
        const double seen = 2 * allowances::misfit(*family, sums, least_loss);
        return dispersion > 0 ? std::max(dispersion, seen / most_overdispersion) : seen;
    }

    /// The loss in a few roundings of the predictors. Under a link, larger terms are those of far
    /// rows, which have none.
    double rounding(double terms) const {
        constexpr double most_terms = 1e6;
        const double error =
            4 * epsilon *
            std::sqrt(predictor_square +
                      square(family->is_residual() ? terms : std::min(terms, most_terms * unit)));
        return family->smooth ? curvature * square(error) : error / square(10);
    }

    // With only these two, the gap must be within tol (F_null - F).
    double tol = default_tol;
    double null_fun = 0;

    const Traits* family = &traits(Family::mixture);
    double least_loss = 0;
    double curvature = 0;          ///< Of a typical row,
    double predictor_square = 0;   ///< and the size of its predictor.
    double dispersion = infinity;  ///< 0 if it is estimated from the residuals.
    double rows = 1;
    Vector response_shares{};  ///< With several, each one's of their variance.
    bool may_vanish = false;   ///< For penalized labels or events. Else the misfit may be all gap.
    bool finishes = false;     ///< Whether fine() applies.
    std::function<double(double fun)> of_stage{};  ///< If set, the gap that is enough.
    double floor = 0;  ///< What the rounding of predictors costs at the edge of a domain.
    double unit = 1;   ///< As in a LossSpec.
};

}  // namespace aamd::detail
