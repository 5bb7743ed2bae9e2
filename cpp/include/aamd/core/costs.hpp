#pragma once

#include "aamd/core/types.hpp"

// What the operations cost between which plans choose, in rough serial nanoseconds. Plans come from
// these figures, never from a clock, so that a solve is repeatable.
namespace aamd::detail::costs {

/// Work below this is lost in a call's overhead, so it is not counted.
inline constexpr double negligible = 1e5;

// For each row:
inline constexpr double loss = 4;
inline constexpr double draw = 4;  ///< To weigh it, and draw it for a sample.

// For each entry of X:
inline constexpr double row_search = 15;  ///< To find the rows of a CSC matrix.
inline constexpr double projection = 20;  ///< To take absorbed effects out of it.

// For each coordinate:
inline constexpr double diagonal_fit = 10;
inline constexpr double smooth_step = 8;
inline constexpr double secant_pair = 4;
inline constexpr double composite_step = 40;
inline constexpr double swept = 50;
inline constexpr double lane_iteration = 12;

/// Of a step, beside its pass, its map and its coordinates.
inline constexpr double step = 2e3;
/// To clear and to order an entry of a Hessian.
inline constexpr double hessian_entry = 4;

/// An entry in a pass for `width` predictors: of a dense column, of a factor's codes, or listed.
inline double dense_entry(Index width) { return 0.2 + 0.15 * double(width); }
inline double coded_entry(Index width) { return 0.5 + 0.5 * double(width); }
inline double listed_entry(Index width) { return 1 + 0.5 * double(width); }

/// An entry in a sweep over columns.
inline double swept_entry(bool sparse, Index width) {
    return (sparse ? 3 : 0.6) * (width > 1 ? 2.5 : 1);
}

/// A row of a Gram matrix with so many full columns and thin entries.
inline double gram_row(double full, double thin) {
    return (0.025 * full + 1) * full + (0.3 * thin + 0.1 * full + 5) * thin + 6;
}

/// To factor, and to solve with the factor.
inline double cholesky(Index size) { return double(size * size) * (0.016 * double(size) + 4); }
inline double triangular(Index size) { return 0.6 * double(size * size); }

}  // namespace aamd::detail::costs
