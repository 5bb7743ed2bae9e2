#pragma once

#include "aamd/core/loops.hpp"
#include "aamd/core/special_functions.hpp"

namespace aamd::detail {

/// Bounds a loss that vanishes at infinity: at a distance d that way it is at most e^-margin(d).
struct Tail {
    double constant = 0;
    double linear = 1;
    double quadratic = 0;
    bool is_double_upward = false;  ///< The loss falls as exp(-e^t) in that direction.

    /// The distance d of a predictor.
    double depth(double direction, double t) const {
        constexpr double vanished = 7;
        return is_double_upward && direction > 0 ? std::max(std::expm1(std::min(t, vanished)), t)
                                                 : direction * t;
    }
    double margin(double distance) const {
        return constant + (linear + quadratic * distance) * distance;
    }
    double distance(double margin) const {
        const double rest = margin - constant;
        if (quadratic == 0 || !std::isfinite(rest)) return rest / linear;
        return (std::sqrt(square(linear) + 4 * quadratic * std::max(rest, 0.0)) - linear) /
               (2 * quadratic);
    }
};

/// By this factor Loss::curvature()'s damping rises after an overshoot, and falls otherwise.
inline constexpr double damping_factor = 8;

/// How a row counts in a likelihood.
struct RowWeight {
    double total = 1;    ///< What multiplies its loss.
    double repeats = 1;  ///< How many observations it stands for, each of weight total / repeats.
    double trials = 1;   ///< Behind a binary family's proportion.
};

/// Weighted sums over the rows of a fit.
struct LikelihoodTerms {
    double weight = 0;
    double observations = 0;
    double loss = 0;
    double least_loss = 0;
    double constant = 0;  ///< Of Loss::likelihood_constant(), which is not weighted again.
};

/// loss(y, t) of a target and its linear predictor, for a block of at most `block` rows at once.
/// With several classes, t and the results that match it hold one run of classes for each row.
class Loss {
public:
    static constexpr Index block = 256;
    using In = Eigen::Map<const Eigen::ArrayXd>;
    using Out = Eigen::Map<Eigen::ArrayXd>;
    using Scratch = Eigen::Array<double, Eigen::Dynamic, 1, Eigen::ColMajor, block, 1>;

    using Pair = std::array<double, 2>;

    virtual ~Loss() = default;

    /// Null if the loss takes all these finite targets, else the rule that one breaks.
    virtual const char* broken_rule(In /*y*/) const { return nullptr; }

    /// Each row's infimum over t.
    virtual Scratch least(In y) const {
        return each(y, [](Index) { return 0.0; });
    }

    /// What the family's stated loss has beyond this one, left out since it would drown the rest.
    virtual double constant() const { return 0; }

    /// Turns predictors into the means that they predict.
    virtual void invert_link(Out /*t*/) const {}
    /// The predictor for a mean, and a typical curvature there.
    virtual double link(double mean) const { return mean; }
    virtual double typical_curvature(double /*mean*/) const { return 1; }

    /// The loss of each row, and its derivative in t.
    virtual void evaluate(In y, In t, Scratch& values, Out slopes) const = 0;

    /// The same with the losses added up, for rows of equal weight.
    virtual double evaluate_total(In y, In t, Out slopes) const {
        Scratch values(y.size());
        evaluate(y, t, values, slopes);
        return sum_of(values.data(), y.size());
    }

    /// The second derivative in each t. A loss with straight parts adds `damping` (0 to 1) times
    /// the curvature of its quadratic upper bound.
    virtual void curvature(In y, In t, double damping, Out curvatures) const = 0;

    /// For a canonical link: the curvature from the slopes alone, rounded down. With coupled
    /// classes it is each one's probability p, and a row's Hessian is diag(p) - p p^T.
    virtual void variances(In /*y*/, In /*slopes*/, Out values) const { fill(values, 1); }

    /// The curvature's expected value.
    virtual void information(In y, In t, Out values) const { curvature(y, t, 0, values); }

    /// As Weighting::clear. A fit often ends with a row on the very edge, or as well just beyond
    /// it.
    virtual void clear_curvature(In y, In t, double /*floor*/, Out values) const {
        curvature(y, t, 0, values);
    }

    /// The part of a row's log-likelihood that does not depend on t.
    virtual double likelihood_constant(double /*y*/, const RowWeight& /*row*/) const { return 0; }
    virtual double log_likelihood(const LikelihoodTerms& terms) const {
        return terms.constant - terms.loss;
    }

    /// Two weighted sums that the family defines for its own fit. Null weights mean 1.
    virtual Pair own_sums(In /*y*/, In /*t*/, const double* /*weights*/) const { return {}; }

    /// With several classes: p such that the mixed second derivatives are -p_k p_l, damped as
    /// curvature() and barrier() are.
    virtual void coupling(In /*y*/, In /*t*/, double /*damping*/, double /*strength*/,
                          Out p) const {
        fill(p, 0);
    }

