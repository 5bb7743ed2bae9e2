#pragma once

#include "aamd/data/data.hpp"
#include "aamd/matrices/gram.hpp"
#include "aamd/matrices/pass.hpp"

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

    /// Row by row.
    const Vector& curvatures() const { return *curvatures_; }

    /// A column for each row's p; empty with one class.
    Dense couplings() const {
        Dense p(width_, width_ > 1 ? rows_ : 0);
        for (Index i = 0; i < p.cols(); ++i) coupling_(i, &p(0, i));
        return p;
    }

    Dense assemble(const Data::HessianRequest& request, const Matrix& matrix,
                   Workers& workers) const {
        const Indices& coordinates = request.coordinates;
        const Index k = coordinates.front() % width_;
        if (!std::ranges::all_of(coordinates, [&](Index j) { return j % width_ == k; }))
            return coupled_block(request, matrix, workers);
        const Vector of_class =
            tabulate(width_ > 1 ? rows_ : 0, [&](Index i) { return curvature(i, k); });
        const Vector& own = width_ > 1 ? of_class : *curvatures_;
        if (coordinates.size() == 1 && coordinates[0] >= matrix.layout().cols * width_)
            return Dense::Constant(1, 1, sum_of(own.data(), rows_));
        return class_block(coordinates, sample(own, request.fraction), request.known, matrix,
                           workers);
    }

    /// The Hessian times the request's directions. A pass takes several side by side.
    Dense times(const Data::HessianRequest& request, const Matrix& matrix, bool intercept,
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

private:
    static constexpr Index widest_pass = 24;

    /// What a diagonal entry has beyond its row's own is rounding, below this share.
    static constexpr double damping_noise = 1e-13;

    double curvature(Index row, Index k) const { return (*curvatures_)[row * width_ + k]; }

    struct Sample {
        Indices rows;
        Vector boosts;  ///< The inverse of each one's chance of being drawn.
    };

    /// Draws about `fraction` of the rows, with chances in proportion to their importance. The
    /// draws follow the golden-ratio sequence: evenly spread, and the same in every run.
    Sample sample(const Vector& importance, double fraction) const {
        double rate = infinity;
        if (fraction < 1) {
            const double wanted = fraction * double(rows_);
            rate = wanted / sum_of(importance.data(), rows_);
            rate *= wanted /
                    sum_over(rows_, [&](Index i) { return std::min(importance[i] * rate, 1.0); });
        }
        Indices rows(rows_);
        Index count = 0;
        for (Index i = 0; i < rows_; ++i) {
            const auto bits = std::uint32_t(std::uint64_t(i + 1) * 0x9E3779B97F4A7C15U >> 32U);
            rows[count] = i;
            count += Index(importance[i] * rate > double(bits) * 0x1p-32);
        }
        rows.resize(count);
        Vector boosts = tabulate(
            count, [&](Index k) { return std::max(1 / (importance[rows[k]] * rate), 1.0); });
        return {std::move(rows), std::move(boosts)};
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

    Dense class_block(const Indices& coordinates, Sample drawn, Index known, const Matrix& matrix,
                      Workers& workers) const {
        Gram::Request gram;
        gram.rows = std::move(drawn.rows);
        gram.known = known;
        for (const Index j : coordinates) gram.columns.push_back(j / width_);
        gram.factors.resize(std::ssize(gram.rows), 1);
        const Index k = coordinates.front() % width_;
        for (Index i = 0; i < gram.factors.rows(); ++i)
            gram.factors(i, 0) = std::sqrt(curvature(gram.rows[i], k) * drawn.boosts[i]);
        return Gram::compute(matrix, gram, workers);
    }

    /// Between classes the entries are -sum p_k p_l x x^T; each class's own block is then
    /// overwritten with one that does not cancel.
    Dense coupled_block(const Data::HessianRequest& request, const Matrix& matrix,
                        Workers& workers) const {
        const Sample drawn = sample(
            tabulate(rows_, [&](Index i) { return sum_of(&(*curvatures_)[i * width_], width_); }),
            request.fraction);
        Gram::Request gram;
        gram.rows = drawn.rows;
        gram.factors.resize(std::ssize(drawn.rows), width_);
        for (Index i = 0; i < gram.factors.rows(); ++i) {
            coupling_(drawn.rows[i], &gram.factors(i, 0));
            for (Index k = 0; k < width_; ++k) gram.factors(i, k) *= std::sqrt(drawn.boosts[i]);
        }
        std::vector<Indices> members(width_);
        std::vector<Indices> slots(width_);
        for (const Index j : request.coordinates) {
            members[j % width_].push_back(j);
            slots[j % width_].push_back(std::ssize(gram.columns));
            gram.columns.push_back(j / width_);
            gram.groups.push_back(j % width_);
        }
        Dense hessian = Gram::compute(matrix, gram, workers);
        if (outer_) return hessian;
        hessian *= -1;
        for (Index k = 0; k < width_; ++k)
            if (!members[k].empty())
                scatter(class_block(members[k], drawn, 0, matrix, workers), slots[k], slots[k],
                        hessian);
        return hessian;
    }

    const Vector* curvatures_;
    std::function<void(Index, double*)> coupling_;
    Index width_, rows_;
    bool outer_;
};

}  // namespace aamd::detail
