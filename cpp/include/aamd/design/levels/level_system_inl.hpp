#pragma once

#include "aamd/design/levels/level_system.hpp"
#include "aamd/design/levels/schur_solver.hpp"

namespace aamd::detail {

/// The one LevelSystem, apart from its interface so that it is compiled once.
class EliminatedLevels final : public LevelSystem {
public:
    EliminatedLevels(const std::vector<Codes>& factors, Index rows, Workers& workers,
                     const Clock& clock)
        : rows_(factors, rows, workers), schur_(rows_), solver_(rows_, schur_, clock) {}

    void fit(const Vector& weights, const Vector& ridge, const Vector& least) override {
        rows_.fit(weights, ridge, least);
        schur_.note_new_weights();
        solved_ = {};
    }

    Vector solve(const Vector& b, double share, const Vector& floors) override {
        if (is_same(b, solved_.first)) return std::exchange(solved_, {}).second;
        Vector x = Vector::Zero(b.size());
        double size = 0;
        each_level([&](Index j, double inverse, double) { size += square(x[j] = b[j]) * inverse; });
        solver_.solve<1>(x.data(), {square(share) * size},
                         floors.size() > 0 ? gather(floors, rows_.coordinates) : floors);
        return x;
    }

    void project(ProjectedMatrix& columns, const Vector& weights, double share,
                 const Vector* coming) override {
        if (columns.is_thin()) return project_thin(columns, weights, share);
        for (Index first = 0, count = columns.accuracies.size(); first < count; first += lanes) {
            const Range pack{first, std::min(first + lanes, count)};
            if (all_over(pack.size(),
                         [&](Index k) { return columns.accuracies[first + k] <= share; }))
                continue;
            for (int round = 0; round < most_rounds; ++round)
                if (correct(columns, pack, weights, share,
                            round == 0 && pack.size() < lanes ? coming : nullptr))
                    break;
            std::fill_n(&columns.accuracies[first], pack.size(), share);
        }
    }

    void add_ridge_terms(const ProjectedMatrix& columns, Dense& gram) const override {
        each_level([&](Index j, double, double ridge) {
            for (Index k = 0; k < gram.cols() && ridge > 0; ++k)
                add_scaled(ridge * columns.regressions(j, k), &columns.regressions(j, 0),
                           &gram(0, k), gram.rows());
        });
    }

    double explained(const ProjectedMatrix& columns, Index place) const override {
        double sum = 0;
        each_level([&](Index j, double inverse, double) {
            sum += inverse > 0 ? square(columns.regressions(j, place)) / inverse : 0;
        });
        return sum;
    }

    /// For a row r of R, in a group where R has the mean m, that is 1 / A + (r - m)^T S^+ (r - m).
    Vector variances() override {
        if (rows_.rest() > SchurComplement::most_dense)
            throw std::invalid_argument(
                "leverages need a dense matrix of the absorbed levels outside the largest factor, "
                "and there are " +
                std::to_string(rows_.rest()) + " of those, over the limit of " +
                std::to_string(SchurComplement::most_dense) + ". For errors, use HC1 or clusters");
        const Dense inverse =
            rows_.ways() > 0 ? schur_.grounded().inverse(*rows_.workers) : Dense();
        Vector result(rows_.order.size());
        rows_.workers->run(std::ssize(rows_.chunks), schur_.grounding_cost(), [&](Index chunk) {
            Vector image(rows_.rest());
            for (Index group = rows_.chunks[chunk].begin; group < rows_.chunks[chunk].end;
                 ++group) {
                const Range row = rows_.entries[group];
                const double share = rows_.inverses[group];
                double shared = share;
                for (Index q = row.begin; q < row.end; ++q) {
                    double& own = image[rows_.places[q]] = 0;
                    for (Index l = row.begin; l < row.end; ++l)
                        own += inverse(rows_.places[l], rows_.places[q]) * rows_.values[l] * share;
                    shared += rows_.values[q] * share * own;
                }
                for (Index p = rows_.starts[group]; p < rows_.starts[group + 1]; ++p) {
                    const Index i = rows_.order[p];
                    result[i] = shared;
                    for (Index k = 0; k < rows_.ways(); ++k) {
                        result[i] -= 2 * image[rows_.place(k, i)];
                        for (Index l = 0; l < rows_.ways(); ++l)
                            result[i] += inverse(rows_.place(l, i), rows_.place(k, i));
                    }
                }
            }
        });
        return result;
    }

private:
    static constexpr Index lanes = kernels::lanes;
    /// The recurrence of the residual is not trusted below this share of its start.
    static constexpr double least_share = 1e-14;
    /// A column that has lost all but this share of its squares is projected again, against what is
    /// left.
    static constexpr double collapse = 1e-4;
    static constexpr int most_rounds = 3;
    static constexpr Index block = 512;

