#include <algorithm>
#include <cstdint>
#include <string>

#include "common.hpp"

namespace aamd::bindings {

namespace {

using Pointer = std::shared_ptr<const detail::Matrix>;

template <class Scalar>
Pointer view_dense(const py::array& array) {
    constexpr auto size = Index(sizeof(Scalar));
    const auto* data = static_cast<const Scalar*>(array.data());
    const Index rows = array.shape(0);
    const Index cols = array.shape(1);
    // NumPy's stride along an axis of length 1 means nothing.
    if (rows > 1 && array.strides(0) == size && (cols == 1 || array.strides(1) != size))
        return detail::view_dense(data, rows, cols, array.strides(1) / size, true);
    detail::require(cols <= 1 || rows == 0 || array.strides(1) == size,
                    "rows or columns must be contiguous");
    return detail::view_dense(data, rows, cols, array.strides(0) / size, false);
}

HeldMatrix dense(const py::array& array) {
    const bool single = py::isinstance<py::array_t<float>>(array);
    return {py::make_tuple(array), single ? view_dense<float>(array) : view_dense<double>(array)};
}

HeldMatrix sparse(const py::array& values, const py::array& positions, const py::array& starts,
                  Index rows, Index cols, bool by_columns, const std::string& name) {
    if (starts.size() != (by_columns ? cols : rows) + 1)
        throw std::invalid_argument(name +
                                    " has a sparse index pointer (indptr) of the wrong length");
    const auto view = [&]<class Scalar, class Position>(Scalar, Position) -> Pointer {
        return detail::view_sparse<Scalar, Position>(
            {static_cast<const Position*>(starts.data()),
             static_cast<const Position*>(positions.data()),
             static_cast<const Scalar*>(values.data())},
            std::min(values.size(), positions.size()), rows, cols, by_columns, name);
    };
    const auto view_as = [&](auto scalar) {
        return positions.itemsize() == 4 ? view(scalar, std::int32_t{4})
                                         : view(scalar, std::int64_t{8});
    };
    return {py::make_tuple(values, positions, starts),
            values.itemsize() == 4 ? view_as(0.0F) : view_as(0.0)};
}

}  // namespace

void bind_matrices(py::module_& module) {
    py::class_<HeldMatrix>(module, "Matrix", py::module_local())
        .def_static("dense", &dense)
        .def_static("sparse", &sparse)
        .def_property_readonly("shape", [](const HeldMatrix& held) {
            return py::make_tuple(held.matrix->layout().rows, held.matrix->layout().cols);
        });
}

}  // namespace aamd::bindings
