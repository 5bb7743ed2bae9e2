#pragma once

#include "aamd/data/fitted_rows.hpp"
#include "aamd/data/levels.hpp"
#include "aamd/glm/factors/elimination_driver.hpp"
#include "aamd/glm/factors/starts.hpp"
#include "aamd/solver/monitor.hpp"

namespace aamd::detail {

/// A model with absorbed effects a, as a function of the other coefficients alone: min_a loss(D a +
/// X w). That function is convex, its gradient is X^T V slopes at the best a, and its Hessian is
/// P^T W P as in EliminationMap. So penalties, paths and covariances need not know of the effects.
/// The proof checks that their own slopes vanish.
class AbsorbedData final : public Source {
public:
    /// Takes over the dataset's source, whose columns are [D X].
    AbsorbedData(Dataset& dataset, Workers& workers)
        : Source(shape_of(dataset)),
          joint_(std::move(dataset.source)),
          dataset_(&dataset),
          workers_(&workers),
          first_(joint_->shape().features - shape().features),
          none_(Vector::Zero(joint_->shape().size())) {
        measure();
    }

    /// Null unless the dataset has absorbed effects.
    static AbsorbedData* in(const Dataset& dataset) {
        return dynamic_cast<AbsorbedData*>(dataset.source.get());
    }

    /// Once the columns are centred.
    void start_from(double intercept) {
        map_ = std::make_unique<EliminationMap>(*joint_, dataset_->absorbed, first_, *workers_,
                                                Clock());
        intercept_ = intercept + (dataset_->summary.offset / dataset_->summary.weight);
        state_ = {Vector::Zero(first_ + shape().features)};
        std::fill_n(state_.x.data(), dataset_->absorbed.front().levels, intercept);
        if (has_log_link(dataset_->spec.family))
            match_means(*joint_->matrix(), rows(), dataset_->absorbed, state_.x, *workers_);
    }

    Sums evaluate(const Vector& x, Vector& gradient) override {
        gradient = own_part(settle(x).gradient);
        return state_.sums;
    }

    /// Whether the columns are few enough for descend().
    bool is_narrow() const { return shape().features <= widest_border; }
    /// Under a ridge or no penalty, steps on w and a together need one solve each, where an
    /// evaluation needs several.
    Status descend(Vector& x, const Vector& ridge, Monitor& monitor) {
        predict_effects(x);
        Indices columns = all_indices(x.size());
        std::erase_if(columns, [&](Index j) { return columns_.norms[first_ + j] == 0; });
        map_->border().choose(columns);
        if (!shape().quadratic) store_.clear();
        const Monitor::ChangeOfVariables variables(
            monitor, [&](const Vector& both) { return own_part(both); });
        const Status status = run(Regularizer(padded(ridge)), monitor, true);
        x = own_part(state_.x);
        if (status != Status::converged && status != Status::stalled) state_.gradient.resize(0);
        return status;
    }

    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        if (x) joint_->moments(&settle(*x).x, damping, sums, squares);
        sums = x ? own_part(sums) : sums_;
        squares = x ? own_part(squares) : squares_;
    }

    DualPoint dual_point(const Vector& x, const DualRequest& request) override {
        // What is left on the levels adds up in the z of a column that they nearly explain.
        const Vector floors =
            EliminationDriver::floors(joint_problem(none_), settle(x).sums) * polishing_share;
        if (!has_levels_)
            joint_->with_weights(state_.x, {}, [&](const Vector& weights) { fit_levels(weights); });
        // A search adds one move at a time. Keeping the earlier corrections also keeps their
        // rounding.
        if (request.moves.cols() != known_moves_ + 1 || known_moves_ == 0) {
            dual_ = {};
            known_moves_ = 0;
        }
        Vector move = known_moves_ == 0
                          ? Vector(map_->levels().solve(state_.gradient, dual_share, floors) * -1.0)
                          : Vector::Zero(state_.x.size());
        for (; known_moves_ < request.moves.cols(); ++known_moves_) {
            add_move(copy_of(&request.moves(0, known_moves_), x.size()), move);
            if (known_moves_ + 1 < request.moves.cols())
                dual_.add(std::exchange(move, Vector::Zero(move.size())));
        }
        dual_.add(move);
        dual_.margin = request.margin;
        dual_.typical_slope = request.typical_slope;
        for (int round = 0;; ++round) {
            DualPoint dual = joint_->dual_point(state_.x, dual_);
            dual.sums.absorbed_slope = largest_slope(dual.z);
            if (is_settled(dual.sums.absorbed_slope, state_.sums) ? round == 0 && known_moves_ > 1
                                                                  : round < most_corrections) {
                dual_.add(map_->levels().solve(dual.z, dual_share, floors) * -1.0);
                continue;
            }
            dual.z = own_part(dual.z);
            if (dual.squares.size() > 0) dual.squares = own_part(dual.squares);
            return dual;
        }
    }

