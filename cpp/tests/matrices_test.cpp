#include <array>
#include <list>

#include "aamd/model/table.hpp"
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
        detail::Workers workers;
        selected.check(*matrix.select(columns));
        shifted.check(*matrix.shifted(shift));
        if (const auto compact = matrix.compacted(nullptr, workers)) whole.check(*compact);
    });
}

Dense plain_gram(const Dense& X, const detail::GramRequest& request) {
    Dense B =
        with_ones(X)(detail::Indices(request.rows.begin(), request.rows.end()), request.columns);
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
        for (const detail::GramRequest& request : requests) {
            const Dense expected = plain_gram(X, request);
            in_each_layout(X, [&](const MatrixView& view) {
                detail::Workers workers;
                const Dense gram = detail::form_gram(*view.get(), request, workers);
                CHECK_LE(distance(gram, expected), 1e-12);
            });
        }
    }
}

TEST_CASE("large Gram matrices, which go by tiles, agree with plain Eigen, also in float") {
    for (const auto& [cols, density] : {std::pair<Index, double>{203, 1}, {431, 0.03}}) {
        Dense X = random_matrix(700, cols, 19, density);
        X.col(5).setConstant(0.5);
        detail::GramRequest request = gram_request(700, cols, 1);
        for (const Index known : {0, 61}) {
            request.known = known;
            const Dense expected = plain_gram(X, request);
            in_each_order(X, [&](const MatrixView& view) {
                detail::Workers workers(2);
                CHECK_LE(distance(detail::form_gram(*view.get(), request, workers), expected),
                         1e-12);
            });
        }
    }
}

/// Factors of these sizes, of which the second has values, with numbers and sparse columns between
/// them.
struct Table {
    Table(Index rows, const std::vector<Index>& levels)
        : numbers(random_matrix(rows, 3, 20)),
          sparse(random_matrix(rows, 9, 21, 0.05).sparseView()),
          values(random_matrix(rows, 1, 22)),
          X(numbers) {
        std::vector<MatrixView> blocks{numbers};
        const auto append = [&](const MatrixView& view, const Dense& columns) {
            blocks.push_back(view);
            X.conservativeResize(rows, X.cols() + columns.cols());
            X.rightCols(columns.cols()) = columns;
        };
        for (const Index count : levels) {
            const bool has_values = codes.size() == 1;
            const Vector draws = random_matrix(rows, 1, 23 + unsigned(codes.size()));
            std::vector<std::int32_t>& own = codes.emplace_back(rows);
            Dense columns = Dense::Zero(rows, count);
            for (Index i = 0; i < rows; ++i) {
                own[i] = std::int32_t(Index(std::abs(draws[i]) * 1e6) % (count + 1) - 1);
                if (own[i] >= 0) columns(i, own[i]) = has_values ? values[i] : 1;
            }
            append(Factor{own, count,
                          has_values ? detail::span_of(values) : std::span<const double>()},
                   columns);
            if (!has_values) continue;
            append(sparse, sparse.toDense());
            append(numbers, numbers);
        }
        view = MatrixView::side_by_side(blocks).get();
    }

    Dense numbers;
    Eigen::SparseMatrix<double> sparse;
    Vector values;
    std::list<std::vector<std::int32_t>> codes;
    Dense X;
    std::shared_ptr<const detail::Matrix> view;
};

TEST_CASE("blocks side by side are the matrix of their columns") {
    // Few factors are tabulated, and many are extracted. Those with few levels are crossed.
    for (const std::vector<Index>& levels :
         {std::vector<Index>{2, 5, 3, 4, 1, 420}, std::vector<Index>(14, 3)}) {
        const Table table(2311, levels);
        const Dense& X = table.X;
        for (const Index width : {1, 3}) ExpectedPass(X, width, true).check(*table.view);
        const detail::Indices columns{0, 3, 4, 11, 20, 30};
        ExpectedPass(X(Eigen::all, columns), 1, true).check(*table.view->select(columns));
        for (const Index j : {1, 4}) {
            const Vector shift = Vector::Unit(X.cols(), j);
            ExpectedPass(X.rowwise() - shift.transpose(), 1, true)
                .check(*table.view->shifted(shift));
        }
        std::vector requests(4, gram_request(X.rows(), X.cols(), 2));
        requests[1].columns = columns;
        requests[2].known = 9;
        requests[3].columns = {1, 1, 4, 7, 7, 12, X.cols(), X.cols()};
        requests[3].groups = {0, 1, 2, 1, 0, 2, 0, 1};
        requests[3].factors = random_matrix(std::ssize(requests[3].rows), 3, 18);
        detail::Workers workers;
        for (const detail::GramRequest& request : requests)
            CHECK_LE(
                distance(detail::form_gram(*table.view, request, workers), plain_gram(X, request)),
                1e-12);
    }
}

TEST_CASE("codes out of range and blocks of different heights are refused") {
    const std::vector<std::int32_t> codes{0, 2, -1};
    CHECK_THROWS_AS(MatrixView(Factor{codes, 2}), std::invalid_argument);
    const Dense numbers = Dense::Ones(4, 1);
    CHECK_THROWS_AS(MatrixView::side_by_side({Factor{codes, 3}, numbers}), std::invalid_argument);
}

TEST_CASE("the factors of a one-hot matrix are found, even where a sample of its rows misleads") {
    Dense X = Dense::Zero(2311, 201);
    X.col(0).setLinSpaced(1, 2);
    for (Index i = 0; i < X.rows(); ++i)
        for (Index k = 0; k < 10; ++k) X(i, 2 + 20 * k + i * (k + 2) % 19) = 1;
    // One row alone has a first level, and one a value.
    X.row(2310).segment(21, 20) = Vector::Unit(20, 0).transpose();
    X.row(2309).tail(20) *= 3;
    // So many have values that the plan is made again, yet none of them is in the sample.
    for (Index k = 0; k < 60; ++k) X.row(k * X.rows() / 64 + 20).segment(1, 20) *= 2;
    const ExpectedPass whole(X, 1, true);
    in_layouts({{"C", with_dense<double, Eigen::RowMajor>},
                {"Fortran", with_dense<double, Eigen::ColMajor>},
                {"CSR", with_sparse<double, Eigen::RowMajor, std::int32_t>}},
               X, [&](const MatrixView& view) {
                   detail::Workers workers;
                   const auto compact = view.get()->compacted(nullptr, workers);
                   REQUIRE(compact);
                   CHECK_EQ(compact->layout().factors, 10);
                   whole.check(*compact);
                   // In the last two rows alone, the stray entries are half of their columns.
                   detail::GramRequest request = gram_request(2, X.cols(), 1);
                   const detail::Indices last{2309, 2310};
                   request.rows = last;
                   CHECK_LE(distance(detail::form_gram(*compact, request, workers),
                                     plain_gram(X, request)),
                            1e-12);
               });
}

TEST_CASE("a dense matrix's transposed Gram matrix agrees with plain Eigen") {
    const Dense X = random_matrix(21, 301, 17);
    detail::GramRequest request = gram_request(301, 21, 1);
    request.columns.pop_back();
    request.transposed = true;
    const Dense expected = plain_gram(X.transpose(), request);
    in_each_order(X, [&](const MatrixView& view) {
        if (view.get()->layout().sparse) return;
        detail::Workers workers;
        CHECK_LE(distance(detail::form_gram(*view.get(), request, workers), expected), 1e-12);
    });
}

}  // namespace
}  // namespace aamd::test
