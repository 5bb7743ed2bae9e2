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
    mixture         ///< Of solve_mixture alone.
};

/// How a Cox model treats events at the same time.
enum class Ties : std::uint8_t { efron, breslow };

namespace detail {

enum class Link : std::uint8_t { identity, logit, probit, log };
enum class Outcome : std::uint8_t { number, binary, classes, events };

/// All that the solver, the inference and Python ask of a family.
struct Traits {
    const char* name;
    Family loss;  ///< The family whose loss it minimizes.
    Link link;
    Outcome outcome;
    bool smooth;      ///< The loss has a gradient,
    bool straight;    ///< parts without curvature,
    bool quadratic;   ///< or a constant curvature.
    bool canonical;   ///< The curvature does not depend on the target.
    bool separable;   ///< Some rows' losses vanish only at infinity.
    bool dispersion;  ///< The scale of the noise is estimated from the residuals.
    bool likelihood;  ///< It has one, and so an AIC.
    bool leverages;
    bool absorbs;  ///< It takes absorbed effects.

    bool is_residual() const { return link == Link::identity; }
    bool is_binary() const { return outcome == Outcome::binary; }
    /// Adding one number to all of a row's predictors changes nothing.
    bool ties_classes() const { return outcome == Outcome::classes; }
    bool is_classifier() const { return is_binary() || ties_classes(); }
    /// A row's slope depends on other rows.
    bool couples_rows() const { return outcome == Outcome::events; }
};

/// In the order of Family.
inline constexpr auto families = [] {
    using enum Family;
    using L = Link;
    using O = Outcome;
    constexpr bool X = true;
    constexpr bool o = false;
    // clang-format off
    return std::to_array<Traits>({
        // The last columns go from `smooth` to `absorbs`.
        {"gaussian",          gaussian,          L::identity, O::number,  X, o, X, X, o, X, X, X, X},
        {"logistic",          logistic,          L::logit,    O::binary,  X, o, o, X, X, o, X, X, X},
        {"multinomial",       multinomial,       L::logit,    O::classes, X, o, o, X, X, o, X, o, o},
        {"poisson",           poisson,           L::log,      O::number,  X, o, o, X, X, o, X, X, X},
        {"gamma",             gamma,             L::log,      O::number,  X, o, o, o, o, X, X, X, X},
        {"huber",             huber,             L::identity, O::number,  X, X, o, o, o, X, o, o, X},
        {"probit",            probit,            L::probit,   O::binary,  X, o, o, o, X, o, X, X, X},
        {"tweedie",           tweedie,           L::log,      O::number,  X, o, o, o, X, X, o, X, X},
        {"negative_binomial", negative_binomial, L::log,      O::number,  X, o, o, o, X, o, X, X, X},
        {"quantile",          quantile,          L::identity, O::number,  o, X, o, o, o, X, o, o, o},
        {"cox",               cox,               L::log,      O::events,  X, o, o, X, X, o, X, o, o},
        {"quasipoisson",      poisson,           L::log,      O::number,  X, o, o, X, X, X, o, X, X},
        {"quasibinomial",     logistic,          L::logit,    O::binary,  X, o, o, X, X, X, o, X, X},
        {"mixture",           mixture,           L::identity, O::number,  X, o, o, o, o, o, o, o, o}});
    // clang-format on
}();

inline const Traits& traits(Family family) { return families.at(std::size_t(family)); }

/// What every row's loss shares, wherever the rows live.
struct LossSpec {
    Family family = Family::gaussian;
    Index width = 1;  ///< Predictors for each row: its classes, or its responses.
    bool intercept = false;
    double scale = 1;      ///< Multiplies every weight.
    double parameter = 1;  ///< Tweedie's power, or the negative binomial's theta.
    double origin = 0;     ///< Which a loss of the residual takes from its targets.
    Corner corner{};       ///< Of a loss with straight parts.
    Ties ties = Ties::efron;
    bool proportions = false;  ///< A binary target may lie between the labels.
};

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
