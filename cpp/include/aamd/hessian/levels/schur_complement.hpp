#pragma once

#include <atomic>
#include <numeric>

#include "aamd/core/cholesky.hpp"
#include "aamd/hessian/levels/level_rows.hpp"
#include "aamd/hessian/levels/sparse_cholesky.hpp"
#include "aamd/matrices/compaction.hpp"

namespace aamd::detail {

/// The S of LevelRows as an operator with a preconditioner. At first it is never formed, and the
/// preconditioner is its diagonal. Its entries, and then a dense or a sparse factor, are bought
/// once iterating would cost more. After the weights have changed, an old factor still
/// preconditions.
class SchurComplement {
public:
    /// The largest dense factor takes 72 MB.
    static constexpr Index most_dense = 3000;

    explicit SchurComplement(const LevelRows& rows) : rows_(&rows) {}

    void note_new_weights() { is_formed_ = is_factored_ = false; }

    double iteration_cost(Index width) const {
        const double preconditioning = !has_factor_ ? 0
                                       : is_dense() ? triangular_cost(size())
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
                product[j * Width + k] += own[k] + rows_->diagonal[j] * v[j * Width + k];
        }
        return product;
    }

    Vector precondition(const Vector& r, Index width) const {
        Vector z = Vector::Zero(r.size());
        for (Index j = 0; j < size() && !has_factor_; ++j) {
            const double entry = std::max(rows_->diagonal[j], least_diagonal * rows_->totals[j]);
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
        if (is_factored_ || is_too_large_) return false;
        if (!is_formed_) {
            const bool would_factor = ahead + unrepaid_ >= forming_cost() + factor_cost();
            const bool would_multiply =
                lower_.starts.empty() ||
                formed_entry_cost * double(lower_.starts.back()) < rows_->sweep_cost / 2;
            if (!(would_factor || (would_multiply && ahead >= forming_cost())) || !form())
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

    /// The rough nanoseconds of grounded().
    double grounding_cost() const { return forming_cost() + 2 * dense_cost(); }

    /// A dense factor in which each column that depends on earlier ones is held at zero, and how
    /// many are not. Its inverse is a generalized inverse of S.
    std::pair<Cholesky, Index> grounded() {
        if (!is_formed_) form();
        Dense matrix = as_dense();
        Cholesky factor;
        factor.factor(matrix, Cholesky::usual_jitter, *rows_->workers);
        Index rank = 0;
        for (Index j = 0; j < size(); ++j) {
            const bool is_own =
                rows_->totals[j] > tiny && factor.pivot(j) > dependent_pivot * rows_->totals[j];
            rank += Index(is_own);
            if (!is_own) matrix(j, j) += rows_->totals[j];
        }
        factor.factor(matrix, Cholesky::usual_jitter, *rows_->workers);
        return {std::move(factor), rank};
    }

private:
    // Nanoseconds for each column in an iteration, each entry in a product, each row that forming
    // scans, and each row to list its group.
    static constexpr double vector_cost = 6;
    static constexpr double formed_entry_cost = 2;
    static constexpr double scan_cost = 2;
    static constexpr double listing_cost = 5;
    /// A column that the largest factor explains is left with rounding, which the preconditioner
    /// should not magnify.
    static constexpr double least_diagonal = 1e-8;
    /// A dependent column's pivot is the jitter of all the columns that make it up.
    static constexpr double dependent_pivot = 1e-8;

    Index size() const { return rows_->rest(); }
    /// In S or in its factor: a dense triangle, or else a number that is linear in the rows.
    Index most_entries() const {
        return std::max(most_dense * (most_dense + 1) / 2, std::ssize(rows_->order));
    }
    double formed_cost(Index width) const {
        return is_formed_ ? formed_entry_cost * double(lower_.starts.back() * (1 + width / 4))
                          : infinity;
    }
    double dense_cost() const { return size() <= most_dense ? cholesky_cost(size()) : infinity; }
    double factor_cost() const { return std::min(dense_cost(), sparse_cost_.value_or(infinity)); }
    bool is_dense() const { return !(sparse_cost_.value_or(infinity) < dense_cost()); }
    double forming_cost() const {
        return scan_cost * sum_of(rows_->scanned.data(), size()) +
               (groups_.empty() ? listing_cost * double(rows_->places.size()) : 0);
    }

    Dense as_dense() const {
        Dense matrix = Dense::Zero(size(), size());
        for (Index j = 0; j < size(); ++j)
            for (Index p = lower_.starts[j]; p < lower_.starts[j + 1]; ++p)
                matrix(lower_.positions[p], j) = lower_.values[p];
        return matrix;
    }

    /// For each column, the groups in which it has a row.
    void list_groups() {
        const auto each_pair = [&](const auto& visit) {
            std::vector<std::int32_t> last(size() + 1, -1);
            for (std::int32_t group = 0; group <= rows_->largest.levels; ++group)
                for (Index q = rows_->starts[group] * rows_->others;
                     q < rows_->starts[group + 1] * rows_->others; ++q)
                    if (std::exchange(last[rows_->places[q]], group) != group)
                        visit(rows_->places[q], group);
        };
        group_starts_.assign(size() + 3, 0);
        each_pair([&](Index j, std::int32_t) { ++group_starts_[j + 2]; });
        std::partial_sum(group_starts_.begin(), group_starts_.end(), group_starts_.begin());
        groups_.resize(group_starts_.back());
        each_pair([&](Index j, std::int32_t group) { groups_[group_starts_[j + 1]++] = group; });
    }

    /// The pattern does not depend on the weights. False if it is too large.
    bool form() {
        if (groups_.empty()) list_groups();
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
            std::vector<std::int64_t> where(size() + 1, -1);
            Compressed own{.starts = {0}};
            for (Index j = first_column(piece), end = first_column(piece + 1);
                 j < end && entries <= most_entries(); ++j) {
                rows_->workers->poll();
                entries += add_column(j, where, own);
            }
            pieces[piece] = std::move(own);
        });
        is_too_large_ = entries > most_entries();
        if (!is_too_large_) lower_ = concatenate(pieces, *rows_->workers);
        return is_formed_ = !is_too_large_;
    }

    /// Appends S e_j from the diagonal down, and returns how many entries that has. `where` is each
    /// column's last place in `out`.
    Index add_column(Index j, std::vector<std::int64_t>& where, Compressed& out) const {
        const LevelRows& rows = *rows_;
        const Index own = std::ranges::upper_bound(rows.ends, j) - rows.ends.begin();
        const Index first = out.starts.back();
        out.positions.push_back(std::int32_t(j));
        out.values.push_back(rows.diagonal[j] > tiny ? rows.diagonal[j] : 1);
        for (Index g = group_starts_[j]; g < group_starts_[j + 1]; ++g) {
            const Range group = rows.rows_of(groups_[g]);
            const auto entry = [&](Index p) {
                return rows.places[p * rows.others + own] == j ? 1.0 : 0.0;
            };
            double mean = 0;
            for (Index p = group.begin; p < group.end; ++p) mean += rows.weights[p] * entry(p);
            mean *= rows.inverses[groups_[g]];
            for (Index p = group.begin; p < group.end; ++p)
                for (Index k = own; k < rows.others; ++k) {
                    const std::int32_t i = rows.places[p * rows.others + k];
                    if (i <= j || i == size()) continue;
                    if (where[i] < first) {
                        where[i] = std::ssize(out.values);
                        out.positions.push_back(i);
                        out.values.push_back(0);
                    }
                    out.values[where[i]] += rows.weights[p] * (entry(p) - mean);
                }
        }
        return out.starts.emplace_back(std::ssize(out.values)) - first;
    }

    const LevelRows* rows_;
    Indices group_starts_;
    std::vector<std::int32_t> groups_;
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
