#pragma once

#include "aamd/core/memory.hpp"
#include "aamd/optimize/mirrors/walls.hpp"
#include "aamd/optimize/penalties/linear_constraints.hpp"
#include "aamd/optimize/prox/face.hpp"

namespace aamd::detail {

/// A length near the root of slope(length), which rises from `first` < 0 and may be NaN beyond the
/// root. The first call of `slope` is at `length`, and the last at the length returned.
inline double search_line(double first, double length, double longest,
                          const std::function<double(double)>& slope) {
    constexpr int most_trials = 80;
    constexpr double short_of = 0.25;  // Shares of the first slope that may be left,
    constexpr double beyond = 1e-6;    // on either side.
    constexpr double leap = 16;
    double low = 0, low_slope = first, high = infinity, high_slope = infinity;
    for (int trial = 0; trial < most_trials; ++trial) {
        const double found = slope(length);
        if (found <= -beyond * first && (found >= short_of * first || length >= longest))
            return length;
        (found < 0 ? low : high) = length;
        (found < 0 ? low_slope : high_slope) = found;
        // A slope may level off or explode, so secants alternate with bisection.
        const double secant = low + (high - low) * low_slope / (low_slope - high_slope);
        length = high == infinity                                  ? std::min(4 * length, longest)
                 : trial % 2 == 0 && secant > low && secant < high ? secant
                 : low == 0                                        ? high / leap
                                                                   : std::sqrt(low * high);
    }
    slope(low);
    return low;
}

/// A separable prox: each coordinate leaves its centre by its rate times the force on it, along
/// its wall's curve, as far as its L1 term and bounds let it.
struct Response {
    const std::vector<ScalarPenalty>* terms;
    const Walls* walls;  ///< Null for straight lines.
    Vector centre, force, rates;

    double at(Index j, double own_force) const {
        const ScalarPenalty& g = (*terms)[j];
        const auto moved = [&](double net) {
            return walls ? (*walls)[j].moved(centre[j], rates[j] * net)
                         : centre[j] + rates[j] * net;
        };
        const double positive = moved(own_force - g.l1);
        return g.clamp(positive > 0 || g.l1 == 0 ? positive
                                                 : std::min(moved(own_force + g.l1), 0.0));
    }

    /// dx / d force at x, were nothing to hold it.
    double rate(Index j, double x) const {
        return walls ? rates[j] / (*walls)[j].slope(centre[j]) * (*walls)[j].slope(x) : rates[j];
    }

    /// The least change of force that frees a coordinate which is held at x.
    double hold(Index j, double x) const {
        const ScalarPenalty g{(*terms)[j].l1, 0, (*terms)[j].lower, (*terms)[j].upper};
        const double move = walls
                                ? (*walls)[j].dual_move(centre[j], x) * (*walls)[j].slope(centre[j])
                                : x - centre[j];
        const double left = force[j] - move / rates[j];
        return std::min(left - g.nearest_subgradient(x, -infinity),
                        g.nearest_subgradient(x, infinity) - left);
    }
};

/// Finds the multipliers y whose force -A^T y brings a Response within lower <= A x <= upper, by
/// Newton's method on the dual. A positive one holds its row at the upper side.
class RowNewton {
public:
    enum class Outcome : std::uint8_t { feasible, infeasible, undecided };

    /// `multipliers` are a guess at first. The Response's force takes them in.
    RowNewton(const ConstraintRows& rows, const Vector& lower, const Vector& upper,
              Response& response, Vector& multipliers, Workers& workers)
        : rows_(&rows),
          lower_(&lower),
          upper_(&upper),
          response_(&response),
          y_(&multipliers),
          workers_(&workers) {}

