#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "aamd/data/gram_data.hpp"
#include "aamd/data/subset_data.hpp"
#include "aamd/glm/geometry/composite_driver.hpp"
#include "aamd/glm/proof/stopping_rule.hpp"
#include "aamd/solver/monitor.hpp"

namespace aamd::detail {

/// What the working sets of one data set pass on to each other.
struct WorkingSetMemory {
    GramCache grams;
    DenseAccount account;
};

/// The default for a model with L1 or bounds. Each round makes one pass over all features, for the
/// certificate and to find violators, then solves the problem on the support and the worst of them.
class WorkingSetSolver {
public:
    WorkingSetSolver(Problem& problem, const Tolerance& tolerance, WorkingSetMemory& memory,
                     Monitor& monitor)
        : problem_(&problem),
          regularizer_(&problem.regularizer()),
          penalty_(regularizer_->penalty()),
          tolerance_(tolerance),
          memory_(&memory),
          monitor_(&monitor) {}

    /// Improves x in place.
    Status run(Vector& x, StoppingRule& rule) {
        double gain = infinity;
        double lowest = infinity;
        for (int idle = 0;;) {
            const Evaluation& point = problem_->at(x);
            ++monitor_->effort().evaluations;
            const Choice choice = choose(point);
            const double violation = choice.violation;
            const double target = std::max(tolerance_.target(point.fun), 0.0);
            const bool hopeless =
                violation > hopeless_violation * double(x.size()) * target && target > 0;
            // Here only the gap can show that the coefficients are finished.
            const auto remaining = [&] { return dense_ ? std::optional(infinity) : std::nullopt; };
            if (!hopeless && rule.accepts(point, gain, round_cost_, remaining))
                return Status::converged;
            if (const std::optional<Status> status = monitor_->limit()) return *status;

            const bool progressed =
                violation < 0.5 * lowest || gain > 8 * epsilon * std::abs(point.fun);
            idle = progressed ? 0 : idle + 1;
            if (idle >= most_idle_rounds || crawls_ >= most_crawls || rule.wants_newton())
                return Status::stalled;
            lowest = std::min(lowest, violation);

            const double goal = choose_goal(point, choice);
            const Status status = improve(point, choice, goal, x, gain);
            if (status != Status::converged && status != Status::stalled) return status;
        }
    }

private:
    /// Beyond this many targets for each coordinate, no proof is worth trying.
    static constexpr double hopeless_violation = 1e3;
    static constexpr int most_idle_rounds = 2;
    /// A round that needs this many steps in a dense map is crawling.
    static constexpr Index most_dense_steps = 30;
    static constexpr int most_crawls = 2;
    /// A coordinate is a candidate once its slope is this share of its L1 strength.
    static constexpr double near_entry = 0.8;
    /// The first working set has between these many coordinates, unless it takes them all, which it
    /// does if that costs under `all_for` times as much as a round on the smallest.
    static constexpr Index smallest_first = 16;
    static constexpr Index largest_first = 128;
    static constexpr double all_for = 6;
    /// Shares of the violation to leave while the support is still changing, and after that.
    static constexpr double rough_share = 0.1;
    static constexpr double quadratic_share = 1e-2;
    static constexpr double thinning_share = 1e-3;
    static constexpr double last_share = 1e-4;

    struct Choice {
        Indices coordinates;
        Index support;
        double violation;
        bool last;  ///< So few violators are left that this round may end the run.
        bool takes_all;
    };

    /// The support, and as many again of the coordinates nearest to entering it.
    [[nodiscard]] Choice choose(const Evaluation& point) const {
        const Data::Shape& shape = problem_->shape();
        const Vector& leverages = problem_->columns().leverages;
        Indices support;
        Indices candidates;
        Index violators = 0;
        // One Gram matrix of a few columns ends the run; growing it would read the rows each time.
        const Index first = first_size();
        const bool takes_all = shape.quadratic && !shape.precomputed && first == shape.size();
        double violation = 0;
        Vector scores(shape.weights());
        for (Index j = 0; j < shape.size(); ++j) {
            const ScalarPenalty& term = penalty_->term(j);
            const double x = point.x[j];
            const double slope = point.gradient[j] + regularizer_->ridge()[j] * x;
            if (std::abs(slope) < near_entry * term.l1 && x == 0 && !takes_all) continue;
            const double miss = slope + term.nearest_subgradient(x, -slope);
            violation += miss * miss * leverages[j];
            if (j >= shape.weights()) continue;
            if (x != 0 || term.smooth_at(0) || takes_all) {
                support.push_back(j);
            } else if (slope < 0 ? term.upper > 0 : term.lower < 0) {
                scores[j] = (std::abs(slope) - term.l1) * std::sqrt(leverages[j]);
                candidates.push_back(j);
                violators += Index(miss != 0);
            }
        }
        const Index size = std::ssize(support);
        const Index room = std::max(size, first);
        const Index added = std::min(room, 2 * violators + size / 8 + 4);
        for (const Index j : largest(std::move(candidates), added, scores)) support.push_back(j);
        std::inplace_merge(support.begin(), support.begin() + size, support.end());
        const bool last = double(violators) <= 0.1 * double(size) + 8;
        return {std::move(support), size, violation, last, takes_all};
    }

    /// As many coordinates as add about one round's fixed cost; all of them if that is not much
    /// more.
    [[nodiscard]] Index first_size() const {
        const Data::Shape& shape = problem_->shape();
        const double budget =
            dense_map_cost(shape, smallest_first) + shape.pass_cost + negligible_cost;
        if (shape.size() < shape.rows && dense_map_cost(shape, shape.size()) < all_for * budget)
            return shape.size();
        Index size = smallest_first;
        while (size < largest_first && size < shape.rows &&
               dense_map_cost(shape, 2 * size) < budget)
            size *= 2;
        return size;
    }

