#pragma once

#include "aamd/design/levels/schur_complement.hpp"

namespace aamd::detail {

/// Preconditioned conjugate gradients on the Schur complement. They tell it how much work lies
/// ahead.
class SchurSolver {
public:
    SchurSolver(const LevelRows& rows, SchurComplement& schur, const Clock& clock)
        : rows_(&rows), schur_(&schur), clock_(clock) {}

    /// Replaces b, which goes by the matrix's coordinates, with the solution, for `Width` right
    /// sides side by side. Each ends when its sum of r_j^2 / H_jj meets its goal. Returns the
    /// solution of S, and its right side plus its residual.
    template <Index Width>
    std::pair<Vector, Vector> solve(double* b, std::array<double, Width> goals,
                                    const Vector& floors) {
        using Each = std::array<double, Width>;
        const Index size = rows_->rest();
        const auto products = [&](const Vector& x, const Vector& y, const auto& weight) {
            Each sums{};
            for (Index j = 0; j < size; ++j)
                for (Index k = 0; k < Width; ++k)
                    sums[k] += weight(j) * x[j * Width + k] * y[j * Width + k];
            return sums;
        };
        const auto plain = [](Index) { return 1.0; };
        Vector r = size > 0 ? rows_->reduce<Width>(b) : Vector::Zero(Width);
        Vector v = Vector::Zero(r.size());
        Vector direction = v;
        const Vector given = r;
        bool is_biased = true;
        Each last{};
        Each first_sizes{};
        Each last_sizes{};
        std::vector<double> distances;  // The logarithm of the farthest one's ratio to its goal.
        for (Index done = 0; done < most_iterations && !clock_.expired(); ++done) {
            const Each sizes = products(r, r, [&](Index j) { return rows_->rest_inverse(j); });
            if (done == 0) first_sizes = sizes;
            // The right side's rounding has a part in the null space, which no iteration removes.
            for (Index k = 0; k < Width; ++k)
                if (goals[k] < square(noise_share) * first_sizes[k] &&
                    sizes[k] < square(noise_margin) * goals[k] && sizes[k] > last_sizes[k])
                    goals[k] = std::max(goals[k], sizes[k]);
            last_sizes = sizes;
            const double distance =
                max_over(Width, [&](Index k) { return std::log(sizes[k] / (goals[k] + tiny)); });
            if (all_over(Width, [&](Index k) { return !(sizes[k] > goals[k]); }) ||
                (floors.size() > 0 &&
                 all_over(size, [&](Index j) { return std::abs(r[j]) <= floors[j]; }))) {
                if (!std::exchange(is_biased, false)) break;
                // The jitter has held the solution back, which one more solve makes up for.
                for (Index k = 0; k < size * Width; ++k)
                    r[k] += LevelRows::jitter * rows_->totals[k / Width] * v[k];
                last = {};
                last_sizes.fill(infinity);
                continue;
            }
            rows_->workers->poll();
            distances.push_back(distance);
            if (done >= rate_window && is_biased) {
                const Index window = std::max(rate_window, done / 2);
                const double rate =
                    std::max(distances[done - window] - distance, tiny) / double(window);
                if (schur_->invest(std::min(distance / rate, farthest_forecast * double(done)) *
                                   schur_->iteration_cost(Width)))
                    last = {};
            }

            const Vector z = schur_->precondition(r, Width);
            const Each next = products(r, z, plain);
            Each turns;
            for (Index k = 0; k < Width; ++k) turns[k] = last[k] > 0 ? next[k] / last[k] : 0;
            for (Index k = 0; k < size * Width; ++k)
                direction[k] = z[k] + turns[k % Width] * direction[k];
            const Vector change = schur_->multiply<Width>(direction);
            Each lengths = products(direction, change, plain);
            for (Index k = 0; k < Width; ++k)
                lengths[k] = sizes[k] > goals[k] && lengths[k] > 0 ? next[k] / lengths[k] : 0;
            if (lengths == Each{}) break;
            for (Index k = 0; k < size * Width; ++k) {
                v[k] += lengths[k % Width] * direction[k];
                r[k] -= lengths[k % Width] * change[k];
            }
            last = next;
        }
        rows_->substitute<Width>(v, b);
        r += given;
        for (Index k = 0; k < size * Width && is_biased; ++k)
            r[k] += LevelRows::jitter * rows_->totals[k / Width] * v[k];
        return {std::move(v), std::move(r)};
    }

private:
    /// For a goal below this one, a residual that rises within this factor of it has met its
    /// rounding.
    static constexpr double noise_share = 1e-10;
    static constexpr double noise_margin = 100;
    static constexpr Index most_iterations = 20'000;
    /// The rate of convergence is taken over the later half of the iterations or this many, and
    /// forecasts no more than this many for each one done.
    static constexpr Index rate_window = 4;
    static constexpr double farthest_forecast = 8;

    const LevelRows* rows_;
    SchurComplement* schur_;
    Clock clock_;
};

}  // namespace aamd::detail
