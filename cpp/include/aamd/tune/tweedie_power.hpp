#pragma once

#include "aamd/solve/workspace.hpp"
#include "aamd/tune/search.hpp"

namespace aamd::detail {

/// Tweedie's log-likelihood at a point's means, under the dispersion that makes it greatest.
class TweedieLikelihood final : public Criterion {
public:
    /// An estimated power stays this far from 1 and 2, as in mgcv. Toward 1 the likelihood of
    /// rounded amounts grows without limit.
    static constexpr double margin = 0.01;

    explicit TweedieLikelihood(const Point& point) : point_(&point) {}

    /// For 1 < power < 2. NaN for an exact fit.
    double at(double power) {
        constexpr int most_steps = 100;
        constexpr double settled = 1e-4;  // Newton's last gain is then added, not measured.
        const double excess =
            measure(*point_, {.kind = Statistic::loss, .parameter = power})(0) -
            measure(*point_, {.kind = Statistic::least_loss, .parameter = power})(0);
        if (!(excess > 0)) return not_a_number;
        const auto sums_at = [&](double load) {
            return measure(*point_,
                           {.kind = Statistic::series, .parameter = power, .phi = excess / load});
        };
        // The load is the excess over the dispersion. With many amounts in each y, it is half of
        // their count.
        if (load_ == 0) load_ = sums_at(1 / epsilon)(3) / 2;
        for (int step = 0; step < most_steps; ++step) {
            const Dense sums = sums_at(load_);
            const double slope = sums(1) - load_;
            const double move = slope / std::max(load_ - sums(2), std::abs(slope) + tiny);
            const double value = sums(0) - load_ + slope * move / 2;
            load_ *= std::exp(move);
            if (std::abs(move) < settled) return value;
        }
        return not_a_number;
    }

    /// The nearest power of greatest likelihood.
    double climb(double start) {
        Vector r = Search(*this).run(Vector::Constant(1, start / stride), false).parameters;
        admit(r);
        return r[0] * stride;
    }

private:
    static constexpr double stride = 0.1;  // The power of a parameter of 1.
    static constexpr double difference = 1e-3;

    Index logarithms() const override { return 1; }
    void admit(Vector& r) const override {
        r[0] = std::clamp(r[0], (1 + margin) / stride, (2 - margin) / stride);
    }
    Sample evaluate(const Vector& r, Need /*need*/, double /*gain*/) override {
        const double here = at(r[0] * stride);
        const double above = at((r[0] + difference) * stride);
        const double below = at((r[0] - difference) * stride);
        if (!std::isfinite(here + above + below)) return {};
        return {-here, Vector::Constant(1, (below - above) / (2 * difference)),
                Dense::Constant(1, 1, (2 * here - above - below) / square(difference))};
    }

    const Point* point_;
    double load_ = 0;
};

/// Gives the rows the power of greatest likelihood at a point. False if they had that already.
inline bool update_power(Workspace& workspace, const Point& point) {
    constexpr double settled = 1e-5;
    LossSpec spec = workspace.dataset.spec;
    const double old =
        std::exchange(spec.parameter, TweedieLikelihood(point).climb(spec.parameter));
    if (std::abs(spec.parameter - old) < settled) return false;
    workspace.dataset.summary.least_loss =
        measure(point, {.kind = Statistic::least_loss, .parameter = spec.parameter})(0);
    workspace.retune(spec);
    return true;
}

}  // namespace aamd::detail
