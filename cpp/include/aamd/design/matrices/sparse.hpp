#pragma once

#include "aamd/core/lanes.hpp"
#include "aamd/design/matrices/compaction.hpp"

namespace aamd::detail {

/// A view of CSR or CSC arrays. A line's entries may be in any order, but not repeated.
template <class Scalar, class Position, class Start = Position>
class SparseMatrix final : public Matrix {
public:
    using Arrays = SparseArrays<Scalar, Position, Start>;

    SparseMatrix(Arrays arrays, Index rows, Index cols, bool by_columns,
                 std::shared_ptr<const Compressed> owner = nullptr)
        : Matrix({.rows = rows,
                  .cols = cols,
                  .stored = Index(arrays.starts[by_columns ? cols : rows]),
                  .bytes_per_entry = sizeof(Scalar) + sizeof(Position),
                  .sparse = true,
                  .by_columns = by_columns}),
          starts_(arrays.starts),
          positions_(arrays.positions),
          values_(arrays.values),
          owner_(std::move(owner)),
          ordered_(owner_ && owner_->ordered) {}

    void multiply(Tile tile, Index width, const double* w, double* products) const override {
        if (layout().by_columns)
            scatter(tile.cols, width, w + tile.cols.begin * width, products);
        else
            collect(tile.rows, width, w, products);
    }

    void accumulate(Tile tile, Index width, const double* r, double* sums) const override {
        if (layout().by_columns)
            collect(tile.cols, width, r, sums + tile.cols.begin * width);
        else
            scatter(tile.rows, width, r, sums);
    }

    void accumulate_moments(Tile tile, Index width, const double* r, const double* c, double* sums,
                            double* squares) const override {
        const bool by_columns = layout().by_columns;
        const auto add = [&](auto count) {
            each_entry(
                by_columns ? tile.cols : tile.rows, [&](Index line, Index position, double x) {
                    const Index from = count * (by_columns ? position : line - tile.rows.begin);
                    const Index to = count * (by_columns ? line : position);
                    for (Index k = 0; k < count; ++k) {
                        sums[to + k] += r[from + k] * x;
                        squares[to + k] += c[from + k] * x * x;
                    }
                });
        };
        if (width == 1)
            add(std::integral_constant<Index, 1>());
        else
            add(width);
    }

    void extract(std::span<const Index> rows, const ColumnChoice& choice,
                 Compressed& out) const override {
        out.starts.assign(rows.size() + 1, 0);
        if (layout().by_columns)
            extract_from_columns(rows, choice, out);
        else
            extract_from_rows(rows, choice, out);
    }

    std::unique_ptr<Matrix> select(const Indices& columns) const override {
        if (layout().by_columns) return select_by_columns(columns);
        Compressed copy;
        extract(all_indices(layout().rows), ColumnChoice(columns, layout().cols), copy);
        return own(std::move(copy), layout().rows, std::ssize(columns), false);
    }

    std::unique_ptr<Matrix> select_by_columns(const Indices& columns) const override {
        const Vector counts = layout().by_columns ? Vector() : column_counts();
        Compressed copy{.starts = {0}, .ordered = ordered_ || !layout().by_columns};
        for (const Index j : columns)
            copy.starts.push_back(copy.starts.back() + (layout().by_columns
                                                            ? Index(starts_[j + 1] - starts_[j])
                                                            : Index(counts[j])));
        copy.positions.resize(copy.starts.back());
        copy.values.resize(copy.starts.back());
        std::vector<std::int64_t> next = copy.starts;
        const auto put = [&](Index place, Index i, double x) {
            copy.positions[next[place]] = std::int32_t(i);
            copy.values[next[place]++] = x;
        };
        if (layout().by_columns) {
            for (Index place = 0; place < std::ssize(columns); ++place)
                each_entry({columns[place], columns[place] + 1},
                           [&](Index, Index i, double x) { put(place, i, x); });
        } else {
            const ColumnChoice choice(columns, layout().cols);
            each_entry({0, lines()}, [&](Index i, Index j, double x) {
                if (choice.places[j] >= 0) put(choice.places[j], i, x);
            });
        }
        return own(std::move(copy), layout().rows, std::ssize(columns), true);
    }

