#pragma once

#include "aamd/design/matrices/factor_tile.hpp"
#include "aamd/design/matrices/row_access.hpp"

namespace aamd::detail {

/// Dense columns, factors as their codes, and sparse columns, side by side in any order. Whatever
/// has no product of its own for each kind reads it as a sparse matrix, by rows.
class BlockMatrix final : public Matrix {
public:
    explicit BlockMatrix(Blocks blocks)
        : Matrix(layout_of(blocks)),
          blocks_(std::move(blocks)),
          dense_places_(blocks_.dense_columns, blocks_.cols) {}

    const Blocks* blocks() const override { return &blocks_; }

    void multiply(Tile tile, Index width, const double* w, double* products) const override {
        if (blocks_.dense) {
            Vector own(layout().dense_cols * width);
            each_dense(width, [&](Index k, Index j) { own[k] = w[j]; });
            blocks_.dense->multiply(dense_tile(tile), width, own.data(), products);
        }
        if (blocks_.sparse) blocks_.sparse->multiply(tile, width, w, products);
        FactorTile::each(blocks_.factors, tile.rows, width,
                         [&](const FactorTile& own) { own.multiply(w, products); });
    }

    void accumulate(Tile tile, Index width, const double* r, double* sums) const override {
        if (blocks_.dense) {
            Vector own = Vector::Zero(layout().dense_cols * width);
            blocks_.dense->accumulate(dense_tile(tile), width, r, own.data());
            each_dense(width, [&](Index k, Index j) { sums[j] += own[k]; });
        }
        if (blocks_.sparse) blocks_.sparse->accumulate(tile, width, r, sums);
        FactorTile::each(blocks_.factors, tile.rows, width,
                         [&](const FactorTile& own) { own.accumulate<false>(r, sums); });
    }

    void accumulate_moments(Tile tile, Index width, const double* r, const double* c, double* sums,
                            double* squares) const override {
        if (blocks_.dense) {
            Dense own = Dense::Zero(layout().dense_cols * width, 2);
            blocks_.dense->accumulate_moments(dense_tile(tile), width, r, c, &own(0, 0),
                                              &own(0, 1));
            each_dense(width, [&](Index k, Index j) {
                sums[j] += own(k, 0);
                squares[j] += own(k, 1);
            });
        }
        if (blocks_.sparse) blocks_.sparse->accumulate_moments(tile, width, r, c, sums, squares);
        FactorTile::each(blocks_.factors, tile.rows, width, [&](const FactorTile& own) {
            own.accumulate<false>(r, sums);
            own.accumulate<true>(c, squares);
        });
    }

    const Matrix* dense_part() const override { return blocks_.dense.get(); }
    Index dense_place(Index j) const override { return dense_places_.places[j]; }

    void extract(std::span<const Index> rows, const ColumnChoice& choice,
                 Compressed& out) const override {
        Indices dense;
        for (Index k = 0; k < layout().dense_cols; ++k)
            if (choice.places[blocks_.dense_columns[k]] >= 0) dense.push_back(k);
        Compressed rest;
        if (blocks_.sparse) blocks_.sparse->extract(rows, choice, rest);
        out.starts.assign(rows.size() + 1, 0);
        const auto room = std::size_t(std::ssize(rows) * (std::ssize(dense) + layout().factors)) +
                          rest.values.size() + 1;
        out.positions.resize(std::max(out.positions.size(), room));
        out.values.resize(out.positions.size());
        // Copies, which the stores below cannot alias.
        std::int32_t* positions = out.positions.data();
        double* values = out.values.data();
        const std::int32_t* places = choice.places.data();
        const std::span factors = blocks_.factors;
        const Index numbers = std::ssize(dense);
        Index count = 0;
        // Writes always and advances only for a chosen column: no branch to mispredict.
        const auto put = [&](std::int32_t place, double x) {
            positions[count] = place;
            values[count] = x;
            count += Index(place >= 0);
        };
        RowReader number(blocks_.dense.get(), rows, dense);
        for (Index i = 0; i < std::ssize(rows); out.starts[++i] = count) {
            const Index row = rows[i];
            for (Index k = 0; k < numbers; ++k)
                put(places[blocks_.dense_columns[dense[k]]], number(i, k));
            for (const Codes& factor : factors) {
                const std::int32_t code = factor.codes[row];
                const std::int32_t absent = code >> 31;
                put(places[factor.start + (code & ~absent)] | absent,
                    factor.values ? factor.values[row] : 1);
            }
            if (blocks_.sparse)
                for (Index p = rest.starts[i]; p < rest.starts[i + 1]; ++p)
                    put(rest.positions[p], rest.values[p]);
        }
    }

    std::unique_ptr<Matrix> select(const Indices& columns) const override {
        Compressed copy;
        extract(all_indices(layout().rows), ColumnChoice(columns, layout().cols), copy);
        return own(std::move(copy), layout().rows, std::ssize(columns), false);
    }

    std::unique_ptr<Matrix> select_by_columns(const Indices& columns) const override {
        return select(columns)->select_by_columns(all_indices(std::ssize(columns)));
    }

    Vector column_counts(Index step = 1) const override {
        Vector counts =
            blocks_.sparse ? blocks_.sparse->column_counts(step) : Vector::Zero(layout().cols);
        for (const Index j : blocks_.dense_columns) counts[j] = double(layout().rows);
        for (const Codes& factor : blocks_.factors)
            for (Index i = 0; i < layout().rows; i += step)
                if (factor.codes[i] >= 0) counts[factor.start + factor.codes[i]] += double(step);
        return counts;
    }

    /// Only a level that nearly every row has is ever shifted. The codes cannot hold that.
    std::unique_ptr<Matrix> shifted(const Vector& shift) const override {
        if (!all_over(shift.size(), [&](Index j) { return shift[j] == 0 || dense_place(j) >= 0; }))
            return select(all_indices(layout().cols))->shifted(shift);
        Blocks blocks = blocks_;
        if (blocks.dense)
            blocks.dense = blocks.dense->shifted(detail::gather(shift, blocks.dense_columns));
        return std::make_unique<BlockMatrix>(std::move(blocks));
    }

private:
    static Layout layout_of(const Blocks& blocks) {
        const Index dense = std::ssize(blocks.dense_columns);
        const Index factors = std::ssize(blocks.factors);
        return {.rows = blocks.rows,
                .cols = blocks.cols,
                .stored = blocks.rows * (dense + factors) +
                          (blocks.sparse ? blocks.sparse->layout().stored : 0),
                .sparse = true,
                .dense_cols = dense,
                .factors = factors};
    }

    Tile dense_tile(Tile tile) const { return {tile.rows, {0, layout().dense_cols}}; }

    /// visit(a coordinate of the dense part, the same one of the whole).
    template <class Visit>
    void each_dense(Index width, const Visit& visit) const {
        for (Index k = 0; k < layout().dense_cols; ++k)
            for (Index l = 0; l < width; ++l)
                visit(k * width + l, blocks_.dense_columns[k] * width + l);
    }

    Blocks blocks_;
    ColumnChoice dense_places_;
};

}  // namespace aamd::detail
