#pragma once

#include <utility>
#include <vector>

#include "aamd/method/mirror_map.hpp"
#include "aamd/mirrors/quadratic_program.hpp"

namespace aamd::detail {

/// A working set's dense Hessian as a mirror map, used through its prox.
class HessianProxMap final : public DualMap {
public:
    /// Only `coordinates` may move; the last `intercepts` of them have no penalty.
    HessianProxMap(const SeparablePenalty& penalty, Indices coordinates, Index intercepts,
                   Workers& workers, const Clock& clock)
        : coordinates_(std::move(coordinates)),
          weights_(std::ssize(coordinates_) - intercepts),
          terms_(leading_terms(penalty)),
          workers_(&workers),
          clock_(&clock) {}

    [[nodiscard]] const Indices& coordinates() const { return coordinates_; }

    /// The prox reduces its own violation of optimality to this share.
    void set_accuracy(double share) { share_ = share; }

    /// Eliminates the intercepts, which centres the columns.
    void fit(Dense hessian) {
        for (double& entry : hessian.diagonal()) entry = entry > 1e-300 ? entry * (1 + 2e-14) : 1;
        const Index intercepts = hessian.rows() - weights_;
        corner_.factor(hessian.bottomRightCorner(intercepts, intercepts), 1e-10, *workers_);
        means_.resize(weights_, intercepts);
        Vector row(intercepts);
        for (Index j = 0; j < weights_; ++j) {
            row = hessian.col(j).tail(intercepts);
            corner_.solve(row);
            means_.row(j) = row;
        }
        for (Index j = 0; j < weights_; ++j) {
            const double least = 2e-14 * hessian(j, j);
            for (Index k = 0; k < intercepts; ++k)
                hessian.col(j).head(weights_) -= hessian(weights_ + k, j) * means_.col(k);
            hessian(j, j) = std::max(hessian(j, j), least);
        }
        centred_ = std::move(hessian);
    }

    [[nodiscard]] bool has_prox(const Penalty& /*penalty*/) const override { return true; }

    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& /*steps*/, Vector& /*v*/) const override {
        const Vector start = z(at(coordinates_));
        const Vector slope = gradient(at(coordinates_));
        Vector pull = slope.tail(means_.cols());
        Vector end = start;
        if (weights_ > 0) {
            QuadraticProgram program(centred_.topLeftCorner(weights_, weights_), s,
                                     start.head(weights_), slope.head(weights_) - means_ * pull,
                                     terms_, *workers_);
            end.head(weights_) = program.solve(share_, *clock_);
        }
        corner_.solve(pull);
        end.tail(means_.cols()) -= pull / s + means_.transpose() * (end - start).head(weights_);
        x = z;
        x(at(coordinates_)) = end;
        penalty.nearest_subgradient(x, gradient, q);
    }

private:
    [[nodiscard]] SeparablePenalty leading_terms(const SeparablePenalty& penalty) const {
        std::vector<ScalarPenalty> terms(weights_);
        for (Index j = 0; j < weights_; ++j) terms[j] = penalty.term(coordinates_[j]);
        return SeparablePenalty(std::move(terms));
    }

    Indices coordinates_;
    Index weights_;
    SeparablePenalty terms_;
    Workers* workers_;
    const Clock* clock_;
    double share_ = 1e-3;
    Dense centred_, means_;
    Cholesky corner_;
};

}  // namespace aamd::detail
