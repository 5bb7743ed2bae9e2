#pragma once

#include "aamd/core/products.hpp"
#include "aamd/design/matrices/compaction.hpp"
#include "aamd/design/matrices/kernels.hpp"

namespace aamd::detail {

/// A view of a dense matrix whose lines (rows, or columns if `Columns`) are contiguous and lie
/// `stride` entries apart. Sums are in double whatever the scalar type.
template <class Scalar, bool Columns>
class DenseMatrix final : public Matrix {
public:
    DenseMatrix(const Scalar* data, Index rows, Index cols, Index stride,
                std::shared_ptr<const Dense> owner = nullptr)
        : Matrix({.rows = rows,
                  .cols = cols,
                  .stored = rows * cols,
                  .bytes_per_entry = sizeof(Scalar),
                  .sparse = false,
                  .by_columns = Columns,
                  .dense_cols = cols}),
          data_(data),
          stride_(stride),
          shift_(Vector::Zero(cols)),
          owner_(std::move(owner)) {}

    void multiply(Tile tile, Index width, const double* w, double* products) const override {
        if (width == 1 && !is_shifted_) {
            multiply_lines(lines_of(tile, 0), w + tile.cols.begin, products);
            return;
        }
        each_patch(tile, false,
                   [&](Index i, Index j, const kernels::Lines<double>& patch, double*) {
                       if (width == 1)
                           multiply_lines(patch, w + j, products + i);
                       else
                           kernels::multiply_narrow(strided(patch), w + j * width, width,
                                                    products + i * width);
                   });
    }

    void accumulate(Tile tile, Index width, const double* r, double* sums) const override {
        accumulate_tile<false>(tile, width, r, r, sums, sums);
    }

    void accumulate_moments(Tile tile, Index width, const double* r, const double* c, double* sums,
                            double* squares) const override {
        accumulate_tile<true>(tile, width, r, c, sums, squares);
    }

    void gather(std::span<const Index> rows, std::span<const Index> columns,
                Dense& out) const override {
        const Index count = std::ssize(columns);
        if constexpr (Columns) {
            const Index length = std::ssize(rows);
            const bool adjacent = length > 0 && rows.back() - rows.front() == length - 1 &&
                                  std::ranges::is_sorted(rows);
            for (Index k = 0; k < count; ++k) {
                const Scalar* __restrict from = data_ + columns[k] * stride_;
                double* __restrict to = out.data() + k * out.rows();
                const double shift = shift_[columns[k]];
                if (adjacent)
                    for (Index i = 0, first = rows.front(); i < length; ++i)
                        to[i] = from[first + i] - shift;
                else
                    for (Index i = 0; i < length; ++i) to[i] = from[rows[i]] - shift;
            }
        } else {
            Index in_order = 0;
            while (in_order < count && columns[in_order] == in_order) ++in_order;
            const double* __restrict shift = shift_.data();
            for (Index i = 0; i < std::ssize(rows); ++i) {
                const Scalar* __restrict from = data_ + rows[i] * stride_;
                double* __restrict to = out.data() + i * out.rows();
                // Sampled rows are scattered, so the hardware does not see them coming.
                const Scalar* ahead = data_ + rows[std::min(i + 4, std::ssize(rows) - 1)] * stride_;
                for (Index k = 0; k < std::min<Index>(in_order + 1, 64); k += 8)
                    __builtin_prefetch(ahead + k);
                for (Index k = 0; k < in_order; ++k) to[k] = from[k] - shift[k];
                for (Index k = in_order; k < count; ++k)
                    to[k] = from[columns[k]] - shift[columns[k]];
            }
        }
    }

    const Matrix* dense_part() const override { return this; }
    Index dense_place(Index j) const override { return j; }

    std::unique_ptr<Matrix> select(const Indices& columns) const override {
        Dense copy(layout().rows, std::ssize(columns));
        const Index block = Columns ? copy.rows() : 64;
        for (Index first = 0; first < copy.rows(); first += block) {
            for (Index k = 0; k < copy.cols(); ++k) {
                const Index j = columns[k];
                const double shift = shift_[j];
                double* __restrict to = &copy(0, k);
                for (Index i = first, end = std::min(first + block, copy.rows()); i < end; ++i)
                    to[i] = raw(i, j) - shift;
            }
        }
        return own(std::move(copy));
    }

    bool has_columns() const override {
        return Columns && std::is_same_v<Scalar, double> && !is_shifted_;
    }
    Column column([[maybe_unused]] Index j) const override {
        if constexpr (std::is_same_v<Scalar, double>)
            return {nullptr, data_ + j * stride_, layout().rows};
        return {};
    }

    std::unique_ptr<Matrix> shifted(const Vector& shift) const override {
        auto view = std::make_unique<DenseMatrix>(*this);
        view->shift_ += shift;
        view->is_shifted_ = true;
        return view;
    }

