#pragma once

#include <Eigen/SparseCholesky>

#include "aamd/core/cholesky.hpp"
#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd::mirrors {

/// phi(x) = x^T H x / 2 for a symmetric positive definite H; Euclidean if H is omitted.
class Quadratic final : public MirrorMap {
public:
    using Operator = std::function<void(const Vector& in, Vector& out)>;

    Quadratic() = default;

    /// From H^-1 and H as operators. Without the second it serves the default method, and no mu.
    Quadratic(Index size, Operator solve, Operator multiply = {})
        : solve_(std::move(solve)), multiply_(std::move(multiply)), size_(size) {}

    explicit Quadratic(const Eigen::MatrixXd& H) : size_(H.rows()) {
        check_square(H.rows(), H.cols(), detail::all_finite(H.data(), H.size()));
        const Eigen::MatrixXd other = detail::transposed(H);
        const auto skew = [&](Index k) { return H.data()[k] - other.data()[k]; };
        const auto entry = [&](Index k) { return H.data()[k]; };
        check_symmetric(detail::norm_over(H.size(), skew), detail::norm_over(H.size(), entry));
        detail::Workers alone;
        const auto factor = std::make_shared<detail::Cholesky>();
        check_definite(detail::all_over(H.rows(), [&](Index j) { return H(j, j) > 0; }) &&
                       factor->factor(H, 0, alone));
        solve_ = [factor](const Vector& in, Vector& out) { factor->solve(out = in); };
        multiply_ = [H](const Vector& in, Vector& out) {
            detail::add_image(H, in.data(), out.setZero(in.size()).data());
        };
    }

    template <int Order, class Integer>
    explicit Quadratic(const Eigen::SparseMatrix<double, Order, Integer>& given)
        : size_(given.rows()) {
        using Sparse = Eigen::SparseMatrix<double, Eigen::ColMajor, Integer>;
        Sparse H = given;
        H.makeCompressed();
        check_square(H.rows(), H.cols(), detail::all_finite(H.valuePtr(), H.nonZeros()));
        check_symmetric((H - Sparse(H.transpose())).norm(), H.norm());
        const auto factor = std::make_shared<Eigen::SimplicialLLT<Sparse>>(H);
        check_definite(factor->info() == Eigen::Success);
        solve_ = [factor](const Vector& in, Vector& out) { out = factor->solve(in); };
        multiply_ = [H](const Vector& in, Vector& out) { out = H * in; };
    }

    bool is_euclidean() const { return !solve_; }

    std::string name() const override { return is_euclidean() ? "Quadratic" : "Quadratic(H)"; }
    double value(const Vector& x) const override {
        if (is_euclidean()) return x.dot(x) / 2;
        thread_local Vector image;  // So that a step allocates nothing, and threads share the map.
        gradient(x, image.setZero(x.size()));
        return std::max(x.dot(image), 0.0) / 2;
    }
    void gradient(const Vector& x, Vector& dual) const override {
        detail::require(is_euclidean() || multiply_,
                        "this needs products with H, which a function that solves cannot give. "
                        "Give H itself, or use minimize with the default method and no mu");
        is_euclidean() ? void(dual = x) : multiply_(x, dual);
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        is_euclidean() ? void(x = dual) : solve_(dual, x);
        return true;
    }
    double divergence(const Vector& x, const Vector& y) const override {
        if (is_euclidean()) return (x - y).dot(x - y) / 2;
        thread_local Vector difference;
        return value(difference = x - y);
    }
    void check_size(Index size) const override {
        detail::require(size_ == 0 || size == size_,
                        "mirror: H must have one row for each entry of x");
    }

    bool has_prox(const Penalty& /*penalty*/) const override { return is_euclidean(); }
    void prox(const Penalty& penalty, const Vector& z, const Vector& gradient, double s, Vector& x,
              Vector& q, Vector& steps, Vector& v) const override {
        steps.setConstant(1 / s);
        v = z - steps.cwiseProduct(gradient);
        penalty.prox(v, steps, x, q);
    }

private:
    static void check_square(Index rows, Index cols, bool is_finite) {
        detail::require(rows == cols && rows > 0, "H must be a square matrix");
        detail::require(is_finite, "H must be finite");
    }
    static void check_symmetric(double skew, double norm) {
        constexpr double symmetry_tol = 1e-8;  // Lets a computed inverse pass.
        detail::require(skew <= symmetry_tol * norm, "H must be symmetric");
    }
    static void check_definite(bool is_definite) {
        detail::require(is_definite, "H must be positive definite");
    }

    Operator solve_, multiply_;
    Index size_ = 0;  // 0 if it is not known.
};

}  // namespace aamd::mirrors
