#include "aamd/core/cholesky.hpp"

#include <Eigen/Cholesky>

#include "support.hpp"

namespace aamd::test {
namespace {

Dense positive_definite(Index size) {
    const Dense root = random_matrix(size, size + 3, 7);
    return root * root.transpose() + Dense::Identity(size, size);
}

detail::Cholesky factored(const Dense& matrix, double jitter = 1e-15) {
    detail::Workers workers;
    detail::Cholesky cholesky;
    cholesky.factor(matrix, jitter, workers);
    return cholesky;
}

Vector solved(const detail::Cholesky& cholesky, Vector vector) {
    cholesky.solve(vector);
    return vector;
}

void check_against_eigen(const detail::Cholesky& cholesky, const Dense& matrix) {
    REQUIRE_EQ(cholesky.size(), matrix.rows());
    const Vector rhs = random_vector(matrix.rows(), 8);
    CHECK_LE(distance(solved(cholesky, rhs), Vector(matrix.llt().solve(rhs))), 1e-12);
}

TEST_CASE("Cholesky agrees with Eigen, within a panel and across several") {
    for (const Index size : {1, 2, 47, 48, 49, 150}) {
        CAPTURE(size);
        const Dense matrix = positive_definite(size);
        check_against_eigen(factored(matrix), matrix);
    }
}

TEST_CASE("removing variables leaves the factor of the rest") {
    const Dense matrix = positive_definite(52);
    detail::Cholesky cholesky = factored(matrix);
    detail::Indices kept = detail::all_indices(52);
    // The first, the last and a middle one in turn, down to a single variable.
    for (int turn = 0; kept.size() > 1; ++turn) {
        const Index index = (std::ssize(kept) - 1) * (turn % 3) / 2;
        CAPTURE(turn);
        cholesky.remove(index);
        kept.erase(kept.begin() + index);
        check_against_eigen(cholesky, matrix(kept, kept));
    }
}

TEST_CASE("Cholesky repairs a singular matrix") {
    Dense root = random_matrix(6, 3, 9);
    root.row(4).setZero();
    const Dense matrix = root * root.transpose();
    const Vector rhs = matrix * random_vector(6, 10);
    const Vector x = solved(factored(matrix, 1e-12), rhs);
    CHECK_LE(distance(Vector(matrix * x), rhs), 1e-9);
    CHECK_EQ(x[4], 0);
}

TEST_CASE("a matrix that is not finite yields the identity") {
    Dense matrix = positive_definite(4);
    matrix(2, 1) = matrix(1, 2) = std::nan("");
    const Vector rhs = random_vector(4, 11);
    CHECK_EQ(distance(solved(factored(matrix), rhs), rhs), 0);
}

}  // namespace
}  // namespace aamd::test
