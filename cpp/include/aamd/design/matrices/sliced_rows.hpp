#pragma once

#include "aamd/design/matrices/duplicates.hpp"
#include "aamd/design/matrices/row_access.hpp"

namespace aamd::detail {

/// A copy of some rows and columns of X, for many products with vectors of lanes. The rows are
/// sorted by length and read four at a time (the sliced ELLPACK format), so no loop's length comes
/// as a surprise, and four sums hide each other's latency.
///
/// A *slot* is a column in one class. Each slice of rows has a segment for each class, of *steps*
/// that hold one entry of each row. The first steps are those of the class's full slots, zeros and
/// all. In the others each entry names its own slot.
class SlicedRows {
public:
    static constexpr Index height = 4;
    template <class Lanes>
    using Slice = std::array<Lanes, height>;

    /// Slot s is the coordinate `coordinates[s]`, which is a feature times `width`, plus a class.
    /// The entries in single precision are multiplied by its `scales`.
    /// With `kinds`, sparse rows of one kind may share a place where their entries are equal.
    SlicedRows(const Matrix& matrix, const Indices& rows, const Indices& coordinates, Index width,
               const Vector& scales, Workers& workers, std::span<const Index> kinds = {})
        : width_(width), full_(width), count_(std::ssize(rows)) {
        EqualRows equal;
        if (matrix.layout().sparse) {
            Compressed lines = split_by_class(matrix, rows, coordinates);
            if (!kinds.empty()) equal = EqualRows::of(lines, width, kinds);
            if (equal.are_worth_merging()) {
                equal.keep_firsts(lines, width);
                count_ = std::ssize(equal.firsts);
            }
            copy_sparse(lines, coordinates, scales, workers);
        } else {
            copy_dense(matrix, rows, coordinates, scales, workers);
        }
        places_.resize(count_);
        for (Index place = 0; place < count_; ++place) places_[order_[place]] = place;
        if (count_ < std::ssize(rows)) {
            for (Index& own : equal.classes) own = places_[own];
            for (Index& own : order_) own = equal.firsts[own];
            places_ = std::move(equal.classes);
        }
    }

    Index slices() const { return std::ssize(order_) / height; }
    /// For each place, which of the given rows it has. The last is repeated to fill its slice.
    const Indices& order() const { return order_; }
    /// Each given row's place, and how many places are not such padding.
    const Indices& places() const { return places_; }
    Index count() const { return count_; }

    /// The size of a slot's largest entry, times its scale.
    float largest(Index slot) const { return largest_[slot]; }

    /// Rough nanoseconds of multiply() and accumulate() in single precision, up to a slice.
    double cost_before(Index slice) const {
        const Index thin = thin_starts_[slice * width_];
        return thin_cost * double(thin) + full_cost * double(starts_[slice * width_] - thin) +
               row_cost * double(slice * height * width_);
    }

    /// So many runs of slices, of about equal cost.
    std::vector<Range> pieces(Index count) const {
        std::vector<Range> runs;
        const double each = cost_before(slices()) / double(count);
        for (Index k = 1, end = 0; k <= count; ++k) {
            const Index begin = end;
            while (end < slices() && (k == count || cost_before(end) < each * double(k))) ++end;
            runs.push_back({begin, end});
        }
        return runs;
    }

    /// The pieces of products, each of which has sums of its own.
    std::vector<Range> shares_of_work() const {
        // Those travel to another core. For each of them, a product must take the first number of
        // nanoseconds to be split at all, and the second for every further piece.
        constexpr double split_cost = 12;
        constexpr double piece_cost = 50;
        const double cost = cost_before(slices());
        const double per_sum = cost / double(largest_.size() + 1);
        const auto most = Index(per_sum < split_cost ? 1 : std::max(per_sum / piece_cost, 2.0));
        return pieces(Workers::pieces(2 * cost, most));
    }