    /// A row whose loss has vanished has no curvature, so a map would let it leap back across its
    /// margin m. It gets at least that of a logarithmic barrier, strength / (1 + m)^2, as in an
    /// interior-point method.
    virtual void barrier(In y, In t, double /*damping*/, double strength, Out curvatures) const {
        recession(y, curvatures);
        for (Index i = 0; i < t.size(); ++i)
            curvatures[i] = std::abs(curvatures[i]) * strength / square(1 + std::abs(t[i]));
    }

    /// For each t, the direction of recession (1 or -1), in which its loss vanishes, or 0 if there
    /// is none.
    virtual void recession(In /*y*/, Out directions) const { fill(directions, 0); }
    virtual Tail tail() const { return {}; }

    /// Divides each move by the distance over which the curvature changes by about e.
    virtual void rescale_moves(In /*y*/, In /*t*/, Out /*moves*/) const {}

    /// With several classes: measures each row's t from its label's, which changes no loss.
    virtual void relate(In /*y*/, Out /*t*/) const {}

    /// The derivative that a move of t would give to first order, kept inside the domain of the
    /// conjugate loss, and an upper bound on its Fenchel-Young gap at t.
    virtual void predict_slopes(In y, In t, In moves, Scratch& gaps, Out slopes) const = 0;

protected:
    /// The mean of p (1 - p) in a fit that is neither useless nor perfect.
    static constexpr double classifier_curvature = 0.1;

    static const char* class_rule(In y) {
        constexpr double most_classes = 1e6;
        const auto is_label = [&](Index i) {
            return y[i] >= 0 && y[i] < most_classes && y[i] == std::floor(y[i]);
        };
        return all_over(y.size(), is_label) ? nullptr : "must hold class labels 0, 1, ..., K-1";
    }

    /// entry(i) for each of the rows.
    template <class Entry>
    static Scratch each(In rows, const Entry& entry) {
        Scratch values(rows.size());
        for (Index i = 0; i < rows.size(); ++i) values[i] = entry(i);
        return values;
    }
    template <class Entry>
    static Scratch exp_each(In rows, const Entry& entry) {
        Scratch values = each(rows, entry);
        exponentiate(values.data(), values.size());
        return values;
    }
    static Scratch log(const Scratch& values) { return values.log(); }

    /// log(1 + x). The last term restores what the sum rounded away. Unlike Eigen's, it is
    /// vectorized.
    static Scratch log1p(const Scratch& x) {
        const In rows(x.data(), x.size());
        const Scratch logs = log(each(rows, [&](Index i) { return 1 + x[i]; }));
        return each(rows,
                    [&](Index i) { return logs[i] + (x[i] - ((1 + x[i]) - 1)) / (1 + x[i]); });
    }

    /// slope + y, less the most that rounding has added to the slope.
    static double least_mean(double slope, double y) {
        return std::max(slope + y - 4 * epsilon * std::abs(slope), 0.0);
    }

    static void fill(Out out, double value) { std::fill_n(out.data(), out.size(), value); }
};

/// A loss of one predictor per row.
class ScalarLoss : public Loss {
public:
    /// Within change_range() each gap is at most a Kullback-Leibler divergence, and so at most the
    /// chi-square change^2 / curvature, which is at most change * move.
    void predict_slopes(In y, In t, In moves, Scratch& gaps, Out slopes) const final {
        Scratch curvatures(y.size());
        evaluate(y, t, gaps, slopes);
        curvature(y, t, 0, Out(curvatures.data(), y.size()));
        for (Index i = 0; i < y.size(); ++i) {
            const auto [least, most] = change_range({y[i], t[i], slopes[i], curvatures[i]});
            const double change = std::min(std::max(curvatures[i] * moves[i], least), most);
            slopes[i] += change;
            gaps[i] = std::abs(change * moves[i]);
        }
    }

protected:
    struct Row {
        double y, t, slope, curvature;
    };
    using Interval = std::pair<double, double>;

    /// How far the slope may change: to the ends of the conjugate loss's domain, if the curvature
    /// is concave in the slope. In general, a curvature that falls no faster than e^(-r s) over a
    /// move s allows a change of curvature / r.
    virtual Interval change_range(const Row& row) const = 0;

    /// A slope this many times the curvature puts a row about 4 from its minimum.
    static constexpr double straight_ratio = 55;

    /// Where a loss is nearly straight, a chord to its minimum has the curvature slope / distance,
    /// and that distance is about log(slope / curvature).
    void damp_straight_parts(In y, In t, double damping, Out curvatures) const {
        constexpr double least_curvature = 1e-280;
        if (damping == 0) return;
        Scratch values(y.size());
        Scratch slopes(y.size());
        evaluate(y, t, values, {slopes.data(), y.size()});
        for (Index i = 0; i < y.size(); ++i) {
            const double steepness = std::abs(slopes[i]) / std::max(curvatures[i], least_curvature);
            if (steepness > straight_ratio)
                curvatures[i] += damping * std::abs(slopes[i]) / std::log(steepness);
        }
    }
};

}  // namespace aamd::detail
