#pragma once

#include "aamd/hessian/gram.hpp"
#include "aamd/hessian/store.hpp"
#include "aamd/losses/family.hpp"
#include "aamd/matrices/pass.hpp"
#include "aamd/prox/quadratic_form.hpp"

namespace aamd {

/// A Cox model's cumulative hazard where the predictor is 0, after each time with an event. It is a
/// logarithm, since 0 may lie very far from the data.
struct Baseline {
    std::vector<Index> strata{};
    Vector times{};
    Vector log_cumulative_hazard{};
    /// With a covariance V, for a row x: the logarithm of its cumulative hazard at time k has the
    /// variance variances[k] + (x - centres.col(k))^T V (x - centres.col(k)) (Tsiatis, 1981).
    Vector variances{};
    Eigen::MatrixXd centres{};
    /// That of the mean row, to which risks are relative.
    double mean_predictor = 0;
};

}  // namespace aamd

namespace aamd::detail {

class Source;
struct Evaluation;
struct FittedRows;

/// How much some rows amount to.
struct RowCounts {
    double rows = 0;
    double observations = 0;
    double weight = 0;
};

/// With several classes the last two have an entry for each, and the first has no sign. For Cox
/// the response is the martingale residual, and there is no Pearson's.
struct Residuals {
    Vector deviance{}, pearson{}, response{};
    double total = 0;  ///< The deviance of the fit.
};

/// For the test that a Cox model's coefficients do not change with a clock g(t) (Grambsch and
/// Therneau, 1994). Column p of the scores, and information p, weigh each event time by g^p.
struct HazardTrend {
    Dense scores{};
    std::array<Dense, 3> informations{};
};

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
        double stored = 0;             ///< Entries of X,
        double dense_share = 0;        ///< and the share of them that dense columns hold.
        double pass_cost = 0;          ///< Rough nanoseconds of one evaluation.
        bool quadratic = false;        ///< The Hessian is constant.
        bool separable = false;        ///< Some rows' losses vanish only at infinity.
        bool shift_invariant = false;  ///< As for a Loss.
        bool precomputed = false;      ///< The Hessian is at hand.
        bool sparse = false;
        /// Rough nanoseconds for each entry in a sweep over form(); infinite if there is none.
        double sweep_cost = infinity;
        double gather_cost = 0;  ///< Of reading the rows for a Hessian, however few are sampled.
        double share_correction = 1;  ///< Corrects share(), once it has been measured.
        bool remote = false;          ///< Every block of rows sends a Hessian of its own.
        bool centres = false;  ///< The columns' means are absorbed, so that they do not matter.
        /// A row's slope depends on other rows, as in a Cox model.
        bool couples_rows = false;
        /// Where a Hessian holds variances, the mean curvature by which a column's size compares to
        /// them.
        double uncentred_curvature = 0;
        /// Each evaluation first minimizes over absorbed effects, which x leaves out.
        bool absorbs = false;

        static Shape of(const Matrix::Layout& layout, const Predictors& predictors,
                        const Loss& loss) {
            constexpr double search_cost = 15;  // For each entry, to find the rows of a CSC matrix.
            return {.rows = layout.rows,
                    .features = layout.cols,
                    .width = predictors.width,
                    .intercept = predictors.intercept,
                    .stored = double(layout.stored),
                    .dense_share = double(layout.rows * layout.dense_cols) /
                                   std::max(double(layout.stored), 1.0),
                    .pass_cost = pass_nanoseconds(layout, predictors.width),
                    .quadratic = loss.is_quadratic(),
                    .separable = loss.is_separable(),
                    .shift_invariant = loss.is_shift_invariant(),
                    .sparse = layout.sparse,
                    .gather_cost = layout.sparse && layout.by_columns
                                       ? search_cost * double(layout.stored)
                                       : 0,
                    .centres = predictors.intercept};
        }

