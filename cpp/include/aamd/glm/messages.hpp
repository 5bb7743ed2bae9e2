#pragma once

#include <string>

#include "aamd/glm/problem/model.hpp"

namespace aamd::detail {

/// Null where the solver's own message stands.
inline const char* ending_of(const Result& result) {
    switch (result.status) {
        case Status::converged:
            return result.gap ? "Converged: the duality gap is within tol."
                              : "Converged: the scaled gradient is within tol. There are too "
                                "many unpenalized features to prove a gap.";
        case Status::stalled:
            return "No step makes progress and the gap is still above tol: rounding limits the "
                   "accuracy here. Loosen tol, or strengthen the penalty.";
        case Status::unbounded:
            return "The classes are separable, so the coefficients grow without limit and no "
                   "minimizer exists. Add a penalty.";
        case Status::non_finite:
            return "The objective overflows at the start. Check x0, offset and bounds.";
        default:
            return nullptr;
    }
}

/// Sets the message. Separating columns come last, where Python puts their names.
inline void explain(GlmResult& result, Family family) {
    constexpr std::size_t most_named = 20;
    if (const char* ending = ending_of(result)) result.message = ending;
    if (result.status == Status::unbounded && family == Family::cox)
        result.message =
            "The events are separable: each has the highest risk of its time, so the coefficients "
            "grow without limit and no minimizer exists. Add a penalty.";
    const std::vector<Index>& columns = result.separating;
    if (columns.empty()) return;
    if (result.status != Status::unbounded)
        result.message +=
            " But some rows are separable: the objective only nears its infimum as some "
            "coefficients grow without limit, so their size means nothing. Add a penalty.";
    result.message += " Separating columns: ";
    for (std::size_t k = 0; k < std::min(columns.size(), most_named); ++k)
        result.message += (k > 0 ? ", " : "") + std::to_string(columns[k]);
    if (columns.size() > most_named)
        result.message += " and " + std::to_string(columns.size() - most_named) + " more";
    result.message += '.';
}

}  // namespace aamd::detail