    bool is_ordered() const override { return ordered_; }
    bool has_columns() const override { return is_plain && layout().by_columns; }
    Column column([[maybe_unused]] Index j) const override {
        if constexpr (is_plain)
            return {positions_ + starts_[j], values_ + starts_[j],
                    Index(starts_[j + 1] - starts_[j])};
        return {};
    }

    Vector column_counts(Index step = 1) const override {
        constexpr Index run = 64;
        Vector counts = Vector::Zero(layout().cols);
        for (Index first = 0; first < lines() && !layout().by_columns; first += run * step)
            each_entry({first, std::min(first + run, lines())},
                       [&](Index, Index j, double) { counts[j] += double(step); });
        for (Index j = 0; j < counts.size() && layout().by_columns; ++j)
            counts[j] = double(starts_[j + 1] - starts_[j]);
        return counts;
    }

    /// A copy with one entry for each position. Only nearly constant columns are ever shifted, and
    /// those are stored in full already.
    std::unique_ptr<Matrix> shifted(const Vector& shift) const override {
        Indices shifted_columns;
        for (Index j = 0; j < shift.size(); ++j)
            if (shift[j] != 0) shifted_columns.push_back(j);
        const Index room = layout().stored + layout().rows * std::ssize(shifted_columns);
        Compressed copy{.starts = {0},
                        .positions = std::vector<std::int32_t>(room),
                        .values = std::vector<double>(room)};
        Indices where(length(), -1);
        Index begin = 0;
        Index end = 0;
        const auto add = [&](Index, Index position, double x) {
            if (where[position] < begin) {
                where[position] = end;
                copy.positions[end++] = std::int32_t(position);
            }
            copy.values[where[position]] += x;
        };
        for (Index line = 0; line < lines(); ++line, begin = end) {
            each_entry({line, line + 1}, add);
            if (!layout().by_columns) {
                for (const Index j : shifted_columns) add(line, j, -shift[j]);
            } else if (shift[line] != 0) {
                for (Index i = 0; i < length(); ++i) add(line, i, -shift[line]);
            }
            copy.starts.push_back(end);
        }
        return own(std::move(copy), layout().rows, layout().cols, layout().by_columns);
    }

    std::unique_ptr<Matrix> compacted(Vector* /*shift*/, Workers& workers) const override {
        if (layout().by_columns || layout().rows < layout().cols) return nullptr;
        const auto read = [&](Range rows, Compressed& out) {
            const Index first = starts_[rows.begin];
            out.starts.resize(rows.size() + 1);
            for (Index i = 0; i <= rows.size(); ++i)
                out.starts[i] = starts_[rows.begin + i] - first;
            out.positions.assign(positions_ + first, positions_ + starts_[rows.end]);
            out.values.assign(values_ + first, values_ + starts_[rows.end]);
        };
        return FactorFinder::find(layout(), read, 3 * double(layout().stored),
                                  double(layout().stored * layout().bytes_per_entry) / 2, workers);
    }

