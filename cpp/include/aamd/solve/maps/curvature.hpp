#pragma once

#include "aamd/model/problem.hpp"
#include "aamd/optimize/step/step.hpp"

namespace aamd::detail {

inline constexpr double least_damping = 1e-10;

/// Damping rises after overshoots and fades otherwise, as in Levenberg's method. `overshoot` is the
/// largest L that a step needed since the last map was fitted.
inline double next_damping(double damping, double overshoot) {
    constexpr double far_overshoot = 100;  // From here on, damping rises in proportion.
    return std::clamp(overshoot > 1 ? std::max(damping_factor, overshoot / far_overshoot) * damping
                                    : damping / damping_factor,
                      least_damping, 1.0);
}

inline double overshoot_of(const Step& step) {
    return step.rejections() > 0 ? std::max(step.used().L, 2.0) : 1;
}

/// Measures a problem's curvature at a point, for the fitted maps.
class Curvature {
public:
    explicit Curvature(Problem& problem, double damping = 1)
        : problem_(&problem), damping_(damping) {}

    double damping() const { return damping_; }

    /// What follows must come before the problem's next evaluation.
    void move_to(const Vector& x, double overshoot) {
        if (point_) damping_ = next_damping(damping_, overshoot);
        point_ = &problem_->evaluate(x);
        ridge_ = problem_->regularizer().curvature(x, damping_);
        has_moments_ = has_moments_ && problem_->shape().quadratic;
    }

    void fit_diagonal(CentredDiagonalMap& map) {
        measure_moments();
        const Shape& shape = problem_->shape();
        map.fit(moments_.sums, moments_.squares, ridge_, shape.intercepts());
    }

    /// How far each coordinate's curvature exceeds the regularizer's share of it.
    Vector curvature_ratios() {
        measure_moments();
        const double least =
            tiny + square(epsilon) * max_abs(moments_.squares);  // Ranks those with no ridge.
        return tabulate(moments_.squares.size(),
                        [&](Index j) { return moments_.squares[j] / (ridge_[j] + least); });
    }

    /// The loss's part, for sweeps.
    std::unique_ptr<QuadraticForm> form(const Indices& coordinates) const {
        return point_->about->form({.coordinates = coordinates, .damping = damping_});
    }

    std::vector<Dense> hessians(const std::vector<Indices>& blocks, double fraction) {
        std::vector<HessianRequest> requests;
        requests.reserve(blocks.size());
        for (const Indices& block : blocks)
            requests.push_back({.coordinates = block, .fraction = fraction, .damping = damping_});
        std::vector<Dense> hessians = point_->about->class_hessians(requests);
        for (std::size_t b = 0; b < blocks.size(); ++b) {
            if (fraction < 1) mend_sample(hessians[b], blocks[b]);
            for (Index k = 0; k < hessians[b].rows(); ++k)
                hessians[b](k, k) += ridge_[blocks[b][k]];
        }
        return hessians;
    }

    Dense loss_hessian(const Indices& coordinates, double fraction) {
        Dense hessian = point_->about->hessian(
            {.coordinates = coordinates, .fraction = fraction, .damping = damping_});
        if (fraction < 1) mend_sample(hessian, coordinates);
        return hessian;
    }

private:
    /// A direction that is flat in a sample may be curved by a single row outside it. Without this
    /// share of one row, a step along it could be 10^14 times too long.
    static constexpr double unseen_share = 0.03;
    /// A sample has missed a column if it finds less than this share of its curvature.
    static constexpr double thin_share = 0.5;

    /// Rare columns escape a sample of the rows, so their diagonal is raised to the exact one. The
    /// others keep theirs: raising it would stiffen the directions in which columns cancel.
    void mend_sample(Dense& hessian, const Indices& coordinates) {
        const bool suspect = has_thin_column(hessian, coordinates);
        if (suspect) measure_moments();
        const double unseen = unseen_share / double(problem_->shape().rows);
        for (Index slot = 0; slot < hessian.rows(); ++slot) {
            const Index j = coordinates[slot];
            double& entry = hessian(slot, slot);
            if (suspect && entry < thin_share * moments_.squares[j]) entry = moments_.squares[j];
            entry += unseen * entry;
        }
    }

    /// Whether the sample gave some column much less curvature than its norm suggests.
    bool has_thin_column(const Dense& hessian, const Indices& coordinates) const {
        const Index count = hessian.rows();
        const auto squared_norm = [&](Index k) {
            return square(problem_->columns().norms[coordinates[k]]);
        };
        const double typical =
            sum_over(count,
                     [&](Index k) { return hessian(k, k) / std::max(squared_norm(k), tiny); }) /
            double(count);
        return !all_over(count, [&](Index k) {
            return hessian(k, k) + ridge_[coordinates[k]] >= thin_share * typical * squared_norm(k);
        });
    }

    void measure_moments() {
        if (std::exchange(has_moments_, true)) return;
        const Shape& shape = problem_->shape();
        if (!shape.intercept || shape.remote || shape.gaps > 0 ||
            !all_over(shape.coefficients(), [&](Index j) { return point_->x[j] == 0; })) {
            moments_ = point_->about->moments(damping_);
            return;
        }
        // At the null model all rows curve about alike, so the columns' own moments serve without a
        // pass.
        const Columns& columns = problem_->columns();
        moments_.sums.resize(point_->x.size());
        moments_.squares.resize(point_->x.size());
        for (Index k = 0; k < shape.width; ++k) {
            const Index intercept = shape.coefficients() + k;
            const double total =
                point_->about->hessian({.coordinates = {intercept}, .damping = damping_})(0, 0);
            for (Index j = k; j < point_->x.size(); j += shape.width) {
                moments_.sums[j] = j == intercept ? total : total * columns.means[j];
                moments_.squares[j] = total * square(columns.norms[j] / columns.norms[intercept]);
            }
        }
    }

    Problem* problem_;
    double damping_;
    bool has_moments_ = false;
    const Point* point_ = nullptr;
    Vector ridge_;
    Moments moments_;
};

}  // namespace aamd::detail
