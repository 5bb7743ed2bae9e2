#pragma once

#include "aamd/core/cholesky.hpp"
#include "aamd/design/levels/level_rows.hpp"
#include "aamd/design/levels/sparse_cholesky.hpp"
#include "aamd/design/matrices/compaction.hpp"

namespace aamd::detail {

/// The S of LevelRows as an operator with a preconditioner. At first it is never formed, and the
/// preconditioner is a diagonal. Its entries, and then a dense or a sparse factor, are bought once
/// iterating would cost more. After the weights have changed, an old factor still preconditions.
class SchurComplement {
public:
    /// The largest dense factor takes 72 MB.
    static constexpr Index most_dense = 3000;

    explicit SchurComplement(const LevelRows& rows)
        : rows_(&rows),
          pairs_(double(rows.cell_places.size() * rows.ways()) +
                 sum_over(rows.largest.levels, [&](Index group) {
                     return square(double(rows.entries[group].size()));
                 })) {}

    void note_new_weights() {
        is_formed_ = is_factored_ = false;
        diagonal_.resize(0);
    }

    double iteration_cost(Index width) const {
        const double preconditioning = !has_factor_ ? 0
                                       : is_dense() ? costs::triangular(size())
                                                    : sparse_.solve_cost();
        return std::min(rows_->sweep_cost, formed_cost(width)) +
               (preconditioning + vector_cost * double(size())) * double(width);
    }

    template <Index Width>
    Vector multiply(const Vector& v) {
        spent_ += iteration_cost(Width);
        unrepaid_ += iteration_cost(Width);
        if (rows_->sweep_cost < formed_cost(Width)) return rows_->multiply<Width>(v);
        Vector product = Vector::Zero(v.size());
        for (Index j = 0; j < size(); ++j) {
            std::array<double, Width> own{};
            for (Index p = lower_.starts[j] + 1; p < lower_.starts[j + 1]; ++p)
                for (Index i = lower_.positions[p], k = 0; k < Width; ++k) {
                    own[k] += lower_.values[p] * v[i * Width + k];
                    product[i * Width + k] += lower_.values[p] * v[j * Width + k];
                }
            for (Index k = 0; k < Width; ++k)
                product[j * Width + k] +=
                    own[k] + lower_.values[lower_.starts[j]] * v[j * Width + k];
        }
        return product;
    }

    Vector precondition(const Vector& r, Index width) const {
        Vector z = Vector::Zero(r.size());
        for (Index j = 0; j < size() && !has_factor_; ++j) {
            const double entry = diagonal_.size() > 0
                                     ? std::max(diagonal_[j], least_diagonal * rows_->totals[j])
                                     : rows_->totals[j];
            for (Index k = j * width; k < (j + 1) * width && entry > tiny; ++k) z[k] = r[k] / entry;
        }
        rows_->workers->run(has_factor_ ? width : 0, iteration_cost(width), [&](Index k) {
            Vector one = tabulate(size(), [&](Index j) { return r[j * width + k]; });
            if (all_zero(one)) return;
            if (is_dense())
                dense_.solve(one);
            else
                sparse_.solve(one);
            for (Index j = 0; j < size(); ++j)
                z[j * width + k] = rows_->totals[j] > tiny ? one[j] : 0;
        });
        return z;
    }

    /// Buys what costs less than the iterations so far and those `ahead`, which are in nanoseconds.
    /// True if the preconditioner has changed.
    bool invest(double ahead) {
        if (is_factored_ || ahead < few_iterations * iteration_cost(1)) return false;
        const bool had_factor = has_factor_;
        if (buy_factor(ahead) || had_factor != has_factor_) return true;
        if (has_factor_ || diagonal_.size() > 0 || ahead < slow_iterations * rows_->sweep_cost)
            return false;
        diagonal_ = rows_->diagonal_of_schur();
        return true;
    }

    /// The rough nanoseconds of grounded().
    double grounding_cost() const { return forming_cost() + 2 * dense_cost(); }