    Outcome solve(Vector& x) {
        Response& own = *response_;
        for (Index i = 0; i < y_->size(); ++i)
            if (!std::isfinite(side(i, (*y_)[i]))) (*y_)[i] = 0;
        // Large multipliers that cancel would leave their rounding in all that follows.
        if (!(weighted_square(rows_->transposed_terms(*y_), own.rates) <=
              square(stale) * weighted_square(own.force, own.rates)))
            y_->setZero();
        const Vector unheld = own.force;
        own.force -= rows_->transposed_times(*y_);
        x = tabulate(x.size(), [&](Index j) { return own.at(j, own.force[j]); });
        if (rows_->count() == 0) return Outcome::feasible;
        if (!all_finite(x)) {
            y_->setZero();
            own.force = unheld;
            x = tabulate(x.size(), [&](Index j) { return own.at(j, own.force[j]); });
        }
        double barrier = 0;
        double worst = infinity;
        for (Index round = 0; round < first_rounds + 2 * rows_->count() && all_finite(x); ++round) {
            const double before = std::exchange(worst, measure(x, true));
            if (worst <= settled || (worst <= acceptable && worst > before / 2)) break;
            // A step cannot see the held coordinates that it will free. Once they cut it short,
            // they get the weights that an interior-point method would give them.
            for (Index j = 0; j < x.size() && barrier > 0; ++j)
                if (weights_[j] == 0)
                    weights_[j] = 1 / (1 / own.rate(j, x[j]) + square(own.hold(j, x[j])) / barrier);
            const Vector change = newton_change();
            const Vector push = rows_->transposed_times(change);
            if (proves_empty(change, push)) return Outcome::infeasible;
            const double length = advance(change, push, worst <= nearly ? 1 : infinity, x);
            const double gain = length * change.dot(excess_);
            if (!(gain > 0)) break;
            if (length < short_step) barrier = std::max(barrier * barrier_rise, gain);
            if (length >= 1) barrier /= barrier_fall * length;
        }
        return all_finite(x) && polish(x) <= acceptable ? Outcome::feasible : Outcome::undecided;
    }

private:
    // Violations, as shares of a row's terms.
    static constexpr double exact = 2 * epsilon;
    static constexpr double settled = 16 * epsilon;
    static constexpr double acceptable = 1e-12;
    /// So near, a long step would follow rounding along rows that depend on each other.
    static constexpr double nearly = 1e-10;
    /// A row that forces its entries to a wall has no terms, so this share of the largest counts.
    static constexpr double least_entry = 1e-15;
    static constexpr double short_step = 0.3;
    static constexpr double barrier_rise = 10;
    static constexpr double barrier_fall = 30;
    static constexpr Index first_rounds = 100;
    static constexpr double stale = 100;

    double side(Index i, double sign) const {
        return sign > 0 ? (*upper_)[i] : sign < 0 ? (*lower_)[i] : 0;
    }

    /// Sets the weights, each row's excess over its side, and the rows that take part. Returns the
    /// worst violation; if `rounds`, beside the terms of the moves too.
    double measure(const Vector& x, bool rounds) {
        const Response& own = *response_;
        weights_ = tabulate(x.size(), [&](Index j) {
            return (*own.terms)[j].smooth_at(x[j]) ? own.rate(j, x[j]) : 0;
        });
        const double least = least_entry * max_abs(x);
        const Vector sizes = rows_->terms(tabulate(x.size(), [&](Index j) {
            const double moved = weights_[j] * (std::abs(own.force[j]) + (*own.terms)[j].l1);
            return std::abs(x[j]) + least + (rounds ? moved : acceptable * std::min(moved, 1.0));
        }));
        excess_ = rows_->exactly_times(x);
        Vector shares = Vector::Zero(excess_.size());
        working_.clear();
        Indices violated;
        for (Index i = 0; i < excess_.size(); ++i) {
            const double y = (*y_)[i];
            const double held =
                y != 0 ? side(i, y) : std::clamp(excess_[i], (*lower_)[i], (*upper_)[i]);
            excess_[i] -= held;
            shares[i] = std::abs(excess_[i]) / std::max(sizes[i] + std::abs(held), tiny);
            if (y != 0 || (*lower_)[i] == (*upper_)[i])
                working_.push_back(i);
            else if (shares[i] > exact)
                violated.push_back(i);
        }
        // No more rows than variables can be independent.
        for (const Index i : largest(violated, x.size(), shares)) working_.push_back(i);
        sort(working_);
        return max_abs(shares);
    }

