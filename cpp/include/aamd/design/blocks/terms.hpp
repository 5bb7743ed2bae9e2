#pragma once

#include "aamd/core/types.hpp"

namespace aamd {

/// Random effects: each level of a factor has a coefficient for each of some columns.
struct Grouping {
    std::span<const std::int32_t> codes;
    Index levels = 0;
    std::vector<std::span<const double>> columns{{}};  ///< An empty one is an intercept.
    /// A label for each column; by default one for all. Only effects that share it may correlate.
    std::vector<Index> terms{};
};

/// A smooth term, in a basis in which its penalties are diagonal. Row i has the column codes[i] of
/// `basis`, times values[i] if those are given; or zeros for a code of -1.
struct Smooth {
    std::span<const std::int32_t> codes;
    Eigen::MatrixXd basis{};   ///< Coefficients by distinct values.
    Eigen::MatrixXd ridges{};  ///< Coefficients by penalties.
    Vector strengths{};        ///< Of the penalties, if they are not to be estimated.
    std::span<const double> values{};
    /// Coefficients by constraints: each column's product with the coefficients is at least 0.
    Eigen::MatrixXd constraints{};
    Index partition = -1;  ///< Smooths that share one, other than -1, share no row.
};

/// What the variances' criterion integrates over.
enum class Integral : std::uint8_t {
    random_effects,  ///< Maximum likelihood, by Laplace's approximation. It takes no smooths.
    everything       ///< REML.
};

struct PenalizedBlocks {
    std::vector<Grouping> groupings{};
    std::vector<Smooth> smooths{};
    /// By default everything for the Gaussian family or with smooths, as in lme4 and mgcv.
    std::optional<Integral> integral{};
    /// Reports even random effects alone as mgcv does, and not as lme4. Smooths imply it.
    bool is_additive = false;
};

}  // namespace aamd
