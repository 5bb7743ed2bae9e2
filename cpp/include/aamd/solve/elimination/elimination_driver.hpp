#pragma once

#include "aamd/model/table.hpp"
#include "aamd/optimize/step/driver.hpp"
#include "aamd/proof/allowances.hpp"
#include "aamd/solve/elimination/elimination_map.hpp"
#include "aamd/solve/maps/curvature.hpp"

namespace aamd::detail {

/// Under a log link, moves the effects in x to scale each level's means to the sum of its targets,
/// one factor after another. That is a sweep of proportional fitting.
inline void match_means(const Matrix& matrix, const Rows& rows, const std::vector<Codes>& factors,
                        Vector& x, Workers& workers) {
    Pass pass(matrix, 1, false, workers);
    Vector targets;
    Vector means;
    pass.run(
        nullptr,
        [&](Range mine, double*, double* r, Pass::Totals&) {
            for (Index i = mine.begin; i < mine.end; ++i)
                r[i - mine.begin] = rows.weight(i) * rows.targets[i];
        },
        &targets);
    for (const Codes& factor : factors) {
        pass.run(
            &x,
            [&](Range mine, double* t, double* r, Pass::Totals&) {
                if (rows.offsets) add_scaled(1, rows.offsets + mine.begin, t, mine.size());
                exponentiate(t, mine.size());
                for (Index i = 0; i < mine.size(); ++i)
                    r[i] = rows.weight(mine.begin + i) > 0 ? rows.weight(mine.begin + i) * t[i] : 0;
            },
            &means);
        for (Index j = factor.start; j < factor.start + factor.levels; ++j)
            if (const double ratio = targets[j] / means[j]; ratio > 0 && ratio < infinity)
                x[j] += std::log(ratio);
    }
}

/// Moves the effects in x by least squares, so that the predictors come near the targets of a
/// residual loss, or else near `intercept`. It refits the `levels`.
inline void match_predictors(const Matrix& matrix, const Rows& rows, const LossSpec& spec,
                             double intercept, LevelSystem& levels, Vector& x, Workers& workers) {
    constexpr double share = 1e-8;
    const auto weigh_misses = [&](Range mine, double* t, double* r, Pass::Totals&) {
        for (Index i = mine.begin; i < mine.end; ++i) {
            const double aim = traits(spec).is_residual()
                                   ? spec.corner.clip(rows.targets[i]) - spec.origin
                                   : intercept;
            const double miss = aim - t[i - mine.begin] - (rows.offsets ? rows.offsets[i] : 0);
            r[i - mine.begin] = rows.weight(i) > 0 ? rows.weight(i) * miss : 0;
        }
    };
    Vector sums;
    Pass(matrix, 1, false, workers).run(&x, weigh_misses, &sums);
    levels.fit(tabulate(rows.count(), workers, [&](Index i) { return rows.weight(i); }), {}, {});
    x += levels.solve(sums, share, Vector::Zero(x.size()));
}

/// Stages of one step in an EliminationMap: Newton's method, with solves only as accurate as the
/// next point can be (Dembo, Eisenstat and Steihaug, 1982).
class EliminationDriver final : public Driver {
public:
    /// A quadratic's map may have been fitted to the levels already. Unless it `moves_border`, only
    /// the levels' effects change.
    EliminationDriver(Problem& problem, EliminationMap& map, bool moves_border,
                      bool has_levels = false)
        : problem_(&problem),
          map_(&map),
          moves_border_(moves_border),
          level_travel_(has_levels ? 0 : infinity) {}

    /// A slope that is this far within what the proof forgives is not solved for.
    static Vector floors(const Problem& problem, const Sums& sums) {
        constexpr double margin = 16;
        return problem.columns().norms *
               (allowances::infeasibility(problem.shape(), sums) / margin);
    }

    bool advance(Step& step) override {
        const Shape& shape = problem_->shape();
        const Evaluation& point = problem_->at(step.point().x, step.fun());
        const double excess = std::max(point.fun - problem_->least_loss(), tiny);
        const double distance = std::sqrt(violation(step) / excess);
        const double share = std::clamp(distance, exact_share, rough_share);
        if (distance < last_stretch && border_travel_ > last_stretch) border_travel_ = infinity;
        if (level_travel_ > level_drift || (moves_border_ && border_travel_ > border_drift))
            refit(step, share);
        map_->aim(shape.quadratic ? one_step_share : share, floors(*problem_, point.sums),
                  moves_border_);
        if (!step.advance_alone(*map_, is_receding_ ? 1 / receding_length : 1)) return false;

        const double moved = std::sqrt(std::abs(step.divergence()) / excess);
        // Near the end only a poor G makes the steps shrink this slowly.
        if (moves_border_ && moved < border_drift && moved > slow_rate * last_move_ &&
            border_share_ > tightest_border_share) {
            border_share_ = std::max(border_share_ * tightening, tightest_border_share);
            border_travel_ = infinity;
        }
        // A Newton step takes a separated row 1 further, and so gains 1 / e of the one before.
        is_receding_ = shape.family->separable && !is_receding_ && moved < receding_move &&
                       std::abs(std::log(square(moved / last_move_)) + 1) < receding_error;
        last_move_ = moved;
        if (shape.quadratic) return true;
        border_travel_ += moved;
        // At the edge of a straight part the shortest move changes a row's curvature.
        level_travel_ +=
            shape.family->straight ? infinity : max_abs(step.point().x - step.previous().x) + moved;
        damping_ = next_damping(damping_, overshoot_of(step));
        return true;
    }
    Index patience() const override { return is_damped() ? 12 : 4; }

