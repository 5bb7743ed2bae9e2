#pragma once

#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd::detail {

/// L and mu stay above this, so that their inverses are finite.
inline constexpr double least_curvature = 1e-290;

struct Parameters {
    double L = 1;
    double alpha = 1;
    double mu = 1;
};

/// The paper's algorithm, formula by formula. G = grad f(x) + q and G+ = grad f(x+) + q share the
/// subgradient q of the penalty at x+, which is zero on a smooth problem. Step runs the trials.
struct Algorithm {
    struct Terms {
        double b1, b2, b3;
        double dual_divergence;   ///< D_phi*(G+, G)
        double cross, allowance;  ///< b2 = alpha cross - allowance
    };

    /// x+ = (x + alpha y - u / L) / (1 + alpha). With a penalty it is the prox around `centre`.
    auto smooth_move(const Vector& x, const Parameters& p) const {
        return x + (p.alpha / (1 + p.alpha) * (y - x) - u * (1 / (p.L * (1 + p.alpha))));
    }
    auto centre(const Vector& x, const Parameters& p) const {
        return x + p.alpha / (1 + p.alpha) * (y - x);
    }

    /// grad phi(y+) = (grad phi(y) + alpha grad phi(x+) - alpha G+ / mu) / (1 + alpha).
    /// False if that is outside the dual domain.
    bool move_leader(const Vector& next_x, const Vector& next_G, const Parameters& p) {
        map->gradient(next_x, next_eta);
        next_eta = eta + p.alpha / (1 + p.alpha) * (next_eta - eta - next_G * (1 / p.mu));
        return map->conjugate_gradient(next_eta, next_y);
    }

    /// (1 + alpha) E+ <= E + b1 + b2 + b3, with D_phi*(a, b) = D_phi(grad phi*(b), grad phi*(a)).
    Terms terms(const Vector& next_x, const Vector& next_G, double D_f, const Parameters& p) const {
        const auto D = [this](const Vector& a, const Vector& b) { return map->divergence(a, b); };
        const double dual_divergence = D(u, next_u);
        const double cross = next_G.dot(y - next_y);
        const double allowance = D(zero, next_u) / p.L + p.mu * D(next_y, y);
        return {.b1 = dual_divergence / p.L - D_f,
                .b2 = p.alpha * cross - allowance,
                .b3 = -D(u, zero) / p.L - p.alpha * p.mu * D(next_y, next_x),
                .dual_divergence = dual_divergence,
                .cross = cross,
                .allowance = allowance};
    }

    /// A trial is accepted if this is not positive. If it is, L grows by c1 or more where b1 > 0,
    /// and alpha shrinks by c2 or more where b2 > 0.
    static double next_budget(double budget, double b, const Parameters& p) {
        return (budget + b) / (1 + p.alpha);
    }
    static constexpr double c1 = 2;
    static constexpr double c2 = 1.5;

    const MirrorMap* map = nullptr;
    Vector y, next_y, eta, next_eta;  // eta = grad phi(y)
    Vector u, next_u;                 // grad phi*(G) and grad phi*(G+)
    Vector zero;
};

}  // namespace aamd::detail
