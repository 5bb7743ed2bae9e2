#pragma once

#include <Eigen/SparseCore>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// A preconditioner for levels that are linked like a mesh, whose factor would fill in: a W-cycle
/// of multigrid by aggregation, with Gauss-Seidel sweeps (Braess, 1995).
class Multigrid {
public:
    using Sparse = Eigen::SparseMatrix<double>;

    /// A column takes along those strongly linked to it that are still alone, or else joins one.
    explicit Multigrid(const Sparse& matrix)
        : matrix_(matrix),
          inverses_(matrix.diagonal().cwiseInverse()),
          parents_(matrix.cols(), -1) {
        constexpr double strong_share = 0.25;
        int count = 0;
        for (Index j = 0; j < matrix.cols(); ++j) {
            if (parents_[j] >= 0) continue;
            std::pair<double, Index> strongest{0, j};
            each_link(j, [&](Index i, double link) { strongest = std::min(strongest, {link, i}); });
            parents_[j] = parents_[strongest.second];
            each_link(j, [&](Index i, double link) {
                if (i != j && parents_[i] < 0 && link < strong_share * strongest.first)
                    parents_[j] = parents_[i] = count;
            });
            count += int(parents_[j] == count);
        }
        std::vector<Eigen::Triplet<double>> entries;
        for (Index j = 0; j < matrix.cols(); ++j)
            each_link(j, [&](Index i, double link) {
                if (parents_[i] >= 0 && parents_[j] >= 0)
                    entries.emplace_back(parents_[i], parents_[j], link);
            });
        Sparse coarse(count, count);
        coarse.setFromTriplets(entries.begin(), entries.end());
        if (count > 1) coarse_ = std::make_unique<Multigrid>(coarse);
    }

    /// Moves x toward the solution for b.
    void improve(const Vector& b, Vector& x) const {
        constexpr double overcorrection = 1.7;
        const auto residual = [&](Index j) { return b[j] - matrix_.col(j).dot(x); };
        for (Index j = 0; j < x.size(); ++j) x[j] += residual(j) * inverses_[j];
        Vector left = Vector::Zero(coarse_ ? coarse_->inverses_.size() : 0);
        Vector move = left;
        for (Index j = 0; j < x.size() && coarse_; ++j)
            if (parents_[j] >= 0) left[parents_[j]] += residual(j);
        for (int visit = 0; visit < 2 && coarse_; ++visit) coarse_->improve(left, move);
        for (Index j = 0; j < x.size() && coarse_; ++j)
            if (parents_[j] >= 0) x[j] += overcorrection * move[parents_[j]];
        for (Index j = x.size() - 1; j >= 0; --j) x[j] += residual(j) * inverses_[j];
    }

private:
    void each_link(Index j, const auto& visit) const {
        for (Sparse::InnerIterator entry(matrix_, j); entry; ++entry)
            visit(entry.row(), entry.value());
    }

    Sparse matrix_;
    Vector inverses_;
    std::vector<int> parents_;  // Negative for a column without links.
    std::unique_ptr<Multigrid> coarse_;
};

}  // namespace aamd::detail
