#pragma once

#include "aamd/model/cox/concordance.hpp"
#include "aamd/model/cox/cox_diagnostics.hpp"
#include "aamd/model/cox/risk_hessian.hpp"
#include "aamd/model/local_source.hpp"
#include "aamd/optimize/mirrors/centred_diagonal.hpp"

namespace aamd::detail {

/// Minus the log partial likelihood, on a matrix in this process's memory. A row's slope depends on
/// the other rows, so a pass reads the matrix twice.
class CoxLikelihood final : public LocalSource {
public:
    CoxLikelihood(Rows rows, std::shared_ptr<const RiskSets> sets, const LossSpec& spec,
                  Workers& workers)
        : LocalSource(std::move(rows), spec, workers),
          sets_(std::move(sets)),
          events_(tabulate(rows_.count(),
                           [&](Index i) { return rows_.targets[i] * rows_.weight(i); })) {
        // The matrix is read twice, and each link takes an exponential.
        shape_.cost.pass =
            1.3 * shape_.cost.pass + 15 * double(sets_->entries().size() + sets_->joins().size());
        for (const RiskSets::Time& time : sets_->times())
            shape_.uncentred_curvature += spec.scale * time.weight;
    }

    std::shared_ptr<Expansion> about(const Vector& x) override {
        recycle(last_, *this).move_to(x);
        return last_;
    }

    Moments column_moments(Point* guess) override {
        if (guess) *guess = at(guess->x);
        return moments_under(tabulate(rows_.count(), [&](Index i) { return rows_.weight(i); }));
    }

    std::unique_ptr<Likelihood> with_matrix(std::unique_ptr<Matrix> matrix,
                                            bool keeps_offsets) override {
        return std::make_unique<CoxLikelihood>(rows_on(std::move(matrix), keeps_offsets), sets_,
                                               spec_, *workers_);
    }

    // The loss has no parameter, and a separated row still has its place in the risk sets.
    void retune(const LossSpec& /*spec*/) override {}
    RowCounts discount_along(const Vector& /*ray*/) override { return {}; }

private:
    class About final : public CoxExpansion {
    public:
        explicit About(CoxLikelihood& of) : CoxExpansion(of), of_(&of) {}

        void move_to(const Vector& x) {
            x_ = x;
            has_predictors_ = false;
            risks_.reset();
            store_.reset();
        }

        Sums evaluate(Vector& gradient) override {
            const Risks& risks = own_risks();
            const Vector slopes = tabulate(of_->rows_.count(), *of_->workers_, [&](Index i) {
                return of_->spec_.scale * (risks.expected()[i] - of_->events_[i]);
            });
            of_->pass_.multiply_transposed(slopes.data(), gradient);
            return {of_->spec_.scale * risks.value(), of_->slope_square(risks)};
        }

        /// The second moments are about the mean.
        Moments moments(double damping) override {
            const Vector weights = own_risks().expected() + straightening(damping);
            Moments own = of_->moments_under(weights);
            const double total = of_->spec_.scale * sum_of(weights.data(), weights.size());
            for (Index j = 0; j < own.sums.size(); ++j)
                own.squares[j] = centred_square(own.squares[j], square(own.sums[j]) / total);
            return own;
        }

        Dense form_hessian(const HessianRequest& request) override {
            if (request.fraction < 1)
                return of_->centred_gram(own_risks().expected() + straightening(request.damping),
                                         request);
            if (request.aside < infinity)
                return of_->exact_hessian(
                    Risks(*of_->sets_, of_->rows_, predictors(), *of_->workers_, request.aside),
                    request);
            if (request.margin == infinity) return of_->hessian_of(own_risks(), request);
            Dense hessian = of_->exact_hessian(
                Risks(*of_->sets_, of_->rows_, predictors(), *of_->workers_, request.margin, true),
                request);
            if (request.damping > 0)
                add_scaled(request.damping,
                           of_->exact_hessian(Risks(*of_->sets_, of_->rows_, predictors(),
                                                    *of_->workers_, 1 / tiny, true),
                                              request)
                               .data(),
                           hessian.data(), hessian.size());
            return hessian;
        }

