#include <array>

#include "aamd/aamd.hpp"
#include "layouts.hpp"
#include "reference.hpp"

namespace aamd::test {
namespace {

using doctest::Contains;

doctest::String glm_rejection(const MatrixView& X, const Vector& y, const Glm& model = {},
                              const Vector& x0 = {}) {
    return rejection([&] { solve_glm(X, y, model, {}, x0); });
}

Vector with_entry(Vector vector, Index index, double value) {
    vector[index] = value;
    return vector;
}

TEST_CASE("a matrix entry that is not finite is named, at every entry point") {
    const Vector y = vector_of({0, 1, 0, 1, 1});
    for (const double bad : {std::nan(""), infinity}) {
        Dense X = random_matrix(5, 3, 30);
        X(3, 1) = bad;
        in_each_layout(X, [&](const MatrixView& view) {
            CHECK_EQ(glm_rejection(view, y), Contains("X[3, 1]"));
            CHECK_EQ(rejection([&] { glm_path(view, y, {.l1_ratio = 1}); }), Contains("X[3, 1]"));
            CHECK_EQ(rejection([&] { solve_logistic(view, y, 0.1); }), Contains("A[3, 1]"));
            CHECK_EQ(rejection([&] { solve_lasso(view, y, 0.1); }), Contains("A[3, 1]"));
            CHECK_EQ(rejection([&] { objectives::Logistic(view, y, 0.1); }), Contains("A[3, 1]"));
            CHECK_EQ(rejection([&] { objectives::Quartic(view, view, view); }),
                     Contains("A[3, 1]"));
        });
    }
}

TEST_CASE("a bad target is named") {
    const Dense X = random_matrix(5, 3, 30);
    const Vector y = vector_of({0, 1, 0, 1, 1});
    const auto message = [&](Family family, const Vector& targets) {
        return glm_rejection(X, targets, {.family = family});
    };
    CHECK_EQ(message(Family::gaussian, with_entry(y, 2, std::nan(""))), Contains("y[2]"));
    CHECK_EQ(message(Family::poisson, with_entry(y, 4, -1)), Contains("y[4]"));
    CHECK_EQ(message(Family::gamma, y), Contains("y[0]"));
    CHECK_EQ(message(Family::logistic, with_entry(y, 1, 2)), Contains("y[1]"));
    CHECK_EQ(message(Family::logistic, with_entry(y, 1, -1)), Contains("two labels"));
    CHECK_EQ(message(Family::logistic, Vector::Ones(5)), Contains("one class"));
    CHECK_EQ(message(Family::multinomial, with_entry(y, 3, 1.5)), Contains("y[3]"));
}

TEST_CASE("a bad size or parameter is named") {
    const Dense X = random_matrix(5, 3, 30);
    const Vector y = vector_of({0, 1, 0, 1, 1});
    const Vector two = Vector::Ones(2);
    CHECK_EQ(glm_rejection(Dense(0, 3), Vector()), Contains("X is empty"));
    CHECK_EQ(glm_rejection(Dense(5, 0), y), Contains("X is empty"));
    CHECK_EQ(glm_rejection(X, two), Contains("y has 2"));
    CHECK_EQ(glm_rejection(X, y, {}, two), Contains("x0"));
    CHECK_EQ(glm_rejection(X, y, {.alpha = -1}), Contains("alpha"));
    CHECK_EQ(glm_rejection(X, y, {.l1_ratio = 2}), Contains("l1_ratio"));
    CHECK_EQ(glm_rejection(X, y, {.sample_weight = two}), Contains("sample_weight"));
    CHECK_EQ(glm_rejection(X, y, {.sample_weight = -y}), Contains("sample_weight[1]"));
    CHECK_EQ(glm_rejection(X, y, {.sample_weight = 0 * y}), Contains("sample_weight"));
    CHECK_EQ(glm_rejection(X, y, {.offset = two}), Contains("offset"));
    CHECK_EQ(glm_rejection(X, y, {.offset = Vector::Zero(10)}), Contains("offset"));
    CHECK_EQ(glm_rejection(X, y, {.penalty_factor = two}), Contains("penalty_factor"));
    CHECK_EQ(glm_rejection(X, y, {.lower = vector_of({1}), .upper = vector_of({0})}),
             Contains("bounds"));
    CHECK_EQ(rejection([&] { solve_logistic(X, y, 1); }), Contains("mu"));
    CHECK_EQ(rejection([&] { solve_lasso(X, y, -1); }), Contains("lam"));
    CHECK_EQ(rejection([&] { solve_lasso(X, y, 1, {.n_threads = 0}); }), Contains("n_threads"));
    CHECK_EQ(rejection([&] { glm_path(X, y, {.l1_ratio = 1}, {.alphas = -two}); }),
             Contains("alphas"));
    CHECK_EQ(rejection([&] { minimize(objectives::LeastSquares(X, y), two); }), Contains("column"));
}

TEST_CASE("a broken sparse structure is rejected before it is followed") {
    const auto message = [](std::array<int, 3> starts, std::array<int, 3> positions) {
        const std::array values{1.0, 2.0, 3.0};
        const Eigen::Map<const Eigen::SparseMatrix<double>> X(2, 2, 3, starts.data(),
                                                              positions.data(), values.data());
        return rejection([&] { solve_glm(X, vector_of({0, 1}), {}); });
    };
    CHECK_EQ(message({0, 2, 3}, {0, 2, 1}), Contains("ind"));
    CHECK_EQ(message({0, 2, 3}, {0, -1, 1}), Contains("ind"));
    CHECK_EQ(message({0, 4, 3}, {0, 1, 1}), Contains("indptr"));
    CHECK_EQ(message({0, 2, 9}, {0, 1, 1}), Contains("indptr"));
}

TEST_CASE("a view that would need a copy is rejected") {
    const Dense X = random_matrix(6, 3, 30);
    using Stride = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
    const Eigen::Map<const Dense, 0, Stride> every_other(X.data(), 3, 3, Stride(6, 2));
    CHECK_EQ(rejection([&] { MatrixView{every_other}; }), Contains("contiguous"));
    Eigen::SparseMatrix<double> open(2, 2);
    open.uncompress();
    CHECK_EQ(rejection([&] { MatrixView{open}; }), Contains("makeCompressed"));
}

}  // namespace
}  // namespace aamd::test
