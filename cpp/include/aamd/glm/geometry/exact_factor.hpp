#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "aamd/core/cholesky.hpp"
#include "aamd/glm/geometry/cost_model.hpp"
#include "aamd/glm/problem/problem.hpp"

namespace aamd::detail {

/// The factor of a problem's Hessian on some coordinates, from all the rows.
///
/// Forming a Hessian squares the condition number, so columns that agree to seven digits look
/// equal in it. A `refined` factor moves such weak columns to the end, and measures on the rows
/// what is left of each after the others. It is then as accurate as a QR decomposition.
class ExactFactor {
public:
    /// `ridge` has an entry for every coordinate of x.
    ExactFactor(const Problem& problem, const Vector& x, const Data::HessianRequest& request,
                const Vector& ridge, bool refined)
        : coordinates_(request.coordinates) {
        Dense hessian = problem.data().hessian(x, request);
        hessian.diagonal() += ridge(at(coordinates_));
        // The intercepts go first, so that a column is never weak for want of them.
        Indices order = all_indices(hessian.rows());
        std::ranges::stable_partition(
            order, [&](Index j) { return coordinates_[j] >= problem.shape().weights(); });
        factor_.factor(hessian(at(order), at(order)), jitter, problem.workers());
        if (refined) refine(problem, x, request, ridge, hessian, order);
        for (Index j = 0; j < hessian.rows(); ++j) coordinates_[j] = request.coordinates[order[j]];
    }

    /// In the order of the factor.
    [[nodiscard]] const Indices& coordinates() const { return coordinates_; }
    [[nodiscard]] const Cholesky& factor() const { return factor_; }
    /// Whether every pivot is known to be accurate.
    [[nodiscard]] bool is_refined() const { return is_refined_; }
    /// After refining: the places of the columns that are combinations of earlier ones.
    [[nodiscard]] const Indices& aliased() const { return aliased_; }

private:
    // Pivots, as shares of the diagonal.
    static constexpr double jitter = 1e-14;
    static constexpr double weak_pivot = 1e-8;
    /// Below this, rounding in the gradient would decide the column's coefficient.
    static constexpr double least_pivot = 1e-23;
    /// An aliased column may still have to take over from one that meets a bound.
    static constexpr double aliased_pivot = 1e-12;
    /// Refining may cost this many Hessians, or this many nanoseconds.
    static constexpr double affordable_hessians = 10;
    static constexpr double affordable_cost = 1e8;

    void refine(const Problem& problem, const Vector& x, Data::HessianRequest request,
                const Vector& ridge, const Dense& hessian, Indices& order) {
        Indices strong;
        Indices weak;
        for (Index j = 0; j < hessian.rows(); ++j)
            (factor_.pivot(j) < weak_pivot * hessian(order[j], order[j]) ? weak : strong)
                .push_back(order[j]);
        const Index kept = std::ssize(strong);
        const Index count = std::ssize(weak);
        const Data::Shape& shape = problem.shape();
        is_refined_ = double(count) * (shape.pass_cost + square(double(kept + count))) <=
                      affordable_hessians * exact_cost(shape, kept + count) + affordable_cost;
        if (count == 0 || !is_refined_) return;

        // Each direction is a weak column less its regression on the strong ones.
        Cholesky leading;
        leading.factor(hessian(at(strong), at(strong)), jitter, problem.workers());
        Dense lower = Dense::Zero(kept + count, kept + count);
        lower.topLeftCorner(kept, kept) = leading.lower();
        request.directions.setZero(kept + count, count);
        Vector column;
        for (Index k = 0; k < count; ++k) {
            column = hessian.col(weak[k])(at(strong));
            leading.solve_lower(column);
            lower.row(kept + k).head(kept) = column;
            leading.solve_upper(column);
            request.directions.col(k)(at(strong)) = -column;
            request.directions(weak[k], k) = 1;
        }
        Dense products = problem.data().hessian(x, request);
        const Vector own_ridge = ridge(at(coordinates_));
        products += own_ridge.asDiagonal() * request.directions;
        // What the regressions missed corrects them, and leaves the Schur complement.
        auto schur = lower.bottomRightCorner(count, count);
        Dense missed(kept, count);
        for (Index k = 0; k < count; ++k) {
            column = products.col(k)(at(strong));
            leading.solve_lower(column);
            missed.col(k) = column;
            lower.row(kept + k).head(kept) += column.transpose();
            for (Index l = 0; l <= k; ++l)
                schur(k, l) = request.directions.col(k).dot(products.col(l)) -
                              missed.col(k).dot(missed.col(l));
        }
        // A column whose rows have lost their curvature is judged by what it would have with the
        // others', since the rounding of the gradient does not fade with it.
        const Vector squares = problem.columns().norms(at(coordinates_)).cwiseAbs2();
        const double curvature =
            ((hessian.diagonal() - own_ridge).array() / squares.array()).maxCoeff();
        factor_schur(schur, (curvature * squares + own_ridge)(at(weak)), kept);
        factor_.assign(std::move(lower));
        std::ranges::copy(weak, std::ranges::copy(strong, order.begin()).out);
    }

    void factor_schur(Eigen::Ref<Dense> schur, const Vector& diagonal, Index first) {
        const Vector least = least_pivot * diagonal + 1e2 * jitter * schur.diagonal().cwiseAbs();
        for (Index k = 0; k < schur.cols(); ++k) {
            auto column = schur.col(k).tail(schur.rows() - k);
            for (Index l = 0; l < k; ++l) column -= schur(k, l) * schur.col(l).tail(column.size());
            if (!(column[0] > least[k])) {
                aliased_.push_back(first + k);
                column.setZero();
                column[0] = aliased_pivot * diagonal[k];
            }
            column /= std::sqrt(column[0]);
        }
    }

    Indices coordinates_, aliased_;
    Cholesky factor_;
    bool is_refined_ = false;
};

}  // namespace aamd::detail
