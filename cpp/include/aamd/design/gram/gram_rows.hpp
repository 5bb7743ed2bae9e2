#pragma once

#include "aamd/design/gram/gram_columns.hpp"
#include "aamd/design/gram/panels.hpp"

namespace aamd::detail {

/// Some rows of B, ready to be multiplied: the full columns in panels, and the thin ones as lists.
class GramRows {
public:
    GramRows(const Matrix& matrix, const GramRequest& request, const GramColumns& columns)
        : matrix_(&matrix),
          request_(&request),
          columns_(&columns),
          targets_{{std::int32_t(columns.thin - 1), 0, 0}} {
        for (const Index slot : columns.listed_slots) {
            const Index full = columns.places[slot] - columns.thin;
            targets_.push_back({std::int32_t(full < 0 ? columns.places[slot] : -1),
                                std::int32_t(request.group(slot)),
                                Panels::offset(full < 0 ? Panels::spare(columns.full) : full)});
        }
    }

    /// Reads these of the request's rows. The thin columns are dealt to `strips`, a power of two.
    void read(Range rows, Index strips) {
        rows_ = rows;
        panels_.resize(rows.size(), columns_->full);
        const bool upright =
            columns_->dense && columns_->dense->layout().by_columns != request_->transposed;
        // A tile keeps the matrix's own order, and stays in the first-level cache.
        const Index height = upright
                                 ? Panels::height
                                 : std::bit_floor(std::size_t(std::clamp<Index>(
                                       tile_entries / (columns_->full + 1), 8, Panels::height)));
        const Index across = upright ? width : Panels::spare(columns_->full);
        tile_.setZero(upright ? height + 4 : across, upright ? across : height);
        for (Index j = 0; j < columns_->full; j += across)
            for (Index i = 0; i < rows.size(); i += height)
                read_tile({i, std::min(i + height, rows.size())},
                          {j, std::min(j + across, columns_->full)}, upright);
        if (columns_->listed) read_lists(strips);
    }

    /// Full times full, on a tile of those columns.
    void add_full(Range rows, Range cols, Dense& sum) const {
        const Index thin = columns_->thin;
        panels_.add_products(rows, cols,
                             Panel(sum).block(thin, thin, sum.rows() - thin, sum.cols() - thin));
    }

    /// One strip of thin columns, times the full ones and the thin entries that follow in their
    /// rows.
    void add_thin(Index strip, Dense& sum) const {
        const ThinProducts products{
            thin_.positions.data(), thin_.values.data(), sum.data(), sum.rows(),
            columns_->thin,         columns_->full};
        if (strip_ends_.empty()) {
            for (Index i = 0; i < rows_.size(); ++i) {
                const double* row = panels_.at(i, 0);
                for (Index p = thin_.starts[i], end = thin_.starts[i + 1]; p < end; ++p)
                    products.add(p, end, row);
            }
            return;
        }
        for (Index k = strip > 0 ? strip_ends_[strip - 1] : 0; k < strip_ends_[strip]; ++k)
            products.add(dealt_[k].second, thin_.starts[dealt_[k].first + 1],
                         panels_.at(dealt_[k].first, 0));
    }

private:
    static constexpr Index width = Panels::width;
    static constexpr Index tile_entries = 2048;

    /// Where a listed slot's entries go.
    struct Target {
        std::int32_t place;  ///< In the sum, or -1 if it is full.
        std::int32_t group;
        Index in_panels;  ///< From the start of the row.
    };

    const double* factors(Index i) const { return &request_->factors(rows_.begin + i, 0); }

    void read_tile(Range rows, Range cols, bool upright) {
        const auto lines = request_->rows.subspan(rows_.begin + rows.begin, rows.size());
        const auto chosen = std::span(columns_->gathered).subspan(cols.begin, cols.size());
        if (request_->transposed)
            columns_->dense->gather(chosen, lines, tile_);
        else if (columns_->dense)
            columns_->dense->gather(lines, chosen, tile_);
        const auto fill = [&](Index k, double value) {
            for (Index i = 0; i < rows.size(); ++i) (upright ? tile_(i, k) : tile_(k, i)) = value;
        };
        if (columns_->dense || rows.begin == 0)
            for (const auto& [j, value] : columns_->constants)
                if (j >= cols.begin && j < cols.end) fill(j - cols.begin, value);

        for (Index first = 0; first < Panels::padded(cols.size()); first += kernels::lanes) {
            double* __restrict out = panels_.at(rows.begin, cols.begin + first);
            const double* __restrict own = factors(rows.begin);
            if (request_->groups.empty()) {
                for (Index i = 0; i < rows.size(); i += kernels::lanes) {
                    std::array<kernels::Pack, kernels::lanes> square;
                    for (Index k = 0; k < kernels::lanes; ++k)
                        square[k] =
                            kernels::load(upright ? &tile_(i, first + k) : &tile_(first, i + k));
                    if (upright) kernels::transpose(square);
                    for (Index k = 0; k < std::min(kernels::lanes, rows.size() - i); ++k)
                        kernels::store(out + (i + k) * width, square[k] * own[i + k]);
                }
                continue;
            }
            for (Index k = 0; k < kernels::lanes; ++k) {
                const Index group =
                    columns_->full_groups[std::min(cols.begin + first + k, cols.end - 1)];
                for (Index i = 0, step = request_->factors.cols(); i < rows.size(); ++i)
                    out[i * width + k] = (upright ? tile_(i, first + k) : tile_(first + k, i)) *
                                         own[i * step + group];
            }
        }
    }

