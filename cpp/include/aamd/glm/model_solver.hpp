#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <utility>

#include "aamd/glm/clipping.hpp"
#include "aamd/glm/least_norm.hpp"
#include "aamd/glm/messages.hpp"
#include "aamd/glm/null_model.hpp"
#include "aamd/glm/problem/centring.hpp"
#include "aamd/glm/problem/model.hpp"
#include "aamd/glm/proof/separation.hpp"
#include "aamd/glm/quantile.hpp"
#include "aamd/glm/theta.hpp"

namespace aamd::detail {

inline bool fits_its_map(const Options& options) {
    return options.method == Method::automatic && !options.mirror;
}

/// Fits linear models to one data set. All that does not depend on the regularizer is set up once.
class ModelSolver {
public:
    /// The map of the paper's methods when the caller gives none, and mu relative to the map in
    /// use.
    struct Geometry {
        const MirrorMap* map = nullptr;
        double mu = 0;
    };

    /// Of the model, it reads what does not depend on the regularizer.
    ModelSolver(Dataset& dataset, const Options& options, Workers& workers, const Glm& model = {})
        : dataset_(&dataset),
          options_(&options),
          workers_(&workers),
          clock_(options.max_time),
          data_(dataset.source.get()),
          centring_(*dataset.source, dataset, is_fitted(), model.standardize),
          estimates_theta_(model.family == Family::negative_binomial && !model.theta) {
        require(is_fitted() || is_smooth(),
                "the quantile loss has no gradient, so it takes neither a method nor a mirror");
    }

    [[nodiscard]] const Data::Shape& shape() const { return data_->shape(); }
    [[nodiscard]] const Columns& columns() const { return centring_.columns(); }
    [[nodiscard]] const Centring& centring() const { return centring_; }
    [[nodiscard]] Problem problem(const Regularizer& regularizer) const {
        return {*data_, regularizer, columns(), least_loss(), *workers_};
    }

    [[nodiscard]] ElasticRegularizer regularizer(const Glm& model, double alpha) const {
        return make_regularizer(model, alpha, shape(), centring_.spreads());
    }

    /// Goes on from the last fit, which must have been by the default method and under the same
    /// regularizer but for its strength. `forecast` is the point and the gradient to expect.
    GlmResult follow(const Regularizer& regularizer, const Evaluation& forecast) {
        return fit(regularizer, nullptr, {}, *options_, &forecast);
    }

    /// `x0` may be null, and may leave the intercepts out.
    GlmResult fit(const Regularizer& regularizer, const Vector* x0, const Geometry& geometry) {
        return fit(regularizer, x0, geometry, *options_);
    }

    /// With another tolerance, other limits or another callback, but the same method.
    GlmResult fit(const Regularizer& regularizer, const Vector* x0, const Geometry& geometry,
                  const Options& options, const Evaluation* forecast = nullptr) {
        Monitor monitor(options, *workers_, clock_);
        const Monitor::Detour detour(monitor,
                                     [&](const Vector& x) { return centring_.to_user(x); });
        const double tol = options.tol.value_or(Tolerance::default_tol);
        const auto fit_from = [&](const Vector* start, const Evaluation* expected) {
            return is_smooth() ? fit_smooth(regularizer, start, geometry, tol, monitor, expected)
                               : fit_quantile(regularizer, start, tol, monitor);
        };
        const auto fit_again = [&](Vector near) {
            null_ = last_ = {};
            memory_.set.reset();
            return fit_from(&near, nullptr);
        };
        GlmResult result = fit_from(x0, forecast);
        if (!account_for_clipping(*dataset_, last_.x, result)) result = fit_again(result.x);
        // Theta and the coefficients are nearly orthogonal, so they settle in a few turns.
        for (int round = 0;
             estimates_theta_ && result.success() && update_theta(*dataset_, last_.x); ++round) {
            result = fit_again(result.x);
            if (round < most_theta_rounds || !result.success()) continue;
            result.status = Status::stalled;
            result.message = "The estimate of theta does not settle. Give it a value.";
        }
        if (estimates_theta_ && result.theta >= largest_theta(dataset_->summary))
            result.message +=
                " The counts are not overdispersed, so theta is at its limit and this is the "
                "Poisson fit.";
        return result;
    }

