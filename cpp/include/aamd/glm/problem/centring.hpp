#pragma once

#include <algorithm>
#include <cmath>
#include <string>

#include "aamd/core/exact_sum.hpp"
#include "aamd/data/dataset.hpp"
#include "aamd/glm/problem/problem.hpp"

namespace aamd::detail {

/// Measures the columns, and takes a huge mean out of any column or target that has one. Such a
/// mean would cancel against the intercept and take the precision with it.
class Centring {
public:
    /// Finding the `spreads` of such columns takes the shift, even if it may not stay.
    Centring(Source& source, const Dataset& dataset, bool may_shift, bool spreads = false)
        : shape_(source.shape()), shift_(Vector::Zero(shape_.features)) {
        const Summary& summary = dataset.summary;
        const LossSpec& spec = dataset.spec;
        const double mean = summary.target / summary.weight;
        may_shift = may_shift && shape_.centres();
        if (may_shift && is_residual(spec.family) &&
            is_lopsided(mean, summary.target_square / summary.weight))
            origin_ = mean;
        Vector sums;
        Vector squares;
        const double total = summary.weight * spec.scale;
        // A second shift removes the first one's rounding, so a constant becomes exactly zero.
        for (int round = 0;; ++round) {
            if (round > 0 || origin_ != 0) source.recentre(shift_, origin_);
            source.moments(nullptr, 0, sums, squares);
            if (!squares.allFinite()) {
                source.check_finite();
                throw std::invalid_argument(dataset.names.matrix +
                                            " has entries too large to square; rescale it");
            }
            if (!(may_shift || spreads) || round == 3 ||
                !absorb_means(sums / total, squares / total))
                break;
        }
        if (restore_constants(squares / total)) {
            source.recentre(shift_, origin_);
            source.moments(nullptr, 0, sums, squares);
        }
        if (spreads) measure_spreads(sums / total, squares / total);
        if (!may_shift && !shift_.isZero(0)) {
            shift_.setZero();
            source.recentre(shift_, 0);
            source.moments(nullptr, 0, sums, squares);
        }
        if (may_shift && dataset.shift.size() > 0) shift_ += dataset.shift;
        columns_.norms = squares.cwiseSqrt();
        columns_.means = shape_.centres() ? Vector(sums / total) : Vector::Zero(sums.size());
        columns_.means.tail(shape_.size() - shape_.weights()).setZero();
        const double curvature = make_loss(spec)->typical_curvature(mean);
        columns_.leverages =
            (squares - total * columns_.means.cwiseAbs2())
                .cwiseMax(1e-12 * squares)
                .unaryExpr([&](double spread) {
                    return spread * curvature > 1e-300 ? 1 / (spread * curvature) : 0;
                });
    }

    [[nodiscard]] const Columns& columns() const { return columns_; }
    /// Each feature's weighted standard deviation, or 1 if it is constant; empty unless asked for.
    [[nodiscard]] const Vector& spreads() const { return spreads_; }
    [[nodiscard]] double origin() const { return origin_; }
    [[nodiscard]] const Vector& shift() const { return shift_; }
    /// Whether the user's intercepts differ from ours.
    [[nodiscard]] bool is_shifted() const {
        return shape_.intercept && (origin_ != 0 || !shift_.isZero(0));
    }

    [[nodiscard]] Vector to_user(Vector x) const { return translate(std::move(x), -1); }
    [[nodiscard]] Vector from_user(Vector x) const { return translate(std::move(x), 1); }

    /// A gradient with respect to the user's coordinates.
    void gradient_to_user(Vector& gradient) const {
        if (!is_shifted()) return;
        for (Index j = 0; j < shape_.weights(); ++j)
            gradient[j] += shift_[j / shape_.width] * gradient[shape_.weights() + j % shape_.width];
    }

    /// A covariance of the user's coordinates, whose intercepts are c - shift . w.
    void covariance_to_user(Dense& covariance) const {
        for (int side = 0; side < 2 && is_shifted(); ++side) {
            for (Index j = 0; j < shape_.weights(); ++j)
                if (shift_[j / shape_.width] != 0)
                    covariance.col(shape_.weights() + j % shape_.width) -=
                        shift_[j / shape_.width] * covariance.col(j);
            covariance.transposeInPlace();
        }
    }

private:
    static bool is_lopsided(double mean, double mean_square) {
        return mean != 0 && mean * mean > (1 - 1e-5) * mean_square;
    }

    void measure_spreads(const Vector& means, const Vector& mean_squares) {
        spreads_.resize(shape_.features);
        for (Index j = 0; j < shape_.features; ++j) {
            const double variance =
                mean_squares[j * shape_.width] - square(means[j * shape_.width]);
            spreads_[j] =
                variance > 1e-12 * mean_squares[j * shape_.width] ? std::sqrt(variance) : 1;
        }
    }

    bool absorb_means(const Vector& means, const Vector& mean_squares) {
        bool changed = false;
        for (Index j = 0; j < shape_.features; ++j) {
            const Index coordinate = j * shape_.width;
            if (!is_lopsided(means[coordinate], mean_squares[coordinate])) continue;
            // A short number is usually the very constant that the column holds.
            const double mean = means[coordinate];
            const double rounded = std::abs(mean) < 1e38 ? double(float(mean)) : mean;
            shift_[j] += std::abs(rounded - mean) < 1e-11 * std::abs(mean) ? rounded : mean;
            changed = true;
        }
        return changed;
    }

    /// A column such as a / (a + b) + b / (a + b) varies by rounding alone, which a shift would
    /// leave as if it were data. Without its shift it is aliased with the intercept.
    bool restore_constants(const Vector& mean_squares) {
        constexpr double rounding = 4 * epsilon;  // Of a sum of a hundred shares, or fewer.
        bool changed = false;
        for (Index j = 0; j < shape_.features; ++j) {
            const double variance = mean_squares[j * shape_.width];
            if (variance == 0 || variance > square(rounding * shift_[j])) continue;
            shift_[j] = 0;
            changed = true;
        }
        return changed;
    }

    /// c + sign (shift . w - origin).
    [[nodiscard]] Vector translate(Vector x, double sign) const {
        if (!is_shifted()) return x;
        for (Index k = 0; k < shape_.width; ++k) {
            ExactSum sum;
            sum.add(x[shape_.weights() + k]);
            sum.add_product(-sign, origin_);
            for (Index j = 0; j < shape_.features; ++j)
                if (shift_[j] != 0) sum.add_product(sign * shift_[j], x[j * shape_.width + k]);
            x[shape_.weights() + k] = sum.total();
        }
        return x;
    }

    Data::Shape shape_;
    Vector shift_, spreads_;
    double origin_ = 0;
    Columns columns_;
};

}  // namespace aamd::detail
