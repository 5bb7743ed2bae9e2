#pragma once

#include "aamd/design/gram/gram_columns.hpp"

namespace aamd::detail {

/// What multiplies each row's x x^T in a Hessian.
enum class Weighting : std::uint8_t {
    curvature,  ///< Which may have been damped a little, if that saves a round.
    observed,   ///< Exactly the curvature.
    expected,
    /// The curvature of the rows that lie clear of a straight part's edge, and `damping` times as
    /// much for the others.
    clear,
    scores,  ///< The squared slope, times an observation's weight.
             /// The expected curvature of the rows that have no residual, and with a `whitening`
             /// only of those among them whose leverage is 1.
    saturated
};

struct HessianRequest {
    Indices coordinates;  ///< In increasing order, if they span several classes.
    double fraction = 1;  ///< Of the rows, sampled by their curvature.
    double damping = 0;
    Index known = 0;  ///< The result leaves out its last `known` columns.
    /// If it has columns, the result is the Hessian times them, measured on the rows. That keeps
    /// curvature which the entries of a Hessian lose to rounding.
    Dense directions{};
    /// If finite: the rows within this distance all curve alike, and those beyond it `damping`
    /// times as much.
    double margin = infinity;
    double aside = infinity;  ///< Rows beyond this margin have no curvature, as for a dual point.
    Weighting weighting = Weighting::curvature;
    /// For scores: each squared slope is divided by (1 - leverage) to this power. The leverages
    /// come from `whitening`, a B with B B^T = H^-1.
    int leverage_power = 0;
    Dense whitening{};
};

/// Every Hessian of independent rows is formed here.
AAMD_INLINE Dense form_gram(const Matrix& matrix, const GramRequest& request, Workers& workers);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/design/gram/gram_inl.hpp"
#endif
