#pragma once

#include "aamd/core/products.hpp"
#include "aamd/core/workers.hpp"
#include "aamd/optimize/step/divergence.hpp"
#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd::detail {

/// The limited-memory BFGS matrix B: a base map's Hessian, corrected by the latest moves s and the
/// changes y of the gradient along them. The pairs lie in a ring of slots.
class SecantMap final : public DualMap {
public:
    SecantMap(Index size, Index memory, const DualMap& base, Workers* workers = nullptr)
        : base_(&base),
          workers_(workers),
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
    Index age(Index slot) const { return (added_ - 1 - slot) % moves_.cols(); }
    /// S, Y and each s^T y, by slot.
    ConstPanel moves() const { return {moves_.data(), size(), pairs(), size()}; }
    ConstPanel changes() const { return {changes_.data(), size(), pairs(), size()}; }
    double curvature(Index slot) const { return curvatures_[slot]; }

    /// Adds the pair of a step, unless it shows no positive curvature. A curved step has a `move`
    /// of its own.
    bool add(const Iterate& from, const Iterate& to, const Vector* move = nullptr) {
        work_ = to.gradient - from.gradient;
        move ? solved_ = *move : solved_ = to.x - from.x;
        const double curvature = work_.dot(solved_);
        if (!(curvature > least_bend * std::abs(from.gradient.dot(solved_)) &&
              curvature < infinity))
            return false;
        const Index slot = added_++ % moves_.cols();
        by_pieces([&](Index first, Index count) {
            std::copy_n(&solved_[first], count, s(slot) + first);
            std::copy_n(&work_[first], count, y(slot) + first);
            return 0.0;
        });
        curvatures_[slot] = curvature;
        return true;
    }

    /// Lets change(slot, its move) carry each move to another point of a curved map. A pair that
    /// shows no curvature there is emptied.
    template <class Change>
    void transport(const Change& change) {
        for (Index slot = 0; slot < pairs(); ++slot) {
            change(slot, s(slot));
            curvatures_[slot] = product(s(slot), y(slot));
            if (curvatures_[slot] > 0 && curvatures_[slot] < infinity) continue;
            std::fill_n(s(slot), size(), 0);
            std::fill_n(y(slot), size(), 0);
            curvatures_[slot] = 1;
        }
    }

    /// Where f looks quadratic over two steps, the newest pair is made conjugate to the one before,
    /// so that B satisfies both secant equations at once.
    void conjugate() {
        if (added_ < 2) return;
        const Index newer = slot_of(0);
        const Index older = slot_of(1);
        const double along = product(s(newer), y(older)) / curvatures_[older];
        const double across = product(s(older), y(newer)) / curvatures_[older];
        const double remaining = curvatures_[newer] - along * across * curvatures_[older];
        if (!(std::abs(along - across) < most_asymmetry * std::abs(along + across)) ||
            !(remaining > least_remainder * curvatures_[newer]))
            return;
        add_then_multiply(-along, s(older), s(newer), nullptr);
        add_then_multiply(-across, y(older), y(newer), nullptr);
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
        const auto line = [&](const Dense& lines, Index age) {
            return age >= 0 && age < pairs() ? &lines(0, slot_of(age)) : nullptr;
        };
        double along = pairs() > 0 ? product(line(moves_, 0), work_.data()) : 0;
        for (Index age = 0; age < pairs(); ++age) {
            weights_[age] = along / curvatures_[slot_of(age)];
            along = add_then_multiply(-weights_[age], line(changes_, age), work_.data(),
                                      line(moves_, age + 1));
        }
        base_->conjugate_gradient(work_, x);
        if (scale_ != 1) x *= scale_;
        along = pairs() > 0 ? product(line(changes_, pairs() - 1), x.data()) : 0;
        for (Index age = pairs() - 1; age >= 0; --age)
            along = add_then_multiply(weights_[age] -= along / curvatures_[slot_of(age)],
                                      line(moves_, age), x.data(), line(changes_, age - 1));
        return true;
    }

    /// The base's Hessian times that x, given its products with the moves.
    void dual_direction(const Vector& dual, const Dense& dual_moves, Vector& direction) const {
        conjugate_gradient(dual, direction);
        direction = work_ * scale_;
        for (Index age = 0; age < pairs(); ++age)
            add_scaled(weights_[age], &dual_moves(0, slot_of(age)), direction.data(), size());
    }

private:
    /// Nanoseconds for an entry of a pair, which has usually left the cache since the last step.
    static constexpr double entry_cost = 1.5;
    /// A change of slope below this share of the slope is its rounding.
    static constexpr double least_bend = 1e-10;
    /// On a quadratic s_1^T y_2 = s_2^T y_1. This is their largest difference over their sum.
    static constexpr double most_asymmetry = 0.3;
    /// With less of its curvature left, a conjugated pair would be mostly error.
    static constexpr double least_remainder = 1e-2;

