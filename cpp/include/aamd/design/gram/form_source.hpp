#pragma once

#include "aamd/design/gram/column_forms.hpp"
#include "aamd/design/gram/row_hessians.hpp"

namespace aamd::detail {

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
