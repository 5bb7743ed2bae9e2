#pragma once

#include <utility>

#include "aamd/core/cholesky.hpp"

namespace aamd::detail {

/// A linear model's Hessian H on some weights, times a move d that changes one entry at a time. The
/// intercepts follow the move at their best, which centres the columns.
class QuadraticForm {
public:
    virtual ~QuadraticForm() = default;

    [[nodiscard]] Index size() const { return diagonal_.size(); }
    [[nodiscard]] const Vector& diagonal() const { return diagonal_; }
    /// A ridge that keeps H positive definite in spite of its rounding.
    [[nodiscard]] const Vector& jitter() const { return jitter_; }
    /// Rough nanoseconds to read and move every entry once.
    [[nodiscard]] double sweep_cost() const { return sweep_cost_; }

    /// (H d)_j.
    [[nodiscard]] double row(Index j) const {
        double sum = raw_row(j, state_.data());
        for (Index k = 0; k < border_.rows(); ++k) sum -= means_(k, j) * state_[raw_size_ + k];
        return sum;
    }
    /// d_j += change.
    void add(Index j, double change) {
        raw_add(j, change, state_.data());
        for (Index k = 0; k < border_.rows(); ++k) state_[raw_size_ + k] += change * border_(k, j);
    }
    /// All that the form keeps of d. It is linear in d.
    [[nodiscard]] Vector& state() { return state_; }

    /// Whether column() can be called.
    [[nodiscard]] virtual bool has_entries() const { return false; }
    /// H(rows, j).
    void column(Index j, const Indices& rows, double* out) const {
        raw_column(j, rows, out);
        for (Index k = 0; k < border_.rows(); ++k)
            for (Index i = 0; i < std::ssize(rows); ++i)
                out[i] -= means_(k, rows[i]) * border_(k, j);
    }

    /// The intercepts' share of each weight's slope, as a column for each weight.
    [[nodiscard]] const Dense& means() const { return means_; }
    /// The Hessian of the intercepts.
    [[nodiscard]] const Cholesky& corner() const { return corner_; }

protected:
    /// `border` is the Hessian between the intercepts and the weights. The raw operations, which
    /// leave the intercepts out, keep a state of `raw_size` numbers.
    void centre(const Vector& raw_diagonal, Dense border, const Dense& corner, Index raw_size,
                double sweep_cost) {
        Workers alone;
        border_ = std::move(border);
        corner_.factor(corner, border_.rows() > 1 ? 1e-10 : 1e-15, alone);
        means_ = border_;
        Vector mean;
        if (border_.rows() == 1) means_ /= corner_.pivot(0);
        for (Index j = 0; j < border_.cols() && border_.rows() > 1; ++j) {
            mean = border_.col(j);
            corner_.solve(mean);
            means_.col(j) = mean;
        }
        diagonal_ = raw_diagonal;
        for (Index j = 0; j < size(); ++j)
            diagonal_[j] = std::max(raw_diagonal[j] - means_.col(j).dot(border_.col(j)), 0.0);
        jitter_ = (raw_diagonal.array() > 1e-300).select(2e-14 * raw_diagonal, 1.0);
        raw_size_ = raw_size;
        state_.setZero(raw_size + border_.rows());
        sweep_cost_ = sweep_cost + coordinate_cost * double(size());
    }

    [[nodiscard]] virtual double raw_row(Index j, const double* state) const = 0;
    virtual void raw_add(Index j, double change, double* state) const = 0;
    virtual void raw_column(Index /*j*/, const Indices& /*rows*/, double* /*out*/) const {}

private:
    static constexpr double coordinate_cost = 25;

    Vector diagonal_, jitter_, state_;
    Index raw_size_ = 0;
    Dense border_, means_;
    Cholesky corner_;
    double sweep_cost_ = 0;
};

/// From the entries of a Hessian whose last coordinates are the `intercepts`.
class DenseForm final : public QuadraticForm {
public:
    DenseForm(Dense hessian, Index intercepts) : hessian_(std::move(hessian)) {
        const Index weights = hessian_.rows() - intercepts;
        centre(hessian_.diagonal().head(weights), hessian_.bottomLeftCorner(intercepts, weights),
               hessian_.bottomRightCorner(intercepts, intercepts), weights,
               0.25 * square(double(weights)));
    }

    [[nodiscard]] bool has_entries() const override { return true; }

private:
    [[nodiscard]] double raw_row(Index j, const double* product) const override {
        return product[j];
    }
    void raw_add(Index j, double change, double* product) const override {
        Vector::Map(product, size()) += change * hessian_.col(j).head(size());
    }
    void raw_column(Index j, const Indices& rows, double* out) const override {
        for (const Index i : rows) *out++ = hessian_(i, j);
    }

    Dense hessian_;
};

}  // namespace aamd::detail
