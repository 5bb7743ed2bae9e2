#pragma once

#include "aamd/inference/resamples.hpp"
#include "aamd/inference/sandwich.hpp"

namespace aamd::detail {

/// Least squares on resampled clusters, in closed form. If cluster g has the Hessian H_g and the
/// gradient s_g, and is taken c_g times, the fit moves by -(sum c_g H_g)^-1 sum (c_g - 1) s_g.
class ClusterSquares {
public:
    /// Any absorbed factor must be nested in the clusters, so that its projection stays as it is.
    static bool is_exact(const Workspace& workspace, const Information& information,
                         const Point& point) {
        const Rows& rows = *rows_at(point).rows;
        return !rows.facts.clusterings.empty() && !information.has_weak &&
               !information.kept.empty() &&
               std::ranges::all_of(workspace.dataset.absorbed, [&](const Codes& factor) {
                   return is_nested(factor, rows.facts.clusterings[0], rows);
               });
    }

    /// If it `keeps` the clusters' Hessians, it does so where they are not much larger than X.
    ClusterSquares(const Workspace& workspace, const Information& information, const Point& point,
                   Index clusters, bool keeps)
        : workspace_(&workspace),
          fitted_(rows_at(point)),
          kept_(information.kept),
          members_(fitted_.rows->count(), clusters,
                   [&](Index i) { return fitted_.rows->facts.clusterings[0][i]; }) {
        constexpr double always_affordable = 1e7;  // Entries.
        sort(kept_);
        scores_ = gather(measure(point, {Statistic::cluster_scores, {0, clusters}, 0}), kept_,
                         all_indices(clusters));
        whole_ = hessian_of(all_indices(fitted_.rows->count()));
        factor_.factor(whole_, 0, workspace.workers);
        if (!keeps || double(clusters * whole_.size()) >
                          std::max(2 * workspace.shape().stored, always_affordable))
            return;
        hessians_.resize(clusters);
        workspace.workers.run(clusters, workspace.shape().cost.pass * double(kept_.size()),
                              [&](Index g) { hessians_[g] = hessian_of_cluster(g); });
    }

    /// Of the user's x. Empty where the resample may not determine it.
    Vector move(const Resamples& resamples, Index k) const {
        constexpr double least_share = 1e-6;  // Of a pivot.
        Dense hessian = whole_;
        Vector slopes = Vector::Zero(whole_.rows());
        resamples.each_change(k, [&](Index g, double times) {
            add_scaled(times - 1,
                       hessians_.empty() ? hessian_of_cluster(g).data() : hessians_[g].data(),
                       hessian.data(), hessian.size());
            add_scaled(1 - times, &scores_(0, g), slopes.data(), slopes.size());
        });
        Cholesky factor;
        if (!factor.factor(hessian, 0, workspace_->workers) ||
            !all_over(slopes.size(), [&](Index j) {
                return std::min(factor.pivot(j), hessian(j, j)) > least_share * factor_.pivot(j);
            }))
            return {};
        factor.solve(slopes);
        Vector move = Vector::Zero(workspace_->shape().size());
        scatter(slopes, kept_, move);
        workspace_->centring.move_to_user(move);
        return move;
    }

private:
    Dense hessian_of(const Indices& rows) const {
        GramRequest request{.rows = rows, .factors = RowMajor(rows.size(), 1), .columns = kept_};
        if (rows.empty()) return Dense::Zero(std::ssize(kept_), std::ssize(kept_));
        for (Index i = 0; i < std::ssize(rows); ++i)
            request.factors(i, 0) = std::sqrt(fitted_.spec.scale * fitted_.rows->weight(rows[i]));
        return form_gram(*fitted_.matrix, request, workspace_->workers);
    }
    Dense hessian_of_cluster(Index g) const {
        return hessian_of({members_[g].begin(), members_[g].end()});
    }

    const Workspace* workspace_;
    FittedRows fitted_;
    Indices kept_;
    Buckets members_;
    Dense scores_, whole_;
    Cholesky factor_;
    std::vector<Dense> hessians_;
};

}  // namespace aamd::detail
