#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "aamd/glm/proof/stopping_rule.hpp"

// Unpenalized features that separate rows leave the loss without a minimizer.
namespace aamd::detail {

/// Looks, at the end of a run, for a ray: a direction in which some rows' losses vanish and no
/// other row moves. Only a ray that has been checked on the rows is reported.
///
/// `descend(problem, rule, x)` takes a few hundred steps on another problem.
template <class Descend>
class Separation {
public:
    Separation(const Problem& problem, const Tolerance& tolerance, const Descend& descend)
        : problem_(&problem), rows_(tolerance.rows), descend_(&descend) {
        cone_.assign(problem.shape().size(), {.lower = 0, .upper = 0});
        for (const Index j : problem.regularizer().unpenalized()) {
            if (problem.columns().norms[j] == 0) continue;
            const ScalarPenalty box = problem.regularizer().term(j);
            if (box.lower == -infinity) cone_[j].lower = -infinity;
            if (box.upper == infinity) cone_[j].upper = infinity;
            if (cone_[j].lower == cone_[j].upper) continue;
            // Shifting all of a feature's classes moves no row, and so meets any one-sided bound.
            if (problem.shape().width > 1) cone_[j] = {};
            free_.push_back(j);
        }
    }

    /// The features of a ray that separates every row; none if there is no such ray.
    [[nodiscard]] Indices whole(const Evaluation& end, std::optional<double> gap,
                                double null_loss) const {
        // Separation would remove the whole loss, so a gap smaller than the loss rules it out.
        if (problem_->least_loss() != 0 || gap.value_or(infinity) < 0.5 * end.sums.value) return {};
        Vector ray = clip(end.x);
        if (!separates_all(ray)) {
            // Penalized features may have done part of the work, so the others get to try alone.
            if (!gap || end.sums.value > 0.01 * null_loss || !separates_within(cone_, ray))
                return {};
        }
        // Every coefficient grows with the ray, so the strongest few get to try alone too.
        const Indices features = features_of(ray);
        for (Index count = 1; count <= most_culprits && count < std::ssize(features); count *= 2) {
            const Indices few(features.begin(), features.begin() + count);
            std::vector<ScalarPenalty> cone(cone_.size(), {.lower = 0, .upper = 0});
            for (const Index j : coordinates_of(few, problem_->shape())) cone[j] = cone_[j];
            if (separates_within(cone, ray)) return few;
        }
        return features;
    }

    /// The features of a ray that separates some of the rows that x has put beyond `margin`.
    [[nodiscard]] Indices partial(const Vector& x, double margin) const {
        if (free_.empty() || std::ssize(free_) > problem_->shape().largest_hessian()) return {};
        Vector ray = clip(x);
        Vector anchor = x;
        // The rows within the margin must stay, so what moves them is taken out of the ray. Rows
        // that it then fails to separate must stay too, and so on.
        for (int round = 0; round < most_rounds; ++round) {
            // First so as to change the other rows least, then exactly.
            for (const double softness : {1e-7, 0.0}) {
                Data::HessianRequest staying{
                    .coordinates = free_, .damping = softness, .margin = margin};
                const ExactFactor hessian = factor(anchor, staying);
                staying.damping = 0;
                for (int repeat = 0; repeat < 2; ++repeat) {
                    Indices moving = hessian.coordinates();
                    Cholesky shrinking = hessian.factor();
                    walk_face(cone_, product(anchor, staying, ray), 1, moving, shrinking, ray,
                              problem_->workers());
                }
            }
            anchor = magnification * ray;
            margin = magnification * least_move;
            const auto squared_moves = [&](double within) {
                return rows_ *
                       ray.dot(product(anchor, {.coordinates = free_, .margin = within}, ray));
            };
            const double all = squared_moves(every_row);
            if (!(all > 0.1)) return {};
            const double rounding =
                problem_->shape().cancelled > 0 ? 16 * epsilon * std::sqrt(rows_) * all : 0;
            if (squared_moves(margin) < square(least_move / 10) + rounding)
                return features_of(thinned(ray));
        }
        return {};
    }

private:
    static constexpr Index most_culprits = 4;
    static constexpr int most_rounds = 20;
    /// A row counts as separated if the ray moves it by this much; true ones move by ten or more.
    static constexpr double least_move = 1e-3;
    static constexpr double magnification = 1e12;  // Beside this, offsets vanish.
    static constexpr double every_row = 1e300;

