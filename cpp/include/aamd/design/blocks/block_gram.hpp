#pragma once

#include "aamd/design/blocks/block_pattern.hpp"
#include "aamd/design/blocks/relative_factor.hpp"

namespace aamd::detail {

/// X^T W X for the columns of a BlockDesign, and its adjoint: each row's x^T K x.
///
/// Two pieces of the tail meet in a table with a column for each level of the first. So a basis
/// multiplies a table, never the rows.
class BlockGram {
public:
    BlockGram(const BlockPattern& pattern, Workers& workers)
        : pattern_(&pattern), design_(&pattern.design), workers_(&workers) {
        const std::span<const Piece> pieces = design_->tail_pieces();
        for (std::size_t a = 0; a < pieces.size(); ++a) {
            if (design_->dense.rows() > 0) pairs_.push_back({&pieces[a], nullptr, Kind::sums});
            for (std::size_t b = a; b < pieces.size(); ++b)
                if (a == b || pieces[a].partition < 0 || pieces[a].partition != pieces[b].partition)
                    pairs_.push_back(pair_of(&pieces[a], &pieces[b]));
        }
        for (const Index j : design_->dense_places) dense_places_.push_back(j - design_->tail);
    }

    BlockEntries form(const Vector& weights) const {
        BlockEntries gram = pattern_->zeros();
        for (Index s = 0; s < design_->stages; ++s) {
            by_nodes(s, [&](Index offset, const BlockPattern::Row& row, auto width) {
                double* __restrict panel = &gram.stages[s][offset];
                const double weight = weights[row.number];
                for (std::size_t k = 0; k < row.places.size(); ++k)
                    for (Index c = 0; c < width; ++c)
                        panel[row.places[k] * width + c] += weight * row.values[k] * row.values[c];
            });
        }
        scatter(dense_gram(weights), dense_places_, dense_places_, gram.tail);
        std::vector<Dense> blocks(pairs_.size());
        workers_->run(
            std::ssize(pairs_), pair_cost * double(design_->rows * std::ssize(pairs_)),
            [&](Index k) { blocks[k] = reduced(pairs_[k], tabulated(pairs_[k], weights)); });
        for (std::size_t k = 0; k < pairs_.size(); ++k)
            each_entry(pairs_[k], blocks[k], [&](Index i, Index j, double entry) {
                gram.tail(i, j) += entry;
                if (pairs_[k].outer != pairs_[k].inner) gram.tail(j, i) += entry;
            });
        return gram;
    }

    Vector quadratic_forms(const BlockEntries& K) const {
        Vector forms = dense_forms(gather(K.tail, dense_places_, dense_places_));
        for (Index s = 0; s < design_->stages; ++s) {
            by_nodes(s, [&](Index offset, const BlockPattern::Row& row, auto width) {
                const double* panel = &K.stages[s][offset];
                for (Index c = 0; c < width; ++c) {
                    double sum = 0;
                    for (Index k = 0; k < std::ssize(row.places); ++k)
                        sum +=
                            (k < width ? 1 : 2) * panel[row.places[k] * width + c] * row.values[k];
                    forms[row.number] += row.values[c] * sum;
                }
            });
        }
        for (const Pair& pair : pairs_) {
            const Dense table = spread(pair, K.tail);
            workers_->split(design_->rows, pair_cost * double(design_->rows), [&](Range rows) {
                each_cell(pair, rows,
                          [&](Index i, Index level, Index cell, double value, const double* other) {
                              forms[i] +=
                                  value * (other ? dot(&table(0, level), other, table.rows())
                                                 : table(cell, level));
                          });
            });
        }
        return forms;
    }

private:
    using Piece = BlockDesign::Piece;
    /// The rows of a pair's table.
    enum class Kind : std::uint8_t {
        same,     // One, since the two have the same levels.
        crossed,  // The levels of the inner piece.
        sums      // The columns of its basis, or if it is null the dense ones.
    };
    struct Pair {
        const Piece *outer, *inner;
        Kind kind;
    };

