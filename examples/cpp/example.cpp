#include <aamd/aamd.hpp>
#include <iostream>

int main() {
    // A sparse logistic model: only the first two of eight features decide the label.
    const Eigen::MatrixXd X = Eigen::MatrixXd::Random(1000, 8);
    const aamd::Vector scores = 2 * X.col(0) - X.col(1) + aamd::Vector::Random(1000);
    const aamd::Vector y = (scores.array() > 0).cast<double>();
    const aamd::GlmResult fit =
        aamd::solve_glm(X, y, {.family = aamd::Family::logistic, .alpha = 0.03, .l1_ratio = 1});
    std::cout << fit.message << "\ncoefficients: " << fit.coef.transpose() << '\n';
    if (fit.gap) std::cout << "at most " << *fit.gap << " above the optimum\n";

    // Any smooth convex function: return its value and fill its gradient.
    const aamd::Vector centre{{0.9, 0.5, -1.0}};
    const auto f = [&](const aamd::Vector& x, aamd::Vector& gradient) {
        gradient = (x - centre).array().sinh();
        return (x - centre).array().cosh().sum();
    };
    const aamd::penalties::Simplex simplex;
    const aamd::Result nearest =
        aamd::minimize(f, aamd::Vector::Zero(3), {.tol = 1e-9}, {.penalty = &simplex});
    std::cout << nearest.message << "\nx: " << nearest.x.transpose() << '\n';

    return fit.success() && nearest.success() ? 0 : 1;
}
