#pragma once

#include "aamd/model/fitted_rows.hpp"
#include "aamd/model/local_source.hpp"

namespace aamd::detail {

/// Independent rows in this process's memory.
class RowLikelihood final : public LocalSource {
public:
    RowLikelihood(Rows rows, const LossSpec& spec, Workers& workers)
        : LocalSource(std::move(rows), spec, workers), loss_(make_loss(spec)) {
        price_sweeps();
    }

    std::shared_ptr<Expansion> about(const Vector& x) override {
        recycle(last_, *this).move_to(x);
        return last_;
    }

    Moments column_moments(Point* guess) override {
        Moments moments;
        if (guess) {
            guess->about = about(guess->x);
            guess->sums = last_->evaluate(guess->gradient, &moments);
            return moments;
        }
        return moments_under([&](Range rows, double* r) {
            std::fill_n(r, rows.size() * spec_.width, 1);
            weigh(rows, r);
        });
    }

    std::unique_ptr<Likelihood> with_matrix(std::unique_ptr<Matrix> matrix,
                                            bool keeps_offsets) override {
        return std::make_unique<RowLikelihood>(rows_on(std::move(matrix), keeps_offsets), spec_,
                                               *workers_);
    }

    void recentre(const Vector& shift) override {
        LocalSource::recentre(shift);
        price_sweeps();
    }

    void retune(const LossSpec& spec) override { loss_ = make_loss(spec_ = spec); }

    void retarget(const Vector& targets) override {
        targets_ = targets;
        rows_.targets = targets_.data();
    }

    RowCounts discount_along(const Vector& ray) override {
        const Rows counted = rows_.informative_rows();
        const auto kept = std::make_shared<const Vector>(fitted(nullptr).weights_beside(ray));
        const RowCounts counts = counted.counts_outside(*kept);
        rows_.informative = kept;
        return counts;
    }

private:
    /// What multiplies each row's x x^T.
    struct Curvatures {
        Vector values{};
        double damping = -1;  ///< Negative while they are not known.
        double barrier = 0;   ///< The strength of Loss::barrier().
    };

    class About final : public RowExpansion {
    public:
        explicit About(RowLikelihood& of) : RowExpansion(of), of_(&of) {}

        void move_to(const Vector& x) {
            x_ = x;
            has_predictors_ = false;
            own_.damping = -1;
            store_.reset();
        }

        Sums evaluate(Vector& gradient) override { return evaluate(gradient, nullptr); }

        /// `plain` gets the moments under the weights alone.
        Sums evaluate(Vector& gradient, Moments* plain) {
            const auto visit = [&](Range rows, double* t, double* slopes, Pass::Totals& totals) {
                keep_predictors(rows, t);
                of_->evaluate(rows, predictors_, slopes, totals);
                if (!plain) return;
                std::fill_n(t, rows.size() * of_->spec_.width, 1);
                of_->weigh(rows, t);
            };
            const Pass::Totals totals = predict(visit, &gradient, plain);
            return {.value = of_->spec_.scale * totals[0],
                    .slope_square = totals[1],
                    .pearson = of_->shape_.quadratic ? totals[1] : infinity};
        }

        Moments moments(double damping) override {
            const Vector& values = damped(damping).values;
            const Index width = of_->spec_.width;
            return of_->moments_under([&](Range rows, double* r) {
                std::copy_n(&values[rows.begin * width], rows.size() * width, r);
            });
        }

        /// Once the curvatures are known, each block only reads them.
        std::vector<Dense> class_hessians(const std::vector<HessianRequest>& requests) override {
            // Larger blocks share out their own work, and more evenly.
            constexpr double large_block = 5e6;  // Nanoseconds.
            if (requests.size() == 1) return Expansion::class_hessians(requests);
            const RowHessians rows = of_->row_hessians(predictors_, damped(requests[0].damping));
            std::vector<Dense> hessians(requests.size());
            const auto count = double(of_->rows_.count());
            const double each = requests[0].fraction * count *
                                of_->shape_.hessian_row_cost(std::ssize(requests[0].coordinates));
            of_->workers_->run(std::ssize(requests),
                               each < large_block ? double(requests.size()) * (each + count) : 0,
                               [&](Index k) { hessians[k] = of_->combine(rows, requests[k]); });
            return hessians;
        }

        DualPoint dual_point(const DualRequest& request) override {
            return of_->dual_point(predictors(), request);
        }

