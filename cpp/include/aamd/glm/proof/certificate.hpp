#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "aamd/glm/geometry/exact_factor.hpp"
#include "aamd/mirrors/face.hpp"

namespace aamd::detail {

/// How to try for a proof.
struct Attempt {
    Indices coordinates;      ///< Those that move.
    double wanted = 0;        ///< The gap that is enough,
    double plain_enough = 0;  ///< and the one from the loss's own slopes that saves the move.
    bool tight = false;       ///< All move that can, so the gap is near the true error.
    bool relaxed = false;     ///< Aim as if there were no L1 term, whose value then joins the gap.
    bool refined = false;     ///< As for an ExactFactor.
    bool measured = false;    ///< Find the move's reach.
    bool steep = false;  ///< The curvature is so large that it makes the rounding of the slopes.
    double rows = 0;     ///< Where rows may be separated: the total weight over that of one.
};

struct Proof {
    double gap = infinity;
    /// Of the Newton move, if there was one: twice its gain, and about the most it changes a row.
    double decrement = infinity;
    double reach = infinity;
    double leftover = 0;       ///< The decrement that an inexact factor leaves after that move.
    double margin = infinity;  ///< Beyond which rows were set aside, if any were.
    double dual_square = 0;    ///< sum_i v_i theta_i^2 at the dual point behind the gap.
};

/// Duality gaps. For any slopes theta, with z = X^T V theta,
///
///   F(x) - F* <= sum_i v_i [loss(t_i) + loss*(theta_i) - theta_i t_i] + h(x) + h*(-z) + <z, x>.
///
/// The loss's own slopes zero the first sum, but h* is finite only if z vanishes wherever h does,
/// as at the intercept. So theta is the slope predicted after a Newton move on some coordinates,
/// which puts their z where h wants it. z is then recomputed from theta and checked, so a poor
/// move can only weaken the bound. What is still infeasible is mended by shrinking theta.
class Certificate {
public:
    explicit Certificate(const Problem& problem) : problem_(&problem) {}

    /// What prove() is likely to give after a move on the unpenalized coordinates. Costs no pass,
    /// and proves nothing.
    double forecast(const Evaluation& point) {
        const Data::Shape& shape = problem_->shape();
        const Columns& columns = problem_->columns();
        z_ = point.gradient;
        if (shape.intercept && shape.width == 1)
            z_.head(shape.features) -= z_[shape.features] * columns.means.head(shape.features);
        double moved = 0;
        for (const Index j : problem_->regularizer().unpenalized()) {
            if (!is_movable(point, j)) continue;
            moved += square(z_[j]) * columns.leverages[j];
            z_[j] = 0;
        }
        return bound(point, {moved, point.sums.slope_square});
    }

    /// The bound from the loss's own slopes. Costs no pass.
    double plain(const Evaluation& point) {
        z_ = point.gradient;
        return bound(point, {0, point.sums.slope_square});
    }

    /// The bound after a move: an exact Hessian of that size, and a pass or so.
    Proof prove(const Evaluation& point, Attempt attempt) {
        Proof proof{.gap = plain(point)};
        proof.dual_square = square(scale_) * point.sums.slope_square;
        if (proof.gap <= attempt.plain_enough || attempt.coordinates.empty()) return proof;
        affordable_ = attempt.wanted / 100;
        ridge_ = problem_->regularizer().curvature(point.x, 0);
        slopes_ = Vector::Zero(point.x.size());
        if (attempt.tight && !attempt.relaxed)
            aim_slopes(point.x, point.gradient, attempt.coordinates);
        for (int widening = 0;; ++widening) {
            hessian_.emplace(*problem_, point.x,
                             Data::HessianRequest{.coordinates = attempt.coordinates}, ridge_,
                             attempt.refined);
            first_move_.resize(0);
            // At first only rows that cannot matter are set aside.
            const double negligible = std::clamp(1e-3 * attempt.wanted, 1e-300, 1e-10);
            follow(point, point.gradient, attempt,
                   attempt.measured ? -std::log(negligible) : infinity, proof);
            if (attempt.rows > 0 && proof.reach > escaping && proof.decrement <= attempt.wanted) {
                // Escaping rows make up the decrement, so none has a much larger slope than this.
                const double slope = std::min(3 * attempt.rows * proof.decrement, 1e-3);
                const double margin = -std::log(std::max(slope, negligible));
                // A move along their ray would add rounding, in which a true slope could hide.
                Vector others(point.x.size());
                problem_->data().predict(point.x, Vector::Zero(point.x.size()), margin, others);
                follow(point, others, attempt, margin, proof);
            }
            if (proof.gap <= attempt.wanted || !(proof.decrement <= attempt.wanted) ||
                widening == most_widenings || !widen(point, attempt))
                return proof;
        }
    }

