#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <utility>

#include "aamd/data/data.hpp"
#include "aamd/data/rows.hpp"
#include "aamd/matrices/gram.hpp"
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
    }

    static Shape shape_of(const Matrix::Layout& layout, const LossSpec& spec) {
        return {.rows = layout.rows,
                .features = layout.cols,
                .width = spec.width,
                .intercept = spec.intercept,
                .stored = double(layout.stored),
                .pass_cost = pass_nanoseconds(layout, spec.width),
                .quadratic = spec.family == Family::gaussian};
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
        const Indices& coordinates = request.coordinates;
        const Index width = spec_.width;
        const Eigen::Map<const RowMajor> curvatures(curvatures_at(x, request.damping).data(),
                                                    rows_.count(), width);
        const Index first_class = coordinates.front() % width;
        const bool one_class =
            std::ranges::all_of(coordinates, [&](Index j) { return j % width == first_class; });
        if (!one_class) return coupled_hessian(request, curvatures);
        if (coordinates.size() == 1 && coordinates[0] >= shape().weights())
            return Dense::Constant(1, 1, curvatures.col(first_class).sum());
        return class_hessian(coordinates, sample(curvatures.col(first_class), request.fraction),
                             curvatures, request.known);
    }

    Sums predict(const Vector& x, const Vector& move, Vector& gradient) override {
        score(x);
        const auto visit = [&](Range rows, double* moves, double* slopes) {
            mute_unweighted(rows, moves);
            return by_blocks(rows, slopes, [&](Range block, Loss::Out out) {
                Loss::Scratch gaps(block.size());
                const Loss::In mine(moves + (block.begin - rows.begin) * spec_.width, out.size());
                loss_->predict_slopes(targets(block), kept(block), mine, gaps, out);
                return weighted_sum(block, gaps);
            });
        };
        const Sweep::Totals totals = sweep_.run(&move, visit, &gradient);
        return {totals[0], totals[1]};
    }

    std::unique_ptr<Data> select(const Indices& features) override {
        const Matrix::Layout& layout = matrix_->layout();
        const auto count = std::ssize(features);
        const bool small = count * 32 <= layout.cols * layout.bytes_per_entry;
        if (!small && !(count * 2 <= layout.cols && layout.stored < 1'000'000)) return nullptr;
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
        loss_ = make_loss(spec_, origin);
        matrix_ = shift.isZero(0) ? rows_.matrix : rows_.matrix->shifted(shift);
        sweep_ = Sweep(*matrix_, spec_.width, spec_.intercept, *workers_);
        forget();
    }

    void check_finite() override { detail::check_finite(rows_); }

