#pragma once

#include <numeric>

#include "aamd/hessian/levels/level_system.hpp"
#include "aamd/hessian/levels/schur_complement.hpp"

namespace aamd::detail {

class EliminatedLevels final : public LevelSystem {
public:
    EliminatedLevels(const std::vector<Codes>& factors, Index rows, Workers& workers,
                     const Clock& clock)
        : rows_(factors, rows, workers), schur_(rows_), clock_(clock) {}

    void fit(const Vector& weights, const Vector& ridge, const Vector& least) override {
        rows_.fit(weights, ridge, least);
        schur_.note_new_weights();
    }

    Vector solve(const Vector& b, double share, const Vector& floors) override {
        Vector x = Vector::Zero(b.size());
        double size = 0;
        each_level([&](Index j, double inverse, double) { size += square(x[j] = b[j]) * inverse; });
        solve_in_place<1>(x.data(), {square(share) * size},
                          floors.size() > 0 ? gather(floors, rows_.coordinates) : floors);
        return x;
    }

    void project(ProjectedMatrix& columns, const Vector& weights, double share) override {
        Indices places;
        for (Index k = 0; k < columns.accuracies.size(); ++k)
            if (columns.accuracies[k] > share) places.push_back(k);
        for (Index first = 0; first < std::ssize(places); first += lanes) {
            const auto batch =
                std::span(places).subspan(first, std::min(lanes, std::ssize(places) - first));
            for (int round = 0; round < most_rounds && !correct(columns, batch, weights, share);
                 ++round)
                rows_.workers->poll();
        }
        for (const Index k : places) columns.accuracies[k] = share;
    }

    void add_ridge_terms(const ProjectedMatrix& columns, Dense& gram) const override {
        each_level([&](Index j, double, double ridge) {
            for (Index k = 0; k < gram.cols() && ridge > 0; ++k)
                add_scaled(ridge * columns.regressions(j, k), &columns.regressions(j, 0),
                           &gram(0, k), gram.rows());
        });
    }

    std::optional<Index> rank(double most_cost) override {
        if (schur_.grounding_cost() > most_cost) return std::nullopt;
        return schur_.grounded().second + Index(sum_over(rows_.inverses.size(), [&](Index k) {
                   return rows_.inverses[k] > 0 ? 1.0 : 0.0;
               }));
    }

    /// For a row r of R, in a group where R has the mean m, that is 1 / A + (r - m)^T S^+ (r - m).
    Vector variances() override {
        if (rows_.rest() > SchurComplement::most_dense)
            throw std::invalid_argument(
                "leverages need a dense matrix of the absorbed levels outside the largest factor, "
                "and there are " +
                std::to_string(rows_.rest()) + " of those, over the limit of " +
                std::to_string(SchurComplement::most_dense) + ". Use HC1, or clusters");
        const Dense inverse =
            rows_.others > 0 ? schur_.grounded().first.inverse(*rows_.workers) : Dense();
        Vector result(rows_.order.size());
        rows_.workers->run(std::ssize(rows_.chunks), schur_.grounding_cost(), [&](Index chunk) {
            Vector means = Vector::Zero(rows_.rest());
            Vector image(rows_.rest());
            Indices used;
            for (Index group = rows_.chunks[chunk].begin; group < rows_.chunks[chunk].end;
                 ++group) {
                const Range rows = rows_.rows_of(group);
                const auto places = [&](Index p) {
                    return std::span(rows_.places).subspan(p * rows_.others, rows_.others);
                };
                used.assign(rows_.places.begin() + rows.begin * rows_.others,
                            rows_.places.begin() + rows.end * rows_.others);
                sort(used);
                used.erase(std::unique(used.begin(), used.end()), used.end());
                for (Index p = rows.begin; p < rows.end; ++p)
                    for (const Index j : places(p))
                        means[j] += rows_.weights[p] * rows_.inverses[group];
                double shared = rows_.inverses[group];
                for (const Index j : used) {
                    image[j] = 0;
                    for (const Index i : used) image[j] += inverse(i, j) * means[i];
                    shared += means[j] * image[j];
                }
                for (Index p = rows.begin; p < rows.end; ++p) {
                    double& own = result[rows_.order[p]] = shared;
                    for (const Index j : places(p)) {
                        own -= 2 * image[j];
                        for (const Index i : places(p)) own += inverse(i, j);
                    }
                }
                for (const Index j : used) means[j] = 0;
            }
        });
        return result;
    }

private:
    static constexpr Index lanes = kernels::lanes;
    /// The recurrence of the residual is not trusted below this share of its start.
    static constexpr double least_share = 1e-14;
    static constexpr Index most_iterations = 20'000;
    /// The rate of convergence is taken over this many iterations, and forecasts no more than this
    /// many for each one done.
    static constexpr Index rate_window = 4;
    static constexpr double farthest_forecast = 8;
    /// A column that has lost all but this share of its squares is projected again, against what is
    /// left.
    static constexpr double collapse = 1e-4;
    static constexpr int most_rounds = 3;
    static constexpr Index block = 256;

