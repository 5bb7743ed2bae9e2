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
    /// `ridge` has an entry for every coordinate of x. A Hessian for inference, which has a
    /// weighting of its own, is refined at any cost.
    ExactFactor(const Problem& problem, const Vector& x, Data::HessianRequest request,
                const Vector& ridge, bool refined)
        : workers_(&problem.workers()) {
        const Index width = problem.shape().width;
        Indices references;
        if (refined && width > 1 && request.damping == 0)
            references = take_reference_classes(problem, x, ridge, request.coordinates);
        factor_hessian(problem, x, std::move(request), ridge, refined);
        if (!references.empty()) append_references(references, width, problem.columns().norms);
    }

    /// In the order of the factor.
    [[nodiscard]] const Indices& coordinates() const { return coordinates_; }
    [[nodiscard]] const Cholesky& factor() const { return factor_; }
    /// Whether every pivot is known to be accurate.
    [[nodiscard]] bool is_refined() const { return is_refined_; }
    /// After refining, this many columns at the end are combinations of the others.
    [[nodiscard]] Index aliased() const { return weak_rows_.cols() + references_; }
    /// The last this many of those are one class of a feature each.
    [[nodiscard]] Index references() const { return references_; }
    /// Whether a column that is not aliased had to be measured on the rows.
    [[nodiscard]] bool has_weak() const { return has_weak_; }
    /// The largest mean curvature of any column's rows.
    [[nodiscard]] double curvature() const { return curvature_; }

    /// A column for each aliased one: a move of any length, in the order of the factor, that
    /// changes no row.
    [[nodiscard]] Dense idle_moves() const {
        Dense moves = Dense::Zero(factor_.size(), aliased());
        moves.bottomRows(aliased()).setIdentity();
        factor_.solve_upper(moves, *workers_);
        return moves;
    }

    /// An aliased column's pivot keeps rounding from moving it. Where the penalty has a true slope
    /// along its idle move, the pivot is lowered until a step can go as far as x is large, and so
    /// reach the kink or bound that ends the slide. `rounding` is of a slope, for a norm of 1.
    void let_slide(const Vector& slopes, const Vector& x, const Vector& norms, double rounding) {
        if (aliased() == 0) return;
        Vector along = slopes(at(coordinates_));
        factor_.solve_lower(along);
        Dense lower = factor_.lower();
        const double extent = norms.dot(x.cwiseAbs());
        for (Index k = factor_.size() - aliased(); k < factor_.size(); ++k) {
            const double norm = norms[coordinates_[k]];
            const double slope = std::abs(along[k]) * lower(k, k);
            if (slope > 10 * rounding * norm && slope * norm < square(lower(k, k)) * extent)
                lower.col(k) *= std::sqrt(slope * norm / extent) / lower(k, k);
        }
        factor_.assign(std::move(lower));
    }

    /// g^T H^-1 g.
    [[nodiscard]] double decrement(Vector gradient) const {
        factor_.solve_lower(gradient);
        return gradient.squaredNorm();
    }

