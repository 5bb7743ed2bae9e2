#pragma once

#include "aamd/design/matrices/kernels.hpp"
#include "aamd/design/matrices/matrix.hpp"

namespace aamd::detail {

/// The cross-tabulation of some factors' columns D = [E R], where E is the largest factor and R the
/// rest. With weights W and a ridge,
///     D^T W D + ridge = [A C; C^T B].
/// A is diagonal, so it can be eliminated exactly, which leaves S = B - C^T A^-1 C. C is kept by
/// its rows, which are called groups. B is kept as the weights of the cells of R's factors.
struct LevelRows {
    /// D^T W D is singular, since each factor's columns add up to 1. This share of the diagonal,
    /// some hundred roundings, makes it definite.
    static constexpr double jitter = 1e-13;

    LevelRows(std::vector<Codes> factors, Index rows, Workers& workers)
        : workers(&workers), others(std::move(factors)) {
        const auto most = std::ranges::max_element(others, {}, &Codes::levels);
        largest = *most;
        others.erase(most);
        for (const Codes& factor : others) {
            firsts.push_back(rest());
            for (Index level = 0; level < factor.levels; ++level)
                coordinates.push_back(factor.start + level);
        }
        sort_rows(rows);
        list_entries();
        list_cells(rows);
    }

    /// The columns of R. Vectors over them have one more entry, for rows that lack a level.
    Index rest() const { return std::ssize(coordinates); }
    double rest_inverse(Index k) const { return totals[k] > tiny ? 1 / totals[k] : 0; }
    Index ways() const { return std::ssize(others); }
    /// Row i's column of R for one of the others.
    std::int32_t place(Index way, Index i) const {
        const std::int32_t code = others[way].codes[i];
        return std::int32_t(code < 0 ? rest() : firsts[way] + code);
    }
    std::span<const std::int32_t> places_of(Index cell) const {
        return {cell_places.data() + cell * ways(), others.size()};
    }

    /// As LevelSystem::fit().
    void fit(const Vector& weights, const Vector& ridge, const Vector& least) {
        const auto ridge_for = [&](Index j, double total) {
            const double own = ridge.size() > 0 ? ridge[j] : 0;
            return least.size() > 0 ? std::max(own, least[j] - total) : own;
        };
        inverses.resize(largest.levels);
        largest_ridge.resize(largest.levels);
        workers->run(std::ssize(chunks), 2 * sweep_cost, [&](Index chunk) {
            const Range mine = chunks[chunk];
            if (mine.size() == 0) return;
            std::fill(values.data() + entries[mine.begin].begin,
                      values.data() + entries[mine.end - 1].end, 0);
            with_ways([&](auto count) {
                for (Index group = mine.begin; group < mine.end; ++group) {
                    double* own = values.data() + entries[group].begin;
                    double total = 0;
                    for (Index p = starts[group], end = starts[group + 1]; p < end; ++p) {
                        __builtin_prefetch(
                            &weights[order[std::min(p + prefetch_distance, order.size() - 1)]]);
                        const double weight = weights[order[p]];
                        total += weight;
                        for (Index k = 0; k < count; ++k) own[slots[p * count + k]] += weight;
                    }
                    total += largest_ridge[group] = ridge_for(largest.start + group, total);
                    inverses[group] = total > tiny ? 1 / total : 0;
                }
            });
        });
        weigh_cells(weights);
        totals = sum_over_cells(rest() + 1, [&](Range mine, double* own) {
            for (Index cell = mine.begin; cell < mine.end; ++cell)
                for (const Index j : places_of(cell)) own[j] += cell_weights[cell];
        });
        rest_ridge =
            tabulate(rest(), [&](Index j) { return ridge_for(coordinates[j], totals[j]); });
        totals = tabulate(rest(), [&](Index j) { return totals[j] + rest_ridge[j]; });
        shift = rest_ridge + totals * jitter;
    }

