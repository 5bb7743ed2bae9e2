#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "aamd/core/exact_sum.hpp"
#include "aamd/data/data.hpp"
#include "aamd/data/risk_sets.hpp"

namespace aamd::detail {

/// The partial likelihood at some predictors, and its derivatives in them, with the user's weights.
/// Every node is scaled by its own largest risk, so the predictors may be of any size.
class Risks {
public:
    /// A part of a risk set that is over `margin` below the top of it is left out, which only
    /// lowers the loss. If `level`, all that is left then has the same risk.
    Risks(const RiskSets& sets, const Rows& rows, const Vector& scores, double margin = infinity,
          bool level = false)
        : sets_(&sets),
          tops_(Vector::Constant(sets.nodes(), -1e300)),
          sums_(Vector::Zero(sets.nodes())),
          entry_shares_(sets.entries().size()),
          join_shares_(sets.joins().size()),
          times_(sets.count()) {
        Vector logs = scores;
        if (rows.weights) logs.array() += Loss::In(rows.weights, rows.count()).max(1e-300).log();
        share_out(logs, margin, level);
        for (Index k = 0; k < sets.count(); ++k) mix(k, margin, level);
        for (const auto [row, node] : sets.events())
            value_.add(rows.weight(row) * (std::max(tops_[node - 1], tops_[node]) - scores[row]));

        RowMajor amounts = RowMajor::Zero(sets.nodes(), 1);
        for (Index k = 0; k < sets.count(); ++k) {
            amounts(RiskSets::rest(k), 0) = times_[k].rest;
            amounts(RiskSets::own(k), 0) = times_[k].own;
        }
        expected_.setZero(rows.count());
        distribute(amounts, expected_.data());
    }

    [[nodiscard]] double value() const { return value_.total(); }
    /// Each row's expected events. Less its own, that is its slope.
    [[nodiscard]] const Vector& expected() const { return expected_; }
    /// Whether the margin left anything out.
    [[nodiscard]] bool is_cut() const { return is_cut_; }

    /// Multiplies each column of moves by the Hessian in the predictors. That is a sum of
    /// covariances within risk sets. `means` is scratch space.
    void curve(RowMajor& moves, RowMajor& means) const {
        average(moves, means);
        means.bottomRows(means.rows() - 2 * sets_->count()).setZero();
        for (Index k = 0; k < sets_->count(); ++k) {
            const Time& time = times_[k];
            for (Index l = 0; l < means.cols(); ++l) {
                double& rest = means(RiskSets::rest(k), l);
                double& own = means(RiskSets::own(k), l);
                const double apart = time.between * (rest - own);
                rest = apart - time.rest * rest;
                own = -apart - time.own * own;
            }
        }
        moves.array().colwise() *= expected_.array();
        distribute(means, moves.data());
    }

    /// Turns columns of X into each row's part of the gradient, as in coxph's score residuals: an
    /// event and a risk both count by their distance from the risk set's mean.
    void to_scores(const Rows& rows, RowMajor& columns) const {
        RowMajor means;
        average(columns, means);
        RowMajor amounts = RowMajor::Zero(means.rows(), means.cols());
        for (Index k = 0; k < sets_->count(); ++k) {
            const Time& time = times_[k];
            const auto rest = means.row(RiskSets::rest(k));
            auto own = means.row(RiskSets::own(k));
            amounts.row(RiskSets::rest(k)) = time.between * (rest - own) - time.rest * rest;
            amounts.row(RiskSets::own(k)) = time.between * (own - rest) - time.own * own;
            own = (time.rest * rest + time.own * own) / (time.rest + time.own);
        }
        const RowMajor raw = columns;
        columns.array().colwise() *= expected_.array();
        distribute(amounts, columns.data());
        for (const auto [row, node] : sets_->events())
            columns.row(row) -= rows.weight(row) * (raw.row(row) - means.row(node));
    }

    /// The most by which two moves in one risk set differ.
    [[nodiscard]] double spread(const RowMajor& moves) const {
        Eigen::Array2Xd ends = Eigen::Array2Xd::Constant(2, sets_->nodes(), -infinity);
        for (Index e = 0; e < entry_shares_.size(); ++e) {
            const auto [row, node] = sets_->entries()[e];
            if (entry_shares_[e] > 0)
                ends.col(node) = ends.col(node).max(Eigen::Array2d(moves(row, 0), -moves(row, 0)));
        }
        for (Index e = 0; e < join_shares_.size(); ++e) {
            const auto [from, to] = sets_->joins()[e];
            if (join_shares_[e] > 0) ends.col(to) = ends.col(to).max(ends.col(from));
        }
        double widest = 0;
        for (Index k = 0; k < sets_->count(); ++k) {
            const Index other = times_[k].rest > 0 ? RiskSets::rest(k) : RiskSets::own(k);
            widest = std::max(widest, ends.col(RiskSets::own(k)).max(ends.col(other)).sum());
        }
        return widest;
    }

