#pragma once

#include "aamd/design/gram/sparse_gram.hpp"
#include "aamd/solve/lanes/batch.hpp"
#include "aamd/solve/lanes/lane_gram.hpp"
#include "aamd/solve/lanes/lane_risks.hpp"
#include "aamd/solve/lanes/lane_rows.hpp"
#include "aamd/solve/lanes/lane_set.hpp"

namespace aamd::detail {

/// A forecast gives the start and the working set. One pass over all of X checks that set after a
/// first, rough step, and another at the end gives every lane's gradient for its proof.
///
/// Conjugate gradients are slow on a few columns that are nearly dependent, where a dense map is
/// cheap. So the lanes' work is counted, and they are skipped while single points would cost less.
class LaneBatch final : public PathBatch {
public:
    LaneBatch(Workspace& workspace, Regularizer regularizer, double top, Tolerance tolerance)
        : workspace_(&workspace),
          regularizer_(std::move(regularizer)),
          top_(top),
          whole_(workspace.problem(regularizer_)),
          tolerance_(std::move(tolerance)) {}

    Index solve(std::span<const double> alphas, const PathHistory& history,
                Monitor& monitor) override {
        if (failures_ == most_failures) return 0;
        Indices support;
        for (Index j = 0; j < whole_.shape().coefficients(); ++j)
            if (history.last().x[j] != 0) support.push_back(j);
        if (single_cost(std::ssize(support)) < least_single_cost_ || !fits_in_memory(support))
            return 0;
        for (room_ = 1; room_ < std::min(lanes::count, std::ssize(alphas)); ++room_)
            if (alphas[room_] < widest_span * alphas[0]) break;
        // Spare lanes cost as much as used ones, so the short batch comes first, where sets are
        // small. It is judged as the full ones that follow it would be.
        count_ = room_ < lanes::count ? room_ : (std::ssize(alphas) - 1) % lanes::count + 1;
        // A few points that cost little more than their passes do not repay opening the lanes.
        if (!source_ && room_ < least_count &&
            single_cost(std::ssize(support)) < few_passes * whole_.shape().cost.pass)
            return 0;
        for (Index l = 0; l < lanes::count; ++l)
            strengths_[l] = alphas[std::min(l, count_ - 1)] / top_;
        if (!source_) source_ = open_source(history.last().x);

        work_ = 0;
        start_from_forecast(history, support);
        const Status status = run_rounds(monitor);
        work_ += set_->work();
        const bool is_overrun =
            status != Status::converged && work_ + set_->iteration_cost() >= budget();
        const double each = work_ / double(room_);
        least_single_cost_ = each > single_cost(set_->size()) ? retry_factor * each : 0;
        failures_ += int(status != Status::converged && !is_overrun);
        const bool has_points = status != Status::non_finite && !is_overrun;
        if (has_points) split_points();
        set_.reset();
        return has_points ? count_ : 0;
    }

    Evaluation take_point(Index lane) override { return std::move(points_[lane]); }
    Baseline baseline(Index lane) const override { return source_->baseline(lane); }

private:
    /// The last alpha of a batch is at least this share of the first.
    static constexpr double widest_span = 0.4;
    /// The line through two solutions is followed down to this share of the last one's alpha.
    static constexpr double farthest_forecast = 0.6;
    /// A coordinate joins a working set once its slope is this share of its L1 strength: by the
    /// forecast, and by a pass.
    static constexpr double foreseen_entry = 0.9;
    static constexpr double near_entry = 0.97;
    /// The set must have those beyond these shares: after a rough step, and at the end. A column
    /// that depends on the support may tie with it, and costs the proof next to nothing.
    static constexpr double rough_entry = 0.995;
    static constexpr double final_entry = 1 + 1e-10;
    /// A rough step leaves this share of the squared violation.
    static constexpr double rough_share = 1e-3;
    /// After it, a set is made anew to shrink it to this share, and checked again if it has grown
    /// by this factor.
    static constexpr double shrunk_share = 0.7;
    static constexpr double grown_factor = 1.1;
    static constexpr Index least_count = 3;
    static constexpr double few_passes = 2;
    static constexpr int most_rounds = 20;
    static constexpr Index most_steps = 25;
    static constexpr int most_failures = 3;
    /// A batch is given up at this many times the cost of its points on their own.
    static constexpr double overrun = 3;
    /// Lanes are skipped until single points cost this many times what theirs did.
    static constexpr double retry_factor = 2;
    /// Copying a working set takes about as long as this many products with it.
    static constexpr double copy_products = 12;

