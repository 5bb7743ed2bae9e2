#pragma once

#include "aamd/model/likelihood.hpp"
#include "aamd/model/regularizer.hpp"
#include "aamd/optimize/mirrors/centred_diagonal.hpp"
#include "aamd/optimize/step/objective.hpp"

namespace aamd::detail {

/// The weighted moments of the columns, one entry for each coordinate.
struct Columns {
    Vector norms;
    Vector means;  ///< Zero without an intercept.
    /// 1 / (variance * a typical curvature of the loss), or 0 for a constant column: it turns a
    /// squared gradient entry into the objective's units.
    Vector inverse_curvatures;
    double total = 0;  ///< The sum of the weights, if the means do not matter; else 0.

    static Columns of(const Moments& moments, const Shape& shape, double total, double curvature) {
        Columns own{moments.squares.cwiseSqrt(), Vector::Zero(shape.size()), {}, total};
        for (Index j = 0; j < (total > 0 ? shape.coefficients() : 0); ++j)
            own.means[j] = moments.sums[j] / total;
        own.inverse_curvatures = tabulate(
            shape.size(), [=, squares = moments.squares.data(), means = own.means.data()](Index j) {
                const double variance =
                    curvature * centred_square(squares[j], total * square(means[j]));
                return variance > tiny ? 1 / variance : 0;
            });
        return own;
    }

    Columns select(const Indices& coordinates) const {
        return {gather(norms, coordinates), gather(means, coordinates),
                gather(inverse_curvatures, coordinates), total};
    }
};

/// Each predictor is a sum that may cancel, and its error passes through the loss's slope.
inline double value_noise(const Evaluation& point) {
    return 2 * epsilon * std::sqrt(point.sums.slope_square) * point.terms;
}

/// loss + h, for the whole model or a working set. As an Objective it is the smooth part, and it
/// holds the point that a step has evaluated last.
class Problem final : public Objective {
public:
    Problem(Likelihood& likelihood, const Regularizer& regularizer, const Columns& columns,
            double least_loss, Workers& workers)
        : likelihood_(&likelihood),
          regularizer_(&regularizer),
          columns_(&columns),
          least_loss_(least_loss),
          workers_(&workers) {}

    Likelihood& likelihood() const { return *likelihood_; }
    const Shape& shape() const { return likelihood_->shape(); }
    const Regularizer& regularizer() const { return *regularizer_; }
    const Columns& columns() const { return *columns_; }
    Workers& workers() const { return *workers_; }
    /// The infimum of the loss over all predictors.
    double least_loss() const { return least_loss_; }

    double excess(const Evaluation& point) const { return point.sums.value - least_loss_; }

    /// Whether any coefficient but the intercepts is unpenalized.
    bool has_free_features() const {
        const Indices& free = regularizer_->unpenalized();
        return !free.empty() && free.front() < shape().coefficients();
    }

    double operator()(const Vector& x, Vector& gradient) override {
        evaluate(x);
        gradient = last_.gradient;
        return last_.sums.value + regularizer_->add_smooth(x, gradient);
    }

    double value_noise() const override { return detail::value_noise(last_); }

    /// Costs no pass if x is the point evaluated last. Valid until the next evaluation, and without
    /// `fun`.
    const Point& evaluate(const Vector& x) {
        if (last_.about && is_same(last_.x, x)) return last_;
        likelihood_->move(last_, x);
        last_.terms = abs_dot(columns_->norms, x);
        last_.fun = not_a_number;
        return last_;
    }

    /// The same with `fun`, which a step may know already.
    const Point& at(const Vector& x, std::optional<double> fun = {}) {
        evaluate(x);
        if (std::isnan(last_.fun))
            last_.fun = fun ? *fun : last_.sums.value + regularizer_->value(x);
        return last_;
    }

    /// Takes over a point of the same likelihood, or hands the last one over.
    const Point& adopt(Point point) {
        last_ = std::move(point);
        last_.terms = abs_dot(columns_->norms, last_.x);
        last_.fun = last_.sums.value + regularizer_->value(last_.x);
        return last_;
    }
    Point release() { return std::exchange(last_, {}); }

    /// sum_j G_j^2 / curvature_j for a subgradient G: the violation of optimality, in the
    /// objective's units.
    double violation(const Vector& subgradient) const {
        return weighted_square(subgradient, columns_->inverse_curvatures);
    }

    /// The coordinates off every kink and bound, and those that the gradient would take off one; of
    /// the latter, only the worst if there are many.
    Indices movable(const Evaluation& point) const {
        Vector violations = point.gradient;
        regularizer_->complete(point.x, violations);
        for (Index j = 0; j < violations.size(); ++j)
            violations[j] *= violations[j] * columns_->inverse_curvatures[j];
        const std::vector<ScalarPenalty> terms = regularizer_->terms_at(point.x);
        Indices free;
        Indices entering;
        for (Index j = 0; j < point.x.size(); ++j) {
            if (columns_->norms[j] == 0) continue;
            if (terms[j].smooth_at(point.x[j]))
                free.push_back(j);
            else if (violations[j] > 0 && terms[j].lower < terms[j].upper)
                entering.push_back(j);
        }
        constexpr Index spare = 100;  // Beyond doubling the count.
        const Index count = std::ssize(free);
        for (const Index j : largest(std::move(entering), count + spare, violations))
            free.push_back(j);
        sort(free);
        return free;
    }

private:
    Likelihood* likelihood_;
    const Regularizer* regularizer_;
    const Columns* columns_;
    double least_loss_;
    Workers* workers_;
    Point last_;
};

}  // namespace aamd::detail
