#pragma once

#include "aamd/core/cholesky.hpp"
#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd::mirrors {

/// phi(x) = x^T H x / 2 for a symmetric positive definite H; Euclidean if H is omitted.
class Quadratic final : public MirrorMap {
public:
    Quadratic() = default;
    explicit Quadratic(const Eigen::MatrixXd& H) : H_(H) {
        detail::require(H.rows() == H.cols() && H.size() > 0, "H must be a square matrix");
        detail::require(detail::all_finite(H.data(), H.size()), "H must be finite");
        constexpr double symmetry_tol = 1e-8;  // Lets a computed inverse pass.
        const Eigen::MatrixXd other = detail::transposed(H);
        const auto skew = [&](Index k) { return H.data()[k] - other.data()[k]; };
        const auto entry = [&](Index k) { return H.data()[k]; };
        detail::require(
            detail::norm_over(H.size(), skew) <= symmetry_tol * detail::norm_over(H.size(), entry),
            "H must be symmetric");
        detail::Workers alone;
        detail::require(detail::all_over(H.rows(), [&](Index j) { return H(j, j) > 0; }) &&
                            factor_.factor(H, 0, alone),
                        "H must be positive definite");
    }

    std::string name() const override { return euclidean() ? "Quadratic" : "Quadratic(H)"; }
    double value(const Vector& x) const override {
        return half_square(x.size(), [&](Index j) { return x[j]; });
    }
    void gradient(const Vector& x, Vector& dual) const override {
        dual = x;
        if (!euclidean()) detail::add_image(H_, x.data(), dual.setZero().data());
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = dual;
        if (!euclidean()) factor_.solve(x);
        return true;
    }
    double divergence(const Vector& x, const Vector& y) const override {
        return half_square(x.size(), [&](Index j) { return x[j] - y[j]; });
    }
    void check_size(Index size) const override {
        detail::require(euclidean() || size == H_.rows(),
                        "mirror: H must have one row for each entry of x");
    }

    bool has_prox(const Penalty& /*penalty*/) const override { return euclidean(); }
    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        steps.setConstant(1 / s);
        v = z - steps.cwiseProduct(gradient);
        penalty.prox(v, steps, x, q);
    }

private:
    bool euclidean() const { return H_.size() == 0; }

    /// As |L^T x|^2 / 2, which is never negative, and by columns, which needs no temporary.
    template <class Entry>
    double half_square(Index size, const Entry& x) const {
        if (euclidean()) return 0.5 * detail::sum_over(size, [&](Index j) { return x(j) * x(j); });
        double sum = 0;
        for (Index j = 0; j < size; ++j)
            sum += detail::square(
                detail::sum_over(size - j, [&](Index k) { return factor_(j + k, j) * x(j + k); }));
        return 0.5 * sum;
    }

    Eigen::MatrixXd H_;
    detail::Cholesky factor_;
};

}  // namespace aamd::mirrors
