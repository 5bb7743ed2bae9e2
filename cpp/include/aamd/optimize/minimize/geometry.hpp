#pragma once

#include "aamd/optimize/minimize/dear_prox.hpp"
#include "aamd/optimize/minimize/fixed_map.hpp"
#include "aamd/optimize/minimize/given_map_driver.hpp"
#include "aamd/optimize/minimize/learnt_driver.hpp"
#include "aamd/optimize/minimize/minimize.hpp"
#include "aamd/optimize/mirrors/entropy.hpp"
#include "aamd/optimize/mirrors/quadratic.hpp"
#include "aamd/optimize/penalties/simplex.hpp"

namespace aamd::detail {

/// What the caller's map, penalty and constraints come to: the one penalty that the steps see, and
/// their driver. Combinations that have none are refused.
class Geometry {
public:
    Geometry(const Structure& structure, const Options& options, Index size, Workers& workers)
        : structure_(&structure),
          map_(options.mirror ? options.mirror : &euclidean_),
          method_(options.method),
          workers_(&workers),
          rows_(structure.constraints, size, is_simplex()) {
        const Penalty* given = structure.penalty;
        const auto* separable = dynamic_cast<const SeparablePenalty*>(given);
        const bool is_polyhedral = !given || separable || is_simplex();
        map_->check_size(size);
        if (given) given->check_size(size);
        if (!is_default()) check_centred(*map_, size);
        if (structure.constraints && !is_polyhedral)
            throw std::invalid_argument(
                "linear constraints combine only with bounds, L1, ElasticNet and Simplex, not "
                "with " +
                given->name());

        const bool is_burg = dynamic_cast<const mirrors::Burg*>(map_) != nullptr;
        const bool has_walls = is_burg || dynamic_cast<const mirrors::Entropy*>(map_) != nullptr;
        if (given && !(has_walls && is_polyhedral)) check_prox(*map_, *given);
        if (structure.constraints && !has_walls && !is_diagonal())
            throw std::invalid_argument(
                "there is no prox for linear constraints in the mirror map " + map_->name() +
                "; leave the mirror map out");
        if (is_polyhedral && (given || structure.constraints || has_walls))
            for (Index j = 0; j < size; ++j)
                bounds_.push_back(separable      ? separable->term(j)
                                  : is_simplex() ? ScalarPenalty{.lower = 0}
                                                 : ScalarPenalty{});
        if (has_walls) {
            for (const ScalarPenalty& g : bounds_) {
                if (g.upper < 0)
                    throw std::invalid_argument("mirror: " + map_->name() +
                                                " needs x >= 0, but an upper bound is negative");
                walls_.push_back({.lower = g.upper > 0 ? 0 : -infinity, .burg = is_burg});
            }
            for (ScalarPenalty& g : bounds_) g.lower = std::max(g.lower, 0.0);
        }
        if (has_walls || structure.constraints)
            set_.emplace(bounds_, rows_, walls_, workers);
        else if (given && !given->is_cheap())
            dear_.emplace(*given, !is_default() || options.callback || options.history);
    }
    Geometry(const Geometry&) = delete;
    Geometry& operator=(const Geometry&) = delete;

    const MirrorMap& map() const { return *map_; }
    const Penalty* penalty() const {
        if (set_) return &*set_;
        return dear_ ? &*dear_ : structure_->penalty;
    }
    const DearPenalty* dear_penalty() const { return dear_ ? &*dear_ : nullptr; }

    /// A map of the caller's may have walls of its own. How far it goes for a long move of its
    /// gradient shows them.
    Walls walls_at(const Vector& x) const {
        constexpr double long_move = 30;
        if (!is_bent()) return walls_;
        Walls walls(x.size());
        Vector eta(x.size());
        Vector end(x.size());
        map_->gradient(x, eta);
        for (const double sign : {-1, 1}) {
            const Vector far = tabulate(
                x.size(), [&](Index j) { return eta[j] + sign * (long_move + std::abs(eta[j])); });
            if (!map_->conjugate_gradient(far, end)) continue;
            for (Index j = 0; j < x.size(); ++j)
                if (sign * (end[j] - x[j]) > 0)
                    (sign < 0 ? walls[j].lower : walls[j].upper) = end[j];
        }
        return walls;
    }