    /// Where the last fit ended, in the solver's own coordinates.
    [[nodiscard]] const Evaluation& last() const { return last_; }

    /// Works on the Gram matrix from now on, or on the rows again.
    void precompute(const Regularizer& regularizer) {
        const Evaluation& null = null_model(regularizer);
        auto gram = std::make_shared<Dense>(
            data_->hessian(null.x, {.coordinates = all_indices(null.x.size())}));
        gram_ = std::make_unique<GramData>(shape(), std::move(gram), null);
        data_ = gram_.get();
        memory_.set.reset();
    }
    void use_rows() {
        data_ = dataset_->source.get();
        last_ = {};
        memory_.set.reset();
    }
    [[nodiscard]] bool uses_gram() const { return data_ == gram_.get(); }
    [[nodiscard]] double null_loss() const { return null_.sums.value; }

    [[nodiscard]] bool is_fitted() const { return fits_its_map(*options_); }
    [[nodiscard]] bool is_smooth() const { return dataset_->spec.family != Family::quantile; }

private:
    static constexpr int most_theta_rounds = 200;

    [[nodiscard]] double least_loss() const {
        return dataset_->summary.least_loss * dataset_->spec.scale;
    }

    GlmResult fit_smooth(const Regularizer& regularizer, const Vector* x0, const Geometry& geometry,
                         double tol, Monitor& monitor, const Evaluation* forecast) {
        Problem problem = this->problem(regularizer);
        const Evaluation& null = null_model(regularizer);
        const Tolerance tolerance(tol, null.sums.value + regularizer.value(null.x), *dataset_,
                                  null.x.tail(shape().size() - shape().weights()),
                                  is_fitted() && !regularizer.has_l1());
        monitor.set_constant(make_loss(dataset_->spec)->constant());
        StoppingRule rule(problem, tolerance);
        Vector x = forecast ? last_.x : choose_start(problem, x0, tolerance, rule);
        if (forecast) problem.adopt(std::exchange(last_, {}));
        if (!std::isfinite(problem.at(x).fun))
            return describe(problem, x, monitor.finish(Status::non_finite));

        const mirrors::Quadratic euclidean;
        const MirrorMap* map = options_->mirror ? options_->mirror : geometry.map;
        Status status = is_fitted()
                            ? run_fitted(*dataset_, problem, memory_, monitor, rule, x, forecast)
                            : run_in_map(problem, map ? *map : euclidean, options_->method,
                                         geometry.mu, monitor, rule, x);
        if (status != Status::converged) {
            const bool stalled = status == Status::stalled;
            if (rule.conclude(problem.at(x), stalled) && status != Status::stopped)
                status = Status::converged;
        }
        if (status == Status::stalled) check_underflow(problem.at(x));
        Result result = monitor.finish(status);
        result.gap = rule.gap();
        if (result.success() && result.nit > 0 && result.gap && is_fitted())
            shorten(problem, tolerance, dataset_->summary, x, *result.gap);
        if (centring_.is_shifted()) round_to_user(problem, tolerance, x, result);
        last_ = problem.at(x);
        const Indices separating = find_separation(problem, rule, result);
        return describe(problem, x, std::move(result), separating);
    }

