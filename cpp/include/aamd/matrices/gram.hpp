#pragma once

#include <bit>

#include "aamd/core/products.hpp"
#include "aamd/core/workers.hpp"
#include "aamd/matrices/kernels.hpp"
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
        /// The result leaves out its last `known` columns.
        Index known = 0;
        bool transposed = false;  ///< Dense matrices only: X^T takes the place of X.
    };

    /// A rough serial time for each row, of which `filled` entries out of `size` are stored.
    static double row_nanoseconds(double size, double filled) {
        return std::min(0.035 * size * size + 2 * size, 0.55 * filled * filled + 4 * filled) + 8;
    }

    static Dense compute(const Matrix& matrix, const Request& request, Workers& workers) {
        return Gram(matrix, request, workers).sum_chunks();
    }

private:
    static constexpr Index tile_rows = 192;
    static constexpr Index upright_rows = 360;

    Gram(const Matrix& matrix, const Request& request, Workers& workers)
        : matrix_(&matrix),
          request_(&request),
          workers_(&workers),
          size_(std::ssize(request.columns)),
          fresh_(size_ - request.known) {
        for (Index slot = 0; slot < size_; ++slot) {
            const Index column = request.columns[slot];
            if (column == matrix.layout().cols && !request.transposed) {
                ones_.push_back(slot);
            } else if (!distinct_.empty() && distinct_.back() == column) {
                ++slots_.back().end;
            } else {
                distinct_.push_back(column);
                slots_.push_back({slot, slot + 1});
            }
        }
    }

    Dense sum_chunks() const {
        const Matrix::Layout& layout = matrix_->layout();
        const Range all{0, std::ssize(request_->rows)};
        const double per_row =
            layout.sparse ? double(layout.stored) / double(layout.rows) : infinity;
        const double cost =
            double(all.end) * row_nanoseconds(double(size_), std::min(double(size_), per_row));
        // Each chunk fills a matrix of its own, which must be worth its memory.
        const double overhead = 3e4 + 8 * square(double(size_));
        const double most = size_ > 400 || (layout.sparse && layout.by_columns) ? 2 : 8;
        const auto chunks = Index(std::bit_floor(unsigned(std::clamp(cost / overhead, 1.0, most))));
        const ColumnChoice choice(layout.sparse ? distinct_ : Indices(),
                                  layout.sparse ? layout.cols : 0);
        std::vector<Dense> partial(chunks);
        workers_->run(chunks, cost, [&](Index chunk) {
            partial[chunk].setZero(size_, fresh_);
            if (layout.sparse)
                add_sparse(all.piece(chunk, chunks), choice, partial[chunk]);
            else
                add_dense(all.piece(chunk, chunks), partial[chunk]);
        });
        for (Index chunk = 1; chunk < chunks; ++chunk)
            add_scaled(1, partial[chunk].data(), partial[0].data(), size_ * fresh_);
        mirror_lower_triangle(Panel(partial[0]).block(0, 0, fresh_, fresh_));
        return std::move(partial[0]);
    }

    double factor(Index row, Index slot) const {
        return request_->factors(row, request_->groups.empty() ? 0 : request_->groups[slot]);
    }

    void add_dense(Range rows, Dense& sum) const {
        // Any real column holds the place of a column of ones until add_tile() fills it.
        Indices columns = request_->columns;
        for (const Index slot : ones_) columns[slot] = distinct_.empty() ? 0 : distinct_[0];
        // The tile keeps the matrix's own order, since a transposing copy costs as much as the
        // product.
        const bool upright = matrix_->layout().by_columns != request_->transposed;
        const Index height = upright ? upright_rows : tile_rows;
        Dense tile(upright ? height : size_, upright ? size_ : height);
        for (Index first = rows.begin; first < rows.end; first += height) {
            const Index count = std::min(height, rows.end - first);
            const auto lines = std::span(request_->rows).subspan(first, count);
            if (request_->transposed)
                matrix_->gather(columns, lines, tile);
            else if (!distinct_.empty())
                matrix_->gather(lines, columns, tile);
            if (upright)
                add_upright_tile(first, count, tile, sum);
            else
                add_tile(first, count, tile, sum);
        }
    }

    /// For a tile with a row for each row of B.
    void add_upright_tile(Index first, Index count, Dense& tile, Dense& sum) const {
        workers_->poll();
        const Index padded = (count + kernels::lanes - 1) / kernels::lanes * kernels::lanes;
        for (const Index slot : ones_) std::fill_n(&tile(0, slot), count, 1);
        for (Index slot = 0; slot < size_; ++slot) {
            if (request_->groups.empty())
                for (Index i = 0; i < count; ++i)
                    tile(i, slot) *= request_->factors.data()[first + i];
            else
                for (Index i = 0; i < count; ++i) tile(i, slot) *= factor(first + i, slot);
            std::fill_n(&tile(0, slot) + count, padded - count, 0);
        }
        kernels::add_pairwise_dots({tile.data(), size_, padded, tile.rows()}, fresh_, sum.data(),
                                   size_);
    }

    /// For a tile with a column for each row of B.
    void add_tile(Index first, Index count, Dense& tile, Dense& sum) const {
        workers_->poll();
        for (Index i = 0; i < count; ++i) {
            for (const Index slot : ones_) tile(slot, i) = 1;
            const double only = request_->factors(first + i, 0);
            if (request_->groups.empty())
                for (Index slot = 0; slot < size_; ++slot) tile(slot, i) *= only;
            else
                for (Index slot = 0; slot < size_; ++slot) tile(slot, i) *= factor(first + i, slot);
        }
        const Index known = request_->known;
        const Panel fresh = Panel(tile).block(0, 0, fresh_, count);
        add_outer_products(Panel(sum).block(0, 0, fresh_, fresh_), fresh);
        if (known > 0)
            add_product(Panel(sum).block(fresh_, 0, known, fresh_),
                        Panel(tile).block(fresh_, 0, known, count), fresh);
    }

    void add_sparse(Range rows, const ColumnChoice& choice, Dense& sum) const {
        const Matrix::Layout& layout = matrix_->layout();
        // Each batch from a CSC matrix rescans its columns, so those batches are large.
        const double share = std::max(5e5 / double(layout.stored + 1), 1.0 / 16);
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
            if (i % tile_rows == 0) workers_->poll();
            Index filled = 0;
            const auto add = [&](Index slot, double x) {
                slots[filled] = slot;
                values[filled++] = x * factor(first + i, slot);
            };
            each_slot(entries, i, add);
            for (const Index slot : ones_) add(slot, 1);
            // An insertion sort, since rows are nearly always in order already.
            for (Index a = 1; a < filled; ++a) {
                for (Index b = a; b > 0 && slots[b - 1] > slots[b]; --b) {
                    std::swap(slots[b - 1], slots[b]);
                    std::swap(values[b - 1], values[b]);
                }
            }
            add_outer_product(slots.data(), values.data(), filled, sum);
        }
    }

    /// Two columns at a time, which share the loads of the row.
    void add_outer_product(const Index* slots, const double* values, Index filled,
                           Dense& sum) const {
        Index a = 0;
        for (; a + 1 < filled && slots[a + 1] < fresh_; a += 2) {
            double* __restrict left = &sum(0, slots[a]);
            double* __restrict right = &sum(0, slots[a + 1]);
            const double first = values[a];
            const double second = values[a + 1];
            left[slots[a]] += first * first;
            for (Index b = a + 1; b < filled; ++b) {
                const Index slot = slots[b];
                const double value = values[b];
                left[slot] += first * value;
                right[slot] += second * value;
            }
        }
        if (a < filled && slots[a] < fresh_)
            for (Index b = a; b < filled; ++b) sum(slots[b], slots[a]) += values[a] * values[b];
    }

    template <class Visit>
    void each_slot(const Compressed& entries, Index row, Visit visit) const {
        for (Index p = entries.starts[row], end = entries.starts[row + 1]; p < end; ++p) {
            const Range slots = slots_[entries.positions[p]];
            for (Index slot = slots.begin; slot < slots.end; ++slot) visit(slot, entries.values[p]);
        }
    }

    const Matrix* matrix_;
    const Request* request_;
    Workers* workers_;
    Index size_, fresh_;
    Indices distinct_, ones_;
    std::vector<Range> slots_;  // Of each distinct column.
};

}  // namespace aamd::detail
