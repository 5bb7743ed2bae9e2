#pragma once

#include "aamd/model/families/ordinal.hpp"
#include "aamd/model/fitted_rows.hpp"
#include "aamd/model/local_source.hpp"

namespace aamd::detail {

/// Rows with ranks. That of rank k has the IntervalLoss between cut k - 1 and cut k, each less the
/// row's predictor t = X w + c + offset. The first cut is 0, and x holds the gaps to the others,
/// less 1 so that an x of zeros has a loss.
class OrdinalLikelihood final : public LocalSource {
public:
    OrdinalLikelihood(Rows rows, const LossSpec& spec, Workers& workers)
        : LocalSource(std::move(rows), spec, workers), binary_(make_loss(spec)) {
        shape_.cost.pass += row_cost * double(shape_.rows);
    }

    std::shared_ptr<Expansion> about(const Vector& x) override {
        return std::make_shared<About>(*this, x);
    }

    /// A gap counts as a column of ones.
    Moments column_moments(Point* guess) override {
        if (guess) *guess = {};
        const Vector weights = tabulate(shape_.rows, [&](Index i) { return weight(i); });
        Moments own;
        pass_.multiply_transposed(weights.data(), own.sums, weights.data(), &own.squares);
        const Vector ones = Vector::Constant(shape_.gaps, own.sums[shape_.features]);
        return {joined(own.sums, ones), joined(own.squares, ones)};
    }

    std::unique_ptr<Likelihood> with_matrix(std::unique_ptr<Matrix> matrix,
                                            bool keeps_offsets) override {
        return std::make_unique<OrdinalLikelihood>(rows_on(std::move(matrix), keeps_offsets), spec_,
                                                   *workers_);
    }

    void retune(const LossSpec& spec) override { spec_ = spec; }

    RowCounts discount_along(const Vector& ray) override {
        const Rows counted = rows_.informative_rows();
        const Ends moves = ends_of(ray, false);
        const auto kept = std::make_shared<const Vector>(tabulate(shape_.rows, [&](Index i) {
            const bool vanishes =
                (rank(i) == 0 || -moves.lower[i] > FittedRows::least_separation) &&
                (rank(i) > shape_.gaps || moves.upper[i] > FittedRows::least_separation);
            return vanishes ? 0 : counted.weight(i);
        }));
        const RowCounts counts = counted.counts_outside(*kept);
        rows_.informative = kept;
        return counts;
    }

private:
    static constexpr double row_cost = 60;  // Nanoseconds.
    static constexpr double level_curvature = 0.25;

    /// A number for each row's two ends: their places, moves or slopes; or with a third, the
    /// weights of a Hessian.
    struct Ends {
        Vector lower{}, upper{}, width{};

        void put(Range block, const IntervalLoss::Parts& parts) {
            std::copy_n(parts.lower.data(), block.size(), &lower[block.begin]);
            std::copy_n(parts.upper.data(), block.size(), &upper[block.begin]);
            std::copy_n(parts.width.data(), parts.width.size(),
                        width.data() + (parts.width.size() > 0 ? block.begin : 0));
        }
        IntervalLoss::Parts part(Range block) const {
            return {Loss::In(&lower[block.begin], block.size()),
                    Loss::In(&upper[block.begin], block.size())};
        }
    };

    class About final : public SourceExpansion {
    public:
        About(OrdinalLikelihood& of, Vector x) : SourceExpansion(of), of_(&of), x_(std::move(x)) {}

        Sums evaluate(Vector& gradient) override {
            const auto [value, slope_square] = of_->find_slopes(ends(), slopes_);
            gradient = of_->transposed_image(slopes_);
            return {.value = value, .slope_square = slope_square};
        }

