#pragma once

#include "aamd/core/keys.hpp"
#include "aamd/model/result.hpp"
#include "aamd/model/table.hpp"
#include "aamd/optimize/minimize/options.hpp"

// The public problems, for rows that may live anywhere. A null x0 is the default start.
namespace aamd::detail {

AAMD_INLINE GlmResult fit_glm(Table& table, const Glm& model, const Vector* x0,
                              const Options& options, Workers& workers);
/// `groups` has each row's, numbered from 0. There are `count` groups at least.
AAMD_INLINE std::vector<GroupFit> fit_groups(const LocalTable& table, LocalTable::Labels groups,
                                             Index count, const Glm& model, const Options& options,
                                             Workers& workers);
AAMD_INLINE Result fit_logistic(Table& table, double mu, const Vector* x0, const Options& options,
                                Workers& workers);
AAMD_INLINE Result fit_lasso(Table& table, double lam, const Vector* x0, const Options& options,
                             Workers& workers);
AAMD_INLINE Result fit_mixture(const Matrix& L, const Vector& weights, const Vector* x0,
                               const Options& options, Workers& workers);
/// Reports each point with its place in the grid. A callback that stops a point ends the path. On a
/// grid of its own, it sets a `weakest` that is not null, as AlphaScales has it.
AAMD_INLINE void fit_path(Table& table, const Glm& model, const Grid& grid, const Options& options,
                          Workers& workers, bool baselines, double* weakest,
                          const std::function<void(Index, const PathPoint&)>& report);

enum class Aspect : std::uint8_t { leverage, schoenfeld, hazard_trend };

/// One aspect of a fit without a penalty, as a Source gives it.
struct Inspection {
    Indices kept{};  ///< The coordinates that are not aliased or left out.
    Vector leverages{};
    Dense schoenfeld{};
    HazardTrend trend{};
};
AAMD_INLINE Inspection inspect(Table& table, const Glm& model, const Vector& x, Aspect aspect,
                               Workers& workers);

/// The table of a model that holds its own weights, offsets, times and labels.
class ModelRows {
public:
    ModelRows(std::shared_ptr<const Matrix> X, const Vector& y, const Glm& model)
        : repeats_(repeats_of(model)),
          products_(model.weights.cwiseProduct(repeats_)),
          table_(std::move(X), span_of(y).first(y.size() / std::max<Index>(model.responses, 1)),
                 span_of(products_.size() > 0 ? products_ : model.sample_weight),
                 span_of(model.offset), {}) {
        table_.describe(span_of(model.start), span_of(model.stop), model.strata, span_of(repeats_),
                        {});
        require(
            (model.covariance == Covariance::none && model.clusters.empty()) ||
                all_over(model.sample_weight.size(),
                         [&](Index i) {
                             return !(model.sample_weight[i] > std::floor(model.sample_weight[i]));
                         }),
            "sample_weight counts repeats of a row, so with a covariance it must be whole. For "
            "precisions, exposures or sampling weights, use weights");
        if (model.responses != 1) table_.respond(span_of(y), model.responses);
        require(model.more_clusters.empty() || !model.clusters.empty(),
                "more_clusters need clusters too");
        if (!model.clusters.empty()) add_way(model.clusters);
        for (const Indices& way : model.more_clusters) add_way(way);
        for (const Factor& factor : model.absorb) {
            require(factor.values.empty(), "an absorbed factor has no values");
            table_.absorb(factor.codes, factor.levels);
        }
    }

    LocalTable& table() { return table_; }

private:
    static Vector repeats_of(const Glm& model) {
        const Index count = model.weights.size();
        for (Index i = 0; i < count; ++i)
            if (!(model.weights[i] >= 0 && model.weights[i] < infinity))
                reject_entry("weights", "must be finite and non-negative", i, model.weights[i]);
        if (count == 0 || model.sample_weight.size() == 0) return Vector::Ones(count);
        require(model.sample_weight.size() == count,
                "weights and sample_weight must have the same length");
        return model.sample_weight;
    }

    /// A way to cluster, and its crossings with all that came before, as in Table::clusterings().
    void add_way(const Indices& labels) {
        require(!labels.empty() && std::ranges::min(labels) >= 0,
                "clusters must be numbered from 0");
        const auto add = [&](const auto& key) {
            number_keys(std::ssize(labels), key, clusterings_.emplace_back(labels.size()).data());
            table_.cluster(clusterings_.back());
        };
        const std::size_t own = clusterings_.size();
        add([&](Index i) { return labels[i]; });
        for (std::size_t k = 0; k < own; ++k)
            add([&](Index i) {
                return clusterings_[k][i] * std::ssize(labels) + clusterings_[own][i];
            });
    }

    std::vector<std::vector<std::int32_t>> clusterings_;
    Vector repeats_, products_;
    LocalTable table_;
};

}  // namespace aamd::detail

#ifndef AAMD_COMPILED
#include "aamd/fit/entry_points_inl.hpp"
#endif
