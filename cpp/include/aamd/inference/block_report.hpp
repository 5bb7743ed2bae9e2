#pragma once

#include "aamd/model/block_result.hpp"
#include "aamd/tune/blocks/marginal.hpp"

namespace aamd::detail {

/// What is reported of the blocks, from the factor of the information at the fit.
class BlockReport {
public:
    BlockReport(const BlockPattern& pattern, const Variances& variances, BlockCholesky& factor,
                bool intercept, double dispersion)
        : pattern_(&pattern),
          design_(&pattern.design),
          variances_(&variances),
          L_(&variances.factor()),
          factor_(&factor),
          intercept_(intercept),
          dispersion_(dispersion) {}

    /// The user's x, from coefficients of the design.
    static Vector to_user(const BlockDesign& design, const Vector& b) {
        Vector x = copy_of(&b[design.fixed.begin], design.fixed.size());
        if (x.size() > design.means.size())
            x[x.size() - 1] -= dot(x.data(), design.means.data(), design.means.size());
        return x;
    }

    /// The same for a covariance of the coordinates u after the random effects.
    Dense to_user(Dense covariance) const {
        for (int side = 0; side < 2; ++side, covariance = transposed(covariance)) {
            for (Index j = 0; j < covariance.cols(); ++j) {
                double* column = &covariance(0, j);
                for (Index i = 0; i < covariance.rows(); ++i) column[i] *= L_->scales[i];
                if (intercept_)
                    column[covariance.rows() - 1] -=
                        dot(column + (design_->fixed.begin - design_->random),
                            design_->means.data(), design_->means.size());
            }
        }
        return covariance;
    }

    std::vector<GroupingResult> groupings(const Vector& b, bool with_edf) {
        std::vector<GroupingResult> results(design_->groups.size());
        BlockCholesky::Inverse inverse;
        if (with_edf && !results.empty()) factor_->invert(design_->size, inverse);
        for (std::size_t g = 0; g < inverse.sums.size(); ++g)
            results[design_->groups[g].number].edf =
                double(design_->groups[g].size()) -
                sum_of(diagonal_of(inverse.sums[g]).data(), design_->groups[g].width);
        if (!results.empty()) factor_->invert(design_->random, inverse);
        for (Index g = 0; g < std::ssize(results); ++g) {
            const BlockDesign::Group& group = design_->groups[g];
            GroupingResult& own = results[group.number];
            own.covariance = outer_product(L_->groups[g], L_->groups[g]);
            for (Index k = 0; k < own.covariance.size(); ++k) own.covariance(k) *= dispersion_;
            own.rank = rank_of(variances_->blocks[g].triangle);
            own.effects = part_of({&b[group.start], group.width, group.levels, group.width},
                                  {0, group.width}, {0, group.levels});
            own.conditional.resize(group.width * group.width, group.levels);
            for (Index level = 0; level < group.levels; ++level) {
                const ConstPanel block = pattern_->own_block(inverse.covariances, g, level);
                for (Index j = 0; j < group.width; ++j)
                    for (Index i = 0; i < group.width; ++i)
                        own.conditional(j * group.width + i, level) = dispersion_ * block(i, j);
            }
        }
        if (results.size() == 1) results[0].responses = responses();
        return results;
    }

    /// `constraints` are the active ones, which take away the freedom along them.
    std::vector<SmoothResult> smooths(const Vector& b, const BlockEntries& information,
                                      const Dense& constraints) const {
        std::vector<SmoothResult> results;
        Dense responses(design_->size, constraints.cols());
        for (Index k = 0; k < constraints.cols(); ++k)
            std::copy_n(
                factor_->solve(copy_of(&constraints(0, k), design_->size), design_->size).data(),
                design_->size, &responses(0, k));
        const Dense lost =
            outer_product(responses, inverse_factor(product(transposed(constraints), responses)));
        const Dense held =
            outer_product(constraints, inverse_factor(product(transposed(constraints), responses)));
        for (const Variances::Block& block : variances_->blocks) {
            if (!block.smooth) continue;
            const Range own{block.start - design_->tail, block.start - design_->tail + block.width};
            SmoothResult& result = results.emplace_back(
                SmoothResult{copy_of(&b[block.start], block.width), variances_->strengths(block)});
            result.ridge = tabulate(block.width, [&](Index k) {
                const double scale = L_->scales[block.start - design_->random + k];
                return scale != 0 ? L_->ridge[block.start + k] / square(scale) : 0;
            });
            result.information = part_of(information.tail, own, own);
            // F = I - H^-1 ridge.
            for (Index j = block.start; j < block.start + block.width; ++j) {
                Vector column = Vector::Zero(design_->size);
                column[j] = L_->ridge[j];
                column = factor_->solve(column, design_->size);
                result.edf += 1 - column[j] - sum_over(lost.cols(), [&](Index k) {
                                  return lost(j, k) * (held(j, k) - L_->ridge[j] * lost(j, k));
                              });
                result.reference_dof += 1 - weighted_square(column, L_->ridge);
            }
        }
        return results;
    }

    /// The block of the inverse of the criterion's Hessian for its last parameters. A direction of
    /// the others without curvature, as at a variance of 0, counts as known. So does theta.
    Dense last_covariance(const Dense& hessian, const Dense& whitening) const {
        constexpr double least_curvature = 1e-4;
        const Index first = hessian.rows() - whitening.cols();
        Indices kept = all_indices(hessian.rows());
        std::rotate(kept.begin(), kept.begin() + first, kept.end());
        kept.resize(whitening.cols() + variances_->count());
        const Indices flat = dependent_columns(gather(hessian, kept, kept),
                                               Vector::Constant(hessian.rows(), least_curvature));
        for (auto place = flat.rbegin(); place != flat.rend(); ++place)
            if (*place >= whitening.cols()) kept.erase(kept.begin() + *place);
        const Dense inverse = inverse_factor(gather(hessian, kept, kept));
        const Dense root =
            outer_product(whitening, part_of(inverse, {0, inverse.rows()}, {0, whitening.cols()}));
        return outer_product(root, root);
    }

private:
    static Index rank_of(const Dense& triangle) {
        const Dense covariance = outer_product(triangle, triangle);
        const Index zeros = std::ranges::count(diagonal_of(triangle), 0);
        return triangle.rows() -
               (zeros == 0
                    ? 0
                    : std::ssize(dependent_columns(covariance, diagonal_of(covariance) * 1e-12)));
    }

    /// The effects that are best for a unit of each of the user's other coefficients.
    Dense responses() const {
        const Index others = design_->size - design_->random;
        Dense responses(design_->random, others);
        for (Index j = 0; j < others; ++j) {
            Vector sweep = Vector::Zero(design_->size);
            Vector unit = Vector::Zero(others);
            unit[j] = L_->scales[j] != 0 ? 1 / L_->scales[j] : 0;
            const Index column = design_->random + j - design_->fixed.begin;
            if (intercept_ && column >= 0 && j + 1 < others && unit[j] != 0)
                unit[others - 1] = design_->means[column];
            add_transposed_image(factor_->trailing(design_->random), unit.data(),
                                 &sweep[design_->random]);
            std::copy_n(L_->times(factor_->backward(std::move(sweep))).data(), design_->random,
                        &responses(0, j));
        }
        return responses;
    }

    const BlockPattern* pattern_;
    const BlockDesign* design_;
    const Variances* variances_;
    const RelativeFactor* L_;
    BlockCholesky* factor_;
    bool intercept_;
    double dispersion_;
};

}  // namespace aamd::detail
