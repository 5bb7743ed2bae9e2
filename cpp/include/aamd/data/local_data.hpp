#pragma once

#include "aamd/data/fitted_rows.hpp"
#include "aamd/hessian/form_source.hpp"
#include "aamd/losses/margins.hpp"

namespace aamd::detail {

/// A loss on a matrix in this process's memory.
class LocalData final : public Source {
public:
    LocalData(Rows rows, const Predictors& form, std::shared_ptr<const Loss> loss, Workers& workers)
        : Source(Shape::of(rows.matrix->layout(), form, *loss)),
          rows_(std::move(rows)),
          form_(form),
          workers_(&workers),
          matrix_(rows_.matrix),
          loss_(std::move(loss)),
          pass_(*matrix_, form.width, form.intercept, workers),
          predictors_(rows_.count() * form.width) {
        require(!rows_.offsets || rows_.offset_count == predictors_.size(),
                "offset must have one entry for each row, or for the multinomial family one for "
                "each row and class");
        adopt_matrix();
    }

    Sums evaluate(const Vector& x, Vector& gradient) override {
        return evaluate(x, gradient, nullptr, nullptr);
    }

    Sums evaluate_with_moments(const Vector& x, Vector& gradient, Vector& sums,
                               Vector& squares) override {
        return evaluate(x, gradient, &sums, &squares);
    }

    Sums evaluate(const Vector& x, Vector& gradient, Vector* sums, Vector* squares) {
        const auto visit = [&](Range rows, double* t, double* slopes, Pass::Totals& totals) {
            keep_predictors(rows, t);
            each_block(rows, [&](Range block, Index place) {
                Loss::Out out(slopes + place, block.size() * form_.width);
                if (rows_.weights) {
                    Loss::Scratch values(block.size());
                    loss_->evaluate(targets(block), kept(block), values, out);
                    totals[0] += rows_.weighted_sum(block, values.data());
                } else {
                    totals[0] += loss_->evaluate_total(targets(block), kept(block), out);
                }
                totals[1] += weigh_slopes(block, out.data());
            });
            if (!squares) return;
            std::fill_n(t, rows.size() * form_.width, 1);
            weigh(rows, t);
        };
        forget();
        const Pass::Totals totals = pass_.run(&x, visit, &gradient, squares, sums);
        predicted_ = x;
        has_predictors_ = true;
        return {.value = form_.scale * totals[0],
                .slope_square = totals[1],
                .pearson = shape().quadratic ? totals[1] : infinity};
    }

    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        const Vector* curvatures = x && !shape().quadratic ? &curvatures_at(*x, damping) : nullptr;
        const auto visit = [&](Range rows, double* c, double* r, Pass::Totals&) {
            const Index count = rows.size() * form_.width;
            if (curvatures)
                std::copy_n(&(*curvatures)[rows.begin * form_.width], count, r);
            else {
                std::fill_n(r, count, 1);
                weigh(rows, r);
            }
            std::copy_n(r, count, c);
        };
        pass_.run(nullptr, visit, &sums, &squares);
    }

    Dense form_hessian(const Vector& x, const HessianRequest& request) override {
        if (request.weighting >= Weighting::scores) return rows_at(x)->score_products(request);
        Dense hessian;
        with_hessians(x, request,
                      [&](const RowHessians& rows) { hessian = combine(rows, request); });
        return hessian;
    }
    void with_weights(const Vector& x, const HessianRequest& request,
                      Callback<const Vector&> use) override {
        with_hessians(x, request, [&](const RowHessians& rows) { use(rows.curvatures()); });
    }

    /// Once the curvatures are known, each block only reads them.
    std::vector<Dense> class_hessians(const Vector& x,
                                      const std::vector<HessianRequest>& requests) override {
        if (requests.size() == 1) return Source::class_hessians(x, requests);
        const RowHessians rows = row_hessians(x, requests[0].damping);
        std::vector<Dense> hessians(requests.size());
        const auto form = [&](Index k) { hessians[k] = combine(rows, requests[k]); };
        // Large blocks share out their own work, and more evenly.
        const double each = requests[0].fraction * double(rows_.count()) *
                            shape().hessian_row_cost(std::ssize(requests[0].coordinates));
        workers_->run(
            std::ssize(requests),
            each < large_block_cost ? double(requests.size()) * (each + double(rows_.count())) : 0,
            form);
        return hessians;
    }

