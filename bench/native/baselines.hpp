#pragma once

#include <cmath>
#include <stdexcept>

#include "aamd/optimize/mirrors/quadratic.hpp"
#include "trace.hpp"

// The methods that the paper compares with. Each spends one evaluation on a trial, as AAMD does.
namespace bench {

/// x = argmin <gradient, x> + g(x) + s D_phi(x, z).
class BregmanStep {
public:
    BregmanStep(const aamd::MirrorMap& map, const aamd::Penalty* penalty, Index size)
        : map_(&map), penalty_(penalty), dual_(size), steps_(size), scratch_(size) {}

    void operator()(const Vector& z, const Vector& gradient, double s, Vector& x) {
        if (penalty_) {
            // The maps that have a prox are quadratic, where it is the Bregman step.
            map_->prox(*penalty_, z, gradient, s, x, dual_, steps_, scratch_);
            return;
        }
        map_->gradient(z, dual_);
        dual_ -= gradient / s;
        if (!map_->conjugate_gradient(dual_, x))
            throw std::domain_error("a mirror step left the dual domain");
    }

private:
    const aamd::MirrorMap* map_;
    const aamd::Penalty* penalty_;
    Vector dual_, steps_, scratch_;
};

/// Nesterov's method of 1983 (with a penalty, FISTA): F - F* <= 2 L |x0 - x*|^2 / (k + 1)^2.
/// A restart when the momentum points uphill lets it use strong convexity that it is not told of.
inline void nag(const Problem& problem, Trace& trace, bool restarts) {
    const aamd::mirrors::Quadratic euclidean;
    Vector x = problem.x0;
    Vector y = x;
    Vector next(x.size());
    Vector gradient(x.size());
    BregmanStep step(euclidean, problem.penalty.get(), x.size());
    double t = 1;
    do {
        trace.evaluate(y, gradient);
        step(y, gradient, problem.euclidean_L, next);
        if (restarts && (y - next).dot(next - x) > 0) t = 1;
        const double next_t = (1 + std::sqrt(1 + 4 * t * t)) / 2;
        y = next + (t - 1) / next_t * (next - x);
        x.swap(next);
        t = next_t;
    } while (trace.record_at(x, problem.euclidean_L));
}

/// F - F* <= L D_phi(x*, x0) / k.
inline void mirror_descent(const Problem& problem, Trace& trace, double L) {
    Vector x = problem.x0;
    Vector next(x.size());
    Vector gradient(x.size());
    BregmanStep step(*problem.map, problem.penalty.get(), x.size());
    trace.evaluate(x, gradient);
    do {
        step(x, gradient, L, next);
        x.swap(next);
    } while (trace.record(problem.total(x, trace.evaluate(x, gradient)), L));
}

/// With the triangle scaling exponent 2, the largest that a smooth map admits. Where it holds,
/// F - F* <= 4 L D_phi(x*, x0) / (k + 1)^2.
inline void abpg(const Problem& problem, Trace& trace, double L, bool restarts) {
    Vector x = problem.x0;
    Vector z = x;
    Vector next(x.size());
    Vector gradient(x.size());
    BregmanStep step(*problem.map, problem.penalty.get(), x.size());
    double k = 0;
    do {
        const double theta = 2 / (k++ + 2);
        next = x + theta * (z - x);
        trace.evaluate(next, gradient);
        step(z, gradient, theta * L, next);
        z.swap(next);
        const bool uphill = restarts && gradient.dot(z - x) > 0;
        x += theta * (z - x);
        if (uphill) {
            z = x;
            k = 0;
        }
    } while (trace.record_at(x, L));
}

inline void precondition(const aamd::MirrorMap& map, const Vector& gradient, Vector& direction) {
    if (!map.conjugate_gradient(gradient, direction))
        throw std::domain_error("the gradient is outside the dual domain of " + map.name() +
                                "; scale the features into [-1, 1]");
}

/// x+ = x - grad phi*(grad f(x)) / L.
inline void aniso_pg(const Problem& problem, Trace& trace, double L) {
    Vector x = problem.x0;
    Vector gradient(x.size());
    Vector direction(x.size());
    trace.evaluate(x, gradient);
    do {
        precondition(*problem.map, gradient, direction);
        x -= direction / L;
    } while (trace.record(trace.evaluate(x, gradient), L));
}

/// Each step tries a lower L than the last, and raises it until the anisotropic descent inequality
/// f(x - u / L) <= f(x) - (phi(u) - phi(0)) / L holds for u = grad phi*(grad f(x)).
/// The first trial has L = 1, as AAMD's has.
inline void aniso_pg_line_search(const Problem& problem, Trace& trace) {
    // Halving and doubling would reject every other trial, and take up to twice as long.
    constexpr double lower = 1.25;
    constexpr double raise = 3;
    Vector x = problem.x0;
    const Vector origin = Vector::Zero(x.size());
    Vector next(x.size());
    Vector gradient(x.size());
    Vector direction(x.size());
    double value = trace.evaluate(x, gradient);
    double L = lower;
    do {
        precondition(*problem.map, gradient, direction);
        const double promised = problem.map->divergence(direction, origin);
        const double before = value;
        for (L /= lower;; L *= raise) {
            next = x - direction / L;
            value = trace.evaluate(next, gradient);
            if (value <= before - promised / L) break;
            trace.backtrack();
            if (trace.exhausted()) return;
        }
        x.swap(next);
    } while (trace.record(value, L));
}

}  // namespace bench
