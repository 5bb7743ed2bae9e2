#pragma once

#include <bit>

#include "aamd/data/data.hpp"
#include "aamd/data/rows.hpp"
#include "aamd/hessian/row_hessians.hpp"
#include "aamd/losses/margins.hpp"
#include "aamd/matrices/quadratic_forms.hpp"

namespace aamd::detail {

/// Rows with their loss and predictors: what is measured once a fit has been found.
struct FittedRows {
    const Rows* rows;
    const Matrix* matrix;  ///< As recentred.
    Predictors form;
    const Loss* loss;
    const Vector* predictors;
    Workers* workers;
    /// Each row's d^T H^+ d for the columns d of absorbed effects, where leverages are wanted.
    const Vector* absorbed_variances = nullptr;
    /// The weights without the rows that say nothing of the coefficients. Null or empty means all.
    const Vector* informative = nullptr;

    static constexpr Index histogram_bins = 4096;
    /// A leverage this near 1 is 1: columns that agree to four digits leave errors of that size.
    static constexpr double saturation = 1e-8;
    /// A ray separates a row if it moves it this far. True ones move by ten or more.
    static constexpr double least_separation = 1e-3;

    Rows informative_rows() const { return informative ? rows->reweighted(*informative) : *rows; }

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

    /// Whether a row with weight has gone this far in the direction in which its loss vanishes.
    /// With one class.
    bool has_row_beyond(double distance) const {
        return rows->total(*workers, [&](Loss::In y, Range block) {
            Loss::Scratch values(y.size());
            loss->recession(y, {values.data(), y.size()});
            for (Index i = 0; i < y.size(); ++i)
                values[i] = values[i] * (*predictors)[block.begin + i] > distance ? 1 : 0;
            return values;
        }) > 0;
    }

    /// The informative weights, without the rows whose loss vanishes along a ray.
    Vector weights_beside(const Vector& ray) const {
        const Rows counted = informative_rows();
        Vector weights(rows->count());
        const auto visit = [&](Range mine, double* moves, double*, Pass::Totals&) {
            for (Index i = mine.begin; i < mine.end; ++i, moves += form.width) {
                const Loss::In y(rows->targets + i, 1);
                const Vector directions = recession_directions(*loss, y, form.width);
                loss->relate(y, {moves, form.width});
                const bool vanishes = !all_zero(directions) && all_over(form.width, [&](Index k) {
                    return directions[k] == 0 || directions[k] * moves[k] > least_separation;
                });
                weights[i] = vanishes ? 0 : counted.weight(i);
            }
        };
        Pass(*matrix, form.width, form.intercept, *workers).run(&ray, visit, nullptr);
        return weights;
    }

    /// The informative weight in equal bins of some keys, whose number is a power of two. A row's
    /// key is half the bits of |y - origin - t|, which are in the order of that number.
    Vector residual_histogram(double origin, Range keys) const {
        const Rows counted = informative_rows();
        const int shift = std::countr_zero(std::uint64_t(keys.size() / histogram_bins));
        const Range all{0, rows->count()};
        const double cost = Rows::row_cost * double(all.end);
        const Index pieces = Workers::pieces(cost, all.end / histogram_bins);
        return sum_of_vectors(
            pieces, histogram_bins, cost, *workers, [&](Index piece, double* bins) {
                const Range mine = all.piece(piece, pieces);
                for (Index i = mine.begin; i < mine.end; ++i) {
                    const double size = std::abs(rows->targets[i] - origin - (*predictors)[i]);
                    const Index key = std::bit_cast<std::int64_t>(size) / 2;
                    if (key >= keys.begin && key < keys.end)
                        bins[(key - keys.begin) >> shift] += counted.weight(i);
                }
            });
    }

    Vector informations() const {
        return by_blocks(
            [&](Loss::In y, Loss::In t, Loss::Out out) { loss->information(y, t, out); });
    }

    /// They are of one of the observations that a row stands for.
    Residuals residuals() const {
        const Index width = form.width;
        Residuals result{Vector(rows->count()), Vector(predictors->size()),
                         Vector(predictors->size())};
        result.total = rows->total(*workers, [&](Loss::In y, Range block) {
            const Loss::Out pearson(&result.pearson[block.begin * width], y.size() * width);
            Loss::Out response(&result.response[block.begin * width], y.size() * width);
            Loss::Scratch excess(y.size());
            loss->evaluate(y, t(block), excess, pearson);
            loss->information(y, t(block), response);
            const Loss::Scratch least = loss->least(y);
            for (Index i = 0; i < y.size(); ++i) {
                const Index row = block.begin + i;
                const double weight = rows->observation_weight(row);
                excess[i] = 2 * std::max(excess[i] - least[i], 0.0);
                const double size = weight > 0 ? std::sqrt(weight * excess[i]) : 0;
                result.deviance[row] = width == 1 && pearson[i] > 0 ? -size : size;
                if (rows->weight(row) == 0) excess[i] = 0;
                for (Index k = i * width; k < (i + 1) * width; ++k) {
                    const double slope = pearson[k];
                    result.pearson[block.begin * width + k] =
                        weight > 0 ? -slope * std::sqrt(weight / std::max(response[k], tiny)) : 0;
                    response[k] = width > 1 ? -slope : t(block)[k];
                }
            }
            if (width > 1) return excess;
            loss->invert_link(response);
            for (Index i = 0; i < y.size(); ++i) response[i] = y[i] - response[i];
            return excess;
        });
        return result;
    }

