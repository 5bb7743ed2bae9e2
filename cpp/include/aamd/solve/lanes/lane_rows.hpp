#pragma once

#include "aamd/design/matrices/kernels.hpp"
#include "aamd/design/matrices/sliced_rows.hpp"
#include "aamd/model/fitted_rows.hpp"
#include "aamd/solve/lanes/lane_loss.hpp"

namespace aamd::detail {

/// The rows that lanes are evaluated on, and what they leave there for a pass over all of X.
class LaneRows final : public LaneSource {
public:
    LaneRows(const FittedRows& rows, const Shape& shape)
        : fitted(rows),
          shape(shape),

          pass(*rows.matrix, shape.width * lanes::count, shape.intercept, *rows.workers),
          slopes((shape.rows + SlicedRows::height) * shape.width * lanes::count) {
        for (Index i = 0; i < shape.rows; ++i)
            if (rows.rows->weight(i) > 0) weighted.push_back(i);
        if (shape.sparse) find_kinds(*rows.rows);
    }

    std::unique_ptr<LaneLoss> select(const Indices& slots, const Vector& scales) override;
    const Matrix& matrix() const override { return *fitted.matrix; }

    FittedRows fitted;
    Shape shape;
    Indices weighted;
    /// Those of them that are of one kind have the same target and offsets. Empty once merging
    /// equal rows has ceased to pay.
    Indices kinds;
    Pass pass;
    Vector slopes;  ///< Times their weights: by a working set's places, then classes, then lanes.

private:
    void find_kinds(const Rows& rows) {
        const Index offsets = rows.offsets ? shape.width : 0;
        Compressed outcomes{.starts = {0}};
        for (const Index i : weighted) {
            outcomes.values.push_back(rows.targets[i]);
            for (Index k = 0; k < offsets; ++k)
                outcomes.values.push_back(rows.offsets[i * offsets + k]);
            outcomes.starts.push_back(std::ssize(outcomes.values));
        }
        outcomes.positions.resize(outcomes.values.size());
        if (EqualRows equal = EqualRows::of(outcomes, 1, {}); equal.are_worth_merging())
            kinds = std::move(equal.classes);
    }
};

/// Any loss in lanes, on a copy of the rows that have weight. Rows that are equal on the slots, and
/// in their outcomes, are one row there with the sum of their weights.
class LaneData final : public LaneLoss {
public:
    LaneData(LaneRows& rows, const Indices& slots, const Vector& scales)
        : LaneLoss(slots, rows.shape),
          rows_(&rows),
          loss_(rows.fitted.loss.get()),
          workers_(rows.fitted.workers),
          width_(rows.shape.width),
          intercept_scale_(intercepts_ > 0 ? float(scales[0]) : 0),
          is_coupled_(rows.shape.family->ties_classes()),
          matrix_(rows.matrix(), rows.weighted, Indices(slots.begin() + intercepts_, slots.end()),
                  width_, copy_of(scales.data() + intercepts_, size_ - intercepts_), *workers_,
                  rows.kinds),
          curvatures_(matrix_.order().size() * (rows_->shape.quadratic ? 0 : width_)) {
        gather_rows(*rows.fitted.rows);
        if (matrix_.count() == std::ssize(rows.weighted)) rows.kinds = {};
        for (const Range slices : matrix_.shares_of_work()) pieces_.push_back({slices});
    }

    float reach(Index slot) const override {
        return rows_->shape.family->is_residual() || slot < intercepts_
                   ? 0
                   : matrix_.largest(slot - intercepts_);
    }

    double product_cost() const override { return matrix_.cost_before(matrix_.slices()); }

    double evaluation_cost() const override {
        const double loss_cost =
            double(targets_.size() * width_ * lanes::count) * (rows_->shape.quadratic ? 1
                                                               : is_coupled_ ? 2 * costs::loss
                                                                             : costs::loss);
        return loss_cost + (rows_->shape.quadratic ? 3 : 4) * product_cost();
    }

