#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/losses/loss.hpp"

// A row's margin is how far its predictor has gone in the direction in which its loss vanishes.
namespace aamd::detail {

/// At this distance a loss and all its derivatives are exactly zero.
inline double vanishing_distance(const Loss& loss) { return loss.tail().distance(1e4); }

/// The size of each margin. A label's own predictor has that of its nearest rival.
inline Eigen::ArrayXd margins(const Loss& loss, Loss::In y, Loss::In t) {
    Eigen::ArrayXd sizes = t;
    loss.relate(y, {sizes.data(), t.size()});
    sizes = sizes.abs();
    const Index width = t.size() / y.size();
    for (Index i = 0; i < y.size() && width > 1; ++i) {
        double& own = sizes[i * width + Index(y[i])];
        own = infinity;
        own = sizes.segment(i * width, width).minCoeff();
    }
    return sizes;
}

/// Sends each t beyond `margin` on to where its loss vanishes, and stops its move. That only lowers
/// the loss, by at most `lost` in each row, so a bound on the new minimum holds for the old one.
inline void set_aside(const Loss& loss, Loss::In y, double margin, Loss::Out t, Loss::Out moves,
                      Loss::Scratch& lost) {
    Eigen::ArrayXd directions(t.size());
    loss.escapes(y, {directions.data(), t.size()});
    loss.relate(y, t);
    loss.relate(y, moves);
    lost.setZero();
    const Tail tail = loss.tail();
    const double distance = tail.distance(margin);
    for (Index k = 0; k < t.size(); ++k) {
        if (!(directions[k] * t[k] > distance)) continue;
        lost[k * y.size() / t.size()] += std::max(std::exp(-tail.margin(std::abs(t[k]))), 1e-100);
        t[k] = directions[k] * vanishing_distance(loss);
        moves[k] = 0;
    }
}

/// The sum of the eighth powers of the moves, in units over which the curvature changes by about e.
inline double sum_of_moves(const Loss& loss, Loss::In t, Loss::In moves) {
    const double quadratic = loss.tail().quadratic;
    if (quadratic == 0) return moves.square().square().square().sum();
    return (moves * (2 * quadratic * t.abs()).max(1.0)).square().square().square().sum();
}

/// Sends each t beyond `distance` on to where its loss vanishes, and sets every other to 0.
inline void level(const Loss& loss, Loss::In y, double distance, Loss::Out t) {
    Eigen::ArrayXd directions(t.size());
    loss.escapes(y, {directions.data(), t.size()});
    loss.relate(y, t);
    t = (directions * t > distance).select(directions * vanishing_distance(loss), 0.0);
}

}  // namespace aamd::detail
