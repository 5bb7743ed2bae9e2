#include "aamd/models.hpp"

#include <array>
#include <chrono>
#include <numeric>
#include <thread>

#include "layouts.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

/// A success whose value is right, and whose gap is no smaller than its true error.
void check_optimal(const Result& result, double optimum) {
    INFO(result.message);
    const double scale = 1 + std::abs(optimum);
    CHECK(result.success());
    CHECK_LE(std::abs(result.fun - optimum), 2e-8 * scale);
    CHECK_LE(result.fun - optimum, result.gap.value_or(-1) + 1e-13 * scale);
}

/// Also recomputes the value at the coefficients that the user gets.
GlmResult check_fit(const Examples& data, const Glm& model, double optimum, const Vector& x0 = {}) {
    const GlmResult result = solve_glm(data.X, data.y, model, {}, x0);
    check_optimal(result, optimum);
    CHECK_EQ(Expansion(data, model.family, model.alpha, result.x).value,
             doctest::Approx(result.fun).epsilon(1e-11));
    return result;
}

GlmResult check_fit(const Examples& data, const Glm& model) {
    return check_fit(data, model, newton_optimum(data, model.family, model.alpha));
}

constexpr std::array families{Family::gaussian, Family::logistic, Family::poisson};

TEST_CASE("every layout reaches the optimum, float included") {
    for (const Family family : families) {
        const Examples data = examples(family, 60, 5, 0.6);
        const double optimum = newton_optimum(data, family, 0.01);
        in_each_layout(data.X, [&](const MatrixView& X) {
            const Result result =
                solve_glm(X, data.y, {.family = family, .alpha = 0.01}, {.tol = 1e-10});
            check_optimal(result, optimum);
            CHECK_LE(std::abs(result.fun - optimum), 1e-10);
        });
    }
}

TEST_CASE("unsorted, repeated and zero sparse entries mean what they do when dense") {
    const std::array starts{0, 3, 5, 5, 7};
    const std::array positions{1, 0, 1, 1, 0, 0, 0};
    const std::array values{1.0, 2.0, 0.5, -1.0, 0.0, 3.0, -1.0};
    const Eigen::Map<const Eigen::SparseMatrix<double, Eigen::RowMajor>> X(
        4, 2, 7, starts.data(), positions.data(), values.data());
    const Examples data{Dense{{2, 1.5}, {0, -1}, {0, 0}, {2, 0}}, vector_of({1, -2, 0.5, 3})};
    check_optimal(solve_glm(X, data.y, {.alpha = 0.1}),
                  newton_optimum(data, Family::gaussian, 0.1));
}

TEST_CASE("columns in raw units converge at the defaults") {
    for (const Family family : families) {
        Examples data = examples(family, 80, 4);
        data.X.col(0) *= 1e6;
        data.X.col(1) = (data.X.col(1).array() > 0).cast<double>();
        data.X.col(2) *= 1e-6;
        check_fit(data, {.family = family, .alpha = 0.01});
        check_fit(data, {.family = family});
    }
}

TEST_CASE("a column's mean of 1e9 goes into the intercept") {
    for (const Family family : families) {
        Examples data = examples(family, 80, 3);
        const Dense far = data.X.rowwise() + vector_of({1e9, 0, 0}).transpose();
        data.X.col(0) = far.col(0).array() - 1e9;
        const double optimum = newton_optimum(data, family, 0.01);
        in_each_order(far, [&](const MatrixView& X) {
            const GlmResult result = solve_glm(X, data.y, {.family = family, .alpha = 0.01});
            check_optimal(result, optimum);
            Vector x = result.x;
            x[3] = std::fma(1e9, x[0], x[3]);
            CHECK_LE(Expansion(data, family, 0.01, x).value, optimum + 2e-8);
        });
    }
}

