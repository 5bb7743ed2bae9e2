#pragma once

#include "aamd/core/lanes.hpp"
#include "aamd/core/workers.hpp"

namespace aamd::detail {

/// In each lane, a Hessian on some slots.
class LaneHessian {
public:
    virtual ~LaneHessian() = default;
    virtual const lanes::Floats* diagonal() const = 0;
    /// `move` may serve as scratch, but ends as it began.
    virtual void multiply(lanes::Floats* move, lanes::Floats* product) = 0;
};

/// In each lane, minimizes over the move d
///
///   <g, d> + d^T (H + ridge) d / 2 + the sum over blocks b of l1_b |x_b + d_b|,
///
/// where a block is one slot, or a group under the Euclidean norm. The method is Polak and
/// Ribiere's conjugate gradients on the least subgradient, preconditioned by the diagonal. While no
/// block enters or leaves, and there are no groups, that is the linear method.
///
/// A block that a step takes across zero is set to zero. The gradient lacks this correction until
/// the lane spends an iteration on it, which it does once the corrections matter.
///
/// Single precision gives about five digits of d. So x itself serves only to place the kinks, and
/// the caller adds the penalty's slope at x to g in double precision.
class ProjectedCg {
public:
    using Floats = lanes::Floats;

    struct Slot {
        /// A single zero is signed: it has the side to which it would move.
        Floats x{};
        Floats slope{};  ///< Of the smooth part, plus the penalty's at x on that side.
        Floats ridge{};  ///< Any damping. The penalty's ridge is then added.
        Floats move{};
        Floats inverse{};  ///< Of the diagonal.
        Floats residual{};
        Floats direction{};
        Floats correction{};
    };

    /// The penalty, as multiples of each lane's strengths. The single slots come first.
    struct Terms {
        std::vector<float> l1, ridge;
        Indices group_starts;  ///< And the end of the last.
        Floats l1_strength{};
        Floats ridge_strength{};
    };

    /// Of the least subgradient m.
    struct Violation {
        Floats square{};     ///< m^T m in the preconditioner's metric.
        Floats largest{};    ///< The largest |m_b| / l1_b.
        Floats conjugate{};  ///< sum_j m_j^2 / ridge_j.
    };

    /// `slots` have their x, slope and ridge, and get their move.
    ProjectedCg(LaneHessian& hessian, const Terms& terms, std::span<Slot> slots)
        : hessian_(&hessian),
          terms_(&terms),
          slots_(slots),
          singles_(terms.group_starts.front()),
          vector_(slots.size()),
          product_(slots.size()),
          reciprocals_(slots.size()),
          groups_(terms.group_starts.size() - 1),
          scaled_(slots.size() - singles_) {
        Reciprocals most{};
        const Floats* diagonal = hessian.diagonal();
        for (Index j = 0; j < std::ssize(slots); ++j) {
            slots[j].ridge += terms.ridge_strength * terms.ridge[j] + jitter;
            slots[j].inverse = 1 / (diagonal[j] + slots[j].ridge);
            reciprocals_[j] = {terms.l1[j] > 0 ? 1 / terms.l1[j] : 0,
                               terms.ridge[j] > 0 ? 1 / terms.ridge[j] : 0};
            most = {std::max(most.l1, reciprocals_[j].l1),
                    std::max(most.ridge, reciprocals_[j].ridge)};
        }
        // An unpenalized slot counts like the one with the weakest penalty.
        for (Reciprocals& own : reciprocals_) own = own.l1 > 0 ? own : most;
        for (Index g = 0; g < std::ssize(groups_); ++g)
            groups_[g].first_norm = lanes::sqrt(sum_in(g, [](const Slot& s) { return s.x * s.x; }));
        step(Floats{}, lanes::Mask{});
    }

    const Violation& violation() const { return sums_.violation; }

    /// The lanes that have met none of their goals.
    lanes::Mask open(const Violation& goals) const {
        return (violation().square > goals.square) & (violation().largest > goals.largest) &
               (violation().conjugate > goals.conjugate);
    }

