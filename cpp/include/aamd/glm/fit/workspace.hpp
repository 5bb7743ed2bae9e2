#pragma once

#include "aamd/data/table.hpp"
#include "aamd/glm/factors/effects.hpp"
#include "aamd/glm/fit/null_model.hpp"
#include "aamd/glm/geometry/null_space.hpp"
#include "aamd/glm/problem/centring.hpp"
#include "aamd/glm/problem/result.hpp"
#include "aamd/glm/proof/gap.hpp"
#include "aamd/glm/working_set/working_set.hpp"

namespace aamd::detail {

/// How the columns that nothing holds back depend on each other.
struct Dependence {
    Indices free{};     ///< Their coordinates,
    Indices empty{};    ///< and among them those of columns of zeros.
    NullSpace space{};  ///< Of the others.
    Index rank = 0;
    Vector level_move{};  ///< What absorbed effects add to that space's witness.
};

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
          estimates_delta(model.family == Family::huber && !model.huber_delta),
          wants_covariance(model.covariance != Covariance::none),
          wants_shortest(model.shortest),
          references(model.references),
          absorbed(AbsorbedData::in(dataset)),
          precision_(model.precision) {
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

    /// For each coordinate, the norm of what its type may have rounded off its column.
    Vector roundings() const {
        return tabulate(shape().size(), [&](Index j) {
            return j < shape().weights()
                       ? centring.given_norm(j) *
                             per_feature(precision_, j / shape().width, dataset.precision)
                       : 0;
        });
    }

    bool has_null_model() const { return null_.x.size() > 0; }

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
    const bool estimates_delta;
    const bool wants_covariance;
    const bool wants_shortest;
    const Indices references;
    AbsorbedData* const absorbed;  ///< Null without such effects.
    std::optional<Effects> effects;
    WorkingSetMemory memory;
    std::shared_ptr<const Dependence> dependence;  ///< The last that was found.
    double least_delta = 0;  ///< Where Huber's is estimated, once it has been.

private:
    Vector precision_;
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

/// What became of the coefficients of columns that depend on each other.
enum class Aliasing : std::uint8_t {
    dropped,  ///< The pivots are 0.
    shortest,
    arbitrary,  ///< Bounds keep them where the fit left them.
    pending     ///< The pivots are to be held at 0 in another fit.
};

/// Where a fit has ended, in the solver's own coordinates.
struct Solution {
    Status status = Status::stalled;
    Evaluation point{};
    Gap gap{};
    Indices separating{};
    bool effects_separate = false;  ///< Absorbed effects do so with no feature.
    /// Along which some rows separate. With absorbed effects it is one of the whole model.
    Vector ray{};
    bool has_errors = true;                          ///< If not, the remarks say why.
    std::shared_ptr<const Dependence> dependence{};  ///< Null if it is not known.
    Aliasing aliasing = Aliasing::dropped;
    double clipped_loss = 0;  ///< What clipping the targets has left out of the weighted sum.
    std::string remarks{};
    Vector shared_point{};  ///< As in StoppingRule.
};

}  // namespace aamd::detail
