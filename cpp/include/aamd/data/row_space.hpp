#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "aamd/core/cholesky.hpp"
#include "aamd/data/data.hpp"
#include "aamd/matrices/dense.hpp"
#include "aamd/matrices/sweep.hpp"

namespace aamd::detail {

/// The dual-space form of a wide ridge problem. Ridge weights end up in the row space of their
/// columns, w = R^-1 X^T a. So those columns can be folded into any C with C C^T = X R^-1 X^T,
/// whose weights u = C^T a have a unit ridge and the same objective.
///
/// For dense data C is a Cholesky factor. For sparse data only the columns with at most one entry
/// are folded, which makes C diagonal; in text they are most of the columns.
class RowSpace {
public:
    /// Rough nanoseconds to set it up; infinite where it cannot help.
    static double cost(const Data& data) {
        if (!data.matrix()) return infinity;
        const Matrix::Layout& layout = data.matrix()->layout();
        if (layout.sparse)
            return layout.cols > std::max<Index>(500, layout.stored / 8)
                       ? 3 * data.shape().pass_cost
                       : infinity;
        if (layout.cols < 2 * layout.rows + 32 || layout.rows > data.shape().largest_hessian())
            return infinity;
        return double(layout.cols) *
                   Gram::row_nanoseconds(double(layout.rows), double(layout.rows)) +
               cholesky_cost(layout.rows);
    }

    /// `ridge` and `norms` have an entry for each coordinate.
    RowSpace(const Data& data, const Vector& ridge, const Vector& norms, Workers& workers)
        : shape_(data.shape()),
          sweep_(*data.matrix(), shape_.width, false, workers),
          inverse_ridge_(ridge(Eigen::seqN(0, shape_.features, shape_.width)).cwiseInverse()) {
        std::unique_ptr<Matrix> matrix =
            data.matrix()->layout().sparse
                ? fold_sparse(*data.matrix())
                : fold_dense(*data.matrix(), norms(Eigen::seqN(0, shape_.features, shape_.width)),
                             workers);
        if (!matrix) return;
        inverse_ridge_(at(kept_)).setZero();
        data_ = data.with_matrix(std::move(matrix));
        const Index shared = std::ssize(kept_) * shape_.width;
        folded_ = {shared, data_->shape().weights()};
        outer_ = coordinates_of(kept_, shape_);
        inner_ = coordinates_of(all_indices(std::ssize(kept_)), data_->shape());
        ridge_.setOnes(data_->shape().size());
        ridge_(at(inner_)) = ridge(at(outer_));
    }

    /// The folded problem; null if too few columns could be folded.
    [[nodiscard]] Source* data() const { return data_.get(); }
    [[nodiscard]] const Vector& ridge() const { return ridge_; }

    /// The folded point with the predictors of x.
    [[nodiscard]] Vector fold(const Vector& x) {
        Vector folded = Vector::Zero(ridge_.size());
        folded(at(inner_)) = x(at(outer_));
        Vector w = x;
        w(at(outer_)).setZero();
        if (w.isZero(0)) return folded;
        RowMajor scores(shape_.rows, shape_.width);
        sweep_.run(
            &w,
            [&](Range rows, double* mine, double*) {
                std::copy_n(mine, rows.size() * shape_.width, &scores(rows.begin, 0));
                return Sweep::Totals::Zero().eval();
            },
            nullptr);
        Eigen::Map<RowMajor> u(folded.data() + folded_.begin, folded_.size() / shape_.width,
                               shape_.width);
        for (Index k = 0; k < shape_.width; ++k) {
            Vector column = scores.col(k);
            if (factor_.size() > 0)
                factor_.solve_lower(column);
            else
                column = column(at(rows_)).cwiseQuotient(diagonal_).eval();
            u.col(k) = column;
        }
        return folded;
    }

