#pragma once

#include "aamd/optimize/minimize/secant_driver.hpp"
#include "aamd/optimize/mirrors/block_hessian.hpp"
#include "aamd/solve/maps/cost_model.hpp"
#include "aamd/solve/maps/curvature.hpp"

namespace aamd::detail {

/// The default for a smooth model: secant pairs over as much of the Hessian as is worth fitting.
class SmoothDriver final : public Driver {
public:
    explicit SmoothDriver(Problem& problem)
        : problem_(&problem),
          shape_(problem.shape()),
          memory_(affordable_pairs(problem.shape())),
          curvature_(problem),
          map_(problem.shape().tied_classes(), problem.workers()),
          secant_(problem.shape().size(), memory_, map_, &problem.workers()) {}

    bool advance(Step& step) override {
        if (steps_ < 0 || wants_refit(step)) refit(step);
        if (!secant_.advance(step)) {
            if (steps_ == 0) return false;
            overshoot_ = std::max(overshoot_, 2.0);
            refit(step, true);
            return advance(step);
        }
        const double work = double(step.rejections() + 1) * step_cost();
        spent_ += work;
        work_ += work;
        ++steps_;
        overshoot_ = std::max(overshoot_, overshoot_of(step));
        rate_ = step.divergence() / gain_;
        gain_ = step.divergence();
        moved_ += gain_;
        if (on_trial_) judge_trial(step);
        return true;
    }

    /// Long enough to try the next better map before giving up.
    Index patience() const override { return is_exact() ? exact_patience : rough_patience; }

    /// The work so far, in rough nanoseconds.
    double spent() const { return spent_; }

    /// F - F* as the Hessian foretells it; none if the map holds only a part of the Hessian.
    std::optional<double> remaining(const Step& step) {
        if (steps_ < 0 && is_whole(plan_map(shape_, 0))) refit(step);
        if (steps_ < 0 || !(is_whole(plan_) || on_trial_)) return std::nullopt;
        Vector move;
        map_.conjugate_gradient(step.total_gradient(), move);
        return move.dot(step.total_gradient()) / 2;
    }

private:
    static constexpr Index exact_patience = 6;
    static constexpr Index rough_patience = 30;
    /// If a step gains under this share of the one before, no map would do better.
    static constexpr double superb_rate = 0.01;
    /// Curvature counts as changed once the steps have gained this share of the remaining loss.
    static constexpr double travel_share = 1e-3;
    /// Steps that a whole and a partial map get before a better form replaces them.
    static constexpr Index whole_trial = 3;
    static constexpr Index partial_trial = 8;
    static constexpr Index fewest_pairs = 6;
    static constexpr Index most_pairs = 40;

    /// On columns that hardly correlate, the diagonal is a better map than a sampled Hessian. So it
    /// is tried before one that costs this many passes, and stays while each step leaves this share
    /// of the violation.
    static constexpr double trial_passes = 5;
    static constexpr double least_trial_cost = 5e6;
    static constexpr double fast_rate = 0.12;

    /// As many as make the two-loop recursion cost about a pass.
    static Index affordable_pairs(const Shape& shape) {
        return std::clamp<Index>(
            Index(shape.cost.pass / (costs::secant_pair * double(shape.size()))), fewest_pairs,
            most_pairs);
    }

    bool is_whole(const MapPlan& plan) const {
        return plan.features == shape_.features && (plan.coupled || shape_.width == 1);
    }

    bool is_exact() const { return is_whole(plan_) && plan_.sampling.fraction == 1; }

    double step_cost() const {
        return shape_.cost.pass + plan_.step_cost +
               double(shape_.size()) * (costs::smooth_step + double(memory_)) + costs::step;
    }

    /// A refit must have been earned by the steps since the last one, and have something to offer:
    /// a better form, or curvature that has changed.
    bool wants_refit(const Step& step) const {
        if (on_trial_) return trial_rate_ > fast_rate;
        if (steps_ > 1 && rate_ < superb_rate) return false;
        const MapPlan next = plan_map(shape_, spent_);
        const bool complete = next.features == shape_.features;
        // A tiny model refits at will, so that its steps do not depend on how its rows are counted.
        if (next.sampling.cost > costs::negligible &&
            work_ < (complete ? 1 : 2) * next.sampling.cost)
            return false;
        const bool travelled =
            moved_ > travel_share * std::abs(step.fun() - problem_->least_loss());
        if (travelled && !shape_.quadratic) return true;
        if (next.improves_on(plan_)) return steps_ >= (complete ? whole_trial : partial_trial);
        return !shape_.quadratic && steps_ >= (is_exact() ? whole_trial : 4 * memory_);
    }

    void refit(const Step& step, bool stuck = false) {
        plan_ = plan_map(shape_, spent_);
        const bool was_on_trial = std::exchange(
            on_trial_,
            steps_ < 0 && !shape_.remote && plan_.features == shape_.features &&
                plan_.sampling.cost > std::max(trial_passes * shape_.cost.pass, least_trial_cost));
        if (on_trial_) {
            plan_ = {};
            violation_ = problem_->violation(step.total_gradient());
        }
        curvature_.move_to(step.point().x, overshoot_);
        const bool complete = plan_.features == shape_.features;
        if (!complete) curvature_.fit_diagonal(diagonal_);
        if (complete || plan_.features > 0)
            fit_blocks(complete);
        else
            map_.fit(&diagonal_, {}, {});
        // Old pairs would spoil a whole Hessian, but they are most of what a partial map knows.
        if (complete || steps_ < 0 || stuck || was_on_trial)
            secant_.restart();
        else
            secant_.rescale();
        spent_ += plan_.sampling.cost;
        work_ = moved_ = 0;
        steps_ = 0;
        overshoot_ = 1;
    }

    void judge_trial(const Step& step) {
        const double violation = problem_->violation(step.total_gradient());
        // One step may lag, as the secant pairs learn how the curvature has changed.
        trial_rate_ =
            steps_ > 1 ? std::sqrt(trial_rate_ * violation / violation_) : violation / violation_;
        violation_ = violation;
    }

    void fit_blocks(bool complete) {
        const Indices all =
            coordinates_of(complete ? all_indices(shape_.features) : leading_features(), shape_);
        std::vector<Indices> blocks(plan_.coupled ? 1 : shape_.width);
        for (std::size_t slot = 0; slot < all.size(); ++slot)
            blocks[slot % blocks.size()].push_back(all[slot]);
        map_.fit(complete ? nullptr : &diagonal_, blocks,
                 curvature_.hessians(blocks, plan_.sampling.fraction));
    }

    /// The features whose curvature a diagonal describes worst.
    Indices leading_features() {
        const Vector ratios = curvature_.curvature_ratios();
        const Vector scores = tabulate(shape_.features, [&](Index j) {
            return sum_of(&ratios[j * shape_.width], shape_.width);
        });
        return largest(all_indices(shape_.features), plan_.features, scores);
    }

    const Problem* problem_;
    Shape shape_;
    Index memory_;
    Curvature curvature_;
    CentredDiagonalMap diagonal_;
    BlockHessianMap map_;
    SecantDriver secant_;
    MapPlan plan_;
    bool on_trial_ = false;
    double trial_rate_ = 0;
    double violation_ = 0;
    double spent_ = 0;
    double gain_ = infinity;
    double rate_ = 1;
    // Since the last fit:
    Index steps_ = -1;
    double work_ = 0;
    double moved_ = 0;
    double overshoot_ = 1;
};

}  // namespace aamd::detail
