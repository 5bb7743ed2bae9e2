#pragma once

#include "aamd/design/matrices/view.hpp"
#include "aamd/model/table.hpp"
#include "aamd/optimize/mirrors/symmetrized_logistic.hpp"
#include "aamd/optimize/step/objective.hpp"

namespace aamd {

namespace detail {

/// A loss on a matrix, plus mu times the symmetrized logistic function.
class LinearObjective : public Objective {
public:
    /// `checked` says that the matrix is known to be finite.
    LinearObjective(std::shared_ptr<const Matrix> matrix, Vector targets, Family family, double mu,
                    std::shared_ptr<Workers> workers, bool checked = false,
                    Use use = Use::many_passes)
        : targets_(std::move(targets)), workers_(std::move(workers)), mu_(mu) {
        check_logistic_mu(mu);
        LocalTable table(std::move(matrix), span_of(targets_), {}, {}, {"A", "b"});
        const double factor = family == Family::logistic ? 1 - mu : 0;
        data_ = table.prepare({.family = family}, factor, *workers_, use).source;
        if (!checked && !all_finite(data_->column_moments(nullptr).squares)) data_->check_finite();
    }

    Index size() const { return data_->shape().size(); }

    double operator()(const Vector& x, Vector& gradient) override {
        require(x.size() == size(), "x must have one entry for each column of A");
        const double loss = data_->about(x)->evaluate(gradient).value;
        return mu_ > 0 ? loss + add_symmetrized_logistic(mu_, x, gradient) : loss;
    }

private:
    Vector targets_;
    std::shared_ptr<Workers> workers_;
    double mu_;
    std::unique_ptr<Source> data_;
};

}  // namespace detail

// Each keeps a view of A, its threads and its scratch space: use one object from one thread.
namespace objectives {

/// The objective of solve_logistic.
class Logistic final : public detail::LinearObjective {
public:
    Logistic(const MatrixView& A, const Vector& b, double mu, int n_threads = 1)
        : LinearObjective(A.get(), b, Family::logistic, mu,
                          std::make_shared<detail::Workers>(n_threads)) {}
};

/// |A x - b|^2 / 2.
class LeastSquares final : public detail::LinearObjective {
public:
    LeastSquares(const MatrixView& A, const Vector& b, int n_threads = 1)
        : LinearObjective(A.get(), b, Family::gaussian, 0,
                          std::make_shared<detail::Workers>(n_threads)) {}
};

}  // namespace objectives
}  // namespace aamd
