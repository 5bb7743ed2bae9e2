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
    /// Rough nanoseconds to read and move every entry once.
    [[nodiscard]] double sweep_cost() const { return sweep_cost_; }

    /// (H d)_j.
    [[nodiscard]] double row(Index j) const {
        double sum = raw_row(j);
        for (Index k = 0; k < border_.rows(); ++k) sum -= means_(k, j) * border_move_[k];
        return sum;
    }
    /// d_j += change.
    void add(Index j, double change) {
        raw_add(j, change);
        for (Index k = 0; k < border_.rows(); ++k) border_move_[k] += change * border_(k, j);
    }
    /// d = 0.
    void clear() {
        raw_clear();
        border_move_.setZero();
    }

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
    /// `border` is the Hessian between the intercepts and the weights.
    void centre(const Vector& raw_diagonal, Dense border, const Dense& corner, double sweep_cost) {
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
        for (Index j = 0; j < size(); ++j) {
            // Rounding must not make a column that the intercepts explain look flat.
            const double least = 2e-14 * raw_diagonal[j];
            const double centred = raw_diagonal[j] - means_.col(j).dot(border_.col(j));
            diagonal_[j] = raw_diagonal[j] > 1e-300 ? std::max(centred, 0.0) + least : 1;
        }
        border_move_.setZero(border_.rows());
        sweep_cost_ = sweep_cost + coordinate_cost * double(size());
    }

    [[nodiscard]] virtual double raw_row(Index j) const = 0;
    virtual void raw_add(Index j, double change) = 0;
    virtual void raw_clear() = 0;
    virtual void raw_column(Index /*j*/, const Indices& /*rows*/, double* /*out*/) const {}

private:
    static constexpr double coordinate_cost = 25;

    Vector diagonal_, border_move_;
    Dense border_, means_;
    Cholesky corner_;
    double sweep_cost_ = 0;
};

/// From the entries of a Hessian whose last coordinates are the `intercepts`.
class DenseForm final : public QuadraticForm {
public:
    DenseForm(Dense hessian, Index intercepts)
        : hessian_(std::move(hessian)), product_(Vector::Zero(hessian_.rows() - intercepts)) {
        const Index weights = product_.size();
        centre(hessian_.diagonal().head(weights), hessian_.bottomLeftCorner(intercepts, weights),
               hessian_.bottomRightCorner(intercepts, intercepts), 0.25 * square(double(weights)));
    }

    [[nodiscard]] bool has_entries() const override { return true; }

private:
    [[nodiscard]] double raw_row(Index j) const override { return product_[j]; }
    void raw_add(Index j, double change) override {
        product_ += change * hessian_.col(j).head(product_.size());
    }
    void raw_clear() override { product_.setZero(); }
    void raw_column(Index j, const Indices& rows, double* out) const override {
        for (const Index i : rows) *out++ = hessian_(i, j);
    }

    Dense hessian_;
    Vector product_;
};

}  // namespace aamd::detail
