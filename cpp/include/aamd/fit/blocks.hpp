#pragma once

#include "aamd/design/blocks/terms.hpp"
#include "aamd/fit/entry_points.hpp"
#include "aamd/model/block_result.hpp"

namespace aamd::detail {

/// A model with random effects or smooths. Its rows must be in memory.
AAMD_INLINE BlockResult fit_blocks(Table& table, const Glm& model, const PenalizedBlocks& blocks,
                                   const Options& options, Workers& workers);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/fit/blocks_inl.hpp"
#endif