    /// `start` plus the slice's entries in class k times x.
    template <class Lanes>
    [[gnu::always_inline]] Slice<Lanes> multiply(Index slice, Index k, const Lanes* x,
                                                 const Lanes& start) const {
        const Index segment = slice * width_ + k;
        const auto* values = values_for<Lanes>() + starts_[segment];
        Lanes a = start, b = start, c = start, d = start;
        const std::int32_t* slot = full_[k].data();
        const std::int32_t* end = slot + full_[k].size();
        // Four chains of sums would leave the multipliers half idle.
        if (std::is_same_v<Lanes, lanes::Floats> && end - slot >= 4 * height) {
            std::array<Slice<Lanes>, 2> chains{};
            for (; slot + 2 <= end; slot += 2, values += 2 * height)
                for (Index half = 0; half < 2; ++half)
                    for (Index i = 0; i < height; ++i)
                        chains[half][i] += x[slot[half]] * values[half * height + i];
            for (const Slice<Lanes>& chain : chains) {
                a += chain[0];
                b += chain[1];
                c += chain[2];
                d += chain[3];
            }
        }
        for (; slot < end; ++slot, values += height) {
            const Lanes own = x[*slot];
            a += own * values[0];
            b += own * values[1];
            c += own * values[2];
            d += own * values[3];
        }
        end = thin_slots_.data() + thin_starts_[segment + 1];
        for (slot = thin_slots_.data() + thin_starts_[segment]; slot < end;
             slot += height, values += height) {
            a += x[slot[0]] * values[0];
            b += x[slot[1]] * values[1];
            c += x[slot[2]] * values[2];
            d += x[slot[3]] * values[3];
        }
        return {a, b, c, d};
    }

    /// sums += the transpose of those entries, or of their squares, times r.
    template <bool Squares = false, class Lanes>
    [[gnu::always_inline]] void accumulate(Index slice, Index k, const Slice<Lanes>& r,
                                           Lanes* __restrict sums) const {
        const Index segment = slice * width_ + k;
        const auto* values = values_for<Lanes>() + starts_[segment];
        const auto value = [&](Index i) { return Squares ? values[i] * values[i] : values[i]; };
        const auto [a, b, c, d] = r;
        const std::int32_t* slot = full_[k].data();
        const std::int32_t* end = slot + full_[k].size();
        for (; slot < end; ++slot, values += height) {
            Lanes sum = sums[*slot];
            sum += a * value(0);
            sum += b * value(1);
            sum += c * value(2);
            sum += d * value(3);
            sums[*slot] = sum;
        }
        end = thin_slots_.data() + thin_starts_[segment + 1];
        for (slot = thin_slots_.data() + thin_starts_[segment]; slot < end;
             slot += height, values += height) {
            sums[slot[0]] += a * value(0);
            sums[slot[1]] += b * value(1);
            sums[slot[2]] += c * value(2);
            sums[slot[3]] += d * value(3);
        }
    }

    // Nanoseconds for an entry, and for a row in each class. A slot is full if that is cheaper.
    static constexpr double thin_cost = 1.3;
    static constexpr double full_cost = 0.45;
    static constexpr double row_cost = 1.5;

private:
    /// A copy costs about so many products, and each of its pieces has at least so many slices.
    static constexpr double copy_cost = 4;
    static constexpr Index least_slices = 8;

    template <class Lanes>
    auto values_for() const {
        if constexpr (std::is_same_v<Lanes, lanes::Floats>)
            return singles_.data();
        else
            return values_.data();
    }

    void fill_last_slice() {
        order_.resize((order_.size() + height - 1) / height * height, order_.back());
    }

