#pragma once

#include "aamd/core/cholesky.hpp"

namespace aamd::detail {

/// A linear model's Hessian H on some weights, times a move d that changes one entry at a time. The
/// intercepts follow the move at their best, which centres the columns.
class QuadraticForm {
public:
    virtual ~QuadraticForm() = default;

    Index size() const { return diagonal_.size(); }
    const Vector& diagonal() const { return diagonal_; }
    /// A ridge that keeps H positive definite in spite of its rounding.
    const Vector& jitter() const { return jitter_; }
    /// Rough nanoseconds to read and move every entry once.
    double sweep_cost() const { return sweep_cost_; }

    /// (H d)_j.
    double row(Index j) const {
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
    Vector& state() { return state_; }

    /// Whether column() can be called.
    virtual bool has_entries() const { return false; }
    /// H(rows, j).
    void column(Index j, const Indices& rows, double* out) const {
        raw_column(j, rows, out);
        for (Index k = 0; k < border_.rows(); ++k)
            for (Index i = 0; i < std::ssize(rows); ++i)
                out[i] -= means_(k, rows[i]) * border_(k, j);
    }

    /// The intercepts' share of each weight's slope, as a column for each weight.
    const Dense& means() const { return means_; }
    /// The Hessian of the intercepts.
    const Cholesky& corner() const { return corner_; }

protected:
    /// `border` is the Hessian between the intercepts and the weights. The raw operations, which
    /// leave the intercepts out, keep a state of `raw_size` numbers.
    void centre(const Vector& raw_diagonal, Dense border, ConstPanel corner, Index raw_size,
                double sweep_cost) {
        Workers alone;
        border_ = std::move(border);
        const Index intercepts = border_.rows();
        corner_.factor(corner, intercepts > 1 ? class_jitter : epsilon, alone);
        means_ = border_;
        if (intercepts == 1) {
            for (Index j = 0; j < means_.cols(); ++j) means_(0, j) /= corner_.pivot(0);
        } else {
            corner_.solve_lower(means_, alone);
            corner_.solve_upper(means_, alone);
        }
        diagonal_ = jitter_ = raw_diagonal;
        for (Index j = 0; j < size(); ++j) {
            for (Index k = 0; k < intercepts; ++k) diagonal_[j] -= means_(k, j) * border_(k, j);
            diagonal_[j] = std::max(diagonal_[j], 0.0);
            jitter_[j] = jitter_[j] > tiny ? 2 * Cholesky::usual_jitter * jitter_[j] : 1;
        }
        raw_size_ = raw_size;
        state_.setZero(raw_size + border_.rows());
        sweep_cost_ = sweep_cost + coordinate_cost * double(size());
    }

    /// For one class. `sums` is the border, or null if there is no intercept.
    void centre(const Vector& raw_diagonal, const Vector* sums, double total, Index raw_size,
                double sweep_cost) {
        Dense border(sums ? 1 : 0, raw_diagonal.size());
        if (sums) std::copy_n(sums->data(), border.size(), border.data());
        const ConstPanel corner(&total, border.rows(), border.rows(), 1);
        centre(raw_diagonal, std::move(border), corner, raw_size, sweep_cost);
    }

    virtual double raw_row(Index j, const double* state) const = 0;
    virtual void raw_add(Index j, double change, double* state) const = 0;
    virtual void raw_column(Index /*j*/, const Indices& /*rows*/, double* /*out*/) const {}

private:
    /// Nanoseconds that a sweep spends on each coordinate beside the form's own work.
    static constexpr double coordinate_cost = 25;
    /// Shifting all classes alike changes nothing, so their intercepts' Hessian is singular.
    static constexpr double class_jitter = 1e-10;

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
        const ConstPanel all = hessian_;
        Dense border(intercepts, weights);
        copy_panel(all.block(weights, 0, intercepts, weights), border);
        centre(diagonal_of(all.block(0, 0, weights, weights)), std::move(border),
               all.block(weights, weights, intercepts, intercepts), weights,
               entry_cost * square(double(weights)));
    }

    bool has_entries() const override { return true; }

private:
    static constexpr double entry_cost = 0.25;  // Nanoseconds.

    double raw_row(Index j, const double* product) const override { return product[j]; }
    void raw_add(Index j, double change, double* product) const override {
        add_scaled(change, &hessian_(0, j), product, size());
    }
    void raw_column(Index j, const Indices& rows, double* out) const override {
        for (const Index i : rows) *out++ = hessian_(i, j);
    }

    Dense hessian_;
};

}  // namespace aamd::detail
