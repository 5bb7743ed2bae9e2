#pragma once

#include "aamd/design/gram/row_hessians.hpp"
#include "aamd/design/matrices/quadratic_forms.hpp"
#include "aamd/model/families/margins.hpp"
#include "aamd/model/families/tweedie_series.hpp"
#include "aamd/model/rows.hpp"

namespace aamd::detail {

/// With several classes the last two have an entry for each, and the first has no sign. For Cox
/// the response is the martingale residual, and there is no Pearson's.
struct Residuals {
    Vector deviance{}, pearson{}, response{};
    double total = 0;  ///< The deviance of the fit.
};

/// Rows with their loss and predictors: what is measured once a fit has been found.
struct FittedRows {
    const Rows* rows;
    const Matrix* matrix;  ///< As recentred.
    LossSpec spec;
    std::shared_ptr<const Loss> loss;
    const Vector* predictors;
    Workers* workers;
    /// Each row's d^T H^+ d for the columns d of absorbed effects, where leverages are wanted.
    const Vector* absorbed_variances = nullptr;

    static constexpr Index histogram_bins = 4096;
    /// A leverage this near 1 is 1: columns that agree to four digits leave errors of that size.
    static constexpr double saturation = 1e-8;
    /// Rows that are truly separated end far beyond this margin.
    static constexpr double far_margin = 11;
    /// A ray separates a row if it moves it this far. True ones move by ten or more.
    static constexpr double least_separation = 1e-3;

    Loss::In t(Range block) const {
        return {predictors->data() + block.begin * spec.width, block.size() * spec.width};
    }

