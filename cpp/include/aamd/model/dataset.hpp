#pragma once

#include "aamd/model/target_sums.hpp"

namespace aamd::detail {

/// Rows with a loss, ready to be fitted.
struct Dataset {
    std::unique_ptr<Source> source{};
    LossSpec spec{};
    TargetSums summary{};
    Names names{};
    Vector shift{};          ///< Unless it is empty, the source holds X - 1 shift^T.
    TargetSums unclipped{};  ///< Of the targets as they were given, if the spec has a limit.
    /// Factors whose columns come before those of X, and the rows that were dropped with their
    /// levels.
    std::vector<Codes> absorbed{};
    RowCounts dropped{};
    std::shared_ptr<const Rows> rows{};  ///< With such factors: those of the source.
    /// With several responses: what has been taken from each, if anything, and the weighted sum of
    /// the squares that are left.
    Vector origins{}, response_squares{};
    double precision = epsilon;  ///< Of the type of X.
};

}  // namespace aamd::detail