    void recentre(const Vector& shift) override {
        joint_->recentre(padded(shift));
        store_.clear();
        measure();
    }
    void check_finite() override {
        if (const auto place = joint_->matrix()->find_non_finite())
            reject_non_finite(dataset_->names.matrix, place->first, place->second - first_);
    }
    void retune(const LossSpec& spec) override {
        joint_->retune(spec);
        store_.clear();
        state_.gradient.resize(0);
    }

    Loss::Pair total(const Vector& x, Statistic statistic) override {
        // A search for theta changes the loss at fixed predictors.
        return joint_->total(is_same(x, own_part(state_.x)) ? state_.x : settle(x).x, statistic);
    }
    void count_only(const Vector& weights) override { joint_->count_only(weights); }
    /// The ray is one of the whole model.
    RowCounts discount_along(const Vector& ray) override { return joint_->discount_along(ray); }

    Vector residual_histogram(const Vector& x, double origin, Range keys) override {
        return joint_->residual_histogram(settle(x).x, origin, keys);
    }

    Dense cluster_scores(const Vector& x, Index clustering, Range clusters) override {
        return rows_at(x)->cluster_scores(clustering, clusters);
    }
    /// With the columns as the last Hessian has projected them.
    const FittedRows* rows_at(const Vector& x) override {
        fitted_ = *joint_->rows_at(settle(x).x);
        fitted_.matrix = &map_->border();
        return &fitted_;
    }

    Vector leverages(const Vector& x, const HessianRequest& request) override {
        const Vector variances = effect_variances(x);
        FittedRows rows = *rows_at(x);
        rows.absorbed_variances = &variances;
        return rows.leverages(request);
    }

    // The whole model, with the effects first.
    Problem joint_problem(const Regularizer& regularizer) const {
        return {*joint_, regularizer, columns_, dataset_->summary.least_loss * dataset_->spec.scale,
                *workers_};
    }
    const Vector& joint_point(const Vector& x) { return settle(x).x; }
    /// The weights without the rows whose loss vanishes along a ray.
    Vector weights_beside(const Vector& ray) {
        FittedRows all = *joint_->rows_at(state_.x);
        all.informative = nullptr;
        return all.weights_beside(ray);
    }

    /// A move of w with that of the effects which best undoes it, by the last Hessian's projection.
    Vector joint_move(const Vector& move) const {
        Vector both = Vector::Zero(first_ + move.size());
        add_move(move, both);
        return both;
    }

    /// Its map, for the caller to refit.
    EliminationMap& release_map() {
        has_levels_ = false;
        store_.clear();
        return *map_;
    }
    /// Its factors alone, likewise.
    LevelSystem& release_levels() {
        has_levels_ = false;
        return map_->levels();
    }
    Vector padded(const Vector& own) const {
        return tabulate(first_ + own.size(),
                        [&](Index j) { return j < first_ ? 0 : own[j - first_]; });
    }
    const Rows& rows() const { return *dataset_->rows; }
    Workers& workers() const { return *workers_; }
    Index levels() const { return first_; }
    /// Each level's share of the weight.
    double level_weight(Index j) const { return square(columns_.norms[j]); }

protected:
    /// As FittedRows::absorbed_variances.
    Vector effect_variances(const Vector& x) {
        joint_->with_weights(settle(x).x, {.weighting = Weighting::expected},
                             [&](const Vector& weights) { map_->levels().fit(weights, {}, {}); });
        return map_->levels().variances();
    }

