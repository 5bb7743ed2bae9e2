#pragma once

#include <cmath>

#include "aamd/method/mirror_map.hpp"
#include "aamd/mirrors/secant_pairs.hpp"

namespace aamd::detail {

/// The quadratic map whose Hessian is a base map's, rescaled and corrected by recent secant
/// pairs: the limited-memory BFGS matrix.
class SecantMap final : public DualMap {
public:
    SecantMap(Index size, Index memory) : pairs_(size, memory), change_(size), solved_(size) {}

    /// Forgets all pairs. A null base is the Euclidean map.
    void reset(const DualMap* base, double scale = 1) {
        base_ = base;
        scale_ = scale;
        pairs_.clear();
    }

    /// Scales the base, whose entries may have changed, to the curvature of the newest pair.
    void rescale() {
        if (pairs() == 0) return;
        change_ = pairs_.changes().col(pairs_.newest());
        apply_base(change_, solved_);
        const double scale = pairs_.curvatures()[pairs_.newest()] / change_.dot(solved_);
        if (scale > 0 && std::isfinite(scale)) scale_ = scale;
    }

    [[nodiscard]] Index pairs() const { return pairs_.count(); }

    /// Adds the pair of a step, unless it shows no positive curvature.
    bool learn(const Point& from, const Point& to) {
        if (!pairs_.add(from, to)) return false;
        // Conjugation strips the stiff part from a pair. Without a base that part sets the scale.
        if (!base_) rescale();
        pairs_.conjugate();
        if (base_) rescale();
        return true;
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        pairs_.solve(dual, x, [this](const Vector& rest, Vector& solved) {
            apply_base(rest, solved);
            solved *= scale_;
        });
        return true;
    }

private:
    void apply_base(const Vector& dual, Vector& x) const {
        if (base_)
            base_->conjugate_gradient(dual, x);
        else
            x = dual;
    }

    SecantPairs pairs_;
    const DualMap* base_ = nullptr;
    double scale_ = 1;
    Vector change_, solved_;
};

}  // namespace aamd::detail
