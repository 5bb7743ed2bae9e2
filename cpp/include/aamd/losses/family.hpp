#pragma once

#include <cmath>
#include <cstdint>
#include <memory>

#include "aamd/losses/log_link.hpp"
#include "aamd/losses/logistic.hpp"
#include "aamd/losses/mixture.hpp"
#include "aamd/losses/multinomial.hpp"
#include "aamd/losses/negative_binomial.hpp"
#include "aamd/losses/probit.hpp"
#include "aamd/losses/residual.hpp"
#include "aamd/losses/tweedie.hpp"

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

inline bool is_residual(Family family) {
    return family == Family::gaussian || has_straight_parts(family);
}

/// Whether some rows' losses vanish only at infinity, so that a minimizer may not exist.
inline bool can_separate(Family family) { return !is_residual(family) && family != Family::gamma; }

/// Whether the scale of the noise has to be estimated from the residuals.
inline bool has_dispersion(Family family) {
    return !can_separate(family) || family == Family::tweedie || family != loss_family(family);
}

/// What every row's loss shares, wherever the rows live.
struct LossSpec {
    Family family = Family::gaussian;
    Index width = 1;  ///< Predictors per row: the classes of a multinomial model, else 1.
    bool intercept = false;
    double scale = 1;  ///< Multiplies every weight.
    /// Huber's delta, Tweedie's power, the negative binomial's theta, or the quantile.
    double parameter = 1;
    double smoothing = 0;            ///< Of the quantile loss.
    double target_limit = infinity;  ///< Losses with straight parts clip their targets here.
    Ties ties = Ties::efron;
    bool proportions = false;  ///< A binary target may lie between the labels.
    /// If positive, a MixtureLoss with this limit, which is no GLM, replaces the family's loss.
    double least_likelihood = 0;
};

inline std::unique_ptr<Loss> make_loss(const LossSpec& spec, double origin = 0) {
    if (spec.least_likelihood > 0) return std::make_unique<MixtureLoss>(spec.least_likelihood);
    switch (spec.family) {
        case Family::logistic:
            return std::make_unique<LogisticLoss>(spec.proportions);
        case Family::probit:
            return std::make_unique<ProbitLoss>(spec.proportions);
        case Family::multinomial:
            return std::make_unique<MultinomialLoss>(spec.width);
        case Family::poisson:
            return std::make_unique<PoissonLoss>();
        case Family::gamma:
            return std::make_unique<GammaLoss>();
        case Family::tweedie:
            if (spec.parameter == 1) return std::make_unique<PoissonLoss>();
            if (spec.parameter == 2) return std::make_unique<GammaLoss>();
            return std::make_unique<TweedieLoss>(spec.parameter);
        case Family::negative_binomial:
            return std::make_unique<NegativeBinomialLoss>(spec.parameter);
        case Family::cox:
            return std::make_unique<EventLoss>();
        case Family::huber:
            return std::make_unique<HuberLoss>(Clipped{origin, spec.target_limit}, spec.parameter);
        case Family::quantile:
            return std::make_unique<QuantileLoss>(Clipped{origin, spec.target_limit},
                                                  spec.parameter, spec.smoothing);
        default:
            return std::make_unique<GaussianLoss>(origin);
    }
}

/// Turns predictors, with each row's classes side by side, into the means that they predict.
inline void invert_link(const LossSpec& spec, double* predictors, Index rows) {
    const std::unique_ptr<Loss> loss = make_loss(spec);
    for (Index first = 0; first < rows; first += Loss::block)
        loss->invert_link(
            {predictors + first * spec.width, std::min(Loss::block, rows - first) * spec.width});
}

}  // namespace detail
}  // namespace aamd
