#pragma once

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <utility>

#include "aamd/core/products.hpp"
#include "aamd/core/workers.hpp"

namespace aamd::detail {

/// Rough nanoseconds.
inline double cholesky_cost(Index size) { return double(size * size) * (0.016 * double(size) + 4); }

/// The factor of a positive semidefinite matrix. Unlike Eigen's, it repairs singular matrices,
/// runs on the workers (so it can be interrupted), and can drop a variable.
class Cholesky {
public:
    /// Factors matrix + jitter * diag(matrix), raising the jitter until that succeeds. A zero
    /// diagonal entry becomes 1. A matrix that is not finite yields the identity.
    template <class Expression>
    void factor(const Expression& matrix, double jitter, Workers& workers) {
        size_ = matrix.rows();
        if (size_ == 0) return factor_.resize(0, 0);
        for (int attempt = 0; attempt < 16; ++attempt, jitter *= 10) {
            factor_ = matrix;
            for (double& entry : factor_.diagonal()) entry = entry > 0 ? entry * (1 + jitter) : 1;
            if (factor_in_place(workers)) return;
        }
        factor_.setIdentity();
    }

    /// Takes over a factor, in the lower triangle.
    void assign(Dense lower) {
        factor_ = std::move(lower);
        size_ = factor_.rows();
    }

    [[nodiscard]] Index size() const { return size_; }
    [[nodiscard]] double pivot(Index j) const { return square(factor_(j, j)); }

    [[nodiscard]] Dense lower() const { return corner().triangularView<Eigen::Lower>(); }

    /// Solves in place, on the first size() entries.
    void solve(Vector& vector) const {
        solve_lower(vector);
        solve_upper(vector);
    }

    void solve_lower(Vector& vector) const {
        for (Index j = 0; j < size_; ++j) {
            vector[j] /= factor_(j, j);
            vector.segment(j + 1, size_ - j - 1) -= vector[j] * below(j);
        }
    }

    void solve_upper(Vector& vector) const {
        for (Index j = size_ - 1; j >= 0; --j)
            vector[j] =
                (vector[j] - below(j).dot(vector.segment(j + 1, size_ - j - 1))) / factor_(j, j);
    }

    /// The same for each column, in blocks.
    void solve_lower(Dense& columns, Workers& workers) const {
        by_pieces(columns, workers, [&](Eigen::Ref<Dense> piece, Index) {
            corner().triangularView<Eigen::Lower>().solveInPlace(piece);
        });
    }

    void solve_upper(Dense& columns, Workers& workers) const {
        by_pieces(columns, workers, [&](Eigen::Ref<Dense> piece, Index) {
            corner().transpose().triangularView<Eigen::Upper>().solveInPlace(piece);
        });
    }

    /// The inverse of the matrix. Its lower triangle needs only trailing blocks of the factor.
    [[nodiscard]] Dense inverse(Workers& workers) const {
        Dense inverse = Dense::Identity(size_, size_);
        by_pieces(inverse, workers, [&](Eigen::Ref<Dense> piece, Index first) {
            const auto trailing = factor_.block(first, first, size_ - first, size_ - first);
            const Eigen::Ref<Dense> rows = piece.bottomRows(size_ - first);
            trailing.triangularView<Eigen::Lower>().solveInPlace(rows);
            trailing.transpose().triangularView<Eigen::Upper>().solveInPlace(rows);
        });
        mirror_lower_triangle(inverse);
        return inverse;
    }

    /// Keeps the first `size` rows and columns.
    void truncate(Index size) { size_ = size; }

    /// Adds a last row and column, in O(size^2). False if its pivot is under `least`.
    bool append(Vector column, double diagonal, double least) {
        solve_lower(column);
        const double pivot = diagonal - column.squaredNorm();
        if (!(pivot > least)) return false;
        if (size_ == factor_.rows()) {
            Dense larger(size_ + size_ / 4 + 16, size_ + size_ / 4 + 16);
            larger.topLeftCorner(size_, size_).triangularView<Eigen::Lower>() = factor_;
            factor_ = std::move(larger);
        }
        factor_.row(size_).head(size_) = column;
        factor_(size_, size_) = std::sqrt(pivot);
        ++size_;
        return true;
    }

    /// Removes a row and its column by Givens rotations, in O(size^2).
    void remove(Index index) {
        Vector spill = below(index);
        for (Index j = 0; j < index; ++j)
            std::copy(&factor_(index, j) + 1, &factor_(0, j) + size_, &factor_(index, j));
        --size_;
        for (Index j = index; j < size_; ++j) {
            const double* source = &factor_(j + 1, j + 1);
            double* target = &factor_(j, j);
            double* extra = &spill[j - index];
            const double radius = std::hypot(source[0], extra[0]);
            const double cosine = source[0] / radius;
            const double sine = extra[0] / radius;
            for (Index i = 0; i < size_ - j; ++i) {
                const double entry = source[i];
                target[i] = cosine * entry + sine * extra[i];
                extra[i] = cosine * extra[i] - sine * entry;
            }
        }
    }

private:
    [[nodiscard]] Eigen::Block<const Dense> corner() const {
        return factor_.topLeftCorner(size_, size_);
    }

    template <class Solve>
    void by_pieces(Dense& columns, Workers& workers, const Solve& solve) const {
        const Range all{0, size_ > 0 ? columns.cols() : 0};
        const Index pieces = (all.end + 127) / 128;
        workers.run(pieces, 0.05 * double(size_ * columns.size()), [&](Index piece) {
            workers.poll();
            const Range mine = all.piece(piece, pieces);
            solve(columns.middleCols(mine.begin, mine.size()), mine.begin);
        });
    }

    [[nodiscard]] Eigen::Map<const Vector> below(Index j) const {
        return {factor_.data() + j * factor_.rows() + j + 1, size_ - j - 1};
    }

    /// Left-looking, by panels of columns; each panel's rows are updated in parallel pieces.
    bool factor_in_place(Workers& workers) {
        constexpr Index panel = 48;
        for (Index first = 0; first < size_; first += panel) {
            workers.poll();
            const Index width = std::min(panel, size_ - first);
            const auto known = factor_.block(first, 0, width, first);
            Eigen::Ref<Dense> corner = factor_.block(first, first, width, width);
            if (first > 0) add_outer_products(corner, known, -1);
            if (!factor_corner(corner)) return false;
            const Range rest{first + width, size_};
            const Index pieces = (rest.size() + 95) / 96;
            workers.run(pieces, 0.08 * double(rest.size() * width * rest.begin), [&](Index piece) {
                const Range rows = rest.piece(piece, pieces);
                Eigen::Ref<Dense> block = factor_.block(rows.begin, first, rows.size(), width);
                if (first > 0)
                    add_product(block, factor_.block(rows.begin, 0, rows.size(), first), known, -1);
                corner.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(
                    block);
            });
        }
        return true;
    }

    static bool factor_corner(Eigen::Ref<Dense> corner) {
        const Eigen::LLT<Eigen::Ref<Dense>> in_place(corner);
        return in_place.info() == Eigen::Success && corner.diagonal().allFinite();
    }

    Dense factor_;
    Index size_ = 0;
};

}  // namespace aamd::detail