    /// steps(slice, class) is the number of thin steps in a segment.
    template <class Steps>
    void lay_out(const Steps& steps) {
        starts_.resize(slices() * width_ + 1);
        thin_starts_.resize(starts_.size());
        for (Index slice = 0, segment = 0; slice < slices(); ++slice) {
            for (Index k = 0; k < width_; ++k, ++segment) {
                const Index thin = height * steps(slice, k);
                thin_starts_[segment + 1] = thin_starts_[segment] + thin;
                starts_[segment + 1] = starts_[segment] + thin + height * std::ssize(full_[k]);
            }
        }
        thin_slots_.resize(thin_starts_.back());
        values_.resize(starts_.back());
        singles_.resize(starts_.back());
    }

    /// copy(some slices) writes their nonzeros in double. The rest is done here, while those are in
    /// the cache of the thread that wrote them.
    void fill(const Vector& scales, Workers& workers, Callback<Range> copy) {
        const double cost = copy_cost * cost_before(slices());
        const std::vector<Range> runs = pieces(Workers::pieces(cost, slices() / least_slices));
        Eigen::MatrixXf largest(scales.size(), runs.size());
        workers.run(std::ssize(runs), cost, [&](Index k) {
            const Range segments{runs[k].begin * width_, runs[k].end * width_};
            Index p = starts_[segments.begin];
            std::fill(values_.data() + p, values_.data() + starts_[segments.end], 0);
            copy(runs[k]);
            float* own = largest.data() + k * largest.rows();
            std::fill_n(own, largest.rows(), 0);
            const auto narrow = [&](Index slot) {
                singles_[p] = float(values_[p] * scales[slot]);
                own[slot] = std::max(own[slot], std::abs(singles_[p++]));
            };
            for (Index segment = segments.begin; segment < segments.end; ++segment) {
                for (const std::int32_t slot : full_[segment % width_])
                    for (Index i = 0; i < height; ++i) narrow(slot);
                for (Index q = thin_starts_[segment]; q < thin_starts_[segment + 1]; ++q)
                    narrow(thin_slots_[q]);
            }
        });
        largest_.resize(scales.size());
        for (Index k = 0; k < largest.cols(); ++k)
            for (Index s = 0; s < largest.rows(); ++s)
                largest_[s] = std::max(largest_[s], largest(s, k));
    }

    void copy_dense(const Matrix& matrix, const Indices& rows, const Indices& coordinates,
                    const Vector& scales, Workers& workers) {
        order_ = all_indices(std::ssize(rows));
        fill_last_slice();
        for (std::int32_t s = 0; const Index j : coordinates) full_[j % width_].push_back(s++);
        lay_out([](Index, Index) { return 0; });
        Indices features;
        for (const auto& slots : full_)
            for (const Index s : slots) features.push_back(coordinates[s] / width_);
        const Index count = std::ssize(features);
        fill(scales, workers, [&](Range mine) {
            const Range own{mine.begin * height, std::min(mine.end * height, std::ssize(rows))};
            if (own.size() <= 0 || count == 0) return;
            RowReader entry(&matrix, std::span(rows).subspan(own.begin, own.size()), features);
            for (Index i = own.begin, step = entry.step(); i < own.end; ++i) {
                const double* from = &entry(i - own.begin, 0);
                double* to = &values_[i / height * height * count + i % height];
                for (Index s = 0; s < count; ++s) to[s * height] = from[s * step];
            }
        });
    }

