#pragma once

#include <memory>

#include "aamd/mirrors/learnt_diagonal.hpp"
#include "aamd/mirrors/secant_faces.hpp"
#include "aamd/mirrors/secant_stage.hpp"

namespace aamd::detail {

/// The quadratic map that minimize() fits to a function: secant pairs over a learnt diagonal.
class LearntMap final : public DualMap {
public:
    /// Its prox is for `penalty`, which may be null.
    LearntMap(const Vector& start, Index memory, const Penalty* penalty, const Clock& clock)
        : pairs_(start.size(), memory), diagonal_(start.size()) {
        if (!penalty) return;
        compact_ = std::make_unique<CompactSecant>(pairs_, diagonal_.entries(), memory);
        stage_ = std::make_unique<ProxStage>(*compact_, *penalty, start, clock);
        if (const auto* separable = dynamic_cast<const SeparablePenalty*>(penalty))
            faces_ = std::make_unique<FaceSearch>(*separable, start.size());
        if (const auto* simplex = dynamic_cast<const penalties::Simplex*>(penalty))
            faces_ = std::make_unique<FaceSearch>(*simplex, start.size());
    }
    LearntMap(const LearntMap&) = delete;
    LearntMap& operator=(const LearntMap&) = delete;

    /// Forgets all that was learnt.
    void reset(double curvature) {
        pairs_.clear();
        diagonal_.reset(curvature);
    }

    [[nodiscard]] Index pairs() const { return pairs_.count(); }

    /// Adds the pair of a step, unless it shows no positive curvature. The curvature of the older
    /// pairs is multiplied by `fading`.
    bool learn(const Point& from, const Point& to, double fading) {
        if (!pairs_.add(from, to)) return false;
        if (fading < 1) pairs_.fade(fading);
        const Index slot = pairs_.newest();
        diagonal_.learn(pairs_.moves().col(slot), pairs_.changes().col(slot),
                        pairs_.curvatures()[slot]);
        pairs_.conjugate();
        if (compact_) compact_->follow(fading);
        return true;
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        pairs_.solve(dual, x, [this](const Vector& rest, Vector& solved) {
            solved = rest.cwiseQuotient(diagonal_.entries());
        });
        return true;
    }

    [[nodiscard]] bool has_prox(const Penalty& /*penalty*/) const override { return true; }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        compact_->fit();
        if (faces_ && faces_->solve(*compact_, z, gradient, s, x))
            penalty.nearest_subgradient(x, gradient, q);
        else
            stage_->solve(z, gradient, s, x, q, steps, v);
    }

    [[nodiscard]] double penalty_change(const Penalty& penalty, const Vector& from,
                                        const Vector& to, const Vector& q) const override {
        // Only the built-in terms are known to sum their change without cancellation.
        return faces_ && penalty.separable() ? penalty.increase(from, to)
                                             : penalty_rise(penalty, from, to, q);
    }

private:
    SecantPairs pairs_;
    LearntDiagonal diagonal_;
    std::unique_ptr<CompactSecant> compact_;
    std::unique_ptr<ProxStage> stage_;
    std::unique_ptr<FaceSearch> faces_;
};

}  // namespace aamd::detail
