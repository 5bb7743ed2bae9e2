#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "aamd/data/data.hpp"

namespace aamd::detail {

/// out += matrix * vector, reading only the columns that meet a nonzero.
inline void add_sparse_product(const Dense& matrix, const Vector& vector, Vector& out) {
    Index held = -1;
    for (Index j = 0; j < vector.size(); ++j) {
        if (vector[j] == 0) continue;
        if (held < 0) {
            held = j;
            continue;
        }
        out += vector[held] * matrix.col(held) + vector[j] * matrix.col(j);
        held = -1;
    }
    if (held >= 0) out += vector[held] * matrix.col(held);
}

/// A squared loss held as its Gram matrix, expanded around a point where the rows were evaluated.
class GramData final : public Data {
public:
    struct Anchor {
        Vector x;
        Vector gradient;
        Sums sums;
    };

    GramData(const Shape& rows, std::shared_ptr<const Dense> gram, Anchor anchor)
        : Data(shape_of(rows, gram->rows())),
          gram_(std::move(gram)),
          anchor_(std::move(anchor)),
          norms_(gram_->diagonal().cwiseSqrt()) {}

    /// The terms that cancel here, not the residual, set the size of the rounding.
    Sums evaluate(const Vector& x, Vector& gradient) override {
        move_ = x - anchor_.x;
        gradient = anchor_.gradient;
        add_sparse_product(*gram_, move_, gradient);
        return {anchor_.sums.value + 0.5 * move_.dot(gradient + anchor_.gradient),
                square(std::sqrt(anchor_.sums.slope_square) + norms_.dot(move_.cwiseAbs()))};
    }

    void moments(const Vector* /*x*/, double /*damping*/, Vector& sums, Vector& squares) override {
        squares = gram_->diagonal();
        if (shape().intercept)
            sums = gram_->rightCols<1>();
        else
            sums.setZero(squares.size());
    }

    Dense hessian(const Vector& /*x*/, const HessianRequest& request) override {
        return (*gram_)(at(request.coordinates), at(request.coordinates));
    }

    Sums predict(const Vector& x, const Vector& move, Vector& gradient) override {
        const Sums sums = evaluate(x, gradient);
        Vector change = Vector::Zero(x.size());
        add_sparse_product(*gram_, move, change);
        gradient += change;
        return {std::abs(move.dot(change)), sums.slope_square};
    }

private:
    static Shape shape_of(Shape shape, Index size) {
        shape.features = size - Index(shape.intercept);
        shape.pass_cost = 0.2 * double(size * size);
        shape.precomputed = true;
        return shape;
    }

    std::shared_ptr<const Dense> gram_;
    Anchor anchor_;
    Vector norms_, move_;
};

/// Keeps the Gram matrix of the last working set, so that the next one computes only new entries.
class GramCache {
public:
    /// `coordinates` must be in increasing order.
    std::shared_ptr<const Dense> get(Data& data, const Vector& x, const Indices& coordinates) {
        if (gram_ && coordinates == coordinates_) return gram_;
        Indices kept;    // Places in the new matrix,
        Indices source;  // and in the old one.
        Indices order;
        for (Index place = 0; place < std::ssize(coordinates); ++place) {
            const auto found = std::ranges::lower_bound(coordinates_, coordinates[place]);
            const bool known = found != coordinates_.end() && *found == coordinates[place];
            (known ? kept : order).push_back(place);
            if (known) source.push_back(found - coordinates_.begin());
        }
        auto gram = std::make_shared<Dense>(coordinates.size(), coordinates.size());
        if (!order.empty()) {
            order.insert(order.begin(), kept.begin(), kept.end());
            Data::HessianRequest request;
            request.known = std::ssize(kept);
            for (const Index place : order) request.coordinates.push_back(coordinates[place]);
            (*gram)(at(order), at(order)) = data.hessian(x, request);
        }
        if (!kept.empty()) (*gram)(at(kept), at(kept)) = (*gram_)(at(source), at(source));
        coordinates_ = coordinates;
        gram_ = std::move(gram);
        return gram_;
    }

private:
    Indices coordinates_;
    std::shared_ptr<const Dense> gram_;
};

}  // namespace aamd::detail
