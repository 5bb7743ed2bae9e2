#pragma once

#include <Eigen/SparseCore>

#include "aamd/core/products.hpp"

namespace aamd {

/// lower <= A x <= upper. A side may be infinite, and equal sides make an equation.
struct LinearConstraints {
    Eigen::SparseMatrix<double> A{};
    Vector lower{};
    Vector upper{};
};

namespace detail {

/// The products with the matrix of some linear constraints.
class ConstraintRows {
public:
    /// `sums` adds the last row sum x = 1.
    ConstraintRows(const LinearConstraints* given, Index size, bool sums) : starts_(size + 1) {
        const Index count = given ? given->A.rows() : 0;
        if (given) validate(*given, size);
        lower = tabulate(count + sums, [&](Index i) { return i < count ? given->lower[i] : 1; });
        upper = tabulate(count + sums, [&](Index i) { return i < count ? given->upper[i] : 1; });
        for (Index j = 0; j < size; ++j) {
            if (given)
                for (Eigen::SparseMatrix<double>::InnerIterator entry(given->A, j); entry; ++entry)
                    if (entry.value() != 0)
                        entries_.push_back({int(entry.row()), int(j), entry.value()});
            if (sums) entries_.push_back({int(count), int(j), 1});
            starts_[j + 1] = std::ssize(entries_);
        }
        require(std::ranges::all_of(entries_, [](Entry a) { return std::isfinite(a.value); }),
                "constraints: A must be finite");
    }

    Index count() const { return lower.size(); }
    Index size() const { return std::ssize(starts_) - 1; }

    /// A x, and |A| |x|. A long row holds to the last digits only if it is summed exactly.
    Vector times(const Vector& x) const {
        return by_rows([&](double value, Index j) { return value * x[j]; });
    }
    Vector exactly_times(const Vector& x) const {
        std::vector<ExactSum> sums(count());
        for (const auto [i, j, value] : entries_) sums[i].add(value * x[j]);
        return tabulate(count(), [&](Index i) { return sums[i].total(); });
    }
    Vector terms(const Vector& x) const {
        return by_rows([&](double value, Index j) { return std::abs(value * x[j]); });
    }

    /// A^T y, and |A|^T |y|.
    Vector transposed_times(const Vector& y) const {
        return by_columns([&](Entry a) { return a.value * y[a.row]; });
    }
    Vector transposed_terms(const Vector& y) const {
        return by_columns([&](Entry a) { return std::abs(a.value * y[a.row]); });
    }

    /// A^T y, for a y that is given on some rows.
    Vector transposed_times(const Vector& y, const Indices& rows) const {
        Vector whole = Vector::Zero(count());
        scatter(y, rows, whole);
        return transposed_times(whole);
    }

    /// The lower triangle of A diag(weights) A^T, on some rows in increasing order.
    Dense gram(const Indices& rows, const Vector& weights) const {
        constexpr Index batch = 64;       // Full columns wait for one dense product.
        constexpr Index sparse_cost = 4;  // Per entry of a column, against that product.
        const Index order = std::ssize(rows);
        Indices places(count(), -1);
        for (Index k = 0; k < order; ++k) places[rows[k]] = k;
        Dense gram = Dense::Zero(order, order);
        Dense full = Dense::Zero(order, batch);
        Index held = 0;
        std::vector<std::pair<Index, double>> own;
        for (Index j = 0; j < size() && order > 0; ++j) {
            own.clear();
            if (weights[j] > 0)
                for (const Entry a : column(j))
                    if (places[a.row] >= 0)
                        own.emplace_back(places[a.row], a.value * std::sqrt(weights[j]));
            if (sparse_cost * std::ssize(own) > order) {
                for (const auto& [k, value] : own) full(k, held) = value;
                ++held;
            } else {
                for (std::size_t a = 0; a < own.size(); ++a)
                    for (std::size_t b = a; b < own.size(); ++b)
                        gram(own[b].first, own[a].first) += own[a].second * own[b].second;
            }
            if (held < batch && j + 1 < size()) continue;
            add_outer_products(gram, Panel(full).block(0, 0, order, std::exchange(held, 0)));
            full.setZero();
        }
        return gram;
    }

    Vector lower, upper;

private:
    /// One loop over these has no branch to mispredict where columns are short.
    struct Entry {
        int row, column;
        double value;
    };

    static void validate(const LinearConstraints& given, Index size) {
        require(given.A.cols() == size, "constraints: A must have one column for each entry of x");
        require(given.lower.size() == given.A.rows() && given.upper.size() == given.A.rows(),
                "constraints: each side must have one entry for each row of A");
        require(all_over(given.A.rows(),
                         [&](Index i) {
                             return given.lower[i] <= given.upper[i] && given.lower[i] < infinity &&
                                    given.upper[i] > -infinity;
                         }),
                "constraints must satisfy lower <= upper, with no NaN");
    }

    std::span<const Entry> column(Index j) const {
        return std::span(entries_).subspan(starts_[j], starts_[j + 1] - starts_[j]);
    }

    template <class Term>
    Vector by_rows(const Term& term) const {
        Vector sums = Vector::Zero(count());
        for (const auto [i, j, value] : entries_) sums[i] += term(value, j);
        return sums;
    }

    template <class Term>
    Vector by_columns(const Term& term) const {
        Vector sums = Vector::Zero(size());
        for (const Entry entry : entries_) sums[entry.column] += term(entry);
        return sums;
    }

    Indices starts_;
    std::vector<Entry> entries_;
};

}  // namespace detail
}  // namespace aamd
