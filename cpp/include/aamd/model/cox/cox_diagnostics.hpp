#pragma once

#include "aamd/model/cox/cox_expansion.hpp"
#include "aamd/model/cox/risks.hpp"
#include "aamd/model/fitted_rows.hpp"

namespace aamd::detail {

/// What is measured of a Cox model's risks once it has been fitted. It agrees with R's survival
/// package under both kinds of ties.
class CoxDiagnostics {
public:
    CoxDiagnostics(const Risks& risks, const Rows& rows, Workers& workers)
        : risks_(&risks), sets_(risks.sets_), rows_(&rows), workers_(&workers) {}

    /// A row's martingale residual m is its event less its expected events.
    Residuals residuals() const {
        const Index count = rows_->count();
        Residuals result{Vector(count), {}, Vector(count)};
        result.total = 2 * (risks_->value() - sets_->least_loss());
        workers_->split(count, Risks::log_cost * double(count), [&](Range mine) {
            for (Index i = mine.begin; i < mine.end; ++i) {
                const double event = rows_->targets[i];
                const double expected =
                    rows_->weight(i) > 0 ? risks_->expected()[i] / rows_->weight(i) : not_a_number;
                const double m = result.response[i] = event - expected;
                const double excess = -2 * (m + (event > 0 ? std::log(expected) : 0));
                result.deviance[i] = std::copysign(std::sqrt(std::max(excess, 0.0)), m);
            }
        });
        return result;
    }

    Dense schoenfeld_residuals(const Matrix& matrix) const {
        const Index features = matrix.layout().cols;
        require_memory(double((features + 1) * sets_->events()),
                       [] { return std::string("a residual for each event and feature"); });
        Dense residuals = Dense::Zero(features + 1, sets_->events());
        Indices rows;
        Indices times;
        sets_->each_event([&](Index row, Index node) {
            residuals(features, std::ssize(rows)) = sets_->times()[node / 2].time;
            rows.push_back(row);
            times.push_back(node / 2);
        });
        const Vector ones = Vector::Ones(std::ssize(rows));
        add_rows(matrix, rows, ColumnChoice(all_indices(features), features), ones.data(),
                 [&](Index e) { return &residuals(0, e); });
        with_means(matrix, [&](Range batch, const Dense& means) {
            for (Index e = 0; e < residuals.cols(); ++e) {
                const Risks::Time& time = risks_->times_[times[e]];
                add_mixture(means, times[e], -time.rest / (time.rest + time.own),
                            -time.own / (time.rest + time.own), &residuals(batch.begin, e));
            }
        });
        return residuals;
    }

    Baseline baseline() const {
        Baseline baseline{{}, Vector(sets_->count()), Vector(sets_->count())};
        for (Index k = 0; k < sets_->count(); ++k) {
            const double before = goes_on(k) ? baseline.log_cumulative_hazard[k - 1] : -infinity;
            const double jump = log_jump(k);
            baseline.log_cumulative_hazard[k] =
                std::max(before, jump) + std::log1p(std::exp(-std::abs(before - jump)));
            baseline.times[k] = sets_->times()[k].time;
            baseline.strata.push_back(sets_->times()[k].stratum);
        }
        return baseline;
    }

    /// A denominator D of weight w adds w / D to the hazard H, and w / D^2 to its variance. The
    /// centre is the mean of the denominators' own means, by their parts of H.
    void add_variances(const Matrix& matrix, Baseline& baseline) const {
        const Index count = sets_->count();
        // The shares of H that come from earlier times, from the rest and from the events.
        Vector earlier(count);
        Vector rest = Vector::Zero(count);
        Vector own = Vector::Zero(count);
        baseline.variances.resize(count);
        for (Index k = 0; k < count; ++k) {
            const Risks::Time& time = risks_->times_[k];
            const double share = std::exp(log_jump(k) - baseline.log_cumulative_hazard[k]);
            const double others = risks_->risk(RiskSets::rest(k), time.top);
            const double events = risks_->risk(RiskSets::own(k), time.top);
            const Index terms = sets_->terms(sets_->times()[k]);
            double variance = 0;
            for (Index j = 0; j < terms; ++j) {
                const double left = events * (double(terms - j) / double(terms));
                const double term =
                    sets_->times()[k].weight / double(terms) / square(others + left);
                variance += term / square(time.hazard);
                rest[k] += share * term * others / time.hazard;
                own[k] += share * term * left / time.hazard;
            }
            earlier[k] = 1 - share;
            baseline.variances[k] =
                square(share) * variance +
                (goes_on(k) ? square(earlier[k]) * baseline.variances[k - 1] : 0);
        }
        Dense& centres = baseline.centres;
        centres.setZero(matrix.layout().cols, count);
        with_means(matrix, [&](Range batch, const Dense& means) {
            for (Index k = 0; k < count; ++k) {
                add_mixture(means, k, rest[k], own[k], &centres(batch.begin, k));
                if (goes_on(k))
                    add_scaled(earlier[k], &centres(batch.begin, k - 1), &centres(batch.begin, k),
                               batch.size());
            }
        });
    }

    /// At each time, 1 less the Kaplan-Meier curve of all observations just before it.
    Vector kaplan_meier_clock() const {
        const Vector repeats = tabulate(rows_->count(), [&](Index i) { return rows_->repeats(i); });
        Rows all = *rows_;
        all.weights = repeats.data();
        all.facts.strata = nullptr;
        const RiskSets sets(all, Ties::breslow, *workers_);
        const Risks risks(sets, all, Vector::Zero(all.count()), *workers_);
        const CoxDiagnostics pooled(risks, all, *workers_);
        Vector curve = Vector::Ones(sets.count());
        for (Index k = 1; k < sets.count(); ++k)
            curve[k] = curve[k - 1] * (1 - std::exp(pooled.log_jump(k - 1)));
        return tabulate(sets_->count(), [&](Index k) {
            return 1 - curve[std::ranges::lower_bound(sets.times(), sets_->times()[k].time, {},
                                                      &RiskSets::Time::time) -
                             sets.times().begin()];
        });
    }

private:
    static constexpr Index widest_batch = 32;

    bool goes_on(Index k) const {
        return k > 0 && sets_->times()[k - 1].stratum == sets_->times()[k].stratum;
    }
    double log_jump(Index k) const {
        return std::log(risks_->times_[k].hazard) - risks_->times_[k].top;
    }

    /// use(some columns, the nodes' means in them).
    void with_means(const Matrix& matrix, Callback<Range, const Dense&> use) const {
        for (Index first = 0; first < matrix.layout().cols; first += widest_batch) {
            const Range batch{first, std::min(first + widest_batch, matrix.layout().cols)};
            use(batch, risks_->node_means(matrix, all_indices(batch.size(), first), *workers_));
        }
    }

    static void add_mixture(const Dense& means, Index k, double rest, double own, double* out) {
        add_scaled(rest, &means(0, RiskSets::rest(k)), out, means.rows());
        add_scaled(own, &means(0, RiskSets::own(k)), out, means.rows());
    }

    const Risks* risks_;
    const RiskSets* sets_;
    const Rows* rows_;
    Workers* workers_;
};

}  // namespace aamd::detail
