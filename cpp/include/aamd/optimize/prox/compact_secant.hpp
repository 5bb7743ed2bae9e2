#pragma once

#include "aamd/optimize/mirrors/secant.hpp"

namespace aamd::detail {

/// The limited-memory BFGS matrix over a diagonal, as B = D - W K^-1 W^T (Byrd, Nocedal and
/// Schnabel, 1994), with W = [Y, D S] and K = [-E, L^T; L, S^T D S]. E holds each s^T y, and L the
/// products of each s with the older y.
class CompactSecant {
public:
    CompactSecant(const SecantMap& secant, const Vector& diagonal, Index memory)
        : secant_(&secant),
          diagonal_(&diagonal),
          products_(Dense::Zero(memory, memory)),
          middle_(2 * memory, 2 * memory),
          rows_(2 * memory, batch),
          core_(2 * memory),
          face_(2 * memory),
          sizes_(2 * memory),
          small_(2 * memory),
          solved_(2 * memory),
          weights_(diagonal.size()),
          work_(diagonal.size()) {}

    const Vector& diagonal() const { return *diagonal_; }

    /// Follows the pairs, after one was added and the others faded by `factor`.
    void follow(double factor) {
        const Index slot = secant_->newest();
        add_transposed_image(secant_->changes(), &secant_->moves()(0, slot),
                             small_.setZero().data());
        for (Index j = 0; j < pairs(); ++j)
            for (Index i = 0; i < pairs(); ++i)
                products_(i, j) = j == slot ? 0 : i == slot ? small_[j] : factor * products_(i, j);
    }

    /// The same after all the moves have changed.
    void remeasure() {
        for (Index i = 0; i < pairs(); ++i) {
            add_transposed_image(secant_->changes(), &secant_->moves()(0, i),
                                 small_.setZero().data());
            for (Index j = 0; j < pairs(); ++j)
                products_(i, j) = secant_->age(j) > secant_->age(i) ? small_[j] : 0;
        }
    }

    /// A bound on the eigenvalues of D^-1 B, since B <= D + sum y y^T / s^T y.
    double stiffness() const {
        const ConstPanel Y = secant_->changes();
        double bound = 1;
        for (Index k = 0; k < pairs(); ++k)
            bound +=
                sum_over(Y.rows(), [&](Index j) { return Y(j, k) / diagonal()[j] * Y(j, k); }) /
                secant_->curvature(k);
        return bound;
    }

    /// Factors K for the present pairs and diagonal.
    void fit() {
        const Index n = pairs();
        for (Index j = 0; j < 2 * n; ++j)
            for (Index i = j; i < 2 * n; ++i)
                middle_(i, j) = j >= n   ? 0
                                : i >= n ? products_(i - n, j)
                                : i == j ? -secant_->curvature(j)
                                         : 0;
        const ConstPanel S = secant_->moves();
        for (Index first = 0; first < work_.size(); first += batch) {
            const Index count = std::min(batch, work_.size() - first);
            for (Index j = 0; j < count; ++j) {
                const double root = std::sqrt(diagonal()[first + j]);
                for (Index k = 0; k < n; ++k) rows_(k, j) = root * S(first + j, k);
            }
            add_outer_products(Panel(middle_).block(n, n, n, n),
                               Panel(rows_).block(0, 0, n, count));
        }
        for (Index j = 0; j < 2 * n; ++j) sizes_[j] = middle_(j, j);
        core_.factor(middle_, sizes_, n);
        weights_.setZero();
    }

    /// out = B p.
    void multiply(const Vector& p, Vector& out) {
        project(p);
        core_.solve(solved_);
        expand(out);
        out = work_ - out;
    }

    /// p^T B p.
    double square(const Vector& p) {
        project(p);
        small_ = solved_;
        core_.solve(solved_);
        return p.dot(work_) - small_.dot(solved_);
    }

    /// Factors K - W^T diag(weights) W, after updating it by the rows whose weight has changed.
    void set_face(const Vector& weights) {
        add_rows(weights, 1);
        add_rows(weights, -1);
        weights_ = weights;
        face_.factor(middle_, sizes_, pairs());
    }

    /// Solves p = base + weights * correction, where correction = (D - B) p, by the Woodbury
    /// identity.
    void solve_on_face(const Vector& base, Vector& correction) {
        project(base);
        face_.solve(solved_);
        expand(correction);
    }

