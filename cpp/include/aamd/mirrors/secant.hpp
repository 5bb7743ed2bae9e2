#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/method/mirror_map.hpp"
#include "aamd/method/point.hpp"

namespace aamd::detail {

/// The quadratic map whose Hessian is a base map's, rescaled and corrected by recent secant
/// pairs: the limited-memory BFGS matrix.
class SecantMap final : public DualMap {
public:
    SecantMap(Index size, Index memory)
        : moves_(size, memory),
          changes_(size, memory),
          curvatures_(memory),
          weights_(memory),
          work_(size),
          solved_(size) {}

    /// Forgets all pairs. A null base is the Euclidean map.
    void reset(const DualMap* base, double scale = 1) {
        base_ = base;
        scale_ = scale;
        count_ = 0;
    }

    /// Keeps the pairs, over a base whose entries have changed.
    void rescale() {
        if (count_ > 0) fit_scale(slot_of(0));
    }

    [[nodiscard]] Index pairs() const { return std::min(count_, moves_.cols()); }

    /// Adds the pair of a step, unless it shows no positive curvature.
    bool learn(const Point& from, const Point& to) {
        work_ = to.gradient - from.gradient;
        const double curvature = work_.dot(to.x - from.x);
        const double slope = from.gradient.dot(to.x - from.x);
        if (!(curvature > 1e-10 * std::abs(slope))) return false;
        if (!std::isfinite(curvature)) return false;
        const Index slot = count_++ % moves_.cols();
        moves_.col(slot) = to.x - from.x;
        changes_.col(slot) = work_;
        curvatures_[slot] = curvature;
        // Conjugation strips the stiff part from a pair. Without a base that part sets the scale.
        if (!base_) fit_scale(slot);
        if (count_ > 1) conjugate(slot, slot_of(1));
        if (base_) fit_scale(slot);
        return true;
    }

    /// The two-loop recursion.
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        work_ = dual;
        for (Index age = 0; age < pairs(); ++age) {
            const Index slot = slot_of(age);
            weights_[slot] = moves_.col(slot).dot(work_) / curvatures_[slot];
            work_ -= weights_[slot] * changes_.col(slot);
        }
        apply_base(work_, x);
        x *= scale_;
        for (Index age = pairs() - 1; age >= 0; --age) {
            const Index slot = slot_of(age);
            const double excess = changes_.col(slot).dot(x) / curvatures_[slot];
            x += (weights_[slot] - excess) * moves_.col(slot);
        }
        return true;
    }

private:
    [[nodiscard]] Index slot_of(Index age) const { return (count_ - 1 - age) % moves_.cols(); }

    /// Where f looks quadratic over two steps, the newer pair is made conjugate to the older one,
    /// so that the map satisfies both secant equations at once.
    void conjugate(Index newer, Index older) {
        const double along = moves_.col(newer).dot(changes_.col(older)) / curvatures_[older];
        const double across = moves_.col(older).dot(changes_.col(newer)) / curvatures_[older];
        const double remaining = curvatures_[newer] - along * across * curvatures_[older];
        if (!(std::abs(along - across) < 0.3 * std::abs(along + across)) ||
            !(remaining > 1e-2 * curvatures_[newer]))
            return;
        moves_.col(newer) -= along * moves_.col(older);
        changes_.col(newer) -= across * changes_.col(older);
        curvatures_[newer] = remaining;
    }

    /// Scales the base to the curvature of a pair.
    void fit_scale(Index slot) {
        work_ = changes_.col(slot);
        apply_base(work_, solved_);
        const double scale = curvatures_[slot] / work_.dot(solved_);
        if (scale > 0 && std::isfinite(scale)) scale_ = scale;
    }

    void apply_base(const Vector& dual, Vector& x) const {
        if (base_)
            base_->conjugate_gradient(dual, x);
        else
            x = dual;
    }

    const DualMap* base_ = nullptr;
    double scale_ = 1;
    Index count_ = 0;
    Dense moves_, changes_;
    Vector curvatures_;
    mutable Vector weights_, work_;
    Vector solved_;
};

}  // namespace aamd::detail
