#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <vector>

#include "aamd/core/quadratic_form.hpp"
#include "aamd/losses/family.hpp"
#include "aamd/matrices/gram.hpp"

namespace aamd {

/// A Cox model's cumulative hazard where the predictor is 0, after each time with an event. It is a
/// logarithm, since 0 may lie very far from the data.
struct Baseline {
    std::vector<Index> strata{};
    Vector times{};
    Vector log_cumulative_hazard{};
};

}  // namespace aamd

namespace aamd::detail {

class Source;
struct Evaluation;

/// The data's part of a linear model: sum_i v_i loss(y_i, t_i) with t = X w + c + offset.
///
/// x holds w and then c, row by row: coordinate j * width + k is feature j of class k. Every
/// operation is a sum over rows, so the rows may live anywhere.
class Data {
public:
    struct Shape {
        Index rows = 0;
        Index features = 0;
        Index width = 1;
        bool intercept = false;
        double stored = 0;         ///< Entries of X.
        double pass_cost = 0;      ///< Rough nanoseconds of one evaluation.
        bool quadratic = false;    ///< The Hessian is constant.
        bool precomputed = false;  ///< The Hessian is at hand.
        bool sparse = false;
        /// Rough nanoseconds for each entry in a sweep over form(); infinite if there is none.
        double sweep_cost = infinity;
        double gather_cost = 0;  ///< Of reading the rows for a Hessian, however few are sampled.
        double crowding = 1;     ///< Corrects share(), once it has been measured.
        bool remote = false;     ///< Every block of rows sends a Hessian of its own.
        /// Positive if only differences between rows' predictors matter: the mean curvature that
        /// cancels in a Hessian. An exact one then takes a pass for every few columns.
        double cancelled = 0;

        /// Whether the columns' means are absorbed, so that they do not matter.
        [[nodiscard]] bool centres() const { return intercept || cancelled > 0; }
        [[nodiscard]] Index weights() const { return features * width; }
        [[nodiscard]] Index size() const { return weights() + (intercept ? width : 0); }

        /// The most coordinates in a dense Hessian: 72 MB, or a sixteenth of the data.
        [[nodiscard]] Index largest_hessian() const {
            return std::max<Index>(3000, remote ? 0 : Index(std::sqrt(stored) / 4));
        }

        /// The share of the entries that `count` chosen coordinates are likely to hold. The columns
        /// that matter tend to be the full ones.
        [[nodiscard]] double share(Index count) const {
            const double density = stored / double(rows) / double(std::max<Index>(features, 1));
            return std::min(1.0,
                            crowding * double(count) / double(size()) / std::sqrt(density + 1e-12));
        }

        /// Rough nanoseconds for each row of a Hessian on `count` coordinates of `classes` classes.
        [[nodiscard]] double hessian_row_cost(Index count, Index classes = 1) const {
            if (precomputed) return 0;
            const double per_row = stored / double(rows);
            const double density = per_row / double(std::max<Index>(features, 1));
            const double filled =
                std::min(double(count), per_row * double(classes) * share(count * width / classes));
            const double passes = cancelled > 0 ? double(count) * (6 + 0.15 * filled) : 0;
            return Gram::row_nanoseconds(double(count), filled + 1) + (density < 1 ? per_row : 0) +
                   passes;
        }
    };

    /// What multiplies each row's x x^T in a Hessian.
    enum class Weighting : std::uint8_t {
        curvature,  ///< Which may have been damped a little, if that saves a round.
        observed,   ///< Exactly the curvature.
        expected,
        scores  ///< The squared slope, times an observation's weight.
    };

    struct Sums {
        double value = 0;
        double slope_square = 0;  ///< sum_i v_i |slope_i|^2, the scale of the gradient's rounding.

        /// The rounding error of an entry of the gradient, for a column of norm 1.
        [[nodiscard]] double rounding() const { return 16 * epsilon * std::sqrt(slope_square); }
    };

    /// The value is a bound on the Fenchel-Young gap of the rows that were not set aside.
    struct Prediction : Sums {
        double lost = 0;  ///< The same for those that were; positive if there are any.
        /// sum_i (the move of t_i)^8 over the others. Its root is near the largest move, and unlike
        /// that it adds up over blocks of rows.
        double moves = 0;
    };

    struct HessianRequest {
        Indices coordinates;  ///< In increasing order, if they span several classes.
        double fraction = 1;  ///< Of the rows, sampled by their curvature.
        double damping = 0;
        Index known = 0;  ///< The result leaves out its last `known` columns.
        /// If it has columns, the result is the Hessian times them, measured on the rows. That
        /// keeps curvature which the entries of a Hessian lose to rounding.
        Dense directions{};
        /// If finite: the rows within this distance all curve alike, and those beyond it `damping`
        /// times as much.
        double margin = infinity;
        Weighting weighting = Weighting::curvature;

