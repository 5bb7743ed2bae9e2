#pragma once

#include <Eigen/SparseCore>

#include "aamd/matrices/matrix.hpp"

namespace aamd {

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

    [[nodiscard]] const std::shared_ptr<const detail::Matrix>& get() const { return matrix_; }

private:
    std::shared_ptr<const detail::Matrix> matrix_;
};

}  // namespace aamd
