#pragma once

#include <Eigen/Eigenvalues>
#include <cmath>
#include <stdexcept>

#include "library.hpp"

namespace bench {

/// The largest singular value, by Lanczos iteration on A^T A. Power iteration would stop well
/// short on the quartic's matrices, whose largest values crowd together.
inline double spectral_norm(const RowMatrix& A) {
    constexpr Index most = 80;
    Vector diagonal(most);
    Vector beside(most);
    Vector previous = Vector::Zero(A.cols());
    Vector current = Vector::Random(A.cols()).normalized();
    Index count = 0;
    for (double length = 0; count < most;) {
        Vector next = A.transpose() * (A * current) - length * previous;
        diagonal[count] = next.dot(current);
        next -= diagonal[count] * current;
        length = beside[count++] = next.norm();
        if (length <= 1e-12 * diagonal[0]) break;
        previous = current;
        current = next / length;
    }
    Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
    // Eigen's test of convergence assumes entries of order 1, and this entry point does not scale.
    const double scale = diagonal.head(count).maxCoeff();
    solver.computeFromTridiagonal(diagonal.head(count) / scale, beside.head(count - 1) / scale,
                                  Eigen::EigenvaluesOnly);
    if (solver.info() != Eigen::Success) throw std::runtime_error("the spectral norm is unknown");
    return std::sqrt(scale * solver.eigenvalues().maxCoeff());
}

}  // namespace bench
