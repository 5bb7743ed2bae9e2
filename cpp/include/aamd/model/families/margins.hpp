#pragma once

#include "aamd/model/families/loss.hpp"

// A row's margin is how far its predictor has gone in the direction in which its loss vanishes.
namespace aamd::detail {

/// At this distance a loss and all its derivatives are exactly zero.
inline double vanishing_distance(const Loss& loss) {
    constexpr double margin = 1e4;
    return loss.tail().distance(margin);
}

inline Vector recession_directions(const Loss& loss, Loss::In y, Index width) {
    Vector directions(y.size() * width);
    loss.recession(y, {directions.data(), directions.size()});
    return directions;
}

/// Sends each t beyond `margin` on to where its loss vanishes, and stops its move. That only lowers
/// the loss, by at most `lost` in each row, so a bound on the new minimum holds for the old one.
inline void set_aside(const Loss& loss, Loss::In y, double margin, Loss::Out t, Loss::Out moves,
                      Loss::Scratch& lost) {
    const Index width = t.size() / y.size();
    const Vector directions = recession_directions(loss, y, width);
    loss.relate(y, t);
    loss.relate(y, moves);
    std::fill_n(lost.data(), y.size(), 0);
    const Tail tail = loss.tail();
    const double distance = tail.distance(margin);
    for (Index k = 0; k < t.size(); ++k) {
        const double depth = tail.depth(directions[k], t[k]);
        if (!(depth > distance)) continue;
        lost[k / width] += std::exp(std::max(-tail.margin(depth), least_exponent));
        t[k] = directions[k] * vanishing_distance(loss);
        moves[k] = 0;
    }
}

/// The sum of the eighth powers of the moves, in units over which the curvature changes by about e.
inline double sum_of_moves(const Loss& loss, Loss::In y, Loss::In t, const double* moves) {
    Vector own = copy_of(moves, t.size());
    loss.rescale_moves(y, t, {own.data(), own.size()});
    return sum_over(t.size(), [&](Index k) { return square(square(square(own[k]))); });
}

/// Sends each t beyond `distance` on to where its loss vanishes, and sets every other to 0.
inline void level(const Loss& loss, Loss::In y, double distance, Loss::Out t) {
    const Vector directions = recession_directions(loss, y, t.size() / y.size());
    const double far = vanishing_distance(loss);
    const Tail tail = loss.tail();
    loss.relate(y, t);
    for (Index k = 0; k < t.size(); ++k)
        t[k] = tail.depth(directions[k], t[k]) > distance ? directions[k] * far : 0;
}

}  // namespace aamd::detail
