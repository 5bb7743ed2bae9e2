#pragma once

#include "aamd/design/matrices/row_access.hpp"

namespace aamd::detail {

/// x^T V x for each row x of a matrix, which ends with a 1 if V has a row to spare.
///
/// With a the row's full columns and s its other entries, that is a^T (V a + 2 V s) + s^T V s. The
/// first term is a matrix product, and the second takes only the pairs of entries that are stored.
class QuadraticForms {
public:
    QuadraticForms(const Matrix& matrix, const Dense& V) : matrix_(&matrix), V_(&V) {
        const Index cols = matrix.layout().cols;
        require(V.rows() == V.cols() && (V.rows() == cols || V.rows() == cols + 1),
                "the covariance does not match the columns");
        for (Index j = 0; j < cols; ++j) (matrix.dense_place(j) >= 0 ? full_ : thin_).push_back(j);
        border_ = gather(V, full_, all_indices(V.cols()));
        border_ *= 2;
        triangle_ = gather(V, full_, full_);
        by_patches(triangle_.rows(), triangle_.cols(),
                   [&](Index i, Index j) { triangle_(i, j) *= i > j ? 2 : double(i == j); });
    }

    Vector of_rows(Workers& workers) const {
        const Matrix::Layout& layout = matrix_->layout();
        // Each batch from a CSC matrix searches all its columns, so those batches are large.
        const Index batch = layout.sparse && layout.by_columns ? layout.rows / 8 + 1 : 264;
        const ColumnChoice thin(thin_, layout.cols);
        const double per_row = 1 + double(layout.stored) / double(std::max<Index>(layout.rows, 1));
        Vector forms(layout.rows);
        workers.split(
            layout.rows, double(layout.rows) * per_row * (1 + 0.05 * per_row), [&](Range mine) {
                Scratch scratch;
                for (Index first = mine.begin; first < mine.end; first += batch) {
                    workers.poll();
                    fill({first, std::min(first + batch, mine.end)}, thin, scratch, &forms[first]);
                }
            });
        return forms;
    }

private:
    static constexpr Index panel = 48;

    struct Scratch {
        Indices rows;
        Dense full, images;
        Compressed thin;
    };

    void fill(Range block, const ColumnChoice& choice, Scratch& scratch, double* forms) const {
        auto& [rows, full, images, thin] = scratch;
        const Index count = block.size();
        const Index width = std::ssize(full_);
        rows.resize(count);
        for (Index i = 0; i < count; ++i) rows[i] = block.begin + i;
        images.setZero(width, count);
        if (width > 0) multiply_full(scratch);
        if (!thin_.empty()) matrix_->extract(rows, choice, thin);

        const Dense& V = *V_;
        const Index one = matrix_->layout().cols;
        for (Index i = 0; i < count; ++i) {
            double* image = images.data() + i * width;
            double pairs = 0;
            if (V.rows() > one) {
                pairs = V(one, one);
                add_scaled(1, border_.data() + one * width, image, width);
            }
            const Range own = thin_.empty() ? Range() : Range{thin.starts[i], thin.starts[i + 1]};
            for (Index p = own.begin; p < own.end; ++p) {
                const Index j = thin_[thin.positions[p]];
                double before = V.rows() > one ? V(one, j) : 0;
                for (Index q = own.begin; q < p; ++q)
                    before += thin.values[q] * V(thin_[thin.positions[q]], j);
                pairs += thin.values[p] * (2 * before + thin.values[p] * V(j, j));
                add_scaled(thin.values[p], border_.data() + j * width, image, width);
            }
            forms[i] = pairs;
            for (Index k = 0; k < width; ++k) forms[i] += full(i, k) * image[k];
        }
    }

    /// Reads the full columns, and multiplies them by the triangle.
    void multiply_full(Scratch& scratch) const {
        const Index count = std::ssize(scratch.rows);
        const Index width = std::ssize(full_);
        const Indices columns = all_indices(width);
        RowReader entry(matrix_->dense_part(), scratch.rows, columns);
        scratch.full.resize(count, width);
        for (Index i = 0; i < count; ++i) {
            const double* row = &entry(i, 0);
            for (Index k = 0, step = entry.step(); k < width; ++k)
                scratch.full(i, k) = row[k * step];
        }
        for (Index first = 0; first < width; first += panel) {
            const Index last = std::min(first + panel, width);
            add_product(Panel(scratch.images).block(first, 0, last - first, count),
                        ConstPanel(triangle_).block(first, 0, last - first, last),
                        ConstPanel(scratch.full).block(0, 0, count, last));
        }
    }

    const Matrix* matrix_;
    const Dense* V_;
    Indices full_, thin_;
    Dense border_;    // Twice the rows of V that belong to the full columns.
    Dense triangle_;  // Their square of V, folded onto its lower triangle.
};

}  // namespace aamd::detail
