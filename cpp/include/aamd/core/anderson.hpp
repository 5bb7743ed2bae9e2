#pragma once

#include <algorithm>
#include <utility>

#include "aamd/core/cholesky.hpp"

namespace aamd::detail {

/// Anderson's extrapolation of a fixed-point iteration: of the last few results, the combination
/// whose steps come nearest to cancelling. On a linear iteration that is GMRES.
class Anderson {
public:
    /// The last few values of a vector, as the newest and the differences between them.
    struct Trail {
        Vector newest;
        Dense differences;
    };

    explicit Anderson(Index memory) : memory_(memory), products_(memory, memory) {}

    void forget() { count_ = -2; }

    /// Learns a step, in a norm that suits it. False if there is nothing to combine yet.
    bool learn(const Vector& step) {
        ++count_;
        extend(steps_, step);
        shares_.resize(std::min(count_ + 1, memory_));
        if (count_ < 0) return false;
        const Index newest = count_ % memory_;
        const Dense& steps = steps_.differences;
        for (Index k = 0; k < shares_.size(); ++k) {
            products_(k, newest) = products_(newest, k) = steps.col(k).dot(steps.col(newest));
            shares_[k] = steps.col(k).dot(step);
        }
        factor_.factor(products_.topLeftCorner(shares_.size(), shares_.size()), 1e-10, alone_);
        factor_.solve(shares_);
        if (!shares_.allFinite()) shares_.setZero();
        return true;
    }

    /// Records that step's result, or anything linear in it, and replaces it with the combination.
    void combine(Trail& trail, Vector& result) const {
        extend(trail, result);
        for (Index k = 0; k < shares_.size(); ++k) result -= shares_[k] * trail.differences.col(k);
    }

private:
    void extend(Trail& trail, const Vector& value) const {
        if (count_ >= 0) {
            trail.differences.resize(value.size(), memory_);
            trail.differences.col(count_ % memory_) = value - trail.newest;
        }
        trail.newest = value;
    }

    Index memory_;
    Index count_ = -2;  // The number of the newest difference.
    Trail steps_;
    Dense products_;
    Vector shares_;
    Cholesky factor_;
    Workers alone_;
};

}  // namespace aamd::detail
