#pragma once

#include <cstdint>
#include <numeric>
#include <type_traits>

#include "aamd/core/loops.hpp"
#include "aamd/core/workers.hpp"
#include "aamd/matrices/kernels.hpp"
#include "aamd/matrices/matrix.hpp"

namespace aamd::detail {

/// The rows of some factors' columns D = [E R], sorted by the level of the largest factor, E. R is
/// the rest. With weights W and a ridge, E's block A of D^T W D is diagonal, so it can be
/// eliminated exactly:
///     S = R^T W R + ridge - R^T W E A^-1 E^T W R.
/// A product with S takes the weighted mean out of each level's rows, which lie side by side here.
struct LevelRows {
    /// D^T W D is singular, since each factor's columns add up to 1. This share of the diagonal,
    /// some hundred roundings, makes it definite.
    static constexpr double jitter = 1e-13;

    LevelRows(std::vector<Codes> factors, Index rows, Workers& workers) : workers(&workers) {
        std::stable_sort(factors.begin(), factors.end(),
                         [](const Codes& a, const Codes& b) { return a.levels > b.levels; });
        largest = factors.front();
        others = std::ssize(factors) - 1;
        for (Index k = 1; k <= others; ++k) {
            for (Index level = 0; level < factors[k].levels; ++level)
                coordinates.push_back(factors[k].start + level);
            ends.push_back(rest());
        }
        sweep_cost = double(rows) * (0.5 + double(others)) + level_cost * double(largest.levels);
        sort(factors, rows);
    }

    /// The columns of R. Vectors over them have one more entry, for rows that lack a level.
    Index rest() const { return std::ssize(coordinates); }
    Range rows_of(Index group) const { return {starts[group], starts[group + 1]}; }

    /// As LevelSystem::fit().
    void fit(const Vector& curvatures, const Vector& ridge, const Vector& least) {
        const auto ridge_for = [&](Index j, double total) {
            const double own = ridge.size() > 0 ? ridge[j] : 0;
            return least.size() > 0 ? std::max(own, least[j] - total) : own;
        };
        weights.resize(curvatures.size());
        inverses.setZero(largest.levels + 1);
        largest_ridge.resize(largest.levels);
        // By rows of four: R^T W R's diagonal, S's, the cost of forming each column, and one
        // level's sums.
        const Vector sums =
            sum_by_chunks(4 * (rest() + 1), 3 * sweep_cost, [&](Range groups, double* own) {
                for (Index p = starts[groups.begin]; p < starts[groups.end]; ++p)
                    weights[p] = curvatures[order[p]];
                for (Index group = groups.begin; group < groups.end; ++group) {
                    const Range rows = rows_of(group);
                    double total = 0;
                    for (Index p = rows.begin; p < rows.end; ++p) {
                        total += weights[p];
                        for (Index k = 0; k < others; ++k)
                            own[4 * Index(places[p * others + k]) + 3] += weights[p];
                    }
                    if (group < largest.levels) {
                        total += largest_ridge[group] = ridge_for(largest.start + group, total);
                        inverses[group] = total > tiny ? 1 / total : 0;
                    }
                    for (Index q = rows.begin * others; q < rows.end * others; ++q) {
                        double* entry = own + 4 * Index(places[q]);
                        const double shared = std::exchange(entry[3], 0);
                        entry[0] += shared;
                        entry[1] += shared - shared * shared * inverses[group];
                        entry[2] += shared > 0 ? double(rows.size()) : 0;
                    }
                }
            });
        rest_ridge =
            tabulate(rest(), [&](Index j) { return ridge_for(coordinates[j], sums[4 * j]); });
        totals = tabulate(rest(), [&](Index j) { return sums[4 * j] + rest_ridge[j]; });
        shift = rest_ridge + totals * jitter;
        diagonal =
            tabulate(rest(), [&](Index j) { return std::max(sums[4 * j + 1], 0.0) + shift[j]; });
        scanned = tabulate(rest(), [&](Index j) { return sums[4 * j + 2]; });
    }

    // These take `Width` vectors side by side.
    /// S v.
    template <Index Width>
    Vector multiply(const Vector& v) const {
        Vector product = sum_by_chunks(v.size(), sweep_cost, [&](Range groups, double* out) {
            with_others([&](auto count) {
                for (Index group = groups.begin; group < groups.end; ++group) {
                    const Range rows = rows_of(group);
                    const Lanes<Width> mean =
                        weighted_sum<Width>(rows, v.data(), count) * inverses[group];
                    for (Index p = rows.begin; p < rows.end; ++p)
                        spread<Width>(p, (predictor<Width>(p, v.data(), count) - mean) * weights[p],
                                      out, count);
                }
            });
        });
        for (Index k = 0; k < rest() * Width; ++k) product[k] += shift[k / Width] * v[k];
        return product;
    }

    /// The right side for S, b_R - R^T W E A^-1 b_E, from one by the matrix's coordinates.
    template <Index Width>
    Vector reduce(const double* b) const {
        Vector reduced =
            sum_by_chunks((rest() + 1) * Width, sweep_cost / 2, [&](Range groups, double* out) {
                with_others([&](auto count) {
                    for (Index group = groups.begin; group < std::min(groups.end, largest.levels);
                         ++group) {
                        const Lanes<Width> mean =
                            load<Width>(b + (largest.start + group) * Width) * -inverses[group];
                        for (Index p = starts[group]; p < starts[group + 1]; ++p)
                            spread<Width>(p, mean * weights[p], out, count);
                    }
                });
            });
        for (Index k = 0; k < rest() * Width; ++k)
            reduced[k] += b[coordinates[k / Width] * Width + k % Width];
        return reduced;
    }

