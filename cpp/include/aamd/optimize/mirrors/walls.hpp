#pragma once

#include "aamd/core/loops.hpp"
#include "aamd/core/special_functions.hpp"

namespace aamd::detail {

/// One coordinate of a separable map whose gradient eta is infinite at a wall: the entropy of the
/// distance to each wall, or Burg's of that to the lower. With no wall, eta = x.
struct Wall {
    double lower = -infinity;
    double upper = infinity;
    bool burg = false;

    bool exists() const { return lower > -infinity || upper < infinity; }
    double room(double x) const { return std::min(x - lower, upper - x); }

    /// dx / d eta.
    double slope(double x) const {
        if (!exists()) return 1;
        return burg ? square(x - lower) : 1 / (1 / (x - lower) + 1 / (upper - x));
    }

    /// eta(to) - eta(from).
    double dual_move(double from, double to) const {
        if (!exists()) return to - from;
        if (burg) return (to - from) / (to - lower) / (from - lower);
        return (lower > -infinity ? log_ratio(to - lower, from - lower) : 0) -
               (upper < infinity ? log_ratio(upper - to, upper - from) : 0);
    }

    /// Where x ends when eta changes by move / slope(x). To first order that is x + move.
    double moved(double x, double move) const {
        if (!exists() || move == 0) return x + move;
        const double below = x - lower;
        const double above = upper - x;
        if (burg) return move < below ? lower + below / (1 - move / below) : infinity;
        const double t = move / slope(x);
        if (upper == infinity) return lower + below * std::exp(t);
        if (lower == -infinity) return upper - above * std::exp(-t);
        const double odds = below / above * std::exp(t);
        return odds < 1 ? lower + (upper - lower) * odds / (1 + odds)
                        : upper - (upper - lower) / (1 + odds);
    }

    /// How near x may come. At 0 its powers then stay in range, and elsewhere the distance keeps
    /// four digits.
    static double margin(double wall) { return std::max(1e-12 * std::abs(wall), 1e-100); }
};

using Walls = std::vector<Wall>;

}  // namespace aamd::detail