        Moments moments(double damping) override {
            const Ends weights = weights_for({.damping = damping});
            const Vector both = weights.lower + weights.upper;
            Moments own;
            of_->pass_.multiply_transposed(both.data(), own.sums, both.data(), &own.squares);
            const Vector above = of_->gap_sums(weights);
            return {of_->joined(own.sums, above * -1.0),
                    of_->joined(own.squares, above + of_->width_sums(weights))};
        }

        DualPoint dual_point(const DualRequest& request) override {
            return of_->dual_point(ends(), request);
        }

        Dense measure(const Statistic& statistic) override {
            return of_->cluster_scores(slopes(), statistic.clustering, statistic.range);
        }

    private:
        const Ends& ends() {
            if (ends_.lower.size() == 0) ends_ = of_->ends_of(x_, true);
            return ends_;
        }
        const Ends& slopes() {
            if (slopes_.lower.size() == 0) of_->find_slopes(ends(), slopes_);
            return slopes_;
        }

        /// As in MASS::polr, the information is the observed one.
        Ends weights_for(const HessianRequest& request) {
            if (request.weighting == Weighting::scores) return of_->score_weights(slopes());
            return of_->curvatures(ends(), request);
        }

        Dense form_hessian(const HessianRequest& request) override {
            const Ends weights = weights_for(request);
            return request.directions.size() > 0 ? of_->times(weights, request)
                                                 : of_->assemble(weights, request);
        }

        OrdinalLikelihood* of_;
        Vector x_;
        Ends ends_, slopes_;
    };

    Index rank(Index i) const { return Index(rows_.targets[i]); }
    double weight(Index i) const { return spec_.scale * rows_.weight(i); }
    Ends blank(bool has_width) const {
        return {Vector(shape_.rows), Vector(shape_.rows), Vector(has_width ? shape_.rows : 0)};
    }

    /// In the order of x, from the numbers of the features and the intercept, and those of the
    /// gaps.
    Vector joined(const Vector& plain, const Vector& gaps) const {
        return tabulate(shape_.size(), [&](Index j) {
            return j < shape_.features            ? plain[j]
                   : j < shape_.first_intercept() ? gaps[j - shape_.features]
                                                  : plain[shape_.features];
        });
    }

    /// The totals of visit(a block, its totals).
    Vector each_block(Callback<Range, double*> visit) const {
        const Range all{0, shape_.rows};
        const double cost = row_cost * double(all.end);
        const Index pieces = Workers::pieces(cost);
        return sum_of_vectors(pieces, 4, cost, *workers_, [&](Index piece, double* totals) {
            const Range mine = all.piece(piece, pieces);
            for (Index first = mine.begin; first < mine.end; first += Loss::block)
                visit({first, std::min(first + Loss::block, mine.end)}, totals);
        });
    }

    /// Of a point, or else of a move. A row without weight has no end, and so no loss.
    Ends ends_of(const Vector& x, bool is_point) {
        Vector plain = copy_of(x.data(), shape_.features + 1);
        plain[shape_.features] = x[shape_.first_intercept()];
        Ends ends = blank(false);
        pass_.multiply(plain, ends.upper.data());
        Vector cuts = Vector::Zero(shape_.gaps + 3);  // From that before the first.
        for (Index k = 0; k < shape_.gaps; ++k)
            cuts[k + 2] = cuts[k + 1] + (x[shape_.features + k] + double(is_point));
        const double none = is_point ? infinity : 0;
        workers_->split(shape_.rows, 2 * double(shape_.rows), [&](Range mine) {
            for (Index i = mine.begin; i < mine.end; ++i) {
                const double t = ends.upper[i] + (is_point && rows_.offsets ? rows_.offsets[i] : 0);
                const bool counts = rows_.weight(i) > 0;
                ends.lower[i] = counts && rank(i) > 0 ? cuts[rank(i)] - t : -none;
                ends.upper[i] = counts && rank(i) <= shape_.gaps ? cuts[rank(i) + 1] - t : none;
            }
        });
        return ends;
    }