    [[nodiscard]] Vector clip(Vector x) const {
        for (Index j = 0; j < x.size(); ++j) x[j] = cone_[j].clamp(x[j]);
        return x;
    }

    [[nodiscard]] bool separates_all(const Vector& ray) const {
        Vector unused(ray.size());
        return problem_->data().evaluate(1e30 * ray, unused).value == 0;
    }

    bool separates_within(const std::vector<ScalarPenalty>& cone, Vector& ray) const {
        const ElasticRegularizer bounds(Vector::Zero(ray.size()), ModelPenalty(cone));
        Problem alone(problem_->data(), bounds, problem_->columns(), 0, problem_->workers());
        ray.setZero();
        StoppingRule rule(alone, {1e-12, alone.at(ray).fun});
        (*descend_)(alone, rule, ray);
        return separates_all(ray);
    }

    [[nodiscard]] ExactFactor factor(const Vector& x, const Data::HessianRequest& request) const {
        return {*problem_, x, request, Vector::Zero(x.size()), true};
    }

    [[nodiscard]] Vector product(const Vector& x, Data::HessianRequest request,
                                 const Vector& ray) const {
        request.directions = ray(at(request.coordinates));
        Vector result = Vector::Zero(x.size());
        result(at(request.coordinates)) = problem_->data().hessian(x, request).col(0);
        return result;
    }

    /// The spread of each coordinate's column; 0 for an intercept.
    [[nodiscard]] Vector spreads() const {
        Vector spreads = problem_->columns().leverages.unaryExpr(
            [](double leverage) { return leverage > 0 ? 1 / std::sqrt(leverage) : 0; });
        spreads.tail(spreads.size() - problem_->shape().weights()).setZero();
        return spreads;
    }

    /// Columns that are combinations of others let a ray be written in many ways. Reweighted least
    /// squares, first for the L1 norm and then for the count of nonzeros, picks a sparse one.
    [[nodiscard]] Vector thinned(Vector ray) const {
        constexpr int rounds = 24;
        const ExactFactor hessian = factor(ray, {.coordinates = free_, .margin = every_row});
        const auto chosen = at(hessian.coordinates());
        const Index count = hessian.aliased();
        if (count == 0 || double(chosen.size()) * square(double(count)) > 1e9) return ray;
        const Vector weights = spreads()(chosen);
        Dense idle = hessian.idle_moves().transpose();
        for (Index k = 0; k < count; ++k) {
            Vector move = idle.row(k);
            move /= move.cwiseAbs().dot(problem_->columns().norms(chosen));
            idle.row(k) = move.cwiseProduct(weights).unaryExpr(
                [](double entry) { return std::abs(entry) > 1e-9 ? entry : 0; });
        }
        Vector sizes = ray(chosen).cwiseProduct(weights);
        for (int round = 0; round < rounds; ++round) {
            const double blur = std::ldexp(sizes.cwiseAbs().maxCoeff(), -round) + 1e-100;
            const Vector roots = (sizes.array().abs() + blur).pow(-0.5 - 0.5 * round / rounds);
            const Dense scaled = idle * roots.asDiagonal();
            Dense normal = Dense::Zero(count, count);
            add_outer_products(normal, scaled);
            Cholesky solver;
            solver.factor(normal, 1e-14, problem_->workers());
            Vector shares = scaled * sizes.cwiseProduct(roots);
            solver.solve(shares);
            sizes -= idle.transpose() * shares;
        }
        ray(chosen) = sizes.cwiseQuotient(weights.cwiseMax(1e-300));
        return ray;
    }

    /// The strongest first.
    [[nodiscard]] Indices features_of(const Vector& ray) const {
        const Data::Shape& shape = problem_->shape();
        const Vector sizes = ray.cwiseAbs().cwiseProduct(spreads());
        const Vector strengths =
            Eigen::Map<const RowMajor>(sizes.data(), shape.features, shape.width).rowwise().sum();
        const double least = std::min(1e-6 * strengths.maxCoeff(), least_move / std::sqrt(rows_));
        Indices features;
        for (Index j = 0; j < shape.features; ++j)
            if (strengths[j] > least) features.push_back(j);
        std::ranges::sort(features, {}, [&](Index j) { return std::pair(-strengths[j], j); });
        return features;
    }

    const Problem* problem_;
    double rows_;
    const Descend* descend_;
    std::vector<ScalarPenalty> cone_;  // The directions in which x can grow at no cost, as bounds.
    Indices free_;
};

}  // namespace aamd::detail
