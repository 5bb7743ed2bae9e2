#pragma once

#include <Eigen/SparseCore>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// A preconditioner for levels that are linked like a mesh, whose factor would fill in: a W-cycle
/// of multigrid by aggregation, with Gauss-Seidel sweeps (Braess, 1995).
class Multigrid {
public:
    using Sparse = Eigen::SparseMatrix<double>;

    /// Each column takes with it those that it is strongly linked to, and that are still alone.
    explicit Multigrid(Sparse matrix)
        : matrix_(std::move(matrix)),
          inverses_(matrix_.diagonal().cwiseInverse()),
          parents_(matrix_.cols(), -1) {
        constexpr double strong_share = 0.25;
        int count = 0;
        for (Index j = 0; j < matrix_.cols(); ++j) {
            if (parents_[j] >= 0) continue;
            double strongest = 0;
            for (Sparse::InnerIterator entry(matrix_, j); entry; ++entry)
                strongest = std::min(strongest, entry.value());
            for (Sparse::InnerIterator entry(matrix_, j); entry; ++entry)
                if (int& own = parents_[entry.row()];
                    own < 0 && entry.value() < strong_share * strongest)
                    parents_[j] = own = count;
            if (parents_[j] == count)
                ++count;
            else
                for (Sparse::InnerIterator entry(matrix_, j); entry; ++entry)
                    if (entry.value() == strongest) parents_[j] = parents_[entry.row()];
        }
        if (count < 2) return;
        std::vector<Eigen::Triplet<double>> entries;
        for (Index j = 0; j < matrix_.cols(); ++j)
            for (Sparse::InnerIterator entry(matrix_, j); entry && parents_[j] >= 0; ++entry)
                if (parents_[entry.row()] >= 0)
                    entries.emplace_back(parents_[entry.row()], parents_[j], entry.value());
        Sparse coarse(count, count);
        coarse.setFromTriplets(entries.begin(), entries.end());
        coarse_ = std::make_unique<Multigrid>(std::move(coarse));
    }

    /// Moves x toward the solution for b.
    void improve(const Vector& b, Vector& x) const {
        constexpr double overcorrection = 1.7;
        const auto residual = [&](Index j) { return b[j] - matrix_.col(j).dot(x); };
        for (Index j = 0; j < x.size(); ++j) x[j] += residual(j) * inverses_[j];
        if (coarse_) {
            Vector left = Vector::Zero(coarse_->inverses_.size());
            Vector move = left;
            for (Index j = 0; j < x.size(); ++j)
                if (parents_[j] >= 0) left[parents_[j]] += residual(j);
            for (int visit = 0; visit < 2; ++visit) coarse_->improve(left, move);
            for (Index j = 0; j < x.size(); ++j)
                x[j] += parents_[j] >= 0 ? overcorrection * move[parents_[j]] : 0;
        }
        for (Index j = x.size() - 1; j >= 0; --j) x[j] += residual(j) * inverses_[j];
    }

private:
    Sparse matrix_;
    Vector inverses_;
    std::vector<int> parents_;  // Negative for a column without links.
    std::unique_ptr<Multigrid> coarse_;
};

}  // namespace aamd::detail
