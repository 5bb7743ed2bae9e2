#pragma once

#include <algorithm>

#include "aamd/glm/problem/problem.hpp"
#include "aamd/method/step.hpp"
#include "aamd/mirrors/centred_diagonal.hpp"

namespace aamd::detail {

inline constexpr double least_damping = 1e-10;

/// Damping rises after overshoots and fades otherwise, as in Levenberg's method. `overshoot` is the
/// largest L that a step needed since the last map was fitted.
inline double next_damping(double damping, double overshoot) {
    return std::clamp(overshoot > 1 ? std::max(8.0, overshoot / 100) * damping : damping / 8,
                      least_damping, 1.0);
}

inline double overshoot_of(const Step& step) {
    return step.rejections() > 0 ? std::max(step.used().L, 2.0) : 1;
}

/// Measures a problem's curvature at a point, for the fitted maps.
class Curvature {
public:
    explicit Curvature(const Problem& problem, double damping = 1)
        : problem_(&problem), damping_(damping) {}

    [[nodiscard]] double damping() const { return damping_; }

    void move_to(const Vector& x, double overshoot) {
        if (x_.size() > 0) damping_ = next_damping(damping_, overshoot);
        x_ = x;
        ridge_ = problem_->regularizer().curvature(x, damping_);
        has_moments_ = has_moments_ && problem_->shape().quadratic;
    }

    void fit_diagonal(CentredDiagonalMap& map) {
        measure_moments();
        const Data::Shape& shape = problem_->shape();
        map.fit(sums_, squares_, ridge_, shape.size() - shape.weights());
    }

    /// How far each coordinate's curvature exceeds the regularizer's share of it.
    [[nodiscard]] Vector prominence() {
        measure_moments();
        return squares_.array() / (ridge_.array() + 1e-300 + 1e-30 * squares_.maxCoeff());
    }

    /// The loss's part, for sweeps.
    [[nodiscard]] std::unique_ptr<QuadraticForm> form(const Indices& coordinates) const {
        return problem_->data().form(x_, {.coordinates = coordinates, .damping = damping_});
    }

    [[nodiscard]] Dense hessian(const Indices& coordinates, double fraction) {
        Dense hessian = loss_hessian(coordinates, fraction);
        hessian.diagonal() += ridge_(at(coordinates));
        return hessian;
    }

    /// Rare columns escape a sample of the rows, so their diagonal is raised to the exact one.
    /// The others keep theirs: raising it would stiffen the directions in which columns cancel.
    [[nodiscard]] Dense loss_hessian(const Indices& coordinates, double fraction) {
        Dense hessian = problem_->data().hessian(
            x_, {.coordinates = coordinates, .fraction = fraction, .damping = damping_});
        const bool suspect = fraction < 1 && has_thin_column(hessian, coordinates);
        if (suspect) measure_moments();
        // A direction that is flat in the sample may be curved by a single row outside it. Without
        // this share of one row, a step along it could be 10^14 times too long.
        const double unseen = fraction < 1 ? 0.03 / double(problem_->shape().rows) : 0;
        for (Index slot = 0; slot < hessian.rows(); ++slot) {
            const Index j = coordinates[slot];
            double& entry = hessian(slot, slot);
            if (suspect && entry < 0.5 * squares_[j]) entry = squares_[j];
            entry += unseen * entry;
        }
        return hessian;
    }

private:
    /// Whether the sample gave some column much less curvature than its norm suggests.
    [[nodiscard]] bool has_thin_column(const Dense& hessian, const Indices& coordinates) const {
        const Eigen::ArrayXd squares = problem_->columns().norms(at(coordinates)).array().square();
        const double typical = (hessian.diagonal().array() / squares.max(1e-300)).mean();
        return !(hessian.diagonal().array() + ridge_(at(coordinates)).array() >=
                 0.5 * typical * squares)
                    .all();
    }

    void measure_moments() {
        if (!has_moments_) problem_->data().moments(&x_, damping_, sums_, squares_);
        has_moments_ = true;
    }

    const Problem* problem_;
    double damping_;
    bool has_moments_ = false;
    Vector x_, ridge_, sums_, squares_;
};

}  // namespace aamd::detail
