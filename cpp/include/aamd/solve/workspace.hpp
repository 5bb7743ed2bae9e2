#pragma once

#include "aamd/model/centring.hpp"
#include "aamd/model/penalty_rows.hpp"
#include "aamd/model/result.hpp"
#include "aamd/proof/verdict.hpp"
#include "aamd/solve/elimination/effects.hpp"
#include "aamd/solve/null_model.hpp"
#include "aamd/solve/null_space.hpp"
#include "aamd/solve/working_set/working_set.hpp"

namespace aamd::detail {

/// How the columns that nothing holds back depend on each other.
struct Dependence {
    Indices free{};     ///< Their coordinates,
    Indices empty{};    ///< and among them those of columns of zeros.
    NullSpace space{};  ///< Of the others.
    Index rank = 0;
    Vector level_move{};  ///< What absorbed effects add to that space's witness.
};

/// What a fit leaves to the next on the same rows.
struct Memory {
    WorkingSetMemory sets{};
    std::shared_ptr<const Dependence> dependence{};
    double least_delta = 0;  ///< Where Huber's is estimated, once it has been.
};

/// A model's rows, ready for fits at any strength of its penalty: checked, measured and centred.
class Workspace {
    Point guess_;  // Of the null model. It comes first, since the centring evaluates it.

public:
    /// It keeps a view of the model. `factor` and `use` are as for Table::prepare().
    Workspace(Table& table, const Glm& model, LossSpec spec, double factor, Use use,
              const Options& options, Workers& workers)
        : model(model),
          workers(workers),
          clock(options.max_time),
          dataset(table.prepare(spec, factor, workers, use)),
          centring(profiled(), fits_its_map(options), model.standardize, &guess_) {
        require(fits_its_map(options) || family().smooth,
                "the quantile loss has no gradient, so it takes neither a method nor a mirror");
        dataset.spec.origin = centring.origin();
        if (centring.origin() != 0) dataset.source->retune(dataset.spec);
        if (!absorbed()) return;
        absorbed()->start_from(intercept_alone().x[0]);
        effects_.emplace(*absorbed(), dataset.absorbed, workers);
    }

    Likelihood& likelihood() const { return stand_in_ ? *stand_in_ : *dataset.source; }
    const Shape& shape() const { return likelihood().shape(); }
    const Traits& family() const { return *shape().family; }
    const Columns& columns() const { return centring.columns(); }
    double least_loss() const { return dataset.summary.least_loss * dataset.spec.scale; }
    // These two are null without absorbed effects.
    ProfileLikelihood* absorbed() const {
        return dynamic_cast<ProfileLikelihood*>(dataset.source.get());
    }
    const Effects* effects() const { return effects_ ? &*effects_ : nullptr; }

    /// What a penalty matrix adds to the loss.
    double coupled_ridge(const Vector& x) const {
        const auto* rows = dynamic_cast<const PenaltyRows*>(dataset.source.get());
        return rows ? rows->penalty(x) : 0;
    }

    Problem problem(const Regularizer& regularizer) const {
        return {likelihood(), regularizer, columns(), least_loss(), workers};
    }

    Regularizer regularizer(const Glm& of, double alpha) const {
        Regularizer h = make_regularizer(of, alpha, shape(), centring.spreads());
        // A penalty makes such a column's coefficient 0, and rightly.
        const Indices& exposed =
            model.standardize ? all_indices(shape().coefficients()) : h.unpenalized();
        for (const Index j : exposed)
            if (centring.underflows(j))
                reject_feature(
                    dataset.names.matrix +
                        " has a column too small to square, feature {column}; rescale it",
                    j / shape().width);
        return h;
    }

    /// For each coordinate, the norm of what its type may have rounded off its column.
    Vector roundings() const {
        return tabulate(shape().size(), [&](Index j) {
            return j < shape().coefficients()
                       ? centring.given_norm(j) *
                             per_feature(model.precision, j / shape().width, dataset.precision)
                       : 0;
        });
    }

    bool has_null_model() const { return null_.x.size() > 0; }

    const Evaluation& null_model(const Regularizer& regularizer) {
        if (!has_null_model())
            null_ = fit_null_model(problem(regularizer), dataset, std::exchange(guess_, {}));
        return null_;
    }

    /// Its first taker gets the memory of its rows, but absorbed effects are worth keeping.
    Point null_point(const Regularizer& regularizer) {
        null_model(regularizer);
        Point point = null_.about ? null_ : likelihood().resume(null_);
        if (!absorbed()) null_.about.reset();
        return point;
    }

    /// Beside absorbed effects: the model that has an intercept in their place, and nothing else.
    const Evaluation& intercept_alone() {
        if (intercept_.x.size() > 0) return intercept_;
        Dataset alone{.spec = dataset.spec, .summary = dataset.summary};
        alone.spec.intercept = true;
        Rows rows = absorbed()->rows();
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
        alone.source = make_likelihood(std::move(rows), alone.spec, workers);
        const Centring ones(alone, false);
        const Regularizer none(Vector::Zero(1));
        return intercept_ = fit_null_model(
                   {*alone.source, none, ones.columns(), least_loss(), workers}, alone, {});
    }

