#pragma once

#include "aamd/optimize/mirrors/block_hessian.hpp"
#include "aamd/optimize/penalties/model_penalty.hpp"

namespace aamd::detail {

/// The interval on which a coordinate's penalty is smooth: the one that x is in or, at a kink, the
/// one that the gradient leads into.
struct SmoothPiece {
    SmoothPiece(const ScalarPenalty& term, double x, double gradient)
        : slope(std::copysign(term.l1, x != 0 ? x : -gradient)),
          left(slope > 0 ? std::max(term.lower, 0.0) : term.lower),
          right(slope < 0 ? std::min(term.upper, 0.0) : term.upper) {
        slope += term.l2 * x;
    }

    double slope, left, right;
};

/// Moves the coordinates `free` of x toward the minimum of the penalty plus a quadratic with this
/// gradient and s times the factored Hessian. One that meets the end of its piece stays there, and
/// leaves `free` and the factor. The objective falls all the way. Returns the work done.
inline double walk_face(const std::vector<ScalarPenalty>& terms, const Vector& gradient, double s,
                        Indices& free, Cholesky& factor, Vector& x, Workers& workers) {
    std::vector<SmoothPiece> pieces;
    Vector downhill(free.size());
    for (const Index j : free) {
        const SmoothPiece& piece = pieces.emplace_back(terms[j], x[j], gradient[j]);
        downhill[std::ssize(pieces) - 1] = -(gradient[j] + piece.slope) / s;
    }
    double work = 0;
    Vector direction;
    while (!free.empty()) {
        workers.poll();
        const Index count = std::ssize(free);
        direction = downhill;
        factor.solve(direction);
        work += costs::triangular(count);
        const auto end = [&](Index i) {
            return direction[i] > 0 ? pieces[i].right : pieces[i].left;
        };
        double length = 1;
        Index blocked = -1;
        for (Index i = 0; i < count; ++i) {
            const double room = end(i) - x[free[i]];
            if (std::abs(room) >= length * std::abs(direction[i])) continue;
            length = room / direction[i];
            blocked = i;
        }
        for (Index i = 0; i < count; ++i)
            x[free[i]] = i == blocked ? end(i)
                                      : std::clamp(x[free[i]] + length * direction[i],
                                                   pieces[i].left, pieces[i].right);
        if (blocked < 0) break;
        downhill *= 1 - length;
        factor.remove(blocked);
        std::copy(&downhill[blocked] + 1, downhill.data() + count, &downhill[blocked]);
        free.erase(free.begin() + blocked);
        pieces.erase(pieces.begin() + blocked);
    }
    return work;
}

/// A factored Hessian on some coordinates as a mirror map. The others stay where they are.
class FaceMap final : public DualMap {
public:
    /// `penalty` is null on a smooth problem, whose moves then sum to zero over its `classes`.
    FaceMap(const Indices& coordinates, const Cholesky& factor, const ModelPenalty* penalty,
            Index classes, Workers& workers)
        : coordinates_(&coordinates),
          factor_(&factor),
          penalty_(penalty),
          classes_(classes),
          workers_(&workers) {}

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        Vector part = gather(dual, *coordinates_);
        factor_->solve(part);
        x.setZero(dual.size());
        scatter(part, *coordinates_, x);
        if (classes_ > 1) remove_class_mean(x, classes_);
        return true;
    }

    bool has_prox(const Penalty& /*penalty*/) const override { return true; }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& /*steps*/, Vector& /*v*/) const override {
        Indices free = *coordinates_;
        Cholesky factor = *factor_;
        x = z;
        walk_face(penalty_ ? penalty_->terms_at(z) : std::vector<ScalarPenalty>(z.size()), gradient,
                  s, free, factor, x, *workers_);
        penalty.nearest_subgradient(x, gradient, q);
    }

private:
    const Indices* coordinates_;
    const Cholesky* factor_;
    const ModelPenalty* penalty_;
    Index classes_;
    Workers* workers_;
};

}  // namespace aamd::detail
