#pragma once

#include "aamd/model/rows.hpp"

namespace aamd::detail {

/// Weighted sums over the targets. Those of blocks add up to that of the whole.
struct TargetSums {
    double weight = 0;
    double target = 0;
    double target_square = 0;
    double offset = 0;
    double offset_square = 0;
    double least_loss = 0;
    double zero_labels = 0;
    double negative_labels = 0;
    double weighted_rows = 0;   ///< How many rows have a positive weight,
    double inverse_weight = 0;  ///< and the sum of its inverse.
    double observations = 0;    ///< The sum of the rows' repeats.
    double nonzero_weight = 0;  ///< Of the rows with y != 0,
    double log_size = 0;        ///< and for a loss with straight parts their sum of log |y|.
    double precise_rows = 0;    ///< How many have `weights` or trials beside their repeats.
    double events = 0;  ///< Of a Cox or a binary model: observations with one, or successes.
    Vector class_weights{};

    static constexpr std::array numbers{
        &TargetSums::weight,         &TargetSums::target,          &TargetSums::target_square,
        &TargetSums::offset,         &TargetSums::offset_square,   &TargetSums::least_loss,
        &TargetSums::zero_labels,    &TargetSums::negative_labels, &TargetSums::weighted_rows,
        &TargetSums::inverse_weight, &TargetSums::observations,    &TargetSums::nonzero_weight,
        &TargetSums::log_size,       &TargetSums::precise_rows,    &TargetSums::events};

    double mean() const { return target / weight; }
    /// For a loss with straight parts: about the geometric mean of |y|.
    double typical_size() const {
        return nonzero_weight > 0 ? std::exp(log_size / nonzero_weight) : 0;
    }

