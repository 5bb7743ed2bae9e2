#pragma once

#include "aamd/design/levels/level_system.hpp"
#include "aamd/model/dataset.hpp"

// Where the steps on absorbed effects begin.
namespace aamd::detail {

/// Under a log link, moves the effects in x to scale each level's means to the sum of its targets,
/// one factor after another. That is a sweep of proportional fitting.
inline void match_means(const Matrix& matrix, const Rows& rows, const std::vector<Codes>& factors,
                        Vector& x, Workers& workers) {
    Pass pass(matrix, 1, false, workers);
    Vector targets;
    Vector means;
    pass.run(
        nullptr,
        [&](Range mine, double*, double* r, Pass::Totals&) {
            for (Index i = mine.begin; i < mine.end; ++i)
                r[i - mine.begin] = rows.weight(i) * rows.targets[i];
        },
        &targets);
    for (const Codes& factor : factors) {
        pass.run(
            &x,
            [&](Range mine, double* t, double* r, Pass::Totals&) {
                if (rows.offsets) add_scaled(1, rows.offsets + mine.begin, t, mine.size());
                exponentiate(t, mine.size());
                for (Index i = 0; i < mine.size(); ++i)
                    r[i] = rows.weight(mine.begin + i) > 0 ? rows.weight(mine.begin + i) * t[i] : 0;
            },
            &means);
        for (Index j = factor.start; j < factor.start + factor.levels; ++j)
            if (const double ratio = targets[j] / means[j]; ratio > 0 && ratio < infinity)
                x[j] += std::log(ratio);
    }
}

/// Moves the effects in x by least squares, so that the predictors come near the targets of a
/// residual loss, or else near `intercept`. It refits the `levels`.
inline void match_predictors(const Matrix& matrix, const Rows& rows, const LossSpec& spec,
                             double intercept, LevelSystem& levels, Vector& x, Workers& workers) {
    constexpr double share = 1e-8;
    const auto weigh_misses = [&](Range mine, double* t, double* r, Pass::Totals&) {
        for (Index i = mine.begin; i < mine.end; ++i) {
            const double aim = traits(spec.family).is_residual()
                                   ? spec.corner.clip(rows.targets[i]) - spec.origin
                                   : intercept;
            const double miss = aim - t[i - mine.begin] - (rows.offsets ? rows.offsets[i] : 0);
            r[i - mine.begin] = rows.weight(i) > 0 ? rows.weight(i) * miss : 0;
        }
    };
    Vector sums;
    Pass(matrix, 1, false, workers).run(&x, weigh_misses, &sums);
    levels.fit(tabulate(rows.count(), workers, [&](Index i) { return rows.weight(i); }), {}, {});
    x += levels.solve(sums, share, Vector::Zero(x.size()));
}

}  // namespace aamd::detail