    IntervalLoss loss_of(const IntervalLoss::Parts& ends) const {
        return {*binary_, ends.lower, ends.upper};
    }

    /// Keeps a block's weighted slopes, and returns the weighted squares of those in t.
    double keep_slopes(Range block, const IntervalLoss& loss, Ends& slopes) const {
        return sum_over(block.size(), [&](Index k) {
            const Index i = block.begin + k;
            slopes.lower[i] = weight(i) * loss.slopes.lower[k];
            slopes.upper[i] = weight(i) * loss.slopes.upper[k];
            return weight(i) * square(loss.slopes.lower[k] + loss.slopes.upper[k]);
        });
    }

    /// Returns the loss and the squared slopes.
    std::pair<double, double> find_slopes(const Ends& ends, Ends& slopes) const {
        slopes = blank(false);
        const Vector totals = each_block([&](Range block, double* sums) {
            const IntervalLoss loss = loss_of(ends.part(block));
            sums[0] += spec_.scale * rows_.weighted_sum(block, loss.values.data());
            sums[1] += keep_slopes(block, loss, slopes);
        });
        return {totals[0], totals[1]};
    }

    /// For each gap, the sum over the ends that it raises.
    Vector gap_sums(const Ends& of) const {
        Vector sums = Vector::Zero(shape_.gaps + 3);
        Vector part = sums;  // Short sums round less.
        const Index run = std::max(Loss::block, sums.size());
        for (Index first = 0; first < shape_.rows; first += run) {
            part.setZero();
            for (Index i = first; i < std::min(first + run, shape_.rows); ++i) {
                part[rank(i)] += of.lower[i];
                part[rank(i) + 1] += of.upper[i];
            }
            sums += part;
        }
        for (Index k = shape_.gaps; k > 1; --k) sums[k] += sums[k + 1];
        return copy_of(&sums[2], shape_.gaps);
    }
    Vector width_sums(const Ends& of) const {
        Vector sums = Vector::Zero(shape_.gaps + 2);
        for (Index i = 0; i < shape_.rows; ++i) sums[rank(i)] += of.width[i];
        return copy_of(&sums[1], shape_.gaps);
    }

    /// The gradient, for slopes in the ends. `squares` go with `weights` as in a Pass.
    Vector transposed_image(const Ends& slopes, const double* weights = nullptr,
                            Vector* squares = nullptr) {
        Vector sums;
        const Vector both = (slopes.lower + slopes.upper) * -1.0;
        pass_.multiply_transposed(both.data(), sums, weights, squares);
        return joined(sums, gap_sums(slopes));
    }

    /// Takes away the ends that lie so far beyond the predictor and the other end. Returns whether
    /// there was any.
    bool set_aside(double margin, IntervalLoss::Parts& ends) const {
        const Tail tail = binary_->tail();
        const double distance = tail.distance(margin);
        bool has_any = false;
        for (Index i = 0; i < ends.lower.size() && margin < infinity; ++i) {
            double& l = ends.lower[i];
            double& u = ends.upper[i];
            const bool is_low = l > -infinity && tail.depth(-1, l - std::min(u, 0.0)) > distance;
            const bool is_high = u < infinity && tail.depth(1, u - std::max(l, 0.0)) > distance;
            if (is_low) l = -infinity;
            if (is_high) u = infinity;
            has_any = has_any || is_low || is_high;
        }
        return has_any;
    }

    Ends curvatures(const Ends& ends, const HessianRequest& request) const {
        Ends weights = blank(true);
        const Tail tail = binary_->tail();
        each_block([&](Range block, double*) {
            IntervalLoss::Parts own = ends.part(block);
            const auto level = [&](double direction, double end) {
                if (std::isinf(end) || request.weighting == Weighting::saturated) return 0.0;
                return level_curvature *
                       (tail.depth(direction, end) > request.margin ? request.damping : 1);
            };
            if (request.margin < infinity || request.weighting == Weighting::saturated) {
                own.width.setZero(block.size());
                for (double& end : own.lower) end = level(-1, end);
                for (double& end : own.upper) end = level(1, end);
            } else {
                set_aside(request.aside, own);
                own = loss_of(own).curvatures(request.damping);
            }
            for (Loss::Scratch* part : {&own.lower, &own.upper, &own.width})
                for (Index k = 0; k < block.size(); ++k) (*part)[k] *= weight(block.begin + k);
            weights.put(block, own);
        });
        return weights;
    }