TEST_CASE("large margins and unscaled counts do not overflow") {
    Examples labels = examples(Family::logistic, 60, 2);
    const GlmResult plain = check_fit(labels, {.family = Family::logistic, .alpha = 0.01});
    labels.X.topRows(2) = Dense{{1, 1}, {-1, -1}} * (1000 / plain.coef.sum());
    labels.y.head(2) = vector_of({1, 0});
    const double optimum = newton_optimum(labels, Family::logistic, 0.01);
    check_fit(labels, {.family = Family::logistic, .alpha = 0.01}, optimum);
    check_fit(labels, {.family = Family::logistic, .alpha = 0.01}, optimum, -plain.x);

    Examples counts = examples(Family::poisson, 60, 2);
    counts.X.col(0) = (5000 * (counts.X.col(0).array() + 1)).round();
    check_fit(counts, {.family = Family::poisson});
}

TEST_CASE("zero, constant and repeated columns add nothing, cold or warm") {
    for (const Family family : families) {
        const Examples core = examples(family, 60, 2);
        Examples data{Dense(60, 5), core.y};
        data.X << core.X, Vector::Zero(60), Vector::Constant(60, 3), core.X.col(0);
        const double optimum = newton_optimum(core, family, 0);
        for (const Vector& x0 : {Vector(), Vector(Vector::Constant(6, 0.1))})
            CHECK_EQ(check_fit(data, {.family = family}, optimum, x0).coef(2, 0), 0);
    }
}

TEST_CASE("one row, one column, and fewer rows than columns") {
    check_fit({Dense{{2, -1}}, vector_of({3})}, {}, 0);
    check_fit(examples(Family::logistic, 30, 1), {.family = Family::logistic});
    check_fit(examples(Family::gaussian, 5, 12), {}, 0);
    const Result single = solve_lasso(Dense{{2}}, vector_of({3}), 1);
    check_optimal(single, 1.375);
    CHECK_LE(distance(single.x, vector_of({1.25})), 1e-4);
}

TEST_CASE("separable classes are unbounded without a penalty") {
    const Examples data{Dense{{-2}, {-1}, {1}, {2}}, vector_of({0, 0, 1, 1})};
    for (const Result& result : {Result(solve_glm(data.X, data.y, {.family = Family::logistic})),
                                 solve_logistic(data.X, data.y, 0)}) {
        CHECK(result.status == Status::unbounded);
        CHECK_NE(result.message.find("penalty"), std::string::npos);
    }
    check_fit(data, {.family = Family::logistic, .alpha = 1e-3});
}

TEST_CASE("a tolerance below rounding ends promptly at the optimum") {
    const Examples data = examples(Family::logistic, 60, 5);
    const Result result =
        solve_glm(data.X, data.y, {.family = Family::logistic, .alpha = 0.01}, {.tol = 0});
    CHECK((result.success() || result.status == Status::stalled));
    CHECK_LT(result.nfev, 500);
    CHECK_LE(std::abs(result.fun - newton_optimum(data, Family::logistic, 0.01)), 1e-13);
}

TEST_CASE("integer weights repeat rows, on a path and its grid too") {
    const Examples data = examples(Family::logistic, 40, 4);
    Vector weights(40);
    detail::Indices rows;
    for (Index i = 0; i < 40; ++i) {
        weights[i] = double(i % 3);
        rows.insert(rows.end(), i % 3, i);
    }
    const Examples repeated{data.X(rows, Eigen::all), data.y(rows)};
    check_optimal(solve_glm(data.X, data.y,
                            {.family = Family::logistic, .alpha = 0.01, .sample_weight = weights}),
                  newton_optimum(repeated, Family::logistic, 0.01));

    Glm model{.family = Family::logistic, .l1_ratio = 0.7};
    const auto expected = glm_path(repeated.X, repeated.y, model, {.count = 5}, {.tol = 1e-12});
    model.sample_weight = weights;
    const auto path = glm_path(data.X, data.y, model, {.count = 5});
    REQUIRE_EQ(path.size(), 5);
    CHECK(path[0].coef.isZero(0));
    for (std::size_t k = 0; k < path.size(); ++k) {
        CHECK_EQ(path[k].alpha, doctest::Approx(expected[k].alpha).epsilon(1e-12));
        check_optimal(path[k], expected[k].fun);
    }
}

