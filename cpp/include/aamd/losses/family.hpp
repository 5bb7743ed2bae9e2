#pragma once

#include "aamd/losses/residual.hpp"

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
    quasipoisson,  ///< The Poisson loss, with an estimated dispersion.
    quasibinomial  ///< The same for the logistic loss.
};

/// How a Cox model treats events at the same time.
enum class Ties : std::uint8_t { efron, breslow };

namespace detail {

/// The family whose loss this one minimizes.
inline Family loss_family(Family family) {
    if (family == Family::quasipoisson) return Family::poisson;
    return family == Family::quasibinomial ? Family::logistic : family;
}

inline bool is_binary(Family family) {
    return family == Family::logistic || family == Family::probit;
}

inline bool is_classifier(Family family) {
    return is_binary(family) || family == Family::multinomial;
}

inline bool has_straight_parts(Family family) {
    return family == Family::huber || family == Family::quantile;
}

inline bool has_log_link(Family family) {
    return family == Family::poisson || family == Family::gamma || family == Family::tweedie ||
           family == Family::negative_binomial;
}
inline bool is_smooth(Family family) { return family != Family::quantile; }
inline bool is_residual(Family family) {
    return family == Family::gaussian || has_straight_parts(family);
}

/// Whether the curvature does not depend on the target.
inline bool has_canonical_link(Family family) {
    return family == Family::gaussian || family == Family::logistic ||
           family == Family::multinomial || family == Family::poisson || family == Family::cox;
}

/// Whether some rows' losses vanish only at infinity, so that a minimizer may not exist.
inline bool can_separate(Family family) { return !is_residual(family) && family != Family::gamma; }

/// Whether the scale of the noise has to be estimated from the residuals.
inline bool has_dispersion(Family family) {
    return !can_separate(family) || family == Family::tweedie || family != loss_family(family);
}

/// What a linear model has beside its loss.
struct Predictors {
    Index width = 1;  ///< For each row: the classes of a multinomial model, or the responses.
    bool intercept = false;
    double scale = 1;  ///< Multiplies every weight.
};

/// What every row's loss shares, wherever the rows live.
struct LossSpec {
    Family family = Family::gaussian;
    Index width = 1;
    bool intercept = false;
    double scale = 1;
    double parameter = 1;  ///< Tweedie's power, or the negative binomial's theta.
    double origin = 0;     ///< Which a loss of the residual takes from its targets.
    Corner corner{};       ///< Of a loss with straight parts.
    Ties ties = Ties::efron;
    bool proportions = false;  ///< A binary target may lie between the labels.

    [[nodiscard]] Predictors predictors() const { return {width, intercept, scale}; }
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
#include "aamd/losses/family_inl.hpp"
#endif
