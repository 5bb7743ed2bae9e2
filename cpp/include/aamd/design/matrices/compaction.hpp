#pragma once

#include "aamd/design/matrices/matrix.hpp"

namespace aamd::detail {

/// Lines of a sparse matrix, in consecutive pieces that were read side by side.
using Pieces = std::vector<Compressed>;

/// `ordered` is as in Compressed.
inline Compressed concatenate(const Pieces& pieces, bool ordered, Workers& workers) {
    Compressed whole{.starts = {0}, .ordered = ordered};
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

/// Finds the factors in a one-hot matrix: runs of columns of which no row has two. It plans from a
/// sample of the rows, and plans again with the rows that did not fit.
class FactorFinder {
public:
    /// read(some rows, their entries). These should be in increasing order, or nothing may be
    /// found.
    using Reader = Callback<Range, Compressed&>;

    /// Null unless a pass over the blocks would be clearly faster than one over sparse rows, and
    /// they take at most `most_bytes`. Reading all rows takes `cost` nanoseconds.
    static std::unique_ptr<Matrix> find(const Matrix::Layout& layout, Reader read, double cost,
                                        double most_bytes, Workers& workers) {
        constexpr int most_plans = 3;
        if (layout.rows < std::max(rows_per_column * layout.cols, 4 * sampled_runs * run_rows))
            return nullptr;
        FactorFinder finder(layout, read);
        for (int round = 0; round < most_plans && finder.plan() && finder.pays(most_bytes); ++round)
            if (std::unique_ptr<Matrix> blocks = finder.fill(cost, workers)) return blocks;
        return nullptr;
    }

private:
    static constexpr Index rows_per_column = 4;
    static constexpr Index sampled_runs = 64;
    static constexpr Index run_rows = 8;
    static constexpr Index batch = 256;
    /// A few entries that do not fit the plan, such as those of a rare level, stay sparse.
    static constexpr Index rows_per_stray = 100;
    // The costs of a pass, as multiples of that of a sparse entry: for each row of a dense column,
    // of a factor, and of a sparse matrix.
    static constexpr double dense_cost = 0.3;
    static constexpr double code_cost = 0.6;
    static constexpr double large_code_cost = 1.2;  // With this many levels:
    static constexpr Index many_levels = 256;
    static constexpr double row_cost = 1.5;
    static constexpr double most_cost_share = 0.8;
    /// Runs with entries in fewer rows stay sparse, unless they are so few that they cost less than
    /// a sparse row.
    static constexpr double least_dense_share = dense_cost;
    static constexpr double least_coded_share = code_cost / 2;
    static constexpr Index few_thin = 5;

    /// What some rows say of a column.
    struct Census {
        std::int32_t rival = -1;  ///< The last column that comes just before this one in some row.
        bool has_values = false;  ///< Other than 1.
    };
    enum class Kind : std::uint8_t { dense, coded, listed };
    struct Run {
        Range columns;
        double share = 0;
        bool has_values = false;
        Kind kind = Kind::dense;
    };
    /// Where a column's entries go. Both are null if it stays sparse.
    struct Target {
        std::int32_t* codes = nullptr;
        double* values = nullptr;
        Index start = 0;
    };
    struct Storage {
        Eigen::Matrix<std::int32_t, Eigen::Dynamic, Eigen::Dynamic> codes;
        Dense values;
    };

    FactorFinder(const Matrix::Layout& layout, Reader read)
        : rows_(layout.rows),
          read_(read),
          census_(layout.cols),
          shares_(Vector::Zero(layout.cols)) {
        Compressed entries;
        for (Index k = 0; k < sampled_runs; ++k) {
            read({k * rows_ / sampled_runs, k * rows_ / sampled_runs + run_rows}, entries);
            note(entries, census_);
            for (Index p = 0; p < entries.starts.back(); ++p)
                shares_[entries.positions[p]] += 1.0 / (sampled_runs * run_rows);
        }
    }

    static void note(const Compressed& entries, std::vector<Census>& census) {
        for (std::size_t i = 0; i + 1 < entries.starts.size(); ++i) {
            std::int32_t before = -1;
            for (Index p = entries.starts[i]; p < entries.starts[i + 1];
                 before = entries.positions[p++]) {
                Census& own = census[entries.positions[p]];
                own = {std::max(own.rival, before), own.has_values || entries.values[p] != 1};
            }
        }
    }

    bool plan() {
        runs_.clear();
        for (Index j = 0; j < shares_.size(); ++j) {
            if (census_[j].rival >= j) return false;
            // A column that every row has can be no level, even beside one that the sample lacks.
            if (runs_.empty() || census_[j].rival >= runs_.back().columns.begin ||
                (j > 0 && shares_[j - 1] >= 1))
                runs_.push_back({{j, j}});
            else
                runs_.back().kind = Kind::coded;
            Run& run = runs_.back();
            ++run.columns.end;
            run.share += shares_[j];
            run.has_values = run.has_values || census_[j].has_values;
        }
        const auto is_thin = [](const Run& run) {
            return run.share < (run.kind == Kind::coded ? least_coded_share : least_dense_share);
        };
        if (std::ranges::count_if(runs_, is_thin) > few_thin)
            for (Run& run : runs_)
                if (is_thin(run)) run.kind = Kind::listed;
        return true;
    }

    Index count(Kind kind, bool with_values = false) const {
        return std::ranges::count_if(runs_, [=](const Run& run) {
            return run.kind == kind && (run.has_values || !with_values);
        });
    }

    bool pays(double most_bytes) const {
        double listed = 0;
        double large = 0;
        for (const Run& run : runs_) {
            listed += run.kind == Kind::listed ? run.share : 0;
            large += run.kind == Kind::coded && run.columns.size() >= many_levels ? 1 : 0;
        }
        const auto dense = double(count(Kind::dense));
        const auto coded = double(count(Kind::coded));
        const double cost = dense_cost * dense + code_cost * (coded - large) +
                            large_code_cost * large +
                            (count(Kind::listed) > 0 ? row_cost + listed : 0);
        const double row_bytes =
            8 * (dense + double(count(Kind::coded, true))) + 4 * coded + 12 * listed;
        return cost < most_cost_share * (sum_of(shares_.data(), shares_.size()) + row_cost) &&
               row_bytes * double(rows_) <= most_bytes;
    }

    /// Null if many entries do not fit the plan. The census then knows them.
    std::unique_ptr<Matrix> fill(double cost, Workers& workers) {
        const auto storage = std::make_shared<Storage>();
        storage->codes.resize(rows_, count(Kind::coded));
        storage->values.resize(rows_, count(Kind::coded, true));
        Dense dense(rows_, count(Kind::dense));
        Blocks blocks{.rows = rows_, .cols = shares_.size(), .owner = storage};
        const std::vector<Target> targets = lay_out(*storage, dense, blocks);
        Pieces rest(Workers::pieces(cost, rows_ / batch));
        std::vector<std::vector<Census>> misfits(rest.size());
        std::atomic<Index> all_strays = 0;
        workers.run(std::ssize(rest), cost, [&](Index k) {
            const Range mine = Range{0, rows_}.piece(k, std::ssize(rest));
            Compressed entries;
            rest[k].starts = {0};
            for (Index first = mine.begin; first < mine.end; first += batch) {
                read_({first, std::min(first + batch, mine.end)}, entries);
                const Index strays = distribute(entries, first, targets, rest[k]);
                if (strays == 0) continue;
                all_strays += strays;
                misfits[k].resize(census_.size());
                note(entries, misfits[k]);
            }
        });
        for (const std::vector<Census>& part : misfits)
            for (std::size_t j = 0; j < part.size(); ++j)
                census_[j] = {std::max(census_[j].rival, part[j].rival),
                              census_[j].has_values || part[j].has_values};
        if (all_strays * rows_per_stray > rows_) return nullptr;
        if (dense.cols() > 0) blocks.dense = own(std::move(dense));
        if (count(Kind::listed) + all_strays > 0)
            blocks.sparse = own(concatenate(rest, true, workers), rows_, blocks.cols, false);
        return view_blocks(std::move(blocks));
    }

    std::vector<Target> lay_out(Storage& storage, Dense& dense, Blocks& blocks) const {
        std::vector<Target> targets(census_.size());
        for (Index valued = 0; const Run& run : runs_) {
            Target target;
            if (run.kind == Kind::dense) {
                target.values = &dense(0, std::ssize(blocks.dense_columns));
                blocks.dense_columns.push_back(run.columns.begin);
            } else if (run.kind == Kind::coded) {
                target = {&storage.codes(0, std::ssize(blocks.factors)),
                          run.has_values ? &storage.values(0, valued++) : nullptr,
                          run.columns.begin};
                blocks.factors.push_back(
                    {target.codes, target.values, run.columns.begin, run.columns.size()});
            }
            std::fill_n(&targets[run.columns.begin], run.columns.size(), target);
        }
        return targets;
    }

    /// Appends to `rest` what stays sparse. Returns how many of those were meant for codes.
    Index distribute(const Compressed& entries, Index first, const std::vector<Target>& targets,
                     Compressed& rest) const {
        const Index rows = std::ssize(entries.starts) - 1;

        for (const Run& run : runs_) {
            const Target& target = targets[run.columns.begin];
            if (target.codes) std::fill_n(target.codes + first, rows, -1);
            if (target.values) std::fill_n(target.values + first, rows, 0);
        }
        Index strays = 0;
        for (Index i = 0; i < rows; ++i) {
            for (Index p = entries.starts[i], end = entries.starts[i + 1]; p < end; ++p) {
                const std::int32_t j = entries.positions[p];
                const double x = entries.values[p];
                const auto [codes, values, start] = targets[j];
                if (codes ? codes[first + i] < 0 && (values || x == 1) : values != nullptr) {
                    if (codes) codes[first + i] = std::int32_t(j - start);
                    if (values) values[first + i] = x;
                    continue;
                }
                strays += Index(codes != nullptr);
                rest.positions.push_back(j);
                rest.values.push_back(x);
            }
            rest.starts.push_back(std::ssize(rest.values));
        }
        return strays;
    }

    Index rows_;
    Reader read_;
    std::vector<Census> census_;
    Vector shares_;  // Of the sampled rows that have an entry in each column.
    std::vector<Run> runs_;
};

}  // namespace aamd::detail
