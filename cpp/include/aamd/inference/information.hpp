#pragma once

#include "aamd/solve/maps/exact_factor.hpp"

namespace aamd::detail {

/// The factor L of an information matrix, without its aliased columns.
struct Information {
    Indices kept{};  ///< The coordinates, in the order of the factor.
    Cholesky factor{};
    bool has_weak = false;  ///< As in ExactFactor.

    static Information of(const ExactFactor& hessian) {
        Information own{hessian.coordinates(), hessian.factor(),
                        hessian.first_weak() < hessian.rank()};
        own.kept.resize(own.kept.size() - hessian.aliased());
        own.factor.truncate(std::ssize(own.kept));
        return own;
    }

    /// L^-T, under which the information is the identity.
    Dense whitening(Workers& workers) const {
        Dense whitening = Dense::Identity(factor.size(), factor.size());
        factor.solve_upper(whitening, workers);
        return whitening;
    }

    /// A request for the kept coordinates, in whitened directions if some are weak. `places` become
    /// theirs in it.
    HessianRequest request(bool with_leverages, Indices& places, Workers& workers) const {
        HessianRequest request{.coordinates = kept};
        places = all_indices(factor.size());
        const Dense root = has_weak || with_leverages ? whitening(workers) : Dense();
        if (has_weak) {
            request.directions = root;
        } else {
            sort(request.coordinates);
            for (Index& k : places)
                k = std::ranges::lower_bound(request.coordinates, kept[k]) -
                    request.coordinates.begin();
        }
        if (with_leverages) {
            request.whitening.resize(root.rows(), root.cols());
            scatter(root, places, all_indices(root.cols()), request.whitening);
        }
        return request;
    }

    /// L^-1 M L^-T, for the Hessian M of some data under a weighting.
    Dense whiten(Expansion& about, Weighting weighting, int leverage_power,
                 Workers& workers) const {
        Indices places;
        HessianRequest own = request(leverage_power > 0, places, workers);
        own.weighting = weighting;
        own.leverage_power = leverage_power;
        Dense whitened = gather(about.hessian(own), places, places);
        factor.solve_lower(whitened, workers);
        if (has_weak) return whitened;
        whitened = transposed(whitened);
        factor.solve_lower(whitened, workers);
        return whitened;
    }
};

}  // namespace aamd::detail
