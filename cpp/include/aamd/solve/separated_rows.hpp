#pragma once

#include "aamd/solve/separation.hpp"
#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// Far from the infimum, a row that merely has a huge entry looks separated too.
inline bool is_near_infimum(const Problem& problem, const Solution& solution) {
    constexpr double near_share = 1e-3;
    return solution.ending == Status::converged ||
           solution.evidence.gap.value() < near_share * (solution.point.fun - problem.least_loss());
}

/// Returns its features.
inline Indices adopt_ray(Separation::Ray ray, Solution& solution) {
    solution.ray = std::move(ray.direction);
    if (!ray.is_settled) solution.remarks.push_back(remarks::ray_unsettled);
    return std::move(ray.features);
}

/// find_separation() beside absorbed effects, which may take part in a ray, or make one alone.
inline void find_absorbed_separation(Workspace& workspace, const Regularizer& regularizer,
                                     Solution& solution) {
    if (!solution.point.sums.may_have_far_rows) return;
    ProfileLikelihood& profile = *workspace.absorbed();
    // A ridge stands for whatever holds a coefficient.
    const Regularizer held(profile.padded(tabulate(
        solution.point.x.size(), [&](Index j) { return regularizer.is_free(j) ? 0.0 : 1.0; })));
    const Problem joint = profile.joint_problem(held);
    EliminationMap& map = profile.release_map();
    Indices free = regularizer.unpenalized();
    std::erase_if(free, [&](Index j) { return !regularizer.is_free(j); });
    map.border().choose(free);
    const Separation separation(joint, solution.tolerance.rows, workspace.clock, &map);
    const Point& both = solution.point.as<ProfileLikelihood::About>().joint();
    Indices columns = separation.whole(both, solution.evidence.gap.value(), infinity);
    if (!columns.empty())
        solution.ending = Status::unbounded;
    else if (is_near_infimum(joint, solution))
        columns = adopt_ray(
            separation.partial(both.x, rows_at(both).loss->tail().distance(FittedRows::far_margin)),
            solution);
    for (const Index j : columns)
        if (j >= profile.levels()) solution.separating.push_back(j - profile.levels());
    if (!columns.empty() && solution.separating.empty())
        solution.remarks.push_back(remarks::effects_separate);
}

/// Names the features that separate rows. If they separate all, the solution becomes unbounded.
inline void find_separation(Workspace& workspace, const Problem& problem, const Proof& proof,
                            Solution& solution) {
    constexpr double within_proof = 3;  // Separated rows end this far within the proof's margin.
    const Regularizer& h = problem.regularizer();
    if (!workspace.family().separable || !solution.has_settled()) return;
    if (workspace.absorbed()) return find_absorbed_separation(workspace, h, solution);
    if (!problem.has_free_features()) return;
    const Gap& gap = solution.evidence.gap;
    solution.separating =
        Separation(problem, solution.tolerance.rows, workspace.clock)
            .whole(solution.point, gap.value(), workspace.null_model(h).sums.value);
    if (!solution.separating.empty()) return void(solution.ending = Status::unbounded);
    if (!gap.is_known() || !is_near_infimum(problem, solution) ||
        (solution.ending == Status::converged && !proof.may_have_separated()))
        return;
    const bool is_large =
        !h.penalty() && std::ssize(h.unpenalized()) > problem.shape().largest_hessian();
    const std::unique_ptr<EliminationMap> map =
        is_large ? EliminationMap::of(problem.likelihood(), workspace.workers, workspace.clock)
                 : nullptr;
    const double distance =
        make_loss(workspace.dataset.spec)
            ->tail()
            .distance(std::min(proof.margin - within_proof, FittedRows::far_margin));
    solution.separating =
        adopt_ray(Separation(problem, solution.tolerance.rows, workspace.clock, map.get())
                      .partial(solution.point.x, distance),
                  solution);
}

}  // namespace aamd::detail
