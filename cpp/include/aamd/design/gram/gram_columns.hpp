#pragma once

#include "aamd/design/matrices/matrix.hpp"

namespace aamd::detail {

/// B^T B for B(i, s) = X(rows[i], columns[s]) * factors(i, groups[s]).
struct GramRequest {
    std::span<const Index> rows;
    RowMajor factors;
    /// X's column count stands for a column of ones. Repeats must be adjacent.
    Indices columns;
    Indices groups;  ///< Empty if `factors` has one column.
    /// The result leaves out its last `known` columns.
    Index known = 0;
    bool transposed = false;  ///< Dense matrices only: X^T takes the place of X.

    Index group(Index slot) const { return groups.empty() ? 0 : groups[slot]; }
};

/// Sorts the columns of B into two kinds. A full one is multiplied as a dense column, zeros and
/// all. A thin one is a list of its entries. The sum has the thin ones first, and each kind in the
/// request's order.
struct GramColumns {
    GramColumns(const Matrix& matrix, const GramRequest& request)
        : dense(matrix.dense_part()), places(request.columns.size()) {
        const Index size = std::ssize(request.columns);
        const auto is_ones = [&](Index j) {
            return j == matrix.layout().cols && !request.transposed;
        };
        const auto is_listed = [&](Index j) { return !is_ones(j) && matrix.dense_place(j) < 0; };
        Indices distinct;
        for (Index slot = 0; slot < size; ++slot) {
            const Index j = request.columns[slot];
            if (!is_listed(j)) continue;
            if (distinct.empty() || distinct.back() != j) {
                distinct.push_back(j);
                runs.push_back(std::ssize(listed_slots));
            }
            listed_slots.push_back(slot);
        }
        runs.push_back(std::ssize(listed_slots));
        if (!distinct.empty()) listed.emplace(std::move(distinct), matrix.layout().cols);
        // A few factors are read from their codes, with an entry in every row, so that all loops
        // have a fixed length.
        extracted = &matrix;
        if (const Blocks* blocks = matrix.blocks();
            blocks && request.groups.empty() && std::ssize(blocks->factors) <= most_tabulated) {
            tabulated = blocks->factors;
            extracted = blocks->sparse.get();
        }
        const Vector shares = listed_shares(request);
        if (listed) mean_share = sum_of(shares.data(), shares.size()) / double(shares.size());
        const auto is_thin = [&](Index j) {
            return is_listed(j) && shares[listed->places[j]] < full_share;
        };
        for (Index slot = 0; slot < size; ++slot) {
            const Index j = request.columns[slot];

            if (is_thin(j)) {
                places[slot] = thin++;
                thin_entries += shares[listed->places[j]];
            } else {
                fresh_full += Index(slot < size - request.known);
            }
        }
        if (listed && !tabulated.empty()) {
            ++thin;
            thin_entries += double(tabulated.size());
        }
        for (Index slot = 0; slot < size; ++slot) {
            const Index j = request.columns[slot];
            if (is_thin(j)) continue;
            places[slot] = thin + full;
            const bool is_gathered = !is_ones(j) && !is_listed(j);
            if (!is_gathered) constants.emplace_back(full, is_ones(j) ? 1 : 0);
            gathered.push_back(is_gathered ? matrix.dense_place(j) : 0);
            full_groups.push_back(request.group(slot));
            ++full;
        }
        if (std::ssize(constants) == full) dense = nullptr;
    }

    const Matrix* dense;  ///< Null if no column comes from it.
    Indices places;       ///< Of each slot in the sum.
    Index thin = 0;       ///< With tabulated factors, the last takes the levels left out.
    Index full = 0;
    Index fresh_full = 0;     ///< Those that are not known, which come first.
    double thin_entries = 0;  ///< In a row, about.
    double mean_share = 0;    ///< Of the rows, that a listed column has entries in.

    // For each full column: the one of `dense` that it is, and its group.
    Indices gathered, full_groups;
    /// The full columns that start as a constant instead. Listed ones then get their entries.
    std::vector<std::pair<Index, double>> constants;

    std::optional<ColumnChoice> listed;  ///< The columns that X stores as entries,
    Indices listed_slots;                ///< their slots,
    Indices runs;                        ///< and where each one's begin among those.

    std::span<const Codes> tabulated;
    const Matrix* extracted = nullptr;  ///< Has the other listed columns.

private:
    static constexpr Index most_tabulated = 12;
    /// With this share of the rows, a column's pairs cost more than its dense products.
    static constexpr double full_share = 0.2;
    static constexpr Index sampled_rows = 97;

    Vector listed_shares(const GramRequest& request) const {
        if (!listed) return {};
        if (!extracted) return Vector::Zero(std::ssize(listed->columns));
        const Matrix& matrix = *extracted;
        if (matrix.layout().by_columns)
            return gather(matrix.column_counts(), listed->columns) *
                   (1 / double(matrix.layout().rows));
        Indices rows(std::min(sampled_rows, std::ssize(request.rows)));
        for (Index k = 0; k < std::ssize(rows); ++k)
            rows[k] = request.rows[k * std::ssize(request.rows) / std::ssize(rows)];
        Compressed entries;
        matrix.extract(rows, *listed, entries);
        Vector shares = Vector::Zero(std::ssize(listed->columns));
        for (Index p = 0; p < entries.starts.back(); ++p)
            shares[entries.positions[p]] += 1 / double(rows.size());
        // A factor's column may have stray entries in the sparse part too. It stays thin.
        for (const Codes& factor : tabulated)
            for (Index j = factor.start; j < factor.start + factor.levels; ++j)
                if (listed->places[j] >= 0) shares[listed->places[j]] = 0;
        return shares;
    }
};

}  // namespace aamd::detail
