#pragma once

#include "aamd/optimize/minimize/monitor.hpp"
#include "aamd/solve/elimination/elimination_driver.hpp"

namespace aamd::detail {

/// A model with absorbed effects a, as a function of the other coefficients alone: min_a loss(D a +
/// X w). That function is convex, its gradient is X^T V slopes at the best a, and its Hessian is
/// P^T W P as in EliminationMap. So penalties, paths and covariances need not know of the effects.
/// The proof checks that their own slopes vanish.
class ProfileLikelihood final : public Source {
public:
    /// It owns the effects, so those that were proved are those that are reported.
    class About final : public RowExpansion {
    public:
        About(ProfileLikelihood& of, Point joint)
            : RowExpansion(of), of_(&of), joint_(std::move(joint)) {}

        /// Of the whole model, with the effects first.
        const Point& joint() const { return joint_; }

        Sums evaluate(Vector& gradient) override {
            gradient = of_->own_part(joint_.gradient);
            return joint_.sums;
        }

        Moments moments(double damping) override {
            return of_->own_part(joint_.about->moments(damping));
        }

        DualPoint dual_point(const DualRequest& request) override {
            // What is left on the levels adds up in the z of a column that they nearly explain.
            const Vector floors =
                EliminationDriver::floors(of_->joint_problem(of_->none_), joint_.sums) *
                polishing_share;
            const auto correction = [&](const Vector& z) {
                return Vector(of_->map_->levels().solve(z, dual_share, floors) * -1.0);
            };
            if (!of_->has_levels_)
                with_weights(*joint_.about, {},
                             [&](const Vector& weights) { of_->fit_levels(weights); });
            // A search adds one move at a time. Keeping the earlier corrections also keeps their
            // rounding.
            if (request.moves.cols() != known_moves_ + 1 || known_moves_ == 0) {
                dual_ = {};
                known_moves_ = 0;
            }
            Vector move =
                known_moves_ == 0 ? correction(joint_.gradient) : Vector::Zero(joint_.x.size());
            for (; known_moves_ < request.moves.cols(); ++known_moves_) {
                move +=
                    of_->joint_move(copy_of(&request.moves(0, known_moves_), request.moves.rows()));
                if (known_moves_ + 1 < request.moves.cols())
                    dual_.add(std::exchange(move, Vector::Zero(move.size())));
            }
            dual_.add(move);
            dual_.margin = request.margin;
            dual_.typical_slope = request.typical_slope;
            for (int round = 0;; ++round) {
                DualPoint dual = joint_.about->dual_point(dual_);
                dual.sums.absorbed_slope = of_->largest_slope(dual.z);
                if (of_->is_settled(dual.sums.absorbed_slope, joint_.sums)
                        ? round == 0 && known_moves_ > 1
                        : round < most_corrections) {
                    dual_.add(correction(dual.z));
                    continue;
                }
                dual.z = of_->own_part(dual.z);
                if (dual.squares.size() > 0) dual.squares = of_->own_part(dual.squares);
                return dual;
            }
        }

        /// With the columns as the last Hessian has projected them.
        FittedRows rows(bool for_leverages) override {
            if (for_leverages && variances_.size() == 0) {
                LevelSystem& levels = of_->map_->levels();
                with_weights(*joint_.about, {.weighting = Weighting::expected},
                             [&](const Vector& weights) { levels.fit(weights, {}, {}); });
                variances_ = levels.variances();
            }
            FittedRows fitted = rows_at(joint_);
            fitted.matrix = &of_->map_->border();
            fitted.absorbed_variances = &variances_;
            return fitted;
        }

        void with_hessians(const HessianRequest& request,
                           Callback<const RowHessians&> use) override {
            joint_.as<RowExpansion>().with_hessians(request, use);
        }

    private:
        Dense form_hessian(const HessianRequest& request) override {
            if (request.weighting >= Weighting::scores)
                return rows(request.whitening.size() > 0).score_products(request);
            const bool is_quadratic = of_->shape_.quadratic;
            if (!is_quadratic) of_->outdate_hessian();
            of_->projected_ = store();
            const double share =
                request.directions.size() > 0 ? weak_share
                : request.damping > 0 && request.weighting == Weighting::curvature && !is_quadratic
                    ? map_share
                    : exact_share;
            Dense hessian;
            with_weights(*joint_.about, request, [&](const Vector& weights) {
                of_->fit_levels(weights);
                of_->map_->border().choose(request.coordinates);
                hessian = of_->map_->border_hessian(request, weights, share);
            });
            return hessian;
        }

