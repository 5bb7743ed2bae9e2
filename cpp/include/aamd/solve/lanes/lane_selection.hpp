#pragma once

#include "aamd/solve/working_set/selection.hpp"

// The working set that several points of a path share.
namespace aamd::detail {

/// Each coordinate's slope over its L1 strength, or its group's dual norm: the largest over the
/// lanes, whose penalties are this one times their `strengths`. Above 1, a zero must move.
template <Index Lanes>
Vector entry_ratios(const ModelPenalty& penalty, const Vector& gradient, const double* strengths) {
    std::array<double, Lanes> inverses{};
    for (Index l = 0; l < Lanes; ++l) inverses[l] = 1 / strengths[l];
    const auto largest = [&](const double* sizes) {
        double most = 0;
        for (Index l = 0; l < Lanes; ++l) most = std::max(most, std::abs(sizes[l]) * inverses[l]);
        return most;
    };
    Vector ratios(penalty.size());
    penalty.each_part(
        [&](Index j) { ratios[j] = largest(&gradient[j * Lanes]) / penalty.term(j).l1; },
        [&](const auto& norm) {
            std::array<double, Lanes> sizes{};
            for (const Index j : norm.members())
                for (Index l = 0; l < Lanes; ++l)
                    sizes[l] += square(gradient[j * Lanes + l] / penalty.term(j).l1);
            for (double& size : sizes) size = std::sqrt(size);
            const double ratio = largest(sizes.data());
            for (const Index j : norm.members()) ratios[j] = ratio;
        });
    return ratios;
}

/// The support, and the other weights whose ratios exceed `least`, or the worst of those.
inline Indices choose_by_ratios(const Problem& problem, Selector& selector, const Indices& support,
                                Vector ratios, double least) {
    // Beside its support, a set takes up to this many times as many, or this number.
    constexpr Index growth = 2;
    constexpr Index least_room = 200;
    for (const Index j : support) ratios[j] = infinity;
    Indices chosen;
    for (Index j = 0; j < problem.shape().coefficients(); ++j)
        if (ratios[j] > least && problem.columns().inverse_curvatures[j] > 0) chosen.push_back(j);
    selector.drop_duplicates(problem, chosen, true, [&](Index j, Index leader) {
        return ratios[j] < infinity && ratios[j] <= ratios[leader] * (1 + Selector::slope_rounding);
    });
    const Index kept = std::ranges::count(ratios, infinity);  // With the unpenalized ones.
    chosen = largest(std::move(chosen), kept + std::max(growth * kept, least_room), ratios);
    problem.regularizer().terms().complete_groups(chosen);
    return chosen;
}

}  // namespace aamd::detail
