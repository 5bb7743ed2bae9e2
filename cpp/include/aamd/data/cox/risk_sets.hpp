#pragma once

#include <bit>
#include <tuple>

#include "aamd/data/cox/tie_groups.hpp"
#include "aamd/data/rows.hpp"

namespace aamd::detail {

/// Who is at risk at each time with an event, as a graph whose nodes are sets of rows.
///
/// Each time has a node for its events and one for the rest. The rest is a union of nodes from
/// chains, in which each node holds the one before it and some more rows. Rows at risk from the
/// beginning need one chain. Any other interval is split at its roundest index, into the end of one
/// chain and the start of another. So no sum is ever a difference, which would cancel.
class RiskSets {
public:
    /// `from` is a row in an entry, and a node in a join.
    struct Link {
        std::int32_t from, to;
    };

    struct Time {
        Index stratum = 0;
        double time = 0;
        Index events = 0;
        double weight = 0;
    };

    RiskSets(const Rows& rows, Ties ties) : efron_(ties == Ties::efron), strata_(rows.count()) {
        check_times(rows);
        Order order;
        for (Index i = 0; i < rows.count(); ++i)
            if (rows.weight(i) > 0)
                order.emplace_back(rows.facts.strata ? rows.facts.strata[i] : 0,
                                   rows.facts.stops[i], i);
        std::ranges::sort(order);
        const TieGroups groups(distinct_times(rows, order));
        for (auto& row : order) std::get<1>(row) = groups.earliest(std::get<1>(row));
        std::vector<Range> spans(rows.count());
        Indices firsts;  // Each stratum's first time.
        for (Index begin = 0, end = 0; begin < std::ssize(order); begin = end) {
            const auto [stratum, time, unused] = order[begin];
            if (begin == 0 || stratum != std::get<0>(order[begin - 1])) firsts.push_back(count());
            Time now{stratum, time};
            for (; end < std::ssize(order) && std::get<0>(order[end]) == stratum &&
                   std::get<1>(order[end]) == time;
                 ++end) {
                const Index i = std::get<2>(order[end]);
                now.events += Index(rows.targets[i]);
                now.weight += rows.targets[i] * rows.weight(i);
            }
            if (now.events > 0) times_.push_back(now);
            for (Index k = begin; k < end; ++k) {
                const Index i = std::get<2>(order[k]);
                strata_[i] = std::int32_t(firsts.size() - 1);
                spans[i] = {first_after(rows, groups, i, time, firsts.back()),
                            count() - Index(rows.targets[i])};
            }
        }

        link(rows, order, spans, firsts);
    }

    Index count() const { return std::ssize(times_); }
    const std::vector<Time>& times() const { return times_; }
    Index nodes() const { return nodes_; }
    /// The nodes of time k.
    static Index rest(Index k) { return 2 * k; }
    static Index own(Index k) { return 2 * k + 1; }
    bool is_own(Index node) const { return node < 2 * count() && node % 2 == 1; }
    const std::vector<Link>& entries() const { return entries_; }
    /// The entries into the times' own nodes.
    const std::vector<Link>& events() const { return events_; }
    /// A node's sources come before its uses.
    const std::vector<Link>& joins() const { return joins_; }

    /// A time's partial likelihood has this many denominators, which share its weight. The j-th
    /// holds the rest, and 1 - j / terms of the events.
    Index terms(const Time& time) const { return efron_ ? time.events : 1; }

    /// The loss when each time's events are alike and far above the rest.
    double least_loss() const {
        double sum = 0;
        for (const Time& time : times_) {
            const auto count = double(terms(time));
            sum += time.weight * std::log(time.weight);
            if (count > 1) sum += time.weight * (std::lgamma(count + 1) / count - std::log(count));
        }
        return sum;
    }

private:
    /// The stratum, the stop and the number of each row with weight.
    using Order = std::vector<std::tuple<Index, double, std::int32_t>>;

    /// Nodes for the times from `begin` on in one direction, for `length` times.
    struct Chain {
        Index length = 0;
        Index first_node = 0;
    };

