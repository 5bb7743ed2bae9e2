#pragma once

#include "aamd/data/dataset.hpp"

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
/// bounds the terms of its z_j.
///
/// Cox's slopes come from a chain of n sums, each built on the last. Their roundings, of about
/// epsilon / 4 each, add up as a random walk: sqrt(n) epsilon / 4 in all.
inline double infeasibility(const Data::Shape& shape, const Data::Sums& sums) {
    const double chain = shape.couples_rows ? double(shape.rows) * square(epsilon / 4 / unit) : 0;
    return unit * std::sqrt(sums.slope_square * (1 + chain));
}

/// The norm that stands in for a column's own, if it is a combination of others to four digits. Let
/// n be that column less its regression on them, so that X n is nearly 0. Then so is <n, z> for
/// every theta nearby, and no move can take away what the others' infeasibilities leave to this
/// one: sum_j |n_j| times theirs.
///
/// The regression has seen separated rows too, and a huge one inflates it. So it is scaled down
/// where the column's `own` norm, without those rows, is under a millionth of the `whole`.
inline double dependent_norm(const double* n, const Vector& norms, double own, double whole) {
    constexpr double least_share = 1e-6;
    const double others =
        sum_over(norms.size(), [&](Index j) { return std::abs(n[j]) * norms[j]; });
    return std::max(own, others * std::min(own / std::max(least_share * whole, tiny), 1.0));
}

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

/// On a Gram matrix G, the loss holds d^T G d for a move d, and each entry of G has the rounding of
/// a sum.
inline double of_cancelling(const Data::Sums& sums) { return 16 * epsilon * sums.cancelled; }

/// F_null - F is known to one rounding, which also makes a tol below that unreachable.
inline double of_decrease(double decrease) { return epsilon * decrease; }

/// The quantile's gap is an objective less a lower bound. Each is a sum of residuals, whose slopes
/// are under 1, so each has the rounding of its own size and of the predictors' terms.
inline double of_quantile(double fun, const Vector& norms, const Vector& x) {
    return 4 * epsilon * (fun + abs_dot(norms, x));
}

// What replaces the target.

/// Where the null model fits exactly, tol has no decrease to be a share of. Its residuals are then
/// a few roundings of the targets and the intercepts, and this is their loss.
inline double exact_fit(const Dataset& dataset, double intercept_square) {
    return square(4 * epsilon) *
           ((dataset.summary.target_square + dataset.response_square) * dataset.spec.scale +
            intercept_square);
}

/// Absorbed effects hold the predictors only to that rounding too, which no dual point can undo. So
/// near their null model the target stays above that loss, but never above one rounding of F.
inline double of_effects(double exact_fit, double fun) {
    return std::min(exact_fit, epsilon * std::abs(fun));
}

}  // namespace aamd::detail::allowances
