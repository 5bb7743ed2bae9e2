#pragma once

#include "aamd/design/gram/gram.hpp"
#include "aamd/design/gram/gram_rows.hpp"

namespace aamd::detail {

/// Shares out a Gram matrix. A small one goes by chunks of rows, each with a sum of its own. A
/// large one has one sum: a round of rows is read by all threads, and then each adds it to some
/// tiles. Either way an entry's terms are added in an order that the data's shape alone decides.
class GramSum {
public:
    GramSum(const Matrix& matrix, const GramRequest& request, const GramColumns& columns,
            Workers& workers)
        : request_(&request),
          columns_(&columns),
          workers_(&workers),
          blank_(matrix, request, columns),
          rows_{0, std::ssize(request.rows)},
          row_cost_(costs::gram_row(double(columns.full), columns.thin_entries)),
          side_(columns.thin + rounded(columns.full, Panels::width)) {
        batch_ = std::max(Panels::height * (columns.full <= few_full ? 4 : 1),
                          Index(double(rows_.end) * least_batch_share(matrix, columns)) + 1);
        round_batches_ = std::clamp<Index>(rows_.end / batch_ / fewest_rounds, 2, most_batches);
    }

    Dense compute() const {
        const bool by_tiles = columns_->full >= tiled_full || side_ >= tiled_side;
        const double cost = row_cost_ * double(rows_.end);
        const Index chunks =
            by_tiles ? 1
                     : Workers::pieces(
                           cost, std::min(Index(cost / (sum_entry_cost * square(double(side_)) +
                                                        least_chunk_cost)),
                                          rows_.end / batch_ + 1));
        std::vector<Dense> sums(chunks);
        workers_->run(chunks, cost, [&](Index chunk) {
            // A stride of a power of two would put all columns in the same cache sets.
            Dense& sum = sums[chunk] = Dense(side_ | 4, side_);
            workers_->split(side_, double(sum.size()), [&](Range mine) {
                std::fill_n(sum.data() + mine.begin * sum.rows(), mine.size() * sum.rows(), 0);
            });
            if (by_tiles)
                add_by_tiles(sum);
            else
                add_rows(rows_.piece(chunk, chunks), sum);
        });
        workers_->split(side_, double(sums[0].size() * (chunks - 1)) / 2, [&](Range mine) {
            for (Index chunk = 1; chunk < chunks; ++chunk)
                for (Index j = mine.begin; j < mine.end; ++j)
                    add_scaled(1, &sums[chunk](0, j), &sums[0](0, j), side_);
        });
        return in_order(sums[0]);
    }

private:
    /// From these sizes on, there are tiles for many threads, and a sum for each would leave the
    /// cache.
    static constexpr Index tiled_full = 192;
    static constexpr Index tiled_side = 400;
    static constexpr Index thin_strips = 32;
    /// A chunk must have this many nanoseconds of work for each entry of its sum, and this many
    /// more for its buffers.
    static constexpr double sum_entry_cost = 8;
    static constexpr double least_chunk_cost = 5e4;
    /// A round has this many batches, and about this many entries where they are long enough.
    static constexpr Index most_batches = 16;
    static constexpr double round_entries = 5e5;
    /// Few rows get smaller rounds, since first touching a buffer costs as much as a few uses.
    static constexpr Index fewest_rounds = 8;
    static constexpr double entries_per_search = 32;
    static constexpr Index few_full = 24;

    static Index rounded(Index count, Index unit) { return (count + unit - 1) / unit * unit; }

    /// Each batch from a CSC matrix searches the listed columns, or if they are not in order reads
    /// them, and must have enough of the rows to repay that.
    static double least_batch_share(const Matrix& matrix, const GramColumns& columns) {
        const Matrix::Layout& layout = matrix.layout();
        if (!columns.listed || !layout.by_columns) return 0;
        if (!matrix.is_ordered()) return 1.0 / most_batches;
        const double column_entries = std::max(columns.mean_share * double(layout.rows),
                                               double(layout.stored) / double(layout.cols));
        return entries_per_search / std::max(column_entries, entries_per_search);
    }

    void add_rows(Range rows, Dense& sum) const {
        GramRows batch = blank_;
        for (Index first = rows.begin; first < rows.end; first += batch_) {
            workers_->poll();
            batch.read({first, std::min(first + batch_, rows.end)}, 1);
            batch.add_full({0, columns_->full}, {0, columns_->fresh_full}, sum);
            if (columns_->thin > 0) batch.add_thin(0, sum);
        }
    }

    void add_by_tiles(Dense& sum) const {
        const Index full = columns_->full;
        const Index tile = full > 3 * tiled_full ? 96 : 48;  // Whole panels.
        std::vector<std::pair<Range, Range>> tiles;
        // Those on the diagonal are half the work, so they come last and even out the threads.
        for (Index offset = rounded(full, tile) - tile; offset >= 0; offset -= tile)
            for (Index j = 0; j < columns_->fresh_full && j + offset < full; j += tile)
                tiles.push_back({{j + offset, std::min(j + offset + tile, full)},
                                 {j, std::min(j + tile, columns_->fresh_full)}});
        const Index strips = columns_->thin > 0 ? thin_strips : 0;
        const double entries = double(full) + 2 * columns_->thin_entries + 1;
        const Index height =
            std::max(batch_, Index(round_entries / entries) / most_batches / batch_ * batch_);
        std::vector<GramRows> batches(round_batches_, blank_);
        for (Index first = 0; first < rows_.end; first += round_batches_ * height) {
            const Index rows = std::min(round_batches_ * height, rows_.end - first);
            const Index count = (rows + height - 1) / height;
            workers_->run(count, 2 * entries * double(rows), [&](Index k) {
                batches[k].read({first + k * height, first + std::min((k + 1) * height, rows)},
                                strips);
            });
            workers_->run(strips + std::ssize(tiles), row_cost_ * double(rows), [&](Index task) {
                workers_->poll();
                for (Index k = 0; k < count; ++k) {
                    if (task < strips)
                        batches[k].add_thin(task, sum);
                    else
                        batches[k].add_full(tiles[task - strips].first, tiles[task - strips].second,
                                            sum);
                }
            });
        }
    }

    /// The whole matrix in the request's order. The sum has it below the diagonal, but a pair of
    /// thin entries on either side.
    Dense in_order(Dense& sum) const {
        constexpr Index patch = 16;
        const Index thin = columns_->thin;
        const Index size = thin + columns_->full;
        workers_->run((size + patch - 1) / patch, square(double(size)), [&](Index strip) {
            for (Index i = strip * patch; i < size; ++i)
                for (Index j = strip * patch; j < std::min(strip * patch + patch, i); ++j)
                    sum(j, i) = sum(i, j) += i < thin ? sum(j, i) : 0;
        });
        const Indices& places = columns_->places;
        Dense gram(std::ssize(places), std::ssize(places) - request_->known);
        workers_->split(gram.cols(), double(gram.size()), [&](Range mine) {
            for (Index j = mine.begin; j < mine.end; ++j)
                for (Index i = 0; i < gram.rows(); ++i) gram(i, j) = sum(places[i], places[j]);
        });
        return gram;
    }

    const GramRequest* request_;
    const GramColumns* columns_;
    Workers* workers_;
    GramRows blank_;
    Range rows_;
    double row_cost_;
    Index side_;
    Index batch_ = 0;
    Index round_batches_ = most_batches;
};

AAMD_INLINE Dense form_gram(const Matrix& matrix, const GramRequest& request, Workers& workers) {
    const GramColumns columns(matrix, request);
    return GramSum(matrix, request, columns, workers).compute();
}

}  // namespace aamd::detail
