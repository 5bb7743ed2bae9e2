#pragma once

#include "aamd/glm/geometry/exact_factor.hpp"
#include "aamd/glm/proof/conjugate.hpp"
#include "aamd/mirrors/block_hessian.hpp"
#include "aamd/prox/face.hpp"

namespace aamd::detail {

/// How to try for a proof.
struct Attempt {
    Indices coordinates;     ///< Those that move.
    double wanted = 0;       ///< The gap that is enough.
    bool must_move = false;  ///< Even if the loss's own slopes prove that.
    bool tight = false;      ///< All move that can, so the gap is near the true error.
    bool relaxed = false;    ///< Aim as if there were no L1 term, whose value then joins the gap.
    bool refined = false;    ///< As for an ExactFactor.
    bool measured = false;   ///< Find the move's reach.
    double rows = 0;         ///< Where rows may be separated: the total weight over that of one.
};

struct Proof {
    /// A Newton move takes a separated row about 1 further, however near the infimum F is.
    static constexpr double separated_reach = 0.1;

    double gap = infinity;
    double dual_square = 0;  ///< sum_i v_i theta_i^2 at the dual point behind it.
    /// Of the Newton move, if there was one: twice its gain, and about the most it changes a row.
    double decrement = infinity;
    double reach = infinity;
    double leftover = 0;       ///< The decrement that an inexact factor leaves after that move.
    double margin = infinity;  ///< Beyond which rows were set aside, if any were,
    double lost = 0;           ///< and their loss.

    bool may_have_separated() const { return margin < infinity || reach >= separated_reach; }
};

/// Duality gaps. For any slopes theta with z = X^T V theta, any m, and any point u,
///
///   F(x) - F(u) <= sum_i v_i [loss(t_i) + loss*(theta_i) - theta_i t_i]
///                  + h(x) + h*(m - z) + <z - m, x>  +  <m, x - u>.
///
/// The gap is all but the last term; m is the dual infeasibility that allowances.hpp forgives.
///
/// The loss's own slopes zero the first sum, but h* is finite only if z vanishes wherever h does,
/// as at the intercept. So theta is the slope predicted after a Newton move on some coordinates,
/// which puts their z where h wants it. What is still infeasible is mended by shrinking theta.
/// bound() is the whole proof, and takes z as measured on the rows. The rest only searches for a
/// good theta.
class Certificate {
public:
    explicit Certificate(const Problem& problem) : problem_(&problem), h_(&problem.regularizer()) {}

    /// What prove() is likely to give after a move on the unpenalized coordinates. Costs no pass,
    /// and proves nothing.
    double forecast(const Evaluation& point) {
        const Data::Shape& shape = problem_->shape();
        const Columns& columns = problem_->columns();
        z_ = point.gradient;
        if (shape.intercept && shape.width == 1)
            add_scaled(-z_[shape.features], columns.means.data(), z_.data(), shape.features);
        double moved = 0;
        const double allowed = allowances::infeasibility(shape, point.sums);
        for (const Index j : unpenalized(point))
            moved += square(soft_threshold(std::exchange(z_[j], 0), allowed * columns.norms[j])) *
                     columns.inverse_curvatures[j];
        return bound(point, {.pearson = point.sums.pearson}, moved, columns.norms);
    }