    EachSums evaluate(const Vector& x, Vector& gradient) override {
        point_.resize(size_);
        for (Index j = 0; j < size_; ++j) point_[j] = Doubles::load(&x[j * lanes::count]);
        const bool fits = !std::exchange(is_fitted_, true);
        workers_->run(std::ssize(pieces_), evaluation_cost(),
                      [&](Index k) { evaluate_piece(pieces_[k], fits); });
        Piece& whole = pieces_.front();
        for (const Piece& piece : std::span(pieces_).subspan(1)) {
            for (Index j = 0; j < size_; ++j) whole.gradient[j] += piece.gradient[j];
            for (Index l = 0; l < lanes::count; ++l) {
                whole.sums[l].value += piece.sums[l].value;
                whole.sums[l].slope_square += piece.sums[l].slope_square;
                whole.sums[l].pearson += piece.sums[l].pearson;
            }
        }
        gradient.resize(x.size());
        for (Index j = 0; j < size_; ++j) whole.gradient[j].store(&gradient[j * lanes::count]);
        if (fits) fit_centring();
        return whole.sums;
    }

    void whole_gradient(Vector& gradient) override {
        const Index step = width_ * lanes::count;
        const auto visit = [&](Range rows, double*, double* slopes, Pass::Totals&) {
            for (Index i = rows.begin; i < rows.end; ++i) {
                const double* from = &rows_->slopes[shares_[i].place * step];
                for (Index k = 0; k < step; k += lanes::count, slopes += lanes::count)
                    (Doubles::load(from + k) * shares_[i].share).store(slopes);
            }
        };
        rows_->pass.run(nullptr, visit, &gradient);
    }

    Dense intercept_hessian(Index lane) const override {
        Dense hessian = Dense::Zero(width_, width_);
        for (const Piece& piece : pieces_)
            for (Index k = 0; k < hessian.size(); ++k) hessian.data()[k] += piece.corner(k, lane);
        mirror_lower_triangle(hessian);
        return hessian;
    }

private:
    static constexpr Index height = SlicedRows::height;
    template <class Lanes>
    using Slice = SlicedRows::Slice<Lanes>;

    /// So many rows go to the loss at once, and stay in the first-level cache.
    static constexpr Index block = 128;
    /// Huber's straight parts get this share of their chord's curvature.
    static constexpr double straight_damping = 1e-4;

    /// Some slices, with their own sums.
    struct Piece {
        Range slices;
        EachSums sums{};
        std::vector<Doubles> gradient{};
        std::vector<Floats> first{};  ///< The columns' moments, or a product.
        std::vector<Floats> second{};
        Dense corner{};  ///< For each lane, the lower triangle of the intercepts' Hessian.
    };

    /// A row's place, and its share of the weight there.
    struct Share {
        Index place = 0;
        double share = 0;
    };

    void gather_rows(const Rows& rows) {
        const Indices& weighted = rows_->weighted;
        const Indices& places = matrix_.places();
        Indices order = matrix_.order();
        for (Index& row : order) row = weighted[row];
        const Index count = matrix_.count();
        targets_ = tabulate(count, [&](Index i) { return rows.targets[order[i]]; });
        std::vector<ExactSum> totals(order.size());
        for (Index k = 0; k < std::ssize(weighted); ++k)
            totals[places[k]].add(rows.weight(weighted[k]));
        shares_.resize(rows.count());
        for (Index k = 0; k < std::ssize(weighted); ++k)
            shares_[weighted[k]] = {places[k],
                                    rows.weight(weighted[k]) / totals[places[k]].total()};
        weights_ = tabulate(std::ssize(order),
                            [&](Index i) { return rows_->fitted.spec.scale * totals[i].total(); });
        has_equal_weights_ = all_over(count, [&](Index i) { return weights_[i] == weights_[0]; });
        class_weights_ = tabulate(width_ > 1 ? count * width_ : 0,
                                  [&](Index p) { return weights_[p / width_]; });
        offsets_ = tabulate(rows.offsets ? std::ssize(order) * width_ : 0, [&](Index p) {
            return rows.offsets[order[p / width_] * width_ + p % width_];
        });
    }