        std::unique_ptr<QuadraticForm> form(const HessianRequest& request) override {
            return of_->forms_.make(*of_->matrix_, of_->spec_.intercept, request.coordinates,
                                    of_->row_hessians(predictors_, damped(request.damping)),
                                    *of_->workers_);
        }

        FittedRows rows(bool /*for_leverages*/) override { return of_->fitted(&predictors()); }

        void with_hessians(const HessianRequest& request,
                           Callback<const RowHessians&> use) override {
            if (request.weighting == Weighting::expected || request.weighting == Weighting::clear) {
                Curvatures own{rows(false).informations(request), 0};
                of_->weigh({0, of_->rows_.count()}, own.values.data());
                return use(of_->row_hessians(predictors_, own));
            }
            const bool levelled = request.margin < infinity;
            if (!levelled && request.aside == infinity)
                return use(of_->row_hessians(predictors_, damped(request.damping)));
            const Vector t = of_->with_far_rows_moved(predictors(), request);
            Curvatures own;
            of_->find_curvatures(t, levelled ? 0 : request.damping, own);
            if (levelled && of_->shape_.family->edged) {  // There 0 is no ordinary predictor.
                own.values = tabulate(t.size(), [&](Index i) { return t[i] == 0 ? 0.25 : 0; });
                of_->weigh({0, t.size()}, own.values.data());
            }
            if (levelled)
                of_->raise(own.values, [least = request.damping * of_->mean(own.values)](
                                           Range, Vector& floors) { floors.setConstant(least); });
            use(of_->row_hessians(t, own));
        }

    private:
        Dense form_hessian(const HessianRequest& request) override {
            if (request.weighting >= Weighting::scores) return rows(false).score_products(request);
            Dense hessian;
            with_hessians(request,
                          [&](const RowHessians& rows) { hessian = of_->combine(rows, request); });
            return hessian;
        }

        template <class Visit>
        Pass::Totals predict(const Visit& visit, Vector* gradient, Moments* plain) {
            resize_large(predictors_, of_->rows_.count() * of_->spec_.width);
            const Pass::Totals totals =
                of_->pass_.run(&x_, visit, gradient, plain ? &plain->squares : nullptr,
                               plain ? &plain->sums : nullptr);
            has_predictors_ = true;
            return totals;
        }

        const Vector& predictors() {
            if (!has_predictors_)
                predict([&](Range rows, double* t, double*,
                            Pass::Totals&) { keep_predictors(rows, t); },
                        nullptr, nullptr);
            return predictors_;
        }

        void keep_predictors(Range rows, const double* t) {
            const Index first = rows.begin * of_->spec_.width;
            const Index count = rows.size() * of_->spec_.width;
            std::copy_n(t, count, &predictors_[first]);
            if (of_->rows_.offsets)
                add_scaled(1, of_->rows_.offsets + first, &predictors_[first], count);
            of_->mute_unweighted(rows, &predictors_[first]);
        }

        const Curvatures& damped(double damping) {
            if (of_->shape_.quadratic) return of_->constant_curvatures();
            if (damping != own_.damping) of_->find_curvatures(predictors(), damping, own_);
            return own_;
        }

        RowLikelihood* of_;
        Vector x_, predictors_;
        bool has_predictors_ = false;
        Curvatures own_;
    };

    /// The strength of Loss::barrier(), as shares of the mean curvature: one times the damping, and
    /// the least.
    static constexpr double barrier_share = 0.1;
    static constexpr double least_barrier = 1e-9;

    /// A dense matrix is swept in place or not at all.
    void price_sweeps() {
        shape_.cost.sweep = shape_.sparse || matrix_->has_columns()
                                ? costs::swept_entry(shape_.sparse, spec_.width)
                                : infinity;
    }

    FittedRows fitted(const Vector* t) const {
        return {&rows_, matrix_.get(), spec_, loss_, t, workers_};
    }
    Loss::In targets(Range rows) const { return {rows_.targets + rows.begin, rows.size()}; }
    Loss::In part(const Vector& t, Range rows) const {
        return {&t[rows.begin * spec_.width], rows.size() * spec_.width};
    }

    /// visit(a block of the size that a Loss takes, the place of its predictors among those of
    /// `rows`).
    template <class Visit>
    void each_block(Range rows, const Visit& visit) const {
        for (Index first = rows.begin; first < rows.end; first += Loss::block)
            visit(Range{first, std::min(first + Loss::block, rows.end)},
                  (first - rows.begin) * spec_.width);
    }

