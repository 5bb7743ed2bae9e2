#pragma once

#include "aamd/core/keys.hpp"
#include "aamd/design/matrices/pass.hpp"

namespace aamd::detail {

struct Duplicates {
    Indices leaders;  ///< For each column, its duplicate of the highest rank, which may be itself.
    Vector sizes;     ///< Signed, and in proportion to the columns among duplicates.
};

/// The columns that seem to be multiples of each other. Text has many, such as the words that one
/// document alone uses. They are compared by a fingerprint, so a false match is rare but possible.
inline Duplicates find_duplicates(const Matrix& matrix, const Vector& rank, Workers& workers) {
    constexpr double rank_rounding = 1e-12;
    Vector sums;
    Vector squares;
    const auto visit = [](Range rows, double* c, double* r, Pass::Totals&) {
        for (Index i = rows.begin; i < rows.end; ++i)
            c[i - rows.begin] = r[i - rows.begin] =
                1 + double(mix_bits(mix_bits(i + 1)) >> 11U) * 0x1p-53;
    };
    Pass(matrix, 1, false, workers).run(nullptr, visit, &sums, &squares);

    // The last bits of a fingerprint are rounding.
    const auto key = [&](Index j) { return std::bit_cast<std::int64_t>(sums[j]) >> 16; };
    Vector sizes(sums.size());
    for (Index j = 0; j < sums.size(); ++j) {
        sizes[j] = std::copysign(std::sqrt(squares[j]), sums[j]);
        sums[j] = square(sums[j]) / squares[j];
    }
    std::vector<std::int32_t> codes(sums.size());
    Indices best(number_keys(sums.size(), key, codes.data()).size(), -1);
    for (Index j = 0; j < sums.size(); ++j)
        if (Index& own = best[codes[j]]; own < 0 || rank[j] > rank[own] * (1 + rank_rounding))
            own = j;
    Indices leaders(sums.size());
    for (Index j = 0; j < sums.size(); ++j) leaders[j] = best[codes[j]];
    return {std::move(leaders), std::move(sizes)};
}

/// Classes of rows that are exactly equal. On the few columns of a working set, most rows of
/// text or of factors have many equals.
struct EqualRows {
    Indices firsts;   ///< The first row of each class,
    Indices classes;  ///< and each row's class.

    /// A row is `width` consecutive lines, and its entry of `kinds` unless that is empty.
    static EqualRows of(const Compressed& lines, Index width, std::span<const Index> kinds) {
        const Index count = (std::ssize(lines.starts) - 1) / width;
        const auto entries = [&](Index i) {
            return Range{lines.starts[i * width], lines.starts[(i + 1) * width]};
        };
        const auto are_equal = [&](Index i, Index other) {
            const Range a = entries(i);
            const Range b = entries(other);
            if (a.size() != b.size() || (!kinds.empty() && kinds[i] != kinds[other])) return false;
            for (Index p = a.begin, q = b.begin; p < a.end; ++p, ++q)
                if (lines.positions[p] != lines.positions[q] || lines.values[p] != lines.values[q])
                    return false;
            return true;
        };
        std::vector<std::uint64_t> hashes(count);
        for (Index i = 0; i < count; ++i) {
            hashes[i] = mix_bits(kinds.empty() ? 0 : kinds[i]);
            for (Index p = entries(i).begin; p < entries(i).end; ++p)
                hashes[i] = mix_bits(hashes[i] + std::bit_cast<std::uint64_t>(lines.values[p]) +
                                     std::uint64_t(lines.positions[p]));
        }
        std::vector<std::int32_t> codes(count);
        const auto hash = [&](Index i) { return std::int64_t(hashes[i]); };
        Indices class_of_hash(number_keys(count, hash, codes.data()).size(), -1);
        EqualRows equal{{}, Indices(count)};
        for (Index i = 0; i < count; ++i) {
            Index& own = class_of_hash[codes[i]];
            if (own < 0 || !are_equal(i, equal.firsts[own])) {
                own = std::ssize(equal.firsts);
                equal.firsts.push_back(i);
            }
            equal.classes[i] = own;
        }
        return equal;
    }

    /// Whether they are few enough to repay their weights, which make a loss dearer.
    bool are_worth_merging() const {
        constexpr double most_share = 0.85;
        return double(firsts.size()) < most_share * double(classes.size());
    }

    /// Leaves the first row of each class.
    void keep_firsts(Compressed& lines, Index width) const {
        Index line = 0;
        Index count = 0;
        for (const Index i : firsts) {
            for (Index from = i * width; from < (i + 1) * width; ++from) {
                const Range own{lines.starts[from], lines.starts[from + 1]};
                lines.starts[line++] = count;
                for (Index p = own.begin; p < own.end; ++p, ++count) {
                    lines.positions[count] = lines.positions[p];
                    lines.values[count] = lines.values[p];
                }
            }
        }
        lines.starts.resize(line + 1);
        lines.starts.back() = count;
    }
};

}  // namespace aamd::detail
