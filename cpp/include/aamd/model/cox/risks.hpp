#pragma once

#include "aamd/design/matrices/row_access.hpp"
#include "aamd/model/cox/risk_sets.hpp"

namespace aamd::detail {

/// The partial likelihood at some predictors, and its gradient in them, with the user's weights.
/// Every node is scaled by its own largest risk, so the predictors may be of any size.
class Risks {
public:
    /// A part of a risk set that is over `margin` below the top of it is left out, which only
    /// lowers the loss. If `level`, all that is left then has the same risk.
    Risks(const RiskSets& sets, const Rows& rows, const Vector& predictors, Workers& workers,
          double margin = infinity, bool level = false)
        : sets_(&sets),
          logs_(predictors.size()),
          tops_(sets.nodes()),
          sums_(sets.nodes()),
          entry_shares_(sets.entries().size() + 1),
          join_shares_(sets.joins().size()),
          times_(sets.count()),
          flows_(sets.nodes()),
          expected_(rows.count()) {
        workers.split(
            rows.count(), (rows.weights ? log_cost : 1) * double(rows.count()), [&](Range mine) {
                for (Index i = mine.begin; i < mine.end; ++i)
                    logs_[i] = predictors[i] +
                               (rows.weights ? std::log(std::max(rows.weights[i], tiny)) : 0);
            });
        share_out(workers, margin, level);
        std::array<double, Workers::most_pieces> values{};
        sets.split(workers, log_cost, [&](Range nodes, Index piece) {
            ExactSum value;
            std::fill_n(flows_.data() + nodes.begin, nodes.size(), 0);
            for (Index k = nodes.begin / 2; k < std::min(nodes.end / 2, sets.count()); ++k) {
                mix(k, margin, level, value);
                flows_[RiskSets::rest(k)] = times_[k].rest;
                flows_[RiskSets::own(k)] = times_[k].own;
                const Range events = sets.entries_of({RiskSets::own(k), RiskSets::own(k) + 1});
                for (Index e = events.begin; e < events.end; ++e) {
                    const Index row = sets.entries()[e].from;
                    value.add(rows.weight(row) * (times_[k].top - predictors[row]));
                }
            }
            values[piece] = value.total();
        });
        for (const double value : values) value_.add(value);
        for (Index e = join_shares_.size() - 1; e >= 0; --e)
            flows_[sets.joins()[e].from] += join_shares_[e] * flows_[sets.joins()[e].to];
        workers.split(rows.count(), link_cost * double(entry_shares_.size()), [&](Range mine) {
            for (Index i = mine.begin; i < mine.end; ++i) {
                double sum = 0;
                for (const auto [e, node] : sets.entries_of_row(i))
                    sum += entry_shares_[e] * flows_[node];
                expected_[i] = sum;
            }
        });
    }

    double value() const { return value_.total(); }
    /// Each row's expected events. Less its own, that is its slope.
    const Vector& expected() const { return expected_; }
    /// The share of the risk at an event's time that other rows hold, or 1 if it is tied.
    double rivals(Index node) const {
        const RiskSets::Time& time = sets_->times()[node / 2];
        return time.events > 1 ? 1 : times_[node / 2].rest / time.weight;
    }
    /// Whether the margin left anything out.
    bool is_cut() const { return is_cut_; }

    /// The most by which two moves in one risk set differ.
    double spread(const RowMajor& moves) const {
        using Ends = std::array<double, 2>;  // The largest move, and minus the least.
        std::vector<Ends> ends(sets_->nodes(), {-infinity, -infinity});
        const auto joined = [](Ends a, Ends b) {
            return Ends{std::max(a[0], b[0]), std::max(a[1], b[1])};
        };
        for (Index e = 0; e < std::ssize(sets_->entries()); ++e) {
            const auto [row, node] = sets_->entries()[e];
            if (entry_shares_[e] > 0)
                ends[node] = joined(ends[node], {moves(row, 0), -moves(row, 0)});
        }
        for (Index e = 0; e < join_shares_.size(); ++e) {
            const auto [from, to] = sets_->joins()[e];
            if (join_shares_[e] > 0) ends[to] = joined(ends[to], ends[from]);
        }
        double widest = 0;
        for (Index k = 0; k < sets_->count(); ++k) {
            const Index other = times_[k].rest > 0 ? RiskSets::rest(k) : RiskSets::own(k);
            const Ends both = joined(ends[RiskSets::own(k)], ends[other]);
            widest = std::max(widest, both[0] + both[1]);
        }
        return widest;
    }

