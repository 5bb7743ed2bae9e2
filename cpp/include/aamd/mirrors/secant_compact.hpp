#pragma once

#include <algorithm>
#include <cmath>

#include "aamd/core/products.hpp"
#include "aamd/mirrors/secant_pairs.hpp"

namespace aamd::detail {

/// The limited-memory BFGS matrix over a diagonal, as B = D - W K^-1 W^T (Byrd, Nocedal and
/// Schnabel, 1994), with W = [Y, D S] and K = [-E, L^T; L, S^T D S]. E holds each s^T y, and L the
/// products of each s with the older y.
class CompactSecant {
public:
    CompactSecant(const SecantPairs& pairs, const Vector& diagonal, Index memory)
        : pairs_(&pairs),
          diagonal_(&diagonal),
          products_(Dense::Zero(memory, memory)),
          middle_(Dense::Zero(2 * memory, 2 * memory)),
          rows_(2 * memory, batch),
          core_(2 * memory),
          face_(2 * memory),
          sizes_(2 * memory),
          small_(2 * memory),
          solved_(Vector::Zero(2 * memory)),
          weights_(diagonal.size()),
          work_(diagonal.size()) {}

    [[nodiscard]] const Vector& diagonal() const { return *diagonal_; }

    /// Follows the pairs, after one was added and the others faded by `factor`.
    void follow(double factor) {
        const Index n = pairs_->count();
        const Index slot = pairs_->newest();
        small_.head(n).noalias() = pairs_->changes().transpose() * pairs_->moves().col(slot);
        products_.topLeftCorner(n, n) *= factor;
        products_.row(slot).head(n) = small_.head(n);
        products_.col(slot).setZero();
    }

    /// Factors K for the present pairs and diagonal.
    void fit() {
        const Index n = pairs_->count();
        middle_.topLeftCorner(2 * n, 2 * n).setZero();
        middle_.diagonal().head(n) = -pairs_->curvatures();
        middle_.block(n, 0, n, n) = products_.topLeftCorner(n, n);
        work_ = diagonal().cwiseSqrt();
        for (Index first = 0; first < work_.size() && n > 0; first += batch) {
            const Index count = std::min(batch, work_.size() - first);
            rows_.topLeftCorner(n, count) = pairs_->moves().middleRows(first, count).transpose() *
                                            work_.segment(first, count).asDiagonal();
            add_outer_products(middle_.block(n, n, n, n), rows_.topLeftCorner(n, count));
        }
        sizes_ = middle_.diagonal();
        core_.factor(middle_, sizes_, n);
        weights_.setZero();
    }

    /// out = B p.
    void multiply(const Vector& p, Vector& out) {
        project(p);
        core_.solve(solved_);
        expand(out);
        out = diagonal().cwiseProduct(p) - out;
    }

    /// p^T B p.
    double square(const Vector& p) {
        const Index size = 2 * pairs_->count();
        project(p);
        small_ = solved_;
        core_.solve(solved_);
        return p.dot(work_) - small_.head(size).dot(solved_.head(size));
    }

    /// Factors K - W^T diag(weights) W, after updating it by the rows whose weight has changed.
    void set_face(const Vector& weights) {
        add_rows(weights, 1);
        add_rows(weights, -1);
        weights_ = weights;
        face_.factor(middle_, sizes_, pairs_->count());
    }

    /// Solves p = base + weights * pull, where pull = (D - B) p, by the Woodbury identity.
    void pull_on_face(const Vector& base, Vector& pull) {
        project(base);
        face_.solve(solved_);
        expand(pull);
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
                auto column = lower_.col(j).segment(j, size_ - j);
                row_.head(j) =
                    lower_.row(j).head(j).transpose().cwiseProduct(inverse_pivots_.head(j));
                column = matrix.col(j).segment(j, size_ - j);
                column.noalias() -= lower_.block(j, 0, size_ - j, j) * row_.head(j);
                inverse_pivots_[j] = column[0] / sizes[j] > least_pivot ? 1 / column[0] : 0;
            }
        }

        void solve(Vector& x) const {
            for (Index j = 0; j < size_; ++j) {
                x[j] *= inverse_pivots_[j];
                x.segment(j + 1, size_ - j - 1) -= x[j] * below(j);
            }
            for (Index j = size_ - 1; j >= 0; --j)
                x[j] -= inverse_pivots_[j] * below(j).dot(x.segment(j + 1, size_ - j - 1));
        }

    private:
        [[nodiscard]] Eigen::Map<const Vector> below(Index j) const {
            return {lower_.col(j).data() + j + 1, size_ - j - 1};
        }

        static constexpr double least_pivot = 1e-13;

        Dense lower_;  // L P
        Vector inverse_pivots_, row_;
        Index size_ = 0;
    };

    /// solved = W^T p, and work = D p.
    void project(const Vector& p) {
        const Index n = pairs_->count();
        work_ = diagonal().cwiseProduct(p);
        solved_.head(n).noalias() = pairs_->changes().transpose() * p;
        solved_.segment(n, n).noalias() = pairs_->moves().transpose() * work_;
    }

    /// out = W solved.
    void expand(Vector& out) const {
        const Index n = pairs_->count();
        out.noalias() = pairs_->moves() * solved_.segment(n, n);
        out.array() *= diagonal().array();
        out.noalias() += pairs_->changes() * solved_.head(n);
    }

    /// Accounts for the rows whose weight has risen (sign 1) or fallen (sign -1).
    void add_rows(const Vector& weights, double sign) {
        const Index n = pairs_->count();
        Index held = 0;
        for (Index j = 0; j < weights.size() && n > 0; ++j) {
            if (const double rise = sign * (weights[j] - weights_[j]); rise > 0) {
                const double root = std::sqrt(rise);
                rows_.col(held).head(n) = root * pairs_->changes().row(j);
                rows_.col(held++).segment(n, n) = root * diagonal()[j] * pairs_->moves().row(j);
            }
            if (held == batch || (held > 0 && j + 1 == weights.size())) {
                add_outer_products(middle_.topLeftCorner(2 * n, 2 * n),
                                   rows_.topLeftCorner(2 * n, held), -sign);
                held = 0;
            }
        }
    }

    const SecantPairs* pairs_;
    const Vector* diagonal_;
    Dense products_, middle_, rows_;
    Factor core_, face_;
    Vector sizes_;  // The diagonal of K.
    Vector small_, solved_, weights_, work_;
};

}  // namespace aamd::detail
