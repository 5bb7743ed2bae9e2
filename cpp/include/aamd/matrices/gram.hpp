#pragma once

#include <algorithm>
#include <bit>
#include <span>
#include <vector>

#include "aamd/core/cholesky.hpp"
#include "aamd/core/workers.hpp"
#include "aamd/matrices/matrix.hpp"

namespace aamd::detail {

/// B^T B for B(i, s) = X(rows[i], columns[s]) * factors(i, groups[s]).
class Gram {
public:
    struct Request {
        Indices rows;
        RowMajor factors;
        /// X's column count stands for a column of ones. Repeats must be adjacent.
        Indices columns;
        Indices groups;  ///< Empty if `factors` has one column.
        /// The caller has the leading known x known block, so it may be left unset.
        Index known = 0;
    };

    /// A rough serial time for each row, of which `filled` entries out of `size` are stored.
    static double row_nanoseconds(double size, double filled) {
        return std::min(0.035 * size * size + 1.5 * size, 0.55 * filled * filled + 4 * filled) + 8;
    }

    static Dense compute(const Matrix& matrix, const Request& request, Workers& workers) {
        return Gram(matrix, request, workers).sum_chunks();
    }

private:
    static constexpr Index tile_rows = 128;

    Gram(const Matrix& matrix, const Request& request, Workers& workers)
        : matrix_(&matrix),
          request_(&request),
          workers_(&workers),
          size_(std::ssize(request.columns)) {
        for (Index slot = 0; slot < size_; ++slot) {
            const Index column = request.columns[slot];
            if (column == matrix.layout().cols) {
                ones_.push_back(slot);
            } else if (!distinct_.empty() && distinct_.back() == column) {
                ++slots_.back().end;
            } else {
                distinct_.push_back(column);
                slots_.push_back({slot, slot + 1});
            }
        }
    }

    [[nodiscard]] Dense sum_chunks() const {
        const Matrix::Layout& layout = matrix_->layout();
        const Range all{0, std::ssize(request_->rows)};
        const double filled =
            std::min(double(size_), double(layout.stored) / double(layout.rows + 1));
        const double cost = double(all.end) * row_nanoseconds(double(size_), filled);
        // Each chunk fills a matrix of its own, which must be worth its memory.
        const double overhead = 3e4 + 8 * square(double(size_));
        const double most = size_ > 400 || (layout.sparse && layout.by_columns) ? 2 : 8;
        const auto chunks = Index(std::bit_floor(unsigned(std::clamp(cost / overhead, 1.0, most))));
        const ColumnChoice choice(layout.sparse ? distinct_ : Indices(),
                                  layout.sparse ? layout.cols : 0);
        std::vector<Dense> partial(chunks);
        workers_->run(chunks, cost, [&](Index chunk) {
            partial[chunk].setZero(size_, size_);
            if (layout.sparse)
                add_sparse(all.piece(chunk, chunks), choice, partial[chunk]);
            else
                add_dense(all.piece(chunk, chunks), partial[chunk]);
        });
        for (Index chunk = 1; chunk < chunks; ++chunk) partial[0] += partial[chunk];
        mirror_lower_triangle(partial[0]);
        return std::move(partial[0]);
    }

    [[nodiscard]] double factor(Index row, Index slot) const {
        return request_->factors(row, request_->groups.empty() ? 0 : request_->groups[slot]);
    }

    void add_dense(Range rows, Dense& sum) const {
        // Any real column holds the place of a column of ones until add_tile() fills it.
        Indices columns = request_->columns;
        for (const Index slot : ones_) columns[slot] = distinct_.empty() ? 0 : distinct_[0];
        Dense tile(size_, tile_rows);
        for (Index first = rows.begin; first < rows.end; first += tile_rows) {
            const Index count = std::min(tile_rows, rows.end - first);
            if (!distinct_.empty())
                matrix_->gather(std::span(request_->rows).subspan(first, count), columns, tile);
            add_tile(first, count, tile, sum);
        }
    }

