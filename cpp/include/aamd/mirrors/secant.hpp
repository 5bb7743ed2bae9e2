#pragma once

#include "aamd/core/products.hpp"
#include "aamd/method/mirror_map.hpp"
#include "aamd/method/point.hpp"

namespace aamd::detail {

/// The limited-memory BFGS matrix B: a base map's Hessian, corrected by the latest moves s and the
/// changes y of the gradient along them. The pairs lie in a ring of slots.
class SecantMap final : public DualMap {
public:
    SecantMap(Index size, Index memory, const DualMap& base)
        : base_(&base),
          moves_(size, memory),
          changes_(size, memory),
          curvatures_(memory),
          weights_(memory),
          work_(size),
          solved_(size) {}

    void clear() {
        added_ = 0;
        scale_ = 1;
    }

    Index pairs() const { return std::min(added_, moves_.cols()); }
    Index newest() const { return slot_of(0); }
    /// S, Y and each s^T y, by slot.
    ConstPanel moves() const { return {moves_.data(), size(), pairs(), size()}; }
    ConstPanel changes() const { return {changes_.data(), size(), pairs(), size()}; }
    double curvature(Index slot) const { return curvatures_[slot]; }

    /// Adds the pair of a step, unless it shows no positive curvature.
    bool add(const Point& from, const Point& to) {
        work_ = to.gradient - from.gradient;
        solved_ = to.x - from.x;
        const double curvature = work_.dot(solved_);
        if (!(curvature > least_bend * std::abs(from.gradient.dot(solved_)) &&
              curvature < infinity))
            return false;
        const Index slot = added_++ % moves_.cols();
        std::copy_n(solved_.data(), size(), s(slot));
        std::copy_n(work_.data(), size(), y(slot));
        curvatures_[slot] = curvature;
        return true;
    }

    /// Where f looks quadratic over two steps, the newest pair is made conjugate to the one before,
    /// so that B satisfies both secant equations at once.
    void conjugate() {
        if (added_ < 2) return;
        const Index newer = slot_of(0);
        const Index older = slot_of(1);
        const double along = dot(s(newer), y(older), size()) / curvatures_[older];
        const double across = dot(s(older), y(newer), size()) / curvatures_[older];
        const double remaining = curvatures_[newer] - along * across * curvatures_[older];
        if (!(std::abs(along - across) < most_asymmetry * std::abs(along + across)) ||
            !(remaining > least_remainder * curvatures_[newer]))
            return;
        add_scaled(-along, s(older), s(newer), size());
        add_scaled(-across, y(older), y(newer), size());
        curvatures_[newer] = remaining;
    }

    /// Multiplies the curvature that every pair but the newest shows.
    void fade(double factor) {
        for (Index age = 1; age < pairs(); ++age) {
            for (Index j = 0; j < size(); ++j) y(slot_of(age))[j] *= factor;
            curvatures_[slot_of(age)] *= factor;
        }
    }

    /// Scales the base, whose entries may have changed, to the curvature of the newest pair.
    void rescale() {
        if (pairs() == 0) return;
        std::copy_n(y(newest()), size(), work_.data());
        base_->conjugate_gradient(work_, solved_);
        const double scale = curvatures_[newest()] / work_.dot(solved_);
        if (scale > 0 && std::isfinite(scale)) scale_ = scale;
    }

    /// x = B^-1 dual, by the two-loop recursion.
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        work_ = dual;
        for (Index age = 0; age < pairs(); ++age) {
            const Index slot = slot_of(age);
            weights_[slot] = dot(&moves_(0, slot), work_.data(), size()) / curvatures_[slot];
            add_scaled(-weights_[slot], &changes_(0, slot), work_.data(), size());
        }
        base_->conjugate_gradient(work_, x);
        if (scale_ != 1) x *= scale_;
        for (Index age = pairs() - 1; age >= 0; --age) {
            const Index slot = slot_of(age);
            const double excess = dot(&changes_(0, slot), x.data(), size()) / curvatures_[slot];
            add_scaled(weights_[slot] - excess, &moves_(0, slot), x.data(), size());
        }
        return true;
    }

private:
    /// A change of slope below this share of the slope is its rounding.
    static constexpr double least_bend = 1e-10;
    /// On a quadratic s_1^T y_2 = s_2^T y_1. This is their largest difference over their sum.
    static constexpr double most_asymmetry = 0.3;
    /// With less of its curvature left, a conjugated pair would be mostly error.
    static constexpr double least_remainder = 1e-2;

    Index size() const { return moves_.rows(); }
    Index slot_of(Index age) const { return (added_ - 1 - age) % moves_.cols(); }
    double* s(Index slot) { return &moves_(0, slot); }
    double* y(Index slot) { return &changes_(0, slot); }

    const DualMap* base_;
    double scale_ = 1;
    Index added_ = 0;
    Dense moves_, changes_;
    Vector curvatures_;
    mutable Vector weights_, work_;
    Vector solved_;
};

}  // namespace aamd::detail