    /// The bound from the loss's own slopes, and if need be after a move. That costs an exact
    /// Hessian of the move's size, and a pass or so.
    Proof prove(const Evaluation& point, Attempt attempt) {
        const Data::Shape& shape = problem_->shape();
        z_ = point.gradient;
        // Only a pass can tell the norms in which separated rows do not count.
        Proof proof{.gap = bound(point, point.sums, 0, problem_->columns().norms,
                                 shape.separable && !shape.absorbs ? shape.weights() : 0) +
                           allowances::of_cancelling(point.sums)};
        proof.dual_square = square(scale_) * point.sums.slope_square;
        if (proof.gap <= attempt.wanted && !attempt.must_move) return proof;
        // With no coordinate to move, a dual point can still correct absorbed effects' slopes.
        if (attempt.coordinates.empty() && !shape.separable &&
            point.sums.absorbed_slope <= allowances::infeasibility(shape, point.sums))
            return proof;

        ridge_ = h_->curvature(point.x, 0);
        h_->add_smooth(point.x, aims_.setZero(point.x.size()));
        if (attempt.tight && !attempt.relaxed)
            aim_slopes(point.x, point.gradient, attempt.coordinates);
        for (int widening = 0;; ++widening) {
            hessian_.emplace(*problem_, point.x, HessianRequest{.coordinates = attempt.coordinates},
                             ridge_, attempt.refined);
            // A pass beside absorbed effects is dear, and not needed to see that a move would gain
            // next to nothing.
            if (shape.absorbs && proof.gap <= attempt.wanted) {
                const double decrement =
                    hessian_->decrement(gather(point.gradient + aims_, hessian_->coordinates()));
                if (decrement <= needless_share * attempt.wanted)
                    return {proof.gap, proof.dual_square, decrement, 0};
            }
            // At first only rows that cannot matter are set aside.
            const double negligible =
                std::clamp(negligible_share * attempt.wanted, tiny, most_negligible);
            // Along a weak column, what is left of the absorbed effects' slopes would pass for its
            // own.
            const bool is_blurred =
                shape.absorbs && hessian_->first_weak() < hessian_->factor().size();
            bool settled =
                search(*hessian_, point,
                       is_blurred ? problem_->data().dual_point(point.x, {}).z : point.gradient,
                       attempt, attempt.measured ? -std::log(negligible) : infinity, proof);
            if (seems_separated(attempt, proof)) {
                // Such rows make up the decrement, so none has a much larger slope than this.
                const double slope =
                    std::min(std::max(slope_margin * attempt.rows * proof.decrement,
                                      affordable_share * attempt.wanted),
                             most_separated);
                const double margin = -std::log(std::max(slope, negligible));
                const ExactFactor others(*problem_, point.x,
                                         {.coordinates = attempt.coordinates, .aside = margin},
                                         ridge_, true);
                settled = search(others, point,
                                 problem_->data().dual_point(point.x, {.margin = margin}).z,
                                 attempt, margin, proof);
            }
            // Beside separated rows, more coordinates are worth their Hessian only once these have
            // settled.
            const bool seems_done = proof.decrement + proof.lost <= attempt.wanted &&
                                    (settled || proof.margin == infinity);
            if (proof.gap <= attempt.wanted || (!seems_done && proof.margin == infinity))
                return proof;
            if (!seems_done || widening == most_widenings || !widen(point.x, attempt)) break;
        }
        // x seems done, but the move fails. With a ridge it need only cover the columns so large
        // that their infeasibility is dear. That is better conditioned, and keeps rows whose tiny
        // slopes such columns need.
        if (!attempt.tight || !h_->has_ridge()) return proof;
        Certificate narrow(*problem_);
        Attempt dear{.coordinates = unpenalized(point), .wanted = attempt.wanted, .refined = true};
        narrow.z_ = point.gradient;
        narrow.widen(point.x, dear);
        if (const Proof other = narrow.prove(point, dear); other.gap < proof.gap) {
            proof.gap = other.gap;
            proof.dual_square = other.dual_square;
        }
        return proof;
    }

    /// The same for a smooth problem whose Hessian is too large to factor. Each round corrects the
    /// move in a `map` that is close to it.
    Proof prove_in(const DualMap& map, const Evaluation& point, double wanted) {
        Proof proof;
        Data::DualRequest request{Dense(point.x.size(), 0),
                                  problem_->shape().separable ? 1 / tiny : infinity};
        Vector moved = point.x;
        z_ = point.gradient;
        for (int round = 0;
             round < most_rounds && proof.gap > wanted && (round == 0 || proof.decrement <= wanted);
             ++round) {
            Vector residual = z_;
            h_->add_smooth(moved, residual);
            Vector move;
            map.conjugate_gradient(residual * -1.0, move);
            moved += move;
            request.add(move);
            Data::DualPoint dual = problem_->data().dual_point(point.x, request);
            if (!std::isfinite(dual.sums.value) || !all_finite(dual.z)) break;
            z_ = std::move(dual.z);
            proof.decrement = dual.sums.value + weighted_square(moved - point.x, h_->ridge());
            proof.reach = std::pow(dual.moves, 1.0 / 8);
            proof.gap = std::min(
                proof.gap, bound(point, dual.sums, dual.sums.value, problem_->columns().norms));
        }
        return proof;
    }

