#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/solver/mirror_map.hpp"
#include "aamd/solver/step.hpp"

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

    [[nodiscard]] Index pairs() const { return std::min(count_, moves_.cols()); }

    /// Adds the pair of a step, unless it shows no positive curvature.
    bool learn(const Point& from, const Point& to) {
        work_ = to.gradient - from.gradient;
        const double curvature = work_.dot(to.x - from.x);
        const double slope = from.gradient.dot(to.x - from.x);
        if (!(curvature > 1e-10 * std::abs(slope))) return false;
        apply_base(work_, solved_);
        const double scale = curvature / work_.dot(solved_);
        if (!(scale > 0) || !std::isfinite(scale)) return false;
        const Index slot = count_++ % moves_.cols();
        moves_.col(slot) = to.x - from.x;
        changes_.col(slot) = work_;
        curvatures_[slot] = curvature;
        scale_ = scale;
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
