#pragma once

#include "aamd/optimize/prox/row_newton.hpp"

namespace aamd::detail {

/// L1 terms and bounds, some of which may be walls, with linear constraints. It serves one solve,
/// since each prox starts from the multipliers of the last. Its value trusts that the rows hold.
class Polyhedron final : public Penalty {
public:
    /// How a prox treats the walls: as bounds, as absent, or by following their curves.
    enum class Path : std::uint8_t { straight, through_walls, curved };

    Polyhedron(std::vector<ScalarPenalty> terms, const ConstraintRows& rows, Walls walls,
               Workers& workers)
        : rows_(&rows),
          workers_(&workers),
          walls_(std::move(walls)),
          terms_(std::move(terms)),
          multipliers_(Vector::Zero(rows.count())),
          balance_(multipliers_),
          metric_(Vector::Ones(rows.size())),
          units_(Vector::Zero(rows.size())) {
        if (is_curved()) without_walls_ = terms_;
        for (std::size_t j = 0; j < walls_.size(); ++j) {
            const Wall& wall = walls_[j];
            ScalarPenalty& g = terms_[j];
            if (wall.lower > -infinity && g.lower <= wall.lower) {
                g.lower = std::min(wall.lower + Wall::margin(wall.lower), g.upper);
                without_walls_[j].lower = -infinity;
            }
            if (wall.upper < infinity && g.upper >= wall.upper) {
                g.upper = std::max(wall.upper - Wall::margin(wall.upper), g.lower);
                without_walls_[j].upper = infinity;
            }
        }
    }

    std::string name() const override { return "linear constraints"; }
    bool is_cheap() const override { return true; }
    void level_metric(Vector& /*metric*/) const override {}

    bool is_curved() const { return !walls_.empty(); }
    const Walls& walls() const { return walls_; }
    const ConstraintRows& rows() const { return *rows_; }
    const std::vector<ScalarPenalty>& terms(Path path) const {
        return path == Path::through_walls && is_curved() ? without_walls_ : terms_;
    }
    /// Those of the last prox, and of the last nearest subgradient.
    const Vector& prox_multipliers() const { return multipliers_; }
    const Vector& multipliers() const { return balance_; }

    double value(const Vector& x) const override { return increase(Vector::Zero(x.size()), x); }
    double increase(const Vector& from, const Vector& to) const override {
        return sum_over(to.size(), [&](Index j) { return terms_[j].increase(from[j], to[j]); });
    }

    /// x = argmin g(x) + <gradient, x> + the divergence from the centre whose Hessian there is
    /// 1 / steps, and q, the subgradient of g that shows it. x is NaN unless it is feasible.
    RowNewton::Outcome descend(Path path, const Vector& centre, const Vector& gradient,
                               const Vector& steps, Vector& x, Vector& q) const {
        const std::vector<ScalarPenalty>& own = terms(path);
        const Index size = centre.size();
        Response response{
            &own, path == Path::curved && is_curved() ? &walls_ : nullptr, centre,
            tabulate(size, [&](Index j) { return -gradient[j] - own[j].l2 * centre[j]; }),
            tabulate(size, [&](Index j) { return steps[j] / (1 + steps[j] * own[j].l2); })};
        const Vector guess = multipliers_;
        const RowNewton::Outcome outcome =
            RowNewton(*rows_, rows_->lower, rows_->upper, response, multipliers_, *workers_)
                .solve(x);
        if (outcome != RowNewton::Outcome::feasible) {
            x.setConstant(not_a_number);
            multipliers_ = guess;
            return outcome;
        }
        q = rows_->transposed_times(multipliers_);
        for (Index j = 0; j < size; ++j)
            q[j] += own[j].nearest_subgradient(
                x[j], response.force[j] + own[j].l2 * centre[j] - (x[j] - centre[j]) / steps[j]);
        if (path != Path::through_walls || !is_curved())
            metric_ = tabulate(size, [&](Index j) { return steps[j] / slope(j, centre[j]); });
        return outcome;
    }

    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        descend(Path::straight, v, Vector::Zero(v.size()), steps, x, q);
    }

    /// Projects x in the last metric, having first moved it off any wall that it touches.
    RowNewton::Outcome enter(Vector& x) const {
        if (is_curved()) leave_walls(x);
        std::vector<ScalarPenalty> box = terms_;
        for (ScalarPenalty& g : box) g.l1 = 0;
        // From very far off, one projection gets only within the rounding of that distance.
        RowNewton::Outcome outcome = RowNewton::Outcome::undecided;
        for (int round = 0;
             round < most_entries && outcome == RowNewton::Outcome::undecided && all_finite(x);
             ++round) {
            Response response{&box, is_curved() ? &walls_ : nullptr, x, Vector::Zero(x.size()),
                              steps_at(x)};
            Vector unused = Vector::Zero(rows_->count());
            outcome =
                RowNewton(*rows_, rows_->lower, rows_->upper, response, unused, *workers_).solve(x);
        }
        return outcome;
    }
    void make_feasible(Vector& x) const override {
        if (enter(x) != RowNewton::Outcome::feasible) x.setConstant(not_a_number);
    }

