#pragma once

#include <numbers>
#include <sstream>

#include "aamd/data/data.hpp"
#include "aamd/matrices/matrix.hpp"

namespace aamd::detail {

/// What the caller calls the matrix and the targets, for messages.
struct Names {
    std::string matrix = "X";
    std::string target = "y";
};

/// Views of what else is known of each row. Null means absent.
struct RowFacts {
    const double* starts = nullptr;  ///< A Cox row is at risk in (start, stop].
    const double* stops = nullptr;
    const Index* strata = nullptr;
    std::vector<const std::int32_t*>
        clusterings{};  ///< As Table::clusterings(); each numbered from 0.
    /// How many observations a row stands for. If null, its weight says that.
    const double* repeats = nullptr;
    /// Behind a proportion. If null, they are an observation's weight, or without repeats the
    /// row's.
    const double* trials = nullptr;
};

/// Views of the user's arrays, or of one block of them.
struct Rows {
    std::shared_ptr<const Matrix> matrix;
    const double* targets = nullptr;
    const double* weights = nullptr;  ///< Null means 1.
    const double* offsets = nullptr;  ///< Null means 0.
    Index offset_count = 0;           ///< One for each row and class.
    Names names;
    Index first = 0;  ///< The number of the first row, for messages.
    RowFacts facts{};
    std::shared_ptr<const Dense> owner{};  ///< Of the arrays, unless they are the user's.

    /// Rough nanoseconds to apply a loss to a row.
    static constexpr double row_cost = 4;

    Index count() const { return matrix->layout().rows; }
    double weight(Index i) const { return weights ? weights[i] : 1; }
    double repeats(Index i) const {
        return facts.repeats && weight(i) > 0 ? facts.repeats[i] : weight(i);
    }
    /// The weight of one of those observations.
    double observation_weight(Index i) const {
        return facts.repeats ? weight(i) / std::max(facts.repeats[i], tiny) : 1;
    }
    /// Of a row whose weight is positive.
    RowWeight row_weight(Index i) const {
        const double own = facts.repeats ? weight(i) / repeats(i) : weight(i);
        return {weight(i), repeats(i), facts.trials ? facts.trials[i] : own};
    }

    /// Of the rows that have weight, but none in `kept`.
    RowCounts counts_outside(const Vector& kept) const {
        RowCounts counts;
        for (Index i = 0; i < kept.size(); ++i) {
            if (kept[i] > 0 || weight(i) == 0) continue;
            counts.rows += 1;
            counts.observations += repeats(i);
            counts.weight += weight(i);
        }
        return counts;
    }

    /// The same rows under other weights, unless those are empty. It views them.
    Rows reweighted(const Vector& others) const {
        Rows rows = *this;
        if (others.size() > 0) rows.weights = others.data();
        return rows;
    }

    double weighted_sum(Range block, const double* values) const {
        return weights ? dot(weights + block.begin, values, block.size())
                       : sum_of(values, block.size());
    }

    /// The weighted sum of term(targets, rows), which has a value for each row of a block.
    template <class Term>
    double total(Workers& workers, const Term& term) const {
        return workers.sum(count(), row_cost * double(count()), [&](Range mine) {
            double sum = 0;
            for (Index begin = mine.begin; begin < mine.end; begin += Loss::block) {
                const Range block{begin, std::min(begin + Loss::block, mine.end)};
                const Loss::Scratch values = term(Loss::In(targets + begin, block.size()), block);
                sum += weighted_sum(block, values.data());
            }
            return sum;
        });
    }
};

/// Weighted sums over the targets. The summaries of blocks add up to that of the whole.
struct Summary {
    double weight = 0;
    double target = 0;
    double target_square = 0;
    double offset = 0;
    double offset_rows = 0;  ///< How many rows have one.
    double least_loss = 0;
    double zero_labels = 0;
    double negative_labels = 0;
    double weighted_rows = 0;   ///< How many rows have a positive weight,
    double inverse_weight = 0;  ///< and the sum of its inverse.
    double observations = 0;    ///< The sum of the rows' repeats.
    double log_size = 0;        ///< For a loss with straight parts: the sum of log |y| over y != 0,
    double nonzero_weight = 0;  ///< and those rows' weight.
    double rows_with_precision =
        0;              ///< How many rows have `weights` or trials beside their repeats.
    double events = 0;  ///< Of a Cox or a binary model: observations with one, or successes.
    Vector class_weights;