    /// The Hessian behind the last proof that has a decrement.
    const std::optional<ExactFactor>& hessian() const { return hessian_; }

    /// The coordinates that must move for h* to be finite.
    Indices unpenalized(const Evaluation& point) const {
        Indices coordinates;
        for (const Index j : h_->unpenalized()) {
            const ScalarPenalty box = h_->term(j);
            const double wanted = -point.gradient[j];
            if (problem_->columns().norms[j] > 0 &&
                (box.smooth_at(point.x[j]) ||
                 box.nearest_subgradient(point.x[j], wanted) != wanted))
                coordinates.push_back(j);
        }
        return coordinates;
    }

private:
    static constexpr int most_rounds = 8;
    static constexpr int most_widenings = 3;
    /// A Newton move that would gain under this share of the gap that is wanted changes the
    /// coefficients in their tenth digit.
    static constexpr double needless_share = 1e-12;
    /// Plain refinement gains two digits a round from a factor that is this accurate.
    static constexpr double factor_error = 0.01;
    /// A search ends if its dual point costs this many times the gap that is wanted.
    static constexpr double hopeless = 10;
    /// So it does if it moves a row this far, since that row's slope is then clipped.
    static constexpr double hopeless_reach = 2;
    /// A row's loss is negligible below this share of that gap, and this value.
    static constexpr double negligible_share = 1e-3;
    static constexpr double most_negligible = 1e-10;
    /// Once some rows seem separated, rows are set aside up to this many times the slope that the
    /// decrement suggests, or this share of the gap, but not beyond the last.
    static constexpr double slope_margin = 3;
    static constexpr double affordable_share = 0.1;
    static constexpr double most_separated = 1e-3;

    /// The gap of the dual point behind z_, whose rows' part is `rows_gap`. The infeasibility of
    /// the coordinates from `first_forgiven` on is forgiven in proportion to `norms`.
    double bound(const Evaluation& point, const Data::Sums& dual, double rows_gap,
                 const Vector& norms, Index first_forgiven = 0) {
        // A zero that its L1 term holds adds nothing, and those may be nearly all.
        const bool few = h_->has_l1();
        const Indices live = few ? h_->penalty()->near_entry(point.x, z_, 1) : Indices();
        const std::optional<Regularizer> part =
            few ? std::optional(Regularizer(*h_, live)) : std::nullopt;
        const Regularizer& h = few ? *part : *h_;
        const Vector live_x = gather(point.x, live);
        const Vector& x = few ? live_x : point.x;

        // z is its infeasibility less a subgradient of h at x. What is forgiven leaves the first.
        Vector& z = few ? forgiven_z_ = gather(z_, live) : forgiven_z_ = z_;
        h.complete(x, z, &subgradient_);
        const double allowed = allowances::infeasibility(problem_->shape(), point.sums);
        for (Index k = 0; k < z.size(); ++k) {
            const Index j = few ? live[k] : k;
            z[k] = soft_threshold(z[k], j >= first_forgiven ? allowed * norms[j] : 0) -
                   subgradient_[k];
        }

        // The rows' part is convex in theta, and is the loss above its least at theta = 0.
        const double excess = allowances::excess_loss(point.sums.value, problem_->least_loss());
        const ConjugateGap conjugate(h, x, z);
        double best = infinity;
        const auto consider = [&](double s) {
            const double rows_part =
                std::fmin(s * rows_gap + (1 - s) * excess, rows_gap + square(1 - s) * dual.pearson);
            const double gap = rows_part + conjugate.at(s);
            if (!(gap < best)) return;
            best = gap;
            scale_ = s;
        };
        // An absorbed effect is unpenalized, so its z must be within what is forgiven too.
        if (dual.absorbed_slope <= allowed) {
            consider(conjugate.feasible());
            if (conjugate.flat() < conjugate.feasible()) consider(conjugate.flat());
        }
        if (!(best <= excess)) consider(0);
        return best;
    }

