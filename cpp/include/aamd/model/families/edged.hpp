#pragma once

#include "aamd/model/families/binary.hpp"
#include "aamd/model/families/log_link.hpp"

// Links under which only the predictors on one side of 0 have a mean.
namespace aamd::detail {

/// At the distance d from the edge, a row's loss is linear * d + mass * B(d) for a barrier B. One
/// without mass, such as a count of 0, has only a wall there.
///
/// The solver gets a softer loss, which is finite everywhere and nowhere above the true one. So a
/// lower bound on its minimum holds for the true minimum too. Below a floor, B goes on as its
/// parabola. A wall is the augmented Lagrangian's ((a - d)+^2 - a^2) / 2 w, and its row carries
/// a >= 0 as a target that lies so far outside the range. At a softness of 0 the loss is exact.
template <class Own, class Base>
class EdgedLoss : public Base {
public:
    using In = Loss::In;
    using Out = Loss::Out;

    template <class... Arguments>
    EdgedLoss(double softness, double unit, Arguments... arguments)
        : Base(arguments...), softness_(softness), unit_(unit) {}

    void evaluate(In y, In t, Loss::Scratch& values, Out slopes) const final {
        for (Index i = 0; i < y.size(); ++i) {
            const Terms own = terms(y[i], Own::inward * t[i], softness_);
            values[i] = own.value;
            slopes[i] = Own::inward * own.slope;
        }
    }

    /// Damping gives a straight row a share of the chord to its wall.
    void curvature(In y, In t, double damping, Out curvatures) const final {
        for (Index i = 0; i < y.size(); ++i) {
            const double d = Own::inward * t[i];
            curvatures[i] = terms(y[i], d, softness_).curvature;
            if (damping > 0)
                curvatures[i] = std::max(
                    curvatures[i], damping * Own::linear(y[i]) / std::max(d, softness_ * unit_));
        }
    }

    void information(In /*y*/, In t, Out values) const final {
        for (Index i = 0; i < t.size(); ++i)
            values[i] = Own::expected(std::max(Own::inward * t[i], nearest * unit_));
    }

    /// What the true loss has beyond this one, and the walls' multipliers.
    Loss::Pair own_sums(In y, In t, const double* weights) const final {
        Loss::Pair sums{};
        for (Index i = 0; i < y.size(); ++i) {
            const double weight = weights ? weights[i] : 1;
            const double d = Own::inward * t[i];
            if (weight == 0) continue;
            if (Own::mass(y[i]) > 0) {
                if (d < floor(y[i], softness_))
                    sums[0] += weight * (terms(y[i], d, 0).value - terms(y[i], d, softness_).value);
                continue;
            }
            const double shift = Own::shift(y[i]);
            const double depth = std::max(shift - d, 0.0);
            sums[0] +=
                weight * (d < 0 ? infinity : (shift - depth) * (shift + depth) / 2 / width());
            sums[1] += weight * depth / width();
        }
        return sums;
    }

    void rescale_moves(In y, In t, Out moves) const final {
        for (Index i = 0; i < t.size(); ++i)
            moves[i] /= Own::mass(y[i]) > 0
                            ? Own::scale(std::max(Own::inward * t[i], floor(y[i], softness_)))
                            : unit_;
    }

protected:
    struct Terms {
        double value, slope, curvature;
    };

    /// B(d) = -log d, unless the loss has its own.
    static Terms barrier_at(double d) { return {-std::log(d), -1 / d, 1 / (d * d)}; }
    /// Over which its curvature changes by about e.
    static double scale(double d) { return d / 2; }
    /// The share of its slope that a dual point may take away at a gap within the chi-square.
    static double share(double /*slope*/) { return 0.5; }
    static double shift(double y) { return -y; }

    double width() const { return square(softness_) * unit_; }

private:
    /// In the unit. No row has more information than it would here.
    static constexpr double nearest = 1e-8;

    double floor(double y, double softness) const { return softness * Own::reach(y, unit_); }

