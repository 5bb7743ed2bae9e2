#pragma once

#include "aamd/solve/lanes/history.hpp"
#include "aamd/solve/solution.hpp"

namespace aamd::detail {

/// Solves the next few points of a path with an L1 term together, a point in each lane. It proves
/// nothing: each point is then the start of a fit, which usually needs no step and no pass.
class PathBatch {
public:
    virtual ~PathBatch() = default;

    /// Takes as many of the `alphas` as it sees fit, which may be none, and returns their number.
    /// They are in decreasing order.
    virtual Index solve(std::span<const double> alphas, const PathHistory& history,
                        Monitor& monitor) = 0;
    /// Hands over one of those points.
    virtual Evaluation take_point(Index lane) = 0;
};

/// `regularizer` is that of the alpha `top`. Null for a model that lanes cannot hold.
AAMD_INLINE std::unique_ptr<PathBatch> make_batch(Workspace& workspace,
                                                  const Regularizer& regularizer, double top,
                                                  const Tolerance& tolerance,
                                                  const Options& options);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/solve/lanes/batch_inl.hpp"
#endif
