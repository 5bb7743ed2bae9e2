#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "aamd/data/gram_data.hpp"
#include "aamd/data/subset_data.hpp"
#include "aamd/glm/composite_driver.hpp"
#include "aamd/glm/judge.hpp"
#include "aamd/solver/monitor.hpp"

namespace aamd::detail {

/// The default for a model with L1 or bounds. Each round makes one pass over all features, for the
/// certificate and to find violators, then solves the problem on the support and the worst of them.
class WorkingSetSolver {
public:
    WorkingSetSolver(Problem& problem, const ElasticRegularizer& regularizer,
                     const Tolerance& tolerance, GramCache& cache, Monitor& monitor)
        : problem_(&problem),
          regularizer_(&regularizer),
          tolerance_(tolerance),
          cache_(&cache),
          monitor_(&monitor) {}

    /// Improves x in place.
    Status run(Vector& x, Judge& judge) {
        double gain = infinity;
        double lowest = infinity;
        for (int idle = 0;;) {
            const Evaluation point = problem_->at(x);
            if (judge.accepts(point, gain, round_cost_)) return Status::converged;
            if (const std::optional<Status> status = monitor_->limit()) return *status;

            Vector subgradient = point.gradient;
            regularizer_->complete(x, subgradient);
            const double violation = problem_->violation(subgradient);
            const bool progressed =
                violation < 0.5 * lowest || gain > 8 * epsilon * std::abs(point.fun);
            idle = progressed ? 0 : idle + 1;
            if (idle >= 2) return Status::stalled;
            lowest = std::min(lowest, violation);

            const Choice choice = choose(point, subgradient);
            // The gap of an L1 problem falls like the root of the violation.
            const double target = std::max(tolerance_.target(point.fun), 0.0);
            const double final_share = std::min(square(0.1 * target / judge.forecast()), 1e-4);
            const double share = choice.complete ? std::fmax(final_share, 1e-30) : 1e-2;
            const Status status = improve(point, choice.coordinates, share * violation, x, gain);
            if (status != Status::converged && status != Status::stalled) return status;
        }
    }

private:
    struct Choice {
        Indices coordinates;
        bool complete;  ///< Holds every violator.
    };

    /// The support, and as many again of the coordinates nearest to entering it.
    [[nodiscard]] Choice choose(const Evaluation& point, const Vector& subgradient) const {
        const Data::Shape& shape = problem_->shape();
        const Vector& leverages = problem_->columns().leverages;
        Indices support;
        Indices candidates;
        Index violators = 0;
        Vector scores(shape.weights());
        for (Index j = 0; j < shape.weights(); ++j) {
            const ScalarPenalty& term = regularizer_->term(j);
            if (point.x[j] != 0 || term.smooth_at(0)) {
                support.push_back(j);
                continue;
            }
            const double pull = point.gradient[j] < 0 ? (term.upper > 0 ? -point.gradient[j] : 0)
                                                      : (term.lower < 0 ? point.gradient[j] : 0);
            if (pull <= 0.8 * term.l1) continue;
            scores[j] = (pull - term.l1) * std::sqrt(leverages[j]);
            candidates.push_back(j);
            violators += Index(subgradient[j] != 0);
        }
        const Index size = std::ssize(support);
        const Index room = std::max(size, first_size());
        const Index added = std::min(room, 2 * violators + size / 8 + 4);
        for (const Index j : largest(std::move(candidates), added, scores)) support.push_back(j);
        std::inplace_merge(support.begin(), support.begin() + size, support.end());
        return {std::move(support), violators <= room};
    }

    /// As many coordinates as cost about one full pass to take on.
    [[nodiscard]] Index first_size() const {
        const Data::Shape& shape = problem_->shape();
        Index size = 16;
        while (size < 256 && dense_map_cost(shape, 2 * size) < 3 * shape.pass_cost + 1e5 &&
               4 * size < shape.rows)
            size *= 2;
        return size;
    }

    /// Solves on `chosen` until the violation there is at most `goal`.
    Status improve(const Evaluation& point, const Indices& chosen, double goal, Vector& x,
                   double& gain) {
        const Data::Shape& shape = problem_->shape();
        Indices features;
        for (const Index j : chosen)
            if (features.empty() || features.back() != j / shape.width)
                features.push_back(j / shape.width);
        const Indices coordinates = coordinates_of(features, shape);
        if (coordinates.empty()) return Status::stalled;
        const Evaluation start{point.x(at(coordinates)), point.gradient(at(coordinates)),
                               point.sums};
        const std::unique_ptr<Data> data = select_data(point, features, coordinates, start);
        const ElasticRegularizer regularizer = select_regularizer(coordinates, chosen);
        const Columns columns = problem_->columns().select(coordinates);
        Problem part(*data, regularizer, columns, problem_->least_loss(), problem_->workers());
        part.adopt(start);

        Step step(part, &regularizer.terms(), start.x, monitor_->effort());
        CompositeDriver driver(part, regularizer.terms(), goal, spent_, monitor_->effort().clock);
        const auto present = monitor_->present;
        monitor_->present = [&](const Vector& values) {
            x(at(coordinates)) = values;
            return present ? present(x) : x;
        };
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
            return done ? std::optional(Status::converged) : std::nullopt;
        });
        monitor_->present = present;
        x(at(coordinates)) = monitor_->best();
        gain = std::max(before - monitor_->best_fun(), 0.0);
        if (gain <= tolerance_.target(before)) strictness_ /= 100;
        round_cost_ =
            shape.pass_cost + double(monitor_->iterations() - first) * data->shape().pass_cost;
        ++monitor_->effort().evaluations;
        return status;
    }

    [[nodiscard]] std::unique_ptr<Data> select_data(const Evaluation& point,
                                                    const Indices& features,
                                                    const Indices& coordinates,
                                                    const Evaluation& start) const {
        Data& whole = problem_->data();
        const Data::Shape& shape = whole.shape();
        const Index count = std::ssize(coordinates);
        const double exact =
            double(shape.rows) * shape.hessian_row_cost(count) + cholesky_cost(count) / 2;
        if (shape.quadratic && count <= shape.largest_hessian() &&
            (shape.precomputed || exact <= std::max({3e5, 30 * shape.pass_cost, spent_})))
            return std::make_unique<GramData>(
                shape, cache_->get(whole, point.x, coordinates),
                GramData::Anchor{start.x, start.gradient, start.sums});
        return restrict_to(whole, features);
    }

    /// A feature brings all its classes along; those that were not chosen are held at zero.
    [[nodiscard]] ElasticRegularizer select_regularizer(const Indices& coordinates,
                                                        const Indices& chosen) const {
        std::vector<ScalarPenalty> terms;
        for (const Index j : coordinates) {
            terms.push_back(regularizer_->term(j));
            if (j < problem_->shape().weights() && !std::ranges::binary_search(chosen, j))
                terms.back().lower = terms.back().upper = 0;
        }
        return {regularizer_->ridge()(at(coordinates)), std::move(terms)};
    }

    Problem* problem_;
    const ElasticRegularizer* regularizer_;
    Tolerance tolerance_;
    GramCache* cache_;
    Monitor* monitor_;
    double strictness_ = 0.3;
    double spent_ = 0;
    double round_cost_ = 0;
};

}  // namespace aamd::detail
