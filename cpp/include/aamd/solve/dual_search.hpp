#pragma once

#include "aamd/optimize/prox/face.hpp"
#include "aamd/proof/gap.hpp"
#include "aamd/solve/maps/exact_factor.hpp"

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

    Gap gap{};
    /// Of the Newton move, if there was one: twice its gain, and about the most it changes a row.
    double decrement = infinity;
    double reach = infinity;
    double leftover = 0;       ///< The decrement that an inexact factor leaves after that move.
    double margin = infinity;  ///< Beyond which rows were set aside, if any were,
    double lost = 0;           ///< and their loss.

    // As in Evidence.
    Indices weak{};
    double hidden = 0;

    bool may_have_separated() const { return margin < infinity || reach >= separated_reach; }
};

/// Looks for a dual point with a small gap. Nothing here bears on whether that gap is true.
///
/// The loss's own slopes zero the rows' part of it, but the regularizer's part is finite only if z
/// vanishes wherever h does, as at the intercept. So theta is the slope predicted after a Newton
/// move on some coordinates, which puts their z where h wants it.
class DualSearch {
public:
    explicit DualSearch(const Problem& problem) : problem_(&problem), h_(&problem.regularizer()) {}

    /// What prove() is likely to give after a move on the unpenalized coordinates. Costs no pass,
    /// and proves nothing.
    double forecast(const Evaluation& point) {
        const Shape& shape = problem_->shape();
        const Columns& columns = problem_->columns();
        z_ = point.gradient;
        if (shape.intercept && shape.width == 1)
            add_scaled(-z_[shape.first_intercept()], columns.means.data(), z_.data(),
                       shape.features);
        double moved = 0;
        const double allowed = allowances::infeasibility(shape, point.sums);
        for (const Index j : unpenalized(point))
            moved += square(soft_threshold(std::exchange(z_[j], 0), allowed * columns.norms[j])) *
                     columns.inverse_curvatures[j];
        Sums near = point.sums;
        near.may_have_far_rows = false;
        return Gap::of_dual(*problem_, point, z_, {.value = moved, .pearson = point.sums.pearson},
                            {*problem_, near})
            .value();
    }

    /// The bound from the loss's own slopes, and if need be after a move. That costs an exact
    /// Hessian of the move's size, and a pass or so.
    Proof prove(const Point& point, Attempt attempt) {
        const Shape& shape = problem_->shape();
        Sums own = point.sums;
        own.value = 0;
        Proof proof{Gap::of_dual(*problem_, point, point.gradient, own, {*problem_, own})};
        if (proof.gap.value() <= attempt.wanted && !attempt.must_move) return proof;
        // With no coordinate to move, a dual point can still correct absorbed effects' slopes.
        if (attempt.coordinates.empty() && !shape.family->has_far_rows() &&
            point.sums.absorbed_slope <= allowances::infeasibility(shape, point.sums))
            return proof;

        z_ = point.gradient;
        ridge_ = h_->curvature(point.x, 0);
        h_->add_smooth(point.x, aims_.setZero(point.x.size()));
        if (attempt.tight && !attempt.relaxed)
            aim_slopes(point.x, point.gradient, attempt.coordinates);
        for (int widening = 0;; ++widening) {
            hessian_.emplace(*problem_, *point.about,
                             HessianRequest{.coordinates = attempt.coordinates}, ridge_,
                             attempt.refined);
            // A pass beside absorbed effects is dear, and not needed to see that a move would gain
            // next to nothing.
            const bool has_weak = hessian_->first_weak() < hessian_->rank();
            if (shape.absorbs && !has_weak && proof.gap.value() <= attempt.wanted) {
                const double decrement =
                    hessian_->decrement(gather(point.gradient + aims_, hessian_->coordinates()));
                if (decrement <= needless_share * attempt.wanted) return {proof.gap, decrement, 0};
            }
            // At first only rows that cannot matter are set aside.
            const double negligible =
                std::clamp(negligible_share * attempt.wanted, tiny, most_negligible);
            // Along a weak column, what is left of the absorbed effects' slopes would pass for its
            // own.
            const bool is_blurred =
                shape.absorbs && hessian_->first_weak() < hessian_->factor().size();
            bool settled = search(
                *hessian_, point, is_blurred ? point.about->dual_point({}).z : point.gradient,
                attempt, attempt.measured ? -std::log(negligible) : infinity, proof);
            if (seems_separated(attempt, proof)) {
                // Such rows make up the decrement, so none has a much larger slope than this.
                const double slope =
                    std::min(std::max(slope_margin * attempt.rows * proof.decrement,
                                      affordable_share * attempt.wanted),
                             most_separated);
                const double margin = -std::log(std::max(slope, negligible));
                const ExactFactor others(*problem_, *point.about,
                                         {.coordinates = attempt.coordinates, .aside = margin},
                                         ridge_, true);
                settled = search(others, point, point.about->dual_point({.margin = margin}).z,
                                 attempt, margin, proof);
            }
            // Beside separated rows, more coordinates are worth their Hessian only once these have
            // settled.
            const bool seems_done = proof.decrement + proof.lost <= attempt.wanted &&
                                    (settled || proof.margin == infinity);
            if (proof.gap.value() <= attempt.wanted || (!seems_done && proof.margin == infinity))
                return proof;
            if (!seems_done || widening == most_widenings || !widen(point.x, attempt)) break;
        }
        // x seems done, but the move fails. With a ridge it need only cover the columns so large
        // that their infeasibility is dear. That is better conditioned, and keeps rows whose tiny
        // slopes such columns need.
        if (!attempt.tight || !h_->has_ridge()) return proof;
        DualSearch narrow(*problem_);
        Attempt dear{.coordinates = unpenalized(point), .wanted = attempt.wanted, .refined = true};
        narrow.z_ = point.gradient;
        narrow.widen(point.x, dear);
        proof.gap = std::min(proof.gap, narrow.prove(point, dear).gap);
        return proof;
    }

