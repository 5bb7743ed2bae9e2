#pragma once

#include <memory>
#include <utility>

#include "aamd/core/memory.hpp"
#include "aamd/data/local_data.hpp"
#include "aamd/glm/fitter.hpp"
#include "aamd/mirrors/diagonal.hpp"
#include "aamd/mirrors/symmetrized_logistic.hpp"

// The three public problems as a loss and a regularizer, for rows that may live anywhere.
namespace aamd::detail {

/// Only many passes repay a compact copy of the matrix.
enum class Use : std::uint8_t { few_passes, many_passes };

/// Rows that can be validated, summed, and given a loss.
class Table {
public:
    virtual ~Table() = default;
    [[nodiscard]] virtual Summary summarize(Family family) = 0;
    [[nodiscard]] virtual std::unique_ptr<Source> open(const LossSpec& spec, Workers& workers,
                                                       Use use) = 0;
    [[nodiscard]] virtual Names names() const = 0;
    /// The rows held in this process, and the columns.
    [[nodiscard]] virtual std::pair<Index, Index> extent() const = 0;

    /// The loss is the weighted mean times `factor`, or the plain sum if that is 0.
    Dataset prepare(LossSpec spec, double factor, Workers& workers, Use use = Use::many_passes) {
        Summary summary = summarize(spec.family);
        spec.width = check_summary(summary, spec.family, spec.intercept, names());
        spec.scale = factor > 0 ? factor / summary.weight : 1;
        const auto [rows, features] = extent();
        // The solver keeps about 40 vectors of coefficients and 4 of predictors.
        require_memory(
            double(spec.width) * (40 * double(features) + 4 * double(rows)),
            [&, features = features] {
                return "a model with " + std::to_string(features) + " features" +
                       (spec.width > 1 ? " and " + std::to_string(spec.width) + " classes" : "");
            });
        return {open(spec, workers, use), std::move(summary), spec, names()};
    }
};

class LocalTable final : public Table {
public:
    using Values = Eigen::Ref<const Vector>;

    /// Keeps views of the arrays. Empty weights or offsets mean none.
    LocalTable(std::shared_ptr<const Matrix> matrix, const Values& targets, const Values& weights,
               const Values& offsets, Names names, Index first = 0)
        : rows_{std::move(matrix),
                targets.data(),
                weights.size() > 0 ? weights.data() : nullptr,
                offsets.size() > 0 ? offsets.data() : nullptr,
                offsets.size(),
                std::move(names),
                first} {
        const Matrix::Layout& layout = rows_.matrix->layout();
        const std::string& name = rows_.names.matrix;
        if (layout.rows == 0 || layout.cols == 0)
            throw std::invalid_argument(name +
                                        " is empty: it needs at least one row and one column");
        if (std::max(layout.rows, layout.cols) > std::numeric_limits<std::int32_t>::max())
            throw std::invalid_argument(name + " has more than 2^31 - 1 rows or columns");
        const auto check_length = [&](const std::string& what, Index length) {
            if (length != layout.rows)
                throw std::invalid_argument(what + " has " + std::to_string(length) +
                                            " entries, but " + name + " has " +
                                            std::to_string(layout.rows) + " rows");
        };
        check_length(rows_.names.target, targets.size());
        if (rows_.weights) check_length("sample_weight", weights.size());
        if (offsets.size() % layout.rows != 0) check_length("offset", offsets.size());
    }

    [[nodiscard]] const Rows& rows() const { return rows_; }
    [[nodiscard]] Names names() const override { return rows_.names; }
    [[nodiscard]] std::pair<Index, Index> extent() const override {
        return {rows_.count(), rows_.matrix->layout().cols};
    }
    [[nodiscard]] Summary summarize(Family family) override {
        return detail::summarize(rows_, family);
    }

    [[nodiscard]] std::unique_ptr<Source> open(const LossSpec& spec, Workers& workers,
                                               Use use) override {
        Rows rows = rows_;
        std::unique_ptr<Matrix> compact =
            use == Use::many_passes ? rows.matrix->compacted() : nullptr;
        if (compact) rows.matrix = std::move(compact);
        return std::make_unique<LocalData>(std::move(rows), spec, workers);
    }

private:
    Rows rows_;
};

inline Dataset prepare_glm(Table& table, const Glm& model, Workers& workers) {
    return table.prepare({.family = model.family,
                          .intercept = model.fit_intercept,
                          .huber_delta = model.huber_delta},
                         1, workers);
}

inline GlmResult fit_glm(Table& table, const Glm& model, const Vector* x0, const Options& options,
                         Workers& workers) {
    validate(options);
    Dataset dataset = prepare_glm(table, model, workers);
    validate(model, dataset.source->shape().features);
    Fitter fitter(dataset, options, workers);
    const ElasticRegularizer regularizer = make_regularizer(model, model.alpha, fitter.shape());
    return fitter.fit(regularizer, x0, {.mu = options.mirror ? 0 : regularizer.ridge().minCoeff()});
}

inline void check_logistic_mu(double mu) {
    require(mu >= 0 && mu < 1, "mu must satisfy 0 <= mu < 1");
}

inline Result fit_logistic(Table& table, double mu, const Vector* x0, const Options& options,
                           Workers& workers) {
    validate(options);
    check_logistic_mu(mu);
    // A strong regularizer keeps x near 0, where the first Hessian stays good.
    const Use use =
        mu >= 0.05 && options.method == Method::automatic ? Use::few_passes : Use::many_passes;
    Dataset dataset = table.prepare({.family = Family::logistic}, 1 - mu, workers, use);
    Fitter fitter(dataset, options, workers);
    const mirrors::SymmetrizedLogistic map;
    const bool own_map =
        !options.mirror || dynamic_cast<const mirrors::SymmetrizedLogistic*>(options.mirror);
    const Fitter::Geometry geometry{.map = &map, .mu = own_map ? mu : 0};
    if (mu == 0) return fitter.fit(make_regularizer({}, 0, fitter.shape()), x0, geometry);
    return fitter.fit(LogisticRegularizer(mu), x0, geometry);
}

inline Result fit_lasso(Table& table, double lam, const Vector* x0, const Options& options,
                        Workers& workers) {
    validate(options);
    require(lam >= 0 && std::isfinite(lam), "lam must be finite and non-negative");
    Dataset dataset = table.prepare({.family = Family::gaussian}, 0, workers);
    Fitter fitter(dataset, options, workers);
    const mirrors::Diagonal map(fitter.columns().norms.unaryExpr(
        [](double norm) { return norm > 1e-150 ? norm * norm : 1; }));
    return fitter.fit(make_regularizer({.l1_ratio = 1}, lam, fitter.shape()), x0, {.map = &map});
}

}  // namespace aamd::detail