    // These take `Width` vectors side by side.
    /// S v.
    template <Index Width>
    Vector multiply(const Vector& v) const {
        Vector product = sum_by_chunks(v.size(), sweep_cost, [&](Index chunk, double* out) {
            for (Index group = chunks[chunk].begin; group < chunks[chunk].end; ++group)
                spread<Width>(entries[group],
                              collect<Width>(entries[group], v.data()) * -inverses[group], out);
            const Range cells = Range{0, cell_weights.size()}.piece(chunk, std::ssize(chunks));
            with_ways([&, in = v.data(), at = cell_places.data(),
                       weights = cell_weights.data()](auto count) {
                for (Index cell = cells.begin; cell < cells.end; ++cell) {
                    Lanes<Width> sum{};
                    for (Index k = 0; k < count; ++k)
                        sum += load<Width>(in + at[cell * count + k] * Width);
                    for (Index k = 0; k < count; ++k)
                        add<Width>(out + at[cell * count + k] * Width, sum * weights[cell]);
                }
            });
        });
        for (Index k = 0; k < rest() * Width; ++k) product[k] += shift[k / Width] * v[k];
        return product;
    }

    /// The right side for S, b_R - C^T A^-1 b_E, from one by the matrix's coordinates.
    template <Index Width>
    Vector reduce(const double* b) const {
        Vector reduced =
            sum_by_chunks((rest() + 1) * Width, sweep_cost / 2, [&](Index chunk, double* out) {
                for (Index group = chunks[chunk].begin; group < chunks[chunk].end; ++group)
                    spread<Width>(
                        entries[group],
                        load<Width>(b + (largest.start + group) * Width) * -inverses[group], out);
            });
        for (Index k = 0; k < rest() * Width; ++k)
            reduced[k] += b[coordinates[k / Width] * Width + k % Width];
        return reduced;
    }

    /// Replaces that b with the solution, given its part v on R: E's part is A^-1 (b_E - C v).
    template <Index Width>
    void substitute(const Vector& v, double* b) const {
        workers->run(std::ssize(chunks), sweep_cost / 2, [&](Index chunk) {
            for (Index group = chunks[chunk].begin; group < chunks[chunk].end; ++group) {
                double* own = b + (largest.start + group) * Width;
                store(own, (load<Width>(own) - collect<Width>(entries[group], v.data())) *
                               inverses[group]);
            }
        });
        for (Index k = 0; k < rest() * Width; ++k)
            b[coordinates[k / Width] * Width + k % Width] = v[k];
    }

    Vector diagonal_of_schur() const {
        const Vector explained =
            sum_by_chunks(rest() + 1, sweep_cost, [&](Index chunk, double* out) {
                for (Index group = chunks[chunk].begin; group < chunks[chunk].end; ++group)
                    for (Index q = entries[group].begin; q < entries[group].end; ++q)
                        out[places[q]] += square(values[q]) * inverses[group];
            });
        return tabulate(rest(), [&](Index j) {
            return std::max(totals[j] - explained[j], rest_ridge[j]) + jitter * totals[j];
        });
    }

    using Numbers = Eigen::Matrix<std::int32_t, Eigen::Dynamic, 1>;
    Workers* workers;
    Codes largest;
    std::vector<Codes> others;
    Indices firsts;         ///< Where each of those begins in R,
    Indices coordinates;    ///< and R's columns in the matrix.
    double sweep_cost = 0;  ///< Rough nanoseconds of a product.

    Numbers order, starts;       ///< The rows by groups. Those without a level of E come last.
    std::vector<Range> chunks;   ///< Of groups, with about equally many rows.
    std::vector<Range> entries;  ///< Each group's entries of C,
    Numbers places;              ///< their columns,
    Vector values;               ///< and their values.
    Numbers slots;               ///< Each row's entries within its group, in that order.
    Numbers cell_places;         ///< Each cell's columns. If cells are too many, each row is one.
    Vector cell_weights;

