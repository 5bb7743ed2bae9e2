#pragma once

#include "aamd/model/level_span.hpp"
#include "aamd/model/result.hpp"

namespace aamd::detail {

/// A mean this near the end of its range is the limit that separated rows go to.
inline constexpr double separated_mean = 1e-4;

/// X x plus each row's effects, with a column for each row. NaN for a level that has no effect.
inline Dense predictors_of(const Matrix& X, const Vector& x, Index width,
                           const std::vector<Vector>& effects, const Glm& model) {
    Dense predictors(width, X.layout().rows);
    Workers alone;
    Pass(X, width, x.size() > X.layout().cols * width, alone).multiply(x, predictors.data());
    for (std::size_t f = 0; f < effects.size(); ++f) {
        const std::span codes = model.absorb[f].codes;
        require(std::ssize(codes) == predictors.cols(),
                "an absorbed factor must have a code for each row");
        by_patches(width, predictors.cols(), [&](Index k, Index i) {
            const Index place = codes[i] * width + k;
            predictors(k, i) +=
                place >= 0 && place < effects[f].size() ? effects[f][place] : not_a_number;
        });
    }
    return predictors;
}

/// Whether each row lies in a blind spot.
inline std::vector<char> rows_in(const BlindSpot& spot, const Matrix& X, const GlmResult& result,
                                 const Glm& model) {
    std::vector<char> is_in(X.layout().rows);
    if (spot.x.size() == 0) return is_in;
    const Index ranks = result.thresholds.size();
    const Dense moves = predictors_of(X, copy_of(spot.x.data(), spot.x.size() - ranks),
                                      result.coef.cols(), spot.effects, model);
    for (Index i = 0; i < moves.cols(); ++i) {
        for (Index k = 0; k < std::max(moves.rows(), ranks); ++k) {
            const double move =
                ranks > 0 ? moves(0, i) - spot.x[result.coef.rows() + k]
                          : moves(k, i) - (traits(model).ties_classes() ? moves(0, i) : 0);
            if (move < spot.low - 1 || move > spot.high + 1) is_in[i] = 1;
        }
    }
    return is_in;
}

/// From a row of predictors.
inline Dense rank_probabilities(const LossSpec& spec, const Vector& thresholds, const Dense& t) {
    Dense shares(thresholds.size() + 1, t.cols());
    by_patches(shares.rows(), t.cols(), [&](Index k, Index i) {
        shares(k, i) = k < thresholds.size() ? thresholds[k] - t(0, i) : infinity;
    });
    invert_link(spec, shares.data(), shares.size());
    for (Index i = 0; i < t.cols(); ++i)
        std::adjacent_difference(&shares(0, i), &shares(0, i) + shares.rows(), &shares(0, i));
    return shares;
}

inline Dense predict_means(const Matrix& X, const GlmResult& result, const Glm& model) {
    LossSpec spec = loss_of(model);
    spec.width = result.coef.cols();
    require(X.layout().cols == result.coef.rows(), "X must have a column for each coefficient");
    require(model.offset.size() == 0 || model.offset.size() == spec.width * X.layout().rows,
            "offset must have one entry for each row and class");
    require(model.absorb.size() == result.effects.size(),
            "the model must have the new rows' codes for each absorbed factor");
    const bool is_ordinal = traits(model).is_ordinal();
    Dense means =
        predictors_of(X, is_ordinal ? copy_of(result.x.data(), result.coef.rows()) : result.x,
                      spec.width, result.effects, model);
    add_scaled(1, model.offset.data(), means.data(), model.offset.size());
    for (Index i = 0; i < means.cols(); ++i) means(0, i) -= result.baseline.mean_predictor;
    if (is_ordinal)
        means = rank_probabilities(spec, result.thresholds, means);
    else
        invert_link(spec, means.data(), means.cols());

    const std::vector<char> is_aliased = rows_in(result.aliases, X, result, model);
    const std::vector<char> is_separated = rows_in(result.separation, X, result, model);
    for (Index i = 0; i < means.cols(); ++i) {
        const bool is_limit = !all_over(means.rows(), [&](Index k) {
            return means(k, i) > separated_mean &&
                   (!traits(spec).is_binary() || means(k, i) < 1 - separated_mean);
        });
        std::int64_t mark = 0;
        for (std::size_t f = 0; f < result.marks.size() && !std::isnan(means(0, i)); ++f)
            mark += result.marks[f][model.absorb[f].codes[i]];
        if (is_aliased[i] != 0 || (is_separated[i] != 0 && !is_limit) || mark % mark_modulus != 0)
            std::fill_n(&means(0, i), means.rows(), not_a_number);
    }
    return transposed(means);
}

}  // namespace aamd::detail