    void add_tile(Index first, Index count, Dense& tile, Dense& sum) const {
        workers_->poll();
        for (Index i = 0; i < count; ++i) {
            for (const Index slot : ones_) tile(slot, i) = 1;
            if (request_->groups.empty())
                tile.col(i) *= request_->factors(first + i, 0);
            else
                for (Index slot = 0; slot < size_; ++slot) tile(slot, i) *= factor(first + i, slot);
        }
        const Index known = request_->known;
        const Index fresh = size_ - known;
        const auto fresh_rows = tile.bottomLeftCorner(fresh, count);
        add_outer_products(sum.bottomRightCorner(fresh, fresh), fresh_rows);
        if (known > 0)
            add_product(sum.bottomLeftCorner(fresh, known), fresh_rows,
                        tile.topLeftCorner(known, count));
    }

    void add_sparse(Range rows, const ColumnChoice& choice, Dense& sum) const {
        const Matrix::Layout& layout = matrix_->layout();
        // Each batch from a CSC matrix rescans its columns, so those batches are large.
        const double share = std::max(2e6 / double(layout.stored + 1), 1.0 / 16);
        const Index batch =
            layout.by_columns ? Index(std::min(share, 1.0) * double(layout.rows)) + 1 : 512;
        Compressed entries;
        for (Index first = rows.begin; first < rows.end; first += batch) {
            const Index count = std::min(batch, rows.end - first);
            matrix_->extract(std::span(request_->rows).subspan(first, count), choice, entries);
            if (entries.starts[count] * 4 > count * std::ssize(distinct_) && size_ > 16)
                add_expanded(first, count, entries, sum);
            else
                add_pairs(first, count, entries, sum);
        }
    }

    /// Rows that are full enough for the dense product to win.
    void add_expanded(Index first, Index count, const Compressed& entries, Dense& sum) const {
        Dense tile(size_, tile_rows);
        for (Index done = 0; done < count; done += tile_rows) {
            const Index rows = std::min(tile_rows, count - done);
            tile.setZero();
            for (Index i = 0; i < rows; ++i)
                each_slot(entries, done + i, [&](Index slot, double x) { tile(slot, i) = x; });
            add_tile(first + done, rows, tile, sum);
        }
    }

    void add_pairs(Index first, Index count, const Compressed& entries, Dense& sum) const {
        Indices slots(size_);
        Vector values(size_);
        for (Index i = 0; i < count; ++i) {
            if (i % 512 == 0) workers_->poll();
            Index filled = 0;
            // An insertion sort, since rows are nearly always in order already.
            const auto put = [&](Index slot, double x) {
                Index place = filled++;
                for (; place > 0 && slots[place - 1] > slot; --place) {
                    slots[place] = slots[place - 1];
                    values[place] = values[place - 1];
                }
                slots[place] = slot;
                values[place] = x * factor(first + i, slot);
            };
            each_slot(entries, i, put);
            for (const Index slot : ones_) put(slot, 1);
            for (Index a = 0; a < filled; ++a) {
                double* __restrict column = &sum(0, slots[a]);
                const double value = values[a];
                for (Index b = a; b < filled; ++b) column[slots[b]] += value * values[b];
            }
        }
    }

    template <class Visit>
    void each_slot(const Compressed& entries, Index row, Visit visit) const {
        for (Index p = entries.starts[row]; p < entries.starts[row + 1]; ++p) {
            const Range slots = slots_[entries.positions[p]];
            for (Index slot = slots.begin; slot < slots.end; ++slot) visit(slot, entries.values[p]);
        }
    }

    const Matrix* matrix_;
    const Request* request_;
    Workers* workers_;
    Index size_;
    Indices distinct_, ones_;
    std::vector<Range> slots_;  // Of each distinct column.
};

}  // namespace aamd::detail
