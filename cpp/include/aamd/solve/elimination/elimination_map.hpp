#pragma once

#include "aamd/design/levels/level_system.hpp"
#include "aamd/solve/maps/cost_model.hpp"

namespace aamd::detail {

/// The Hessian of a model with large factors, as a map. D is the factors' columns and X is a few
/// others, the border. With X = D G + P for G = (D^T W D)^-1 D^T W X, the Hessian is block diagonal
/// in the coordinates (a + G w, w): one block is a LevelSystem, and the other P^T W P. An inexact G
/// still gives a positive definite map.
class EliminationMap final : public DualMap {
public:
    /// The border's columns are numbered from the matrix's column `first`, and end with any
    /// intercept.
    EliminationMap(const Likelihood& data, const std::vector<Codes>& factors, Index first,
                   Workers& workers, const Clock& clock)
        : levels_(make_level_system(factors, data.shape().rows, workers, clock)),
          border_(*data.matrix(), factors, first, data.shape().size() - first),
          first_(first),
          workers_(&workers) {}

    /// Those of a likelihood that has a large one, and so few other columns that projecting them is
    /// cheap.
    static std::vector<Codes> factors_of(const Likelihood& likelihood) {
        const Shape& shape = likelihood.shape();
        const Blocks* blocks = likelihood.matrix() ? likelihood.matrix()->blocks() : nullptr;
        if (!blocks || blocks->sparse || !(shape.family->absorbs || shape.family->has_corner()) ||
            shape.width > 1)
            return {};
        std::vector<Codes> factors = blocks->factors;
        std::erase_if(factors, [](const Codes& factor) { return factor.values != nullptr; });
        Index largest = 0;
        Index others = shape.size();
        for (const Codes& factor : factors) {
            largest = std::max(largest, factor.levels);
            others -= factor.levels;
        }
        return largest >= fewest_levels && others <= widest_border ? factors : std::vector<Codes>();
    }

    /// With all the other columns for a border. Null if there are no such factors.
    static std::unique_ptr<EliminationMap> of(const Likelihood& data, Workers& workers,
                                              const Clock& clock) {
        const std::vector<Codes> factors = factors_of(data);
        if (factors.empty()) return nullptr;
        Indices others = all_indices(data.shape().size());
        for (const Codes& factor : factors) std::fill_n(&others[factor.start], factor.levels, -1);
        std::erase(others, -1);
        auto map = std::make_unique<EliminationMap>(data, factors, 0, workers, clock);
        map->border_.choose(others);
        return map;
    }

    LevelSystem& levels() const { return *levels_; }
    ProjectedMatrix& border() { return border_; }
    const ProjectedMatrix& border() const { return border_; }
    /// A border column's coordinate in x.
    Index coordinate(Index place) const { return first_ + border_.columns()[place]; }

    /// As LevelSystem::fit(). The border keeps its regressions and its block.
    void fit_levels(const Vector& weights, const Vector& ridge = {}, const Vector& least = {}) {
        levels_->fit(weights, ridge, least);
        border_.accuracies.setConstant(infinity);
    }

    /// P^T W P on the border's columns, with G to this share.
    Dense border_hessian(const HessianRequest& request, const Vector& weights, double share) {
        levels_->project(border_, weights, share, nullptr);
        if (request.directions.size() > 0)
            return RowHessians(weights, 1).form(request, border_, false, *workers_);
        Dense hessian = projected_gram(request, weights);
        return floored(std::move(hessian));
    }

    /// After fit_levels() with the same weights and ridge. `coming` is as for
    /// LevelSystem::project().
    void fit_border(const Vector& weights, const Vector& ridge, double share,
                    const Vector* coming = nullptr) {
        levels_->project(border_, weights, share, coming);
        Dense hessian = border_.columns().empty()
                            ? Dense()
                            : projected_gram({.coordinates = border_.columns()}, weights);
        for (Index k = 0; k < hessian.cols() && ridge.size() > 0; ++k)
            hessian(k, k) += ridge[coordinate(k)];
        least_share_ = block_.factor(hessian, epsilon, *workers_) ? 1 : 0;
        for (Index k = 0; k < hessian.cols() && least_share_ > 0; ++k)
            least_share_ = hessian(k, k) > 0
                               ? std::min(least_share_, block_.pivot(k) / size_of(hessian, k))
                               : 0;
        if (least_share_ >= weak_pivot) return;
        block_.factor(floored(std::move(hessian)), Cholesky::usual_jitter, *workers_);
    }

    /// Of a border column's square, that the levels and the columns before it leave.
    double least_share() const { return least_share_; }

    /// As for LevelSystem::solve(). Unless the map `moves_border`, w stays.
    void aim(double share, Vector floors, bool moves_border) {
        share_ = share;
        floors_ = std::move(floors);
        moves_border_ = moves_border;
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = levels_->solve(dual, share_, floors_);
        if (!moves_border_ || block_.size() == 0) return true;
        Vector move = border_.project_gradient(dual);
        block_.solve(move);
        border_.offset_levels(move, x);
        for (Index k = 0; k < move.size(); ++k) x[coordinate(k)] = move[k];
        return true;
    }

private:
    /// With fewer levels, a dense Hessian of all columns costs no more.
    static constexpr Index fewest_levels = 300;
    static constexpr Index widest_border = 100;
    /// A column that the factors explain is left with the rounding of its gradient. This share of
    /// its square keeps the move along it short.
    static constexpr double explained_floor = 1e-13;
    static constexpr double weak_pivot = 1e-8;

    /// About what a border column's diagonal entry is before its projection.
    double size_of(const Dense& hessian, Index place) const {
        return std::abs(hessian(place, place)) + levels_->explained(border_, place);
    }

    Dense floored(Dense hessian) const {
        for (Index k = 0; k < hessian.cols(); ++k)
            hessian(k, k) = std::max(hessian(k, k), 0.0) + explained_floor * size_of(hessian, k);
        return hessian;
    }

    Dense projected_gram(const HessianRequest& request, const Vector& weights) const {
        if (const Index size = border_.gram.rows(); size > 0)
            return gather(border_.gram, all_indices(size), all_indices(size - request.known));
        Dense gram = RowHessians(weights, 1).form(request, border_, false, *workers_);
        levels_->add_ridge_terms(border_, gram);
        return gram;
    }

    std::unique_ptr<LevelSystem> levels_;
    ProjectedMatrix border_;
    Index first_;
    Workers* workers_;
    Cholesky block_;

    double share_ = 0;
    double least_share_ = 0;
    Vector floors_;
    bool moves_border_ = false;
};

}  // namespace aamd::detail
