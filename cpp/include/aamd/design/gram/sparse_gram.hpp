#pragma once

#include "aamd/core/exact_sum.hpp"
#include "aamd/design/gram/column_forms.hpp"
#include "aamd/design/matrices/compaction.hpp"

namespace aamd::detail {

/// X^T C X with its zeros left out. For a few factors with many levels it is smaller than X, and a
/// sweep over it touches no vector as long as the rows.
struct SparseGram {
    static constexpr Index most_per_row = 8;

    /// For sweeps over columns with this many entries. They must be much of the matrix.
    static bool may_pay(const Matrix::Layout& layout, double entries) {
        return layout.sparse && layout.stored <= most_per_row * layout.rows &&
               10 * entries > double(layout.stored);
    }

    /// None if it would take more products for each entry than `passes`, or be larger than X.
    static std::optional<SparseGram> of(const Matrix& matrix, const Vector& curvatures,
                                        Workers& workers, double passes = 2 * most_per_row) {
        const Matrix::Layout& layout = matrix.layout();
        if (double(layout.stored) > passes * double(layout.rows)) return std::nullopt;
        Compressed rows;
        matrix.extract(all_indices(layout.rows),
                       ColumnChoice(all_indices(layout.cols), layout.cols), rows);
        double work = 0;
        for (Index i = 0; i < layout.rows; ++i)
            work += square(double(rows.starts[i + 1] - rows.starts[i]));
        if (work > passes * double(layout.stored)) return std::nullopt;
        const std::unique_ptr<Matrix> copy =
            matrix.has_columns() ? nullptr : matrix.select_by_columns(all_indices(layout.cols));

        SparseGram gram{{},
                        Vector::Zero(layout.cols),
                        Vector::Zero(layout.cols),
                        sum_over(curvatures.size(), [&](Index i) { return curvatures[i]; })};
        // A piece has sums for every column, which must stay small beside its products.
        constexpr double products_per_sum = 8;
        constexpr double product_cost = 4;  // Nanoseconds.
        Pieces pieces(Workers::pieces(product_cost * work,
                                      Index(work / (products_per_sum * double(layout.cols + 1)))));
        std::atomic<Index> room = layout.stored;
        workers.run(std::ssize(pieces), product_cost * work, [&](Index k) {
            pieces[k] = gram.form(Range{0, layout.cols}.piece(k, std::ssize(pieces)),
                                  copy ? *copy : matrix, rows, curvatures, room);
        });
        if (room < 0) return std::nullopt;
        gram.entries = concatenate(pieces, false, workers);
        return gram;
    }

    /// With its diagonal, and a last row and column for any intercept.
    [[nodiscard]] std::unique_ptr<Matrix> whole(bool intercept) const {
        const Index features = squares.size();
        Compressed all{.starts = {0}};
        const auto put = [&](Index j, double value) {
            all.positions.push_back(std::int32_t(j));
            all.values.push_back(value);
        };
        for (Index j = 0; j < features; ++j, all.starts.push_back(std::ssize(all.values))) {
            for (Index p = entries.starts[j]; p < entries.starts[j + 1]; ++p)
                put(entries.positions[p], entries.values[p]);
            put(j, squares[j]);
            if (intercept) put(features, sums[j]);
        }
        for (Index j = 0; j <= features && intercept; ++j) put(j, j < features ? sums[j] : total);
        if (intercept) all.starts.push_back(std::ssize(all.values));
        const Index size = features + Index(intercept);
        return own(std::move(all), size, size, false);
    }

    Compressed entries;  ///< Off the diagonal.
    Vector squares, sums;
    double total = 0;

private:
    /// Sets some columns' squares and sums, and returns their entries. It ends early once those
    /// have used up the `room`.
    Compressed form(Range mine, const Matrix& columns, const Compressed& rows,
                    const Vector& curvatures, std::atomic<Index>& room) {
        Compressed out{.starts = {0}};
        // The proof may rest on these sums, which are long and have many equal terms.
        std::vector<ExactSum> products(squares.size());
        std::vector<std::int32_t> last_column(squares.size(), -1);
        std::vector<std::int32_t> found(squares.size() + 1);
        for (auto j = std::int32_t(mine.begin); j < mine.end && room >= 0; ++j) {
            ExactSum sum;
            Index count = 0;
            last_column[j] = j;
            each_entry(columns.column(j), [&](Index i, double x) {
                const double weighted = curvatures[i] * x;
                sum.add(weighted);
                for (Index p = rows.starts[i], end = rows.starts[i + 1]; p < end && weighted != 0;
                     ++p) {
                    const std::int32_t other = found[count] = rows.positions[p];
                    count += Index(std::exchange(last_column[other], j) != j);
                    products[other].add(weighted * rows.values[p]);
                }
            });
            sums[j] = sum.total();
            squares[j] = std::exchange(products[j], {}).total();
            for (const std::int32_t other : std::span(found).first(count)) {
                out.positions.push_back(other);
                out.values.push_back(std::exchange(products[other], {}).total());
            }
            out.starts.push_back(std::ssize(out.values));
            room -= count;
        }
        return out;
    }
};

/// A copy of some columns' part of it. It keeps only d.
class SparseGramForm final : public QuadraticForm {
public:
    SparseGramForm(const SparseGram& gram, const Indices& features, bool intercept)
        : squares_(gather(gram.squares, features)) {
        const Compressed& all = gram.entries;
        const ColumnChoice choice(features, gram.squares.size());
        Index count = 1;
        for (const Index j : features) count += all.starts[j + 1] - all.starts[j];
        entries_ = {{0}, std::vector<std::int32_t>(count), std::vector<double>(count)};
        count = 0;
        for (const Index j : features) {
            for (Index p = all.starts[j]; p < all.starts[j + 1]; ++p) {
                entries_.positions[count] = choice.places[all.positions[p]];
                entries_.values[count] = all.values[p];
                count += Index(entries_.positions[count] >= 0);
            }
            entries_.starts.push_back(count);
        }
        const Vector sums = gather(gram.sums, features);
        centre(squares_, intercept ? &sums : nullptr, gram.total, squares_.size(), double(count));
    }

private:
    double raw_row(Index j, const double* move) const override {
        const Index first = entries_.starts[j];
        const Column column{entries_.positions.data() + first, entries_.values.data() + first,
                            entries_.starts[j + 1] - first};
        return squares_[j] * move[j] + dot(column, move);
    }
    void raw_add(Index j, double change, double* move) const override { move[j] += change; }

    Compressed entries_;
    Vector squares_;
};

}  // namespace aamd::detail
