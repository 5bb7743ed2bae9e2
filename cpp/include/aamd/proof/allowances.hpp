#pragma once

#include "aamd/model/problem.hpp"

// Every allowance that the proof makes for rounding. docs/method.md has the statement that they
// enter.
namespace aamd::detail::allowances {

/// The relative rounding of a sum over rows, against the sizes of its terms. Sums go by blocks of
/// 256. Each addition is off by up to epsilon / 2 of half the total on average, and where terms are
/// equal, as in a factor's column, those errors lean the same way. Any value gives a true
/// statement; a smaller one would only make more fits stall.
inline constexpr double unit = 64 * epsilon;

// What is forgiven. The proof is then exact for F(u) - <m, u>, where m is what was forgiven.

/// The dual infeasibility m_j of a column whose norm is 1. By Cauchy and Schwarz, the slopes' norm
/// bounds the terms of its z_j. Where that overflows, nothing is forgiven.
///
/// Cox's slopes come from a chain of n sums, each built on the last. Their roundings, of about
/// epsilon / 4 each, add up as a random walk: sqrt(n) epsilon / 4 in all.
inline double infeasibility(const Shape& shape, const Sums& sums) {
    const double chain =
        shape.family->couples_rows() ? double(shape.rows) * square(epsilon / 4 / unit) : 0;
    return std::isfinite(sums.slope_square)
               ? unit * std::sqrt(sums.slope_square) * std::sqrt(1 + chain)
               : 0;
}

/// That of each column: the one place where their norms are chosen.
///
/// One huge entry in a row whose loss has vanished would excuse all the other rows. So where there
/// may be such a row, only the norms of DualPoint::squares count, and without them there are none.
class Forgiven {
public:
    Forgiven(const Problem& problem, const Sums& sums, const Vector& squares = {})
        : whole_(&problem.columns().norms),
          measured_(squares.cwiseSqrt()),
          first_(problem.shape().family->has_far_rows() && sums.may_have_far_rows
                     ? problem.shape().coefficients()
                     : 0),
          per_norm_(infeasibility(problem.shape(), sums)) {}

    double per_norm() const { return per_norm_; }
    double operator()(Index j) const { return per_norm_ * norm(j); }

    /// For columns that are combinations of others to four digits: the last of these `coordinates`.
    /// Let n be one less its regression on the others, a column of `directions`, so that X n is
    /// nearly 0. Then so is <n, z> for every theta nearby, and no move can take away what the
    /// others' infeasibilities leave to this one: sum_j |n_j| times theirs.
    ///
    /// The regression has seen separated rows too, and a huge one inflates it. So it is scaled down
    /// where the column's norm without those rows is under a millionth of the whole.
    void widen(const Indices& coordinates, const Dense& directions) {
        constexpr double least_share = 1e-6;
        measured_ = tabulate(whole_->size(), [&](Index j) { return norm(j); });
        const Vector norms = gather(measured_, coordinates);
        for (Index k = 0; k < directions.cols(); ++k) {
            const Index j = coordinates[norms.size() - directions.cols() + k];
            const double share =
                std::min(measured_[j] / std::max(least_share * (*whole_)[j], tiny), 1.0);
            measured_[j] = std::max(
                measured_[j], share * abs_dot(copy_of(&directions(0, k), norms.size()), norms));
        }
    }

private:
    double norm(Index j) const {
        return measured_.size() > 0 ? measured_[j] : j < first_ ? 0 : (*whole_)[j];
    }

    const Vector* whole_;
    Vector measured_;
    Index first_;
    double per_norm_;
};

/// The relative excess of a group's dual norm that counts as none. Setting that norm to 1 takes a
/// rounding for each member and two more, and measuring it takes them again.
inline double group_excess(Index members) { return 2 * epsilon * double(members + 2); }

/// A change of F below this share of the gap is not measured. It arises where the user's intercept
/// cannot hold ours to the last bit.
inline constexpr double unmeasured_share = 1e-3;

// What is added to the gap, where one of its terms is a difference.

/// loss - least loss.
inline double excess_loss(double loss, double least) {
    return std::max(loss - least, 0.0) + 4 * epsilon * std::abs(least);
}

/// The loss above its least. On a straight part a row's distance changes no slope, so far ones
/// count as nearer.
inline double misfit(const Traits& family, const Sums& sums, double least) {
    constexpr double most_per_slope = 1e3;
    const double excess = std::max(sums.value - least, 0.0);
    return family.has_corner() && family.smooth
               ? std::min(excess, most_per_slope * sums.slope_square)
               : excess;
}

/// One rounding of that and of the regularizer. On a Gram matrix G the loss also holds d^T G d for
/// a move d, and each entry of G has the rounding of a sum.
inline double of_value(const Problem& problem, const Evaluation& point) {
    return epsilon * (misfit(*problem.shape().family, point.sums, problem.least_loss()) +
                      std::abs(point.fun - point.sums.value) + 16 * point.sums.cancelled);
}

/// The quantile's gap is an objective less a lower bound. Each is a sum of residuals, whose slopes
/// are under 1, so each has the rounding of its own size and of the predictors' terms.
inline double of_quantile(double fun, double terms) { return 4 * epsilon * (fun + terms); }

}  // namespace aamd::detail::allowances
