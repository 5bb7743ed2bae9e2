#pragma once

#include <Eigen/SparseCholesky>

#include "aamd/core/cholesky.hpp"
#include "aamd/model/glm.hpp"

namespace aamd::detail {

/// A source with w^T Q w / 2 added for each class. To the solver and the proof that is the squared
/// loss of further rows R with R^T R = Q, which are never formed.
class PenaltyRows final : public Source {
public:
    /// Q is the model's `penalty_matrix`, at the strengths that a ridge would have.
    PenaltyRows(std::unique_ptr<Source> source, const Glm& model, Workers& workers)
        : Source(source->shape()), source_(std::move(source)), Q_(model.penalty_matrix) {
        validate_matrix(workers);
        const auto root = [&](Index j) {
            const double factor = per_feature(model.penalty_factor, j, 1);
            return factor < infinity ? std::sqrt(model.alpha * (1 - model.l1_ratio) * factor) : 0;
        };
        diagonal_.setZero(shape_.size());
        for (Index j = 0; j < Q_.cols(); ++j) {
            for (Sparse::InnerIterator entry(Q_, j); entry; ++entry)
                entry.valueRef() *= root(entry.row()) * root(j);
            std::fill_n(&diagonal_[j * shape_.width], shape_.width, Q_.coeff(j, j));
        }
        shape_.cost.sweep = infinity;
        shape_.cost.pass += double(Q_.nonZeros() * shape_.width);
    }

    double penalty(const Vector& x) const { return x.dot(times(x)) / 2; }

    std::shared_ptr<Expansion> about(const Vector& x) override {
        return std::make_shared<About>(*this, x);
    }

    Moments column_moments(Point* guess) override {
        if (guess) *guess = {};
        Moments moments = source_->column_moments(nullptr);
        moments.squares += diagonal_;
        return moments;
    }
    void recentre(const Vector& shift) override { source_->recentre(shift); }
    void retune(const LossSpec& spec) override { source_->retune(spec); }
    RowCounts discount_along(const Vector& ray) override { return source_->discount_along(ray); }
    void check_finite() override { source_->check_finite(); }

private:
    using Sparse = Eigen::SparseMatrix<double>;

    class About final : public SourceExpansion {
    public:
        About(PenaltyRows& of, const Vector& x)
            : SourceExpansion(of), of_(&of), x_(x), rows_{{}, of.source_->about(x)} {}

        Sums evaluate(Vector& gradient) override {
            Sums sums = rows_.about->evaluate(gradient);
            const Vector own = of_->times(x_);
            gradient += own;
            sums.value += std::max(x_.dot(own), 0.0) / 2;
            return with_slopes(sums, x_);
        }

        Moments moments(double damping) override {
            Moments found = rows_.about->moments(damping);
            found.squares += of_->diagonal_;
            return found;
        }

        DualPoint dual_point(const DualRequest& request) override {
            DualPoint dual = rows_.about->dual_point(request);
            Vector move = Vector::Zero(x_.size());
            dual.z += of_->times(x_);
            for (Index k = 0; k < request.moves.cols(); ++k)
                move += copy_of(&request.moves(0, k), x_.size());
            dual.z += of_->times(move);
            dual.sums.value += std::abs(2 * of_->penalty(move));
            if (dual.squares.size() > 0) dual.squares += of_->diagonal_;
            dual.sums = with_slopes(dual.sums, x_ + move);
            return dual;
        }

        Dense measure(const Statistic& statistic) override {
            return detail::measure(rows_, statistic);
        }

    private:
        /// The terms of x^T Q x may cancel, so they and not their sum set the size of the rounding.
        Sums with_slopes(Sums sums, const Vector& x) const {
            const double terms = abs_dot(x, of_->times(x, true));
            sums.slope_square += terms;
            sums.cancelled += terms;
            sums.pearson += terms;
            return sums;
        }

        Dense form_hessian(const HessianRequest& request) override {
            Dense hessian = rows_.about->hessian(request);
            const Index width = of_->shape_.width;
            const Indices& chosen = request.coordinates;
            const ColumnChoice choice(chosen, x_.size());
            for (Index k = 0; k < std::ssize(chosen); ++k) {
                if (chosen[k] >= of_->shape_.coefficients()) continue;
                for (Sparse::InnerIterator entry(of_->Q_, chosen[k] / width); entry; ++entry) {
                    const Index place = choice.places[entry.row() * width + chosen[k] % width];
                    if (place >= 0 && request.directions.size() == 0 && k < hessian.cols())
                        hessian(place, k) += entry.value();
                    for (Index d = 0; place >= 0 && d < request.directions.cols(); ++d)
                        hessian(place, d) += entry.value() * request.directions(k, d);
                }
            }
            return hessian;
        }

        PenaltyRows* of_;
        Vector x_;
        Point rows_;
    };

    /// Q x, or with `sizes` |Q| |x|.
    Vector times(const Vector& x, bool sizes = false) const {
        Vector image = Vector::Zero(x.size());
        for (Index k = 0; k < shape_.coefficients(); ++k) {
            for (Sparse::InnerIterator entry(Q_, k / shape_.width); entry && x[k] != 0; ++entry) {
                const double term = entry.value() * x[k];
                image[entry.row() * shape_.width + k % shape_.width] +=
                    sizes ? std::abs(term) : term;
            }
        }
        return image;
    }

    void validate_matrix(Workers& workers) {
        constexpr double rounding = 1e-9;  // Lets a computed matrix pass.
        if (Q_.rows() != shape_.features || Q_.cols() != shape_.features)
            throw std::invalid_argument(
                "penalty_matrix must have a row and a column for each of the " +
                std::to_string(shape_.features) + " features");
        Q_.makeCompressed();
        require(all_finite(Q_.valuePtr(), Q_.nonZeros()), "penalty_matrix must be finite");
        const Sparse other = Q_.transpose();
        require(Sparse(Q_ - other).norm() <= rounding * Q_.norm(),
                "penalty_matrix must be symmetric");
        Q_ = (Q_ + other) / 2;
        Sparse shift(Q_.rows(), Q_.cols());
        shift.setIdentity();
        for (Index j = 0; j < Q_.cols(); ++j)
            shift.valuePtr()[j] = rounding * std::abs(Q_.coeff(j, j)) + tiny;
        const Sparse raised = Q_ + shift;
        const bool is_dense = 10 * Q_.nonZeros() > Q_.size();
        require(all_over(Q_.cols(), [&](Index j) { return Q_.coeff(j, j) >= 0; }) &&
                    (is_dense ? Cholesky().factor(Dense(raised), 0, workers)
                              : Eigen::SimplicialLLT<Sparse>(raised).info() == Eigen::Success),
                "penalty_matrix must be positive semidefinite");
    }

    std::unique_ptr<Source> source_;
    Sparse Q_;
    Vector diagonal_;
};

}  // namespace aamd::detail