    DualPoint dual_point(const Vector& x, const DualRequest& request) override {
        predict(x);
        Vector move = Vector::Zero(x.size());
        Vector earlier;  // The predictors of all moves but the last.
        for (Index k = 0; k < request.moves.cols(); ++k) {
            move = copy_of(&request.moves(0, k), x.size());
            if (k + 1 == request.moves.cols()) break;
            if (k == 0) earlier.setZero(predictors_.size());
            pass_.run(
                &move,
                [&](Range rows, double* t, double*, Pass::Totals&) {
                    add_scaled(1, t, &earlier[rows.begin * form_.width], rows.size() * form_.width);
                },
                nullptr);
        }
        const auto visit = [&](Range rows, double* moves, double* slopes, Pass::Totals& totals) {
            if (earlier.size() > 0)
                add_scaled(1, &earlier[rows.begin * form_.width], moves, rows.size() * form_.width);
            mute_unweighted(rows, moves);
            each_block(rows, [&](Range block, Index place) {
                predict_block(block, request, moves + place, slopes + place, totals);
            });
        };
        DualPoint dual;
        const Pass::Totals totals =
            pass_.run(&move, visit, &dual.z, request.typical_slope > 0 ? &dual.squares : nullptr);
        dual.sums = {form_.scale * totals[0], totals[1]};
        dual.lost = form_.scale * totals[2];
        dual.moves = totals[3];
        return dual;
    }

    std::unique_ptr<QuadraticForm> form(const Vector& x, const HessianRequest& request) override {
        return forms_.make(*matrix_, form_.intercept, shape().quadratic, request.coordinates,
                           row_hessians(x, request.damping), *workers_);
    }

    double entries(const Indices& features) override { return forms_.entries(*matrix_, features); }

    std::unique_ptr<Data> select(const Indices& features) override {
        const Matrix::Layout& layout = matrix_->layout();
        const double stored = entries(features);
        if (!is_worth_copying(layout, stored)) return nullptr;
        // Sweeps over a large share of short rows use the whole matrix's Gram matrix.
        if (shape().quadratic && SparseGram::may_pay(layout, stored)) return nullptr;
        return with_matrix(matrix_->select(features));
    }

    const Matrix* matrix() const override { return matrix_.get(); }

    std::unique_ptr<Source> with_matrix(std::unique_ptr<Matrix> matrix) const override {
        Rows rows = rows_;
        rows.matrix = std::move(matrix);
        return std::make_unique<LocalData>(std::move(rows), form_, loss_, *workers_);
    }

    void recentre(const Vector& shift) override {
        store_.clear();
        matrix_ = all_zero(shift) ? rows_.matrix : rows_.matrix->shifted(shift);
        pass_ = Pass(*matrix_, form_.width, form_.intercept, *workers_);
        adopt_matrix();
        forget();
    }

    void check_finite() override { detail::check_finite(rows_); }

    void retune(const LossSpec& spec) override {
        loss_ = make_loss(spec);
        damping_ = -1;
        store_.clear();
    }

    RowCounts discount_along(const Vector& ray) override {
        Vector kept = fitted().weights_beside(ray);
        const RowCounts counts = fitted_.informative_rows().counts_outside(kept);
        informative_ = std::move(kept);
        return counts;
    }

    void count_only(const Vector& weights) override { informative_ = weights; }

    Vector residual_histogram(const Vector& x, double origin, Range keys) override {
        return rows_at(x)->residual_histogram(origin, keys);
    }

    Loss::Pair total(const Vector& x, Statistic statistic) override {
        return rows_at(x)->total(statistic);
    }

    Dense cluster_scores(const Vector& x, Index clustering, Range clusters) override {
        return rows_at(x)->cluster_scores(clustering, clusters);
    }

    Vector leverages(const Vector& x, const HessianRequest& request) override {
        return rows_at(x)->leverages(request);
    }

    const FittedRows* rows_at(const Vector& x) override {
        predict(x);
        return &fitted();
    }

private:
    /// The strength of Loss::barrier(), as shares of the mean curvature: one times the
    /// damping, and the least.
    static constexpr double barrier_share = 0.1;
    static constexpr double least_barrier = 1e-9;
    static constexpr double large_block_cost = 5e6;  // Nanoseconds.

    const FittedRows& fitted() {
        return fitted_ = {&rows_,       matrix_.get(), form_,   loss_.get(),
                          &predictors_, workers_,      nullptr, &informative_};
    }

