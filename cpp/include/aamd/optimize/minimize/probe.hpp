#pragma once

#include <random>

#include "aamd/optimize/mirrors/walls.hpp"
#include "aamd/optimize/step/step.hpp"

namespace aamd::detail {

/// What a step knew of one point.
struct Snapshot {
    Snapshot() = default;
    explicit Snapshot(const Step& step) { record(step); }

    void record(const Step& step) {
        point = step.point();
        total_gradient = step.total_gradient();
        fun = step.fun();
        residual = step.residual();
    }

    Iterate point{0};
    Vector total_gradient;
    double fun = 0;
    double residual = 0;
};

/// Fills in a point beside the steps. False if it may not, or finds nothing finite.
inline bool evaluate_at(Objective& objective, Iterate& point, Effort& effort) {
    if (!all_finite(point.x) || !effort.may_evaluate()) return false;
    ++effort.evaluations;
    point.value = objective(point.x, point.gradient);
    return point.finite();
}

/// The walls of the domain, as far as they are known from a point. Empty if there are none.
using Surroundings = std::function<Walls(const Vector&)>;

/// Measures how f and its gradient change between a point and feasible ones beside it.
class Probe {
public:
    Probe(Objective& objective, const Penalty* penalty, Surroundings walls_at, Index size,
          Effort& effort)
        : objective_(&objective),
          penalty_(penalty),
          walls_at_(std::move(walls_at)),
          effort_(&effort),
          near_(size),
          middle_(size) {}

    /// Moves each coordinate by `reach` times its size: downhill in pattern 0, else with fixed,
    /// irregular signs. False if that gives no other point in the domain.
    bool look(const Snapshot& from, const Vector& sizes, double reach, int pattern) {
        from_ = &from.point;
        const Walls walls = walls_at_(from_->x);
        std::mt19937 bits(pattern);
        for (Index j = 0; j < sizes.size(); ++j) {
            const bool down = pattern == 0 ? from.total_gradient[j] > 0 : bits() % 2 == 0;
            const double room = walls.empty() ? infinity : walls[j].room(from_->x[j]);
            const double length = std::min(reach * std::min(sizes[j], most_rooms * room), room / 2);
            near_.x[j] = from_->x[j] + (down ? -length : length);
        }
        if (penalty_) penalty_->make_feasible(near_.x);
        if (is_same(near_.x, from_->x) || !evaluate(near_)) return false;
        changes_ = tabulate(sizes.size(), [&](Index j) {
            return std::abs(near_.gradient[j] - from_->gradient[j]);
        });
        if (!penalty_ || penalty_->separable()) return true;
        // Through such a penalty, an entry of the residual also follows the gradient's other ones.
        Vector before(sizes.size());
        Vector after(sizes.size());
        if (penalty_->nearest_subgradient(from_->x, near_.gradient, after) &&
            penalty_->nearest_subgradient(from_->x, from_->gradient, before))
            changes_ = tabulate(sizes.size(), [&](Index j) {
                return std::max(changes_[j], std::abs(near_.gradient[j] + after[j] -
                                                      (from_->gradient[j] + before[j])));
            });
        else
            changes_.setConstant(largest_change());
        return true;
    }
    double change(Index j) const { return changes_[j]; }
    double largest_change() const {
        return max_over(near_.x.size(), [&](Index j) { return change(j); });
    }
    double curvature() const { return std::abs(symmetrized_divergence(*from_, near_)); }

    /// The coordinates that are within `reach` times their size of a wall, and belong there: that
    /// far from it, they are pushed back.
    Indices lost_at_walls(const Snapshot& from, const Vector& sizes, double reach) {
        const Walls walls = walls_at_(from.point.x);
        near_.x = from.point.x;
        Indices lost = all_indices(std::ssize(walls));
        std::erase_if(lost,
                      [&](Index j) { return !(walls[j].room(near_.x[j]) < reach * sizes[j]); });
        const auto inward = [&](Index j) {
            return from.point.x[j] - walls[j].lower < walls[j].upper - from.point.x[j] ? 1 : -1;
        };
        for (const Index j : lost) near_.x[j] += inward(j) * reach * sizes[j];
        if (penalty_) penalty_->make_feasible(near_.x);
        if (lost.empty() || !evaluate(near_)) return {};
        Vector q = Vector::Zero(sizes.size());
        if (penalty_) penalty_->nearest_subgradient(near_.x, near_.gradient, q);
        std::erase_if(lost, [&](Index j) { return inward(j) * (near_.gradient[j] + q[j]) < 0; });
        return lost;
    }