    using Gram = std::array<kernels::Pack, lanes>;
    static void add_outer(Gram& gram, kernels::Pack left, kernels::Pack right) {
        for (Index k = 0; k < lanes; ++k) gram[k] += left * right[k];
    }

    /// visit(a coordinate, the inverse of its diagonal entry, its ridge).
    template <class Visit>
    void each_level(const Visit& visit) const {
        for (Index k = 0; k < rows_.largest.levels; ++k)
            visit(rows_.largest.start + k, rows_.inverses[k], rows_.largest_ridge[k]);
        for (Index k = 0; k < rows_.rest(); ++k)
            visit(rows_.coordinates[k], rows_.rest_inverse(k), rows_.rest_ridge[k]);
    }
    /// With B = D^T W X from X's entries alone, P^T W P = X^T W X - B^T G. That is a difference,
    /// and of first order in G's error, so G is solved for nearly to rounding.
    void project_thin(ProjectedMatrix& columns, const Vector& weights, double share) {
        constexpr double thin_share = 1e-13;
        if (max_abs(columns.accuracies) <= share && columns.gram.size() > 0) return;
        const double goal = std::max(square(share), thin_share);
        const Dense sums = columns.sums_by_level(weights);
        const Index levels = columns.regressions.rows();
        Dense solved = Dense::Zero(sums.rows(), levels);
        Vector b = Vector::Zero(levels * lanes);
        for (Index first = 0; first < sums.rows(); first += lanes) {
            const Index count = std::min(lanes, sums.rows() - first);
            std::array<double, lanes> goals{};
            each_level([&](Index j, double inverse, double) {
                for (Index k = 0; k < lanes; ++k)
                    goals[k] +=
                        square(goal * (b[j * lanes + k] = k < count ? sums(first + k, j) : 0)) *
                        inverse;
            });
            solver_.solve<lanes>(b.data(), goals, {});
            each_level([&](Index j, double, double) {
                for (Index k = 0; k < count; ++k)
                    columns.regressions(j, first + k) = solved(first + k, j) = b[j * lanes + k];
            });
        }
        columns.has_regressions = true;
        columns.accuracies.setConstant(share);
        columns.gram = columns.plain_gram(weights, *rows_.workers);
        const Range all{0, sums.rows()};
        constexpr Index strips = 16;
        rows_.workers->run(strips, costs::cholesky(all.end) + double(sums.size()), [&](Index k) {
            const Range strip = all.piece(k, strips);
            const Index below = all.end - strip.begin;
            add_product(Panel(columns.gram).block(strip.begin, strip.begin, below, strip.size()),
                        ConstPanel(sums).block(strip.begin, 0, below, levels),
                        ConstPanel(solved).block(strip.begin, 0, strip.size(), levels), -1);
        });
        mirror_lower_triangle(columns.gram);
    }