    void read_lists(Index strips) {
        const GramColumns& columns = *columns_;
        const auto rows = request_->rows.subspan(rows_.begin, rows_.size());
        if (columns.extracted)
            columns.extracted->extract(rows, *columns.listed, extracted_);
        else
            extracted_.starts.assign(rows.size() + 1, 0);
        thin_.starts.assign(rows.size() + 1, 0);
        const auto room = std::size_t(extracted_.starts.back() * request_->factors.cols() + 1) +
                          rows.size() * columns.tabulated.size();
        thin_.positions.resize(std::max(thin_.positions.size(), room));
        thin_.values.resize(thin_.positions.size());
        // Copies, which the stores below cannot alias.
        const std::span tabulated = columns.tabulated;
        const std::int32_t* chosen = columns.listed->places.data();

        std::int32_t* places = thin_.positions.data();
        double* values = thin_.values.data();
        const std::int32_t* listed = extracted_.positions.data();
        const double* entries = extracted_.values.data();
        const Target* targets = targets_.data() + 1;
        Index count = 0;
        // Each entry goes to the list and to the panels, and counts in one. That costs less than a
        // branch.
        const auto put = [&](double* row, Target target, double x) {
            row[target.in_panels] = x;
            places[count] = target.place;
            values[count] = x;
            count += Index(target.place >= 0);
        };
        for (Index i = 0; i < rows_.size(); thin_.starts[++i] = count) {
            const double* own = factors(i);
            double* row = panels_.at(i, 0);

            const Range mine{extracted_.starts[i], extracted_.starts[i + 1]};
            if (request_->groups.empty()) {
                const double factor = own[0];
                for (const Codes& block : tabulated) {
                    const std::int32_t code = block.codes[rows[i]];
                    const std::int32_t absent = code >> 31;
                    places[count] = targets[chosen[block.start + (code & ~absent)] | absent].place;
                    values[count++] = block.values ? factor * block.values[rows[i]] : factor;
                }
                for (Index p = mine.begin; p < mine.end; ++p)
                    put(row, targets[listed[p]], entries[p] * factor);
            } else {
                for (Index p = mine.begin; p < mine.end; ++p)
                    for (Index k = columns.runs[listed[p]], end = columns.runs[listed[p] + 1];
                         k < end; ++k)
                        put(row, targets[k], entries[p] * own[targets[k].group]);
            }
        }
        if (strips > 1) deal(strips);
    }

    /// A counting sort of the thin entries by their column's strip.
    void deal(Index strips) {
        strip_ends_.assign(strips + 1, 0);
        for (Index p = 0; p < thin_.starts.back(); ++p)
            ++strip_ends_[(thin_.positions[p] & (strips - 1)) + 1];
        std::partial_sum(strip_ends_.begin(), strip_ends_.end(), strip_ends_.begin());
        dealt_.resize(thin_.starts.back());
        for (Index i = 0; i < rows_.size(); ++i)
            for (Index p = thin_.starts[i]; p < thin_.starts[i + 1]; ++p)
                dealt_[strip_ends_[thin_.positions[p] & (strips - 1)]++] = {std::int32_t(i),
                                                                            std::int32_t(p)};
    }

    /// For two factors this is a cross-tabulation, and against the full columns it makes sums by
    /// level.
    struct ThinProducts {
        const std::int32_t* places;
        const double* values;
        double* sum;
        Index stride, thin, full;

        /// Entry p times those up to `end`, and times the full columns of its row.
        [[gnu::always_inline]] void add(Index p, Index end, const double* row) const {
            const double x = values[p];
            double* __restrict out = sum + places[p] * stride;

            for (Index q = p; q < end; ++q) out[places[q]] += x * values[q];
            out += thin;
            const auto add_pack = [&](Index k) {
                kernels::add(out + k, x * kernels::load(row + k));
            };
            Index left = full;
            for (; left > width - kernels::lanes;
                 left -= width, out += width, row += width * Panels::height)
                for (Index k = 0; k < width; k += kernels::lanes) add_pack(k);
            if (left > 0) add_pack(0);
            if (left > kernels::lanes) add_pack(kernels::lanes);
        }
    };

    const Matrix* matrix_;
    const GramRequest* request_;
    const GramColumns* columns_;
    std::vector<Target> targets_;  // The first is for no slot.
    Range rows_;
    Panels panels_;
    Dense tile_;
    Compressed extracted_, thin_;
    Indices strip_ends_;
    std::vector<std::pair<std::int32_t, std::int32_t>> dealt_;  // Each entry's row and place.
};

}  // namespace aamd::detail
