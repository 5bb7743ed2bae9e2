#pragma once

#include "aamd/matrices/dense.hpp"
#include "aamd/matrices/sparse.hpp"

namespace aamd::detail {

template <class Scalar>
std::unique_ptr<Matrix> view_dense(const Scalar* data, Index rows, Index cols, Index stride,
                                   bool by_columns) {
    if (by_columns) return std::make_unique<DenseMatrix<Scalar, true>>(data, rows, cols, stride);
    return std::make_unique<DenseMatrix<Scalar, false>>(data, rows, cols, stride);
}

template <class Scalar, class Position>
std::unique_ptr<Matrix> view_sparse(SparseArrays<Scalar, Position> arrays, Index capacity,
                                    Index rows, Index cols, bool by_columns,
                                    const std::string& name) {
    const Index lines = by_columns ? cols : rows;
    if (arrays.starts[0] != 0 || arrays.starts[lines] > capacity ||
        !std::is_sorted(arrays.starts, arrays.starts + lines + 1))
        throw std::invalid_argument(name + " has an invalid sparse index pointer (indptr)");
    auto view = std::make_unique<SparseMatrix<Scalar, Position>>(arrays, rows, cols, by_columns);
    if (view->has_repeats(name)) return view->shifted(Vector::Zero(cols));
    return view;
}

AAMD_INLINE std::unique_ptr<Matrix> own(Dense storage) {
    const auto owner = std::make_shared<const Dense>(std::move(storage));
    return std::make_unique<DenseMatrix<double, true>>(owner->data(), owner->rows(), owner->cols(),
                                                       owner->rows(), owner);
}

AAMD_INLINE std::unique_ptr<Matrix> own(Compressed storage, Index rows, Index cols,
                                        bool by_columns) {
    using Owned = SparseMatrix<double, std::int32_t, std::int64_t>;
    const auto owner = std::make_shared<const Compressed>(std::move(storage));
    const Owned::Arrays arrays{owner->starts.data(), owner->positions.data(), owner->values.data()};
    return std::make_unique<Owned>(arrays, rows, cols, by_columns, owner);
}

}  // namespace aamd::detail