    /// One round for a pack of the columns. False if one has collapsed.
    bool correct(ProjectedMatrix& columns, Range pack, const Vector& weights, double share,
                 const Vector* coming) {
        RowMajor& regressions = columns.regressions;
        const Index end = regressions.rows() * lanes;
        Vector b = slopes_of(columns, pack.begin, weights);
        // Of the whole least-squares problem, in which the ridge is more rows.
        Gram gram;
        for (Index k = 0; k < lanes; ++k) gram[k] = kernels::load(&b[end + k * lanes]);

        each_level([&](Index j, double, double ridge) {
            if (ridge > 0) {
                const kernels::Pack own = kernels::load(&regressions(j, pack.begin));
                kernels::add(&b[j * lanes], own * -ridge);
                add_outer(gram, own * ridge, own);
            }
            if (coming) b[j * lanes + lanes - 1] = (*coming)[j];
        });
        Gram explained{};
        for (Index k = 0; k < rows_.largest.levels; ++k) {
            const kernels::Pack slope = kernels::load(&b[(rows_.largest.start + k) * lanes]);
            add_outer(explained, slope * rows_.inverses[k], slope);
        }
        std::array<double, lanes> goals;
        for (Index k = 0; k < lanes; ++k)
            goals[k] = std::max(
                square(share) * std::max(gram[k][k] - explained[k][k], collapse * gram[k][k]),
                square(least_share) * gram[k][k]);
        if (coming)
            each_level([&](Index j, double inverse, double) {
                goals.back() += square(std::max(share, least_share) * (*coming)[j]) * inverse;
            });

        // With S v = b - r, the squares fall by 2 b^T v - v^T S v = (b + r)^T v.
        const auto [v, sides] = solver_.solve<lanes>(b.data(), goals, {});
        for (Index j = 0; j < rows_.rest(); ++j)
            add_outer(explained, kernels::load(&v[j * lanes]), kernels::load(&sides[j * lanes]));
        columns.has_regressions = true;
        if (coming) solved_ = {*coming, Vector::Zero(coming->size())};
        each_level([&](Index j, double, double) {
            if (coming) solved_.second[j] = std::exchange(b[j * lanes + lanes - 1], 0);
            kernels::add(&regressions(j, pack.begin), kernels::load(&b[j * lanes]));
        });
        if (pack.size() == columns.accuracies.size()) {
            columns.gram.resize(pack.size(), pack.size());
            by_patches(pack.size(), pack.size(), [&](Index k, Index l) {
                columns.gram(k, l) = gram[k][l] - (explained[k][l] + explained[l][k]) / 2;
            });
        }
        return all_over(pack.size(),
                        [&](Index k) { return explained[k][k] <= (1 - collapse) * gram[k][k]; });
    }

    /// D^T W P for a pack of the columns side by side, and then its P^T W P.
    Vector slopes_of(const ProjectedMatrix& columns, Index first_column,
                     const Vector& weights) const {
        constexpr Index rows_per_level = 4;  // In a piece, which has sums of its own.
        constexpr double row_cost = 10;
        const Index levels = columns.regressions.rows();
        const Range all{0, weights.size()};
        const double cost = row_cost * double(all.end);
        const Index pieces =
            Workers::pieces(cost, all.end / (rows_per_level * levels) /
                                      (all.end < 4 * rows_per_level * levels ? 1 : 2));
        return sum_of_vectors(
            pieces, (levels + lanes) * lanes, cost, *rows_.workers, [&](Index piece, double* sums) {
                const Range mine = all.piece(piece, pieces);
                Dense entries = Dense::Zero(lanes, block);
                for (Index first = mine.begin; first < mine.end; first += block) {
                    const Indices rows = all_indices(std::min(block, mine.end - first), first);

                    columns.read_pack(rows, first_column, entries);
                    double* own = entries.data();
                    const double* from = &weights[first];
                    Gram gram{};
                    for (Index i = 0; i < std::ssize(rows); ++i) {
                        const kernels::Pack x = kernels::load(own + i * lanes);
                        add_outer(gram, x * from[i], x);
                        kernels::store(own + i * lanes, x * from[i]);
                    }
                    for (Index k = 0; k < lanes; ++k)
                        kernels::add(sums + (levels + k) * lanes, gram[k]);
                    for (const Codes& factor : columns.factors())
                        interleave(std::ssize(rows), [=, codes = factor.codes + first,
                                                      to = sums + factor.start * lanes](Index i) {
                            if (codes[i] >= 0)
                                kernels::add(to + codes[i] * lanes, kernels::load(own + i * lanes));
                        });
                }
            });
    }

    LevelRows rows_;
    SchurComplement schur_;
    SchurSolver solver_;
    std::pair<Vector, Vector> solved_;  // A right side and its solution.
};

AAMD_INLINE std::unique_ptr<LevelSystem> make_level_system(const std::vector<Codes>& factors,
                                                           Index rows, Workers& workers,
                                                           const Clock& clock) {
    return std::make_unique<EliminatedLevels>(factors, rows, workers, clock);
}

}  // namespace aamd::detail