    /// visit(a coordinate, the inverse of its diagonal entry, its ridge).
    template <class Visit>
    void each_level(const Visit& visit) const {
        for (Index k = 0; k < rows_.largest.levels; ++k)
            visit(rows_.largest.start + k, rows_.inverses[k], rows_.largest_ridge[k]);
        for (Index k = 0; k < rows_.rest(); ++k)
            visit(rows_.coordinates[k], rest_inverse(k), rows_.rest_ridge[k]);
    }
    double rest_inverse(Index k) const { return rows_.totals[k] > tiny ? 1 / rows_.totals[k] : 0; }

    /// One round for the columns at these places. False if one has collapsed.
    bool correct(ProjectedMatrix& columns, std::span<const Index> places, const Vector& weights,
                 double share) {
        RowMajor& regressions = columns.regressions;
        Vector b = slopes_of(columns, places, weights);
        kernels::Pack squares = kernels::load(&b[regressions.rows() * lanes]);
        each_level([&](Index j, double, double ridge) {
            for (Index k = 0; k < std::ssize(places) && ridge > 0; ++k) {
                b[j * lanes + k] -= ridge * regressions(j, places[k]);
                squares[k] += ridge * square(regressions(j, places[k]));
            }
        });
        // What the largest factor explains is known at once.
        kernels::Pack left = squares;
        for (Index k = 0; k < rows_.largest.levels; ++k) {
            const kernels::Pack slope = kernels::load(&b[(rows_.largest.start + k) * lanes]);
            left -= slope * slope * rows_.inverses[k];
        }
        std::array<double, lanes> goals;
        for (Index k = 0; k < lanes; ++k)
            goals[k] = std::max(square(share) * std::max(left[k], collapse * squares[k]),
                                square(least_share) * squares[k]);
        const std::array<double, lanes> gains = solve_in_place<lanes>(b.data(), goals, {});
        each_level([&](Index j, double, double) {
            for (Index k = 0; k < std::ssize(places); ++k)
                regressions(j, places[k]) += b[j * lanes + k];
        });
        return all_over(lanes,
                        [&](Index k) { return left[k] - gains[k] >= collapse * squares[k]; });
    }

    /// D^T W x for those columns side by side, and then each x^T W x.
    Vector slopes_of(const ProjectedMatrix& columns, std::span<const Index> places,
                     const Vector& weights) const {
        constexpr Index rows_per_level = 4;  // In a piece, which has sums of its own.
        const Index levels = columns.regressions.rows();
        const Range all{0, weights.size()};
        const Index pieces =
            Workers::pieces(4 * rows_.sweep_cost, all.end / (rows_per_level * levels));
        Indices chosen;
        for (const Index k : places) chosen.push_back(columns.columns()[k]);
        return sum_of_vectors(
            pieces, (levels + 1) * lanes, 4 * rows_.sweep_cost, *rows_.workers,
            [&](Index piece, double* sums) {
                const Range mine = all.piece(piece, pieces);
                Dense entries = Dense::Zero(lanes, block);
                Indices rows;
                kernels::Pack squares{};
                for (Index first = mine.begin; first < mine.end; first += block) {
                    rows.resize(std::min(block, mine.end - first));
                    std::iota(rows.begin(), rows.end(), first);
                    columns.gather(rows, chosen, entries);
                    for (Index i = 0; i < std::ssize(rows); ++i) {
                        const kernels::Pack x = kernels::load(&entries(0, i));
                        const kernels::Pack weighted = x * weights[first + i];
                        squares += x * weighted;
                        for (const Codes& factor : columns.factors()) {
                            if (factor.codes[first + i] < 0) continue;
                            double* own = sums + (factor.start + factor.codes[first + i]) * lanes;
                            kernels::store(own, kernels::load(own) + weighted);
                        }
                    }
                }
                kernels::store(sums + levels * lanes, squares);
            });
    }

