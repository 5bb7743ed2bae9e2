#pragma once

#include "aamd/model/table.hpp"

namespace aamd::detail {

/// The rows whose residuals are within a band, or have changed sides. The others merge into their
/// mean on each side (Portnoy and Koenker, 1997). By convexity that only lowers the loss, and it
/// loses nothing while they stay on its straight parts.
class NearRows {
public:
    /// The loss of the result, whose targets have been clipped and moved already.
    static LossSpec spec_of(LossSpec spec) {
        spec.origin = 0;
        spec.corner.target_limit = infinity;
        return spec;
    }

    /// Null if that would not be much smaller.
    std::unique_ptr<Source> select(const FittedRows& fitted, const LossSpec& spec, double band,
                                   Workers& workers) {
        constexpr Index least_saving = 3;

        const Rows& rows = *fitted.rows;
        const auto target = [&](Index i) {
            return spec.corner.clip(rows.targets[i]) - spec.origin;
        };
        std::vector<std::int8_t> sides(rows.count());
        Indices kept;
        for (Index i = 0; i < rows.count(); ++i) {
            const double residual = (*fitted.predictors)[i] - target(i);
            const auto side = std::int8_t(int(residual > band) - int(residual < -band));
            sides[i] = sides_.empty() || side == sides_[i] ? side : std::int8_t(0);
            if (sides[i] == 0 && rows.weight(i) > 0) kept.push_back(i);
        }
        const Index count = std::ssize(kept);
        if (least_saving * (count + 2) > rows.count()) return nullptr;
        sides_ = std::move(sides);

        const Vector targets = tabulate(rows.count(), [&](Index i) {
            return target(i) - (rows.offsets ? rows.offsets[i] : 0);
        });
        const auto owner = std::make_shared<Dense>(count + 2, 2);
        double* near_targets = owner->data();
        double* near_weights = near_targets + count + 2;
        for (Index k = 0; k < count; ++k) {
            near_targets[k] = targets[kept[k]];
            near_weights[k] = rows.weight(kept[k]);
        }
        Dense means(2, fitted.matrix->layout().cols);
        Pass pass(*fitted.matrix, 1, false, workers);
        Vector sums;
        for (const Index k : {0, 1}) {
            const Vector shares = tabulate(
                rows.count(), [&](Index i) { return sides_[i] == 2 * k - 1 ? rows.weight(i) : 0; });
            const double weight = near_weights[count + k] = sum_of(shares.data(), shares.size());
            pass.multiply_transposed(shares.data(), sums);
            for (Index j = 0; j < means.cols(); ++j) means(k, j) = sums[j] / std::max(weight, tiny);
            near_targets[count + k] = shares.dot(targets) / std::max(weight, tiny);
        }
        Rows near{.matrix = stack_rows(*fitted.matrix, kept, means),
                  .targets = near_targets,
                  .weights = near_weights,
                  .names = rows.names,
                  .owner = owner};
        return make_likelihood(std::move(near), spec_of(spec), workers);
    }

private:
    std::vector<std::int8_t> sides_;  // Where each row has been in every call so far; else 0.
};

}  // namespace aamd::detail