    static void check_times(const Rows& rows) {
        require(rows.facts.stops != nullptr, "the Cox family needs a time for each row");
        for (Index i = 0; i < rows.count(); ++i) {
            if (!std::isfinite(rows.facts.stops[i]))
                reject_entry("time", finite_rule, i, rows.facts.stops[i]);
            if (rows.facts.starts && !(rows.facts.starts[i] < rows.facts.stops[i]))
                reject_entry("start", "must come before its stop", i, rows.facts.starts[i]);
        }
    }

    static std::vector<double> distinct_times(const Rows& rows, const Order& order) {
        std::vector<double> times;
        const auto add = [&](double time) {
            if (std::isfinite(time) && (times.empty() || time != times.back()))
                times.push_back(time);
        };
        for (const auto& row : order) add(std::get<1>(row));
        for (Index i = 0; i < rows.count() && rows.facts.starts; ++i)
            if (rows.weight(i) > 0) add(rows.facts.starts[i]);
        if (!std::ranges::is_sorted(times)) std::ranges::sort(times);
        times.erase(std::ranges::unique(times).begin(), times.end());
        return times;
    }

    /// The first time of a row's stratum, which begins at `first`, at which it is at risk.
    Index first_after(const Rows& rows, const TieGroups& groups, Index i, double stop,
                      Index first) const {
        if (!rows.facts.starts) return first;
        // An interval that is shorter than the rounding still holds its own stop.
        const double start =
            std::min(groups.earliest(rows.facts.starts[i]), std::nextafter(stop, -infinity));
        return std::ranges::upper_bound(times_.begin() + first, times_.end(), start, {},
                                        &Time::time) -
               times_.begin();
    }

    /// `spans` are the times at which each row is among the rest.
    void link(const Rows& rows, const Order& order, const std::vector<Range>& spans,
              const Indices& firsts) {
        // Chain 2 k covers the times k, k + 1, ..., and chain 2 k + 1 the times k - 1, k - 2, ...
        const auto each_piece = [&](Index i, const auto& visit) {
            const auto [begin, end] = spans[i];
            if (begin >= end) return;
            Index split = begin;
            if (begin != firsts[strata_[i]])
                split = end & -Index(std::bit_floor(std::uint64_t((begin - 1) ^ end)));
            if (end > split) visit(2 * split, end - split);
            if (split > begin) visit(2 * split + 1, split - begin);
        };
        std::vector<Chain> chains(2 * count() + 2);
        for (Index i = 0; i < rows.count(); ++i)
            each_piece(i, [&](Index c, Index length) {
                chains[c].length = std::max(chains[c].length, length);
            });
        // Without starts each time has one chain, whose node can be the rest itself.
        const bool shared = rows.facts.starts != nullptr;
        const auto node_of = [&](Index c, Index k) {
            return std::int32_t(shared ? chains[c].first_node + k : rest(c / 2 + k));
        };
        nodes_ = 2 * count();
        for (Index c = 0; c < std::ssize(chains); ++c) {
            chains[c].first_node = nodes_;
            nodes_ += shared ? chains[c].length : 0;
            require(nodes_ < std::numeric_limits<std::int32_t>::max(),
                    "there are too many event times");
            for (Index k = chains[c].length - 1; k >= 0; --k) {
                if (shared)
                    joins_.push_back({node_of(c, k),
                                      std::int32_t(rest(c % 2 == 0 ? c / 2 + k : c / 2 - 1 - k))});
                if (k > 0) joins_.push_back({node_of(c, k), node_of(c, k - 1)});
            }
        }
        // Either the rows or the nodes are visited out of order. Few nodes stay in cache.
        constexpr Index rows_per_cached_node = 16;
        const bool by_time = rows_per_cached_node * nodes_ > rows.count();
        for (Index k = 0; k < (by_time ? std::ssize(order) : rows.count()); ++k) {
            const std::int32_t i = by_time ? std::get<2>(order[k]) : std::int32_t(k);
            each_piece(
                i, [&](Index c, Index length) { entries_.push_back({i, node_of(c, length - 1)}); });
            if (rows.targets[i] > 0 && rows.weight(i) > 0)
                events_.push_back(entries_.emplace_back(Link{i, std::int32_t(own(spans[i].end))}));
        }
    }

    bool efron_;
    std::vector<std::int32_t> strata_;  // Each row's, numbered from 0.

    Index nodes_ = 0;
    std::vector<Time> times_;
    std::vector<Link> entries_, events_, joins_;
};

}  // namespace aamd::detail
