#pragma once

#include <Eigen/SparseCore>

#include "aamd/design/matrices/matrix.hpp"

namespace aamd {

/// A factor, as a column for each level. Row i has a 1, or values[i] if those are given, in the
/// column codes[i]. A code of -1, as for a reference level, gives a row of zeros.
struct Factor {
    std::span<const std::int32_t> codes;
    Index levels = 0;
    std::span<const double> values{};
};

/// A view of an Eigen matrix of float or double: dense in either order, or compressed sparse.
/// Nothing is copied, so the matrix must outlive the view.
class MatrixView {
public:
    template <class Derived>
    MatrixView(const Eigen::DenseBase<Derived>& matrix) {
        const Derived& dense = matrix.derived();
        detail::require(dense.innerStride() == 1,
                        "the matrix's rows or columns must be contiguous");
        matrix_ = detail::view_dense(dense.data(), dense.rows(), dense.cols(), dense.outerStride(),
                                     !bool(Derived::IsRowMajor));
    }

    template <class Derived>
    MatrixView(const Eigen::SparseCompressedBase<Derived>& matrix) {
        detail::require(matrix.isCompressed(), "call makeCompressed() on the sparse matrix first");
        matrix_ = detail::view_sparse<typename Derived::Scalar, typename Derived::StorageIndex>(
            {matrix.outerIndexPtr(), matrix.innerIndexPtr(), matrix.valuePtr()},
            matrix.derived().nonZeros(), matrix.rows(), matrix.cols(), !bool(Derived::IsRowMajor),
            "the matrix");
    }

    MatrixView(const Factor& factor) {
        detail::require(factor.values.empty() || factor.values.size() == factor.codes.size(),
                        "a factor must have as many values as codes, or none");
        matrix_ = detail::view_blocks(
            {.rows = std::ssize(factor.codes),
             .cols = factor.levels,
             .factors = {{factor.codes.data(),
                          factor.values.empty() ? nullptr : factor.values.data(), 0,
                          factor.levels}}});
    }

    /// The columns of each block in turn. Sparse blocks are copied, and so are dense ones if there
    /// are several.
    static MatrixView side_by_side(const std::vector<MatrixView>& blocks) {
        std::vector<std::shared_ptr<const detail::Matrix>> parts;
        parts.reserve(blocks.size());
        for (const MatrixView& block : blocks) parts.push_back(block.matrix_);
        MatrixView whole;
        whole.matrix_ = detail::join(parts);
        return whole;
    }

    const std::shared_ptr<const detail::Matrix>& get() const { return matrix_; }

private:
    MatrixView() = default;

    std::shared_ptr<const detail::Matrix> matrix_;
};

}  // namespace aamd
