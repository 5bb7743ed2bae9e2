#pragma once

#include "aamd/design/matrices/blocks.hpp"
#include "aamd/design/matrices/dense.hpp"
#include "aamd/design/matrices/sparse.hpp"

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

AAMD_INLINE std::unique_ptr<Matrix> view_blocks(Blocks blocks) {
    for (Codes& factor : blocks.factors) {
        std::uint32_t most = 0;
        std::int32_t signs = 0;
        for (Index i = 0; i < blocks.rows; ++i) {
            most = std::max(most, std::uint32_t(factor.codes[i]) + 1);
            signs |= factor.codes[i];
        }
        factor.complete = signs >= 0;
        require(factor.levels > 0 && most <= factor.levels,
                "a factor's codes must lie between -1 and its number of levels less 1");
    }
    return std::make_unique<BlockMatrix>(std::move(blocks));
}

AAMD_INLINE std::unique_ptr<Matrix> join(const std::vector<std::shared_ptr<const Matrix>>& parts) {
    require(!parts.empty(), "there are no blocks to put side by side");
    Blocks whole{.rows = parts[0]->layout().rows};
    std::vector<std::shared_ptr<const Matrix>> dense;
    std::vector<Compressed> sparse;
    whole.owner = std::make_shared<std::vector<std::shared_ptr<const Matrix>>>(parts);
    const auto rows = [&] { return all_indices(whole.rows); };
    for (const auto& part : parts) {
        const Matrix::Layout& layout = part->layout();
        require(layout.rows == whole.rows, "blocks side by side must have the same number of rows");

        const Blocks own = part->blocks() ? *part->blocks()
                           : layout.sparse
                               ? Blocks{.sparse = part}
                               : Blocks{.dense = part, .dense_columns = all_indices(layout.cols)};
        if (own.dense && !own.dense_columns.empty()) dense.push_back(own.dense);
        for (const Index j : own.dense_columns) whole.dense_columns.push_back(whole.cols + j);
        for (const Codes& factor : own.factors)
            whole.factors.emplace_back(factor).start += whole.cols;
        if (own.sparse) {
            own.sparse->extract(rows(), ColumnChoice(all_indices(layout.cols), layout.cols),
                                sparse.emplace_back());
            for (std::int32_t& position : sparse.back().positions)
                position += std::int32_t(whole.cols);
        }
        whole.cols += layout.cols;
    }
    if (dense.size() == 1) whole.dense = dense[0];
    if (dense.size() > 1) {
        Dense copy(whole.rows, std::ssize(whole.dense_columns));
        for (Index first = 0; const auto& part : dense) {
            each_entry_of(*part, rows(),
                          [&](Index i, Index j, double x) { copy(i, first + j) = x; });
            first += part->layout().cols;
        }
        whole.dense = own(std::move(copy));
    }
    if (!sparse.empty()) {
        Compressed copy{.starts = {0}};
        for (Index i = 0; i < whole.rows; ++i) {
            for (const Compressed& part : sparse)
                for (Index p = part.starts[i]; p < part.starts[i + 1]; ++p) {
                    copy.positions.push_back(part.positions[p]);
                    copy.values.push_back(part.values[p]);
                }
            copy.starts.push_back(std::ssize(copy.values));
        }
        whole.sparse = own(std::move(copy), whole.rows, whole.cols, false);
    }
    return std::make_unique<BlockMatrix>(std::move(whole));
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
