#pragma once

#include "aamd/design/blocks/block_design.hpp"

namespace aamd::detail {

/// use(width), with the usual ones as constants.
template <class Use>
void with_width(Index width, const Use& use) {
    if (width == 1) return use(std::integral_constant<Index, 1>());
    width == 2 ? use(std::integral_constant<Index, 2>()) : use(width);
}

/// The block-diagonal L in b = L u. In the coordinates u every penalty is the ridge |u|^2 / 2, so
/// a variance of 0 is no special case. A free coordinate has a scale of 1, and no ridge.
struct RelativeFactor {
    explicit RelativeFactor(const BlockDesign& of)
        : design(&of), scales(Vector::Ones(of.size - of.random)), ridge(Vector::Zero(of.size)) {
        std::fill_n(ridge.data(), of.random, 1);
        for (const BlockDesign::Group& group : of.groups)
            groups.emplace_back(Dense::Identity(group.width, group.width));
    }

    /// Of a coordinate that is no random effect.
    double& scale(Index j) { return scales[j - design->random]; }

    Vector times(const Vector& u) const { return mapped(u, false, false); }
    Vector transposed_times(const Vector& gradient) const { return mapped(gradient, true, false); }
    /// About the squares of the columns X L, from those of X.
    Vector squares(const Vector& given) const { return mapped(given, true, true); }

    /// L or its transpose in place, on entries that begin with the tail's first and lie `step`
    /// apart.
    void map_tail(double* entries, Index step, bool transposes) const {
        const Range groups_in_tail{design->stages, std::ssize(groups)};
        map(entries, design->tail, step, groups_in_tail, transposes, false);
    }

    const BlockDesign* design;
    std::vector<Dense> groups;  ///< The block that each one's levels share.
    Vector scales;
    Vector ridge;

private:
    Vector mapped(Vector x, bool transposes, bool squared) const {
        map(x.data(), 0, 1, {0, std::ssize(groups)}, transposes, squared);
        return x;
    }

    void map(double* x, Index origin, Index step, Range chosen, bool transposes,
             bool squared) const {
        for (Index g = chosen.begin; g < chosen.end; ++g) {
            const BlockDesign::Group& group = design->groups[g];
            Dense block = transposes ? transposed(groups[g]) : groups[g];
            for (Index k = 0; k < block.size() && squared; ++k) block(k) *= block(k);
            with_width(group.width, [&](auto width) {
                Vector before(group.width);
                double* own = x + (group.start - origin) * step;
                for (Index level = 0; level < group.levels; ++level, own += width * step) {
                    for (Index c = 0; c < width; ++c) before[c] = own[c * step];
                    for (Index r = 0; r < width; ++r) {
                        double sum = 0;
                        for (Index c = 0; c < width; ++c) sum += block(c * width + r) * before[c];
                        own[r * step] = sum;
                    }
                }
            });
        }
        for (Index k = 0; k < scales.size(); ++k)
            x[(design->random - origin + k) * step] *= squared ? square(scales[k]) : scales[k];
    }
};

}  // namespace aamd::detail
