#pragma once

#include "aamd/optimize/minimize/options.hpp"
#include "aamd/optimize/penalties/linear_constraints.hpp"
#include "aamd/optimize/step/objective.hpp"

namespace aamd {

/// What is known about a problem besides its smooth part f.
struct Structure {
    const Penalty* penalty = nullptr;
    /// f - mu phi is convex, where phi is Options::mirror or else Euclidean. 0 means unknown.
    double mu = 0;
    /// They combine with bounds, L1 terms and the simplex.
    const LinearConstraints* constraints = nullptr;
};

namespace detail {
AAMD_INLINE Result minimize_erased(Objective& objective, Vector x0, const Options& options,
                                   const Structure& structure);
}  // namespace detail

/// Minimizes f + structure.penalty from x0, until the residual is at most options.tol, or
/// without one negligible at the scale of f.
template <ObjectiveFunction F>
Result minimize(F&& f, const Vector& x0, const Options& options = {},
                const Structure& structure = {}) {
    detail::ObjectiveRef<std::remove_reference_t<F>> objective(f);
    return detail::minimize_erased(objective, x0, options, structure);
}

}  // namespace aamd

#ifndef AAMD_COMPILED
#include "aamd/optimize/minimize/minimize_inl.hpp"
#endif
