#pragma once

#include "aamd/design/matrices/row_access.hpp"

namespace aamd::detail {

/// x^T V x for each row x of a matrix, which ends with a 1 if V has a row to spare.
///
/// With a the row's full columns and s its other entries, that is a^T (V a + 2 V s) + s^T V s. The
/// first term is a matrix product, and the second takes only the pairs of entries that are stored.
inline Vector quadratic_forms(const Matrix& matrix, const Dense& V, Workers& workers) {
    const Matrix::Layout& layout = matrix.layout();
    const Index one = layout.cols;
    require(V.rows() == V.cols() && (V.rows() == one || V.rows() == one + 1),
            "the covariance does not match the columns");
    Indices full;
    Indices thin;
    for (Index j = 0; j < layout.cols; ++j) (matrix.dense_place(j) >= 0 ? full : thin).push_back(j);
    const Index width = std::ssize(full);
    const Dense border = gather(V, full, all_indices(V.cols()));
    const Dense corner = gather(V, full, full);
    const ColumnChoice choice(thin, layout.cols);

    Vector forms(layout.rows);
    const auto fill = [&](const Indices& rows, Compressed& entries) {
        Dense a(std::ssize(rows), width);
        Dense images = Dense::Zero(width, a.rows());
        if (width > 0)
            each_entry_of(*matrix.dense_part(), rows,
                          [&](Index i, Index k, double x) { a(i, k) = x; });
        add_product(images, corner, a);
        if (!thin.empty()) matrix.extract(rows, choice, entries);
        for (Index i = 0; i < a.rows(); ++i) {
            double* image = images.data() + i * width;
            double form = V.rows() > one ? V(one, one) : 0;
            if (V.rows() > one) add_scaled(2, border.data() + one * width, image, width);
            const Range own =
                thin.empty() ? Range() : Range{entries.starts[i], entries.starts[i + 1]};
            for (Index p = own.begin; p < own.end; ++p) {
                const Index j = thin[entries.positions[p]];
                double before = V.rows() > one ? V(one, j) : 0;
                for (Index q = own.begin; q < p; ++q)
                    before += entries.values[q] * V(thin[entries.positions[q]], j);
                form += entries.values[p] * (2 * before + entries.values[p] * V(j, j));
                add_scaled(2 * entries.values[p], border.data() + j * width, image, width);
            }
            for (Index k = 0; k < width; ++k) form += a(i, k) * image[k];
            forms[rows[i]] = form;
        }
    };
    const double per_row = 1 + double(layout.stored) / double(std::max<Index>(layout.rows, 1));
    workers.split(layout.rows, double(layout.rows) * per_row * (1 + 0.05 * per_row),
                  [&](Range mine) {
                      Compressed entries;
                      for (Index first = mine.begin, batch = batch_rows(layout); first < mine.end;
                           first += batch) {
                          workers.poll();
                          fill(all_indices(std::min(batch, mine.end - first), first), entries);
                      }
                  });
    return forms;
}

}  // namespace aamd::detail
