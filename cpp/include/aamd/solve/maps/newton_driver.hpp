#pragma once

#include "aamd/optimize/minimize/monitor.hpp"
#include "aamd/optimize/prox/face.hpp"
#include "aamd/solve/maps/curvature.hpp"
#include "aamd/solve/maps/exact_factor.hpp"

namespace aamd::detail {

/// Steps in a Hessian that has been factored already.
class FactorDriver final : public Driver {
public:
    FactorDriver(const ExactFactor& hessian, const Problem& problem)
        : map_(hessian.coordinates(), hessian.factor(), problem.regularizer().penalty(),
               problem.shape().tied_classes(), problem.workers()) {}

    bool advance(Step& step) override { return step.advance_alone(map_, 1); }
    Index patience() const override { return 1; }

private:
    FaceMap map_;
};

/// One step, if the limits allow, for a point that has converged already.
inline Status take_step_in(const ExactFactor& hessian, const Problem& problem, Step& step,
                           Monitor& monitor) {
    FactorDriver driver(hessian, problem);
    const Index first = monitor.iterations();
    const Status status = monitor.run(step, driver, [&] {
        return monitor.iterations() > first ? std::optional(Status::converged) : std::nullopt;
    });
    return status == Status::stopped ? status : Status::converged;
}

/// The last resort, and the costliest: each step is a stage in the exact, refined Hessian of the
/// coordinates that can move. It resolves nearly equal columns and rows of very unequal curvature.
class NewtonDriver final : public Driver {
public:
    explicit NewtonDriver(Problem& problem) : problem_(&problem) {}

    bool advance(Step& step) override {
        const Vector& x = step.point().x;
        const Point& point = problem_->at(x, step.fun());
        const Indices face = problem_->movable(point);
        if (face.empty() || std::ssize(face) > problem_->shape().largest_hessian()) return false;
        const Regularizer& regularizer = problem_->regularizer();
        Vector ridge = regularizer.curvature(x, damping_);
        const std::vector<ScalarPenalty> terms = regularizer.terms_at(x);
        for (const Index j : face) ridge[j] += terms[j].l2;
        // Any damping leaves a floor of curvature, by which rows 1e10 times the size of the others
        // would hold back every step long after they are fitted.
        const double damping = damping_ > least_damping ? damping_ : 0;
        ExactFactor hessian(*problem_, *point.about, {.coordinates = face, .damping = damping},
                            ridge, true);
        // Undamped rows on a straight part of their loss have a slope but no curvature, as an L1
        // term has.
        const Traits& family = *problem_->shape().family;
        const bool is_straight =
            damping == 0 && !problem_->shape().quadratic && (!family.separable || family.straight);
        if (regularizer.has_l1() || is_straight) {
            Vector slopes = step.point().gradient;
            if (!is_straight) slopes -= point.gradient;
            for (const Index j : face)
                slopes[j] += SmoothPiece(terms[j], x[j], point.gradient[j]).slope;
            hessian.soften_null_space(slopes, x, problem_->columns().norms,
                                      std::sqrt(point.sums.slope_square));
        }
        if (!FactorDriver(hessian, *problem_).advance(step))
            return std::exchange(damping_, 1) < 1 && advance(step);
        const bool is_held_back =
            step.rejections() == 0 &&
            step.previous_fun() - step.fun() <= value_rounding * std::abs(step.fun());
        damping_ = is_held_back ? least_damping : next_damping(damping_, overshoot_of(step));
        return true;
    }

    Index patience() const override { return 4; }

private:
    Problem* problem_;
    double damping_ = 1e-4;  // Cheaper maps have come most of the way.
};

}  // namespace aamd::detail
