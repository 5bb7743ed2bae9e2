#include "aamd/model/families/ordinal.hpp"
#include "aamd/models.hpp"
#include "layouts.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

using detail::Loss;

/// The least of a convex function on [-reach, reach], by thirds.
double least_of(const std::function<double(double)>& f, double reach) {
    double low = -reach;
    double high = reach;
    for (int round = 0; round < 60; ++round) {
        const double third = (high - low) / 3;
        f(low + third) < f(high - third) ? high -= third : low += third;
    }
    return f((low + high) / 2);
}

/// The Fenchel-Young gap of a slope is the most that the loss falls below the line with that slope.
void check_gap(const Loss& loss, double y, double t, double move) {
    Loss::Scratch bound(1);
    double slope = 0;
    loss.predict_slopes({&y, 1}, {&t, 1}, {&move, 1}, bound, {&slope, 1});
    const auto tilted = [&](double step) {
        Loss::Scratch value(1);
        const double there = t + step;
        double unused = 0;
        loss.evaluate({&y, 1}, {&there, 1}, value, {&unused, 1});
        return value[0] - slope * step;
    };
    CHECK_LE(tilted(0) - least_of(tilted, 40), bound[0] + 1e-12 * (1 + std::abs(tilted(0))));
}

TEST_CASE("each link's bound on the gap of a dual point is true") {
    for (const auto& [family, link] :
         {std::pair(Family::logistic, Link::cloglog), std::pair(Family::logistic, Link::log),
          std::pair(Family::poisson, Link::identity), std::pair(Family::gamma, Link::inverse),
          std::pair(Family::squared_hinge, Link::margin)}) {
        const auto loss = detail::make_loss({.family = family, .parameter = 0.1, .link = link});
        for (const double y : {0.0, 0.3, 1.0})
            for (const double t : {-6.0, -2.0, -0.5, -0.001, 0.01, 0.7, 2.5})
                for (const double move : {-5.0, -1.0, -0.2, 0.01, 0.4, 1.0, 5.0})
                    if (y > 0 || family != Family::gamma) check_gap(*loss, y, t, move);
    }
}

TEST_CASE("and so is that of an ordinal row") {
    const auto one = [](double value) -> Loss::Scratch {
        return Loss::Scratch::Constant(1, value);
    };
    for (const Link link : {Link::logit, Link::probit, Link::cloglog}) {
        const auto binary = detail::make_loss({.family = Family::ordinal, .link = link});
        for (const auto& own : {std::array{-4.0, 0.1, 1.0, 1.0},
                                {-1.0, 3.0, -1.0, 0.5},
                                {1.0, 1.0, 0.01, -0.01},
                                {-5.0, 7.0, -1.0, 1.0}}) {
            const double lower = own[0];
            const double width = own[1];
            detail::IntervalLoss loss(*binary, one(lower), one(lower + width));
            detail::IntervalLoss::Parts moves{one(own[2]), one(own[3])};
            const double bound = loss.predict_slopes(moves)[0];
            const auto tilted = [&](double shift, double stretch) {
                return detail::IntervalLoss(*binary, one(lower + shift),
                                            one(lower + shift + width * (1 + stretch)))
                           .values[0] -
                       loss.slopes.lower[0] * shift -
                       loss.slopes.upper[0] * (shift + width * stretch);
            };
            const double least = least_of(
                [&](double shift) {
                    return least_of([&](double stretch) { return tilted(shift, stretch); }, 0.9);
                },
                2);
            CHECK_LE(tilted(0, 0) - least, bound + 1e-13);
            CHECK_GE(tilted(0, 0) - least, bound / 4);
        }
    }
}

TEST_CASE("an ordinal model of two groups that differ by a shift predicts their shares") {
    // The odds below the two thresholds are 1 and 3, and then 1 / 3 and 1.
    const Vector y = vector_of({0, 0, 1, 2, 0, 1, 2, 2});
    const Glm model{.family = Family::ordinal, .covariance = Covariance::model};
    in_each_layout(Dense(vector_of({0, 0, 0, 0, 1, 1, 1, 1})), [&](const MatrixView& X) {
        const GlmResult result = solve_glm(X, y, model);
        CHECK_LE(distance(result.x, vector_of({std::log(3.0), 0, std::log(3.0)})), 1e-6);
        CHECK_EQ(result.thresholds.size(), 2);
        CHECK_EQ(predict(X, result, model)(7, 2), doctest::Approx(0.5));
    });
}

TEST_CASE("a log-binomial fit on the edge has no errors") {
    const GlmResult result =
        solve_glm(Dense(vector_of({0, 0, 0, 0, 1, 1})), vector_of({1, 0, 0, 0, 1, 1}),
                  {.family = Family::logistic, .covariance = Covariance::model, .link = Link::log});
    CHECK(result.success());
    CHECK_LE(distance(result.x, vector_of({std::log(4.0), -std::log(4.0)})), 1e-6);
    CHECK(std::isnan(result.inference.std_errors[0]));
}

TEST_CASE("one binary instrument gives Wald's ratio") {
    Dense X(6, 2);
    X << 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 2, 1;
    const GlmResult result =
        solve_glm(X, vector_of({1, 2, 3, 4, 6, 8}),
                  {.covariance = Covariance::hc1, .endogenous = {0}, .instruments = {1}});
    CHECK(result.success());
    CHECK_LE(distance(result.x, vector_of({4, 0, 2.0 / 3})), 1e-9);
    // The means of the first stage differ by 1, and each has the variance 1 / 9.
    CHECK_EQ(result.instruments.first_stage[0].statistic, doctest::Approx(4.5));
    CHECK_EQ(result.instruments.robust[0].statistic, doctest::Approx(4.5));
}

}  // namespace
}  // namespace aamd::test