    /// Preconditioned conjugate gradients on S, for `Width` right sides side by side. Each ends
    /// when its sum of r_j^2 / H_jj meets its goal. Returns each one's b^T S^-1 b.
    template <Index Width>
    std::array<double, Width> solve_in_place(double* b, const std::array<double, Width>& goals,
                                             const Vector& floors) {
        using Each = std::array<double, Width>;
        const Index size = rows_.rest();
        const auto products = [&](const Vector& x, const Vector& y, const auto& weight) {
            Each sums{};
            for (Index j = 0; j < size; ++j)
                for (Index k = 0; k < Width; ++k)
                    sums[k] += weight(j) * x[j * Width + k] * y[j * Width + k];
            return sums;
        };
        const auto plain = [](Index) { return 1.0; };
        Vector r = size > 0 ? rows_.reduce<Width>(b) : Vector::Zero(Width);
        Vector v = Vector::Zero(r.size());
        Vector direction = v;
        Each gains{};
        Each last{};
        std::vector<double> distances;  // The logarithm of the farthest one's ratio to its goal.
        for (Index done = 0; done < most_iterations && !clock_.expired(); ++done) {
            const Each sizes = products(r, r, [&](Index j) { return rest_inverse(j); });
            const double distance =
                max_over(Width, [&](Index k) { return std::log(sizes[k] / (goals[k] + tiny)); });
            if (!(distance > 0) || (floors.size() > 0 && all_over(size, [&](Index j) {
                                        return std::abs(r[j]) <= floors[j];
                                    })))
                break;
            rows_.workers->poll();
            distances.push_back(distance);
            if (done >= rate_window) {
                const double rate =
                    std::max(distances[done - rate_window] - distance, tiny) / rate_window;
                if (schur_.invest(std::min(distance / rate, farthest_forecast * double(done)) *
                                  schur_.iteration_cost(Width)))
                    last = {};
            }

            const Vector z = schur_.precondition(r, Width);
            const Each next = products(r, z, plain);
            Each turns;
            for (Index k = 0; k < Width; ++k) turns[k] = last[k] > 0 ? next[k] / last[k] : 0;
            for (Index k = 0; k < size * Width; ++k)
                direction[k] = z[k] + turns[k % Width] * direction[k];
            const Vector change = schur_.multiply<Width>(direction);
            Each lengths = products(direction, change, plain);
            for (Index k = 0; k < Width; ++k) {
                lengths[k] = sizes[k] > goals[k] && lengths[k] > 0 ? next[k] / lengths[k] : 0;
                gains[k] += lengths[k] * next[k];
            }
            if (lengths == Each{}) break;
            for (Index k = 0; k < size * Width; ++k) {
                v[k] += lengths[k % Width] * direction[k];
                r[k] -= lengths[k % Width] * change[k];
            }
            last = next;
        }
        rows_.substitute<Width>(v, b);
        return gains;
    }

    LevelRows rows_;
    SchurComplement schur_;
    Clock clock_;
};

AAMD_INLINE std::unique_ptr<LevelSystem> make_level_system(const std::vector<Codes>& factors,
                                                           Index rows, Workers& workers,
                                                           const Clock& clock) {
    return std::make_unique<EliminatedLevels>(factors, rows, workers, clock);
}

}  // namespace aamd::detail
