#pragma once

#include "aamd/model/likelihood.hpp"

namespace aamd::detail {

/// A squared loss held as its Gram matrix, expanded around a point where the rows were evaluated.
class GramLikelihood final : public Likelihood {
public:
    GramLikelihood(const Shape& rows, std::shared_ptr<const Dense> gram, Evaluation anchor)
        : Likelihood(shape_of(rows, gram->rows())),
          gram_(std::move(gram)),
          anchor_(std::move(anchor)),
          norms_(tabulate(gram_->rows(), [&](Index j) { return std::sqrt((*gram_)(j, j)); })) {}

    /// That outdates its points.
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

    std::shared_ptr<Expansion> about(const Vector& x) override {
        recycle(last_, *this).move = x - anchor_.x;
        return last_;
    }

private:
    struct About final : Expansion {
        explicit About(const GramLikelihood& of) : of(&of) {}

        Sums evaluate(Vector& gradient) override {
            const Evaluation& anchor = of->anchor_;
            gradient = anchor.gradient;
            add_sparse_product<double>(*of->gram_, move.data(), gradient.data());
            return sums_after(anchor.sums, (move.dot(gradient) + move.dot(anchor.gradient)) / 2,
                              abs_dot(of->norms_, move));
        }

        Moments moments(double /*damping*/) override {
            const Index size = move.size();
            return {of->shape_.intercept ? copy_of(&(*of->gram_)(0, size - 1), size)
                                         : Vector::Zero(size),
                    diagonal_of(*of->gram_)};
        }

        std::shared_ptr<const Dense> shared_hessian(const HessianRequest& request) override {
            const Indices& chosen = request.coordinates;
            const auto part = chosen == all_indices(move.size())
                                  ? of->gram_
                                  : std::make_shared<Dense>(gather(*of->gram_, chosen, chosen));
            if (request.directions.size() == 0) return part;
            const auto product =
                std::make_shared<Dense>(request.directions.rows(), request.directions.cols());
            add_product(product->setZero(), *part, transposed(request.directions));
            return product;
        }

        DualPoint dual_point(const DualRequest& request) override {
            DualPoint dual;
            dual.sums.slope_square = evaluate(dual.z).slope_square;
            Vector change = Vector::Zero(move.size());
            for (Index k = 0; k < request.moves.cols(); ++k)
                add_sparse_product<double>(*of->gram_, &request.moves(0, k), change.data());
            for (Index k = 0; k < request.moves.cols(); ++k)
                dual.sums.value += dot(&request.moves(0, k), change.data(), move.size());
            dual.sums.value = std::abs(dual.sums.value);
            dual.z += change;
            return dual;
        }

        const GramLikelihood* of;
        Vector move;  // From the anchor.
    };

    static Shape shape_of(Shape shape, Index size) {
        shape.features = size - Index(shape.intercept);
        shape.cost.pass = costs::triangular(size) / 3;
        shape.precomputed = true;
        shape.cost.sweep = infinity;
        return shape;
    }

    std::shared_ptr<const Dense> gram_;
    Evaluation anchor_;
    Vector norms_;
    std::shared_ptr<About> last_;
};

}  // namespace aamd::detail