    /// Adds the loss and the squared slopes to the totals.
    void evaluate(Range rows, const Vector& t, double* slopes, Pass::Totals& totals) const {
        each_block(rows, [&](Range block, Index place) {
            Loss::Out out(slopes + place, block.size() * spec_.width);
            if (rows_.weights) {
                Loss::Scratch values(block.size());
                loss_->evaluate(targets(block), part(t, block), values, out);
                totals[0] += rows_.weighted_sum(block, values.data());
            } else {
                totals[0] += loss_->evaluate_total(targets(block), part(t, block), out);
            }
            totals[1] += weigh_slopes(block, out.data());
        });
    }

    Moments moments_under(Callback<Range, double*> fill) {
        Moments moments;
        const auto visit = [&](Range rows, double* c, double* r, Pass::Totals&) {
            fill(rows, r);
            std::copy_n(r, rows.size() * spec_.width, c);
        };
        pass_.run(nullptr, visit, &moments.sums, &moments.squares);
        return moments;
    }

    DualPoint dual_point(const Vector& t, const DualRequest& request) {
        const Index width = spec_.width;
        Vector move = Vector::Zero(shape_.size());
        Vector earlier;  // The predictors of all moves but the last.
        for (Index k = 0; k < request.moves.cols(); ++k) {
            move = copy_of(&request.moves(0, k), move.size());
            if (k + 1 == request.moves.cols()) break;
            if (k == 0) resize_large(earlier, t.size()).setZero();
            pass_.run(
                &move,
                [&](Range rows, double* own, double*, Pass::Totals&) {
                    add_scaled(1, own, &earlier[rows.begin * width], rows.size() * width);
                },
                nullptr);
        }
        const auto visit = [&](Range rows, double* moves, double* slopes, Pass::Totals& totals) {
            if (earlier.size() > 0)
                add_scaled(1, &earlier[rows.begin * width], moves, rows.size() * width);
            mute_unweighted(rows, moves);
            each_block(rows, [&](Range block, Index place) {
                predict_block(block, part(t, block), request, moves + place, slopes + place,
                              totals);
            });
        };
        DualPoint dual;
        const Pass::Totals totals =
            pass_.run(&move, visit, &dual.z, request.typical_slope > 0 ? &dual.squares : nullptr);
        dual.sums = {spec_.scale * totals[0], totals[1]};
        dual.lost = spec_.scale * totals[2];
        dual.moves = totals[3];
        return dual;
    }

    /// Turns a block's moves into its theta, and leaves the weights of DualPoint::squares in their
    /// place.
    void predict_block(Range block, Loss::In given, const DualRequest& request, double* moves,
                       double* theta, Pass::Totals& totals) const {
        const Index count = given.size();
        Loss::Scratch gaps(block.size());
        Vector t = copy_of(given.data(), count);
        if (request.margin < infinity) {
            set_aside(*loss_, targets(block), request.margin, {t.data(), count}, {moves, count},
                      gaps);
            totals[2] += rows_.weighted_sum(block, gaps.data());
            totals[3] += sum_of_moves(*loss_, targets(block), given, moves);
        }
        loss_->predict_slopes(targets(block), {t.data(), count}, {moves, count}, gaps,
                              {theta, count});
        totals[0] += rows_.weighted_sum(block, gaps.data());
        if (request.typical_slope > 0) {
            loss_->recession(targets(block), {moves, count});
            const double unit = 1 / request.typical_slope;
            for (Index k = 0; k < count; ++k)
                moves[k] =
                    moves[k] != 0 || spec_.width > 1 ? std::min(square(unit * theta[k]), 1.0) : 1;
            weigh(block, moves);
        }
        totals[1] += weigh_slopes(block, theta);
    }

    /// A row without weight must not matter, even if its predictor overflows.
    void mute_unweighted(Range rows, double* t) const {
        for (Index i = rows.begin; i < rows.end && rows_.weights; ++i)
            if (rows_.weights[i] == 0)
                std::fill_n(t + (i - rows.begin) * spec_.width, spec_.width, 0);
    }

    /// Multiplies each row's run of values by its weight.
    void weigh(Range rows, double* __restrict values) const {
        const Index width = spec_.width;
        const double scale = spec_.scale;
        if (!rows_.weights)
            for (Index k = 0; k < rows.size() * width; ++k) values[k] *= scale;
        else if (width == 1)
            for (Index i = 0; i < rows.size(); ++i)
                values[i] *= scale * rows_.weights[rows.begin + i];
        else
            for (Index i = 0; i < rows.size(); ++i)
                for (Index k = 0; k < width; ++k)
                    values[i * width + k] *= scale * rows_.weights[rows.begin + i];
    }

