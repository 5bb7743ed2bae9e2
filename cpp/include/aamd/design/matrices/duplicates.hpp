#pragma once

#include <bit>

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
    const auto key = [&](Index j) { return std::bit_cast<std::uint64_t>(sums[j]) >> 16U; };
    Vector sizes(sums.size());
    for (Index j = 0; j < sums.size(); ++j) {
        sizes[j] = std::copysign(std::sqrt(squares[j]), sums[j]);
        sums[j] = square(sums[j]) / squares[j];
    }
    // Most keys differ, so the table has its full size from the start, unlike number_keys()'s.
    const std::uint64_t size = std::bit_ceil(std::uint64_t(2 * sums.size()));
    std::vector<std::int32_t> table(size, -1);
    Indices leaders(sums.size());
    for (Index j = 0; j < sums.size(); ++j) {
        std::uint64_t slot = mix_bits(key(j)) & (size - 1);
        while (table[slot] >= 0 && key(table[slot]) != key(j)) slot = (slot + 1) & (size - 1);
        if (table[slot] < 0 || rank[j] > rank[table[slot]] * (1 + rank_rounding))
            table[slot] = std::int32_t(j);
        leaders[j] = Index(slot);
    }
    for (Index& leader : leaders) leader = table[leader];
    return {std::move(leaders), std::move(sizes)};
}

}  // namespace aamd::detail
