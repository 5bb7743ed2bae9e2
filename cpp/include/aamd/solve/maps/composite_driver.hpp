#pragma once

#include "aamd/optimize/prox/hessian_prox.hpp"
#include "aamd/optimize/step/homotopy.hpp"
#include "aamd/solve/maps/cost_model.hpp"
#include "aamd/solve/maps/curvature.hpp"

namespace aamd::detail {

/// The default on a working set. It takes one-step stages in the Hessian: a dense one where that is
/// cheap, and else one that is never formed, for sweeps over the columns. Rows that cannot be swept
/// accelerate in the diagonal until a dense map has become cheap. Maps last from one run to the
/// next.
class CompositeDriver final : public Driver {
public:
    CompositeDriver(Problem& problem, const ModelPenalty& penalty, DenseAccount& account,
                    const Clock& clock, double damping)
        : problem_(&problem),
          account_(&account),
          curvature_(problem, damping),
          hessian_(unfixed(penalty), problem.shape().intercepts(), problem.workers(), clock),
          count_(std::ssize(hessian_.coordinates())) {
        Indices features;
        for (const Index j : hessian_.coordinates())
            if (j < problem.shape().coefficients()) features.push_back(j / problem.shape().width);
        sweep_cost_ = sweep_cost(problem.likelihood(), features);
    }

    /// Rough nanoseconds of a sweep over a coordinate in each of these columns.
    static double sweep_cost(Likelihood& data, const Indices& features) {
        if (data.shape().cost.sweep == infinity) return infinity;
        return data.shape().cost.sweep * data.entries(features) +
               costs::swept * double(features.size());
    }

    /// Begins a run, which must bring the violation down to `goal`.
    void begin(const ModelPenalty& penalty, double goal) {
        hessian_.regularize(penalty, problem_->regularizer().ridge());
        goal_ = goal;
        steps_ = 0;
        accelerator_.reset();
    }

    void discard_map() { fitted_ = false; }

    bool advance(Step& step) override {
        if (count_ == 0) return false;
        if (const Map map = choose_map(); map != map_) {
            map_ = map;
            fitted_ = false;
        }
        if (!(map_ == Map::diagonal ? advance_diagonal(step) : advance_hessian(step))) return false;
        const Shape& shape = problem_->shape();
        const double trial_cost = shape.cost.pass + costs::composite_step * double(shape.size()) +
                                  (map_ == Map::diagonal ? 0 : hessian_.work());
        const double work = double(step.rejections() + 1) * trial_cost;
        work_ += work;
        if (steps_ > usual_steps) extra_work_ += work;
        if (map_ != Map::dense) account_->add_work_without(work);
        if (map_ == Map::sweeps && hessian_.exhausted()) account_->note_exhausted(hessian_.work());
        overshoot_ = std::max(overshoot_, overshoot_of(step));
        return true;
    }

    Index patience() const override { return map_ == Map::diagonal ? 100 : 4; }

    bool is_dense() const { return map_ == Map::dense; }
    /// This run's steps in a dense map.
    Index dense_steps() const { return is_dense() ? steps_ : 0; }
    double damping() const { return curvature_.damping(); }

private:
    enum class Map : std::uint8_t { diagonal, sweeps, dense };

    /// Ratios of the violation after a step to that before it. A map that is `slow` is refitted
    /// once the steps have cost a part of that, and one that is `stuck` at once.
    static constexpr double slow = 0.03;
    static constexpr double stuck = 0.3;
    static constexpr double slow_share = 0.25;
    /// A run needs this many steps even in a fresh map; any more are put down to the map's age.
    static constexpr Index usual_steps = 2;
    /// The prox leaves at most this share of the violation. The quadratic model is rarely better
    /// than `model_share` until the violation has fallen.
    static constexpr double loosest_share = 1e-2;
    static constexpr double model_share = 1e-4;
    /// With no dense map to turn to, a prox still ends after this many sweeps.
    static constexpr double most_sweeps = 500;
    /// It aims at this share of the run's goal, so that one step can reach it.
    static constexpr double goal_margin = 0.1;
    static constexpr double first_stage_passes = 10;

    static Indices unfixed(const ModelPenalty& penalty) {
        Indices coordinates;
        for (Index j = 0; j < penalty.size(); ++j)
            if (penalty.term(j).lower < penalty.term(j).upper) coordinates.push_back(j);
        return coordinates;
    }