    /// Evaluates halfway along the last look. So close by, a second difference is all noise.
    bool look_halfway() {
        middle_.x = from_->x + near_.x;
        middle_.x /= 2;
        return evaluate(middle_);
    }
    double noise(Index j) const {
        return std::abs(from_->gradient[j] + near_.gradient[j] - 2 * middle_.gradient[j]);
    }
    double value_noise() const { return std::abs(from_->value + near_.value - 2 * middle_.value); }

private:
    /// Beside a wall, a coordinate's size is at most this many times its distance.
    static constexpr double most_rooms = 1e3;

    bool evaluate(Iterate& point) { return evaluate_at(*objective_, point, *effort_); }

    Objective* objective_;
    const Penalty* penalty_;
    Surroundings walls_at_;
    Effort* effort_;
    const Iterate* from_ = nullptr;
    Iterate near_, middle_;
    Vector changes_;
};

/// Finds out whether an objective is computed in single precision: all its values fit in a float,
/// or they are measured to be about as rough. Failing that, how much noise cancellation leaves in
/// them.
class PrecisionWatch final : public Objective {
public:
    explicit PrecisionWatch(Objective& objective) : objective_(&objective) {}

    double operator()(const Vector& x, Vector& gradient) override {
        const double value = (*objective_)(x, gradient);
        if (std::isfinite(value))
            floats_ = floats_ && std::abs(value) <= std::numeric_limits<float>::max() &&
                      double(float(value)) == value;
        return value;
    }

    double value_noise() const override { return objective_->value_noise() + noise_; }
    bool single_precision() const override { return floats_ || rough_; }

    /// Measures after a step that backtracked for next to no gain. A second difference of values
    /// that no curvature explains is noise, whether or not the gradient is right.
    void inspect(const Step& step, const Penalty* penalty, const Surroundings& walls_at,
                 Effort& effort) {
        const double size = std::abs(step.point().value);
        const double gain = std::abs(step.fun() - step.previous_fun());
        if (single_precision() || looks_ == most_looks || step.rejections() < 2 ||
            gain > small_gain * size)
            return;
        const Snapshot here(step);
        Probe probe(*this, penalty, walls_at, here.point.x.size(), effort);
        const Vector sizes =
            tabulate(here.point.x.size(), [&](Index j) { return std::abs(here.point.x[j]); });
        const auto noise_at = [&](double length) {
            return probe.look(here, sizes, length, looks_) && probe.look_halfway()
                       ? probe.value_noise() - curvature_margin * probe.curvature()
                       : 0;
        };
        ++looks_;
        rough_ = noise_at(reach) > least_noise * size;
        if (!rough_ && gain <= least_noise * size)
            noise_ = std::max(noise_, noise_margin * noise_at(double_reach));
    }

private:
    /// A relative gain that single precision barely resolves.
    static constexpr double small_gain = 1e-5;
    /// Far enough to draw every rounding error anew, but all three values may still round alike.
    static constexpr double reach = 1e-5;
    static constexpr double double_reach = 1e-11;
    static constexpr double noise_margin = 8;
    static constexpr int most_looks = 6;
    /// Far above the rounding of doubles, and below that of floats.
    static constexpr double least_noise = 1e-9;
    /// A second difference this far above what the gradients show is not curvature.
    static constexpr double curvature_margin = 10;

    Objective* objective_;
    int looks_ = 0;
    double noise_ = 0;
    bool floats_ = true;
    bool rough_ = false;
};

}  // namespace aamd::detail