    /// The same for a smooth problem whose Hessian is too large to factor. Each round corrects the
    /// move in a `map` that is close to it.
    Proof prove_in(const DualMap& map, const Point& point, double wanted) {
        Proof proof;
        DualRequest request{Dense(point.x.size(), 0),
                            problem_->shape().family->separable ? 1 / tiny : infinity};
        if (problem_->shape().family->separable)
            request.typical_slope = std::sqrt(point.sums.slope_square);
        Vector moved = point.x;
        z_ = point.gradient;
        for (int round = 0; round < most_rounds && proof.gap.value() > wanted &&
                            (round == 0 || proof.decrement <= wanted);
             ++round) {
            Vector residual = z_;
            h_->add_smooth(moved, residual);
            Vector move;
            map.conjugate_gradient(residual * -1.0, move);
            moved += move;
            request.add(move);
            DualPoint dual = point.about->dual_point(request);
            if (!std::isfinite(dual.sums.value) || !all_finite(dual.z)) break;
            z_ = std::move(dual.z);
            proof.decrement = dual.sums.value + weighted_square(moved - point.x, h_->ridge());
            proof.reach = std::pow(dual.moves, 1.0 / 8);
            proof.gap = std::min(proof.gap, Gap::of_dual(*problem_, point, z_, dual.sums,
                                                         {*problem_, point.sums, dual.squares}));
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
    bool search(const ExactFactor& hessian, const Point& point, const Vector& gradient,
                const Attempt& attempt, double margin, Proof& proof) {
        const Indices& chosen = hessian.coordinates();
        const Index count = std::ssize(chosen);
        const Vector ridge = gather(ridge_, chosen);
        const Shape& shape = problem_->shape();
        DualRequest request{Dense(point.x.size(), 0), margin};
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
            if (shape.family->ties_classes()) remove_class_mean(newest, shape.width);
            request.add(newest);

            // Penalized weights seldom need forgiving, so their norms wait for a second round.
            const bool has_norms =
                !shape.family->has_far_rows() || round > 0 || problem_->has_free_features();
            if (shape.family->has_far_rows() && has_norms)
                request.typical_slope = std::sqrt(point.sums.slope_square);
            DualPoint dual = point.about->dual_point(request);
            if (!std::isfinite(dual.sums.value) || !all_finite(dual.z)) return false;
            z_ = std::move(dual.z);
            const Vector reached = residual_of(z_);
            proof.decrement = dual.sums.value + weighted_square(move, ridge);
            proof.reach = std::pow(dual.moves, 1.0 / 8);
            proof.margin = dual.lost > 0 ? margin : infinity;
            proof.lost = dual.lost;
            if (round == 0 && dual.lost == 0) proof.leftover = hessian.decrement(reached);

            const double rows_gap = dual.sums.value += dual.lost;
            allowances::Forgiven allowed(*problem_, point.sums, dual.squares);
            const auto is_forgiven = [&](Index begin) {
                return all_over(count - begin, [&](Index k) {
                    return std::abs(reached[begin + k]) <= allowed(chosen[begin + k]);
                });
            };
            if (rows_gap <= attempt.wanted &&
                (hessian.first_weak() < hessian.rank() || !is_forgiven(hessian.first_weak())))
                allowed.widen(chosen, hessian.residual_directions(hessian.first_weak()));
            const Gap found = Gap::of_dual(*problem_, point, z_, dual.sums, allowed);
            const double gap = found.value();
            if (round == 0 || found < proof.gap) weigh_weak(hessian, reached, allowed, proof);
            proof.gap = std::min(proof.gap, found);
            const bool settled = has_norms && is_forgiven(0);
            if (gap <= attempt.wanted || (!has_norms && rows_gap > attempt.wanted) || settled ||
                (first && seems_separated(attempt, proof)) ||
                (round > 0 &&
                 (rows_gap > hopeless * attempt.wanted || proof.reach > hopeless_reach)))
                return settled;

            // Half of what is forgiven leaves room for the next round's rounding.
            const Vector forgiven =
                tabulate(count, [&](Index k) { return allowed(chosen[k]) / 2; });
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

    /// Along a weak column with the pivot p, a slope m that was forgiven or lost to rounding is
    /// worth m^2 / 2 p.
    void weigh_weak(const ExactFactor& hessian, Vector left, const allowances::Forgiven& allowed,
                    Proof& proof) const {
        constexpr double named_share = 0.01;
        const Index first = hessian.first_weak();
        if (first < hessian.rank()) hessian.factor().solve_lower(left);
        const Vector worth = tabulate(std::max<Index>(hessian.rank() - first, 0), [&](Index k) {
            const double rounding =
                allowed(hessian.coordinates()[first + k]) * epsilon / allowances::unit;
            return square(std::abs(left[first + k]) +
                          rounding / hessian.factor()(first + k, first + k)) /
                   2;
        });
        proof.hidden = sum_of(worth.data(), worth.size());
        proof.weak.clear();
        for (Index k = 0; k < worth.size(); ++k)
            if (worth[k] > named_share * proof.hidden)
                proof.weak.push_back(hessian.coordinates()[first + k]);
        proof.weak = features_at(proof.weak, problem_->shape().width);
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
    Vector z_;
    Vector ridge_, aims_;  // h's curvature, and its slope where the move aims.
    std::optional<ExactFactor> hessian_;
};

}  // namespace aamd::detail
