#pragma once

#include "aamd/model/problem.hpp"
#include "aamd/model/table.hpp"

namespace aamd::detail {

/// Measures the columns, and takes a huge mean out of any column or target that has one. Such a
/// mean would cancel against the intercept and take the precision with it.
class Centring {
public:
    /// A `guess` of the null model is evaluated in the same pass, and emptied if there is a shift
    /// after all. Finding the `spreads` of such columns takes the shift, even if it may not stay.
    Centring(const Dataset& dataset, bool may_shift, bool spreads = false, Point* guess = nullptr)
        : shape_(dataset.source->shape()),
          total_(dataset.summary.weight * dataset.spec.scale),
          shift_(Vector::Zero(shape_.features)),
          origins_(dataset.origins) {
        Source& source = *dataset.source;
        const TargetSums& summary = dataset.summary;
        const double mean = summary.target / summary.weight;
        may_shift = may_shift && shape_.centres();
        if (may_shift && traits(dataset.spec).is_residual() &&
            has_huge_mean(mean, summary.target_square / summary.weight))
            origin_ = mean;

        moments_ = source.column_moments(guess && guess->x.size() > 0 ? guess : nullptr);
        if (!all_finite(moments_.squares)) {
            source.check_finite();
            throw std::invalid_argument(dataset.names.matrix +
                                        " has entries too large to square; rescale it");
        }
        // A second shift removes the first one's rounding, so a constant becomes exactly zero.
        for (int round = 0; (may_shift || spreads) && round < most_shifts && absorb_means();
             ++round)
            remeasure(source);
        if (restore_constants()) remeasure(source);
        if (spreads) measure_spreads();
        if (!may_shift && !all_zero(shift_)) {
            shift_.setZero();
            remeasure(source);
        }
        if (guess && (origin_ != 0 || !all_zero(shift_))) *guess = {};
        if (may_shift && dataset.shift.size() > 0) shift_ += dataset.shift;
        is_shifted_ = shape_.intercept &&
                      (origin_ != 0 || !all_zero(shift_) || origins_.size() > 0 || is_ordinal());
        columns_ = Columns::of(moments_, shape_, shape_.centres() ? total_ : 0,
                               make_loss(dataset.spec)->typical_curvature(mean));
    }

    const Columns& columns() const { return columns_; }
    /// Each feature's weighted standard deviation, or 1 if it is constant; empty unless asked for.
    const Vector& spreads() const { return spreads_; }
    double origin() const { return origin_; }
    /// Whether a column has entries, but no square that a double holds.
    bool underflows(Index j) const {
        return moments_.squares[j] < tiny * total_ &&
               (moments_.squares[j] > 0 || moments_.sums[j] != 0);
    }
    const Vector& shift() const { return shift_; }
    /// The weighted norm of a coordinate's column as the user gave it, roughly.
    double given_norm(Index j) const {
        const double shift = j < shape_.coefficients() ? shift_[j / shape_.width] : 0;
        return shift == 0 ? columns_.norms[j]
                          : std::hypot(columns_.norms[j], shift * std::sqrt(total_));
    }

    /// Whether the user's intercepts differ from ours.
    bool is_shifted() const { return is_shifted_; }

    /// In the place of an ordinal model's gaps and intercept, the user has its thresholds.
    Vector to_user(Vector x) const {
        x = translate(std::move(x), -1);
        for (Index k = 0; k < shape_.gaps; ++k) x[shape_.features + k] += 1;
        to_thresholds(Panel(x.data(), 1, x.size(), 1));
        return x;
    }
    Vector from_user(Vector x) const {
        if (!is_ordinal()) return translate(std::move(x), 1);
        const double first = x[shape_.features];
        for (Index j = shape_.features; j < shape_.first_intercept(); ++j)
            x[j] = x[j + 1] - x[j] - 1;
        x[shape_.first_intercept()] = -first;
        return translate(std::move(x), 1);
    }

    /// A gradient with respect to the user's coordinates.
    void gradient_to_user(Vector& gradient) const {
        if (!is_shifted()) return;
        for (Index j = 0; j < shape_.coefficients(); ++j)
            gradient[j] +=
                shift_[j / shape_.width] * gradient[shape_.first_intercept() + j % shape_.width];
        if (!is_ordinal()) return;
        double below = -std::exchange(gradient[shape_.first_intercept()], 0);
        for (Index j = shape_.features; j < shape_.size(); ++j)
            gradient[j] = std::exchange(below, double(gradient[j])) - gradient[j];
    }