    /// (a l + b u)^2 = a (a + b) l^2 + b (a + b) u^2 - a b (u - l)^2.
    Ends score_weights(const Ends& slopes) const {
        Ends weights = blank(true);
        for (Index i = 0; i < shape_.rows; ++i) {
            const double a = slopes.lower[i];
            const double b = slopes.upper[i];
            const double share = rows_.weight(i) > 0 ? 1 / (spec_.scale * rows_.repeats(i)) : 0;
            weights.lower[i] = share * a * (a + b);
            weights.upper[i] = share * b * (a + b);
            weights.width[i] = -share * a * b;
        }
        return weights;
    }

    Dense assemble(const Ends& weights, const HessianRequest& request) const {
        const Index features = shape_.features;
        const Indices& chosen = request.coordinates;
        HessianRequest plain;
        Indices plain_slots;
        Indices gap_slots;
        for (Index slot = 0; slot < std::ssize(chosen); ++slot) {
            const bool is_gap = chosen[slot] >= features && chosen[slot] < shape_.first_intercept();
            (is_gap ? gap_slots : plain_slots).push_back(slot);
            if (!is_gap) plain.coordinates.push_back(std::min(chosen[slot], features));
        }
        Dense hessian(chosen.size(), chosen.size());
        const Vector both = tabulate(shape_.rows, [&](Index i) {
            return std::max(weights.lower[i] + weights.upper[i], 0.0);
        });
        if (!plain_slots.empty())
            scatter(RowHessians(both, 1).form(plain, *matrix_, true, *workers_), plain_slots,
                    plain_slots, hessian);
        if (gap_slots.empty()) return hessian;

        // For each cut, the weighted sums of the chosen columns over the ends at it and above.
        const ColumnChoice choice(plain.coordinates, features + 1);
        Dense sums = Dense::Zero(std::ssize(plain_slots), shape_.gaps + 3);
        if (!plain_slots.empty() && std::ranges::min(plain.coordinates) < features)
            each_entry_of(*matrix_, all_indices(shape_.rows), [&](Index i, Index j, double x) {
                if (choice.places[j] < 0) return;
                sums(choice.places[j], rank(i)) += weights.lower[i] * x;
                sums(choice.places[j], rank(i) + 1) += weights.upper[i] * x;
            });
        for (Index k = shape_.gaps; k > 1 && sums.rows() > 0; --k)
            add_scaled(1, &sums(0, k + 1), &sums(0, k), sums.rows());
        const Vector above = gap_sums(weights);
        const Vector widths = width_sums(weights);
        for (const Index slot : gap_slots) {
            const Index k = chosen[slot] - features;
            for (Index l = 0; l < sums.rows(); ++l)
                hessian(plain_slots[l], slot) = hessian(slot, plain_slots[l]) =
                    -(plain.coordinates[l] < features ? sums(l, k + 2) : above[k]);
            for (const Index other : gap_slots)
                hessian(other, slot) = above[std::max(k, chosen[other] - features)];
            hessian(slot, slot) += widths[k];
        }
        return hessian;
    }