    /// The Hessian behind the last proof that has a decrement.
    [[nodiscard]] const std::optional<ExactFactor>& hessian() const { return hessian_; }

    /// The coordinates that must move for h* to be finite.
    [[nodiscard]] Indices unpenalized(const Evaluation& point) const {
        Indices coordinates;
        for (const Index j : problem_->regularizer().unpenalized())
            if (is_movable(point, j)) coordinates.push_back(j);
        return coordinates;
    }

private:
    static constexpr int most_rounds = 8;
    static constexpr int most_widenings = 3;
    /// A Newton move takes a separated row about 1 further, however near the infimum F is.
    static constexpr double escaping = 0.1;

    /// For an unpenalized coordinate.
    [[nodiscard]] bool is_movable(const Evaluation& point, Index j) const {
        const ScalarPenalty box = problem_->regularizer().term(j);
        const double wanted = -point.gradient[j];
        return problem_->columns().norms[j] > 0 &&
               (box.smooth_at(point.x[j]) || box.nearest_subgradient(point.x[j], wanted) != wanted);
    }

    void aim_slopes(const Vector& x, const Vector& gradient, const Indices& coordinates) {
        const std::vector<ScalarPenalty> terms = problem_->regularizer().terms_at(x);
        for (const Index j : coordinates) slopes_[j] = Piece(terms[j], x[j], gradient[j]).slope;
    }

    /// Finds the move that zeroes z plus h's slope on the factored coordinates. One round is enough
    /// unless the factor lost some direction to rounding, or rows were set aside. Then the rounds
    /// are conjugate gradients, with each product measured on the rows.
    void follow(const Evaluation& point, const Vector& gradient, const Attempt& attempt,
                double margin, Proof& proof) {
        const auto chosen = at(hessian_->coordinates());
        Vector pull = slopes_;
        problem_->regularizer().add_smooth(point.x, pull);
        const Vector& norms = problem_->columns().norms;
        const Eigen::ArrayXd allowed = point.sums.rounding() * norms(chosen);
        double longest = 0;
        Vector move = Vector::Zero(point.x.size());
        const auto miss_of = [&](const Vector& z) -> Vector {
            return z(chosen) + pull(chosen) + ridge_(chosen).cwiseProduct(move(chosen));
        };
        Vector miss = miss_of(gradient);
        std::vector<std::pair<Vector, Vector>> earlier;
        const bool first = !(proof.reach < infinity);
        for (int round = 0; round < most_rounds; ++round) {
            Vector direction = -miss;
            hessian_->factor().solve(direction);
            for (const auto& [step, change] : earlier)
                direction -= change.dot(direction) / change.dot(step) * step;
            move(chosen) += direction;
            const Data::Prediction dual = problem_->data().predict(point.x, move, margin, z_);
            if (!std::isfinite(dual.value) || !z_.allFinite()) return;
            const Vector reached = miss_of(z_);
            proof.decrement = dual.value + move.cwiseAbs2().dot(ridge_);
            proof.reach = std::pow(dual.moves, 1.0 / 8);
            proof.margin = dual.lost > 0 ? margin : infinity;
            if (round == 0 && dual.lost == 0) proof.leftover = hessian_->decrement(reached);
            find_leeway(point.x, attempt, reached, allowed, dual.value + dual.lost);
            if (first_move_.size() == 0) first_move_ = move(chosen);
            const double size = norms.dot(move.cwiseAbs());
            if (round == 0) longest = 4 * size;
            double slope_size = std::sqrt(point.sums.slope_square);
            // The move's predictors are sums that may cancel too, which only a Hessian can price.
            // That excuses no miss along the first move, which is the ray if rows escape; and a
            // later round that runs wild does not excuse its own.
            if (hessian_->is_refined() &&
                std::abs(reached.dot(first_move_)) <= allowed.matrix().dot(first_move_.cwiseAbs()))
                slope_size += hessian_->curvature() * std::min(size, longest) / 16;
            const double gap =
                bound(point, {dual.value + dual.lost, square(slope_size)}, hessian_->is_refined());
            if (gap < proof.gap) proof.dual_square = square(scale_) * dual.slope_square;
            proof.gap = std::min(proof.gap, gap);

            const bool escapes = first && attempt.rows > 0 && proof.reach > escaping &&
                                 proof.decrement <= attempt.wanted;
            const bool hopeless = round > 0 && dual.value + dual.lost > 10 * attempt.wanted;
            if (gap <= attempt.wanted || escapes || hopeless ||
                (reached.array().abs() <= allowed).all())
                return;
            // The gradient that round 0 started from may have had the rows that are now aside.
            if (round == 0 && dual.lost > 0) {
                miss = reached;
                continue;
            }
            Vector change = reached - miss;
            const double length = -miss.dot(direction) / change.dot(direction);
            if (!(length > 0 && length < infinity)) return;
            move(chosen) += (length - 1) * direction;
            miss += length * change;
            earlier.emplace_back(std::move(direction), std::move(change));
        }
    }