    /// Copies entries that have their lanes side by side to a column for each lane, or back.
    template <bool Splits>
    static void transpose(std::vector<Doubles>& joined, Index count, Dense& columns) {
        constexpr Index side = kernels::lanes;
        for (Index p = 0; p < count; p += side) {
            for (Index half = 0; half < 2; ++half) {
                const auto row = [&](Index i) -> auto& {
                    return half == 0 ? joined[p + i].low : joined[p + i].high;
                };
                const auto column = [&](Index l) { return &columns(p, half * side + l); };
                std::array<kernels::Pack, side> packs;
                for (Index k = 0; k < side; ++k)
                    packs[k] = Splits ? row(k) : kernels::load(column(k));
                kernels::transpose(packs);
                for (Index k = 0; k < side; ++k)
                    Splits ? kernels::store(column(k), packs[k]) : void(row(k) = packs[k]);
            }
        }
    }

    void evaluate_piece(Piece& piece, bool fits) {
        piece.sums.fill({.pearson = rows_->shape.family->canonical ? 0 : infinity});
        piece.gradient.assign(size_, Doubles{});
        if (fits) {
            piece.first.assign(size_, Floats{});
            piece.second.assign(size_, Floats{});
        }
        const bool curves = fits || !rows_->shape.quadratic;
        if (curves) piece.corner.setZero(width_ * width_, lanes::count);
        std::vector<Doubles> joined(block * width_);
        // The extra rows keep the lanes out of each other's cache sets.
        Dense t(block * width_ + 2 * height, lanes::count);
        Dense slopes = Dense::Zero(t.rows(), t.cols());
        Dense curvatures = slopes;
        for (Index first = piece.slices.begin; first < piece.slices.end; first += block / height) {
            const Range slices{first, std::min(first + block / height, piece.slices.end)};
            const Range rows{first * height, std::min(slices.end * height, targets_.size())};
            const Index count = slices.size() * height * width_;
            predict(slices, joined);
            transpose<true>(joined, count, t);
            for (Index l = 0; l < lanes::count; ++l) {
                apply_loss(rows, &t(0, l), &slopes(0, l), piece.sums[l]);
                if (curves)
                    measure_curvature(rows, &t(0, l), &slopes(0, l), &curvatures(0, l), piece, l);
            }
            transpose<false>(joined, count, slopes);
            add_gradient(slices, joined, piece);
            if (!curves) continue;
            transpose<false>(joined, count, curvatures);
            keep_curvatures(slices, joined, piece, fits);
        }
        if (rows_->shape.quadratic)
            for (Sums& sums : piece.sums) sums.pearson = sums.slope_square;
    }

    void predict(Range slices, std::vector<Doubles>& t) const {
        for (Index slice = slices.begin; slice < slices.end; ++slice) {
            for (Index k = 0; k < width_; ++k) {
                const Slice<Doubles> own = matrix_.multiply(
                    slice, k, point_.data() + intercepts_, intercepts_ > 0 ? point_[k] : Doubles{});
                for (Index i = 0; i < height; ++i)
                    t[((slice - slices.begin) * height + i) * width_ + k] = own[i];
            }
        }
    }

    /// The weighted sum of term(p) over the predictors of some rows.
    template <class Term>
    double weighted_sum(Range rows, const Term& term) const {
        if (has_equal_weights_) return weights_[0] * sum_over(rows.size() * width_, term);
        const double* weights = &(width_ == 1 ? weights_ : class_weights_)[rows.begin * width_];
        return sum_over(rows.size() * width_, [&](Index p) { return weights[p] * term(p); });
    }