    /// Goes on until none is open. Returns the iterations, `most` at most.
    Index solve(const Violation& goals, Index most, Workers& workers, const Clock& clock) {
        const Floats zero{};
        Floats momentum{};
        for (Index iteration = 0;; ++iteration) {
            const Floats square = violation().square;
            const lanes::Mask is_open = open(goals) & (square > squared_precision * sums_.rounding);
            const lanes::Mask corrects =
                sums_.corrections > (is_open ? correction_share * square : square);
            if (!lanes::any(is_open | corrects) || iteration == most) return iteration;
            if (iteration % poll_period == 0) {
                workers.poll();
                if (clock.expired()) return iteration;
            }
            const lanes::Mask descends = is_open & ~corrects;
            Floats curvature{};
            const Floats slope = choose_direction(momentum, descends, corrects, curvature);
            hessian_->multiply(vector_.data(), product_.data());
            for (Index j = 0; j < std::ssize(slots_); ++j) {
                product_[j] += slots_[j].ridge * vector_[j];
                curvature += product_[j] * vector_[j];
            }
            const lanes::Mask steps =
                descends & (slope < -least_descent * square) & (curvature > 0);
            step(corrects ? zero + 1 : steps ? -slope / curvature : zero, corrects);
            const Floats ratio = (violation().square - sums_.overlap) / square;
            momentum = steps ? lanes::max(ratio, zero) : descends ? zero : momentum;
        }
    }

private:
    static constexpr Index poll_period = 4;
    /// Keeps a step finite along a direction with no curvature. A usual diagonal entry is 1.
    static constexpr float jitter = 1e-8F;
    /// Of a few roundings in single precision.
    static constexpr float squared_precision = 1e-13F;
    /// The corrections matter once their square is this share of the violation.
    static constexpr float correction_share = 0.02F;
    /// A direction that keeps less than this share of the gradient's descent restarts the method.
    static constexpr float least_descent = 0.1F;

    struct Sums {
        Violation violation;
        Floats overlap{};  ///< With the last subgradient, in the same metric.
        Floats corrections{};
        Floats rounding{};  ///< Of the groups' slopes, squared and in units of the precision.
    };
    struct Group {
        Floats first_norm{};
        Floats norm{};
    };
    struct Reciprocals {
        float l1, ridge;
    };

    Floats l1(Index j) const { return terms_->l1_strength * terms_->l1[j]; }
    Range members(Index g) const { return {terms_->group_starts[g], terms_->group_starts[g + 1]}; }

    template <class Term>
    Floats sum_in(Index g, const Term& term) const {
        Floats sum{};
        for (Index j = members(g).begin; j < members(g).end; ++j) sum += term(slots_[j]);
        return sum;
    }

    /// Moves by `length` times the last vector, and finds the new subgradient.
    void step(Floats length, lanes::Mask corrected) {
        sums_ = step_singles(length, corrected);
        for (Index g = 0; g < std::ssize(groups_); ++g) step_group(g, length, corrected, sums_);
    }

    Sums step_singles(const Floats length, const lanes::Mask corrected) {
        const Floats zero{};
        const Floats stride = corrected ? zero : length;
        const Floats strength = terms_->l1_strength;
        Sums sums;
        for (Index j = 0; j < singles_; ++j) {
            Slot& s = slots_[j];
            const Floats kink = 2 * terms_->l1[j] * strength;
            const Floats slope = s.slope + length * product_[j];
            const Floats move = s.move + stride * s.direction;
            const Floats reached = s.x + move;
            const lanes::Mask crosses = ((s.x + s.move) * reached < 0) & (kink > 0);
            const Floats x = crosses ? zero : reached;
            const Floats correction = (corrected ? zero : s.correction) + (x - reached);
            const lanes::Mask began_left = lanes::has_sign_bit(s.x);
            const Floats right = began_left ? slope + kink : slope;
            const Floats left = began_left ? slope : slope - kink;
            const Floats residual = x > 0   ? right
                                    : x < 0 ? left
                                            : lanes::min(right, zero) + lanes::max(left, zero);
            const Floats scaled = residual * s.inverse;
            sums.violation.square += scaled * residual;
            sums.violation.largest =
                lanes::max(sums.violation.largest, lanes::abs(residual) * reciprocals_[j].l1);
            sums.violation.conjugate += residual * residual * reciprocals_[j].ridge;
            sums.overlap += scaled * s.residual;
            sums.corrections += correction * correction / s.inverse;
            s.slope = slope;
            s.move = crosses ? -s.x : move;
            s.correction = correction;
            s.residual = residual;
        }
        return sums;
    }

