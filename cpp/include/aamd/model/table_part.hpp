#pragma once

#include "aamd/core/keys.hpp"
#include "aamd/model/table.hpp"

namespace aamd::detail {

/// A table made of another one's rows, and the arrays that it views.
class TablePart {
public:
    /// Gathers some rows. Their clusters and absorbed levels are numbered anew, so that a fit costs
    /// no more than these rows do.
    TablePart(const LocalTable& whole, const Indices& chosen) : table_(whole) {
        Rows& rows = table_.rows_;
        const auto take = [&](const double*& values, Index width = 1) {
            if (!values) return;
            Vector& own = numbers_.emplace_back(std::ssize(chosen) * width);
            for (Index k = 0; k < width; ++k)
                for (Index i = 0; i < std::ssize(chosen); ++i)
                    own[i * width + k] = values[chosen[i] * width + k];
            values = own.data();
        };
        const auto renumber = [&](const std::int32_t*& codes) {
            std::int32_t* own = codes_.emplace_back(chosen.size()).data();
            const auto key = [&, given = std::exchange(codes, own)](Index i) {
                return given[chosen[i]];
            };
            return number_keys(std::ssize(chosen), key, own);
        };
        const Index offsets = rows.offset_count / rows.count();
        take(rows.offsets, offsets);
        rows.offset_count = offsets * std::ssize(chosen);
        take(table_.responses_, table_.response_count_);
        for (const double** values : {&rows.targets, &rows.weights, &rows.facts.starts,
                                      &rows.facts.stops, &rows.facts.repeats, &rows.facts.trials})
            take(*values);
        if (rows.facts.strata) {
            for (const Index i : chosen) strata_.push_back(rows.facts.strata[i]);
            rows.facts.strata = strata_.data();
        }
        for (std::size_t k = 0; k < table_.clusterings_.size(); ++k)
            table_.clusterings_[k] = std::ssize(renumber(rows.facts.clusterings[k]));
        for (Index start = 0; Codes& factor : table_.absorbed_) {
            factor.levels = std::ssize(levels_.emplace_back(renumber(factor.codes)));
            factor.start = std::exchange(start, start + factor.levels);
        }
        rows.matrix = stack_rows(*rows.matrix, chosen, Dense(0, rows.matrix->layout().cols));
    }

    /// Views all the rows, each so many times as often as before, and without their clusters.
    TablePart(const LocalTable& whole, const Vector& times) : table_(whole) {
        Rows& rows = table_.rows_;
        const auto multiply = [&](const double*& values) {
            const auto product = [&](Index i) { return times[i] * (values ? values[i] : 1); };
            values = numbers_.emplace_back(tabulate(times.size(), product)).data();
        };
        multiply(rows.weights);
        if (rows.facts.repeats) multiply(rows.facts.repeats);
        rows.facts.clusterings.clear();
        table_.clusterings_.clear();
    }

    TablePart(const TablePart&) = delete;
    TablePart& operator=(const TablePart&) = delete;
    ~TablePart() = default;

    LocalTable& table() { return table_; }
    /// For each absorbed factor, its levels' numbers in the whole.
    std::vector<std::vector<std::int64_t>>& levels() { return levels_; }

private:
    LocalTable table_;
    std::vector<Vector> numbers_;
    std::vector<std::vector<std::int32_t>> codes_;
    Indices strata_;
    std::vector<std::vector<std::int64_t>> levels_;
};

}  // namespace aamd::detail