    void apply_loss(Range rows, double* t, double* slopes, Sums& sums) const {
        const Index count = rows.size() * width_;
        const Loss::In y(&targets_[rows.begin], rows.size());
        if (offsets_.size() > 0) add_scaled(1, &offsets_[rows.begin * width_], t, count);
        if (has_equal_weights_) {
            sums.value += weights_[0] * loss_->evaluate_total(y, {t, count}, {slopes, count});
        } else {
            Loss::Scratch values(rows.size());
            loss_->evaluate(y, {t, count}, values, {slopes, count});
            sums.value += dot(&weights_[rows.begin], values.data(), rows.size());
        }
        sums.slope_square += weighted_sum(rows, [&](Index p) { return square(slopes[p]); });
    }

    /// Coupled classes get their probabilities p, since a row's Hessian is diag(p) - p p^T.
    void measure_curvature(Range rows, const double* t, const double* slopes, double* curvatures,
                           Piece& piece, Index lane) const {
        const Index count = rows.size() * width_;
        const Loss::In y(&targets_[rows.begin], rows.size());
        if (rows_->shape.family->canonical)
            loss_->variances(y, {slopes, count}, {curvatures, count});
        else
            loss_->curvature(y, {t, count}, rows_->shape.family->straight ? straight_damping : 0,
                             {curvatures, count});
        if (rows_->shape.family->canonical)
            piece.sums[lane].pearson += weighted_sum(
                rows, [&](Index p) { return square(slopes[p]) / std::max(curvatures[p], tiny); });
        double* corner = &piece.corner(0, lane);
        if (width_ == 1) return void(*corner += dot(&weights_[rows.begin], curvatures, count));
        for (Index i = 0; i < rows.size(); ++i) {
            const double* p = curvatures + i * width_;
            for (Index k = 0; k < width_; ++k) {
                const double own = weights_[rows.begin + i] * p[k];
                corner[k * width_ + k] += own;
                if (is_coupled_) add_scaled(-own, p + k, corner + k * width_ + k, width_ - k);
            }
        }
    }

    void add_gradient(Range slices, const std::vector<Doubles>& slopes, Piece& piece) const {
        double* kept = rows_->slopes.data();
        for (Index k = 0; k < width_; ++k) {
            Doubles total{};
            for (Index slice = slices.begin; slice < slices.end; ++slice) {
                const auto weighted = [&](Index i) {
                    const Index place = slice * height + i;
                    const Doubles own =
                        slopes[(place - slices.begin * height) * width_ + k] * weights_[place];
                    own.store(kept + (place * width_ + k) * lanes::count);
                    total += own;
                    return own;
                };
                const Slice<Doubles> own{weighted(0), weighted(1), weighted(2), weighted(3)};
                matrix_.accumulate(slice, k, own, piece.gradient.data() + intercepts_);
            }
            if (intercepts_ > 0) piece.gradient[k] += total;
        }
    }

    /// If it `fits`, it also adds up the columns' moments. Those only precondition, so the first
    /// serve.
    void keep_curvatures(Range slices, const std::vector<Doubles>& curvatures, Piece& piece,
                         bool fits) {
        for (Index k = 0; k < width_; ++k) {
            Floats total{};
            for (Index slice = slices.begin; slice < slices.end; ++slice) {
                Slice<Floats> own;
                for (Index i = 0, place = slice * height; i < height; ++i, ++place) {
                    const Floats p =
                        lanes::narrowed(curvatures[(place - slices.begin * height) * width_ + k]);
                    own[i] = float(weights_[place]) * p;
                    if (!curvatures_.empty()) curvatures_[place * width_ + k] = own[i];
                    if (is_coupled_) own[i] *= 1 - p;
                    total += own[i];
                }
                if (!fits) continue;
                matrix_.accumulate(slice, k, own, piece.first.data() + intercepts_);
                matrix_.accumulate<true>(slice, k, own, piece.second.data() + intercepts_);
            }
            if (intercepts_ > 0) piece.first[k] += total;
        }
    }

