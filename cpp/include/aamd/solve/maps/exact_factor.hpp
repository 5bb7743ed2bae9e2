#pragma once

#include "aamd/model/problem.hpp"
#include "aamd/solve/maps/cost_model.hpp"

namespace aamd::detail {

/// The factor of a problem's Hessian on some coordinates, from all the rows.
///
/// Forming a Hessian squares the condition number, so columns that agree to seven digits look
/// equal in it. A `refined` factor moves such weak columns to the end, and measures on the rows
/// what is left of each after the others. It is then as accurate as a QR decomposition.
class ExactFactor {
public:
    /// `ridge` has an entry for every coordinate of x. A Hessian for inference, which has a
    /// weighting of its own, is refined at any cost. With the `roundings` of the columns, in the
    /// units of their norms, a column is aliased too if what is left of it may be those.
    ExactFactor(const Problem& problem, Expansion& about, HessianRequest request,
                const Vector& ridge, bool refined, const Vector& roundings = {})
        : workers_(&problem.workers()) {
        if (request.coordinates.empty()) return;
        const Index width = problem.shape().width;
        Indices references;
        if (refined && problem.shape().family->ties_classes() &&
            (request.damping == 0 || request.margin == infinity))
            references = take_reference_classes(problem, about, ridge, request.coordinates);
        roundings_ = roundings.size() > 0 ? gather(roundings, request.coordinates)
                                          : Vector::Zero(std::ssize(request.coordinates));
        factor_hessian(problem, about, std::move(request), ridge, refined);
        if (!references.empty()) append_references(references, width, problem.columns().norms);
    }

    /// In the order of the factor.
    const Indices& coordinates() const { return coordinates_; }
    const Cholesky& factor() const { return factor_; }

    /// For a `refined` one: whether every column had curvature of its own, and none was weak.
    bool is_definite() const { return is_definite_; }
    /// For each coordinate of the request but the references: the share of its column's square that
    /// the columns before it leave, down to about 1e-13.
    const Vector& shares() const { return shares_; }

    /// A column with a smaller share must be measured on the rows, if the coarsest column is
    /// rounded by this share of its norm.
    static double weak_share(double rounding) {
        return std::clamp(square(rounding_margin * rounding), weak_pivot, most_weak_pivot);
    }

    /// After refining, this many columns at the end are combinations of the others.
    Index aliased() const { return weak_rows_.cols() + references_; }
    Index rank() const { return factor_.size() - aliased(); }
    /// Whether that is the rank of the columns, as it is if all weak ones could be measured.
    bool knows_rank() const { return knows_rank_; }
    /// The last this many of those are one class of a feature each.
    Index references() const { return references_; }
    /// The columns before this one are well conditioned. The rest had to be measured on the rows.
    Index first_weak() const { return first_weak_; }

    /// For each column from `first` on, in the order of the factor: that column less its regression
    /// on those before.
    Dense residual_directions(Index first) const {
        Dense moves = Dense::Zero(factor_.size(), factor_.size() - first);
        for (Index j = first; j < factor_.size(); ++j) moves(j, j - first) = factor_(j, j);
        factor_.solve_upper(moves, *workers_);
        return moves;
    }
    /// A basis of the moves that change no row.
    Dense null_space() const { return residual_directions(rank()); }

    /// An aliased column's pivot keeps rounding from moving it. Where the penalty has a true slope
    /// in the null space, the pivot is lowered until a step can go as far as x is large, and so
    /// reach the next kink or bound.
    void soften_null_space(const Vector& slopes, const Vector& x, const Vector& norms,
                           double slope_norm) {
        if (aliased() == 0) return;
        Vector along = gather(slopes, coordinates_);
        factor_.solve_lower(along);
        Dense lower = factor_.lower();
        const double extent = abs_dot(norms, x);
        for (Index k = rank(); k < factor_.size(); ++k) {
            const double norm = norms[coordinates_[k]];
            const double slope = std::abs(along[k]) * lower(k, k);
            if (slope > true_slope * slope_norm * norm &&
                slope * norm < square(lower(k, k)) * extent) {
                const double factor = std::sqrt(slope * norm / extent) / lower(k, k);
                for (Index i = k; i < lower.rows(); ++i) lower(i, k) *= factor;
            }
        }
        factor_.assign(std::move(lower));
    }

