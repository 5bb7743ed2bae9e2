#pragma once

#include <algorithm>
#include <utility>

#include "aamd/glm/geometry/curvature.hpp"
#include "aamd/glm/geometry/exact_factor.hpp"
#include "aamd/method/driver.hpp"
#include "aamd/mirrors/face.hpp"

namespace aamd::detail {

/// Steps in a Hessian that has been factored already.
class FactorDriver final : public Driver {
public:
    FactorDriver(const ExactFactor& hessian, const Problem& problem)
        : map_(hessian.coordinates(), hessian.factor(), problem.regularizer().penalty(),
               problem.shape().width, problem.workers()) {}

    bool advance(Step& step) override { return step.advance_alone(map_, 1); }
    [[nodiscard]] Index patience() const override { return 1; }

private:
    FaceMap map_;
};

/// The last resort, and the costliest: each step is a stage in the exact, refined Hessian of the
/// coordinates that can move. It resolves nearly equal columns and rows of very unequal curvature.
class NewtonDriver final : public Driver {
public:
    explicit NewtonDriver(Problem& problem) : problem_(&problem) {}

    bool advance(Step& step) override {
        const Vector& x = step.point().x;
        const Indices face = problem_->movable(problem_->at(x, step.fun()));
        if (face.empty() || std::ssize(face) > problem_->shape().largest_hessian()) return false;
        const Regularizer& regularizer = problem_->regularizer();
        const ExactFactor hessian(*problem_, x, {.coordinates = face, .damping = damping_},
                                  regularizer.curvature(x, damping_), true);
        if (!FactorDriver(hessian, *problem_).advance(step))
            return std::exchange(damping_, 1) < 1 && advance(step);
        damping_ = next_damping(damping_, overshoot_of(step));
        return true;
    }

    [[nodiscard]] Index patience() const override { return 4; }

private:
    Problem* problem_;
    double damping_ = 1e-4;  // Cheaper maps have come most of the way.
};

}  // namespace aamd::detail
