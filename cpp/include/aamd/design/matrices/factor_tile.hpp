#pragma once

#include "aamd/design/matrices/matrix.hpp"

namespace aamd::detail {

/// The products of factors' columns on some rows, as in Matrix: a lookup, and sums by level.
/// Factors with few levels are crossed into one, whose table has a cell for each combination.
class FactorTile {
public:
    /// visit(a tile) for some of the factors after others.
    template <class Visit>
    static void each(std::span<const Codes> factors, Range rows, Index width, const Visit& visit) {
        // A table must be small beside the rows that it serves.
        const Index room =
            width == 1 && rows.size() <= most_rows ? std::min(most_cells, rows.size() / 4) : 0;
        while (!factors.empty()) {
            Index cells = factors[0].levels + 1;
            std::size_t count = 1;
            for (; count < factors.size() && !factors[0].values && !factors[count].values &&
                   cells * (factors[count].levels + 1) <= room;
                 ++count)
                cells *= factors[count].levels + 1;
            visit(FactorTile(factors.first(count), rows, width, cells <= room ? cells : 0));
            factors = factors.subspan(count);
        }
    }

    void multiply(const double* w, double* __restrict products) const {
        if (is_plain()) {
            const std::int32_t* codes = factors_[0].codes + rows_.begin;
            for (Index i = 0, start = factors_[0].start; i < rows_.size(); ++i)
                products[i] += w[start + codes[i]];
            return;
        }
        if (cells_ == 0) {
            each_entry<false>([=](Index i, Index j, double x) { products[i] += x * w[j]; });
            return;
        }
        std::array<double, most_cells> table;
        table[0] = 0;
        for (Index size = 1; const Codes& factor : factors_) {
            for (Index level = 0; level < factor.levels; ++level)
                for (Index k = 0; k < size; ++k)
                    table[(level + 1) * size + k] = table[k] + w[factor.start + level];
            size *= factor.levels + 1;
        }
        if (values_)
            for (Index i = 0; i < rows_.size(); ++i) products[i] += values_[i] * table[cell_[i]];
        else
            for (Index i = 0; i < rows_.size(); ++i) products[i] += table[cell_[i]];
    }

    template <bool Squares>
    void accumulate(const double* r, double* __restrict sums) const {
        if (is_plain()) {
            interleave(rows_.size(),
                       [r, codes = factors_[0].codes + rows_.begin,
                        own = sums + factors_[0].start](Index i) { own[codes[i]] += r[i]; });
            return;
        }
        if (cells_ == 0) {
            each_entry<Squares>([=](Index i, Index j, double x) { sums[j] += x * r[i]; });
            return;
        }
        // Neighbouring rows often share a cell. They add to different copies of it, and need not
        // wait for each other.
        constexpr Index ways = 4;
        std::array<double, ways * most_cells> table;
        std::fill_n(table.data(), ways * cells_, 0);
        const auto add = [&](const auto& term) {
            Index i = 0;
            for (; i + ways <= rows_.size(); i += ways)
                for (Index k = 0; k < ways; ++k) table[ways * cell_[i + k] + k] += term(i + k);
            for (; i < rows_.size(); ++i) table[ways * cell_[i]] += term(i);
        };
        if (values_)
            add([&](Index i) { return r[i] * values_[i] * (Squares ? values_[i] : 1); });
        else
            add([&](Index i) { return r[i]; });
        // The last factor's margin is taken, and then it is summed out of the table.
        Index size = ways * cells_;
        for (auto factor = factors_.rbegin(); factor != factors_.rend(); ++factor) {
            size /= factor->levels + 1;
            for (Index level = 0; level < factor->levels; ++level) {
                const double* __restrict own = &table[(level + 1) * size];
                std::array<double, ways> total{};
                for (Index k = 0; k < size; k += ways)
                    for (Index l = 0; l < ways; ++l) {
                        total[l] += own[k + l];
                        table[k + l] += own[k + l];
                    }
                sums[factor->start + level] += (total[0] + total[1]) + (total[2] + total[3]);
            }
        }
    }

private:
    static constexpr Index most_cells = 256;
    static constexpr Index most_rows = 1024;

    bool is_plain() const { return cells_ == 0 && width_ == 1 && !values_ && factors_[0].complete; }

    /// Without `cells` there is one factor, and no table.
    FactorTile(std::span<const Codes> factors, Range rows, Index width, Index cells)
        : factors_(factors),
          rows_(rows),
          width_(width),
          cells_(cells),
          values_(factors[0].values ? factors[0].values + rows.begin : nullptr) {
        if (cells == 0) return;
        for (std::size_t k = factors.size(); k-- > 0;)
            cross(factors[k].codes + rows.begin,
                  k + 1 < factors.size() ? std::int32_t(factors[k].levels + 1) : 0, rows.size(),
                  cell_.data());
    }

    /// Horner's rule, which `size` 0 begins. Inlined, its loops would be merged and no longer
    /// vectorized.
    [[gnu::noinline]] static void cross(const std::int32_t* __restrict codes, std::int32_t size,
                                        Index count, std::int32_t* __restrict cells) {
        if (size == 0)
            for (Index i = 0; i < count; ++i) cells[i] = codes[i] + 1;
        else
            for (Index i = 0; i < count; ++i) cells[i] = cells[i] * size + codes[i] + 1;
    }

    /// visit(a place among the rows' predictors, a coordinate, the entry). A row without a level
    /// gives a zero, which costs less than a branch.
    template <bool Squares, class Visit>
    void each_entry(const Visit& visit) const {
        static constexpr std::array<double, 2> presence{0, 1};
        const auto each = [&, codes = factors_[0].codes + rows_.begin, start = factors_[0].start,
                           values = values_, count = rows_.size()](auto classes) {
            for (Index i = 0; i < count; ++i) {
                const Index absent = Index(codes[i]) >> 63;
                const Index column = start + (codes[i] & ~absent);
                const double x = values
                                     ? presence[1 + absent] * values[i] * (Squares ? values[i] : 1)
                                     : presence[1 + absent];
                for (Index k = 0; k < classes; ++k) visit(i * classes + k, column * classes + k, x);
            }
        };
        if (width_ == 1)
            each(std::integral_constant<Index, 1>());
        else
            each(width_);
    }

    std::span<const Codes> factors_;
    Range rows_;
    Index width_, cells_;
    const double* values_;
    std::array<std::int32_t, most_rows> cell_;
};

}  // namespace aamd::detail
