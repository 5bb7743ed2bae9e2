#pragma once

#include "aamd/solve/aliasing.hpp"
#include "aamd/solve/separation.hpp"

namespace aamd::detail {

/// What the rows of a fit do not determine. It marks those coefficients in the result, and leaves
/// it the blind spots by which a prediction is judged.
class Identification {
public:
    Identification(Workspace& workspace, const Regularizer& regularizer, const Solution& solution,
                   GlmResult& result)
        : workspace_(&workspace), problem_(workspace.problem(regularizer)), result_(&result) {
        if (workspace.effects()) result.marks = workspace.effects()->span().marks;
        if (solution.dependence) mark_aliases(solution);
    }

    /// With a dependence that is known: the rank of the informative rows' columns, without effects.
    double rank() const { return rank_; }
    /// Coordinates that can be held where they are, since the others then reach every such row.
    const Indices& held() const { return held_; }
    const RowCounts& separated() const { return separated_; }

    /// Takes the rows that a solution's ray separates out of what is measured from now on.
    void discount_separated(const Solution& solution) {
        for (Index j = 0; j < result_->x.size() && solution.verdict.status == Status::unbounded;
             ++j)
            if (problem_.regularizer().ridge()[j] == 0 && problem_.regularizer().term(j).l1 == 0)
                add_doubt(*result_, j, Doubt::separating);
        if (solution.ray.size() == 0) return;
        separated_ = workspace_->dataset.source->discount_along(solution.ray);
        result_->dropped += Index(separated_.rows);
        result_->observations -= separated_.observations;
        if (workspace_->absorbed() || !solution.dependence) {
            for (const Index j : in_classes(solution.separating, shape().width))
                add_doubt(*result_, j, Doubt::separating);
            return;
        }
        Indices coordinates = solution.dependence->free;
        std::erase_if(coordinates, [&](Index j) { return std::ranges::binary_search(held_, j); });
        const auto [anchor, request] = Separation::rows_left_by(solution.ray, coordinates);
        const Vector roundings = workspace_->roundings();
        const ExactFactor hessian(problem_, *problem_.likelihood().about(anchor), request,
                                  Vector::Zero(anchor.size()), true, roundings);
        const NullSpace space(hessian, shape(), problem_.columns().norms, roundings);
        for (const Index j : moved_by(space)) add_doubt(*result_, j, Doubt::separating);
        result_->separation = blind_spot(space.witness(anchor.size()));
        held_.insert(held_.end(), hessian.coordinates().begin() + hessian.rank(),
                     hessian.coordinates().end());
        sort(held_);
        rank_ -= double(space.size());
    }

    /// For a fit without the separated rows, whose aliases are therefore no true ones.
    void blame_separation(const Solution& solution) {
        if (!solution.dependence) return;
        for (const Indices& own :
             {moved_by(solution.dependence->space), solution.dependence->empty})
            for (const Index j : own) {
                add_doubt(*result_, j, Doubt::separating);
                result_->doubts[j] = Doubt::separating;
            }
    }

private:
    /// A new entry in a constant column counts if it differs by this share, or from 0 by its
    /// square.
    static constexpr double constant_share = 1e-6;

    const Shape& shape() const { return problem_.shape(); }

    Indices moved_by(const NullSpace& space) const {
        return space.moved(shape().size(),
                           [&](Vector& move) { workspace_->centring.move_to_user(move); });
    }

    void mark_aliases(const Solution& solution) {
        const Dependence& dependence = *solution.dependence;
        const Index width = shape().width;
        rank_ = double(dependence.rank);
        held_ = dependence.space.pivots();
        std::ranges::copy(dependence.empty, std::back_inserter(held_));
        held_ = in_classes(features_at(held_, width), width);
        if (held_.empty()) return;
        for (const Index j : in_classes(aliased_features(solution, width), width))
            add_doubt(*result_, j, Doubt::aliased);
        if (solution.aliasing != Aliasing::dropped)
            for (const Indices& own : {moved_by(dependence.space), held_})
                for (const Index j : own) add_doubt(*result_, j, Doubt::undetermined);
        mark_confounded(dependence);
        // The shortest coefficients are a rule to predict by, as a penalty is.
        if (solution.aliasing == Aliasing::shortest) return;

        Vector move = dependence.space.witness(shape().size());
        for (const Index j : dependence.empty)
            move[j] = NullSpace::generic_factor(j + move.size()) / constant_share /
                      std::max(std::abs(workspace_->centring.shift()[j / width]), constant_share);
        BlindSpot& spot = result_->aliases = blind_spot(move);
        for (const Codes& factor :
             dependence.level_move.size() > 0 ? workspace_->dataset.absorbed : std::vector<Codes>())
            spot.effects.push_back(copy_of(&dependence.level_move[factor.start], factor.levels));
        if (!shape().family->couples_rows()) return;
        // Only differences within a risk set count, so the rows of a Cox model do move.
        Vector moves(shape().rows);
        Pass(*problem_.likelihood().matrix(), 1, false, problem_.workers())
            .multiply(move, moves.data());
        spot.low += *std::min_element(moves.data(), moves.data() + moves.size());
        spot.high += *std::max_element(moves.data(), moves.data() + moves.size());
    }

    void mark_confounded(const Dependence& dependence) {
        const auto is_compared = [&](Index j) {
            return std::ranges::count(workspace_->model.comparable, j / shape().width) > 0;
        };
        if (std::ranges::any_of(dependence.space.pivots(), is_compared))
            for (const Index j : moved_by(dependence.space))
                add_doubt(*result_, j, Doubt::confounded);
        // Centring empties a constant column, whose effect then goes to the intercepts.
        const auto is_constant = [&](Index j) {
            return is_compared(j) && workspace_->centring.shift()[j / shape().width] != 0;
        };
        if (std::ranges::any_of(dependence.empty, is_constant))
            for (Index j = result_->coef.size(); j < result_->x.size(); ++j)
                add_doubt(*result_, j, Doubt::confounded);
    }

    BlindSpot blind_spot(Vector move) const {
        const Centring& centring = workspace_->centring;
        // Without an intercept, what the shifts add is left to effects or a baseline hazard.
        const double shifted =
            shape().intercept || shape().width > 1 ? 0 : centring.shift().dot(move);
        centring.move_to_user(move);
        return {std::move(move), {}, shifted, shifted};
    }

    Workspace* workspace_;
    Problem problem_;
    GlmResult* result_;
    double rank_ = not_a_number;
    Indices held_;
    RowCounts separated_;
};

}  // namespace aamd::detail
