#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "aamd/core/memory.hpp"
#include "aamd/data/local_data.hpp"
#include "aamd/data/risks.hpp"

namespace aamd::detail {

/// Minus the log partial likelihood, on a matrix in this process's memory. A row's slope depends on
/// the other rows, so a pass reads the matrix twice.
class CoxData final : public Source {
public:
    CoxData(Rows rows, std::shared_ptr<const RiskSets> sets, const LossSpec& spec, Workers& workers)
        : Source(shape_of(rows.matrix->layout(), *sets, spec)),
          rows_(std::move(rows)),
          sets_(std::move(sets)),
          spec_(spec),
          workers_(&workers),
          matrix_(rows_.matrix),
          sweep_(*matrix_, 1, false, workers),
          scores_(rows_.count()),
          events_(Vector::Map(rows_.targets, rows_.count())) {
        require(!rows_.offsets || rows_.offset_count == rows_.count(),
                "offset must have one entry for each row");
        if (rows_.weights) events_.array() *= Loss::In(rows_.weights, rows_.count());
    }

    Sums evaluate(const Vector& x, Vector& gradient) override {
        const Risks& risks = risks_at(x);
        const Vector slopes = spec_.scale * (risks.expected() - events_);
        sweep_.multiply_transposed(slopes.data(), gradient);
        return {spec_.scale * risks.value(), slope_square(risks)};
    }

    /// At a point, the second moments are about the mean.
    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        Vector weights = Vector::Constant(rows_.count(), spec_.scale);
        if (x)
            weights.array() *= (risks_at(*x).expected() + straightening(*x, damping)).array();
        else if (rows_.weights)
            weights.array() *= Loss::In(rows_.weights, rows_.count());
        sweep_.multiply_transposed(weights.data(), sums, &squares);
        if (x) squares = (squares - sums.cwiseAbs2() / weights.sum()).cwiseMax(1e-12 * squares);
    }

    Dense hessian(const Vector& x, const HessianRequest& request) override {
        if (request.fraction < 1)
            return gram_about(risks_at(x).expected() + straightening(x, request.damping), request);
        score(x);
        // The proof and the covariance often ask for the same one.
        if (request.margin == infinity && request.damping == 0 && request.is_whole(shape())) {
            if (whole_hessian_.size() == 0) whole_hessian_ = exact_hessian(risks_at(x), request);
            return whole_hessian_;
        }
        if (request.margin == infinity) return damped_hessian(x, request);
        Dense hessian = exact_hessian(Risks(*sets_, rows_, scores_, request.margin, true), request);
        if (request.damping > 0)
            hessian += request.damping *
                       exact_hessian(Risks(*sets_, rows_, scores_, 1e300, true), request);
        return hessian;
    }

    /// Each risk set's distribution p becomes p (1 + move - its mean), with the moves shortened
    /// where that could be negative. The gap is a Kullback-Leibler divergence, so the chi-square
    /// bounds it.
    Prediction predict(const Vector& x, const Vector& move, double margin,
                       Vector& gradient) override {
        const Risks& whole = risks_at(x);
        std::optional<Risks> cut;
        if (margin < scores_.maxCoeff() - scores_.minCoeff())
            cut.emplace(*sets_, rows_, scores_, margin);
        const Risks& risks = cut ? *cut : whole;
        RowMajor moves(rows_.count(), 1);
        sweep_.multiply(move, moves.data());
        centre_in_strata(risks, moves);
        const double spread = risks.spread(moves);
        RowMajor changes = moves;
        RowMajor scratch;
        risks.curve(changes, scratch);
        const Vector slopes =
            spec_.scale * (risks.expected() - events_ + changes.col(0) / std::max(spread, 1.0));
        sweep_.multiply_transposed(slopes.data(), gradient);
        const double lost = spec_.scale * std::max(whole.value() - risks.value(), 1e-100);
        // Each risk set's variance is a difference, of which rounding may leave this much.
        const double rounding = 16 * epsilon * moves.col(0).cwiseAbs2().dot(risks.expected());
        const double variance = std::abs(moves.col(0).dot(changes.col(0))) + rounding;
        return {{spec_.scale * variance, slope_square(risks)},
                risks.is_cut() ? lost : 0,
                std::pow(spread, 8)};
    }

    double entries(const Indices& features) override { return counts_.entries(*matrix_, features); }

    std::unique_ptr<Data> select(const Indices& features) override {
        if (!is_worth_copying(matrix_->layout(), entries(features))) return nullptr;
        return with_matrix(matrix_->select(features));
    }

    [[nodiscard]] const Matrix* matrix() const override { return matrix_.get(); }

    [[nodiscard]] std::unique_ptr<Source> with_matrix(
        std::unique_ptr<Matrix> matrix) const override {
        Rows rows = rows_;
        rows.matrix = std::move(matrix);
        return std::make_unique<CoxData>(std::move(rows), sets_, spec_, *workers_);
    }

