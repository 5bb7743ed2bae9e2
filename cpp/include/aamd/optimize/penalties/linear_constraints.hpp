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
    ConstraintRows(const LinearConstraints* given, Index size, bool sums) {
        const Index count = given ? given->A.rows() : 0;
        if (given) validate(*given, size);
        lower = tabulate(count + sums, [&](Index i) { return i < count ? given->lower[i] : 1; });
        upper = tabulate(count + sums, [&](Index i) { return i < count ? given->upper[i] : 1; });
        columns_.resize(count + sums, size);
        for (Index j = 0; j < size; ++j) {
            columns_.startVec(j);
            if (given)
                for (Columns::InnerIterator a(given->A, j); a; ++a)
                    if (a.value() != 0) columns_.insertBack(a.row(), j) = a.value();
            if (sums) columns_.insertBack(count, j) = 1;
        }
        columns_.finalize();
        require(all_finite(columns_.valuePtr(), columns_.nonZeros()),
                "constraints: A must be finite");
        rows_ = columns_;
    }

    Index count() const { return lower.size(); }
    Index size() const { return columns_.cols(); }

    /// A x, and |A| |x|. A long row holds to the last digits only if it is summed exactly.
    Vector times(const Vector& x) const {
        return by_rows([&](double value, Index j) { return value * x[j]; });
    }
    Vector exactly_times(const Vector& x) const {
        return tabulate(count(), [&](Index i) {
            ExactSum sum;
            for (Rows::InnerIterator a(rows_, i); a; ++a) sum.add(a.value() * x[a.col()]);
            return sum.total();
        });
    }
    Vector terms(const Vector& x) const {
        return by_rows([&](double value, Index j) { return std::abs(value * x[j]); });
    }

    /// A^T y, and |A|^T |y|.
    Vector transposed_times(const Vector& y) const {
        return by_columns(y, [](double term) { return term; });
    }
    Vector transposed_terms(const Vector& y) const {
        return by_columns(y, [](double term) { return std::abs(term); });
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
                for (Columns::InnerIterator a(columns_, j); a; ++a)
                    if (places[a.row()] >= 0)
                        own.emplace_back(places[a.row()], a.value() * std::sqrt(weights[j]));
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
    using Columns = Eigen::SparseMatrix<double>;
    using Rows = Eigen::SparseMatrix<double, Eigen::RowMajor>;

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

    template <class Term>
    Vector by_rows(const Term& term) const {
        return tabulate(count(), [&](Index i) {
            const int first = rows_.outerIndexPtr()[i];
            return sum_over(rows_.outerIndexPtr()[i + 1] - first, [&](Index k) {
                return term(rows_.valuePtr()[first + k], rows_.innerIndexPtr()[first + k]);
            });
        });
    }

    template <class Term>
    Vector by_columns(const Vector& y, const Term& term) const {
        Vector sums = Vector::Zero(size());
        for (Index i = 0; i < count(); ++i)
            for (Rows::InnerIterator a(rows_, i); a && y[i] != 0; ++a)
                sums[a.col()] += term(a.value() * y[i]);
        return sums;
    }

    Columns columns_;
    Rows rows_;
};

}  // namespace detail
}  // namespace aamd
