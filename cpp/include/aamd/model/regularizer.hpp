#pragma once

#include "aamd/optimize/mirrors/symmetrized_logistic.hpp"
#include "aamd/optimize/penalties/model_penalty.hpp"

namespace aamd::detail {

/// h(x), the part of a model's objective that acts on each coefficient alone. Its smooth term,
/// which joins f, is a ridge or a multiple of the symmetrized logistic function. The rest is a
/// penalty.
class Regularizer {
public:
    /// An empty penalty is none.
    explicit Regularizer(Vector ridge, ModelPenalty penalty = ModelPenalty())
        : ridge_(std::move(ridge)), penalty_(std::move(penalty)), has_ridge_(!all_zero(ridge_)) {
        Index with_l1 = 0;
        for (Index j = 0, size = ridge_.size(); j < size; ++j) {
            const ScalarPenalty g = penalty_.size() > 0 ? penalty_.term(j) : ScalarPenalty();
            if (g.l1 > 0) {
                ++with_l1;
                continue;
            }
            smooth_ = smooth_ && g.lower == -infinity && g.upper == infinity;
            if (ridge_[j] == 0 && g.lower < g.upper) unpenalized_.push_back(j);
        }
        has_l1_ = with_l1 > 0;
        smooth_ = smooth_ && !has_l1_;
    }

    /// That of a model with a penalty on some coordinates, when the others are zero.
    Regularizer(const Regularizer& whole, const Indices& coordinates)
        : Regularizer(gather(whole.ridge_, coordinates), whole.penalty_.select(coordinates)) {}

    Regularizer holding_at_zero(const Indices& coordinates) const {
        ModelPenalty held =
            penalty_.size() > 0 ? penalty_ : ModelPenalty(Vector::Zero(ridge_.size()));
        for (const Index j : coordinates) held.fix(j);
        return Regularizer(ridge_, std::move(held));
    }

    static Regularizer logistic(Index size, double mu) {
        Regularizer h(Vector::Zero(size));
        h.logistic_mu_ = mu;
        h.unpenalized_.clear();
        return h;
    }

    /// Multiplies the strengths that were given by a positive number.
    void set_strength(double strength) {
        penalty_.set_scale(strength);
        if (!has_ridge_) return;
        if (given_ridge_.size() == 0) given_ridge_ = ridge_;
        ridge_ = given_ridge_ * strength;
    }

    const Vector& ridge() const { return ridge_; }
    double logistic_mu() const { return logistic_mu_; }
    /// Null if it is zero everywhere; terms() has it even so.
    const ModelPenalty* penalty() const { return smooth_ ? nullptr : &penalty_; }
    const ModelPenalty& terms() const { return penalty_; }
    bool has_ridge() const { return has_ridge_; }
    bool has_l1() const { return has_l1_; }
    /// The coordinates on which h is zero, bounds aside, and which those do not fix.
    const Indices& unpenalized() const { return unpenalized_; }

    /// Whether it has neither a penalty nor a bound.
    bool is_free(Index j) const {
        const ScalarPenalty g = term(j);
        return ridge_[j] == 0 && g.l1 == 0 && g.lower == -infinity && g.upper == infinity;
    }
    ScalarPenalty term(Index j) const { return smooth_ ? ScalarPenalty() : penalty_.term(j); }
    /// As ModelPenalty::terms_at.
    std::vector<ScalarPenalty> terms_at(const Vector& x) const {
        return smooth_ ? std::vector<ScalarPenalty>(x.size()) : penalty_.terms_at(x);
    }

    double value(const Vector& x) const {
        if (logistic_mu_ > 0) return logistic_mu_ * mirrors::SymmetrizedLogistic().value(x);
        return ridge_value(x) + (smooth_ ? 0 : penalty_.value(x));
    }

    /// Adds the smooth term's gradient and returns its value.
    double add_smooth(const Vector& x, Vector& gradient) const {
        if (logistic_mu_ > 0) return add_symmetrized_logistic(logistic_mu_, x, gradient);
        if (has_ridge_) gradient += ridge_.cwiseProduct(x);
        return ridge_value(x);
    }

    /// The smooth term's second derivatives; `damping` is as for a Loss.
    Vector curvature(const Vector& x, double damping) const {
        if (logistic_mu_ == 0) return ridge_;
        return tabulate(x.size(), [&](Index j) {
            return logistic_mu_ *
                   std::max(0.5 / square(std::cosh(x[j] / 2)), damping / (2 + std::abs(x[j])));
        });
    }

    /// Turns the loss's gradient into the smallest subgradient of loss + h. `added` gets h's part.
    void complete(const Vector& x, Vector& gradient, Vector* added = nullptr) const {
        add_smooth(x, gradient);
        if (added) add_smooth(x, added->setZero(x.size()));
        if (smooth_) return;
        Vector q(x.size());
        penalty_.nearest_subgradient(x, gradient, q);
        gradient += q;
        if (added) *added += q;
    }

    /// The nearest point within the bounds.
    Vector feasible(Vector x) const {
        penalty_.make_feasible(x);
        return x;
    }

private:
    double ridge_value(const Vector& x) const {
        return has_ridge_ ? 0.5 * weighted_square(x, ridge_) : 0;
    }

    Vector ridge_, given_ridge_;
    double logistic_mu_ = 0;
    ModelPenalty penalty_;
    Indices unpenalized_;
    bool has_ridge_;
    bool smooth_ = true;
    bool has_l1_ = false;
};

}  // namespace aamd::detail