    /// A dense factor in which each column that depends on earlier ones is held at zero. Its
    /// inverse is a generalized inverse of S.
    Cholesky grounded() {
        if (!is_formed_) form();
        Dense matrix = as_dense();
        Cholesky factor;
        factor.factor(matrix, Cholesky::usual_jitter, *rows_->workers);
        for (Index j = 0; j < size(); ++j) {
            const bool is_own =
                rows_->totals[j] > tiny && factor.pivot(j) > dependent_pivot * rows_->totals[j];
            if (!is_own) matrix(j, j) += rows_->totals[j];
        }
        factor.factor(matrix, Cholesky::usual_jitter, *rows_->workers);
        return factor;
    }

private:
    // Nanoseconds for each column in an iteration, each entry in a product, and each pair of
    // entries in forming.
    static constexpr double vector_cost = 6;
    static constexpr double formed_entry_cost = 2;
    static constexpr double pair_cost = 3;
    /// Finding each column's groups takes about this many products, and visiting them as many.
    static constexpr double listing_sweeps = 3;
    /// A column that the largest factor explains is left with rounding, which the preconditioner
    /// should not magnify.
    static constexpr double least_diagonal = 1e-8;
    /// Nothing is bought to save fewer iterations than these.
    static constexpr double few_iterations = 6;
    /// With more than these ahead, S's own diagonal takes the place of B's.
    static constexpr double slow_iterations = 25;
    /// A dependent column's pivot is the jitter of all the columns that make it up.
    static constexpr double dependent_pivot = 1e-8;

    Index size() const { return rows_->rest(); }
    /// In S or in its factor: a dense triangle, or else a number that is linear in the rows.
    Index most_entries() const {
        return std::max(most_dense * (most_dense + 1) / 2, rows_->order.size());
    }
    double formed_cost(Index width) const {
        return is_formed_ ? formed_entry_cost * double(lower_.starts.back() * (1 + width / 4))
                          : infinity;
    }
    double dense_cost() const { return size() <= most_dense ? costs::cholesky(size()) : infinity; }
    double factor_cost() const { return std::min(dense_cost(), sparse_cost_.value_or(infinity)); }
    bool is_dense() const { return !(sparse_cost_.value_or(infinity) < dense_cost()); }
    double forming_cost() const {
        return pair_cost * pairs_ +
               (group_starts_.empty() ? 2 : 1) * listing_sweeps * rows_->sweep_cost;
    }

    bool buy_factor(double ahead) {
        if (is_too_large_) return false;
        if (!is_formed_) {
            const bool would_factor = ahead + unrepaid_ >= forming_cost() + factor_cost();
            // Until it has been formed once, only a slow solve suggests that it is sparse.
            const bool would_multiply =
                lower_.starts.empty()
                    ? ahead >= slow_iterations * rows_->sweep_cost &&
                          (size() > most_dense || pairs_ < square(double(size())))
                    : formed_entry_cost * double(lower_.starts.back()) < rows_->sweep_cost / 2;
            if (!(would_factor || (would_multiply && ahead >= 2 * forming_cost())) || !form())
                return false;
        }
        const double ordering = SparseCholesky::ordering_cost(lower_);
        if (!sparse_cost_ && ordering < dense_cost() && ordering <= ahead + spent_)
            sparse_cost_ = sparse_.order(lower_, most_entries());
        if (ahead + unrepaid_ < factor_cost()) return false;
        if (is_dense())
            dense_.factor(as_dense(), Cholesky::usual_jitter, *rows_->workers);
        else
            sparse_.factor(lower_);
        unrepaid_ = 0;
        return has_factor_ = is_factored_ = true;
    }

    Dense as_dense() const {
        Dense matrix = Dense::Zero(size(), size());
        for (Index j = 0; j < size(); ++j)
            for (Index p = lower_.starts[j]; p < lower_.starts[j + 1]; ++p)
                matrix(lower_.positions[p], j) = lower_.values[p];
        return matrix;
    }

    /// For each column, the groups in which it has an entry, and after those the cells.
    void list_groups() {
        const LevelRows& rows = *rows_;
        const auto each_entry = [&](const auto& visit) {
            for (Index group = 0; group < rows.largest.levels; ++group)
                for (Index first = rows.entries[group].begin, q = first,
                           end = rows.entries[group].end;
                     q < end; ++q)
                    visit(rows.places[q], group, q - first);
            for (Index cell = 0; cell < rows.cell_weights.size(); ++cell)
                for (const Index j : rows.places_of(cell)) visit(j, cell, -1);
        };
        group_starts_.assign(size() + 3, 0);
        each_entry([counts = &group_starts_[2]](Index j, Index, Index) { ++counts[j]; });
        std::partial_sum(group_starts_.begin(), group_starts_.end(), group_starts_.begin());
        groups_.resize(group_starts_.back());
        each_entry(
            [next = &group_starts_[1], to = groups_.data()](Index j, Index group, Index slot) {
                to[next[j]++] = {std::int32_t(group), std::int32_t(slot)};
            });
    }

