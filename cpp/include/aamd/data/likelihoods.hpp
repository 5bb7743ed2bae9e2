#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <span>
#include <string>
#include <utility>

#include "aamd/data/rows.hpp"
#include "aamd/matrices/dense.hpp"

namespace aamd::detail {

/// A checked copy of a matrix of likelihoods. Each row is divided by its largest entry, since rows
/// may lie hundreds of decades apart; those without weight are left out.
class Likelihoods {
public:
    /// Empty `weights` mean 1.
    Likelihoods(const Matrix& L, const Vector& weights) {
        const Matrix::Layout& layout = L.layout();
        require(layout.rows > 0 && layout.cols > 0,
                "L is empty: it needs at least one row and one column");
        if (weights.size() > 0 && weights.size() != layout.rows)
            throw std::invalid_argument("sample_weight has " + std::to_string(weights.size()) +
                                        " entries, but L has " + std::to_string(layout.rows) +
                                        " rows");
        for (Index i = 0; i < layout.rows; ++i) {
            const double weight = weights.size() > 0 ? weights[i] : 1;
            if (!(weight >= 0 && weight < infinity))
                reject_entry("sample_weight", "must be finite and non-negative", i, weight);
            if (weight > 0) kept_.push_back(i);
        }
        require(!kept_.empty(), "sample_weight is zero for every row");
        require_memory(double(layout.stored), [] { return std::string("a copy of L"); });
        if (weights.size() > 0) weights_ = weights(at(kept_)) / weights.maxCoeff();
        constants_.resize(std::ssize(kept_));
        matrix_ = layout.sparse ? copy_sparse(L) : copy_dense(L);
    }

    /// With a MixtureLoss these rows give -log(L x) - 1. They view this object.
    [[nodiscard]] Rows rows() const {
        return {.matrix = matrix_,
                .targets = constants_.data(),
                .weights = weights_.size() > 0 ? weights_.data() : nullptr,
                .names = {"L", "L"}};
    }
    [[nodiscard]] double weight() const {
        return weights_.size() > 0 ? weights_.sum() : double(kept_.size());
    }

    /// At the minimum no row's likelihood is below its share of the weight, since no slope
    /// exceeds 1.
    [[nodiscard]] double least_share() const {
        return (weights_.size() > 0 ? weights_.minCoeff() : 1) / weight();
    }

private:
    /// `column(k)` is the column of entry k.
    template <class ColumnOf>
    void normalize(Index place, Eigen::Map<Vector> row, const ColumnOf& column) {
        const auto name = [&] { return std::to_string(kept_[place]); };
        if (row.size() > 0 && !(row.minCoeff() >= 0 && (0 * row).sum() == 0)) {
            Index k = 0;
            while (row[k] >= 0 && row[k] < infinity) ++k;
            throw std::invalid_argument("L must be finite and non-negative, but L[" + name() +
                                        ", " + std::to_string(column(k)) + "] is " +
                                        (row[k] < 0 ? "negative" : "not finite"));
        }
        const double largest = row.size() > 0 ? row.maxCoeff() : 0;
        if (largest == 0)
            throw std::invalid_argument("row " + name() +
                                        " of L is all zeros, so no mixture can explain it");
        // Entries this small only slow the arithmetic down.
        row = (row.array() > 1e-100 * largest).select(row / largest, 0.0);
        constants_[place] = -std::log(largest) - 1;
    }

    std::unique_ptr<Matrix> copy_sparse(const Matrix& L) {
        const Index cols = L.layout().cols;
        Compressed copy;
        L.extract(kept_, ColumnChoice(all_indices(cols), cols), copy);
        for (Index i = 0; i < std::ssize(kept_); ++i) {
            const Index first = copy.starts[i];
            normalize(i, {copy.values.data() + first, copy.starts[i + 1] - first},
                      [&](Index k) { return copy.positions[first + k]; });
        }
        return own(std::move(copy), std::ssize(kept_), cols, false);
    }

    std::unique_ptr<Matrix> copy_dense(const Matrix& L) {
        constexpr Index block = 64;
        const Indices columns = all_indices(L.layout().cols);
        Dense copy(kept_.size(), columns.size());
        Dense lines(copy.cols(), block);  // A column for each row.
        Dense upright(L.layout().by_columns ? block : 0, copy.cols());
        for (Index first = 0; first < copy.rows(); first += block) {
            const Index count = std::min(block, copy.rows() - first);
            L.gather(std::span(kept_).subspan(first, count), columns,
                     L.layout().by_columns ? upright : lines);
            if (L.layout().by_columns) lines.leftCols(count) = upright.topRows(count).transpose();
            for (Index i = 0; i < count; ++i)
                normalize(first + i, {&lines(0, i), lines.rows()}, [](Index k) { return k; });
            copy.middleRows(first, count) = lines.leftCols(count).transpose();
        }
        return own(std::move(copy));
    }

    Indices kept_;
    Vector weights_, constants_;
    std::shared_ptr<const Matrix> matrix_;
};

}  // namespace aamd::detail
