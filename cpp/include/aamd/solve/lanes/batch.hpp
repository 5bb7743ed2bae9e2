#pragma once

#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// The last two solutions of a path, and from them the next.
class PathHistory {
public:
    /// Least squares is piecewise linear in alpha. Other paths are straighter in its logarithm.
    explicit PathHistory(bool linear) : linear_(linear) {}

    bool empty() const { return count_ == 0; }
    void clear() { count_ = 0; }

    void record(double alpha, const Evaluation& solution) {
        std::swap(last_, earlier_);
        last_ = solution;
        earlier_place_ = std::exchange(last_place_, place(alpha));
        ++count_;
    }

    double last_alpha() const { return linear_ ? last_place_ : std::exp(last_place_); }
    const Evaluation& last() const { return last_; }
    const Evaluation& earlier() const { return count_ < 2 ? last_ : earlier_; }
    /// How far alpha lies beyond the last solution, as a multiple of the step before, up to `most`.
    double stride(double alpha, double most) const {
        const double ratio = (place(alpha) - last_place_) / (last_place_ - earlier_place_);
        return count_ >= 2 && ratio > 0 ? std::min(ratio, most) : 0;
    }

    /// The point and the gradient along the line through both. Nothing crosses a kink or a bound.
    const Evaluation& forecast(double alpha, const ModelPenalty* penalty) {
        const double t = stride(alpha, longest_stride);
        if (t == 0) return last_;
        Vector& x = forecast_.x;
        x = last_.x + (last_.x - earlier_.x) * t;
        if (!penalty) return forecast_;
        forecast_.gradient = last_.gradient + (last_.gradient - earlier_.gradient) * t;
        for (Index j = 0; j < x.size(); ++j) {
            if (x[j] == 0 || x[j] * last_.x[j] > 0) continue;
            const bool has_kink = penalty->term(j).l1 > 0 && penalty->group_of(j) < 0;
            if (has_kink || last_.x[j] == 0) x[j] = 0;
        }
        penalty->make_feasible(x);
        return forecast_;
    }

private:
    /// As a multiple of the step before.
    static constexpr double longest_stride = 2;

    double place(double alpha) const { return linear_ ? alpha : std::log(alpha); }

    bool linear_;
    Index count_ = 0;
    double last_place_ = 0;
    double earlier_place_ = 0;
    Evaluation last_, earlier_, forecast_;
};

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
    /// A Cox model's there, for the solver's columns.
    virtual Baseline baseline(Index lane) const = 0;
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