        /// How many classes a move may be made to sum to zero over.
        [[nodiscard]] Index tied_classes() const { return shift_invariant ? width : 1; }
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
            constexpr double projection_cost = 20;  // For each column.
            if (precomputed) return 0;
            if (absorbs) return gram_row_cost(double(count), 0) + projection_cost * double(count);
            const double per_row = stored / double(rows);
            const double filled =
                std::min(double(count), per_row * double(classes) * share(count * width / classes));
            // Rows that are coupled add a Gram matrix of means, or where those are too many a pass
            // for every few columns.
            const double passes = !couples_rows ? 0
                                  : dense_share == 1
                                      ? gram_row_cost(double(count), 0) + 2 * double(count)
                                      : double(count) * (6 + 0.15 * filled);
            return std::min(gram_row_cost(double(count), 0),
                            gram_row_cost(dense_share * filled + 1, (1 - dense_share) * filled)) +
                   2 * (1 - dense_share) * per_row + passes;
        }
    };

    struct Sums {
        double value = 0;
        double slope_square = 0;  ///< sum_i v_i |slope_i|^2, the scale of the gradient's rounding.
        double cancelled = 0;     ///< If the value is a difference, the size of its terms.
        /// The largest |sum_i v_i slope_i| over the rows of an absorbed level, in units of that
        /// column's norm.
        double absorbed_slope = 0;
        /// sum_i v_i slope_i^2 / curvature_i, where it is known. For a canonical link, shrinking
        /// the slopes by a share e then has a Fenchel-Young gap of at most e^2 times this: the gap
        /// is a Kullback-Leibler divergence, and this is its chi-square.
        double pearson = infinity;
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

        void add(const Vector& move) {
            Dense more(move.size(), moves.cols() + 1);
            copy_panel(moves, more);
            std::copy_n(move.data(), move.size(), &more(0, moves.cols()));
            moves = std::move(more);
        }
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

    virtual ~Data() = default;

    [[nodiscard]] const Shape& shape() const { return shape_; }

    /// The loss and its gradient.
    virtual Sums evaluate(const Vector& x, Vector& gradient) = 0;

    /// The first and second moments of each column, weighted by the loss's curvature at x, or by
    /// v alone if x is null.
    virtual void moments(const Vector* x, double damping, Vector& sums, Vector& squares) = 0;

    virtual std::shared_ptr<const Dense> shared_hessian(const Vector& x,
                                                        const HessianRequest& request) = 0;

    /// The same, for the caller to change.
    Dense hessian(const Vector& x, const HessianRequest& request) {
        const std::shared_ptr<const Dense> shared = shared_hessian(x, request);
        // NOLINTNEXTLINE(cppcoreguidelines-pro-type-const-cast): none was made const.
        if (shared.use_count() == 1) return std::move(const_cast<Dense&>(*shared));
        return *shared;
    }

    /// The Hessians of a map's blocks, which differ in their coordinates alone.
    virtual std::vector<Dense> class_hessians(const Vector& x,
                                              const std::vector<HessianRequest>& requests) {
        std::vector<Dense> hessians;
        hessians.reserve(requests.size());
        for (const HessianRequest& request : requests) hessians.push_back(hessian(x, request));
        return hessians;
    }

    /// use(what multiplies each row's x x^T in that Hessian). For a matrix() with one class.
    virtual void with_weights(const Vector& /*x*/, const HessianRequest& /*request*/,
                              Callback<const Vector&> /*use*/) {
        throw std::logic_error("these rows have no weights of their own");
    }

    /// As HessianStore::missing_share().
    [[nodiscard]] virtual double missing_share(const Indices& /*coordinates*/) const { return 1; }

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
    std::shared_ptr<const Dense> shared_hessian(const Vector& x,
                                                const HessianRequest& request) override {
        return store_.get(x, request,
                          [&](const HessianRequest& part) { return form_hessian(x, part); });
    }
    [[nodiscard]] double missing_share(const Indices& coordinates) const final {
        return store_.missing_share(coordinates);
    }

    /// The moments by v alone, and the evaluation at x. Reading X once may do for both.
    virtual Sums evaluate_with_moments(const Vector& x, Vector& gradient, Vector& sums,
                                       Vector& squares) {
        moments(nullptr, 0, sums, squares);
        return evaluate(x, gradient);
    }

    /// From now on X is less `shift` in each row.
    virtual void recentre(const Vector& shift) = 0;
    /// Throws std::invalid_argument if an entry of X is NaN or infinite.
    virtual void check_finite() = 0;
    /// From now on the loss has these parameters.
    virtual void retune(const LossSpec& /*spec*/) {}

    /// From now on, these are FittedRows::informative. For rows in this process.
    virtual void count_only(const Vector& /*weights*/) {}
    /// From now on, the rows whose loss vanishes along a ray are not informative. Returns them.
    virtual RowCounts discount_along(const Vector& /*ray*/) { return {}; }

    /// Pairs of sums over the rows, which have the user's weights.
    enum class Statistic : std::uint8_t {
        likelihood,  ///< Of the likelihood's constant, and nothing.
        least_loss,  ///< Of that, and nothing.
        clipping,    ///< Loss::own_sums().
        // These leave out the rows that are not informative.
        dispersion,  ///< Of slope^2 / information, and of the curvature.
        theta        ///< Loss::own_sums().
    };
    virtual Loss::Pair total(const Vector& /*x*/, Statistic /*statistic*/) { return {}; }

    /// As FittedRows::residual_histogram().
    virtual Vector residual_histogram(const Vector& /*x*/, double /*origin*/, Range /*keys*/) {
        return {};
    }

    /// A column for each of these clusters: its rows' part of the gradient, and then the weight
    /// of the informative ones.
    virtual Dense cluster_scores(const Vector& x, Index clustering, Range clusters) = 0;

    /// The rows at x, until the next call of any kind; null unless they are independent and in this
    /// process.
    virtual const FittedRows* rows_at(const Vector& /*x*/) { return nullptr; }

    /// As FittedRows::leverages().
    virtual Vector leverages(const Vector& /*x*/, const HessianRequest& /*request*/) { return {}; }

    // These are a Cox model's.
    virtual Baseline baseline(const Vector& /*x*/, bool /*with_variances*/) { return {}; }
    virtual double concordance(const Vector& /*x*/) { return not_a_number; }
    /// A column for each event, by stratum and time: its row less the mean of those at risk, and
    /// then its time.
    virtual Dense schoenfeld_residuals(const Vector& /*x*/) { return {}; }
    virtual HazardTrend hazard_trend(const Vector& /*x*/, const Indices& /*coordinates*/) {
        return {};
    }

protected:
    explicit Source(const Shape& shape) : Data(shape), store_(shape.quadratic) {}

    virtual Dense form_hessian(const Vector& x, const HessianRequest& request) = 0;

    HessianStore store_;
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
