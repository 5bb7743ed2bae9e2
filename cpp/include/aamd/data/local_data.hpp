#pragma once

#include <algorithm>
#include <memory>
#include <utility>

#include "aamd/data/data.hpp"
#include "aamd/data/form_source.hpp"
#include "aamd/data/row_statistics.hpp"
#include "aamd/losses/margins.hpp"
#include "aamd/matrices/sweep.hpp"

namespace aamd::detail {

/// A loss on a matrix in this process's memory.
class LocalData final : public Source {
public:
    LocalData(Rows rows, const LossSpec& spec, Workers& workers, double origin = 0)
        : Source(shape_of(rows.matrix->layout(), spec)),
          rows_(std::move(rows)),
          spec_(spec),
          workers_(&workers),
          matrix_(rows_.matrix),
          origin_(origin),
          loss_(make_loss(spec, origin)),
          sweep_(*matrix_, spec.width, spec.intercept, workers),
          scores_(rows_.count() * spec.width) {
        require(!rows_.offsets || rows_.offset_count == scores_.size(),
                "offset must have one entry for each row, or for the multinomial family one for "
                "each row and class");
        adopt_matrix();
    }

    static Shape shape_of(const Matrix::Layout& layout, const LossSpec& spec) {
        return {.rows = layout.rows,
                .features = layout.cols,
                .width = spec.width,
                .intercept = spec.intercept,
                .stored = double(layout.stored),
                .pass_cost = pass_nanoseconds(layout, spec.width),
                .quadratic = spec.family == Family::gaussian,
                .sparse = layout.sparse,
                .gather_cost = layout.sparse && layout.by_columns ? 15 * double(layout.stored) : 0};
    }

    Sums evaluate(const Vector& x, Vector& gradient) override {
        const auto visit = [&](Range rows, double* scores, double* slopes) {
            keep_scores(rows, scores);
            return by_blocks(rows, slopes, [&](Range block, Loss::Out out) {
                if (!rows_.weights) return loss_->evaluate_total(targets(block), kept(block), out);
                Loss::Scratch values(block.size());
                loss_->evaluate(targets(block), kept(block), values, out);
                return weighted_sum(block, values);
            });
        };
        forget();
        const Sweep::Totals totals = sweep_.run(&x, visit, &gradient);
        scored_ = x;
        has_scores_ = true;
        return {totals[0], totals[1]};
    }

    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        const Vector* curvatures = x && !shape().quadratic ? &curvatures_at(*x, damping) : nullptr;
        const auto visit = [&](Range rows, double*, double* weights) {
            Loss::Out out(weights, rows.size() * spec_.width);
            if (curvatures) {
                out = curvatures->segment(rows.begin * spec_.width, out.size());
            } else {
                out.setOnes();
                weigh(rows, out);
            }
            return Sweep::Totals::Zero().eval();
        };
        sweep_.run(nullptr, visit, &sums, &squares);
    }

    Dense hessian(const Vector& x, const HessianRequest& request) override {
        // A least-squares fit needs its one Hessian twice: for the step, and for the proof.
        const bool is_constant =
            shape().quadratic && request.fraction == 1 && request.is_whole(shape());
        if (is_constant && constant_hessian_.size() > 0) return constant_hessian_;
        if (request.weighting == Weighting::scores) return score_products(x, request);
        if (request.weighting == Weighting::expected) use_information(x);
        const bool levelled = request.margin < infinity;
        if (levelled) level_scores(x, request.margin);
        const RowHessians rows = row_hessians(x, levelled ? 0 : request.damping);
        if (levelled) raise_curvatures(request.damping, 0);
        Dense result = combine(rows, request);
        if (levelled) forget();
        if (request.weighting == Weighting::expected) damping_ = -1;
        if (is_constant) constant_hessian_ = result;
        return result;
    }

    Prediction predict(const Vector& x, const Vector& move, double margin,
                       Vector& gradient) override {
        score(x);
        const auto visit = [&](Range rows, double* moves, double* slopes) {
            mute_unweighted(rows, moves);
            Sweep::Totals aside = Sweep::Totals::Zero();
            const Sweep::Totals totals = by_blocks(rows, slopes, [&](Range block, Loss::Out out) {
                Loss::Scratch gaps(block.size());
                const Loss::Out mine(moves + (block.begin - rows.begin) * spec_.width, out.size());
                Eigen::ArrayXd t;
                if (margin < infinity) {
                    t = kept(block);
                    set_aside(*loss_, targets(block), margin, {t.data(), t.size()}, mine, gaps);
                    aside[2] += spec_.scale * weighted_sum(block, gaps);
                    aside[3] += sum_of_moves(*loss_, kept(block), {mine.data(), mine.size()});
                }
                loss_->predict_slopes(
                    targets(block), margin < infinity ? Loss::In(t.data(), t.size()) : kept(block),
                    {mine.data(), mine.size()}, gaps, out);
                return weighted_sum(block, gaps);
            });
            return Sweep::Totals(totals + aside);
        };
        const Sweep::Totals totals = sweep_.run(&move, visit, &gradient);
        return {{totals[0], totals[1]}, totals[2], totals[3]};
    }