    /// Whether some column's mean is so large beside its spread that its square drowns it.
    bool has_far_column() const {
        constexpr double far_ratio = 1e3;
        return !all_over(shape_.features, [&](Index j) {
            return std::abs(shift_[j]) <= far_ratio * std::sqrt(mean_square(j)) ||
                   mean_square(j) == 0;
        });
    }

    /// For rows that are moves: the user's intercepts are c - shift . w.
    void moves_to_user(Panel moves) const {
        for (Index j = 0; j < shape_.coefficients() && is_shifted(); ++j)
            if (shift_[j / shape_.width] != 0)
                add_scaled(-shift_[j / shape_.width], &moves(0, j),
                           &moves(0, shape_.first_intercept() + j % shape_.width), moves.rows());
        to_thresholds(moves);
    }

    void move_to_user(Vector& move) const { moves_to_user(Panel(move.data(), 1, move.size(), 1)); }

    void covariance_to_user(Dense& covariance) const {
        for (int side = 0; side < 2 && is_shifted(); ++side) {
            moves_to_user(covariance);
            covariance = transposed(covariance);
        }
    }

private:
    static constexpr int most_shifts = 3;
    /// Below this share of the mean square, a variance has lost a third of its digits.
    static constexpr double small_variance = 1e-5;
    /// A mean this near a float is usually the very constant that the column holds.
    static constexpr double mean_rounding = 1e-11;
    /// The relative rounding of a sum of a hundred shares, or fewer.
    static constexpr double share_rounding = 4 * epsilon;
    static constexpr double least_whole = 1e13;

    static bool has_huge_mean(double mean, double mean_square) {
        return mean != 0 && mean * mean > (1 - small_variance) * mean_square;
    }

    bool is_ordinal() const { return shape_.family->is_ordinal(); }

    /// The first is minus the intercept, and each gap leads to the next.
    void to_thresholds(Panel moves) const {
        for (Index i = 0; i < moves.rows() && is_ordinal(); ++i) {
            double threshold = -moves(i, shape_.first_intercept());
            for (Index j = shape_.features; j < shape_.size(); ++j)
                threshold += std::exchange(moves(i, j), double(threshold));
        }
    }

    double mean(Index feature) const { return moments_.sums[feature * shape_.width] / total_; }
    double mean_square(Index feature) const {
        return moments_.squares[feature * shape_.width] / total_;
    }

    void remeasure(Source& source) {
        source.recentre(shift_);
        moments_ = source.column_moments(nullptr);
    }

    void measure_spreads() {
        spreads_ = tabulate(shape_.features, [&](Index j) {
            const double variance = mean_square(j) - square(mean(j));
            return variance > least_variance * mean_square(j) ? std::sqrt(variance) : 1;
        });
    }

    bool absorb_means() {
        bool changed = false;
        for (Index j = 0; j < shape_.features; ++j) {
            if (!has_huge_mean(mean(j), mean_square(j))) continue;
            const double rounded = std::abs(mean(j)) < std::numeric_limits<float>::max()
                                       ? double(float(mean(j)))
                                       : mean(j);
            shift_[j] +=
                std::abs(rounded - mean(j)) < mean_rounding * std::abs(mean(j)) ? rounded : mean(j);
            changed = true;
        }
        return changed;
    }

    /// A column such as a / (a + b) + b / (a + b) varies by rounding alone, which a shift would
    /// leave as if it were data. Without its shift it is aliased with the intercept. But the last
    /// bits of a huge one are those of whole numbers, such as times, which are exact.
    bool restore_constants() {
        bool changed = false;
        for (Index j = 0; j < shape_.features; ++j) {
            if (mean_square(j) == 0 || mean_square(j) > square(share_rounding * shift_[j]) ||
                std::abs(shift_[j]) > least_whole)
                continue;
            shift_[j] = 0;
            changed = true;
        }
        return changed;
    }

    /// c + sign (shift . w - origin).
    Vector translate(Vector x, double sign) const {
        if (!is_shifted()) return x;
        for (Index k = 0; k < shape_.width; ++k) {
            ExactSum sum;
            sum.add(x[shape_.first_intercept() + k]);
            sum.add_product(-sign, origins_.size() > 0 ? origins_[k] : origin_);
            for (Index j = 0; j < shape_.features; ++j)
                if (shift_[j] != 0) sum.add_product(sign * shift_[j], x[j * shape_.width + k]);
            x[shape_.first_intercept() + k] = sum.total();
        }
        return x;
    }

    Shape shape_;
    double total_;
    Vector shift_, origins_, spreads_;
    Moments moments_;
    double origin_ = 0;
    bool is_shifted_ = false;
    Columns columns_;
};

}  // namespace aamd::detail