    /// False if it is too large.
    bool form() {
        if (group_starts_.empty()) list_groups();
        const double cost = forming_cost();
        Pieces pieces(Workers::pieces(cost, size()));
        const auto first_column = [&](Index piece) {
            const Index share = group_starts_[size()] * piece / std::ssize(pieces);
            return piece == std::ssize(pieces)
                       ? size()
                       : std::lower_bound(group_starts_.begin(), group_starts_.begin() + size(),
                                          share) -
                             group_starts_.begin();
        };
        std::atomic<Index> entries = 0;
        rows_->workers->run(std::ssize(pieces), cost, [&](Index piece) {
            Vector sums = Vector::Constant(size() + 1, not_a_number);
            Compressed own{.starts = {0}};
            for (Index j = first_column(piece), end = first_column(piece + 1);
                 j < end && entries <= most_entries(); ++j) {
                rows_->workers->poll();
                entries += add_column(j, sums.data(), own);
            }
            pieces[piece] = std::move(own);
        });
        is_too_large_ = entries > most_entries();
        if (is_too_large_) return false;
        const std::size_t before = lower_.positions.size();
        lower_ = concatenate(pieces, false, *rows_->workers);
        // New weights may fill in entries that were zero.
        if (lower_.positions.size() > before) {
            sparse_cost_.reset();
            has_factor_ = false;
        }
        return is_formed_ = true;
    }

    /// Appends S e_j from the diagonal down, and returns how many entries that has. `sums` are NaN
    /// before and after.
    Index add_column(Index j, double* sums, Compressed& out) const {
        const LevelRows& rows = *rows_;
        const auto add = [&](std::int32_t i, double term) {
            if (std::isnan(sums[i])) [[unlikely]] {
                out.positions.push_back(i);
                sums[i] = 0;
            }
            sums[i] += term;
        };
        add(std::int32_t(j), 0);
        const std::int32_t* places = rows.places.data();
        const double* values = rows.values.data();
        for (Index g = group_starts_[j], end = group_starts_[j + 1]; g < end; ++g) {
            const auto [group, slot] = groups_[g];
            if (slot >= 0) {
                const Range row = rows.entries[group];
                const double factor = -values[row.begin + slot] * rows.inverses[group];
                for (Index q = row.begin; q < row.end; ++q) add(places[q], factor * values[q]);
            } else if (rows.cell_weights[group] != 0) {
                for (const std::int32_t i : rows.places_of(group)) add(i, rows.cell_weights[group]);
            }
        }
        sums[j] = rows.totals[j] > tiny ? std::max(sums[j], 0.0) + rows.shift[j] : 1;

        const Index first = out.starts.back();
        Index count = first;
        for (Index p = first; p < std::ssize(out.positions); ++p) {
            const std::int32_t i = out.positions[p];
            const double sum = std::exchange(sums[i], not_a_number);
            if (i < j || i == size()) continue;
            out.positions[count++] = i;
            out.values.push_back(sum);
        }
        out.positions.resize(count);
        return out.starts.emplace_back(count) - first;
    }

    const LevelRows* rows_;
    Indices group_starts_;
    std::vector<std::pair<std::int32_t, std::int32_t>> groups_;  // And the column's place in each.
    double pairs_;  // Of entries within a group or a cell.
    Vector diagonal_;
    Compressed lower_;
    Cholesky dense_;
    SparseCholesky sparse_;
    std::optional<double> sparse_cost_;  // Once the order is known.
    bool is_too_large_ = false;
    bool has_factor_ = false;
    bool is_formed_ = false;    // For the present weights,
    bool is_factored_ = false;  // likewise.
    double spent_ = 0;          // On iterations,
    double unrepaid_ = 0;       // and on those since the last factor.
};

}  // namespace aamd::detail
