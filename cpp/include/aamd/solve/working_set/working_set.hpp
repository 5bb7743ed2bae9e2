#pragma once

#include "aamd/model/gram_likelihood.hpp"
#include "aamd/model/subset_likelihood.hpp"
#include "aamd/solve/maps/composite_driver.hpp"
#include "aamd/solve/working_set/selection.hpp"

namespace aamd::detail {

/// A problem on some coordinates, with the map that has been fitted to it. It serves for as many
/// rounds and points of a path as it holds what they need.
class WorkingSet {
public:
    /// `point` is one of the whole that is zero off the selection.
    WorkingSet(const Problem& whole, const Selection& selection, const Point& point,
               DenseAccount& account, const Clock& clock, double damping)
        : chosen_(selection.coordinates),
          features_(features_at(chosen_, whole.shape().width)),
          coordinates_(coordinates_of(features_, whole.shape())),
          likelihood_(select_likelihood(whole.likelihood(), selection, point, account)),
          regularizer_(select_regularizer(whole)),
          columns_(whole.columns().select(coordinates_)),
          problem_(*likelihood_, regularizer_, columns_, whole.least_loss(), whole.workers()),
          driver_(problem_, regularizer_.terms(), account, clock, damping) {}

    /// Whether it holds what is needed, and not much more.
    bool serves(const Selection& selection) const {
        constexpr std::size_t spare = 16;
        return std::ranges::includes(chosen_, selection.needed) &&
               chosen_.size() <= 2 * selection.coordinates.size() + spare;
    }

    /// Begins a run from `point`, with the whole's present regularizer.
    void begin(const Problem& whole, const Point& point, double goal) {
        regularizer_ = select_regularizer(whole);
        if (gram_) gram_->move_anchor(numbers_of(point));
        problem_.adopt(part_of(point));
        driver_.begin(regularizer_.terms(), goal);
    }

    Point part_of(const Point& point) const {
        if (auto* subset = dynamic_cast<SubsetLikelihood*>(likelihood_.get()))
            return {numbers_of(point), subset->about(point)};
        return likelihood_->resume(numbers_of(point));
    }

    const Indices& coordinates() const { return coordinates_; }
    const ModelPenalty& penalty() const { return regularizer_.terms(); }
    Problem& problem() { return problem_; }
    CompositeDriver& driver() { return driver_; }

private:
    Evaluation numbers_of(const Point& point) const {
        return {gather(point.x, coordinates_), gather(point.gradient, coordinates_), point.sums};
    }

    /// Least squares works on a Gram matrix where it would get a dense map.
    std::unique_ptr<Likelihood> select_likelihood(Likelihood& whole, const Selection& selection,
                                                  const Point& point, const DenseAccount& account) {
        const Shape& shape = whole.shape();
        const Index count = std::ssize(coordinates_);
        if (!shape.quadratic || count > shape.largest_hessian())
            return restrict_to(whole, features_);
        const double price =
            whole.missing_share(coordinates_) * double(shape.rows) * shape.hessian_row_cost(count);
        const double sweep_cost = CompositeDriver::sweep_cost(whole, features_);
        const bool is_worth =
            sweep_cost < infinity
                ? account.beats_sweeps(price, dense_use_cost(count), sweep_cost)
                : account.beats_steps(price + dense_use_cost(count) - costs::cholesky(count) / 2,
                                      2 * shape.cost.pass * shape.share(count));
        if (!shape.precomputed && !selection.takes_all && !is_worth)
            return restrict_to(whole, features_);
        auto gram = std::make_unique<GramLikelihood>(
            shape, point.about->shared_hessian({.coordinates = coordinates_}), numbers_of(point));
        gram_ = gram.get();
        return gram;
    }

    /// A feature brings all its classes along; those that were not chosen are held at zero.
    Regularizer select_regularizer(const Problem& whole) const {
        ModelPenalty penalty = whole.regularizer().penalty()->select(coordinates_);
        for (Index k = 0, next = 0; k < std::ssize(features_) * whole.shape().width; ++k) {
            if (next < std::ssize(chosen_) && chosen_[next] == coordinates_[k])
                ++next;
            else
                penalty.fix(k);
        }
        return Regularizer(gather(whole.regularizer().ridge(), coordinates_), std::move(penalty));
    }

    Indices chosen_, features_, coordinates_;
    GramLikelihood* gram_ = nullptr;  // The data, if it is one.
    std::unique_ptr<Likelihood> likelihood_;
    Regularizer regularizer_;
    Columns columns_;
    Problem problem_;
    CompositeDriver driver_;
};

/// What the working sets of one data set pass on to each other.
struct WorkingSetMemory {
    DenseAccount account;
    Selector selector;
    std::unique_ptr<WorkingSet> set;
};

}  // namespace aamd::detail
