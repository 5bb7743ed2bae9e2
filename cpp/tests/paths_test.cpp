#include "aamd/models.hpp"
#include "layouts.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

/// How far each feature's pull is from the subdifferential of its norm, as a share of alpha.
double violation(const Dense& X, const Dense& slopes, const PathPoint& point) {
    const Dense pulls = -X.transpose() * slopes / (double(X.rows()) * point.alpha);
    double worst = slopes.colwise().mean().norm() / point.alpha;
    for (Index j = 0; j < X.cols(); ++j)
        worst = std::max(worst, point.coef.row(j).isZero(0)
                                    ? pulls.row(j).norm() - 1
                                    : (pulls.row(j) - point.coef.row(j).normalized()).norm());
    return worst;
}

TEST_CASE("points that are solved together are each stationary") {
    for (const Family family : {Family::gaussian, Family::logistic, Family::poisson}) {
        const Examples data = examples(family, 45, 70, 0.2);
        in_each_order(data.X, [&](const MatrixView& X) {
            const Glm model{.family = family, .l1_ratio = 1};
            for (const PathPoint& point : glm_path(X, data.y, model, {.count = 12, .ratio = 0.3})) {
                Vector slopes = (data.X * point.coef).array() + point.intercept[0];
                for (Index i = 0; i < slopes.size(); ++i)
                    slopes[i] = RowLoss(family, data.y[i], slopes[i]).slope;
                CHECK(point.success());
                CHECK_LE(violation(data.X, slopes, point), 1e-3);
            }
        });
    }
}

TEST_CASE("a Cox path's points are those of single fits") {
    const Dense X = random_matrix(61, 30, 4);
    const Vector events = (random_vector(61, 5).array() > -0.5).cast<double>();
    Glm model{.family = Family::cox, .l1_ratio = 1};
    model.stop = (3 * (X.col(0) + random_vector(61, 6)).array().exp()).ceil();
    for (const bool has_starts : {false, true}) {
        if (has_starts) model.start = model.stop / 3;
        for (const PathPoint& point : glm_path(X, events, model, {.count = 12, .ratio = 0.4})) {
            model.alpha = point.alpha;
            CHECK_LE(distance(solve_glm(X, events, model).x, point.x), 1e-4);
        }
    }
}

TEST_CASE("a group spans several responses") {
    const Dense X = random_matrix(30, 40, 1);
    const Dense Y = X.leftCols(4) * random_matrix(4, 3, 2) + random_matrix(30, 3, 3);
    const Vector by_rows = Y.transpose().reshaped();
    Glm model{.l1_ratio = 1, .responses = 3};
    for (Index j = 0; j < X.cols(); ++j) model.groups.push_back(j);
    for (const PathPoint& point : glm_path(X, by_rows, model, {.count = 12, .ratio = 0.2})) {
        const Dense fitted = (X * point.coef).rowwise() + point.intercept.transpose();
        CHECK_LE(violation(X, fitted - Y, point), 1e-3);
        CHECK_LE(distance(predict(X, point, model), fitted), 1e-12);
    }
}

}  // namespace
}  // namespace aamd::test
