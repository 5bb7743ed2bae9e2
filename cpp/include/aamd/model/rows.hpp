#pragma once

#include "aamd/core/errors.hpp"
#include "aamd/model/likelihood.hpp"

namespace aamd::detail {

/// What the caller calls the matrix and the targets, for messages.
struct Names {
    std::string matrix = "X";
    std::string target = "y";
};

/// Views of what else is known of each row. Null means absent.
struct RowFacts {
    const double* starts = nullptr;  ///< A Cox row is at risk in (start, stop].
    const double* stops = nullptr;
    const Index* strata = nullptr;
    std::vector<const std::int32_t*> clusterings{};  ///< As Table::clusterings(), from 0.
    /// How many observations a row stands for. If null, its weight says that.
    const double* repeats = nullptr;
    /// Behind a proportion. If null, they are an observation's weight, or without repeats the
    /// row's.
    const double* trials = nullptr;
};

/// Views of the user's arrays, or of one block of them.
struct Rows {
    std::shared_ptr<const Matrix> matrix;
    const double* targets = nullptr;
    const double* weights = nullptr;  ///< Null means 1.
    const double* offsets = nullptr;  ///< Null means 0.
    Index offset_count = 0;           ///< One for each row and class.
    Names names;
    Index first = 0;  ///< The number of the first row, for messages.
    RowFacts facts{};
    std::shared_ptr<const Dense> owner{};  ///< Of the arrays, unless they are the user's.
    /// The weights without the rows that say nothing of the coefficients. Null or empty means all.
    std::shared_ptr<const Vector> informative{};

    Index count() const { return matrix->layout().rows; }
    double weight(Index i) const { return weights ? weights[i] : 1; }
    double repeats(Index i) const {
        return facts.repeats && weight(i) > 0 ? facts.repeats[i] : weight(i);
    }
    /// The weight of one of those observations.
    double observation_weight(Index i) const {
        return facts.repeats ? weight(i) / std::max(facts.repeats[i], tiny) : 1;
    }
    /// Of a row whose weight is positive.
    RowWeight row_weight(Index i) const {
        const double own = facts.repeats ? weight(i) / repeats(i) : weight(i);
        return {weight(i), repeats(i), facts.trials ? facts.trials[i] : own};
    }

    /// Of the rows that have weight, but none in `kept`.
    RowCounts counts_outside(const Vector& kept) const {
        RowCounts counts;
        for (Index i = 0; i < kept.size(); ++i) {
            if (kept[i] > 0 || weight(i) == 0) continue;
            counts.rows += 1;
            counts.observations += repeats(i);
            counts.weight += weight(i);
        }
        return counts;
    }

    /// The same rows under other weights, unless those are empty. It views them.
    Rows reweighted(const Vector& others) const {
        Rows rows = *this;
        if (others.size() > 0) rows.weights = others.data();
        return rows;
    }

    Rows informative_rows() const { return informative ? reweighted(*informative) : *this; }

    double weighted_sum(Range block, const double* values) const {
        return weights ? dot(weights + block.begin, values, block.size())
                       : sum_of(values, block.size());
    }

    /// The weighted sum of term(targets, rows), which has a value for each row of a block.
    template <class Term>
    double total(Workers& workers, const Term& term) const {
        return workers.sum(count(), costs::loss * double(count()), [&](Range mine) {
            double sum = 0;
            for (Index begin = mine.begin; begin < mine.end; begin += Loss::block) {
                const Range block{begin, std::min(begin + Loss::block, mine.end)};
                const Loss::Scratch values = term(Loss::In(targets + begin, block.size()), block);
                sum += weighted_sum(block, values.data());
            }
            return sum;
        });
    }
};

}  // namespace aamd::detail