    Index size() const { return moves_.rows(); }

    /// The sum of term(first entry, how many), over pieces that stay in cache.
    template <class Term>
    double by_pieces(const Term& term) const {
        if (!workers_) return term(0, size());
        return workers_->sum(size(), entry_cost * double(size()),
                             [&](Range mine) { return term(mine.begin, mine.size()); });
    }

    double product(const double* a, const double* b) const {
        return by_pieces(
            [=](Index first, Index count) { return dot(a + first, b + first, count); });
    }

    /// out += factor * in. Returns its product with `next`, unless that is null.
    double add_then_multiply(double factor, const double* in, double* out,
                             const double* next) const {
        return by_pieces([=](Index first, Index count) {
            add_scaled(factor, in + first, out + first, count);
            return next ? dot(next + first, out + first, count) : 0;
        });
    }

    Index slot_of(Index age) const { return (added_ - 1 - age) % moves_.cols(); }
    double* s(Index slot) { return &moves_(0, slot); }
    double* y(Index slot) { return &changes_(0, slot); }

    const DualMap* base_;
    Workers* workers_;  // May be null.

    double scale_ = 1;
    Index added_ = 0;
    Dense moves_, changes_;
    Vector curvatures_;
    mutable Vector weights_, work_;
    Vector solved_;
};

/// A diagonal Hessian that is learnt from secant pairs: it is scaled to each pair, and then
/// replaced by the diagonal of its BFGS update (Gilbert and Lemarechal, 1989).
class LearntDiagonal final : public DualMap {
public:
    /// Until the pairs say otherwise, it is a multiple of `shape`.
    explicit LearntDiagonal(const Vector& shape) : shape_(shape), learnt_(shape), entries_(shape) {}

    const Vector& entries() const { return entries_; }
    const Vector& shape() const { return shape_; }

    void reset(double curvature) {
        learnt_ = shape_ * curvature;
        entries_ = learnt_;
    }

    /// Keeps what it has learnt as multiples of a new shape.
    void reshape(const Vector& shape) {
        for (Index j = 0; j < shape.size(); ++j) {
            learnt_[j] = learnt_[j] / shape_[j] * shape[j];
            entries_[j] = entries_[j] / shape_[j] * shape[j];
        }
        shape_ = shape;
    }

    /// From a move s, the change y of the gradient, and s^T y.
    void learn(const double* s, const double* y, double curvature) {
        const Index size = learnt_.size();
        // Where a constraint holds x, the gradient's change must not shorten the step.
        const auto fitted_scale = [&](const Vector& diagonal) {
            return sum_over(size,
                            [&](Index j) { return s[j] != 0 ? y[j] * (y[j] / diagonal[j]) : 0; }) /
                   curvature;
        };
        Vector& D = learnt_;
        D *= fitted_scale(D);
        const double along = 1 / sum_over(size, [&](Index j) { return D[j] * s[j] * s[j]; });
        for (Index j = 0; j < size; ++j)
            D[j] = D[j] * std::max(1 - D[j] * s[j] * s[j] * along, least_share) +
                   y[j] * (1 / curvature) * y[j];
        const auto mean_ratio = [&](const Vector& a, const Vector& b) {
            return sum_over(size, [&](Index j) { return a[j] / b[j]; }) / double(size);
        };
        const double spread = mean_ratio(D, shape_) * mean_ratio(shape_, D);
        if (!std::isfinite(spread)) return reset(mean_ratio(entries_, shape_));
        entries_ = spread > chance_spread ? D : shape_;
        entries_ *= softening * fitted_scale(entries_);
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        for (Index j = 0; j < dual.size(); ++j) x[j] = dual[j] / entries_[j];
        return true;
    }

private:
    /// What an entry keeps of itself at least, so that it stays positive.
    static constexpr double least_share = 1e-8;
    /// Up to this ratio of their mean to their harmonic mean the entries differ by chance, and
    /// would only break up a cluster of eigenvalues.
    static constexpr double chance_spread = 1.05;
    /// The fitted scale leans to the stiff directions, which the pairs describe already. And BFGS
    /// corrects too little curvature sooner than too much.
    static constexpr double softening = 0.5;

    Vector shape_, learnt_, entries_;
};

}  // namespace aamd::detail
