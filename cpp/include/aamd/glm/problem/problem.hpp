#pragma once

#include "aamd/core/workers.hpp"
#include "aamd/data/data.hpp"
#include "aamd/glm/problem/regularizer.hpp"
#include "aamd/method/objective.hpp"

namespace aamd::detail {

/// The weighted moments of the columns, one entry for each coordinate.
struct Columns {
    Vector norms;
    Vector means;  ///< Zero without an intercept.
    /// 1 / (variance * a typical curvature of the loss), or 0 for a constant column: it turns a
    /// squared gradient entry into the objective's units.
    Vector inverse_curvatures;

    Columns select(const Indices& coordinates) const {
        return {gather(norms, coordinates), gather(means, coordinates),
                gather(inverse_curvatures, coordinates)};
    }
};

/// Each predictor is a sum that may cancel, and its error passes through the loss's slope.
inline double value_noise(const Evaluation& point, const Columns& columns) {
    return 2 * epsilon * std::sqrt(point.sums.slope_square) * abs_dot(columns.norms, point.x);
}

/// loss + h, for the whole model or a working set. As an Objective it is the smooth part.
class Problem final : public Objective {
public:
    Problem(Data& data, const Regularizer& regularizer, const Columns& columns, double least_loss,
            Workers& workers)
        : data_(&data),
          regularizer_(&regularizer),
          columns_(&columns),
          least_loss_(least_loss),
          workers_(&workers) {}

    Data& data() const { return *data_; }
    const Data::Shape& shape() const { return data_->shape(); }
    const Regularizer& regularizer() const { return *regularizer_; }
    const Columns& columns() const { return *columns_; }
    Workers& workers() const { return *workers_; }
    /// The infimum of the loss over all predictors.
    double least_loss() const { return least_loss_; }

    /// Whether any coefficient but the intercepts is unpenalized.
    bool has_free_features() const {
        const Indices& free = regularizer_->unpenalized();
        return !free.empty() && free.front() < shape().weights();
    }

    double operator()(const Vector& x, Vector& gradient) override {
        evaluate(x);
        gradient = last_.gradient;
        return last_.sums.value + regularizer_->add_smooth(x, gradient);
    }

    double value_noise() const override { return detail::value_noise(last_, *columns_); }

    /// Costs no pass if x is the point evaluated last. Valid until the next evaluation.
    const Evaluation& at(const Vector& x) {
        evaluate(x);
        last_.fun = last_.sums.value + regularizer_->value(x);
        return last_;
    }

    /// The same, when the objective's value is known.
    const Evaluation& at(const Vector& x, double fun) {
        evaluate(x);
        last_.fun = fun;
        return last_;
    }

    /// Takes over an evaluation of the same data.
    void adopt(Evaluation evaluation) { last_ = std::move(evaluation); }
    /// Hands over the last evaluation.
    Evaluation release() { return std::exchange(last_, {}); }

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
    void evaluate(const Vector& x) {
        if (is_same(last_.x, x) && x.size() > 0) return;
        last_.gradient.resize(x.size());
        last_.sums = data_->evaluate(x, last_.gradient);
        last_.x = x;
    }

    Data* data_;
    const Regularizer* regularizer_;
    const Columns* columns_;
    double least_loss_;
    Workers* workers_;
    Evaluation last_;
};

}  // namespace aamd::detail