    bool is_damped() const { return problem_->shape().family->straight && damping_ > exact_share; }

    /// The map at the step's point, for a proof. The next step keeps that fit.
    const DualMap& hessian(const Step& step) {
        if (level_travel_ > proof_drift) refit(step, proof_share);
        map_->aim(
            proof_share,
            floors(*problem_, problem_->at(step.point().x, step.fun()).sums) * proof_floor_share,
            true);
        return *map_;
    }

    /// As EliminationMap::least_share(). One factor's G is always exact.
    double least_border_share(const Step& step) {
        if (border_travel_ == infinity ||
            (map_->border().factors().size() > 1 && border_share_ > exact_share)) {
            border_travel_ = infinity;
            refit(step, exact_share);
        }
        return map_->least_share();
    }

private:
    /// The shares of the gradient that a solve leaves: at most, and at least.
    static constexpr double rough_share = 0.03;
    static constexpr double exact_share = 1e-8;
    /// This ends a quadratic in one step.
    static constexpr double one_step_share = 3e-14;
    /// The same for G at first, the factor by which slow steps tighten that, and its limit.
    static constexpr double first_border_share = 1e-2;
    static constexpr double tightening = 1e-2;
    static constexpr double tightest_border_share = 1e-12;
    static constexpr double slow_rate = 0.1;
    /// The levels are refitted once a predictor has moved this far. The border waits until the rows
    /// have moved by this share of their residuals.
    static constexpr double level_drift = 1e-5;
    static constexpr double border_drift = 0.1;
    /// One more fit this near the end makes the last steps quadratic.
    static constexpr double last_stretch = 1e-3;
    /// A proof corrects its move in rounds, which gain about these shares each.
    static constexpr double proof_drift = 1e-2;
    static constexpr double proof_share = 1e-6;
    /// What it leaves on the levels adds up in the border's slopes, so its floors are lower.
    static constexpr double proof_floor_share = 1e-3;
    /// Curvature changes by a factor of e for each unit of a predictor, so a level's own step is
    /// held to this length.
    static constexpr double longest_move = 2;
    /// Once nothing else moves by more than this, and the rate is within this error, separated rows
    /// are sent this far at once.
    static constexpr double receding_move = 2e-3;
    static constexpr double receding_error = 0.15;
    static constexpr double receding_length = 12;

    double violation(const Step& step) const {
        if (moves_border_) return problem_->violation(step.total_gradient());
        double sum = 0;
        for (const Codes& factor : map_->border().factors())
            sum += sum_over(factor.levels, [&, first = factor.start](Index k) {
                return square(step.total_gradient()[first + k]) *
                       problem_->columns().inverse_curvatures[first + k];
            });
        return sum;
    }

    void refit(const Step& step, double share) {
        const Shape& shape = problem_->shape();
        const Vector& ridge = problem_->regularizer().ridge();
        const bool is_straight = !shape.quadratic && !shape.family->separable;
        with_weights(*problem_->evaluate(step.point().x).about,
                     {.damping = is_straight ? damping_ : 0}, [&](const Vector& weights) {
                         if (level_travel_ > 0)
                             map_->fit_levels(
                                 weights, ridge,
                                 tabulate(shape.family->separable ? shape.size() : 0, [&](Index j) {
                                     return std::abs(step.total_gradient()[j]) / longest_move;
                                 }));
                         if (moves_border_ && border_travel_ > border_drift) {
                             map_->fit_border(weights, ridge, std::min(border_share_, share),
                                              &step.total_gradient());
                             border_travel_ = 0;
                         }
                     });
        level_travel_ = 0;
    }

    Problem* problem_;
    EliminationMap* map_;
    bool moves_border_;
    double level_travel_;  // Since the last fit.
    double border_travel_ = infinity;
    double border_share_ = problem_->shape().quadratic ? one_step_share : first_border_share;
    double last_move_ = infinity;
    double damping_ = 1;
    bool is_receding_ = false;
};

}  // namespace aamd::detail
