#pragma once

#include "aamd/optimize/minimize/secant_driver.hpp"
#include "aamd/optimize/prox/secant_prox.hpp"

namespace aamd::detail {

/// The default of minimize(): secant pairs over a learnt multiple of a separable map's Hessian.
///
/// Between walls a pair holds the move of the map's gradient, which the Hessian of the conjugate
/// turns into a move at the present point. With no pairs that is mirror descent.
class LearntDriver final : public SecantDriver {
public:
    /// `shape` is the Hessian of a flat map. Walls are those of the penalty.
    LearntDriver(const Vector& start, const Vector& shape, const Penalty* penalty,
                 const Clock& clock)
        : SecantDriver(start.size(), secant_memory(start.size(), penalty != nullptr), diagonal_),
          diagonal_(shape),
          set_(dynamic_cast<const Polyhedron*>(penalty)) {
        if (penalty)
            prox_.emplace(secant_, diagonal_.entries(),
                          secant_memory(start.size(), penalty != nullptr), *penalty, start, clock);
    }

private:
    /// Below this trend the curvature falls by more than rounding or chance explains.
    static constexpr double falling = 0.99;
    /// The cubic is trusted no further than this.
    static constexpr double least_trend = 0.1;
    /// Below this trend the fall is taken to go on, and the next step is longer, by up to a limit.
    static constexpr double falling_fast = 0.9;
    static constexpr double least_L = 0.3;

    const DualMap& map() const override {
        if (prox_) return *prox_;
        return secant_;
    }

    bool is_curved() const { return set_ && set_->is_curved(); }

    Vector curvatures_at(const Vector& x) const {
        return tabulate(x.size(), [&](Index j) { return 1 / set_->walls()[j].slope(x[j]); });
    }

    /// The first step goes about as far as x is from 0, or from its walls, in the map's norm.
    void begin(const Step& step) override {
        const Vector& x = step.point().x;
        if (is_curved()) diagonal_.reshape(curvatures_at(x));
        const auto root = [&](Index j) { return std::sqrt(diagonal_.shape()[j]); };
        const Vector sizes = tabulate(x.size(), [&](Index j) {
            return root(j) *
                   (is_curved() && set_->walls()[j].exists() ? set_->walls()[j].room(x[j]) : x[j]);
        });
        const Vector slopes =
            tabulate(x.size(), [&](Index j) { return step.total_gradient()[j] / root(j); });
        diagonal_.reset(first_caution * guess_curvature(sizes, slopes, is_curved() ? 0 : 1));
    }

    bool add_pair(const Step& step) override {
        if (!is_curved()) return SecantDriver::add_pair(step);
        const Vector& x = step.point().x;
        const Vector curvatures = curvatures_at(x);
        secant_.transport([&](Index, double* move) {
            for (Index j = 0; j < x.size(); ++j) move[j] *= diagonal_.shape()[j] / curvatures[j];
        });
        diagonal_.reshape(curvatures);
        const Vector move = tabulate(x.size(), [&](Index j) {
            return set_->walls()[j].dual_move(step.previous().x[j], x[j]) / curvatures[j];
        });
        if (secant_.add(step.previous(), step.point(), &move)) return true;
        prox_->matrix().remeasure();
        return false;
    }

    void learn_diagonal(const Step& step) {
        const Index size = step.point().x.size();
        const double* move = &secant_.moves()(0, secant_.newest());
        const double* change = &secant_.changes()(0, secant_.newest());
        if (!set_) return diagonal_.learn(move, change, secant_.curvature(secant_.newest()));
        Vector s = copy_of(move, size);
        Vector y = copy_of(change, size);
        set_->remove_normals(step.previous().x, step.point().x, diagonal_.entries(), s, y);
        if (s.dot(y) > 0) diagonal_.learn(s.data(), y.data(), s.dot(y));
    }

    /// On the way down a steep wall, all that the map has learnt is too stiff. It fades as far as
    /// two signs agree: the step was short, and the curvature fell along it.
    double refit(const Step& step) override {
        const Iterate& from = step.previous();
        const Iterate& to = step.point();
        const double curvature = secant_.curvature(secant_.newest());
        // Of the cubic through both values and slopes: the curvature at the end over its mean.
        const double trend = std::max(6 * step.divergence() / curvature - 2, least_trend);
        const double penalty_change = (step.fun() - to.value) - (step.previous_fun() - from.value);
        // The share of the way to the minimum along the step that it went.
        const double way = -curvature / (from.gradient.dot(to.x - from.x) + penalty_change);
        const bool fades = trend < falling && way > 0 && !is_curved();
        const double fading = fades ? std::clamp(way * step.used().L, square(trend), 1.0) : 1;
        if (fading < 1) secant_.fade(fading);
        learn_diagonal(step);
        secant_.conjugate();
        if (prox_) is_curved() ? prox_->matrix().remeasure() : prox_->matrix().follow(fading);
        return fades && trend < falling_fast && way < 1 ? std::max(trend, least_L) : 1;
    }

    LearntDiagonal diagonal_;
    const Polyhedron* set_;  // The penalty, if it is one.
    std::optional<SecantProxMap> prox_;
};

}  // namespace aamd::detail