    Dense form_hessian(const Vector& x, const HessianRequest& request) override {
        settle(x);
        if (request.weighting >= Weighting::scores) {
            const Vector variances = request.whitening.size() > 0 ? effect_variances(x) : Vector();
            FittedRows rows = *rows_at(x);
            rows.absorbed_variances = &variances;
            return rows.score_products(request);
        }
        // Scores take the projection that goes with the Hessian, so no other may be kept.
        if (!shape().quadratic) store_.clear();
        const bool is_map = request.damping > 0 && !shape().quadratic;
        const double share = request.directions.size() > 0 ? weak_share
                             : is_map                      ? map_share
                                                           : exact_share;
        Dense hessian;
        joint_->with_weights(state_.x, request, [&](const Vector& weights) {
            fit_levels(weights);
            map_->border().choose(request.coordinates);
            hessian = map_->border_hessian(request, weights, share, columns_.norms);
        });
        return hessian;
    }

private:
    static constexpr Index widest_border = 500;
    /// An evaluation takes about this many passes, with its solves.
    static constexpr double evaluation_passes = 10;
    static constexpr Index most_steps = 200;
    /// Steps that end with the levels' slopes under this share of the rows' have met rounding.
    static constexpr double near_slope = 1e-6;
    /// The accuracy of a projection: for a map, for an exact Hessian, whose error is its square,
    /// and to tell a weak column from an aliased one.
    static constexpr double map_share = 1e-5;
    static constexpr double exact_share = 1e-8;
    static constexpr double weak_share = 1e-13;
    /// A dual point's corrections leave this share of the levels' z, or the next of the steps'
    /// floors.
    static constexpr double dual_share = 1e-10;
    static constexpr double polishing_share = 1e-3;
    static constexpr int most_corrections = 4;

    static Shape shape_of(const Dataset& dataset) {
        Shape shape = dataset.source->shape();
        shape.features -= dataset.absorbed.back().start + dataset.absorbed.back().levels;
        shape.stored = double(shape.rows * shape.features);
        shape.dense_share = 1;
        shape.pass_cost *= evaluation_passes;
        shape.sparse = false;
        shape.sweep_cost = infinity;
        shape.centres = shape.absorbs = true;
        shape.uncentred_curvature =
            make_loss(dataset.spec)
                ->typical_curvature(dataset.summary.target / dataset.summary.weight);
        return shape;
    }

    Vector own_part(const Vector& both) const {
        return copy_of(both.data() + first_, shape().features);
    }

    void measure() {
        Vector sums;
        Vector squares;
        joint_->moments(nullptr, 0, sums, squares);
        sums_ = own_part(sums);
        squares_ = own_part(squares);
        columns_.norms = tabulate(squares.size(), [&](Index j) { return std::sqrt(squares[j]); });
        columns_.inverse_curvatures =
            tabulate(squares.size(), [&, typical = shape().uncentred_curvature](Index j) {
                return squares[j] > tiny ? 1 / (typical * squares[j]) : 0;
            });
    }

    void fit_levels(const Vector& weights) {
        if (!std::exchange(has_levels_, true) || !shape().quadratic) map_->fit_levels(weights);
    }

    double largest_slope(const Vector& gradient) const {
        if (!all_finite(gradient)) return infinity;
        return max_over(first_, [&](Index j) {
            return std::abs(gradient[j]) / std::max(columns_.norms[j], tiny);
        });
    }
    /// Well within what the proof forgives.
    bool is_settled(double slope, const Sums& sums) const {
        return slope <= allowances::infeasibility(shape(), sums) / 2;
    }

    bool is_border_flat(const Step& step, const Sums& sums) const {
        const double allowed = allowances::infeasibility(shape(), sums);
        return all_over(shape().features, [&](Index j) {
            return std::abs(step.total_gradient()[first_ + j]) <=
                   allowed * columns_.norms[first_ + j];
        });
    }

    /// Adds a move of w, and to first order that of the best effects.
    void add_move(const Vector& move, Vector& both) const {
        add_scaled(1, move.data(), both.data() + first_, move.size());
        if (!map_->border().columns().empty())
            map_->border().offset_levels(gather(move, map_->border().columns()), both);
    }
    void predict_effects(const Vector& x) {
        if (state_.sums.value == infinity) state_.x = last_finite_;
        last_finite_ = state_.x;
        add_move(x - own_part(state_.x), state_.x);
        std::copy_n(x.data(), x.size(), state_.x.data() + first_);
    }