    /// Turns a block's moves into its theta, and leaves the weights of DualPoint::squares in their
    /// place.
    void predict_block(Range block, const DualRequest& request, double* moves, double* theta,
                       Pass::Totals& totals) const {
        const Index count = block.size() * form_.width;
        Loss::Scratch gaps(block.size());
        Vector t = copy_of(kept(block).data(), count);
        if (request.margin < infinity) {
            set_aside(*loss_, targets(block), request.margin, {t.data(), count}, {moves, count},
                      gaps);
            totals[2] += rows_.weighted_sum(block, gaps.data());
            totals[3] += sum_of_moves(*loss_, kept(block), moves);
        }
        loss_->predict_slopes(targets(block), {t.data(), count}, {moves, count}, gaps,
                              {theta, count});
        totals[0] += rows_.weighted_sum(block, gaps.data());
        if (request.typical_slope > 0) {
            loss_->recession(targets(block), {moves, count});
            const double unit = 1 / request.typical_slope;
            for (Index k = 0; k < count; ++k)
                moves[k] =
                    moves[k] != 0 || form_.width > 1 ? std::min(square(unit * theta[k]), 1.0) : 1;
            weigh(block, moves);
        }
        totals[1] += weigh_slopes(block, theta);
    }

    /// Lets the information pass for the undamped curvature.
    void use_information(const Vector& x) {
        curvatures_ = rows_at(x)->informations();
        weigh({0, rows_.count()}, curvatures_.data());
        damping_ = 0;
    }

    void with_hessians(const Vector& x, const HessianRequest& request,
                       Callback<const RowHessians&> use) {
        if (request.weighting == Weighting::expected) use_information(x);
        const bool levelled = request.margin < infinity;
        if (levelled || request.aside < infinity) move_far_rows(x, request);
        const RowHessians rows = row_hessians(x, levelled ? 0 : request.damping);
        if (levelled)
            raise_curvatures([least = request.damping * mean_curvature()](Range, Vector& floors) {
                floors.setConstant(least);
            });
        use(rows);
        if (levelled || request.aside < infinity) forget();
        if (request.weighting == Weighting::expected) damping_ = -1;
    }

    Dense combine(const RowHessians& rows, const HessianRequest& request) const {
        return rows.form(request, *matrix_, form_.intercept, *workers_);
    }

    Loss::In targets(Range rows) const { return {rows_.targets + rows.begin, rows.size()}; }
    Loss::In kept(Range rows) const {
        return {&predictors_[rows.begin * form_.width], rows.size() * form_.width};
    }

    void adopt_matrix() {
        forms_ = {};
        set_sweep_cost(FormSource::can_sweep(*matrix_)
                           ? sweep_entry_cost(shape().sparse, form_.width)
                           : infinity);
    }

    void forget() {
        has_predictors_ = false;
        damping_ = -1;
    }

    /// A row without weight must not matter, even if its predictor overflows.
    void mute_unweighted(Range rows, double* t) const {
        for (Index i = rows.begin; i < rows.end && rows_.weights; ++i)
            if (rows_.weights[i] == 0)
                std::fill_n(t + (i - rows.begin) * form_.width, form_.width, 0);
    }

    void keep_predictors(Range rows, const double* t) {
        const Index first = rows.begin * form_.width;
        std::copy_n(t, rows.size() * form_.width, &predictors_[first]);
        if (rows_.offsets)
            add_scaled(1, rows_.offsets + first, &predictors_[first], rows.size() * form_.width);
        mute_unweighted(rows, &predictors_[first]);
    }

    void predict(const Vector& x) {
        if (has_predictors_ && is_same(predicted_, x)) return;
        forget();
        pass_.run(
            &x, [&](Range rows, double* t, double*, Pass::Totals&) { keep_predictors(rows, t); },
            nullptr);
        predicted_ = x;
        has_predictors_ = true;
    }

    /// Predicts at x, then levels the rows or sets some aside.
    void move_far_rows(const Vector& x, const HessianRequest& request) {
        predict(x);
        damping_ = -1;
        Vector unused = Vector::Zero(Loss::block * form_.width);
        each_block({0, rows_.count()}, [&](Range block, Index place) {
            const Loss::Out t(&predictors_[place], block.size() * form_.width);
            Loss::Scratch lost(block.size());
            if (request.margin < infinity)
                level(*loss_, targets(block), request.margin, t);
            else
                set_aside(*loss_, targets(block), request.aside, t, {unused.data(), t.size()},
                          lost);
        });
    }