    static constexpr double pair_cost = 2;  // Nanoseconds for each row.
    static constexpr Index tile = 256;

    Pair pair_of(const Piece* a, const Piece* b) const {
        if (a->rows.codes == b->rows.codes && a->rows.levels == b->rows.levels)
            return {a, b, Kind::same};
        if (!b->basis || (a->basis && a->width() < b->width())) std::swap(a, b);
        const bool is_small = !b->basis || 4 * a->rows.levels * b->rows.levels <= design_->rows;
        return {a, b, is_small ? Kind::crossed : Kind::sums};
    }

    Index inner_width(const Pair& pair) const {
        return pair.inner ? pair.inner->width() : design_->dense.rows();
    }
    static bool is_diagonal(const Pair& pair) {
        return pair.kind == Kind::same && !pair.outer->basis && !pair.inner->basis;
    }

    template <class Visit>
    void by_nodes(Index s, const Visit& visit) const {
        const double cost =
            double(design_->rows) * double(5 + design_->dense.rows() + std::ssize(design_->pieces));
        workers_->split(design_->groups[s].levels, cost, [&](Range nodes) {
            workers_->poll();
            with_width(design_->groups[s].width, [&](auto width) {
                pattern_->each_row(s, nodes, [&](Index offset, const BlockPattern::Row& row) {
                    visit(offset, row, width);
                });
            });
        });
    }

    /// visit(row, the table's column, its row, the pieces' values, for sums the inner entries).
    template <class Visit>
    void each_cell(const Pair& pair, Range rows, const Visit& visit) const {
        const Piece outer = *pair.outer;
        const Piece inner = pair.inner ? *pair.inner : outer;
        const auto loop = [&](const auto& use) {
            for (Index i = rows.begin; i < rows.end; ++i)
                if ((outer.rows.codes[i] | inner.rows.codes[i]) >= 0)
                    use(i, outer.rows.codes[i], inner.rows.codes[i]);
        };
        const Index stride = Index(pair.kind == Kind::crossed);
        if (!pair.inner)
            loop([&](Index i, Index a, Index) {
                visit(i, a, 0, outer.value(i), &design_->dense(0, i));
            });
        else if (pair.kind == Kind::sums)
            loop([&](Index i, Index a, Index b) {
                visit(i, a, 0, outer.value(i) * inner.value(i), &(*inner.basis)(0, b));
            });
        else
            loop([&](Index i, Index a, Index b) {
                visit(i, a, b * stride, outer.value(i) * inner.value(i), nullptr);
            });
    }

    /// visit(the tail's row, its column, the entry of a block of inner by outer coordinates).
    template <class Visit>
    void each_entry(const Pair& pair, Dense& block, const Visit& visit) const {
        const auto place = [&](const Piece* piece, Index k) {
            return piece ? piece->start - design_->tail + k * piece->stride : dense_places_[k];
        };
        for (Index j = 0; j < block.cols(); ++j)
            for (Index i = 0; i < block.rows(); ++i)
                visit(place(pair.inner, is_diagonal(pair) ? j : i), place(pair.outer, j),
                      block(i, j));
    }

    Dense tabulated(const Pair& pair, const Vector& weights) const {
        workers_->poll();
        const Index height = pair.kind == Kind::same      ? 1
                             : pair.kind == Kind::crossed ? pair.inner->rows.levels
                                                          : inner_width(pair);
        Dense table = Dense::Zero(height, pair.outer->rows.levels);
        each_cell(pair, {0, design_->rows},
                  [&](Index i, Index level, Index cell, double value, const double* other) {
                      other ? add_scaled(weights[i] * value, other, &table(0, level), height)
                            : void(table(cell, level) += weights[i] * value);
                  });
        return table;
    }