        /// Each risk set's distribution p becomes p (1 + move - its mean), with the moves shortened
        /// where that could be negative. The gap is a Kullback-Leibler divergence, so the
        /// chi-square bounds it.
        DualPoint dual_point(const DualRequest& request) override {
            const Index count = of_->rows_.count();
            const Risks& whole = own_risks();
            std::optional<Risks> cut;
            if (request.margin < infinity && request.margin < 2 * max_abs(predictors()))
                cut.emplace(*of_->sets_, of_->rows_, predictors(), *of_->workers_, request.margin);
            const Risks& risks = cut ? *cut : whole;
            RowMajor moves = RowMajor::Zero(count, 1);
            RowMajor changes(count, 1);
            for (Index k = 0; k < request.moves.cols(); ++k) {
                of_->pass_.multiply(copy_of(&request.moves(0, k), x_.size()), changes.data());

                add_scaled(1, changes.data(), moves.data(), count);
            }
            const double spread = risks.spread(moves);
            changes = moves;
            const double variance = RiskHessian(risks, of_->merges_).apply(changes, of_->scratch_);
            const double share = 1 / std::max(spread, 1.0);
            const Vector theta = tabulate(count, *of_->workers_, [&](Index i) {
                return of_->spec_.scale *
                       (risks.expected()[i] - of_->events_[i] + share * changes(i, 0));
            });

            DualPoint dual;
            const bool weighs = request.typical_slope > 0;
            const Vector weights =
                weighs ? of_->square_weights(risks, theta, request.typical_slope) : Vector();
            of_->pass_.multiply_transposed(theta.data(), dual.z, weights.data(),
                                           weighs ? &dual.squares : nullptr);
            dual.sums = {of_->spec_.scale * variance, of_->slope_square(risks)};
            dual.lost = risks.is_cut() ? of_->spec_.scale * std::max(whole.value() - risks.value(),
                                                                     std::exp(least_exponent))
                                       : 0;
            dual.moves = std::pow(spread, 8);
            return dual;
        }

        /// Without clusters, each row is one.
        Dense measure(const Statistic& statistic) override {
            if (statistic.kind != Statistic::cluster_scores) return Vector::Zero(2);
            const Range clusters = statistic.range;
            const std::int32_t* labels = of_->rows_.facts.clusterings.empty()
                                             ? nullptr
                                             : of_->rows_.facts.clusterings[statistic.clustering];
            const Index features = of_->shape().features;
            const auto each_member = [&](const auto& visit) {
                for (Index i = 0; i < of_->rows_.count(); ++i) {
                    const Index place = (labels ? labels[i] : i) - clusters.begin;
                    if (place >= 0 && place < clusters.size()) visit(i, place);
                }
            };
            const RiskHessian hessian(own_risks(), of_->merges_);
            Dense sums = Dense::Zero(features + 1, clusters.size());
            of_->each_batch(
                *of_->matrix_, {.coordinates = all_indices(features)},
                [&](Range batch, RowMajor& columns, Pass&, RiskHessian::Scratch& scratch) {
                    hessian.to_scores(of_->rows_, columns, scratch);
                    each_member([&](Index i, Index place) {
                        for (Index l = 0; l < batch.size(); ++l)
                            sums(batch.begin + l, place) += of_->spec_.scale * columns(i, l);
                    });
                });
            each_member(
                [&](Index i, Index place) { sums(features, place) += of_->rows_.weight(i); });
            return sums;
        }

        RiskRows rows() const override {
            return {&of_->rows_,   of_->matrix_.get(), of_->sets_.get(),
                    &of_->shape(), of_->spec_.scale,   of_->workers_};
        }

