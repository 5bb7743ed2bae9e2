#pragma once

#include "aamd/solve/dual_search.hpp"
#include "aamd/solve/maps/newton_driver.hpp"
#include "aamd/solve/rule.hpp"
#include "aamd/solve/working_set/working_set.hpp"

namespace aamd::detail {

/// The default for a model with L1 or bounds. Each round makes one pass over all features, for the
/// certificate and to find violators, then solves the problem on the support and the worst of them.
class WorkingSetSolver {
public:
    WorkingSetSolver(Problem& problem, Rule& rule, WorkingSetMemory& memory, Monitor& monitor)
        : problem_(&problem), rule_(&rule), memory_(&memory), monitor_(&monitor) {}

    /// Improves x in place. On a path, the `forecast` chooses the first round and its start.
    Status run(Vector& x, const Evaluation* forecast) {
        if (!forecast) memory_->set.reset();
        on_path_ = forecast != nullptr;
        if (forecast && !monitor_->limit()) {
            const Point& point = problem_->at(x);
            const Selection choice = choose(point.x, forecast->gradient, true);
            const Status status =
                choice.needed.empty() ? Status::converged : improve(point, choice, &forecast->x, x);
            if (status != Status::converged && status != Status::stalled) return end(status, x);
        }
        double lowest = infinity;
        for (int fruitless = 0;;) {
            if (undo_if_worse(x)) return Status::stalled;
            const Point& point = problem_->at(x);
            ++monitor_->effort().evaluations;
            // Here only the gap can show that the coefficients are finished.
            const Progress progress{gain_, round_cost_, [&] {
                                        return dense_ ? std::optional(infinity) : std::nullopt;
                                    }};
            if (may_end_ && rule_->accepts(point, progress)) return Status::converged;
            const Selection choice = choose(point.x, point.gradient, false);
            const double target = rule_->tolerance().largest_gap(point);
            const bool hopeless =
                choice.violation > hopeless_violation * double(x.size()) * target && target > 0;
            if (!may_end_ && !hopeless && rule_->accepts(point, progress)) return Status::converged;
            if (const std::optional<Status> status = monitor_->limit()) return *status;

            const bool progressed =
                choice.violation < 0.5 * lowest || gain_ > visible_gain * std::abs(point.fun);
            fruitless = progressed ? 0 : fruitless + 1;
            if (fruitless >= most_fruitless_rounds || slow_rounds_ >= most_slow_rounds ||
                rule_->wants_newton())
                return Status::stalled;
            lowest = std::min(lowest, choice.violation);

            const Status status = improve(point, choice, nullptr, x);
            if (status != Status::converged && status != Status::stalled) return end(status, x);
        }
    }

private:
    /// Beyond this many targets for each coordinate, no proof is worth trying.
    static constexpr double hopeless_violation = 1e3;
    static constexpr int most_fruitless_rounds = 2;
    static constexpr Index few_violators = 8;
    /// A round that needs this many steps in a dense map is slow.
    static constexpr Index most_dense_steps = 30;
    static constexpr int most_slow_rounds = 2;
    /// Shares of the violation to leave while the support is still changing, and after that.
    static constexpr double rough_share = 0.1;
    static constexpr double quadratic_share = 1e-2;
    static constexpr double thinning_share = 1e-3;
    static constexpr double last_share = 1e-4;
    /// A last round also leaves a violation of at most this share of the target, and spends the
    /// next on shrinking the dual point. The largest squared infeasibility is about so many times
    /// their mean.
    static constexpr double target_share = 1e-8;
    static constexpr double shrinkage_share = 0.1;
    static constexpr double largest_over_mean = 10;
    /// A round also ends if its own gap is a share of the target, which tightens whenever a round
    /// gains nothing. That gap is forecast once the violation is a small share of it.
    static constexpr double first_strictness = 0.3;
    static constexpr double tightening = 0.01;
    static constexpr double forecast_share = 1e-3;
    /// A relative rise of F that is not rounding.
    static constexpr double clear_rise = 1e-6;

    Selection choose(const Vector& x, const Vector& gradient, bool ahead) {
        return memory_->selector.choose(*problem_, x, gradient, memory_->account, ahead);
    }

    /// Sweeps pay for every digit, which would be lost to the next coordinate that enters.
    bool is_early(const Selection& choice, bool foreseen) const {
        return choice.last && !foreseen && !dense_ && round_cost_ > 0 &&
               choice.violators > few_violators;
    }

