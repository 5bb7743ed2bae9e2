#pragma once

#include "aamd/inference/cluster_squares.hpp"
#include "aamd/model/table_part.hpp"
#include "aamd/solve/many_fits.hpp"

namespace aamd::detail {

/// How to fit a model again: to other rows, or at another quantile.
struct Refits {
    Table* table;
    const Options* options;
    /// It gets a model without a covariance, and the x of the full fit to start from.
    std::function<GlmResult(Table&, const Glm&, const Options&, const Vector&)> fit;
};

/// The jackknife's or the bootstrap's covariance.
class Resampling {
public:
    Resampling(const Workspace& workspace, const Refits& refits, GlmResult& result)
        : workspace_(&workspace),
          refits_(&refits),
          table_(&dynamic_cast<const LocalTable&>(*refits.table)),
          result_(&result),
          model_(model_for_refits()),
          resamples_(
              workspace.dataset.rows ? workspace.dataset.rows->informative_rows() : table_->rows(),
              workspace.model) {}

    double units() const { return resamples_.units(); }

    /// A row for each resample, whose outer products add up to the covariance. `squares` may be
    /// null.
    Dense deviations(const ClusterSquares* squares) {
        const Index count = resamples_.count();
        require_memory(3 * double(count) * double(size()),
                       [&] { return "the fits of " + std::to_string(count) + " resamples"; });
        Options options = *refits_->options;
        options.history = false;
        options.callback = nullptr;
        options.mirror = nullptr;
        // The deviations are far smaller than a standard error, so they would drown in a loose tol.
        const bool is_loose = options.tol > Tolerance::default_tol;
        if (is_loose) options.tol.reset();
        centre_ = result_->x;
        if (is_loose) centre_ += refit(Vector::Ones(table_->rows().count()), {});
        moves_.resize(size(), count);
        ManyFits(options, workspace_->workers, workspace_->clock, count)
            .side_by_side({0, count},
                          double(count) * (costs::negligible + workspace_->shape().cost.pass),
                          [&](Index k, const Options& left) {
                              Vector move = squares ? squares->move(resamples_, k) : Vector();
                              if (move.size() == 0) move = refit(resamples_.times(k), left);
                              std::copy_n(move.data(), size(), &moves_(0, k));
                          });
        Dense deviations = transposed(moves_);
        for (Index j = 0; j < size(); ++j) scale(j, {&deviations(0, j), std::size_t(count)});
        if (has_gaps_) say(*result_, remarks::resamples_lack);
        if (workspace_->clock.expired() && has_gaps_) say(*result_, remarks::resamples_cut_short);
        if (!workspace_->family().smooth && !resamples_.are_drawn())
            say(*result_, remarks::erratic_jackknife);
        return deviations;
    }

private:
    /// A bootstrap's coefficient keeps its error if no more than this share of the resamples lack
    /// it.
    static constexpr double most_lacking = 0.05;
    /// A quantile's coefficient has not moved if that changes the rows by less than this share of a
    /// standard error of their mean.
    static constexpr double least_move = 1e-4;

    Index size() const { return result_->x.size(); }
    Doubt doubt(Index j) const {
        return result_->doubts.empty() ? Doubt::none : result_->doubts[j];
    }

    /// What is aliased on all rows stays out, so that any other alias is the resample's own.
    Glm model_for_refits() const {
        Glm model = workspace_->model;
        const Index features = result_->coef.rows();
        model.covariance = Covariance::none;
        model.comparable = all_indices(features);
        const auto is_aliased = [&](Index j) {
            return doubt(j * result_->coef.cols()) == Doubt::aliased;
        };
        if (std::ranges::any_of(model.comparable, is_aliased))
            model.penalty_factor = tabulate(features, [&](Index j) {
                return is_aliased(j) ? infinity
                                     : per_feature(workspace_->model.penalty_factor, j, 1);
            });
        return model;
    }

    /// From the centre. NaN for a coefficient that these rows do not determine, though all do.
    Vector refit(const Vector& times, const Options& options) const {
        GlmResult found;
        try {
            if (options.max_time > 0 && all_finite(centre_))
                found = refits_->fit(TablePart(*table_, times).table(), model_, options, centre_);
        } catch (const std::invalid_argument&) {
            found = {};  // It lacks a class, say, or any event.
        }
        return tabulate(size(), [&](Index j) {
            if (!found.success() || found.x.size() != size()) return not_a_number;
            const bool is_lost =
                !found.doubts.empty() && found.doubts[j] != Doubt::none && doubt(j) == Doubt::none;
            return is_lost ? not_a_number : found.x[j] - centre_[j];
        });
    }

    /// One coefficient's. The jackknife has (G - 1) / G times the squares about the full fit, and
    /// the bootstrap the sample variance.
    void scale(Index j, std::span<double> moves) {
        double present = 0;
        double sum = 0;
        for (const double move : moves) {
            present += double(!std::isnan(move));
            sum += std::isnan(move) ? 0 : move;
        }
        const bool is_drawn = resamples_.are_drawn();
        const auto count = double(moves.size());
        has_gaps_ = has_gaps_ || present < count;
        const double factor = is_drawn ? 1 / std::max(present - 1, 1.0) : 1 - 1 / units();
        double variance = 0;
        for (Index k = 0; double& move : moves) {
            move = std::isnan(move) ? 0 : move - (is_drawn ? sum / present : 0);
            variance += square(move *= std::sqrt(factor * resamples_.repeats(k++)));
        }
        const bool is_still =
            !workspace_->family().smooth &&
            std::sqrt(variance * result_->observations) * workspace_->columns().norms[j] <=
                least_move * result_->fun;
        if (present < (1 - (is_drawn ? most_lacking : 0)) * count || is_still)
            add_doubt(*result_, j, Doubt::fragile);
    }

    const Workspace* workspace_;
    const Refits* refits_;
    const LocalTable* table_;
    GlmResult* result_;
    Glm model_;
    Resamples resamples_;
    Vector centre_;
    Dense moves_;
    bool has_gaps_ = false;
};

/// An L with L L^T = rows^T rows, by Givens rotations. It keeps the digits that the product loses.
inline Dense triangular_root(const Dense& rows) {
    const Index size = rows.cols();
    Dense lower = Dense::Zero(size, size);
    for (Index i = 0; i < rows.rows(); ++i) {
        Vector row = tabulate(size, [&](Index j) { return rows(i, j); });
        for (Index j = 0; j < size; ++j) {
            if (row[j] == 0) continue;
            const double length = std::hypot(lower(j, j), row[j]);
            const double cosine = lower(j, j) / length;
            const double sine = row[j] / length;
            for (Index k = j; k < size; ++k)
                row[k] = cosine * row[k] -
                         sine * std::exchange(lower(k, j), cosine * lower(k, j) + sine * row[k]);
        }
    }
    return lower;
}

}  // namespace aamd::detail
