#pragma once

#include "aamd/core/products.hpp"
#include "aamd/core/workers.hpp"

namespace aamd::detail {

/// The factor of a positive semidefinite matrix. Unlike Eigen's, it repairs singular matrices,
/// runs on the workers (so it can be interrupted), and can drop a variable.
class Cholesky {
public:
    /// Some tens of roundings, which lets a singular matrix pass as positive definite.
    static constexpr double usual_jitter = 1e-14;

    /// Factors matrix + jitter * diag(matrix), raising the jitter until that succeeds. A zero
    /// diagonal entry becomes 1. A matrix that is not finite yields the identity. False unless the
    /// first attempt succeeded.
    bool factor(ConstPanel matrix, double jitter, Workers& workers) {
        constexpr int most_attempts = 16;
        size_ = matrix.rows();
        factor_.resize(size_, size_);
        for (int attempt = 0; attempt < most_attempts; ++attempt, jitter *= 10) {
            copy_panel(matrix, factor_);
            for (Index j = 0; j < size_; ++j)
                factor_(j, j) = matrix(j, j) > 0 ? matrix(j, j) * (1 + jitter) : 1;
            if (factor_in_place(workers)) return attempt == 0;
        }
        factor_ = Dense::Identity(size_, size_);
        return false;
    }

    /// Takes over a factor, in the lower triangle.
    void assign(Dense lower) {
        factor_ = std::move(lower);
        size_ = factor_.rows();
    }

    Index size() const { return size_; }
    double pivot(Index j) const { return square(factor_(j, j)); }
    double operator()(Index i, Index j) const { return factor_(i, j); }

    /// The factor, with `border` more rows and columns of zeros.
    Dense lower(Index border = 0) const {
        Dense lower = Dense::Zero(size_ + border, size_ + border);
        for (Index j = 0; j < size_; ++j) std::copy_n(&factor_(j, j), size_ - j, &lower(j, j));
        return lower;
    }

    /// Solves in place, on the first size() entries.
    void solve(Vector& vector) const {
        solve_lower(vector);
        solve_upper(vector);
    }
    /// An equation that already holds to within its entry of `tolerances` is left as it is.
    void solve_lower(Vector& vector, const double* tolerances = nullptr) const {
        for (Index j = 0; j < size_; ++j) {
            vector[j] =
                tolerances && std::abs(vector[j]) <= tolerances[j] ? 0 : vector[j] / factor_(j, j);
            add_scaled(-vector[j], below(j), &vector[j] + 1, size_ - j - 1);
        }
    }
    void solve_upper(Vector& vector) const {
        for (Index j = size_ - 1; j >= 0; --j)
            vector[j] = (vector[j] - dot(below(j), &vector[j] + 1, size_ - j - 1)) / factor_(j, j);
    }

    /// The same for each column, in blocks.
    void solve_lower(Dense& columns, Workers& workers) const {
        by_pieces(columns, workers,
                  [&](Panel piece, Index) { solve_triangular(Solve::lower, trailing(0), piece); });
    }
    void solve_upper(Dense& columns, Workers& workers) const {
        by_pieces(columns, workers, [&](Panel piece, Index) {
            solve_triangular(Solve::transposed, trailing(0), piece);
        });
    }

    /// The inverse of the matrix. Its lower triangle needs only trailing blocks of the factor.
    Dense inverse(Workers& workers) const {
        Dense inverse = Dense::Identity(size_, size_);
        by_pieces(inverse, workers, [&](Panel piece, Index first) {
            for (const Solve kind : {Solve::lower, Solve::transposed})
                solve_triangular(kind, trailing(first),
                                 piece.block(first, 0, size_ - first, piece.cols()));
        });
        mirror_lower_triangle(inverse);
        return inverse;
    }

    /// Keeps the first `size` rows and columns.
    void truncate(Index size) { size_ = size; }

    /// Adds a last row and column, in O(size^2). False if its pivot is under `least`.
    bool append(Vector column, double diagonal, double least) {
        solve_lower(column);
        const double pivot = diagonal - column.dot(column);
        if (!(pivot > least)) return false;
        if (size_ == factor_.rows()) factor_ = lower(size_ / 4 + 16);
        for (Index j = 0; j < size_; ++j) factor_(size_, j) = column[j];
        factor_(size_, size_) = std::sqrt(pivot);
        ++size_;
        return true;
    }

    /// Removes a row and its column by Givens rotations, in O(size^2).
    void remove(Index index) {
        Vector spill = copy_of(below(index), size_ - index - 1);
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
    // Sizes of blocks that fill the products' registers and still leave work for several threads.
    static constexpr Index panel_width = 48;
    static constexpr Index piece_rows = 96;
    static constexpr Index piece_columns = 128;
    /// Nanoseconds for a multiplication and addition in such a block.
    static constexpr double product_cost = 0.08;

    const double* below(Index j) const { return &factor_(j, j) + 1; }
    ConstPanel trailing(Index first) const {
        return ConstPanel(factor_).block(first, first, size_ - first, size_ - first);
    }

    /// solve(some of the columns, the number of the first).
    void by_pieces(Dense& columns, Workers& workers, Callback<Panel, Index> solve) const {
        const Range all{0, size_ > 0 ? columns.cols() : 0};
        const Index pieces = (all.end + piece_columns - 1) / piece_columns;
        workers.run(pieces, product_cost * double(size_ * columns.size()) / 2, [&](Index piece) {
            workers.poll();
            const Range mine = all.piece(piece, pieces);
            solve(Panel(columns).block(0, mine.begin, size_, mine.size()), mine.begin);
        });
    }

    /// Left-looking, by panels of columns; each panel's rows are updated in parallel pieces.
    bool factor_in_place(Workers& workers) {
        const Panel all = factor_;
        for (Index first = 0; first < size_; first += panel_width) {
            workers.poll();
            const Index width = std::min(panel_width, size_ - first);
            const Panel known = all.block(first, 0, width, first);
            const Panel corner = all.block(first, first, width, width);
            add_outer_products(corner, known, -1);
            if (!factor_corner(corner)) return false;
            const Range rest{first + width, size_};
            const Index pieces = (rest.size() + piece_rows - 1) / piece_rows;
            workers.run(
                pieces, product_cost * double(rest.size() * width * rest.begin), [&](Index piece) {
                    const Range rows = rest.piece(piece, pieces);
                    const Panel block = all.block(rows.begin, first, rows.size(), width);
                    if (first > 0)
                        add_product(block, all.block(rows.begin, 0, rows.size(), first), known, -1);
                    solve_triangular(Solve::transposed_on_right, corner, block);
                });
        }
        return true;
    }

    static bool factor_corner(Panel corner) {
        std::array<double, panel_width> row;
        for (Index j = 0; j < corner.cols(); ++j) {
            const Index height = corner.rows() - j;
            for (Index k = 0; k < j; ++k) row[k] = corner(j, k);
            if (j > 0) add_image(corner.block(j, 0, height, j), row.data(), &corner(j, j), -1);
            if (!(corner(j, j) > 0 && corner(j, j) < infinity)) return false;
            const double root = corner(j, j) = std::sqrt(corner(j, j));
            for (Index i = j + 1; i < corner.rows(); ++i) corner(i, j) /= root;
        }
        return true;
    }

    Dense factor_;
    Index size_ = 0;
};

}  // namespace aamd::detail