        /// The variances are left out where their centres would be much larger than X.
        Baseline baseline(bool with_variances) override {
            const CoxDiagnostics diagnostics(own_risks(), of_->rows_, *of_->workers_);
            Baseline baseline = diagnostics.baseline();
            const Range all{0, of_->rows_.count()};
            baseline.mean_predictor =
                of_->spec_.scale * of_->rows_.weighted_sum(all, predictors().data());
            if (with_variances && double(of_->sets_->count() * of_->shape().features) <=
                                      std::max(2 * of_->shape().stored, 10 * always_affordable))
                diagnostics.add_variances(*of_->matrix_, baseline);
            return baseline;
        }

        double concordance() override {
            return Concordance(*of_->sets_, of_->rows_, *of_->workers_).of(predictors().data());
        }

        Dense schoenfeld_residuals() override {
            return CoxDiagnostics(own_risks(), of_->rows_, *of_->workers_)
                .schoenfeld_residuals(*of_->matrix_);
        }

        /// The clock is Kaplan and Meier's. The test does not depend on its origin or scale, so it
        /// runs from 1 to 2, which keeps every weight positive.
        HazardTrend hazard_trend(const Indices& coordinates) override {
            const Vector clock =
                CoxDiagnostics(own_risks(), of_->rows_, *of_->workers_).kaplan_meier_clock();
            const double span = max_abs(clock);
            require(span > 0, "all events are at one time, so no change over time can be tested");
            HazardTrend trend{Dense(std::ssize(coordinates), 2)};
            for (int power = 0; power < 3; ++power) {
                const Vector factors = tabulate(clock.size(), [&](Index k) {
                    return (power > 0 ? 1 + clock[k] / span : 1) *
                           (power > 1 ? 1 + clock[k] / span : 1);
                });
                const RiskSets sets = of_->sets_->reweighted(factors);
                const Risks risks(sets, of_->rows_, predictors(), *of_->workers_);
                trend.informations[power] = of_->hessian_of(risks, {.coordinates = coordinates});
                trend.informations[power] *= 1 / of_->spec_.scale;
                if (power == 2) break;
                Vector slopes = risks.expected();
                sets.each_event([&](Index row, Index node) {
                    slopes[row] -= factors[node / 2] * of_->events_[row];
                });
                Vector gradient;
                of_->pass_.multiply_transposed(slopes.data(), gradient);
                for (Index k = 0; k < trend.scores.rows(); ++k)
                    trend.scores(k, power) = -gradient[coordinates[k]];
            }
            return trend;
        }

    private:
        /// The curvature that damping gives to each row of a sample. As for a label far on the
        /// wrong side, the loss of an event that was hardly expected is straight.
        Vector straightening(double damping) {
            const Vector& expected = own_risks().expected();
            Vector curvatures = Vector::Zero(expected.size());
            for (Index i = 0; i < expected.size() && damping > 0; ++i)
                if (expected[i] < hardly_expected * of_->events_[i])
                    curvatures[i] = -0.5 * damping * of_->events_[i] /
                                    std::log(std::max(expected[i] / of_->events_[i], tiny));
            return curvatures;
        }

        const Vector& predictors() {
            if (has_predictors_) return predictors_;
            const Rows& rows = of_->rows_;
            of_->pass_.multiply(x_, resize_large(predictors_, rows.count()).data());
            if (rows.offsets) add_scaled(1, rows.offsets, predictors_.data(), rows.count());
            has_predictors_ = true;
            return predictors_;
        }

        const Risks& own_risks() {
            if (!risks_) risks_.emplace(*of_->sets_, of_->rows_, predictors(), *of_->workers_);
            return *risks_;
        }

        CoxLikelihood* of_;
        Vector x_, predictors_;
        bool has_predictors_ = false;
        std::optional<Risks> risks_;
    };