    GlmResult fit_quantile(const Regularizer& regularizer, const Vector* x0, double tol,
                           Monitor& monitor) {
        const Vector& null = null_model(regularizer).x;
        QuantileHomotopy homotopy(*dataset_->source, *dataset_, regularizer, columns(), *workers_,
                                  monitor);
        Vector start = x0 ? admit(regularizer, *x0) : null;
        dataset_->source->retune(dataset_->spec);
        if (x0 && options_->max_iter > 0 &&
            !(problem(regularizer).at(start).fun < null_.sums.value + regularizer.value(null)))
            start = null;
        QuantileHomotopy::Outcome outcome = homotopy.run(start);
        if (outcome.status == Status::stalled && homotopy.is_within(tol, outcome, null))
            outcome.status = Status::converged;
        Result result = monitor.finish(outcome.status);
        const double gap = std::max(outcome.fun - outcome.lower, 0.0);
        if (outcome.proven) result.gap = gap + homotopy.rounding(outcome) / 8;

        dataset_->source->retune(dataset_->spec);
        Problem exact = problem(regularizer);
        Vector x = std::move(outcome.x);
        // The user's intercept may be too large to hold ours exactly.
        if (centring_.is_shifted()) x = centring_.from_user(centring_.to_user(x));
        last_ = exact.at(x);
        if (result.gap) *result.gap += std::max(last_.fun - outcome.fun, 0.0);
        last_.gradient = outcome.stage.gradient;
        exact.adopt(last_);
        return describe(exact, x, std::move(result));
    }

    /// All weights zero, or as near as the bounds allow, with the best intercepts. For a quantile
    /// they are only a guess.
    const Evaluation& null_model(const Regularizer& regularizer) {
        if (null_.x.size() > 0) return null_;
        Vector x = Vector::Zero(shape().size());
        if (regularizer.penalty()) regularizer.penalty()->make_feasible(x);
        if (shape().intercept) {
            const bool closed_form = x.isZero(0) && dataset_->summary.offset_rows == 0 &&
                                     !has_straight_parts(dataset_->spec.family);
            x.tail(shape().width) =
                guess_intercepts(dataset_->summary, dataset_->spec, centring_.origin());
            for (Index j = 0; j < shape().weights() && !closed_form; ++j)
                x[shape().weights() + j % shape().width] -= columns().means[j] * x[j];
            if (!closed_form && is_smooth())
                fit_intercepts(*data_, columns(), least_loss(), *workers_, x);
        }
        null_.gradient.resize(x.size());
        null_.sums = data_->evaluate(x, null_.gradient);
        null_.x = std::move(x);
        return null_;
    }

    [[nodiscard]] Vector admit(const Regularizer& regularizer, const Vector& x0) const {
        require(x0.size() == shape().size() || x0.size() == shape().weights(),
                "x0 must have one entry for each coefficient, with or without the intercept");
        require(x0.allFinite(), "x0 must be finite");
        Vector x = null_.x;
        x.head(x0.size()) = x0;
        if (x0.size() == shape().size()) x = centring_.from_user(x);
        for (Index j = 0; j < shape().weights(); ++j)
            if (columns().norms[j] == 0) x[j] = 0;
        if (regularizer.penalty())
            regularizer.penalty()->make_feasible(x);
        else if (shape().width > 1)
            remove_class_mean(x, shape().width);
        return x;
    }

    /// The paper's methods start at x0 or 0. The default takes the null model unless x0 is better.
    Vector choose_start(Problem& problem, const Vector* x0, const Tolerance& tolerance,
                        StoppingRule& rule) {
        const Regularizer& regularizer = problem.regularizer();
        problem.adopt(null_);
        if (!x0 && is_fitted()) return null_.x;
        Vector x = admit(regularizer, x0 ? *x0 : Vector::Zero(shape().size()));
        if (!is_fitted())
            return rule.accepts(problem.at(null_.x), infinity, 0, no_estimate) ? null_.x : x;
        if (last_.x.size() > 0) {
            problem.adopt(last_);
            if (*x0 == centring_.to_user(last_.x)) x = last_.x;
        }
        const double fun = problem.at(x).fun;
        if (fun < tolerance.null_fun || (options_->max_iter == 0 && std::isfinite(fun))) return x;
        problem.adopt(null_);
        return null_.x;
    }