    static bool seems_separated(const Attempt& attempt, const Proof& proof) {
        return attempt.rows > 0 && proof.reach > Proof::separated_reach &&
               proof.decrement <= attempt.wanted;
    }

    void aim_slopes(const Vector& x, const Vector& gradient, const Indices& coordinates) {
        const std::vector<ScalarPenalty> terms = h_->terms_at(x);
        for (const Index j : coordinates)
            aims_[j] += SmoothPiece(terms[j], x[j], gradient[j]).slope;
    }

    /// Finds the move that zeroes z plus h's slope on the factored coordinates. One round is enough
    /// unless the factor lost some direction to rounding, or rows were set aside. Then the rounds
    /// are conjugate gradients, with each product measured on the rows.
    /// Returns whether it left only what is forgiven on those coordinates.
    bool search(const ExactFactor& hessian, const Evaluation& point, const Vector& gradient,
                const Attempt& attempt, double margin, Proof& proof) {
        const Indices& chosen = hessian.coordinates();
        const Index count = std::ssize(chosen);
        const Vector ridge = gather(ridge_, chosen);
        const Data::Shape& shape = problem_->shape();
        Data::DualRequest request{Dense(point.x.size(), 0), margin};
        Vector move = Vector::Zero(count);
        Vector pending = move;  // What the last line search added to the moves that were measured.
        const auto residual_of = [&](const Vector& z) {
            return tabulate(count, [&](Index k) {
                return z[chosen[k]] + aims_[chosen[k]] + ridge[k] * move[k];
            });
        };
        Vector residual = residual_of(gradient);
        Vector ignored = Vector::Zero(count);
        std::vector<std::pair<Vector, Vector>> earlier;
        const double allowed = allowances::infeasibility(shape, point.sums);
        const bool first = !(proof.reach < infinity);
        for (int round = 0; round < most_rounds; ++round) {
            Vector direction = residual * -1.0;
            // Chasing rounding along a weak direction would take a huge move, with new rounding of
            // its own.
            hessian.factor().solve_lower(direction, ignored.data());
            hessian.factor().solve_upper(direction);
            for (const auto& [step, change] : earlier)
                add_scaled(-change.dot(direction) / change.dot(step), step.data(), direction.data(),
                           count);
            move += pending += direction;
            Vector newest = Vector::Zero(point.x.size());
            for (Index k = 0; k < count; ++k) newest[chosen[k]] = std::exchange(pending[k], 0);
            // Under a weak ridge, moving all classes alike may be most of it. That adds nothing to
            // theta but rounding.
            if (shape.shift_invariant) remove_class_mean(newest, shape.width);
            request.add(newest);

            // Penalized weights seldom need forgiving, so their norms wait for a second round.
            const bool has_norms = !shape.separable || round > 0 || problem_->has_free_features();
            if (shape.separable && has_norms)
                request.typical_slope = std::sqrt(point.sums.slope_square);
            Data::DualPoint dual = problem_->data().dual_point(point.x, request);
            if (!std::isfinite(dual.sums.value) || !all_finite(dual.z)) return false;
            z_ = std::move(dual.z);
            const Vector reached = residual_of(z_);
            proof.decrement = dual.sums.value + weighted_square(move, ridge);
            proof.reach = std::pow(dual.moves, 1.0 / 8);
            proof.margin = dual.lost > 0 ? margin : infinity;
            proof.lost = dual.lost;
            if (round == 0 && dual.lost == 0) proof.leftover = hessian.decrement(reached);

            const double rows_gap = dual.sums.value + dual.lost;
            Vector norms = problem_->columns().norms;
            for (Index j = 0; j < dual.squares.size(); ++j) norms[j] = std::sqrt(dual.squares[j]);
            const auto is_forgiven = [&](Index begin) {
                return all_over(count - begin, [&](Index k) {
                    return std::abs(reached[begin + k]) <= allowed * norms[chosen[begin + k]];
                });
            };
            if (rows_gap <= attempt.wanted && !is_forgiven(hessian.first_weak()))
                widen_dependent(hessian, norms);
            const double gap =
                bound(point, dual.sums, rows_gap, norms, has_norms ? 0 : shape.weights()) +
                allowances::of_cancelling(point.sums);
            if (gap < proof.gap) proof.dual_square = square(scale_) * dual.sums.slope_square;
            proof.gap = std::min(proof.gap, gap);

            const bool settled = has_norms && is_forgiven(0);
            if (gap <= attempt.wanted || (!has_norms && rows_gap > attempt.wanted) || settled ||
                (first && seems_separated(attempt, proof)) ||
                (round > 0 &&
                 (rows_gap > hopeless * attempt.wanted || proof.reach > hopeless_reach)))
                return settled;

            // Half of what is forgiven leaves room for the next round's rounding.
            const Vector forgiven = gather(norms, chosen) * (allowed / 2);
            for (Index k = hessian.first_weak(); k < count; ++k) ignored[k] = forgiven[k];
            Vector change = reached - residual;
            const double curvature = change.dot(direction);
            const double length = -residual.dot(direction) / curvature;
            residual = reached;
            // There is nothing to search along where the factor was right, or the change is
            // rounding, or the gradient that round 0 started from had rows that are now aside, or
            // absorbed effects' slopes that are now corrected.
            if (std::abs(length - 1) < factor_error ||
                std::abs(curvature) <= abs_dot(forgiven, direction) ||
                (round == 0 && (dual.lost > 0 || shape.absorbs)))
                continue;
            if (!(length > 0 && length < infinity)) return false;
            pending = direction * (length - 1);
            add_scaled(length - 1, change.data(), residual.data(), count);
            earlier.emplace_back(std::move(direction), std::move(change));
        }
        return false;
    }