        ProfileLikelihood* of_;
        Point joint_;
        Vector variances_;
        DualRequest dual_;
        Index known_moves_ = 0;  // How many of the request's moves that holds.
    };

    /// Takes over the dataset's source, whose columns are [D X].
    ProfileLikelihood(Dataset& dataset, Workers& workers)
        : Source(shape_of(dataset)),
          joint_(std::move(dataset.source)),
          dataset_(&dataset),
          workers_(&workers),
          first_(joint_->shape().features - shape().features),
          none_(Vector::Zero(joint_->shape().size())) {}

    /// Once the columns are centred.
    void start_from(double intercept) {
        map_ = std::make_unique<EliminationMap>(*joint_, dataset_->absorbed, first_, *workers_,
                                                Clock());
        intercept_ = intercept + (dataset_->summary.offset / dataset_->summary.weight);
        start_.setZero(first_ + shape().features);
        std::fill_n(start_.data(), dataset_->absorbed.front().levels, intercept);
        if (shape_.family->link == Link::log)
            match_means(*joint_->matrix(), rows(), dataset_->absorbed, start_, *workers_);
    }

    std::shared_ptr<Expansion> about(const Vector& x) override {
        const Options options;
        Monitor monitor(options, *workers_);
        return std::make_shared<About>(*this, run(x, none_, monitor, false).second);
    }

    /// Whether descend() is cheap: the columns are few, or nearly all are the levels of factors.
    bool is_narrow() const { return shape().features <= widest_border || has_large_factor(); }

    /// Under a ridge or no penalty, steps on w and a together need one solve each, where an
    /// evaluation needs several.
    std::pair<Status, Point> descend(const Vector& x, const Vector& ridge, Monitor& monitor) {
        if (!shape().quadratic) outdate_hessian();
        const Monitor::ChangeOfVariables variables(
            monitor, [&](const Vector& both) { return own_part(both); });
        auto [status, joint] = run(x, Regularizer(padded(ridge)), monitor, true);
        Point point{{own_part(joint.x), own_part(joint.gradient), joint.sums}};
        if (status != Status::converged && status != Status::stalled) return {status, at(point.x)};
        point.about = std::make_shared<About>(*this, std::move(joint));
        return {status, std::move(point)};
    }

    Moments column_moments(Point* /*guess*/) override {
        const Moments moments = joint_->column_moments(nullptr);
        columns_ = Columns::of(moments, joint_->shape(), 0, shape_.uncentred_curvature);
        return own_part(moments);
    }

    void recentre(const Vector& shift) override { joint_->recentre(padded(shift)); }
    void retune(const LossSpec& spec) override { joint_->retune(spec); }
    /// The ray is one of the whole model.
    RowCounts discount_along(const Vector& ray) override { return joint_->discount_along(ray); }

    void check_finite() override {
        detail::check_finite(*joint_->matrix(), dataset_->names.matrix, {0, -first_});
    }

    // The whole model, with the effects first.
    Problem joint_problem(const Regularizer& regularizer) const {
        return {*joint_, regularizer, columns_, dataset_->summary.least_loss * dataset_->spec.scale,
                *workers_};
    }

    /// A move of w with that of the effects which best undoes it, by the last Hessian's projection.
    Vector joint_move(const Vector& move) const {
        Vector both = padded(move);
        const ProjectedMatrix& border = map_->border();
        border.offset_levels(gather(move, border.columns()), both);
        return both;
    }

    /// Its map, for the caller to refit.
    EliminationMap& release_map() {
        has_levels_ = false;
        outdate_hessian();
        return *map_;
    }

    Vector padded(const Vector& own) const {
        return tabulate(first_ + own.size(),
                        [&](Index j) { return j < first_ ? 0 : own[j - first_]; });
    }

    const Rows& rows() const { return *dataset_->rows; }
    Index levels() const { return first_; }
    /// Each level's share of the weight.
    double level_weight(Index j) const { return square(columns_.norms[j]); }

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
        shape.cost.pass *= evaluation_passes;
        shape.sparse = false;
        shape.cost.sweep = infinity;
        shape.absorbs = true;
        shape.uncentred_curvature =
            make_loss(dataset.spec)->typical_curvature(dataset.summary.mean());
        return shape;
    }

    Vector own_part(const Vector& both) const {
        return copy_of(both.data() + first_, shape().features);
    }

    bool has_large_factor() const {
        return shape().features > widest_border / 4 && !EliminationMap::factors_of(*joint_).empty();
    }

    Moments own_part(const Moments& both) const {
        return {own_part(both.sums), own_part(both.squares)};
    }