    static constexpr Index widest_batch = 12;
    /// A variance that is this share of the squared means keeps twelve digits.
    static constexpr double least_difference = 1e-4;
    static constexpr double always_affordable = 4e6;  // Entries.
    /// The share of a second moment that rounding may leave in a variance.
    static constexpr double difference_rounding = 1e-13;

    static constexpr double hardly_expected = 0.02;  // About e^-4.

    Moments moments_under(Vector weights) {
        Moments moments;
        weights *= spec_.scale;
        pass_.multiply_transposed(weights.data(), moments.sums, weights.data(), &moments.squares);
        return moments;
    }

    /// The slopes are differences, so it is their terms that set the rounding.
    double slope_square(const Risks& risks) const {
        return spec_.scale * sum_over(rows_.count(), *workers_, [&](Index i) {
                   return square(risks.expected()[i] + events_[i]) /
                          std::max(rows_.weight(i), tiny);
               });
    }

    /// v W for DualPoint::squares. An event's theta may be small by chance, so it is separated only
    /// if its rivals' share is small too.
    Vector square_weights(const Risks& risks, const Vector& theta, double typical) const {
        Vector sizes = tabulate(theta.size(), *workers_, [&](Index i) {
            return std::abs(theta[i]) / std::max(spec_.scale * rows_.weight(i), tiny);
        });
        sets_->each_event(
            [&](Index row, Index node) { sizes[row] += theta[row] != 0 ? risks.rivals(node) : 0; });
        return tabulate(theta.size(), *workers_, [&](Index i) {
            return spec_.scale * rows_.weight(i) * std::min(square(sizes[i] / typical), 1.0);
        });
    }

    static Vector second_moments(const Risks& risks, const RowMajor& moves) {
        Vector squares = Vector::Zero(moves.cols());
        for (Index i = 0; i < moves.rows(); ++i)
            for (Index l = 0; l < moves.cols(); ++l)
                squares[l] += risks.expected()[i] * square(moves(i, l));
        return squares;
    }

    /// A batch of the request's directions, as a pass of this width reads them.
    static Vector side_by_side(const HessianRequest& request, Range batch, Index width,
                               Index size) {
        Vector flat = Vector::Zero(size);
        for (Index l = 0; l < batch.size(); ++l) {
            if (request.directions.size() == 0)
                flat[request.coordinates[batch.begin + l] * width + l] = 1;
            for (Index k = 0; k < request.directions.rows(); ++k)
                flat[request.coordinates[k] * width + l] = request.directions(k, batch.begin + l);
        }
        return flat;
    }

    /// use(batch, X times those of the request's directions, a pass of that width, scratch).
    /// Without directions they are the request's columns.
    template <class Use>
    void each_batch(const Matrix& matrix, const HessianRequest& request, const Use& use) {
        const bool plain = request.directions.size() == 0;
        const Index count = plain ? std::ssize(request.coordinates) : request.directions.cols();
        const Index batches = (count + widest_batch - 1) / widest_batch;
        const Index width = (count + batches - 1) / batches;
        // A task takes several batches, so that its scratch space is not made anew for each.
        const Index tasks = std::min<Index>(batches, 16);
        workers_->run(tasks, double(count) * shape().cost.pass / 4, [&](Index task) {
            Pass pass(matrix, width, false, *workers_);
            RowMajor moves(rows_.count(), width);
            RiskHessian::Scratch own;
            RiskHessian::Scratch& scratch = task == 0 ? scratch_ : own;
            for (Index b = task; b < batches; b += tasks) {
                workers_->poll();
                const Range batch = Range{0, count}.piece(b, batches);
                if (plain && !matrix.layout().sparse)
                    copy_columns(matrix,
                                 std::span(request.coordinates).subspan(batch.begin, batch.size()),
                                 moves);
                else
                    pass.multiply(side_by_side(request, batch, width, pass.size()), moves.data());
                use(batch, moves, pass, scratch);
            }
        });
    }

