#pragma once

#include "aamd/glm/problem/problem.hpp"
#include "aamd/method/step.hpp"
#include "aamd/mirrors/centred_diagonal.hpp"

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
    explicit Curvature(const Problem& problem, double damping = 1)
        : problem_(&problem), damping_(damping) {}

    double damping() const { return damping_; }

    void move_to(const Vector& x, double overshoot) {
        if (x_.size() > 0) damping_ = next_damping(damping_, overshoot);
        x_ = x;
        ridge_ = problem_->regularizer().curvature(x, damping_);
        has_moments_ = has_moments_ && problem_->shape().quadratic;
    }

    void fit_diagonal(CentredDiagonalMap& map) {
        measure_moments();
        const Data::Shape& shape = problem_->shape();
        map.fit(sums_, squares_, ridge_, shape.intercepts());
    }

    /// How far each coordinate's curvature exceeds the regularizer's share of it.
    Vector curvature_ratios() {
        measure_moments();
        const double least =
            tiny + square(epsilon) * max_abs(squares_);  // Ranks those with no ridge.
        return tabulate(squares_.size(),
                        [&](Index j) { return squares_[j] / (ridge_[j] + least); });
    }

    /// The loss's part, for sweeps.
    std::unique_ptr<QuadraticForm> form(const Indices& coordinates) const {
        return problem_->data().form(x_, {.coordinates = coordinates, .damping = damping_});
    }

    std::vector<Dense> hessians(const std::vector<Indices>& blocks, double fraction, bool single) {
        std::vector<HessianRequest> requests;
        requests.reserve(blocks.size());
        for (const Indices& block : blocks)
            requests.push_back({.coordinates = block,
                                .fraction = fraction,
                                .damping = damping_,
                                .single = single});
        std::vector<Dense> hessians = problem_->data().class_hessians(x_, requests);
        for (std::size_t b = 0; b < blocks.size(); ++b) {
            if (fraction < 1) mend_sample(hessians[b], blocks[b]);
            for (Index k = 0; k < hessians[b].rows(); ++k)
                hessians[b](k, k) += ridge_[blocks[b][k]];
        }
        return hessians;
    }

    Dense loss_hessian(const Indices& coordinates, double fraction) {
        Dense hessian = problem_->data().hessian(
            x_, {.coordinates = coordinates, .fraction = fraction, .damping = damping_});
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
            if (suspect && entry < thin_share * squares_[j]) entry = squares_[j];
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
        const Data::Shape& shape = problem_->shape();
        if (!shape.intercept || shape.remote ||
            !all_over(shape.weights(), [&](Index j) { return x_[j] == 0; })) {
            problem_->data().moments(&x_, damping_, sums_, squares_);
            return;
        }
        // At the null model all rows curve about alike, so the columns' own moments serve without a
        // pass.
        const Columns& columns = problem_->columns();
        sums_.resize(x_.size());
        squares_.resize(x_.size());
        for (Index k = 0; k < shape.width; ++k) {
            const Index intercept = shape.weights() + k;
            const double total = problem_->data().hessian(
                x_, {.coordinates = {intercept}, .damping = damping_})(0, 0);
            for (Index j = k; j < x_.size(); j += shape.width) {
                sums_[j] = j == intercept ? total : total * columns.means[j];
                squares_[j] = total * square(columns.norms[j] / columns.norms[intercept]);
            }
        }
    }

    const Problem* problem_;
    double damping_;
    bool has_moments_ = false;
    Vector x_, ridge_, sums_, squares_;
};

}  // namespace aamd::detail