    /// Valid until the next call of any kind.
    RowHessians row_hessians(const Vector& x, double damping) {
        return {curvatures_at(x, damping), form_.width, [this](Index row, double* p) {
                    loss_->coupling(targets({row, row + 1}), kept({row, row + 1}), damping_,
                                    barrier_, {p, form_.width});
                    const double root = std::sqrt(form_.scale * rows_.weight(row));
                    for (Index k = 0; k < form_.width; ++k) p[k] *= root;
                }};
    }

    /// Multiplies each row's run of values by its weight.
    void weigh(Range rows, double* __restrict values) const {
        const Index width = form_.width;
        const double scale = form_.scale;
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
        const Index width = form_.width;
        double sum = 0;
        if (!rows_.weights)
            sum = dot(slopes, slopes, rows.size() * width);
        else if (width == 1)
            sum = sum_over(rows.size(), [&](Index i) {
                return rows_.weights[rows.begin + i] * square(slopes[i]);
            });
        else
            for (Index i = 0; i < rows.size(); ++i)
                sum += rows_.weights[rows.begin + i] *
                       dot(slopes + i * width, slopes + i * width, width);
        weigh(rows, slopes);
        return form_.scale * sum;
    }

    /// visit(a block of the size that a Loss takes, the place of its predictors among those of
    /// `rows`).
    template <class Visit>
    void each_block(Range rows, const Visit& visit) const {
        for (Index first = rows.begin; first < rows.end; first += Loss::block)
            visit(Range{first, std::min(first + Loss::block, rows.end)},
                  (first - rows.begin) * form_.width);
    }

    const Vector& curvatures_at(const Vector& x, double damping) {
        if (shape().quadratic && curvatures_.size() > 0) return curvatures_;
        if (!shape().quadratic) predict(x);
        if (damping == damping_) return curvatures_;
        curvatures_.resize(predictors_.size());
        workers_->split(rows_.count(),
                        (shape().quadratic ? 1 : Rows::row_cost) * double(predictors_.size()),
                        [&](Range mine) {
                            each_block(mine, [&](Range block, Index) {
                                double* out = &curvatures_[block.begin * form_.width];
                                loss_->curvature(targets(block), kept(block), damping,
                                                 {out, block.size() * form_.width});
                                weigh(block, out);
                            });
                        });
        barrier_ =
            damping > 0 && loss_->is_separable()
                ? std::max(barrier_share * damping, least_barrier) * std::min(mean_curvature(), 1.0)
                : 0;
        if (barrier_ > 0)
            raise_curvatures([&](Range block, Vector& floors) {
                loss_->barrier(targets(block), kept(block), damping, barrier_,
                               {floors.data(), floors.size()});
            });
        damping_ = damping;
        return curvatures_;
    }

    double mean_curvature() const {
        const double weight = rows_.weights ? sum_over(rows_.count(), *workers_,
                                                       [&](Index i) { return rows_.weights[i]; })
                                            : double(rows_.count());
        return sum_over(curvatures_.size(), *workers_, [&](Index k) { return curvatures_[k]; }) /
               std::max(weight * double(form_.width), tiny) / form_.scale;
    }

    /// To at least what fill(a block, its floors) gives, before the weights.
    void raise_curvatures(Callback<Range, Vector&> fill) {
        workers_->split(rows_.count(), 2 * double(curvatures_.size()), [&](Range mine) {
            Vector floors;
            each_block(mine, [&](Range block, Index) {
                floors.resize(block.size() * form_.width);
                fill(block, floors);
                weigh(block, floors.data());
                double* own = &curvatures_[block.begin * form_.width];
                for (Index k = 0; k < floors.size(); ++k) own[k] = std::max(own[k], floors[k]);
            });
        });
    }

    Rows rows_;
    Predictors form_;
    Workers* workers_;
    std::shared_ptr<const Matrix> matrix_;
    std::shared_ptr<const Loss> loss_;
    Pass pass_;
    FormSource forms_;

    FittedRows fitted_{};
    Vector informative_;
    // The point predicted last, and what is known there.
    Vector predicted_, predictors_, curvatures_;
    bool has_predictors_ = false;
    double damping_ = -1;
    double barrier_ = 0;
};

}  // namespace aamd::detail
