#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "aamd/data/likelihoods.hpp"
#include "aamd/data/local_data.hpp"
#include "aamd/glm/messages.hpp"
#include "aamd/glm/routes.hpp"

namespace aamd::detail {

/// At x / sum(x), F - F* <= log max_j mean_i(L_ij / (L x)_i), by Jensen's inequality. It plays the
/// part of a StoppingRule.
class MixtureRule {
public:
    explicit MixtureRule(const Tolerance& tolerance) : tolerance_(tolerance) {}

    static double gap(const Evaluation& point) {
        return std::max(std::log(-point.gradient.minCoeff() * point.x.sum()), 0.0);
    }

    template <class Estimate>
    [[nodiscard]] bool accepts(const Evaluation& point, double /*move*/, double /*work*/,
                               const Estimate& /*remaining*/) const {
        return gap(point) <= tolerance_.target(point.fun);
    }
    [[nodiscard]] static bool wants_newton() { return false; }
    static void refine() {}
    [[nodiscard]] static const ExactFactor* last_step() { return nullptr; }

private:
    Tolerance tolerance_;
};

inline Vector mixture_start(const Vector* x0, Index size) {
    if (!x0) return Vector::Constant(size, 1 / double(size));
    require(x0->size() == size, "x0 must have one entry for each column of L");
    require(x0->allFinite() && x0->minCoeff() >= 0 && x0->maxCoeff() > 0,
            "x0 must be finite and non-negative, and not all zero");
    return *x0 / x0->sum();
}

/// Over x >= 0, -mean(log(L x)) + sum(x) - 1 is least where sum(x) = 1. So a mixture is a linear
/// model with an L1 term and a bound, and takes that route.
inline Result fit_mixture(const Matrix& L, const Vector& weights, const Vector* x0,
                          const Options& options, Workers& workers) {
    // The gap is a difference from 1, so it cannot be held to a share of a decrease near zero.
    constexpr double least_decrease = 1e-4;
    validate(options);
    Monitor monitor(options, workers);
    const Likelihoods likelihoods(L, weights);
    const Index size = L.layout().cols;
    const double least = std::clamp(likelihoods.least_share(), 1e-100, 1 / double(size)) / 8;
    LocalData data(
        likelihoods.rows(),
        {.family = Family::gamma, .scale = 1 / likelihoods.weight(), .least_likelihood = least},
        workers);
    const Vector uniform = mixture_start(nullptr, size);
    Columns columns;
    data.moments(&uniform, 0, columns.means, columns.norms);
    columns.means.setZero();
    columns.leverages = (columns.norms.array() > 0).select(columns.norms.cwiseInverse(), 0.0);
    columns.norms = columns.norms.cwiseSqrt();
    const ElasticRegularizer regularizer(
        Vector::Zero(size),
        ModelPenalty(Vector::Ones(size), Vector::Zero(size), Vector::Constant(size, infinity)));
    Evaluation null{uniform, Vector(size), {}};
    null.sums = data.evaluate(uniform, null.gradient);
    Problem problem(data, regularizer, columns, null.sums.value - std::log(double(size)) - 1,
                    workers);
    problem.adopt(null);
    const Tolerance tolerance(options.tol.value_or(Tolerance::default_tol),
                              null.sums.value + 1 + least_decrease);

    Vector x = mixture_start(x0, size);
    if (!(problem.at(x).fun < tolerance.null_fun)) x = uniform;
    const Monitor::Detour detour(monitor, [](const Vector& v) -> Vector { return v / v.sum(); });
    MixtureRule rule(tolerance);
    const mirrors::Quadratic euclidean;
    WorkingSetMemory memory;
    Status status =
        options.method != Method::automatic || options.mirror
            ? run_in_map(problem, options.mirror ? *options.mirror : euclidean, options.method, 0,
                         monitor, rule, x)
            : finish(WorkingSetSolver(problem, tolerance, memory, monitor).run(x, rule, nullptr),
                     problem, monitor, rule, x);

    const Evaluation& end = problem.at(x);
    if (status != Status::stopped && rule.accepts(end, 0, 0, no_estimate))
        status = Status::converged;
    Result result = monitor.finish(status);
    const double sum = x.sum();
    Vector residuals = sum * end.gradient;
    regularizer.complete(x, residuals);
    result.x = x / sum;
    result.fun = end.sums.value + 1 + std::log(sum);
    result.residual = residuals.lpNorm<Eigen::Infinity>();
    result.gap = MixtureRule::gap(end);
    if (const char* ending = ending_of(result)) result.message = ending;
    return result;
}

}  // namespace aamd::detail
