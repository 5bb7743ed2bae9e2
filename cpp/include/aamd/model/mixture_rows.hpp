#pragma once

#include "aamd/design/matrices/row_access.hpp"
#include "aamd/model/rows.hpp"

namespace aamd::detail {

/// A checked copy of a matrix of likelihoods. Each row is divided by its largest entry, since rows
/// may lie hundreds of decades apart; those without weight are left out.
class MixtureRows {
public:
    /// Smaller shares of a row's largest entry only slow the arithmetic down.
    static constexpr double negligible = 1e-100;

    /// Empty `weights` mean 1.
    MixtureRows(const Matrix& L, const Vector& weights) {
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
        if (weights.size() > 0) (weights_ = gather(weights, kept_)) /= max_abs(weights);
        copy(L);
        // At the minimum no row's likelihood is below its share of the weight, since no slope
        // exceeds 1.
        const double total = weight();
        floors_ = tabulate(std::ssize(kept_), [&](Index i) {
            return std::max((weights_.size() > 0 ? weights_[i] : 1) / total, negligible) /
                   floor_margin;
        });
    }

    /// With a MixtureLoss these rows give -log(L x) - constant(). They view this object.
    Rows rows() const {
        return {.matrix = matrix_,
                .targets = floors_.data(),
                .weights = weights_.size() > 0 ? weights_.data() : nullptr,
                .names = {"L", "L"}};
    }
    double weight() const {
        return weights_.size() > 0 ? sum_of(weights_.data(), weights_.size())
                                   : double(kept_.size());
    }

    double constant() const {
        return rows().weighted_sum({0, constants_.size()}, constants_.data()) / weight();
    }

    /// Raises each likelihood t to its floor, where the loss is exact, by the row's best column.
    void lift(const Vector& t, Vector& x) const {
        for (Index i = 0; i < t.size(); ++i) x[best_[i]] += t[i] < floors_[i] ? floors_[i] : 0;
    }

    /// A start on few columns, so that a fine grid costs no large Hessian: each row's best one,
    /// unless an earlier one is nearly as good for it.
    Vector cover(Workers& workers) const {
        constexpr double nearly = 0.5;
        constexpr Index most_columns = 100;
        const Rows all = rows();
        Vector x = Vector::Zero(matrix_->layout().cols);
        Vector covered = Vector::Zero(all.count());
        Indices owners = best_;
        Vector column(all.count());
        for (Index i = 0, count = 0; i < all.count(); ++i) {
            if (covered[i] < nearly && count++ < most_columns) {
                Pass(*matrix_->select({best_[i]}), 1, false, workers)
                    .multiply(Vector::Ones(1), column.data());
                for (Index k = i; k < all.count(); ++k)
                    if (column[k] > std::max(covered[k], nearly))
                        std::tie(covered[k], owners[k]) = std::tie(column[k], best_[i]);
            }
            x[owners[i]] += all.weight(i);
        }
        return x;
    }

private:
    static constexpr double floor_margin = 1.25;

    void copy(const Matrix& L) {
        const Index rows = std::ssize(kept_);
        const bool sparse = L.layout().sparse;
        Dense dense(sparse ? 0 : rows, L.layout().cols);
        Compressed entries{.starts = std::vector<std::int64_t>(sparse ? rows + 1 : 0)};
        Vector largest = Vector::Zero(rows);
        best_.resize(rows);
        each_entry_of(L, kept_, [&](Index i, Index j, double x) {
            if (!(x >= 0 && x < infinity))
                throw std::invalid_argument("L must be finite and non-negative, but L[" +
                                            std::to_string(kept_[i]) + ", " + std::to_string(j) +
                                            "] is " + (x < 0 ? "negative" : "not finite"));
            if (x > largest[i]) best_[i] = j;
            largest[i] = std::max(largest[i], x);
            if (!sparse) return void(dense(i, j) = x);
            entries.positions.push_back(std::int32_t(j));
            entries.values.push_back(x);
            entries.starts[i + 1] = std::ssize(entries.values);
        });
        constants_ = tabulate(rows, [&](Index i) {
            if (largest[i] == 0)
                throw std::invalid_argument("row " + std::to_string(kept_[i]) +
                                            " of L is all zeros, so no mixture can explain it");
            return -std::log(largest[i]);
        });
        const auto normalize = [&](Index i, double& x) {
            x = x > negligible * largest[i] ? x / largest[i] : 0;
        };
        for (Index j = 0; j < dense.cols(); ++j)
            for (Index i = 0; i < dense.rows(); ++i) normalize(i, dense(i, j));
        for (Index i = 0; i < rows && sparse; ++i)
            for (Index p = entries.starts[i]; p < entries.starts[i + 1]; ++p)
                normalize(i, entries.values[p]);
        matrix_ =
            sparse ? own(std::move(entries), rows, dense.cols(), false) : own(std::move(dense));
    }

    Indices kept_, best_;
    Vector weights_, constants_, floors_;
    std::shared_ptr<const Matrix> matrix_;
};

}  // namespace aamd::detail
