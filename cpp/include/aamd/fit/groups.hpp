#pragma once

#include "aamd/fit/entry_points.hpp"
#include "aamd/model/table_part.hpp"
#include "aamd/proof/verdict.hpp"
#include "aamd/solve/many_fits.hpp"

namespace aamd::detail {

/// One model for each group of rows.
class GroupFits {
public:
    GroupFits(const LocalTable& table, LocalTable::Labels groups, Index count, const Glm& model)
        : table_(&table), model_(model) {
        const Rows& rows = table.rows();
        require(std::ssize(groups) == rows.count(), "each row must have a group");
        require(std::ranges::min(groups) >= 0, "groups must be numbered from 0");
        fits_.resize(std::max(std::ranges::max(groups) + Index(1), count));
        members_ = Buckets(rows.count(), std::ssize(fits_), [&](Index i) { return groups[i]; });
        if (model.precision.size() == 0 && rows.matrix->layout().bytes_per_entry == sizeof(float))
            model_.precision = Vector::Constant(1, std::numeric_limits<float>::epsilon());
    }

    std::vector<GroupFit> run(const Options& options, Workers& workers) {
        constexpr double row_cost = 100;  // Nanoseconds.
        validate(options);
        require(!options.callback && !options.mirror,
                "the groups are fitted side by side, so they take neither a callback nor a mirror");
        const Index rows = table_->rows().count();
        if (traits(model_).ties_classes() || traits(model_).is_ordinal())
            classes_ = LocalTable(*table_).summarize(loss_of(model_), workers).class_weights.size();
        // Helpers start from the largest. One that would outlast the rest gets all the threads.
        const Index count = std::ssize(fits_);
        const Indices order =
            ordered_by(all_indices(count), [&](Index g) { return double(members_[g].size()); });
        const Index large = std::ranges::count_if(
            order, [&](Index g) { return std::ssize(members_[g]) * options.n_threads > rows; });
        const auto fit = [&](Index k, const Options& left) { fit_group(order[k], left, workers); };
        ManyFits fits(options, workers, Clock(), count);
        fits.in_turn({count - large, count}, fit);
        fits.side_by_side({0, count - large},
                          row_cost * double(rows) + costs::negligible * double(count), fit);
        shape_refusals();
        return std::move(fits_);
    }

private:
    void fit_group(Index g, const Options& options, Workers& workers) {
        const Indices rows(members_[g].begin(), members_[g].end());
        GroupFit& fit = fits_[g];
        fit.rows.assign(members_[g].begin(), members_[g].end());
        try {
            require(!rows.empty(), "this group has no rows");
            require_classes(rows);
            TablePart part(*table_, rows);
            static_cast<GlmResult&>(fit) = fit_glm(part.table(), model_, nullptr, options, workers);
            fit.levels = std::move(part.levels());
        } catch (const InputError& error) {
            // A bad entry is the table's fault, and no group's.
            if (error.row >= 0)
                throw InputError(error.code, error.text.what(), rows[error.row], error.column);
            refuse(fit, error.what());
        } catch (const std::invalid_argument& error) {
            refuse(fit, error.what());
        }
    }

    /// Without one, the others' coefficients would not mean what they do in other groups.
    void require_classes(const Indices& rows) const {
        if (classes_ == 0) return;
        Vector weights = Vector::Zero(classes_);
        for (const Index i : rows)
            weights[Index(table_->rows().targets[i])] += table_->rows().weight(i);
        require(all_over(classes_, [&](Index k) { return weights[k] > 0; }),
                "a class of y has no row with weight in this group");
    }

    static void refuse(GroupFit& fit, const std::string& reason) {
        Verdict{Status::refused}.report(fit);
        fit.message = reason;
    }

    /// They get NaN in the shapes of the other fits. If there is none, the call is at fault.
    void shape_refusals() {
        const auto is_fitted = [](const GroupFit& fit) { return fit.status != Status::refused; };
        const auto other = std::ranges::find_if(fits_, is_fitted);
        if (other == fits_.end())
            throw std::invalid_argument("every group was refused. The first: " + fits_[0].message);
        for (GroupFit& fit : fits_) {
            if (is_fitted(fit)) continue;
            fit.fun = fit.residual = not_a_number;
            fit.x.setConstant(other->x.size(), not_a_number);
            fit.coef.setConstant(other->coef.rows(), other->coef.cols(), not_a_number);
            fit.intercept.setConstant(other->intercept.size(), not_a_number);
            fit.thresholds.setConstant(other->thresholds.size(), not_a_number);
            fit.effects.resize(other->effects.size());
            fit.levels.resize(other->levels.size());
        }
    }

    const LocalTable* table_;
    Glm model_;
    Buckets members_;
    Index classes_ = 0;  // If there are more than a binary model has.
    std::vector<GroupFit> fits_;
};

}  // namespace aamd::detail