    /// From now on the loss is evaluated on this, or if it is null on the rows again.
    void stand_in(std::unique_ptr<Likelihood> other) {
        memory.sets.set.reset();
        null_.about.reset();
        stand_in_ = std::move(other);
    }
    bool has_stand_in() const { return stand_in_ != nullptr; }

    /// From now on the rows have this loss.
    void retune(const LossSpec& spec) {
        dataset.source->retune(dataset.spec = spec);
        null_ = guess_ = {};
        intercept_ = {};
        memory.sets.set.reset();
    }

    /// A start from the user, which may leave the intercepts out, in the solver's coordinates.
    Vector admit(const Regularizer& regularizer, const Vector& x0) {
        require(x0.size() == shape().size() || x0.size() == shape().coefficients(),
                "x0 must have one entry for each coefficient, with or without the intercept");
        require(all_finite(x0), "x0 must be finite");
        Vector x = shape().intercept ? null_model(regularizer).x : x0;
        std::copy_n(x0.data(), x0.size(), x.data());
        if (x0.size() == shape().size()) x = centring.from_user(x);
        for (Index j = 0; j < shape().coefficients(); ++j)
            if (columns().norms[j] == 0) x[j] = 0;
        if (!regularizer.penalty() && family().ties_classes()) remove_class_mean(x, shape().width);
        return regularizer.feasible(std::move(x));
    }

    const Glm& model;
    Workers& workers;
    const Clock clock;
    Dataset dataset;
    const Centring centring;
    Memory memory;

private:
    Dataset& profiled() {
        if (!dataset.absorbed.empty())
            dataset.source = std::make_unique<ProfileLikelihood>(dataset, workers);
        validate(model, dataset.source->shape().features);
        if (model.penalty_matrix.size() > 0)
            dataset.source =
                std::make_unique<PenaltyRows>(std::move(dataset.source), model, workers);
        guess_ = guess_null_model(dataset);
        return dataset;
    }

    std::optional<Effects> effects_;
    Point null_;
    Evaluation intercept_;
    std::unique_ptr<Likelihood> stand_in_;
};

/// That of a public model.
inline Workspace open_model(Table& table, const Glm& model, const Options& options,
                            Workers& workers, bool is_path = false) {
    LossSpec spec = loss_of(model);
    const Traits& family = traits(spec);
    require(
        !table.absorbs() || family.absorbs,
        "effects cannot be absorbed for the multinomial, ordinal, quantile, squared hinge and Cox "
        "families, or under a link with an edge. Give the factors as columns, or for Cox as "
        "strata");
    require(!is_path || !estimates_power(model),
            "deviances under different powers do not compare, so a path needs one. Take it from a "
            "single fit");
    require(!is_path || model.instruments.empty(),
            "a model with instruments has no penalty, and so no path");
    if (model.penalty_matrix.size() > 0) {
        require(model.alpha * (1 - model.l1_ratio) > 0,
                "penalty_matrix shapes the ridge term, so it needs alpha > 0 and l1_ratio < 1");
        require(!is_path && !table.absorbs() && !model.standardize &&
                    model.covariance == Covariance::none && family.smooth &&
                    !family.couples_rows() && !family.edged,
                "penalty_matrix does not combine with a path, absorbed effects, standardize, a "
                "covariance, a link with an edge, or the quantile and Cox families");
    }
    // A single fit of least squares makes too few passes to repay a shifted copy.
    const bool shifts = (spec.intercept || family.couples_rows()) && !table.absorbs() &&
                        fits_its_map(options) &&
                        (is_path || !family.quadratic || table.responses() > 1);
    spec.intercept = spec.intercept && !table.absorbs();
    return {table, model, spec, 1, shifts ? Use::any_origin : Use::many_passes, options, workers};
}

/// Where a fit starts, and in which map the paper's methods run if the caller gives none.
struct Start {
    const Vector* x0 = nullptr;            ///< The user's,
    Point previous{};                      ///< or else the end of an earlier fit, if it has an x.
    const Evaluation* forecast = nullptr;  ///< On a path, what to expect after that.
    bool seems_solved = false;             ///< Whether `previous` is likely to be good enough.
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
    Status ending = Status::stalled;  ///< Of the steps. The user gets the verdict's status.
    Point point{};
    Vector subgradient{};  ///< At a corner of the loss, the one that shows x to be best.
    Tolerance tolerance{};
    Evidence evidence{};
    Verdict verdict{};
    std::vector<Remark> remarks{};

    Indices separating{};
    Vector ray{};  ///< Along which some rows separate. It includes any absorbed effects.
    std::shared_ptr<const Dependence> dependence{};  ///< Null if it is not known.
    Aliasing aliasing = Aliasing::dropped;
    double clipped_loss = 0;  ///< What clipping the targets has left out of the weighted sum.
    std::shared_ptr<Expansion> shared_point{};  ///< As in StoppingRule.

    /// Whether the steps have gone as far as they can.
    bool has_settled() const { return ending == Status::converged || ending == Status::stalled; }
    bool succeeds() const { return verdict.status == Status::converged; }
};

}  // namespace aamd::detail
