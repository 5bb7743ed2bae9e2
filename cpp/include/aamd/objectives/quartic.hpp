#pragma once

#include "aamd/design/matrices/view.hpp"
#include "aamd/model/rows.hpp"
#include "aamd/optimize/step/objective.hpp"

namespace aamd {

namespace detail {

class QuarticObjective : public Objective {
public:
    using Matrices = std::array<std::shared_ptr<const Matrix>, 3>;

    /// `checked` says that the matrices are known to be finite.
    QuarticObjective(Matrices matrices, Vector b, std::shared_ptr<Workers> workers,
                     bool checked = false)
        : matrices_(std::move(matrices)),
          b_(std::move(b)),
          workers_(std::move(workers)),
          part_(size()) {
        const Index rows = matrices_[0]->layout().rows;
        if (b_.size() == 0) b_.setZero(rows);
        require(b_.size() == rows, "b must have one entry for each row of A");
        require(all_finite(b_), "b must not contain NaN or infinity");
        const std::array names{"A", "B", "C"};
        for (std::size_t k = 0; k < matrices_.size(); ++k) {
            const Matrix::Layout& layout = matrices_[k]->layout();
            require(layout.rows > 0 && layout.cols > 0, "A, B and C must not be empty");
            require(layout.cols == size(), "A, B and C must have the same number of columns");
            if (!checked) check_finite(*matrices_[k], names[k], {});
            passes_.emplace_back(*matrices_[k], 1, false, *workers_);
        }
    }

    Index size() const { return matrices_[0]->layout().cols; }

    /// Each term is |r|^p / p with gradient |r|^(p-2) M^T r, so one fused pass serves it.
    double operator()(const Vector& x, Vector& gradient) override {
        require(x.size() == size(), "x must have one entry for each column of A");
        gradient.setZero(size());
        double value = 0;
        for (std::size_t k = 0; k < passes_.size(); ++k) {
            const auto visit = [&](Range rows, double* products, double* r, Pass::Totals& totals) {
                for (Index i = 0; i < rows.size(); ++i)
                    r[i] = products[i] - (k == 0 ? b_[rows.begin + i] : 0);
                totals[0] += dot(r, r, rows.size());
            };
            const double squared = passes_[k].run(&x, visit, &part_)[0];
            const double power = 4 - double(k);
            const double gain = std::pow(squared, power / 2 - 1);
            value += gain * squared / power;
            add_scaled(gain, part_.data(), gradient.data(), size());
        }
        return value;
    }

private:
    Matrices matrices_;
    Vector b_;
    std::shared_ptr<Workers> workers_;
    std::vector<Pass> passes_;
    Vector part_;
};

}  // namespace detail

namespace objectives {

/// |A x - b|^4 / 4 + |B x|^3 / 3 + |C x|^2 / 2; an empty b is zero. Keeps views of the matrices.
class Quartic final : public detail::QuarticObjective {
public:
    Quartic(const MatrixView& A, const MatrixView& B, const MatrixView& C, const Vector& b = {},
            int n_threads = 1)
        : QuarticObjective({A.get(), B.get(), C.get()}, b,
                           std::make_shared<detail::Workers>(n_threads)) {}
};

}  // namespace objectives
}  // namespace aamd
