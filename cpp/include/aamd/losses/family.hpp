#pragma once

#include <cmath>
#include <cstdint>
#include <memory>

#include "aamd/losses/log_link.hpp"
#include "aamd/losses/logistic.hpp"
#include "aamd/losses/mixture.hpp"
#include "aamd/losses/multinomial.hpp"
#include "aamd/losses/residual.hpp"

namespace aamd {

enum class Family : std::uint8_t { gaussian, logistic, multinomial, poisson, gamma, huber };

namespace detail {

inline bool is_classifier(Family family) {
    return family == Family::logistic || family == Family::multinomial;
}

/// Whether some rows' losses vanish only at infinity, so that a minimizer may not exist.
inline bool can_separate(Family family) {
    return is_classifier(family) || family == Family::poisson;
}

inline bool is_residual(Family family) {
    return family == Family::gaussian || family == Family::huber;
}

/// What every row's loss shares, wherever the rows live.
struct LossSpec {
    Family family = Family::gaussian;
    Index width = 1;  ///< Predictors per row: the classes of a multinomial model, else 1.
    bool intercept = false;
    double scale = 1;  ///< Multiplies every weight.
    double huber_delta = 1;
    bool proportions = false;  ///< A logistic target may lie between the labels.
    /// If positive, a MixtureLoss with this limit, which is no GLM, replaces the family's loss.
    double least_likelihood = 0;
};

inline std::unique_ptr<Loss> make_loss(const LossSpec& spec, double origin) {
    if (spec.least_likelihood > 0) return std::make_unique<MixtureLoss>(spec.least_likelihood);
    switch (spec.family) {
        case Family::logistic:
            return std::make_unique<LogisticLoss>();
        case Family::multinomial:
            return std::make_unique<MultinomialLoss>(spec.width);
        case Family::poisson:
            return std::make_unique<PoissonLoss>();
        case Family::gamma:
            return std::make_unique<GammaLoss>();
        case Family::huber:
            return std::make_unique<HuberLoss>(origin, spec.huber_delta);
        default:
            return std::make_unique<GaussianLoss>(origin);
    }
}

/// Null if the family accepts this finite target, else the rule that it breaks.
inline const char* broken_rule(const LossSpec& spec, double y) {
    switch (spec.family) {
        case Family::logistic:
            if (spec.proportions)
                return std::min(y * (y - 1), std::abs(y + 1)) <= 0
                           ? nullptr
                           : "must hold two labels, {0, 1} or {-1, 1}, or proportions in [0, 1]";
            // One test, since a branch on each label would be mispredicted.
            return y * (y * y - 1) == 0 ? nullptr : "must hold two labels, {0, 1} or {-1, 1}";
        case Family::multinomial:
            return y >= 0 && y < 1e6 && y == std::floor(y)
                       ? nullptr
                       : "must hold class labels 0, 1, ..., K-1";
        case Family::poisson:
            return y >= 0 ? nullptr : "must be non-negative for the Poisson family";
        case Family::gamma:
            return y > 0 ? nullptr : "must be positive for the gamma family";
        default:
            return nullptr;
    }
}

/// The weighted sum of each row's infimum over t. Null weights mean 1.
inline double least_loss(Family family, const double* targets, const double* weights, Index rows) {
    if (is_residual(family) || family == Family::multinomial) return 0;
    double sum = 0;
    for (Index first = 0; first < rows; first += Loss::block) {
        const Loss::In y(targets + first, std::min(Loss::block, rows - first));
        if (family == Family::logistic && (y * (y * y - 1)).abs().maxCoeff() == 0) continue;
        Loss::Scratch least = y.max(1e-300).log();
        if (family == Family::logistic)
            least = -y.max(0.0) * least - (1 - y) * (-y.max(0.0).min(1 - epsilon / 2)).log1p();
        else if (family == Family::poisson)
            least = y * (1 - least);
        else
            least += 1;
        if (weights) least *= Loss::In(weights + first, y.size());
        sum += least.sum();
    }
    return sum;
}

/// Twice the weighted sum of each row's loss above its infimum. Null weights mean 1.
inline double deviance(const LossSpec& spec, const double* targets, const double* weights,
                       const double* predictors, Index rows) {
    const std::unique_ptr<Loss> loss = make_loss(spec, 0);
    Eigen::ArrayXd slopes(Loss::block * spec.width);
    double sum = 0;
    for (Index first = 0; first < rows; first += Loss::block) {
        const Loss::In y(targets + first, std::min(Loss::block, rows - first));
        const Index count = y.size() * spec.width;
        Loss::Scratch values(y.size());
        loss->evaluate(y, {predictors + first * spec.width, count}, values, {slopes.data(), count});
        if (weights) values *= Loss::In(weights + first, y.size());
        sum += values.sum();
    }
    return 2 * (sum - least_loss(spec.family, targets, weights, rows));
}

}  // namespace detail
}  // namespace aamd