    /// Also checks the range of the positions, and notes their order.
    bool has_repeats(const std::string& name) {
        const Index length = this->length();
        // Loops without branches. Lines are in order if positions fall only where a line begins.
        const Index count = layout().stored;
        std::make_unsigned_t<Position> most = 0;
        Index falls = 0;
        for (Index p = 0; p < count; ++p)
            most = std::max(most, std::make_unsigned_t<Position>(positions_[p]));
        for (Index p = 1; p < count; ++p) falls += Index(positions_[p] <= positions_[p - 1]);
        for (Index line = 1; line < lines(); ++line)
            if (const Index p = starts_[line]; p > starts_[line - 1] && p < count)
                falls -= Index(positions_[p] <= positions_[p - 1]);
        if (count > 0 && most >= std::uint64_t(length))
            throw std::invalid_argument(name + " has the sparse index " +
                                        std::to_string(*std::find_if(positions_, positions_ + count,
                                                                     [&](Index position) {
                                                                         return position < 0 ||
                                                                                position >= length;
                                                                     })) +
                                        ", which is out of range");
        ordered_ = falls == 0;
        if (ordered_) return false;
        constexpr Index sort_cost = 100;  // Of an entry, in places of the table below.
        if (sort_cost * count < length) {
            Indices places;
            each_entry({0, lines()}, [&](Index line, Index position, double) {
                places.push_back(line * length + position);
            });
            sort(places);
            return std::ranges::adjacent_find(places) != places.end();
        }
        require_memory(3 * double(length),
                       [&] { return name + ", with its many rows or columns,"; });
        std::vector<std::int32_t> last_line(length, -1);
        bool repeats = false;
        each_entry({0, lines()}, [&](Index line, Index position, double) {
            repeats |= std::exchange(last_line[position], std::int32_t(line)) == line;
        });
        return repeats;
    }

private:
    static constexpr bool is_plain =
        std::is_same_v<Scalar, double> && std::is_same_v<Position, std::int32_t>;

    Index lines() const { return layout().by_columns ? layout().cols : layout().rows; }
    Index length() const { return layout().by_columns ? layout().rows : layout().cols; }

    template <class Visit>
    void each_entry(Range lines, Visit visit) const {
        for (Index line = lines.begin; line < lines.end; ++line)
            for (Index p = starts_[line], end = starts_[line + 1]; p < end; ++p)
                visit(line, Index(positions_[p]), double(values_[p]));
    }

    /// Where nearly all lines are empty, calls visit(each half of them, the half's first line among
    /// them) unless it has no entry.
    template <class Visit>
    bool skips_empty(Range lines, const Visit& visit) const {
        constexpr Index lines_per_entry = 16;
        const Index count = starts_[lines.end] - starts_[lines.begin];
        if (lines_per_entry * count >= lines.size()) return false;
        for (Index k = 0; k < 2 && count > 0; ++k)
            visit(lines.piece(k, 2), lines.piece(k, 2).begin - lines.begin);
        return true;
    }

    /// out[line] += <line, in>.
    void collect(Range lines, Index width, const double* in, double* __restrict out) const {
        if (skips_empty(lines, [&](Range half, Index first) {
                collect(half, width, in, out + first * width);
            }))
            return;
        if (width % lanes::count == 0) return collect_lanes(lines, width, in, out);
        if (width > 1) {
            each_entry(lines, [&](Index line, Index position, double x) {
                add_scaled(x, in + position * width, out + (line - lines.begin) * width, width);
            });
            return;
        }
        for (Index line = lines.begin; line < lines.end; ++line)
            out[line - lines.begin] +=
                sparse_dot(positions_, values_, {starts_[line], starts_[line + 1]}, in);
    }

    void collect_lanes(Range lines, Index width, const double* in, double* out) const {
        for (Index line = lines.begin; line < lines.end; ++line) {
            for (Index k = 0; k < width; k += lanes::count, out += lanes::count) {
                auto sum = lanes::Doubles::load(out);
                for (Index p = starts_[line], end = starts_[line + 1]; p < end; ++p)
                    sum +=
                        lanes::Doubles::load(in + positions_[p] * width + k) * double(values_[p]);
                sum.store(out);
            }
        }
    }