TEST_CASE("every method solves a LASSO problem with a planted solution") {
    // b is chosen so that A^T (b - A x) is lam sign(x) on the support and smaller elsewhere.
    Dense A = random_matrix(12, 30, 27);
    const Vector residual = random_vector(12, 28);
    Vector x = Vector::Zero(30);
    x.head(3) = vector_of({1, -2, 0.5});
    for (Index j = 0; j < 30; ++j) {
        const double wanted = x[j] == 0 ? 0.7 * std::sin(double(j)) : std::copysign(1, x[j]);
        A.col(j) += (wanted - A.col(j).dot(residual)) / residual.squaredNorm() * residual;
    }
    const Vector b = A * x + residual;
    for (const Method method : {Method::automatic, Method::aamd}) {
        const Result result = solve_lasso(A, b, 1, {.method = method});
        check_optimal(result, residual.squaredNorm() / 2 + 3.5);
        CHECK_LE(distance(result.x, x), 1e-3);
    }
}

TEST_CASE("every method makes the paper's logistic objective stationary") {
    const Examples data = examples(Family::logistic, 60, 5);
    for (const Method method : {Method::automatic, Method::aamd, Method::aamd0}) {
        const Result result = solve_logistic(data.X, data.y, 0.1, {.method = method, .tol = 1e-12});
        Vector x = Vector::Zero(6);
        x.head(5) = result.x;
        const Expansion loss(data, Family::logistic, 0, x);
        double value = 0.9 * loss.value;
        for (Index j = 0; j < 5; ++j) {
            value += 0.1 * (2 * softplus(x[j]) - x[j]);
            CHECK_LE(std::abs(0.9 * loss.gradient[j] + 0.1 * std::tanh(x[j] / 2)), 1e-6);
        }
        check_optimal(result, value);
    }
}

TEST_CASE("a multinomial fit is stationary, and a warm start returns it") {
    const Examples data = examples(Family::multinomial, 60, 3);
    const Glm model{.family = Family::multinomial, .alpha = 0.01};
    const GlmResult cold = solve_glm(data.X, data.y, model, {.tol = 1e-12});
    REQUIRE(cold.success());
    Dense errors = data.X * cold.coef;
    for (Index i = 0; i < 60; ++i) {
        for (Index k = 0; k < 3; ++k) errors(i, k) = std::exp(errors(i, k) + cold.intercept[k]);
        errors.row(i) /= errors.row(i).sum();
        errors(i, Index(data.y[i])) -= 1;
    }
    CHECK_LE(distance(Dense(data.X.transpose() * errors) / 60, -0.01 * cold.coef), 1e-6);
    CHECK_LE(errors.colwise().sum().norm() / 60, 1e-6);
    const GlmResult warm = solve_glm(data.X, data.y, model, {}, cold.x);
    check_optimal(warm, cold.fun);
    CHECK_LE(distance(warm.coef, cold.coef), 1e-5);
}

TEST_CASE("features too many for a dense Hessian are fitted without one") {
    // Each row has a run of columns to itself, so the ridge solution is known.
    constexpr Index rows = 10;
    constexpr Index run = 8000;
    Eigen::SparseMatrix<double, Eigen::RowMajor> X(rows, rows * run);
    X.resizeNonZeros(rows * run);
    for (Index i = 0; i <= rows; ++i) X.outerIndexPtr()[i] = int(i * run);
    std::iota(X.innerIndexPtr(), X.innerIndexPtr() + rows * run, 0);
    std::fill_n(X.valuePtr(), rows * run, 0.01);
    const Vector y = random_vector(rows, 29);
    const double shrinkage = 0.1 / (0.1 + 1e-4 * run / rows);
    check_optimal(solve_glm(X, y, {.alpha = 0.1, .fit_intercept = false}),
                  shrinkage * y.squaredNorm() / (2 * rows));
}