private:
    /// Rows, each with the inverse of its chance of being drawn.
    struct Sample {
        Indices rows;
        Vector boosts;
    };

    [[nodiscard]] Loss::In targets(Range rows) const {
        return {rows_.targets + rows.begin, rows.size()};
    }
    [[nodiscard]] Loss::In kept(Range rows) const {
        return {scores_.data() + rows.begin * spec_.width, rows.size() * spec_.width};
    }
    [[nodiscard]] bool is_scored(const Vector& x) const { return has_scores_ && scored_ == x; }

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
        if (damping > 0 && is_classifier(spec_.family)) raise_curvatures(damping);
        damping_ = damping;
        return curvatures_;
    }

    /// A row classified with certainty has no curvature, so a map would let its predictor go
    /// anywhere. Each gets at least a small share of the mean.
    void raise_curvatures(double damping) {
        const double least = std::max(1e-3 * damping * damping, 1e-16) * curvatures_.mean();
        if (!rows_.weights) {
            curvatures_ = curvatures_.cwiseMax(least);
            return;
        }
        const Loss::In weights(rows_.weights, rows_.count());
        const double rate = least / std::max(weights.mean(), 1e-300);
        Eigen::Map<RowMajor> rows(curvatures_.data(), rows_.count(), spec_.width);
        for (Index k = 0; k < spec_.width; ++k)
            rows.col(k) = rows.col(k).array().max(rate * weights);
    }

    /// Draws about `fraction` of the rows, with chances in proportion to their importance. The
    /// draws follow the golden-ratio sequence: evenly spread, and the same in every run.
    template <class Importance>
    [[nodiscard]] Sample sample(const Importance& importance, double fraction) const {
        double rate = infinity;
        if (fraction < 1) {
            const double wanted = fraction * double(importance.size());
            rate = wanted / importance.sum();
            rate *= wanted / (importance.array() * rate).min(1.0).sum();
        }
        Sample drawn{Indices(importance.size()), {}};
        Index count = 0;
        for (Index i = 0; i < importance.size(); ++i) {
            const auto bits = std::uint32_t(std::uint64_t(i + 1) * 0x9E3779B97F4A7C15U >> 32U);
            drawn.rows[count] = i;
            count += Index(importance[i] * rate > double(bits) * 0x1p-32);
        }
        drawn.rows.resize(count);
        drawn.boosts.setOnes(count);
        if (fraction < 1)
            drawn.boosts = (importance(at(drawn.rows)) * rate).cwiseInverse().cwiseMax(1.0);
        return drawn;
    }

    [[nodiscard]] Dense class_hessian(const Indices& coordinates, const Sample& drawn,
                                      const Eigen::Map<const RowMajor>& curvatures,
                                      Index known) const {
        Gram::Request gram;
        gram.rows = drawn.rows;
        gram.known = known;
        for (const Index j : coordinates) gram.columns.push_back(j / spec_.width);
        gram.factors.resize(std::ssize(drawn.rows), 1);
        const Index k = coordinates.front() % spec_.width;
        for (Index i = 0; i < gram.factors.rows(); ++i)
            gram.factors(i, 0) = curvatures(drawn.rows[i], k) * drawn.boosts[i];
        gram.factors.array() = gram.factors.array().sqrt();
        return Gram::compute(*matrix_, gram, *workers_);
    }

    /// Between classes the entries are -sum v p_k p_l x x^T; each class's own block is then
    /// overwritten with one that does not cancel.
    [[nodiscard]] Dense coupled_hessian(const HessianRequest& request,
                                        const Eigen::Map<const RowMajor>& curvatures) const {
        const Index width = spec_.width;
        const Sample drawn = sample(Vector(curvatures.rowwise().sum()), request.fraction);
        Gram::Request gram;
        gram.rows = drawn.rows;
        gram.factors.resize(std::ssize(drawn.rows), width);
        for (Index i = 0; i < gram.factors.rows(); ++i) {
            const Index row = drawn.rows[i];
            loss_->coupling(kept({row, row + 1}), Loss::Out(&gram.factors(i, 0), width));
            gram.factors.row(i) *= std::sqrt(spec_.scale * rows_.weight(row) * drawn.boosts[i]);
        }
        std::vector<Indices> members(width);
        std::vector<Indices> slots(width);
        for (const Index j : request.coordinates) {
            members[j % width].push_back(j);
            slots[j % width].push_back(std::ssize(gram.columns));
            gram.columns.push_back(j / width);
            gram.groups.push_back(j % width);
        }
        Dense hessian = Gram::compute(*matrix_, gram, *workers_);
        hessian *= -1;
        for (Index k = 0; k < width; ++k)
            if (!members[k].empty())
                hessian(at(slots[k]), at(slots[k])) =
                    class_hessian(members[k], drawn, curvatures, 0);
        return hessian;
    }

    Rows rows_;
    LossSpec spec_;
    Workers* workers_;
    std::shared_ptr<const Matrix> matrix_;
    double origin_;
    std::unique_ptr<Loss> loss_;
    Sweep sweep_;

    // What is known about the point scored last.
    Vector scored_, scores_, curvatures_;
    bool has_scores_ = false;
    double damping_ = -1;
};

}  // namespace aamd::detail
