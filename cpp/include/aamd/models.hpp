#pragma once

#include "aamd/fit/blocks.hpp"
#include "aamd/inference/prediction.hpp"

// Linear models. Each converges when gap <= options.tol * (F_null - fun), and throws
// std::invalid_argument for bad input. An empty x0 means the default start.
namespace aamd {

/// (1 - mu) / n sum_i log(1 + exp(-b_i a_i.x)) + mu sum_j (2 log(1 + exp(x_j)) - x_j).
inline Result solve_logistic(const MatrixView& A, const Vector& b, double mu,
                             const Options& options = {}, const Vector& x0 = {}) {
    detail::Workers workers(options.n_threads, options.interrupt);
    detail::LocalTable table(A.get(), detail::span_of(b), {}, {}, {"A", "b"});
    return detail::fit_logistic(table, mu, x0.size() > 0 ? &x0 : nullptr, options, workers);
}

/// |A x - b|^2 / 2 + lam |x|_1.
inline Result solve_lasso(const MatrixView& A, const Vector& b, double lam,
                          const Options& options = {}, const Vector& x0 = {}) {
    detail::Workers workers(options.n_threads, options.interrupt);
    detail::LocalTable table(A.get(), detail::span_of(b), {}, {}, {"A", "b"});
    return detail::fit_lasso(table, lam, x0.size() > 0 ? &x0 : nullptr, options, workers);
}

inline GlmResult solve_glm(const MatrixView& X, const Vector& y, const Glm& model,
                           const Options& options = {}, const Vector& x0 = {}) {
    detail::Workers workers(options.n_threads, options.interrupt);
    detail::ModelRows rows(X.get(), y, model);
    return detail::fit_glm(rows.table(), model, x0.size() > 0 ? &x0 : nullptr, options, workers);
}

/// solve_glm on the rows of each group, which are numbered from 0. If the rows of one are refused,
/// it has that status, and the others are still fitted.
inline std::vector<GroupFit> glm_by(const MatrixView& X, const Vector& y,
                                    std::span<const std::int32_t> groups, const Glm& model,
                                    const Options& options = {}) {
    detail::Workers workers(options.n_threads, options.interrupt);
    detail::ModelRows rows(X.get(), y, model);
    return detail::fit_groups(rows.table(), groups, 0, model, options, workers);
}

/// solve_glm with random effects or smooths, whose variances it estimates.
inline BlockResult solve_blocks(const MatrixView& X, const Vector& y, const Glm& model,
                                const PenalizedBlocks& blocks, const Options& options = {}) {
    detail::Workers workers(options.n_threads, options.interrupt);
    detail::ModelRows rows(X.get(), y, model);
    return detail::fit_blocks(rows.table(), model, blocks, options, workers);
}

/// solve_glm for each alpha of the grid, in the grid's order. model.alpha is ignored.
inline std::vector<PathPoint> glm_path(const MatrixView& X, const Vector& y, const Glm& model,
                                       const Grid& grid = {}, const Options& options = {}) {
    detail::Workers workers(options.n_threads, options.interrupt);
    detail::ModelRows rows(X.get(), y, model);

    std::vector<PathPoint> points;
    detail::fit_path(rows.table(), model, grid, options, workers, true, nullptr,
                     [&](Index place, const PathPoint& point) {
                         if (place >= std::ssize(points)) points.resize(place + 1);
                         points[place] = point;
                     });
    return points;
}

/// The mean response of each row and class, with the model's offsets and absorbed factors; for Cox,
/// the risk relative to the mean row. NaN where the fit does not determine it.
inline Eigen::MatrixXd predict(const MatrixView& X, const GlmResult& result, const Glm& model) {
    return detail::predict_means(*X.get(), result, model);
}

/// -mean(log(L x)) over the simplex, for L >= 0. Empty weights mean 1.
inline Result solve_mixture(const MatrixView& L, const Vector& sample_weight = {},
                            const Options& options = {}, const Vector& x0 = {}) {
    detail::Workers workers(options.n_threads, options.interrupt);
    return detail::fit_mixture(*L.get(), sample_weight, x0.size() > 0 ? &x0 : nullptr, options,
                               workers);
}

}  // namespace aamd
