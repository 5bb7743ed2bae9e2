#pragma once

#include "aamd/solve/maps/exact_factor.hpp"

namespace aamd::detail {

/// The moves of some coordinates that change no row of a Hessian. Each has a pivot, a coordinate
/// that it moves by 1: as in R, that of a column which is a combination of earlier ones.
class NullSpace {
public:
    NullSpace() = default;

    /// `roundings` are as for the factor.
    NullSpace(const ExactFactor& hessian, const Shape& shape, const Vector& norms,
              const Vector& roundings)
        : width_(shape.tied_classes()) {
        if (hessian.aliased() == hessian.references()) return;
        coordinates_ = hessian.coordinates();
        basis_ = hessian.null_space();
        norms_ = gather(norms, coordinates_);
        roundings_ = gather(roundings, coordinates_);
        for (Index k = hessian.rank(); k < basis_.rows(); ++k) pivots_.push_back(k);
        size_ = hessian.aliased() - hessian.references();
    }

    /// Without the shifts of all of a feature's classes, which come last in the basis.
    Index size() const { return size_; }

    Indices pivots() const {
        Indices pivots(size_);
        for (Index k = 0; k < size_; ++k) pivots[k] = coordinates_[pivots_[k]];
        sort(pivots);
        return pivots;
    }

    /// Move k, in all the coordinates, and its pivot.
    std::pair<Vector, Index> move(Index k, Index size) const {
        Vector whole = Vector::Zero(size);
        scatter(column(k), coordinates_, whole);
        return {std::move(whole), coordinates_[pivots_[k]]};
    }

    /// The slope along move k, over the sum of its columns' norms.
    double slope(Index k, const Vector& gradient) const {
        return column(k).dot(gather(gradient, coordinates_)) / abs_dot(column(k), norms_);
    }

    /// Makes these coordinates pivots where it can, each in the place of the next one that moves
    /// it.
    void prefer(const Indices& wanted) {
        for (Index j = 0; j < basis_.rows(); ++j) {
            const auto is_wanted = [&](Index place) {
                return std::ranges::count(wanted, coordinates_[place]) > 0;
            };
            if (!is_wanted(j) || std::ranges::count(pivots_, j) > 0) continue;
            Indices moves = all_indices(size_);
            std::erase_if(moves, [&](Index k) {
                return is_wanted(pivots_[k]) || !is_moved(basis_(j, k), j, tolerance(k));
            });
            if (moves.empty()) continue;
            const Index chosen = ordered_by(moves, [&](Index k) {
                                     return std::size_t(coordinates_[pivots_[k]] - coordinates_[j]);
                                 }).front();
            const Vector move = column(chosen) * (1 / basis_(j, chosen));
            for (Index k = 0; k < size_; ++k)
                add_scaled(double(k == chosen) - basis_(j, k), move.data(), &basis_(0, k),
                           move.size());
            pivots_[chosen] = j;
        }
    }

    /// The point with the predictors of x at which the pivots are zero.
    Vector without_pivots(Vector x) const {
        Vector own = gather(x, coordinates_);
        for (Index k = basis_.cols() - 1; k >= 0; --k)
            add_scaled(-own[pivots_[k]], &basis_(0, k), own.data(), own.size());
        for (const Index place : pivots_) own[place] = 0;
        scatter(own, coordinates_, x);
        for (Index k = size_; k < basis_.cols(); ++k) {
            Eigen::Map<Vector> classes(&x[coordinates_[pivots_[k]] / width_ * width_], width_);
            remove_class_mean(classes, width_);
        }
        return x;
    }

    /// The point with the predictors of x whose first `weights` coordinates are the shortest.
    Vector shortest(Vector x, Index weights, Workers& workers) const {
        Dense counted = transposed(basis_);
        for (Index j = 0; j < counted.cols(); ++j)
            if (coordinates_[j] >= weights) std::fill_n(&counted(0, j), counted.rows(), 0);
        Dense normal = Dense::Zero(basis_.cols(), basis_.cols());
        add_outer_products(normal, counted);
        Cholesky solver;
        solver.factor(normal, 4 * epsilon, workers);
        Vector own = gather(x, coordinates_);
        for (int refinement = 0; refinement < 2; ++refinement) {
            Vector shares = Vector::Zero(basis_.cols());
            add_image(counted, own.data(), shares.data());
            solver.solve(shares);
            add_image(basis_, shares.data(), own.data(), -1);
        }
        scatter(own, coordinates_, x);
        return x;
    }

    /// A move in general position. Each part is scaled so that rounding changes a row by far less
    /// than 1, and a row that the part can change, by far more.
    Vector witness(Index size) const {
        Vector own = Vector::Zero(basis_.rows());
        for (Index k = 0; k < size_; ++k)
            add_scaled(generic_factor(k) / tolerance(k), &basis_(0, k), own.data(), own.size());
        Vector move = Vector::Zero(size);
        scatter(own, coordinates_, move);
        return move;
    }

    /// Between 1 and 2, and in no simple relation to that of another number.
    static double generic_factor(Index number) {
        return 1.5 + std::sin(square(double(number + 1))) / 2;
    }

    /// The coordinates that some move changes beyond its rounding. With several classes, those
    /// whose difference from the first it changes. `to_user` translates a move.
    Indices moved(Index size, const std::function<void(Vector&)>& to_user) const {
        std::vector<char> is_found(size);
        Vector move = Vector::Zero(size);
        for (Index k = 0; k < size_; ++k) {
            scatter(column(k), coordinates_, move);
            const double least = tolerance(k);
            for (Index j = 0; j < basis_.rows(); ++j)
                if (!is_moved(basis_(j, k), j, least)) move[coordinates_[j]] = 0;
            to_user(move);
            for (Index j = 0; j < basis_.rows(); ++j) {
                const Index own = coordinates_[j];
                if (is_moved(move[own] - (width_ > 1 ? move[own / width_ * width_] : 0), j, least))
                    is_found[own] = 1;
            }
        }
        Indices found = all_indices(size);
        std::erase_if(found, [&](Index j) { return is_found[j] == 0; });
        return found;
    }

private:
    /// A row may change by this share of a move's terms, and by this many of their roundings.
    static constexpr double unseen_share = 1e-6;
    static constexpr double unseen_roundings = 100;

    Vector column(Index k) const { return copy_of(&basis_(0, k), basis_.rows()); }

    double tolerance(Index k) const {
        return unseen_share * abs_dot(column(k), norms_) +
               unseen_roundings * abs_dot(column(k), roundings_);
    }

    bool is_moved(double entry, Index place, double tolerance) const {
        return std::abs(entry) * norms_[place] > tolerance / 10;
    }

    Indices coordinates_;
    Dense basis_;     // A row for each of those, and a column for each move.
    Indices pivots_;  // As rows.
    Vector norms_, roundings_;
    Index size_ = 0;
    Index width_ = 1;
};

}  // namespace aamd::detail