    /// Projects -gradient on the directions that are feasible at x, in the last metric. A row
    /// that holds to rounding binds, as does a wall that is within the rounding of x's largest
    /// distance from it.
    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        const Index size = x.size();
        std::vector<ScalarPenalty> cone(size);
        Vector slopes = Vector::Zero(size);
        for (Index j = 0; j < size; ++j) {
            const ScalarPenalty& g = terms_[j];
            const bool has_wall = is_curved() && walls_[j].exists();
            units_[j] = std::max(units_[j],
                                 std::min(has_wall ? walls_[j].room(x[j]) : std::abs(x[j]), 1.0));
            const double near = has_wall ? epsilon * units_[j] : 0;
            cone[j] = {.l1 = x[j] == 0 ? g.l1 : 0,
                       .lower = x[j] - g.lower <= near ? 0 : -infinity,
                       .upper = g.upper - x[j] <= near ? 0 : infinity};
            slopes[j] = g.l2 * x[j] + (x[j] == 0 ? 0 : std::copysign(g.l1, x[j]));
        }
        Vector lower = rows_->exactly_times(x);
        Vector upper = lower;
        const Vector sizes =
            rows_->terms(tabulate(size, [&](Index j) { return std::abs(x[j]) + units_[j]; }));
        for (Index i = 0; i < lower.size(); ++i) {
            const bool is_equation = rows_->lower[i] == rows_->upper[i];
            lower[i] =
                is_equation || lower[i] - rows_->lower[i] <= binding * sizes[i] ? 0 : -infinity;
            upper[i] =
                is_equation || rows_->upper[i] - upper[i] <= binding * sizes[i] ? 0 : infinity;
        }
        Response response{&cone, nullptr, Vector::Zero(size), (gradient + slopes) * -1.0,
                          steps_at(x)};
        Vector direction(size);
        RowNewton(*rows_, lower, upper, response, balance_, *workers_).solve(direction);
        if (!all_finite(balance_)) balance_.setZero();
        // Any multipliers of the right signs give a subgradient. What is left may be their
        // rounding.
        const Vector normal = rows_->transposed_times(balance_);
        const Vector terms = rows_->transposed_terms(balance_);
        const double norm = std::sqrt(weighted_square(gradient + slopes, response.rates));
        for (Index j = 0; j < size; ++j) {
            const double wanted = -(gradient[j] + slopes[j] + normal[j]);
            const double left = cone[j].nearest_subgradient(0, wanted) - wanted;
            const double size =
                std::min(terms[j], most_terms * norm / std::sqrt(response.rates[j]));
            q[j] = soft_threshold(left, 8 * epsilon * size) - gradient[j];
        }
        return true;
    }

    /// Takes from a move s, and from the change y of the gradient, what lies across the rows that
    /// held from `from` to `to`. `diagonal` is the metric of s.
    void remove_normals(const Vector& from, const Vector& to, const Vector& diagonal, Vector& s,
                        Vector& y) const {
        const Vector moved = rows_->times(to - from);
        const Vector sizes = rows_->terms(from) + rows_->terms(to);
        Indices held = all_indices(rows_->count());
        std::erase_if(held, [&](Index i) {
            return (balance_[i] == 0 && rows_->lower[i] < rows_->upper[i]) ||
                   std::abs(moved[i]) > binding * sizes[i];
        });
        if (held.empty()) return;
        const Vector weights =
            tabulate(s.size(), [&](Index j) { return s[j] != 0 ? 1 / diagonal[j] : 0; });
        Cholesky factor;
        factor.factor(rows_->gram(held, weights), Cholesky::usual_jitter, *workers_);
        const auto normal = [&](const Vector& move) {
            Vector shares = gather(rows_->times(move), held);
            factor.solve(shares);
            return rows_->transposed_times(shares, held);
        };
        y -= normal(weights.cwiseProduct(y));
        if (is_curved()) s -= weights.cwiseProduct(normal(s));
    }

    Workers& workers() const { return *workers_; }

private:
    /// A row binds within this share of its terms.
    static constexpr double binding = 1e-12;
    static constexpr int most_entries = 20;
    /// Multipliers whose terms exceed the gradient by more than this excuse no more rounding.
    static constexpr double most_terms = 100;

    double slope(Index j, double x) const { return is_curved() ? walls_[j].slope(x) : 1; }
    Vector steps_at(const Vector& x) const {
        return tabulate(x.size(), [&](Index j) { return metric_[j] * slope(j, x[j]); });
    }

    /// To the others' mean distance, or to 1.
    void leave_walls(Vector& x) const {
        const auto room = [&](Index j) {
            return walls_[j].exists() ? std::max(walls_[j].room(x[j]), 0.0) : 0;
        };
        const double mean = sum_over(x.size(), room) / double(x.size());
        for (Index j = 0; j < x.size(); ++j) {
            const Wall& wall = walls_[j];
            const double depth = std::min(mean > 0 ? mean : 1, (wall.upper - wall.lower) / 2);
            if (x[j] <= wall.lower) x[j] = wall.lower + depth;
            if (x[j] >= wall.upper) x[j] = wall.upper - depth;
            x[j] = terms_[j].clamp(x[j]);
        }
    }

    const ConstraintRows* rows_;
    Workers* workers_;
    Walls walls_;  // Empty if there is none.
    std::vector<ScalarPenalty> terms_, without_walls_;
    mutable Vector multipliers_, balance_;
    mutable Vector metric_;  // The last prox's steps, over the walls' slopes.
    mutable Vector units_;   // The largest |x_j|, or distance to its wall, so far, up to 1.
};

}  // namespace aamd::detail
