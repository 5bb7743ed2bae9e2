#pragma once

#include "aamd/design/matrices/duplicates.hpp"
#include "aamd/model/problem.hpp"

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
    static double cost(const Likelihood& data) {
        if (!data.matrix() || data.shape().gaps > 0) return infinity;
        const Matrix::Layout& layout = data.matrix()->layout();
        if (layout.sparse)
            return layout.cols > std::max(fewest_sparse, layout.stored / longest_column)
                       ? folding_passes * data.shape().cost.pass
                       : infinity;
        if (layout.cols < 2 * layout.rows + fewest_saved ||
            layout.rows > data.shape().largest_hessian())
            return infinity;
        return double(layout.cols) * costs::gram_row(double(layout.rows), 0) +
               costs::cholesky(layout.rows);
    }

    /// `curvature` is a typical one of the loss.
    RowSpace(const Problem& problem, double curvature)
        : shape_(problem.shape()),
          pass_(*problem.likelihood().matrix(), shape_.width, false, problem.workers()),
          inverse_ridge_(tabulate(shape_.features, [&](Index j) {
              return 1 / problem.regularizer().ridge()[j * shape_.width];
          })) {
        const Matrix& given = *problem.likelihood().matrix();
        const Vector& norms = problem.columns().norms;
        std::unique_ptr<Matrix> matrix = shape_.sparse
                                             ? fold_sparse(given, problem.workers())
                                             : fold_dense(given, norms, problem.workers());
        if (!matrix) return;
        for (const Index j : kept_) inverse_ridge_[j] = 0;
        folded_ = problem.likelihood().with_matrix(std::move(matrix), true);

        outer_ = coordinates_of(kept_, shape_);
        inner_ = coordinates_of(all_indices(std::ssize(kept_)), folded_->shape());
        ridge_.setOnes(folded_->shape().size());
        scatter(gather(problem.regularizer().ridge(), outer_), inner_, ridge_);
        columns_ = Columns::of(dynamic_cast<Source&>(*folded_).column_moments(nullptr),
                               folded_->shape(), problem.columns().total, curvature);
    }

    /// The folded problem; null if too few columns could be folded.
    Likelihood* likelihood() const { return folded_.get(); }
    const Columns& columns() const { return columns_; }
    const Vector& ridge() const { return ridge_; }

    /// The folded point with the predictors of x.
    Vector fold(const Vector& x) {
        Vector folded = Vector::Zero(ridge_.size());
        scatter(gather(x, outer_), inner_, folded);
        Vector w = x;
        for (const Index j : outer_) w[j] = 0;
        if (all_zero(w)) return folded;
        if (!places_.empty()) {
            each_duplicate(
                [&](Index j, Index u, Index feature) { folded[u] += shares_[feature] * w[j]; });
            return folded;
        }
        Vector t(shape_.rows * shape_.width);
        pass_.multiply(w, t.data());
        for (Index k = 0; k < shape_.width; ++k) {
            Vector u = tabulate(shape_.rows, [&](Index i) { return t[i * shape_.width + k]; });
            factor_.solve_lower(u);
            for (Index i = 0; i < shape_.rows; ++i) folded[place(i, k)] = u[i];
        }
        return folded;
    }

    Vector unfold(const Vector& folded) {
        Vector x = Vector::Zero(shape_.coefficients());
        if (places_.empty())
            unfold_dense(folded, x);
        else
            each_duplicate(
                [&](Index j, Index u, Index feature) { x[j] = shares_[feature] * folded[u]; });
        for (Index j = 0; j < shape_.features; ++j)
            for (Index k = 0; k < shape_.width; ++k) x[j * shape_.width + k] *= inverse_ridge_[j];
        x = tabulate(shape_.size(), [&](Index j) { return j < shape_.coefficients() ? x[j] : 0; });
        scatter(gather(folded, inner_), outer_, x);
        return x;
    }

