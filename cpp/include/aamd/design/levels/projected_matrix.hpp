#pragma once

#include "aamd/design/gram/row_hessians.hpp"
#include "aamd/design/matrices/kernels.hpp"
#include "aamd/design/matrices/row_access.hpp"

namespace aamd::detail {

/// X - D G: some columns less their regressions on the factors' columns D. Only G is stored.
class ProjectedMatrix final : public Matrix {
public:
    /// Column j here is the source's column first + j. One beyond its last is a column of ones.
    ProjectedMatrix(const Matrix& source, std::vector<Codes> factors, Index first, Index cols)
        : Matrix({.rows = source.layout().rows,
                  .cols = cols,
                  .stored = source.layout().rows * cols,
                  .dense_cols = cols}),
          source_(&source),
          factors_(std::move(factors)),
          first_(first),
          chosen_({}, cols),
          listed_({}, 0) {
        for (const Codes& factor : factors_)
            levels_ = std::max(levels_, factor.start + factor.levels);
    }

    const std::vector<Codes>& factors() const { return factors_; }
    /// The columns that are projected. The others read as zeros.
    const Indices& columns() const { return chosen_.columns; }
    /// G, with a row for each of the source's columns up to the last level, and a column for each
    /// of columns().
    RowMajor regressions;  // Padded to whole packs.
    /// For each of columns(), the share to which LevelSystem::project() has met its present
    /// weights.
    Vector accuracies;
    /// The columns' P^T W P + G^T ridge G, where project() has found it on its way; else empty.
    Dense gram;
    bool has_regressions = false;  ///< False while all are zero.

    /// Those that were chosen before keep their regressions.
    void choose(const Indices& columns) {
        if (columns == chosen_.columns) return;
        RowMajor kept = RowMajor::Zero(
            levels_, (std::ssize(columns) + kernels::lanes - 1) / kernels::lanes * kernels::lanes);
        Indices listed;
        for (Index k = 0; k < std::ssize(columns); ++k) {
            for (Index j = 0, old = chosen_.places[columns[k]]; j < levels_ && old >= 0; ++j)
                kept(j, k) = regressions(j, old);
            if (is_listed(first_ + columns[k])) listed.push_back(first_ + columns[k]);
        }
        accuracies = tabulate(std::ssize(columns), [&](Index k) {
            const Index old = chosen_.places[columns[k]];
            return old >= 0 ? accuracies[old] : infinity;
        });
        regressions = std::move(kept);
        gram.resize(0, 0);
        chosen_ = ColumnChoice(columns, layout().cols);
        listed_ = ColumnChoice(listed, listed.empty() ? 0 : source_->layout().cols);
    }

    /// Whether columns() are many and mostly zeros, as a factor's are.
    bool is_thin() const {
        constexpr Index fewest = 64;
        const Index listed = std::ssize(listed_.columns);
        return listed >= fewest && first_ + columns().back() < source_->layout().cols &&
               source_->layout().stored / source_->layout().rows <
                   std::ssize(columns()) / 4 + std::ssize(factors_);
    }

    /// X^T W D, with a row for each of columns().
    Dense sums_by_level(const Vector& weights) const {
        Dense sums = Dense::Zero(std::ssize(columns()), levels_);
        each_entry_of(*source_, all_indices(weights.size()), [&](Index i, Index j, double x) {
            const Index place = j < first_ ? -1 : chosen_.places[j - first_];
            for (const Codes& factor : factors_)
                if (place >= 0 && factor.codes[i] >= 0)
                    sums(place, factor.start + factor.codes[i]) += weights[i] * x;
        });
        return sums;
    }

    /// Their X^T W X.
    Dense plain_gram(const Vector& weights, Workers& workers) const {
        Indices own = columns();
        for (Index& j : own) j += first_;
        return RowHessians(weights, 1).form({.coordinates = own}, *source_, false, workers);
    }

    /// x -= G moves, on the levels, for a move of each of columns().
    void offset_levels(const Vector& moves, Vector& x) const {
        for (Index k = 0; k < moves.size(); ++k)
            for (Index j = 0; j < levels_ && moves[k] != 0; ++j)
                x[j] -= moves[k] * regressions(j, k);
    }
    /// The gradient of columns(), from that of the source's.
    Vector project_gradient(const Vector& gradient) const {
        Vector own =
            tabulate(accuracies.size(), [&](Index k) { return gradient[first_ + columns()[k]]; });
        add_image({regressions.data(), own.size(), levels_, regressions.cols()}, gradient.data(),
                  own.data(), -1);
        return own;
    }

