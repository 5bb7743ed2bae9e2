#pragma once

#include "aamd/core/loops.hpp"
#include "aamd/optimize/step/objective.hpp"

namespace aamd::detail {

/// A point with the value and gradient of the smooth part.
struct Iterate {
    explicit Iterate(Index size) : x(size), gradient(size) {}

    bool finite() const { return std::isfinite(value) && all_finite(gradient); }

    Vector x;
    Vector gradient;
    double value = 0;
};

/// <grad f(b) - grad f(a), b - a>, the sum of D_f both ways.
inline double symmetrized_divergence(const Iterate& a, const Iterate& b) {
    return sum_over(a.x.size(),
                    [&](Index j) { return (b.gradient[j] - a.gradient[j]) * (b.x[j] - a.x[j]); });
}

inline double distance(const Vector& a, const Vector& b) { return std::sqrt((a - b).dot(a - b)); }

/// Measures D_f(x, x+) in spite of rounding. From function values it cancels near the optimum. Half
/// the symmetrized divergence agrees to third order and does not, so it stands in when the two
/// differ by rounding alone.
class Divergence {
public:
    double value() const { return value_; }
    /// f(x+) - f(x), by the same choice.
    double change() const { return change_; }
    /// The rounding error that the values behind it may carry.
    double noise() const { return noise_; }

    void visit(const Iterate& point) { largest_ = std::max(largest_, std::abs(point.value)); }
    void clear() { value_ = 0; }

    /// The slopes are <grad f, x+ - x> at the two ends.
    void measure(const Iterate& from, const Iterate& to, double slope, double end_slope,
                 const Objective& objective) {
        const double symmetrized = end_slope - slope;
        const double direct = end_slope - (to.value - from.value);
        const double disagreement = std::abs(direct - symmetrized / 2);
        const bool single = objective.single_precision();
        const double rounding = single ? single_rounding : double_rounding;
        double scale = std::abs(from.value);
        // Such a function rounds x itself.
        if (single) scale += abs_dot(from.gradient, from.x);
        // An f near 0 may itself be a difference of terms of size curvature |x|^2.
        if (disagreement > rounding * scale && disagreement <= rounding * largest_) {
            const double terms =
                std::abs(symmetrized) * from.x.dot(from.x) / square(distance(to.x, from.x));
            scale = std::fmax(scale, std::min(terms, largest_));
        }
        noise_ = rounding * scale;
        if (disagreement > noise_ && to.value < from.value + clear_rise * std::abs(from.value))
            noise_ += objective.value_noise();
        value_ = disagreement <= noise_ ? symmetrized / 2 : direct;
        change_ = disagreement <= noise_ ? end_slope - value_ : to.value - from.value;
    }

private:
    /// The relative error of a value that is a long sum.
    static constexpr double double_rounding = 1e3 * epsilon;
    /// Less of a margin, or it would hide real changes.
    static constexpr double single_rounding = 16 * single_epsilon;
    /// A larger relative rise is real, whatever noise the objective claims at the trial.
    static constexpr double clear_rise = 1e-6;

    double value_ = 0;
    double change_ = 0;
    double noise_ = 0;
    double largest_ = 0;
};

}  // namespace aamd::detail
