#pragma once

#include "aamd/core/loops.hpp"
#include "aamd/core/workers.hpp"
#include "aamd/matrices/matrix.hpp"

namespace aamd::detail {

/// Lines of a sparse matrix, in consecutive pieces that were read side by side.
using Pieces = std::vector<Compressed>;

inline Compressed concatenate(const Pieces& pieces, Workers& workers) {
    Compressed whole{.starts = {0}, .ordered = true};
    Indices offsets;
    for (const Compressed& piece : pieces) {
        const Index offset = offsets.emplace_back(whole.starts.back());
        for (std::size_t line = 1; line < piece.starts.size(); ++line)
            whole.starts.push_back(offset + piece.starts[line]);
    }
    whole.positions.resize(whole.starts.back());
    whole.values.resize(whole.starts.back());
    workers.run(std::ssize(pieces), double(whole.starts.back()), [&](Index k) {
        std::copy_n(pieces[k].positions.begin(), pieces[k].starts.back(),
                    whole.positions.begin() + offsets[k]);
        std::copy_n(pieces[k].values.begin(), pieces[k].starts.back(),
                    whole.values.begin() + offsets[k]);
    });
    return whole;
}

/// Finds the factors in a one-hot matrix: runs of columns of which no row has two.
class FactorFinder {
public:
    /// From pieces of rows, whose entries are in increasing order. Else it finds nothing.
    FactorFinder(const Pieces& pieces, Index cols, Workers& workers)
        : pieces_(&pieces), cols_(cols) {
        std::vector<std::vector<Census>> parts(pieces.size());
        for (const Compressed& piece : pieces) {
            firsts_.push_back(rows_);
            rows_ += std::ssize(piece.starts) - 1;
            entries_ += double(piece.starts.back());
        }
        workers.run(std::ssize(pieces), 2 * entries_,
                    [&](Index k) { parts[k] = take_census(pieces[k]); });
        for (Index j = 0; j < cols; ++j) {
            Census whole;
            for (const auto& part : parts)
                whole = {whole.count + part[j].count, std::max(whole.rival, part[j].rival),
                         whole.has_values || part[j].has_values};
            if (whole.rival >= j) {
                runs_.clear();
                return;
            }
            if (runs_.empty() || whole.rival >= runs_.back().columns.begin)
                runs_.push_back({{j, j}});
            Run& run = runs_.back();
            ++run.columns.end;
            run.share += double(whole.count) / double(rows_);
            run.has_values = run.has_values || whole.has_values;
        }
        const auto is_thin = [](const Run& run) {
            return run.share < (run.columns.size() > 1 ? least_coded_share : least_dense_share);
        };
        if (std::ranges::count_if(runs_, is_thin) > few_thin)
            for (Run& run : runs_) run.is_listed = is_thin(run);
    }

    /// Whether a pass over blocks would be clearly faster than over the rows as they are.
    bool pays() const {
        double cost = 0;
        bool has_list = false;
        for (const Run& run : runs_) {
            cost += run.is_listed ? run.share : run.columns.size() > 1 ? code_cost : dense_cost;
            has_list = has_list || run.is_listed;
        }
        return !runs_.empty() && cost + (has_list ? row_cost : 0) <
                                     most_cost_share * (entries_ / double(rows_) + row_cost);
    }

    std::unique_ptr<Matrix> blocks(Workers& workers) const {
        struct Storage {
            Eigen::Matrix<std::int32_t, Eigen::Dynamic, Eigen::Dynamic> codes;
            Dense values;
        };
        const auto storage = std::make_shared<Storage>();
        Blocks blocks{.rows = rows_, .cols = cols_, .owner = storage};
        const auto count = [&](const auto& test) {
            return std::ranges::count_if(runs_, [&](const Run& run) {
                return !run.is_listed && test(run.columns.size() > 1, run.has_values);
            });
        };
        Dense dense(rows_, count([](bool coded, bool) { return !coded; }));
        storage->codes.resize(rows_, count([](bool coded, bool) { return coded; }));
        storage->values.resize(
            rows_, count([](bool coded, bool has_values) { return coded && has_values; }));
        std::vector<Target> targets(cols_);
        for (Index valued = 0; const Run& run : runs_) {
            if (run.is_listed) continue;
            Target target;
            if (run.columns.size() == 1) {
                target.values = &dense(0, std::ssize(blocks.dense_columns));
                blocks.dense_columns.push_back(run.columns.begin);
            } else {
                target = {&storage->codes(0, std::ssize(blocks.factors)),
                          run.has_values ? &storage->values(0, valued++) : nullptr,
                          run.columns.begin};
                blocks.factors.push_back(
                    {target.codes, target.values, run.columns.begin, run.columns.size()});
            }
            std::fill(&targets[run.columns.begin], &targets[run.columns.begin] + run.columns.size(),
                      target);
        }
        Pieces rest(pieces_->size());
        workers.run(std::ssize(rest), 3 * entries_, [&](Index k) {
            const Index rows = std::ssize((*pieces_)[k].starts) - 1;
            for (const Run& run : runs_) {
                const Target& target = targets[run.columns.begin];
                if (target.codes) std::fill_n(target.codes + firsts_[k], rows, -1);
                if (target.values) std::fill_n(target.values + firsts_[k], rows, 0);
            }
            rest[k] = distribute((*pieces_)[k], firsts_[k], targets);
        });
        if (dense.cols() > 0) blocks.dense = own(std::move(dense));
        if (std::ranges::any_of(runs_, &Run::is_listed))
            blocks.sparse = own(concatenate(rest, workers), rows_, cols_, false);
        return view_blocks(std::move(blocks));
    }

private:
    // The costs of a pass, as multiples of that of a sparse entry: for each row of a dense column,
    // of a factor, and of a sparse matrix.
    static constexpr double dense_cost = 0.3;
    static constexpr double code_cost = 0.7;
    static constexpr double row_cost = 3;
    static constexpr double most_cost_share = 0.8;
    /// Runs with entries in fewer rows stay sparse, unless they are so few that they cost less than
    /// a sparse row.
    static constexpr double least_dense_share = dense_cost;
    static constexpr double least_coded_share = code_cost / 2;
    static constexpr Index few_thin = 5;

