#pragma once

#include "aamd/design/gram/gram_columns.hpp"

namespace aamd::detail {

/// Every Hessian of independent rows is formed here.
AAMD_INLINE Dense form_gram(const Matrix& matrix, const GramRequest& request, Workers& workers);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/design/gram/gram_inl.hpp"
#endif