    /// No move changes z along an idle one, so an aliased column is left with what is forgiven in
    /// all the columns that it combines. Any more than that is a true slope of h.
    void find_leeway(const Vector& x, const Attempt& attempt, const Vector& miss,
                     const Eigen::ArrayXd& allowed, double loss_gap) {
        const auto chosen = at(hessian_->coordinates());
        const Vector& norms = problem_->columns().norms;
        const Index count = hessian_->aliased();
        Vector own = Vector::Zero(chosen.size());
        if (attempt.steep)
            own = epsilon * hessian_->curvature() * norms.dot(x.cwiseAbs()) * norms(chosen);
        own.tail(count).setZero();
        if (loss_gap <= attempt.wanted && (miss.array().abs() > allowed).tail(count).any()) {
            const Vector forgiven = allowed.matrix() + own.cwiseMin(miss.cwiseAbs());
            const Dense idle = hessian_->idle_moves();
            for (Index k = 0, place = own.size() - count; k < count; ++k, ++place)
                own[place] = idle.col(k).cwiseAbs().dot(forgiven) / idle(place, k) - allowed[place];
        }
        leeway_.setZero(x.size());
        leeway_(chosen) = own;
    }

    /// Adds the coordinates that the move pulled off their kink or bound.
    bool widen(const Evaluation& point, Attempt& attempt) {
        const Regularizer& regularizer = problem_->regularizer();
        Indices& coordinates = attempt.coordinates;
        miss_ = z_;
        regularizer.complete(point.x, miss_);
        Indices added;
        for (const Index j : attempt.tight ? all_indices(z_.size()) : regularizer.unpenalized())
            if ((!regularizer.penalty() || regularizer.penalty()->group_of(j) < 0) &&
                std::abs(miss_[j]) > 4 * epsilon * regularizer.term(j).l1 &&
                !std::ranges::binary_search(coordinates, j))
                added.push_back(j);
        if (added.empty() ||
            std::ssize(added) + std::ssize(coordinates) > problem_->shape().largest_hessian())
            return false;
        if (!attempt.relaxed) aim_slopes(point.x, z_, added);
        coordinates.insert(coordinates.end(), added.begin(), added.end());
        std::ranges::sort(coordinates);
        return true;
    }