    /// Each coordinate's, if the method may turn them into walls; else none.
    std::vector<ScalarPenalty> open_bounds() const {
        return is_default() && is_diagonal() ? bounds_ : std::vector<ScalarPenalty>();
    }

    void raise_walls(const Walls& walls) {
        walls_ = walls;
        set_.emplace(bounds_, rows_, walls_, *workers_);
    }

    /// Moves a start to a feasible point.
    RowNewton::Outcome enter(Vector& x) const {
        if (!set_) {
            if (penalty()) penalty()->make_feasible(x);
            return RowNewton::Outcome::feasible;
        }
        Vector inside = x;
        const RowNewton::Outcome outcome = set_->enter(inside);
        if (outcome == RowNewton::Outcome::feasible) x = inside;
        if (outcome != RowNewton::Outcome::undecided || walls_.empty()) return outcome;
        return Polyhedron(bounds_, rows_, {}, *workers_).enter(inside) ==
                       RowNewton::Outcome::infeasible
                   ? RowNewton::Outcome::infeasible
                   : outcome;
    }

    /// A feasible point near x that is off every bound, as far as the rows allow; or x.
    Vector interior(const Vector& x) const {
        Walls all;
        for (const ScalarPenalty& g : bounds_)
            all.push_back(g.lower < g.upper ? Wall{g.lower, g.upper} : Wall{});
        Vector inside = x;
        const Polyhedron open(bounds_, rows_, all, *workers_);
        return open.enter(inside) == RowNewton::Outcome::feasible ? inside : x;
    }

    /// Those of the caller's constraints at a point.
    Vector multipliers(const Iterate& point) const {
        if (!structure_->constraints) return {};
        Vector unused(point.x.size());
        set_->nearest_subgradient(point.x, point.gradient, unused);
        return copy_of(set_->multipliers().data(), structure_->constraints->A.rows());
    }

    std::unique_ptr<Driver> driver(Step& step, const Clock& clock) {
        const Vector& x = step.point().x;
        if (!is_default()) return fixed_map_driver(step, *map_, method_, structure_->mu);
        if (dear_) return std::make_unique<AndersonDriver>(step, *dear_);
        if (is_bent()) return std::make_unique<BentDriver>(*map_, x.size());
        if (const auto* diagonal = dynamic_cast<const DiagonalMap*>(map_);
            diagonal && walls_.empty())
            return std::make_unique<LearntDriver>(
                x, diagonal->entries() * (1 / max_abs(diagonal->entries())), penalty(), clock);
        if (penalty() || is_diagonal())
            return std::make_unique<LearntDriver>(x, Vector::Ones(x.size()), penalty(), clock);
        return std::make_unique<PreconditionedDriver>(*map_, x.size());
    }

private:
    bool is_default() const { return method_ == Method::automatic; }
    bool is_simplex() const {
        return dynamic_cast<const penalties::Simplex*>(structure_->penalty) != nullptr;
    }
    bool is_bent() const {
        return is_default() && !penalty() && !is_diagonal() &&
               !dynamic_cast<const mirrors::Quadratic*>(map_);
    }
    bool is_diagonal() const {
        const auto* quadratic = dynamic_cast<const mirrors::Quadratic*>(map_);
        return quadratic ? quadratic->is_euclidean()
                         : dynamic_cast<const DiagonalMap*>(map_) != nullptr;
    }

    mirrors::Quadratic euclidean_;
    const Structure* structure_;
    const MirrorMap* map_;
    Method method_;
    Workers* workers_;
    ConstraintRows rows_;
    std::vector<ScalarPenalty> bounds_;  // With the L1 terms. Empty for other penalties.
    Walls walls_;
    std::optional<Polyhedron> set_;
    std::optional<DearPenalty> dear_;
};

}  // namespace aamd::detail
