#pragma once

#include "aamd/solve/routes.hpp"

// Unpenalized features that separate rows leave the loss without a minimizer.
namespace aamd::detail {

/// Looks, at the end of a run, for a ray: a direction in which some rows' losses vanish and no
/// other row moves. Only a ray that has been checked on the rows is reported.
class Separation {
public:
    /// `rows` is Tolerance::rows. With a `map` no Hessian is formed, and there must be no bounds.
    Separation(const Problem& problem, double rows, const Clock& clock,
               EliminationMap* map = nullptr)
        : problem_(&problem), map_(map), rows_(rows), clock_(clock) {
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
    Indices whole(const Evaluation& end, double gap, double null_loss) const {
        // Separation would remove the whole loss, so a gap smaller than the loss rules it out.
        if (problem_->least_loss() != 0 || gap < 0.5 * end.sums.value) return {};
        Vector ray = clip(end.x);
        if (map_) return separates_all(ray) ? features_of(thinned(ray)) : Indices();
        if (!separates_all(ray)) {  // Penalized features may have done part of the work, so the
                                    // others get to try alone.
            if (gap == infinity ||
                end.sums.value > suspect_share * std::max(null_loss, 1 / rows_) ||
                !separates_within(cone_, ray))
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

    struct Ray {
        Indices features{};      ///< The strongest first.
        Vector direction{};      ///< Empty if there is no ray.
        bool is_settled = true;  ///< False if the search could not tell.
    };

    /// The point, and the request at it, of a Hessian in which the rows that a ray leaves curve
    /// alike, and the others not at all.
    static std::pair<Vector, HessianRequest> rows_left_by(const Vector& ray, Indices coordinates) {
        return {ray * magnification,
                {.coordinates = std::move(coordinates),
                 .margin = magnification * least_move,
                 .weighting = Weighting::observed}};
    }

    /// A ray that separates some of the rows that x has put beyond `margin`.
    Ray partial(const Vector& x, double margin) const {
        if (free_.empty() || (!map_ && std::ssize(free_) > problem_->shape().largest_hessian()))
            return {};
        // A ray moves none of the rows within the margin, which usually leave no such direction.
        if (!map_ && factor(x, {.coordinates = free_, .margin = margin}).is_definite()) return {};
        Vector ray = clip(x);
        Vector anchor = x;
        double first_squares = 0;
        // The rows within the margin must stay, so what moves them is taken out of the ray. Rows
        // that it then fails to separate must stay too, and so on.
        for (int round = 0; round < most_rounds; ++round) {
            // First so as to change the other rows least, then exactly.
            for (const double softness : {soft_share, 0.0})
                hold_rows(anchor, {.coordinates = free_, .damping = softness, .margin = margin},
                          ray);
            const auto squared_moves = [&](double within) {
                return rows_ *
                       ray.dot(product(anchor, {.coordinates = free_, .margin = within}, ray));
            };
            // A nearly singular solve can stretch the ray, and its rounding would then pass for
            // moves. So it never gets longer than it was at first.
            const double squares = squared_moves(every_row);
            if (round == 0) first_squares = squares;
            if (squares > first_squares) ray *= std::sqrt(first_squares / squares);
            anchor = ray * magnification;
            margin = magnification * least_move;
            if (!(std::min(squares, first_squares) > least_squares)) return {};
            if (squared_moves(margin) < square(least_move / 10))
                return {features_of(thinned(ray)), ray};
        }
        return {.is_settled = false};
    }

private:
    static constexpr Index most_culprits = 4;
    /// Each round holds more rows, and so takes at least one direction from the ray.
    static constexpr int most_rounds = 100;
    static constexpr double least_move = FittedRows::least_separation;
    static constexpr double magnification = 1e12;  // Beside this, offsets vanish.
    static constexpr double every_row = 1 / tiny;
    /// A ray's squared moves of the rows add up to more than this.
    static constexpr double least_squares = 0.1;
    /// This multiple of a ray takes every row that it separates to a loss of exactly 0.
    static constexpr double endless = 1e30;
    /// A fit that leaves this share of the null loss may hide a ray behind its penalized features.
    static constexpr double suspect_share = 0.01;
    static constexpr double descent_tol = 1e-12;
    static constexpr Index descent_steps = 200;
    /// The weight of the rows beyond the margin, in the first projection of a ray.
    static constexpr double soft_share = 1e-7;
    /// Thinning a ray may take this many operations.
    static constexpr double most_thinning = 1e9;
    /// Shares of a null vector, and of a ray's strongest feature, below which an entry is rounding.
    static constexpr double null_rounding = 1e-9;
    static constexpr double ray_rounding = 1e-6;

    Vector clip(Vector x) const {
        for (Index j = 0; j < x.size(); ++j) x[j] = cone_[j].clamp(x[j]);
        return x;
    }

    /// Along the ray through a point, which holds each gap between thresholds less 1.
    bool separates_all(Vector ray) const {
        const Shape& shape = problem_->shape();
        for (Index k = 1; k <= shape.gaps; ++k) ray[shape.first_intercept() - k] += 1;
        return problem_->likelihood().at(ray * endless).sums.value == 0;
    }

    bool separates_within(const std::vector<ScalarPenalty>& cone, Vector& ray) const {
        const Regularizer bounds(Vector::Zero(ray.size()), ModelPenalty(cone));
        // Offsets that classify some rows would hide that the ray does not.
        Likelihood& given = problem_->likelihood();
        const auto plain =
            given.matrix()
                ? given.with_matrix(given.matrix()->shifted(Vector::Zero(given.shape().features)),
                                    false)
                : nullptr;
        Problem alone(plain ? *plain : given, bounds, problem_->columns(), 0, problem_->workers());
        ray.setZero();
        StoppingRule rule(alone, {descent_tol, alone.at(ray).fun});
        const Options brief{.max_iter = descent_steps};
        Monitor aside(brief, problem_->workers(), clock_);
        Routes(alone, aside, rule).follow(plan_routes(alone), ray);
        return separates_all(ray);
    }

    ExactFactor factor(const Vector& x, const HessianRequest& request) const {
        return {*problem_, *problem_->likelihood().about(x), request, Vector::Zero(x.size()), true};
    }

    Vector product(const Vector& x, HessianRequest request, const Vector& ray) const {
        const Index count = std::ssize(request.coordinates);
        request.directions.resize(count, 1);
        copy_panel(gather(ray, request.coordinates), request.directions);
        Vector result = Vector::Zero(x.size());
        scatter(copy_of(problem_->likelihood().about(x)->hessian(request).data(), count),
                request.coordinates, result);
        return result;
    }

    /// Takes out of a ray what moves the rows within the margin.
    void hold_rows(const Vector& anchor, HessianRequest staying, Vector& ray) const {
        if (map_) {
            ray -= seen_by(anchor, staying, ray);
            return;
        }
        const ExactFactor hessian = factor(anchor, staying);
        staying.damping = 0;
        for (int repeat = 0; repeat < 2; ++repeat) {
            Indices moving = hessian.coordinates();
            Cholesky shrinking = hessian.factor();
            walk_face(cone_, product(anchor, staying, ray), 1, moving, shrinking, ray,
                      problem_->workers());
        }
    }

    /// A short move that changes the rows within the margin as the ray does, found in the map.
    Vector seen_by(const Vector& anchor, HessianRequest staying, const Vector& ray) const {
        constexpr double share = 1e-12;
        // A ridge far above any curvature holds the penalized levels.
        constexpr double holding_ridge = 1e20;
        const Vector held = tabulate(ray.size(), [&](Index j) {
            return cone_[j].lower == cone_[j].upper && problem_->columns().norms[j] > 0
                       ? holding_ridge
                       : 0;
        });
        // What is left of old regressions would give a column without weight a false pivot.
        map_->border().regressions.setZero();
        with_weights(*problem_->likelihood().about(anchor), staying, [&](const Vector& weights) {
            map_->fit_levels(weights, held);
            map_->fit_border(weights, held, share);
        });
        map_->aim(share, {}, true);
        staying.damping = 0;
        Vector seen;
        Vector correction;
        map_->conjugate_gradient(product(anchor, staying, ray), seen);
        map_->conjugate_gradient(product(anchor, staying, ray - seen), correction);
        return seen + correction;
    }

    /// The spread of a coordinate's column; 0 for an intercept.
    double spread(Index j) const {
        const double inverse = problem_->columns().inverse_curvatures[j];
        return inverse > 0 && j < problem_->shape().coefficients() ? 1 / std::sqrt(inverse) : 0;
    }

    /// Columns that are combinations of others let a ray be written in many ways. Reweighted least
    /// squares, first for the L1 norm and then for the count of nonzeros, picks a sparse one.
    Vector thinned(Vector ray) const {
        constexpr int rounds = 24;
        if (map_) return seen_by(ray, {.coordinates = free_, .margin = every_row}, ray);
        const ExactFactor hessian = factor(ray, {.coordinates = free_, .margin = every_row});
        const Indices& chosen = hessian.coordinates();
        const Index size = std::ssize(chosen);
        const Index count = hessian.aliased();
        if (count == 0 || double(size) * square(double(count)) > most_thinning) return ray;
        Dense basis = transposed(hessian.null_space());
        for (Index k = 0; k < count; ++k) {
            const double length = sum_over(size, [&](Index j) {
                return std::abs(basis(k, j)) * problem_->columns().norms[chosen[j]];
            });
            for (Index j = 0; j < size; ++j) {
                const double entry = basis(k, j) / length * spread(chosen[j]);
                basis(k, j) = std::abs(entry) > null_rounding ? entry : 0;
            }
        }
        Vector sizes = tabulate(size, [&](Index j) { return ray[chosen[j]] * spread(chosen[j]); });
        for (int round = 0; round < rounds; ++round) {
            const double blur = std::ldexp(max_abs(sizes), -round) + std::cbrt(tiny);
            Dense scaled = basis;
            Vector shares = Vector::Zero(count);
            for (Index j = 0; j < size; ++j) {
                const double root =
                    std::pow(std::abs(sizes[j]) + blur, -0.5 - 0.5 * round / rounds);
                for (Index k = 0; k < count; ++k)
                    shares[k] += (scaled(k, j) *= root) * (sizes[j] * root);
            }
            Dense normal = Dense::Zero(count, count);
            add_outer_products(normal, scaled);
            Cholesky solver;
            solver.factor(normal, Cholesky::usual_jitter, problem_->workers());
            solver.solve(shares);
            add_transposed_image(basis, shares.data(), sizes.data(), -1);
        }
        for (Index j = 0; j < size; ++j)
            ray[chosen[j]] = sizes[j] / std::max(spread(chosen[j]), tiny);
        return ray;
    }

    /// The strongest first.
    Indices features_of(const Vector& ray) const {
        const Shape& shape = problem_->shape();
        Vector strengths = Vector::Zero(shape.features);
        for (Index j = 0; j < shape.coefficients(); ++j)
            strengths[j / shape.width] += std::abs(ray[j]) * spread(j);
        const double least =
            std::min(ray_rounding * max_abs(strengths), least_move / std::sqrt(rows_));
        Indices features;
        for (Index j = 0; j < shape.features; ++j)
            if (strengths[j] > least) features.push_back(j);
        return ordered_by(features, [&](Index j) { return -strengths[j]; });
    }

    const Problem* problem_;
    EliminationMap* map_;
    double rows_;
    Clock clock_;
    std::vector<ScalarPenalty> cone_;  // The directions in which x can grow at no cost, as bounds.
    Indices free_;
};

}  // namespace aamd::detail
