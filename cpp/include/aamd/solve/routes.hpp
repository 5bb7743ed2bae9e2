#pragma once

#include "aamd/optimize/minimize/fixed_map.hpp"
#include "aamd/solve/maps/smooth_driver.hpp"
#include "aamd/solve/plan.hpp"
#include "aamd/solve/stopping_rule.hpp"
#include "aamd/solve/working_set/solver.hpp"

namespace aamd::detail {

/// What a route may be told beside the problem.
struct Guidance {
    WorkingSetMemory* memory = nullptr;    ///< Of earlier fits.
    const Evaluation* forecast = nullptr;  ///< On a path, the point and the gradient to expect.
    // For Route::fixed_map; mu is relative to the map.
    const MirrorMap* map = nullptr;
    Method method = Method::automatic;
    double mu = 0;
};

/// Follows a plan. Each route improves x in place, and names an ending or gives up.
class Routes {
public:
    Routes(Problem& problem, Monitor& monitor, Rule& rule, const Guidance& guidance = {})
        : problem_(&problem), monitor_(&monitor), rule_(&rule), guidance_(guidance) {}

    /// Converged means that the rule has accepted x, and stalled that every route has given up.
    /// Unless it `concludes`, the rule is not asked about any other ending.
    Status follow(const Plan& plan, Vector& x, bool concludes = false) {
        Ending ending;
        for (std::size_t k = 0; k < plan.size() && !ending; ++k) ending = take(plan[k], x);
        Status status = ending.value_or(Status::stalled);
        if (concludes && status != Status::converged && status != Status::non_finite &&
            rule_->concludes(problem_->at(x), !ending) && status != Status::stopped)
            status = Status::converged;
        const ExactFactor* hessian = rule_->last_step();
        if (status != Status::converged || !hessian) return status;
        Step step(*problem_, problem_->regularizer().penalty(), x, monitor_->effort());
        status = take_step_in(*hessian, *problem_, step, *monitor_);
        x = step.point().x;
        return status;
    }

    /// After Route::elimination: the least share of another column's square that the levels and the
    /// columns before it leave.
    double border_share() const { return border_share_; }

private:
    using Ending = std::optional<Status>;

    static Ending unless_stalled(Status status) {
        return status == Status::stalled ? Ending() : status;
    }

    Ending take(const Leg& leg, Vector& x) {
        if (leg.route == Route::joint) return take_joint_steps(x);
        if (leg.route == Route::row_space) return take_row_space(x);
        if (leg.route == Route::working_sets) {
            WorkingSetMemory fresh;
            WorkingSetSolver solver(*problem_, *rule_, guidance_.memory ? *guidance_.memory : fresh,
                                    *monitor_);
            return unless_stalled(solver.run(x, std::exchange(guidance_.forecast, nullptr)));
        }
        const Shape& shape = problem_->shape();
        const ModelPenalty* penalty = problem_->regularizer().penalty();
        if (leg.route == Route::fixed_map) check_pair(*guidance_.map, penalty, x.size());
        Step step(*problem_, penalty, x, monitor_->effort());
        const auto run = [&](Driver& driver, Progress progress,
                             const std::function<bool(Index)>& gives_up = {}) {
            const Index first = monitor_->iterations();
            const Status status = monitor_->run(step, driver, [&]() -> Ending {
                const Index steps = monitor_->iterations() - first;
                progress.gain = steps > 0 ? std::abs(step.divergence()) : infinity;
                if (rule_->accepts(problem_->at(step.point().x, step.fun()), progress))
                    return Status::converged;
                return steps == leg.most_steps || (gives_up && gives_up(steps))
                           ? Ending(Status::stalled)
                           : Ending();
            });
            x = status == Status::converged ? step.point().x : monitor_->best();
            return unless_stalled(status);
        };
        if (leg.route == Route::fixed_map)
            return run(*fixed_map_driver(step, *guidance_.map, guidance_.method, guidance_.mu),
                       {.work = shape.cost.pass});
        if (leg.route == Route::newton) {
            rule_->refine();
            NewtonDriver driver(*problem_);
            return run(driver, {.work = infinity, .remaining = [] { return infinity; }});
        }
        if (leg.route == Route::elimination) {
            const auto map = EliminationMap::of(problem_->likelihood(), problem_->workers(),
                                                monitor_->effort().clock);
            EliminationDriver driver(*problem_, *map, true);
            const Ending ending =
                run(driver, {.hessian = [&]() -> const DualMap& { return driver.hessian(step); }});
            if (ending == Status::converged && !problem_->regularizer().has_ridge() &&
                x.size() <= shape.largest_hessian())
                border_share_ = driver.least_border_share(step);
            return ending;
        }
        // It gives up once its steps have cost as much as the Newton steps that would end any run.
        constexpr Index fair_trial = 40;
        constexpr double newton_steps = 10;
        const double newton_cost = newton_steps * exact_cost(shape, x.size());
        SmoothDriver driver(*problem_);
        return run(driver,
                   {.work = shape.cost.pass, .remaining = [&] { return driver.remaining(step); }},
                   [&](Index steps) {
                       return rule_->wants_newton() ||
                              (steps >= fair_trial && driver.spent() > newton_cost);
                   });
    }

    Ending take_joint_steps(Vector& x) {
        problem_->release();
        auto [status, end] = dynamic_cast<ProfileLikelihood&>(problem_->likelihood())
                                 .descend(x, problem_->regularizer().ridge(), *monitor_);
        const Point& point = problem_->adopt(std::move(end));
        x = point.x;
        if (!std::isfinite(point.fun)) return Status::non_finite;
        if (status == Status::stopped) return status;
        return rule_->accepts(point, {}) ? Ending(Status::converged) : Ending();
    }

    /// The answer is always judged, and if need be finished, in the original form.
    Ending take_row_space(Vector& x) {
        RowSpace space(*problem_, rule_->tolerance().curvature);
        if (!space.likelihood()) return {};
        const Regularizer ridge(space.ridge());
        Problem folded(*space.likelihood(), ridge, space.columns(), problem_->least_loss(),
                       problem_->workers());
        Tolerance stricter = rule_->tolerance();
        stricter.tol /= 2;
        if (stricter.of_stage)
            stricter.of_stage = [&](double fun) { return rule_->tolerance().of_stage(fun) / 2; };
        StoppingRule rule(folded, stricter);
        const Monitor::ChangeOfVariables variables(
            *monitor_, [&](const Vector& u) { return space.unfold(u); });
        Vector u = space.fold(x);
        const Index first = monitor_->iterations();
        const Status status =
            Routes(folded, *monitor_, rule).follow({{Route::smooth}, {Route::newton, 1000}}, u);
        if (monitor_->iterations() > first) x = space.unfold(u);
        return status == Status::converged ? Ending() : unless_stalled(status);
    }

    Problem* problem_;
    Monitor* monitor_;
    Rule* rule_;
    Guidance guidance_;
    double border_share_ = 0;
};

}  // namespace aamd::detail