        [[nodiscard]] bool is_whole(const Shape& shape) const {
            return known == 0 && directions.size() == 0 && weighting != Weighting::scores &&
                   std::ssize(coordinates) == shape.size() && std::ranges::is_sorted(coordinates);
        }
    };

    virtual ~Data() = default;

    [[nodiscard]] const Shape& shape() const { return shape_; }

    /// The loss and its gradient.
    virtual Sums evaluate(const Vector& x, Vector& gradient) = 0;

    /// The first and second moments of each column, weighted by the loss's curvature at x, or by
    /// v alone if x is null.
    virtual void moments(const Vector* x, double damping, Vector& sums, Vector& squares) = 0;

    virtual Dense hessian(const Vector& x, const HessianRequest& request) = 0;

    /// The Hessian on the request's coordinates, for sweeps that never form it. It is valid until
    /// the next one is made.
    virtual std::unique_ptr<QuadraticForm> form(const Vector& /*x*/,
                                                const HessianRequest& /*request*/) {
        throw std::logic_error("these rows cannot be swept");
    }

    /// The entries of X in some columns, or an estimate.
    virtual double entries(const Indices& features) {
        return shape_.stored * double(features.size()) /
               double(std::max<Index>(shape_.features, 1));
    }

    /// A dual point: the slopes predicted at x + move. Gives their product with X^T. With a finite
    /// `margin` it measures the moves, and rows that far on their way to no loss get a slope of 0.
    virtual Prediction predict(const Vector& x, const Vector& move, double margin,
                               Vector& gradient) = 0;

    /// The same rows with some features only, or null if that copy is not worth making.
    virtual std::unique_ptr<Data> select(const Indices& /*features*/) { return nullptr; }

    /// Where evaluating some features evaluates all: the last such evaluation.
    [[nodiscard]] virtual const Evaluation* last_whole() const { return nullptr; }

    /// X, if it is in this process's memory.
    [[nodiscard]] virtual const Matrix* matrix() const { return nullptr; }
    /// Where there is a matrix(): the same targets, weights and loss on other columns.
    [[nodiscard]] virtual std::unique_ptr<Source> with_matrix(std::unique_ptr<Matrix> matrix) const;

protected:
    explicit Data(const Shape& shape) : shape_(shape) {}

    void set_sweep_cost(double cost) { shape_.sweep_cost = cost; }

private:
    Shape shape_;
};

/// A point with the loss's own value and gradient.
struct Evaluation {
    Vector x;
    Vector gradient;
    Data::Sums sums;
    double fun = 0;  ///< Loss and regularizer.
};

/// Data that holds the user's rows.
class Source : public Data {
public:
    /// From now on X is less `shift` in each row, and y is less `origin`.
    virtual void recentre(const Vector& shift, double origin) = 0;
    /// Throws std::invalid_argument if an entry of X is NaN or infinite.
    virtual void check_finite() = 0;
    /// From now on the loss has this parameter and smoothing.
    virtual void retune(const LossSpec& /*spec*/) {}

    /// Pairs of sums over the rows, which have the user's weights.
    enum class Statistic : std::uint8_t {
        dispersion,  ///< Of slope^2 / information, and of the curvature.
        likelihood,  ///< Of the likelihood's constant, and nothing.
        least_loss,  ///< Of that, and nothing.
        theta,       ///< Of NegativeBinomialLoss::theta_derivatives().
        clipping     ///< As ScoredRows::clipping().
    };
    virtual Eigen::Array2d total(const Vector& /*x*/, Statistic /*statistic*/) { return {0, 0}; }

    /// A column for each of these clusters: its rows' part of the gradient, and then their weight.
    virtual Dense cluster_scores(const Vector& x, Range clusters) = 0;

    /// For a loss of the residual, a lower bound that is exact near x; null if it would not be much
    /// smaller. `sides` is empty at first, and passes what earlier calls kept on to the next.
    virtual std::unique_ptr<Source> near_rows(const Vector& /*x*/, double /*band*/,
                                              std::vector<std::int8_t>& /*sides*/) {
        return nullptr;
    }

    virtual Baseline baseline(const Vector& /*x*/) { return {}; }

protected:
    using Data::Data;
};

// NOLINTNEXTLINE(performance-unnecessary-value-param)
inline std::unique_ptr<Source> Data::with_matrix(std::unique_ptr<Matrix> /*matrix*/) const {
    throw std::logic_error("with_matrix needs rows in this process");
}

/// The coordinates of some features, in every class, and then those of the intercept.
inline Indices coordinates_of(const Indices& features, const Data::Shape& shape) {
    Indices coordinates;
    for (const Index j : features)
        for (Index k = 0; k < shape.width; ++k) coordinates.push_back(j * shape.width + k);
    for (Index j = shape.weights(); j < shape.size(); ++j) coordinates.push_back(j);
    return coordinates;
}

}  // namespace aamd::detail
