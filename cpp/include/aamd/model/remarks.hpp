#pragma once

#include "aamd/core/errors.hpp"

namespace aamd::detail {

/// A part of a result's message. Python puts the columns' names in the blank {columns}.
struct Remark {
    const char* code;
    const char* text;
    Indices columns{};

    Remark about(Indices features) const { return {code, text, std::move(features)}; }

    std::string words() const {
        constexpr std::size_t most_named = 20;
        std::string list;
        for (std::size_t k = 0; k < std::min(columns.size(), most_named); ++k)
            list += (k > 0 ? ", " : "") + std::to_string(columns[k]);
        if (columns.size() > most_named)
            list += " and " + std::to_string(columns.size() - most_named) + " more";
        return filled(text, "{columns}", list);
    }
};

namespace remarks {

inline const Remark proved{"ending", "Converged: the duality gap is within tol."};
inline const Remark flat{"ending", "Converged: the scaled gradient is within tol."};
inline const Remark without_aliases{"ending",
                                    "Converged, as the model without its aliased columns."};
inline const Remark stalled{"ending",
                            "No step makes progress and the gap is still above tol: rounding "
                            "limits the accuracy here. Loosen tol, or strengthen the penalty."};
inline const Remark unfinished{"ending",
                               "The gap is within tol, but the coefficients do not settle. "
                               "Strengthen the penalty, or loosen tol to go by the gap alone."};
inline const Remark overflow{
    "ending",
    "The objective overflows at the start, so no gap is proved. Check x0, offset and bounds."};
inline const Remark separable_classes{
    "ending",
    "The classes are separable, so the coefficients grow without limit. No minimizer exists, and "
    "no gap is proved. Add a penalty."};
inline const Remark separable_events{
    "ending",
    "The events are separable: each has the highest risk of its time, so the coefficients grow "
    "without limit. No minimizer exists, and no gap is proved. Add a penalty."};
inline const Remark no_proof{"ending", "There are too many unpenalized features to prove a gap."};
inline const Remark at_rounding{
    "ending", "That is, it is down to the rounding of the objective, which tol is below."};
inline const Remark clipped{
    "ending",
    "Some targets are so far out that their rounding would drown the objective, so tol was applied "
    "with those moved in. That changes no coefficient."};

inline const Remark cancelling{"cancelling",
                               "The objective itself is not known to tol, since its terms cancel: "
                               "some columns are nearly dependent."};
inline const Remark nearly_dependent{
    "nearly_dependent",
    "No gap is proved: some columns agree with others to ten digits or more, and rounding hides "
    "what their difference explains. Centre them, or use an orthogonal basis. Nearly dependent "
    "columns: {columns}."};
inline const Remark coarse_intercept{
    "coarse_intercept",
    "A double cannot hold the intercept closely enough, since some columns lie so far from 0. "
    "Centre them. Far columns: {columns}."};
inline const Remark aliased{"aliased",
                            "What the other columns or any absorbed effects explain has a "
                            "coefficient of 0. Aliased columns: {columns}."};
inline const Remark arbitrary{
    "aliased",
    "Some columns depend on each other, so other coefficients within the bounds fit as well."};

inline const Remark rows_separate{
    "separation",
    "But some rows are separable: the objective only nears its infimum as some coefficients grow "
    "without limit, so their size means nothing. Add a penalty."};
inline const Remark effects_separate{"separation",
                                     "The absorbed effects together separate some rows, so some of "
                                     "them grow without limit, and their size means nothing."};
inline const Remark rows_dropped{"separation", "The rows that are separable were dropped."};
inline const Remark dropped_by_effects{"separation",
                                       "The absorbed effects together separate some rows."};
inline const Remark separating{"separation", "Separating columns: {columns}."};

inline const Remark variances_checked{
    "ending",
    "The gap holds the variances fixed. Their criterion is not convex. It is at a local minimum: "
    "its curvature was checked, and a Newton step gains under 0.001."};
inline const Remark variances_unsettled{
    "ending",
    "The search for the variances does not settle, so these are only the best that it found. The "
    "blocks may fit the rows exactly, or separate them."};

inline const Remark theta_unsettled{"unsettled",
                                    "The estimate of theta does not settle. Give it a value."};
inline const Remark power_unsettled{"unsettled",
                                    "The estimate of the power does not settle. Give it a value."};
inline const Remark power_at_limit{
    "at_limit",
    "The power is at a limit of its search, so the Poisson or the gamma family may suit y better."};
inline const Remark on_edge{
    "on_edge",
    "The fit lies on the edge of the link's domain: some rows have a probability of 1, or a mean "
    "of 0. There are no errors or tests, since estimates are not near normal there. The usual link "
    "has no edge, and marginal_effects gives its effects on the scale of the mean."};
inline const Remark outside{"ending", "Some rows have no mean at this point, so no gap is proved."};
inline const Remark two_stage{
    "ending",
    "Converged: the columns' least squares is proved, and both stages follow from its factor."};
inline const Remark delta_unsettled{
    "unsettled", "The estimate of huber_delta does not settle. Give it a value."};
inline const Remark theta_at_limit{
    "at_limit",
    "The counts are not overdispersed, so theta is at its limit and this is the Poisson fit."};
inline const Remark no_scale{"no_errors",
                             "Most rows are fitted exactly, so the residuals have no scale. "
                             "huber_delta is at its limit, and there are no errors."};
inline const Remark ray_unsettled{
    "no_errors",
    "There are no errors: some rows may be separated, but the search for them does not settle."};
inline const Remark resamples_lack{"resamples",
                                   "Some resamples fail, or do not determine every coefficient. "
                                   "They count only for those that they determine."};
inline const Remark resamples_cut_short{"resamples", "Reached max_time before the last resample."};
inline const Remark erratic_jackknife{
    "resamples",
    "A quantile's jackknife is erratic however many rows there are. Prefer the bootstrap."};
inline const Remark no_density{"no_errors",
                               "There are no errors: the fits at the neighbouring quantiles fail, "
                               "or coincide on too many rows to measure a density, as they do if y "
                               "has few distinct values or a level has very few rows."};

}  // namespace remarks
}  // namespace aamd::detail
