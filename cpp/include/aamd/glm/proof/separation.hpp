#pragma once

#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "aamd/glm/proof/stopping_rule.hpp"
#include "aamd/losses/family.hpp"

// Classes that the unpenalized features separate leave the loss without a minimizer.
namespace aamd::detail {

/// The directions in which x can grow for ever at no cost, as bounds.
inline std::vector<ScalarPenalty> free_cone(const Regularizer& regularizer, Index size) {
    std::vector<ScalarPenalty> cone(size, {.lower = 0, .upper = 0});
    for (const Index j : regularizer.unpenalized()) {
        const ScalarPenalty box =
            regularizer.penalty() ? regularizer.penalty()->term(j) : ScalarPenalty();
        if (box.lower == -infinity) cone[j].lower = -infinity;
        if (box.upper == infinity) cone[j].upper = infinity;
    }
    return cone;
}

/// Whether `ray` classifies every row: then, scaled up far enough, it has no loss at all.
inline bool separates(Data& data, const Vector& ray) {
    Vector unused(ray.size());
    return data.evaluate(1e30 * ray, unused).value == 0;
}

/// Decides it from the end of a run, where the gap is `gap`. True is a proof.
/// `descend(problem, rule, x)` takes a few hundred steps on another problem.
template <class Descend>
bool is_separable(Family family, const Problem& problem, const Evaluation& end,
                  std::optional<double> gap, double null_loss, const Descend& descend) {
    const Indices& free = problem.regularizer().unpenalized();
    if (!is_classifier(family) || free.empty() || free.front() >= problem.shape().weights())
        return false;
    // Separation would remove the whole loss, so a gap smaller than the loss rules it out.
    if (gap.value_or(infinity) < 0.5 * end.sums.value) return false;
    const ElasticRegularizer cone(Vector::Zero(end.x.size()),
                                  free_cone(problem.regularizer(), end.x.size()));
    Vector ray = end.x;
    cone.terms().make_feasible(ray);
    if (separates(problem.data(), ray)) return true;
    if (!gap || end.sums.value > 0.01 * null_loss) return false;

    // Penalized features did part of the work, so the others get to try alone.
    Problem alone(problem.data(), cone, problem.columns(), 0, problem.workers());
    ray.setZero();
    StoppingRule rule(alone, {.tol = 1e-12, .null_fun = alone.at(ray).fun});
    descend(alone, rule, ray);
    return separates(problem.data(), ray);
}

}  // namespace aamd::detail
