#pragma once

#include "aamd/losses/family.hpp"
#include "aamd/matrices/gram.hpp"
#include "aamd/matrices/pass.hpp"
#include "aamd/prox/quadratic_form.hpp"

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
struct FittedRows;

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
        bool separable = false;    ///< Some rows' losses vanish only at infinity.
        bool precomputed = false;  ///< The Hessian is at hand.
        bool sparse = false;
        /// Rough nanoseconds for each entry in a sweep over form(); infinite if there is none.
        double sweep_cost = infinity;
        double gather_cost = 0;  ///< Of reading the rows for a Hessian, however few are sampled.
        double share_correction = 1;  ///< Corrects share(), once it has been measured.
        bool remote = false;          ///< Every block of rows sends a Hessian of its own.
        bool centres = false;  ///< The columns' means are absorbed, so that they do not matter.
        /// A row's slope depends on other rows. An exact Hessian then takes a pass for every few
        /// columns.
        bool couples_rows = false;
        /// Where a Hessian holds variances, the mean curvature by which a column's size compares to
        /// them.
        double uncentred_curvature = 0;

        static Shape of(const Matrix::Layout& layout, const Predictors& predictors,
                        const Loss& loss) {
            constexpr double search_cost = 15;  // For each entry, to find the rows of a CSC matrix.
            return {.rows = layout.rows,
                    .features = layout.cols,
                    .width = predictors.width,
                    .intercept = predictors.intercept,
                    .stored = double(layout.stored),
                    .pass_cost = pass_nanoseconds(layout, predictors.width),
                    .quadratic = loss.is_quadratic(),
                    .separable = loss.is_separable(),
                    .sparse = layout.sparse,
                    .gather_cost = layout.sparse && layout.by_columns
                                       ? search_cost * double(layout.stored)
                                       : 0,
                    .centres = predictors.intercept};
        }

        [[nodiscard]] Index weights() const { return features * width; }
        [[nodiscard]] Index intercepts() const { return intercept ? width : 0; }
        [[nodiscard]] Index size() const { return weights() + intercepts(); }

        /// The most coordinates in a dense Hessian: 72 MB, or a sixteenth of the data.
        [[nodiscard]] Index largest_hessian() const {
            constexpr Index always_dense = 3000;
            return std::max<Index>(always_dense, remote ? 0 : Index(std::sqrt(stored) / 4));
        }

        /// The share of the entries that `count` chosen coordinates are likely to hold. The columns
        /// that matter tend to be the full ones.
        [[nodiscard]] double share(Index count) const {
            const double density = stored / double(rows) / double(std::max<Index>(features, 1));
            return std::min(
                1.0, share_correction * double(count) / double(size()) / std::sqrt(density + tiny));
        }

        /// Rough nanoseconds for each row of a Hessian on `count` coordinates of `classes` classes.
        [[nodiscard]] double hessian_row_cost(Index count, Index classes = 1) const {
            if (precomputed) return 0;
            const double per_row = stored / double(rows);
            const double density = per_row / double(std::max<Index>(features, 1));
            const double filled =
                std::min(double(count), per_row * double(classes) * share(count * width / classes));
            const double passes = couples_rows ? double(count) * (6 + 0.15 * filled) : 0;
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
        double cancelled = 0;     ///< If the value is a difference, the size of its terms.
    };

    /// The dual point theta: the slopes that are predicted at x plus some moves.
    struct DualRequest {
        /// A column for each. Their predictors are rounded apart, so a small last one can correct
        /// the rest.
        Dense moves{};
        /// If finite, rows that far on their way to no loss get a theta of 0, and the moves are
        /// measured.
        double margin = infinity;
        /// If positive, asks for DualPoint::squares.
        double typical_slope = 0;
    };

    struct DualPoint {
        /// The value is a bound on the Fenchel-Young gap of the rows that were not set aside.
        Sums sums{};
        double lost = 0;  ///< The same for those that were; positive if there are any.
        /// sum_i (the move of t_i)^8 over the others. Its root is near the largest move, and unlike
        /// that it adds up over blocks of rows.
        double moves = 0;
        Vector z{};  ///< X^T V theta.
        /// sum_i v_i W_i X_ij^2. W_i is min(1, (theta_i / typical_slope)^2) for a row that can be
        /// separated, and else 1.
        Vector squares{};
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

        [[nodiscard]] Dense part_of(const Dense& whole) const {
            return gather(whole, coordinates,
                          std::span(coordinates).first(coordinates.size() - known));
        }

        [[nodiscard]] bool is_whole(const Shape& shape) const {
            return known == 0 && directions.size() == 0 && weighting != Weighting::scores &&
                   std::ssize(coordinates) == shape.size() &&
                   std::is_sorted(coordinates.begin(), coordinates.end());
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

    virtual DualPoint dual_point(const Vector& x, const DualRequest& request) = 0;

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
    /// From now on X is less `shift` in each row.
    virtual void recentre(const Vector& shift) = 0;
    /// Throws std::invalid_argument if an entry of X is NaN or infinite.
    virtual void check_finite() = 0;
    /// From now on the loss has these parameters.
    virtual void retune(const LossSpec& /*spec*/) {}

    /// Pairs of sums over the rows, which have the user's weights.
    enum class Statistic : std::uint8_t {
        dispersion,  ///< Of slope^2 / information, and of the curvature.
        likelihood,  ///< Of the likelihood's constant, and nothing.
        least_loss,  ///< Of that, and nothing.
        own          ///< Loss::own_sums().
    };
    virtual Loss::Pair total(const Vector& /*x*/, Statistic /*statistic*/) { return {}; }

    /// A column for each of these clusters: its rows' part of the gradient, and then their weight.
    virtual Dense cluster_scores(const Vector& x, Range clusters) = 0;

    /// The rows at x, until the next call of any kind; null unless they are independent and in this
    /// process.
    virtual const FittedRows* rows_at(const Vector& /*x*/) { return nullptr; }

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
