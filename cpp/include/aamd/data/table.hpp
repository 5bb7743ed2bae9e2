#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <utility>

#include "aamd/core/memory.hpp"
#include "aamd/data/dataset.hpp"
#include "aamd/data/local_data.hpp"

namespace aamd::detail {

/// Only many passes repay a compact copy of the matrix.
enum class Use : std::uint8_t { few_passes, many_passes };

/// Rows that can be validated, summed, and given a loss.
class Table {
public:
    virtual ~Table() = default;
    [[nodiscard]] virtual Summary summarize(const LossSpec& spec) = 0;
    [[nodiscard]] virtual std::unique_ptr<Source> open(const LossSpec& spec, Workers& workers,
                                                       Use use) = 0;
    [[nodiscard]] virtual Names names() const = 0;
    /// The rows held in this process, and the columns.
    [[nodiscard]] virtual std::pair<Index, Index> extent() const = 0;

    /// The loss is the weighted mean times `factor`, or the plain sum if that is 0.
    Dataset prepare(LossSpec spec, double factor, Workers& workers, Use use = Use::many_passes) {
        Summary summary = summarize(spec);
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
    [[nodiscard]] Summary summarize(const LossSpec& spec) override {
        return detail::summarize(rows_, spec);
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

}  // namespace aamd::detail
