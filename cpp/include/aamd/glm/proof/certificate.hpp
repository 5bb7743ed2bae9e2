#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "aamd/core/cholesky.hpp"
#include "aamd/glm/problem/problem.hpp"

namespace aamd::detail {

/// Duality gaps. For any slopes theta, with z = X^T V theta,
///
///   F(x) - F* <= sum_i v_i [loss(t_i) + loss*(theta_i) - theta_i t_i] + h(x) + h*(-z) + <z, x>.
///
/// The loss's own slopes zero the first sum, but h* is finite only if z vanishes wherever h does,
/// as at the intercept. So theta is the slope predicted after a Newton move on some coordinates,
/// which puts their z where h wants it. z is then recomputed from theta and checked, so a poor
/// move can only weaken the bound. What is still infeasible is mended by shrinking theta.
class Certificate {
public:
    explicit Certificate(const Problem& problem) : problem_(&problem) {}

    /// What prove() is likely to give after a move on the unpenalized coordinates. Costs no pass,
    /// and proves nothing.
    double forecast(const Evaluation& point) {
        const Data::Shape& shape = problem_->shape();
        const Columns& columns = problem_->columns();
        z_ = point.gradient;
        if (shape.intercept && shape.width == 1)
            z_.head(shape.features) -= z_[shape.features] * columns.means.head(shape.features);
        double moved = 0;
        for (const Index j : problem_->regularizer().unpenalized()) {
            if (!is_movable(point, j)) continue;
            moved += square(z_[j]) * columns.leverages[j];
            z_[j] = 0;
        }
        return bound(point, {moved, point.sums.slope_square});
    }

    /// The bound from the loss's own slopes. Costs no pass.
    double plain(const Evaluation& point) {
        z_ = point.gradient;
        return bound(point, {0, point.sums.slope_square});
    }

    /// The bound after a move on `coordinates`: an exact Hessian of that size, and a pass or so.
    /// `relaxed` aims as if there were no L1 term, which puts that term's value in the gap.
    double prove(const Evaluation& point, const Indices& coordinates, double wanted,
                 bool relaxed = false) {
        double best = plain(point);
        if (best <= wanted || coordinates.empty()) return best;
        Data& data = problem_->data();
        const Regularizer& regularizer = problem_->regularizer();
        const Vector curvature = regularizer.curvature(point.x, 0)(at(coordinates));
        Dense hessian = data.hessian(point.x, {.coordinates = coordinates});
        hessian.diagonal() += curvature;
        Cholesky factor;
        factor.factor(hessian, 1e-14, problem_->workers());

        const Eigen::ArrayXd allowed =
            rounding(point.sums) * problem_->columns().norms(at(coordinates));
        Vector move = Vector::Zero(point.x.size());
        const auto miss_of = [&](Vector gradient) -> Vector {
            if (relaxed)
                regularizer.add_smooth(point.x, gradient);
            else
                regularizer.complete(point.x, gradient);
            return gradient(at(coordinates)) + curvature.cwiseProduct(move(at(coordinates)));
        };
        Vector miss = miss_of(point.gradient);
        // One round is enough unless the factor lost some direction to rounding. Then the rounds
        // are conjugate gradients, with each product measured on the rows.
        std::vector<std::pair<Vector, Vector>> earlier;
        for (int round = 0; round < 8 && best > wanted; ++round) {
            Vector direction = -miss;
            factor.solve(direction);
            for (const auto& [step, change] : earlier)
                direction -= change.dot(direction) / change.dot(step) * step;
            move(at(coordinates)) += direction;
            Data::Sums sums = data.predict(point.x, move, z_);
            if (!std::isfinite(sums.value) || !z_.allFinite()) break;
            const Vector reached = miss_of(z_);
            sums.slope_square = point.sums.slope_square;
            best = std::min(best, bound(point, sums));

            Vector change = reached - miss;
            const double length = -miss.dot(direction) / change.dot(direction);
            const bool hopeless = round > 0 && sums.value > 10 * wanted;
            if ((reached.array().abs() <= allowed).all() || !(length > 0 && length < infinity) ||
                hopeless)
                break;
            move(at(coordinates)) += (length - 1) * direction;
            miss += length * change;
            earlier.emplace_back(std::move(direction), std::move(change));
        }
        return best;
    }

    /// The coordinates that must move for h* to be finite.
    [[nodiscard]] Indices unpenalized(const Evaluation& point) const {
        Indices coordinates;
        for (const Index j : problem_->regularizer().unpenalized())
            if (is_movable(point, j)) coordinates.push_back(j);
        return coordinates;
    }

    /// All that can move. With them the bound is within a small factor of the true error.
    [[nodiscard]] Indices movable(const Evaluation& point) const {
        Indices coordinates;
        for (Index j = 0; j < point.x.size(); ++j)
            if (is_movable(point, j)) coordinates.push_back(j);
        return coordinates;
    }

    /// The rounding error of z_j, for a column of norm 1.
    static double rounding(const Data::Sums& sums) {
        return 16 * epsilon * std::sqrt(sums.slope_square);
    }

private:
    [[nodiscard]] bool is_movable(const Evaluation& point, Index j) const {
        if (problem_->columns().norms[j] == 0) return false;
        const SeparablePenalty* penalty = problem_->regularizer().penalty();
        if (!penalty || penalty->term(j).smooth_at(point.x[j])) return true;
        const double wanted = -point.gradient[j];
        return penalty->term(j).l1 == 0 &&
               penalty->term(j).nearest_subgradient(point.x[j], wanted) != wanted;
    }

    /// The gap of the dual point behind z_, whose loss part is dual.value. That part is convex in
    /// theta, so for s theta it is at most s dual.value + (1 - s) (loss - least loss).
    double bound(const Evaluation& point, const Data::Sums& dual) {
        const Regularizer& regularizer = problem_->regularizer();
        // A miss within the rounding of z's own sum counts as none, at the price of its effect over
        // the distance that x has come.
        miss_ = z_;
        regularizer.complete(point.x, miss_);
        const auto allowed = rounding(dual) * problem_->columns().norms.array();
        miss_ = miss_.array().min(allowed).max(-allowed);
        z_ -= miss_;
        const Index weights = problem_->shape().weights();
        const double forgiven =
            miss_.head(weights).cwiseAbs().dot(point.x.head(weights).cwiseAbs());

        const double least = problem_->least_loss();
        const double excess =
            std::max(point.sums.value - least, 0.0) + 4 * epsilon * std::abs(least);
        const auto gap_at = [&](double scale) {
            return scale * (dual.value + forgiven) + (1 - scale) * excess +
                   regularizer.conjugate_gap(point.x, z_, scale);
        };
        const auto [feasible, flat] = regularizer.scales(z_);
        double best = gap_at(feasible);
        if (flat < feasible) best = std::min(best, gap_at(flat));
        if (!(best <= excess)) best = std::fmin(best, gap_at(0));
        return best;
    }

    const Problem* problem_;
    Vector z_, miss_;
};

}  // namespace aamd::detail
