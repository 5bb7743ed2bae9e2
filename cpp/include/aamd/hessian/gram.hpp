#pragma once

#include "aamd/core/workers.hpp"
#include "aamd/hessian/gram_columns.hpp"

namespace aamd::detail {

/// Rough serial nanoseconds for each row of a Gram matrix with so many full columns and thin
/// entries.
inline double gram_row_cost(double full, double thin) {
    return (0.025 * full + 1) * full + (0.3 * thin + 0.1 * full + 5) * thin + 6;
}

/// Every Hessian of independent rows is formed here.
AAMD_INLINE Dense form_gram(const Matrix& matrix, const GramRequest& request, Workers& workers);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/hessian/gram_inl.hpp"
#endif