    void factor() {
        require_memory(2 * square(double(working_.size())),
                       [&] { return std::to_string(working_.size()) + " constraints that bind"; });
        factor_.factor(rows_->gram(working_, weights_), Cholesky::usual_jitter, *workers_);
    }

    /// The change of y that minimizes the dual's quadratic model, as far as no sign changes.
    Vector newton_change() {
        factor();
        std::vector<ScalarPenalty> signs(y_->size());
        for (const Index i : working_) {
            if ((*lower_)[i] == (*upper_)[i]) continue;
            const bool is_upper = ((*y_)[i] != 0 ? (*y_)[i] : excess_[i]) > 0;
            (is_upper ? signs[i].lower : signs[i].upper) = -(*y_)[i];
        }
        Vector change = Vector::Zero(y_->size());
        walk_face(signs, excess_ * -1.0, 1, working_, factor_, change, *workers_);
        return change;
    }

    double advance(const Vector& change, const Vector& push, double longest, Vector& x) {
        Response& own = *response_;
        const double first = -change.dot(excess_);
        if (!(first < 0)) return 0;
        for (Index i = 0; i < change.size(); ++i)
            if ((*lower_)[i] < (*upper_)[i] && change[i] * (*y_)[i] < 0)
                longest = std::min(longest, -(*y_)[i] / change[i]);
        const Vector from = x;
        const double length = search_line(first, 1, longest, [&](double t) {
            for (Index j = 0; j < x.size(); ++j)
                if (push[j] != 0) x[j] = own.at(j, own.force[j] - t * push[j]);
            return first - push.dot(x - from);
        });
        for (Index j = 0; j < x.size(); ++j) own.force[j] -= length * push[j];
        for (Index i = 0; i < change.size(); ++i) {
            double& y = (*y_)[i];
            y = change[i] * y < 0 && length == -y / change[i] ? 0 : y + length * change[i];
        }
        return length;
    }

    /// Farkas's lemma: with these weights on the rows, no point of the box comes up to their sides.
    bool proves_empty(const Vector& change, const Vector& push) const {
        constexpr double rounding = 1e-12;
        constexpr double least_miss = 1e-10;
        double miss = 0, terms = 0;
        const auto add = [&](double term) {
            miss += term;
            terms += std::abs(term);
        };
        for (Index i = 0; i < change.size(); ++i) add(-change[i] * side(i, change[i]));
        if (!std::isfinite(miss)) return false;
        const Vector sizes = rows_->transposed_terms(change);
        for (Index j = 0; j < push.size() && miss > -infinity; ++j) {
            const ScalarPenalty& box = (*response_->terms)[j];
            const double end = push[j] > 0 ? box.lower : box.upper;
            if (std::isfinite(end) || std::abs(push[j]) > rounding * sizes[j]) add(push[j] * end);
        }
        return miss > least_miss * terms;
    }

    /// A long move leaves its rounding in x, so the last corrections are made on x itself.
    double polish(Vector& x) {
        constexpr int most_rounds = 4;
        double worst = measure(x, false);
        for (int round = 0; round < most_rounds && worst > exact; ++round) {
            factor();
            Vector change = gather(excess_, working_);
            factor_.solve(change);
            const Vector push = rows_->transposed_times(change, working_);
            const Vector next = tabulate(x.size(), [&](Index j) {
                return (*response_->terms)[j].clamp(x[j] - weights_[j] * push[j]);
            });
            const double left = measure(next, false);
            if (!(left < worst)) break;
            x = next;
            worst = left;
        }
        return worst;
    }

    const ConstraintRows* rows_;
    const Vector *lower_, *upper_;
    Response* response_;
    Vector* y_;
    Workers* workers_;
    Vector weights_, excess_;
    Indices working_;
    Cholesky factor_;
};

}  // namespace aamd::detail
