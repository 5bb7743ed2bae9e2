#pragma once

#include "aamd/optimize/minimize/secant_driver.hpp"

namespace aamd::detail {

/// Secant pairs over a quadratic map that the caller gave: L-BFGS with that preconditioner.
class PreconditionedDriver final : public SecantDriver, DualMap {
public:
    PreconditionedDriver(const MirrorMap& map, Index size)
        : SecantDriver(size, secant_memory(size, false), *this), map_(&map) {}

private:
    void begin(const Step& step) override {
        const Iterate& point = step.point();
        Vector move(point.x.size());
        map_->conjugate_gradient(point.gradient, move);
        require(!(move.dot(point.gradient) < 0) && all_finite(move),
                "mirror: the function must solve with a positive definite H");
        scale_ = 1 / (first_caution * guess_curvature(point.x, move));
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        map_->conjugate_gradient(dual, x);
        x *= scale_;
        return true;
    }

    const MirrorMap* map_;
    double scale_ = 1;
};

/// The same over any other map, as LearntDriver does between walls: the steps are straight in
/// eta = grad phi(x). The map gives no Hessians, so their products are differences.
class BentDriver final : public SecantDriver {
public:
    BentDriver(const MirrorMap& map, Index size)
        : SecantDriver(size, memory, tangent_),
          tangent_(map),
          path_(*this),
          dual_moves_(size, memory) {}

private:
    /// Each pair costs a call of the map in each step.
    static constexpr Index memory = 10;
    /// The relative length of a difference, which leaves the product about six digits.
    static constexpr double reach = 1e-6;

    /// The Hessian of phi* at a point.
    struct Tangent final : DualMap {
        explicit Tangent(const MirrorMap& own) : map(&own) {}

        void move_to(const Vector& point) {
            const Vector before = std::exchange(eta, Vector(point.size()));
            map->gradient(point, eta);
            if (!all_finite(eta) || !map->conjugate_gradient(eta, x = point))
                throw std::invalid_argument("mirror: x is outside the domain of " + map->name() +
                                            "; start inside it");
            size = std::max(max_abs(eta), before.size() > 0 ? max_abs(eta - before) : 0);
        }

        bool conjugate_gradient(const Vector& dual, Vector& move) const override {
            constexpr int most_trials = 4;
            double length = reach * size / max_abs(dual);
            for (int trial = 0; trial < most_trials && length < infinity; ++trial, length /= -30) {
                if (!map->conjugate_gradient(eta + dual * length, move)) continue;
                move = (move - x) * (1 / length);
                return true;
            }
            move.setZero();
            return false;
        }

        const MirrorMap* map;
        Vector x, eta;
        double size = 0;  // Of eta, or of its last move.
    };

    /// Turns the secant map's move of x into one of eta.
    struct Path final : DualMap {
        explicit Path(const BentDriver& own) : driver(&own) {}

        bool conjugate_gradient(const Vector& gradient, Vector& u) const override {
            const Tangent& here = driver->tangent_;
            if (driver->secant_.pairs() == 0) {
                u = gradient * (1 / (first_caution * guess_curvature(here.eta, gradient)));
                return true;
            }
            driver->secant_.dual_direction(gradient, driver->dual_moves_, u);
            return true;
        }
        void move(const Vector& /*x*/, const Vector& u, double length,
                  Vector& moved) const override {
            const Tangent& here = driver->tangent_;
            if (!here.map->conjugate_gradient(here.eta - u * length, moved))
                moved.setConstant(not_a_number);
        }

        const BentDriver* driver;
    };

    const DualMap& map() const override { return path_; }
    void begin(const Step& step) override {
        constexpr double most_error = 1e-3;
        tangent_.move_to(step.point().x);
        require(std::exchange(has_begun_, true) ||
                    max_abs(tangent_.x - step.point().x) <= most_error * (1 + max_abs(tangent_.x)),
                "mirror: conjugate_gradient must be the inverse of gradient");
    }

    bool add_pair(const Step& step) override {
        const Index size = step.point().x.size();
        Vector dual_move = tangent_.eta;
        tangent_.move_to(step.point().x);
        dual_move = tangent_.eta - dual_move;
        Vector move(size);
        // Where the map has not changed for the first pair, it is taken to be quadratic.
        bool has_changed = true;
        secant_.transport([&](Index slot, double* own) {
            constexpr double same = 1e-4;
            if (!has_changed) return;
            tangent_.conjugate_gradient(copy_of(&dual_moves_(0, slot), size), move);
            has_changed = slot > 0 || !(max_abs(move - copy_of(own, size)) < same * max_abs(move));
            std::copy_n(move.data(), size, own);
        });
        tangent_.conjugate_gradient(dual_move, move);
        if (!secant_.add(step.previous(), step.point(), &move)) return false;
        std::copy_n(dual_move.data(), size, &dual_moves_(0, secant_.newest()));
        return true;
    }

    double refit(const Step& /*step*/) override {
        secant_.rescale();
        return 1;
    }

    Tangent tangent_;
    Path path_;
    Dense dual_moves_;  // Of eta, by slot.
    bool has_begun_ = false;
};

}  // namespace aamd::detail
