#include "aamd/core/products_inl.hpp"
#include "aamd/design/gram/gram_inl.hpp"
#include "aamd/design/matrices/matrix_inl.hpp"

namespace aamd::detail {

using Made = std::unique_ptr<Matrix>;
using Name = const std::string&;

template Made view_dense(const float*, Index, Index, Index, bool);
template Made view_dense(const double*, Index, Index, Index, bool);
template Made view_sparse(SparseArrays<float, std::int32_t>, Index, Index, Index, bool, Name);
template Made view_sparse(SparseArrays<float, std::int64_t>, Index, Index, Index, bool, Name);
template Made view_sparse(SparseArrays<double, std::int32_t>, Index, Index, Index, bool, Name);
template Made view_sparse(SparseArrays<double, std::int64_t>, Index, Index, Index, bool, Name);

}  // namespace aamd::detail
