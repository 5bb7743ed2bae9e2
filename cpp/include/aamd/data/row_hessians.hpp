#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "aamd/data/data.hpp"
#include "aamd/matrices/gram.hpp"
#include "aamd/matrices/sweep.hpp"

namespace aamd::detail {

/// Each row's weighted second derivatives in its predictors, and the Hessians that they make with
/// X.
class RowHessians {
public:
    /// With several classes, `coupling(row, p)` gives the p whose -p_k p_l are the mixed ones. If
    /// they are `outer`, each row's matrix is p p^T instead.
    RowHessians(Eigen::Map<const RowMajor> curvatures, std::function<void(Index, double*)> coupling,
                bool outer = false)
        : curvatures_(curvatures),
          coupling_(std::move(coupling)),
          width_(curvatures.cols()),
          outer_(outer) {}

    [[nodiscard]] const Eigen::Map<const RowMajor>& curvatures() const { return curvatures_; }

    /// Each row's p; empty with one class.
    [[nodiscard]] RowMajor couplings() const {
        RowMajor p(width_ > 1 ? curvatures_.rows() : 0, width_);
        for (Index i = 0; i < p.rows(); ++i) coupling_(i, &p(i, 0));
        return p;
    }

    [[nodiscard]] Dense assemble(const Data::HessianRequest& request, const Matrix& matrix,
                                 Workers& workers) const {
        const Indices& coordinates = request.coordinates;
        const Index first_class = coordinates.front() % width_;
        if (!std::ranges::all_of(coordinates, [&](Index j) { return j % width_ == first_class; }))
            return coupled_block(request, matrix, workers);
        if (coordinates.size() == 1 && coordinates[0] >= matrix.layout().cols * width_)
            return Dense::Constant(1, 1, curvatures_.col(first_class).sum());
        Sample drawn = width_ == 1
                           ? sample(curvatures_.data(), request.fraction)
                           : sample(Vector(curvatures_.col(first_class)).data(), request.fraction);
        return class_block(coordinates, std::move(drawn), request.known, matrix, workers);
    }