    [[nodiscard]] Vector unfold(const Vector& folded) {
        const Eigen::Map<const RowMajor> u(folded.data() + folded_.begin,
                                           folded_.size() / shape_.width, shape_.width);
        RowMajor a = RowMajor::Zero(shape_.rows, shape_.width);
        for (Index k = 0; k < shape_.width; ++k) {
            Vector column = u.col(k);
            if (factor_.size() > 0) {
                factor_.solve_upper(column);
                a.col(k) = column;
            } else {
                a.col(k)(at(rows_)) = column.cwiseQuotient(diagonal_);
            }
        }
        Vector x;
        sweep_.run(
            nullptr,
            [&](Range rows, double*, double* r) {
                std::copy_n(&a(rows.begin, 0), rows.size() * shape_.width, r);
                return Sweep::Totals::Zero().eval();
            },
            &x);
        for (Index j = 0; j < shape_.features; ++j)
            for (Index k = 0; k < shape_.width; ++k) x[j * shape_.width + k] *= inverse_ridge_[j];
        x.conservativeResize(shape_.size());
        x(at(outer_)) = folded(at(inner_));
        return x;
    }

private:
    /// Columns that would drown the others in the sum stay as they are.
    std::unique_ptr<Matrix> fold_dense(const Matrix& matrix, const Vector& norms,
                                       Workers& workers) {
        Vector shares(shape_.features);
        for (Index j = 0; j < shares.size(); ++j)
            shares[j] =
                std::isfinite(inverse_ridge_[j]) ? square(norms[j]) * inverse_ridge_[j] : infinity;
        Vector ranked = shares;
        std::nth_element(ranked.begin(), ranked.begin() + shape_.rows, ranked.end(),
                         std::greater());
        const double limit = 1e4 * ranked[shape_.rows];
        if (!(limit < infinity)) return nullptr;
        Gram::Request request;
        request.transposed = true;
        request.columns = all_indices(shape_.rows);
        for (Index j = 0; j < shares.size(); ++j)
            (shares[j] > limit ? kept_ : request.rows).push_back(j);
        request.factors = inverse_ridge_(at(request.rows)).cwiseSqrt();
        Dense kernel = Gram::compute(matrix, request, workers);
        kernel.diagonal().array() += 1e-30 * kernel.trace() + 1e-300;
        factor_.factor(kernel, 1e-14, workers);

        const Index kept = std::ssize(kept_);
        Dense folded(shape_.rows, kept + shape_.rows);
        if (matrix.layout().by_columns) {
            matrix.gather(request.columns, kept_, folded);
        } else {
            Dense lines(kept, shape_.rows);
            matrix.gather(request.columns, kept_, lines);
            folded.leftCols(kept) = lines.transpose();
        }
        folded.rightCols(shape_.rows) = factor_.lower();
        return own(std::move(folded));
    }

    std::unique_ptr<Matrix> fold_sparse(const Matrix& matrix) {
        Compressed entries;
        ColumnChoice choice(all_indices(shape_.features), shape_.features);
        matrix.extract(all_indices(shape_.rows), choice, entries);
        std::vector<std::int32_t> counts(shape_.features);
        for (Index p = 0; p < entries.starts.back(); ++p) ++counts[entries.positions[p]];
        for (Index j = 0; j < shape_.features; ++j) {
            const bool stays = counts[j] > 1 || !std::isfinite(inverse_ridge_[j]);
            choice.places[j] = stays ? std::int32_t(kept_.size()) : -1;
            if (stays) kept_.push_back(j);
        }
        // In place: a row's folded entry takes the room of those it replaces.
        std::vector<double> norms;
        Index count = 0;
        for (Index i = 0, p = 0; i < shape_.rows; ++i) {
            double sum = 0;
            for (; p < entries.starts[i + 1]; ++p) {
                const Index j = entries.positions[p];
                const double x = entries.values[p];
                const bool stays = choice.places[j] >= 0;
                sum += stays ? 0 : x * x * inverse_ridge_[j];
                entries.positions[count] = choice.places[j];
                entries.values[count] = x;
                count += Index(stays);
            }
            if (sum > 0) {
                entries.positions[count] = std::int32_t(kept_.size() + rows_.size());
                entries.values[count++] = norms.emplace_back(std::sqrt(sum));
                rows_.push_back(i);
            }
            entries.starts[i + 1] = count;
        }
        diagonal_ = Eigen::Map<const Vector>(norms.data(), std::ssize(norms));
        const Index cols = std::ssize(kept_) + std::ssize(rows_);
        if (cols == 0 || 10 * cols > 9 * shape_.features || !diagonal_.allFinite()) return nullptr;
        return own(std::move(entries), shape_.rows, cols, false);
    }

    Data::Shape shape_;
    Sweep sweep_;
    Vector inverse_ridge_;  // For each feature; zero for those kept.
    Indices kept_;
    Indices outer_, inner_;  // The coordinates that both forms share, in each of them.
    Range folded_;           // The coordinates of u.
    Cholesky factor_;        // C for dense data;
    Indices rows_;           // for sparse data, the rows of its entries
    Vector diagonal_;        // and their values.
    std::unique_ptr<Source> data_;
    Vector ridge_;
};

}  // namespace aamd::detail
