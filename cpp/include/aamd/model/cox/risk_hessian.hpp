#pragma once

#include "aamd/model/cox/risks.hpp"

namespace aamd::detail {

/// The Hessian of the partial likelihood in the predictors: a sum of covariances within risk sets.
///
/// Each link merges its source into a node. As in Welford's method, a merge of parts with the
/// shares q and p, whose means are d apart, adds p q d^2 to the variance. So nothing is a
/// difference of second moments, and a move that is constant within each risk set has no curvature.
class RiskHessian {
public:
    struct Merge {
        RiskSets::Link link;
        double p, q, curvature;
    };
    using Merges = std::vector<Merge>;

    /// It overwrites `merges`, and keeps a view of them. `damping` is as for a Loss.
    RiskHessian(const Risks& risks, Merges& merges, double damping = 0)
        : risks_(&risks), sets_(risks.sets_) {
        double weight = 0;
        for (const RiskSets::Time& time : sets_->times())
            weight += time.weight / double(sets_->events());
        const auto barrier = [&](double distance) {
            return distance > far ? barrier_share * damping * weight / square(distance) : 0;
        };
        Vector held = Vector::Zero(sets_->nodes());
        Vector tops = Vector::Constant(sets_->nodes(), Risks::empty);
        merges.resize(sets_->entries().size() + sets_->joins().size());
        merges_ = merges;
        Merge* next = merges.data();
        const auto add = [&](const std::vector<RiskSets::Link>& links, const Vector& shares,
                             const Vector& sources) {
            for (Index e = 0; e < std::ssize(links); ++e) {
                const auto [from, to] = links[e];
                const double before = held[to];
                const double after = held[to] += shares[e];
                const double lead = sources[from] - tops[to];
                tops[to] = std::max(tops[to], sources[from]);
                const double p = after > 0 ? shares[e] / after : double(lead > 0);
                *next++ = {links[e], p, after > 0 ? before / after : 1 - p,
                           risks.flows_[to] * p * before + barrier(std::abs(lead))};
            }
        };
        add(sets_->entries(), risks.entry_shares_, risks.logs_);
        add(sets_->joins(), risks.join_shares_, risks.tops_);
        between_ = tabulate(sets_->count(), [&](Index k) {
            const double lead = risks.tops_[RiskSets::own(k)] - risks.tops_[RiskSets::rest(k)];
            // An event far behind its rivals is on a straight part, where the chord has this
            // curvature.
            return risks.times_[k].between +
                   (lead < -far ? -0.5 * damping * sets_->times()[k].weight / lead : barrier(lead));
        });
    }

    /// Space for a product, which leaves each node's means in it.
    struct Scratch {
        RowMajor means, differences, slopes;
    };

    /// Multiplies each column of moves by the Hessian. Returns the first one's quadratic form.
    double apply(RowMajor& moves, Scratch& scratch) const {
        return moves.cols() == 1 ? apply(moves, scratch, std::integral_constant<Index, 1>())
                                 : apply(moves, scratch, moves.cols());
    }

    template <class Width>
    double apply(RowMajor& moves, Scratch& scratch, Width width) const {
        const Index entries = std::ssize(sets_->entries());
        auto& [means, differences, slopes] = scratch;
        means.setZero(sets_->nodes(), Index(width));
        differences.resize(std::ssize(merges_), Index(width));
        double form = 0;
        for (Index e = 0; e < differences.rows(); ++e) {
            const Merge merge = merges_[e];
            prefetch_row(e + look_ahead, moves);
            const double* __restrict in =
                e < entries ? &moves(merge.link.from, 0) : &means(merge.link.from, 0);
            double* __restrict mean = &means(merge.link.to, 0);
            double* __restrict d = &differences(e, 0);
            for (Index l = 0; l < width; ++l) {
                d[l] = in[l] - mean[l];
                mean[l] = merge.q * mean[l] + merge.p * in[l];
            }
            form += merge.curvature * d[0] * d[0];
        }

        // The derivative of half that form, back through the merges.
        slopes.setZero(sets_->nodes(), Index(width));
        for (Index k = 0; k < sets_->count(); ++k) {
            const double between = between_[k];
            for (Index l = 0; l < width; ++l) {
                const double d = means(RiskSets::rest(k), l) - means(RiskSets::own(k), l);
                slopes(RiskSets::own(k), l) = -(slopes(RiskSets::rest(k), l) = between * d);
                if (l == 0) form += between * d * d;
            }
        }
        moves.setZero();
        for (Index e = differences.rows() - 1; e >= 0; --e) {
            const Merge merge = merges_[e];
            prefetch_row(e - look_ahead, moves);

            double* __restrict out =
                e < entries ? &moves(merge.link.from, 0) : &slopes(merge.link.from, 0);
            double* __restrict slope = &slopes(merge.link.to, 0);
            const double* __restrict d = &differences(e, 0);
            for (Index l = 0; l < width; ++l) {
                out[l] += merge.p * slope[l] + merge.curvature * d[l];
                slope[l] = merge.q * slope[l] - merge.curvature * d[l];
            }
        }
        return form;
    }

    /// Turns columns of X into each row's part of the gradient, as in coxph's score residuals: an
    /// event and a risk both count by their distance from the risk set's mean.
    void to_scores(const Rows& rows, RowMajor& columns, Scratch& scratch) const {
        const RowMajor raw = columns;
        apply(columns, scratch);
        sets_->each_event([&](Index row, Index own) {
            const Risks::Time& time = risks_->times_[own / 2];
            for (Index l = 0; l < raw.cols(); ++l) {
                const double mean =
                    (time.rest * scratch.means(own - 1, l) + time.own * scratch.means(own, l)) /
                    (time.rest + time.own);
                columns(row, l) -= rows.weight(row) * (raw(row, l) - mean);
            }
        });
    }

private:
    /// Parts whose risks are far apart have no curvature, so a step might swap them. Damping gives
    /// them this share of an event's weight over the squared distance, as a logarithmic barrier
    /// would.
    static constexpr double far = 4;
    static constexpr double barrier_share = 0.1;

    /// The entries are in order of time, so the hardware does not see their rows coming.
    static constexpr Index look_ahead = 24;
    void prefetch_row(Index entry, const RowMajor& rows) const {
        if (entry < 0 || entry >= std::ssize(sets_->entries())) return;
        const double* line = &rows(sets_->entries()[entry].from, 0);
        __builtin_prefetch(line);
        __builtin_prefetch(line + rows.cols() - 1);
    }

    const Risks* risks_;
    const RiskSets* sets_;
    std::span<const Merge> merges_;
    Vector between_;  // The curvature between each time's events and the rest.
};

}  // namespace aamd::detail