    /// Replaces that b with the solution, given its part v on R: E's part is A^-1 (b_E - E^T W R
    /// v).
    template <Index Width>
    void substitute(const Vector& v, double* b) const {
        workers->run(std::ssize(chunks), sweep_cost / 2, [&](Index chunk) {
            with_others([&](auto count) {
                for (Index group = chunks[chunk].begin;
                     group < std::min(chunks[chunk].end, largest.levels); ++group) {
                    double* own = b + (largest.start + group) * Width;
                    store<Width>(own, (load<Width>(own) -
                                       weighted_sum<Width>(rows_of(group), v.data(), count)) *
                                          inverses[group]);
                }
            });
        });
        for (Index k = 0; k < rest() * Width; ++k)
            b[coordinates[k / Width] * Width + k % Width] = v[k];
    }

    Workers* workers;
    Codes largest;
    Index others = 0;       ///< The factors in R,
    Indices ends;           ///< where each one's columns end,
    Indices coordinates;    ///< and those columns in the matrix.
    double sweep_cost = 0;  ///< Rough nanoseconds of a product.
    /// A group is a level of E. The last has the rows without one.
    std::vector<std::int32_t> starts, order;
    std::vector<std::int32_t> places;  ///< For each sorted row, its columns of R.
    std::vector<Range> chunks;         ///< Of groups, with about equally many rows.
    Vector weights;                    ///< Sorted.
    Vector inverses, largest_ridge;    ///< A^-1 by groups, and the ridge in it.
    // By the columns of R:
    Vector rest_ridge, shift;  ///< The ridge, and that with the jitter.
    Vector totals, diagonal;   ///< The diagonal before the elimination, and after it.
    Vector scanned;            ///< The rows of all the groups in which the column has weight.

private:
    static constexpr double level_cost =
        10;  // Nanoseconds, for the mispredicted ends of its loops.
    /// A chunk has its own sums, which must stay small beside its rows.
    static constexpr Index rows_per_sum = 8;

    template <Index Width>
    using Lanes = std::conditional_t<Width == 1, double, kernels::Pack>;
    template <Index Width>
    static Lanes<Width> load(const double* from) {
        if constexpr (Width == 1)
            return *from;
        else
            return kernels::load(from);
    }
    template <Index Width>
    static void store(double* to, Lanes<Width> value) {
        if constexpr (Width == 1)
            *to = value;
        else
            kernels::store(to, value);
    }

    /// The usual numbers of factors are known to the compiler, which then unrolls their loops.
    template <class Use>
    void with_others(const Use& use) const {
        if (others == 1) return use(std::integral_constant<Index, 1>());
        if (others == 2) return use(std::integral_constant<Index, 2>());
        use(others);
    }
    template <Index Width, class Count>
    Lanes<Width> predictor(Index p, const double* v, Count count) const {
        Lanes<Width> sum{};
        for (Index k = 0; k < count; ++k) sum += load<Width>(v + places[p * count + k] * Width);
        return sum;
    }
    template <Index Width, class Count>
    Lanes<Width> weighted_sum(Range rows, const double* v, Count count) const {
        Lanes<Width> sum{};
        for (Index p = rows.begin; p < rows.end; ++p)
            sum += predictor<Width>(p, v, count) * weights[p];
        return sum;
    }
    template <Index Width, class Count>
    [[gnu::always_inline]] void spread(Index p, Lanes<Width> value, double* out,
                                       Count count) const {
        for (Index k = 0; k < count; ++k) {
            double* entry = out + places[p * count + k] * Width;
            store<Width>(entry, load<Width>(entry) + value);
        }
    }

    /// The sum over the chunks of what add(its groups, a vector of zeros) leaves.
    Vector sum_by_chunks(Index size, double cost, Callback<Range, double*> add) const {
        return sum_of_vectors(std::ssize(chunks), size, cost, *workers,
                              [&](Index chunk, double* own) { add(chunks[chunk], own); });
    }

    /// A counting sort.
    void sort(const std::vector<Codes>& factors, Index rows) {
        const auto group_of = [levels = std::uint32_t(largest.levels), codes = largest.codes](
                                  Index i) { return std::min(std::uint32_t(codes[i]), levels); };
        starts.assign(largest.levels + 3, 0);
        for (Index i = 0; i < rows; ++i) ++starts[group_of(i) + 2];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        order.resize(rows);
        for (Index i = 0; i < rows; ++i) order[starts[group_of(i) + 1]++] = std::int32_t(i);
        starts.pop_back();

        places.resize(rows * others);
        workers->split(rows, 2 * double(rows * others), [&](Range mine) {
            for (Index k = 0; k < others; ++k) {
                const Codes factor = factors[k + 1];
                for (Index p = mine.begin, first = ends[k] - factor.levels, none = rest();
                     p < mine.end; ++p) {
                    const std::int32_t code = factor.codes[order[p]];
                    places[p * others + k] = std::int32_t(code < 0 ? none : first + code);
                }
            }
        });

        const Index count = Workers::pieces(sweep_cost, rows / (rows_per_sum * (rest() + 1)));
        for (Index k = 1, first = 0; k <= count; ++k) {
            const Index end =
                k == count ? largest.levels + 1
                           : std::ranges::lower_bound(starts, rows * k / count) - starts.begin();
            chunks.push_back({std::exchange(first, end), end});
        }
    }
};

}  // namespace aamd::detail