    /// g^T H^-1 g.
    double decrement(Vector gradient) const {
        factor_.solve_lower(gradient);
        return gradient.dot(gradient);
    }

private:
    // Pivots, as shares of the diagonal.
    static constexpr double jitter = Cholesky::usual_jitter;
    static constexpr double weak_pivot = 1e-8;
    static constexpr double most_weak_pivot = 0.5;
    /// A column may be a difference of others that are this much larger.
    static constexpr double rounding_margin = 1e3;
    /// Below this, rounding in the gradient would decide the column's coefficient.
    static constexpr double least_pivot = 1e-23;
    /// The same beside absorbed effects, which an iterative solve takes out of a column.
    static constexpr double least_projected_pivot = 1e-20;
    /// An aliased column may still have to take over from one that meets a bound.
    static constexpr double aliased_pivot = 1e-12;
    /// A pivot under this share of what was measured is a difference again, to be measured anew.
    static constexpr double cancelled_pivot = 1e-3;
    static constexpr int most_measurements = 4;
    /// Refining may cost this many Hessians, or this many nanoseconds.
    static constexpr double affordable_hessians = 10;
    static constexpr double affordable_cost = 1e8;
    /// A damped Hessian is only a map, and gains little by it.
    static constexpr double map_hessians = 0.5;
    /// A share of the slopes' norm that is ten times their rounding.
    static constexpr double true_slope = 160 * epsilon;

    Index size() const { return std::ssize(order_); }

    /// Shifting all the classes of an unpenalized feature moves no row, so one of them need not be
    /// factored. With the most curved one left out, a separated class is no difference of others.
    static Indices take_reference_classes(const Problem& problem, Expansion& about,
                                          const Vector& ridge, Indices& coordinates) {
        const Index width = problem.shape().width;
        Vector squares;
        Indices references;
        for (Index k = 0; k + width <= std::ssize(coordinates); ++k) {
            const Index first = coordinates[k];
            if (first % width != 0 || coordinates[k + width - 1] != first + width - 1 ||
                ridge[first] > 0)
                continue;
            if (references.empty()) squares = about.moments(0).squares;
            references.push_back(std::max_element(&squares[first], &squares[first] + width) -
                                 squares.data());
        }
        std::erase_if(coordinates,
                      [&](Index j) { return std::ranges::binary_search(references, j); });
        return references;
    }

    /// A reference's row of the factor is minus the sum of its feature's other rows.
    void append_references(const Indices& references, Index width, const Vector& norms) {
        references_ = std::ssize(references);
        Dense lower = factor_.lower(references_);
        for (Index k = 0; k < size(); ++k) {
            const Index first = coordinates_[k] / width * width;
            const auto found = std::ranges::lower_bound(references, first);
            if (found != references.end() && *found < first + width)
                for (Index l = 0; l <= k; ++l)
                    lower(size() + (found - references.begin()), l) -= lower(k, l);
        }
        for (Index k = 0; k < references_; ++k)
            lower(size() + k, size() + k) = std::sqrt(
                std::max(aliased_pivot * curvature_ * square(norms[references[k]]), tiny));
        factor_.assign(std::move(lower));
        coordinates_.insert(coordinates_.end(), references.begin(), references.end());
    }

