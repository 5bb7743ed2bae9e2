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

}  // namespace aamd::detail
