#pragma once

#include "aamd/optimize/prox/compact_secant.hpp"
#include "aamd/optimize/prox/polyhedron.hpp"

namespace aamd::detail {

/// The prox of a Polyhedron in a secant map: the move p from z that minimizes
/// m(p) = gradient^T p + s p^T B p / 2 with the penalty.
///
/// A prox in the diagonal names a face, and Newton's method solves the model on it. The steps
/// between such faces descend the forward-backward envelope (Patrinos and Bemporad, 2013), which
/// is convex and smooth, so they cannot cycle.
class SecantNewton {
public:
    SecantNewton(CompactSecant& B, const Polyhedron& set, const Vector& z, const Vector& gradient,
                 double s)
        : B_(&B), set_(&set), z_(&z), gradient_(&gradient), s_(s) {}

    /// x is NaN if it fails.
    void solve(Vector& x, Vector& q) {
        const Vector& z = *z_;
        const Vector& D = B_->diagonal();
        const double share = 1 / (2 * B_->stiffness());
        const Vector steps = tabulate(z.size(), [&](Index j) { return share / (s_ * D[j]); });
        // The envelope's own point, which need not be feasible, and s B times it.
        Vector p = Vector::Zero(z.size());
        Vector bent = p;
        const auto look = [&](const Vector& move, const Vector& own_bent) {
            set_->descend(Polyhedron::Path::through_walls, z + move, *gradient_ + own_bent, steps,
                          x, q);
        };
        look(p, bent);
        double length = 1;
        for (int round = 0; round < most_rounds && all_finite(x); ++round) {
            const Vector reached = x - z;
            const Vector bent_there = times(reached);
            const Vector direction = reached + face_move(x, *gradient_ + bent_there + q) - p;
            const Vector bend = times(direction);
            const auto slope = [&](double t) {
                return sum_over(z.size(), [&](Index j) {
                    return direction[j] * ((*gradient_)[j] + bent[j] + t * bend[j] + q[j]) -
                           bend[j] * (p[j] + t * direction[j] - (x[j] - z[j]));
                });
            };
            const double first = slope(0);
            if (!(-first > accuracy * reached.dot(bent_there))) break;
            const Vector before = x;
            length = search_line(first, std::min(growth * length, 1.0), 1, [&](double t) {
                look(p + direction * t, bent + bend * t);
                return slope(t);
            });
            add_scaled(length, direction.data(), p.data(), p.size());
            add_scaled(length, bend.data(), bent.data(), p.size());
            if (max_abs(x - before) <= rounding * max_abs(x)) break;
        }
        if (!set_->is_curved() || !all_finite(x)) return;
        // x is the prox in D for the gradient plus s (B - D) p. That prox now follows the walls.
        p = x - z;
        set_->descend(Polyhedron::Path::curved, z, *gradient_ + times(p) - D.cwiseProduct(p) * s_,
                      steps * (1 / share), x, q);
        if (max_abs(x) > most_growth * (max_abs(z) + max_abs(p))) x.setConstant(not_a_number);
    }

private:
    static constexpr int most_rounds = 100;
    /// A trial is at most this much longer than the last step, since a far prox takes many rounds.
    static constexpr double growth = 10;
    /// The share of the gain that may be left.
    static constexpr double accuracy = 1e-6;
    static constexpr double rounding = 16 * epsilon;
    /// A curve that takes x this much further than the straight move is not worth an evaluation.
    static constexpr double most_growth = 1e6;

    Vector times(const Vector& p) const {
        Vector image(p.size());
        B_->multiply(p, image);
        return image * s_;
    }

    /// The Newton move on the face of x. The rows' multipliers solve a Schur complement.
    Vector face_move(const Vector& x, const Vector& total_gradient) const {
        const ConstraintRows& rows = set_->rows();
        const std::vector<ScalarPenalty>& terms = set_->terms(Polyhedron::Path::through_walls);
        const Vector weights = tabulate(x.size(), [&](Index j) {
            return terms[j].smooth_at(x[j]) ? 1 / (B_->diagonal()[j] + terms[j].l2 / s_) : 0;
        });
        B_->set_face(weights);
        const auto response = [&](const Vector& force) {
            const Vector base = weights.cwiseProduct(force);
            Vector correction(x.size());
            B_->solve_on_face(base, correction);
            return Vector(base + weights.cwiseProduct(correction));
        };
        Vector move = response(total_gradient * (-1 / s_));
        Indices held = all_indices(rows.count());
        std::erase_if(held, [&](Index i) {
            return set_->prox_multipliers()[i] == 0 && rows.lower[i] < rows.upper[i];
        });
        if (held.empty()) return move;
        const auto across = [&](const Vector& own) { return gather(rows.times(own), held); };
        Dense schur = rows.gram(held, weights);
        B_->add_face_correction(across, schur);
        Cholesky factor;
        factor.factor(schur, Cholesky::usual_jitter, set_->workers());
        for (int refinement = 0; refinement < 2; ++refinement) {
            Vector multipliers = across(move);
            factor.solve(multipliers);
            move -= response(rows.transposed_times(multipliers, held));
        }
        return move;
    }

    CompactSecant* B_;
    const Polyhedron* set_;
    const Vector *z_, *gradient_;
    double s_;
};

}  // namespace aamd::detail
