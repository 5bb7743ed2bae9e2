#pragma once

#include "aamd/design/levels/projected_matrix.hpp"

namespace aamd::detail {

/// Solves with H = D^T W D + ridge, for the columns D of some factors. The largest factor is
/// eliminated exactly, and conjugate gradients solve the rest. Vectors go by the columns of the
/// matrix that holds the factors.
class LevelSystem {
public:
    virtual ~LevelSystem() = default;

    /// A level's ridge is raised where its diagonal entry would be under `least`. Either may be
    /// empty.
    virtual void fit(const Vector& weights, const Vector& ridge, const Vector& least) = 0;

    /// H^-1 b on the levels, and 0 elsewhere. It leaves this `share` of b, in the norm of H's
    /// inverse diagonal; or no entry above its `floor`.
    virtual Vector solve(const Vector& b, double share, const Vector& floors) = 0;

    /// Corrects the regressions, until each column's slopes are this share of what is left of it.
    /// `weights` are those that were fitted. If a `coming` b fits beside the columns, it is solved
    /// for too, and the next solve() with it costs nothing.
    virtual void project(ProjectedMatrix& columns, const Vector& weights, double share,
                         const Vector* coming) = 0;
    /// Adds G^T ridge G to the columns' Gram matrix.
    virtual void add_ridge_terms(const ProjectedMatrix& columns, Dense& gram) const = 0;

    /// About the weighted square of what the levels explain of a column, by its place.
    virtual double explained(const ProjectedMatrix& columns, Index place) const = 0;

    /// Each row's d^T H^+ d. Throws std::invalid_argument if that needs too large a matrix.
    virtual Vector variances() = 0;
};

/// The factors' codes must outlive it. Once the clock has expired, its solves end early.
AAMD_INLINE std::unique_ptr<LevelSystem> make_level_system(const std::vector<Codes>& factors,
                                                           Index rows, Workers& workers,
                                                           const Clock& clock);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/design/levels/level_system_inl.hpp"
#endif
