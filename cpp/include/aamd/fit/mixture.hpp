#pragma once

#include "aamd/inference/report.hpp"
#include "aamd/model/mixture_rows.hpp"
#include "aamd/optimize/mirrors/quadratic.hpp"
#include "aamd/solve/routes.hpp"

namespace aamd::detail {

inline Vector normalized(Vector x) { return x /= sum_of(x.data(), x.size()); }

inline Vector checked_start(const Vector* x0, Index size) {
    require(x0->size() == size, "x0 must have one entry for each column of L");
    require(all_over(size, [&](Index j) { return (*x0)[j] >= 0 && (*x0)[j] < infinity; }) &&
                !all_zero(*x0),
            "x0 must be finite and non-negative, and not all zero");
    return normalized(*x0);
}

class MixtureRule final : public Rule {
public:
    using Rule::Rule;
    bool accepts(const Point& point, const Progress& /*progress*/) override {
        return Gap::of_mixture(point).value() <= tolerance_.largest_gap(point);
    }
};

/// Over x >= 0, -mean(log(L x)) + sum(x) - 1 is least where sum(x) = 1. So a mixture is a linear
/// model with an L1 term and a bound, and takes that route.
AAMD_INLINE Result fit_mixture(const Matrix& L, const Vector& weights, const Vector* x0,
                               const Options& options, Workers& workers) {
    // The gap is a difference from 1, so it cannot be held to a share of a decrease near zero.
    constexpr double least_decrease = 1e-4;
    constexpr Index few_columns = 100;
    validate(options);
    Monitor monitor(options, workers);
    const MixtureRows rows(L, weights);
    const Index size = L.layout().cols;
    const std::unique_ptr<Source> source = make_likelihood(
        rows.rows(), {.family = Family::mixture, .scale = 1 / rows.weight()}, workers);
    monitor.set_constant(rows.constant() - 1);

    Point equal = source->at(Vector::Constant(size, 1 / double(size)));
    const Columns columns = Columns::of(equal.about->moments(0), source->shape(), 0, 1);
    const Regularizer regularizer(
        Vector::Zero(size),
        ModelPenalty(Vector::Ones(size), Vector::Zero(size), Vector::Constant(size, infinity)));
    Problem problem(*source, regularizer, columns, equal.sums.value - std::log(double(size)) - 1,
                    workers);
    Vector x = equal.x;
    const Tolerance tolerance{options.tol.value_or(Tolerance::default_tol),
                              problem.adopt(std::move(equal)).fun + least_decrease,
                              source->shape().family, problem.least_loss()};
    if (x0 || (size > few_columns && fits_its_map(options) && options.max_iter > 0)) {
        const Vector start = x0 ? checked_start(x0, size) : normalized(rows.cover(workers));
        if (!x0 || problem.at(start).fun < tolerance.null_fun) x = start;
    }

    const Monitor::ChangeOfVariables variables(monitor, normalized);
    MixtureRule rule(tolerance);
    const mirrors::Quadratic euclidean;
    const Status ending =
        Routes(problem, monitor, rule,
               {.map = options.mirror ? options.mirror : &euclidean, .method = options.method})
            .follow(fits_its_map(options) ? plan_routes(problem) : Plan{{Route::fixed_map}}, x);
    rows.lift(*rows_at(problem.at(x)).predictors, x);

    const Point& end = problem.at(x);
    Result result = announce(monitor, judge(end, regularizer, tolerance,
                                            {.gap = Gap::of_mixture(end), .at = {x}}, ending));
    const double sum = sum_of(x.data(), size);
    Vector residuals = end.gradient * sum;
    regularizer.complete(x, residuals);
    result.x = normalized(x);
    result.fun = end.sums.value + rows.constant() + std::log(sum);
    result.residual = max_abs(residuals);
    return result;
}

}  // namespace aamd::detail
