#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "aamd/core/cholesky.hpp"
#include "aamd/data/data.hpp"
#include "aamd/matrices/dense.hpp"
#include "aamd/matrices/twins.hpp"

namespace aamd::detail {

/// The dual-space form of a wide ridge problem. Ridge weights end up in the row space of their
/// columns, w = R^-1 X^T a. So those columns can be folded into any C with C C^T = X R^-1 X^T,
/// whose weights u = C^T a have a unit ridge and the same objective.
///
/// For dense data C is a Cholesky factor. For sparse data each set of columns that are multiples of
/// each other folds into one; in text they are most of the columns.
class RowSpace {
public:
    /// Rough nanoseconds to set it up; infinite where it cannot help.
    static double cost(const Data& data) {
        if (!data.matrix()) return infinity;
        const Matrix::Layout& layout = data.matrix()->layout();
        if (layout.sparse)
            return layout.cols > std::max<Index>(500, layout.stored / 32)
                       ? 5 * data.shape().pass_cost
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
                ? fold_sparse(*data.matrix(), workers)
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
        if (!places_.empty()) {
            each_twin(
                [&](Index j, Index u, Index feature) { folded[u] += shares_[feature] * w[j]; });
            return folded;
        }
        RowMajor scores(shape_.rows, shape_.width);
        sweep_.multiply(w, scores.data());
        Eigen::Map<RowMajor> u(folded.data() + folded_.begin, folded_.size() / shape_.width,
                               shape_.width);
        for (Index k = 0; k < shape_.width; ++k) {
            Vector column = scores.col(k);
            factor_.solve_lower(column);
            u.col(k) = column;
        }
        return folded;
    }

    [[nodiscard]] Vector unfold(const Vector& folded) {
        Vector x = Vector::Zero(shape_.weights());
        if (places_.empty())
            unfold_dense(folded, x);
        else
            each_twin(
                [&](Index j, Index u, Index feature) { x[j] = shares_[feature] * folded[u]; });
        for (Index j = 0; j < shape_.features; ++j)
            for (Index k = 0; k < shape_.width; ++k) x[j * shape_.width + k] *= inverse_ridge_[j];
        x.conservativeResize(shape_.size());
        x(at(outer_)) = folded(at(inner_));
        return x;
    }

private:
    /// visit(a coordinate of x, the folded one that it joins, its feature).
    template <class Visit>
    void each_twin(const Visit& visit) const {
        for (Index j = 0; j < shape_.features; ++j)
            for (Index k = 0; k < shape_.width && places_[j] >= 0; ++k)
                visit(j * shape_.width + k, places_[j] * shape_.width + k, j);
    }

    /// x = X^T C^-T u.
    void unfold_dense(const Vector& folded, Vector& x) {
        RowMajor a =
            Eigen::Map<const RowMajor>(folded.data() + folded_.begin, shape_.rows, shape_.width);
        for (Index k = 0; k < shape_.width; ++k) {
            Vector column = a.col(k);
            factor_.solve_upper(column);
            a.col(k) = column;
        }
        sweep_.multiply_transposed(a.data(), x);
    }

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

    /// The fullest columns come first, so that most of a pass works in a few cache lines.
    std::unique_ptr<Matrix> fold_sparse(const Matrix& matrix, Workers& workers) {
        const Twins twins = find_twins(matrix, Vector::Zero(shape_.features), workers);
        Vector totals = Vector::Zero(shape_.features);  // By leader: the squared size in C.
        for (Index j = 0; j < shape_.features; ++j) {
            if (std::isfinite(inverse_ridge_[j]))
                totals[twins.leaders[j]] += square(twins.sizes[j]) * inverse_ridge_[j];
            else
                kept_.push_back(j);
        }
        const Vector counts = matrix.column_counts();
        Indices sources = kept_;
        // Any member that is not kept can stand for its twins.
        Indices columns(shape_.features, -1);
        for (int level = 31; level >= 0; level -= 4) {
            for (Index j = 0; j < shape_.features; ++j) {
                const Index leader = twins.leaders[j];
                if (columns[leader] >= 0 || Index(counts[j]) >> std::max(level - 3, 0) == 0 ||
                    !std::isfinite(inverse_ridge_[j]) || !(totals[leader] > 0))
                    continue;
                columns[leader] = std::ssize(sources);
                sources.push_back(j);
            }
        }
        const Index cols = std::ssize(sources);
        if (cols == 0 || 10 * cols > 9 * shape_.features || !totals.allFinite()) return nullptr;

        places_ = twins.leaders;
        for (Index& place : places_) place = columns[place];
        for (const Index j : kept_) places_[j] = -1;
        shares_ = twins.sizes.cwiseQuotient(totals(at(twins.leaders)).cwiseSqrt());
        Vector scales = shares_(at(sources)).cwiseInverse();
        scales.head(std::ssize(kept_)).setOnes();
        Compressed entries;
        entries.positions.resize(Index(counts(at(sources)).sum()) + shape_.features);
        entries.values.resize(entries.positions.size());
        matrix.extract(all_indices(shape_.rows), ColumnChoice(sources, shape_.features), entries);
        for (Index p = 0; p < entries.starts.back(); ++p)
            entries.values[p] *= scales[entries.positions[p]];
        return own(std::move(entries), shape_.rows, cols, false);
    }

    Data::Shape shape_;
    Sweep sweep_;
    Vector inverse_ridge_;  // For each feature; zero for those kept.
    Indices kept_;
    Indices outer_, inner_;  // The coordinates that both forms share, in each of them.
    Range folded_;           // The coordinates of u.
    Cholesky factor_;        // C for dense data;
    Indices places_;         // for sparse data, the column of C that each feature joins, or -1,
    Vector shares_;          // and the multiple of it that the feature is.
    std::unique_ptr<Source> data_;
    Vector ridge_;
};

}  // namespace aamd::detail
