#pragma once

#include "aamd/model/cox/cox_likelihood.hpp"
#include "aamd/model/levels.hpp"
#include "aamd/model/ordinal_likelihood.hpp"
#include "aamd/model/row_likelihood.hpp"
#include "aamd/model/table.hpp"

namespace aamd::detail {

AAMD_INLINE std::unique_ptr<Source> make_likelihood(Rows rows, const LossSpec& spec,
                                                    Workers& workers) {
    return std::make_unique<RowLikelihood>(std::move(rows), spec, workers);
}

/// A negative one counts as the largest.
inline Index largest_code(LocalTable::Labels codes) {
    std::uint32_t most = 0;
    for (const std::int32_t code : codes) most = std::max(most, std::uint32_t(code));
    return most;
}

AAMD_INLINE void LocalTable::cluster(Labels codes) {
    check_length("clusters", std::ssize(codes));
    rows_.facts.clusterings.push_back(codes.data());
    require(clusterings_.emplace_back(largest_code(codes) + 1) <=
                std::numeric_limits<std::int32_t>::max(),
            "clusters must be numbered from 0");
}

AAMD_INLINE void LocalTable::absorb(Labels codes, Index levels) {
    check_length("an absorbed factor", std::ssize(codes));
    require(largest_code(codes) < levels,
            "an absorbed factor's codes must lie between 0 and its number of levels less 1");
    const Index start = absorbed_.empty() ? 0 : absorbed_.back().start + absorbed_.back().levels;
    require(
        levels <= std::numeric_limits<std::int32_t>::max() - start - rows_.matrix->layout().cols,
        "there are more than 2^31 - 1 levels and columns");
    absorbed_.push_back({codes.data(), nullptr, start, levels});
}

AAMD_INLINE void LocalTable::respond(Values targets, Index count) {
    require(count >= 1 && std::ssize(targets) == rows_.count() * count,
            "y must have an entry for each row and response");
    require(!rows_.offsets || rows_.offset_count == std::ssize(targets),
            "offset must have an entry for each row and response");
    for (Index k = 0; k < std::ssize(targets); ++k)
        if (!std::isfinite(targets[k]))
            throw InputError(
                InputError::Code::entry,
                "y must not contain NaN or infinity, but y[{row}, {column}] is not finite",
                k / count, k % count);
    responses_ = targets.data();
    response_count_ = count;
}

AAMD_INLINE LocalTable LocalTable::response(Index k, Dense& own) const {
    LocalTable copy = *this;
    own.resize(rows_.count(), rows_.offsets ? 2 : 1);
    for (Index l = 0; l < own.cols(); ++l)
        for (Index i = 0; i < own.rows(); ++i)
            own(i, l) = (l == 0 ? responses_ : rows_.offsets)[i * response_count_ + k];
    copy.responses_ = nullptr;
    copy.response_count_ = 1;
    copy.rows_.targets = own.data();
    if (rows_.offsets) copy.rows_.offsets = &own(0, 1);
    copy.rows_.offset_count /= response_count_;
    return copy;
}

/// A loss sees one target in each row, so several go into the offsets: t - y is the predictor. If
/// it `centres`, their means go to the dataset's origins.
AAMD_INLINE void LocalTable::fold_responses(Rows& rows, Dataset& dataset, bool centres) const {
    const Index width = response_count_;
    const auto offsets = std::make_shared<Dense>(width, rows.count());
    const double weight = sum_over(rows.count(), [&](Index i) { return rows.weight(i); });
    dataset.origins.setZero(centres ? width : 0);
    dataset.response_squares.setZero(width);
    for (Index k = 0; k < width; ++k) {
        const auto target = [&](Index i) { return responses_[i * width + k]; };
        double origin = 0;
        if (centres)
            dataset.origins[k] = origin = sum_over(
                rows.count(), [&](Index i) { return rows.weight(i) / weight * target(i); });
        for (Index i = 0; i < rows.count(); ++i) {
            (*offsets)(k, i) =
                (rows.offsets ? rows.offsets[i * width + k] : 0) - (target(i) - origin);
            dataset.response_squares[k] += rows.weight(i) * square((*offsets)(k, i));
        }
    }
    require(all_finite(dataset.response_squares), "y is too large to square; rescale it");
    rows.offsets = offsets->data();
    rows.offset_count = offsets->size();
    rows.owner = offsets;
}

AAMD_INLINE TargetSums LocalTable::summarize(const LossSpec& spec, Workers& workers) {
    require(traits(spec).couples_rows() ||
                !(rows_.facts.starts || rows_.facts.stops || rows_.facts.strata),
            "times and strata are for the Cox family only");
    if (traits(spec).couples_rows()) rows_.names.target = "event";
    TargetSums summary = detail::summarize(rows_, spec, workers);
    if (response_count_ > 1) summary.target = summary.target_square = summary.nonzero_weight = 0;
    if (absorbs() && traits(spec).separable) {
        kept_weights_ = drop_separated_levels(rows_, absorbed_, *make_loss(spec), workers);
        if (kept_weights_.size() == 0) return summary;
        require(!all_zero(kept_weights_),
                "every row is in an absorbed level with only zeros or only one outcome, whose "
                "effect would be infinite, so nothing is left to fit");
        return detail::summarize(rows_.reweighted(kept_weights_), spec, workers);
    }
    if (!traits(spec).couples_rows()) return summary;
    rows_.names.target = "y";
    sets_ = std::make_shared<const RiskSets>(rows_, spec.ties, workers);
    summary.least_loss = sets_->least_loss();
    return summary;
}

AAMD_INLINE Dataset LocalTable::open(const LossSpec& spec, Workers& workers, Use use) {
    Dataset dataset{.spec = spec};
    Rows rows = rows_;
    if (rows.matrix->layout().bytes_per_entry == sizeof(float))
        dataset.precision = std::numeric_limits<float>::epsilon();
    if (use != Use::few_passes)
        if (auto compact =
                rows.matrix->compacted(use == Use::any_origin ? &dataset.shift : nullptr, workers))
            rows.matrix = std::move(compact);
    if (response_count_ > 1)
        fold_responses(rows, dataset, spec.intercept && use == Use::any_origin);
    if (absorbs()) {
        dataset.absorbed = absorbed_;
        const Index levels = absorbed_.back().start + absorbed_.back().levels;
        rows.matrix =
            join({view_blocks({.rows = rows.count(), .cols = levels, .factors = absorbed_}),
                  rows.matrix});
    }
    if (kept_weights_.size() > 0 && traits(spec).separable) {
        rows.weights = kept_weights_.data();
        dataset.dropped = rows_.counts_outside(kept_weights_);
    }
    if (absorbs()) {
        rows.informative =
            std::make_shared<const Vector>(drop_singletons(rows, absorbed_, workers));
        dataset.rows = std::make_shared<const Rows>(rows);
    }
    if (traits(spec).couples_rows())
        dataset.source = std::make_unique<CoxLikelihood>(std::move(rows), sets_, spec, workers);
    else if (traits(spec).is_ordinal())
        dataset.source = std::make_unique<OrdinalLikelihood>(std::move(rows), spec, workers);
    else
        dataset.source = make_likelihood(std::move(rows), spec, workers);
    return dataset;
}

AAMD_INLINE Vector LocalTable::scores(LossSpec spec, Measure measure, ConstPanel predictors,
                                      const Vector& thetas) {
    spec.width = predictors.rows() / rows_.count();
    require(predictors.rows() == spec.width * rows_.count() &&
                (!responses_ || spec.width == response_count_) &&
                (thetas.size() == 0 || thetas.size() == predictors.cols()),
            "the predictors do not match the targets");
    if (measure == Measure::concordance) {
        require(rows_.facts.stops && spec.width == 1, "a concordance needs times");
        Workers alone;
        const RiskSets sets(rows_, spec.ties, alone);
        const Concordance concordance(sets, rows_, alone);
        return tabulate(predictors.cols(),
                        [&](Index k) { return concordance.of(&predictors(0, k)); });
    }
    if (measure == Measure::deviance && !responses_) return deviances(spec, predictors, thetas);
    if (measure == Measure::deviance) measure = Measure::squared_error;
    return tabulate(predictors.cols(), [&](Index k) {
        Vector means = copy_of(&predictors(0, k), predictors.rows());
        invert_link(spec, means.data(), rows_.count());
        return prediction_error(rows_, responses_, spec, measure, means);
    });
}

AAMD_INLINE Residuals LocalTable::residuals(LossSpec spec, const Vector& predictors,
                                            Workers& workers) {
    spec.width = predictors.size() / rows_.count();
    const TargetSums summary = summarize(spec, workers);
    require(predictors.size() == spec.width * rows_.count() && !responses_ &&
                (traits(spec).ties_classes() ? spec.width >= summary.class_weights.size()
                                             : spec.width == 1),
            "the predictors do not match the targets");
    if (traits(spec).couples_rows())
        return CoxDiagnostics(Risks(*sets_, rows_, predictors, workers), rows_, workers)
            .residuals();
    Residuals result =
        FittedRows{&rows_, nullptr, spec, make_loss(spec), &predictors, &workers}.residuals();
    // The label -1 is the outcome 0.
    for (Index i = 0; i < rows_.count() && summary.negative_labels > 0; ++i)
        result.response[i] += double(rows_.targets[i] < 0);
    return result;
}

AAMD_INLINE Vector LocalTable::deviances(LossSpec spec, ConstPanel predictors,
                                         const Vector& thetas) {
    Workers alone;
    const TargetSums summary = summarize(spec, alone);
    require(spec.family != Family::multinomial || summary.class_weights.size() <= spec.width,
            "a label has no predictor");
    return tabulate(predictors.cols(), [&](Index k) {
        const Vector t = copy_of(&predictors(0, k), predictors.rows());
        if (thetas.size() > 0) spec.parameter = thetas[k];
        const FittedRows fitted{&rows_, nullptr, spec, make_loss(spec), &t, &alone};
        const double least =
            thetas.size() > 0 ? fitted.total(Statistic::likelihood)[0] : summary.least_loss;
        return 2 * ((traits(spec).couples_rows() ? Risks(*sets_, rows_, t, alone).value()
                                                 : fitted.total(Statistic::loss)[0]) -
                    least);
    });
}

}  // namespace aamd::detail
