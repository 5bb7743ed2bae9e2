#pragma once

#include "aamd/design/blocks/block_design.hpp"

namespace aamd::detail {

/// A symmetric matrix on a BlockPattern.
struct BlockEntries {
    std::vector<Vector> stages{};
    Dense tail{};
};

/// The entries of a BlockDesign's Gram matrix that its rows or its elimination can fill.
///
/// Each level of a stage is a *node*. Its *list* has the later coordinates that it meets: first its
/// levels in the later stages, then some of the tail's. Its *panel* has a row for each of its own
/// coordinates and then for each of those, and a column for each of its own. It is stored by rows.
class BlockPattern {
public:
    using List = std::span<const std::int32_t>;

    explicit BlockPattern(const BlockDesign& of) : design(of), stages_(of.stages) {
        constexpr double copies = 5;  // The Gram matrix, its factor, their inverses and scratch.
        require_memory(copies * square(double(design.tail_size())), [&] {
            return "a model with " + std::to_string(design.tail_size()) +
                   " effects and coefficients that cross its largest factor";
        });
        for (Index s = 0; s < design.stages; ++s) {
            sort_rows(s);
            list_neighbours(s);
        }
    }

    BlockEntries zeros() const {
        BlockEntries entries{std::vector<Vector>(design.stages),
                             Dense::Zero(design.tail_size(), design.tail_size())};
        for (Index s = 0; s < design.stages; ++s)
            resize_large(entries.stages[s], offset(s, design.groups[s].levels)).setZero();
        return entries;
    }

    List list(Index s, Index node) const {
        const Stage& stage = stages_[s];
        return {stage.lists.data() + stage.list_starts[node],
                std::size_t(stage.list_starts[node + 1] - stage.list_starts[node])};
    }
    /// Of a node's panel, within its stage.
    Index offset(Index s, Index node) const {
        const Index width = design.groups[s].width;
        return (stages_[s].list_starts[node] + node * width) * width;
    }
    /// The rough nanoseconds to eliminate a stage.
    double cost(Index s) const { return stages_[s].cost; }

    /// The block on the diagonal for a level of any group.
    ConstPanel own_block(const BlockEntries& entries, Index g, Index level) const {
        const Index width = design.groups[g].width;
        if (g < design.stages) return {&entries.stages[g][offset(g, level)], width, width, width};
        const Index first = design.groups[g].start - design.tail + level * width;
        return ConstPanel(entries.tail).block(first, first, width, width);
    }

    /// visit(r, q, the entry at the places r >= q of a node's list). Within a later node's own
    /// block that is the entry of the lower triangle, by columns.
    template <class Stages, class Tail, class Visit>
    [[gnu::always_inline]] void each_pair(Index s, List own, Stages& stages, Tail& tail,
                                          const Visit& visit) const {
        const Index count = std::ssize(own);
        Index first = 0;
        for (Index later = s + 1; later < design.stages; first += design.groups[later++].width) {
            const Index width = design.groups[later].width;
            const Index node = (own[first] - design.groups[later].start) / width;
            auto* panel = &stages[later][offset(later, node)];
            const List above = list(later, node);
            for (Index q = 0; q < width; ++q)
                for (Index r = q; r < width; ++r) visit(first + r, first + q, panel[q * width + r]);
            auto place = above.begin();
            for (Index r = first + width; r < count; ++r) {
                if (*place != own[r]) place = std::lower_bound(place, above.end(), own[r]);
                for (Index q = 0; q < width; ++q)
                    visit(r, first + q, panel[(width + (place - above.begin())) * width + q]);
                ++place;
            }
        }
        const Index origin = design.tail;
        for (Index q = first; q < count; ++q) {
            auto* column = &tail(0, own[q] - origin);
            for (Index r = q; r < count; ++r) visit(r, q, column[own[r] - origin]);
        }
    }

    /// A row's entries, and their rows in its node's panel. The node's own come first.
    struct Row {
        Index number;
        std::span<const Index> places;
        const double* values;
    };