private:
    // Pivots, as shares of the diagonal.
    static constexpr double jitter = 1e-14;
    static constexpr double weak_pivot = 1e-8;
    /// Below this, rounding in the gradient would decide the column's coefficient.
    static constexpr double least_pivot = 1e-23;
    /// An aliased column may still have to take over from one that meets a bound.
    static constexpr double aliased_pivot = 1e-12;
    /// A pivot under this share of what was measured is a difference again, to be measured anew.
    static constexpr double cancelled_pivot = 1e-3;
    static constexpr int most_measurements = 4;
    /// Refining may cost this many Hessians, or this many nanoseconds.
    static constexpr double affordable_hessians = 10;
    static constexpr double affordable_cost = 1e8;

    [[nodiscard]] Index size() const { return std::ssize(order_); }

    /// Shifting all the classes of an unpenalized feature moves no row, so one of them need not be
    /// factored. With the most curved one left out, a separated class is no difference of others.
    static Indices take_reference_classes(const Problem& problem, const Vector& x,
                                          const Vector& ridge, Indices& coordinates) {
        const Index width = problem.shape().width;
        Vector sums;
        Vector squares;
        Indices references;
        for (Index k = 0; k + width <= std::ssize(coordinates); ++k) {
            const Index first = coordinates[k];
            if (first % width != 0 || coordinates[k + width - 1] != first + width - 1 ||
                !ridge.segment(first, width).isZero(0))
                continue;
            if (references.empty()) problem.data().moments(&x, 0, sums, squares);
            squares.segment(first, width).maxCoeff(&references.emplace_back());
            references.back() += first;
        }
        std::erase_if(coordinates,
                      [&](Index j) { return std::ranges::binary_search(references, j); });
        return references;
    }

    /// A reference's row of the factor is minus the sum of its feature's other rows.
    void append_references(const Indices& references, Index width, const Vector& norms) {
        references_ = std::ssize(references);
        Dense lower = Dense::Zero(size() + references_, size() + references_);
        lower.topLeftCorner(size(), size()) = factor_.lower();
        for (Index k = 0; k < size(); ++k) {
            const Index first = coordinates_[k] / width * width;
            const auto found = std::ranges::lower_bound(references, first);
            if (found != references.end() && *found < first + width)
                lower.row(size() + (found - references.begin())) -= lower.row(k);
        }
        lower.diagonal().tail(references_) =
            (std::sqrt(aliased_pivot * curvature_) * norms(at(references))).cwiseMax(1e-150);
        factor_.assign(std::move(lower));
        coordinates_.insert(coordinates_.end(), references.begin(), references.end());
    }

    void factor_hessian(const Problem& problem, const Vector& x, Data::HessianRequest request,
                        const Vector& ridge, bool refined) {
        coordinates_ = request.coordinates;
        order_ = all_indices(std::ssize(coordinates_));
        const Data::Shape& shape = problem.shape();
        const Vector own_ridge = ridge(at(coordinates_));
        const Vector squares = problem.columns().norms(at(coordinates_)).cwiseAbs2();
        Dense hessian = problem.data().hessian(x, request);
        curvature_ = hessian.diagonal().cwiseQuotient(squares.cwiseMax(1e-300)).maxCoeff();
        curvature_ = std::max(curvature_, shape.cancelled);
        hessian.diagonal() += own_ridge;
        // The intercepts go first, so that it is a column that repeats them, not the reverse.
        std::stable_partition(order_.begin(), order_.end(),
                              [&](Index j) { return coordinates_[j] >= shape.weights(); });
        factor_.factor(hessian(at(order_), at(order_)), jitter, *workers_);

        Indices strong;
        Indices weak;
        for (Index k = 0; k < size() && refined; ++k) {
            const Index j = order_[k];
            const double terms = std::max(hessian(j, j), shape.cancelled * squares[j]);
            (factor_.pivot(k) < weak_pivot * terms ? weak : strong).push_back(j);
        }
        // A damped Hessian is only a map, and gains little by it.
        const double hessians =
            request.damping > 0 && request.margin == infinity ? 0.5 : affordable_hessians;
        is_refined_ =
            request.weighting != Data::Weighting::curvature ||
            (refined && double(weak.size()) * (shape.pass_cost + square(double(size()))) <=
                            hessians * exact_cost(shape, size()) + affordable_cost);
        if (is_refined_ && !weak.empty()) {
            factor_strong(hessian, strong, weak);
            // A column whose rows have lost their curvature is judged by what it would have with
            // the others', since the rounding of the gradient does not fade with it.
            refine(curvature_ * squares + own_ridge, shape.cancelled > 0,
                   [&](const Dense& directions) {
                       request.directions = directions;
                       Dense products = problem.data().hessian(x, request);
                       products += own_ridge.asDiagonal() * directions;
                       return products;
                   });
        }
        for (Index k = 0; k < size(); ++k) coordinates_[k] = request.coordinates[order_[k]];
    }

    void factor_strong(const Dense& hessian, const Indices& strong, const Indices& weak) {
        factor_.factor(hessian(at(strong), at(strong)), jitter, *workers_);
        weak_rows_ = hessian(at(strong), at(weak));
        factor_.solve_lower(weak_rows_, *workers_);
        std::ranges::copy(weak, std::ranges::copy(strong, order_.begin()).out);
    }

    /// `measure(directions)` is the Hessian times them, and `sizes` scale the pivots. If that
    /// product `cancels`, it has the rounding of all the columns in a direction.
    template <class Measure>
    void refine(const Vector& sizes, bool cancels, const Measure& measure) {
        for (int round = 0; round < most_measurements && aliased() > 0; ++round) {
            // Each direction is a weak column less its regression on the factored ones.
            const Index done = factor_.size();
            const auto factored = at(order_).head(done);
            Dense directions = Dense::Zero(size(), aliased());
            Vector mixture = Vector::Zero(size());
            Dense regressions = -weak_rows_;
            factor_.solve_upper(regressions, *workers_);
            for (Index k = 0; k < aliased(); ++k) {
                directions.col(k)(factored) = regressions.col(k);
                directions(order_[done + k], k) = 1;
                mixture += (2 + std::sin(double(k * k))) / std::sqrt(sizes[order_[done + k]]) *
                           directions.col(k);
            }
            // Mostly all are exact combinations, as of a factor's levels; one pass can tell. Where
            // products cancel, one direction's rounding could hide another's curvature.
            if (!cancels && std::abs(mixture.dot(measure(mixture).col(0))) <= least_pivot) break;
            const Dense products = measure(directions);
            // What the regressions missed corrects them, and leaves the Schur complement.
            Dense missed = products(factored, Eigen::all);
            factor_.solve_lower(missed, *workers_);
            weak_rows_ += missed;
            Dense schur = Dense::Zero(aliased(), aliased());
            add_product(schur, directions.transpose(), products.transpose());
            Vector terms = sizes(at(order_).tail(aliased()));
            if (cancels) terms = directions.cwiseAbs2().transpose() * sizes;
            const Vector least =
                (least_pivot * terms).cwiseMax(cancelled_pivot * schur.diagonal().cwiseAbs());
            add_product(schur, missed.transpose(), missed.transpose(), -1);
            extend(schur, least);
        }
        Dense lower = bordered(all_indices(aliased()));
        lower.diagonal().tail(aliased()) =
            (aliased_pivot * sizes(at(order_).tail(aliased()))).cwiseSqrt();
        factor_.assign(std::move(lower));
    }

    /// The factor with these weak columns' rows below it, and zeros beside them.
    [[nodiscard]] Dense bordered(const Indices& weak) const {
        const Index done = factor_.size();
        Dense lower = Dense::Zero(done + std::ssize(weak), done + std::ssize(weak));
        lower.topLeftCorner(done, done) = factor_.lower();
        lower.bottomLeftCorner(std::ssize(weak), done) =
            weak_rows_(Eigen::all, at(weak)).transpose();
        return lower;
    }

    /// Factors the weak columns whose pivots in the Schur complement exceed `least`.
    void extend(Dense& schur, const Vector& least) {
        Indices taken;
        Indices left;
        for (Index k = 0; k < schur.cols(); ++k) {
            for (const Index l : taken) schur.col(k) -= schur(k, l) * schur.col(l);
            const double pivot = schur(k, k);
            (pivot > least[k] ? taken : left).push_back(k);
            if (pivot > least[k]) schur.col(k) /= std::sqrt(pivot);
        }
        const Index done = factor_.size();
        const Index count = std::ssize(taken);
        Dense lower = bordered(taken);
        lower.bottomRightCorner(count, count) = schur(at(taken), at(taken));
        factor_.assign(std::move(lower));
        has_weak_ = has_weak_ || count > 0;
        Dense rows(done + count, std::ssize(left));
        rows.topRows(done) = weak_rows_(Eigen::all, at(left));
        rows.bottomRows(count) = schur(at(left), at(taken)).transpose();
        weak_rows_ = std::move(rows);
        const Indices weak(order_.begin() + done, order_.end());
        taken.insert(taken.end(), left.begin(), left.end());
        for (Index k = 0; k < std::ssize(taken); ++k) order_[done + k] = weak[taken[k]];
    }

    Workers* workers_;
    Indices coordinates_;
    Indices order_;  // Each column's place in the request.
    Cholesky factor_;
    Dense weak_rows_;  // A column for each weak one's row of the factor.
    Index references_ = 0;
    double curvature_ = 0;
    bool is_refined_ = false;
    bool has_weak_ = false;
};

}  // namespace aamd::detail