    Terms terms(double y, double d, double softness) const {
        const double mass = Own::mass(y);
        if (mass <= 0) {
            if (square(softness) == 0) return {std::max(d, 0.0), 1, 0};
            const double shift = Own::shift(y);
            const double depth = std::max(shift - d, 0.0);
            return {d + (depth - shift) * (depth + shift) / 2 / width(), 1 - depth / width(),
                    depth > 0 ? 1 / width() : 0};
        }
        if (square(softness) == 0 && d <= 0) return {infinity, -infinity, infinity};
        const double below = std::max(floor(y, softness) - d, 0.0);
        const auto [value, slope, curvature] = Own::barrier_at(std::max(d, floor(y, softness)));
        return {Own::linear(y) * d + mass * (value + below * (below * curvature / 2 - slope)),
                Own::linear(y) + mass * (slope - below * curvature), mass * curvature};
    }

    /// Toward the edge the curvature only grows.
    ScalarLoss::Interval change_range(const ScalarLoss::Row& row) const final {
        const double mass = Own::mass(row.y);
        double most = 1 - Own::inward * row.slope;
        if (mass > 0) {
            const double pull =
                -Own::barrier_at(std::max(Own::inward * row.t, floor(row.y, softness_))).slope;
            most = mass * pull * Own::share(pull);
        }
        return Own::inward > 0 ? std::pair(-infinity, most) : std::pair(-most, infinity);
    }

    double softness_, unit_;
};

/// t - y log t.
class AdditivePoissonLoss final : public EdgedLoss<AdditivePoissonLoss, PoissonLoss> {
public:
    using EdgedLoss::EdgedLoss;

    void invert_link(Out /*t*/) const override {}
    double link(double mean) const override { return mean; }
    double typical_curvature(double mean) const override { return mean > 0 ? 1 / mean : 1; }
    void recession(In /*y*/, Out directions) const override { fill(directions, 0); }

private:
    friend EdgedLoss;
    static constexpr double inward = 1;
    static double linear(double /*y*/) { return 1; }
    static double mass(double y) { return y; }
    static double reach(double y, double /*unit*/) { return y; }
    static double expected(double d) { return 1 / d; }
};

/// y t - log t.
class InverseGammaLoss final : public EdgedLoss<InverseGammaLoss, GammaLoss> {
public:
    using EdgedLoss::EdgedLoss;

    void invert_link(Out t) const override {
        for (double& entry : t) entry = 1 / entry;
    }
    double link(double mean) const override { return 1 / mean; }
    double typical_curvature(double mean) const override { return square(mean); }

private:
    friend EdgedLoss;
    static constexpr double inward = 1;
    static double linear(double y) { return y; }
    static double mass(double /*y*/) { return 1; }
    static double reach(double /*y*/, double unit) { return unit; }
    static double expected(double d) { return 1 / (d * d); }
};

/// -y t - (1 - y) log(1 - e^t).
class LogBinomialLoss final : public EdgedLoss<LogBinomialLoss, BinaryLoss> {
public:
    explicit LogBinomialLoss(double softness) : EdgedLoss(softness, 1, Targets::proportions) {}

    void invert_link(Out t) const override {
        for (double& entry : t) entry = std::exp(entry);
    }
    double link(double mean) const override { return std::log(mean); }

    void recession(In y, Out directions) const override {
        for (Index i = 0; i < y.size(); ++i) directions[i] = y[i] <= 0 ? -1 : 0;
    }
    Tail tail() const override { return {.constant = -std::numbers::ln2}; }

private:
    friend EdgedLoss;
    static constexpr double inward = -1;
    static double linear(double y) { return std::clamp(y, 0.0, 1.0); }
    static double mass(double y) { return 1 - linear(y); }
    static double reach(double y, double /*unit*/) { return mass(y); }
    static double expected(double d) { return 1 / std::expm1(d); }

    static Terms barrier_at(double d) {
        const double odds = d > -least_exponent ? 0 : 1 / std::expm1(d);
        return {std::log1p(odds), -odds, odds * (1 + odds)};
    }
    static double scale(double d) { return std::min(d / 2, 1.0); }
    static double share(double odds) { return std::max(1 - 2 * odds, 0.5); }
    static double shift(double y) { return y - 1; }
};

}  // namespace aamd::detail
