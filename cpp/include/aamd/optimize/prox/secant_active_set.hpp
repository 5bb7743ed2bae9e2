#pragma once

#include "aamd/optimize/penalties/separable.hpp"
#include "aamd/optimize/penalties/simplex.hpp"
#include "aamd/optimize/prox/compact_secant.hpp"

namespace aamd::detail {

/// The prox of L1 terms, bounds or the simplex in a secant map, by primal-dual active sets. Given
/// correction = (D - B)(x - z), x is a prox in D alone. That prox names a face, on which the
/// penalty is quadratic; a Newton step on the face gives the next correction.
class SecantActiveSet {
public:
    SecantActiveSet(const SeparablePenalty& terms, Index size) : terms_(&terms) {
        for (Vector* vector :
             {&slope_, &low_, &high_, &weights_, &base_, &correction_, &move_, &point_})
            vector->resize(size);
    }
    SecantActiveSet(const penalties::Simplex& simplex, Index size)
        : SecantActiveSet(non_negative(), size) {
        simplex_ = &simplex;
    }

    /// Lowers gradient^T (x - z) + s (x - z)^T B (x - z) / 2 + g(x); false if no face did.
    bool solve(CompactSecant& B, const Vector& z, const Vector& gradient, double s, Vector& x) {
        slope_ = gradient;
        if (simplex_) remove_level(B.diagonal(), z, s);
        correction_.setZero();
        choose_face(B.diagonal(), z, s, Change::all);
        double best = 0;
        for (int round = 0; round < most_rounds; ++round) {
            B.set_face(weights_);
            B.solve_on_face(base_, correction_);
            if (simplex_) keep_sum(B);
            bool left = false;
            for (Index j = 0; j < z.size(); ++j) {
                move_[j] = base_[j] + weights_[j] * correction_[j];
                point_[j] = std::min(std::max(z[j] + move_[j], low_[j]), high_[j]);
                left |= point_[j] != z[j] + move_[j] && weights_[j] > 0;
            }
            const bool careful = left && round >= bold_rounds;
            const double violation =
                choose_face(B.diagonal(), z, s, careful ? Change::fix : Change::any);
            if (simplex_) point_ /= sum_of(point_.data(), z.size());
            move_ = point_ - z;
            const double value = slope_.dot(move_) + terms_->increase(z, point_) +
                                 s * std::max(B.square(move_), 0.0) / 2;
            if (value < best) {
                best = value;
                x = point_;
                if (s * violation <= share * -best) break;
            }
            // The minimizer, even if rounding hides its gain.
            if (violation == 0) {
                if (best == 0) x = point_;
                return true;
            }
        }
        return best < 0;
    }

private:
    /// What a round may do: set the first face, change it freely, or only fix more coordinates.
    enum class Change : std::uint8_t { all, any, fix };

    /// The search ends when the gain that is left seems to be this share of that made.
    static constexpr double share = 0.01;
    /// Fixing and freeing at once is fastest, but can cycle. After these rounds nothing is freed
    /// until a face holds its own minimizer.
    static constexpr int bold_rounds = 2;
    static constexpr int most_rounds = 30;

    static const SeparablePenalty& non_negative() {
        static const penalties::NonNegative terms;
        return terms;
    }

    /// Adds to the slope the multiplier of sum x = 1 in the prox in D.
    void remove_level(const Vector& D, const Vector& z, double s) {
        for (Index j = 0; j < z.size(); ++j) weights_[j] = 1 / (s * D[j]);
        base_ = z - weights_.cwiseProduct(slope_);
        simplex_->prox(base_, weights_, point_, correction_);
        const double level = max_over(z.size(), [&](Index j) { return correction_[j]; });
        for (Index j = 0; j < z.size(); ++j) slope_[j] += level;
    }

    /// Adds to the correction the response to a multiplier, in the amount that keeps sum x.
    void keep_sum(CompactSecant& B) {
        B.solve_on_face(weights_, move_);
        for (Index j = 0; j < move_.size(); ++j) move_[j] += 1;
        const double excess = sum_of(base_.data(), base_.size()) + weights_.dot(correction_);
        add_scaled(-excess / weights_.dot(move_), move_.data(), correction_.data(), move_.size());
    }

    /// Returns the squared distance in D from the last face's minimizer to the prox in D.
    double choose_face(const Vector& D, const Vector& z, double s, Change change) {
        double violation = 0;
        const double inverse_s = 1 / s;
        for (Index j = 0; j < z.size(); ++j) {
            const ScalarPenalty& g = terms_->term(j);
            const double step = inverse_s / D[j];
            double u = g.prox(z[j] + step * (s * correction_[j] - slope_[j]), step);
            const bool was_free = change != Change::all && weights_[j] > 0;
            // Straight from one sign to the other, the faces tend to cycle.
            if (was_free) u = std::clamp(u, low_[j], high_[j]);
            const bool free = g.smooth_at(u);
            const double low = !free ? u : g.l1 > 0 && u > 0 ? std::max(g.lower, 0.0) : g.lower;
            const double high = !free ? u : g.l1 > 0 && u < 0 ? std::min(g.upper, 0.0) : g.upper;
            if (change != Change::all) {
                if (low == low_[j] && high == high_[j]) continue;
                violation += D[j] * square(u - z[j] - move_[j]);
                if (change == Change::fix && !was_free) continue;
            }
            low_[j] = low;
            high_[j] = high;
            weights_[j] = free ? 1 / (D[j] + g.l2 * inverse_s) : 0;
            const double slope = slope_[j] + std::copysign(g.l1, u) + g.l2 * z[j];
            base_[j] = free ? -weights_[j] * inverse_s * slope : u - z[j];
        }
        return violation;
    }

    const SeparablePenalty* terms_;
    const penalties::Simplex* simplex_ = nullptr;
    Vector low_, high_;  // The ends of each coordinate's piece, equal where it is fixed.
    Vector slope_, weights_, base_, correction_, move_, point_;
};

}  // namespace aamd::detail