    [[nodiscard]] Baseline baseline() const {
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
    void share_out(const Vector& logs, double margin, bool level) {
        const auto& entries = sets_->entries();
        const auto& joins = sets_->joins();
        for (const auto [row, node] : entries) tops_[node] = std::max(tops_[node], logs[row]);
        for (const auto [from, to] : joins) tops_[to] = std::max(tops_[to], tops_[from]);
        const auto weigh = [&](const auto& links, const Vector& sources, Eigen::ArrayXd& shares) {
            for (Index e = 0; e < shares.size(); ++e) {
                shares[e] = sources[links[e].from] - tops_[links[e].to];
                if (margin < infinity) shares[e] = judged(shares[e], links[e].to, margin, level);
            }
            exponentiate(shares);
        };
        weigh(entries, logs, entry_shares_);
        weigh(joins, tops_, join_shares_);
        for (Index e = 0; e < entry_shares_.size(); ++e) sums_[entries[e].to] += entry_shares_[e];
        for (Index e = 0; e < join_shares_.size(); ++e)
            sums_[joins[e].to] += join_shares_[e] *= sums_[joins[e].from];
        const Vector inverses = sums_.cwiseMax(1e-300).cwiseInverse();
        for (Index e = 0; e < entry_shares_.size(); ++e)
            entry_shares_[e] *= inverses[entries[e].to];
        for (Index e = 0; e < join_shares_.size(); ++e) join_shares_[e] *= inverses[joins[e].to];
    }

    /// A time's events are never left out.
    double judged(double exponent, Index node, double margin, bool level) {
        if (!(exponent < -margin) || sets_->is_own(node)) return level ? 0 : exponent;
        is_cut_ = is_cut_ || exponent > -1e200;
        return -1e3;
    }

    void mix(Index k, double margin, bool level) {
        const Index rest = RiskSets::rest(k);
        const Index own = RiskSets::own(k);
        Time& time = times_[k];
        time.top = std::max(tops_[rest], tops_[own]);
        const auto risk = [&](Index node) {
            const double exponent = judged(tops_[node] - time.top, node, margin, level);
            return exponent == 0     ? sums_[node]
                   : exponent < -300 ? 0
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

    /// to += share * from, for lines of `width` numbers.
    static void add_line(double share, const double* __restrict from, double* __restrict to,
                         Index width) {
        if (width == 1) return void(*to += share * *from);
        using Four = Eigen::Array4d;
        Index l = 0;
        for (; l + 4 <= width; l += 4) Four::Map(to + l) += share * Four::Map(from + l);
        for (; l < width; ++l) to[l] += share * from[l];
    }

    /// Where the entries are in order of time, the hardware does not see their rows coming.
    void prefetch_row(Index entry, const double* rows, Index width) const {
        const double* line =
            rows + width * sets_->entries()[std::min(entry + 24, entry_shares_.size() - 1)].from;
        __builtin_prefetch(line);
        __builtin_prefetch(line + width - 1);
    }

    /// Each node's mean of the rows' values, by their risks.
    void average(const RowMajor& values, RowMajor& means) const {
        means.setZero(sets_->nodes(), values.cols());
        for (Index e = 0; e < entry_shares_.size(); ++e) {
            const auto [row, node] = sets_->entries()[e];
            prefetch_row(e, values.data(), values.cols());
            add_line(entry_shares_[e], &values(row, 0), &means(node, 0), means.cols());
        }
        for (Index e = 0; e < join_shares_.size(); ++e) {
            const auto [from, to] = sets_->joins()[e];
            add_line(join_shares_[e], &means(from, 0), &means(to, 0), means.cols());
        }
    }

    /// Its transpose: adds to each row its share of the nodes' amounts.
    void distribute(RowMajor& amounts, double* rows) const {
        const Index width = amounts.cols();
        for (Index e = join_shares_.size() - 1; e >= 0; --e) {
            const auto [from, to] = sets_->joins()[e];
            add_line(join_shares_[e], &amounts(to, 0), &amounts(from, 0), width);
        }
        for (Index e = 0; e < entry_shares_.size(); ++e) {
            const auto [row, node] = sets_->entries()[e];
            prefetch_row(e, rows, width);
            add_line(entry_shares_[e], &amounts(node, 0), rows + row * width, width);
        }
    }

    const RiskSets* sets_;
    Vector tops_, sums_;  // A node's risk is sum * e^top.
    Eigen::ArrayXd entry_shares_, join_shares_;
    std::vector<Time> times_;
    Vector expected_;
    ExactSum value_;
    bool is_cut_ = false;
};

}  // namespace aamd::detail