    std::unique_ptr<QuadraticForm> form(const Vector& x, const HessianRequest& request) override {
        return forms_.make(*matrix_, shape(), request.coordinates, row_hessians(x, request.damping),
                           *workers_);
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

    [[nodiscard]] const Matrix* matrix() const override { return matrix_.get(); }

    [[nodiscard]] std::unique_ptr<Source> with_matrix(
        std::unique_ptr<Matrix> matrix) const override {
        Rows rows = rows_;
        rows.matrix = std::move(matrix);
        return std::make_unique<LocalData>(std::move(rows), spec_, *workers_, origin_);
    }

    void recentre(const Vector& shift, double origin) override {
        origin_ = origin;
        constant_hessian_.resize(0, 0);
        loss_ = make_loss(spec_, origin);
        matrix_ = shift.isZero(0) ? rows_.matrix : rows_.matrix->shifted(shift);
        sweep_ = Sweep(*matrix_, spec_.width, spec_.intercept, *workers_);
        adopt_matrix();
        forget();
    }

    void check_finite() override { detail::check_finite(rows_); }

    void retune(const LossSpec& spec) override {
        spec_ = spec;
        loss_ = make_loss(spec_, origin_);
        damping_ = -1;
    }

    Eigen::Array2d total(const Vector& x, Statistic statistic) override {
        return scored(x).total(statistic);
    }

    Dense cluster_scores(const Vector& x, Range clusters) override {
        return scored(x).cluster_scores(clusters);
    }

    std::unique_ptr<Source> near_rows(const Vector& x, double band,
                                      std::vector<std::int8_t>& sides) override {
        Rows near = scored(x).near_rows(band, sides, *workers_);
        return near.matrix ? std::make_unique<LocalData>(std::move(near), spec_, *workers_)
                           : nullptr;
    }

private:
    ScoredRows scored(const Vector& x) {
        score(x);
        return {&rows_, matrix_.get(), &spec_, loss_.get(), &scores_, origin_};
    }

    /// Lets the information pass for the undamped curvature.
    void use_information(const Vector& x) {
        const ScoredRows rows = scored(x);
        curvatures_.resize(scores_.size());
        RowMajor::Map(curvatures_.data(), rows_.count(), spec_.width) =
            (spec_.scale * rows.weights()).asDiagonal() * rows.informations();
        damping_ = 0;
    }

    Dense score_products(const Vector& x, const HessianRequest& request) {
        const ScoredRows rows = scored(x);
        const RowMajor slopes =
            (spec_.scale * rows.squared_weights()).cwiseSqrt().asDiagonal() * rows.slopes();
        const RowMajor squares = slopes.cwiseAbs2();
        const auto copy = [&](Index row, double* p) {
            std::copy_n(&slopes(row, 0), spec_.width, p);
        };
        return combine({{squares.data(), squares.rows(), spec_.width}, copy, true}, request);
    }

    [[nodiscard]] Dense combine(const RowHessians& rows, const HessianRequest& request) const {
        return request.directions.size() > 0
                   ? rows.times(request, *matrix_, spec_.intercept, *workers_)
                   : rows.assemble(request, *matrix_, *workers_);
    }

    [[nodiscard]] Loss::In targets(Range rows) const {
        return {rows_.targets + rows.begin, rows.size()};
    }
    [[nodiscard]] Loss::In kept(Range rows) const {
        return {scores_.data() + rows.begin * spec_.width, rows.size() * spec_.width};
    }
    [[nodiscard]] bool is_scored(const Vector& x) const {
        return has_scores_ && is_same(scored_, x);
    }

    void adopt_matrix() {
        forms_ = {};
        set_sweep_cost(FormSource::can_sweep(*matrix_)
                           ? sweep_entry_cost(shape().sparse, spec_.width)
                           : infinity);
    }

    void forget() {
        has_scores_ = false;
        damping_ = -1;
    }

    /// A row without weight must not matter, even if its predictor overflows.
    void mute_unweighted(Range rows, double* scores) const {
        if (!rows_.weights) return;
        for (Index i = rows.begin; i < rows.end; ++i)
            if (rows_.weights[i] == 0)
                std::fill_n(scores + (i - rows.begin) * spec_.width, spec_.width, 0);
    }

    void keep_scores(Range rows, const double* scores) {
        Loss::Out out(scores_.data() + rows.begin * spec_.width, rows.size() * spec_.width);
        out = Loss::In(scores, out.size());
        if (rows_.offsets) out += Loss::In(rows_.offsets + rows.begin * spec_.width, out.size());
        mute_unweighted(rows, out.data());
    }

    void score(const Vector& x) {
        if (is_scored(x)) return;
        forget();
        const auto visit = [&](Range rows, double* scores, double*) {
            keep_scores(rows, scores);
            return Sweep::Totals::Zero().eval();
        };
        sweep_.run(&x, visit, nullptr);
        scored_ = x;
        has_scores_ = true;
    }

    /// Scores x, then puts every row that is not beyond the margin at t = 0.
    void level_scores(const Vector& x, double margin) {
        score(x);
        damping_ = -1;
        for (Index first = 0; first < rows_.count(); first += Loss::block) {
            const Range block{first, std::min(first + Loss::block, rows_.count())};
            level(*loss_, targets(block), margin,
                  {scores_.data() + first * spec_.width, block.size() * spec_.width});
        }
    }

    /// Valid until the next call of any kind.
    RowHessians row_hessians(const Vector& x, double damping) {
        return {{curvatures_at(x, damping).data(), rows_.count(), spec_.width},
                [this](Index row, double* factors) {
                    Loss::Out p(factors, spec_.width);
                    loss_->coupling(kept({row, row + 1}), p);
                    p *= std::sqrt(spec_.scale * rows_.weight(row));
                }};
    }

    /// Multiplies each row's run of values by its weight.
    void weigh(Range rows, Loss::Out values) const {
        values *= spec_.scale;
        if (!rows_.weights) return;
        const Loss::In weights(rows_.weights + rows.begin, rows.size());
        if (values.size() == rows.size())
            values *= weights;
        else
            Eigen::Map<RowMajor>(values.data(), rows.size(), spec_.width).array().colwise() *=
                weights;
    }

    [[nodiscard]] double weighted_sum(Range rows, const Loss::Scratch& values) const {
        if (!rows_.weights) return values.sum();
        return (Loss::In(rows_.weights + rows.begin, rows.size()) * values).sum();
    }

    /// Calls compute(block, slopes) on blocks of the size that a Loss takes, and weighs the slopes.
    /// Returns the sums of what it returns and of the squared slopes.
    template <class Compute>
    Sweep::Totals by_blocks(Range rows, double* slopes, Compute compute) const {
        Sweep::Totals totals = Sweep::Totals::Zero();
        for (Index first = rows.begin; first < rows.end; first += Loss::block) {
            const Range block{first, std::min(first + Loss::block, rows.end)};
            Loss::Out out(slopes + (first - rows.begin) * spec_.width, block.size() * spec_.width);
            totals[0] += compute(block, out);
            if (!rows_.weights)
                totals[1] += out.square().sum();
            else if (spec_.width == 1)
                totals[1] += weighted_sum(block, out.square());
            else
                totals[1] +=
                    weighted_sum(block, Eigen::Map<RowMajor>(out.data(), block.size(), spec_.width)
                                            .rowwise()
                                            .squaredNorm());
            weigh(block, out);
        }
        return spec_.scale * totals;
    }

    const Vector& curvatures_at(const Vector& x, double damping) {
        if (shape().quadratic && curvatures_.size() > 0) return curvatures_;
        if (!shape().quadratic) score(x);
        if (damping == damping_) return curvatures_;
        curvatures_.resize(scores_.size());
        const Index blocks = (rows_.count() + Loss::block - 1) / Loss::block;
        const Index chunks = std::min<Index>(blocks, 16);
        workers_->run(chunks, 4 * double(scores_.size()), [&](Index chunk) {
            const Range mine = Range{0, blocks}.piece(chunk, chunks);
            for (Index b = mine.begin; b < mine.end; ++b) {
                const Range block{b * Loss::block, std::min((b + 1) * Loss::block, rows_.count())};
                const Loss::Out out(curvatures_.data() + block.begin * spec_.width,
                                    block.size() * spec_.width);
                loss_->curvature(targets(block), kept(block), damping, out);
                weigh(block, out);
            }
        });
        // A row classified with certainty has no curvature, so a map would let its predictor go
        // anywhere: back across its margin, or by rounding alone far beyond it.
        if (damping > 0 && is_classifier(spec_.family))
            raise_curvatures(std::max(1e-3 * damping * damping, 1e-16), 1e-9);
        damping_ = damping;
        return curvatures_;
    }

    /// Each row gets at least the share `least` of the mean, and `near` / (1 + its margin)^2.
    void raise_curvatures(double least, double near) {
        const double mean_weight =
            rows_.weights ? Loss::In(rows_.weights, rows_.count()).mean() : 1;
        const double unit = curvatures_.mean() / std::max(mean_weight, 1e-300) / spec_.scale;
        Eigen::ArrayXd shares;
        for (Index first = 0; first < rows_.count(); first += Loss::block) {
            const Range block{first, std::min(first + Loss::block, rows_.count())};
            shares.setConstant(block.size() * spec_.width, unit * least);
            if (near > least)
                shares = shares.max(unit * near /
                                    (1 + margins(*loss_, targets(block), kept(block))).square());
            weigh(block, {shares.data(), shares.size()});
            Loss::Out mine(curvatures_.data() + first * spec_.width, shares.size());
            mine = mine.max(shares);
        }
    }

    Rows rows_;
    LossSpec spec_;
    Workers* workers_;
    std::shared_ptr<const Matrix> matrix_;
    double origin_;
    std::unique_ptr<Loss> loss_;
    Sweep sweep_;
    FormSource forms_;
    Dense constant_hessian_;

    // What is known about the point scored last.
    Vector scored_, scores_, curvatures_;
    bool has_scores_ = false;
    double damping_ = -1;
};

}  // namespace aamd::detail