    /// visit(the offset of a node, one of its Rows).
    template <class Visit>
    void each_row(Index s, Range nodes, const Visit& visit) const {
        const Stage& stage = stages_[s];
        const Index leading = design.groups[s].width + stage.ancestors;
        const BlockDesign::Piece* first = design.tail_pieces().data() - leading;
        Indices in_panel(design.tail_size());
        Indices places = all_indices(leading + design.tail_size() + std::ssize(design.pieces));
        Vector values(places.size());
        for (Index node = nodes.begin; node < nodes.end; ++node) {
            const Index panel = offset(s, node);
            const List own = list(s, node).subspan(stage.ancestors);
            for (Index r = 0; r < std::ssize(own); ++r)
                in_panel[own[r] - design.tail] = leading + r;
            for (Index k = stage.row_starts[node]; k < stage.row_starts[node + 1]; ++k) {
                const Index i = stage.rows[k];
                Index count = 0;
                const auto put = [&](Index coordinate, double value) {
                    places[count] = in_panel[coordinate - design.tail];
                    values[count++] = value;
                };
                for (; count < leading; ++count) values[count] = first[count].value(i);
                for (Index c = 0; c < design.dense.rows(); ++c)
                    put(design.dense_places[c], design.dense(c, i));
                for (const BlockDesign::Piece& piece : design.tail_pieces()) {
                    const Index level = piece.rows.codes[i];
                    if (level < 0) continue;
                    if (!piece.basis) put(piece.start + level * piece.stride, piece.value(i));
                    for (Index c = 0; piece.basis && c < piece.width(); ++c)
                        put(piece.start + c, piece.value(i) * (*piece.basis)(c, level));
                }
                visit(panel, Row{i, {places.data(), std::size_t(count)}, values.data()});
            }
        }
    }

    /// The matrix times b.
    Vector times(const BlockEntries& entries, const Vector& b) const {
        Vector out = Vector::Zero(design.size);
        add_image(entries.tail, &b[design.tail], &out[design.tail]);
        for (Index s = 0; s < design.stages; ++s) {
            const BlockDesign::Group& group = design.groups[s];
            const double* entry = entries.stages[s].data();
            for (Index node = 0; node < group.levels; ++node) {
                const Range own{group.start + node * group.width,
                                group.start + (node + 1) * group.width};
                for (Index i = own.begin; i < own.end; ++i)
                    for (Index j = own.begin; j < own.end; ++j) out[i] += *entry++ * b[j];
                for (const Index i : list(s, node)) {
                    for (Index j = own.begin; j < own.end; ++j, ++entry) {
                        out[i] += *entry * b[j];
                        out[j] += *entry * b[i];
                    }
                }
            }
        }
        return out;
    }

    const BlockDesign& design;

private:
    struct Stage {
        std::vector<std::int32_t> rows, lists;
        Indices row_starts, list_starts;
        Index ancestors = 0;  // Of each list, the coordinates in later stages.
        double cost = 0;
    };

    void sort_rows(Index s) {
        const Grouping& given = *design.groups[s].given;
        Stage& stage = stages_[s];
        stage.row_starts.assign(given.levels + 2, 0);
        for (const std::int32_t level : given.codes) ++stage.row_starts[level + 2];
        std::partial_sum(stage.row_starts.begin(), stage.row_starts.end(),
                         stage.row_starts.begin());
        stage.rows.resize(design.rows);
        for (Index i = 0; i < design.rows; ++i)
            stage.rows[stage.row_starts[given.codes[i] + 1]++] = std::int32_t(i);
    }

    void list_neighbours(Index s) {
        Stage& stage = stages_[s];
        for (Index later = s + 1; later < design.stages; ++later)
            stage.ancestors += design.groups[later].width;
        Indices last_met(design.tail_size(), -1);
        stage.list_starts = {0};
        for (Index node = 0; node < design.groups[s].levels; ++node) {
            const List rows(stage.rows.data() + stage.row_starts[node],
                            stage.rows.data() + stage.row_starts[node + 1]);
            for (Index later = s + 1; later < design.stages; ++later) {
                const BlockDesign::Group& group = design.groups[later];
                for (Index c = 0; c < group.width; ++c)
                    stage.lists.push_back(
                        std::int32_t(group.start + group.given->codes[rows[0]] * group.width + c));
            }
            const auto meet = [&](Index coordinate) {
                if (std::exchange(last_met[coordinate - design.tail], node) != node)
                    stage.lists.push_back(std::int32_t(coordinate));
            };
            for (const BlockDesign::Piece& piece : design.tail_pieces()) {
                const auto has = [&](Index i) { return piece.rows.codes[i] >= 0; };
                if (!piece.basis) {
                    for (const Index i : rows)
                        if (has(i)) meet(piece.start + piece.rows.codes[i] * piece.stride);
                } else if (std::ranges::any_of(rows, has)) {
                    for (Index c = 0; c < piece.width(); ++c) meet(piece.start + c);
                }
            }
            for (const Index coordinate : design.dense_places) meet(coordinate);
            std::sort(stage.lists.begin() + stage.list_starts.back(), stage.lists.end());
            const Index width = design.groups[s].width;
            stage.cost +=
                double(width) *
                (10 +
                 square(double(std::ssize(stage.lists) - stage.list_starts.back() + width)) / 2);
            stage.list_starts.push_back(std::ssize(stage.lists));
        }
    }

    std::vector<Stage> stages_;
};

}  // namespace aamd::detail
