#pragma once

#include "aamd/model/fitted_rows.hpp"
#include "aamd/model/prediction_error.hpp"
#include "aamd/model/target_sums.hpp"

namespace aamd::detail {

/// Rows with a loss, ready to be fitted.
struct Dataset {
    std::unique_ptr<Source> source{};
    LossSpec spec{};
    TargetSums summary{};
    Names names{};
    Vector shift{};          ///< Unless it is empty, the source holds X - 1 shift^T.
    TargetSums unclipped{};  ///< Of the targets as they were given, if the spec has a limit.
    /// Factors whose columns come before those of X, and the rows that were dropped with their
    /// levels.
    std::vector<Codes> absorbed{};
    RowCounts dropped{};
    std::shared_ptr<const Rows> rows{};  ///< With such factors: those of the source.
    /// With several responses: what has been taken from each, if anything, and the weighted sum of
    /// the squares that are left.
    Vector origins{}, response_squares{};
    double precision = epsilon;  ///< Of the type of X.
};

/// Of an EdgedLoss. Few fits have a row that comes so near an edge, unless they lie on it.
inline constexpr double first_softness = 0.03;

/// Only many passes repay a compact copy of the matrix. A fit that has `any_origin` can take one
/// whose columns are shifted.
enum class Use : std::uint8_t { few_passes, many_passes, any_origin };

/// Rows that can be validated, summed, and given a loss.
class Table {
public:
    virtual ~Table() = default;
    virtual TargetSums summarize(const LossSpec& spec, Workers& workers) = 0;
    /// Leaves the summary and the names empty.
    virtual Dataset open(const LossSpec& spec, Workers& workers, Use use) = 0;
    virtual Names names() const = 0;
    /// The rows held in this process, and the columns.
    virtual std::pair<Index, Index> extent() const = 0;
    /// How many clusters each clustering has. Rows that are clustered in m ways have 2^m - 1
    /// clusterings: the one at place k crosses the ways whose bits are set in k + 1.
    virtual Indices clusterings() const = 0;
    virtual bool absorbs() const { return false; }
    virtual Index responses() const { return 1; }

    /// The loss is the weighted mean times `factor`, or the plain sum if that is 0. A Huber loss
    /// without a threshold gets a first guess of one.
    Dataset prepare(LossSpec spec, double factor, Workers& workers, Use use = Use::many_passes) {
        TargetSums summary = summarize(spec, workers);
        TargetSums unclipped = clip_outliers(spec, summary, workers);
        if (spec.family == Family::huber && spec.corner.high == 0) {
            const double start = summary.nonzero_weight > 0 ? summary.typical_size() : 1;
            spec.corner = {-start, start, 1, spec.corner.target_limit};
        }
        spec.width = responses() * check_summary(summary, traits(spec), spec.intercept, names());
        if (traits(spec).is_ordinal()) spec.gaps = summary.class_weights.size() - 2;
        if (traits(spec).edged) {
            spec.parameter = first_softness;
            if (!traits(spec).is_binary()) spec.unit = make_loss(spec)->link(summary.mean());
        }
        spec.scale = factor > 0 ? factor / summary.weight : 1;
        const auto [rows, features] = extent();
        // The solver keeps about 40 vectors of coefficients and 4 of predictors.
        require_memory(
            double(spec.width) * (40 * double(features) + 4 * double(rows)),
            [&, features = features] {
                return "a model with " + std::to_string(features) + " features" +
                       (spec.width > 1 ? " and " + std::to_string(spec.width) + " classes" : "");
            });
        Dataset dataset = open(spec, workers, use);
        dataset.summary = std::move(summary);
        dataset.unclipped = std::move(unclipped);
        dataset.names = names();
        return dataset;
    }

private:
    /// Where a loss is straight, a target's distance changes no slope, but a huge one drowns the
    /// objective in its rounding. So such targets are clipped, far beyond the geometric mean of
    /// |y|. Returns the summary from before.
    TargetSums clip_outliers(LossSpec& spec, TargetSums& summary, Workers& workers) {
        // A root mean square this many times the typical size leaves the objective too few digits:
        // 9 for the quantile, whose proof compares objectives, and 3 for Huber's, which does not.
        const double drowning_ratio = spec.corner.width == 0 ? 1e7 : 1e13;
        constexpr double limit_ratio = 1e4;
        TargetSums given = summary;
        // Each round takes the outliers' own part out of the mean.
        for (double ratio = drowning_ratio; traits(spec).has_corner() && summary.nonzero_weight > 0;
             ratio = 10 * limit_ratio) {
            const double typical =
                std::max(summary.typical_size(), spec.corner.high * spec.corner.width);
            const double size = spec.corner.target_limit < infinity
                                    ? spec.corner.target_limit
                                    : std::sqrt(summary.target_square / summary.weight);
            if (!(size > ratio * typical) || std::isinf(size)) break;
            spec.corner.target_limit = limit_ratio * typical;
            summary = summarize(spec, workers);
        }
        return given;
    }
};

class RiskSets;

inline std::span<const double> span_of(const Vector& values) {
    return {values.data(), std::size_t(values.size())};
}

class LocalTable final : public Table {
public:
    using Values = std::span<const double>;

