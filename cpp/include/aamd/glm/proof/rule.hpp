#pragma once

#include "aamd/glm/geometry/exact_factor.hpp"
#include "aamd/glm/proof/gap.hpp"
#include "aamd/glm/proof/tolerance.hpp"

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

/// Ends a run.
class Rule {
public:
    explicit Rule(Tolerance tolerance) : tolerance_(std::move(tolerance)) {}
    virtual ~Rule() = default;

    const Tolerance& tolerance() const { return tolerance_; }
    virtual bool accepts(const Evaluation& point, const Progress& progress) = 0;

    /// Whether cheap maps have failed. Once Newton steps have taken over, refine() says so.
    virtual bool wants_newton() const { return false; }
    virtual void refine() {}
    /// The Hessian in which one more step finishes the accepted point, if it needs one.
    virtual const ExactFactor* last_step() const { return nullptr; }

    /// After a route that eliminates levels: the least share of another column's square that they
    /// and the columns before it leave.
    double border_share = 0;

protected:
    Tolerance tolerance_;
};

/// At x / sum(x), a mixture has F - F* <= log max_j mean_i(L_ij / (L x)_i), by Jensen's inequality.
class MixtureRule final : public Rule {
public:
    using Rule::Rule;

    static Gap gap(const Evaluation& point) {
        const double steepest =
            max_over(point.x.size(), [&](Index j) { return -point.gradient[j]; });
        return Gap(std::max(std::log(steepest * sum_of(point.x.data(), point.x.size())), 0.0));
    }

    bool accepts(const Evaluation& point, const Progress& /*progress*/) override {
        return gap(point).bound() <= tolerance_.target(point.fun);
    }
};

}  // namespace aamd::detail
