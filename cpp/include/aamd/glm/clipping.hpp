#pragma once

#include <cmath>

#include "aamd/data/dataset.hpp"
#include "aamd/glm/problem/model.hpp"

namespace aamd::detail {

/// Turns a fit to clipped targets, which ended at x, into one to the targets that were given. If it
/// came near their limit, that is lifted instead, and the result is false: fit again.
///
/// While a clipped row stays on the straight part of its loss, the two objectives differ by a
/// constant. A dual point whose slope for that row falls short of the straight part's by s pays
/// s (c - t') in the clipped gap and s (y - c) more in the true one, which bounds their ratio.
inline bool account_for_clipping(Dataset& dataset, const Vector& x, GlmResult& result) {
    if (dataset.spec.target_limit == infinity) return true;
    const Eigen::Array2d sums = dataset.source->total(x, Source::Statistic::clipping);
    if (!std::isfinite(sums[1])) {
        dataset.spec.target_limit = infinity;
        dataset.summary = dataset.unclipped;
        dataset.source->retune(dataset.spec);
        return false;
    }
    result.fun += dataset.spec.scale * sums[0];
    result.deviance += 2 * sums[0];
    result.null_deviance += 2 * sums[0];
    if (result.gap) *result.gap *= 1 + sums[1];
    result.message +=
        " Some targets are so far out that their rounding would drown the objective, so tol was "
        "applied with those moved in. That changes no coefficient.";
    return true;
}

}  // namespace aamd::detail
