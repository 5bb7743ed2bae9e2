#include "aamd/models.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

TEST_CASE("a balanced factor's variances are those of the analysis of variance") {
    constexpr Index levels = 8;
    constexpr Index each = 5;
    constexpr Index rows = levels * each;
    std::vector<std::int32_t> codes;
    Vector y(rows);
    Vector means = Vector::Zero(levels);
    for (Index i = 0; i < rows; ++i) {
        const Index level = codes.emplace_back(std::int32_t(i % levels));
        y[i] = 3 * std::cos(double(level)) + std::sin(double(i * i));
        means[level] += y[i] / each;
    }
    double within = 0;
    double between = 0;
    for (Index i = 0; i < rows; ++i) {
        within += std::pow(y[i] - means[codes[i]], 2) / (rows - levels);
        between += std::pow(means[codes[i]] - y.mean(), 2) / (levels - 1);
    }

    const Dense X = Dense::Ones(rows, 1);
    const BlockResult fit =
        solve_blocks(X, y, {.fit_intercept = false, .covariance = Covariance::model},
                     {.groupings = {{.codes = codes, .levels = levels}}});
    REQUIRE(fit.success());
    CHECK_EQ(fit.inference.dispersion, doctest::Approx(within).epsilon(1e-4));
    CHECK_EQ(fit.groupings[0].covariance(0, 0),
             doctest::Approx((between - within) / each).epsilon(1e-4));
    CHECK_EQ(fit.inference.covariance(0, 0), doctest::Approx(between / rows).epsilon(1e-4));
}

}  // namespace
}  // namespace aamd::test