    /// Also returns the weighted sum of their squares.
    double weigh_slopes(Range rows, double* slopes) const {
        const Index width = spec_.width;
        double sum = 0;
        if (!rows_.weights)
            sum = dot(slopes, slopes, rows.size() * width);
        else
            sum = sum_over(rows.size(), [&](Index i) {
                return rows_.weights[rows.begin + i] *
                       (width == 1 ? square(slopes[i])
                                   : dot(slopes + i * width, slopes + i * width, width));
            });
        weigh(rows, slopes);
        return spec_.scale * sum;
    }

    Vector with_far_rows_moved(Vector t, const HessianRequest& request) const {
        Vector unused = Vector::Zero(Loss::block * spec_.width);
        each_block({0, rows_.count()}, [&](Range block, Index place) {
            const Loss::Out own(&t[place], block.size() * spec_.width);
            Loss::Scratch lost(block.size());
            if (request.margin < infinity)
                level(*loss_, targets(block), request.margin, own);
            else
                set_aside(*loss_, targets(block), request.aside, own, {unused.data(), own.size()},
                          lost);
        });
        return t;
    }

    const Curvatures& constant_curvatures() {
        if (flat_.values.size() == 0)
            flat_.values = tabulate(rows_.count(), *workers_,
                                    [&](Index i) { return spec_.scale * rows_.weight(i); });
        return flat_;
    }

    void find_curvatures(const Vector& t, double damping, Curvatures& own) const {
        resize_large(own.values, t.size());
        workers_->split(rows_.count(), costs::loss * double(t.size()), [&](Range mine) {
            each_block(mine, [&](Range block, Index) {
                double* out = &own.values[block.begin * spec_.width];
                loss_->curvature(targets(block), part(t, block), damping,
                                 {out, block.size() * spec_.width});
                weigh(block, out);
            });
        });
        own.damping = damping;
        own.barrier =
            damping > 0 && shape_.family->separable
                ? std::max(barrier_share * damping, least_barrier) * std::min(mean(own.values), 1.0)
                : 0;
        if (own.barrier > 0)
            raise(own.values, [&](Range block, Vector& floors) {
                loss_->barrier(targets(block), part(t, block), damping, own.barrier,
                               {floors.data(), floors.size()});
            });
    }

    double mean(const Vector& curvatures) const {
        const double weight = rows_.weights ? sum_over(rows_.count(), *workers_,
                                                       [&](Index i) { return rows_.weights[i]; })
                                            : double(rows_.count());
        return sum_over(curvatures.size(), *workers_, [&](Index k) { return curvatures[k]; }) /
               std::max(weight * double(spec_.width), tiny) / spec_.scale;
    }

    /// To at least what fill(a block, its floors) gives, before the weights.
    void raise(Vector& curvatures, Callback<Range, Vector&> fill) const {
        workers_->split(rows_.count(), 2 * double(curvatures.size()), [&](Range mine) {
            Vector floors;
            each_block(mine, [&](Range block, Index) {
                floors.resize(block.size() * spec_.width);
                fill(block, floors);
                weigh(block, floors.data());
                double* own = &curvatures[block.begin * spec_.width];
                for (Index k = 0; k < floors.size(); ++k) own[k] = std::max(own[k], floors[k]);
            });
        });
    }

    /// It views both.
    RowHessians row_hessians(const Vector& t, const Curvatures& own) const {
        return {own.values, spec_.width, [this, &t, &own](Index row, double* p) {
                    loss_->coupling(targets({row, row + 1}), part(t, {row, row + 1}), own.damping,
                                    own.barrier, {p, spec_.width});
                    const double root = std::sqrt(spec_.scale * rows_.weight(row));
                    for (Index k = 0; k < spec_.width; ++k) p[k] *= root;
                }};
    }

    Dense combine(const RowHessians& rows, const HessianRequest& request) const {
        return rows.form(request, *matrix_, spec_.intercept, *workers_);
    }

    std::shared_ptr<const Loss> loss_;
    Vector targets_;
    Curvatures flat_;  // Of a quadratic.
    std::shared_ptr<About> last_;
};

}  // namespace aamd::detail
