#pragma once

#include "aamd/glm/fit/routes.hpp"
#include "aamd/glm/fit/workspace.hpp"
#include "aamd/glm/proof/separation.hpp"

namespace aamd::detail {

namespace separated {
/// Rows that are truly separated end far beyond this margin, and this far within the proof's.
inline constexpr double suspect_margin = 11;
inline constexpr double within_proof = 3;
}  // namespace separated

/// Returns its features.
inline Indices adopt_ray(Separation::Ray ray, Solution& solution) {
    solution.ray = std::move(ray.direction);
    if (!ray.is_settled) {
        solution.has_errors = false;
        solution.remarks +=
            " There are no errors: some rows may be separated, but the search for them does not "
            "settle.";
    }
    return std::move(ray.features);
}

/// find_separation() beside absorbed effects, which may take part in a ray, or make one alone.
inline void find_absorbed_separation(Workspace& workspace, const Regularizer& regularizer,
                                     const Tolerance& tolerance, Solution& solution) {
    AbsorbedData& data = *workspace.absorbed;
    const FittedRows& rows = *data.rows_at(solution.point.x);
    const double distance = rows.loss->tail().distance(separated::suspect_margin);
    if (!rows.has_row_beyond(distance)) return;

    // A ridge stands for whatever holds a coefficient.
    const Regularizer held(data.padded(tabulate(
        solution.point.x.size(), [&](Index j) { return regularizer.is_free(j) ? 0.0 : 1.0; })));
    Problem joint = data.joint_problem(held);
    EliminationMap& map = data.release_map();
    Indices free = regularizer.unpenalized();
    std::erase_if(free, [&](Index j) { return !regularizer.is_free(j); });
    map.border().choose(free);
    const Separation separation(joint, tolerance, {}, &map);
    const Vector& both = data.joint_point(solution.point.x);
    Indices columns = separation.whole(joint.at(both), solution.gap, infinity);
    if (!columns.empty()) {
        solution.status = Status::unbounded;
        solution.gap = {};
    } else {
        columns = adopt_ray(separation.partial(both, distance), solution);
    }
    for (const Index j : columns)
        if (j >= data.levels()) solution.separating.push_back(j - data.levels());
    solution.effects_separate = !columns.empty() && solution.separating.empty();
}

/// Names the features that separate rows. If they separate all, the solution becomes unbounded.
inline void find_separation(Workspace& workspace, const Problem& problem, const StoppingRule& rule,
                            Solution& solution) {
    constexpr Index brief_steps = 200;
    const bool converged = solution.status == Status::converged;
    if (!problem.shape().separable || !(converged || solution.status == Status::stalled)) return;
    if (workspace.absorbed)
        return find_absorbed_separation(workspace, problem.regularizer(), rule.tolerance(),
                                        solution);
    if (!rule.tolerance().separable) return;

    const Separation::Descend descend = [&](Problem& other, StoppingRule& its_rule, Vector& x) {
        const Options brief{.max_iter = brief_steps};
        Monitor aside(brief, workspace.workers, workspace.clock);
        WorkingSetMemory memory;
        run_fitted(workspace.dataset, other, memory, aside, its_rule, x);
    };
    solution.separating = Separation(problem, rule.tolerance(), descend)
                              .whole(solution.point, solution.gap,
                                     workspace.null_model(problem.regularizer()).sums.value);
    if (!solution.separating.empty()) {
        solution.status = Status::unbounded;
        solution.gap = {};
        return;
    }
    const Proof& proof = rule.proof();
    if (!solution.gap.is_known() || (converged && !proof.may_have_separated())) return;
    const bool is_large =
        !problem.regularizer().penalty() &&
        std::ssize(problem.regularizer().unpenalized()) > problem.shape().largest_hessian();
    const std::unique_ptr<EliminationMap> map =
        is_large ? EliminationMap::of(problem.data(), workspace.workers, workspace.clock) : nullptr;
    const Tail tail = make_loss(workspace.dataset.spec)->tail();
    solution.separating =
        adopt_ray(Separation(problem, rule.tolerance(), descend, map.get())
                      .partial(solution.point.x,
                               tail.distance(std::min(proof.margin - separated::within_proof,
                                                      separated::suspect_margin))),
                  solution);
}

}  // namespace aamd::detail
