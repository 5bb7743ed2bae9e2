#pragma once

#include "aamd/model/families/family.hpp"
#include "aamd/model/families/logistic.hpp"
#include "aamd/model/families/mixture.hpp"
#include "aamd/model/families/multinomial.hpp"
#include "aamd/model/families/negative_binomial.hpp"
#include "aamd/model/families/probit.hpp"
#include "aamd/model/families/tweedie.hpp"

namespace aamd::detail {

AAMD_INLINE std::unique_ptr<Loss> make_loss(const LossSpec& spec) {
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
        case Family::mixture:
            return std::make_unique<MixtureLoss>();
        case Family::cox:
            return std::make_unique<EventLoss>();
        case Family::huber:
        case Family::quantile:
            return std::make_unique<CornerLoss>(spec.corner, spec.origin);
        default:
            if (spec.width > 1) return std::make_unique<ResponsesLoss>(spec.width);
            return std::make_unique<GaussianLoss>(spec.origin);
    }
}

}  // namespace aamd::detail
