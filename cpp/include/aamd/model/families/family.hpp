#pragma once

#include "aamd/model/families/residual.hpp"

namespace aamd {

enum class Family : std::uint8_t {
    gaussian,
    logistic,
    multinomial,
    poisson,
    gamma,
    huber,
    probit,
    tweedie,
    negative_binomial,
    quantile,
    cox,
    quasipoisson,   ///< The Poisson loss, with an estimated dispersion.
    quasibinomial,  ///< The same for the logistic loss.
    ordinal,        ///< y is a rank 0, 1, ..., K - 1, and P(y <= k) = F(threshold_k - t).
    squared_hinge,  ///< max(0, 1 - y t)^2 for y = -1 or 1.
    mixture         ///< Of solve_mixture alone.
};

/// The predictor as a function of the mean. That of the squared hinge is its `margin`, 2 p - 1.
enum class Link : std::uint8_t { usual, identity, logit, probit, cloglog, log, inverse, margin };

/// How a Cox model treats events at the same time.
enum class Ties : std::uint8_t { efron, breslow };

namespace detail {

enum class Outcome : std::uint8_t { number, binary, classes, ranks, events };

/// All that the solver, the inference and Python ask of a family under a link.
struct Traits {
    const char* name;
    Family family;
    Link link;
    Family loss;  ///< The family whose loss it minimizes.
    Outcome outcome;
    bool smooth;      ///< The loss has a gradient,
    bool straight;    ///< parts without curvature,
    bool quadratic;   ///< or a constant curvature.
    bool canonical;   ///< The curvature does not depend on the target.
    bool separable;   ///< Some rows' losses vanish only at infinity.
    bool edged;       ///< Predictors on one side of 0 have no mean.
    bool dispersion;  ///< The scale of the noise is estimated from the residuals.
    bool likelihood;  ///< It has one, and so an AIC.
    bool leverages;
    bool absorbs;  ///< It takes absorbed effects.

