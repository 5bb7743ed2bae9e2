#pragma once

#include "aamd/model/remarks.hpp"
#include "aamd/optimize/minimize/result.hpp"
#include "aamd/proof/gap.hpp"
#include "aamd/proof/tolerance.hpp"

namespace aamd::detail {

/// F(to) - F(from), or the bound on it from the loss's convexity, which does not cancel.
inline double rise(const Evaluation& from, const Evaluation& to, const Regularizer& h) {
    const double least = std::fmin(
        to.fun - from.fun, to.gradient.dot(to.x - from.x) + (h.value(to.x) - h.value(from.x)));
    return std::isnan(least) ? infinity : std::max(least, 0.0);
}

/// What a solve has found out on its way.
struct Evidence {
    Gap gap{};
    Evaluation at{};  ///< Where it was proved: x and fun.

    bool is_flat = false;     ///< No proof fits in memory, and the scaled gradient is small.
    bool is_finished = true;  ///< The coefficients, and any theta or scale, have settled.

    /// Columns so near a combination of others that what the proof forgives them may be worth
    /// `hidden`; and aliased ones that lower F after all, though no more than chance would.
    Indices weak{};
    double hidden = 0;
    Indices barely_aliased{};
    Indices far{};  ///< Columns so far from 0 that the user's intercept has lost digits.

    /// The sum of (y - c) / (c - t') over the rows whose target y is clipped to c, where the loss
    /// stops being straight at t'. While such a row stays on the straight part, the two objectives
    /// differ by a constant. A dual point whose slope for it falls short of that part's by s pays
    /// s (c - t') in the clipped gap, and s (y - c) more in the true one.
    double clipping = 0;

    /// What the true objective has beyond the softer one that was solved. Infinite outside its
    /// domain.
    double slack = 0;

    double gap_at(const Evaluation& point, const Regularizer& h) const {
        return gap.value() + slack +
               (gap.is_known() && !is_same(at.x, point.x) ? rise(at, point, h) : 0);
    }
};

struct Verdict {
    Status status = Status::stalled;
    std::optional<double> gap{};
    std::vector<Remark> remarks{};

    void report(Result& result) const {
        result.status = status;
        result.gap = gap;
    }
};

/// The one place where a model succeeds or gets a gap. It comes last, on the point that the user
/// gets. `ending` is that of the steps.
inline Verdict judge(const Evaluation& point, const Regularizer& h, const Tolerance& tolerance,
                     const Evidence& evidence, Status ending) {
    if (ending == Status::non_finite || !std::isfinite(point.fun))
        return {Status::non_finite, {}, {remarks::overflow}};
    if (ending == Status::unbounded)
        return {ending,
                {},
                {tolerance.family->couples_rows() ? remarks::separable_events
                                                  : remarks::separable_classes}};

    const double gap = evidence.gap_at(point, h);
    const double enough = tolerance.largest_gap(point);
    const bool is_blurred = !(evidence.hidden <= std::max(gap, enough));
    const bool is_near =
        !is_blurred &&
        (gap < infinity ? gap <= enough : evidence.is_flat && evidence.slack <= enough);

    Verdict verdict;
    if (is_near && evidence.is_finished && ending != Status::stopped) {
        verdict = {Status::converged,
                   {},
                   {gap == infinity                   ? remarks::flat
                    : evidence.barely_aliased.empty() ? remarks::proved
                                                      : remarks::without_aliases}};
    } else if (*limit_message(ending) != 0) {
        verdict = {ending, {}, {{"ending", limit_message(ending)}}};
    } else if (!is_blurred) {
        verdict.remarks = {is_near ? remarks::unfinished : remarks::stalled};
        if (!evidence.far.empty())
            verdict.remarks.push_back(remarks::coarse_intercept.about(evidence.far));
        else if (value_noise(point) >
                 std::max(enough, Tolerance::default_tol * std::abs(point.fun)))
            verdict.remarks.push_back(remarks::cancelling);
    }
    if (is_blurred || !evidence.barely_aliased.empty())
        verdict.remarks.push_back(
            remarks::nearly_dependent.about(is_blurred ? evidence.weak : evidence.barely_aliased));
    else if (gap < infinity)
        verdict.gap = gap * (1 + evidence.clipping);
    else
        verdict.remarks.push_back(evidence.slack < infinity ? remarks::no_proof : remarks::outside);
    return verdict;
}

/// For the sum of separate problems, each of which has had its verdict.
inline void add_verdict(const Result& part, Result& total) {
    total.gap = total.gap && part.gap ? std::optional(*total.gap + *part.gap) : std::nullopt;
    if (total.success()) total.status = part.status;
}

}  // namespace aamd::detail
