#pragma once

#include "aamd/proof/tolerance.hpp"
#include "aamd/solve/maps/exact_factor.hpp"

namespace aamd::detail {

/// What a run knows of how near its end it is.
struct Progress {
    double gain = infinity;  ///< About what the last step gained,
    double work = 0;         ///< and what it cost.
    /// Estimates F - F* from a Hessian. Without an estimate, the coefficients are left as the gap
    /// has them.
    std::function<std::optional<double>()> remaining = [] { return std::nullopt; };
    /// A map that is close to the Hessian on all coordinates, if the steps have one.
    std::function<const DualMap&()> hessian{};
};

/// Ends the steps. Whether they have succeeded is for the verdict to say.
class Rule {
public:
    explicit Rule(Tolerance tolerance) : tolerance_(std::move(tolerance)) {}
    virtual ~Rule() = default;

    const Tolerance& tolerance() const { return tolerance_; }

    virtual bool accepts(const Point& point, const Progress& progress) = 0;
    /// Once the steps have ended without that; `thorough` spares no cost.
    virtual bool concludes(const Point& /*point*/, bool /*thorough*/) { return false; }

    /// Whether cheap maps have failed. Once Newton steps have taken over, refine() says so.
    virtual bool wants_newton() const { return false; }
    virtual void refine() {}
    /// The Hessian in which one more step finishes the accepted point, if it needs one.
    virtual const ExactFactor* last_step() const { return nullptr; }

protected:
    Tolerance tolerance_;
};

}  // namespace aamd::detail
