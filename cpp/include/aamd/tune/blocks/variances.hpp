#pragma once

#include "aamd/core/errors.hpp"
#include "aamd/design/blocks/block_pattern.hpp"
#include "aamd/design/blocks/relative_factor.hpp"

namespace aamd::detail {

/// The parameters r of a RelativeFactor. Each is sinh(r) in units in which a level's data, or those
/// of the smoothest wiggle, weigh as much as its prior. That is linear near 0 and a logarithm far
/// off, so a variance of 0 is a minimum like any other, and no scale is far from the start.
///
/// A grouping has L = W T, where W whitens its columns and T is a triangle of such entries. A
/// smooth has a diagonal L, with 1 / L_jj^2 = sum_k ridge_jk / (unit_k sinh(r_k))^2.
class Variances {
public:
    /// The derivatives divide by the diagonal of T.
    static constexpr double least = 1e-5;
    static constexpr double most = 25;

    /// A grouping or a smooth. The latter counts as one level.
    struct Block {
        Index start, levels, width;
        const Smooth* smooth;
        Dense whitening{}, triangle{};
        Range parameters{};
    };
    struct Parameter {
        Index block;
        Index row, column;  ///< In T; or both are the number of the penalty.
        double unit = 1;
        Dense change{};  ///< M = L^-1 dL / dr.
    };

    /// `hessian` gives the units.
    Variances(const BlockPattern& pattern, const BlockEntries& hessian,
              const std::vector<Smooth>& smooths)
        : design_(&pattern.design), L_(pattern.design) {
        for (Index g = 0; g < std::ssize(design_->groups); ++g) add_grouping(pattern, hessian, g);
        for (std::size_t k = 0; k < smooths.size(); ++k)
            add_smooth(smooths[k], design_->smooths[k], hessian.tail);
    }

    Index count() const { return std::ssize(parameters); }
    bool is_diagonal(Index a) const { return parameters[a].row == parameters[a].column; }
    Vector start() const {
        return tabulate(count(), [&](Index a) {
            return !is_diagonal(a) ? 0 : blocks[parameters[a].block].smooth ? 3 : 1;
        });
    }

    /// A free coordinate stays at its origin.
    void hold(Index j) {
        L_.scale(j) = 0;
        L_.ridge[j] = 1;
    }
    const RelativeFactor& factor() const { return L_; }
    bool is_penalized(const Smooth& smooth, Index k) const {
        return !all_over(smooth.ridges.cols(), [&](Index p) {
            return smooth.ridges(k, p) == 0 ||
                   (smooth.strengths.size() > 0 && smooth.strengths[p] == 0);
        });
    }
    /// Of each of a smooth's penalties.
    Vector strengths(const Block& block) const {
        if (block.smooth->strengths.size() > 0) return block.smooth->strengths;
        return tabulate(block.parameters.size(), [&](Index p) {
            return 1 / square(parameters[block.parameters.begin + p].unit *
                              std::sinh(r_[block.parameters.begin + p]));
        });
    }

    /// Only parameters that are at least `least` have derivatives.
    void set(const Vector& r, bool with_changes) {
        r_ = r;
        for (std::size_t b = 0; b < blocks.size(); ++b)
            blocks[b].smooth ? set_smooth(blocks[b], with_changes)
                             : set_grouping(blocks[b], L_.groups[b], with_changes);
    }

    /// sum over levels of a b^T, for each block.
    Dense moment(const Block& block, const Vector& a, const Vector& b) const {
        Dense sum(block.width, block.width);
        const double* left = &a[block.start];
        const double* right = &b[block.start];
        for (Index j = 0; j < block.width; ++j)
            for (Index i = 0; i < block.width; ++i)
                sum(i, j) =
                    block.levels == 1 ? left[i] * right[j] : sum_over(block.levels, [&](Index l) {
                        return left[l * block.width + i] * right[l * block.width + j];
                    });
        return sum;
    }

    /// (M + M^T) u: what the change of the covariance makes of the rows' slopes.
    Vector direction(Index a, const Vector& u) const {
        const Block& block = blocks[parameters[a].block];
        const Dense& M = parameters[a].change;
        Vector e = Vector::Zero(u.size());
        for (Index j = 0; j < block.width; ++j) {
            for (Index i = 0; i < block.width; ++i) {
                const double entry = M(i, j) + M(j, i);
                for (Index first = block.start;
                     entry != 0 && first < block.start + block.levels * block.width;
                     first += block.width)
                    e[first + i] += entry * u[first + j];
            }
        }
        return e;
    }

    /// For a function whose derivative in L is L^-T G, the part of its second derivative that comes
    /// from the curvature of L L^T. The two parameters share a block.
    double bend(Index a, Index b, const Dense& G) const {
        const Dense& Ma = parameters[a].change;
        const Dense& Mb = parameters[b].change;
        if (!blocks[parameters[a].block].smooth)
            return inner_product(G, outer_product(Ma, Mb)) +
                   (a == b ? std::tanh(r_[a]) * inner_product(G, Ma) : 0);
        const double own = a == b ? 2 / std::tanh(r_[a]) + 2 / std::sinh(2 * r_[a]) : 0;
        return sum_over(G.rows(),
                        [&](Index j) { return G(j, j) * Ma(j, j) * (4 * Mb(j, j) - own); });
    }