    Vector inverses, largest_ridge;  ///< A^-1, and the ridge in A.
    Vector totals;                   ///< The diagonal of B,
    Vector rest_ridge, shift;        ///< its ridge, and that with the jitter.

private:
    // Nanoseconds in a product: for an entry, and for the mispredicted ends of a group's loops.
    static constexpr double entry_cost = 1.5;
    static constexpr double group_cost = 12;
    /// A chunk has its own sums, which must stay small beside its rows.
    static constexpr Index rows_per_sum = 16;
    static constexpr Index rows_per_count = 4;
    static constexpr Index prefetch_distance = 24;

    template <Index Width>
    using Lanes = std::conditional_t<Width == 1, double, kernels::Pack>;
    template <Index Width>
    static Lanes<Width> load(const double* from) {
        if constexpr (Width == 1)
            return *from;
        else
            return kernels::load(from);
    }
    static void store(double* to, double value) { *to = value; }
    static void store(double* to, kernels::Pack value) { kernels::store(to, value); }
    template <Index Width>
    static void add(double* to, Lanes<Width> value) {
        store(to, load<Width>(to) + value);
    }

    /// A row of C times v, in two chains of sums; and out += that row times a factor.
    template <Index Width>
    [[gnu::always_inline]] Lanes<Width> collect(Range row, const double* v) const {
        const auto term = [&](Index q) { return load<Width>(v + places[q] * Width) * values[q]; };
        Lanes<Width> even{};
        Lanes<Width> odd{};
        Index q = row.begin;
        for (; q + 2 <= row.end; q += 2) {
            even += term(q);
            odd += term(q + 1);
        }
        return q < row.end ? even + odd + term(q) : even + odd;
    }
    template <Index Width>
    [[gnu::always_inline]] void spread(Range row, Lanes<Width> factor, double* out) const {
        const std::int32_t* at = places.data();
        const double* own = values.data();
        for (Index q = row.begin; q < row.end; ++q)
            add<Width>(out + at[q] * Width, factor * own[q]);
    }

    /// The usual numbers of factors are known to the compiler, which then unrolls their loops.
    template <class Use>
    void with_ways(const Use& use) const {
        if (ways() == 1) return use(std::integral_constant<Index, 1>());
        if (ways() == 2) return use(std::integral_constant<Index, 2>());
        use(ways());
    }
    Vector sum_by_chunks(Index size, double cost, Callback<Index, double*> add) const {
        return sum_of_vectors(std::ssize(chunks), size, cost, *workers, add);
    }
    Vector sum_over_cells(Index size, Callback<Range, double*> add) const {
        const Range all{0, cell_weights.size()};
        const double cost = double(all.end * ways());
        const Index count = Workers::pieces(cost, all.end / (rows_per_sum * size));
        return sum_of_vectors(count, size, cost, *workers,
                              [&](Index k, double* own) { add(all.piece(k, count), own); });
    }

    /// A counting sort, in which each piece of the rows has its own counts.
    void sort_rows(Index rows) {
        const Index groups = largest.levels + 1;
        const double cost = 4 * double(rows);
        const Index pieces = Workers::pieces(cost, rows / (rows_per_count * groups));
        std::vector<Numbers> next(pieces);
        const auto each_row = [&](Index piece, const auto& visit) {
            const Range mine = Range{0, rows}.piece(piece, pieces);
            std::int32_t* counts = next[piece].data();
            const std::int32_t* codes = largest.codes;
            for (Index i = mine.begin; i < mine.end; ++i)
                visit(i, counts[std::min(std::uint32_t(codes[i]), std::uint32_t(groups - 1))]);
        };
        workers->run(pieces, cost, [&](Index piece) {
            next[piece].setZero(groups);
            each_row(piece, [](Index, std::int32_t& count) { ++count; });
        });
        starts.resize(groups);
        for (std::int32_t group = 0, total = 0; group < groups; ++group) {
            starts[group] = total;
            for (Numbers& own : next) total += std::exchange(own[group], total);
        }
        order.resize(rows);
        workers->run(pieces, cost, [&](Index piece) {
            each_row(piece, [to = order.data()](Index i, std::int32_t& place) {
                to[place++] = std::int32_t(i);
            });
        });

        const Index count = Workers::pieces(entry_cost * double(rows * (ways() + 1)),
                                            rows / (rows_per_sum * (rest() + 1)));
        for (Index k = 1, first = 0; k <= count; ++k) {
            const Index end = k == count ? largest.levels
                                         : std::lower_bound(starts.data(), &starts[largest.levels],
                                                            rows * k / count) -
                                               starts.data();
            chunks.push_back({std::exchange(first, end), end});
        }
    }