    /// The norm's slope l1 u, for u = x / |x|, has the Hessian k (I - u u^T), with k = l1 / |x|.
    /// The preconditioner includes it, by Sherman and Morrison's formula.
    void step_group(Index g, const Floats length, const lanes::Mask corrected, Sums& sums) {
        const Floats zero{};
        const Floats stride = corrected ? zero : length;
        const auto [begin, end] = members(g);
        const Floats strength = l1(begin);
        Group& group = groups_[g];
        const lanes::Mask crosses =
            sum_in(g, [&](const Slot& s) {
                return (s.x + s.move) * (s.x + (s.move + stride * s.direction));
            }) < 0;
        Floats norm{};
        Floats growth{};  // Of the norm since the start, without cancellation.
        for (Index j = begin; j < end; ++j) {
            Slot& s = slots_[j];
            const Floats move = s.move + stride * s.direction;
            s.slope += length * product_[j];
            s.correction = (corrected ? zero : s.correction) - (crosses ? s.x + move : zero);
            s.move = crosses ? -s.x : move;
            norm += (s.x + s.move) * (s.x + s.move);
            growth += (2 * s.x + s.move) * s.move;
            sums.corrections += s.correction * s.correction / s.inverse;
        }
        norm = group.norm = lanes::sqrt(norm);
        const lanes::Mask is_zero = norm == 0;
        const Floats stiffness = is_zero ? zero : strength / norm;
        // u has changed by (d - v growth) / the larger norm, where v is the u of the smaller.
        const lanes::Mask shrank = (norm < group.first_norm) & ~is_zero;
        const Floats smaller = shrank ? norm : group.first_norm;
        const Floats rate = is_zero ? zero : strength / lanes::max(norm, group.first_norm);
        const Floats radial =
            smaller > 0 ? (is_zero ? strength : rate * growth / (norm + group.first_norm)) / smaller
                        : zero;
        Floats size{};
        for (Index j = begin; j < end; ++j) {
            const Slot& s = slots_[j];
            const Floats m = scaled_[j - singles_] =
                s.slope + rate * s.move - radial * (shrank ? s.x + s.move : s.x);
            size += m * m;
            sums.rounding += s.move * s.move * (stiffness + rate * rate * s.inverse);
        }
        size = lanes::sqrt(size);
        const Floats kept = is_zero ? (size > strength ? 1 - strength / size : zero) : zero + 1;
        sums.violation.largest =
            lanes::max(sums.violation.largest, kept * size * reciprocals_[begin].l1);
        Floats along{};
        Floats share{};
        Floats mean_diagonal{};
        for (Index j = begin; j < end; ++j) {
            const Slot& s = slots_[j];
            const Floats m = scaled_[j - singles_];
            const Floats x = s.x + s.move;
            const Floats softened = 1 / (1 + stiffness * s.inverse);
            along += x * m * s.inverse * softened;
            share += x * x * softened;
            mean_diagonal += m * m / s.inverse;
        }
        // A group leaves zero straight along its subgradient.
        const Floats entering = kept > 0 ? size * size / mean_diagonal : zero;
        const Floats lift = stiffness * along / share;
        for (Index j = begin; j < end; ++j) {
            Slot& s = slots_[j];
            const Floats m = kept * scaled_[j - singles_];
            const Floats scaled = scaled_[j - singles_] =
                is_zero ? m * entering
                        : (m + lift * (s.x + s.move)) * s.inverse / (1 + stiffness * s.inverse);
            sums.violation.square += scaled * m;
            sums.violation.conjugate += m * m * reciprocals_[j].ridge;
            sums.overlap += scaled * s.residual;
            s.residual = m;
        }
    }

    /// Sets the next vector, and returns the objective's slope along it. Adds the norms' curvature.
    Floats choose_direction(const Floats momentum, const lanes::Mask descends,
                            const lanes::Mask corrects, Floats& curvature) {
        const Floats zero{};
        Floats slope{};
        const auto set = [&](Index j, Floats direction) {
            Slot& s = slots_[j];
            slope += direction * s.residual;
            vector_[j] = descends ? direction : corrects ? s.correction : zero;
            s.direction = descends ? direction : s.direction;
        };
        for (Index j = 0; j < singles_; ++j) {
            const Slot& s = slots_[j];
            const Floats direction = momentum * s.direction - s.residual * s.inverse;
            set(j, ((s.x + s.move == 0) & (direction * s.residual >= 0)) ? zero : direction);
        }
        for (Index g = 0; g < std::ssize(groups_); ++g) {
            const Floats norm = groups_[g].norm;
            const Floats kept = norm > 0 ? momentum : zero;
            Floats square{};
            Floats along{};
            for (Index j = members(g).begin; j < members(g).end; ++j) {
                const Slot& s = slots_[j];
                const Floats direction = kept * s.direction - scaled_[j - singles_];
                set(j, direction);
                square += direction * direction;
                along += direction * (s.x + s.move);
            }
            const Floats across = lanes::max(square - (along / norm) * (along / norm), zero);
            curvature += norm > 0 ? l1(members(g).begin) / norm * across : zero;
        }
        return slope;
    }

    LaneHessian* hessian_;
    const Terms* terms_;
    std::span<Slot> slots_;
    Index singles_;
    Sums sums_;
    std::vector<Floats> vector_, product_;  // What H multiplied last, and the result.
    std::vector<Reciprocals> reciprocals_;
    std::vector<Group> groups_;
    std::vector<Floats> scaled_;  // The groups' preconditioned subgradient.
};

}  // namespace aamd::detail
