#pragma once

#include "aamd/model/rows.hpp"

namespace aamd::detail {

enum class Measure : std::uint8_t {
    deviance,
    squared_error,
    absolute_error,
    misclassification,
    concordance
};

/// The weighted sum over the rows of an error of their `means`, which are spec.width for each row.
/// As in glmnet, errors are summed over responses and over classes, of which a binary y has two.
inline double prediction_error(const Rows& rows, const double* responses, const LossSpec& spec,
                               Measure measure, const Vector& means) {
    const Index width = spec.width;
    const bool is_binary = traits(spec).is_binary();
    const auto observed = [&](Index i, Index k) {
        if (responses) return responses[i * width + k];
        if (traits(spec).ties_classes()) return double(rows.targets[i] == double(k));
        return is_binary ? std::max(rows.targets[i], 0.0) : rows.targets[i];  // -1 stands for 0.
    };
    return sum_over(rows.count(), [&](Index i) {
        const double* mean = &means[i * width];
        double error = 0;
        if (measure != Measure::misclassification)
            for (Index k = 0; k < width; ++k) {
                const double miss = observed(i, k) - mean[k];
                error += (is_binary ? 2 : 1) *
                         (measure == Measure::squared_error ? square(miss) : std::abs(miss));
            }
        else if (is_binary)
            error = *mean > 0.5 ? 1 - observed(i, 0) : observed(i, 0);
        else
            error = 1 - observed(i, std::max_element(mean, mean + width) - mean);
        return rows.weight(i) > 0 ? rows.weight(i) * error : 0;
    });
}

}  // namespace aamd::detail
