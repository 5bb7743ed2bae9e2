#pragma once

#include "aamd/core/errors.hpp"
#include "aamd/core/products.hpp"
#include "aamd/design/matrices/matrix.hpp"

namespace aamd::detail {

/// Reads some rows of a dense matrix, one after another, in some of its columns.
class RowReader {
public:
    RowReader(const Matrix* matrix, std::span<const Index> rows, std::span<const Index> columns)
        : matrix_(matrix),
          rows_(rows),
          columns_(columns),
          upright_(matrix && matrix->layout().by_columns),
          tile_(upright_ ? batch : padded(columns), upright_ ? std::ssize(columns) : batch) {
        if (!upright_) tile_.setZero();
    }

    /// For places in those lists.
    const double& operator()(Index i, Index k) {
        if (i >= first_ + batch) {
            first_ = i;
            matrix_->gather(rows_.subspan(i, std::min(batch, std::ssize(rows_) - i)), columns_,
                            tile_);
        }
        return upright_ ? tile_(i - first_, k) : tile_(k, i - first_);
    }

    /// From one entry of a row to the next.
    Index step() const { return upright_ ? batch : 1; }

private:
    static constexpr Index batch = 136;  // No power of two, whose columns would share cache sets.

    /// A matrix may write whole packs.
    static Index padded(std::span<const Index> columns) {
        return (std::ssize(columns) + 3) / 4 * 4;
    }

    const Matrix* matrix_;
    std::span<const Index> rows_, columns_;
    bool upright_;
    Dense tile_;
    Index first_ = -batch;
};

/// How many rows to read at once. Each batch from a CSC matrix searches all its columns.
inline Index batch_rows(const Matrix::Layout& layout) {
    return layout.sparse && layout.by_columns ? layout.rows / 8 + 1 : 264;
}

/// visit(place in `rows`, column, entry) over some rows, one after another.
template <class Visit>
void each_entry_of(const Matrix& matrix, std::span<const Index> rows, const Visit& visit) {
    const Matrix::Layout& layout = matrix.layout();
    const ColumnChoice all(all_indices(layout.cols), layout.cols);
    if (!layout.sparse) {
        RowReader entry(&matrix, rows, all.columns);
        for (Index i = 0, cols = layout.cols, step = entry.step(); i < std::ssize(rows) && cols > 0;
             ++i) {
            const double* row = &entry(i, 0);
            for (Index j = 0; j < cols; ++j) visit(i, j, row[j * step]);
        }
        return;
    }
    const Index batch = batch_rows(layout);
    Compressed entries;
    for (Index first = 0; first < std::ssize(rows); first += batch) {
        const auto mine = rows.subspan(first, std::min(batch, std::ssize(rows) - first));
        matrix.extract(mine, all, entries);
        for (Index i = 0; i < std::ssize(mine); ++i)
            for (Index p = entries.starts[i]; p < entries.starts[i + 1]; ++p)
                visit(first + i, Index(entries.positions[p]), entries.values[p]);
    }
}

/// Throws an InputError for the first entry that is NaN or infinite. The caller numbers rows and
/// columns from `first`.
inline void check_finite(const Matrix& matrix, const std::string& name,
                         std::pair<Index, Index> first) {
    each_entry_of(matrix, all_indices(matrix.layout().rows), [&](Index i, Index j, double x) {
        if (!std::isfinite(x)) reject_non_finite(name, first.first + i, first.second + j);
    });
}

/// Adds factors[k] times the chosen columns of rows[k] to the entries from target(k) on. Rows may
/// repeat.
template <class Target>
void add_rows(const Matrix& matrix, std::span<const Index> rows, const ColumnChoice& choice,
              const double* factors, const Target& target) {
    if (matrix.layout().sparse) {
        Indices distinct(rows.begin(), rows.end());
        sort(distinct);
        distinct.erase(std::unique(distinct.begin(), distinct.end()), distinct.end());
        Compressed entries;
        matrix.extract(distinct, choice, entries);
        for (Index k = 0; k < std::ssize(rows); ++k) {
            const Index i = std::ranges::lower_bound(distinct, rows[k]) - distinct.begin();
            double* out = target(k);
            for (Index p = entries.starts[i]; p < entries.starts[i + 1]; ++p)
                out[entries.positions[p]] += factors[k] * entries.values[p];
        }
        return;
    }
    RowReader reader(&matrix, rows, choice.columns);
    for (Index k = 0; k < std::ssize(rows); ++k) {
        const double* row = &reader(k, 0);
        double* __restrict out = target(k);
        for (Index l = 0, step = reader.step(); l < std::ssize(choice.columns); ++l)
            out[l] += factors[k] * row[l * step];
    }
}

/// Writes some columns of a dense matrix into `out`, and zeros beside them.
inline void copy_columns(const Matrix& matrix, std::span<const Index> columns, RowMajor& out) {
    const Indices rows = all_indices(out.rows());
    RowReader entry(&matrix, rows, columns);
    for (Index i = 0; i < out.rows(); ++i)
        for (Index l = 0; l < out.cols(); ++l)
            out(i, l) = l < std::ssize(columns) ? entry(i, l) : 0;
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
           (2 * entries <= double(layout.stored) && layout.stored < small && layout.factors == 0);
}

}  // namespace aamd::detail
