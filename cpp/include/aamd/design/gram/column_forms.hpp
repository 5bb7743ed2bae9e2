#pragma once

#include "aamd/design/gram/row_hessians.hpp"
#include "aamd/optimize/prox/quadratic_form.hpp"

namespace aamd::detail {

/// <column, in>.
inline double dot(const Column& column, const double* in) {
    return column.rows ? sparse_dot(column.rows, column.values, {0, column.count}, in)
                       : dot(column.values, in, column.count);
}

template <class Visit>
void each_entry(const Column& column, const Visit& visit) {
    if (column.rows)
        for (Index p = 0; p < column.count; ++p) visit(Index(column.rows[p]), column.values[p]);
    else
        for (Index p = 0; p < column.count; ++p) visit(p, column.values[p]);
}

/// X^T C X for one class, from the columns. It keeps C X d, a number for each row.
class ColumnForm final : public QuadraticForm {
public:
    /// The columns must outlive it.
    ColumnForm(std::vector<Column> columns, Vector curvatures, bool intercept, double cost,
               Workers& workers)
        : columns_(std::move(columns)), curvatures_(std::move(curvatures)) {
        const Index count = std::ssize(columns_);
        Vector squares(count);
        Vector sums(count);
        constexpr Index pieces = 32;
        workers.run(pieces, cost / 2, [&](Index piece) {
            const Range mine = Range{0, count}.piece(piece, pieces);
            for (Index j = mine.begin; j < mine.end; ++j) measure(columns_[j], sums[j], squares[j]);
        });
        centre(squares, intercept ? &sums : nullptr, sum_of(curvatures_.data(), curvatures_.size()),
               curvatures_.size(), cost);
    }

private:
    void measure(const Column& column, double& sum, double& squares) const {
        if (!column.rows) {
            sum = dot(column, curvatures_.data());
            squares = sum_over(column.count,
                               [&](Index i) { return square(column.values[i]) * curvatures_[i]; });
            return;
        }
        double first = 0;
        double second = 0;
        each_entry(column, [&](Index i, double x) {
            first += curvatures_[i] * x;
            second += curvatures_[i] * x * x;
        });
        sum = first;
        squares = second;
    }

    double raw_row(Index j, const double* product) const override {
        return dot(columns_[j], product);
    }

    void raw_add(Index j, double change, double* __restrict product) const override {
        if (is_uniform_)
            return each_entry(columns_[j], [=, factor = change * curvatures_[0]](
                                               Index i, double x) { product[i] += factor * x; });
        each_entry(columns_[j], [=, curvatures = curvatures_.data()](Index i, double x) {
            product[i] += change * x * curvatures[i];
        });
    }

    std::vector<Column> columns_;
    Vector curvatures_;
    bool is_uniform_ =
        std::ranges::all_of(curvatures_, [this](double c) { return c == curvatures_[0]; });
};

/// The same for several classes, where a row's Hessian is diag(c + p^2) - p p^T. It keeps the moves
/// u = X d of each row's predictors, and their sum p.u.
class ClassColumnForm final : public QuadraticForm {
public:
    /// Coordinate j is column j in class `classes[j]`. The curvatures and `by_rows`, which is p, go
    /// row by row.
    ClassColumnForm(std::vector<Column> columns, Indices classes, const Vector& curvatures,
                    const Dense& by_rows, bool intercept, double cost)
        : columns_(std::move(columns)),
          classes_(std::move(classes)),
          own_(by_rows.cols(), by_rows.rows()),
          p_(transposed(by_rows)) {
        const auto curvature = [&](Index i, Index k) { return curvatures[i * p_.cols() + k]; };
        by_patches(p_.rows(), p_.cols(),
                   [&](Index i, Index k) { own_(i, k) = curvature(i, k) + square(p_(i, k)); });
        const Index intercepts = intercept ? p_.cols() : 0;

        Vector squares = Vector::Zero(std::ssize(columns_));
        Dense border = Dense::Zero(intercepts, squares.size());
        for (Index j = 0; j < squares.size(); ++j) {
            const Index k = classes_[j];
            double sum = 0;
            each_entry(columns_[j], [&](Index i, double x) {
                sum += curvature(i, k) * x;
                squares[j] += curvature(i, k) * x * x;
                for (Index l = 0; l < intercepts; ++l) border(l, j) -= x * p_(i, k) * by_rows(l, i);
            });
            if (intercept) border(k, j) = sum;
        }
        Dense corner(intercepts, intercepts);
        for (Index k = 0; k < intercepts; ++k)
            for (Index l = 0; l < intercepts; ++l)
                corner(k, l) = k == l
                                   ? sum_over(p_.rows(), [&](Index i) { return curvature(i, k); })
                                   : -dot(&p_(0, k), &p_(0, l), p_.rows());
        centre(squares, std::move(border), corner, p_.size() + p_.rows(), cost);
    }

private:
    double raw_row(Index j, const double* state) const override {
        const Index k = classes_[j];
        const double* moves = state + k * p_.rows();
        const double* shared = state + p_.size();
        double sum = 0;
        each_entry(columns_[j], [&](Index i, double x) {
            sum += x * (own_(i, k) * moves[i] - p_(i, k) * shared[i]);
        });
        return sum;
    }