private:
    // Few columns, or long ones, have too few duplicates to repay the passes that find them.
    static constexpr Index fewest_sparse = 500;
    static constexpr Index longest_column = 32;
    static constexpr double folding_passes = 5;
    // Folding must save this many dense columns, or leave at most this share of sparse ones.
    static constexpr Index fewest_saved = 32;
    static constexpr double most_left = 0.9;
    /// A column this much larger than the n-th largest would drown the others in C C^T.
    static constexpr double drowning_ratio = 1e4;

    /// The coordinate of u for column i of C, in class k.
    Index place(Index i, Index k) const { return (std::ssize(kept_) + i) * shape_.width + k; }

    /// visit(a coordinate of x, the folded one that it joins, its feature).
    template <class Visit>
    void each_duplicate(const Visit& visit) const {
        for (Index j = 0; j < shape_.features; ++j)
            for (Index k = 0; k < shape_.width && places_[j] >= 0; ++k)
                visit(j * shape_.width + k, places_[j] * shape_.width + k, j);
    }

    /// x = X^T C^-T u.
    void unfold_dense(const Vector& folded, Vector& x) {
        Vector a(shape_.rows * shape_.width);
        for (Index k = 0; k < shape_.width; ++k) {
            Vector u = tabulate(shape_.rows, [&](Index i) { return folded[place(i, k)]; });
            factor_.solve_upper(u);
            for (Index i = 0; i < shape_.rows; ++i) a[i * shape_.width + k] = u[i];
        }
        pass_.multiply_transposed(a.data(), x);
    }

    std::unique_ptr<Matrix> fold_dense(const Matrix& matrix, const Vector& norms,
                                       Workers& workers) {
        Vector shares(shape_.features);
        for (Index j = 0; j < shares.size(); ++j)
            shares[j] = std::isfinite(inverse_ridge_[j])
                            ? square(norms[j * shape_.width]) * inverse_ridge_[j]
                            : infinity;
        Vector ranked = shares;
        std::nth_element(ranked.data(), ranked.data() + shape_.rows, ranked.data() + ranked.size(),
                         std::greater());
        const double limit = drowning_ratio * ranked[shape_.rows];
        if (!(limit < infinity)) return nullptr;
        Indices folding;
        GramRequest request;
        request.transposed = true;
        request.columns = all_indices(shape_.rows);
        for (Index j = 0; j < shares.size(); ++j)
            (shares[j] > limit ? kept_ : folding).push_back(j);
        request.rows = folding;
        request.factors.resize(std::ssize(request.rows), 1);
        for (Index k = 0; k < request.factors.rows(); ++k)
            request.factors(k, 0) = std::sqrt(inverse_ridge_[request.rows[k]]);
        Dense kernel = form_gram(matrix, request, workers);
        // A row of zeros gets a pivot that is negligible, not one of 1.
        const double least = square(epsilon) * max_abs(diagonal_of(kernel)) + tiny;
        for (Index i = 0; i < shape_.rows; ++i) kernel(i, i) += least;
        factor_.factor(kernel, Cholesky::usual_jitter, workers);

        const Index kept = std::ssize(kept_);
        Dense folded(shape_.rows, kept + shape_.rows);
        RowMajor own_columns(shape_.rows, kept);
        copy_columns(matrix, kept_, own_columns);
        folded.leftCols(kept) = own_columns;
        copy_panel(factor_.lower(), Panel(folded).block(0, kept, shape_.rows, shape_.rows));
        return own(std::move(folded));
    }

    /// The fullest columns come first, so that most of a pass works in a few cache lines.
    std::unique_ptr<Matrix> fold_sparse(const Matrix& matrix, Workers& workers) {
        const Duplicates duplicates =
            find_duplicates(matrix, Vector::Zero(shape_.features), workers);
        Vector totals = Vector::Zero(shape_.features);  // By leader: the squared size in C.
        for (Index j = 0; j < shape_.features; ++j) {
            if (std::isfinite(inverse_ridge_[j]))
                totals[duplicates.leaders[j]] += square(duplicates.sizes[j]) * inverse_ridge_[j];
            else
                kept_.push_back(j);
        }
        const Vector counts = matrix.column_counts();
        Indices sources = kept_;
        // Any member that is not kept can stand for its duplicates.
        Indices columns(shape_.features, -1);
        for (int level = 31; level >= 0; level -= 4) {
            for (Index j = 0; j < shape_.features; ++j) {
                const Index leader = duplicates.leaders[j];
                if (columns[leader] >= 0 || Index(counts[j]) >> std::max(level - 3, 0) == 0 ||
                    !std::isfinite(inverse_ridge_[j]) || !(totals[leader] > 0))
                    continue;
                columns[leader] = std::ssize(sources);
                sources.push_back(j);
            }
        }
        const Index cols = std::ssize(sources);
        if (cols == 0 || double(cols) > most_left * double(shape_.features) || !all_finite(totals))
            return nullptr;

        places_ = duplicates.leaders;
        for (Index& place : places_) place = columns[place];
        for (const Index j : kept_) places_[j] = -1;
        shares_ = tabulate(shape_.features, [&](Index j) {
            return duplicates.sizes[j] / std::sqrt(totals[duplicates.leaders[j]]);
        });
        const Vector scales = tabulate(
            cols, [&](Index k) { return k < std::ssize(kept_) ? 1 : 1 / shares_[sources[k]]; });
        Compressed entries;
        entries.positions.resize(Index(sum_of(gather(counts, sources).data(), cols)) +
                                 shape_.features);
        entries.values.resize(entries.positions.size());
        matrix.extract(all_indices(shape_.rows), ColumnChoice(sources, shape_.features), entries);
        for (Index p = 0; p < entries.starts.back(); ++p)
            entries.values[p] *= scales[entries.positions[p]];
        return own(std::move(entries), shape_.rows, cols, false);
    }

    Shape shape_;
    Pass pass_;
    Vector inverse_ridge_;  // For each feature; zero for those kept.
    Indices kept_;
    Indices outer_, inner_;  // The coordinates that both forms share, in each of them.

    Cholesky factor_;  // C for dense data;
    Indices places_;   // for sparse data, the column of C that each feature joins, or -1,
    Vector shares_;    // and the multiple of it that the feature is.
    std::unique_ptr<Likelihood> folded_;
    Columns columns_;
    Vector ridge_;
};

}  // namespace aamd::detail
