#pragma once

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "aamd/data/data.hpp"
#include "aamd/data/rows.hpp"
#include "aamd/matrices/row_access.hpp"
#include "aamd/matrices/sweep.hpp"

namespace aamd::detail {

/// Rows with their loss and predictors: what is measured once a fit has been found.
struct ScoredRows {
    const Rows* rows;
    const Matrix* matrix;  ///< As recentred.
    const LossSpec* spec;
    const Loss* loss;
    const Vector* scores;
    double origin = 0;  ///< Which the loss takes from the targets.

    [[nodiscard]] Loss::In predictors(Range block) const {
        return {scores->data() + block.begin * spec->width, block.size() * spec->width};
    }

    /// visit(targets, predictors, its share of the result) for each block, without weights.
    template <class Visit>
    [[nodiscard]] RowMajor by_blocks(const Visit& visit) const {
        RowMajor result(rows->count(), spec->width);
        for (Index first = 0; first < rows->count(); first += Loss::block) {
            const Range block{first, std::min(first + Loss::block, rows->count())};
            visit(Loss::In(rows->targets + first, block.size()), predictors(block),
                  Loss::Out(&result(first, 0), block.size() * spec->width));
        }
        return result;
    }

    [[nodiscard]] RowMajor slopes() const {
        return by_blocks([&](Loss::In y, Loss::In t, Loss::Out out) {
            Loss::Scratch values(y.size());
            loss->evaluate(y, t, values, out);
        });
    }

    [[nodiscard]] double total_loss() const {
        Eigen::ArrayXd slopes(Loss::block * spec->width);
        return rows->total([&](Loss::In y, Range block) {
            Loss::Scratch values(y.size());
            loss->evaluate(y, predictors(block), values, {slopes.data(), y.size() * spec->width});
            return values;
        });
    }

    [[nodiscard]] RowMajor informations() const {
        return by_blocks(
            [&](Loss::In y, Loss::In t, Loss::Out out) { loss->information(y, t, out); });
    }

    [[nodiscard]] Vector weights() const {
        return rows->weights ? Vector(Vector::Map(rows->weights, rows->count()))
                             : Vector::Ones(rows->count());
    }

    [[nodiscard]] Eigen::Array2d total(Source::Statistic statistic) const {
        if (statistic == Source::Statistic::least_loss)
            return {rows->total([&](Loss::In y, Range) { return loss->least(y); }), 0};
        if (statistic == Source::Statistic::dispersion) {
            const RowMajor curvatures = by_blocks(
                [&](Loss::In y, Loss::In t, Loss::Out out) { loss->curvature(y, t, 0, out); });
            const RowMajor pearson =
                slopes().cwiseAbs2().cwiseQuotient(informations().cwiseMax(1e-300));
            return {weights().dot(pearson.col(0)), weights().dot(curvatures.col(0))};
        }
        if (statistic == Source::Statistic::theta)
            return NegativeBinomialLoss::theta_derivatives({rows->targets, rows->count()},
                                                           predictors({0, rows->count()}),
                                                           rows->weights, spec->parameter);
        if (statistic == Source::Statistic::clipping) return clipping();
        double sum = 0;
        for (Index i = 0; i < rows->count(); ++i)
            if (rows->weight(i) > 0)
                sum += loss->likelihood_constant(rows->targets[i], rows->row_weight(i));
        return {sum, 0};
    }

    /// For the rows whose target y is clipped to c: the loss that this leaves out, and the sum of
    /// (y - c) / (c - t'), where the loss stops being straight at t'. That sum is infinite if
    /// some t' comes near its c.
    [[nodiscard]] Eigen::Array2d clipping() const {
        const double limit = spec->target_limit;
        const bool is_huber = spec->family == Family::huber;
        Eigen::Array2d sums = Eigen::Array2d::Zero();
        for (Index i = 0; i < rows->count(); ++i) {
            const double y = rows->targets[i];
            if (std::abs(y) <= limit || rows->weight(i) == 0) continue;
            const double slope = is_huber || y > 0 ? spec->parameter : 1 - spec->parameter;
            const double room = limit - std::copysign(1.0, y) * ((*scores)[i] + origin) -
                                (is_huber ? spec->parameter : 0);
            sums[0] += rows->weight(i) * slope * (std::abs(y) - limit);
            sums[1] += room > limit / 2 ? (std::abs(y) - limit) / room : infinity;
        }
        return sums;
    }

