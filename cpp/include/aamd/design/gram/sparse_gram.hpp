#pragma once

#include "aamd/design/gram/column_forms.hpp"
#include "aamd/design/matrices/compaction.hpp"

namespace aamd::detail {

/// X^T C X with its zeros left out, and a last row and column for any intercept. For a few factors
/// with many levels it is smaller than X. Null if it is not, or would take long.
inline std::unique_ptr<Matrix> sparse_gram(const Matrix& matrix, bool intercept,
                                           const Vector& curvatures, Workers& workers) {
    constexpr double most_products = 30;  // For each entry of X.
    // A piece has sums for every column, which must stay small beside its products.
    constexpr double products_per_sum = 8;
    constexpr double product_cost = 4;  // Nanoseconds.
    const Matrix::Layout& layout = matrix.layout();
    if (double(layout.stored) > most_products * double(layout.rows)) return nullptr;
    const Indices features = all_indices(layout.cols);
    Compressed rows;
    matrix.extract(all_indices(layout.rows), ColumnChoice(features, layout.cols), rows);
    const double work = sum_over(
        layout.rows, [&](Index i) { return square(double(rows.starts[i + 1] - rows.starts[i])); });
    if (work > most_products * double(layout.stored)) return nullptr;

    const std::unique_ptr<Matrix> copy =
        matrix.has_columns() ? nullptr : matrix.select_by_columns(features);
    const Vector ones = Vector::Ones(layout.rows);
    const Index size = layout.cols + Index(intercept);
    Pieces pieces(
        Workers::pieces(product_cost * work, Index(work / (products_per_sum * double(size)))));
    std::atomic<Index> room = layout.stored + 3 * size;
    workers.run(std::ssize(pieces), product_cost * work, [&](Index piece) {
        // The proof may rest on these sums, which are long and have many equal terms.
        std::vector<ExactSum> products(size);
        std::vector<std::int32_t> last_column(size, -1);
        std::vector<std::int32_t> found(size + 1);
        Compressed out{.starts = {0}};
        const Range mine = Range{0, size}.piece(piece, std::ssize(pieces));
        for (auto j = std::int32_t(mine.begin); j < mine.end && room >= 0; ++j) {
            Index count = 0;
            const auto add = [&](std::int32_t other, double term) {
                found[count] = other;
                count += Index(std::exchange(last_column[other], j) != j);
                products[other].add(term);
            };
            const Column column = j == layout.cols ? Column{nullptr, ones.data(), layout.rows}
                                                   : (copy ? *copy : matrix).column(j);
            each_entry(column, [&](Index i, double x) {
                const double weighted = curvatures[i] * x;
                if (intercept) add(std::int32_t(layout.cols), weighted);
                for (Index p = rows.starts[i], end = rows.starts[i + 1]; p < end && weighted != 0;
                     ++p)
                    add(rows.positions[p], weighted * rows.values[p]);
            });
            for (const std::int32_t other : std::span(found).first(count)) {
                out.positions.push_back(other);
                out.values.push_back(std::exchange(products[other], {}).total());
            }
            out.starts.push_back(std::ssize(out.values));
            room -= count;
        }
        pieces[piece] = std::move(out);
    });
    return room < 0 ? nullptr : own(concatenate(pieces, false, workers), size, size, false);
}

}  // namespace aamd::detail
