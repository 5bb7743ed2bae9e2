#pragma once

#include <numeric>

#include "aamd/matrices/matrix.hpp"

namespace aamd::detail {

/// visit(place in `rows`, column, entry) over some rows, one after another.
template <class Visit>
void each_entry_of(const Matrix& matrix, const Indices& rows, const Visit& visit) {
    const Matrix::Layout& layout = matrix.layout();
    const ColumnChoice all(all_indices(layout.cols), layout.cols);
    // Each batch from a CSC matrix searches all its columns, so those batches are large.
    const Index batch = layout.sparse && layout.by_columns ? layout.rows / 8 + 1 : 256;
    Compressed entries;
    Dense tile;
    if (!layout.sparse)
        tile.resize(layout.by_columns ? batch : layout.cols,
                    layout.by_columns ? layout.cols : batch);
    for (Index first = 0; first < std::ssize(rows); first += batch) {
        const auto mine = std::span(rows).subspan(first, std::min(batch, std::ssize(rows) - first));
        if (layout.sparse)
            matrix.extract(mine, all, entries);
        else
            matrix.gather(mine, all.columns, tile);
        for (Index i = 0; i < std::ssize(mine); ++i) {
            if (layout.sparse)
                for (Index p = entries.starts[i]; p < entries.starts[i + 1]; ++p)
                    visit(first + i, Index(entries.positions[p]), entries.values[p]);
            else
                for (Index j = 0; j < layout.cols; ++j)
                    visit(first + i, j, layout.by_columns ? tile(i, j) : tile(j, i));
        }
    }
}

/// Writes some columns of a dense matrix into `out`, and zeros beside them.
inline void copy_columns(const Matrix& matrix, std::span<const Index> columns, RowMajor& out) {
    constexpr Index block = 256;
    const bool upright = matrix.layout().by_columns;
    Dense tile = Dense::Zero(upright ? block : out.cols(), upright ? out.cols() : block);
    Indices rows;
    for (Index first = 0; first < out.rows(); first += block) {
        rows.resize(std::min(block, out.rows() - first));
        std::iota(rows.begin(), rows.end(), first);
        matrix.gather(rows, columns, tile);
        for (Index i = 0; i < std::ssize(rows); ++i)
            for (Index l = 0; l < out.cols(); ++l)
                out(first + i, l) = upright ? tile(i, l) : tile(l, i);
    }
}

/// A copy of some rows, with those of `below` after them.
inline std::unique_ptr<Matrix> stack_rows(const Matrix& matrix, const Indices& rows,
                                          const Dense& below) {
    const Index count = std::ssize(rows) + below.rows();
    if (!matrix.layout().sparse) {
        Dense copy(count, below.cols());
        each_entry_of(matrix, rows, [&](Index i, Index j, double x) { copy(i, j) = x; });
        copy_panel(below, Panel(copy).block(std::ssize(rows), 0, below.rows(), below.cols()));
        return own(std::move(copy));
    }
    Compressed copy;
    matrix.extract(rows, ColumnChoice(all_indices(below.cols()), below.cols()), copy);
    copy.positions.resize(copy.starts.back());
    copy.values.resize(copy.starts.back());
    for (Index i = 0; i < below.rows(); ++i) {
        for (Index j = 0; j < below.cols(); ++j) {
            copy.positions.push_back(std::int32_t(j));
            copy.values.push_back(below(i, j));
        }
        copy.starts.push_back(std::ssize(copy.values));
    }
    return own(std::move(copy), count, below.cols(), false);
}

/// Whether a copy of `entries` of a matrix saves much of a pass, and is small beside the matrix
/// unless both are small.
inline bool is_worth_copying(const Matrix::Layout& layout, double entries) {
    constexpr double bytes_per_copied = 32;  // A copy takes 8 or 12 for each entry.
    constexpr Index small = 1'000'000;
    return bytes_per_copied * entries <= double(layout.stored * layout.bytes_per_entry) ||
           (2 * entries <= double(layout.stored) && layout.stored < small);
}

}  // namespace aamd::detail
