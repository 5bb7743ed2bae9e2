#include <memory>
#include <string>

#include "common.hpp"
#include "remote.hpp"

namespace aamd::bindings {

namespace {

using detail::Table;

using Codes = py::array_t<Index, py::array::c_style>;

std::span<const double> view(const Array& array) {
    return {array.data(), std::size_t(array.size())};
}

std::unique_ptr<Table> local_table(const HeldMatrix& matrix, const Array& targets,
                                   const Array& weights, const Array& offsets,
                                   const std::string& matrix_name, const std::string& target_name,
                                   Index first_row) {
    return std::make_unique<detail::LocalTable>(matrix.matrix, view(targets), view(weights),
                                                view(offsets),
                                                detail::Names{matrix_name, target_name}, first_row);
}

void describe(Table& table, const Array& starts, const Array& stops, const Codes& strata,
              const Array& repeats, const Array& trials) {
    dynamic_cast<detail::LocalTable&>(table).describe(view(starts), view(stops),
                                                      {strata.data(), std::size_t(strata.size())},
                                                      view(repeats), view(trials));
}

using Labels = py::array_t<std::int32_t, py::array::c_style>;

void cluster(Table& table, const Labels& codes) {
    dynamic_cast<detail::LocalTable&>(table).cluster({codes.data(), std::size_t(codes.size())});
}

void absorb(Table& table, const Labels& codes, Index levels) {
    dynamic_cast<detail::LocalTable&>(table).absorb({codes.data(), std::size_t(codes.size())},
                                                    levels);
}

void respond(Table& table, const Array& targets) {
    dynamic_cast<detail::LocalTable&>(table).respond(view(targets), targets.shape(1));
}

std::unique_ptr<Table> remote_table(const py::object& client, Index features,
                                    const detail::Indices& clusterings,
                                    const std::string& matrix_name,
                                    const std::string& target_name) {
    return std::make_unique<RemoteTable>(client, features, clusterings,
                                         detail::Names{matrix_name, target_name});
}

}  // namespace

void bind_tables(py::module_& module) {
    // noconvert: a converted copy would die before the table that views it.
    py::class_<Table>(module, "Table", py::module_local())
        .def_static("local", &local_table, py::arg(), py::arg().noconvert(), py::arg().noconvert(),
                    py::arg().noconvert(), py::arg(), py::arg(), py::arg(), py::keep_alive<0, 1>(),
                    py::keep_alive<0, 2>(), py::keep_alive<0, 3>(), py::keep_alive<0, 4>())
        .def("describe", &describe, py::arg().noconvert(), py::arg().noconvert(),
             py::arg().noconvert(), py::arg().noconvert(), py::arg().noconvert(),
             py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>(),
             py::keep_alive<1, 5>(), py::keep_alive<1, 6>())
        .def("cluster", &cluster, py::arg().noconvert(), py::keep_alive<1, 2>())
        .def("absorb", &absorb, py::arg().noconvert(), py::arg(), py::keep_alive<1, 2>())
        .def("respond", &respond, py::arg().noconvert(), py::keep_alive<1, 2>())
        .def_static("remote", &remote_table)
        .def_property_readonly("features", [](const Table& table) { return table.extent().second; })
        .def_property_readonly("clusterings", &Table::clusterings)
        .def("serve", [](Table& table, const py::tuple& wire) {
            const Request request = Request::unpack(wire);
            return without_gil(
                [&] { return serve(dynamic_cast<detail::LocalTable&>(table), request); });
        });
}

}  // namespace aamd::bindings