    /// Turns A diag(weights) A^T into A B^-1 A^T on the face, where `times` multiplies by A.
    void add_face_correction(const std::function<Vector(const Vector&)>& times, Dense& gram) {
        const Index n = pairs();
        Dense images(gram.rows(), 2 * n);
        for (Index k = 0; k < 2 * n; ++k) {
            for (Index j = 0; j < work_.size(); ++j)
                work_[j] = weights_[j] * (k < n ? secant_->changes()(j, k)
                                                : diagonal()[j] * secant_->moves()(j, k - n));
            std::copy_n(times(work_).data(), gram.rows(), &images(0, k));
        }
        Dense solved = images;
        for (Index i = 0; i < gram.rows(); ++i) {
            for (Index k = 0; k < 2 * n; ++k) solved_[k] = images(i, k);
            face_.solve(solved_);
            for (Index k = 0; k < 2 * n; ++k) solved(i, k) = solved_[k];
        }
        if (n > 0) add_product(gram, images, solved);
    }

private:
    /// Rows are gathered until they fill a product that stays in cache.
    static constexpr Index batch = 128;

    /// L P L^T of a matrix whose first n pivots are negative and whose last n are positive.
    class Factor {
    public:
        explicit Factor(Index size) : lower_(size, size), inverse_pivots_(size), row_(size) {}

        /// A pivot that is lost in the rounding of its entry of `sizes` marks a dependent pair. It
        /// is left out, which can only raise B.
        void factor(const Dense& matrix, const Vector& sizes, Index n) {
            size_ = 2 * n;
            for (Index j = 0; j < size_; ++j) {
                for (Index k = 0; k < j; ++k) row_[k] = lower_(j, k) * inverse_pivots_[k];
                std::copy_n(&matrix(j, j), size_ - j, &lower_(j, j));
                add_image(Panel(lower_).block(j, 0, size_ - j, j), row_.data(), &lower_(j, j), -1);
                inverse_pivots_[j] = lower_(j, j) / sizes[j] > least_pivot ? 1 / lower_(j, j) : 0;
            }
        }

        void solve(Vector& x) const {
            for (Index j = 0; j < size_; ++j) {
                x[j] *= inverse_pivots_[j];
                add_scaled(-x[j], &lower_(j, j) + 1, &x[j] + 1, size_ - j - 1);
            }
            for (Index j = size_ - 1; j >= 0; --j)
                x[j] -= inverse_pivots_[j] * dot(&lower_(j, j) + 1, &x[j] + 1, size_ - j - 1);
        }

    private:
        static constexpr double least_pivot = 1e-13;

        Dense lower_;  // L P
        Vector inverse_pivots_, row_;
        Index size_ = 0;
    };

    Index pairs() const { return secant_->pairs(); }

    /// solved = W^T p, and work = D p.
    void project(const Vector& p) {
        work_ = diagonal().cwiseProduct(p);
        add_transposed_image(secant_->changes(), p.data(), solved_.setZero().data());
        add_transposed_image(secant_->moves(), work_.data(), solved_.data() + pairs());
    }

    /// out = W solved.
    void expand(Vector& out) const {
        add_image(secant_->moves(), solved_.data() + pairs(), out.setZero().data());
        out = out.cwiseProduct(diagonal());
        add_image(secant_->changes(), solved_.data(), out.data());
    }

    /// Accounts for the rows whose weight has risen (sign 1) or fallen (sign -1).
    void add_rows(const Vector& weights, double sign) {
        const Index n = pairs();
        const ConstPanel S = secant_->moves();
        const ConstPanel Y = secant_->changes();
        Index held = 0;
        for (Index j = 0; j < weights.size(); ++j) {
            if (const double rise = sign * (weights[j] - weights_[j]); rise > 0) {
                const double root = std::sqrt(rise);
                for (Index k = 0; k < n; ++k) {
                    rows_(k, held) = root * Y(j, k);
                    rows_(n + k, held) = root * diagonal()[j] * S(j, k);
                }
                ++held;
            }
            if (held < batch && j + 1 < weights.size()) continue;
            add_outer_products(Panel(middle_).block(0, 0, 2 * n, 2 * n),
                               Panel(rows_).block(0, 0, 2 * n, std::exchange(held, 0)), -sign);
        }
    }

    const SecantMap* secant_;
    const Vector* diagonal_;
    Dense products_, middle_, rows_;
    Factor core_, face_;
    Vector sizes_;  // The diagonal of K.
    Vector small_, solved_, weights_, work_;
};

}  // namespace aamd::detail
