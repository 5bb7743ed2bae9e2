#include "aamd/models.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

TEST_CASE("an aliased column has no error, and a row that breaks the alias no prediction") {
    const Examples data = examples(Family::gaussian, 40, 2);
    Dense X(40, 3);
    for (Index i = 0; i < X.rows(); ++i) {
        X(i, 0) = data.X(i, 0);
        X(i, 1) = data.X(i, 1);
        X(i, 2) = 2 * data.X(i, 0);
    }
    const Glm model{.covariance = Covariance::model};
    const GlmResult fit = solve_glm(X, data.y, model);
    CHECK_EQ(fit.coef(0, 0), doctest::Approx(solve_glm(data.X, data.y, model).coef(0, 0)));
    CHECK(fit.doubts[2] == Doubt::aliased);
    CHECK(std::isnan(fit.inference.std_errors[2]));
    CHECK_EQ(fit.inference.test_dof, 37);
    X(1, 2) += 1;
    const Dense means = predict(X, fit, model);
    CHECK(std::isfinite(means(0, 0)));
    CHECK(std::isnan(means(1, 0)));
}

TEST_CASE("clusters alone give errors, with one degree of freedom less than their number") {
    const Examples data = examples(Family::poisson, 60, 2);
    Glm model{.family = Family::poisson};
    for (Index i = 0; i < data.y.size(); ++i) model.clusters.push_back(i % 5);
    const GlmResult fit = solve_glm(data.X, data.y, model);
    CHECK(fit.inference.std_errors[0] > 0);
    CHECK_EQ(fit.inference.test_dof, 4);
}

TEST_CASE("a Huber fit follows the units of y") {
    const Examples data = examples(Family::gaussian, 60, 2);
    const Vector small = data.y * 1e-3;
    const GlmResult fit = solve_glm(data.X, data.y, {.family = Family::huber});
    const GlmResult scaled = solve_glm(data.X, small, {.family = Family::huber});
    CHECK_EQ(scaled.huber_delta * 1e3, doctest::Approx(fit.huber_delta).epsilon(1e-4));
    CHECK_EQ(scaled.coef(0, 0) * 1e3, doctest::Approx(fit.coef(0, 0)).epsilon(1e-4));
}

}  // namespace
}  // namespace aamd::test