    /// The fields that summarize_rows() fills.
    void add(const Summary& part) {
        for (const auto field :
             {&Summary::target_square, &Summary::offset, &Summary::zero_labels,
              &Summary::negative_labels, &Summary::weighted_rows, &Summary::inverse_weight,
              &Summary::log_size, &Summary::nonzero_weight})
            this->*field += part.*field;
        add_scaled(1, part.class_weights.data(), class_weights.data(), class_weights.size());
    }
};

[[noreturn, gnu::noinline]] inline void reject_entry(const char* name, const char* rule, Index row,
                                                     double value) {
    std::ostringstream message;
    message << name << ' ' << rule << ", but " << name << '[' << row << "] is ";
    if (std::isnan(value))
        message << "NaN";
    else
        message << value;
    throw std::invalid_argument(message.str());
}

inline constexpr const char* finite_rule = "must not contain NaN or infinity";

[[noreturn]] inline void reject_non_finite(const std::string& name, Index row, Index column) {
    throw std::invalid_argument(name + ' ' + finite_rule + ", but " + name + '[' +
                                std::to_string(row) + ", " + std::to_string(column) +
                                "] is not finite");
}

inline void check_finite(const Rows& rows) {
    if (const auto place = rows.matrix->find_non_finite())
        reject_non_finite(rows.names.matrix, rows.first + place->first, place->second);
}

inline void check_rows(const Rows& rows, Range mine, const Loss& loss) {
    const auto target_rule = [&](Loss::In y) {
        return all_finite(y.data(), y.size()) ? loss.broken_rule(y) : finite_rule;
    };
    for (Index first = mine.begin; first < mine.end; first += Loss::block) {
        const Loss::In y(rows.targets + first, std::min(Loss::block, mine.end - first));
        const bool broken = target_rule(y) != nullptr;
        for (Index i = first; i < first + y.size() && (broken || rows.weights); ++i) {
            if (const char* rule = broken ? target_rule({rows.targets + i, 1}) : nullptr)
                reject_entry(rows.names.target.c_str(), rule, rows.first + i, rows.targets[i]);
            if (!(rows.weight(i) >= 0 && rows.weight(i) < infinity))
                reject_entry("sample_weight", "must be finite and non-negative", rows.first + i,
                             rows.weight(i));
        }
    }
}

/// Of some rows, but for the least loss. The sums of the weights and of the weighted targets are
/// also made in extended precision, from each block's least target, so that the mean of a constant
/// is that constant.
inline void summarize_rows(const Rows& rows, Range mine, const LossSpec& spec, Summary& summary,
                           long double& total_weight, long double& total_target) {
    const Family family = spec.family;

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
        if (rows.offsets) summary.offset += dot(v.data(), rows.offsets + first, count);
        if (has_straight_parts(family)) {
            // The exponent alone is accurate enough, and far cheaper.
            summary.log_size += sum([&](Index i) {
                return y[i] == 0 ? 0 : v[i] * std::numbers::ln2 * (std::ilogb(y[i]) + 0.5);
            });
            summary.nonzero_weight += sum([&](Index i) { return y[i] == 0 ? 0 : v[i]; });
        } else if (is_binary(family)) {
            summary.zero_labels += sum([&](Index i) { return 1 - std::abs(y[i]); });
            summary.negative_labels -= sum([&](Index i) { return std::min(y[i], 0.0); });
            summary.class_weights[0] +=
                sum([&](Index i) { return v[i] * (1 - std::max(y[i], 0.0)); });
            summary.class_weights[1] += sum([&](Index i) { return v[i] * std::max(y[i], 0.0); });
        } else if (family == Family::multinomial) {
            for (Index i = 0; i < count; ++i) summary.class_weights[Index(y[i])] += v[i];
        }
    }
}

/// Validates the targets, weights and offsets, and sums them.
inline Summary summarize(const Rows& rows, const LossSpec& spec, Workers& workers) {
    const std::unique_ptr<Loss> loss = make_loss(spec);
    const Range all{0, rows.count()};
    const double cost = Rows::row_cost * double(all.end);
    try {
        workers.split(all.end, cost / 2, [&](Range mine) { check_rows(rows, mine, *loss); });
    } catch (const std::invalid_argument&) {
        check_rows(rows, all, *loss);  // Names the first fault, whichever a thread has met.
    }
    for (Index k = 0; k < rows.offset_count; ++k)
        if (!std::isfinite(rows.offsets[k]))
            reject_entry("offset", finite_rule, rows.first + k / (rows.offset_count / rows.count()),
                         rows.offsets[k]);
    Summary summary;
    if (is_classifier(spec.family))
        summary.class_weights.setZero(
            is_binary(spec.family)
                ? 2
                : std::max<Index>(
                      Index(max_over(all.end, [&](Index i) { return rows.targets[i]; })) + 1, 2));
    const Index pieces = Workers::pieces(cost, all.end / (summary.class_weights.size() + 1));
    std::vector<Summary> parts(pieces);
    std::vector<std::pair<long double, long double>> totals(pieces);
    workers.run(pieces, cost, [&](Index k) {
        Summary own = summary;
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
    summary.offset_rows = rows.offsets ? double(rows.count()) : 0;
    summary.weight = double(total_weight);
    summary.target = double(total_target);
    summary.rows_with_precision = rows.facts.repeats ? double(rows.count()) : 0;
    summary.observations = rows.facts.repeats ? 0 : summary.weight;
    if (!rows.facts.repeats)
        summary.events = is_binary(spec.family) ? summary.class_weights[1] : summary.target;
    for (Index i = 0; i < rows.count() && rows.facts.repeats; ++i) {
        summary.observations += rows.repeats(i);
        summary.events += rows.repeats(i) * std::max(rows.targets[i], 0.0) *
                          (rows.facts.trials ? rows.facts.trials[i] : 1);
    }
    summary.least_loss = rows.total(workers, [&](Loss::In y, Range) { return loss->least(y); });
    return summary;
}

/// The checks that need all the rows. Returns the number of predictors per row.
inline Index check_summary(const Summary& summary, Family family, bool intercept,
                           const Names& names) {
    const auto reject = [&](const std::string& fault) {
        throw std::invalid_argument(names.target + fault);
    };
    require(summary.weight > 0, "sample_weight is zero for every row");
    require(std::isfinite(summary.weight), "sample_weight is too large to add up; rescale it");
    if (!std::isfinite(summary.target_square)) reject(" is too large to square; rescale it");
    if (family == Family::cox && summary.target == 0)
        reject(" has no event (among rows with weight), so there is nothing to fit");
    if (!is_classifier(family)) {
        if (can_separate(family) && intercept && summary.target == 0)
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
    return family == Family::multinomial ? summary.class_weights.size() : 1;
}

}  // namespace aamd::detail