    /// visit(targets, predictors, its share of the result) for each block, without weights.
    template <class Visit>
    Vector by_blocks(const Visit& visit) const {
        Vector result;
        resize_large(result, predictors->size());
        workers->split(rows->count(), costs::loss * double(result.size()), [&](Range mine) {
            for (Index first = mine.begin; first < mine.end; first += Loss::block) {
                const Range block{first, std::min(first + Loss::block, mine.end)};
                visit(Loss::In(rows->targets + first, block.size()), t(block),
                      Loss::Out(&result[first * spec.width], block.size() * spec.width));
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

    /// Whether a row with weight has gone beyond `far_margin`. With one class.
    bool has_far_row() const {
        const Tail tail = loss->tail();
        const double distance = tail.distance(far_margin);
        return rows->total(*workers, [&](Loss::In y, Range block) {
            Loss::Scratch values(y.size());
            loss->recession(y, {values.data(), y.size()});
            for (Index i = 0; i < y.size(); ++i)
                values[i] =
                    tail.depth(values[i], (*predictors)[block.begin + i]) > distance ? 1 : 0;
            return values;
        }) > 0;
    }

    /// The informative weights, without the rows whose loss vanishes along a ray.
    Vector weights_beside(const Vector& ray) const {
        const Rows counted = rows->informative_rows();
        Vector weights(rows->count());
        const auto visit = [&](Range mine, double* moves, double*, Pass::Totals&) {
            for (Index i = mine.begin; i < mine.end; ++i, moves += spec.width) {
                const Loss::In y(rows->targets + i, 1);
                const Vector directions = recession_directions(*loss, y, spec.width);
                loss->relate(y, {moves, spec.width});
                const bool vanishes = !all_zero(directions) && all_over(spec.width, [&](Index k) {
                    return directions[k] == 0 || directions[k] * moves[k] > least_separation;
                });
                weights[i] = vanishes ? 0 : counted.weight(i);
            }
        };
        Pass(*matrix, spec.width, spec.intercept, *workers).run(&ray, visit, nullptr);
        return weights;
    }

    /// The informative weight in equal bins of some keys, whose number is a power of two. A row's
    /// key is half the bits of |y - origin - t|, which are in the order of that number.
    Vector residual_histogram(Range keys) const {
        const Rows counted = rows->informative_rows();
        const int shift = std::countr_zero(std::uint64_t(keys.size() / histogram_bins));
        const Range all{0, rows->count()};
        const double cost = costs::loss * double(all.end);
        const Index pieces = Workers::pieces(cost, all.end / histogram_bins);
        return sum_of_vectors(
            pieces, histogram_bins, cost, *workers, [&](Index piece, double* bins) {
                const Range mine = all.piece(piece, pieces);
                for (Index i = mine.begin; i < mine.end; ++i) {
                    const double size = std::abs(rows->targets[i] - spec.origin - (*predictors)[i]);
                    const Index key = std::bit_cast<std::int64_t>(size) / 2;
                    if (key >= keys.begin && key < keys.end)
                        bins[(key - keys.begin) >> shift] += counted.weight(i);
                }
            });
    }

    /// Or the curvatures of a request for Weighting::clear.
    Vector informations(const HessianRequest& request = {}) const {
        return by_blocks([&](Loss::In y, Loss::In t, Loss::Out out) {
            if (request.weighting == Weighting::clear)
                return loss->clear_curvature(y, t, request.damping, out);
            loss->information(y, t, out);
        });
    }

    /// They are of one of the observations that a row stands for.
    Residuals residuals() const {
        const Index width = spec.width;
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

    Dense measure(const Statistic& statistic) const {
        if (statistic.kind == Statistic::cluster_scores)
            return cluster_scores(statistic.clustering, statistic.range);
        if (statistic.kind == Statistic::histogram) return residual_histogram(statistic.range);
        if (statistic.kind == Statistic::series) return series(statistic);
        FittedRows own = *this;
        if (statistic.parameter > 0) {
            own.spec.parameter = statistic.parameter;
            own.loss = make_loss(own.spec);
        }
        return copy_of(own.total(statistic.kind).data(), 2);
    }

    Vector series(const Statistic& statistic) const {
        const Range all{0, rows->count()};
        const double cost = 20 * costs::loss * double(all.end);
        const Index pieces = Workers::pieces(cost);
        return sum_of_vectors(pieces, 4, cost, *workers, [&](Index piece, double* sums) {
            TweedieSeries own(statistic.parameter);
            const Range mine = all.piece(piece, pieces);
            for (Index i = mine.begin; i < mine.end; ++i)
                if (rows->targets[i] > 0 && rows->weight(i) > 0)
                    add_scaled(rows->repeats(i),
                               own.at(rows->targets[i], statistic.phi / rows->observation_weight(i))
                                   .data(),
                               sums, 4);
        });
    }

    Loss::Pair total(Statistic::Kind kind) const {
        const Range all{0, rows->count()};
        const Rows counted = kind < Statistic::theta ? *rows : rows->informative_rows();
        // The weighted sum of what fill(targets, predictors, values) gives each row.
        const auto sum = [&](const auto& fill) {
            return counted.total(*workers, [&](Loss::In y, Range block) {
                Loss::Scratch values(y.size());
                fill(y, t(block), values);
                return values;
            });
        };
        switch (kind) {
            case Statistic::likelihood:
                return {workers->sum(all.end, 4 * costs::loss * double(all.end), [&](Range mine) {
                    return sum_over(mine.size(), [&, first = mine.begin](Index k) {
                        return rows->weight(first + k) > 0
                                   ? loss->likelihood_constant(rows->targets[first + k],
                                                               rows->row_weight(first + k))
                                   : 0;
                    });
                })};
            case Statistic::least_loss:
                return {sum(
                    [&](Loss::In y, Loss::In, Loss::Scratch& values) { values = loss->least(y); })};
            case Statistic::loss:
                return {sum([&](Loss::In y, Loss::In t, Loss::Scratch& values) {
                    Vector slopes(t.size());
                    loss->evaluate(y, t, values, {slopes.data(), t.size()});
                })};
            case Statistic::dispersion:
                return {sum([&](Loss::In y, Loss::In t, Loss::Scratch& values) {
                            Loss::Scratch slopes(y.size());
                            loss->evaluate(y, t, values, {slopes.data(), y.size()});
                            loss->information(y, t, {values.data(), y.size()});
                            for (Index i = 0; i < y.size(); ++i)
                                values[i] = square(slopes[i]) / std::max(values[i], tiny);
                        }),
                        sum([&](Loss::In y, Loss::In t, Loss::Scratch& values) {
                            loss->clear_curvature(y, t, 0, {values.data(), y.size()});
                        })};
            default:
                return loss->own_sums({rows->targets, all.end}, t(all), counted.weights);
        }
    }

    /// Each row's |B^T x|^2, for the request's whitening B. With one class.
    Vector variances(const Matrix& of, const HessianRequest& request) const {
        constexpr Index widest_pass = 24;
        const Indices& coordinates = request.coordinates;
        const Dense& whitening = request.whitening;
        // B B^T is faster to apply, but along a weak direction its terms would cancel.
        if (request.directions.size() == 0) {
            const Index size = matrix->layout().cols + Index(spec.intercept);
            Dense inverse = Dense::Zero(whitening.rows(), whitening.rows());
            add_outer_products(inverse, whitening);
            mirror_lower_triangle(inverse);
            Dense whole = Dense::Zero(size, size);
            scatter(inverse, coordinates, coordinates, whole);
            return quadratic_forms(of, whole, *workers);
        }
        Vector sums = Vector::Zero(of.layout().rows);
        for (Index first = 0; first < whitening.cols(); first += widest_pass) {
            const Index width = std::min(widest_pass, whitening.cols() - first);
            Pass pass(of, width, spec.intercept, *workers);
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

    /// The hat matrix's diagonal at some rows, for one of the observations that each stands for.
    Vector leverages(const HessianRequest& request, const Indices& chosen) const {
        constexpr Index copied_share = 16;
        const bool are_few = copied_share * std::ssize(chosen) < rows->count();
        const auto copy =
            are_few ? stack_rows(*matrix, chosen, Dense(0, matrix->layout().cols)) : nullptr;
        Vector values =
            are_few ? variances(*copy, request) : gather(variances(*matrix, request), chosen);
        const Vector weights = informations();
        for (Index k = 0; const Index i : chosen) {
            if (absorbed_variances) values[k] += (*absorbed_variances)[i];
            values[k++] *=
                weights[i] * spec.scale * rows->weight(i) / std::max(rows->repeats(i), tiny);
        }
        return values;
    }

    /// The informative rows that are fitted exactly. With one class.
    Indices rows_without_residual() const {
        // A share of the mean squared residual that is well above what a fit leaves in such a row.
        constexpr double no_residual = 1e-7;
        const Rows counted = rows->informative_rows();
        const Vector squares = by_blocks([&](Loss::In y, Loss::In t, Loss::Out out) {
            Loss::Scratch values(y.size());
            loss->evaluate(y, t, values, out);
            loss->information(y, t, {values.data(), y.size()});
            for (Index i = 0; i < y.size(); ++i)
                out[i] = square(out[i]) / std::max(values[i], tiny);
        });
        const Index count = squares.size();
        const double least = no_residual / double(count) * sum_over(count, [&](Index i) {
                                 return counted.weight(i) > 0 ? squares[i] : 0;
                             });
        Indices found;
        for (Index i = 0; i < count; ++i)
            if (!(squares[i] > least) && counted.weight(i) > 0) found.push_back(i);
        return found;
    }

    /// The Hessian of Weighting::saturated.
    Dense saturated_products(const HessianRequest& request) const {
        // The Hessian behind the leverages may be that of a step before the end.
        constexpr double least_leverage = 1 - 1e-4;
        Indices suspects = rows_without_residual();
        if (traits(spec).straight && !suspects.empty()) {
            // Beyond a hinge's margin a row has no residual, but no leverage either.
            const Vector clear = informations({.weighting = Weighting::clear});
            std::erase_if(suspects, [&](Index i) { return clear[i] == 0; });
        }
        const Vector own = request.whitening.size() > 0 ? leverages(request, suspects) : Vector();
        Indices saturated;
        for (Index k = 0; const Index i : suspects)
            if (own.size() == 0 || own[k++] > least_leverage) saturated.push_back(i);
        if (saturated.empty())
            return Dense::Zero(std::ssize(request.coordinates), std::ssize(request.coordinates));
        const Rows counted = rows->informative_rows();
        Vector weights = informations();
        const Vector kept = gather(weights, saturated);
        weights.setZero();
        for (Index k = 0; const Index i : saturated)
            weights[i] = kept[k++] * spec.scale * counted.weight(i);
        return RowHessians(weights, 1).form(request, *matrix, spec.intercept, *workers);
    }

    /// The Hessian of Weighting::scores or saturated. A row's squared slope has the weight repeats
    /// * (weight / repeats)^2.
    Dense score_products(const HessianRequest& request) const {
        if (request.weighting == Weighting::saturated) return saturated_products(request);
        Vector scores = slopes();
        for (Index k = 0; k < scores.size(); ++k) {
            const Index i = k / spec.width;
            scores[k] *= rows->weight(i) * std::sqrt(spec.scale / std::max(rows->repeats(i), tiny));
        }
        if (request.leverage_power > 0) {
            const Vector own = leverages(request, all_indices(rows->count()));
            // A row of leverage 1 has no residual, which only rounding could magnify.
            for (Index i = 0; i < scores.size(); ++i)
                scores[i] *= 1 - own[i] > saturation
                                 ? std::pow(1 - own[i], -0.5 * request.leverage_power)
                                 : 0;
        }
        const Vector squares = scores.cwiseProduct(scores);
        const auto copy = [&](Index row, double* p) {
            std::copy_n(&scores[row * spec.width], spec.width, p);
        };
        return RowHessians(squares, spec.width, copy, true)
            .form(request, *matrix, spec.intercept, *workers);
    }

    Dense cluster_scores(Index clustering, Range clusters) const {
        constexpr Index rows_per_sum = 4;  // In a piece, which has sums of its own.
        const Matrix::Layout& layout = matrix->layout();
        const Index size = (layout.cols + Index(spec.intercept)) * spec.width + 1;
        const Range all{0, rows->count()};
        const double cost = 4 * pass_cost(layout, spec.width);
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
        const Index width = spec.width;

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
                    spec.scale * rows->weight(i) * scores[(i - stretch.begin) * width + k];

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
        const Rows counted = rows->informative_rows();
        for (Index k = 0; k < count; ++k) {
            double* last = columns[k] + sums.rows() - 1;
            *last += counted.weight(members[k]);
            if (spec.intercept) add_scaled(1, &scores[k * width], last - width, width);
        }
    }
};

/// The expansion of independent rows in this process.
class RowExpansion : public SourceExpansion {
public:
    /// It views this expansion.
    virtual FittedRows rows(bool for_leverages) = 0;
    /// use(the rows' own Hessians under the request).
    virtual void with_hessians(const HessianRequest& request, Callback<const RowHessians&> use) = 0;

    Dense measure(const Statistic& statistic) final { return rows(false).measure(statistic); }

protected:
    using SourceExpansion::SourceExpansion;
};

inline FittedRows rows_at(const Point& point) { return point.as<RowExpansion>().rows(false); }

/// use(what multiplies each row's x x^T in that Hessian). With one class.
inline void with_weights(Expansion& about, const HessianRequest& request,
                         Callback<const Vector&> use) {
    dynamic_cast<RowExpansion&>(about).with_hessians(
        request, [&](const RowHessians& rows) { use(rows.curvatures()); });
}

}  // namespace aamd::detail
