#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "aamd/optimize/step/penalty.hpp"
#include "library.hpp"

namespace bench {

/// Minimize f + penalty, with all that any method is told about it.
struct Problem {
    Function f;
    std::unique_ptr<aamd::Penalty> penalty;
    std::unique_ptr<aamd::MirrorMap> map;
    Vector x0;
    double optimum = 0;

    double mu = 0;                     ///< f - mu phi is convex.
    double euclidean_L = 0;            ///< Of grad f, for NAG.
    std::optional<double> relative_L;  ///< L phi - f is convex, for mirror descent and ABPG.
    std::optional<double> dual_L;      ///< L f* - phi* is convex, for anisoPG.

    /// The library's own entry point for this problem, if there is one besides minimize().
    std::function<aamd::Result(const aamd::Options&)> solve;

    [[nodiscard]] double total(const Vector& x, double smooth_value) const {
        return smooth_value + (penalty ? penalty->value(x) : 0);
    }

    [[nodiscard]] double value(const Vector& x) const {
        Vector gradient(x.size());
        return total(x, f(x, gradient));
    }
};

}  // namespace bench
