#pragma once

#include "aamd/optimize/minimize/options.hpp"
#include "aamd/optimize/step/homotopy.hpp"

namespace aamd::detail {

/// A step with momentum takes the gradient of f for a dual point of the map, beside 0.
inline void check_centred(const MirrorMap& map, Index size) {
    constexpr double rounding = 1e-12;
    Vector at_origin(size);
    map.gradient(Vector::Zero(size), at_origin);
    if (!all_over(size, [&](Index j) { return std::abs(at_origin[j]) <= rounding; }))
        throw std::invalid_argument(
            "mirror: the gradient of " + map.name() +
            " must vanish at 0, or the paper's step is not defined in it. Only minimize with the "
            "default method takes such a map");
}

inline void check_prox(const MirrorMap& map, const Penalty& penalty) {
    if (!map.has_prox(penalty))
        throw std::invalid_argument("there is no prox for " + penalty.name() +
                                    " in the mirror map " + map.name() +
                                    "; leave the mirror map out");
}

inline void check_pair(const MirrorMap& map, const Penalty* penalty, Index size) {
    map.check_size(size);
    check_centred(map, size);
    if (!penalty) return;
    penalty->check_size(size);
    check_prox(map, *penalty);
}

/// The driver for a map that the caller chose.
inline std::unique_ptr<Driver> fixed_map_driver(Step& step, const MirrorMap& map, Method method,
                                                double mu) {
    if (method == Method::automatic) return std::make_unique<RestartDriver>(step, map, 1, mu);
    return std::make_unique<PaperDriver>(step, map, method == Method::aamd ? mu : 0);
}

}  // namespace aamd::detail