    /// The violation to reach on the working set.
    [[nodiscard]] double choose_goal(const Evaluation& point, const Choice& choice) const {
        const Data::Shape& shape = problem_->shape();
        if (!choice.last) {
            // A support near the number of rows is too large, and only an accurate solve thins it.
            if (2 * choice.support > shape.rows * shape.width)
                return thinning_share * choice.violation;
            return (shape.quadratic ? quadratic_share : rough_share) * choice.violation;
        }
        // A miss m_j shrinks the dual point by m_j / l1_j, and the gap gains that share of the
        // loss.
        double weakest = infinity;
        for (const Index j : choice.coordinates) {
            const double l1 = penalty_->term(j).l1;
            if (l1 > 0 && regularizer_->ridge()[j] == 0)
                weakest = std::min(weakest, l1 * l1 * problem_->columns().leverages[j]);
        }
        const double target = std::max(tolerance_.target(point.fun), 0.0);
        const double shrinkage = 0.1 * target / (point.fun - problem_->least_loss());
        return std::fmin(std::min(last_share * choice.violation, 1e-8 * target),
                         square(shrinkage) * weakest);
    }

    /// Solves on the chosen coordinates, until the violation there is at most `goal` or their own
    /// gap is small enough.
    Status improve(const Evaluation& point, const Choice& choice, double goal, Vector& x,
                   double& gain) {
        const Data::Shape& shape = problem_->shape();
        const Indices& chosen = choice.coordinates;
        Indices features;
        for (const Index j : chosen)
            if (features.empty() || features.back() != j / shape.width)
                features.push_back(j / shape.width);
        const Indices coordinates = coordinates_of(features, shape);
        if (coordinates.empty()) return Status::stalled;
        const Evaluation start{point.x(at(coordinates)), point.gradient(at(coordinates)),
                               point.sums};
        const std::unique_ptr<Data> data =
            select_data(point, features, coordinates, start, choice.takes_all);
        const ElasticRegularizer regularizer = select_regularizer(coordinates, chosen);
        const Columns columns = problem_->columns().select(coordinates);
        Problem part(*data, regularizer, columns, problem_->least_loss(), problem_->workers());
        part.adopt(start);

        Step step(part, &regularizer.terms(), start.x, monitor_->effort());
        CompositeDriver driver(part, regularizer.terms(), goal, memory_->account,
                               monitor_->effort().clock);
        const Monitor::Detour detour(*monitor_, [&](const Vector& values) {
            x(at(coordinates)) = values;
            return x;
        });
        Certificate certificate(part);
        const Index first = monitor_->iterations();
        const double before = step.fun();
        const Status status = monitor_->run(step, driver, [&]() -> std::optional<Status> {
            if (monitor_->iterations() == first) return std::nullopt;
            const double violation = part.violation(step.total_gradient());
            const double enough = strictness_ * tolerance_.target(step.fun());
            const bool done = violation <= goal ||
                              (violation <= 1e-3 * enough &&
                               certificate.forecast(part.at(step.point().x, step.fun())) <= enough);
            if (done) return Status::converged;
            if (driver.dense_steps() == most_dense_steps) return Status::stalled;
            return std::nullopt;
        });
        dense_ = driver.dense_steps() > 0;
        crawls_ += int(status == Status::stalled && driver.dense_steps() == most_dense_steps);

        x(at(coordinates)) = status == Status::converged ? step.point().x : monitor_->best();
        gain = std::max(before - monitor_->best_fun(), 0.0);
        if (gain <= tolerance_.target(before)) strictness_ /= 100;
        round_cost_ =
            shape.pass_cost + double(monitor_->iterations() - first) * data->shape().pass_cost;
        return status;
    }

    [[nodiscard]] std::unique_ptr<Data> select_data(const Evaluation& point,
                                                    const Indices& features,
                                                    const Indices& coordinates,
                                                    const Evaluation& start, bool takes_all) const {
        Data& whole = problem_->data();
        const Data::Shape& shape = whole.shape();
        const Index count = std::ssize(coordinates);
        const double price = memory_->grams.missing_share(coordinates) * double(shape.rows) *
                                 shape.hessian_row_cost(count) +
                             3 * square(double(count));
        const double part_pass = shape.pass_cost * shape.share(count);
        if (shape.quadratic && count <= shape.largest_hessian() &&
            (shape.precomputed || takes_all || memory_->account.affords(price, 2 * part_pass)))
            return std::make_unique<GramData>(
                shape, memory_->grams.get(whole, point.x, coordinates),
                GramData::Anchor{start.x, start.gradient, start.sums});
        return restrict_to(whole, features);
    }

    /// A feature brings all its classes along; those that were not chosen are held at zero.
    [[nodiscard]] ElasticRegularizer select_regularizer(const Indices& coordinates,
                                                        const Indices& chosen) const {
        std::vector<ScalarPenalty> terms;
        for (const Index j : coordinates) {
            terms.push_back(penalty_->term(j));
            if (j < problem_->shape().weights() && !std::ranges::binary_search(chosen, j))
                terms.back().lower = terms.back().upper = 0;
        }
        return {regularizer_->ridge()(at(coordinates)), std::move(terms)};
    }

    Problem* problem_;
    const Regularizer* regularizer_;
    const SeparablePenalty* penalty_;
    Tolerance tolerance_;
    WorkingSetMemory* memory_;
    Monitor* monitor_;
    double strictness_ = 0.3;
    bool dense_ = false;  // Whether the last round had a Hessian.
    int crawls_ = 0;
    double round_cost_ = 0;
};

}  // namespace aamd::detail
