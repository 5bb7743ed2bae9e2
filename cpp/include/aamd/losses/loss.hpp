#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "aamd/core/types.hpp"
#include "aamd/losses/exponential.hpp"

namespace aamd::detail {

/// loss(y, t) of a target and its linear predictor, for a block of at most `block` rows at once.
/// With several classes, t and the results that match it hold one run of classes for each row.
class Loss {
public:
    static constexpr Index block = 256;
    using In = Eigen::Map<const Eigen::ArrayXd>;
    using Out = Eigen::Map<Eigen::ArrayXd>;
    using Scratch = Eigen::Array<double, Eigen::Dynamic, 1, Eigen::ColMajor, block, 1>;

    virtual ~Loss() = default;

    /// The loss of each row, and its derivative in t.
    virtual void evaluate(In y, In t, Scratch& values, Out slopes) const = 0;

    /// The same with the losses added up, for rows of equal weight.
    [[nodiscard]] virtual double evaluate_total(In y, In t, Out slopes) const {
        Scratch values(y.size());
        evaluate(y, t, values, slopes);
        return values.sum();
    }

    /// The second derivative in each t. A loss with straight parts adds `damping` (0 to 1) times
    /// the curvature of its quadratic upper bound.
    virtual void curvature(In y, In t, double damping, Out curvatures) const = 0;

    /// With several classes: p such that the mixed second derivatives are -p_k p_l.
    virtual void coupling(In /*t*/, Out /*p*/) const {}

    /// For each t, the direction (1 or -1) in which its loss vanishes, or 0 if there is none.
    virtual void escapes(In /*y*/, Out directions) const { directions.setZero(); }

    /// With several classes: measures each row's t from its label's, which changes no loss.
    virtual void relate(In /*y*/, Out /*t*/) const {}

    /// The derivative that a move of t would give to first order, kept inside the domain of the
    /// conjugate loss, and an upper bound on its Fenchel-Young gap at t.
    virtual void predict_slopes(In y, In t, In moves, Scratch& gaps, Out slopes) const = 0;
};

/// A loss of one predictor per row.
class ScalarLoss : public Loss {
public:
    /// Each gap is a quadratic or a Kullback-Leibler divergence, so it is at most the chi-square
    /// change^2 / curvature, and that is at most change * move.
    void predict_slopes(In y, In t, In moves, Scratch& gaps, Out slopes) const final {
        Scratch curvatures(y.size());
        evaluate(y, t, gaps, slopes);
        curvature(y, t, 0, Out(curvatures.data(), y.size()));
        for (Index i = 0; i < y.size(); ++i) {
            const auto [least, most] = slope_range(y[i]);
            const double change =
                std::min(std::max(curvatures[i] * moves[i], least - slopes[i]), most - slopes[i]);
            slopes[i] += change;
            gaps[i] = std::abs(change * moves[i]);
        }
    }

protected:
    /// The domain of the conjugate loss.
    [[nodiscard]] virtual std::pair<double, double> slope_range(double y) const = 0;
};

}  // namespace aamd::detail
