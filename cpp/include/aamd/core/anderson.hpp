#pragma once

#include <algorithm>

#include "aamd/core/cholesky.hpp"

namespace aamd::detail {

/// Anderson's extrapolation of a fixed-point iteration: of the last few results, the combination
/// whose steps come nearest to cancelling. On a linear iteration that is GMRES.
class Anderson {
public:
    /// `scales` weigh the entries of a step.
    explicit Anderson(Vector scales) : scales_(std::move(scales)) {}

    void forget() { count_ = -1; }

    /// Learns the step from `from` to `to`. False if there is nothing to combine yet.
    bool extrapolate(const Vector& from, const Vector& to, Vector& better) {
        if (count_ >= 0) {
            results_.resize(to.size(), memory);
            steps_.resize(to.size(), memory);
            results_.col(count_ % memory) = to - result_;
            steps_.col(count_ % memory) = (to - from).cwiseProduct(scales_) - step_;
        }
        result_ = to;
        step_ = (to - from).cwiseProduct(scales_);
        if (count_++ < 0) return false;
        const Index newest = (count_ - 1) % memory;
        const Index used = std::min(count_, memory);
        Vector shares(used);
        for (Index k = 0; k < used; ++k) {
            products_(k, newest) = products_(newest, k) = steps_.col(k).dot(steps_.col(newest));
            shares[k] = steps_.col(k).dot(step_);
        }
        factor_.factor(products_.topLeftCorner(used, used), 1e-10, alone_);
        factor_.solve(shares);
        better = to;
        for (Index k = 0; k < used; ++k) better -= shares[k] * results_.col(k);
        return shares.allFinite();
    }

private:
    static constexpr Index memory = 6;

    Vector scales_, result_, step_;
    Dense results_, steps_;  // Differences between consecutive ones.
    Dense products_{memory, memory};
    Cholesky factor_;
    Workers alone_;
    Index count_ = -1;
};

}  // namespace aamd::detail
