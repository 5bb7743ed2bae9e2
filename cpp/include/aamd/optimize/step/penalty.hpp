#pragma once

#include "aamd/core/loops.hpp"

namespace aamd {

/// The non-smooth convex part g of f + g. A constraint is a penalty that is infinite outside.
class Penalty {
public:
    virtual ~Penalty() = default;

    virtual std::string name() const { return "a custom penalty"; }
    virtual double value(const Vector& x) const = 0;

    /// x = argmin g(x) + sum_j (x_j - v_j)^2 / (2 steps_j), and q = (v - x) / steps, a
    /// subgradient of g at x. The steps are equal wherever level_metric() makes them so.
    virtual void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const = 0;

    /// Whether g is a sum over coordinates, so that a diagonal map keeps its prox.
    virtual bool separable() const { return false; }

    /// Whether prox() and value() cost far less than f. Only then does the default method call them
    /// many times in a step, to save evaluations.
    virtual bool is_cheap() const { return separable(); }

    /// Averages the entries of a diagonal metric over the coordinates on which prox() needs equal
    /// steps.
    virtual void level_metric(Vector& metric) const {
        if (!separable())
            metric.setConstant(detail::sum_of(metric.data(), metric.size()) /
                               double(metric.size()));
    }

    /// Sets q to a subgradient at x that is near -gradient, and equal to it at a minimizer; or
    /// returns false if none is known.
    virtual bool nearest_subgradient(const Vector& /*x*/, const Vector& /*gradient*/,
                                     Vector& /*q*/) const {
        return false;
    }

    /// g(to) - g(from). Override it where the plain difference would cancel.
    virtual double increase(const Vector& from, const Vector& to) const {
        return value(to) - value(from);
    }

    /// Moves a start into the domain of g.
    virtual void make_feasible(Vector& x) const {
        if (!std::isfinite(value(x))) project(x);
    }

    /// Throws std::invalid_argument unless g is defined on vectors of this size.
    virtual void check_size(Index /*size*/) const {}

protected:
    void project(Vector& x) const {
        const Vector start = x;
        Vector unused(x.size());
        prox(start, Vector::Ones(x.size()), x, unused);
    }
};

}  // namespace aamd