    void factor_hessian(const Problem& problem, Expansion& about, HessianRequest request,
                        const Vector& ridge, bool refined) {
        coordinates_ = request.coordinates;
        order_ = all_indices(std::ssize(coordinates_));
        const Shape& shape = problem.shape();
        const Vector own_ridge = gather(ridge, coordinates_);
        const Vector squares = tabulate(
            size(), [&](Index k) { return square(problem.columns().norms[coordinates_[k]]); });
        Dense hessian = about.hessian(request);
        least_pivot_ = shape.absorbs ? least_projected_pivot : least_pivot;
        curvature_ = shape.uncentred_curvature;
        for (Index k = 0; k < size(); ++k) {
            curvature_ = std::max(curvature_, hessian(k, k) / std::max(squares[k], tiny));
            hessian(k, k) += own_ridge[k];
        }
        if (curvature_ == 0) curvature_ = 1;
        // The intercepts go first, so that it is a column that repeats them, not the reverse.
        order_ =
            ordered_by(order_, [&](Index j) { return coordinates_[j] < shape.coefficients(); });
        factor_.factor(gather(hessian, order_, order_), jitter, *workers_);

        Indices strong;
        Indices weak;
        const double least_strong = weak_share(max_over(size(), [&](Index k) {
            return roundings_[k] / std::sqrt(std::max(squares[k], tiny));
        }));
        shares_.resize(size());
        // What a column's variance is the difference of. A huge entry adds nothing once its row has
        // lost its curvature.
        Vector sizes = squares * shape.uncentred_curvature;
        if (shape.absorbs && shape.family->separable && request.margin == infinity &&
            !all_over(size(), [&](Index k) { return hessian(k, k) >= least_strong * sizes[k]; }))
            sizes = gather(about.moments(0).squares, coordinates_);
        for (Index k = 0; k < size(); ++k) {
            const Index j = order_[k];
            const double terms = std::max(hessian(j, j), sizes[j]);
            shares_[j] = hessian(j, j) > 0 ? factor_.pivot(k) / terms : 0;
            // A map may give a column without curvature any, but for inference it is aliased.
            const bool is_weak = request.weighting == Weighting::curvature
                                     ? factor_.pivot(k) < least_strong * terms
                                     : shares_[j] < least_strong;
            if (refined) (is_weak ? weak : strong).push_back(j);
        }
        const bool all_curve = all_over(size(), [&](Index k) { return hessian(k, k) > 0; });
        is_definite_ = weak.empty() && all_curve;
        const double hessians =
            request.damping > 0 && request.margin == infinity ? map_hessians : affordable_hessians;
        const bool is_refined =
            request.weighting != Weighting::curvature ||
            (refined && double(weak.size()) * (shape.cost.pass + square(double(size()))) <=
                            hessians * exact_cost(shape, size()) + affordable_cost);
        knows_rank_ = is_refined && all_curve;
        first_weak_ = size() - (is_refined ? std::ssize(weak) : 0);
        if (first_weak_ < size()) {
            factor_strong(hessian, strong, weak);
            // A column whose rows have lost their curvature is judged by what it would have with
            // the others', since the rounding of the gradient does not fade with it.
            refine(
                tabulate(size(), [&](Index k) { return curvature_ * squares[k] + own_ridge[k]; }),
                [&](const Dense& directions) {
                    request.directions = directions;
                    Dense products = about.hessian(request);
                    for (Index l = 0; l < products.cols(); ++l)
                        for (Index k = 0; k < size(); ++k)
                            products(k, l) += own_ridge[k] * directions(k, l);
                    return products;
                });
        }
        for (Index k = 0; k < size(); ++k) coordinates_[k] = request.coordinates[order_[k]];
    }

    void factor_strong(const Dense& hessian, const Indices& strong, const Indices& weak) {
        factor_.factor(gather(hessian, strong, strong), jitter, *workers_);
        weak_rows_ = gather(hessian, strong, weak);
        factor_.solve_lower(weak_rows_, *workers_);
        std::ranges::copy(weak, std::ranges::copy(strong, order_.begin()).out);
    }

