#pragma once

#include "aamd/model/cox/risk_sets.hpp"

namespace aamd::detail {

/// Harrell's concordance, in n log n. An event is compared with each row of its stratum that is at
/// risk then and has no event at that time, and the pair counts by the product of their weights.
class Concordance {
public:
    Concordance(const RiskSets& sets, const Rows& rows, Workers& workers)
        : sets_(&sets), rows_(&rows), workers_(&workers) {}

    /// The share of the pairs in which the event has the higher risk, with ties as a half. NaN if
    /// there is no pair.
    double of(const double* risks) const {
        if (!all_over(rows_->count(),
                      [&](Index i) { return rows_->weight(i) == 0 || std::isfinite(risks[i]); }))
            return not_a_number;
        const std::vector<std::int32_t> ranks = rank(risks);
        WeightsByRank at_risk(std::ranges::max(ranks) + 1);
        double total = 0;
        const auto change = [&](std::int32_t row, double sign) {
            at_risk.add(ranks[row], sign * rows_->weight(row));
            total += sign * rows_->weight(row);
        };
        double score = 0;
        double pairs = 0;
        // Backwards in time, so that without starts and strata no row ever leaves.
        for (Index k = sets_->count() - 1; k >= 0; --k) {
            for (const std::int32_t row : by_begin_[k + 1]) change(row, -1);
            for (const std::int32_t row : by_end_[k + 1]) change(row, 1);
            if (by_end_.starts[k + 1] == by_begin_.starts[k + 1]) continue;  // None is at risk.
            const Range events = sets_->entries_of({RiskSets::own(k), RiskSets::own(k) + 1});
            for (Index e = events.begin; e < events.end; ++e) {
                const Index i = sets_->entries()[e].from;
                score += rows_->weight(i) * at_risk.up_to_middle(ranks[i]);
                pairs += rows_->weight(i) * total;
            }
        }
        return pairs > 0 ? score / pairs : not_a_number;
    }

private:
    /// Equal rows may get predictors that differ by this share of the largest, from rounding.
    static constexpr double same_risk = 16 * epsilon;

    /// A Fenwick tree.
    class WeightsByRank {
    public:
        explicit WeightsByRank(Index ranks) : sums_(ranks + 1) {}

        void add(Index rank, double weight) {
            for (Index k = rank + 1; k < std::ssize(sums_); k += k & -k) sums_[k] += weight;
        }
        /// The weight below a rank, and half of its own.
        double up_to_middle(Index rank) const {
            double sum = 0;
            for (const Index end : {rank, rank + 1})
                for (Index k = end; k > 0; k -= k & -k) sum += sums_[k];
            return sum / 2;
        }

    private:
        std::vector<double> sums_;
    };

    /// The rows that are ever among the rest, by one end of their spans.
    Buckets by_time(Index Range::* end) const {
        return {rows_->count(), sets_->count() + 1,
                [&](Index i) { return sets_->span(i).size() > 0 ? sets_->span(i).*end : -1; }};
    }

    /// Numbers the distinct risks.
    std::vector<std::int32_t> rank(const double* risks) const {
        const auto order = sample_sort(
            rows_->count(), [&](Index i) { return std::pair(risks[i], std::int32_t(i)); },
            [&](Index i) { return rows_->weight(i) > 0; }, *workers_);
        std::vector<std::int32_t> ranks(rows_->count());
        for (std::size_t k = 1; k < order.size(); ++k) {
            const double noise = same_risk * std::max(-order.front().first, order.back().first);
            ranks[order[k].second] = ranks[order[k - 1].second] +
                                     std::int32_t(order[k].first - order[k - 1].first > noise);
        }
        return ranks;
    }

    const RiskSets* sets_;
    const Rows* rows_;
    Workers* workers_;
    Buckets by_end_ = by_time(&Range::end), by_begin_ = by_time(&Range::begin);
};

}  // namespace aamd::detail