    /// The whole model at w = x and its best effects.
    const Evaluation& settle(const Vector& x) {
        if (state_.gradient.size() > 0 && is_same(x, own_part(state_.x))) return state_;
        predict_effects(x);
        const Options options;
        Monitor monitor(options, *workers_);
        run(none_, monitor, false);
        return state_;
    }

    /// Newton steps may fail from effects that leave rows far out on a straight or an overflowing
    /// part of the loss. They then start again from least squares, if that is lower.
    Status run(const Regularizer& regularizer, Monitor& monitor, bool moves_border) {
        const Status status = take_steps(regularizer, monitor, moves_border);
        const bool is_near =
            state_.sums.value < infinity &&
            state_.sums.absorbed_slope <= near_slope * std::sqrt(state_.sums.slope_square);
        if (status == Status::converged || status == Status::stopped || shape().quadratic ||
            is_near || (moves_border && monitor.limit()))
            return status;
        Evaluation start{padded(own_part(state_.x)), Vector(state_.x.size())};
        match_predictors(*joint_->matrix(), rows(), dataset_->spec, intercept_, release_levels(),
                         start.x, *workers_);
        if (has_log_link(dataset_->spec.family))
            match_means(*joint_->matrix(), rows(), dataset_->absorbed, start.x, *workers_);
        if (!(joint_->evaluate(start.x, start.gradient).value < state_.sums.value)) return status;
        state_ = std::move(start);
        return take_steps(regularizer, monitor, moves_border);
    }

    /// Newton steps from the present state, until rounding.
    Status take_steps(const Regularizer& regularizer, Monitor& monitor, bool moves_border) {
        Problem problem = joint_problem(regularizer);
        Step step(problem, nullptr, state_.x, monitor.effort());
        EliminationDriver driver(problem, *map_, moves_border, has_levels_ && shape().quadratic);
        const Index first = monitor.iterations();
        double last_slope = infinity;
        const auto verdict = [&]() -> std::optional<Status> {
            const Evaluation& point = problem.at(step.point().x, step.fun());
            const Index steps = monitor.iterations() - first;
            const double slope = largest_slope(point.gradient);
            const double noise =
                epsilon * (point.fun - problem.least_loss() + value_noise(point, columns_));
            const bool is_still = steps > 0 && std::abs(step.divergence()) <= noise;
            if (is_settled(slope, point.sums) &&
                (!moves_border || is_still || is_border_flat(step, point.sums)))
                return Status::converged;
            // What is left then is the rounding of the predictors, which only a dual point can
            // correct.
            const bool is_stuck = slope > std::exchange(last_slope, slope) / 2 && is_still;
            return is_stuck || steps == most_steps ? std::optional(Status::stalled) : std::nullopt;
        };
        const Status status = step.finite() ? monitor.run(step, driver, verdict) : Status::stalled;
        has_levels_ = has_levels_ || monitor.iterations() > first;
        problem.at(step.point().x, step.fun());
        state_ = problem.release();
        state_.sums.absorbed_slope = largest_slope(state_.gradient);
        if (!step.finite()) state_.sums.value = infinity;
        known_moves_ = 0;
        return status;
    }

    std::unique_ptr<Source> joint_;
    const Dataset* dataset_;
    Workers* workers_;
    Index first_;  // The column of the joint matrix at which X begins.
    Regularizer none_;
    Columns columns_;
    Vector sums_, squares_;  // Of X.
    std::unique_ptr<EliminationMap> map_;
    bool has_levels_ = false;  // Whether the map has been fitted to the loss's curvature.
    double intercept_ = 0;     // The mean predictor of the model without effects or columns.
    Evaluation state_;         // Without a gradient unless its effects are the best.
    Vector last_finite_;       // Where to start from after an overflow.
    DualRequest dual_;
    Index known_moves_ = 0;  // How many of the request's moves those hold.
    FittedRows fitted_{};
};

}  // namespace aamd::detail
