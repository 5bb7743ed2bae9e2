#pragma once

#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// The method of multipliers for an EdgedLoss. Most fits stay clear of the edge, and need no round.
/// The others end a hair inside it.
class EdgeRounds {
public:
    EdgeRounds(Workspace& workspace, const Options& options)
        : workspace_(&workspace),
          tol_(options.tol.value_or(Tolerance::default_tol)),
          options_(options) {}

    /// Stiff walls let a start move only by tiny steps. So this softens those that an earlier fit
    /// has left, and keeps their multipliers. False if it has changed nothing.
    bool soften(const Point& earlier) {
        LossSpec spec = workspace_->dataset.spec;
        const double growth =
            square(first_softness / std::exchange(spec.parameter, first_softness));
        if (growth == 1) return false;
        if (!workspace_->shape().remote) {
            const Walls walls(rows_at(earlier));
            workspace_->dataset.source->retarget(
                walls.targets([&](Index i) { return walls.shift(i) * growth; }));
        }
        workspace_->retune(spec);
        return true;
    }

    /// For the next solve. A wall's slope is steep, so x must be far better than the gap needs.
    const Options& options() const { return options_; }

    /// Measures what the softer loss has left out. Unless the gap has room for that, it gives the
    /// data set the next loss.
    bool update(Solution& solution) {
        const Dense sums = measure(solution.point, {Statistic::edge});
        LossSpec spec = workspace_->dataset.spec;
        Evidence& evidence = solution.evidence;
        evidence.slack = spec.scale * sums(0);
        const double pressure = spec.scale * sums(1);
        solution.tolerance.tol = tol_;
        const double thinnest = allowances::unit * solution.point.terms;
        solution.tolerance.floor = 4 * thinnest * pressure;
        const double enough = solution.tolerance.largest_gap(solution.point);
        const double gap = evidence.gap.is_known() || !evidence.is_flat ? evidence.gap.value() : 0;
        if (!solution.has_settled() || (rounds_ == 0 && sums(0) == 0 && pressure == 0))
            return false;
        const double fine = solution.tolerance.finishes && pressure == 0
                                ? solution.tolerance.fine(solution.point)
                                : infinity;
        const bool is_done = gap + evidence.slack <= enough && evidence.slack <= fine &&
                             (gap <= fine || solution.ending == Status::converged);
        if (is_done || rounds_ == most_rounds) {
            solution.ending = is_done ? Status::converged : Status::stalled;
            evidence.is_finished = is_done;
            if (is_done && pressure > 0) solution.remarks.push_back(remarks::on_edge);
            return false;
        }
        ++rounds_;
        options_.tol = std::max(std::min(tol_, Tolerance::default_tol) * tighter, least_tol);
        require(pressure == 0 || !workspace_->shape().remote,
                "the fit lies on the edge of the link's domain, and that needs the rows in memory, "
                "not in Dask");
        const double hair =
            std::min(enough / std::max(pressure, tiny) / 4, thickest * spec.unit + thinnest);
        workspace_->shape().remote ? stiffen(spec) : move_walls(solution.point, hair, spec);
        workspace_->retune(spec);
        return true;
    }

private:
    static constexpr int most_rounds = 60;
    static constexpr double tighter = 1e-6;
    static constexpr double least_tol = 1e-15;
    static constexpr double thickest = 1e-9;  // Of the hair, in the predictor's unit.
    static constexpr double least_softness = 1e-8;
    /// The walls get stiffer unless a round has left this share of the last one's miss.
    static constexpr double fast_rate = 0.01;

    static void stiffen(LossSpec& spec) {
        spec.parameter = std::max(spec.parameter / 4, least_softness);
    }

    /// The rows that have one.
    struct Walls {
        explicit Walls(FittedRows given)
            : fitted(std::move(given)),
              end(traits(fitted.spec).is_binary() ? 1 : 0),
              inward(1 - 2 * end),
              rows(all_indices(fitted.rows->count())) {
            std::erase_if(rows,
                          [&](Index i) { return shift(i) < 0 || fitted.rows->weight(i) == 0; });
        }

        double shift(Index i) const { return inward * (end - fitted.rows->targets[i]); }
        double distance(Index i) const { return inward * (*fitted.predictors)[i]; }
        /// Of all rows, for these shifts.
        Vector targets(const std::function<double(Index)>& shift_of) const {
            Vector all = copy_of(fitted.rows->targets, fitted.rows->count());
            for (const Index i : rows) all[i] = end - inward * shift_of(i);
            return all;
        }

        FittedRows fitted;
        double end, inward;
        Indices rows;
    };

    /// Each multiplier becomes the slope of its wall, aimed at the distance `hair`.
    void move_walls(const Point& point, double hair, LossSpec& spec) {
        const Walls walls(rows_at(point));
        const auto next = [&](Index i) {
            return std::max(walls.shift(i) - walls.distance(i) + hair, 0.0);
        };
        double miss = 0;
        for (const Index i : walls.rows) miss = std::max(miss, std::abs(next(i) - walls.shift(i)));
        const double before = spec.parameter;
        if (miss > fast_rate * std::exchange(miss_, miss) || miss < hair) stiffen(spec);
        workspace_->dataset.source->retarget(
            walls.targets([&](Index i) { return next(i) * square(spec.parameter / before); }));
    }

    Workspace* workspace_;
    double tol_;
    Options options_;
    int rounds_ = 0;
    double miss_ = 0;
};

}  // namespace aamd::detail