    /// `measure(directions)` is the Hessian times them, and `sizes` scale the pivots.
    void refine(const Vector& sizes, const std::function<Dense(const Dense&)>& measure) {
        for (int round = 0; round < most_measurements && aliased() > 0; ++round) {
            // Each direction is a weak column less its regression on the factored ones.
            const Index done = factor_.size();
            const Indices factored(order_.begin(), order_.begin() + done);
            const Indices weak = all_indices(aliased());
            Dense regressions = weak_rows_;
            factor_.solve_upper(regressions, *workers_);
            Dense directions = Dense::Zero(size(), aliased());
            Dense mixture = Dense::Zero(size(), 1);
            for (const Index k : weak) {
                for (Index i = 0; i < done; ++i) directions(factored[i], k) = -regressions(i, k);
                directions(order_[done + k], k) = 1;
                add_scaled((2 + std::sin(double(k * k))) / std::sqrt(sizes[order_[done + k]]),
                           &directions(0, k), mixture.data(), size());
            }
            // Mostly all are exact combinations, as of a factor's levels; one pass can tell.
            if (std::abs(dot(mixture.data(), measure(mixture).data(), size())) <= least_pivot_)
                break;

            // The regressions' residual corrects them, and leaves the Schur complement.
            const Dense products = measure(directions);
            Dense residuals = gather(products, factored, weak);
            factor_.solve_lower(residuals, *workers_);
            add_scaled(1, residuals.data(), weak_rows_.data(), residuals.size());
            Dense schur = Dense::Zero(aliased(), aliased());
            add_product(schur, transposed(directions), transposed(products));
            const Vector least = tabulate(aliased(), [&](Index k) {
                const double rounding = abs_dot(copy_of(&directions(0, k), size()), roundings_);
                return std::max({least_pivot_ * sizes[order_[done + k]],
                                 curvature_ * square(rounding),
                                 cancelled_pivot * std::abs(schur(k, k))});
            });
            residuals = transposed(residuals);
            add_product(schur, residuals, residuals, -1);
            extend(schur, least);
        }
        Dense lower = bordered(all_indices(aliased()));
        for (Index k = factor_.size(); k < size(); ++k)
            lower(k, k) = std::sqrt(aliased_pivot * sizes[order_[k]]);
        factor_.assign(std::move(lower));
    }

    /// The factor with these weak columns' rows below it, and zeros beside them.
    Dense bordered(const Indices& weak) const {
        const Index done = factor_.size();
        Dense lower = factor_.lower(std::ssize(weak));
        by_patches(done, std::ssize(weak),
                   [&](Index j, Index k) { lower(done + k, j) = weak_rows_(j, weak[k]); });
        return lower;
    }

    /// Factors the weak columns whose pivots in the Schur complement exceed `least`.
    void extend(Dense& schur, const Vector& least) {
        Indices taken;
        Indices left;
        for (Index k = 0; k < schur.cols(); ++k) {
            for (const Index l : taken)
                add_scaled(-schur(k, l), &schur(0, l), &schur(0, k), schur.rows());
            const double pivot = schur(k, k);
            (pivot > least[k] ? taken : left).push_back(k);
            for (Index i = 0; i < schur.rows() && pivot > least[k]; ++i)
                schur(i, k) /= std::sqrt(pivot);
        }
        const Index done = factor_.size();
        const Index count = std::ssize(taken);
        Dense lower = bordered(taken);
        copy_panel(gather(schur, taken, taken), Panel(lower).block(done, done, count, count));
        factor_.assign(std::move(lower));

        Dense rows(done + count, std::ssize(left));
        for (Index k = 0; k < rows.cols(); ++k)
            for (Index i = 0; i < rows.rows(); ++i)
                rows(i, k) = i < done ? weak_rows_(i, left[k]) : schur(left[k], taken[i - done]);
        weak_rows_ = std::move(rows);
        const Indices weak(order_.begin() + done, order_.end());
        taken.insert(taken.end(), left.begin(), left.end());
        for (Index k = 0; k < std::ssize(taken); ++k) order_[done + k] = weak[taken[k]];
    }

    Workers* workers_;
    Indices coordinates_;
    Indices order_;              // Each column's place in the request.
    Vector roundings_, shares_;  // By those places.
    Cholesky factor_;
    Dense weak_rows_;  // A column for each weak one's row of the factor.
    Index first_weak_ = 0;
    Index references_ = 0;
    bool is_definite_ = false;
    bool knows_rank_ = false;
    double least_pivot_ = 0;
    double curvature_ = 0;  // The largest mean curvature of any column's rows.
};

}  // namespace aamd::detail