    Dense hessian_of(const Risks& risks, const HessianRequest& request) {
        Dense hessian = hessian_by_means(risks, request);
        return hessian.size() > 0 ? hessian : exact_hessian(risks, request);
    }

    /// The fast way, as a difference of two Gram matrices. Empty if the means are too many, or
    /// the difference cancels.
    Dense hessian_by_means(const Risks& risks, const HessianRequest& request) const {
        const Index size = std::ssize(request.coordinates);
        if (request.directions.size() > 0 || request.damping > 0 ||
            double(sets_->nodes() * size) > std::max(2 * shape().stored, always_affordable))
            return {};
        const Dense of_means = risks.squared_means(*matrix_, request.coordinates, *workers_);
        Dense hessian = RowHessians(risks.expected(), 1).assemble(request, *matrix_, *workers_);
        add_scaled(-1, of_means.data(), hessian.data(), hessian.size());
        if (!all_over(size,
                      [&](Index j) { return hessian(j, j) >= least_difference * of_means(j, j); }))
            return {};
        for (Index j = 0; j < size; ++j) hessian(j, j) += Cholesky::usual_jitter * of_means(j, j);
        return hessian *= spec_.scale;
    }

    /// The slow way, from products with the Hessian in the predictors, which cancel far less.
    Dense exact_hessian(const Risks& risks, HessianRequest request) {
        std::unique_ptr<Matrix> part;
        if (is_worth_copying(matrix_->layout(), entries(request.coordinates))) {
            part = matrix_->select(request.coordinates);
            request.coordinates = all_indices(std::ssize(request.coordinates));
        }
        const bool plain = request.directions.size() == 0;
        const Index size = std::ssize(request.coordinates);
        Dense products(size, plain ? size : request.directions.cols());
        const RiskHessian hessian(risks, merges_, request.margin == infinity ? request.damping : 0);
        each_batch(part ? *part : *matrix_, request,
                   [&](Range batch, RowMajor& moves, Pass& pass, RiskHessian::Scratch& scratch) {
                       const Vector squares = plain ? second_moments(risks, moves) : Vector();
                       hessian.apply(moves, scratch);
                       Vector sums;
                       pass.multiply_transposed(moves.data(), sums);
                       for (Index l = 0; l < batch.size(); ++l) {
                           for (Index k = 0; k < size; ++k)
                               products(k, batch.begin + l) =
                                   sums[request.coordinates[k] * moves.cols() + l];
                           if (!plain) continue;
                           // An entry is a sum that may cancel, and needs a floor above the
                           // rounding of its terms.
                           double& own = products(batch.begin + l, batch.begin + l);
                           own += Cholesky::usual_jitter * std::sqrt(squares[l] * std::abs(own)) +
                                  epsilon * squares[l];
                       }
                   });
        if (plain) mirror_lower_triangle(products);
        return products *= spec_.scale;
    }

    /// The weighted second moments of the columns about their mean. With the expected events for
    /// weights that bounds the Hessian, as if all risk sets had the same mean.
    Dense centred_gram(const Vector& weights, HessianRequest request) const {
        const Index size = std::ssize(request.coordinates);
        request.coordinates.push_back(shape().features);
        const Dense raw = RowHessians(weights, 1).assemble(request, *matrix_, *workers_);
        const double inverse = (1 - difference_rounding) / std::max(raw(size, size), tiny);
        Dense gram(size, size);
        for (Index j = 0; j < size; ++j)
            for (Index i = 0; i < size; ++i)
                gram(i, j) = spec_.scale * (raw(i, j) - raw(i, size) * inverse * raw(j, size));
        return gram;
    }

    std::shared_ptr<const RiskSets> sets_;
    Vector events_;  // With their weights.
    std::shared_ptr<About> last_;
    // Kept from one product to the next, since fresh memory of this size costs as much as the work.
    RiskHessian::Merges merges_;
    RiskHessian::Scratch scratch_;
};

}  // namespace aamd::detail