    /// Fellner and Schall's step toward U = Q, for the sums U of u u^T over the dispersion and Q of
    /// I - H^-1. It is exact for one balanced factor with strong effects.
    void leap(const Block& block, Dense U, Dense Q, Vector& r) const {
        if (block.smooth) {
            for (Index a = block.parameters.begin; a < block.parameters.end; ++a) {
                const double ratio =
                    inner_product(U, parameters[a].change) / inner_product(Q, parameters[a].change);
                if (ratio > 0) r[a] = std::asinh(std::sinh(r_[a]) * std::sqrt(ratio));
            }
            return;
        }
        constexpr double least_ratio = 1e-2;
        const Grouping& given = *design_->groups[&block - blocks.data()].given;
        for (Index j = 0; j < block.width; ++j) {
            U(j, j) += least_ratio * Q(j, j);
            for (Index i = j; i < block.width; ++i)
                if (!may_correlate(given, i, j)) U(i, j) = Q(i, j) = 0;
        }
        const Dense next = product(product(block.triangle, inverse_triangle(inverse_factor(U))),
                                   inverse_factor(Q));
        for (Index a = block.parameters.begin;
             a < block.parameters.end && all_finite(next.data(), next.size()); ++a)
            r[a] = std::asinh(next(parameters[a].row, parameters[a].column));
    }

    std::vector<Block> blocks;
    std::vector<Parameter> parameters;

private:
    static bool may_correlate(const Grouping& given, Index i, Index j) {
        return given.terms.empty() || given.terms[i] == given.terms[j];
    }

    void add_grouping(const BlockPattern& pattern, const BlockEntries& hessian, Index g) {
        constexpr double least_pivot = 1e-12;
        const BlockDesign::Group& group = design_->groups[g];
        Dense mean = Dense::Zero(group.width, group.width);
        const Index first = count();
        for (Index j = 0; j < group.width; ++j) {
            for (Index i = j; i < group.width; ++i) {
                if (!may_correlate(*group.given, i, j)) continue;
                parameters.push_back({g, i, j});
                mean(i, j) = sum_over(group.levels,
                                      [&](Index level) {
                                          return pattern.own_block(hessian, g, level)(i, j);
                                      }) /
                             double(group.levels);
            }
        }
        if (!dependent_columns(mean, diagonal_of(mean) * least_pivot).empty())
            reject_grouping(
                "the columns of the random effects of {column} depend on each other. Leave one "
                "out, or centre them",
                group.number);
        blocks.push_back({group.start,
                          group.levels,
                          group.width,
                          nullptr,
                          transposed(inverse_factor(mean)),
                          {},
                          {first, count()}});
    }

    void add_smooth(const Smooth& smooth, Range own, const Dense& tail) {
        const Index first = count();
        for (Index k = 0; k < own.size(); ++k) L_.ridge[own.begin + k] = is_penalized(smooth, k);
        for (Index p = 0; p < smooth.ridges.cols() && smooth.strengths.size() == 0; ++p) {
            const double signal = max_over(own.size(), [&](Index k) {
                const Index j = own.begin + k - design_->tail;
                return smooth.ridges(k, p) > 0 ? tail(j, j) / smooth.ridges(k, p) : 0;
            });
            parameters.push_back(
                {std::ssize(blocks), p, p, signal > 0 ? 1 / std::sqrt(signal) : 1});
        }
        blocks.push_back({own.begin, 1, own.size(), &smooth, {}, {}, {first, count()}});
    }

    void set_grouping(Block& block, Dense& L, bool with_changes) {
        block.triangle.setZero(block.width, block.width);
        for (Index a = block.parameters.begin; a < block.parameters.end; ++a)
            block.triangle(parameters[a].row, parameters[a].column) = std::sinh(r_[a]);
        L = product(block.whitening, block.triangle);
        if (!with_changes) return;
        const Dense inverse = inverse_triangle(block.triangle);
        for (Index a = block.parameters.begin; a < block.parameters.end; ++a) {
            Parameter& own = parameters[a];
            add_scaled(std::cosh(r_[a]), &inverse(0, own.row),
                       &own.change.setZero(block.width, block.width)(0, own.column), block.width);
        }
    }

    void set_smooth(const Block& block, bool with_changes) {
        const Dense& ridges = block.smooth->ridges;
        const Vector all = strengths(block);
        const auto part = [&](Index k, Index p) {
            return ridges(k, p) > 0 ? ridges(k, p) * all[p] : 0;
        };
        const Vector totals = tabulate(block.width, [&](Index k) {
            return sum_over(all.size(), [&](Index p) { return part(k, p); });
        });
        for (Index k = 0; k < block.width; ++k)
            if (totals[k] > 0) L_.scale(block.start + k) = 1 / std::sqrt(totals[k]);
        for (Index a = block.parameters.begin; a < block.parameters.end && with_changes; ++a) {
            Dense& M = parameters[a].change.setZero(block.width, block.width);
            for (Index k = 0; k < block.width; ++k)
                if (totals[k] > 0)
                    M(k, k) = part(k, parameters[a].row) / totals[k] / std::tanh(r_[a]);
        }
    }

    const BlockDesign* design_;
    RelativeFactor L_;
    Vector r_;
};

}  // namespace aamd::detail
