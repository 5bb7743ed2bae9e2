#pragma once

#include <type_traits>

#include "aamd/matrices/matrix.hpp"

namespace aamd::detail {

/// The products of a factor's columns on some rows, as in Matrix: a lookup, and sums by level.
class FactorTile {
public:
    FactorTile(const Codes& factor, Range rows)
        : codes_(factor.codes + rows.begin),
          values_(factor.values ? factor.values + rows.begin : nullptr),
          count_(rows.size()),
          start_(factor.start),
          levels_(factor.levels) {}

    void multiply(Index width, const double* w, double* __restrict products) const {
        w += start_ * width;
        if (!is_small(width)) {
            each_entry<false>(width, [=](Index i, Index j, double x) { products[i] += x * w[j]; });
            return;
        }
        std::array<double, most_small + 1> table;
        table[0] = 0;
        std::copy_n(w, levels_, &table[1]);
        const double* of = &table[1];
        if (values_)
            for (Index i = 0; i < count_; ++i) products[i] += values_[i] * of[codes_[i]];
        else
            for (Index i = 0; i < count_; ++i) products[i] += of[codes_[i]];
    }

    template <bool Squares>
    void accumulate(Index width, const double* r, double* __restrict sums) const {
        sums += start_ * width;
        if (!is_small(width)) {
            each_entry<Squares>(width, [=](Index i, Index j, double x) { sums[j] += x * r[i]; });
            return;
        }
        // Neighbouring rows often share a level. They add to different copies of its sum, and need
        // not wait for each other.
        constexpr Index ways = 4;
        std::array<double, ways*(most_small + 1)> table;
        std::fill_n(table.data(), ways * (levels_ + 1), 0);
        const auto add = [&, of = &table[ways]](const auto& term) {
            Index i = 0;
            for (; i + ways <= count_; i += ways)
                for (Index k = 0; k < ways; ++k) of[ways * codes_[i + k] + k] += term(i + k);
            for (; i < count_; ++i) of[ways * codes_[i]] += term(i);
        };
        if (values_)
            add([&](Index i) { return r[i] * values_[i] * (Squares ? values_[i] : 1); });
        else
            add([&](Index i) { return r[i]; });
        for (Index j = 0; j < levels_; ++j) {
            const double* own = &table[ways * (j + 1)];
            sums[j] += (own[0] + own[1]) + (own[2] + own[3]);
        }
    }

private:
    /// A factor with few levels gets a table of its own, with a place for the code -1.
    static constexpr Index most_small = 256;
    bool is_small(Index width) const {
        return width == 1 && levels_ <= most_small && 4 * levels_ <= count_;
    }

    /// visit(a place among the rows' predictors, one among the factor's coordinates, the entry). A
    /// row without a level gives a zero, which costs less than a branch.
    template <bool Squares, class Visit>
    void each_entry(Index width, const Visit& visit) const {
        static constexpr std::array<double, 2> presence{0, 1};
        const auto each = [&](auto classes, const auto& value) {
            for (Index i = 0; i < count_; ++i) {
                const Index absent = Index(codes_[i]) >> 63;
                const Index level = codes_[i] & ~absent;
                const double x = value(i, presence[1 + absent]);
                for (Index k = 0; k < classes; ++k) visit(i * classes + k, level * classes + k, x);
            }
        };
        const auto value = [&](Index i, double one) {
            return values_ ? one * values_[i] * (Squares ? values_[i] : 1) : one;
        };
        if (width == 1)
            each(std::integral_constant<Index, 1>(), value);
        else
            each(width, value);
    }

    const std::int32_t* codes_;
    const double* values_;
    Index count_, start_, levels_;
};

}  // namespace aamd::detail
