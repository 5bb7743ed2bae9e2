#pragma once

#include <memory>
#include <vector>

#include "aamd/optimize/mirrors/diagonal.hpp"
#include "aamd/optimize/mirrors/norm_polynomial.hpp"
#include "aamd/optimize/mirrors/quadratic.hpp"
#include "aamd/optimize/mirrors/symmetrized_logistic.hpp"
#include "aamd/optimize/step/objective.hpp"
#include "support.hpp"

namespace aamd::test {

/// f(x) = mu phi(x) + weight mean_i softplus(a_i.x) - <c, x>, so f - mu phi is convex. The tilt c
/// makes `solution` minimize f + g, for any g that has the subgradient `q` there.
class Planted final : public detail::Objective {
public:
    static constexpr Index size = 8;

    Planted(const MirrorMap& map, double mu, double weight, const Vector& solution,
            const Vector& q = Vector::Zero(size))
        : map_(&map), mu_(mu), weight_(weight / double(rows_.cols())) {
        Vector gradient(size);
        (*this)(solution, gradient);
        tilt_ = gradient + q;
    }

    /// Allocates nothing.
    double operator()(const Vector& x, Vector& gradient) override {
        map_->gradient(x, gradient);
        gradient = mu_ * gradient - tilt_;
        double value = mu_ * map_->value(x) - tilt_.dot(x);
        for (Index i = 0; i < rows_.cols(); ++i) {
            const double score = rows_.col(i).dot(x);
            value += weight_ * softplus(score);
            gradient += weight_ * sigmoid(score) * rows_.col(i);
        }
        return value;
    }

    double value(const Vector& x) {
        Vector unused(size);
        return (*this)(x, unused);
    }

private:
    Dense rows_ = random_matrix(size, 6, 1);
    Vector tilt_ = Vector::Zero(size);
    const MirrorMap* map_;
    double mu_;
    double weight_;
};

inline std::vector<std::unique_ptr<MirrorMap>> every_map() {
    const Dense root = random_matrix(Planted::size, 2 * Planted::size, 2);
    std::vector<std::unique_ptr<MirrorMap>> maps;
    maps.push_back(std::make_unique<mirrors::Quadratic>());
    maps.push_back(std::make_unique<mirrors::Quadratic>(root * root.transpose()));
    maps.push_back(std::make_unique<mirrors::Diagonal>(Vector::LinSpaced(Planted::size, 0.2, 5)));
    maps.push_back(std::make_unique<mirrors::NormPolynomial>());
    maps.push_back(std::make_unique<mirrors::SymmetrizedLogistic>());
    return maps;
}

}  // namespace aamd::test
