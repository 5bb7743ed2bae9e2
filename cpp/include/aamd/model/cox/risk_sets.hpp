#pragma once

#include "aamd/core/keys.hpp"
#include "aamd/model/rows.hpp"

namespace aamd::detail {

/// Times that differ only by rounding, as an exit age less an entry age does, are ties.
///
/// As in R's coxph, neighbours join if they are within sqrt(epsilon) of the mean |time|. Here the
/// times' range caps that scale, so that a far origin, such as Unix time has, joins no true times.
class TieGroups {
public:
    /// `times` are distinct, finite and sorted.
    explicit TieGroups(const std::vector<double>& times) {
        if (times.empty()) return;
        const double mean =
            sum_over(std::ssize(times), [&](Index k) { return std::abs(times[k]); }) /
            double(times.size());
        const double scale = std::min(mean, times.back() - times.front());
        const double tolerance = std::max(std::sqrt(epsilon) * scale, 4 * epsilon * mean);
        for (std::size_t k = 1; k < times.size(); ++k) {
            if (times[k] - times[k - 1] > tolerance) continue;
            if (groups_.empty() || groups_.back().last != times[k - 1])
                groups_.push_back({times[k - 1], times[k]});
            groups_.back().last = times[k];
        }
    }

    /// The time that stands for all those tied with this one.
    double earliest(double time) const {
        const auto group = std::ranges::lower_bound(groups_, time, {}, &Group::last);
        return group != groups_.end() && group->first <= time ? group->first : time;
    }

private:
    struct Group {
        double first, last;
    };

    std::vector<Group> groups_;  // Only those of several times.
};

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

    RiskSets(const Rows& rows, Ties ties, Workers& workers)
        : efron_(ties == Ties::efron), strata_(rows.count()), spans_(rows.count()) {
        check_times(rows);
        Order order = sorted(rows, workers);
        const TieGroups groups(distinct_times(rows, order));
        for (auto& row : order) std::get<1>(row) = groups.earliest(std::get<1>(row));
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
                spans_[i] = {std::int32_t(first_after(rows, groups, i, time, firsts.back())),
                             std::int32_t(count() - Index(rows.targets[i]))};
            }
        }
        link(rows, firsts);
    }

    /// The same sets, in a partial likelihood whose k-th time counts factors[k] times.
    RiskSets reweighted(const Vector& factors) const {
        RiskSets sets = *this;
        for (Index k = 0; k < count(); ++k) sets.times_[k].weight *= factors[k];
        return sets;
    }

    Index count() const { return std::ssize(times_); }
    const std::vector<Time>& times() const { return times_; }
    /// The times at which a row is among the rest.
    Range span(Index row) const { return {spans_[row].from, spans_[row].to}; }
    Index nodes() const { return nodes_; }
    /// The nodes of time k.
    static Index rest(Index k) { return 2 * k; }
    static Index own(Index k) { return 2 * k + 1; }
    bool is_own(Index node) const { return node < 2 * count() && node % 2 == 1; }
    /// In the order of their nodes.
    const std::vector<Link>& entries() const { return entries_; }
    Range entries_of(Range nodes) const {
        return {first_entries_[nodes.begin], first_entries_[nodes.end]};
    }
    /// A row's entries, each as its place among all and its node. Unused ones have the place after
    /// the last.
    std::span<const Link> entries_of_row(Index i) const {
        return std::span(by_rows_).subspan(i * per_row_, per_row_);
    }

    /// task(some nodes, the number of that piece). No piece parts the two nodes of a time.
    void split(Workers& workers, double entry_cost, Callback<Range, Index> task) const {
        workers.run(std::ssize(cuts_) - 1, entry_cost * double(entries_.size()),
                    [&](Index k) { task({cuts_[k], cuts_[k + 1]}, k); });
    }
    Index events() const { return events_; }
    /// visit(row, node) for the entries into the times' own nodes.
    template <class Visit>
    void each_event(const Visit& visit) const {
        for (Index k = 0; k < count(); ++k)
            for (Index e = first_entries_[own(k)]; e < first_entries_[own(k) + 1]; ++e)
                visit(entries_[e].from, entries_[e].to);
    }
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
            if (count > 1) sum += time.weight * (log_gamma(count + 1) / count - std::log(count));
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

    static Order sorted(const Rows& rows, Workers& workers) {
        const auto key = [&](Index i) {
            return std::tuple(rows.facts.strata ? rows.facts.strata[i] : 0, rows.facts.stops[i],
                              std::int32_t(i));
        };
        return sample_sort(rows.count(), key, [&](Index i) { return rows.weight(i) > 0; }, workers);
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
        times.erase(std::unique(times.begin(), times.end()), times.end());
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

    void link(const Rows& rows, const Indices& firsts) {
        // Chain 2 k covers the times k, k + 1, ..., and chain 2 k + 1 the times k - 1, k - 2, ...
        const auto each_piece = [&](Index i, const auto& visit) {
            const auto [begin, end] = span(i);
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
        per_row_ = shared ? 3 : 2;
        require(per_row_ * rows.count() < std::numeric_limits<std::int32_t>::max(),
                "there are too many rows for a Cox model");
        by_rows_.assign(per_row_ * rows.count(), {-1, 0});
        for (Index i = 0; i < rows.count(); ++i) {
            Link* next = &by_rows_[per_row_ * i];
            each_piece(i, [&](Index c, Index length) { *next++ = {0, node_of(c, length - 1)}; });
            if (rows.targets[i] > 0 && rows.weight(i) > 0) {
                *next = {0, std::int32_t(own(span(i).end))};
                ++events_;
            }
        }
        sort_entries();
    }

    /// A counting sort of the rows' entries by node.
    void sort_entries() {
        first_entries_.assign(nodes_ + 2, 0);
        for (const auto [place, node] : by_rows_) first_entries_[node + 2] += Index(place >= 0);
        std::partial_sum(first_entries_.begin(), first_entries_.end(), first_entries_.begin());
        entries_.resize(first_entries_.back());
        for (Index i = 0, k = 0; k < std::ssize(by_rows_); ++i)
            for (const Index end = k + per_row_; k < end; ++k) {
                auto& [place, node] = by_rows_[k];
                place = std::int32_t(place < 0 ? std::ssize(entries_) : first_entries_[node + 1]++);
                if (place < std::ssize(entries_)) entries_[place] = {std::int32_t(i), node};
            }
        constexpr double entry_cost = 4;
        const Index pieces = Workers::pieces(entry_cost * double(entries_.size()));
        cuts_ = {0};
        for (Index k = 1; k < pieces; ++k)
            cuts_.push_back(Index(entries_[k * std::ssize(entries_) / pieces].to) / 2 * 2);
        cuts_.push_back(nodes_);
    }

    bool efron_;
    std::vector<std::int32_t> strata_;  // Each row's, numbered from 0.
    std::vector<Link> spans_;

    Index nodes_ = 0;
    std::vector<Time> times_;
    std::vector<Link> entries_, joins_, by_rows_;
    Indices first_entries_, cuts_;
    Index per_row_ = 0;
    Index events_ = 0;
};

}  // namespace aamd::detail
