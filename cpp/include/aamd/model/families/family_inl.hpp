#pragma once

#include "aamd/model/families/cloglog.hpp"
#include "aamd/model/families/edged.hpp"
#include "aamd/model/families/family.hpp"
#include "aamd/model/families/logistic.hpp"
#include "aamd/model/families/mixture.hpp"
#include "aamd/model/families/multinomial.hpp"
#include "aamd/model/families/negative_binomial.hpp"
#include "aamd/model/families/probit.hpp"
#include "aamd/model/families/squared_hinge.hpp"
#include "aamd/model/families/tweedie.hpp"

namespace aamd::detail {

inline std::unique_ptr<Loss> make_binary_loss(const LossSpec& spec) {
    using Targets = BinaryLoss::Targets;
    const Targets targets = spec.family == Family::ordinal ? Targets::ranks
                            : spec.proportions             ? Targets::proportions
                                                           : Targets::labels;
    if (spec.link == Link::probit) return std::make_unique<ProbitLoss>(targets);
    if (spec.link == Link::cloglog) return std::make_unique<CloglogLoss>(targets);
    if (spec.link == Link::log) return std::make_unique<LogBinomialLoss>(spec.parameter);
    return std::make_unique<LogisticLoss>(targets);
}

AAMD_INLINE std::unique_ptr<Loss> make_loss(const LossSpec& spec) {
    switch (spec.family) {
        case Family::logistic:
        case Family::ordinal:
            return make_binary_loss(spec);
        case Family::squared_hinge:
            return std::make_unique<SquaredHingeLoss>();
        case Family::multinomial:
            return std::make_unique<MultinomialLoss>(spec.width);
        case Family::poisson:
            if (spec.link == Link::identity)
                return std::make_unique<AdditivePoissonLoss>(spec.parameter, spec.unit);
            return std::make_unique<PoissonLoss>();
        case Family::gamma:
            if (spec.link == Link::inverse)
                return std::make_unique<InverseGammaLoss>(spec.parameter, spec.unit);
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
