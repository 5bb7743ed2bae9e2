#pragma once

#include "aamd/core/cholesky.hpp"

namespace aamd::detail {

/// Anderson's extrapolation of a fixed-point iteration: of the last few results, the combination
/// whose steps come nearest to cancelling. On a linear iteration that is GMRES.
class Anderson {
public:
    /// The last few values of a vector, as the newest and the differences between them.
    struct History {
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
        const Index count = shares_.size();
        const ConstPanel steps = ConstPanel(steps_.differences).block(0, 0, step.size(), count);
        for (Index k = 0; k < count; ++k) {
            products_(k, newest) = products_(newest, k) =
                dot(&steps(0, k), &steps(0, newest), step.size());
            shares_[k] = dot(&steps(0, k), step.data(), step.size());
        }
        factor_.factor(Panel(products_).block(0, 0, count, count), regularization, alone_);
        factor_.solve(shares_);
        if (!all_finite(shares_)) shares_.setZero();
        return true;
    }

    /// Records that step's result, or anything linear in it, and replaces it with the combination.
    void combine(History& history, Vector& result) const {
        extend(history, result);
        if (count_ >= 0)
            add_image(ConstPanel(history.differences).block(0, 0, result.size(), shares_.size()),
                      shares_.data(), result.data(), -1);
    }

private:
    /// Late steps are nearly parallel, and their normal equations nearly singular.
    static constexpr double regularization = 1e-10;

    void extend(History& history, const Vector& value) const {
        if (count_ >= 0) {
            history.differences.resize(value.size(), memory_);
            double* difference = &history.differences(0, count_ % memory_);
            for (Index j = 0; j < value.size(); ++j) difference[j] = value[j] - history.newest[j];
        }
        history.newest = value;
    }

    Index memory_;
    Index count_ = -2;  // The number of the newest difference.
    History steps_;
    Dense products_;
    Vector shares_;
    Cholesky factor_;
    Workers alone_;
};

}  // namespace aamd::detail