    /// The violation to reach on the working set.
    double choose_goal(const Point& point, const Selection& choice, bool foreseen) const {
        const Shape& shape = problem_->shape();
        if (is_early(choice, foreseen)) return last_share * choice.violation;
        if (!choice.last) {
            // A support near the number of rows is too large, and only an accurate solve thins it.
            if (2 * choice.support > shape.rows * shape.width)
                return thinning_share * choice.violation;
            return (shape.quadratic ? quadratic_share : rough_share) * choice.violation;
        }
        // An infeasibility m_j shrinks the dual point by m_j / l1_j, and the gap gains that share
        // of the loss.
        const Regularizer& regularizer = problem_->regularizer();
        double weakest = infinity;
        for (const Index j : choice.coordinates) {
            const double l1 = regularizer.term(j).l1;
            if (l1 > 0 && regularizer.ridge()[j] == 0)
                weakest = std::min(weakest, l1 * l1 * problem_->columns().inverse_curvatures[j]);
        }
        const double target = std::max(rule_->tolerance().largest_gap(point), 0.0);
        const double shrinkage = shrinkage_share * target / (point.fun - problem_->least_loss());
        return std::fmin(
            std::min(foreseen ? infinity : last_share * choice.violation, target_share * target),
            square(shrinkage) * weakest);
    }

    /// A Gram matrix can be blind to a huge move along columns that nearly cancel. The rows tell.
    bool undo_if_worse(Vector& x) {
        if (!memory_->set || !ceiling_ || problem_->at(x).fun <= *ceiling_) return false;
        scatter(before_, memory_->set->coordinates(), x);
        return true;
    }

    Status end(Status status, Vector& x) {
        undo_if_worse(x);
        return status;
    }

    WorkingSet& set_for(const Point& point, const Selection& choice) {
        std::unique_ptr<WorkingSet>& set = memory_->set;
        if (set && set->serves(choice)) return *set;
        // Away from a path, new columns may be far from their solution.
        const double damping = set && on_path_ ? set->driver().damping() : 1;
        set.reset();
        set = std::make_unique<WorkingSet>(*problem_, choice, point, memory_->account,
                                           monitor_->effort().clock, damping);
        return *set;
    }

    /// Solves on the chosen coordinates, from `guess` if that is better than `point`, until the
    /// violation there meets the goal or their own gap is small enough.
    Status improve(const Point& point, const Selection& choice, const Vector* guess, Vector& x) {
        const Shape& shape = problem_->shape();
        gain_ = 0;
        if (choice.coordinates.empty() && !shape.intercept) return Status::stalled;
        WorkingSet& set = set_for(point, choice);
        const Indices& coordinates = set.coordinates();
        const double goal = choose_goal(point, choice, guess != nullptr);
        const bool is_last = choice.last && !is_early(choice, guess != nullptr);
        // The gap feels the largest infeasibility, and the violation adds them all up.
        set.begin(
            *problem_, point,
            is_last ? goal * std::max(1.0, double(choice.support) / largest_over_mean) : goal);
        // Away from a path, the last round has changed the curvature too much.
        if (!on_path_ && !shape.quadratic) set.driver().discard_map();
        Problem& part = set.problem();
        before_ = gather(x, coordinates);
        ceiling_ =
            point.fun + clear_rise * (std::abs(point.fun) + std::abs(rule_->tolerance().null_fun));
        Vector start = gather(guess ? *guess : x, coordinates);
        if (guess && !(part.at(start).fun < point.fun)) {
            start = before_;
            part.adopt(set.part_of(point));
        }

        Step step(part, &set.penalty(), start, monitor_->effort());
        CompositeDriver& driver = set.driver();
        const Monitor::ChangeOfVariables variables(*monitor_, [&](const Vector& values) {
            scatter(values, coordinates, x);
            return x;
        });
        DualSearch search(part);
        const Index first = monitor_->iterations();
        const Status status = monitor_->run(step, driver, [&]() -> std::optional<Status> {
            if (monitor_->iterations() == first) return std::nullopt;
            const double violation = part.violation(step.total_gradient());
            const Point& own = part.at(step.point().x, step.fun());
            const double enough = strictness_ * rule_->tolerance().largest_gap(own);
            if (violation <= goal ||
                (violation <= forecast_share * enough && search.forecast(own) <= enough))
                return Status::converged;
            if (driver.dense_steps() == most_dense_steps) return Status::stalled;
            return std::nullopt;
        });
        dense_ = driver.is_dense();
        slow_rounds_ += int(status == Status::stalled && driver.dense_steps() == most_dense_steps);
        may_end_ = status == Status::converged && is_last;
        gain_ = std::max(point.fun - monitor_->best_fun(), 0.0);
        if (gain_ <= rule_->tolerance().largest_gap(point)) strictness_ *= tightening;
        round_cost_ =
            shape.cost.pass + double(monitor_->iterations() - first) * part.shape().cost.pass;

        scatter(status == Status::converged ? step.point().x : monitor_->best(), coordinates, x);
        const auto subset =
            std::dynamic_pointer_cast<SubsetLikelihood::About>(part.release().about);
        if (subset && is_same(subset->whole.x, x)) problem_->adopt(subset->whole);
        return status;
    }

    Problem* problem_;
    Rule* rule_;
    WorkingSetMemory* memory_;
    Monitor* monitor_;
    bool on_path_ = false;
    double strictness_ = first_strictness;
    int slow_rounds_ = 0;
    // Of the last round:
    Vector before_;
    std::optional<double> ceiling_;
    double gain_ = infinity;
    double round_cost_ = 0;
    bool dense_ = false;
    bool may_end_ = false;
};

}  // namespace aamd::detail
