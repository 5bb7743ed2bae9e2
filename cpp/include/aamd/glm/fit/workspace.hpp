#pragma once

#include "aamd/data/table.hpp"
#include "aamd/glm/factors/effects.hpp"
#include "aamd/glm/fit/null_model.hpp"
#include "aamd/glm/problem/centring.hpp"
#include "aamd/glm/problem/model.hpp"
#include "aamd/glm/proof/gap.hpp"
#include "aamd/glm/working_set/working_set.hpp"

namespace aamd::detail {

/// What the fits to one data set share: all that does not depend on the regularizer's strength.
class Workspace {
    Evaluation guess_;  // Of the null model. It comes first, since the centring evaluates it.

public:
    Workspace(Dataset& dataset, const Options& options, Workers& workers, const Glm& model = {})
        : guess_(guess_null_model(dataset)),
          dataset(dataset),
          workers(workers),
          clock(options.max_time),
          centring(*dataset.source, dataset, fits_its_map(options), model.standardize, &guess_),
          estimates_theta(model.family == Family::negative_binomial && !model.theta),
          wants_covariance(model.covariance != Covariance::none),
          absorbed(AbsorbedData::in(dataset)) {
        require(fits_its_map(options) || is_smooth(dataset.spec.family),
                "the quantile loss has no gradient, so it takes neither a method nor a mirror");
        dataset.spec.origin = centring.origin();
        if (centring.origin() != 0) dataset.source->retune(dataset.spec);
        if (!absorbed) return;
        absorbed->start_from(intercept_alone().x[0]);
        effects.emplace(*absorbed, dataset.absorbed);
    }

    Data& data() const { return stand_in_ ? *stand_in_ : *dataset.source; }
    const Data::Shape& shape() const { return data().shape(); }
    const Columns& columns() const { return centring.columns(); }
    double least_loss() const { return dataset.summary.least_loss * dataset.spec.scale; }
    Problem problem(const Regularizer& regularizer) const {
        return {data(), regularizer, columns(), least_loss(), workers};
    }
    Regularizer regularizer(const Glm& model, double alpha) const {
        return make_regularizer(model, alpha, shape(), centring.spreads());
    }

    const Evaluation& null_model(const Regularizer& regularizer) {
        if (null_.x.size() == 0)
            null_ = fit_null_model(problem(regularizer), dataset, std::exchange(guess_, {}));
        return null_;
    }

    /// Beside absorbed effects: the model that has an intercept in their place, and nothing else.
    const Evaluation& intercept_alone() {
        if (intercept_.x.size() > 0) return intercept_;
        Dataset alone{.spec = dataset.spec, .summary = dataset.summary};
        alone.spec.intercept = true;
        Rows rows = absorbed->rows();
        if (has_closed_form(alone)) {
            intercept_.x = guess_intercepts(alone.summary, alone.spec);
            const Vector t = Vector::Constant(Loss::block, intercept_.x[0]);
            intercept_.sums.value =
                alone.spec.scale *
                rows.total(workers, [&, loss = make_loss(alone.spec)](Loss::In y, Range) {
                    Loss::Scratch values(y.size());
                    Loss::Scratch slopes(y.size());
                    loss->evaluate(y, {t.data(), y.size()}, values, {slopes.data(), y.size()});
                    return values;
                });
            return intercept_;
        }
        rows.matrix = own(Dense(rows.count(), 0));
        alone.source =
            make_data(std::move(rows), alone.spec.predictors(), make_loss(alone.spec), workers);
        const Centring ones(*alone.source, alone, false);
        const Regularizer none(Vector::Zero(1));
        return intercept_ = fit_null_model(
                   {*alone.source, none, ones.columns(), least_loss(), workers}, alone, {});
    }

    /// From now on the loss is evaluated on `data`, or if that is null on the rows again.
    void stand_in(std::unique_ptr<Data> data) {
        memory.set.reset();
        stand_in_ = std::move(data);
    }
    bool has_stand_in() const { return stand_in_ != nullptr; }

    /// After the dataset's loss has changed.
    void forget() {
        null_ = guess_ = intercept_ = {};
        memory.set.reset();
    }

    /// A start from the user, which may leave the intercepts out, in the solver's coordinates.
    Vector admit(const Regularizer& regularizer, const Vector& x0) {
        require(x0.size() == shape().size() || x0.size() == shape().weights(),
                "x0 must have one entry for each coefficient, with or without the intercept");
        require(all_finite(x0), "x0 must be finite");
        Vector x = shape().intercept ? null_model(regularizer).x : x0;
        std::copy_n(x0.data(), x0.size(), x.data());
        if (x0.size() == shape().size()) x = centring.from_user(x);
        for (Index j = 0; j < shape().weights(); ++j)
            if (columns().norms[j] == 0) x[j] = 0;
        if (!regularizer.penalty() && shape().shift_invariant) remove_class_mean(x, shape().width);
        return regularizer.feasible(std::move(x));
    }

    Dataset& dataset;
    Workers& workers;
    const Clock clock;
    const Centring centring;
    const bool estimates_theta;
    const bool wants_covariance;
    AbsorbedData* const absorbed;  ///< Null without such effects.
    std::optional<Effects> effects;
    WorkingSetMemory memory;

private:
    Evaluation null_, intercept_;
    std::unique_ptr<Data> stand_in_;
};

/// Where a fit starts, and in which map the paper's methods run if the caller gives none.
struct Start {
    const Vector* x0 = nullptr;            ///< The user's,
    const Evaluation* previous = nullptr;  ///< or else the end of an earlier fit in this workspace.
    /// On a path, the point and the gradient to expect after that.
    const Evaluation* forecast = nullptr;
    /// Whether `previous` is likely to meet the tolerance as it is. Its `fun` must then be at the
    /// present strength.
    bool seems_solved = false;
    const MirrorMap* map = nullptr;
    double mu = 0;  ///< Relative to the map in use.
};

/// Where a fit has ended, in the solver's own coordinates.
struct Solution {
    Status status = Status::stalled;
    Evaluation point{};
    Gap gap{};
    Indices separating{};
    bool effects_separate = false;  ///< Absorbed effects do so with no feature.
    Indices
        aliased{};  ///< Beside absorbed effects: the features that were set to 0 for that reason.
    double clipped_loss = 0;  ///< What clipping the targets has left out of the weighted sum.
    std::string remarks{};
    Vector shared_point{};       ///< As in StoppingRule.
    double rank = not_a_number;  ///< Without absorbed effects, until fit_glm() adds theirs.
};

}  // namespace aamd::detail
