#pragma once

#include "aamd/core/small_matrices.hpp"
#include "aamd/design/blocks/terms.hpp"
#include "aamd/design/matrices/row_access.hpp"

namespace aamd::detail {

/// The columns of a model with penalized blocks. Its coordinates are those of the random effects,
/// level by level; of the smooths; of X; and any intercept.
///
/// The largest factor, and those in which it is nested, come first: they are the *stages* of an
/// elimination. All other coordinates are its *tail*.
class BlockDesign {
public:
    struct Group {
        const Grouping* given;
        Index number;  ///< Among those given.
        Index start, levels, width;

        Index size() const { return levels * width; }
    };

    /// Columns that are a function of a factor's level, times any values.
    struct Piece {
        Codes rows;  ///< Its `start` is among the indicators.
        Index start = 0;
        Index stride = 1;  ///< Without a basis, from one level's coordinate to the next.
        const Dense* basis = nullptr;  ///< As in a Smooth.
        Index partition = -1;

        Index width() const { return basis ? basis->rows() : rows.levels; }
        double value(Index i) const { return rows.values ? rows.values[i] : 1; }
    };

    /// It keeps views of all. Beside an intercept, the dense columns of X are centred.
    BlockDesign(const Matrix& X, bool intercept, const PenalizedBlocks& blocks)
        : rows(X.layout().rows) {
        validate(blocks);
        require(!X.layout().sparse || (X.blocks() && !X.blocks()->sparse),
                "random effects and smooths take dense columns and factors, not a sparse matrix");
        place_groups(blocks.groupings);
        std::vector<const Smooth*> expanded;
        for (const Smooth& smooth : blocks.smooths) {
            const Range own = smooths.emplace_back(Range{size, size + smooth.basis.rows()});
            size = own.end;
            if (repeats_to_pay * smooth.basis.cols() > rows && smooth.partition < 0) {
                expanded.push_back(&smooth);
                for (Index j = own.begin; j < own.end; ++j) dense_places.push_back(j);
            } else {
                pieces.push_back(
                    {{smooth.codes.data(), data_of(smooth.values), 0, smooth.basis.cols()},
                     own.begin,
                     1,
                     &smooth.basis,
                     smooth.partition});
            }
        }
        fixed = {size, size + X.layout().cols + intercept};
        size = fixed.end;
        if (X.blocks())
            for (const Codes& factor : X.blocks()->factors)
                pieces.push_back({factor, fixed.begin + factor.start});
        gather_dense(X, intercept, expanded);
        Blocks all{.rows = rows, .cols = dense.rows(), .dense_columns = all_indices(dense.rows())};
        if (dense.size() > 0)
            all.dense = view_dense(dense.data(), rows, dense.rows(), dense.rows(), false);
        for (Piece& piece : pieces) {
            piece.rows.start = std::exchange(all.cols, all.cols + piece.rows.levels);
            all.factors.push_back(piece.rows);
        }
        require(all.cols <= std::numeric_limits<std::int32_t>::max(),
                "there are more than 2^31 - 1 levels");
        indicators = all.factors.empty() ? all.dense : view_blocks(std::move(all));
    }
    BlockDesign(const BlockDesign&) = delete;
    BlockDesign& operator=(const BlockDesign&) = delete;

    /// The coefficients of the indicators that give the same predictors.
    Vector expand(const Vector& b) const {
        Vector w(indicators->layout().cols);
        for (Index k = 0; k < dense.rows(); ++k) w[k] = b[dense_places[k]];
        for (const Piece& piece : pieces)
            for (Index level = 0; level < piece.rows.levels; ++level)
                w[piece.rows.start + level] =
                    piece.basis ? dot(&(*piece.basis)(0, level), &b[piece.start], piece.width())
                                : b[piece.start + level * piece.stride];
        return w;
    }

    /// The transpose of that. With `squares` it turns the indicators' squares into the columns'.
    Vector contract(const Vector& sums, bool squares = false) const {
        Vector b = Vector::Zero(size);
        for (Index k = 0; k < dense.rows(); ++k) b[dense_places[k]] = sums[k];
        for (const Piece& piece : pieces) {
            for (Index level = 0; level < piece.rows.levels; ++level) {
                const double sum = sums[piece.rows.start + level];
                if (!piece.basis) b[piece.start + level * piece.stride] += sum;
                for (Index k = 0; piece.basis && k < piece.width(); ++k) {
                    const double entry = (*piece.basis)(k, level);
                    b[piece.start + k] += sum * entry * (squares ? entry : 1);
                }
            }
        }
        return b;
    }

    Vector times(const Vector& b) const {
        Vector t = Vector::Zero(rows);
        indicators->multiply(whole(), 1, expand(b).data(), t.data());
        return t;
    }
    Vector transposed_times(const Vector& r) const {
        Vector sums = Vector::Zero(indicators->layout().cols);
        indicators->accumulate(whole(), 1, r.data(), sums.data());
        return contract(sums);
    }

    Index tail_size() const { return size - tail; }
    std::span<const Piece> tail_pieces() const { return std::span(pieces).subspan(stage_pieces_); }

    Index rows;
    Index size = 0;
    Index stages = 0;
    Index tail = 0;    ///< Its first coordinate.
    Index random = 0;  ///< How many are random effects.
    std::vector<Group> groups;
    std::vector<Range> smooths;
    Range fixed;
    Vector means;  ///< What was taken from each column of X.