    Dense times(const Ends& weights, const HessianRequest& request) {
        Dense products(request.directions.rows(), request.directions.cols());
        const Vector widths = width_sums(weights);
        for (Index k = 0; k < products.cols(); ++k) {
            Vector move = Vector::Zero(shape_.size());
            scatter(copy_of(&request.directions(0, k), products.rows()), request.coordinates, move);
            Ends own = ends_of(move, false);
            for (Index i = 0; i < shape_.rows; ++i) {
                own.lower[i] = weights.lower[i] != 0 ? weights.lower[i] * own.lower[i] : 0;
                own.upper[i] = weights.upper[i] != 0 ? weights.upper[i] * own.upper[i] : 0;
            }
            Vector product = transposed_image(own);
            for (Index g = 0; g < shape_.gaps; ++g)
                product[shape_.features + g] += widths[g] * move[shape_.features + g];
            std::copy_n(gather(product, request.coordinates).data(), products.rows(),
                        &products(0, k));
        }
        return products;
    }

    DualPoint dual_point(const Ends& ends, const DualRequest& request) {
        Ends moves{Vector::Zero(shape_.rows), Vector::Zero(shape_.rows)};
        for (Index k = 0; k < request.moves.cols(); ++k) {
            const Ends own = ends_of(copy_of(&request.moves(0, k), shape_.size()), false);
            moves.lower += own.lower;
            moves.upper += own.upper;
        }
        Ends theta = blank(true);  // Its third part weighs DualPoint::squares.
        const Vector totals = each_block([&](Range block, double* sums) {
            IntervalLoss::Parts own = ends.part(block);
            const bool has_far = set_aside(request.margin, own);
            IntervalLoss loss = loss_of(own);
            if (has_far) {
                const Loss::Scratch lost =
                    (loss_of(ends.part(block)).values - loss.values).max(tiny);
                sums[2] += spec_.scale * rows_.weighted_sum(block, lost.data());
            }
            own = moves.part(block);
            sums[0] += spec_.scale * rows_.weighted_sum(block, loss.predict_slopes(own).data());
            sums[1] += keep_slopes(block, loss, theta);
            for (Index k = 0; k < block.size(); ++k) {
                sums[3] += square(
                    square(square(std::max(std::abs(own.lower[k]), std::abs(own.upper[k])))));
                theta.width[block.begin + k] =
                    weight(block.begin + k) *
                    std::min(square((loss.slopes.lower[k] - loss.slopes.upper[k]) /
                                    std::max(request.typical_slope, tiny)),
                             1.0);
            }
        });
        DualPoint dual{
            {totals[0], totals[1]}, totals[2], request.margin < infinity ? totals[3] : 0};
        dual.z = transposed_image(theta, theta.width.data(),
                                  request.typical_slope > 0 ? &dual.squares : nullptr);
        if (request.typical_slope > 0)
            dual.squares =
                joined(dual.squares, Vector::Constant(shape_.gaps, dual.squares[shape_.features]));
        return dual;
    }

    Dense cluster_scores(const Ends& slopes, Index clustering, Range clusters) const {
        const std::int32_t* labels = rows_.facts.clusterings[clustering];
        Indices members = all_indices(shape_.rows);
        std::erase_if(members, [&](Index i) {
            return labels[i] < clusters.begin || labels[i] >= clusters.end;
        });
        Dense sums = Dense::Zero(shape_.size() + 1, clusters.size());
        each_entry_of(*matrix_, members, [&](Index k, Index j, double x) {
            const Index i = members[k];
            sums(j, labels[i] - clusters.begin) -= x * (slopes.lower[i] + slopes.upper[i]);
        });
        const Rows counted = rows_.informative_rows();
        for (const Index i : members) {
            double* own = &sums(shape_.features, labels[i] - clusters.begin);
            for (Index k = 0; k < std::min(rank(i), shape_.gaps); ++k)
                own[k] += slopes.upper[i] + (k + 1 < rank(i) ? slopes.lower[i] : 0);
            own[shape_.gaps] -= slopes.lower[i] + slopes.upper[i];
            own[shape_.gaps + 1] += counted.weight(i);
        }
        return sums;
    }

    std::shared_ptr<const Loss> binary_;
};

}  // namespace aamd::detail