    static Dense columns_of(const Piece& piece) {
        return piece.basis ? *piece.basis : Dense(Dense::Identity(piece.width(), piece.width()));
    }

    /// From a table to the pair's block.
    static Dense reduced(const Pair& pair, Dense table) {
        if (pair.kind == Kind::same && !is_diagonal(pair)) {
            const Dense sums = std::exchange(table, columns_of(*pair.inner));
            for (Index j = 0; j < table.cols(); ++j)
                for (Index i = 0; i < table.rows(); ++i) table(i, j) *= sums(j);
        }
        if (pair.outer->basis) table = outer_product(table, *pair.outer->basis);
        return pair.kind == Kind::crossed && pair.inner->basis ? product(*pair.inner->basis, table)
                                                               : table;
    }

    /// The adjoint of that, for the pair's block and its mirror image.
    Dense spread(const Pair& pair, const Dense& K) const {
        Dense table(is_diagonal(pair) ? 1 : inner_width(pair), pair.outer->width());
        each_entry(pair, table, [&](Index i, Index j, double& entry) {
            entry = (pair.outer == pair.inner ? 1 : 2) * K(i, j);
        });
        if (pair.kind == Kind::crossed && pair.inner->basis)
            table = product(transposed(*pair.inner->basis), table);
        if (pair.outer->basis) table = product(table, *pair.outer->basis);
        if (pair.kind != Kind::same || is_diagonal(pair)) return table;
        const Dense inner = columns_of(*pair.inner);
        Dense sums(1, table.cols());
        for (Index j = 0; j < table.cols(); ++j)
            sums(j) = dot(&table(0, j), &inner(0, j), table.rows());
        return sums;
    }

    double dense_cost() const {
        return double(design_->rows) * (2 + square(double(design_->dense.rows())) / 20);
    }
    template <class Visit>
    void each_tile(Range rows, const Visit& visit) const {
        for (Index first = rows.begin; first < rows.end && design_->dense.rows() > 0;
             first += tile) {
            workers_->poll();
            visit(first,
                  ConstPanel(design_->dense)
                      .block(0, first, design_->dense.rows(), std::min(tile, rows.end - first)));
        }
    }

    Dense dense_gram(const Vector& weights) const {
        constexpr Index most_pieces = 8;
        const Index width = design_->dense.rows();
        const Index pieces = Workers::pieces(dense_cost(), most_pieces);
        const Vector sum = sum_of_vectors(
            pieces, width * width, dense_cost(), *workers_, [&](Index k, double* own) {
                Dense scaled(width, tile);
                each_tile(Range{0, design_->rows}.piece(k, pieces),
                          [&](Index first, ConstPanel rows) {
                              for (Index i = 0; i < rows.cols(); ++i) {
                                  const double root = std::sqrt(weights[first + i]);
                                  for (Index c = 0; c < width; ++c)
                                      scaled(c, i) = root * rows(c, i);
                              }
                              add_outer_products({own, width, width, width},
                                                 Panel(scaled).block(0, 0, width, rows.cols()));
                          });
            });
        Dense gram = part_of({sum.data(), width, width, width}, {0, width}, {0, width});
        mirror_lower_triangle(gram);
        return gram;
    }

    Vector dense_forms(const Dense& K) const {
        Vector forms = Vector::Zero(design_->rows);
        workers_->split(design_->rows, 2 * dense_cost(), [&](Range mine) {
            each_tile(mine, [&](Index first, ConstPanel rows) {
                const Dense images = product(K, rows);
                for (Index i = 0; i < rows.cols(); ++i)
                    forms[first + i] = dot(&images(0, i), &rows(0, i), rows.rows());
            });
        });
        return forms;
    }

    const BlockPattern* pattern_;
    const BlockDesign* design_;
    Workers* workers_;
    std::vector<Pair> pairs_;
    Indices dense_places_;  // In the tail.
};

}  // namespace aamd::detail