TEST_CASE("a fit has the same bits at 1, 2 and 3 threads, and beside other fits") {
    const Examples data = examples(Family::logistic, 20'000, 6);
    for (const double l1_ratio : {0.0, 1.0}) {
        const auto fit = [&](int threads) {
            const Glm model{.family = Family::logistic, .alpha = 1e-3, .l1_ratio = l1_ratio};
            return solve_glm(data.X, data.y, model, {.n_threads = threads});
        };
        const GlmResult expected = fit(1);
        REQUIRE(expected.success());
        std::array<GlmResult, 2> results;
        std::thread other([&] { results[0] = fit(2); });
        results[1] = fit(3);
        other.join();
        for (const GlmResult& result : results) {
            CHECK_EQ(distance(result.x, expected.x), 0);
            CHECK_EQ(result.fun, expected.fun);
        }
    }
}

TEST_CASE("groups on standardized orthogonal columns shrink as a whole") {
    Dense X{{1, 1, 1}, {1, -1, -1}, {-1, 1, -1}, {-1, -1, 1}};
    const Vector y = X * vector_of({3, 0.1, 4});
    X *= vector_of({2, 0.25, 8}).asDiagonal();
    const Glm model{
        .alpha = std::sqrt(0.5), .l1_ratio = 1, .groups = {5, 2, 5}, .standardize = true};
    in_each_layout(X, [&](const MatrixView& view) {
        CHECK_LE(distance(solve_glm(view, y, model).x, vector_of({1.2, 0, 0.4, 0})), 1e-7);
        CHECK_EQ(glm_path(view, y, model, {.count = 3})[0].alpha,
                 doctest::Approx(5 / std::sqrt(2)));
    });
}

TEST_CASE("sweeps solve a large sparse support, of one class or several") {
    for (const Family family : {Family::gaussian, Family::multinomial}) {
        const Examples data = examples(family, 300, 400, 0.015);
        const Eigen::SparseMatrix<double> X = data.X.sparseView();
        const Glm model{.family = family, .alpha = 3e-4, .l1_ratio = 0.9};
        const GlmResult result = solve_glm(X, data.y, model);
        const Vector alphas = vector_of({5e-4, 4e-4, 3e-4});
        check_optimal(glm_path(X, data.y, model, {.alphas = alphas})[2], result.fun);
        CHECK_GT((result.coef.array() != 0).count(), 150);
    }
}

TEST_CASE("a column that separates some rows is named") {
    const Dense X{{1, 0}, {2, 0}, {3, 0}, {4, 0}, {1, 1}, {3, 1}};
    const GlmResult result =
        solve_glm(X, vector_of({0, 1, 1, 0, 1, 1}), {.family = Family::logistic});
    check_optimal(result, 4 * std::log(2) / 6);
    CHECK(result.separating == std::vector<Index>{1});
}

TEST_CASE("rows that name their component give a mixture its shares") {
    in_each_layout(Dense{{2, 0, 0}, {0.5, 0, 0}, {0, 0, 1}}, [](const MatrixView& L) {
        const Result result = solve_mixture(L);
        CHECK(result.success());
        CHECK_LE(distance(result.x, vector_of({2.0 / 3, 0, 1.0 / 3})), 1e-8);
    });
}

TEST_CASE("the interrupt abandons a fit") {
    const Examples data = examples(Family::logistic, 60, 5);
    const Options options{.tol = 1e-14,
                          .callback =
                              [](const Vector&, const Iteration&) {
                                  std::this_thread::sleep_for(std::chrono::milliseconds(60));
                                  return true;
                              },
                          .interrupt = [] { throw std::range_error("interrupted"); }};
    const Glm model{.family = Family::logistic, .alpha = 0.01, .l1_ratio = 1};
    CHECK_THROWS_AS(solve_logistic(data.X, data.y, 0.01, options), std::range_error);
    CHECK_THROWS_AS(solve_glm(data.X, data.y, model, options), std::range_error);
    CHECK_THROWS_AS(glm_path(data.X, data.y, model, {}, options), std::range_error);
}

}  // namespace
}  // namespace aamd::test
