#pragma once

#include "aamd/solve/elimination/profile_likelihood.hpp"
#include "aamd/solve/row_space.hpp"

namespace aamd::detail {

enum class Route : std::uint8_t {
    fixed_map,     ///< The paper's steps, in a map that is given.
    joint,         ///< Newton steps on absorbed effects and the coefficients together.
    elimination,   ///< Newton steps in which a large factor is eliminated.
    smooth,        ///< Secant pairs over as much of the Hessian as pays.
    row_space,     ///< The same on the dual-space form of a wide ridge.
    working_sets,  ///< For an L1 term or bounds.
    newton         ///< The exact Hessian, refined on the rows: the last resort, and the costliest.
};

struct Leg {
    Route route;
    Index most_steps = -1;  ///< Negative means as long as they make progress.
};

/// The routes to try, each from where the one before gave up.
using Plan = std::vector<Leg>;

inline bool takes_joint_steps(const Problem& problem) {
    const auto* profile = dynamic_cast<const ProfileLikelihood*>(&problem.likelihood());
    return profile && profile->is_narrow() && !problem.regularizer().penalty();
}

/// That of the default method.
inline Plan plan_routes(const Problem& problem) {
    constexpr double cheap_passes = 40;
    constexpr Leg newton{Route::newton, 1000};
    const Regularizer& h = problem.regularizer();
    const Shape& shape = problem.shape();
    // Newton steps mend weak directions, but see a group's norm only through a quadratic bound.
    // The exact prox finishes what they leave.
    if (h.penalty() && h.penalty()->has_groups())
        return {{Route::working_sets}, newton, {Route::working_sets}};
    if (h.penalty()) return {{Route::working_sets}, newton};

    Plan plan;
    if (takes_joint_steps(problem)) plan.push_back({Route::joint});
    if (h.logistic_mu() == 0 && !EliminationMap::factors_of(problem.likelihood()).empty() &&
        plan_map(shape, 0).features < shape.features)
        plan.push_back({Route::elimination});
    // The dual-space form comes at once if it is cheap, and else once the steps have cost as much.
    if (const double passes = RowSpace::cost(problem.likelihood()) / shape.cost.pass;
        passes < infinity && h.has_ridge()) {
        if (passes > cheap_passes) plan.push_back({Route::smooth, Index(passes / 2)});
        plan.push_back({Route::row_space});
    }
    plan.insert(plan.end(), {{Route::smooth}, newton});
    return plan;
}

}  // namespace aamd::detail