    /// The weight of a row's squared slope in a sandwich: repeats * (weight / repeats)^2.
    [[nodiscard]] Vector squared_weights() const {
        Vector squares = weights();
        for (Index i = 0; i < rows->count() && rows->facts.repeats; ++i)
            if (squares[i] > 0) squares[i] *= squares[i] / rows->repeats(i);
        return squares;
    }

    /// As Source::cluster_scores().
    [[nodiscard]] Dense cluster_scores(Range clusters) const {
        const Index width = spec->width;
        const Index ones = matrix->layout().cols;
        const RowMajor pulls = (spec->scale * weights()).asDiagonal() * slopes();
        Dense sums = Dense::Zero((ones + Index(spec->intercept)) * width + 1, clusters.size());
        const auto cluster = [&](Index i) { return rows->facts.clusters[i] - clusters.begin; };
        const auto add = [&](Index i, Index j, double x) {
            for (Index k = 0; k < width; ++k) sums(j * width + k, cluster(i)) += x * pulls(i, k);
        };
        Indices members;
        for (Index i = 0; i < rows->count(); ++i) {
            if (cluster(i) < 0 || cluster(i) >= clusters.size()) continue;
            members.push_back(i);
            if (spec->intercept) add(i, ones, 1);
            sums(sums.rows() - 1, cluster(i)) += rows->weight(i);
        }
        each_entry_of(*matrix, members, [&](Index k, Index j, double x) { add(members[k], j, x); });
        return sums;
    }

    /// The rows whose residuals are within the band, or have changed sides. The others merge into
    /// their mean on each side, which by convexity only lowers the loss; it loses nothing while
    /// they stay on its straight parts. The result has no offsets and no origin, or else no matrix.
    [[nodiscard]] Rows near_rows(double band, std::vector<std::int8_t>& known,
                                 Workers& workers) const {
        constexpr Index least_saving = 3;
        const Clipped target{origin, spec->target_limit};
        std::vector<std::int8_t> sides(rows->count());
        Indices kept;
        for (Index i = 0; i < rows->count(); ++i) {
            const double residual = (*scores)[i] - target(rows->targets[i]);
            const auto side = std::int8_t(int(residual > band) - int(residual < -band));
            sides[i] = known.empty() || side == known[i] ? side : std::int8_t(0);
            if (sides[i] == 0 && rows->weight(i) > 0) kept.push_back(i);
        }
        const Index count = std::ssize(kept);
        if (least_saving * (count + 2) > rows->count()) return {};
        known = sides;

        Vector targets = Vector::Map(rows->targets, rows->count()).unaryExpr(target);
        if (rows->offsets) targets -= Vector::Map(rows->offsets, rows->count());
        const auto columns = std::make_shared<Dense>(count + 2, 2);  // Targets and weights.
        for (Index k = 0; k < count; ++k)
            columns->row(k) << targets[kept[k]], rows->weight(kept[k]);
        Dense means(2, matrix->layout().cols);
        Sweep sweep(*matrix, 1, false, workers);
        Vector shares(rows->count());
        Vector sums;
        for (const Index k : {0, 1}) {
            for (Index i = 0; i < shares.size(); ++i)
                shares[i] = rows->weight(i) * double(sides[i] == 2 * k - 1);
            const double weight = shares.sum();
            sweep.multiply_transposed(shares.data(), sums);
            means.row(k) = sums / std::max(weight, 1e-300);
            columns->row(count + k) << shares.dot(targets) / std::max(weight, 1e-300), weight;
        }
        return {.matrix = stack_rows(*matrix, kept, means),
                .targets = columns->col(0).data(),
                .weights = columns->col(1).data(),
                .names = rows->names,
                .owner = columns};
    }
};

}  // namespace aamd::detail
