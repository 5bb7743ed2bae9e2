#pragma once

#include "aamd/data/likelihoods.hpp"
#include "aamd/data/table.hpp"
#include "aamd/glm/fit/report.hpp"
#include "aamd/glm/fit/routes.hpp"
#include "aamd/losses/mixture.hpp"
#include "aamd/mirrors/quadratic.hpp"

namespace aamd::detail {

inline Vector normalized(Vector x) { return x /= sum_of(x.data(), x.size()); }

inline Vector mixture_start(const Vector* x0, Index size) {
    if (!x0) return Vector::Constant(size, 1 / double(size));
    require(x0->size() == size, "x0 must have one entry for each column of L");
    require(all_over(size, [&](Index j) { return (*x0)[j] >= 0 && (*x0)[j] < infinity; }) &&
                !all_zero(*x0),
            "x0 must be finite and non-negative, and not all zero");
    return normalized(*x0);
}

/// Over x >= 0, -mean(log(L x)) + sum(x) - 1 is least where sum(x) = 1. So a mixture is a linear
/// model with an L1 term and a bound, and takes that route.
AAMD_INLINE Result fit_mixture(const Matrix& L, const Vector& weights, const Vector* x0,
                               const Options& options, Workers& workers) {
    // The gap is a difference from 1, so it cannot be held to a share of a decrease near zero.
    constexpr double least_decrease = 1e-4;
    // The loss's domain ends this far below the least likelihood that the minimum can have.
    constexpr double domain_margin = 8;
    validate(options);
    Monitor monitor(options, workers);
    const Likelihoods likelihoods(L, weights);
    const Index size = L.layout().cols;
    const double least =
        std::clamp(likelihoods.least_share(), Likelihoods::negligible, 1 / double(size)) /
        domain_margin;
    const std::unique_ptr<Source> data =
        make_data(likelihoods.rows(), {.scale = 1 / likelihoods.weight()},
                  std::make_shared<MixtureLoss>(least), workers);
    const Vector uniform = mixture_start(nullptr, size);
    Columns columns;
    data->moments(&uniform, 0, columns.means, columns.norms);
    columns.means.setZero();
    columns.inverse_curvatures =
        tabulate(size, [&](Index j) { return columns.norms[j] > 0 ? 1 / columns.norms[j] : 0; });
    for (double& norm : columns.norms) norm = std::sqrt(norm);
    const Regularizer regularizer(
        Vector::Zero(size),
        ModelPenalty(Vector::Ones(size), Vector::Zero(size), Vector::Constant(size, infinity)));
    Evaluation null{uniform, Vector(size), {}};
    null.sums = data->evaluate(uniform, null.gradient);
    Problem problem(*data, regularizer, columns, null.sums.value - std::log(double(size)) - 1,
                    workers);
    problem.adopt(null);
    const Tolerance tolerance = Tolerance::of_gap(options.tol.value_or(Tolerance::default_tol),
                                                  null.sums.value + 1 + least_decrease);

    Vector x = mixture_start(x0, size);
    if (!(problem.at(x).fun < tolerance.null_fun)) x = uniform;
    const Monitor::ChangeOfVariables variables(monitor, normalized);
    MixtureRule rule(tolerance);
    const mirrors::Quadratic euclidean;
    WorkingSetMemory memory;
    Status status = !fits_its_map(options)
                        ? run_in_map(problem, options.mirror ? *options.mirror : euclidean,
                                     options.method, 0, monitor, rule, x)
                        : finish(WorkingSetSolver(problem, rule, memory, monitor).run(x, nullptr),
                                 problem, monitor, rule, x);

    const Evaluation& end = problem.at(x);
    if (status != Status::stopped && rule.accepts(end, {})) status = Status::converged;
    Result result = conclude(monitor, status, MixtureRule::gap(end));
    const double sum = sum_of(x.data(), size);
    Vector residuals = end.gradient * sum;
    regularizer.complete(x, residuals);
    result.x = normalized(x);
    result.fun = end.sums.value + 1 + std::log(sum);
    result.residual = max_abs(residuals);
    return result;
}

}  // namespace aamd::detail