    /// The features that separate rows. If they separate all, the result becomes unbounded.
    Indices find_separation(const Problem& problem, const StoppingRule& rule,
                            Result& result) const {
        // Rows that are truly separated end far beyond this margin.
        constexpr double suspect_margin = 11;
        if (!rule.tolerance().separable || !(result.success() || result.status == Status::stalled))
            return {};
        const auto descend = [&](Problem& other, StoppingRule& its_rule, Vector& start) {
            const Options brief{.max_iter = 200};
            Monitor aside(brief, *workers_, clock_);
            WorkingSetMemory memory;
            run_fitted(*dataset_, other, memory, aside, its_rule, start);
        };
        const Separation separation(problem, rule.tolerance(), descend);
        if (Indices features = separation.whole(last_, result.gap, null_loss());
            !features.empty()) {
            result.status = Status::unbounded;
            result.gap.reset();
            return features;
        }
        const Proof& proof = rule.proof();
        if (!result.gap || (result.success() && proof.margin == infinity && proof.reach < 0.1))
            return {};
        const Tail tail = make_loss(dataset_->spec)->tail();
        return separation.partial(last_.x,
                                  tail.distance(std::min(proof.margin - 3, suspect_margin)));
    }

    /// A column that acts on the loss but has no measurable norm.
    void check_underflow(const Evaluation& point) const {
        if (((columns().norms.array() < 1e-150) && (point.gradient.array() != 0)).any())
            throw std::invalid_argument(dataset_->names.matrix +
                                        " has a column too small to square; rescale it");
    }

    /// The user's intercept may be too large to hold ours exactly; what that loses joins the gap.
    void round_to_user(Problem& problem, const Tolerance& tolerance, Vector& x,
                       Result& result) const {
        const Evaluation& point = problem.at(x);
        const Vector rounded = centring_.from_user(centring_.to_user(x));
        const double target = tolerance.target(point.fun);
        const Index width = shape().width;
        const Vector move = (rounded - x).tail(width);
        const double curvature = 10 / columns().leverages[shape().weights()];
        const double harm =
            std::abs(point.gradient.tail(width).dot(move)) + curvature * move.squaredNorm();
        double loss = harm;
        if (harm > 1e-6 * target) {
            const double before = point.fun;
            x = rounded;
            loss = std::max(problem.at(x).fun - before, 0.0);
        }
        if (!result.gap) return;
        *result.gap += loss;
        const bool visible = loss > 4 * epsilon * std::abs(point.fun);
        if (result.success() && visible && *result.gap > target && harm > 1e-6 * target)
            result.status = Status::stalled;
    }

    [[nodiscard]] GlmResult describe(Problem& problem, const Vector& x, Result outcome,
                                     const Indices& separating = {}) const {
        GlmResult result{std::move(outcome), {}, Vector::Zero(shape().width), separating};
        const Evaluation& point = problem.at(x);
        Vector gradient = point.gradient;
        centring_.gradient_to_user(gradient);
        problem.regularizer().complete(x, gradient);
        const LossSpec& spec = dataset_->spec;
        result.fun = point.fun + make_loss(spec)->constant();
        result.deviance = 2 * (point.sums.value - least_loss()) / spec.scale;
        if (is_smooth()) result.null_deviance = 2 * (null_loss() - least_loss()) / spec.scale;
        if (spec.family == Family::negative_binomial) result.theta = spec.parameter;
        result.observations = dataset_->summary.observations;
        result.residual = gradient.lpNorm<Eigen::Infinity>();
        set_coefficients(result, centring_.to_user(x), shape());
        explain(result, spec.family);
        return result;
    }

    Dataset* dataset_;
    const Options* options_;
    Workers* workers_;
    Clock clock_;
    Data* data_;
    Centring centring_;
    bool estimates_theta_;
    Evaluation null_, last_;
    std::unique_ptr<GramData> gram_;
    WorkingSetMemory memory_;
};

}  // namespace aamd::detail