    /// Rough nanoseconds of one point on its own, in a dense map on so many coordinates. Least
    /// squares updates a factor, unless its penalty has curvature; other losses take a few steps.
    double single_cost(Index count) const {
        constexpr double updates = 10;
        constexpr double factorizations = 2;
        constexpr double steps = 5;
        const Shape& shape = whole_.shape();
        if (count > shape.largest_hessian()) return infinity;
        const double solves = regularizer_.has_ridge() || regularizer_.terms().has_groups()
                                  ? factorizations * dense_use_cost(count)
                                  : updates * costs::triangular(count);
        // On wide data the pass over all of X finds only the gradient, and from a cache is quick.
        constexpr double cached_entries = 2e6;
        const bool is_quick =
            !shape.sparse && shape.features > shape.rows && shape.stored < cached_entries;
        const double passes = is_quick ? 0.3 : 1;
        if (shape.quadratic) return passes * shape.cost.pass + solves;
        return shape.cost.pass * (passes + steps * shape.share(count)) + solves +
               dense_map_cost(shape, count);
    }
    double budget() const {
        return overrun * double(room_) * single_cost(set_->size()) + costs::negligible;
    }

    /// Lanes may take as much memory as X itself, or this many bytes.
    bool fits_in_memory(const Indices& support) const {
        constexpr double always_allowed = 2.5e8;
        // A copy's entry has two precisions, and a working set has about twice its support.
        constexpr double entry_bytes = 2 * 16;
        constexpr double lane_bytes = 16 * lanes::count;  // For each predictor and coefficient.
        const Shape& shape = whole_.shape();
        if (shape.precomputed) return true;
        Indices features = support;
        for (Index& j : features) j /= shape.width;
        const double bytes = entry_bytes * whole_.likelihood().entries(features) +
                             lane_bytes * double(shape.rows * shape.width + 2 * shape.size());
        return bytes <= std::max(always_allowed, 8 * shape.stored);
    }

    /// Least squares goes by its Gram matrix if that is at hand, or is sparse and no larger than X.
    std::unique_ptr<LaneSource> open_source(const Vector& x) {
        const Shape& shape = whole_.shape();
        Source& source = *workspace_->dataset.source;
        if (shape.family->couples_rows())
            return std::make_unique<LaneRisks>(
                Point{{}, source.about(x)}.as<CoxExpansion>().rows());
        std::unique_ptr<Matrix> gram;
        if (shape.precomputed) {
            dense_gram_ = whole_.likelihood().about(x)->shared_hessian(
                {.coordinates = all_indices(x.size())});
            gram = view_dense(dense_gram_->data(), x.size(), x.size(), x.size(), false);
        } else if (shape.quadratic && shape.sparse) {
            with_weights(*source.about(x), {}, [&](const Vector& weights) {
                gram = sparse_gram(*source.matrix(), shape.intercept, weights, whole_.workers());
            });
        }
        if (!gram) return std::make_unique<LaneRows>(rows_at({{}, source.about(x)}), shape);
        return std::make_unique<LaneGram>(std::move(gram), shape,
                                          workspace_->null_model(regularizer_),
                                          whole_.columns().norms, whole_.workers());
    }

    Indices choose(const Indices& support, Vector ratios, double least) const {
        return choose_by_ratios(whole_, workspace_->memory.sets.selector, support,
                                std::move(ratios), least);
    }

    /// Each lane starts on the line through the last two solutions, but crosses no kink.
    void start_from_forecast(const PathHistory& history, const Indices& support) {
        const ModelPenalty& penalty = regularizer_.terms();
        const Evaluation& last = history.last();
        const Evaluation& earlier = history.earlier();
        lanes::Each strides{};
        for (Index l = 0; l < lanes::count; ++l)
            strides[l] = history.stride(
                std::max(strengths_[l] * top_, farthest_forecast * history.last_alpha()),
                2 * lanes::count);
        const Vector gradient = last.gradient + (last.gradient - earlier.gradient) * strides.back();
        adopt(choose(support, entry_ratios<1>(penalty, gradient, &strengths_.back()),
                     foreseen_entry));
        for (Index s = 0; s < set_->size(); ++s) {
            const Index j = set_->coordinates()[s];
            const bool may_cross =
                penalty.term(j).l1 == 0 || (penalty.group_of(j) >= 0 && last.x[j] != 0);
            for (Index l = 0; l < lanes::count; ++l) {
                const double x = last.x[j] + strides[l] * (last.x[j] - earlier.x[j]);
                x_[s * lanes::count + l] = may_cross || x * last.x[j] > 0 ? x : 0;
            }
        }
    }

    void adopt(const Indices& chosen) {
        if (set_) work_ += set_->work();
        set_.reset();
        set_ = std::make_unique<LaneSet>(whole_, *source_, chosen, strengths_, tolerance_,
                                         workspace_->clock);
        work_ += copy_products * set_->loss().product_cost();
        x_.setZero(set_->size() * lanes::count);
    }

    /// Moves to a new set, which holds the support.
    void move_to(const Indices& chosen) {
        const Indices coordinates = set_->coordinates();
        const Vector x = x_;
        adopt(chosen);
        const ColumnChoice slots(set_->coordinates(), whole_.shape().size());
        for (Index s = 0; s < std::ssize(coordinates); ++s)
            if (const Index slot = slots.places[coordinates[s]]; slot >= 0)
                std::copy_n(&x[s * lanes::count], lanes::count, &x_[slot * lanes::count]);
    }