    Loss::Pair total(Source::Statistic statistic) const {
        const Range all{0, rows->count()};
        if (statistic == Source::Statistic::least_loss)
            return {rows->total(*workers, [&](Loss::In y, Range) { return loss->least(y); }), 0};
        const Rows counted = statistic == Source::Statistic::clipping ? *rows : informative_rows();
        if (statistic == Source::Statistic::clipping || statistic == Source::Statistic::theta)
            return loss->own_sums({rows->targets, all.end}, t(all), counted.weights);
        if (statistic == Source::Statistic::dispersion) {
            const double pearson = counted.total(*workers, [&](Loss::In y, Range block) {
                Loss::Scratch values(y.size());
                Loss::Scratch slopes(y.size());
                loss->evaluate(y, t(block), values, {slopes.data(), y.size()});
                loss->information(y, t(block), {values.data(), y.size()});
                for (Index i = 0; i < y.size(); ++i)
                    values[i] = square(slopes[i]) / std::max(values[i], tiny);
                return values;
            });
            return {pearson, counted.total(*workers, [&](Loss::In y, Range block) {
                        Loss::Scratch values(y.size());
                        loss->curvature(y, t(block), 0, {values.data(), y.size()});
                        return values;
                    })};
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

    /// Each row's |B^T x|^2, for the request's whitening B. With one class.
    Vector variances(const HessianRequest& request) const {
        constexpr Index widest_pass = 24;
        const Indices& coordinates = request.coordinates;
        const Dense& whitening = request.whitening;
        // B B^T is faster to apply, but along a weak direction its terms would cancel.
        if (request.directions.size() == 0 && !absorbed_variances) {
            const Index size = matrix->layout().cols + Index(form.intercept);
            Dense inverse = Dense::Zero(whitening.rows(), whitening.rows());
            add_outer_products(inverse, whitening);
            mirror_lower_triangle(inverse);
            Dense whole = Dense::Zero(size, size);
            scatter(inverse, coordinates, coordinates, whole);
            return QuadraticForms(*matrix, whole).of_rows(*workers);
        }
        Vector sums = absorbed_variances ? *absorbed_variances : Vector::Zero(rows->count());
        for (Index first = 0; first < whitening.cols(); first += widest_pass) {
            const Index width = std::min(widest_pass, whitening.cols() - first);
            Pass pass(*matrix, width, form.intercept, *workers);
            Vector directions = Vector::Zero(pass.size());
            by_patches(whitening.rows(), width, [&](Index i, Index k) {
                directions[coordinates[i] * width + k] = whitening(i, first + k);
            });
            pass.run(
                &directions,
                [&](Range mine, double* t, double*, Pass::Totals&) {
                    for (Index i = mine.begin; i < mine.end; ++i, t += width)
                        sums[i] += dot(t, t, width);
                },
                nullptr);
        }
        return sums;
    }

    /// The diagonal of the hat matrix, for one of the observations that a row stands for.
    Vector leverages(const HessianRequest& request) const {
        Vector values = variances(request).cwiseProduct(informations());
        for (Index i = 0; i < values.size(); ++i)
            values[i] *= form.scale * rows->weight(i) / std::max(rows->repeats(i), tiny);
        return values;
    }

    /// The Hessian of Weighting::saturated.
    Dense saturated_products(const HessianRequest& request) const {
        // A share of the mean squared residual that is well above what a fit leaves in such a row.
        constexpr double no_residual = 1e-7;
        // The Hessian behind the leverages may be that of a step before the end.
        constexpr double least_leverage = 1 - 1e-4;
        const Rows counted = informative_rows();
        Vector weights = informations();
        Vector squares = slopes();
        for (Index i = 0; i < squares.size(); ++i)
            squares[i] =
                counted.weight(i) > 0 ? square(squares[i]) / std::max(weights[i], tiny) : 0;
        const double least =
            no_residual * sum_of(squares.data(), squares.size()) / double(squares.size());
        const Vector own = request.whitening.size() > 0 ? leverages(request) : Vector();
        for (Index i = 0; i < weights.size(); ++i) {
            const bool is_saturated =
                squares[i] <= least && (own.size() == 0 || own[i] > least_leverage);
            weights[i] *= is_saturated ? form.scale * counted.weight(i) : 0;
        }
        if (!all_zero(weights))
            return RowHessians(weights, 1).form(request, *matrix, form.intercept, *workers);
        return Dense::Zero(std::ssize(request.coordinates), std::ssize(request.coordinates));
    }

    /// The Hessian of Weighting::scores or saturated. A row's squared slope has the weight repeats
    /// * (weight / repeats)^2.
    Dense score_products(const HessianRequest& request) const {
        if (request.weighting == Weighting::saturated) return saturated_products(request);
        Vector scores = slopes();
        for (Index k = 0; k < scores.size(); ++k) {
            const Index i = k / form.width;
            scores[k] *= rows->weight(i) * std::sqrt(form.scale / std::max(rows->repeats(i), tiny));
        }
        if (request.leverage_power > 0) {
            const Vector own = leverages(request);
            // A row of leverage 1 has no residual, which only rounding could magnify.
            for (Index i = 0; i < scores.size(); ++i)
                scores[i] *= 1 - own[i] > saturation
                                 ? std::pow(1 - own[i], -0.5 * request.leverage_power)
                                 : 0;
        }
        const Vector squares = scores.cwiseProduct(scores);
        const auto copy = [&](Index row, double* p) {
            std::copy_n(&scores[row * form.width], form.width, p);
        };
        return RowHessians(squares, form.width, copy, true)
            .form(request, *matrix, form.intercept, *workers);
    }

    /// As Source::cluster_scores().
    Dense cluster_scores(Index clustering, Range clusters) const {
        constexpr Index rows_per_sum = 4;  // In a piece, which has sums of its own.
        const Matrix::Layout& layout = matrix->layout();
        const Index size = (layout.cols + Index(form.intercept)) * form.width + 1;
        const Range all{0, rows->count()};
        const double cost = 4 * pass_nanoseconds(layout, form.width);
        const Index entries = layout.stored + all.end;
        const Index pieces =
            layout.sparse && layout.by_columns
                ? 1
                : Workers::pieces(cost,
                                  entries / (rows_per_sum * (layout.cols + 1) * clusters.size()));
        const Vector sums = sum_of_vectors(
            pieces, size * clusters.size(), cost, *workers, [&](Index piece, double* own) {
                // Reading a stretch of rows begins with work on every column.
                const Index stretch = layout.sparse && layout.by_columns
                                          ? all.end
                                          : std::max<Index>(4 * Loss::block, layout.cols);
                const Range mine = all.piece(piece, pieces);
                for (Index first = mine.begin; first < mine.end; first += stretch)
                    add_scores({first, std::min(first + stretch, mine.end)},
                               rows->facts.clusterings[clustering], clusters,
                               Panel(own, size, clusters.size(), size));
            });
        Dense scores(size, clusters.size());
        copy_panel({sums.data(), size, clusters.size(), size}, scores);
        return scores;
    }

    void add_scores(Range stretch, const std::int32_t* labels, Range clusters, Panel sums) const {
        const Index width = form.width;

        Vector scores(stretch.size() * width);
        for (Index first = stretch.begin; first < stretch.end; first += Loss::block) {
            const Range block{first, std::min(first + Loss::block, stretch.end)};
            Loss::Scratch values(block.size());
            loss->evaluate({rows->targets + first, block.size()}, t(block), values,
                           {&scores[(first - stretch.begin) * width], block.size() * width});
        }
        Indices members(stretch.size());
        std::vector<double*> columns(stretch.size());
        Index count = 0;
        for (Index i = stretch.begin; i < stretch.end; ++i) {
            if (labels[i] < clusters.begin || labels[i] >= clusters.end) continue;
            double* column = columns[count] = &sums(0, labels[i] - clusters.begin);
            __builtin_prefetch(column, 1);
            for (Index k = 0; k < width; ++k)
                scores[count * width + k] =
                    form.scale * rows->weight(i) * scores[(i - stretch.begin) * width + k];

            members[count++] = i;
        }
        members.resize(count);
        if (width == 1)
            each_entry_of(*matrix, members,
                          [to = columns.data(), own = scores.data()](Index k, Index j, double x) {
                              to[k][j] += x * own[k];
                          });
        else
            each_entry_of(*matrix, members, [&](Index k, Index j, double x) {
                add_scaled(x, &scores[k * width], columns[k] + j * width, width);
            });
        const Rows counted = informative_rows();
        for (Index k = 0; k < count; ++k) {
            double* last = columns[k] + sums.rows() - 1;
            *last += counted.weight(members[k]);
            if (form.intercept) add_scaled(1, &scores[k * width], last - width, width);
        }
    }
};

}  // namespace aamd::detail