    /// The loss is a function of t - y.
    bool is_residual() const { return link == Link::identity && !edged; }
    /// Huber's and the quantile's.
    bool has_corner() const { return straight && is_residual(); }
    /// A row's loss may vanish, however large its entries are.
    bool has_far_rows() const { return separable || link == Link::margin; }
    bool is_binary() const { return outcome == Outcome::binary; }
    /// Adding one number to all of a row's predictors changes nothing.
    bool ties_classes() const { return outcome == Outcome::classes; }
    bool is_ordinal() const { return outcome == Outcome::ranks; }
    bool is_classifier() const { return is_binary() || ties_classes() || is_ordinal(); }
    /// A row's slope depends on other rows.
    bool couples_rows() const { return outcome == Outcome::events; }
};

/// A family's usual link comes first.
inline constexpr auto families = [] {
    using enum Family;
    using L = Link;
    using O = Outcome;
    constexpr bool X = true;
    constexpr bool o = false;
    // clang-format off
    return std::to_array<Traits>({
        // The last columns go from `smooth` to `absorbs`.
        {"gaussian",          gaussian,          L::identity, gaussian,          O::number,  X, o, X, X, o, o, X, X, X, X},
        {"logistic",          logistic,          L::logit,    logistic,          O::binary,  X, o, o, X, X, o, o, X, X, X},
        {"logistic",          logistic,          L::probit,   logistic,          O::binary,  X, o, o, o, X, o, o, X, X, X},
        {"logistic",          logistic,          L::cloglog,  logistic,          O::binary,  X, o, o, o, X, o, o, X, X, X},
        {"logistic",          logistic,          L::log,      logistic,          O::binary,  X, X, o, o, X, X, o, X, X, o},
        {"multinomial",       multinomial,       L::logit,    multinomial,       O::classes, X, o, o, X, X, o, o, X, o, o},
        {"poisson",           poisson,           L::log,      poisson,           O::number,  X, o, o, X, X, o, o, X, X, X},
        {"poisson",           poisson,           L::identity, poisson,           O::number,  X, X, o, o, o, X, o, X, X, o},
        {"gamma",             gamma,             L::log,      gamma,             O::number,  X, o, o, o, o, o, X, X, X, X},
        {"gamma",             gamma,             L::inverse,  gamma,             O::number,  X, o, o, o, o, X, X, X, X, o},
        {"huber",             huber,             L::identity, huber,             O::number,  X, X, o, o, o, o, X, o, o, X},
        {"probit",            probit,            L::probit,   logistic,          O::binary,  X, o, o, o, X, o, o, X, X, X},
        {"tweedie",           tweedie,           L::log,      tweedie,           O::number,  X, o, o, o, X, o, X, X, X, X},
        {"negative_binomial", negative_binomial, L::log,      negative_binomial, O::number,  X, o, o, o, X, o, o, X, X, X},
        {"quantile",          quantile,          L::identity, quantile,          O::number,  o, X, o, o, o, o, X, o, o, o},
        {"cox",               cox,               L::log,      cox,               O::events,  X, o, o, X, X, o, o, X, o, o},
        {"quasipoisson",      quasipoisson,      L::log,      poisson,           O::number,  X, o, o, X, X, o, X, o, X, X},
        {"quasipoisson",      quasipoisson,      L::identity, poisson,           O::number,  X, X, o, o, o, X, X, o, X, o},
        {"quasibinomial",     quasibinomial,     L::logit,    logistic,          O::binary,  X, o, o, X, X, o, X, o, X, X},
        {"quasibinomial",     quasibinomial,     L::probit,   logistic,          O::binary,  X, o, o, o, X, o, X, o, X, X},
        {"quasibinomial",     quasibinomial,     L::cloglog,  logistic,          O::binary,  X, o, o, o, X, o, X, o, X, X},
        {"quasibinomial",     quasibinomial,     L::log,      logistic,          O::binary,  X, X, o, o, X, X, X, o, X, o},
        {"ordinal",           ordinal,           L::logit,    ordinal,           O::ranks,   X, o, o, o, X, o, o, X, o, o},
        {"ordinal",           ordinal,           L::probit,   ordinal,           O::ranks,   X, o, o, o, X, o, o, X, o, o},
        {"ordinal",           ordinal,           L::cloglog,  ordinal,           O::ranks,   X, o, o, o, X, o, o, X, o, o},
        {"squared_hinge",     squared_hinge,     L::margin,   squared_hinge,     O::binary,  X, X, o, o, o, o, o, o, o, o},
        {"mixture",           mixture,           L::identity, mixture,           O::number,  X, o, o, o, o, o, o, o, o, o}});
    // clang-format on
}();

inline const Traits& traits(Family family, Link link = Link::usual) {
    for (const Traits& row : families)
        if (row.family == family && (link == Link::usual || link == row.link)) return row;
    throw std::invalid_argument("this family does not have this link");
}

/// What every row's loss shares, wherever the rows live.
struct LossSpec {
    Family family = Family::gaussian;
    Index width = 1;  ///< Predictors for each row: its classes, or its responses.
    bool intercept = false;
    double scale = 1;  ///< Multiplies every weight.
    double parameter =
        1;              ///< Tweedie's power, the negative binomial's theta, or an edge's softness.
    double origin = 0;  ///< Which a loss of the residual takes from its targets.
    Corner corner{};    ///< Of a loss with straight parts.
    Ties ties = Ties::efron;
    bool proportions = false;  ///< A binary target may lie between the labels.
    Link link = Link::usual;
    double unit = 1;  ///< Of the predictor, where it has that of the mean or of its inverse.
    Index gaps = 0;   ///< Between an ordinal model's thresholds.
};

inline const Traits& traits(const LossSpec& spec) { return traits(spec.family, spec.link); }

AAMD_INLINE std::unique_ptr<Loss> make_loss(const LossSpec& spec);

/// Turns predictors, with each row's classes side by side, into the means that they predict.
inline void invert_link(const LossSpec& spec, double* predictors, Index rows) {
    const std::unique_ptr<Loss> loss = make_loss(spec);
    for (Index first = 0; first < rows; first += Loss::block)
        loss->invert_link(
            {predictors + first * spec.width, std::min(Loss::block, rows - first) * spec.width});
}

}  // namespace detail
}  // namespace aamd

#ifndef AAMD_COMPILED
#include "aamd/model/families/family_inl.hpp"
#endif