    void copy_sparse(const Compressed& lines, const Indices& coordinates, const Vector& scales,
                     Workers& workers) {
        const Index count = (std::ssize(lines.starts) - 1) / width_;
        Indices full_places(coordinates.size());
        for (Index p = 0; p < lines.starts.back(); ++p) ++full_places[lines.positions[p]];
        for (std::int32_t s = 0; s < std::ssize(coordinates); ++s) {
            std::vector<std::int32_t>& full = full_[coordinates[s] % width_];
            const bool is_full = thin_cost * double(full_places[s]) > full_cost * double(count);
            full_places[s] = is_full ? std::ssize(full) : -1;
            if (is_full) full.push_back(s);
        }
        std::vector<std::int32_t> lengths(count * width_);
        for (Index line = 0; line < count * width_; ++line)
            for (Index p = lines.starts[line]; p < lines.starts[line + 1]; ++p)
                lengths[line] += std::int32_t(full_places[lines.positions[p]] < 0);
        sort_rows(lengths, std::ssize(coordinates));
        lay_out([&](Index slice, Index k) {
            std::int32_t longest = 0;
            for (Index i = 0; i < height; ++i)
                longest = std::max(longest, lengths[order_[slice * height + i] * width_ + k]);
            return longest;
        });
        const auto copy_row = [&](Index place) {
            for (Index k = 0, line = order_[place] * width_; k < width_; ++k, ++line) {
                const Index segment = place / height * width_ + k;
                double* full = values_.data() + starts_[segment] + place % height;
                double* thin = full + height * std::ssize(full_[k]);
                std::int32_t* slots = thin_slots_.data() + thin_starts_[segment] + place % height;
                for (Index p = lines.starts[line], to = 0; p < lines.starts[line + 1]; ++p) {
                    if (const Index at = full_places[lines.positions[p]]; at >= 0) {
                        full[at * height] = lines.values[p];
                        continue;
                    }
                    slots[to] = lines.positions[p];
                    thin[to] = lines.values[p];
                    to += height;
                }
            }
        };
        fill(scales, workers, [&](Range mine) {
            for (Index place = mine.begin * height; place < mine.end * height; ++place)
                copy_row(place);
        });
    }

    /// A counting sort by length. A slice then takes its rows from four stretches, since neighbours
    /// often share a slot and would wait for each other's sums.
    void sort_rows(const std::vector<std::int32_t>& lengths, Index longest) {
        const Index count = std::ssize(lengths) / width_;
        const auto length = [&](Index i) {
            return std::accumulate(&lengths[i * width_], &lengths[i * width_] + width_, 0);
        };
        const Buckets sorted(count, longest + 1, length);
        order_.reserve(count + height);
        for (Index k = 0; k <= longest; ++k)
            interleave(std::ssize(sorted[k]), [&](Index i) { order_.push_back(sorted[k][i]); });
        fill_last_slice();
    }

    /// A line of slots for each row and class.
    Compressed split_by_class(const Matrix& matrix, const Indices& rows,
                              const Indices& coordinates) const {
        Compressed entries;
        if (width_ == 1) {
            matrix.extract(rows, ColumnChoice(coordinates, matrix.layout().cols), entries);
            return entries;
        }
        Indices features = coordinates;
        for (Index& j : features) j /= width_;
        sort(features);
        features.erase(std::unique(features.begin(), features.end()), features.end());
        const ColumnChoice choice(std::move(features), matrix.layout().cols);
        matrix.extract(rows, choice, entries);
        std::vector<std::int32_t> slots(choice.columns.size() * width_, -1);
        for (std::int32_t s = 0; const Index j : coordinates)
            slots[choice.places[j / width_] * width_ + j % width_] = s++;
        Compressed lines{.starts = {0}};
        for (Index i = 0; i < std::ssize(rows); ++i) {
            for (Index k = 0; k < width_; ++k) {
                for (Index p = entries.starts[i]; p < entries.starts[i + 1]; ++p) {
                    const std::int32_t slot = slots[entries.positions[p] * width_ + k];
                    if (slot < 0) continue;
                    lines.positions.push_back(slot);
                    lines.values.push_back(entries.values[p]);
                }
                lines.starts.push_back(std::ssize(lines.values));
            }
        }
        return lines;
    }

    Index width_;
    std::vector<std::vector<std::int32_t>> full_;  // The full slots of each class.
    Index count_;
    Indices order_, places_;
    Indices starts_, thin_starts_;          // Of each segment's values, and of its thin slots.
    std::vector<std::int32_t> thin_slots_;  // Padding is a zero in slot 0.
    Vector values_;
    Eigen::VectorXf singles_;
    std::vector<float> largest_;
};

}  // namespace aamd::detail
