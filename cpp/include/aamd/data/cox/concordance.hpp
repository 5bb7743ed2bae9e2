#pragma once

#include <tuple>

#include "aamd/data/rows.hpp"

namespace aamd::detail {

/// Harrell's concordance, in n log n. An event is compared with each row of its stratum that is at
/// risk then and has no event at that time, and the pair counts by the product of their weights.
class Concordance {
public:
    /// The targets mark the events, and the facts have the times.
    explicit Concordance(const Rows& rows) : rows_(&rows) {
        const RowFacts& facts = rows.facts;
        for (Index i = 0; i < rows.count(); ++i)
            if (rows.weight(i) > 0) by_stop_.push_back(i);
        by_start_ = facts.starts ? by_stop_ : Indices();
        // Backwards in time, with the censored rows of a time before its events.
        std::ranges::sort(by_stop_, {}, [&](Index i) {
            return std::tuple(stratum(i), -facts.stops[i], rows.targets[i]);
        });
        std::ranges::sort(by_start_, {},
                          [&](Index i) { return std::pair(stratum(i), -facts.starts[i]); });
    }

    /// The share of the pairs in which the event has the higher risk, with ties as a half. NaN if
    /// there is no pair.
    double of(const double* risks) const {
        const RowFacts& facts = rows_->facts;
        const Index count = std::ssize(by_stop_);
        Indices ranks(rows_->count());
        double score = 0;
        double pairs = 0;
        for (Index begin = 0, end = 0; begin < count; begin = end) {
            while (end < count && stratum(by_stop_[end]) == stratum(by_stop_[begin])) ++end;
            WeightsByRank at_risk(rank({begin, end}, risks, ranks));
            for (Index first = begin, last = begin, gone = begin; first < end; first = last) {
                const Index leader = by_stop_[first];
                const auto is_tied = [&](Index i) {
                    return facts.stops[i] == facts.stops[leader] &&
                           rows_->targets[i] == rows_->targets[leader];
                };
                for (; facts.starts && gone < end &&
                       facts.starts[by_start_[gone]] >= facts.stops[leader];
                     ++gone)
                    at_risk.add(ranks[by_start_[gone]], -rows_->weight(by_start_[gone]));
                for (; last < end && is_tied(by_stop_[last]); ++last) {
                    const Index i = by_stop_[last];
                    if (rows_->targets[i] == 0) continue;
                    score += rows_->weight(i) *
                             (at_risk.below(ranks[i]) + at_risk.below(ranks[i] + 1)) / 2;
                    pairs += rows_->weight(i) * at_risk.total();
                }
                for (Index k = first; k < last; ++k)
                    at_risk.add(ranks[by_stop_[k]], rows_->weight(by_stop_[k]));
            }
        }
        return pairs > 0 ? score / pairs : not_a_number;
    }

private:
    /// A Fenwick tree.
    class WeightsByRank {
    public:
        explicit WeightsByRank(Index ranks) : sums_(ranks + 1) {}

        void add(Index rank, double weight) {
            for (Index k = rank + 1; k < std::ssize(sums_); k += k & -k) sums_[k] += weight;
        }
        [[nodiscard]] double below(Index rank) const {
            double sum = 0;
            for (Index k = rank; k > 0; k -= k & -k) sum += sums_[k];
            return sum;
        }
        [[nodiscard]] double total() const { return below(std::ssize(sums_) - 1); }

    private:
        std::vector<double> sums_;
    };

    Index stratum(Index i) const { return rows_->facts.strata ? rows_->facts.strata[i] : 0; }

    /// Numbers the distinct risks of one stratum's rows, and returns how many there are.
    Index rank(Range places, const double* risks, Indices& ranks) const {
        const Indices order =
            ordered_by(Indices(by_stop_.begin() + places.begin, by_stop_.begin() + places.end),
                       [&](Index i) { return risks[i]; });
        Index count = 0;
        for (std::size_t k = 0; k < order.size(); ++k) {
            count += Index(k == 0 || risks[order[k]] != risks[order[k - 1]]);
            ranks[order[k]] = count - 1;
        }
        return count;
    }

    const Rows* rows_;
    Indices by_stop_, by_start_;
};

}  // namespace aamd::detail
