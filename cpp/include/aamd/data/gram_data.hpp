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

    /// After a move d from the anchor, with `terms` = sum_j |X_j| |d_j|. They cancel, so they and
    /// not the residual set the size of the rounding.
    static Sums sums_after(const Sums& anchor, double rise, double terms) {
        const double slope = std::sqrt(anchor.slope_square);
        const double cancelled = terms * (2 * slope + terms);
        return {.value = anchor.value + rise,
                .slope_square = square(slope + terms),
                .cancelled = cancelled,
                .pearson = 2 * std::abs(anchor.value + rise)};
    }

    Sums evaluate(const Vector& x, Vector& gradient) override {
        move_ = x - anchor_.x;
        gradient = anchor_.gradient;
        add_sparse_product<double>(*gram_, move_.data(), gradient.data());
        return sums_after(anchor_.sums, (move_.dot(gradient) + move_.dot(anchor_.gradient)) / 2,
                          abs_dot(norms_, move_));
    }

    void moments(const Vector* /*x*/, double /*damping*/, Vector& sums, Vector& squares) override {
        squares = diagonal_of(*gram_);
        if (shape().intercept)
            sums = copy_of(&(*gram_)(0, squares.size() - 1), squares.size());
        else
            sums.setZero(squares.size());
    }

    std::shared_ptr<const Dense> shared_hessian(const Vector& /*x*/,
                                                const HessianRequest& request) override {
        const Indices& chosen = request.coordinates;
        const auto part = chosen == all_indices(gram_->rows())
                              ? gram_
                              : std::make_shared<Dense>(gather(*gram_, chosen, chosen));
        if (request.directions.size() == 0) return part;
        const auto product =
            std::make_shared<Dense>(request.directions.rows(), request.directions.cols());
        add_product(product->setZero(), *part, transposed(request.directions));
        return product;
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

}  // namespace aamd::detail