    /// Makes a pass over all of X. Returns a new set if the present one lacks a coordinate, or
    /// after a rough step is far too large.
    std::optional<Indices> review(bool is_rough) {
        set_->loss().whole_gradient(gradient_);
        // Half of a pass, whose lanes cost about half as much as classes do.
        work_ += pass_cost(source_->matrix().layout(), whole_.shape().width * lanes::count) / 4;
        Vector ratios =
            entry_ratios<lanes::count>(regularizer_.terms(), gradient_, strengths_.data());
        Indices support;
        for (Index s = whole_.shape().intercepts(); s < set_->size(); ++s) {
            const double* own = &x_[s * lanes::count];
            if (std::any_of(own, own + lanes::count, [](double x) { return x != 0; }))
                support.push_back(set_->coordinates()[s]);
        }
        Indices chosen = choose(support, ratios, near_entry);
        for (const Index j : set_->coordinates()) ratios[j] = 0;
        const double needed = is_rough ? rough_entry : final_entry;
        if (std::ranges::any_of(chosen, [&](Index j) { return ratios[j] > needed; }) ||
            (is_rough && double(chosen.size()) < shrunk_share * double(set_->size())))
            return chosen;
        return std::nullopt;
    }

    /// Unless it is non_finite, the last evaluation and the whole gradient are then those of x.
    Status run_rounds(Monitor& monitor) {
        bool is_rough = true;  // Until a pass has confirmed the set.
        for (int round = 1;; ++round) {
            set_->set_budget(budget() - work_);
            Step step(*set_, &set_->penalty(), x_, monitor.effort());
            if (!step.finite()) return Status::non_finite;
            std::optional<Indices> next;
            const Index first = monitor.iterations();
            const Status status = monitor.run(step, *set_, [&]() -> std::optional<Status> {
                const Index steps = monitor.iterations() - first;
                if (set_->seems_done(step)) return Status::converged;
                if (is_rough && steps > 0) {
                    x_ = step.point().x;
                    next = review(true);
                    is_rough = next && double(next->size()) > grown_factor * double(set_->size());
                }
                set_->set_least_share(is_rough ? rough_share : 0);
                return next || steps == most_steps ? std::optional(Status::stalled) : std::nullopt;
            });
            if (!next || round == most_rounds) {
                x_ = set_->settled(step);
                next = review(false);
                if (!all_finite(gradient_)) return Status::non_finite;
                if (!next || status != Status::converged) return status;
                if (round == most_rounds) return Status::stalled;
            }
            move_to(*next);
        }
    }

    void split_points() {
        const Index size = whole_.shape().size();
        for (Index l = 0; l < count_; ++l) {
            points_[l] = {Vector::Zero(size), Vector(size), set_->sums()[l]};
            for (Index s = 0; s < set_->size(); ++s)
                points_[l].x[set_->coordinates()[s]] = x_[s * lanes::count + l];
        }
        by_patches(count_, size, [&](Index l, Index j) {
            points_[l].gradient[j] = gradient_[j * lanes::count + l];
        });
    }

    Workspace* workspace_;
    Regularizer regularizer_;
    double top_;
    Problem whole_;
    Tolerance tolerance_;
    std::shared_ptr<const Dense> dense_gram_;
    std::unique_ptr<LaneSource> source_;
    double least_single_cost_ = 0;
    int failures_ = 0;
    // Of the present batch. Spare lanes repeat its last point.
    Index count_ = 0;
    Index room_ = 0;  // How many points it could have taken.
    lanes::Each strengths_{};
    double work_ = 0;
    std::unique_ptr<LaneSet> set_;
    Vector x_;         // On the set.
    Vector gradient_;  // Of the loss, in every coordinate.
    std::array<Evaluation, lanes::count> points_;
};

AAMD_INLINE std::unique_ptr<PathBatch> make_batch(Workspace& workspace,
                                                  const Regularizer& regularizer, double top,
                                                  const Tolerance& tolerance,
                                                  const Options& options) {
    const Shape& shape = workspace.shape();
    const LossSpec& spec = workspace.dataset.spec;
    const bool has_plain_rows =
        workspace.dataset.source->matrix() && !shape.absorbs && !shape.family->is_ordinal();
    const bool keeps_its_loss = traits(spec).smooth && !estimates_theta(workspace.model) &&
                                !estimates_delta(workspace.model) &&
                                spec.corner.target_limit == infinity && !shape.family->edged;
    if (!has_plain_rows || !keeps_its_loss || !is_unwatched(options) || !regularizer.has_l1() ||
        regularizer.terms().has_bounds())
        return nullptr;
    return std::make_unique<LaneBatch>(workspace, regularizer, top, tolerance);
}

}  // namespace aamd::detail
