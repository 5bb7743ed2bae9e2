#include <numbers>

#include "aamd/models.hpp"
#include "layouts.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

/// Two groups of four rows, with an indicator for the second.
Dense two_groups() { return vector_of({0, 0, 0, 0, 1, 1, 1, 1}); }

TEST_CASE("every log link and the probit predict each group's mean") {
    const Vector y = vector_of({0, 1, 0, 0, 1, 1, 0, 1});
    const Dense X = two_groups();
    for (const Glm& model :
         {Glm{.family = Family::probit}, Glm{.family = Family::tweedie, .power = 1.7},
          Glm{.family = Family::negative_binomial, .theta = 2}}) {
        const GlmResult result = solve_glm(X, y, model);
        CHECK(result.success());
        CHECK_LE(distance(predict(X, result, model), (0.25 + X.array() / 2).matrix()), 1e-5);
    }
}

TEST_CASE("a row with a weight counts once, and a repeated one many times") {
    const Vector y = vector_of({1, 3, 1, 3, 4, 8, 4, 8});
    const Vector twos = Vector::Constant(8, 2);
    Glm model{.family = Family::quasipoisson, .covariance = Covariance::model, .weights = twos};
    // Pearson's statistic is 2 (4 / 2 + 16 / 6).
    CHECK_EQ(solve_glm(two_groups(), y, model).inference.dispersion, doctest::Approx(28.0 / 3 / 6));
    model.sample_weight = twos;
    CHECK_EQ(solve_glm(two_groups(), y, model).inference.dispersion,
             doctest::Approx(56.0 / 3 / 14));
}

TEST_CASE("theta is estimated where the counts are overdispersed") {
    const GlmResult result = solve_glm(two_groups(), vector_of({0, 0, 1, 11, 0, 2, 3, 35}),
                                       {.family = Family::negative_binomial});
    CHECK_LE(distance(result.x, vector_of({std::log(10.0 / 3), std::log(3.0)})), 1e-5);
    CHECK_LT(result.theta, 1);
}

TEST_CASE("a quantile is exactly an order statistic") {
    for (const Index rows : {21, 1001}) {
        Vector y = random_vector(rows, 3);
        in_each_layout(Dense::Ones(rows, 1), [&](const MatrixView& X) {
            const GlmResult result = solve_glm(
                X, y, {.family = Family::quantile, .fit_intercept = false, .quantile = 0.25});
            Vector sorted = y;
            std::ranges::sort(sorted);
            CHECK(result.success());
            CHECK_LE(std::abs(result.x[0] - sorted[rows / 4]), 1e-13);
        });
    }
}

TEST_CASE("a Cox model with three rows has a closed form") {
    // The likelihood is r / (2 r + 1) * 1 / (r + 1), which peaks at r = e^w = 1 / sqrt(2).
    const double r = 1 / std::numbers::sqrt2;
    for (const Vector& start : {Vector(), vector_of({0, 0.5, 0})}) {
        in_each_layout(vector_of({1, 0, 1}), [&](const MatrixView& X) {
            const GlmResult result = solve_glm(X, Vector::Ones(3),
                                               {.family = Family::cox,
                                                .start = start,
                                                .stop = vector_of({1, 2, 3}),
                                                .covariance = Covariance::model});
            const double information =
                2 * r / detail::square(2 * r + 1) + r / detail::square(r + 1);
            CHECK_EQ(result.x[0], doctest::Approx(std::log(r)).epsilon(1e-4));
            CHECK_EQ(result.inference.covariance(0, 0),
                     doctest::Approx(1 / information).epsilon(1e-4));
            CHECK_EQ(result.baseline.log_cumulative_hazard[0],
                     doctest::Approx(-std::log(2 * r + 1)).epsilon(1e-4));
        });
    }
}

TEST_CASE("the covariances of least squares") {
    const Examples data = examples(Family::gaussian, 30, 3);
    Dense design(30, 4);
    design << data.X, Vector::Ones(30);
    const Dense bread = (design.transpose() * design).llt().solve(Dense::Identity(4, 4));
    const Vector residuals = data.y - design * bread * design.transpose() * data.y;
    const Dense scores = residuals.asDiagonal() * design * bread;
    const auto covariance = [&](const Glm& model) {
        return solve_glm(data.X, data.y, model).inference.covariance;
    };
    CHECK_LE(distance(covariance({.covariance = Covariance::model}),
                      residuals.squaredNorm() / 26 * bread),
             1e-12);
    const Dense robust = scores.transpose() * scores;
    CHECK_LE(distance(covariance({.covariance = Covariance::robust}), robust), 1e-12);
    CHECK_LE(distance(covariance(
                          {.covariance = Covariance::robust, .clusters = detail::all_indices(30)}),
                      robust * 30 / 26),
             1e-12);
}

}  // namespace
}  // namespace aamd::test