    /// Keeps views of the arrays. Empty weights or offsets mean none.
    LocalTable(std::shared_ptr<const Matrix> matrix, Values targets, Values weights, Values offsets,
               Names names, Index first = 0)
        : rows_{std::move(matrix),
                targets.data(),
                weights.empty() ? nullptr : weights.data(),
                offsets.empty() ? nullptr : offsets.data(),
                std::ssize(offsets),
                std::move(names),
                first} {
        const Matrix::Layout& layout = rows_.matrix->layout();
        const std::string& name = rows_.names.matrix;
        if (layout.rows == 0 || layout.cols == 0)
            throw std::invalid_argument(name +
                                        " is empty: it needs at least one row and one column");
        if (std::max(layout.rows, layout.cols) > std::numeric_limits<std::int32_t>::max())
            throw std::invalid_argument(name + " has more than 2^31 - 1 rows or columns");
        check_length(rows_.names.target, targets.size());
        if (rows_.weights) check_length("sample_weight", weights.size());
        if (std::ssize(offsets) % layout.rows != 0) check_length("offset", offsets.size());
    }

    /// Keeps views of these too. Empty ones are absent.
    void describe(Values starts, Values stops, std::span<const Index> strata, Values repeats,
                  Values trials) {
        const auto view = [&](const char* what, const auto& values) {
            if (!values.empty()) check_length(what, std::ssize(values));
            return values.empty() ? nullptr : values.data();
        };
        rows_.facts = {view("start", starts),          view("time", stops),
                       view("strata", strata),         {},
                       view("sample_weight", repeats), view("trials", trials)};
    }

    // These keep a view of the codes.
    using Labels = std::span<const std::int32_t>;
    /// After describe(), adds the next of clusterings().
    AAMD_INLINE void cluster(Labels codes);
    /// Gives each level of a factor a free effect.
    AAMD_INLINE void absorb(Labels codes, Index levels);

    /// Replaces the targets by a view of several for each row, row by row.
    AAMD_INLINE void respond(Values targets, Index count);

    /// A copy with one of several responses, whose targets and offsets it leaves in `own` and
    /// views.
    AAMD_INLINE LocalTable response(Index k, Dense& own) const;

    /// A copy under other weights, which it views.
    LocalTable reweighted(const Vector& weights) const {
        LocalTable copy = *this;
        copy.rows_ = rows_.reweighted(weights);
        return copy;
    }

    Index responses() const override { return response_count_; }
    Indices clusterings() const override { return clusterings_; }
    bool absorbs() const override { return !absorbed_.empty(); }
    const Rows& rows() const { return rows_; }
    Names names() const override { return rows_.names; }
    std::pair<Index, Index> extent() const override {
        return {rows_.count(), rows_.matrix->layout().cols};
    }
    AAMD_INLINE TargetSums summarize(const LossSpec& spec, Workers& workers) override;
    AAMD_INLINE Dataset open(const LossSpec& spec, Workers& workers, Use use) override;

    /// The measure at each column of `predictors`: a sum over the rows, but for the concordance,
    /// which needs times. Where theta is estimated, each column has its own in `thetas`, and only
    /// minus twice the log-likelihood can compare their deviances.
    AAMD_INLINE Vector scores(LossSpec spec, Measure measure, ConstPanel predictors,
                              const Vector& thetas);
    AAMD_INLINE Residuals residuals(LossSpec spec, const Vector& predictors, Workers& workers);

private:
    friend class TablePart;

    AAMD_INLINE Vector deviances(LossSpec spec, ConstPanel predictors, const Vector& thetas);
    AAMD_INLINE void fold_responses(Rows& rows, Dataset& dataset, bool centres) const;

    void check_length(const std::string& what, Index length) const {
        if (length != rows_.count())
            throw std::invalid_argument(what + " has " + std::to_string(length) + " entries, but " +
                                        rows_.names.matrix + " has " +
                                        std::to_string(rows_.count()) + " rows");
    }

    Rows rows_;
    Indices clusterings_;
    const double* responses_ = nullptr;
    Index response_count_ = 1;
    std::vector<Codes> absorbed_;
    Vector kept_weights_;  // Unless it is empty, the weights without the rows of separated levels.
    std::shared_ptr<const RiskSets> sets_;
};

/// Independent rows with any loss.
AAMD_INLINE std::unique_ptr<Source> make_likelihood(Rows rows, const LossSpec& spec,
                                                    Workers& workers);

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/model/table_inl.hpp"
#endif
