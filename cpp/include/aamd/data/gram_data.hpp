#pragma once

#include "aamd/core/products.hpp"
#include "aamd/data/data.hpp"

namespace aamd::detail {

/// A squared loss held as its Gram matrix, expanded around a point where the rows were evaluated.
class GramData final : public Data {
public:
    GramData(const Shape& rows, std::shared_ptr<const Dense> gram, Evaluation anchor)
        : Data(shape_of(rows, gram->rows())),
          gram_(std::move(gram)),
          anchor_(std::move(anchor)),
          norms_(tabulate(gram_->rows(), [&](Index j) { return std::sqrt((*gram_)(j, j)); })) {}

    void move_anchor(Evaluation anchor) { anchor_ = std::move(anchor); }

    /// The terms that cancel here, not the residual, set the size of the rounding.
    Sums evaluate(const Vector& x, Vector& gradient) override {
        move_ = x - anchor_.x;
        gradient = anchor_.gradient;
        add_sparse_product<double>(*gram_, move_.data(), gradient.data());
        const double slope = std::sqrt(anchor_.sums.slope_square);
        const double terms = abs_dot(norms_, move_);
        return {anchor_.sums.value + (move_.dot(gradient) + move_.dot(anchor_.gradient)) / 2,
                square(slope + terms), terms * (2 * slope + terms)};
    }

    void moments(const Vector* /*x*/, double /*damping*/, Vector& sums, Vector& squares) override {
        squares = diagonal_of(*gram_);
        if (shape().intercept)
            sums = copy_of(&(*gram_)(0, squares.size() - 1), squares.size());
        else
            sums.setZero(squares.size());
    }

    Dense hessian(const Vector& x, const HessianRequest& request) override {
        if (request.directions.size() > 0) {
            Dense product = Dense::Zero(request.directions.rows(), request.directions.cols());
            add_product(product, hessian(x, {.coordinates = request.coordinates}),
                        transposed(request.directions));
            return product;
        }
        if (request.is_whole(shape())) return *gram_;
        return request.part_of(*gram_);
    }

    DualPoint dual_point(const Vector& x, const DualRequest& request) override {
        DualPoint dual;
        dual.sums.slope_square = evaluate(x, dual.z).slope_square;
        Vector change = Vector::Zero(x.size());
        for (Index k = 0; k < request.moves.cols(); ++k)
            add_sparse_product<double>(*gram_, &request.moves(0, k), change.data());
        for (Index k = 0; k < request.moves.cols(); ++k)
            dual.sums.value += dot(&request.moves(0, k), change.data(), x.size());
        dual.sums.value = std::abs(dual.sums.value);
        dual.z += change;
        return dual;
    }

private:
    static Shape shape_of(Shape shape, Index size) {
        shape.features = size - Index(shape.intercept);
        shape.pass_cost = triangular_cost(size) / 3;
        shape.precomputed = true;
        shape.sweep_cost = infinity;
        return shape;
    }

    std::shared_ptr<const Dense> gram_;
    Evaluation anchor_;
    Vector norms_, move_;
};

/// Keeps the Gram matrix of the last working set, so that the next one computes only new entries.
class GramCache {
public:
    /// The share of the matrix on `coordinates` that get() would have to compute.
    double missing_share(const Indices& coordinates) const {
        const auto known = std::ranges::count_if(
            coordinates, [&](Index j) { return std::ranges::binary_search(coordinates_, j); });
        return 1 - square(double(known) / double(coordinates.size()));
    }

    /// `coordinates` must be in increasing order.
    std::shared_ptr<const Dense> get(Data& data, const Vector& x, const Indices& coordinates) {
        if (gram_ && coordinates == coordinates_) return gram_;
        Indices kept;    // Places in the new matrix,
        Indices source;  // and in the old one.
        Indices fresh;
        for (Index place = 0; place < std::ssize(coordinates); ++place) {
            const auto found = std::ranges::lower_bound(coordinates_, coordinates[place]);
            const bool known = found != coordinates_.end() && *found == coordinates[place];
            (known ? kept : fresh).push_back(place);
            if (known) source.push_back(found - coordinates_.begin());
        }
        auto gram = std::make_shared<Dense>(coordinates.size(), coordinates.size());
        if (!fresh.empty()) {
            Indices order = fresh;
            order.insert(order.end(), kept.begin(), kept.end());
            Data::HessianRequest request;
            request.known = std::ssize(kept);
            for (const Index place : order) request.coordinates.push_back(coordinates[place]);
            const Dense strip = data.hessian(x, request);
            scatter(strip, order, fresh, *gram);
            scatter(
                transposed(ConstPanel(strip).block(strip.cols(), 0, request.known, strip.cols())),
                fresh, kept, *gram);
        }
        for (Index k = 0; k < std::ssize(kept); ++k) {
            const double* from = &(*gram_)(0, source[k]);
            double* to = &(*gram)(0, kept[k]);
            for (Index i = 0; i < std::ssize(kept); ++i) to[kept[i]] = from[source[i]];
        }
        coordinates_ = coordinates;
        gram_ = std::move(gram);
        return gram_;
    }

private:
    Indices coordinates_;
    std::shared_ptr<const Dense> gram_;
};

}  // namespace aamd::detail