    void add(const TargetSums& part) {
        for (const auto number : numbers) this->*number += part.*number;
        add_scaled(1, part.class_weights.data(), class_weights.data(), class_weights.size());
    }
};

inline void check_rows(const Rows& rows, Range mine, const Loss& loss) {
    const auto target_rule = [&](Loss::In y) {
        return all_finite(y.data(), y.size()) ? loss.broken_rule(y) : finite_rule;
    };
    for (Index first = mine.begin; first < mine.end; first += Loss::block) {
        const Loss::In y(rows.targets + first, std::min(Loss::block, mine.end - first));
        const bool broken = target_rule(y) != nullptr;
        for (Index i = first; i < first + y.size() && (broken || rows.weights); ++i) {
            if (const char* rule = broken ? target_rule({rows.targets + i, 1}) : nullptr)
                reject_entry(rows.names.target, rule, rows.first + i, rows.targets[i]);
            if (!(rows.weight(i) >= 0 && rows.weight(i) < infinity))
                reject_entry("sample_weight", "must be finite and non-negative", rows.first + i,
                             rows.weight(i));
        }
    }
}

/// Of some rows, but for the least loss. The sums of the weights and of the weighted targets are
/// also made in extended precision, from each block's least target, so that the mean of a constant
/// is that constant.
inline void summarize_rows(const Rows& rows, Range mine, const LossSpec& spec, TargetSums& summary,
                           long double& total_weight, long double& total_target) {
    const Traits& family = traits(spec);
    std::array<double, Loss::block> y{};
    std::array<double, Loss::block> v{};
    for (Index first = mine.begin; first < mine.end; first += Loss::block) {
        const Index count = std::min(Loss::block, mine.end - first);
        for (Index i = 0; i < count; ++i) {
            y[i] = spec.corner.clip(rows.targets[first + i]);
            v[i] = rows.weight(first + i);
        }
        const auto sum = [&](const auto& term) { return sum_over(count, term); };
        const long double weight = sum_of(v.data(), count);
        const double least = -max_over(count, [&](Index i) { return -y[i]; });
        total_weight += weight;
        total_target += weight * least + sum([&](Index i) { return v[i] * (y[i] - least); });
        summary.weighted_rows +=
            rows.weights ? sum([&](Index i) { return v[i] > 0 ? 1.0 : 0.0; }) : double(count);
        summary.inverse_weight +=
            rows.weights ? sum([&](Index i) { return v[i] > 0 ? 1 / v[i] : 0; }) : double(count);
        summary.target_square += sum([&](Index i) { return v[i] * y[i] * y[i]; });
        summary.nonzero_weight += sum([&](Index i) { return y[i] == 0 ? 0 : v[i]; });
        if (rows.offsets) summary.offset += dot(v.data(), rows.offsets + first, count);
        if (family.has_corner()) {
            // The exponent alone is accurate enough, and far cheaper.
            summary.log_size += sum([&](Index i) {
                return y[i] == 0 ? 0 : v[i] * std::numbers::ln2 * (std::ilogb(y[i]) + 0.5);
            });
        } else if (family.is_binary()) {
            summary.zero_labels += sum([&](Index i) { return 1 - std::abs(y[i]); });
            summary.negative_labels -= sum([&](Index i) { return std::min(y[i], 0.0); });
            summary.class_weights[0] +=
                sum([&](Index i) { return v[i] * (1 - std::max(y[i], 0.0)); });
            summary.class_weights[1] += sum([&](Index i) { return v[i] * std::max(y[i], 0.0); });
        } else if (family.is_classifier()) {
            for (Index i = 0; i < count; ++i) summary.class_weights[Index(y[i])] += v[i];
        }
    }
}

/// Validates the targets, weights and offsets, and sums them.
inline TargetSums summarize(const Rows& rows, const LossSpec& spec, Workers& workers) {
    const std::unique_ptr<Loss> loss = make_loss(spec);
    const Range all{0, rows.count()};
    const double cost = costs::loss * double(all.end);
    try {
        workers.split(all.end, cost / 2, [&](Range mine) { check_rows(rows, mine, *loss); });
    } catch (const std::invalid_argument&) {
        check_rows(rows, all, *loss);  // Names the first fault, whichever a thread has met.
    }
    for (Index k = 0; k < rows.offset_count; ++k)
        if (!std::isfinite(rows.offsets[k]))
            reject_entry("offset", finite_rule, rows.first + k / (rows.offset_count / rows.count()),
                         rows.offsets[k]);
    TargetSums summary;
    if (traits(spec).is_classifier())
        summary.class_weights.setZero(
            traits(spec).is_binary()
                ? 2
                : std::max<Index>(
                      Index(max_over(all.end, [&](Index i) { return rows.targets[i]; })) + 1, 2));
    const Index pieces = Workers::pieces(cost, all.end / (summary.class_weights.size() + 1));
    std::vector<TargetSums> parts(pieces);
    std::vector<std::pair<long double, long double>> totals(pieces);
    workers.run(pieces, cost, [&](Index k) {
        TargetSums own = summary;
        std::pair<long double, long double> total;
        summarize_rows(rows, all.piece(k, pieces), spec, own, total.first, total.second);
        parts[k] = std::move(own);
        totals[k] = total;
    });
    long double total_weight = 0;
    long double total_target = 0;
    for (Index k = 0; k < pieces; ++k) {
        summary.add(parts[k]);
        total_weight += totals[k].first;
        total_target += totals[k].second;
    }
    summary.offset_square =
        dot(rows.offsets, rows.offsets, rows.offset_count) * double(total_weight) / double(all.end);
    summary.weight = double(total_weight);
    summary.target = double(total_target);
    summary.precise_rows = rows.facts.repeats ? double(rows.count()) : 0;
    summary.observations = rows.facts.repeats ? 0 : summary.weight;
    if (!rows.facts.repeats)
        summary.events = traits(spec).is_binary() ? summary.class_weights[1] : summary.target;
    for (Index i = 0; i < rows.count() && rows.facts.repeats; ++i) {
        summary.observations += rows.repeats(i);
        summary.events += rows.repeats(i) * std::max(rows.targets[i], 0.0) *
                          (rows.facts.trials ? rows.facts.trials[i] : 1);
    }
    summary.least_loss = rows.total(workers, [&](Loss::In y, Range) { return loss->least(y); });
    return summary;
}

/// The checks that need all the rows. Returns the number of predictors per row.
inline Index check_summary(const TargetSums& summary, const Traits& family, bool intercept,
                           const Names& names) {
    const auto reject = [&](const std::string& fault) {
        throw std::invalid_argument(names.target + fault);
    };
    if (!(summary.weight > 0 && summary.weight < infinity))
        throw InputError(InputError::Code::weights,
                         summary.weight > 0 ? "{weights} is too large to add up; rescale it"
                                            : "{weights} is zero for every row");
    if (!std::isfinite(summary.target_square)) reject(" is too large to square; rescale it");
    if (summary.target_square < tiny * summary.nonzero_weight)
        reject(" is too small to square; rescale it");
    if (family.couples_rows() && summary.target == 0)
        reject(" has no event (among rows with weight), so there is nothing to fit");
    if (!family.is_classifier()) {
        if (family.edged && summary.target == 0)
            reject(" is zero in every weighted row, so there is nothing to fit");
        if (family.separable && intercept && summary.target == 0)
            reject(" is zero in every weighted row, so the intercept has no finite value");
        return 1;
    }
    if (summary.zero_labels > 0 && summary.negative_labels > 0)
        reject(
            " must hold two labels, {0, 1} or {-1, 1}, but it holds both 0 and -1, or -1 and a "
            "proportion");
    const std::span weights(summary.class_weights.data(), summary.class_weights.size());
    if (std::count(weights.begin(), weights.end(), 0) + 2 > std::ssize(weights))
        reject(" holds only one class (among rows with weight); at least two are needed");
    const auto missing = std::find(weights.begin(), weights.end(), 0);
    if (missing != weights.end() && intercept)
        reject(" has no weighted row of class " + std::to_string(missing - weights.begin()) +
               ", so its intercept has no finite value; number the classes 0, 1, ..., K-1");
    constexpr Index most_ranks = 1000;
    if (family.is_ordinal() && std::ssize(weights) > most_ranks)
        reject(" has over 1,000 different values, each of which would need a threshold");
    return family.ties_classes() ? summary.class_weights.size() : 1;
}

}  // namespace aamd::detail