    void widen_dependent(const ExactFactor& hessian, Vector& norms) const {
        const Vector own = gather(norms, hessian.coordinates());
        const Dense directions = hessian.residual_directions(hessian.first_weak());
        for (Index k = 0; k < directions.cols(); ++k) {
            const Index j = hessian.coordinates()[hessian.first_weak() + k];
            norms[j] = allowances::dependent_norm(&directions(0, k), own, norms[j],
                                                  problem_->columns().norms[j]);
        }
    }

    /// Adds the coordinates whose infeasibility in z_ is dear: m^2 / 2 ridge without an L1 term,
    /// and else any at all, if the attempt is tight.
    bool widen(const Vector& x, Attempt& attempt) {
        Indices& coordinates = attempt.coordinates;
        Vector m = z_;
        h_->complete(x, m);
        Indices added;
        for (Index j = 0; j < x.size(); ++j) {
            const double l1 = h_->term(j).l1;
            const bool is_dear =
                l1 > 0 ? attempt.tight && std::abs(m[j]) > allowances::unit * l1
                       : square(m[j]) * double(x.size()) > h_->ridge()[j] * attempt.wanted;
            if (is_dear && h_->terms().group_of(j) < 0 &&
                !std::ranges::binary_search(coordinates, j))
                added.push_back(j);
        }
        if (added.empty() ||
            std::ssize(added) + std::ssize(coordinates) > problem_->shape().largest_hessian())
            return false;
        if (attempt.tight && !attempt.relaxed) aim_slopes(x, z_, added);
        coordinates.insert(coordinates.end(), added.begin(), added.end());
        sort(coordinates);
        return true;
    }

    const Problem* problem_;
    const Regularizer* h_;
    Vector z_, forgiven_z_, subgradient_;
    Vector ridge_, aims_;  // h's curvature, and its slope where the move aims.
    std::optional<ExactFactor> hessian_;
    double scale_ = 1;  // Of the dual point in the last bound.
};

}  // namespace aamd::detail
