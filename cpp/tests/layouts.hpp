#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "aamd/design/matrices/view.hpp"
#include "support.hpp"

namespace aamd::test {

using LayoutCheck = std::function<void(const MatrixView&)>;

/// A block of a larger matrix, so that a wrong stride reads NaN.
template <class Scalar, int Order>
void with_dense(const Dense& X, const LayoutCheck& check) {
    using Storage = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Order>;
    const Index stride = (Order == Eigen::RowMajor ? X.cols() : X.rows()) + 3;
    const Index lines = Order == Eigen::RowMajor ? X.rows() : X.cols();
    std::vector<Scalar> memory(lines * stride - 3, std::numeric_limits<Scalar>::quiet_NaN());
    Eigen::Map<Storage, 0, Eigen::OuterStride<>> block(memory.data(), X.rows(), X.cols(),
                                                       Eigen::OuterStride<>(stride));
    for (Index j = 0; j < X.cols(); ++j)
        for (Index i = 0; i < X.rows(); ++i) block(i, j) = Scalar(X(i, j));
    check(block);
}

template <class Scalar, int Order, class Position>
void with_sparse(const Dense& X, const LayoutCheck& check) {
    constexpr bool by_rows = Order == Eigen::RowMajor;
    std::vector<Position> starts{0};
    std::vector<Position> positions;
    std::vector<Scalar> values;
    for (Index line = 0; line < (by_rows ? X.rows() : X.cols()); ++line) {
        for (Index at = 0; at < (by_rows ? X.cols() : X.rows()); ++at) {
            const double value = by_rows ? X(line, at) : X(at, line);
            if (value == 0) continue;
            positions.push_back(Position(at));
            values.push_back(Scalar(value));
        }
        starts.push_back(Position(values.size()));
    }
    check(Eigen::Map<const Eigen::SparseMatrix<Scalar, Order, Position>>(
        X.rows(), X.cols(), std::ssize(values), starts.data(), positions.data(), values.data()));
}

struct Layout {
    const char* name;
    void (*present)(const Dense&, const LayoutCheck&);
};

inline void in_layouts(std::initializer_list<Layout> layouts, const Dense& X,
                       const LayoutCheck& check) {
    for (const Layout& layout : layouts) {
        INFO(std::string(layout.name), ", ", X.rows(), " x ", X.cols());
        layout.present(X, check);
    }
}

/// The four ways to walk a matrix.
inline void in_each_order(const Dense& X, const LayoutCheck& check) {
    in_layouts({{"C", with_dense<double, Eigen::RowMajor>},
                {"Fortran", with_dense<double, Eigen::ColMajor>},
                {"CSR", with_sparse<double, Eigen::RowMajor, std::int32_t>},
                {"CSC", with_sparse<double, Eigen::ColMajor, std::int32_t>}},
               X, check);
}

/// Those, and every other type of entry and index. The entries must fit a float.
inline void in_each_layout(const Dense& X, const LayoutCheck& check) {
    in_each_order(X, check);
    in_layouts({{"C, float", with_dense<float, Eigen::RowMajor>},
                {"Fortran, float", with_dense<float, Eigen::ColMajor>},
                {"CSR, float", with_sparse<float, Eigen::RowMajor, std::int32_t>},
                {"CSC, float", with_sparse<float, Eigen::ColMajor, std::int32_t>},
                {"CSR, int64", with_sparse<double, Eigen::RowMajor, std::int64_t>},
                {"CSC, int64", with_sparse<double, Eigen::ColMajor, std::int64_t>},
                {"CSR, float, int64", with_sparse<float, Eigen::RowMajor, std::int64_t>},
                {"CSC, float, int64", with_sparse<float, Eigen::ColMajor, std::int64_t>}},
               X, check);
}

inline Dense rounded_to_float(const Dense& X) { return X.cast<float>().cast<double>(); }

}  // namespace aamd::test
