#pragma once

#include "aamd/solve/workspace.hpp"
#include "aamd/tune/search.hpp"

namespace aamd::detail {

/// Without overdispersion the likelihood rises for ever. From here on the model is Poisson's to six
/// digits.
inline double largest_theta(const TargetSums& sums) { return 1e6 * std::max(sums.mean(), 1.0); }

/// Theta as a parameter r of a search. With 1 / theta proportional to sinh(r)^2, the Poisson limit
/// is a minimum like any other.
class Theta {
public:
    static constexpr double least = 1e-3;  ///< That of largest_theta().
    static constexpr double most = 16;

    explicit Theta(const TargetSums& sums) : most_(largest_theta(sums)) {}

    double value(double r) const { return most_ * square(std::sinh(least) / std::sinh(r)); }
    double parameter(double theta) const {
        return std::asinh(std::sinh(least) * std::sqrt(most_ / theta));
    }

    /// The first two in r of minus the log-likelihood at fixed means, plus a term that has this
    /// `slope` in log(theta).
    std::pair<double, double> derivatives(const Point& point, double r, double slope = 0) const {
        const double theta = value(r);
        const Dense sums = measure(point, {.kind = Statistic::theta, .parameter = theta});
        slope -= theta * sums(0);
        const double curvature = theta * theta * sums(1) + slope;
        return {-2 * slope / std::tanh(r),
                (4 * curvature * square(std::cosh(r)) + 2 * slope) / square(std::sinh(r))};
    }

private:
    double most_;
};

inline constexpr double settled_theta = 1e-6;  ///< In log(theta).

/// The nearest maximum of the likelihood at fixed means.
inline double climb_theta(const Point& point, double start, const Theta& theta) {
    /// The likelihood itself costs ten times its derivatives, so it is their integral from the
    /// lowest point, by Hermite's rule.
    struct AtFixedMeans final : Criterion {
        AtFixedMeans(const Point& at, const Theta& own) : point(&at), theta(&own) {}

        Index logarithms() const override { return 1; }
        void admit(Vector& r) const override {
            r[0] = std::clamp(std::abs(r[0]), Theta::least, Theta::most);
        }
        Sample evaluate(const Vector& r, Need /*need*/, double /*gain*/) override {
            const auto [slope, curvature] = theta->derivatives(*point, r[0]);
            const double length = lowest.value < infinity ? r[0] - place : 0;
            Sample own{0, Vector::Constant(1, slope), Dense::Constant(1, 1, curvature)};
            if (lowest.value < infinity)
                own.value = lowest.value + length * (lowest.gradient[0] + slope) / 2 +
                            square(length) * (lowest.curvature(0) - curvature) / 12;
            if (own.value < lowest.value) std::tie(lowest, place) = std::pair(own, r[0]);
            return own;
        }

        const Point* point;
        const Theta* theta;
        Sample lowest;
        double place = 0;
    } criterion(point, theta);
    Vector r = Search(criterion).run(Vector::Constant(1, theta.parameter(start)), false).parameters;
    criterion.admit(r);
    return theta.value(r[0]);
}

/// Small and large counts may each have a maximum of their own. This looks at every decade over
/// which the counts can tell thetas apart, for a slope that points away from the `best` so far.
inline double highest_theta(const Point& point, double best, const TargetSums& sums) {
    const double most = largest_theta(sums);
    const auto height = [&](double theta) {
        return measure(point, {.kind = Statistic::likelihood, .parameter = theta})(0) -
               measure(point, {.kind = Statistic::loss, .parameter = theta})(0);
    };
    const double last = std::min(30 * std::max(sums.target_square / sums.target, 1.0), most);
    for (double theta = 0.1; theta < last; theta *= 10) {
        if (std::abs(std::log10(theta / best)) < 0.5 ||
            (theta - best) * measure(point, {.kind = Statistic::theta, .parameter = theta})(0) <= 0)
            continue;
        const double other = climb_theta(point, theta, Theta(sums));
        if (std::abs(std::log(other / best)) > 0.1 && height(other) > height(best)) best = other;
    }
    return best;
}

/// Gives the rows the theta of greatest likelihood at a point. False if they had that already.
inline bool update_theta(Workspace& workspace, const Point& point) {
    TargetSums& sums = workspace.dataset.summary;
    LossSpec spec = workspace.dataset.spec;
    const double old = spec.parameter;
    const auto has_moved = [&] {
        return std::abs(std::log(spec.parameter / old)) >= settled_theta;
    };
    spec.parameter = climb_theta(point, old, Theta(sums));
    if (!has_moved()) spec.parameter = highest_theta(point, old, sums);
    if (!has_moved()) return false;
    sums.least_loss =
        measure(point, {.kind = Statistic::least_loss, .parameter = spec.parameter})(0);
    workspace.retune(spec);
    return true;
}

}  // namespace aamd::detail
