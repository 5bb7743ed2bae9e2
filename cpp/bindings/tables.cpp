#include <memory>
#include <string>

#include "common.hpp"
#include "remote.hpp"

namespace aamd::bindings {

namespace {

using detail::Table;
using Array = py::array_t<double, py::array::c_style>;

std::unique_ptr<Table> local_table(const HeldMatrix& matrix, const Array& targets,
                                   const Array& weights, const Array& offsets,
                                   const std::string& matrix_name, const std::string& target_name,
                                   Index first_row) {
    const auto view = [](const Array& array) {
        return Eigen::Map<const Vector>(array.data(), array.size());
    };
    return std::make_unique<detail::LocalTable>(matrix.matrix, view(targets), view(weights),
                                                view(offsets),
                                                detail::Names{matrix_name, target_name}, first_row);
}

std::unique_ptr<Table> remote_table(const py::object& client, Index features,
                                    const std::string& matrix_name,
                                    const std::string& target_name) {
    return std::make_unique<RemoteTable>(client, features, detail::Names{matrix_name, target_name});
}

}  // namespace

void bind_tables(py::module_& module) {
    // noconvert: a converted copy would die before the table that views it.
    py::class_<Table>(module, "Table", py::module_local())
        .def_static("local", &local_table, py::arg(), py::arg().noconvert(), py::arg().noconvert(),
                    py::arg().noconvert(), py::arg(), py::arg(), py::arg(), py::keep_alive<0, 1>(),
                    py::keep_alive<0, 2>(), py::keep_alive<0, 3>(), py::keep_alive<0, 4>())
        .def_static("remote", &remote_table)
        .def_property_readonly("features", [](const Table& table) { return table.extent().second; })
        .def("serve", [](Table& table, const py::tuple& wire) {
            const Request request = Request::unpack(wire);
            return without_gil(
                [&] { return serve(dynamic_cast<detail::LocalTable&>(table), request); });
        });
}

}  // namespace aamd::bindings