    /// Each chunk has room for an entry in each of its rows and factors. What it leaves is never
    /// touched, and so takes no memory.
    void list_entries() {
        entries.resize(largest.levels);
        for (Numbers* own : {&places, &slots}) own->resize(order.size() * ways());
        values.resize(places.size());
        workers->run(std::ssize(chunks), 4 * double(places.size()), [&](Index chunk) {
            const Range mine = chunks[chunk];
            const Index count = ways();
            for (Index k = 0; k < count; ++k)
                for (Index p = starts[mine.begin], end = starts[mine.end]; p < end; ++p)
                    slots[p * count + k] = place(k, order[p]);
            Indices latest(rest() + 1, -1);  // Each column's last entry.
            Index next = starts[mine.begin] * count;
            for (Index group = mine.begin; group < mine.end; ++group) {
                const Index first = next;
                for (Index q = starts[group] * count, end = starts[group + 1] * count; q < end;
                     ++q) {
                    Index& entry = latest[places[next] = slots[q]];
                    const auto is_new = Index(entry < first);
                    entry += is_new * (next - entry);
                    next += is_new;
                    slots[q] = std::int32_t(entry - first);
                }
                entries[group] = {first, next};
            }
        });
        sweep_cost = sum_over(largest.levels, [&](Index group) {
            return group_cost + entry_cost * double(entries[group].size());
        });
    }

    void list_cells(Index rows) {
        double cells = 1;
        for (const Codes& factor : others) cells *= double(factor.levels + 1);
        has_table_ = ways() < 2 || 2 * cells < double(rows);
        cell_weights.resize(has_table_ ? Index(cells) : rows);
        cell_places.resize(cell_weights.size() * ways());
        sweep_cost += entry_cost * double(cell_places.size());
        workers->split(cell_weights.size(), 4 * double(cell_places.size()), [&](Range mine) {
            for (Index cell = mine.begin; cell < mine.end; ++cell)
                for (auto digits = std::uint32_t(cell), k = std::uint32_t(ways()); k-- > 0;
                     digits /= std::uint32_t(others[k].levels + 1)) {
                    const Index code = Index(digits % std::uint32_t(others[k].levels + 1)) - 1;
                    cell_places[cell * ways() + k] =
                        !has_table_ ? place(k, cell)
                                    : std::int32_t(code < 0 ? rest() : firsts[k] + code);
                }
        });
    }

    void weigh_cells(const Vector& weights) {
        if (!has_table_) return void(cell_weights = weights);
        constexpr Index block = 1024;
        const Range all{0, others.empty() ? 0 : weights.size()};
        const Index pieces =
            Workers::pieces(2 * double(all.end), all.end / (rows_per_count * cell_weights.size()));
        cell_weights = sum_of_vectors(
            pieces, cell_weights.size(), 2 * double(all.end), *workers,
            [&](Index piece, double* own) {
                const Range mine = all.piece(piece, pieces);
                for (Index first = mine.begin; first < mine.end; first += block) {
                    const Index count = std::min(block, mine.end - first);
                    std::array<std::int32_t, block> cells{};
                    for (const Codes& factor : others)
                        for (Index i = 0; i < count; ++i)
                            cells[i] = cells[i] * std::int32_t(factor.levels + 1) +
                                       factor.codes[first + i] + 1;
                    interleave(count,
                               [&, from = &weights[first]](Index i) { own[cells[i]] += from[i]; });
                }
            });
    }

    bool has_table_ = false;
};

}  // namespace aamd::detail