    void recentre(const Vector& shift, double /*origin*/) override {
        matrix_ = shift.isZero(0) ? rows_.matrix : rows_.matrix->shifted(shift);
        sweep_ = Sweep(*matrix_, 1, false, *workers_);
        scored_.resize(0);
    }

    void check_finite() override { detail::check_finite(rows_); }

    /// Without clusters, each row is one.
    Dense cluster_scores(const Vector& x, Range clusters) override {
        const Index features = shape().features;
        const auto each_member = [&](const auto& visit) {
            for (Index i = 0; i < rows_.count(); ++i) {
                const Index place =
                    (rows_.facts.clusters ? rows_.facts.clusters[i] : i) - clusters.begin;
                if (place >= 0 && place < clusters.size()) visit(i, place);
            }
        };
        const Risks& risks = risks_at(x);
        Dense sums = Dense::Zero(features + 1, clusters.size());
        each_batch(*matrix_, {.coordinates = all_indices(features)},
                   [&](Range batch, RowMajor& columns, Sweep&, RowMajor&) {
                       risks.to_scores(rows_, columns);
                       each_member([&](Index i, Index place) {
                           for (Index l = 0; l < batch.size(); ++l)
                               sums(batch.begin + l, place) += spec_.scale * columns(i, l);
                       });
                   });
        each_member([&](Index i, Index place) { sums(features, place) += rows_.weight(i); });
        return sums;
    }

    Baseline baseline(const Vector& x) override { return risks_at(x).baseline(); }

private:
    static constexpr Index widest_batch = 12;

    static Shape shape_of(const Matrix::Layout& layout, const RiskSets& sets,
                          const LossSpec& spec) {
        Shape shape = LocalData::shape_of(layout, spec);
        shape.pass_cost =
            1.3 * shape.pass_cost + 15 * double(sets.entries().size() + sets.joins().size());
        for (const RiskSets::Time& time : sets.times()) shape.cancelled += spec.scale * time.weight;
        return shape;
    }

    /// The slopes are differences, so it is their terms that set the rounding. Each risk set
    /// is built on the last, so that grows with the root of the rows.
    [[nodiscard]] double slope_square(const Risks& risks) const {
        Eigen::ArrayXd terms = (risks.expected() + events_).array().square();
        if (rows_.weights) terms /= Loss::In(rows_.weights, rows_.count()).max(1e-300);
        return spec_.scale * terms.sum() * (1 + double(rows_.count()) / 4096);
    }

    void score(const Vector& x) {
        if (is_same(scored_, x) && x.size() > 0) return;
        risks_.reset();
        whole_hessian_.resize(0, 0);
        scored_.resize(0);
        sweep_.multiply(x, scores_.data());
        if (rows_.offsets) scores_ += Vector::Map(rows_.offsets, rows_.count());
        scored_ = x;
    }

    const Risks& risks_at(const Vector& x) {
        score(x);
        if (!risks_) risks_.emplace(*sets_, rows_, scores_);
        return *risks_;
    }

    /// That changes no risk set, and leaves nothing to cancel where a move is the same throughout.
    void centre_in_strata(const Risks& risks, RowMajor& moves) const {
        const std::vector<std::int32_t>& strata = sets_->strata();
        RowMajor sums = RowMajor::Zero(sets_->stratum_count(), moves.cols());
        Vector totals = Vector::Constant(sums.rows(), 1e-300);
        for (Index i = 0; i < moves.rows(); ++i) {
            totals[strata[i]] += risks.expected()[i];
            for (Index l = 0; l < moves.cols(); ++l)
                sums(strata[i], l) += risks.expected()[i] * moves(i, l);
        }
        sums.array().colwise() /= totals.array();
        for (Index i = 0; i < moves.rows(); ++i)
            for (Index l = 0; l < moves.cols(); ++l) moves(i, l) -= sums(strata[i], l);
    }

    /// As Risks::curve(), but a move that is constant within each risk set gives exactly zero. Its
    /// variances are differences of second moments, and would leave their rounding.
    void curve_directions(const Risks& risks, RowMajor& moves, RowMajor& scratch) const {
        constexpr double rounding_share = 1e-12;
        centre_in_strata(risks, moves);
        const RowMajor given = moves;
        risks.curve(moves, scratch);
        for (Index l = 0; l < moves.cols(); ++l)
            if (given.col(l).dot(moves.col(l)) <
                rounding_share * given.col(l).cwiseAbs2().dot(risks.expected()))
                moves.col(l).setZero();
    }

    /// A batch of the request's directions, as a sweep of this width reads them.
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

