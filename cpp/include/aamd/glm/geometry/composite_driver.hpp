#pragma once

#include <algorithm>
#include <optional>

#include "aamd/glm/geometry/cost_model.hpp"
#include "aamd/glm/geometry/curvature.hpp"
#include "aamd/method/restart_driver.hpp"
#include "aamd/mirrors/hessian_prox.hpp"

namespace aamd::detail {

/// Decides between a dense map and the diagonal. A dense one is bought at once if it costs only a
/// few passes, and otherwise when steps in the diagonal have cost as much. The account runs over
/// all working sets and all points of a path.
class DenseAccount {
public:
    [[nodiscard]] bool affords(double price, double pass_cost) const {
        return price <= std::max({3e5, 12 * pass_cost, rent_});
    }
    void add_rent(double work) { rent_ += work; }

private:
    double rent_ = 0;
};

/// The cost of a dense map on `count` coordinates: its fit, and a share of a factorization.
inline double dense_map_cost(const Data::Shape& shape, Index count) {
    if (count > shape.largest_hessian()) return infinity;
    const double fit = plan_sampling(shape, count, shape.width, 1, shape.pass_cost).cost;
    return fit + cholesky_cost(count) / 2 + 3 * square(double(count));
}

/// The default on a working set. It takes one-step stages in the dense Hessian where that is cheap
/// beside the passes it saves, and otherwise accelerates in the diagonal until it has become so.
class CompositeDriver final : public Driver {
public:
    /// `goal` is the violation to reach.
    CompositeDriver(const Problem& problem, const SeparablePenalty& penalty, double goal,
                    DenseAccount& account, const Clock& clock)
        : problem_(&problem),
          goal_(goal),
          account_(&account),
          curvature_(problem),
          dense_(penalty, unfixed(penalty, problem.shape().size()),
                 problem.shape().size() - problem.shape().weights(), problem.workers(), clock),
          count_(std::ssize(dense_.coordinates())) {}

    bool advance(Step& step) override {
        const Data::Shape& shape = problem_->shape();
        is_dense_ = is_dense_ || shape.precomputed ||
                    account_->affords(dense_map_cost(shape, count_), shape.pass_cost);
        if (!(is_dense_ ? advance_dense(step) : advance_diagonal(step))) return false;
        const double work =
            double(step.rejections() + 1) * (shape.pass_cost + 40 * double(shape.size()));
        work_ += work;
        if (!is_dense_) account_->add_rent(work);
        overshoot_ = std::max(overshoot_, overshoot_of(step));
        return true;
    }

    [[nodiscard]] Index patience() const override { return is_dense_ ? 4 : 100; }

    /// The steps taken in a dense map.
    [[nodiscard]] Index dense_steps() const { return dense_steps_; }

private:
    static Indices unfixed(const SeparablePenalty& penalty, Index size) {
        Indices coordinates;
        for (Index j = 0; j < size; ++j)
            if (penalty.term(j).lower < penalty.term(j).upper) coordinates.push_back(j);
        return coordinates;
    }

    bool advance_dense(Step& step) {
        const Data::Shape& shape = problem_->shape();
        const double budget = 2 * shape.pass_cost + cholesky_cost(count_) + sampled_ / 2;
        const Sampling sampling = plan_sampling(shape, count_, shape.width, 1, budget);
        const double violation = problem_->violation(step.total_gradient());
        const bool slow = violation > 0.03 * violation_;
        if (!fitted_ || (slow && !(shape.quadratic && exact_))) {
            begin_fit(step);
            dense_.fit(curvature_.hessian(dense_.coordinates(), sampling.fraction));
            exact_ = sampling.fraction == 1;
            sampled_ += sampling.cost;
            fitted_ = true;
        }
        violation_ = violation;
        // Beyond the model's own accuracy, an exact prox is wasted.
        const double floor = shape.quadratic && exact_ ? 0 : 1e-4;
        dense_.set_accuracy(std::clamp(0.1 * goal_ / violation, floor, 1e-2));
        ++dense_steps_;
        return step.advance_alone(dense_, 1);
    }

    /// Stages double in length, and the diagonal is refitted between them.
    bool advance_diagonal(Step& step) {
        if (!accelerator_ || (work_ > stage_work_ && !problem_->shape().quadratic)) {
            stage_work_ = std::max(2 * work_, 10 * problem_->shape().pass_cost);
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
        work_ = 0;
    }

    const Problem* problem_;
    double goal_;
    DenseAccount* account_;
    Curvature curvature_;
    HessianProxMap dense_;
    Index count_;
    CentredDiagonalMap diagonal_;
    std::optional<RestartDriver> accelerator_;
    Index dense_steps_ = 0;
    bool is_dense_ = false;
    bool fitted_ = false;
    bool exact_ = false;
    double overshoot_ = 1;
    double violation_ = infinity;
    double sampled_ = 0;
    double work_ = 0;
    double stage_work_ = 0;
};

}  // namespace aamd::detail
