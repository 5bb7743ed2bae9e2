#pragma once

#include "aamd/design/gram/gram.hpp"
#include "aamd/design/matrices/pass.hpp"

namespace aamd::detail {

/// Each row's weighted second derivatives in its predictors, and the Hessians that they make with
/// X.
class RowHessians {
public:
    /// With several classes, `coupling(row, p)` gives the p whose -p_k p_l are the mixed ones. If
    /// they are `outer`, each row's matrix is p p^T instead.
    RowHessians(const Vector& curvatures, Index width,
                std::function<void(Index, double*)> coupling = {}, bool outer = false)
        : curvatures_(&curvatures),
          coupling_(std::move(coupling)),
          width_(width),
          rows_(curvatures.size() / width),
          outer_(outer) {}

    Index width() const { return width_; }

    /// Row by row.
    const Vector& curvatures() const { return *curvatures_; }

    /// A column for each row's p; empty with one class.
    Dense couplings() const {
        Dense p(width_, width_ > 1 ? rows_ : 0);
        for (Index i = 0; i < p.cols(); ++i) coupling_(i, &p(0, i));
        return p;
    }

    Dense form(const HessianRequest& request, const Matrix& matrix, bool intercept,
               Workers& workers) const {
        return request.directions.size() > 0 ? times(request, matrix, intercept, workers)
                                             : assemble(request, matrix, workers);
    }

