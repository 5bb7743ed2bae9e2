#pragma once

#include "aamd/core/exact_sum.hpp"
#include "aamd/data/cox/risk_sets.hpp"
#include "aamd/data/data.hpp"

namespace aamd::detail {

/// The partial likelihood at some predictors, and its gradient in them, with the user's weights.
/// Every node is scaled by its own largest risk, so the predictors may be of any size.
class Risks {
public:
    /// A part of a risk set that is over `margin` below the top of it is left out, which only
    /// lowers the loss. If `level`, all that is left then has the same risk.
    Risks(const RiskSets& sets, const Rows& rows, const Vector& predictors,
          double margin = infinity, bool level = false)
        : sets_(&sets),
          logs_(predictors),
          tops_(Vector::Constant(sets.nodes(), empty)),
          sums_(Vector::Zero(sets.nodes())),
          entry_shares_(sets.entries().size()),
          join_shares_(sets.joins().size()),
          times_(sets.count()) {
        for (Index i = 0; i < logs_.size() && rows.weights; ++i)
            logs_[i] += std::log(std::max(rows.weights[i], tiny));
        share_out(margin, level);
        for (Index k = 0; k < sets.count(); ++k) mix(k, margin, level);
        for (const auto [row, node] : sets.events())
            value_.add(rows.weight(row) *
                       (std::max(tops_[node - 1], tops_[node]) - predictors[row]));

        flows_.setZero(sets.nodes());
        for (Index k = 0; k < sets.count(); ++k) {
            flows_[RiskSets::rest(k)] = times_[k].rest;
            flows_[RiskSets::own(k)] = times_[k].own;
        }
        for (Index e = join_shares_.size() - 1; e >= 0; --e)
            flows_[sets.joins()[e].from] += join_shares_[e] * flows_[sets.joins()[e].to];
        expected_.setZero(rows.count());
        for (Index e = 0; e < entry_shares_.size(); ++e)
            expected_[sets.entries()[e].from] += entry_shares_[e] * flows_[sets.entries()[e].to];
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
        for (Index e = 0; e < entry_shares_.size(); ++e) {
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

    Baseline baseline() const {
        Baseline baseline{{}, Vector(sets_->count()), Vector(sets_->count())};
        for (Index k = 0; k < sets_->count(); ++k) {
            const RiskSets::Time& time = sets_->times()[k];
            const bool goes_on = k > 0 && baseline.strata.back() == time.stratum;
            const double before = goes_on ? baseline.log_cumulative_hazard[k - 1] : -infinity;
            const double jump = std::log(times_[k].hazard) - times_[k].top;
            baseline.log_cumulative_hazard[k] =
                std::max(before, jump) + std::log1p(std::exp(-std::abs(before - jump)));
            baseline.times[k] = time.time;
            baseline.strata.push_back(time.stratum);
        }
        return baseline;
    }

private:
    friend class RiskHessian;

    static constexpr double empty = -1e300;  // The top of a node without rows.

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
    void share_out(double margin, bool level) {
        const auto& entries = sets_->entries();
        const auto& joins = sets_->joins();
        for (const auto [row, node] : entries) tops_[node] = std::max(tops_[node], logs_[row]);
        for (const auto [from, to] : joins) tops_[to] = std::max(tops_[to], tops_[from]);
        const auto relate = [&](const auto& links, const Vector& sources, Vector& shares) {
            for (Index e = 0; e < shares.size(); ++e) {
                shares[e] = sources[links[e].from] - tops_[links[e].to];
                if (margin < infinity) shares[e] = cut(shares[e], links[e].to, margin, level);
            }
            exponentiate(shares.data(), shares.size());
        };
        relate(entries, logs_, entry_shares_);
        relate(joins, tops_, join_shares_);
        for (Index e = 0; e < entry_shares_.size(); ++e) sums_[entries[e].to] += entry_shares_[e];
        for (Index e = 0; e < join_shares_.size(); ++e)
            sums_[joins[e].to] += join_shares_[e] *= sums_[joins[e].from];
        const Vector inverses =
            tabulate(sums_.size(), [&](Index node) { return 1 / std::max(sums_[node], tiny); });
        for (Index e = 0; e < entry_shares_.size(); ++e)
            entry_shares_[e] *= inverses[entries[e].to];
        for (Index e = 0; e < join_shares_.size(); ++e) join_shares_[e] *= inverses[joins[e].to];
    }

    /// A time's events are never left out.
    double cut(double exponent, Index node, double margin, bool level) {
        if (!(exponent < -margin) || sets_->is_own(node)) return level ? 0 : exponent;
        is_cut_ = is_cut_ || exponent > empty / 2;
        return 2 * least_exponent;
    }

    void mix(Index k, double margin, bool level) {
        const Index rest = RiskSets::rest(k);
        const Index own = RiskSets::own(k);
        Time& time = times_[k];
        time.top = std::max(tops_[rest], tops_[own]);
        const auto risk = [&](Index node) {
            const double exponent = cut(tops_[node] - time.top, node, margin, level);
            return exponent == 0               ? sums_[node]
                   : exponent < least_exponent ? 0
                                               : sums_[node] * std::exp(exponent);
        };
        const double others = risk(rest);
        const double events = risk(own);
        const Index terms = sets_->terms(sets_->times()[k]);
        const double weight = sets_->times()[k].weight / double(terms);
        for (Index j = 0; j < terms; ++j) {
            const double left = events * (double(terms - j) / double(terms));
            const double inverse = 1 / (others + left);
            value_.add(weight * std::log(others + left));
            time.rest += weight * others * inverse;
            time.own += weight * left * inverse;
            time.between += weight * others * inverse * left * inverse;
            time.hazard += weight * inverse;
        }
    }

    const RiskSets* sets_;
    Vector logs_;         // Of each row's weighted risk.
    Vector tops_, sums_;  // A node's risk is sum * e^top.
    Vector entry_shares_, join_shares_;
    std::vector<Time> times_;
    Vector
        flows_;  // The events that each node is expected to have, over all risk sets that hold it.
    Vector expected_;
    ExactSum value_;
    bool is_cut_ = false;
};

}  // namespace aamd::detail