    struct Census {
        std::int32_t count = 0;
        std::int32_t rival = -1;  ///< The last column that comes just before this one in some row.
        bool has_values = false;  ///< Other than 1.
    };
    struct Run {
        Range columns;
        double share = 0;
        bool has_values = false;
        bool is_listed = false;
    };
    /// Where a column's entries go. Both are null if it stays sparse.
    struct Target {
        std::int32_t* codes = nullptr;
        double* values = nullptr;
        Index start = 0;
    };

    std::vector<Census> take_census(const Compressed& piece) const {
        std::vector<Census> columns(cols_);
        const std::int32_t* positions = piece.positions.data();
        const double* values = piece.values.data();
        for (std::size_t i = 0; i + 1 < piece.starts.size(); ++i) {
            std::int32_t before = -1;
            for (Index p = piece.starts[i], end = piece.starts[i + 1]; p < end;
                 before = positions[p++]) {
                Census& own = columns[positions[p]];
                ++own.count;
                own.rival = std::max(own.rival, before);
                own.has_values |= values[p] != 1;
            }
        }
        return columns;
    }

    /// Returns the entries that stay sparse.
    static Compressed distribute(const Compressed& piece, Index first,
                                 const std::vector<Target>& targets) {
        Compressed rest{.starts = std::vector<std::int64_t>(piece.starts.size())};
        for (Index i = 0; i + 1 < std::ssize(piece.starts);
             rest.starts[++i] = std::ssize(rest.values)) {
            for (Index p = piece.starts[i], end = piece.starts[i + 1]; p < end; ++p) {
                const std::int32_t j = piece.positions[p];
                const auto [codes, values, start] = targets[j];
                if (codes) codes[first + i] = std::int32_t(j - start);
                if (values) values[first + i] = piece.values[p];
                if (codes || values) continue;
                rest.positions.push_back(j);
                rest.values.push_back(piece.values[p]);
            }
        }
        return rest;
    }

    const Pieces* pieces_;
    Index rows_ = 0;
    Index cols_;
    double entries_ = 0;
    Indices firsts_;  // Each piece's first row.
    std::vector<Run> runs_;
};

/// A tall CSR matrix as blocks, or null if that does not pay. A sample of its rows tells first.
inline std::unique_ptr<Matrix> as_blocks(const Matrix& matrix, Workers& workers) {
    constexpr Index sampled = 500;
    constexpr Index rows_per_column = 4;
    const Matrix::Layout& layout = matrix.layout();
    if (layout.by_columns || layout.rows < std::max(rows_per_column * layout.cols, 10 * sampled))
        return nullptr;
    const ColumnChoice all(all_indices(layout.cols), layout.cols);
    Indices rows = all_indices(sampled);
    for (Index& i : rows) i = i * layout.rows / sampled;
    Pieces pieces(1);
    matrix.extract(rows, all, pieces[0]);
    if (!FactorFinder(pieces, layout.cols, workers).pays()) return nullptr;
    rows = all_indices(layout.rows);
    pieces.resize(Workers::pieces(2 * double(layout.stored),
                                  layout.stored / (rows_per_column * layout.cols)));
    workers.run(std::ssize(pieces), 2 * double(layout.stored), [&](Index k) {
        const Range mine = Range{0, layout.rows}.piece(k, std::ssize(pieces));
        matrix.extract(std::span(rows).subspan(mine.begin, mine.size()), all, pieces[k]);
    });
    const FactorFinder finder(pieces, layout.cols, workers);
    return finder.pays() ? finder.blocks(workers) : nullptr;
}

}  // namespace aamd::detail