    /// One-hot data often arrives dense, and even centred. Its nonzeros, or else the entries that
    /// differ from their column's usual one, are copied if they need at most 30% of its memory.
    std::unique_ptr<Matrix> compacted(Vector* shift, Workers& workers) const override {
        if (layout().stored < fewest_compacted ||
            (Columns ? layout().rows : layout().cols) < shortest_line || is_shifted_)
            return nullptr;
        if (sampled_share([&](Index i, Index j) { return raw(i, j) != 0; }) <= compact_share)
            return compressed(nullptr, workers);
        const auto changes = [&](Index i, Index j) {
            return raw(i, j) != raw((i + layout().rows / 2) % layout().rows, j);
        };
        if (!shift || sampled_share(changes) > 2 * compact_share) return nullptr;
        const Vector usual = usual_entries();
        if (sampled_share([&](Index i, Index j) { return raw(i, j) != usual[j]; }) > compact_share)
            return nullptr;
        std::unique_ptr<Matrix> compact = compressed(&usual, workers);
        if (compact) *shift = usual;
        return compact;
    }

private:
    /// Of the entries. A stored one takes 12 bytes.
    static constexpr double compact_share = 0.3 * sizeof(Scalar) / 12;
    /// Below these, a sparse pass saves less than the copy or its own loops cost.
    static constexpr Index fewest_compacted = 20'000;
    static constexpr Index shortest_line = 32;

    /// Lines that are a multiple of this apart share few sets of the cache.
    static constexpr Index aliasing_stride = 128;

    double raw(Index i, Index j) const {
        return Columns ? data_[j * stride_ + i] : data_[i * stride_ + j];
    }

    template <class Test>
    double sampled_share(const Test& test) const {
        constexpr Index samples = 1009;  // Primes, so that no period of the data meets theirs.
        constexpr Index leap = 7919;
        Index count = 0;
        for (Index k = 0; k < samples; ++k) {
            const Index line = k * (Columns ? layout().cols : layout().rows) / samples;
            const Index at = k * leap % (Columns ? layout().rows : layout().cols);
            count += Index(Columns ? test(at, line) : test(line, at));
        }
        return double(count) / samples;
    }

    /// Each column's finite entry that most rows of a sample share, by Boyer and Moore's vote; else
    /// 0.
    Vector usual_entries() const {
        constexpr Index samples = 31;
        Vector usual = Vector::Zero(layout().cols);
        for (Index j = 0; j < usual.size(); ++j) {
            Index lead = 0;
            for (Index k = 0; k < samples; ++k) {
                const double entry = raw(k * layout().rows / samples, j);
                if (lead == 0) usual[j] = entry;
                lead += entry == usual[j] || lead == 0 ? 1 : -1;
            }
            if (lead < 3 || !std::isfinite(usual[j])) usual[j] = 0;
        }
        return usual;
    }

    /// The nonzeros of X less any shift; null if there are too many after all.
    std::unique_ptr<Matrix> compressed(const Vector* shift, Workers& workers) const {
        const Layout& layout = this->layout();
        // Tall data is sampled and swept by rows.
        const bool by_columns = Columns && layout.rows < layout.cols;
        const auto read = [&](Range lines, Compressed& out) {
            if (Columns == by_columns)
                return nonzeros(
                    by_columns ? Tile{{0, layout.rows}, lines} : Tile{lines, {0, layout.cols}},
                    shift, out);
            Compressed columns;
            nonzeros({lines, {0, layout.cols}}, shift, columns);
            own(std::move(columns), lines.size(), layout.cols, true)
                ->extract(all_indices(lines.size()),
                          ColumnChoice(all_indices(layout.cols), layout.cols), out);
        };
        const auto limit = Index(compact_share * double(layout.stored));
        if (auto blocks = by_columns ? nullptr
                                     : FactorFinder::find(layout, read, double(layout.stored) / 2,
                                                          12 * double(limit), workers))
            return blocks;
        const Range all{0, by_columns ? layout.cols : layout.rows};
        Pieces pieces(Workers::pieces(double(layout.stored) / 2, all.end / shortest_line));
        std::atomic<Index> found = 0;
        workers.run(std::ssize(pieces), double(layout.stored) / 2, [&](Index k) {
            if (found > limit) return;
            read(all.piece(k, std::ssize(pieces)), pieces[k]);
            found += pieces[k].starts.back();
        });
        if (found > limit) return nullptr;
        return own(concatenate(pieces, true, workers), layout.rows, layout.cols, by_columns);
    }