    Dense assemble(const HessianRequest& request, const Matrix& matrix, Workers& workers) const {
        const Indices& coordinates = request.coordinates;
        const Index k = coordinates.front() % width_;
        if (!std::ranges::all_of(coordinates, [&](Index j) { return j % width_ == k; }))
            return coupled_block(request, matrix, workers);
        const Vector of_class =
            tabulate(width_ > 1 ? rows_ : 0, workers, [&](Index i) { return curvature(i, k); });
        const Vector& own = width_ > 1 ? of_class : *curvatures_;
        if (coordinates.size() == 1 && coordinates[0] >= matrix.layout().cols * width_)
            return Dense::Constant(1, 1, total(own, workers));
        return class_block(request, sample(own, request.fraction, workers), matrix, workers);
    }

private:
    /// The Hessian times the request's directions. A pass takes several side by side.
    Dense times(const HessianRequest& request, const Matrix& matrix, bool intercept,
                Workers& workers) const {
        const Index count = request.directions.cols();
        const Index room = std::max<Index>(matrix.layout().stored / 16, 100'000) /
                           std::max(matrix.layout().rows, matrix.layout().cols);
        const Index batch = std::clamp<Index>(std::min(room, widest_pass) / width_, 1, count);
        const Dense couplings = this->couplings();
        const auto visit = [&](Range rows, double* moves, double* out, Pass::Totals&) {
            for (Index row = rows.begin; row < rows.end; ++row) {
                for (Index k = 0; k < batch; ++k, moves += width_, out += width_) {
                    if (width_ > 1)
                        couple(row, &couplings(0, row), moves, out);
                    else
                        *out = curvature(row, 0) > 0 ? curvature(row, 0) * *moves : 0;
                }
            }
        };
        Pass pass(matrix, batch * width_, intercept, workers);
        Indices places = request.coordinates;  // Of the first direction in a batch.
        for (Index& j : places) j = j / width_ * batch * width_ + j % width_;
        Dense products(request.directions.rows(), count);
        Vector directions = Vector::Zero(pass.size());
        Vector sums;
        for (Index first = 0; first < count; first += batch) {
            const auto each_entry = [&](const auto& use) {
                for (Index k = first; k < std::min(first + batch, count); ++k)
                    for (Index i = 0; i < products.rows(); ++i)
                        use(i, k, places[i] + (k - first) * width_);
            };
            each_entry(
                [&](Index i, Index k, Index j) { directions[j] = request.directions(i, k); });
            pass.run(&directions, visit, &sums);
            each_entry([&](Index i, Index k, Index j) { products(i, k) = sums[j]; });
        }
        return products;
    }

    static constexpr Index widest_pass = 24;
    // Nanoseconds for each entry of a Gram matrix's factors.
    static constexpr double root_cost = 3;
    static constexpr double coupling_cost = 10;

    /// What a diagonal entry has beyond its row's own is rounding, below this share.
    static constexpr double damping_noise = 1e-13;

    double curvature(Index row, Index k) const { return (*curvatures_)[row * width_ + k]; }

    static double total(const Vector& values, Workers& workers) {
        return workers.sum(values.size(), double(values.size()) / 2,
                           [&](Range rows) { return sum_of(&values[rows.begin], rows.size()); });
    }

    struct Sample {
        Eigen::Matrix<Index, Eigen::Dynamic, 1> rows;
        Vector boosts;  ///< The inverse of each one's chance of being drawn.

        std::span<const Index> list() const { return {rows.data(), std::size_t(rows.size())}; }
    };

    /// Draws about `fraction` of the rows, with chances in proportion to their importance. The
    /// draws follow the golden-ratio sequence: evenly spread, and the same in every run.
    Sample sample(const Vector& importance, double fraction, Workers& workers) const {
        double rate = infinity;
        if (fraction < 1) {
            const double wanted = fraction * double(rows_);
            rate = wanted / total(importance, workers);
            rate *= wanted / sum_over(rows_, workers,
                                      [&](Index i) { return std::min(importance[i] * rate, 1.0); });
        }
        const auto is_drawn = [rate, weights = importance.data()](Index i) {
            const auto bits = std::int32_t(std::uint32_t(i + 1) * 0x9E3779B9U >> 1U);
            return weights[i] * rate > double(bits) * 0x1p-31;
        };
        const Range all{0, rows_};
        const Index pieces = Workers::pieces(2 * double(rows_));
        Indices starts(pieces + 1);
        workers.run(pieces, double(rows_), [&](Index k) {
            Index count = 0;
            for (Index i = all.piece(k, pieces).begin, end = all.piece(k, pieces).end; i < end; ++i)
                count += Index(is_drawn(i));
            starts[k + 1] = count;
        });
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        Sample drawn;
        drawn.rows.resize(starts.back());
        drawn.boosts.resize(starts.back());
        workers.run(pieces, 2 * double(rows_), [&](Index k) {
            for (Index i = all.piece(k, pieces).begin, next = starts[k], end = starts[k + 1];
                 next < end; ++i) {
                drawn.rows[next] = i;
                next += Index(is_drawn(i));
            }
            for (Index n = starts[k]; n < starts[k + 1]; ++n)
                drawn.boosts[n] =
                    fraction < 1 ? std::max(1 / (importance[drawn.rows[n]] * rate), 1.0) : 1;
        });
        return drawn;
    }

    /// A row's Hessian times its moves. Moving every class alike must give exactly zero, so it is
    /// p_k sum_l p_l (moves_k - moves_l), plus what damping has added to the diagonal.
    void couple(Index row, const double* p, const double* moves, double* out) const {
        if (outer_) {
            const double along = dot(p, moves, width_);
            for (Index k = 0; k < width_; ++k) out[k] = p[k] * along;
            return;
        }
        const Index leader = std::max_element(p, p + width_) - p;
        double rest = 0;
        double drift = 0;
        for (Index k = 0; k < width_; ++k) {
            rest += k == leader ? 0 : p[k];
            drift += p[k] * (moves[k] - moves[leader]);
        }
        for (Index k = 0; k < width_; ++k) {
            const double added =
                curvature(row, k) - p[k] * (k == leader ? rest : p[leader] + rest - p[k]);
            out[k] = p[k] * ((p[leader] + rest) * (moves[k] - moves[leader]) - drift) +
                     (added > damping_noise * curvature(row, k) ? added * moves[k] : 0);
        }
    }

    Dense class_block(const HessianRequest& request, const Sample& drawn, const Matrix& matrix,
                      Workers& workers) const {
        GramRequest gram{.rows = drawn.list(),
                         .factors = RowMajor(drawn.rows.size(), 1),
                         .known = request.known};
        for (const Index j : request.coordinates) gram.columns.push_back(j / width_);
        const Index k = request.coordinates.front() % width_;
        workers.split(drawn.rows.size(), root_cost * double(drawn.rows.size()), [&](Range mine) {
            for (Index i = mine.begin; i < mine.end; ++i)
                gram.factors(i, 0) = std::sqrt(curvature(drawn.rows[i], k) * drawn.boosts[i]);
        });
        return form_gram(matrix, gram, workers);
    }

    /// Between classes the entries are -sum p_k p_l x x^T; each class's own block is then
    /// overwritten with one that does not cancel.
    Dense coupled_block(const HessianRequest& request, const Matrix& matrix,
                        Workers& workers) const {
        const Sample drawn =
            sample(tabulate(rows_, workers,
                            [&](Index i) { return sum_of(&(*curvatures_)[i * width_], width_); }),
                   request.fraction, workers);
        GramRequest gram{.rows = drawn.list(), .factors = RowMajor(drawn.rows.size(), width_)};
        workers.split(drawn.rows.size(), coupling_cost * double(gram.factors.size()),
                      [&](Range mine) {
                          for (Index i = mine.begin; i < mine.end; ++i) {
                              coupling_(drawn.rows[i], &gram.factors(i, 0));
                              for (Index k = 0; k < width_; ++k)
                                  gram.factors(i, k) *= std::sqrt(drawn.boosts[i]);
                          }
                      });

        std::vector<Indices> members(width_);
        std::vector<Indices> slots(width_);
        for (const Index j : request.coordinates) {
            members[j % width_].push_back(j);
            slots[j % width_].push_back(std::ssize(gram.columns));
            gram.columns.push_back(j / width_);
            gram.groups.push_back(j % width_);
        }
        Dense hessian = form_gram(matrix, gram, workers);
        if (outer_) return hessian;
        hessian *= -1;
        for (Index k = 0; k < width_; ++k)
            if (!members[k].empty())
                scatter(class_block({.coordinates = members[k]}, drawn, matrix, workers), slots[k],
                        slots[k], hessian);
        return hessian;
    }

    const Vector* curvatures_;
    std::function<void(Index, double*)> coupling_;
    Index width_, rows_;
    bool outer_;
};

}  // namespace aamd::detail