    /// A column for each node: the mean of its rows in some columns, weighted by their risks.
    Dense node_means(const Matrix& matrix, const Indices& columns, Workers& workers) const {
        const Index size = std::ssize(columns);
        const ColumnChoice choice(columns, matrix.layout().cols);
        Dense means;
        resize_large(means, size, sets_->nodes());
        const auto& entries = sets_->entries();
        sets_->split(workers, double(size), [&](Range nodes, Index) {
            workers.poll();
            std::fill_n(means.data() + nodes.begin * size, nodes.size() * size, 0);
            const Range mine = sets_->entries_of(nodes);
            Indices rows(mine.size());
            for (Index k = 0; k < mine.size(); ++k) rows[k] = entries[mine.begin + k].from;
            add_rows(matrix, rows, choice, entry_shares_.data() + mine.begin,
                     [&](Index k) { return &means(0, entries[mine.begin + k].to); });
        });
        for (Index e = 0; e < join_shares_.size(); ++e)
            add_scaled(join_shares_[e], &means(0, sets_->joins()[e].from),
                       &means(0, sets_->joins()[e].to), size);
        return means;
    }

    /// The Hessian in some columns is X^T diag(expected) X less this: the squared means of all
    /// denominators.
    Dense squared_means(const Matrix& matrix, const Indices& columns, Workers& workers) const {
        const Index size = std::ssize(columns);
        Dense means = node_means(matrix, columns, workers);
        // A time's denominators have means on the line between those of its nodes. One row holds
        // their centre, and where they differ another holds their spread.
        Indices lines;
        for (Index k = 0; k < sets_->count(); ++k) {
            lines.push_back(RiskSets::rest(k));
            if (sets_->terms(sets_->times()[k]) > 1) lines.push_back(RiskSets::own(k));
        }
        workers.split(sets_->count(), double(size * sets_->count()), [&](Range mine) {
            for (Index k = mine.begin; k < mine.end; ++k) {
                const Time& time = times_[k];
                const double inverse_root = 1 / std::sqrt(time.rest + time.own);
                const double spread = std::sqrt(
                    std::max(time.rest * time.own * square(inverse_root) - time.between, 0.0));
                double* __restrict rest = &means(0, RiskSets::rest(k));
                double* __restrict own = &means(0, RiskSets::own(k));
                for (Index l = 0; l < size; ++l) {
                    const double difference = rest[l] - own[l];
                    rest[l] = (time.rest * rest[l] + time.own * own[l]) * inverse_root;
                    own[l] = spread * difference;
                }
            }
        });
        return form_gram(*view_dense(means.data(), means.cols(), size, size, false),
                         {.rows = lines,
                          .factors = RowMajor::Ones(std::ssize(lines), 1),
                          .columns = all_indices(size)},
                         workers);
    }

private:
    friend class RiskHessian;
    friend class CoxDiagnostics;

    static constexpr double empty = -1e300;  // The top of a node without rows.

    // Nanoseconds to follow a link, and to take a logarithm.
    static constexpr double link_cost = 3;
    static constexpr double log_cost = 10;

    /// With p the share of a denominator that the events hold, the weighted sums over the
    /// denominators of 1 - p, p, p (1 - p), and of their inverses in units of e^-top.
    struct Time {
        double rest = 0;
        double own = 0;
        double between = 0;
        double hazard = 0;
        double top = 0;
    };