    void gather(std::span<const Index> rows, std::span<const Index> columns,
                Dense& out) const override {
        read_source(rows, columns, out);
        const Index stride = regressions.cols();
        if (out.rows() >= stride && std::ranges::equal(columns, chosen_.columns))
            return subtract_packs(rows, 0, stride, out);
        for (Index k = 0; k < std::ssize(columns); ++k) {
            const Index place = chosen_.places[columns[k]];
            if (place < 0) continue;
            for (const Codes& factor : factors_) {
                const double* own = &regressions(factor.start, place);
                for (Index i = 0; i < std::ssize(rows); ++i)
                    if (const Index code = factor.codes[rows[i]]; code >= 0)
                        out(k, i) -= own[code * stride];
            }
        }
    }
    /// Some rows of a pack of columns(), from the one at `first`. `out` has a column for each row,
    /// and zeros beside them.
    void read_pack(std::span<const Index> rows, Index first, Dense& out) const {
        read_source(rows,
                    std::span(columns()).subspan(
                        first, std::min(kernels::lanes, std::ssize(columns()) - first)),
                    out);
        subtract_packs(rows, first, first + kernels::lanes, out);
    }
    const Matrix* dense_part() const override { return this; }
    Index dense_place(Index j) const override { return j; }

    void multiply(Tile tile, Index width, const double* w, double* products) const override {
        each_entry(tile, [&](Index i, Index j, double x) {
            add_scaled(x, w + j * width, products + i * width, width);
        });
    }
    void accumulate(Tile tile, Index width, const double* r, double* sums) const override {
        each_entry(tile, [&](Index i, Index j, double x) {
            add_scaled(x, r + i * width, sums + j * width, width);
        });
    }
    // It serves for Hessians and scores, and is never fitted.
    void accumulate_moments(Tile, Index, const double*, const double*, double*,
                            double*) const override {
        refuse();
    }
    std::unique_ptr<Matrix> select(const Indices&) const override { refuse(); }
    std::unique_ptr<Matrix> shifted(const Vector&) const override { refuse(); }

private:
    [[noreturn]] static void refuse() {
        throw std::logic_error("projected columns cannot be fitted");
    }
    bool is_listed(Index j) const {
        return j < source_->layout().cols && source_->dense_place(j) < 0;
    }

    void subtract_packs(std::span<const Index> rows, Index first, Index end, Dense& out) const {
        const Index stride = regressions.cols();
        const Index step = out.rows();
        if (!has_regressions) return;
        for (Index k = first; k < end; k += kernels::lanes)
            for (const Codes& factor : factors_) {
                const double* own = &regressions(factor.start, k);
                const std::int32_t* codes = factor.codes;
                double* to = out.data() + k - first;
                for (const Index i : rows) {
                    if (codes[i] >= 0) kernels::add(to, -kernels::load(own + codes[i] * stride));
                    to += step;
                }
            }
    }

    void read_source(std::span<const Index> rows, std::span<const Index> columns,
                     Dense& out) const {
        Indices dense;
        Indices dense_slots;
        Indices listed_slots;
        for (Index k = 0; k < std::ssize(columns); ++k) {
            const Index j = first_ + columns[k];
            const bool is_chosen = chosen_.places[columns[k]] >= 0;
            if (is_chosen && j < source_->layout().cols && !is_listed(j)) {
                dense.push_back(source_->dense_place(j));
                dense_slots.push_back(k);
                continue;
            }
            for (Index i = 0; i < std::ssize(rows); ++i)
                out(k, i) = is_chosen && !is_listed(j) ? 1 : 0;
            if (!is_chosen || !is_listed(j)) continue;
            listed_slots.resize(listed_.columns.size(), -1);
            listed_slots[listed_.places[j]] = k;
        }
        if (!dense.empty()) {
            const bool upright = source_->dense_part()->layout().by_columns;
            Dense tile(upright ? rows.size() : dense.size(), upright ? dense.size() : rows.size());
            source_->dense_part()->gather(rows, dense, tile);
            for (Index k = 0, step = upright ? 1 : tile.rows(); k < std::ssize(dense); ++k) {
                const double* from = upright ? &tile(0, k) : &tile(k, 0);
                double* to = &out(dense_slots[k], 0);
                for (Index i = 0, stride = out.rows(); i < std::ssize(rows); ++i)
                    to[i * stride] = from[i * step];
            }
        }
        if (listed_slots.empty()) return;
        Compressed entries;
        source_->extract(rows, listed_, entries);
        for (Index i = 0; i < std::ssize(rows); ++i)
            for (Index p = entries.starts[i]; p < entries.starts[i + 1]; ++p)
                if (const Index k = listed_slots[entries.positions[p]]; k >= 0)
                    out(k, i) += entries.values[p];
    }

    /// visit(row within the tile, column, entry).
    template <class Visit>
    void each_entry(Tile tile, const Visit& visit) const {
        const Indices rows = all_indices(tile.rows.size(), tile.rows.begin);
        Dense entries(columns().size(), rows.size());
        gather(rows, columns(), entries);
        for (Index i = 0; i < entries.cols(); ++i)
            for (Index k = 0; k < entries.rows(); ++k) visit(i, columns()[k], entries(k, i));
    }

    const Matrix* source_;
    std::vector<Codes> factors_;
    Index first_;
    Index levels_ = 0;
    ColumnChoice chosen_, listed_;  // The second are those that the source stores as entries.
};

}  // namespace aamd::detail
