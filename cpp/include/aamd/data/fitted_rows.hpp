#pragma once

#include "aamd/data/data.hpp"
#include "aamd/data/rows.hpp"
#include "aamd/matrices/row_access.hpp"

namespace aamd::detail {

/// Rows with their loss and predictors: what is measured once a fit has been found.
struct FittedRows {
    const Rows* rows;
    const Matrix* matrix;  ///< As recentred.
    Predictors form;
    const Loss* loss;
    const Vector* predictors;
    Workers* workers;

    Loss::In t(Range block) const {
        return {predictors->data() + block.begin * form.width, block.size() * form.width};
    }

    /// visit(targets, predictors, its share of the result) for each block, without weights.
    template <class Visit>
    Vector by_blocks(const Visit& visit) const {
        Vector result(predictors->size());
        workers->split(rows->count(), Rows::row_cost * double(result.size()), [&](Range mine) {
            for (Index first = mine.begin; first < mine.end; first += Loss::block) {
                const Range block{first, std::min(first + Loss::block, mine.end)};
                visit(Loss::In(rows->targets + first, block.size()), t(block),
                      Loss::Out(&result[first * form.width], block.size() * form.width));
            }
        });
        return result;
    }

    Vector slopes() const {
        return by_blocks([&](Loss::In y, Loss::In t, Loss::Out out) {
            Loss::Scratch values(y.size());
            loss->evaluate(y, t, values, out);
        });
    }

    double total_loss() const {
        return rows->total(*workers, [&](Loss::In y, Range block) {
            Vector slopes(y.size() * form.width);
            Loss::Scratch values(y.size());
            loss->evaluate(y, t(block), values, {slopes.data(), y.size() * form.width});
            return values;
        });
    }

    Vector informations() const {
        return by_blocks(
            [&](Loss::In y, Loss::In t, Loss::Out out) { loss->information(y, t, out); });
    }

    Loss::Pair total(Source::Statistic statistic) const {
        const Range all{0, rows->count()};
        if (statistic == Source::Statistic::least_loss)
            return {rows->total(*workers, [&](Loss::In y, Range) { return loss->least(y); }), 0};
        if (statistic == Source::Statistic::own)
            return loss->own_sums({rows->targets, all.end}, t(all), rows->weights);
        if (statistic == Source::Statistic::dispersion) {
            const Vector curvatures = by_blocks(
                [&](Loss::In y, Loss::In t, Loss::Out out) { loss->curvature(y, t, 0, out); });
            const Vector information = informations();
            Vector pearson = slopes();
            for (Index i = 0; i < all.end; ++i)
                pearson[i] *= pearson[i] / std::max(information[i], tiny);
            return {rows->weighted_sum(all, pearson.data()),
                    rows->weighted_sum(all, curvatures.data())};
        }
        const auto constants = [&](Range mine) {
            double sum = 0;
            for (Index i = mine.begin; i < mine.end; ++i)
                if (rows->weight(i) > 0)
                    sum += loss->likelihood_constant(rows->targets[i], rows->row_weight(i));
            return sum;
        };
        return {workers->sum(all.end, 4 * Rows::row_cost * double(all.end), constants), 0};
    }

    /// As Source::cluster_scores().
    Dense cluster_scores(Range clusters) const {
        const Index width = form.width;
        const Index ones = matrix->layout().cols;
        const Vector slopes = this->slopes();
        Dense sums = Dense::Zero((ones + Index(form.intercept)) * width + 1, clusters.size());
        const auto cluster = [&](Index i) { return rows->facts.clusters[i] - clusters.begin; };
        const auto add = [&](Index i, Index j, double x) {
            for (Index k = 0; k < width; ++k)
                sums(j * width + k, cluster(i)) +=
                    x * (form.scale * rows->weight(i) * slopes[i * width + k]);
        };
        Indices members;
        for (Index i = 0; i < rows->count(); ++i) {
            if (cluster(i) < 0 || cluster(i) >= clusters.size()) continue;
            members.push_back(i);
            if (form.intercept) add(i, ones, 1);
            sums(sums.rows() - 1, cluster(i)) += rows->weight(i);
        }
        each_entry_of(*matrix, members, [&](Index k, Index j, double x) { add(members[k], j, x); });
        return sums;
    }
};

}  // namespace aamd::detail
