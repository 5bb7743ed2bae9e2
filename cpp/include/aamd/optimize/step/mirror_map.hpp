#pragma once

#include "aamd/optimize/step/divergence.hpp"
#include "aamd/optimize/step/penalty.hpp"

namespace aamd {

namespace detail {

/// The dual half of a mirror map: all that a step without momentum needs. Fitted maps stop here.
class DualMap {
public:
    virtual ~DualMap() = default;

    /// Sets x = grad phi*(dual), or returns false if `dual` is outside the domain of phi*.
    /// A map that is only used through its prox may leave this out.
    virtual bool conjugate_gradient(const Vector& /*dual*/, Vector& /*x*/) const { return false; }

    /// The point `length` times u back from x, where conjugate_gradient() gave u. A map may bend
    /// that path.
    virtual void move(const Vector& x, const Vector& u, double length, Vector& moved) const {
        moved = x - u * length;
    }

    /// Whether prox() is available for this penalty.
    virtual bool has_prox(const Penalty& /*penalty*/) const { return false; }

    /// x = argmin phi(-s (x - z)) / s + <gradient, x> + g(x), and q, the subgradient of g at x
    /// with gradient + q = grad phi(-s (x - z)). `steps` and `v` are scratch of the same size.
    virtual void prox(const Penalty& /*penalty*/, const Vector& /*z*/, const Vector& /*gradient*/,
                      double /*s*/, Vector& /*x*/, Vector& /*q*/, Vector& /*steps*/,
                      Vector& /*v*/) const {
        throw std::logic_error("this mirror map has no prox");
    }

    /// False for a step with this L that no later one could readily undo.
    virtual bool admits(const Iterate& /*from*/, const Iterate& /*to*/, double /*L*/) const {
        return true;
    }

    /// g(to) - g(from) or an upper bound, where prox() gave `to` and q.
    virtual double penalty_change(const Penalty& penalty, const Vector& from, const Vector& to,
                                  const Vector& /*q*/) const {
        return penalty.increase(from, to);
    }
};

}  // namespace detail

/// A strictly convex function phi: the geometry of the method. The paper's steps, and all steps of
/// a model, need grad phi(0) = 0.
class MirrorMap : public detail::DualMap {
public:
    virtual std::string name() const { return "a custom mirror map"; }
    virtual double value(const Vector& x) const = 0;
    virtual void gradient(const Vector& x, Vector& dual) const = 0;
    bool conjugate_gradient(const Vector& dual, Vector& x) const override = 0;

    /// phi(x) - phi(y) - <grad phi(y), x - y>, accurate also when x is close to y.
    virtual double divergence(const Vector& x, const Vector& y) const = 0;

    /// Throws std::invalid_argument unless phi is defined on vectors of this size.
    virtual void check_size(Index /*size*/) const {}
};

}  // namespace aamd