    /// By lines, with positions from the tile's start.
    void nonzeros(Tile tile, const Vector* shift, Compressed& copy) const {
        const Range across = Columns ? tile.cols : tile.rows;
        const Range along = Columns ? tile.rows : tile.cols;
        copy.starts.assign(across.size() + 1, 0);
        copy.ordered = true;
        Index count = 0;
        const auto append = [&](const auto* entries) {
            if (count + along.size() > std::ssize(copy.values)) {
                copy.positions.resize(
                    std::max(2 * count,
                             Index(compact_share * double(across.size() * along.size()) / 2)) +
                    along.size());
                copy.values.resize(copy.positions.size());
            }
            std::int32_t* positions = &copy.positions[count];
            double* values = &copy.values[count];
            const Index found = kernels::find_nonzeros(entries, along.size(), positions);
            for (Index p = 0; p < found; ++p) values[p] = entries[positions[p]];
            count += found;
        };
        Vector shifted(shift ? along.size() : 0);
        for (Index line = across.begin; line < across.end;
             copy.starts[++line - across.begin] = count) {
            const Scalar* entries = data_ + line * stride_ + along.begin;
            for (Index at = 0; at < shifted.size(); ++at)
                shifted[at] = entries[at] - (*shift)[Columns ? line : at];
            if (shift)
                append(shifted.data());
            else
                append(entries);
        }
    }

    /// `half` says which half of the next block of rows to prefetch.
    kernels::Lines<Scalar> lines_of(Tile tile, Index half) const {
        const Range across = Columns ? tile.cols : tile.rows;
        const Range along = Columns ? tile.rows : tile.cols;
        kernels::Lines<Scalar> lines{data_ + across.begin * stride_ + along.begin, across.size(),
                                     along.size(), stride_};
        const Index block = across.size() * stride_;
        if (!Columns && across.end + 2 * across.size() <= layout().rows)
            lines.upcoming = {lines.data + block + half * block / 2,
                              block / 2 / lines.upcoming.streams};
        return lines;
    }

    static kernels::Strided strided(const kernels::Lines<double>& lines) {
        const kernels::Strided by_lines{lines.data, lines.count, lines.length, lines.stride, 1};
        return Columns ? by_lines.transposed() : by_lines;
    }

    template <class Entry>
    static void multiply_lines(const kernels::Lines<Entry>& lines, const double* w,
                               double* products) {
        if constexpr (Columns)
            add_sparse_product<Entry>({lines.data, lines.length, lines.count, lines.stride}, w,
                                      products);
        else
            kernels::dots<false>(lines, w, w, products, products);
    }

    template <bool Squares>
    void accumulate_tile(Tile tile, Index width, const double* r, const double* c, double* sums,
                         double* squares) const {
        const auto add = [&](const auto& lines, Index i, Index j) {
            if constexpr (Columns)
                kernels::dots<Squares>(lines, r + i, c + i, sums + j, squares + j);
            else
                kernels::combine<Squares>(lines, r + i, c + i, sums + j, squares + j);
        };
        if (width == 1 && !is_shifted_) {
            add(lines_of(tile, 1), 0, tile.cols.begin);
            return;
        }
        if (Columns && !Squares && width == lanes::count && !is_shifted_)
            return kernels::lane_dots(lines_of(tile, 1), r, sums + tile.cols.begin * width);
        each_patch(tile, Squares,
                   [&](Index i, Index j, const kernels::Lines<double>& patch, double* entries) {
                       if (width == 1) {
                           add(patch, i, j);
                           return;
                       }
                       const kernels::Strided transposed = strided(patch).transposed();
                       kernels::multiply_narrow(transposed, r + i * width, width, sums + j * width);
                       if constexpr (!Squares) return;
                       for (Index p = 0; p < patch.count * patch.length; ++p)
                           entries[p] *= entries[p];
                       kernels::multiply_narrow(transposed, c + i * width, width,
                                                squares + j * width);
                   });
    }

    /// visit(row within the tile, column, patch, its entries) over small patches, shifted and in
    /// double. They are copies if they must be, or if they are `to_change`.
    template <class Visit>
    void each_patch(Tile tile, bool to_change, Visit visit) const {
        constexpr Index side = kernels::Strided::side;
        std::array<double, side * side> entries;
        for (Index i = tile.rows.begin; i < tile.rows.end; i += side) {
            for (Index j = tile.cols.begin; j < tile.cols.end; j += side) {
                const Index rows = std::min(side, tile.rows.end - i);
                const Index cols = std::min(side, tile.cols.end - j);
                const Index length = Columns ? rows : cols;
                kernels::Lines<double> patch{entries.data(), Columns ? cols : rows, length, length};
                if constexpr (std::is_same_v<Scalar, double>)
                    if (!to_change && !is_shifted_ && stride_ % aliasing_stride != 0)
                        patch = {data_ + (Columns ? j * stride_ + i : i * stride_ + j), patch.count,
                                 length, stride_};
                for (Index line = 0; line < patch.count && patch.data == entries.data(); ++line)
                    for (Index at = 0; at < length; ++at)
                        entries[line * length + at] = Columns
                                                          ? raw(i + at, j + line) - shift_[j + line]
                                                          : raw(i + line, j + at) - shift_[j + at];
                visit(i - tile.rows.begin, j, patch, entries.data());
            }
        }
    }

    const Scalar* data_;
    Index stride_;
    Vector shift_;
    bool is_shifted_ = false;
    std::shared_ptr<const Dense> owner_;
};

}  // namespace aamd::detail
