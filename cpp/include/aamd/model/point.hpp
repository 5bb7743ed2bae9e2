#pragma once

#include "aamd/design/gram/gram.hpp"
#include "aamd/optimize/prox/quadratic_form.hpp"

namespace aamd::detail {

struct Sums {
    double value = 0;
    double slope_square = 0;  ///< sum_i v_i |slope_i|^2, the scale of the gradient's rounding.
    double cancelled = 0;     ///< If the value is a difference, the size of its terms.
    /// The largest |sum_i v_i slope_i| over the rows of an absorbed level, over its column's norm.
    double absorbed_slope = 0;
    /// sum_i v_i slope_i^2 / curvature_i, where it is known. For a canonical link, shrinking
    /// the slopes by a share e then has a Fenchel-Young gap of at most e^2 times this: the gap
    /// is a Kullback-Leibler divergence, and this is its chi-square.
    double pearson = infinity;
    bool may_have_far_rows = true;  ///< Whose loss has all but vanished.
};

/// The weighted sums of each column's entries and of their squares.
struct Moments {
    Vector sums, squares;
};

/// The dual point theta: the slopes that are predicted at x plus some moves.
struct DualRequest {
    /// A column for each. Their predictors are rounded apart, so a small last one can correct the
    /// rest.
    Dense moves{};
    /// If finite, rows that far on their way to no loss get a theta of 0, and the moves are
    /// measured.
    double margin = infinity;
    double typical_slope = 0;  ///< If positive, asks for DualPoint::squares.

    void add(const Vector& move) {
        Dense more(move.size(), moves.cols() + 1);
        copy_panel(moves, more);
        std::copy_n(move.data(), move.size(), &more(0, moves.cols()));
        moves = std::move(more);
    }
};

struct DualPoint {
    Sums sums{};  ///< The value bounds the Fenchel-Young gap of the rows that were not set aside,
    double lost = 0;  ///< and this that of the others. It is positive if there are any.
    /// sum_i (the move of t_i)^8 over the first. Its root is near the largest move, and unlike
    /// that it adds up over blocks of rows.
    double moves = 0;
    Vector z{};  ///< X^T V theta.
    /// sum_i v_i W_i X_ij^2. W_i is min(1, (theta_i / typical_slope)^2) for a row that can be
    /// separated, and else 1.
    Vector squares{};
};

/// A likelihood about one x. It owns what it learns of the rows there, such as their predictors.
class Expansion {
public:
    virtual ~Expansion() = default;

    virtual Sums evaluate(Vector& gradient) = 0;
    /// Under the loss's curvature.
    virtual Moments moments(double damping) = 0;
    virtual std::shared_ptr<const Dense> shared_hessian(const HessianRequest& request) = 0;
    virtual DualPoint dual_point(const DualRequest& request) = 0;

    /// A Hessian for the caller to change.
    Dense hessian(const HessianRequest& request) {
        const std::shared_ptr<const Dense> shared = shared_hessian(request);
        // NOLINTNEXTLINE(cppcoreguidelines-pro-type-const-cast): none was made const.
        if (shared.use_count() == 1) return std::move(const_cast<Dense&>(*shared));
        return *shared;
    }

    /// The Hessians of a map's blocks, which differ in their coordinates alone.
    virtual std::vector<Dense> class_hessians(const std::vector<HessianRequest>& requests) {
        std::vector<Dense> hessians(requests.size());
        for (std::size_t k = 0; k < requests.size(); ++k) hessians[k] = hessian(requests[k]);
        return hessians;
    }

    /// The Hessian for sweeps, which never form it; null where their cost is infinite. It is valid
    /// until the next one is made.
    virtual std::unique_ptr<QuadraticForm> form(const HessianRequest& /*request*/) {
        return nullptr;
    }
};

/// The numbers of a Point, which are cheap to keep.
struct Evaluation {
    Vector x{};
    Vector gradient{};  ///< Of the loss alone.
    Sums sums{};
    // A Problem fills these.
    double fun = 0;    ///< Loss and regularizer.
    double terms = 0;  ///< sum_j |X_j| |x_j|, the scale of the predictors' rounding.
};

/// A likelihood at one x: its value and gradient, and the expansion from which all else comes.
struct Point : Evaluation {
    std::shared_ptr<Expansion> about{};

    /// For what only some kinds of expansion give.
    template <class Kind>
    Kind& as() const {
        return dynamic_cast<Kind&>(*about);
    }
};

}  // namespace aamd::detail