    /// Finds each node's total risk, and each link's share of that.
    void share_out(Workers& workers, double margin, bool level) {
        const auto& entries = sets_->entries();
        const auto& joins = sets_->joins();
        // Only the joins depend on each other, so only they stay on one thread.
        const auto each_node = [&](double cost, const auto& visit) {
            sets_->split(workers, cost,
                         [&](Range nodes, Index) { visit(nodes, sets_->entries_of(nodes)); });
        };
        const auto each_join = [&](double cost, Callback<Range> visit) {
            workers.split(join_shares_.size(), cost * double(joins.size()), visit);
        };
        const auto relate = [&](const std::vector<RiskSets::Link>& links, Range mine,
                                Vector& shares) {
            for (Index e = mine.begin; e < mine.end; ++e) {
                shares[e] -= tops_[links[e].to];
                if (margin < infinity) shares[e] = cut(shares[e], links[e].to, margin, level);
            }
            exponentiate(shares.data() + mine.begin, mine.size());
        };
        each_node(link_cost, [&](Range nodes, Range mine) {
            std::fill_n(tops_.data() + nodes.begin, nodes.size(), empty);
            for (Index e = mine.begin; e < mine.end; ++e) {
                entry_shares_[e] = logs_[entries[e].from];
                tops_[entries[e].to] = std::max(tops_[entries[e].to], entry_shares_[e]);
            }
        });
        for (const auto [from, to] : joins) tops_[to] = std::max(tops_[to], tops_[from]);
        each_node(2 * link_cost, [&](Range nodes, Range mine) {
            relate(entries, mine, entry_shares_);
            std::fill_n(sums_.data() + nodes.begin, nodes.size(), 0);
            for (Index e = mine.begin; e < mine.end; ++e) sums_[entries[e].to] += entry_shares_[e];
        });
        each_join(link_cost, [&](Range mine) {
            for (Index e = mine.begin; e < mine.end; ++e) join_shares_[e] = tops_[joins[e].from];
            relate(joins, mine, join_shares_);
        });
        for (Index e = 0; e < join_shares_.size(); ++e)
            sums_[joins[e].to] += join_shares_[e] *= sums_[joins[e].from];
        const auto normalize = [&](const std::vector<RiskSets::Link>& links, Range mine,
                                   Vector& shares) {
            for (Index e = mine.begin; e < mine.end; ++e)
                shares[e] /= std::max(sums_[links[e].to], tiny);
        };
        each_node(link_cost / 2,
                  [&](Range, Range mine) { normalize(entries, mine, entry_shares_); });
        each_join(link_cost / 2, [&](Range mine) { normalize(joins, mine, join_shares_); });
        entry_shares_[std::ssize(entries)] = 0;
    }

    /// A time's events are never left out.
    double cut(double exponent, Index node, double margin, bool level) {
        if (!(exponent < -margin) || sets_->is_own(node)) return level ? 0 : exponent;
        if (exponent > empty / 2) is_cut_ = true;
        return 2 * least_exponent;
    }

    /// In units of e^top.
    double risk(Index node, double top) const {
        return sums_[node] * std::exp(std::max(tops_[node] - top, 2 * least_exponent));
    }

    void mix(Index k, double margin, bool level, ExactSum& value) {
        const Index rest = RiskSets::rest(k);
        const Index own = RiskSets::own(k);
        Time& time = times_[k];
        time.top = std::max(tops_[rest], tops_[own]);
        const auto kept = [&](Index node) {
            const double exponent = cut(tops_[node] - time.top, node, margin, level);
            return exponent == 0               ? sums_[node]
                   : exponent < least_exponent ? 0
                                               : sums_[node] * std::exp(exponent);
        };
        const double others = kept(rest);
        const double events = kept(own);
        const Index terms = sets_->terms(sets_->times()[k]);
        const double weight = sets_->times()[k].weight / double(terms);
        for (Index j = 0; j < terms; ++j) {
            const double left = events * (double(terms - j) / double(terms));
            const double inverse = 1 / (others + left);
            value.add(weight * std::log(others + left));
            time.rest += weight * others * inverse;
            time.own += weight * left * inverse;
            time.between += weight * others * inverse * left * inverse;
            time.hazard += weight * inverse;
        }
    }

    const RiskSets* sets_;
    Vector logs_;                        // Of each row's weighted risk.
    Vector tops_, sums_;                 // A node's risk is sum * e^top.
    Vector entry_shares_, join_shares_;  // The first ends with a zero, for unused entries.

    std::vector<Time> times_;
    Vector flows_;  // Each node's expected events, over all risk sets that hold it.
    Vector expected_;
    ExactSum value_;
    std::atomic<bool> is_cut_ = false;
};

}  // namespace aamd::detail
