#pragma once

#include <Eigen/SparseCholesky>

#include "aamd/design/levels/multigrid.hpp"
#include "aamd/design/matrices/matrix.hpp"

namespace aamd::detail {

/// Eigen's sparse Cholesky factor, in a minimum-degree order whose cost is counted before it is
/// paid. Matrices come as their lower triangle, by columns, with the diagonal entry first.
class SparseCholesky {
public:
    /// Rough nanoseconds for order().
    static double ordering_cost(const Compressed& lower) {
        return ordering_entry_cost * double(lower.starts.back());
    }

    /// Returns the rough nanoseconds of factor(). If that is dear, or the factor would have over
    /// `most_entries`, a Multigrid takes its place.
    double order(const Compressed& lower, Index most_entries) {
        Permutation inverse;
        const Sparse matrix = as_sparse(lower, 1);
        Eigen::AMDOrdering<int>()(matrix.selfadjointView<Eigen::Lower>(), inverse);
        permutation_ = inverse.inverse();

        // Row k of the factor has an entry at each node of the elimination tree between an entry of
        // the matrix's row and k (Liu, 1986).
        const Sparse upper = permuted(matrix);
        Indices parents(upper.cols(), -1);
        Indices visits(upper.cols());
        Vector counts = Vector::Ones(upper.cols());
        entries_ = 0;
        for (Index k = 0; k < upper.cols(); ++k) {
            visits[k] = k;
            for (Sparse::InnerIterator entry(upper, k); entry; ++entry)
                for (Index i = entry.index(); visits[i] != k; i = parents[i]) {
                    if (parents[i] < 0) parents[i] = k;
                    visits[i] = k;
                    ++counts[i];
                    ++entries_;
                }
            if (entries_ > most_entries) break;
        }
        const double exact = entries_ > most_entries ? infinity
                                                     : product_cost * counts.dot(counts) +
                                                           factor_entry_cost * double(entries_);
        const double cycles = multigrid_entry_cost * double(lower.starts.back());
        is_exact_ = exact < cycles;
        if (!is_exact_) entries_ = 2 * lower.starts.back();
        return std::min(exact, cycles);
    }

    /// Of a matrix with the same pattern, whose diagonal is raised until that succeeds.
    void factor(const Compressed& lower) {
        if (!is_exact_)
            return void(multigrid_.emplace(as_sparse(lower, 1).selfadjointView<Eigen::Lower>()));
        constexpr double first_rise = 1e-12;
        for (double rise = 0; rise < 1; rise = std::max(100 * rise, first_rise))
            if (factor_.compute(permuted(as_sparse(lower, 1 + rise))).info() == Eigen::Success)
                return;
    }

    double solve_cost() const { return solve_entry_cost * double(entries_ + permutation_.size()); }
    void solve(Vector& vector) const {
        if (!is_exact_)
            return multigrid_->improve(std::exchange(vector, Vector::Zero(vector.size())), vector);
        Vector ordered = permutation_ * vector;
        factor_.matrixL().solveInPlace(ordered);
        factor_.matrixU().solveInPlace(ordered);
        vector = permutation_.transpose() * ordered;
    }

private:
    using Sparse = Eigen::SparseMatrix<double>;
    using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;
    // Nanoseconds.
    static constexpr double ordering_entry_cost = 100;
    static constexpr double product_cost = 0.5;
    static constexpr double factor_entry_cost = 30;
    static constexpr double solve_entry_cost = 3;
    static constexpr double multigrid_entry_cost = 200;  // With its usual iterations.

    static Sparse as_sparse(const Compressed& lower, double diagonal_factor) {
        const Index size = std::ssize(lower.starts) - 1;
        Sparse matrix(size, size);
        matrix.resizeNonZeros(lower.starts.back());
        std::ranges::transform(lower.starts, matrix.outerIndexPtr(),
                               [](std::int64_t start) { return int(start); });
        std::ranges::copy(lower.positions, matrix.innerIndexPtr());
        std::ranges::copy(lower.values, matrix.valuePtr());
        for (Index j = 0; j < size; ++j) matrix.valuePtr()[lower.starts[j]] *= diagonal_factor;
        return matrix;
    }
    Sparse permuted(const Sparse& lower) const {
        Sparse upper(lower.rows(), lower.cols());
        upper.selfadjointView<Eigen::Upper>() =
            lower.selfadjointView<Eigen::Lower>().twistedBy(permutation_);
        return upper;
    }

    Permutation permutation_;
    Eigen::SimplicialLLT<Sparse, Eigen::Upper, Eigen::NaturalOrdering<int>> factor_;
    Index entries_ = 0;
    bool is_exact_ = true;
    std::optional<Multigrid> multigrid_;
};

}  // namespace aamd::detail
