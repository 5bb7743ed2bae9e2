#include <array>

#include "layouts.hpp"
#include "pass.hpp"

namespace aamd::test {
namespace {

using detail::RowMajor;

Dense with_ones(const Dense& X) {
    Dense wider = Dense::Ones(X.rows(), X.cols() + 1);
    wider.leftCols(X.cols()) = X;
    return wider;
}

Vector row_by_row(const RowMajor& matrix) { return Vector::Map(matrix.data(), matrix.size()); }

/// A pass by plain Eigen, to compare a matrix's own with.
class ExpectedPass {
public:
    ExpectedPass(const Dense& X, Index width, bool intercept)
        : width_(width), intercept_(intercept) {
        const Dense design = intercept ? with_ones(X) : X;
        Dense W = random_matrix(design.cols(), width, 13, 0.7);
        W(0, 0) = 0.5;
        const Dense r = Dense(design * W).unaryExpr([](double t) { return std::sin(t); });
        const Dense squared = design.cwiseAbs2();
        w_ = row_by_row(W);
        pass_ = {r.sum(), row_by_row(Dense(design.transpose() * r)),
                 row_by_row(Dense(squared.transpose() * r))};
    }

    void check(const detail::Matrix& matrix) const {
        INFO("width ", width_, ", intercept ", intercept_);
        detail::Workers workers;
        detail::Pass fused(matrix, width_, intercept_, workers);
        for (const bool moments : {false, true}) {
            const Pass pass = fused_pass(fused, w_, width_, moments);
            CHECK_EQ(pass.total, doctest::Approx(pass_.total).epsilon(1e-11));
            CHECK_LE(distance(pass.sums, pass_.sums), 1e-12);
            if (moments) CHECK_LE(distance(pass.squares, pass_.squares), 1e-12);
        }
    }

private:
    Index width_;
    bool intercept_;
    Vector w_;
    Pass pass_;
};

TEST_CASE("every layout's pass agrees with plain Eigen") {
    // Sizes that leave remainders in every unrolled loop, and that change the plan of the pass.
    const std::array<std::array<Index, 2>, 6> shapes{
        {{1, 1}, {1, 9}, {7, 1}, {131, 19}, {2311, 5}, {5, 1031}}};
    for (const auto [rows, cols] : shapes) {
        const Dense X = rounded_to_float(random_matrix(rows, cols, 14, rows * cols > 9 ? 0.5 : 1));
        std::vector<ExpectedPass> passes{{X, 1, false}, {X, 1, true}, {X, 3, true}};
        if (X.size() < 5000) passes.emplace_back(X, 11, false);
        in_each_layout(X, [&](const MatrixView& view) {
            for (const ExpectedPass& pass : passes) pass.check(*view.get());
        });
    }
}

TEST_CASE("a selection, a shift and a compact copy are the matrices that they claim to be") {
    const Dense X = rounded_to_float(random_matrix(331, 67, 15, 0.05));
    const detail::Indices columns{0, 3, 4, 40, 66};
    const Vector shift = random_matrix(67, 1, 16, 0.1);
    const ExpectedPass whole(X, 1, true);
    const ExpectedPass selected(X(Eigen::all, columns), 1, true);
    const ExpectedPass shifted(X.rowwise() - shift.transpose(), 1, true);
    in_each_layout(X, [&](const MatrixView& view) {
        const detail::Matrix& matrix = *view.get();
        selected.check(*matrix.select(columns));
        shifted.check(*matrix.shifted(shift));
        if (const auto compact = matrix.compacted(nullptr)) whole.check(*compact);
    });
}

Dense plain_gram(const Dense& X, const detail::Gram::Request& request) {
    Dense B = with_ones(X)(request.rows, request.columns);
    for (Index slot = 0; slot < B.cols(); ++slot)
        for (Index i = 0; i < B.rows(); ++i)
            B(i, slot) *= request.factors(i, request.groups.empty() ? 0 : request.groups[slot]);
    return Dense(B.transpose() * B).leftCols(B.cols() - request.known);
}

TEST_CASE("every layout's Gram matrix agrees with plain Eigen") {
    // Sparse rows and full ones take different routes.
    for (const double density : {0.08, 0.9}) {
        const Dense X = rounded_to_float(random_matrix(301, 21, 17, density));
        std::vector requests(4, gram_request(301, 21, 2));
        requests[0] = gram_request(301, 21, 1);
        requests[1].columns = {2, 3, 11, 20};
        requests[2].known = 9;
        requests[3].columns = {1, 1, 1, 7, 20, 20, 21, 21};
        requests[3].groups = {0, 1, 2, 1, 0, 2, 0, 1};
        requests[3].factors = random_matrix(151, 3, 18);
        for (const detail::Gram::Request& request : requests) {
            const Dense expected = plain_gram(X, request);
            in_each_layout(X, [&](const MatrixView& view) {
                detail::Workers workers;
                const Dense gram = detail::Gram::compute(*view.get(), request, workers);
                CHECK_LE(distance(gram, expected), 1e-12);
            });
        }
    }
}

TEST_CASE("a dense matrix's transposed Gram matrix agrees with plain Eigen") {
    const Dense X = random_matrix(21, 301, 17);
    detail::Gram::Request request = gram_request(301, 21, 1);
    request.columns.pop_back();
    request.transposed = true;
    const Dense expected = plain_gram(X.transpose(), request);
    in_each_order(X, [&](const MatrixView& view) {
        if (view.get()->layout().sparse) return;
        detail::Workers workers;
        CHECK_LE(distance(detail::Gram::compute(*view.get(), request, workers), expected), 1e-12);
    });
}

}  // namespace
}  // namespace aamd::test
