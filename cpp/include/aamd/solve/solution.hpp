#pragma once

#include "aamd/proof/verdict.hpp"
#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// Where a fit starts, and in which map the paper's methods run if the caller gives none.
struct Start {
    const Vector* x0 = nullptr;            ///< The user's,
    Point previous{};                      ///< or else the end of an earlier fit, if it has an x.
    const Evaluation* forecast = nullptr;  ///< On a path, what to expect after that.
    bool seems_solved = false;             ///< Whether `previous` is likely to be good enough.
    const MirrorMap* map = nullptr;
    double mu = 0;  ///< Relative to the map in use.
};

/// What became of the coefficients of columns that depend on each other.
enum class Aliasing : std::uint8_t {
    dropped,  ///< The pivots are 0.
    shortest,
    arbitrary,  ///< Bounds keep them where the fit left them.
    pending     ///< The pivots are to be held at 0 in another fit.
};

/// Where a fit has ended, in the solver's own coordinates.
struct Solution {
    Status ending = Status::stalled;  ///< Of the steps. The user gets the verdict's status.
    Point point{};
    Vector subgradient{};  ///< At a corner of the loss, the one that shows x to be best.
    Tolerance tolerance{};
    Evidence evidence{};
    Verdict verdict{};
    std::vector<Remark> remarks{};

    Indices separating{};
    Vector ray{};  ///< Along which some rows separate. It includes any absorbed effects.
    std::shared_ptr<const Dependence> dependence{};  ///< Null if it is not known.
    Aliasing aliasing = Aliasing::dropped;
    double clipped_loss = 0;  ///< What clipping the targets has left out of the weighted sum.
    std::shared_ptr<Expansion> shared_point{};  ///< As in StoppingRule.

    /// Whether the steps have gone as far as they can.
    bool has_settled() const { return ending == Status::converged || ending == Status::stalled; }
    bool succeeds() const { return verdict.status == Status::converged; }
};

}  // namespace aamd::detail