    void fit_centring() {
        Piece& whole = pieces_.front();
        for (const Piece& piece : std::span(pieces_).subspan(1)) {
            for (Index j = 0; j < size_; ++j) {
                whole.first[j] += piece.first[j];
                whole.second[j] += piece.second[j];
            }
        }
        for (Floats& sum : whole.first) sum *= intercept_scale_;
        for (Index k = 0; k < intercepts_; ++k) whole.second[k] = whole.first[k] * intercept_scale_;
        centre(whole.second, whole.first);
    }

    void multiply_uncentred(const Floats* move, Floats* product) override {
        workers_->run(std::ssize(pieces_), product_cost(), [&](Index k) {
            multiply_piece(pieces_[k].slices, move, k > 0 ? pieces_[k].first.data() : product);
        });
        for (const Piece& piece : std::span(pieces_).subspan(1))
            for (Index j = 0; j < size_; ++j) product[j] += piece.first[j];
        for (Index k = 0; k < intercepts_; ++k) product[k] *= intercept_scale_;
    }

    Floats shift_of(const Floats* move, Index k) const {
        return intercepts_ > 0 ? move[k] * intercept_scale_ : Floats{};
    }

    void multiply_piece(Range slices, const Floats* move, Floats* product) const {
        std::fill_n(product, size_, Floats{});
        if (width_ > 1) return multiply_classes(slices, move, product);
        const Floats shift = shift_of(move, 0);
        Floats total{};
        for (Index slice = slices.begin; slice < slices.end; ++slice) {
            Slice<Floats> t = matrix_.multiply(slice, 0, move + intercepts_, shift);
            for (Index i = 0, place = slice * height; i < height; ++i, ++place)
                t[i] *=
                    curvatures_.empty() ? float(weights_[place]) - Floats{} : curvatures_[place];
            total += (t[0] + t[1]) + (t[2] + t[3]);
            matrix_.accumulate(slice, 0, t, product + intercepts_);
        }
        if (intercepts_ > 0) product[0] = total;
    }

    void multiply_classes(Range slices, const Floats* move, Floats* product) const {
        std::vector<Slice<Floats>> t(width_);
        for (Index slice = slices.begin; slice < slices.end; ++slice) {
            const auto curvature = [&](Index i, Index k) {
                const Index place = slice * height + i;
                return is_coupled_ ? curvatures_[place * width_ + k]
                                   : float(weights_[place]) - Floats{};
            };
            Slice<Floats> mean{};  // Of the classes' moves, under p.
            for (Index k = 0; k < width_; ++k) {
                const Slice<Floats> own = t[k] =
                    matrix_.multiply(slice, k, move + intercepts_, shift_of(move, k));
                for (Index i = 0; i < height && is_coupled_; ++i)
                    mean[i] += curvature(i, k) * own[i];
            }
            for (Index i = 0; i < height; ++i)
                if (const double weight = weights_[slice * height + i]; weight > 0)
                    mean[i] *= float(1 / weight);
            for (Index k = 0; k < width_; ++k) {
                Slice<Floats> own;
                for (Index i = 0; i < height; ++i) own[i] = curvature(i, k) * (t[k][i] - mean[i]);
                if (intercepts_ > 0) product[k] += (own[0] + own[1]) + (own[2] + own[3]);
                matrix_.accumulate(slice, k, own, product + intercepts_);
            }
        }
    }

    LaneRows* rows_;
    const Loss* loss_;
    Workers* workers_;
    Index width_;
    float intercept_scale_;
    bool is_coupled_;
    SlicedRows matrix_;
    std::vector<Share> shares_;  // For each row of X.
    // In the matrix's order of rows. Padding has no weight.
    Vector targets_, weights_, offsets_;
    Vector class_weights_;  // The weights again for each of several classes.
    bool has_equal_weights_ = false;
    std::vector<Floats> curvatures_;  // Times the weights; empty for least squares.
    bool is_fitted_ = false;
    std::vector<Doubles> point_;
    std::vector<Piece> pieces_;
};

inline std::unique_ptr<LaneLoss> LaneRows::select(const Indices& slots, const Vector& scales) {
    return std::make_unique<LaneData>(*this, slots, scales);
}

}  // namespace aamd::detail
