#pragma once

#include <concepts>

#include "aamd/core/types.hpp"

namespace aamd {

/// A smooth convex function: `f(x, gradient)` returns the value and fills the gradient, which
/// arrives with the right size. Outside its domain it returns infinity.
template <class F>
concept ObjectiveFunction = requires(F& f, const Vector& x, Vector& gradient) {
    { f(x, gradient) } -> std::convertible_to<double>;
};

namespace detail {

inline constexpr double single_epsilon = std::numeric_limits<float>::epsilon();

/// An ObjectiveFunction with its type erased, so that the solver is compiled once.
class Objective {
public:
    virtual ~Objective() = default;
    virtual double operator()(const Vector& x, Vector& gradient) = 0;

    /// The rounding error of the last value, if it is known to exceed that of the value's own size.
    virtual double value_noise() const { return 0; }

    /// Whether the values are computed in single precision.
    virtual bool single_precision() const { return false; }
};

template <ObjectiveFunction F>
class ObjectiveRef final : public Objective {
public:
    explicit ObjectiveRef(F& function) : function_(&function) {}
    double operator()(const Vector& x, Vector& gradient) override {
        return (*function_)(x, gradient);
    }

private:
    F* function_;
};

}  // namespace detail
}  // namespace aamd