    /// The Hessian times the request's directions. A pass takes several side by side.
    [[nodiscard]] Dense times(const Data::HessianRequest& request, const Matrix& matrix,
                              bool intercept, Workers& workers) const {
        const Index count = request.directions.cols();
        const Index room = std::max<Index>(matrix.layout().stored / 16, 100'000) /
                           std::max(matrix.layout().rows, matrix.layout().cols);
        const Index batch = std::clamp<Index>(std::min(room, widest_pass) / width_, 1, count);
        const RowMajor couplings = this->couplings();
        const auto visit = [&](Range rows, double* moves, double* out) {
            for (Index row = rows.begin; row < rows.end; ++row) {
                for (Index k = 0; k < batch; ++k, moves += width_, out += width_) {
                    if (width_ > 1)
                        couple(row, &couplings(row, 0), moves, out);
                    else
                        *out = curvatures_(row, 0) > 0 ? curvatures_(row, 0) * *moves : 0;
                }
            }
            return Sweep::Totals::Zero().eval();
        };
        Sweep sweep(matrix, batch * width_, intercept, workers);
        Indices places = request.coordinates;  // Of the first direction in a batch.
        for (Index& j : places) j = j / width_ * batch * width_ + j % width_;
        Dense products(request.directions.rows(), count);
        Vector directions = Vector::Zero(sweep.size());
        Vector sums;
        for (Index first = 0; first < count; first += batch) {
            const auto each_entry = [&](const auto& use) {
                for (Index k = first; k < std::min(first + batch, count); ++k)
                    for (Index i = 0; i < products.rows(); ++i)
                        use(i, k, places[i] + (k - first) * width_);
            };
            each_entry(
                [&](Index i, Index k, Index j) { directions[j] = request.directions(i, k); });
            sweep.run(&directions, visit, &sums);
            each_entry([&](Index i, Index k, Index j) { products(i, k) = sums[j]; });
        }
        return products;
    }

private:
    static constexpr Index widest_pass = 24;

    struct Sample {
        Indices rows;
        Vector
            boosts;  ///< The inverse of each one's chance of being drawn; empty if all were sure.

        [[nodiscard]] double boost(Index i) const { return boosts.size() > 0 ? boosts[i] : 1; }
    };

    /// Draws about `fraction` of the rows, with chances in proportion to their importance. The
    /// draws follow the golden-ratio sequence: evenly spread, and the same in every run.
    [[nodiscard]] Sample sample(const double* importance, double fraction) const {
        const Index size = curvatures_.rows();
        const Eigen::Map<const Vector> all(importance, size);
        double rate = infinity;
        if (fraction < 1) {
            const double wanted = fraction * double(size);
            rate = wanted / all.sum();
            rate *= wanted / (all.array() * rate).min(1.0).sum();
        }
        Sample drawn{Indices(size), {}};
        Index* rows = drawn.rows.data();
        Index count = 0;
        for (Index i = 0; i < size; ++i) {
            const auto bits = std::uint32_t(std::uint64_t(i + 1) * 0x9E3779B97F4A7C15U >> 32U);
            rows[count] = i;
            count += Index(importance[i] * rate > double(bits) * 0x1p-32);
        }
        drawn.rows.resize(count);
        if (fraction < 1) drawn.boosts = (all(at(drawn.rows)) * rate).cwiseInverse().cwiseMax(1.0);
        return drawn;
    }

    /// A row's Hessian times its moves. Moving every class alike must give exactly zero, so it is
    /// p_k sum_l p_l (moves_k - moves_l), plus what damping has added to the diagonal.
    void couple(Index row, const double* p, const double* moves, double* out) const {
        if (outer_) {
            const Eigen::Map<const Vector> factors(p, width_);
            Vector::Map(out, width_) = factors * factors.dot(Vector::Map(moves, width_));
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
            const double curvature = curvatures_(row, k);
            const double added = curvature - p[k] * (k == leader ? rest : p[leader] + rest - p[k]);
            out[k] = p[k] * ((p[leader] + rest) * (moves[k] - moves[leader]) - drift) +
                     (added > 1e-13 * curvature ? added * moves[k] : 0);
        }
    }

    [[nodiscard]] Dense class_block(const Indices& coordinates, Sample drawn, Index known,
                                    const Matrix& matrix, Workers& workers) const {
        Gram::Request gram;
        gram.rows = std::move(drawn.rows);
        gram.known = known;
        for (const Index j : coordinates) gram.columns.push_back(j / width_);
        gram.factors.resize(std::ssize(gram.rows), 1);
        const Index k = coordinates.front() % width_;
        for (Index i = 0; i < gram.factors.rows(); ++i)
            gram.factors(i, 0) = curvatures_(gram.rows[i], k) * drawn.boost(i);
        gram.factors.array() = gram.factors.array().sqrt();
        return Gram::compute(matrix, gram, workers);
    }

    /// Between classes the entries are -sum p_k p_l x x^T; each class's own block is then
    /// overwritten with one that does not cancel.
    [[nodiscard]] Dense coupled_block(const Data::HessianRequest& request, const Matrix& matrix,
                                      Workers& workers) const {
        const Sample drawn = sample(Vector(curvatures_.rowwise().sum()).data(), request.fraction);
        Gram::Request gram;
        gram.rows = drawn.rows;
        gram.factors.resize(std::ssize(drawn.rows), width_);
        for (Index i = 0; i < gram.factors.rows(); ++i) {
            coupling_(drawn.rows[i], &gram.factors(i, 0));
            gram.factors.row(i) *= std::sqrt(drawn.boost(i));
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
                hessian(at(slots[k]), at(slots[k])) =
                    class_block(members[k], drawn, 0, matrix, workers);
        return hessian;
    }

    Eigen::Map<const RowMajor> curvatures_;
    std::function<void(Index, double*)> coupling_;
    Index width_;
    bool outer_;
};

}  // namespace aamd::detail