    /// Scores take the projection that goes with the Hessian, so no point may keep another.
    void outdate_hessian() {
        if (const std::shared_ptr<HessianStore> store = projected_.lock()) store->clear();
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

    /// From the last effects, moved to first order for x. Newton steps may fail from effects that
    /// leave rows far out on a straight or an overflowing part of the loss. They then start again
    /// from least squares, if that is lower.
    std::pair<Status, Point> run(const Vector& x, const Regularizer& regularizer, Monitor& monitor,
                                 bool moves_border) {
        Vector start = start_ + joint_move(x - own_part(start_));
        std::copy_n(x.data(), x.size(), start.data() + first_);
        if (moves_border) {
            Indices columns = all_indices(x.size());
            std::erase_if(columns, [&](Index j) { return columns_.norms[first_ + j] == 0; });
            map_->border().choose(columns);
        }
        std::pair<Status, Point> end = take_steps(start, regularizer, monitor, moves_border);
        const Sums sums = end.second.sums;
        const bool is_near = sums.value < infinity &&
                             sums.absorbed_slope <= near_slope * std::sqrt(sums.slope_square) &&
                             sums.slope_square < infinity;
        if (end.first != Status::converged && end.first != Status::stopped && !shape().quadratic &&
            !is_near && !(moves_border && monitor.limit())) {
            start = padded(own_part(end.second.x));
            has_levels_ = false;
            match_predictors(*joint_->matrix(), rows(), dataset_->spec, intercept_, map_->levels(),
                             start, *workers_);
            if (shape_.family->link == Link::log)
                match_means(*joint_->matrix(), rows(), dataset_->absorbed, start, *workers_);
            if (joint_->at(start).sums.value < sums.value)
                end = take_steps(start, regularizer, monitor, moves_border);
        }
        Point& point = end.second;
        if (point.sums.value < infinity) start_ = point.x;
        point.sums.may_have_far_rows = shape_.family->separable && rows_at(point).has_far_row();
        return end;
    }

    /// Newton steps until rounding.
    std::pair<Status, Point> take_steps(const Vector& start, const Regularizer& regularizer,
                                        Monitor& monitor, bool moves_border) {
        Problem problem = joint_problem(regularizer);
        Step step(problem, nullptr, start, monitor.effort());
        const auto wider = moves_border && has_large_factor()
                               ? EliminationMap::of(*joint_, *workers_, monitor.effort().clock)
                               : nullptr;
        EliminationDriver driver(problem, wider ? *wider : *map_, moves_border,
                                 !wider && has_levels_ && shape().quadratic);
        const Index first = monitor.iterations();
        double last_slope = infinity;
        const auto verdict = [&]() -> std::optional<Status> {
            const Evaluation& point = problem.at(step.point().x, step.fun());
            const Index steps = monitor.iterations() - first;
            const double slope = largest_slope(point.gradient);
            const double noise = epsilon * (point.fun - problem.least_loss() + value_noise(point));
            const bool is_still = steps > 0 && std::abs(step.divergence()) <= noise;
            if (is_settled(slope, point.sums) &&
                (!moves_border || is_still || is_border_flat(step, point.sums)))
                return Status::converged;
            // What is left then is the rounding of the predictors, which only a dual point can
            // correct. Damped steps are short for another reason.
            const bool is_stuck = slope > std::exchange(last_slope, slope) / 2 && is_still &&
                                  (!driver.is_damped() || slope <= epsilon * point.terms);
            return is_stuck || steps == most_steps ? std::optional(Status::stalled) : std::nullopt;
        };
        const Status status = step.finite() ? monitor.run(step, driver, verdict) : Status::stalled;
        // A dual point cannot be corrected in a damped map.
        has_levels_ =
            !shape().family->straight && (has_levels_ || (!wider && monitor.iterations() > first));
        problem.at(step.point().x, step.fun());
        Point end = problem.release();
        end.sums.absorbed_slope = largest_slope(end.gradient);
        if (!step.finite()) end.sums.value = infinity;
        return {status, std::move(end)};
    }

    std::unique_ptr<Source> joint_;
    const Dataset* dataset_;
    Workers* workers_;
    Index first_;  // The column of the joint matrix at which X begins.
    Regularizer none_;
    Columns columns_;

    std::unique_ptr<EliminationMap> map_;
    bool has_levels_ = false;  // Whether the map has been fitted to the loss's curvature.
    double intercept_ = 0;     // The mean predictor of the model without effects or columns.
    Vector start_;             // The last point of the whole model that was finite.
    std::weak_ptr<HessianStore> projected_;  // Of the point that has projected the columns last.
};

}  // namespace aamd::detail
