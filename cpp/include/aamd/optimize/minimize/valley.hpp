#pragma once

#include "aamd/optimize/minimize/probe.hpp"

namespace aamd::detail {

/// Looks for a lower point along a valley that no axis follows. Its slope can be slight beside the
/// curvature across it, and still lead far down.
///
/// These are conjugate gradients on differences of the residual. Each difference is as long as
/// bends f by about the gain that is sought, so a flat direction is measured from far off.
class ValleySearch {
public:
    /// `spreads` are the moves of each coordinate that change the gradient about alike.
    ValleySearch(Objective& objective, const Penalty* penalty, const Snapshot& from, Vector spreads,
                 double gain, Effort& effort)
        : objective_(&objective),
          penalty_(penalty),
          from_(&from),
          spreads_(std::move(spreads)),
          gain_(gain),
          effort_(&effort),
          trial_(from.point.x.size()) {}

    /// A point that is lower by the gain, or nothing.
    std::optional<Vector> find() {
        const Index size = spreads_.size();
        const double extent = length_of(from_->point.x);
        Vector residual = from_->total_gradient;
        Vector newton = Vector::Zero(size);
        double reach = first_reach * extent;
        while (std::ssize(pairs_) < std::min(size, most_directions)) {
            Vector move =
                tabulate(size, [&](Index j) { return -square(spreads_[j]) * residual[j]; });
            for (const Pair& known : pairs_) move -= known.move * known.change.dot(move);
            if (!measure(move * (reach / length_of(move)))) break;
            const Pair& pair = pairs_.back();
            const double length = -pair.move.dot(residual);
            newton += pair.move * length;
            residual += pair.change * length;
            reach = length_of(pair.move) * std::sqrt(gain_);
        }
        for (;
             -newton.dot(from_->total_gradient) > gain_ && length_of(newton) > least_move * extent;
             newton /= 4)
            if (evaluate(newton) &&
                trial_.value - from_->point.value +
                        (penalty_ ? penalty_->increase(from_->point.x, trial_.x) : 0) <
                    -gain_)
                return trial_.x;
        return std::nullopt;
    }

private:
    static constexpr Index most_directions = 10;
    static constexpr int most_trials = 8;
    static constexpr double first_reach = 1e-7;
    /// A difference may bend f this many times more, or less, than the gain.
    static constexpr double slack = 1e3;
    static constexpr double most_growth = 1e3;
    /// A shorter move, relative to x, is within the accuracy that is promised.
    static constexpr double least_move = 1e-5;

    /// Conjugate to the others, with move^T change = 1.
    struct Pair {
        Vector move, change;
    };

    double length_of(const Vector& move) const {
        return max_over(move.size(), [&](Index j) {
            return spreads_[j] > 0 ? std::abs(move[j]) / spreads_[j] : 0;
        });
    }

    /// Each trial also shows how much of the known directions is left in the move.
    bool measure(Vector move) {
        for (int trial = 0; trial < most_trials && evaluate(move); ++trial) {
            move = trial_.x - from_->point.x;
            Vector change = Vector::Zero(move.size());
            if (penalty_ && !penalty_->nearest_subgradient(trial_.x, trial_.gradient, change))
                return false;
            change += trial_.gradient - from_->total_gradient;
            const double whole = move.dot(change);
            for (const Pair& known : pairs_) {
                const double share = known.move.dot(change);
                move -= known.move * share;
                change -= known.change * share;
            }
            const double bend = move.dot(change);
            if (bend > whole / 2 && bend > gain_ / slack && bend < gain_ * slack) {
                pairs_.push_back({move * (1 / std::sqrt(bend)), change * (1 / std::sqrt(bend))});
                return true;
            }
            move *= bend > 0 ? std::min(std::sqrt(gain_ / bend), most_growth) : 10;
        }
        return false;
    }

    bool evaluate(const Vector& move) {
        trial_.x = from_->point.x + move;
        if (penalty_) penalty_->make_feasible(trial_.x);
        return evaluate_at(*objective_, trial_, *effort_);
    }

    Objective* objective_;
    const Penalty* penalty_;
    const Snapshot* from_;
    Vector spreads_;
    double gain_;
    Effort* effort_;
    Iterate trial_;
    std::vector<Pair> pairs_;
};

}  // namespace aamd::detail