    std::vector<Piece> pieces;
    Dense dense;  ///< The other columns, by rows: its column i is row i.
    Indices dense_places;
    /// The dense columns, and then one for each level of each piece.
    std::shared_ptr<const Matrix> indicators;

private:
    /// A basis stays beside its codes if each distinct value has this many rows.
    static constexpr Index repeats_to_pay = 8;
    /// A nested factor with fewer effects costs less in the tail.
    static constexpr Index least_stage = 40;

    static const double* data_of(std::span<const double> values) {
        return values.empty() ? nullptr : values.data();
    }
    Matrix::Tile whole() const { return {{0, rows}, {0, indicators->layout().cols}}; }

    void validate(const PenalizedBlocks& blocks) const {
        const auto are_codes = [&](std::span<const std::int32_t> codes, Index least, Index levels) {
            return std::ssize(codes) == rows &&
                   all_over(rows, [&](Index i) { return codes[i] >= least && codes[i] < levels; });
        };
        const auto are_values = [&](std::span<const double> values) {
            return values.empty() ||
                   (std::ssize(values) == rows && all_finite(values.data(), rows));
        };
        for (const Grouping& own : blocks.groupings)
            require(are_codes(own.codes, 0, own.levels) && !own.columns.empty() &&
                        std::ranges::all_of(own.columns, are_values) &&
                        (own.terms.empty() || own.terms.size() == own.columns.size()),
                    "a grouping needs a level, and a finite entry of each column, for each row");
        for (const Smooth& own : blocks.smooths) {
            require(are_codes(own.codes, -1, own.basis.cols()) && are_values(own.values) &&
                        own.basis.size() > 0 && all_finite(own.basis.data(), own.basis.size()),
                    "a smooth needs a code for each row, and a finite basis");
            const auto is_size = [](double entry) { return entry >= 0 && entry < infinity; };
            require(
                own.ridges.rows() == own.basis.rows() &&
                    std::all_of(own.ridges.data(), own.ridges.data() + own.ridges.size(),
                                is_size) &&
                    (own.strengths.size() == 0 || own.strengths.size() == own.ridges.cols()) &&
                    std::ranges::all_of(own.strengths, is_size) &&
                    (own.constraints.size() == 0 || own.constraints.rows() == own.basis.rows()),
                "a smooth's ridges, strengths and constraints must match its basis, and the first "
                "two be finite and non-negative");
        }
    }

    bool is_nested(const Grouping& inner, const Grouping& outer) const {
        std::vector<std::int32_t> parents(inner.levels, -1);
        for (Index i = 0; i < rows; ++i) {
            const std::int32_t known = std::exchange(parents[inner.codes[i]], outer.codes[i]);
            if (known >= 0 && known != outer.codes[i]) return false;
        }
        return std::ranges::count(parents, -1) == 0;
    }

    void place_groups(const std::vector<Grouping>& given) {
        const auto effects = [&](Index k) {
            return given[k].levels * std::ssize(given[k].columns);
        };
        Indices order =
            ordered_by(all_indices(std::ssize(given)), [&](Index k) { return -effects(k); });
        for (Index k = 0; k < std::ssize(order); ++k) {
            if (k > 0 && (effects(order[k]) < least_stage ||
                          !is_nested(given[order[stages - 1]], given[order[k]])))
                continue;
            std::swap(order[stages++], order[k]);
        }
        for (const Index k : order) {
            const Grouping& own = given[k];
            const Group group{&own, k, size, own.levels, std::ssize(own.columns)};
            for (Index c = 0; c < group.width; ++c)
                pieces.push_back({{own.codes.data(), data_of(own.columns[c]), 0, own.levels},
                                  size + c,
                                  group.width});
            groups.push_back(group);
            random = size += group.size();
            if (std::ssize(groups) > stages) continue;
            tail = size;
            stage_pieces_ = pieces.size();
        }
    }

    void gather_dense(const Matrix& X, bool intercept, const std::vector<const Smooth*>& expanded) {
        const Index first = std::ssize(dense_places);
        const Indices columns =
            X.blocks() ? X.blocks()->dense_columns : all_indices(X.layout().cols);
        const Index count = std::ssize(columns);
        for (const Index j : columns) dense_places.push_back(fixed.begin + j);
        if (intercept) dense_places.push_back(size - 1);
        require_memory(double(rows) * double(dense_places.size()),
                       [] { return std::string("the smooths' bases"); });
        resize_large(dense, std::ssize(dense_places), rows);
        const Indices all_rows = all_indices(count > 0 ? rows : 0);
        const Indices all_columns = all_indices(count);
        RowReader entry(X.dense_part(), all_rows, all_columns);
        Vector sums = Vector::Zero(count);
        for (Index i = 0; i < rows && dense.size() > 0; ++i) {
            double* row = &dense(0, i);
            for (const Smooth* smooth : expanded) {
                const double value = smooth->codes[i] < 0     ? 0
                                     : smooth->values.empty() ? 1
                                                              : smooth->values[i];
                for (Index k = 0; k < smooth->basis.rows(); ++k)
                    *row++ = value * smooth->basis(k, std::max(smooth->codes[i], 0));
            }
            for (Index k = 0; k < count; ++k) sums[k] += * row++ = entry(i, k);
            if (intercept) *row = 1;
        }
        means.setZero(X.layout().cols);
        if (!intercept) return;
        scatter(sums /= double(rows), columns, means);
        for (Index i = 0; i < rows; ++i)
            for (Index k = 0; k < count; ++k) dense(first + k, i) -= sums[k];
    }

    std::size_t stage_pieces_ = 0;
};

}  // namespace aamd::detail