    /// use(batch, X times those of the request's directions, a sweep of that width, scratch).
    /// Without directions they are the request's columns.
    template <class Use>
    void each_batch(const Matrix& matrix, const HessianRequest& request, const Use& use) const {
        const bool plain = request.directions.size() == 0;
        const Index count = plain ? std::ssize(request.coordinates) : request.directions.cols();
        Index batches = (count + widest_batch - 1) / widest_batch;
        if (batches > 1) batches += batches % 2;
        const Index width = (count + batches - 1) / batches;
        // Two halves, which run side by side with scratch space of their own.
        const Index halves = std::min<Index>(batches, 2);
        workers_->run(halves, double(count) * shape().pass_cost / 4, [&](Index half) {
            Workers alone;
            Sweep sweep(matrix, width, false, alone);
            RowMajor moves = RowMajor::Zero(rows_.count(), width);
            RowMajor scratch;
            for (Index b = half; b < batches; b += halves) {
                workers_->poll();
                const Range batch = Range{0, count}.piece(b, batches);
                if (plain && !matrix.layout().sparse) {
                    copy_columns(matrix,
                                 std::span(request.coordinates).subspan(batch.begin, batch.size()),
                                 moves);
                } else {
                    sweep.multiply(side_by_side(request, batch, width, sweep.size()), moves.data());
                }
                use(batch, moves, sweep, scratch);
            }
        });
    }

    Dense exact_hessian(const Risks& risks, HessianRequest request) {
        std::unique_ptr<Matrix> part;
        if (is_worth_copying(matrix_->layout(), entries(request.coordinates))) {
            part = matrix_->select(request.coordinates);
            request.coordinates = all_indices(std::ssize(request.coordinates));
        }
        const bool plain = request.directions.size() == 0;
        const Index size = std::ssize(request.coordinates);
        Dense products(size, plain ? size : request.directions.cols());
        // The entries are differences, which need a floor above their rounding.
        const double floor = std::max(1e-13, 1e-6 * square(request.damping));
        each_batch(part ? *part : *matrix_, request,
                   [&](Range batch, RowMajor& moves, Sweep& sweep, RowMajor& scratch) {
                       Eigen::RowVectorXd squares = Eigen::RowVectorXd::Zero(moves.cols());
                       for (Index i = 0; i < moves.rows() && plain; ++i)
                           squares += risks.expected()[i] * moves.row(i).cwiseAbs2();
                       if (plain)
                           risks.curve(moves, scratch);
                       else
                           curve_directions(risks, moves, scratch);
                       Vector sums;
                       sweep.multiply_transposed(moves.data(), sums);
                       for (Index l = 0; l < batch.size(); ++l) {
                           for (Index k = 0; k < size; ++k)
                               products(k, batch.begin + l) =
                                   sums[request.coordinates[k] * moves.cols() + l];
                           if (plain)
                               products(batch.begin + l, batch.begin + l) += floor * squares[l];
                       }
                   });
        if (plain) mirror_lower_triangle(products);
        return spec_.scale * products;
    }

    /// The curvature that damping gives to each row. As for a label far on the wrong side, the loss
    /// of an event that was hardly expected is straight.
    Vector straightening(const Vector& x, double damping) {
        const Vector& expected = risks_at(x).expected();
        Vector curvatures = Vector::Zero(expected.size());
        for (Index i = 0; i < expected.size() && damping > 0; ++i)
            if (expected[i] < 0.02 * events_[i])
                curvatures[i] = -0.5 * damping * events_[i] /
                                std::log(std::max(expected[i] / events_[i], 1e-300));
        return curvatures;
    }

    Dense damped_hessian(const Vector& x, const HessianRequest& request) {
        Dense hessian = exact_hessian(risks_at(x), request);
        const Vector added = straightening(x, request.damping);
        if (added.isZero(0)) return hessian;
        Vector means;
        sweep_.multiply_transposed(risks_at(x).expected().data(), means);
        means /= risks_at(x).expected().sum();
        const Dense part = gram_about(added, {.coordinates = request.coordinates}, &means);
        if (request.directions.size() == 0) return hessian + part;
        add_product(hessian, part, request.directions.transpose());
        return hessian;
    }

    /// The weighted second moments of the columns about a centre, or about their mean. With the
    /// expected events for weights that bounds the Hessian, as if all risk sets had the same mean.
    Dense gram_about(const Vector& weights, HessianRequest request,
                     const Vector* centre = nullptr) const {
        const Index size = std::ssize(request.coordinates);
        const Vector chosen = centre ? Vector((*centre)(at(request.coordinates))) : Vector();
        request.coordinates.push_back(shape().features);
        const Dense raw = RowHessians({weights.data(), rows_.count(), 1}, nullptr)
                              .assemble(request, *matrix_, *workers_);
        const double total = std::max(raw(size, size), 1e-300);
        Dense gram = raw.topLeftCorner(size, size);
        add_product(gram, raw.topRightCorner(size, 1), raw.topRightCorner(size, 1),
                    -(1 - 1e-13) / total);
        if (centre) {
            const Dense apart = raw.topRightCorner(size, 1) / total - chosen;
            add_product(gram, apart, apart, total);
        }
        return spec_.scale * gram;
    }

    Rows rows_;
    std::shared_ptr<const RiskSets> sets_;
    LossSpec spec_;
    Workers* workers_;
    std::shared_ptr<const Matrix> matrix_;
    Sweep sweep_;
    FormSource counts_;
    Vector scored_, scores_;
    Vector events_;  // With their weights.
    // Of the point scored last:
    std::optional<Risks> risks_;
    Dense whole_hessian_;
};

}  // namespace aamd::detail