    /// An estimate of what the forgiven `miss` on the coordinates `live` costs on the way to the
    /// minimum. That is about as far as x has come at most, and an accurate Hessian measures it:
    /// huge coefficients can be well placed.
    double price_miss(const Vector& x, const Vector& miss, const Indices* live, double decrement,
                      bool by_hessian) {
        const Data::Shape& shape = problem_->shape();
        const Index weights = x.size() - (shape.size() - shape.weights());
        const double price = miss.head(weights).cwiseAbs().dot(x.head(weights).cwiseAbs());
        if (!by_hessian || price <= affordable_) return price;
        Vector misses = miss;
        Vector costs = miss.cwiseProduct(x).cwiseAbs();
        if (live) {
            misses.setZero(shape.size());
            misses(at(*live)) = miss;
            costs.setZero(shape.size());
            costs(at(*live)) = miss.cwiseProduct(x).cwiseAbs();
        }
        const double size = std::sqrt(hessian_->decrement(misses(at(hessian_->coordinates()))));
        costs(at(hessian_->coordinates())).setZero();
        return std::min(
            price, costs.head(shape.weights()).sum() + 2 * size * (size + std::sqrt(decrement)));
    }

    /// The gap of the dual point behind z_, whose loss part is dual.value. Zeros that their L1 term
    /// holds add nothing to it, and they may be nearly all.
    double bound(const Evaluation& point, const Data::Sums& dual, bool by_hessian = false) {
        const Regularizer& whole = problem_->regularizer();
        if (!whole.has_l1()) return bound(point, dual, by_hessian, whole, point.x, z_, nullptr);
        const Indices live = whole.penalty()->near_entry(point.x, z_, 1);
        Vector z = z_(at(live));
        const double gap = bound(point, dual, by_hessian, ElasticRegularizer(whole, live),
                                 point.x(at(live)), z, &live);
        z_(at(live)) = z;
        return gap;
    }

    /// The loss part is convex in theta, so for s theta it is at most
    /// s dual.value + (1 - s) (loss - least loss).
    double bound(const Evaluation& point, const Data::Sums& dual, bool by_hessian,
                 const Regularizer& regularizer, const Vector& x, Vector& z, const Indices* live) {
        // A miss within the rounding of z's own sum counts as none, at twice its likely price.
        pull_ = z;
        regularizer.complete(x, pull_, &subgradient_);
        const Vector& norms = problem_->columns().norms;
        if (live) miss_ = norms(at(*live));
        miss_ = dual.rounding() * (live ? miss_ : norms);
        if (by_hessian) miss_ += live ? Vector(leeway_(at(*live))) : leeway_;
        miss_ = pull_.cwiseMin(miss_).cwiseMax(-miss_);
        z = (pull_ - miss_) - subgradient_;
        const double forgiven = 2 * price_miss(x, miss_, live, dual.value, by_hessian);

        const double least = problem_->least_loss();
        const double excess =
            std::max(point.sums.value - least, 0.0) + 4 * epsilon * std::abs(least);
        const auto gap_at = [&](double scale) {
            return scale * (dual.value + forgiven) + (1 - scale) * excess +
                   regularizer.conjugate_gap(x, z, scale);
        };
        const auto [feasible, flat] = regularizer.scales(x, z);
        double best = gap_at(scale_ = feasible);
        const auto consider = [&](double scale) {
            const double gap = gap_at(scale);
            if (best <= gap || std::isnan(gap)) return;
            best = gap;
            scale_ = scale;
        };
        if (flat < feasible) consider(flat);
        if (!(best <= excess)) consider(0);
        return best;
    }

    const Problem* problem_;
    Vector z_, miss_, pull_, subgradient_;
    Vector ridge_, slopes_;  // h's curvature, and its penalty's slope where the move aims.
    Vector leeway_;          // How much of z is forgiven beyond its own rounding.
    Vector first_move_;      // With the present Hessian.
    std::optional<ExactFactor> hessian_;
    double affordable_ = 0;  // A price that is not worth the Hessian's less cautious estimate.
    double scale_ = 1;       // Of the dual point in the last bound.
};

}  // namespace aamd::detail