    /// out += in[line] * line.
    void scatter(Range lines, Index width, const double* in, double* __restrict out) const {
        if (skips_empty(lines, [&](Range half, Index first) {
                scatter(half, width, in + first * width, out);
            }))
            return;
        if (width == lanes::count) {
            each_entry(lines, [&](Index line, Index position, double x) {
                auto sum = lanes::Doubles::load(out + position * lanes::count);
                sum += lanes::Doubles::load(in + (line - lines.begin) * lanes::count) * x;
                sum.store(out + position * lanes::count);
            });
            return;
        }
        if (width > 1) {
            each_entry(lines, [&](Index line, Index position, double x) {
                add_scaled(x, in + (line - lines.begin) * width, out + position * width, width);
            });
            return;
        }
        for (Index line = lines.begin; line < lines.end; ++line) {
            const double factor = in[line - lines.begin];
            if (factor == 0) continue;
            each_entry({line, line + 1},
                       [=](Index, Index position, double x) { out[position] += factor * x; });
        }
    }

    void extract_from_rows(std::span<const Index> rows, const ColumnChoice& choice,
                           Compressed& out) const {
        Index count = 0;
        for (Index i = 0; i < std::ssize(rows); ++i) {
            const Index room = count + starts_[rows[i] + 1] - starts_[rows[i]];
            if (room > std::ssize(out.values)) {
                out.values.resize(std::min(2 * room, layout().stored));
                out.positions.resize(out.values.size());
            }
            // Writes always and advances only for a chosen column: no branch to mispredict.
            const std::int32_t* places = choice.places.data();
            std::int32_t* positions = out.positions.data();
            double* values = out.values.data();
            each_entry({rows[i], rows[i] + 1}, [&](Index, Index j, double x) {
                const std::int32_t place = places[j];
                positions[count] = place;
                values[count] = x;
                count += Index(place >= 0);
            });
            out.starts[i + 1] = count;
        }
    }

    /// One read of the columns lists the chosen entries, and a counting sort puts them in rows.
    void extract_from_columns(std::span<const Index> rows, const ColumnChoice& choice,
                              Compressed& out) const {
        if (rows.empty()) return;
        const auto [least, most] = std::ranges::minmax(rows);
        const Range span = ordered_ ? Range{least, most + 1} : Range{0, layout().rows};
        std::vector<std::int32_t> row_places(span.size(), -1);
        for (Index i = 0; i < std::ssize(rows); ++i)
            row_places[rows[i] - span.begin] = std::int32_t(i);
        std::vector<Position> chosen;  // Places in the arrays, column after column.
        std::vector<std::int64_t> ends;
        Index count = 0;
        for (const Index j : choice.columns) {
            const Position* column = positions_ + starts_[j];
            const Position* first = column;
            const Position* last = positions_ + starts_[j + 1];
            if (span.begin > 0) first = std::lower_bound(first, last, span.begin);
            const Index room = std::min<Index>(last - first, span.size());
            if (count + room > std::ssize(chosen)) chosen.resize(2 * count + room);
            for (; first < last && *first < span.end; ++first) {
                chosen[count] = Position(first - column);
                count += Index(row_places[*first - span.begin] >= 0);
            }
            ends.push_back(count);
        }
        const auto each_chosen = [&](auto visit) {
            for (Index place = 0, k = 0; place < std::ssize(ends); ++place)
                for (const Index start = starts_[choice.columns[place]]; k < ends[place]; ++k)
                    visit(row_places[positions_[start + chosen[k]] - span.begin], place,
                          values_[start + chosen[k]]);
        };
        each_chosen([&](Index i, Index, double) { ++out.starts[i + 1]; });
        std::partial_sum(out.starts.begin(), out.starts.end(), out.starts.begin());
        out.positions.resize(count);
        out.values.resize(count);
        std::vector<std::int64_t> next = out.starts;
        each_chosen([&](Index i, Index place, double x) {
            out.positions[next[i]] = std::int32_t(place);
            out.values[next[i]++] = x;
        });
    }

    const Start* starts_;
    const Position* positions_;
    const Scalar* values_;
    std::shared_ptr<const Compressed> owner_;
    bool ordered_;  // Whether every line is known to be in increasing order.
};

}  // namespace aamd::detail
