#pragma once

#include <Eigen/Cholesky>

#include "aamd/method/mirror_map.hpp"

namespace aamd::mirrors {

/// phi(x) = x^T H x / 2 for a symmetric positive definite H; Euclidean if H is omitted.
class Quadratic final : public MirrorMap {
public:
    Quadratic() = default;
    explicit Quadratic(const Eigen::MatrixXd& H) : H_(H) {
        detail::require(H.rows() == H.cols() && H.size() > 0, "H must be a square matrix");
        detail::require(H.allFinite(), "H must be finite");
        detail::require(H.isApprox(H.transpose(), 1e-8), "H must be symmetric");
        detail::require(factor_.compute(H).info() == Eigen::Success, "H must be positive definite");
    }

    [[nodiscard]] std::string name() const override {
        return euclidean() ? "Quadratic" : "Quadratic(H)";
    }
    [[nodiscard]] double value(const Vector& x) const override { return half_square(x); }
    void gradient(const Vector& x, Vector& dual) const override {
        if (euclidean())
            dual = x;
        else
            dual.noalias() = H_ * x;
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = dual;
        if (!euclidean()) factor_.solveInPlace(x);
        return true;
    }
    [[nodiscard]] double divergence(const Vector& x, const Vector& y) const override {
        return half_square(x - y);
    }
    void check_size(Index size) const override {
        detail::require(euclidean() || size == H_.rows(),
                        "mirror: H must have one row for each entry of x");
    }

    [[nodiscard]] bool has_prox(const Penalty& /*penalty*/) const override { return euclidean(); }
    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        steps.setConstant(1 / s);
        v = z - gradient * (1 / s);
        penalty.prox(v, steps, x, q);
    }

private:
    [[nodiscard]] bool euclidean() const { return H_.size() == 0; }

    /// As |L^T x|^2 / 2, which is never negative, and by columns, which needs no temporary.
    template <class Expression>
    [[nodiscard]] double half_square(const Expression& x) const {
        if (euclidean()) return 0.5 * x.squaredNorm();
        double sum = 0;
        for (Index j = 0, size = H_.rows(); j < size; ++j)
            sum += detail::square(factor_.matrixLLT().col(j).tail(size - j).dot(x.tail(size - j)));
        return 0.5 * sum;
    }

    Eigen::MatrixXd H_;
    Eigen::LLT<Eigen::MatrixXd> factor_;
};

}  // namespace aamd::mirrors