    Map choose_map() const {
        const Shape& shape = problem_->shape();
        if (map_ == Map::dense || shape.precomputed) return Map::dense;
        const double price = dense_map_cost(shape, count_);
        if (sweep_cost_ < infinity)
            return account_->beats_sweeps(0, price, sweep_cost_) ? Map::dense : Map::sweeps;
        return account_->beats_steps(price, shape.cost.pass) ? Map::dense : Map::diagonal;
    }

    bool advance_hessian(Step& step) {
        const Shape& shape = problem_->shape();
        const double violation = problem_->violation(step.total_gradient());
        if (steps_ == 0) first_violation_ = violation;
        const double rate = steps_ > 0 ? violation / violation_ : 0;
        const bool is_constant = fitted_ && shape.quadratic && exact_;
        const bool refitted =
            !is_constant && (is_dense() ? refit_dense(step, rate) : refit_form(step, rate));
        double floor = model_share;
        if (refitted && exact_) floor *= violation / first_violation_;
        if (shape.quadratic && exact_) floor = 0;
        share_ = std::min(std::max(goal_margin * goal_ / violation, floor), loosest_share);
        hessian_.aim(share_, std::min(dense_map_cost(shape, count_), most_sweeps * sweep_cost_));
        violation_ = violation;
        ++steps_;
        return step.advance_alone(hessian_, 1);
    }

    /// A form is cheap, so it is kept only while it delivers what the prox aims for.
    bool refit_form(const Step& step, double rate) {
        if (fitted_ && steps_ > 0 && rate < 2 * share_ && share_ >= loosest_share) return false;
        begin_fit(step);
        hessian_.fit(nullptr);  // Frees the old one first.
        hessian_.fit(curvature_.form(hessian_.coordinates()));
        exact_ = true;
        return true;
    }

    bool refit_dense(const Step& step, double rate) {
        const Shape& shape = problem_->shape();
        const double budget = 2 * shape.cost.pass + costs::cholesky(count_) + sampled_ / 2;
        const Sampling sampling = plan_sampling(shape, count_, shape.width, 1, budget);
        const double price = sampling.cost + costs::cholesky(count_);
        if (fitted_ && rate <= stuck && extra_work_ < price &&
            (rate <= slow || (work_ < slow_share * price && overshoot_ == 1)))
            return false;
        begin_fit(step);
        hessian_.fit(nullptr);
        hessian_.fit(std::make_unique<DenseForm>(
            curvature_.loss_hessian(hessian_.coordinates(), sampling.fraction),
            shape.intercepts()));
        exact_ = sampling.fraction == 1;
        sampled_ += sampling.cost;
        return true;
    }

    /// Stages double in length, and the diagonal is refitted between them.
    bool advance_diagonal(Step& step) {
        if (!accelerator_ || (work_ > stage_work_ && !problem_->shape().quadratic)) {
            stage_work_ = std::max(accelerator_ ? 2 * work_ : 0,
                                   first_stage_passes * problem_->shape().cost.pass);
            const double L = accelerator_ ? step.used().L : 2;
            begin_fit(step);
            curvature_.fit_diagonal(diagonal_);
            accelerator_.emplace(step, diagonal_, L);
        }
        return accelerator_->advance(step);
    }

    void begin_fit(const Step& step) {
        curvature_.move_to(step.point().x, overshoot_);
        overshoot_ = 1;
        work_ = extra_work_ = 0;
        fitted_ = true;
    }

    const Problem* problem_;
    DenseAccount* account_;
    Curvature curvature_;
    HessianProxMap hessian_;
    Index count_;
    double sweep_cost_ = infinity;
    CentredDiagonalMap diagonal_;
    std::optional<RestartDriver> accelerator_;
    Map map_ = Map::diagonal;
    bool fitted_ = false;
    bool exact_ = false;
    double sampled_ = 0;
    // Since the last fit:
    double overshoot_ = 1;
    double work_ = 0;
    double extra_work_ = 0;
    double stage_work_ = 0;
    // Of this run:
    Index steps_ = 0;
    double goal_ = 0;
    double share_ = 0;
    double first_violation_ = 0;
    double violation_ = 0;
};

}  // namespace aamd::detail
