#include "aamd/models.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

/// Two crossed factors, and the same as columns: all levels of the first, and all but one of the
/// second.
struct TwoWay {
    static constexpr Index rows = 96;
    explicit TwoWay(Family family)
        : data(examples(family, rows, 2)), plain(Dense::Zero(rows, 2 + 6 + 3)) {
        for (Index i = 0; i < rows; ++i) {
            plain(i, 0) = data.X(i, 0);
            plain(i, 1) = data.X(i, 1);
            plain(i, 2 + first.emplace_back(std::int32_t(i % 6))) = 1;
            if (second.emplace_back(std::int32_t(i / 7 % 4)) > 0) plain(i, 7 + second.back()) = 1;
            clusters.push_back(i % 11);
            more_clusters.push_back(i / 5);
        }
    }
    Examples data;
    Dense plain;
    std::vector<std::int32_t> first, second;
    std::vector<Index> clusters, more_clusters;
};

TEST_CASE("absorbed effects give the model of plain factors") {
    for (const Family family : {Family::gaussian, Family::poisson}) {
        const TwoWay panel(family);
        for (const Covariance covariance : {Covariance::model, Covariance::hc1, Covariance::hc3}) {
            Glm model{.family = family, .fit_intercept = false, .covariance = covariance};
            if (covariance == Covariance::hc1) {
                model.clusters = panel.clusters;
                model.more_clusters = {panel.more_clusters};
            }
            const GlmResult plain = solve_glm(panel.plain, panel.data.y, model);
            const Dense means = predict(panel.plain, plain, model);
            model.absorb = {{panel.first, 6}, {panel.second, 5}};
            const GlmResult absorbed = solve_glm(panel.data.X, panel.data.y, model);
            CHECK(absorbed.success());
            CHECK_LE(std::abs(absorbed.fun - plain.fun), 1e-10);
            for (const Index j : {0, 1})
                CHECK_EQ(absorbed.inference.covariance(j, j),
                         doctest::Approx(plain.inference.covariance(j, j)).epsilon(1e-6).scale(0));
            CHECK_EQ(absorbed.inference.residual_dof, TwoWay::rows - 11);
            CHECK(std::isnan(absorbed.effects[1][4]));
            CHECK_EQ(predict(panel.data.X, absorbed, model)(9, 0), doctest::Approx(means(9, 0)));
        }
    }
}

TEST_CASE("a level with only zeros is dropped, also on a path") {
    TwoWay panel(Family::poisson);
    for (Index i = 2; i < TwoWay::rows; i += 6) panel.data.y[i] = 0;
    const Glm model{.family = Family::poisson, .l1_ratio = 1, .absorb = {{panel.first, 6}}};
    for (const PathPoint& point : glm_path(panel.data.X, panel.data.y, model, {.count = 3})) {
        CHECK(point.success());
        CHECK_EQ(point.dropped, TwoWay::rows / 6);
        CHECK(std::isnan(point.effects[0][2]));
    }
    CHECK_THROWS_AS(solve_glm(panel.data.X, panel.data.y, {.absorb = {{panel.first, 5}}}),
                    std::invalid_argument);
}

}  // namespace
}  // namespace aamd::test
