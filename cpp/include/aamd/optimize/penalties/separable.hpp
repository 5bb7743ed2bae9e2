#pragma once

#include "aamd/optimize/step/penalty.hpp"

namespace aamd {

namespace detail {

inline double soft_threshold(double value, double threshold) {
    return value - std::min(std::max(value, -threshold), threshold);
}

/// l1 |x| + l2 x^2 / 2 on [lower, upper], for one coordinate.
struct ScalarPenalty {
    double l1 = 0;
    double l2 = 0;
    double lower = -infinity;
    double upper = infinity;

    /// The subgradient at x that is nearest to `wanted`.
    double nearest_subgradient(double x, double wanted) const {
        const double least = x <= lower ? -infinity : l2 * x + (x > 0 ? l1 : -l1);
        const double most = x >= upper ? infinity : l2 * x + (x < 0 ? -l1 : l1);
        return std::min(std::max(wanted, least), most);
    }

    /// Whether the penalty is differentiable at x.
    bool smooth_at(double x) const { return x > lower && x < upper && (x != 0 || l1 == 0); }

    double clamp(double x) const { return std::min(std::max(x, lower), upper); }

    double increase(double from, double to) const {
        return l1 * (std::abs(to) - std::abs(from)) + 0.5 * l2 * (to - from) * (to + from);
    }

    double prox(double v, double step) const {
        const double shrunk = soft_threshold(v, step * l1);
        return clamp(l2 > 0 ? shrunk / (1 + step * l2) : shrunk);
    }
};

/// A ScalarPenalty for each coordinate. A parameter with one entry applies to them all.
class SeparablePenalty : public Penalty {
public:
    SeparablePenalty(const Vector& l1, const Vector& l2, const Vector& lower, const Vector& upper) {
        Index size = 1;
        for (const Vector* parameter : {&l1, &l2, &lower, &upper})
            if (parameter->size() != 1) size = parameter->size();
        for (const Vector* parameter : {&l1, &l2, &lower, &upper})
            require(parameter->size() == size || parameter->size() == 1,
                    "the penalty's parameters must have the same length");
        const auto entry = [](const Vector& vector, Index j) {
            return vector[vector.size() == 1 ? 0 : j];
        };
        for (Index j = 0; j < size; ++j) {
            const ScalarPenalty term{entry(l1, j), entry(l2, j), entry(lower, j), entry(upper, j)};
            require(term.l1 >= 0 && term.l2 >= 0 && std::isfinite(term.l1 + term.l2),
                    "penalty strengths (lam, l1, l2) must be finite and non-negative");
            require(term.lower <= term.upper && term.lower < infinity && term.upper > -infinity,
                    "bounds must satisfy lower <= upper, with no NaN");
            terms_.push_back(term);
        }
    }
    const ScalarPenalty& term(Index j) const { return terms_[terms_.size() == 1 ? 0 : j]; }

    std::string name() const override { return "L1 or bounds"; }
    bool separable() const override { return true; }

    double value(const Vector& x) const override {
        double sum = 0;
        for (Index j = 0; j < x.size(); ++j) {
            const ScalarPenalty& g = term(j);
            if (x[j] < g.lower || x[j] > g.upper) return infinity;
            sum += g.l1 * std::abs(x[j]) + 0.5 * g.l2 * x[j] * x[j];
        }
        return sum;
    }

    double increase(const Vector& from, const Vector& to) const override {
        double sum = 0;
        for (Index j = 0; j < from.size(); ++j) sum += term(j).increase(from[j], to[j]);
        return sum;
    }

    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        for (Index j = 0; j < v.size(); ++j) {
            const ScalarPenalty& g = term(j);
            x[j] = g.prox(v[j], steps[j]);
            q[j] = g.nearest_subgradient(x[j], (v[j] - x[j]) / steps[j]);
        }
    }

    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        for (Index j = 0; j < x.size(); ++j) q[j] = term(j).nearest_subgradient(x[j], -gradient[j]);
        return true;
    }

    void make_feasible(Vector& x) const override {
        for (Index j = 0; j < x.size(); ++j) x[j] = term(j).clamp(x[j]);
    }

    void check_size(Index size) const override {
        require(terms_.size() == 1 || std::ssize(terms_) == size,
                "penalty: its parameters must be scalars or have one entry for each entry of x");
    }

protected:
    static Vector scalar(double value) { return Vector::Constant(1, value); }

private:
    std::vector<ScalarPenalty> terms_;
};

}  // namespace detail

namespace penalties {

/// sum_j l1_j |x_j| + l2_j x_j^2 / 2.
class ElasticNet : public detail::SeparablePenalty {
public:
    ElasticNet(const Vector& l1, const Vector& l2)
        : SeparablePenalty(l1, l2, scalar(-detail::infinity), scalar(detail::infinity)) {}
    ElasticNet(double l1, double l2) : ElasticNet(scalar(l1), scalar(l2)) {}
    std::string name() const override { return "ElasticNet"; }
};

/// sum_j lam_j |x_j|.
class L1 final : public ElasticNet {
public:
    explicit L1(const Vector& lam) : ElasticNet(lam, scalar(0)) {}
    explicit L1(double lam) : L1(scalar(lam)) {}
    std::string name() const override { return "L1"; }
};

/// An elastic net on lower <= x <= upper.
class BoundedElasticNet final : public detail::SeparablePenalty {
public:
    BoundedElasticNet(const Vector& l1, const Vector& l2, const Vector& lower, const Vector& upper)
        : SeparablePenalty(l1, l2, lower, upper) {}
};

/// The constraint lower <= x <= upper.
class Box : public detail::SeparablePenalty {
public:
    Box(const Vector& lower, const Vector& upper)
        : SeparablePenalty(scalar(0), scalar(0), lower, upper) {}
    Box(double lower, double upper) : Box(scalar(lower), scalar(upper)) {}
    std::string name() const override { return "Box"; }
};

/// The constraint x >= 0.
class NonNegative final : public Box {
public:
    NonNegative() : Box(0, detail::infinity) {}
    std::string name() const override { return "NonNegative"; }
};

}  // namespace penalties
}  // namespace aamd