    void raw_add(Index j, double change, double* state) const override {
        const double* p = &p_(0, classes_[j]);
        double* moves = state + classes_[j] * p_.rows();
        double* shared = state + p_.size();
        each_entry(columns_[j], [=](Index i, double x) {
            moves[i] += change * x;
            shared[i] += change * x * p[i];
        });
    }

    std::vector<Column> columns_;
    Indices classes_;
    Dense own_, p_;
};

/// Makes a matrix's quadratic forms, and keeps the copies that they need from one to the next.
class FormSource {
public:
    /// The stored entries of some columns. Those of a long matrix are estimated from a sample of
    /// its rows.
    double entries(const Matrix& matrix, const Indices& features) {
        constexpr Index sampled_rows = 20'000;
        if (counts_.size() == 0)
            counts_ = matrix.column_counts(matrix.layout().rows / sampled_rows | 1);
        return sum_over(std::ssize(features), [&](Index k) { return counts_[features[k]]; });
    }

    /// `coordinates` are in increasing order, and end with any intercepts.
    std::unique_ptr<QuadraticForm> make(const Matrix& matrix, bool intercept,
                                        const Indices& coordinates, const RowHessians& rows,
                                        Workers& workers) {
        const Index width = rows.width();
        Indices features;
        Indices classes;
        for (const Index j : coordinates) {
            if (j >= matrix.layout().cols * width) break;
            features.push_back(j / width);
            classes.push_back(j % width);
        }
        std::vector<Column> columns = columns_of(matrix, features);
        const double cost =
            entries(matrix, features) * costs::swept_entry(matrix.layout().sparse, width);
        if (width == 1)
            return std::make_unique<ColumnForm>(std::move(columns), rows.curvatures(), intercept,
                                                cost, workers);
        return std::make_unique<ClassColumnForm>(std::move(columns), std::move(classes),
                                                 rows.curvatures(), rows.couplings(), intercept,
                                                 cost);
    }

private:
    /// Valid until the next call.
    std::vector<Column> columns_of(const Matrix& matrix, const Indices& features) {
        Indices distinct = features;
        distinct.erase(std::unique(distinct.begin(), distinct.end()), distinct.end());
        if (!matrix.has_columns() && (!copy_ || distinct != copied_)) {
            copy_.reset();
            copy_ = matrix.select_by_columns(distinct);
            copied_ = distinct;
        }
        std::vector<Column> columns;
        Index place = 0;
        for (const Index j : features) {
            place += Index(distinct[place] != j);
            columns.push_back(copy_ ? copy_->column(place) : matrix.column(j));
        }
        return columns;
    }

    Vector counts_;
    Indices copied_;
    std::unique_ptr<Matrix> copy_;
};

}  // namespace aamd::detail
