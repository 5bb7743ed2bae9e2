#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/method/point.hpp"

namespace aamd::detail {

/// The latest moves s and the changes y of the gradient along them, in a ring of slots. Over a
/// base matrix they define the limited-memory BFGS matrix B.
class SecantPairs {
public:
    SecantPairs(Index size, Index memory)
        : moves_(size, memory),
          changes_(size, memory),
          curvatures_(memory),
          weights_(memory),
          work_(size) {}

    void clear() { added_ = 0; }

    [[nodiscard]] Index count() const { return std::min(added_, moves_.cols()); }
    [[nodiscard]] Index newest() const { return slot_of(0); }
    /// S, Y and each s^T y, by slot.
    [[nodiscard]] auto moves() const { return moves_.leftCols(count()); }
    [[nodiscard]] auto changes() const { return changes_.leftCols(count()); }
    [[nodiscard]] auto curvatures() const { return curvatures_.head(count()); }

    /// Adds the pair of a step, unless it shows no positive curvature.
    bool add(const Point& from, const Point& to) {
        work_ = to.gradient - from.gradient;
        const double curvature = work_.dot(to.x - from.x);
        const double slope = from.gradient.dot(to.x - from.x);
        if (!(curvature > 1e-10 * std::abs(slope))) return false;
        if (!std::isfinite(curvature)) return false;
        const Index slot = added_++ % moves_.cols();
        moves_.col(slot) = to.x - from.x;
        changes_.col(slot) = work_;
        curvatures_[slot] = curvature;
        return true;
    }

    /// Where f looks quadratic over two steps, the newest pair is made conjugate to the one before,
    /// so that B satisfies both secant equations at once.
    void conjugate() {
        if (added_ < 2) return;
        const Index newer = slot_of(0);
        const Index older = slot_of(1);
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

    /// Multiplies the curvature that every pair but the newest shows.
    void fade(double factor) {
        for (Index age = 1; age < count(); ++age) {
            changes_.col(slot_of(age)) *= factor;
            curvatures_[slot_of(age)] *= factor;
        }
    }

    /// x = B^-1 dual by the two-loop recursion. `invert_base(dual, x)` does the same for the base.
    template <class Base>
    void solve(const Vector& dual, Vector& x, const Base& invert_base) const {
        work_ = dual;
        for (Index age = 0; age < count(); ++age) {
            const Index slot = slot_of(age);
            weights_[slot] = moves_.col(slot).dot(work_) / curvatures_[slot];
            work_ -= weights_[slot] * changes_.col(slot);
        }
        invert_base(work_, x);
        for (Index age = count() - 1; age >= 0; --age) {
            const Index slot = slot_of(age);
            const double excess = changes_.col(slot).dot(x) / curvatures_[slot];
            x += (weights_[slot] - excess) * moves_.col(slot);
        }
    }

private:
    [[nodiscard]] Index slot_of(Index age) const { return (added_ - 1 - age) % moves_.cols(); }

    Index added_ = 0;
    Dense moves_, changes_;
    Vector curvatures_;
    mutable Vector weights_, work_;
};

}  // namespace aamd::detail
