#pragma once

#include <Eigen/Cholesky>

#include "aamd/model/glm.hpp"
#include "support.hpp"

// Linear models by the textbook, sharing no code with the library.
namespace aamd::test {

struct Examples {
    Dense X;
    Vector y;
};

/// Targets that follow X loosely, so that no two classes are separable.
inline Examples examples(Family family, Index rows, Index cols, double density = 1) {
    const Dense X = random_matrix(rows, cols, 24, density).cast<float>().cast<double>();
    Vector y = X * random_vector(cols, 25) / std::sqrt(double(cols)) + random_vector(rows, 26);
    for (double& t : y) {
        if (family == Family::logistic) t = double(t > 0);
        if (detail::traits(family).ties_classes()) t = double(t > -0.3) + double(t > 0.3);
        if (family == Family::poisson) t = std::floor(2 * std::exp(t));
    }
    return {X, y};
}

/// A Gaussian, logistic or Poisson loss and its two derivatives in t.
struct RowLoss {
    RowLoss(Family family, double y, double t) {
        if (detail::traits(family).quadratic) {
            *this = {(t - y) * (t - y) / 2, t - y, 1};
        } else if (family == Family::logistic) {
            *this = {softplus(y > 0 ? -t : t), sigmoid(t) - y, sigmoid(t) * sigmoid(-t)};
        } else {
            *this = {std::exp(t) - y * t, std::exp(t) - y, std::exp(t)};
        }
    }
    RowLoss(double loss, double first, double second)
        : value(loss), slope(first), curvature(second) {}

    double value = 0;
    double slope = 0;
    double curvature = 0;
};

/// The mean loss plus alpha |w|^2 / 2 at x = (w, intercept), with its derivatives.
struct Expansion {
    Expansion(const Examples& data, Family family, double alpha, const Vector& x) {
        const Index rows = data.X.rows();
        const Index cols = data.X.cols();
        Dense design = Dense::Ones(rows, cols + 1);
        design.leftCols(cols) = data.X;
        const Vector scores = design * x;
        Vector slopes(rows);
        Dense weighted = design;
        for (Index i = 0; i < rows; ++i) {
            const RowLoss loss(family, data.y[i], scores[i]);
            value += loss.value / double(rows);
            slopes[i] = loss.slope / double(rows);
            weighted.row(i) *= loss.curvature / double(rows);
        }
        gradient = design.transpose() * slopes;
        hessian = design.transpose() * weighted;
        for (Index j = 0; j < cols; ++j) {
            value += alpha * x[j] * x[j] / 2;
            gradient[j] += alpha * x[j];
            hessian(j, j) += alpha;
        }
    }

    double value = 0;
    Vector gradient;
    Dense hessian;
};

/// The optimal value, by damped Newton steps.
inline double newton_optimum(const Examples& data, Family family, double alpha) {
    Vector x = Vector::Zero(data.X.cols() + 1);
    for (int k = 0; k < 200; ++k) {
        const Expansion here(data, family, alpha, x);
        Vector move = here.hessian.llt().solve(here.gradient);
        if (move.dot(here.gradient) < 1e-14 * (1 + std::abs(here.value))) return here.value;
        REQUIRE(move.allFinite());
        while (!(Expansion(data, family, alpha, x - move).value <= here.value)) move /= 2;
        x -= move;
    }
    FAIL("the reference did not converge");
    return 0;
}

}  // namespace aamd::test
